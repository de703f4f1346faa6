//! Data sets: reading them, and dealing them to the clients.

mod digits;
mod examples;
mod partition;

use std::path::Path;
use std::sync::Arc;

use rand::seq::{SliceRandom, index};

pub(crate) use examples::{Batch, Examples, Features};

use crate::convex::{self, Solution};
use crate::error::require;
use crate::random::{Purpose, stream};
use crate::{DataSettings, Error, FedAvg, Partition, Result, Source, limits};

/// Where a data set has no test part, one example in this many is held out.
const HELD_OUT: usize = 5;

/// The examples of one client, or the test examples. It is never empty.
#[derive(Clone)]
pub struct Shard {
    pub(crate) examples: Arc<Examples>,
    pub(crate) rows: Vec<u32>,
}

/// A data set, dealt to the clients.
#[derive(Clone, Debug)]
pub struct Dataset {
    shards: Vec<Shard>,
    test: Shard,
    pub(crate) solution: Option<Solution>,
}

/// What a reader returns. The rows are in groups, one for each owner if the data names owners and else one in
/// all, and `test[i]` has the same owner as `train[i]`.
#[derive(Debug, PartialEq)]
pub(crate) struct Loaded {
    pub examples: Examples,
    pub train: Vec<Vec<u32>>,
    pub test: Vec<Vec<u32>>,
}

/// What one example looks like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    Image {
        side: usize,
        channels: usize,
        classes: usize,
    },
    Row {
        features: usize,
        classes: usize,
    },
    Text {
        window: usize,
        symbols: usize,
    },
    Point {
        dimension: usize,
    },
}

impl Shape {
    pub fn of(settings: &DataSettings) -> Result<Self> {
        Ok(match settings.set {
            Source::Digits => Self::Image {
                side: digits::SIDE,
                channels: 1,
                classes: 10,
            },
            Source::Convex => Self::Point {
                dimension: settings.features.unwrap_or(convex::DEFAULT_DIMENSION),
            },
            other => {
                return Err(Error::Input(format!(
                    "data.set is \"{other}\", which has no reader"
                )));
            }
        })
    }
}

impl Loaded {
    /// Holds out the same examples whatever the seed, so that runs are scored alike.
    fn holding_out(examples: Examples) -> Self {
        let mut train: Vec<u32> = (0..examples.labels.len() as u32).collect();
        train.shuffle(&mut stream(0, Purpose::Examples, 0, 0));
        let test = train.split_off(train.len() - train.len().div_ceil(HELD_OUT));
        Self {
            examples,
            train: vec![train],
            test: vec![test],
        }
    }

    fn read(fedavg: &FedAvg, _settings: &DataSettings) -> Result<Self> {
        let clients = fedavg.training().clients;
        match fedavg.architecture.shape {
            Shape::Point { dimension } => {
                let values = clients * convex::POINTS_PER_CLIENT * dimension;
                require!(
                    values <= limits::EXAMPLES,
                    "the convex task would hold {values} values, and {} is the most; lower training.clients or data.features",
                    limits::EXAMPLES
                );
                Ok(convex::generate(dimension, clients, fedavg.seed()))
            }
            _ => Ok(digits::load()),
        }
    }
}

impl Dataset {
    /// Reads the data that the settings name and deals it. The same settings and seed deal alike in every
    /// process, so a client takes its share from [`shards`](Self::shards).
    pub fn load(fedavg: &FedAvg) -> Result<Self> {
        let (settings, training) = (fedavg.data(), fedavg.training());
        let Loaded {
            examples,
            mut train,
            mut test,
        } = Loaded::read(fedavg, settings)?;
        let mut rng = stream(fedavg.seed(), Purpose::Partition, 0, 0);

        // The paper draws as many roles as it has clients, and shuffles those for its IID case too.
        let natural = settings.partition == Partition::Natural;
        if natural || (settings.set == Source::Shakespeare && train.len() > training.clients) {
            require!(
                train.len() >= training.clients,
                "training.clients is {}, and the data has only {} owners; use fewer clients or another data.partition",
                training.clients,
                train.len()
            );
            let drawn = index::sample(&mut rng, train.len(), training.clients);
            let mut kept = drawn.into_vec();
            kept.sort_unstable();
            for groups in [&mut train, &mut test] {
                *groups = kept
                    .iter()
                    .map(|&owner| std::mem::take(&mut groups[owner]))
                    .collect();
            }
        }
        if let Some(most) = settings.train_examples {
            thin(&mut train, most);
        }
        let test = spread(&test.concat(), settings.test_examples.unwrap_or(usize::MAX));
        require!(
            !test.is_empty(),
            "no examples of {} are left to test on; use more data or more clients",
            settings.set
        );

        let shares = partition::deal(
            settings,
            train,
            &examples.labels,
            training.clients,
            &mut rng,
        )?;
        let examples = Arc::new(examples);
        let shard = |rows| Shard {
            examples: examples.clone(),
            rows,
        };
        let mut data = Self {
            shards: shares.into_iter().map(shard).collect(),
            test: shard(test),
            solution: None,
        };
        data.solution = fedavg
            .architecture
            .curvatures()
            .map(|curvatures| Solution::new(&data, curvatures, training.batch));
        Ok(data)
    }

    /// Each client's share, by its id.
    pub fn shards(&self) -> &[Shard] {
        &self.shards
    }

    /// The test examples.
    pub fn test(&self) -> &Shard {
        &self.test
    }
}

impl Shard {
    /// All the training examples at `path`, for a client that keeps data of its own in the format of `data.set`.
    pub fn load_own(fedavg: &FedAvg, path: &Path) -> Result<Self> {
        let mut settings = fedavg.data().clone();
        require!(
            !matches!(settings.set, Source::Digits | Source::Convex),
            "{}: data.set is \"{}\", which is built in and reads no file; use \"table\" for data of your own",
            path.display(),
            settings.set
        );
        settings.path = Some(path.to_owned());
        let loaded = Loaded::read(fedavg, &settings)?;
        Ok(Self {
            rows: loaded.train.concat(),
            examples: Arc::new(loaded.examples),
        })
    }

    /// The number of examples.
    #[expect(clippy::len_without_is_empty, reason = "a shard is never empty")]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The label of each example.
    pub fn labels(&self) -> impl Iterator<Item = usize> {
        self.rows
            .iter()
            .map(|&row| usize::from(self.examples.labels[row as usize]))
    }
}

impl std::fmt::Debug for Shard {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Shard of {} examples", self.len())
    }
}

/// At most `most` of the rows, evenly spaced.
pub(crate) fn spread(rows: &[u32], most: usize) -> Vec<u32> {
    let count = most.min(rows.len());
    (0..count).map(|i| rows[i * rows.len() / count]).collect()
}

/// Shrinks the groups in proportion, to `most` rows in all or one for each group if that is more.
fn thin(groups: &mut [Vec<u32>], most: usize) {
    let spare: usize = groups.iter().map(|group| group.len() - 1).sum();
    let kept = most.saturating_sub(groups.len());
    for group in groups {
        *group = spread(group, 1 + (group.len() - 1) * kept / spare.max(1));
    }
}
