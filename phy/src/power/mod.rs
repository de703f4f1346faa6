//! How a run spreads its energy over its rounds.
//!
//! Powers are linear and for one transmission, and 1 is equal power. Whatever the law and the
//! control, Σ power × repeats over T rounds is T × [`ScheduleOptions::repeats`] in each direction.

mod account;
mod law;
mod schedule;
#[cfg(test)]
mod tests;

pub use account::EnergyAccount;
pub use law::{Control, PowerLaw};
pub use schedule::{
    Allocation, MAX_REPEATS, MAX_ROUNDS, RoundPlan, Schedule, ScheduleError, ScheduleOptions,
};
