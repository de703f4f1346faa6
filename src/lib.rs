//! Federated learning over the air.

// Parts of the library serve only the command.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

extern crate self as airsum;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod error;
mod link;
pub mod model_file;
mod testbed;

pub use airsum_phy::power::{
    Allocation, Control, EnergyAccount, PowerLaw, RoundPlan, Schedule, ScheduleError,
    ScheduleOptions,
};
pub use error::{Error, Result};
pub use link::{
    Aggregate, Broadcast, ClientReport, Correction, Cost, Downlink, ErrorBudget, Forecast, Heard,
    Link, LinkOptions, Mapping, Transmission, init, replay,
};
