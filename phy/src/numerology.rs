//! The shape of an OFDM symbol.
//!
//! Subcarriers are counted upwards in frequency, half below DC and half above; DC is empty.

use serde::{Deserialize, Serialize};

/// Why a numerology cannot work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct NumerologyError(String);

/// FFT size, subcarriers and cyclic prefix. An invalid one cannot be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "[usize; 3]", into = "[usize; 3]")]
pub struct Numerology {
    fft_size: usize,
    subcarriers: usize,
    prefix: usize,
}

impl Default for Numerology {
    fn default() -> Self {
        Self {
            fft_size: 256,
            subcarriers: 192,
            prefix: 32,
        }
    }
}

impl Numerology {
    /// Checks the three sizes against each other.
    pub fn new(
        fft_size: usize,
        subcarriers: usize,
        prefix: usize,
    ) -> Result<Self, NumerologyError> {
        let refuse = |text| Err(NumerologyError(text));
        if !fft_size.is_power_of_two() || !(64..=4096).contains(&fft_size) {
            return refuse(format!(
                "fft_size is {fft_size}; use a power of two from 64 to 4096"
            ));
        }
        let most = fft_size - 4;
        if !subcarriers.is_multiple_of(4) || !(32..=most).contains(&subcarriers) {
            return refuse(format!(
                "subcarriers is {subcarriers}; with fft_size {fft_size} and DC empty, \
                 use a multiple of 4 from 32 to {most}"
            ));
        }
        if !(8..=fft_size / 2).contains(&prefix) {
            return refuse(format!(
                "prefix is {prefix}; with fft_size {fft_size}, use 8 to {} samples",
                fft_size / 2
            ));
        }
        Ok(Self {
            fft_size,
            subcarriers,
            prefix,
        })
    }

    /// Samples of a symbol without its prefix.
    pub fn fft_size(&self) -> usize {
        self.fft_size
    }

    /// Subcarriers in use.
    pub fn subcarriers(&self) -> usize {
        self.subcarriers
    }

    /// Samples of the cyclic prefix.
    pub fn prefix(&self) -> usize {
        self.prefix
    }

    /// Samples of a symbol with its prefix.
    pub fn symbol_len(&self) -> usize {
        self.fft_size + self.prefix
    }

    /// How many samples early the receiver opens its FFT window, so that a response may start
    /// before its centre.
    pub fn window_advance(&self) -> usize {
        self.prefix * 3 / 8
    }

    /// The signed FFT bin of a subcarrier.
    pub fn bin(&self, subcarrier: usize) -> f64 {
        let half = self.subcarriers / 2;
        subcarrier as f64 - half as f64 + f64::from(subcarrier >= half)
    }

    /// The radians by which one sample of delay turns a subcarrier back.
    pub fn radians_per_sample(&self, subcarrier: usize) -> f64 {
        std::f64::consts::TAU * self.bin(subcarrier) / self.fft_size as f64
    }
}

impl TryFrom<[usize; 3]> for Numerology {
    type Error = NumerologyError;

    fn try_from([fft_size, subcarriers, prefix]: [usize; 3]) -> Result<Self, Self::Error> {
        Self::new(fft_size, subcarriers, prefix)
    }
}

impl From<Numerology> for [usize; 3] {
    fn from(numerology: Numerology) -> Self {
        [
            numerology.fft_size,
            numerology.subcarriers,
            numerology.prefix,
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bins_straddle_an_empty_dc() {
        let numerology = Numerology::default();
        assert_eq!(
            [0, 95, 96, 191].map(|f| numerology.bin(f)),
            [-96.0, -1.0, 1.0, 96.0]
        );
    }

    #[test]
    fn refusals_name_the_key() {
        for (sizes, key) in [
            ([100, 64, 16], "fft_size"),
            ([256, 256, 32], "subcarriers"),
            ([256, 190, 32], "subcarriers"),
            ([256, 192, 0], "prefix"),
            ([256, 192, 300], "prefix"),
        ] {
            assert!(
                Numerology::try_from(sizes)
                    .unwrap_err()
                    .to_string()
                    .starts_with(key)
            );
        }
    }
}
