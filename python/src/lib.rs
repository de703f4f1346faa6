//! `airsum._native`: the link on flat buffers, for the Python package in `python/airsum`.
//!
//! Vectors cross as float32 buffers that Python owns. Settings and measurements cross as JSON.

mod link;
mod power;
mod tensors;
mod threads;

use airsum_formats::toml_file;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use serde::de::DeserializeOwned;

pyo3::create_exception!(
    airsum,
    NoClientsError,
    PyRuntimeError,
    "No client got through in this round. The link still works, so the next round may succeed."
);

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    airsum::init();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("NoClientsError", module.py().get_type::<NoClientsError>())?;
    module.add_class::<link::Link>()?;
    module.add_class::<power::EnergyAccount>()?;
    module.add_function(wrap_pyfunction!(link::replay, module)?)?;
    module.add_function(wrap_pyfunction!(power::schedule, module)?)?;
    module.add_function(wrap_pyfunction!(tensors::moments, module)?)?;
    module.add_function(wrap_pyfunction!(tensors::is_running_variance, module)?)?;
    module.add_function(wrap_pyfunction!(tensors::variance_floor, module)?)
}

fn exception(error: airsum::Error) -> PyErr {
    match error {
        airsum::Error::Input(text) => PyValueError::new_err(text),
        airsum::Error::NoClients(text) => NoClientsError::new_err(text),
        other => PyRuntimeError::new_err(other.to_string()),
    }
}

fn bad_value(error: impl std::fmt::Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// Reads keyword arguments as the table of a file, so that a misspelt one gets the same advice.
fn keywords<T: DeserializeOwned>(json: &str, origin: &str) -> PyResult<T> {
    let table = serde_json::from_str(json).map_err(bad_value)?;
    toml_file::from_table(table, origin).map_err(bad_value)
}
