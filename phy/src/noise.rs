//! Fresh Gaussian noise, a vector at a time.
//!
//! Sixteen xoshiro128++ generators (Blackman and Vigna) feed the Box–Muller transform,
//! √(−2 ln u) · (cos θ, sin θ). The 32 bits of u carry the tails out to 6.7 σ.

use pulp::{Arch, Simd, WithSimd};

/// Generators side by side. Narrower vectors take them in turns, so the sequence is the same.
const LANES: usize = 16;
/// Values from one step of every generator: the cosines, then the sines.
const BATCH: usize = 2 * LANES;

/// An endless sequence of independent Gaussian values of zero mean.
///
/// The sequence does not depend on how it is cut into calls.
#[derive(Clone, Debug)]
pub struct Gaussian {
    state: [[u32; LANES]; 4],
    /// The last batch at unit variance, of which `spare[used..]` has not been handed out.
    spare: [f32; BATCH],
    used: usize,
}

impl Gaussian {
    /// Starts the sequence named by `seed` and `stream`. Different pairs are independent.
    pub fn new(seed: u64, stream: u64) -> Self {
        const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
        let first = scramble(seed.wrapping_add(GOLDEN));
        let second = scramble(stream ^ first);
        let mut state = [[0; LANES]; 4];
        for (index, pair) in state.as_flattened_mut().chunks_exact_mut(2).enumerate() {
            let counter = second.wrapping_add(GOLDEN.wrapping_mul(index as u64 + 1));
            let bits = scramble(counter ^ first);
            pair.copy_from_slice(&[bits as u32, (bits >> 32) as u32]);
        }
        Self {
            state,
            spare: [0.0; BATCH],
            used: BATCH,
        }
    }

    /// Overwrites `out` with values of standard deviation `std`.
    pub fn fill(&mut self, out: &mut [f32], std: f32) {
        self.draw::<false>(Arch::new(), out, std);
    }

    /// Adds a value of standard deviation `std` to each element of `out`.
    pub fn add_to(&mut self, out: &mut [f32], std: f32) {
        self.draw::<true>(Arch::new(), out, std);
    }

    fn draw<const ADD: bool>(&mut self, arch: Arch, out: &mut [f32], std: f32) {
        let (head, rest) = out.split_at_mut(out.len().min(BATCH - self.used));
        self.hand_out::<ADD>(head, std);
        let (batches, tail) = rest.as_chunks_mut();
        arch.dispatch(Batches::<ADD> {
            state: &mut self.state,
            out: batches,
            std,
        });
        if !tail.is_empty() {
            arch.dispatch(Batches::<false> {
                state: &mut self.state,
                out: std::slice::from_mut(&mut self.spare),
                std: 1.0,
            });
            self.used = 0;
            self.hand_out::<ADD>(tail, std);
        }
    }

    fn hand_out<const ADD: bool>(&mut self, out: &mut [f32], std: f32) {
        for (out, unit) in out.iter_mut().zip(&self.spare[self.used..]) {
            *out = if ADD { *out + unit * std } else { unit * std };
        }
        self.used += out.len();
    }
}

/// The output function of SplitMix64: a bijection in which every bit moves every other.
fn scramble(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

struct Batches<'a, const ADD: bool> {
    state: &'a mut [[u32; LANES]; 4],
    out: &'a mut [[f32; BATCH]],
    std: f32,
}

impl<const ADD: bool> WithSimd for Batches<'_, ADD> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let std = simd.splat_f32s(self.std);
        let groups = LANES / S::F32_LANES;
        // Short passes keep the output in cache while narrow vectors take their turns, and split
        // the long chain from bits to value in two, so that the processor overlaps more of it.
        for pass in self.out.chunks_mut(32) {
            for group in 0..groups {
                let mut state = [simd.splat_u32s(0); 4];
                for (word, lanes) in state.iter_mut().zip(self.state.iter()) {
                    *word = S::as_simd_u32s(lanes).0[group];
                }
                let mut drawn = [(std, state[0]); 32];
                for (square, angle) in &mut drawn[..pass.len()] {
                    *square = radius_squared(simd, next_bits(simd, &mut state));
                    *angle = next_bits(simd, &mut state);
                }
                for (batch, &(square, angle)) in pass.iter_mut().zip(&drawn) {
                    let radius = simd.sqrt_f32s(square);
                    let out = S::as_mut_simd_f32s(batch).0;
                    for (half, part) in direction(simd, angle).into_iter().enumerate() {
                        let value = simd.mul_f32s(simd.mul_f32s(radius, part), std);
                        let out = &mut out[half * groups + group];
                        *out = if ADD {
                            simd.add_f32s(*out, value)
                        } else {
                            value
                        };
                    }
                }
                for (word, lanes) in state.iter().zip(self.state.iter_mut()) {
                    S::as_mut_simd_u32s(lanes).0[group] = *word;
                }
            }
        }
    }
}

#[inline(always)]
fn left<S: Simd>(simd: S, x: S::u32s, bits: u32) -> S::u32s {
    simd.wrapping_dyn_shl_u32s(x, simd.splat_u32s(bits))
}

#[inline(always)]
fn right<S: Simd>(simd: S, x: S::u32s, bits: u32) -> S::u32s {
    simd.wrapping_dyn_shr_u32s(x, simd.splat_u32s(bits))
}

#[inline(always)]
fn rotate<S: Simd>(simd: S, x: S::u32s, bits: u32) -> S::u32s {
    simd.or_u32s(left(simd, x, bits), right(simd, x, 32 - bits))
}

/// One step of xoshiro128++.
#[inline(always)]
fn next_bits<S: Simd>(simd: S, [a, b, c, d]: &mut [S::u32s; 4]) -> S::u32s {
    let bits = simd.add_u32s(rotate(simd, simd.add_u32s(*a, *d), 7), *a);
    let (ca, db) = (simd.xor_u32s(*c, *a), simd.xor_u32s(*d, *b));
    *c = simd.xor_u32s(ca, left(simd, *b, 9));
    *b = simd.xor_u32s(*b, ca);
    *a = simd.xor_u32s(*a, db);
    *d = rotate(simd, db, 11);
    bits
}

/// Writes `bits` into the empty mantissa of the power of two `base`, and takes `offset` away.
#[inline(always)]
fn to_float<S: Simd>(simd: S, bits: S::u32s, base: f32, offset: f32) -> S::f32s {
    let float = simd.transmute_f32s_u32s(simd.or_u32s(bits, simd.splat_u32s(base.to_bits())));
    simd.sub_f32s(float, simd.splat_f32s(offset))
}

/// The polynomial with `coefficients` from the highest power down.
#[inline(always)]
fn horner<S: Simd, const N: usize>(simd: S, x: S::f32s, coefficients: [f32; N]) -> S::f32s {
    let mut sum = simd.splat_f32s(coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = simd.mul_add_e_f32s(sum, x, simd.splat_f32s(coefficient));
    }
    sum
}

/// −2 ln u, for u = (bits + ½) / 2³².
#[inline(always)]
fn radius_squared<S: Simd>(simd: S, bits: S::u32s) -> S::f32s {
    const LOW: f32 = 1.0 / 512.0;
    const INTEGER: f32 = (1 << 23) as f32;
    let high = to_float(simd, right(simd, bits, 9), 1.0, 1.0);
    let low = simd.and_u32s(bits, simd.splat_u32s(511));
    let u = simd.add_f32s(high, to_float(simd, low, LOW, LOW.next_down()));

    // u = m · 2^e with m in [√½, √2), where ln m = 2 artanh((m − 1) / (m + 1)) converges fast.
    let root = std::f32::consts::FRAC_1_SQRT_2.to_bits();
    let moved = simd.add_u32s(
        simd.transmute_u32s_f32s(u),
        simd.splat_u32s(1f32.to_bits() - root),
    );
    let e = to_float(simd, right(simd, moved, 23), INTEGER, INTEGER + 127.0);
    let mantissa = simd.and_u32s(moved, simd.splat_u32s((1 << 23) - 1));
    let m = simd.transmute_f32s_u32s(simd.add_u32s(mantissa, simd.splat_u32s(root)));
    let one = simd.splat_f32s(1.0);
    let s = simd.div_f32s(simd.sub_f32s(one, m), simd.add_f32s(one, m));
    let series = horner(
        simd,
        simd.mul_f32s(s, s),
        [4.0 / 7.0, 4.0 / 5.0, 4.0 / 3.0, 4.0],
    );
    let per_octave = simd.splat_f32s(-2.0 * std::f32::consts::LN_2);
    simd.mul_add_e_f32s(e, per_octave, simd.mul_f32s(s, series))
}

/// (± cos θ, sin θ): the top 23 bits place θ within ±π/2, and the lowest gives the sign.
#[inline(always)]
fn direction<S: Simd>(simd: S, bits: S::u32s) -> [S::f32s; 2] {
    const SINE: [f32; 6] = [
        -1.0 / 39_916_800.0,
        1.0 / 362_880.0,
        -1.0 / 5040.0,
        1.0 / 120.0,
        -1.0 / 6.0,
        1.0,
    ];
    const COSINE: [f32; 6] = [
        -1.0 / 3_628_800.0,
        1.0 / 40_320.0,
        -1.0 / 720.0,
        1.0 / 24.0,
        -0.5,
        1.0,
    ];
    let half_turns = to_float(simd, right(simd, bits, 9), 1.0, 1.5);
    let angle = simd.mul_f32s(half_turns, simd.splat_f32s(std::f32::consts::PI));
    let square = simd.mul_f32s(angle, angle);
    let sign = simd.transmute_f32s_u32s(left(simd, bits, 31));
    [
        simd.xor_f32s(horner(simd, square, COSINE), sign),
        simd.mul_f32s(horner(simd, square, SINE), angle),
    ]
}

#[cfg(test)]
mod tests;
