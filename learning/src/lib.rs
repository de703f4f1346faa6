//! Federated averaging, models and data sets for airsum.
//!
//! This crate knows nothing of radio: it sends its vectors through a [`Link`].
//!
//! - [`FedAvg`] holds checked settings and a seed, needs no data, and has each step of a round as a method,
//!   for a server and clients in separate processes.
//! - [`Federation`] adds the data and runs whole rounds in one process.
//!
//! The global model is the only state between rounds. Every random draw follows from the seed, the round and
//! the client, so a run that resumes from a saved model ends on the same bytes, on any number of threads.
//!
//! ```
//! use airsum_learning::{FedAvg, Federation, NoiseFree};
//!
//! let fedavg = FedAvg::new(&Default::default(), &Default::default(), &Default::default(), 1)?;
//! let mut model = fedavg.initial_model();
//! let federation = Federation::load(fedavg)?;
//! let mut accuracy = None;
//! for round in 1..=30 {
//!     let report = federation.run_round(round, &mut model, &mut NoiseFree)?;
//!     accuracy = report.evaluation.and_then(|evaluation| evaluation.accuracy);
//! }
//! assert!(accuracy > Some(0.8));
//! # Ok::<(), airsum_learning::Error>(())
//! ```

mod convex;
mod data;
mod error;
mod evaluation;
mod fedavg;
mod federation;
mod link;
mod model;
mod random;
mod rescaling;
mod settings;
mod theorem;
mod vector;

pub use data::{Dataset, Shard};
pub use error::{Error, LinkError, Result};
pub use evaluation::{Evaluation, FINAL_ROUNDS};
pub use fedavg::{FedAvg, LocalUpdate};
pub use federation::{Federation, RoundReport};
pub use link::{Aggregate, Heard, Link, NoiseFree, Round};
pub use model::Tensor;
pub use settings::{
    DataSettings, ModelKind, ModelSettings, Partition, Rescaling, Source, TheoremNoise,
    TheoremSettings, TrainingSettings, Upload, limits,
};
pub use theorem::Theorem;
