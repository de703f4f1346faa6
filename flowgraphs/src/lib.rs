//! FutureSDR graphs and the round protocol of airsum.
//!
//! A [`Server`] drives each round. It reaches its [`Client`]s through a [`Control`] channel, and
//! each of them owns a [`Radio`](airsum_radio::Radio) and two graphs: `transmitter` and `receiver`.

mod blocks;
mod burst;
mod client;
mod control;
mod gain;
mod graph;
mod outcome;
mod receiver;
pub mod recording;
mod server;
mod settings;
mod transmitter;

pub use client::Client;
pub use control::{Control, LocalControl, PROTOCOL_VERSION, Reply, Request};
pub use gain::GainSplit;
pub use graph::init;
pub use outcome::{
    Aggregate, Broadcast, ClientReport, Cost, ErrorBudget, Heard, LinkError, ratio_db,
};
pub use server::{Memory, Server, downlink_is_wired, scheme_for};
pub use settings::{Correction, Downlink, Mapping, Settings, Transmission};
