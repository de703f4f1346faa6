//! A matrix packed once for many products.
//!
//! `gemm` packs its factors on every call. A recurrent layer multiplies a few rows by the same matrix at each
//! time step, and a convolution reads its rows from overlapping patches, so both keep the packing.

use pulp::{Arch, Simd, WithSimd};

use super::aligned::Aligned;
use super::matrix::Matrix;

/// Sums for some rows, each two vectors wide, that stay in registers.
pub(super) type Tile<S, const ROWS: usize> = [[<S as Simd>::f32s; 2]; ROWS];

/// The matrix in panels of two vectors' width, each panel row after row. The last is padded with zeros.
#[derive(Default)]
pub(super) struct Panels {
    values: Aligned,
    rows: usize,
    columns: usize,
}

impl Panels {
    pub fn pack(&mut self, arch: Arch, matrix: Matrix) {
        let width = 2 * lanes(arch);
        (self.rows, self.columns) = matrix.size();
        self.values
            .resize(self.rows * self.columns.next_multiple_of(width));
        for (index, panel) in self.values.chunks_exact_mut(self.rows * width).enumerate() {
            matrix.copy_columns(index * width, panel, width);
        }
    }

    /// `arch` must be the one that packed them.
    #[inline(always)]
    pub fn iter<S: Simd>(&self) -> impl Iterator<Item = &[[S::f32s; 2]]> {
        S::as_simd_f32s(&self.values)
            .0
            .as_chunks::<2>()
            .0
            .chunks_exact(self.rows)
    }

    /// out ← out + left·self, for `left` and `out` in whole rows.
    pub fn add_product(&self, arch: Arch, out: &mut [f32], left: &[f32]) {
        arch.dispatch(Product {
            panels: self,
            out,
            left,
        });
    }
}

/// tile[r] += Σₖ rows[r][k]·panel[k]
#[inline(always)]
pub(super) fn accumulate<S: Simd, const ROWS: usize>(
    simd: S,
    tile: &mut Tile<S, ROWS>,
    left: &[f32],
    starts: &[usize; ROWS],
    panel: &[[S::f32s; 2]],
) {
    let mut rows = [left; ROWS];
    for r in 0..ROWS {
        rows[r] = &left[starts[r]..][..panel.len()];
    }
    for (k, right) in panel.iter().enumerate() {
        for r in 0..ROWS {
            let x = simd.splat_f32s(rows[r][k]);
            tile[r][0] = simd.mul_add_e_f32s(x, right[0], tile[r][0]);
            tile[r][1] = simd.mul_add_e_f32s(x, right[1], tile[r][1]);
        }
    }
}

struct Product<'a> {
    panels: &'a Panels,
    out: &'a mut [f32],
    left: &'a [f32],
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if S::REGISTER_COUNT >= 32 {
            self.run::<S, 10>(simd)
        } else {
            self.run::<S, 5>(simd)
        }
    }
}

impl Product<'_> {
    #[inline(always)]
    fn run<S: Simd, const ROWS: usize>(self, simd: S) {
        let Panels {
            rows: depth,
            columns,
            ..
        } = *self.panels;
        let (count, width) = (self.left.len() / depth, 2 * S::F32_LANES);
        for (index, panel) in self.panels.iter::<S>().enumerate() {
            for first in (0..count).step_by(ROWS) {
                // A short tile repeats the last row, and drops the copies.
                let starts = std::array::from_fn(|r| (first + r).min(count - 1) * depth);
                let mut tile = [[simd.splat_f32s(0.0); 2]; ROWS];
                accumulate(simd, &mut tile, self.left, &starts, panel);
                let sums = tile;
                for (sums, out) in sums
                    .iter()
                    .zip(self.out[first * columns..].chunks_exact_mut(columns))
                {
                    for (out, &sum) in out[index * width..].chunks_mut(S::F32_LANES).zip(sums) {
                        match S::as_mut_simd_f32s(out) {
                            ([out], _) => *out = simd.add_f32s(*out, sum),
                            (_, out) => simd.partial_store_f32s(
                                out,
                                simd.add_f32s(simd.partial_load_f32s(out), sum),
                            ),
                        }
                    }
                }
            }
        }
    }
}

fn lanes(arch: Arch) -> usize {
    struct Lanes;
    impl WithSimd for Lanes {
        type Output = usize;

        fn with_simd<S: Simd>(self, _: S) -> usize {
            S::F32_LANES
        }
    }
    arch.dispatch(Lanes)
}
