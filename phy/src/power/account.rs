//! Equal radiated energy over channels whose cost varies.

use serde::{Deserialize, Serialize};

use super::Allocation;

/// The largest trim either way: 1.5 dB.
const MAX_TRIM: f64 = 1.412_537_544_622_754;
/// A smaller trim is rounding error.
const LEAST_TRIM: f64 = 1e-6;

/// Steers one direction of a run to the energy that equal power would radiate on its channels.
///
/// Inverting a fading channel makes a unit of power cost an energy cₜ that varies by round. A
/// rising schedule pₜ spends Σ cₜpₜ and equal power Σ cₜp̄, which differ by chance. After each
/// round the account takes the factor on all the coming rounds that closes the gap if they cost
/// the mean so far:
///
/// trim = (Σ_past cₜ(p̄ − sentₜ) / c̄ + Σ_coming p̄) / Σ_coming pₜ, within ±1.5 dB.
///
/// That is exactly 1 under equal power, and wherever the cost is constant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EnergyAccount {
    /// p̄.
    equal: f64,
    rounds_left: usize,
    /// Σ pₜ over the coming rounds.
    planned_left: f64,
    /// Σ cₜ(p̄ − sentₜ) over the rounds that radiated.
    saved: f64,
    /// Σ cₜ over the same, and their number.
    cost: f64,
    costed_rounds: usize,
    /// Σ (p̄ − pₜ) over the rounds that radiated nothing, and so told nothing of their cost.
    unpriced: f64,
}

impl EnergyAccount {
    /// Opens the account of a direction that plans these rounds.
    pub fn new(plan: impl IntoIterator<Item = Allocation>) -> Self {
        let (rounds, planned) = plan.into_iter().fold((0, 0.0), |(rounds, sum), next| {
            (rounds + 1, sum + next.energy())
        });
        Self {
            equal: planned / rounds.max(1) as f64,
            rounds_left: rounds,
            planned_left: planned,
            saved: 0.0,
            cost: 0.0,
            costed_rounds: 0,
            unpriced: 0.0,
        }
    }

    /// What to send in the next round, for which the schedule says `planned`.
    pub fn trim(&self, planned: Allocation) -> Allocation {
        Allocation {
            power: planned.power * self.factor(),
            ..planned
        }
    }

    /// Books the next round, which was sent as [`trim`](Self::trim) asked and radiated `energy`.
    pub fn book(&mut self, planned: Allocation, energy: f64) {
        let sent = self.trim(planned).energy();
        let cost = energy / sent;
        if cost.is_normal() {
            self.saved += cost * (self.equal - sent);
            self.cost += cost;
            self.costed_rounds += 1;
        } else {
            self.unpriced += self.equal - planned.energy();
        }
        self.rounds_left = self.rounds_left.saturating_sub(1);
        self.planned_left -= planned.energy();
    }

    fn factor(&self) -> f64 {
        if self.costed_rounds == 0 || self.rounds_left == 0 {
            return 1.0;
        }
        let mean_cost = self.cost / self.costed_rounds as f64;
        let budget = self.saved / mean_cost + self.unpriced + self.equal * self.rounds_left as f64;
        let factor = budget / self.planned_left;
        if (factor - 1.0).abs() < LEAST_TRIM {
            1.0
        } else {
            factor.clamp(1.0 / MAX_TRIM, MAX_TRIM)
        }
    }
}
