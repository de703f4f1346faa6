//! Theorems 1 to 3 of Wei and Shen, "Federated Learning over Noisy Channels" (arXiv 2101.02198).

use crate::{TheoremNoise, TheoremSettings, TrainingSettings, Upload};

/// The learning rate and noise under which FedAvg converges as 1/T on a strongly convex loss.
///
/// Theorem 1 covers model upload by all clients, Theorem 2 model upload by K of N, and Theorem 3 differential
/// upload. The training settings decide which applies. Throughout, t is the round, from 1.
#[derive(Clone, Debug)]
pub struct Theorem {
    constants: TheoremSettings,
    clients: f64,
    selected: f64,
    steps: f64,
    upload: Upload,
    /// Σ over all clients of [`Self::noisiness`].
    total_noisiness: f64,
}

/// What the bound needs to know of the loss.
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    /// d
    pub dimension: f64,
    /// ‖w₀ − w*‖²
    pub initial_distance_squared: f64,
    /// Σ δₖ², the variances of the clients' batch gradients.
    pub gradient_variance: f64,
    /// H², the most that a batch gradient's squared norm is on average.
    pub gradient_bound: f64,
    /// Γ = F* − mean Fₖ*
    pub heterogeneity: f64,
}

impl Theorem {
    pub(crate) fn new(training: &TrainingSettings) -> Option<Self> {
        let mut theorem = Self {
            constants: training.theorem.clone()?,
            clients: training.clients as f64,
            selected: training.clients_per_round as f64,
            steps: training.steps? as f64,
            upload: training.upload,
            total_noisiness: 0.0,
        };
        theorem.total_noisiness = (0..training.clients)
            .map(|client| theorem.noisiness(client))
            .sum();
        Some(theorem)
    }

    /// Which theorem applies: 1, 2 or 3.
    pub fn number(&self) -> u8 {
        match self.upload {
            Upload::Model if self.selected == self.clients => 1,
            Upload::Model => 2,
            Upload::Differential => 3,
        }
    }

    /// γ = max(8L/μ, E)
    pub fn gamma(&self) -> f64 {
        (8.0 * self.constants.smoothness / self.constants.mu).max(self.steps)
    }

    /// ηₜ = 2 / (μ(γ + t))
    pub fn learning_rate(&self, round: usize) -> f64 {
        2.0 / (self.constants.mu * (self.gamma() + round as f64))
    }

    /// ζ², the noise variance on each parameter that `client` hears.
    ///
    /// It is 4N / (μ²(γ + t)(γ + t − 2)) under Theorems 1 and 2, and
    /// (4/μ²) / ((γ + t)(γ + t − 2)/N + (1 + 1/ν)(γ + t)²/K) under Theorem 3, times the client's share.
    pub fn downlink_variance(&self, round: usize, client: usize) -> f64 {
        let time = self.noise_time(round);
        let mut precision = time * (time - 2.0) / self.clients;
        if self.upload == Upload::Differential {
            precision += (1.0 + 1.0 / self.constants.nu) * time * time / self.selected;
        }
        self.share(client) * 4.0 / (self.constants.mu.powi(2) * precision)
    }

    /// σ², the noise variance on each parameter that `client` sends.
    ///
    /// It is 4K / (μ²(γ + t − 1)²) under Theorems 1 and 2, and `upload_power`/ν under Theorem 3, times the
    /// client's share. `upload_power` is the mean square of the upload.
    pub fn uplink_variance(&self, round: usize, client: usize, upload_power: f64) -> f64 {
        self.share(client)
            * match self.upload {
                Upload::Model => {
                    4.0 * self.selected
                        / (self.constants.mu * (self.noise_time(round) - 1.0)).powi(2)
                }
                Upload::Differential => upload_power / self.constants.nu,
            }
    }

    /// E‖wₜ − w*‖² ≤ ((8L/μ + E)·‖w₀ − w*‖² + 4D/μ²) / (γ + t), with the theorem's own D.
    pub(crate) fn bound(&self, problem: &Problem, round: usize) -> f64 {
        let TheoremSettings {
            mu, smoothness, nu, ..
        } = self.constants;
        let (n, k, e, h2) = (
            self.clients,
            self.selected,
            self.steps,
            problem.gradient_bound,
        );
        let sgd = problem.gradient_variance / (n * n)
            + 6.0 * smoothness * problem.heterogeneity
            + 8.0 * (e - 1.0).powi(2) * h2;
        let sampling = 4.0 * (n - k) * e * e * h2 / (k * (n - 1.0).max(1.0));
        let channel = match self.upload {
            Upload::Model => 2.0 * problem.dimension,
            Upload::Differential => 4.0 * e * e * h2 / (k * nu) + problem.dimension,
        };
        let start = (8.0 * smoothness / mu + e) * problem.initial_distance_squared;
        (start + 4.0 * (sgd + sampling + channel) / (mu * mu)) / (self.gamma() + round as f64)
    }

    /// γ + t, with t held at 1 for constant noise.
    fn noise_time(&self, round: usize) -> f64 {
        self.gamma()
            + match self.constants.noise {
                TheoremNoise::Scheduled => round as f64,
                TheoremNoise::Constant => 1.0,
            }
    }

    /// Rises evenly in decibels to 1 at the last client.
    fn noisiness(&self, client: usize) -> f64 {
        let last = self.clients - 1.0;
        10f64.powf(self.constants.noise_spread_db / 10.0 * (client as f64 - last) / last.max(1.0))
    }

    /// Theorem 1 limits the sum over the clients, so their shares average 1. The others limit each client,
    /// so the noisiest has 1.
    fn share(&self, client: usize) -> f64 {
        match self.number() {
            1 => self.noisiness(client) * self.clients / self.total_noisiness,
            _ => self.noisiness(client),
        }
    }
}
