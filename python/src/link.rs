//! The uplink, the downlink and the replay of a recording.

use std::path::PathBuf;
use std::sync::Arc;

use airsum::model_file::{self, ModelMean};
use airsum::{Broadcast, LinkOptions, Transmission};
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use rayon::prelude::*;
use serde_json::json;

use crate::tensors::{self, Description};
use crate::threads::detached;

/// What one transmission asks for, read from the attributes of a Python object.
#[derive(FromPyObject)]
struct Ask {
    round: u64,
    snr_db: f64,
    power: f64,
    repeats: u32,
}

impl From<Ask> for Transmission {
    fn from(ask: Ask) -> Self {
        let mut transmission = Self::at(ask.snr_db);
        transmission.round = ask.round;
        transmission.power = ask.power;
        transmission.repeats = ask.repeats;
        transmission
    }
}

/// See [`airsum::Link`]. The Python class lets one thread in at a time.
#[pyclass(module = "airsum._native")]
pub struct Link(std::sync::Mutex<airsum::Link>);

impl Link {
    fn inner(&mut self) -> &mut airsum::Link {
        // The mutex only makes the class `Sync`. It is never locked, so never poisoned.
        self.0
            .get_mut()
            .unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

#[pymethods]
impl Link {
    #[new]
    fn new(py: Python<'_>, air: &str, seed: u64, options: &str, transmit: bool) -> PyResult<Self> {
        let mut options: LinkOptions = crate::keywords(options, "Link")?;
        options.allow_transmit = transmit;
        let link = detached(py, || airsum::Link::open(air, &options, seed))?;
        Ok(Self(link.into()))
    }

    /// Refuses what no transmission could ask for.
    #[staticmethod]
    fn check(ask: Ask, parameters: usize, clients: usize) -> PyResult<()> {
        let checked = Transmission::from(ask).validate(parameters, clients);
        checked.map(drop).map_err(crate::bad_value)
    }

    /// Gives the mean's floats, each tensor's exact bytes, and the measurements as JSON.
    fn aggregate<'py>(
        &mut self,
        py: Python<'py>,
        descriptions: Vec<Description>,
        models: Vec<Vec<Bound<'py, PyAny>>>,
        weights: Vec<f64>,
        ask: Ask,
        record: Option<PathBuf>,
    ) -> PyResult<(Bound<'py, PyByteArray>, Vec<Vec<u8>>, String)> {
        let models = models
            .iter()
            .map(|parts| tensors::model(py, &descriptions, parts))
            .collect::<PyResult<_>>()?;
        let link = self.inner();
        let mean = detached(py, || {
            record.map(|folder| link.record(&folder)).transpose()?;
            model_file::aggregate(link, models, Some(&weights), &ask.into())
        })?;
        let (floats, measured) = (floats(py, &mean.model.values)?, uplink_json(&mean));
        let exact = mean.model.tensors.into_iter().map(|tensor| tensor.exact);
        Ok((floats, exact.collect(), measured))
    }

    /// Gives the floats that each client heard, and the measurements as JSON.
    fn broadcast<'py>(
        &mut self,
        py: Python<'py>,
        parts: Vec<PyBuffer<f32>>,
        clients: usize,
        ask: Ask,
    ) -> PyResult<(Vec<Bound<'py, PyByteArray>>, String)> {
        let mut ask = Transmission::from(ask);
        let lengths = parts.iter().map(PyBuffer::item_count);
        ask.tensors = lengths.filter(|&length| length > 0).collect();
        let (link, model) = (self.inner(), Arc::new(tensors::gather(py, &parts)?));
        let (measured, heard) = detached(py, || {
            let sent = link.broadcast(&model, clients, &ask)?;
            Ok((downlink_json(&sent, &model), sent.heard))
        })?;
        let heard = heard.into_iter().map(|heard| floats(py, &heard.values));
        Ok((heard.collect::<PyResult<_>>()?, measured))
    }
}

/// See [`airsum::replay`].
#[pyfunction]
pub fn replay(py: Python<'_>, folder: PathBuf) -> PyResult<Bound<'_, PyByteArray>> {
    floats(py, &detached(py, || airsum::replay(&folder))?)
}

fn floats<'py>(py: Python<'py>, values: &[f32]) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, size_of_val(values), |bytes| {
        for (bytes, value) in bytes.as_chunks_mut().0.iter_mut().zip(values) {
            *bytes = value.to_ne_bytes();
        }
        Ok(())
    })
}

fn uplink_json(mean: &ModelMean) -> String {
    let sent = &mean.link;
    json!({
        "snr_db": sent.snr_db,
        "estimated_snr_db": sent.estimated_snr_db,
        "predicted_snr_db": sent.predicted_snr_db,
        "noise_ratio": sent.noise_ratio,
        "shortfall_db": sent.shortfall_db,
        "truncated_share": sent.truncated_share,
        "cost": sent.cost,
        "budget": sent.budget,
        "mapping": sent.mapping,
        "retries": sent.retries,
        "dropped": sent.dropped,
        "clients": sent.clients,
        "spectrum_dbfs": sent.spectrum_dbfs,
        "noise_dbfs": sent.noise_dbfs,
        "seconds": sent.seconds,
        "treatments": mean.treatments,
    })
    .to_string()
}

fn downlink_json(sent: &Broadcast, model: &[f32]) -> String {
    let signal: f64 = model.iter().map(|&x| f64::from(x).powi(2)).sum();
    let error = |heard: &airsum::Heard| -> f64 {
        let pairs = heard.values.iter().zip(model);
        pairs.map(|(&y, &x)| f64::from(y - x).powi(2)).sum()
    };
    let errors: Vec<f64> = sent.heard.par_iter().map(error).collect();
    let error = errors.iter().sum::<f64>() / errors.len() as f64;
    let noise_ratios: Vec<f64> = sent.heard.iter().map(|heard| heard.noise_ratio).collect();
    json!({
        // JSON has no infinity, so an exact copy reads as null.
        "snr_db": 10.0 * (signal / error).log10(),
        "estimated_snr_db": sent.estimated_snr_db,
        "noise_ratios": noise_ratios,
        "shortfall_db": sent.shortfall_db,
        "cost": sent.cost,
        "wired": sent.wired,
        "dropped": sent.dropped,
    })
    .to_string()
}
