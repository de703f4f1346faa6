//! The uplink's SNR on Gaussian vectors, and where its error comes from.

mod inputs;
mod point;

use serde::{Deserialize, Serialize};

use crate::{ClientReport, Error, Link, Result, Transmission};
use inputs::Inputs;
pub use point::Point;
use point::Trials;

/// The most input values of all clients together: 8 GB.
const MAX_VALUES: usize = 2_000_000_000;
const MAX_TRIALS: usize = 10_000;
const MAX_POINTS: usize = 1000;

/// What [`measure`] sends. Each SNR is tried with each number of repeats.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Sweep {
    /// K.
    pub clients: usize,
    /// The length of each client's vector.
    pub parameters: usize,
    /// Each client's SNR at one transmission.
    pub snr_db: Vec<f64>,
    /// Numbers of transmissions.
    pub repeats: Vec<u32>,
    /// Rounds at each point, each with fresh inputs.
    pub trials: usize,
    /// The correlation of any two clients' inputs: 0 is independent and 1 identical.
    pub correlation: f64,
    /// The seed of the inputs.
    pub seed: u64,
}

impl Default for Sweep {
    fn default() -> Self {
        Self {
            clients: 10,
            parameters: 100_000,
            snr_db: vec![0.0, 10.0, 20.0],
            repeats: vec![1],
            trials: 5,
            correlation: 0.0,
            seed: 0,
        }
    }
}

impl Sweep {
    /// How many uplink rounds it takes.
    pub fn rounds(&self) -> usize {
        (self.snr_db.len() * self.repeats.len()).saturating_mul(self.trials)
    }

    /// The checked request of each point.
    fn asks(&self) -> Result<Vec<Transmission>> {
        let refuse = |text| Err(Error::Input(text));
        let (points, trials) = (self.snr_db.len() * self.repeats.len(), self.trials);
        if !(1..=MAX_POINTS).contains(&points) {
            return refuse(format!(
                "the SNRs and repeats make {points} points; use 1 to {MAX_POINTS}"
            ));
        }
        if !(1..=MAX_TRIALS).contains(&trials) {
            return refuse(format!("trials is {trials}; use 1 to {MAX_TRIALS}"));
        }
        if !(0.0..=1.0).contains(&self.correlation) {
            return refuse(format!("correlation is {}; use 0 to 1", self.correlation));
        }
        let mut asks = Vec::new();
        for &snr_db in &self.snr_db {
            for &repeats in &self.repeats {
                let mut ask = Transmission::at(snr_db);
                ask.repeats = repeats;
                ask.validate(self.parameters, self.clients)?;
                asks.push(ask);
            }
        }
        if self.clients.saturating_mul(self.parameters) > MAX_VALUES {
            return refuse(format!(
                "{} clients of {} parameters are more than the {MAX_VALUES} values that one process holds; lower either",
                self.clients, self.parameters
            ));
        }
        Ok(asks)
    }
}

/// The result of [`measure`]. Clients and spectrum are those of the last trial at the highest SNR.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Measurement {
    /// The name of the air, for whoever stores the measurement to fill in.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub air: String,
    /// What was sent.
    pub sweep: Sweep,
    /// Each SNR with each number of repeats.
    pub points: Vec<Point>,
    /// Each client's offset, delay and channel. Empty without a waveform.
    pub clients: Vec<ClientReport>,
    /// The distance between subcarriers.
    pub subcarrier_spacing_hz: Option<f64>,
    /// The received payload's power on each subcarrier, upwards in frequency.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub spectrum_dbfs: Vec<f32>,
    /// The noise on each subcarrier.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub noise_dbfs: Vec<f32>,
}

/// Sends Gaussian vectors of unit power up `link`, and calls `after_round` after each round.
///
/// ```
/// use airsum::{Link, LinkOptions, Sweep};
///
/// let mut link = Link::open("additive", &LinkOptions::default(), 0)?;
/// let mut sweep = Sweep::default();
/// sweep.snr_db = vec![10.0];
/// sweep.repeats = vec![4];
///
/// let measurement = airsum::measure(&mut link, &sweep, || ())?;
/// assert!((measurement.points[0].snr_db.unwrap() - 16.0).abs() < 0.1);
/// # Ok::<(), airsum::Error>(())
/// ```
pub fn measure(
    link: &mut Link,
    sweep: &Sweep,
    mut after_round: impl FnMut(),
) -> Result<Measurement> {
    let mut asks = sweep.asks()?;
    let mut inputs = Inputs::new(sweep)?;
    let mut measurement = Measurement {
        sweep: sweep.clone(),
        ..Measurement::default()
    };
    let mut trials = vec![Trials::default(); asks.len()];
    let highest_db = sweep.snr_db.iter().copied().fold(f64::MIN, f64::max);
    let mut round = 0;
    // Point by point, so that the radios change gain as seldom as they can.
    for (ask, trials) in asks.iter_mut().zip(&mut trials) {
        for trial in 0..sweep.trials {
            if round == 0 || sweep.trials > 1 {
                inputs.draw(trial);
            }
            round += 1;
            ask.round = round;
            let result = link.aggregate(inputs.vectors(), None, ask)?;
            trials.add(&result, &inputs);
            if ask.snr_db == highest_db {
                measurement.clients = result.clients;
                measurement.spectrum_dbfs = result.spectrum_dbfs;
                measurement.noise_dbfs = result.noise_dbfs;
            }
            after_round();
        }
    }
    let point = |(trials, ask): (Trials, &Transmission)| trials.into_point(ask, sweep);
    measurement.points = trials.into_iter().zip(&asks).map(point).collect();
    measurement.subcarrier_spacing_hz = link.subcarrier_spacing_hz();
    Ok(measurement)
}
