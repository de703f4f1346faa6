//! Passes over whole parameter vectors.

use std::sync::Arc;

use rayon::prelude::*;

/// Values that stay in the first-level cache, and few enough to be summed in single precision.
const BLOCK: usize = 4096;

/// Runs `work` compiled for the widest vectors that this processor has. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// Σ x² / n. It is not finite if any value is not, or if the squares overflow.
pub(crate) fn mean_square(values: &[f32]) -> f64 {
    let sum = vectorised(
        #[inline(always)]
        || {
            let mut sum = 0.0;
            for block in values.chunks(BLOCK) {
                let (groups, rest) = block.as_chunks::<64>();
                let mut lanes = [0.0f32; 64];
                for group in groups {
                    for (lane, x) in lanes.iter_mut().zip(group) {
                        *lane += x * x;
                    }
                }
                sum +=
                    f64::from(lanes.iter().sum::<f32>() + rest.iter().map(|x| x * x).sum::<f32>());
            }
            sum
        },
    );
    sum / values.len().max(1) as f64
}

/// x ← a·x
pub(crate) fn scale(x: &mut [f32], a: f32) {
    if a != 1.0 {
        vectorised(
            #[inline(always)]
            || x.iter_mut().for_each(|x| *x *= a),
        );
    }
}

/// y ← a·x + b·y
pub(crate) fn combine(y: &mut [f32], b: f32, x: &[f32], a: f32) {
    vectorised(
        #[inline(always)]
        || y.iter_mut().zip(x).for_each(|(y, x)| *y = a * x + b * *y),
    );
}

/// y ← a·x
pub(crate) fn assign_scaled(y: &mut [f32], x: &[f32], a: f32) {
    vectorised(
        #[inline(always)]
        || y.iter_mut().zip(x).for_each(|(y, x)| *y = a * x),
    );
}

/// y ← x − b·y, or y ← x if there is no b. Returns the mean square of the result, from the same pass.
pub(crate) fn assign_difference(y: &mut [f32], x: &[f32], b: Option<f32>) -> f64 {
    let mut sum = 0.0;
    for (y, x) in y.chunks_mut(BLOCK).zip(x.chunks(BLOCK)) {
        match b {
            Some(b) => combine(y, -b, x, 1.0),
            None => y.copy_from_slice(x),
        }
        sum += mean_square(y) * y.len() as f64;
    }
    sum / y.len().max(1) as f64
}

/// Σ wₖxₖ, summed in the clients' order whatever the thread count.
pub(crate) fn weighted_sum(vectors: &[Arc<Vec<f32>>], weights: &[f64]) -> Vec<f32> {
    let mut sum = vec![0.0; vectors.first().map_or(0, |first| first.len())];
    sum.par_chunks_mut(BLOCK)
        .enumerate()
        .for_each(|(index, block)| {
            for (vector, &weight) in vectors.iter().zip(weights) {
                combine(block, 1.0, &vector[index * BLOCK..], weight as f32);
            }
        });
    sum
}
