//! One set of antenna weights for all senders.
//!
//! A sender can invert only one channel, so the antennas are summed first, with the weights v
//! that make the senders' inversions cheapest: the least Σₖ shareₖ·mean(1/|v·hₖ|²).

use num_complex::Complex32;

use crate::kernels;

const STEPS: usize = 40;

/// Σₐ vₐ·hₐ, from one slice for each antenna.
pub fn combine<T: AsRef<[Complex32]>>(antennas: &[T], weights: &[Complex32]) -> Vec<Complex32> {
    let mut sum = vec![Complex32::ZERO; antennas[0].as_ref().len()];
    antennas
        .iter()
        .zip(weights)
        .for_each(|(h, v)| kernels::add_scaled(&mut sum, h.as_ref(), *v));
    sum
}

/// Weights of unit norm. `responses[k][a]` is sender k's channel to antenna a.
pub fn design(responses: &[Vec<Vec<Complex32>>], shares: &[f64]) -> Vec<Complex32> {
    let antennas = responses[0].len();
    let powers = responses
        .iter()
        .flatten()
        .map(|h| kernels::energy(h) / h.len() as f64);
    // Stands in for truncation, so that one null cannot decide.
    let floor = (0.003 * powers.sum::<f64>() / (antennas * responses.len()) as f64) as f32
        + f32::MIN_POSITIVE;
    let cost_and_pull = |weights: &[Complex32]| {
        let (mut cost, mut pull) = (0.0, vec![Complex32::ZERO; antennas]);
        for (sender, &share) in responses.iter().zip(shares) {
            let mut sum = combine(sender, weights);
            for z in &mut sum {
                let inverse = floor / (z.norm_sqr() + floor);
                cost += share as f32 * inverse;
                *z *= share as f32 * inverse * inverse / floor;
            }
            pull.iter_mut()
                .zip(sender)
                .for_each(|(pull, h)| *pull += kernels::correlate(&sum, h));
        }
        (cost, unit(pull))
    };
    let descend = |start: usize| {
        let mut weights = vec![Complex32::ZERO; antennas];
        weights[start] = Complex32::ONE;
        let ((mut cost, mut pull), mut step) = (cost_and_pull(&weights), 0.5);
        for _ in 0..STEPS {
            let trial = unit(
                weights
                    .iter()
                    .zip(&pull)
                    .map(|(v, pull)| v + pull * step)
                    .collect(),
            );
            match cost_and_pull(&trial) {
                (lower, next) if lower < cost => {
                    (weights, cost, pull, step) = (trial, lower, next, (step * 1.3).min(2.0))
                }
                _ => step *= 0.5,
            }
        }
        (cost, weights)
    };
    (0..antennas)
        .map(descend)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .unwrap_or_default()
        .1
}

fn unit(mut vector: Vec<Complex32>) -> Vec<Complex32> {
    let norm = kernels::energy(&vector).sqrt().max(1e-30) as f32;
    vector.iter_mut().for_each(|x| *x /= norm);
    vector
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_sender_gets_maximum_ratio_combining() {
        let gains = [
            Complex32::new(0.3, 0.1),
            Complex32::new(-0.2, 0.5),
            Complex32::new(0.0, -0.4),
        ];
        let sender: Vec<_> = gains.iter().map(|&h| vec![h; 32]).collect();
        let weights = design(std::slice::from_ref(&sender), &[1.0]);
        let power = f64::from(combine(&sender, &weights)[0].norm_sqr());
        assert!((power / kernels::energy(&gains) - 1.0).abs() < 1e-3);
    }
}
