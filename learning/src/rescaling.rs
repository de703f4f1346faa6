//! The factors by which receivers scale what they hear.
//!
//! A transmitter of limited power normalises what it sends, so noise grows with the weights. Left unscaled,
//! each round multiplies their variance by one plus the noise ratio, and they overflow.

use crate::{Rescaling, Round, vector};

impl Rescaling {
    /// s = (1 + d)^(−1/2), which restores the variance that was sent.
    pub(crate) fn at_client(self, downlink_ratio: f64) -> f64 {
        match self {
            Self::Joint | Self::JointByTensor => (1.0 + downlink_ratio).powf(-0.5),
            Self::Unbiased => 1.0,
        }
    }

    /// Scales `mean`, an aggregate of models that were trained from `model`.
    ///
    /// For a model of unit variance the aggregate holds the model times Σ wₖsₖ, downlink noise of variance
    /// Σ wₖ²sₖ²dₖ, and the uplink's noise. The factor brings their sum back to unit variance. For K like clients
    /// it is (1 + (d + u(1 + d))/K)^(−1/2) / s.
    pub(crate) fn at_server(
        self,
        mean: &mut [f32],
        model: &[f32],
        round: &Round,
        downlink_ratios: &[f64],
        uplink_ratio: f64,
    ) {
        let (mut gain, mut noise) = (0.0, uplink_ratio);
        for (weight, &ratio) in round.weights.iter().zip(downlink_ratios) {
            let share = weight * self.at_client(ratio);
            gain += share;
            noise += share * share * ratio;
        }
        let factor = |noise: f64| (gain * gain + noise).powf(-0.5) as f32;
        match self {
            Self::Joint => vector::scale(mean, factor(noise)),
            Self::JointByTensor => {
                let (variance, mut start) = (noise * vector::mean_square(model), 0);
                for length in &round.tensor_lengths {
                    let power = vector::mean_square(&model[start..start + length]);
                    // A tensor of zeros has no variance to restore, and must be free to grow.
                    let ratio = if power > 0.0 { variance / power } else { noise };
                    vector::scale(&mut mean[start..start + length], factor(ratio));
                    start += length;
                }
            }
            Self::Unbiased => {}
        }
    }
}
