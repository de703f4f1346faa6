//! The Walsh–Hadamard transform down the columns of a matrix.

use pulp::{Arch, Simd, WithSimd};

/// Transforms each column, unnormalised and in natural order. `rows` is a power of two, and a row's
/// length a multiple of 16.
pub(crate) fn transform(cells: &mut [f32], rows: usize) {
    Arch::new().dispatch(Hadamard { cells, rows });
}

struct Hadamard<'a> {
    cells: &'a mut [f32],
    rows: usize,
}

impl WithSimd for Hadamard<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let cells = S::as_mut_simd_f32s(self.cells).0;
        let mut gap = cells.len() / self.rows;
        while gap < cells.len() {
            gap *= match cells.len() / gap {
                2 => butterflies::<S, 2>(simd, cells, gap),
                4 | 16 => butterflies::<S, 4>(simd, cells, gap),
                _ => butterflies::<S, 8>(simd, cells, gap),
            };
        }
    }
}

/// Transforms every `RADIX` registers that lie `gap` apart, and gives `RADIX`.
#[inline(always)]
fn butterflies<S: Simd, const RADIX: usize>(simd: S, cells: &mut [S::f32s], gap: usize) -> usize {
    for block in cells.chunks_exact_mut(RADIX * gap) {
        for column in 0..gap {
            let mut x = [block[column]; RADIX];
            for i in 1..RADIX {
                x[i] = block[column + i * gap];
            }
            for span in [1, 2, 4] {
                for i in 0..RADIX {
                    if i & span == 0 && i + span < RADIX {
                        (x[i], x[i + span]) = (
                            simd.add_f32s(x[i], x[i + span]),
                            simd.sub_f32s(x[i], x[i + span]),
                        );
                    }
                }
            }
            for i in 0..RADIX {
                block[column + i * gap] = x[i];
            }
        }
    }
    RADIX
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fast_transform_matches_the_hadamard_matrix() {
        for rows in [1, 2, 4, 8, 16, 32] {
            let before: Vec<f32> = (0..rows * 48).map(|i| (i as f32 * 0.7).sin()).collect();
            let mut cells = before.clone();
            transform(&mut cells, rows);
            for (i, cell) in cells.iter().enumerate() {
                let sign = |r: usize| {
                    if (r & (i / 48)).count_ones().is_multiple_of(2) {
                        1.0
                    } else {
                        -1.0
                    }
                };
                let plain: f32 = (0..rows).map(|r| sign(r) * before[r * 48 + i % 48]).sum();
                assert!((cell - plain).abs() < 1e-4);
            }
        }
    }
}
