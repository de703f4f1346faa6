//! The backward pass. Pooling hands a descent to one pixel in four, and ReLU stops many of those, so the
//! pass lists the descents that are not zero and works on them alone.

use pulp::{Simd, WithSimd};

use super::{Convolution, TAPS};
use crate::model::aligned::Aligned;

/// Where a patch starts in its source, and the descent that multiplies it.
type Term = (u32, f32);

#[derive(Default)]
pub(super) struct Scratch {
    /// The weights before the step.
    weights: Aligned,
    /// One image's input descent, with the margin.
    image: Aligned,
    /// Lists of terms, each in a slot of the most that it can need.
    terms: Vec<Term>,
    counts: Vec<usize>,
}

pub(super) struct Pass<'a> {
    pub layer: &'a mut Convolution,
    pub weights: &'a mut [f32],
    pub descent: &'a [f32],
    pub input_descent: Option<&'a mut [f32]>,
}

impl WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let shape = self.layer.shape;
        self.layer
            .scratch
            .terms
            .resize(4 * shape.windows() * shape.filters, (0, 0.0));
        self.layer.scratch.counts.resize(4 * shape.windows(), 0);
        if let Some(input_descent) = self.input_descent.take() {
            self.descend_inputs(simd, input_descent);
        }
        self.descend_weights(simd);
    }
}

impl Pass<'_> {
    /// Each pixel's patch receives the filters that it won with, times their descents.
    #[inline(always)]
    fn descend_inputs<S: Simd>(&mut self, simd: S, input_descent: &mut [f32]) {
        let Convolution {
            shape,
            window_starts,
            winners,
            scratch,
            ..
        } = self.layer;
        let Scratch {
            weights,
            image,
            terms,
            counts,
        } = scratch;
        let (filters, run, line, corners) =
            (shape.filters, shape.run(), shape.line(), shape.corners());
        let (outputs, width) = (shape.windows() * filters, shape.side * shape.channels);
        weights.resize(self.weights.len());
        weights.copy_from_slice(self.weights);
        image.resize(shape.padded_image());
        let (weights, image) = (&weights[..], &mut image[..]);
        let examples = self
            .descent
            .chunks_exact(outputs)
            .zip(winners.chunks_exact(outputs));
        for ((descent, winners), input_descent) in
            examples.zip(input_descent.chunks_exact_mut(shape.side * width))
        {
            let windows = descent
                .chunks_exact(filters)
                .zip(winners.chunks_exact(filters));
            let slots = terms
                .chunks_exact_mut(4 * filters)
                .zip(counts.as_chunks_mut::<4>().0);
            for ((descent, winners), (terms, counts)) in windows.zip(slots) {
                // Four counts of 16 bits in one register, which spares each term a trip through memory.
                let mut packed = 0u64;
                for (filter, (&descent, &corner)) in descent.iter().zip(winners).enumerate() {
                    let place =
                        corner as usize * filters + usize::from((packed >> (16 * corner)) as u16);
                    terms[place] = ((filter * TAPS * run) as u32, descent);
                    packed += u64::from(descent != 0.0) << (16 * corner);
                }
                *counts =
                    std::array::from_fn(|corner| usize::from((packed >> (16 * corner)) as u16));
            }
            image.fill(0.0);
            for part in (0..run).step_by(2 * S::F32_LANES) {
                for (pixel, (terms, &count)) in
                    terms.chunks_exact(filters).zip(&*counts).enumerate()
                {
                    if count > 0 {
                        let sums =
                            sum_patches::<S, 2>(simd, &weights[part..], run, &terms[..count]);
                        let start = window_starts[pixel / 4] + corners[pixel % 4] + part;
                        add_patch(simd, &mut image[start..], line, sums);
                    }
                }
            }
            for (line, start) in input_descent
                .chunks_exact_mut(width)
                .zip(shape.line_starts())
            {
                line.copy_from_slice(&image[start..][..width]);
            }
        }
    }

    /// Each filter receives the patches that it won on, times their descents.
    #[inline(always)]
    fn descend_weights<S: Simd>(&mut self, simd: S) {
        let Convolution {
            shape,
            window_starts,
            winners,
            padded,
            scratch,
            ..
        } = self.layer;
        let (filters, run, line, corners) =
            (shape.filters, shape.run(), shape.line(), shape.corners());
        let outputs = shape.windows() * filters;
        let terms = &mut scratch.terms[..shape.windows()];
        for (example, (descent, winners)) in self
            .descent
            .chunks_exact(outputs)
            .zip(winners.chunks_exact(outputs))
            .enumerate()
        {
            let image = &padded[example * shape.padded_image()..];
            for (filter, weights) in self.weights.chunks_exact_mut(TAPS * run).enumerate() {
                let mut count = 0;
                for (window, start) in window_starts.iter().enumerate() {
                    let place = window * filters + filter;
                    terms[count] = (
                        (start + corners[winners[place] as usize % 4]) as u32,
                        descent[place],
                    );
                    count += usize::from(descent[place] != 0.0);
                }
                let paired = run - run % (2 * S::F32_LANES);
                for part in (0..paired).step_by(2 * S::F32_LANES) {
                    let sums = sum_patches::<S, 2>(simd, &image[part..], line, &terms[..count]);
                    add_patch(simd, &mut weights[part..], run, sums);
                }
                // A first layer's lines are shorter than a vector. The lanes past their end are dropped.
                for part in (paired..run).step_by(S::F32_LANES) {
                    let sums = sum_patches::<S, 1>(simd, &image[part..], line, &terms[..count]);
                    for (weights, sums) in weights.chunks_exact_mut(run).zip(sums) {
                        let sums: &[f32] = bytemuck::cast_slice(&sums);
                        weights[part..]
                            .iter_mut()
                            .zip(sums)
                            .for_each(|(weight, sum)| *weight += sum);
                    }
                }
            }
        }
    }
}

/// Σ descent·patch, over the first `WIDTH` vectors of each line of the terms' patches.
#[inline(always)]
fn sum_patches<S: Simd, const WIDTH: usize>(
    simd: S,
    source: &[f32],
    line: usize,
    terms: &[Term],
) -> [[S::f32s; WIDTH]; TAPS] {
    let extent = (TAPS - 1) * line + WIDTH * S::F32_LANES;
    let mut sums = [[simd.splat_f32s(0.0); WIDTH]; TAPS];
    for &(start, descent) in terms {
        let patch = source[start as usize..][..extent].as_ptr();
        let descent = simd.splat_f32s(descent);
        for (y, sums) in sums.iter_mut().enumerate() {
            // SAFETY: the slice above reaches to the end of the last line's `WIDTH` vectors, and a vector of
            // floats is valid for any bits. Checking each line apart would cost as much as the arithmetic.
            let values = unsafe {
                patch
                    .add(y * line)
                    .cast::<[S::f32s; WIDTH]>()
                    .read_unaligned()
            };
            for v in 0..WIDTH {
                sums[v] = simd.mul_add_e_f32s(descent, values[v], sums[v]);
            }
        }
    }
    sums
}

#[inline(always)]
fn add_patch<S: Simd>(simd: S, target: &mut [f32], line: usize, sums: [[S::f32s; 2]; TAPS]) {
    for (y, sums) in sums.into_iter().enumerate() {
        let target = S::as_mut_simd_f32s(&mut target[y * line..][..2 * S::F32_LANES]).0;
        target[0] = simd.add_f32s(target[0], sums[0]);
        target[1] = simd.add_f32s(target[1], sums[1]);
    }
}
