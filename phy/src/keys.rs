//! Keys for the pseudo-random sequences that both ends of the link derive alike.
//!
//! These functions are part of the waveform: recordings depend on every constant.

/// Folds numbers into one key with the SplitMix64 finaliser.
pub fn mix(parts: &[u64]) -> u64 {
    parts.iter().fold(0, |key: u64, part| {
        let mut z = (key ^ part).wrapping_add(0x9e37_79b9_7f4a_7c15);
        z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    })
}

/// 32 bits for place `index` of the sequence `key`, cheap in vector registers.
/// The high bits are the good ones.
#[inline(always)]
pub(crate) fn bits(key: u32, index: u32) -> u32 {
    let z = index.wrapping_mul(0x9e37_79b1).wrapping_add(key);
    let z = (z ^ (z >> 16)).wrapping_mul(0x85eb_ca6b);
    (z ^ (z >> 13)).wrapping_mul(0xc2b2_ae35)
}

/// `value` with the sign that the sequence `key` has at `index`.
#[inline(always)]
pub(crate) fn flip(value: f32, key: u32, index: u32) -> f32 {
    f32::from_bits(value.to_bits() ^ (bits(key, index) & 0x8000_0000))
}

/// The point of unit-power QPSK that the sequence `key` has at `index`.
#[inline(always)]
pub(crate) fn qpsk(key: u32, index: u32) -> num_complex::Complex32 {
    let rail = |i| flip(std::f32::consts::FRAC_1_SQRT_2, key, i);
    num_complex::Complex32::new(rail(index.wrapping_mul(2)), rail(index.wrapping_mul(2) | 1))
}
