//! The factors by which receivers scale what they hear.
//!
//! A transmitter of limited power normalises what it sends, so noise grows with the weights. Left unscaled,
//! each round multiplies their variance by one plus the noise ratio, and they overflow.

use crate::Rescaling;

impl Rescaling {
    /// s = (1 + d)^(−1/2), which restores the variance that was sent.
    pub(crate) fn at_client(self, downlink_ratio: f64) -> f64 {
        match self {
            Self::Joint => (1.0 + downlink_ratio).powf(-0.5),
            Self::Unbiased => 1.0,
        }
    }

    /// The factor on an aggregate of models.
    ///
    /// For a model of unit variance the aggregate holds the model times Σ wₖsₖ, downlink noise of variance
    /// Σ wₖ²sₖ²dₖ, and the uplink's noise. The factor brings their sum back to unit variance. For K like clients
    /// it is (1 + (d + u(1 + d))/K)^(−1/2) / s.
    pub(crate) fn at_server(
        self,
        weights: &[f64],
        downlink_ratios: &[f64],
        uplink_ratio: f64,
    ) -> f64 {
        let (mut gain, mut noise) = (0.0, uplink_ratio);
        for (weight, &ratio) in weights.iter().zip(downlink_ratios) {
            let share = weight * self.at_client(ratio);
            gain += share;
            noise += share * share * ratio;
        }
        match self {
            Self::Joint => (gain * gain + noise).powf(-0.5),
            Self::Unbiased => 1.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn like_clients_give_the_closed_form() {
        for (d, u, k) in [
            (0.0, 0.0, 1),
            (0.1, 0.1, 20),
            (8000.0, 8000.0, 20),
            (0.0, 3.0, 4),
        ] {
            let clients = k as f64;
            let found =
                Rescaling::Joint.at_server(&vec![1.0 / clients; k], &vec![d; k], u / clients);
            let expected = f64::sqrt(1.0 + d) / f64::sqrt(1.0 + (d + u * (1.0 + d)) / clients);
            assert!(
                (found / expected - 1.0).abs() < 1e-12,
                "{found} against {expected}"
            );
        }
    }
}
