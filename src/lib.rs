//! Federated learning over the air.

mod error;
mod link;
mod testbed;

pub use error::{Error, Result};
pub use link::{
    Aggregate, Broadcast, ClientReport, Correction, Cost, Downlink, ErrorBudget, Forecast, Heard,
    Link, LinkOptions, Mapping, Transmission, init, replay,
};
