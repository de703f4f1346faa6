//! The experiment file: everything that decides the result of a training run.

mod rounds;
mod scheme;
mod source;

use std::collections::BTreeMap;

use airsum_formats::quantity;
use airsum_learning::{DataSettings, FedAvg, ModelSettings, TheoremNoise, TrainingSettings};
use serde::{Deserialize, Serialize};

use crate::{Control, Error, Link, LinkOptions, PowerLaw, Result, ScheduleOptions, Transmission};
pub use scheme::Scheme;

const VERSION: u32 = 1;
/// TOML's integers are signed.
const MAX_SEED: u64 = i64::MAX as u64;
const MAX_SEEDS: usize = 1000;

/// The settings of a training run. Every key has a default, which is that of the `digits` preset.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Experiment {
    version: u32,
    /// A line for people.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub description: String,
    /// What [`Link::open`] takes: a kind of link, a scenario's name or a file.
    pub air: String,
    /// Each client's SNR at equal power and one transmission.
    #[serde(deserialize_with = "quantity::decibels")]
    pub snr_db: f64,
    /// The same for the downlink, where it differs.
    #[serde(deserialize_with = "quantity::decibels")]
    pub downlink_snr_db: Option<f64>,
    /// The seed of the data's partition, the training and the simulated air.
    pub seed: u64,
    /// What is brought to unit power before it is sent.
    pub normalise: Normalise,
    /// How the energy is spread over the rounds.
    pub power: ScheduleOptions,
    /// The examples, and how they are dealt.
    pub data: DataSettings,
    /// The model.
    pub model: ModelSettings,
    /// Federated averaging.
    pub training: TrainingSettings,
    /// The waveform and the protocol.
    pub link: LinkOptions,
    /// What [`compare`](crate::compare()) runs.
    pub compare: CompareSettings,
}

/// What is brought to unit power before it is sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Normalise {
    /// The whole model, so that every parameter gets the same noise.
    #[default]
    Model,
    /// Each tensor, so that every tensor gets the same SNR.
    Tensor,
}

/// The `[compare]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CompareSettings {
    /// The schemes, in the order of the table.
    pub schemes: Vec<Scheme>,
    /// How many seeds, counting up from the experiment's.
    pub seeds: usize,
    /// Published accuracies from 0 to 1, shown beside ours. A name without an upload stands for
    /// model upload.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub paper_accuracy: BTreeMap<String, f64>,
}

impl Default for Experiment {
    fn default() -> Self {
        Self {
            version: VERSION,
            description: String::new(),
            air: "indoor".into(),
            snr_db: 5.0,
            downlink_snr_db: None,
            seed: 0,
            normalise: Normalise::default(),
            power: ScheduleOptions::default(),
            data: DataSettings::default(),
            model: ModelSettings::default(),
            training: TrainingSettings::default(),
            link: LinkOptions::default(),
            compare: CompareSettings::default(),
        }
    }
}

impl Default for CompareSettings {
    fn default() -> Self {
        Self {
            schemes: vec![
                Scheme::NOISE_FREE,
                PowerLaw::Equal.into(),
                PowerLaw::Quadratic.into(),
            ],
            seeds: 1,
            paper_accuracy: BTreeMap::new(),
        }
    }
}

impl CompareSettings {
    /// Schemes over the air run first: they are the ones that bad input can still stop, and the
    /// slow ones, by which the expected time is judged.
    pub(crate) fn run_order(&self) -> Vec<Scheme> {
        let mut schemes = self.schemes.clone();
        schemes.sort_by_key(|scheme| scheme.is_noise_free());
        schemes
    }
}

impl Experiment {
    /// Checks every setting, without reading the examples or opening a radio.
    pub fn validate(&self) -> Result<()> {
        self.round_plans(&self.fedavg()?)?;
        self.open_link().map(drop)
    }

    /// The checked steps of federated averaging.
    pub(crate) fn fedavg(&self) -> Result<FedAvg> {
        self.check_own_keys()?;
        let mut training = self.training.clone();
        if let Some(theorem) = &mut training.theorem {
            let power = &self.power;
            match (power.law, power.control, power.offset) {
                (PowerLaw::Quadratic, Control::Gain, 0.0) => {}
                (PowerLaw::Equal, Control::Gain, 0.0) => theorem.noise = TheoremNoise::Constant,
                (law, control, offset) => {
                    return Err(Error::Input(format!(
                        "training.theorem sets each round's noise, so the {law} law by {control} \
                         with offset {offset} cannot apply; use quadratic (the theorem's schedule) \
                         or equal (constant noise), by gain and without an offset"
                    )));
                }
            }
        }
        Ok(FedAvg::new(&self.data, &self.model, &training, self.seed)?)
    }

    pub(crate) fn open_link(&self) -> Result<Link> {
        Link::open(&self.air, &self.link, self.seed)
    }

    fn check_own_keys(&self) -> Result<()> {
        let refuse = |text| Err(Error::Input(text));
        Transmission::at(self.snr_db).validate(1, 1)?;
        if let Some(Err(error)) = self
            .downlink_snr_db
            .map(|db| Transmission::at(db).validate(1, 1))
        {
            return refuse(format!("downlink_{error}"));
        }
        let seeds = self.compare.seeds;
        if !(1..=MAX_SEEDS).contains(&seeds) {
            return refuse(format!("compare.seeds is {seeds}; use 1 to {MAX_SEEDS}"));
        }
        let highest = MAX_SEED - (seeds as u64 - 1);
        if self.seed > highest {
            return refuse(format!("seed is {}; use 0 to {highest}", self.seed));
        }
        for (name, accuracy) in &self.compare.paper_accuracy {
            name.parse::<Scheme>()?;
            if !(0.0..=1.0).contains(accuracy) {
                return refuse(format!(
                    "compare.paper_accuracy.{name} is {accuracy}; give a share from 0 to 1"
                ));
            }
        }
        Ok(())
    }
}
