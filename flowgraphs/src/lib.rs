//! FutureSDR graphs and the round protocol of airsum.

mod outcome;
mod settings;

pub use outcome::{
    Aggregate, Broadcast, ClientReport, Cost, ErrorBudget, Heard, LinkError, ratio_db,
};
pub use settings::{Correction, Downlink, Mapping, Settings, Transmission};
