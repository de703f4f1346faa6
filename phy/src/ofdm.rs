//! OFDM modulation in place. A symbol's slot holds either its samples or, at its start, its
//! subcarriers.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use num_complex::Complex32;
use rustfft::{Fft, FftDirection, FftPlanner};

use crate::kernels;
use crate::numerology::Numerology;
use crate::ramp;

/// A transform whose tables are shared by all who ask for it.
pub(crate) fn plan(len: usize, direction: FftDirection) -> Arc<dyn Fft<f32>> {
    static PLANNER: LazyLock<Mutex<FftPlanner<f32>>> =
        LazyLock::new(|| Mutex::new(FftPlanner::new()));
    PLANNER
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .plan_fft(len, direction)
}

/// xₙ = Σ X_f·exp(j2π·bin(f)·n/fft_size), and the prefix. The caller scales by [`Self::gain`].
pub struct Modulator {
    numerology: Numerology,
    transform: Arc<dyn Fft<f32>>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Modulator {
    /// Plans the transform.
    pub fn new(numerology: Numerology) -> Self {
        let transform = plan(numerology.fft_size(), FftDirection::Inverse);
        let scratch = vec![Complex32::ZERO; transform.get_immutable_scratch_len()];
        Self {
            numerology,
            transform,
            bins: vec![Complex32::ZERO; numerology.fft_size()],
            scratch,
        }
    }

    /// The factor that gives samples the power of their subcarriers. The precoder applies it,
    /// where it costs nothing.
    pub fn gain(numerology: &Numerology) -> f64 {
        (numerology.subcarriers() as f64).sqrt().recip()
    }

    /// Turns one slot's subcarriers into its samples.
    pub fn modulate(&mut self, slot: &mut [Complex32]) {
        let (size, half) = (
            self.numerology.fft_size(),
            self.numerology.subcarriers() / 2,
        );
        self.bins[size - half..].copy_from_slice(&slot[..half]);
        self.bins[1..=half].copy_from_slice(&slot[half..2 * half]);
        let body = &mut slot[self.numerology.prefix()..];
        self.transform
            .process_immutable_with_scratch(&self.bins, body, &mut self.scratch);
        slot.copy_within(size.., 0);
    }
}

/// The inverse of the scaled modulator, with its window [`Numerology::window_advance`] early.
pub struct Demodulator {
    numerology: Numerology,
    transform: Arc<dyn Fft<f32>>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
    undo_advance: Vec<Complex32>,
}

impl Demodulator {
    /// Plans the transform.
    pub fn new(numerology: Numerology) -> Self {
        let transform = plan(numerology.fft_size(), FftDirection::Forward);
        let scratch = vec![Complex32::ZERO; transform.get_outofplace_scratch_len()];
        let gain = 1.0 / (Modulator::gain(&numerology) * numerology.fft_size() as f64);
        let undo_advance = ramp::slope(
            &numerology,
            gain,
            0.0,
            -(numerology.window_advance() as f64),
        );
        let bins = vec![Complex32::ZERO; numerology.fft_size()];
        Self {
            numerology,
            transform,
            bins,
            scratch,
            undo_advance,
        }
    }

    /// Turns one slot's samples into its subcarriers.
    pub fn demodulate(&mut self, slot: &mut [Complex32]) {
        let (size, half) = (
            self.numerology.fft_size(),
            self.numerology.subcarriers() / 2,
        );
        let window =
            &mut slot[self.numerology.prefix() - self.numerology.window_advance()..][..size];
        self.transform
            .process_outofplace_with_scratch(window, &mut self.bins, &mut self.scratch);
        slot[..half].copy_from_slice(&self.bins[size - half..]);
        slot[half..2 * half].copy_from_slice(&self.bins[1..=half]);
        kernels::multiply(&mut slot[..2 * half], &self.undo_advance);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys;

    #[test]
    fn modulation_matches_a_plain_sum_and_is_undone() {
        for sizes in [[256, 192, 32], [64, 52, 16], [1024, 600, 72]] {
            let numerology = Numerology::try_from(sizes).unwrap();
            let (count, gain) = (
                numerology.subcarriers(),
                Modulator::gain(&numerology) as f32,
            );
            let sent: Vec<_> = (0..count).map(|f| keys::qpsk(1, f as u32)).collect();
            let mut slot = vec![Complex32::ZERO; numerology.symbol_len()];
            slot.iter_mut()
                .zip(&sent)
                .for_each(|(x, value)| *x = value * gain);
            Modulator::new(numerology).modulate(&mut slot);
            for (n, sample) in slot.iter().enumerate() {
                let time = n as f64 - numerology.prefix() as f64;
                let turn = |f| {
                    kernels::narrow(num_complex::Complex64::cis(
                        numerology.radians_per_sample(f) * time,
                    ))
                };
                let plain: Complex32 = (0..count).map(|f| sent[f] * gain * turn(f)).sum();
                assert!((sample - plain).norm() < 1e-4);
            }
            Demodulator::new(numerology).demodulate(&mut slot);
            assert!(slot.iter().zip(&sent).all(|(a, b)| (a - b).norm() < 1e-5));
        }
    }
}
