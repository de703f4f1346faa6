//! The steps of federated averaging, each of which can run in a process of its own.

use std::sync::{Arc, Mutex, PoisonError};

use rand::Rng;
use rand::seq::{SliceRandom, index};

use crate::data::Batch;
use crate::error::require;
use crate::model::{Aligned, Architecture, Network};
use crate::random::{Purpose, stream};
use crate::{
    Aggregate, DataSettings, Error, Heard, ModelSettings, Rescaling, Result, Round, Shard, Tensor,
    Theorem, TrainingSettings, Upload, vector,
};

/// A mean square beyond which weights count as overflowed: a link could not sum their squares in single precision.
const OVERFLOWED_POWER: f64 = 1e24;

/// Federated averaging with checked settings and a seed.
///
/// A round is [`select`](Self::select) and [`round`](Self::round) at the server, a broadcast,
/// [`local_update`](Self::local_update) at each client, an aggregation, then
/// [`server_update`](Self::server_update) and [`evaluate`](Self::evaluate).
pub struct FedAvg {
    data: DataSettings,
    training: TrainingSettings,
    seed: u64,
    theorem: Option<Theorem>,
    pub(crate) architecture: Architecture,
    /// Scratch memory only: nothing in it outlasts a call.
    idle_workers: Mutex<Vec<Worker>>,
}

/// What one client sends, and how its training went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LocalUpdate {
    /// The trained model, or its difference from the one that training began from.
    pub upload: Arc<Vec<f32>>,
    /// The mean square of the upload.
    pub power: f64,
    /// The mean training loss, each batch taken before its step.
    pub loss: f64,
}

/// The memory that one thread trains or evaluates in.
pub(crate) struct Worker {
    pub network: Box<dyn Network>,
    pub batch: Batch,
    rows: Vec<u32>,
    weights: Aligned,
}

impl FedAvg {
    /// Checks the settings. No data is read, except from a table whose `features` or `classes` are left out.
    pub fn new(
        data: &DataSettings,
        model: &ModelSettings,
        training: &TrainingSettings,
        seed: u64,
    ) -> Result<Self> {
        data.validate()?;
        model.validate()?;
        training.validate()?;
        Ok(Self {
            architecture: Architecture::new(data, model, training)?,
            theorem: Theorem::new(training),
            data: data.clone(),
            training: training.clone(),
            seed,
            idle_workers: Mutex::default(),
        })
    }

    /// The data settings.
    pub fn data(&self) -> &DataSettings {
        &self.data
    }

    /// The training settings.
    pub fn training(&self) -> &TrainingSettings {
        &self.training
    }

    /// The seed.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The theorem policy, if the settings ask for it.
    pub fn theorem(&self) -> Option<&Theorem> {
        self.theorem.as_ref()
    }

    /// The model's tensors, in the order in which they lie in its vector.
    pub fn tensors(&self) -> &[Tensor] {
        &self.architecture.tensors
    }

    /// The length of the model's vector.
    pub fn parameter_count(&self) -> usize {
        self.tensors().iter().map(Tensor::parameter_count).sum()
    }

    /// The model before round 1.
    pub fn initial_model(&self) -> Arc<Vec<f32>> {
        Arc::new(self.architecture.initial_weights(self.seed))
    }

    /// The learning rate of a round, counted from 1.
    pub fn learning_rate(&self, round: usize) -> f64 {
        let decays = round.saturating_sub(1) / self.training.decay_every;
        match &self.theorem {
            Some(theorem) => theorem.learning_rate(round),
            None => self.training.learning_rate * self.training.decay.powf(decays as f64),
        }
    }

    /// Draws K of the N clients, and returns them in rising order.
    pub fn select(&self, round: usize) -> Vec<usize> {
        self.draw(round, self.training.clients)
    }

    /// Draws K of the clients that are `present`, or all of them if they are fewer. When all N are listed in
    /// order, this is [`select`](Self::select).
    pub fn select_among(&self, round: usize, present: &[usize]) -> Vec<usize> {
        self.draw(round, present.len())
            .into_iter()
            .map(|place| present[place])
            .collect()
    }

    fn draw(&self, round: usize, among: usize) -> Vec<usize> {
        let mut rng = stream(self.seed, Purpose::Selection, round, 0);
        let mut drawn =
            index::sample(&mut rng, among, self.training.clients_per_round.min(among)).into_vec();
        drawn.sort_unstable();
        drawn
    }

    /// Describes a round among `clients`, who hold `examples` examples each. If a round loses clients,
    /// describe it again with those that are left, and their weights sum to 1 again.
    pub fn round(&self, number: usize, clients: &[usize], examples: &[usize]) -> Result<Round> {
        let total: f64 = examples.iter().map(|&count| count as f64).sum();
        require!(
            clients.len() == examples.len() && total > 0.0,
            "round {number} has {} clients and {} data sizes that sum to {total}; give one size for each client, not all zero",
            clients.len(),
            examples.len()
        );
        Ok(Round {
            number,
            clients: clients.to_vec(),
            weights: examples.iter().map(|&count| count as f64 / total).collect(),
            tensor_lengths: self.tensors().iter().map(Tensor::parameter_count).collect(),
            downlink_variances: self.theorem().map(|theorem| {
                clients
                    .iter()
                    .map(|&client| theorem.downlink_variance(number, client))
                    .collect()
            }),
            uplink_variances: None,
        })
    }

    /// Rescales what `client` heard and trains on its examples. The upload takes the memory of `heard` if
    /// nothing else refers to that.
    pub fn local_update(
        &self,
        round: usize,
        client: usize,
        shard: &Shard,
        heard: Heard,
    ) -> Result<LocalUpdate> {
        self.local_update_with_spare(round, client, shard, heard, Vec::new())
    }

    /// As [`Self::local_update`], with memory for the upload in case `heard` is shared.
    pub(crate) fn local_update_with_spare(
        &self,
        round: usize,
        client: usize,
        shard: &Shard,
        heard: Heard,
        mut spare: Vec<f32>,
    ) -> Result<LocalUpdate> {
        self.check_received(round, &heard.model, &[heard.noise_ratio])?;
        let shrink = self.training.rescaling.at_client(heard.noise_ratio) as f32;
        // Training runs in the worker's memory, which is aligned and stays in the cache from client to client.
        let (upload, power, loss) = self.with_worker(|worker| {
            worker.weights.resize(heard.model.len());
            vector::assign_scaled(&mut worker.weights, &heard.model, shrink);
            let loss = self.train(worker, round, client, shard);
            let is_differential = self.training.upload == Upload::Differential;
            let mut upload = Arc::try_unwrap(heard.model).unwrap_or_else(|shared| {
                if is_differential || spare.len() != shared.len() {
                    spare.clone_from(&shared);
                }
                spare
            });
            let power = vector::assign_difference(
                &mut upload,
                &worker.weights,
                is_differential.then_some(shrink),
            );
            (upload, power, loss)
        });
        if loss.is_finite() && power < OVERFLOWED_POWER {
            Ok(LocalUpdate {
                upload: Arc::new(upload),
                power,
                loss,
            })
        } else {
            Err(self.diverged(round))
        }
    }

    /// Runs a round's SGD steps and returns their mean loss.
    fn train(&self, worker: &mut Worker, round: usize, client: usize, shard: &Shard) -> f64 {
        let Worker {
            network,
            batch,
            rows,
            weights,
        } = worker;
        let mut rng = stream(self.seed, Purpose::Batches, round, client);
        let rate = self.learning_rate(round) as f32;
        let (mut loss, mut seen) = (0.0, 0);
        let mut step = |rows: &[u32]| {
            shard.examples.gather(rows, batch);
            loss += network.step(weights, batch, rate);
            seen += rows.len();
        };
        if let Some(steps) = self.training.steps {
            for _ in 0..steps {
                rows.clear();
                rows.extend(
                    (0..self.training.batch).map(|_| shard.rows[rng.random_range(0..shard.len())]),
                );
                step(rows);
            }
        } else {
            rows.clone_from(&shard.rows);
            for _ in 0..self.training.epochs.unwrap_or(1) {
                rows.shuffle(&mut rng);
                rows.chunks(self.training.batch).for_each(&mut step);
            }
        }
        loss / seen as f64
    }

    /// The next global model, from the last one and the round's aggregate. `downlink_ratios` holds
    /// [`Heard::noise_ratio`] for each of `round.clients`.
    pub fn server_update(
        &self,
        round: &Round,
        model: &[f32],
        downlink_ratios: &[f64],
        aggregate: Aggregate,
    ) -> Result<Arc<Vec<f32>>> {
        self.check_model(model)?;
        self.check_received(
            round.number,
            &aggregate.mean,
            downlink_ratios.iter().chain([&aggregate.noise_ratio]),
        )?;
        require!(
            downlink_ratios.len() == round.clients.len(),
            "round {} has {} clients and {} downlink noise ratios; give one for each client",
            round.number,
            round.clients.len(),
            downlink_ratios.len()
        );
        let mut next = Arc::unwrap_or_clone(aggregate.mean);
        match self.training.upload {
            Upload::Model => self.training.rescaling.at_server(
                &mut next,
                model,
                round,
                downlink_ratios,
                aggregate.noise_ratio,
            ),
            Upload::Differential => vector::combine(&mut next, 1.0, model, 1.0),
        }
        if vector::mean_square(&next) < OVERFLOWED_POWER {
            Ok(Arc::new(next))
        } else {
            Err(self.diverged(round.number))
        }
    }

    pub(crate) fn with_worker<T>(&self, work: impl FnOnce(&mut Worker) -> T) -> T {
        let idle = || {
            self.idle_workers
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        let found = idle().pop();
        let mut worker = found.unwrap_or_else(|| Worker {
            network: self.architecture.network(pulp::Arch::new()),
            batch: Batch::default(),
            rows: Vec::new(),
            weights: Aligned::default(),
        });
        let result = work(&mut worker);
        idle().push(worker);
        result
    }

    pub(crate) fn check_model(&self, model: &[f32]) -> Result<()> {
        require!(
            model.len() == self.parameter_count(),
            "the model has {} parameters and these settings need {}; use the settings that it was trained with",
            model.len(),
            self.parameter_count()
        );
        Ok(())
    }

    fn check_received<'a>(
        &self,
        round: usize,
        vector: &[f32],
        ratios: impl IntoIterator<Item = &'a f64>,
    ) -> Result<()> {
        let problem = if vector.len() != self.parameter_count() {
            format!(
                "the link delivered {} parameters, and the model has {}",
                vector.len(),
                self.parameter_count()
            )
        } else if let Some(ratio) = ratios
            .into_iter()
            .find(|ratio| !(0.0..f64::INFINITY).contains(ratio))
        {
            format!(
                "the link reported a noise ratio of {ratio}, which is not a finite number from 0 up"
            )
        } else {
            return Ok(());
        };
        Err(Error::link(round, problem))
    }

    pub(crate) fn diverged(&self, round: usize) -> Error {
        let rate = self.training.learning_rate;
        let advice = match (&self.theorem, self.training.rescaling) {
            (Some(_), _) => "raise training.theorem.L or training.theorem.mu, which lowers the rate and the noise".into(),
            (None, Rescaling::Unbiased) => format!(
                "unbiased receivers let noise build up, so set training.rescaling = \"joint\", raise the SNR, or lower training.learning_rate from {rate}"
            ),
            (None, _) => format!("lower training.learning_rate from {rate}, or raise the SNR of the early rounds"),
        };
        Error::Diverged { round, advice }
    }
}

impl std::fmt::Debug for FedAvg {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("FedAvg")
            .field("data", &self.data)
            .field("training", &self.training)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
