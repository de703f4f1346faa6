//! Numbers with units. `915e6`, `915_000_000` and `"915 MHz"` are the same frequency.
//!
//! Each function suits `#[serde(deserialize_with)]` on an `f64` or `f32`, or on an `Option`,
//! `Vec` or array of them. A bare number is in the base unit, and a wrong unit is an error.
//!
//! ```
//! use airsum_formats::{quantity, toml_file};
//!
//! #[derive(serde::Deserialize)]
//! struct Radio {
//!     #[serde(deserialize_with = "quantity::hertz")]
//!     carrier_hz: f64,
//!     #[serde(default, deserialize_with = "quantity::decibels")]
//!     gain_db: Option<f64>,
//! }
//!
//! let radio: Radio = toml_file::parse("carrier_hz = '2,4 GHz'", "example")?;
//! assert_eq!((radio.carrier_hz, radio.gain_db), (2.4e9, None));
//! # Ok::<(), airsum_formats::Error>(())
//! ```

use std::fmt;

use serde::de::{self, Deserialize, Deserializer};

use crate::error::quoted;
use crate::number::{self, Mark};

/// What a number measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// No unit.
    Plain,
    /// Hz, kHz, MHz, GHz.
    Hertz,
    /// S/s, kS/s, MS/s, also as sps or Hz.
    SampleRate,
    /// s, ms, µs, ns, ps, min.
    Seconds,
    /// dB, dBc, dBFS.
    Decibels,
    /// dBm.
    Dbm,
    /// ppm, ppb.
    Ppm,
    /// Hz/s.
    HertzPerSecond,
}

impl Unit {
    /// Reads a finite quantity into the base unit. Also suits a flag's value parser.
    pub fn parse(self, text: &str) -> Result<f64, String> {
        let text = text.trim();
        let end = text
            .rfind(|c: char| c.is_ascii_digit())
            .map_or(0, |at| at + 1);
        let (digits, symbol) = (&text[..end], text[end..].trim());
        let wrong = || format!("{} is not {}", quoted(text), self.example());
        let number = number::parse(digits).ok_or_else(wrong)?;
        if number.could_group && number.mark == Some(Mark::Comma) {
            return Err(format!(
                "the comma in {} is ambiguous; write {} or {}",
                quoted(text),
                digits.replace(',', "."),
                digits.replace(',', ""),
            ));
        }
        let value = match (self, symbol) {
            (_, "") => number.value,
            (Self::Seconds, "min") => number.value * 60.0,
            _ => shift(number.value, self.exponent(symbol).ok_or_else(wrong)?),
        };
        value.is_finite().then_some(value).ok_or_else(wrong)
    }

    /// The power of ten that `symbol` stands for.
    fn exponent(self, symbol: &str) -> Option<i32> {
        let bases: &[&str] = match self {
            Self::Plain => &[],
            Self::Hertz => &["hz"],
            Self::SampleRate => &["sa/s", "s/s", "sps", "hz"],
            Self::Seconds => &["sec", "s"],
            Self::Decibels => &["db", "dbc", "dbfs"],
            Self::Dbm => &["dbm"],
            Self::Ppm if symbol.eq_ignore_ascii_case("ppb") => return Some(-3),
            Self::Ppm => &["ppm"],
            Self::HertzPerSecond => &["hz/s"],
        };
        let lower = symbol.to_ascii_lowercase();
        let prefix = &symbol[..bases
            .iter()
            .find_map(|base| lower.strip_suffix(base))?
            .len()];
        match (self, prefix) {
            (_, "") => Some(0),
            (Self::Decibels | Self::Dbm | Self::Ppm, _) => None,
            (Self::Seconds, "m") => Some(-3),
            (Self::Seconds, "u" | "µ" | "μ") => Some(-6),
            (Self::Seconds, "n") => Some(-9),
            (Self::Seconds, "p") => Some(-12),
            (Self::Seconds, _) => None,
            (_, "k" | "K") => Some(3),
            (_, "M") | (Self::SampleRate, "m") => Some(6),
            (_, "G" | "g") => Some(9),
            // "mhz" could be milli or mega, so milli must be spelt exactly.
            (_, "m") if symbol.starts_with("mHz") => Some(-3),
            _ => None,
        }
    }

    fn example(self) -> &'static str {
        match self {
            Self::Plain => "a finite number, such as 0.05",
            Self::Hertz => "a frequency, such as 915e6 or \"915 MHz\"",
            Self::SampleRate => "a sample rate, such as 5e6 or \"5 MS/s\"",
            Self::Seconds => "a time, such as 0.002 or \"2 ms\"",
            Self::Decibels => "a level in dB, such as 20 or \"20 dB\"",
            Self::Dbm => "a power in dBm, such as -10 or \"-10 dBm\"",
            Self::Ppm => "a clock error, such as 2 or \"2 ppm\"",
            Self::HertzPerSecond => "a drift, such as 5 or \"5 Hz/s\"",
        }
    }
}

/// `value`·10^`exponent`, done in decimal so that "100 ns" is the very same float as `100e-9`.
fn shift(value: f64, exponent: i32) -> f64 {
    format!("{value}e{exponent}").parse().unwrap_or(f64::NAN)
}

/// A number or a string, before its unit is known.
#[doc(hidden)]
pub enum Written {
    Number(f64),
    Text(String),
}

impl<'de> Deserialize<'de> for Written {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Written;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a number, or a number and its unit in quotes")
            }
            fn visit_f64<E>(self, value: f64) -> Result<Written, E> {
                Ok(Written::Number(value))
            }
            fn visit_i64<E>(self, value: i64) -> Result<Written, E> {
                Ok(Written::Number(value as f64))
            }
            fn visit_u64<E>(self, value: u64) -> Result<Written, E> {
                Ok(Written::Number(value as f64))
            }
            fn visit_str<E>(self, text: &str) -> Result<Written, E> {
                Ok(Written::Text(text.to_owned()))
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

/// A type of field that holds quantities: a number, or an `Option`, `Vec` or array of numbers.
pub trait Field: Sized {
    #[doc(hidden)]
    type Written: de::DeserializeOwned;
    #[doc(hidden)]
    fn convert(written: Self::Written, unit: Unit) -> Result<Self, String>;
}

impl Field for f64 {
    type Written = Written;
    fn convert(written: Written, unit: Unit) -> Result<Self, String> {
        match written {
            Written::Number(value) if value.is_finite() => Ok(value),
            Written::Number(value) => Err(format!("`{value}` is not {}", unit.example())),
            Written::Text(text) => unit.parse(&text),
        }
    }
}

impl Field for f32 {
    type Written = Written;
    fn convert(written: Written, unit: Unit) -> Result<Self, String> {
        let value = f64::convert(written, unit)?;
        let narrow = Some(value as f32).filter(|narrow| narrow.is_finite());
        narrow.ok_or_else(|| format!("{value:e} is too large"))
    }
}

macro_rules! whole_fields {
    ($($whole:ty),*) => {$(
        impl Field for $whole {
            type Written = Written;
            fn convert(written: Written, unit: Unit) -> Result<Self, String> {
                let value = f64::convert(written, unit)?;
                // Past 2^53 a float no longer holds every whole number.
                let most = (<$whole>::MAX as u64).min((1 << 53) - 1);
                if value.fract() == 0.0 && (0.0..=most as f64).contains(&value) {
                    Ok(value as $whole)
                } else {
                    Err(format!("{value} is not a whole number from 0 to {most}"))
                }
            }
        }
    )*};
}
whole_fields!(u32, u64, usize);

impl<T: Field> Field for Option<T> {
    type Written = Option<T::Written>;
    fn convert(written: Self::Written, unit: Unit) -> Result<Self, String> {
        written.map(|one| T::convert(one, unit)).transpose()
    }
}

impl<T: Field> Field for Vec<T> {
    type Written = Vec<T::Written>;
    fn convert(written: Self::Written, unit: Unit) -> Result<Self, String> {
        written
            .into_iter()
            .map(|one| T::convert(one, unit))
            .collect()
    }
}

impl<T: Field, const N: usize> Field for [T; N] {
    type Written = Vec<T::Written>;
    fn convert(written: Self::Written, unit: Unit) -> Result<Self, String> {
        let wrong = |found: Vec<T>| format!("{} values found, {N} expected", found.len());
        Vec::convert(written, unit)?.try_into().map_err(wrong)
    }
}

macro_rules! deserializers {
    ($($(#[$doc:meta])* $name:ident: $unit:ident,)*) => {$(
        $(#[$doc])*
        pub fn $name<'de, D: Deserializer<'de>, T: Field>(deserializer: D) -> Result<T, D::Error> {
            let written = T::Written::deserialize(deserializer)?;
            T::convert(written, Unit::$unit).map_err(de::Error::custom)
        }
    )*};
}

deserializers! {
    /// A finite number without a unit. For a count (`usize`, `u32`, `u64`), `1e6` is taken too.
    plain: Plain,
    /// A frequency in hertz: `915e6`, `"915 MHz"`.
    hertz: Hertz,
    /// Samples a second: `5e6`, `"5 MS/s"`, `"5 MHz"`.
    sample_rate: SampleRate,
    /// A time in seconds: `1e-7`, `"100 ns"`.
    seconds: Seconds,
    /// A ratio in decibels: `20`, `"20 dB"`, `"-30 dBc"`.
    decibels: Decibels,
    /// A power in dBm: `-10`, `"-10 dBm"`.
    dbm: Dbm,
    /// Parts per million: `2`, `"2 ppm"`, `"50 ppb"`.
    ppm: Ppm,
    /// A drift in hertz a second: `5`, `"5 Hz/s"`.
    hertz_per_second: HertzPerSecond,
}
