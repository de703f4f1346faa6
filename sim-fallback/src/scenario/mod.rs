//! The description of an air and its radios, as users write it in TOML.

mod channel;
mod fault;
mod limits;
mod notation;
mod radio;

pub use channel::{ChannelSettings, Profile};
pub use fault::{FaultKind, InjectedFault};
pub use radio::{FixedValues, RadioSettings};

use crate::SimError;
use airsum_formats::{closest, quantity, toml_file};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use toml::{Table, Value};

const VERSION: u32 = 1;

/// In the order of [`Scenario::NAMES`].
const BUILT_IN: [&str; 5] = [
    include_str!("../../scenarios/awgn.toml"),
    include_str!("../../scenarios/indoor.toml"),
    include_str!("../../scenarios/free-running.toml"),
    include_str!("../../scenarios/hackrf-shared-clock.toml"),
    include_str!("../../scenarios/hackrf-free.toml"),
];

/// A channel and its radios. The default has no impairment, as `awgn`.
///
/// Read users' files with [`Scenario::parse`]. Serde carries the complete form that results.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scenario {
    version: u32,
    /// Only in a file that has not been resolved yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    base: Option<String>,
    /// The nominal carrier.
    #[serde(deserialize_with = "quantity::hertz")]
    pub carrier_hz: f64,
    /// The nominal sample rate.
    #[serde(deserialize_with = "quantity::sample_rate")]
    pub sample_rate_hz: f64,
    /// The SNR on a subcarrier over a path of 0 dB at full power: the top analog gain, and a digital
    /// rms of 0.25 spread over 3/4 of the band.
    #[serde(deserialize_with = "quantity::decibels")]
    pub ceiling_db: f64,
    /// Settings for the layers above, which the simulator does not read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<Table>,
    /// The fading between each client and each of the server's antennas.
    pub channel: ChannelSettings,
    /// The server's radio.
    pub server: RadioSettings,
    /// The radio of each client that has no entry in `client`.
    pub clients: RadioSettings,
    /// The whole settings of single clients, by index from 0.
    #[serde(
        with = "notation::by_index",
        skip_serializing_if = "BTreeMap::is_empty"
    )]
    pub client: BTreeMap<usize, RadioSettings>,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            version: VERSION,
            base: None,
            carrier_hz: 915e6,
            sample_rate_hz: 5e6,
            ceiling_db: 40.0,
            link: None,
            channel: ChannelSettings::default(),
            server: RadioSettings::default(),
            clients: RadioSettings::default(),
            client: BTreeMap::new(),
        }
    }
}

impl Scenario {
    /// The names of the built-in scenarios.
    pub const NAMES: [&'static str; 5] = [
        "awgn",
        "indoor",
        "free-running",
        "hackrf-shared-clock",
        "hackrf-free",
    ];

    /// The built-in scenario of this name.
    pub fn builtin(name: &str) -> Option<Self> {
        Some(Self::parse(built_in_text(name)?, name).expect("the built-in scenarios are valid"))
    }

    /// Reads and validates a scenario file. `origin` names it in errors.
    pub fn parse(text: &str, origin: &str) -> Result<Self, SimError> {
        let scenario: Self = resolve(text, origin)
            .and_then(|table| toml_file::from_table(table, origin))
            .map_err(|error| SimError::Scenario(error.to_string()))?;
        scenario
            .check()
            .map_err(|problem| SimError::Scenario(format!("{origin}: {problem}")))?;
        Ok(scenario)
    }

    /// Checks that every figure is in range. [`Air::new`](crate::Air::new) does so too.
    pub fn validate(&self) -> Result<(), SimError> {
        self.check()
            .map_err(|problem| SimError::Scenario(format!("scenario: {problem}")))
    }

    /// The settings that hold for one client.
    pub fn client_settings(&self, client: usize) -> &RadioSettings {
        self.client.get(&client).unwrap_or(&self.clients)
    }

    /// The settings of one client alone, which start as a copy of `clients`.
    pub fn client_mut(&mut self, client: usize) -> &mut RadioSettings {
        self.client
            .entry(client)
            .or_insert_with(|| self.clients.clone())
    }
}

fn built_in_text(name: &str) -> Option<&'static str> {
    Some(BUILT_IN[Scenario::NAMES.iter().position(|&known| known == name)?])
}

/// The file's keys laid over those of its base, and each single client's over those of all.
fn resolve(text: &str, origin: &str) -> airsum_formats::Result<Table> {
    let invalid = |problem: String| airsum_formats::Error::invalid(origin, problem);
    // Read alone first, the file gives errors that know their line.
    let alone: Scenario = toml_file::parse_versioned(text, origin, VERSION)?;
    let mut table: Table = toml_file::parse(text, origin)?;
    if table.is_empty() {
        return Err(invalid(
            "the file is empty; start it with a line such as `base = \"indoor\"`".into(),
        ));
    }
    table.remove("base");
    if let Some(name) = alone.base {
        let base = built_in_text(&name).ok_or_else(|| {
            let advice = match closest(&name, Scenario::NAMES) {
                Some(meant) => format!("did you mean `{meant}`?"),
                None => format!("use one of {}", Scenario::NAMES.join(", ")),
            };
            invalid(format!(
                "key `base`: no built-in scenario is named {name:?}; {advice}"
            ))
        })?;
        table = overlay(resolve(base, &name)?, table);
    }
    let all = table
        .get("clients")
        .and_then(Value::as_table)
        .cloned()
        .unwrap_or_default();
    if let Some(Value::Table(singles)) = table.get_mut("client") {
        for single in singles
            .iter_mut()
            .filter_map(|(_, single)| single.as_table_mut())
        {
            *single = overlay(all.clone(), std::mem::take(single));
        }
    }
    Ok(table)
}

fn overlay(mut under: Table, over: Table) -> Table {
    for (key, value) in over {
        let value = match (under.remove(&key), value) {
            (Some(Value::Table(under)), Value::Table(over)) => Value::Table(overlay(under, over)),
            (_, value) => value,
        };
        under.insert(key, value);
    }
    under
}
