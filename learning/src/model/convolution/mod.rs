//! A 5 × 5 convolution that keeps the image's size, then ReLU and 2 × 2 max pooling, as one layer.
//!
//! Images are `[y, x, channel]`. The weights are `[filter, y, x, channel]`, and the bias follows them. With the
//! channel innermost, each of a patch's five lines is contiguous, so no patch is ever copied.

mod backward;
mod forward;
mod winograd;

use pulp::Arch;

use super::aligned::Aligned;
use super::matrix::{Matrix, add_rows};
use super::panels::Panels;
use super::{Backward, Layer};

/// The side of a filter.
pub(super) const TAPS: usize = 5;
const MARGIN: usize = TAPS / 2;
/// Room after the last image for a vector load that starts inside it.
const SLACK: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct ConvolutionShape {
    /// The input's side, which is even.
    pub side: usize,
    /// A multiple of 32, unless this is the first layer.
    pub channels: usize,
    /// A multiple of 32.
    pub filters: usize,
}

impl ConvolutionShape {
    /// Values in one line of a patch.
    fn run(self) -> usize {
        TAPS * self.channels
    }

    /// Values in one line of a padded image.
    fn line(self) -> usize {
        (self.side + 2 * MARGIN) * self.channels
    }

    fn padded_image(self) -> usize {
        (self.side + 2 * MARGIN) * self.line()
    }

    /// Pooling windows in an image.
    pub fn windows(self) -> usize {
        (self.side / 2).pow(2)
    }

    /// Where the patch of a window's first pixel starts in the padded image.
    fn window_start(self, window: usize) -> usize {
        2 * (window / (self.side / 2) * self.line() + window % (self.side / 2) * self.channels)
    }

    /// From there to the patches of the window's four pixels.
    fn corners(self) -> [usize; 4] {
        [0, self.channels, self.line(), self.line() + self.channels]
    }

    /// Where each line of an image starts in the padded one.
    fn line_starts(self) -> impl Iterator<Item = usize> {
        (0..self.side).map(move |y| (y + MARGIN) * self.line() + MARGIN * self.channels)
    }
}

pub(super) struct Convolution {
    shape: ConvolutionShape,
    arch: Arch,
    window_starts: Vec<usize>,
    filters: Panels,
    /// The batch's images, each inside a margin of zeros.
    padded: Aligned,
    /// For each output, the corner of its window that won the pooling.
    winners: Vec<u32>,
    winograd: winograd::Scratch,
    scratch: backward::Scratch,
}

impl Convolution {
    pub fn new(shape: ConvolutionShape, arch: Arch) -> Self {
        Self {
            shape,
            arch,
            window_starts: (0..shape.windows())
                .map(|window| shape.window_start(window))
                .collect(),
            filters: Panels::default(),
            padded: Aligned::default(),
            winners: Vec::new(),
            winograd: winograd::Scratch::default(),
            scratch: backward::Scratch::default(),
        }
    }
}

impl Layer for Convolution {
    fn forward(&mut self, weights: &[f32], input: &[f32], output: &mut [f32]) {
        let shape = self.shape;
        let (weights, bias) = weights.split_at(weights.len() - shape.filters);
        self.filters.pack(
            self.arch,
            Matrix::new(weights, TAPS * shape.run()).transposed(),
        );
        let width = shape.side * shape.channels;
        let images = input.chunks_exact(shape.side * width);
        self.padded
            .resize(images.len() * shape.padded_image() + SLACK);
        for (image, padded) in images.zip(self.padded.chunks_exact_mut(shape.padded_image())) {
            for (line, start) in image.chunks_exact(width).zip(shape.line_starts()) {
                padded[start..][..width].copy_from_slice(line);
            }
        }
        self.winners.resize(output.len(), 0);
        if shape.channels.is_multiple_of(32) {
            self.arch.dispatch(winograd::Pass {
                layer: self,
                bias,
                output,
            });
        } else {
            self.arch.dispatch(forward::Pass {
                layer: self,
                bias,
                output,
            });
        }
    }

    fn backward(&mut self, weights: &mut [f32], pass: Backward<'_>) {
        let (weights, bias) = weights.split_at_mut(weights.len() - self.shape.filters);
        for (descent, &y) in pass.output_descent.iter_mut().zip(pass.output) {
            *descent = if y > 0.0 { *descent } else { 0.0 };
        }
        add_rows(bias, pass.output_descent);
        self.arch.dispatch(backward::Pass {
            layer: self,
            weights,
            descent: pass.output_descent,
            input_descent: pass.input_descent,
        });
    }
}
