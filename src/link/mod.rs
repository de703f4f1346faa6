//! The link on vectors in one process.

mod additive;
mod options;
mod truth;

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

pub use airsum_flowgraphs::{
    Aggregate, Broadcast, ClientReport, Correction, Cost, Downlink, ErrorBudget, Heard, Mapping,
    Transmission,
};
use airsum_phy::scaling::{Moments, Scaling};
pub use options::LinkOptions;

use crate::{Error, Result};
use additive::Additive;

/// Prepares FutureSDR. [`Link::open`] calls it too; call it before starting threads.
pub fn init() {}

/// Runs the receiver on a recording, and gives the flat mean.
pub fn replay(_folder: &Path) -> Result<Vec<f32>> {
    Err(Error::Input("recordings are not supported".into()))
}

/// What one round is expected to need, from the link budget at mean path gain.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Forecast {
    /// Energy and airtime.
    pub cost: Cost,
    /// How far the gain asked lies under the radios' limit: negative if it is out of reach.
    pub headroom_db: Option<f64>,
    /// How far the payload lies above one converter step at the gain chosen: negative if it is
    /// carried by dither alone.
    pub footroom_db: Option<f64>,
    /// The analog gain.
    pub analog_gain_db: Option<f64>,
    /// The rms of the payload against the converter's full scale.
    pub digital_level_dbfs: Option<f64>,
}

/// An uplink and a downlink between a server and its clients.
pub struct Link {
    additive: Option<Additive>,
}

impl Link {
    /// Checks `air` and the options. Radios open at the first transmission.
    ///
    /// `air` is `noise-free`, `additive`, a scenario's name, or the path of a scenario or hardware file.
    pub fn open(air: &str, options: &LinkOptions, seed: u64) -> Result<Self> {
        let settings = options.or(LinkOptions::default()).settings(seed)?;
        let additive = match air {
            "noise-free" => None,
            "additive" => Some(Additive {
                settings,
                sample_rate_hz: 5e6,
            }),
            _ => return Err(Error::Input(format!("no air is named {air}"))),
        };
        Ok(Self { additive })
    }

    /// How many client radios a hardware file has. More clients than that send in turns.
    pub fn radios(&self) -> Option<usize> {
        None
    }

    /// The distance between subcarriers, where there is a waveform.
    pub fn subcarrier_spacing_hz(&self) -> Option<f64> {
        None
    }

    /// The uplink's and the downlink's needs, without sending or opening anything.
    pub fn forecast(
        &self,
        parameters: usize,
        clients: usize,
        up: &Transmission,
        down: &Transmission,
    ) -> Result<[Forecast; 2]> {
        Ok([up, down].map(|ask| Forecast {
            cost: self
                .additive
                .as_ref()
                .map(|a| a.cost(parameters, ask.noise_ratio(), ask.repeats, clients))
                .unwrap_or_default(),
            ..Forecast::default()
        }))
    }

    /// Writes the next aggregate's received samples to `folder`, as SigMF.
    pub fn record(&mut self, _folder: &Path) -> Result<()> {
        Err(Error::Input("recordings need a waveform".into()))
    }

    /// Sums `inputs` in the air. `weights` default to equal, and need not add up to 1.
    pub fn aggregate(
        &mut self,
        inputs: &[Arc<Vec<f32>>],
        weights: Option<&[f64]>,
        ask: &Transmission,
    ) -> Result<Aggregate> {
        let start = Instant::now();
        let tensors = ask.validate(inputs.first().map_or(0, |x| x.len()), inputs.len())?;
        let weights = weights.map_or_else(|| vec![1.0; inputs.len()], <[f64]>::to_vec);
        let total: f64 = weights.iter().sum();
        let weights: Vec<f64> = weights.iter().map(|w| w / total).collect();
        let mut result = Aggregate::default();
        if let Some(additive) = &self.additive {
            let moments: Vec<_> = inputs
                .iter()
                .map(|x| Moments::of_tensors(x, &tensors))
                .collect();
            result = additive.aggregate(
                inputs,
                &weights,
                &Scaling::new(&tensors, &moments, &weights),
                ask,
            );
        } else {
            result.mean = truth::mean(inputs, &weights);
        }
        result.seconds = start.elapsed().as_secs_f64();
        result.snr_db = truth::snr_db(inputs, &weights, &result.mean);
        Ok(result)
    }

    /// Sends `model` to `clients` clients.
    pub fn broadcast(
        &mut self,
        model: &Arc<Vec<f32>>,
        clients: usize,
        ask: &Transmission,
    ) -> Result<Broadcast> {
        let tensors = ask.validate(model.len(), clients)?;
        if let Some(additive) = &self.additive {
            return Ok(additive.broadcast(model, clients, &tensors, ask));
        }
        let mut result = Broadcast::default();
        result.heard = vec![Heard::new(model.clone(), 0.0); clients];
        Ok(result)
    }

    /// The state between two rounds. After [`Link::restore`] a simulation goes on to the same bytes.
    pub fn snapshot(&self) -> serde_json::Value {
        serde_json::Value::Null
    }

    /// Takes up a snapshot. From one that it cannot use, the link acquires its clients afresh.
    pub fn restore(&mut self, _snapshot: &serde_json::Value) {}
}
