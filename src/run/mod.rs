//! Run folders: what `train`, `compare` and `measure` leave on disk, and how to read it back.
//!
//! `run.json` gives the folder's kind, and the version of every JSON file in it. Nothing that
//! training stores holds a wall time or a date, so the same seed gives the same bytes.

mod claim;
mod difference;
mod folder;
mod journal;
mod record;
mod removal;
mod stored;

pub(crate) use claim::{Claim, Kind};
pub use folder::{IfExists, RunFolder};
pub(crate) use journal::{Checkpoint, Journal};
pub use record::{RoundRecord, Summary};
pub use stored::{StoredRun, StoredTraining, read};

/// The newest version of a run folder that this release reads, and the one that it writes.
const VERSION: u32 = 1;

const MARKER: &str = "run.json";
pub(crate) const EXPERIMENT: &str = "experiment.toml";
const AIR: &str = "air.toml";
const ROUNDS: &str = "rounds.jsonl";
const CHECKPOINT: &str = "checkpoint.safetensors";
const MODEL: &str = "model.safetensors";
pub(crate) const SUMMARY: &str = "summary.json";
pub(crate) const MEASUREMENT: &str = "measurement.json";
const SCHEMES: &str = "schemes";
pub(crate) const REPORT: &str = "report.html";
const PLOTS: &str = "plots";

/// All that a run may write, in an order of removal that never leaves a checkpoint without its
/// log and settings.
const CONTENTS: [&str; 11] = [
    SUMMARY,
    CHECKPOINT,
    SCHEMES,
    MEASUREMENT,
    MODEL,
    ROUNDS,
    REPORT,
    PLOTS,
    EXPERIMENT,
    AIR,
    MARKER,
];
