//! The link as federated learning sees it: one vector down, a weighted mean up.

use std::sync::Arc;

use crate::{LinkError, vector};

/// Carries the global model to the clients, and the weighted mean of their uploads back.
///
/// A link may share the vectors with other threads, and should drop its references before it returns, so
/// that the caller can write to them without a copy.
pub trait Link {
    /// Sends `model` to `round.clients` and returns what each heard, in their order.
    fn broadcast(&mut self, round: &Round, model: &Arc<Vec<f32>>) -> Result<Vec<Heard>, LinkError>;

    /// Estimates Σ wₖxₖ, for the weights `round.weights` and one upload xₖ from each of `round.clients`.
    fn aggregate(
        &mut self,
        round: &Round,
        uploads: &[Arc<Vec<f32>>],
    ) -> Result<Aggregate, LinkError>;
}

/// Who takes part in a round, and on what terms.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Round {
    /// The round, counted from 1.
    pub number: usize,
    /// The selected clients' ids, from 0 to N − 1.
    pub clients: Vec<usize>,
    /// Each selected client's share of their data. The weights sum to 1.
    pub weights: Vec<f64>,
    /// The lengths of the model's tensors, which lie end to end in every vector.
    pub tensor_lengths: Vec<usize>,
    /// Under the theorem policy, the absolute noise variance ζₖ² to add to each parameter that a client hears.
    pub downlink_variances: Option<Vec<f64>>,
    /// Under the theorem policy, the absolute noise variance σₖ² to add to each parameter of a client's
    /// upload, so that the mean carries Σ wₖ²σₖ². It is set by the time of [`Link::aggregate`].
    pub uplink_variances: Option<Vec<f64>>,
}

/// What one client made of a broadcast.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Heard {
    /// The unbiased estimate of the model.
    pub model: Arc<Vec<f32>>,
    /// d: the noise power over the power of the model that was sent. 0 on a perfect link.
    pub noise_ratio: f64,
}

impl Heard {
    /// A received model and its noise-to-signal ratio.
    pub fn new(model: impl Into<Arc<Vec<f32>>>, noise_ratio: f64) -> Self {
        Self {
            model: model.into(),
            noise_ratio,
        }
    }
}

/// What the server made of the clients' uploads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Aggregate {
    /// m̂, the unbiased estimate of m = Σ wₖxₖ.
    pub mean: Arc<Vec<f32>>,
    /// E‖m̂ − m‖² / Σ wₖ‖xₖ‖²: the noise in the mean over the power of the *uploads*. For K equal weights and
    /// a noise-to-signal ratio u for each client, this is u/K.
    ///
    /// It is not the inverse of the post-combining SNR, which divides by ‖m‖². Side information gives the
    /// uploads' power exactly, whereas ‖m‖² cannot be estimated in the rounds where noise swamps it.
    pub noise_ratio: f64,
}

impl Aggregate {
    /// A received mean and its noise ratio.
    pub fn new(mean: impl Into<Arc<Vec<f32>>>, noise_ratio: f64) -> Self {
        Self {
            mean: mean.into(),
            noise_ratio,
        }
    }
}

/// The perfect link. It adds no noise, not even the theorem policy's.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoiseFree;

impl Link for NoiseFree {
    fn broadcast(&mut self, round: &Round, model: &Arc<Vec<f32>>) -> Result<Vec<Heard>, LinkError> {
        Ok(vec![Heard::new(model.clone(), 0.0); round.clients.len()])
    }

    fn aggregate(
        &mut self,
        round: &Round,
        uploads: &[Arc<Vec<f32>>],
    ) -> Result<Aggregate, LinkError> {
        Ok(Aggregate::new(
            vector::weighted_sum(uploads, &round.weights),
            0.0,
        ))
    }
}
