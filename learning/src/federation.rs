//! Whole rounds in one process, with the clients trained in parallel.

use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;

use crate::{Dataset, Error, Evaluation, FedAvg, Link, LocalUpdate, Result};

/// A server and all its clients, with their data.
#[derive(Debug)]
pub struct Federation {
    fedavg: FedAvg,
    data: Dataset,
    /// Memory for the uploads, for links on which all clients share the vector that they heard.
    spares: Mutex<Vec<Vec<f32>>>,
}

/// What happened in a round.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RoundReport {
    /// The round, counted from 1.
    pub round: usize,
    /// The clients that took part.
    pub clients: Vec<usize>,
    /// Their learning rate.
    pub learning_rate: f64,
    /// The weighted mean of their training losses.
    pub training_loss: f64,
    /// The new global model's score, in the rounds that are evaluated.
    pub evaluation: Option<Evaluation>,
}

impl Federation {
    /// Reads the data and deals it to the clients.
    pub fn load(fedavg: FedAvg) -> Result<Self> {
        Ok(Self {
            data: Dataset::load(&fedavg)?,
            fedavg,
            spares: Mutex::default(),
        })
    }

    /// The settings and the single steps.
    pub fn fedavg(&self) -> &FedAvg {
        &self.fedavg
    }

    /// The clients' shares and the test examples.
    pub fn data(&self) -> &Dataset {
        &self.data
    }

    /// Runs round `number`, counted from 1, and replaces `model` with its result. An error leaves `model` as it was.
    pub fn run_round(
        &self,
        number: usize,
        model: &mut Arc<Vec<f32>>,
        link: &mut (impl Link + ?Sized),
    ) -> Result<RoundReport> {
        let (fedavg, shards) = (&self.fedavg, self.data.shards());
        fedavg.check_model(model)?;
        let clients = fedavg.select(number);
        let sizes: Vec<usize> = clients.iter().map(|&client| shards[client].len()).collect();
        let mut round = fedavg.round(number, &clients, &sizes)?;

        let heard = link
            .broadcast(&round, model)
            .map_err(|cause| Error::link(number, cause))?;
        if heard.len() != clients.len() {
            let problem = format!(
                "the link delivered the model to {} of {} clients",
                heard.len(),
                clients.len()
            );
            return Err(Error::link(number, problem));
        }
        let ratios: Vec<f64> = heard.iter().map(|heard| heard.noise_ratio).collect();
        let shared: Vec<bool> = heard
            .iter()
            .map(|heard| Arc::strong_count(&heard.model) > 1)
            .collect();
        let spares = || self.spares.lock().unwrap_or_else(PoisonError::into_inner);
        let updates: Vec<Result<LocalUpdate>> = (heard, &clients, &shared)
            .into_par_iter()
            .with_max_len(1)
            .map(|(heard, &client, &shared)| {
                let spare = shared.then(|| spares().pop()).flatten().unwrap_or_default();
                fedavg.local_update_with_spare(number, client, &shards[client], heard, spare)
            })
            .collect();
        let updates = updates.into_iter().collect::<Result<Vec<_>>>()?;

        let training_loss = updates
            .iter()
            .zip(&round.weights)
            .map(|(update, weight)| update.loss * weight)
            .sum();
        round.uplink_variances = fedavg.theorem().map(|theorem| {
            clients
                .iter()
                .zip(&updates)
                .map(|(&client, update)| theorem.uplink_variance(number, client, update.power))
                .collect()
        });
        let uploads: Vec<_> = updates.into_iter().map(|update| update.upload).collect();
        let aggregate = link
            .aggregate(&round, &uploads)
            .map_err(|cause| Error::link(number, cause))?;
        let own = uploads
            .into_iter()
            .zip(shared)
            .filter(|(_, shared)| *shared);
        spares().extend(own.filter_map(|(upload, _)| Arc::into_inner(upload)));

        let next = fedavg.server_update(&round, model, &ratios, aggregate)?;
        let evaluation = fedavg.evaluate(number, &next, &self.data)?;
        *model = next;
        Ok(RoundReport {
            round: number,
            clients,
            learning_rate: fedavg.learning_rate(number),
            training_loss,
            evaluation,
        })
    }
}
