//! Hardware files, and the radios that they describe.
#![allow(dead_code)]

use airsum_radio::{Capabilities, Radio};

use crate::{Error, Result};

/// A checked hardware file.
#[derive(Clone, Debug)]
pub(crate) struct Hardware {
    /// The carrier, which `[link]` options may override before opening.
    pub carrier_hz: f64,
    /// The sample rate, likewise.
    pub sample_rate_hz: f64,
    /// The file's `[link]` table.
    pub link: toml::Table,
}

impl Hardware {
    /// The text of a built-in example, by its name.
    pub fn example(_name: &str) -> Option<&'static str> {
        None
    }

    /// Parses `text` if it is a hardware file, and gives `None` if it is some other file.
    pub fn parse(_text: &str, _origin: &str) -> Result<Option<Self>> {
        Ok(None)
    }

    /// The clients' radios as the file states them, without opening any.
    pub fn clients(&self) -> Vec<Capabilities> {
        Vec::new()
    }

    /// The server's radio as the file states it.
    pub fn server(&self) -> Capabilities {
        Capabilities::ideal("server", self.carrier_hz, self.sample_rate_hz)
    }

    /// The SNR on a subcarrier that the file expects of a client at full power, for `plan`.
    pub fn ceiling_db(&self) -> f64 {
        40.0
    }

    /// Opens the server's radio, then those of the first `clients` clients.
    pub fn open(
        &self,
        _clients: usize,
        _seed: u64,
        _allow_transmit: bool,
    ) -> Result<Vec<Box<dyn Radio>>> {
        Err(Error::Input("hardware files are not supported".into()))
    }
}

/// Silences every open radio. Safe to call from a signal handler's thread or a panic hook.
pub fn stop_radios() {}
