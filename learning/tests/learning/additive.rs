//! The paper's link: vectors plus Gaussian noise.

use std::sync::Arc;

use airsum_learning::{Aggregate, Heard, Link, LinkError, NoiseFree, Round};
use airsum_phy::noise::Gaussian;

pub struct Additive {
    pub seed: u64,
    /// One client's noise-to-signal ratio in each round, unless the round gives variances.
    pub ratio: fn(usize) -> f64,
}

pub fn power(values: &[f32]) -> f64 {
    values.iter().map(|&x| f64::from(x).powi(2)).sum::<f64>() / values.len() as f64
}

impl Additive {
    fn noisy(&self, values: &[f32], variance: f64, round: &Round, receiver: usize) -> Vec<f32> {
        let mut values = values.to_vec();
        Gaussian::new(self.seed, (round.number << 20 | receiver) as u64)
            .add_to(&mut values, variance.sqrt() as f32);
        values
    }
}

impl Link for Additive {
    fn broadcast(&mut self, round: &Round, model: &Arc<Vec<f32>>) -> Result<Vec<Heard>, LinkError> {
        let power = power(model).max(1e-30);
        let hear = |place: usize| {
            let variance = round
                .downlink_variances
                .as_ref()
                .map_or_else(|| power * (self.ratio)(round.number), |all| all[place]);
            Heard::new(
                self.noisy(model, variance, round, 1 + place),
                variance / power,
            )
        };
        Ok((0..round.clients.len()).map(hear).collect())
    }

    fn aggregate(
        &mut self,
        round: &Round,
        uploads: &[Arc<Vec<f32>>],
    ) -> Result<Aggregate, LinkError> {
        let power: f64 = uploads
            .iter()
            .zip(&round.weights)
            .map(|(upload, weight)| weight * power(upload))
            .sum();
        let variance = match &round.uplink_variances {
            Some(all) => all
                .iter()
                .zip(&round.weights)
                .map(|(variance, weight)| variance * weight * weight)
                .sum(),
            None => power * (self.ratio)(round.number) / uploads.len() as f64,
        };
        let mean = NoiseFree.aggregate(round, uploads)?.mean;
        Ok(Aggregate::new(
            self.noisy(&mean, variance, round, 0),
            variance / power,
        ))
    }
}
