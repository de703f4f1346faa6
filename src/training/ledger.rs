//! The server's books: what each round asks of the link, and what came of it.
//!
//! The ledger does not run rounds, so it serves whether the clients are threads or other hosts.

use airsum_learning::{Evaluation, FINAL_ROUNDS, FedAvg, Tensor};
use serde::{Deserialize, Serialize};

use super::notices::Notices;
use crate::run::{RoundRecord, Summary};
use crate::statistics::mean;
use crate::{
    Aggregate, Broadcast, EnergyAccount, Error, Experiment, Result, RoundPlan, Transmission,
};

/// After this many rounds in a row without any client, the link is taken to be broken.
const MAX_EMPTY_ROUNDS: usize = 5;

/// The state of a [`Ledger`], as a checkpoint stores it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Books {
    totals: Summary,
    /// The last rounds, for the final figures.
    recent: Vec<RoundRecord>,
    uplink: EnergyAccount,
    downlink: EnergyAccount,
    empty_rounds: usize,
}

/// What the next round asks of the link.
pub(crate) struct Order {
    /// Counted from 1.
    pub round: usize,
    pub uplink: Transmission,
    pub downlink: Transmission,
}

/// What came of an [`Order`]. The vectors in the link's results are not looked at.
pub(crate) struct Outcome {
    /// The selected clients, whom the link's results name by their place in this list.
    pub clients: Vec<usize>,
    pub downlink: Broadcast,
    /// Or why no client got through, in which case the model stays as it was.
    pub uplink: std::result::Result<Aggregate, String>,
    pub training_loss: Option<f64>,
    pub evaluation: Option<Evaluation>,
}

pub(crate) struct Ledger {
    experiment: Experiment,
    tensors: Vec<Tensor>,
    plans: Vec<RoundPlan>,
    pub books: Books,
    pub notices: Notices,
}

impl Ledger {
    pub fn new(experiment: &Experiment, fedavg: &FedAvg) -> Result<Self> {
        let plans = experiment.round_plans(fedavg)?;
        Ok(Self {
            experiment: experiment.clone(),
            tensors: fedavg.tensors().to_vec(),
            books: Books {
                totals: Summary::default(),
                recent: Vec::new(),
                uplink: EnergyAccount::new(plans.iter().map(|plan| plan.uplink)),
                downlink: EnergyAccount::new(plans.iter().map(|plan| plan.downlink)),
                empty_rounds: 0,
            },
            plans,
            notices: Notices::default(),
        })
    }

    pub fn experiment(&self) -> &Experiment {
        &self.experiment
    }

    pub fn rounds_done(&self) -> usize {
        self.books.totals.rounds
    }

    /// The next round, or `None` after the last.
    pub fn order(&self) -> Option<Order> {
        let mut plan = *self.plans.get(self.rounds_done())?;
        if self.balances_energy() {
            plan.uplink = self.books.uplink.trim(plan.uplink);
            plan.downlink = self.books.downlink.trim(plan.downlink);
        }
        let [uplink, downlink] = self.experiment.transmissions(&plan, &self.tensors);
        Some(Order {
            round: plan.round,
            uplink,
            downlink,
        })
    }

    /// Books the round that [`order`](Self::order) gave.
    pub fn close(&mut self, order: &Order, outcome: &Outcome) -> Result<RoundRecord> {
        let empty_rounds = match &outcome.uplink {
            Ok(_) => 0,
            Err(cause) if self.books.empty_rounds + 1 >= MAX_EMPTY_ROUNDS.min(self.plans.len()) => {
                return Err(Error::Run(format!(
                    "rounds {} to {} were all lost, the last because {cause}",
                    order.round - self.books.empty_rounds,
                    order.round
                )));
            }
            Err(_) => self.books.empty_rounds + 1,
        };
        let record = self.record(order, outcome);
        self.notices.tell(&record, outcome);
        if self.balances_energy() {
            let plan = self.plans[order.round - 1];
            self.books.uplink.book(plan.uplink, record.uplink_energy);
            self.books
                .downlink
                .book(plan.downlink, record.downlink_energy);
        }
        let books = &mut self.books;
        books.empty_rounds = empty_rounds;
        books.totals.add(&record);
        if order.round + FINAL_ROUNDS > self.plans.len() {
            books.recent.push(record.clone());
        }
        Ok(record)
    }

    /// The totals so far. The final figures are there once the last ten rounds have begun.
    pub fn summary(&self) -> Summary {
        let last =
            |of: fn(&RoundRecord) -> Option<f64>| mean(self.books.recent.iter().filter_map(of));
        Summary {
            final_accuracy: last(|record| record.accuracy),
            final_loss: last(|record| record.loss),
            final_distance_squared: last(|record| record.distance_squared),
            final_bound: last(|record| record.bound),
            ..self.books.totals.clone()
        }
    }

    /// The theorems set the noise itself, and have no energy budget.
    fn balances_energy(&self) -> bool {
        self.experiment.power.balance_energy && self.experiment.training.theorem.is_none()
    }

    fn record(&self, order: &Order, outcome: &Outcome) -> RoundRecord {
        let nothing = Aggregate::default();
        let (up, down) = (
            outcome.uplink.as_ref().unwrap_or(&nothing),
            &outcome.downlink,
        );
        let evaluation = outcome.evaluation.as_ref();
        let ask = &order.uplink;
        let target_snr_db = ask.snr_db + 10.0 * (ask.power * f64::from(ask.repeats)).log10();
        let has_target = up.noise_ratio > 0.0 && self.experiment.training.theorem.is_none();
        let is_missing = |place: usize| {
            let mut dropped = up.dropped.iter().chain(&down.dropped);
            outcome.uplink.is_err() || dropped.any(|dropped| dropped.0 == place)
        };
        RoundRecord {
            round: order.round,
            accuracy: evaluation.and_then(|score| score.accuracy),
            loss: evaluation.map(|score| score.loss),
            training_loss: outcome.training_loss,
            distance_squared: evaluation.and_then(|score| score.distance_squared),
            bound: evaluation.and_then(|score| score.bound),
            target_snr_db: has_target.then_some(target_snr_db),
            snr_db: up.snr_db,
            estimated_snr_db: up.estimated_snr_db,
            predicted_snr_db: up.predicted_snr_db,
            downlink_snr_db: down.estimated_snr_db,
            gain_db: 10.0 * ask.power.log10() - up.shortfall_db,
            uplink_power: ask.power,
            downlink_power: order.downlink.power,
            uplink_repeats: ask.repeats,
            downlink_repeats: order.downlink.repeats,
            shortfall_db: up.shortfall_db.max(down.shortfall_db),
            energy: up.cost.payload_energy + down.cost.payload_energy,
            uplink_energy: up.cost.payload_energy,
            downlink_energy: down.cost.payload_energy,
            overhead_energy: up.cost.overhead_energy + down.cost.overhead_energy,
            airtime_s: up.cost.airtime_s + down.cost.airtime_s,
            uplink_airtime_s: up.cost.airtime_s,
            turns_airtime_s: up.cost.turns_airtime_s,
            truncated_share: up.truncated_share,
            retries: up.retries,
            dropped: (outcome.clients.iter().enumerate())
                .filter_map(|(place, &client)| is_missing(place).then_some(client))
                .collect(),
        }
    }
}
