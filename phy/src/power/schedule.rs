//! Power and repeats for every round, at one total energy.

use serde::{Deserialize, Serialize};

use super::{Control, PowerLaw};

/// The most rounds in a schedule.
pub const MAX_ROUNDS: usize = 1_000_000;
/// The most repeats in one round of a schedule.
pub const MAX_REPEATS: usize = 1024;
const MAX_OFFSET: f64 = 1e9;
const DEFAULT_MAX_REPEATS: usize = 25;
/// The last round of each step of Wei and Shen's staircase, out of 500, and its repeats.
const STAIRCASE: [(usize, usize); 5] = [(9, 1), (45, 4), (125, 9), (270, 16), (500, 25)];

/// A setting that no schedule can have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{key}` is {found}, but must be {expected}")]
pub struct ScheduleError {
    pub(super) key: &'static str,
    pub(super) found: String,
    pub(super) expected: String,
}

/// The choice of a schedule: the `[power]` table of an experiment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ScheduleOptions {
    /// How the SNR grows.
    pub law: PowerLaw,
    /// γ, added to the round's number. It lifts the first rounds and narrows the gain range.
    pub offset: f64,
    /// Whether gain, repeats or both follow the law.
    pub control: Control,
    /// A factor on every round's repeats, and so on the energy.
    pub repeats: usize,
    /// The last round's repeats under the ceiling rule; 25 if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_repeats: Option<usize>,
    /// Whether a run trims its power with an [`EnergyAccount`](super::EnergyAccount).
    pub balance_energy: bool,
}

impl Default for ScheduleOptions {
    fn default() -> Self {
        Self::new(PowerLaw::default())
    }
}

impl ScheduleOptions {
    /// `law` by gain alone, without an offset.
    pub fn new(law: PowerLaw) -> Self {
        Self {
            law,
            offset: 0.0,
            control: Control::Gain,
            repeats: 1,
            max_repeats: None,
            balance_energy: true,
        }
    }

    fn top_repeats(&self) -> usize {
        match (self.control, self.law) {
            (Control::Gain, _) | (_, PowerLaw::Equal) => 1,
            _ => self.max_repeats.unwrap_or(DEFAULT_MAX_REPEATS),
        }
    }

    fn takes_staircase(&self) -> bool {
        self.control == Control::Diversity
            && self.law == PowerLaw::Quadratic
            && self.offset == 0.0
            && self.max_repeats.is_none()
    }

    fn check(&self, rounds: usize) -> Result<(), ScheduleError> {
        let count = |key, found: usize, most: usize| {
            if (1..=most).contains(&found) {
                return Ok(());
            }
            Err(ScheduleError {
                key,
                found: found.to_string(),
                expected: format!("from 1 to {most}"),
            })
        };
        count("rounds", rounds, MAX_ROUNDS)?;
        count("max_repeats", self.max_repeats.unwrap_or(1), MAX_REPEATS)?;
        count("repeats", self.repeats, MAX_REPEATS / self.top_repeats())?;
        if !(0.0..=MAX_OFFSET).contains(&self.offset) {
            return Err(ScheduleError {
                key: "offset",
                found: self.offset.to_string(),
                expected: format!("from 0 to {MAX_OFFSET:e}"),
            });
        }
        Ok(())
    }
}

/// What one direction sends in one round.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Allocation {
    /// The power of each transmission, where 1 is equal power.
    pub power: f64,
    /// The number of transmissions.
    pub repeats: usize,
}

impl Allocation {
    /// Power × repeats: the energy, and the gain in SNR, over one transmission at equal power.
    pub fn energy(self) -> f64 {
        self.power * self.repeats as f64
    }
}

/// Both directions of one round.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RoundPlan {
    /// Counted from 1.
    pub round: usize,
    /// From the clients to the server.
    pub uplink: Allocation,
    /// From the server to the clients.
    pub downlink: Allocation,
}

/// Power and repeats for every round of a run.
///
/// ```
/// use airsum_phy::power::{PowerLaw, Schedule, ScheduleOptions};
///
/// let schedule = Schedule::new(&ScheduleOptions::new(PowerLaw::Linear), 3)?;
/// let powers: Vec<f64> = schedule.rounds().iter().map(|plan| plan.uplink.power).collect();
/// assert_eq!(powers, [0.5, 1.0, 1.5]);
/// # Ok::<(), airsum_phy::power::ScheduleError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    rounds: Vec<RoundPlan>,
    equal: Allocation,
}

impl Schedule {
    /// The schedule of model upload, in which both directions follow the law.
    pub fn new(options: &ScheduleOptions, rounds: usize) -> Result<Self, ScheduleError> {
        options.check(rounds)?;
        let law: Vec<f64> = (1..=rounds)
            .map(|round| options.law.at(options.offset + round as f64))
            .collect();
        let repeats: Vec<usize> = if options.takes_staircase() {
            (1..=rounds).map(|round| staircase(round, rounds)).collect()
        } else {
            let (top, last) = (options.top_repeats(), law[rounds - 1]);
            law.iter().map(|level| ceiling(level / last, top)).collect()
        };
        let energies = match options.control {
            Control::Diversity => repeats.iter().map(|&count| count as f64).collect(),
            Control::Gain | Control::Combined => law,
        };
        let mean = energies.iter().sum::<f64>() / rounds as f64;
        let plan = |index: usize| {
            let allocation = Allocation {
                power: energies[index] / repeats[index] as f64 / mean,
                repeats: repeats[index] * options.repeats,
            };
            RoundPlan {
                round: index + 1,
                uplink: allocation,
                downlink: allocation,
            }
        };
        Ok(Self {
            rounds: (0..rounds).map(plan).collect(),
            equal: Allocation {
                power: 1.0,
                repeats: options.repeats,
            },
        })
    }

    /// The schedule of differential upload. Updates shrink by themselves, so a constant SNR
    /// already makes their noise fall, and only the downlink follows the law.
    #[must_use]
    pub fn with_constant_uplink(mut self) -> Self {
        for plan in &mut self.rounds {
            plan.uplink = self.equal;
        }
        self
    }

    /// Every round, in order.
    pub fn rounds(&self) -> &[RoundPlan] {
        &self.rounds
    }

    /// The round numbered `round` from 1, if the run has it.
    pub fn round(&self, round: usize) -> Option<RoundPlan> {
        self.rounds.get(round.checked_sub(1)?).copied()
    }
}

/// ⌈ρₜ/ρ₀⌉ for ρₜ/ρ₀ = `share` × `top`, proof against a rounding error just above an integer.
fn ceiling(share: f64, top: usize) -> usize {
    ((share * top as f64 - 1e-9).ceil() as usize).clamp(1, top)
}

fn staircase(round: usize, rounds: usize) -> usize {
    let (span, top) = STAIRCASE[STAIRCASE.len() - 1];
    STAIRCASE
        .iter()
        .find(|(last, _)| round * span <= last * rounds)
        .map_or(top, |&(_, repeats)| repeats)
}
