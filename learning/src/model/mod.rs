//! The built-in models. All parameters lie in one vector, which is what crosses the link.

mod activation;
mod aligned;
mod architecture;
mod classifier;
mod convolution;
mod dense;
mod embedding;
mod lstm;
mod matrix;
mod panels;
mod quadratic;
mod response_norm;
#[cfg(test)]
mod tests;
mod thin;

pub(crate) use aligned::Aligned;
pub(crate) use architecture::Architecture;
pub use architecture::Tensor;

use crate::data::Batch;

/// A model's arithmetic and scratch memory. The weights are the caller's.
pub(crate) trait Network: Send {
    /// Takes one SGD step on the batch's mean loss, and returns the summed loss before it.
    fn step(&mut self, weights: &mut [f32], batch: &Batch, rate: f32) -> f64;

    fn score(&mut self, weights: &[f32], batch: &Batch) -> Score;
}

/// Sums over a batch.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Score {
    pub loss: f64,
    pub correct: usize,
}

/// One layer of a classifier. Activations hold one example after another, and sequences one time
/// step after another.
///
/// What flows backwards is a *descent*: the gradient of the loss times minus the learning rate. A layer adds
/// its weights' descent straight to them, so no gradient of the whole model is ever stored.
trait Layer: Send {
    fn forward(&mut self, weights: &[f32], input: &[f32], output: &mut [f32]);

    /// Follows `forward` on the same weights and input.
    fn backward(&mut self, weights: &mut [f32], pass: Backward<'_>);
}

/// A layer's activations and descents. The layer may overwrite `output_descent`.
struct Backward<'a> {
    input: &'a [f32],
    output: &'a [f32],
    output_descent: &'a mut [f32],
    /// To be filled, except in the first layer. It is taken at the weights before the step.
    input_descent: Option<&'a mut [f32]>,
}
