//! The exact weighted mean, which only a process that holds every input can know.

use std::sync::Arc;

use rayon::prelude::*;

/// Parameters summed at a time: fixed, so that results do not depend on the thread count.
pub(super) const BLOCK: usize = 1 << 14;

fn mean_block(inputs: &[Arc<Vec<f32>>], weights: &[f64], start: usize, len: usize) -> Vec<f64> {
    let mut mean = vec![0.0; len];
    for (input, weight) in inputs.iter().zip(weights) {
        for (sum, &x) in mean.iter_mut().zip(&input[start..start + len]) {
            *sum += weight * f64::from(x);
        }
    }
    mean
}

/// m = Σ wₖxₖ.
pub(super) fn mean(inputs: &[Arc<Vec<f32>>], weights: &[f64]) -> Vec<f32> {
    let mut mean = vec![0.0; inputs[0].len()];
    mean.par_chunks_mut(BLOCK)
        .enumerate()
        .for_each(|(i, block)| {
            let exact = mean_block(inputs, weights, i * BLOCK, block.len());
            block
                .iter_mut()
                .zip(exact)
                .for_each(|(m, exact)| *m = exact as f32);
        });
    mean
}

/// 10·log10(‖m‖²/‖m̂ − m‖²), with m rounded to `f32` as m̂ is.
pub(super) fn snr_db(inputs: &[Arc<Vec<f32>>], weights: &[f64], estimate: &[f32]) -> Option<f64> {
    let powers = |(i, block): (usize, &[f32])| {
        let exact = mean_block(inputs, weights, i * BLOCK, block.len());
        exact
            .iter()
            .zip(block)
            .fold((0.0, 0.0), |(signal, error), (&m, &x)| {
                (signal + m * m, error + f64::from(x - m as f32).powi(2))
            })
    };
    let blocks: Vec<(f64, f64)> = estimate.par_chunks(BLOCK).enumerate().map(powers).collect();
    airsum_flowgraphs::ratio_db(
        blocks.iter().map(|b| b.0).sum(),
        blocks.iter().map(|b| b.1).sum(),
    )
}
