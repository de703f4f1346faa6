//! Data sets: reading them, and dealing them to the clients.

mod cifar;
mod digits;
mod examples;
mod files;
mod idx;
mod partition;
mod shakespeare;
mod table;

use std::path::Path;
use std::sync::Arc;

use rand::seq::{SliceRandom, index};

pub(crate) use examples::{Batch, Examples, Features};

use crate::convex::{self, Solution};
use crate::error::require;
use crate::random::{Purpose, stream};
use crate::{DataSettings, Error, FedAvg, Partition, Result, Source};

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
    checksum: Option<u32>,
}

/// What a reader returns. The rows are in groups, one for each owner if the data names owners and else one in
/// all, and `test[i]` has the same owner as `train[i]`. Test groups beyond those have no owner.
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

/// What is read. A part that is read alone takes all of a file that is not split.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Both,
    Train,
    Test,
}

impl Shape {
    pub fn of(settings: &DataSettings) -> Result<Self> {
        let image = |side, channels| Self::Image {
            side,
            channels,
            classes: 10,
        };
        Ok(match settings.set {
            Source::Digits => image(digits::SIDE, 1),
            Source::Mnist => image(idx::SIDE, 1),
            Source::Cifar10 => image(cifar::SIDE, 3),
            Source::Shakespeare => Self::Text {
                window: settings.window(),
                symbols: shakespeare::SYMBOLS,
            },
            Source::Table => table::shape(settings)?,
            Source::Convex => Self::Point {
                dimension: settings.features.unwrap_or(convex::DEFAULT_DIMENSION),
            },
        })
    }

    /// The values in one example.
    pub fn width(self) -> usize {
        match self {
            Self::Image { side, channels, .. } => side * side * channels,
            Self::Row {
                features: width, ..
            }
            | Self::Text { window: width, .. }
            | Self::Point { dimension: width } => width,
        }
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

    /// The rows before `first_test` are for training.
    fn split_at(examples: Examples, first_test: usize) -> Self {
        let (first_test, end) = (first_test as u32, examples.labels.len() as u32);
        Self {
            examples,
            train: vec![(0..first_test).collect()],
            test: vec![(first_test..end).collect()],
        }
    }

    fn read(fedavg: &FedAvg, path: Option<&Path>, part: Part) -> Result<Self> {
        let settings = fedavg.data();
        let set = settings.set;
        let place = |how_to_get: &str| match path {
            Some(path) if path.exists() => Ok(path),
            Some(path) => Err(Error::file(
                path,
                format!("no such file or folder; {how_to_get}"),
            )),
            None => Err(Error::Input(format!(
                "the {set} data is not built in; {how_to_get}"
            ))),
        };
        require!(
            part == Part::Both || !matches!(set, Source::Digits | Source::Convex),
            "data.set is \"{set}\", which is built in and reads no file; use \"table\" for data of your own"
        );
        match (set, fedavg.architecture.shape) {
            (_, Shape::Point { dimension }) => {
                convex::generate(dimension, fedavg.training().clients, fedavg.seed())
            }
            (_, Shape::Text { window, .. }) => {
                shakespeare::load(place(shakespeare::HOW_TO_GET)?, window, part)
            }
            (_, Shape::Row { features, classes }) => {
                table::load(place(table::HOW_TO_GET)?, settings, features, classes, part)
            }
            (Source::Mnist, _) => idx::load(place(idx::HOW_TO_GET)?, part),
            (Source::Cifar10, _) => cifar::load(place(cifar::HOW_TO_GET)?, part),
            (_, Shape::Image { .. }) => Ok(digits::load()),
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
        } = Loaded::read(fedavg, settings.path.as_deref(), Part::Both)?;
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
            let ownerless = test.split_off(train.len());
            for groups in [&mut train, &mut test] {
                *groups = kept
                    .iter()
                    .map(|&owner| std::mem::take(&mut groups[owner]))
                    .collect();
            }
            test.extend(ownerless);
        }
        if let Some(most) = settings.train_examples {
            thin(&mut train, most);
        }
        let test = test_rows(settings, &test)?;

        let shares = partition::deal(
            settings,
            train,
            &examples.labels,
            training.clients,
            &mut rng,
        )?;
        let is_built_in = matches!(settings.set, Source::Digits | Source::Convex);
        let checksum = (!is_built_in).then(|| examples.checksum());
        let examples = Arc::new(examples);
        let shard = |rows| Shard {
            examples: examples.clone(),
            rows,
        };
        let mut data = Self {
            shards: shares.into_iter().map(shard).collect(),
            test: shard(test),
            checksum,
            solution: None,
        };
        data.solution = fedavg
            .architecture
            .curvatures()
            .map(|curvatures| Solution::new(&data, curvatures, training.batch));
        Ok(data)
    }

    /// Only the test examples at `path`, for a server whose clients keep their own data. It has no shards.
    pub fn load_test(fedavg: &FedAvg, path: &Path) -> Result<Self> {
        let loaded = Loaded::read(fedavg, Some(path), Part::Test)?;
        let test = Shard {
            rows: test_rows(fedavg.data(), &loaded.test)?,
            examples: Arc::new(loaded.examples),
        };
        Ok(Self {
            shards: Vec::new(),
            checksum: None,
            test,
            solution: None,
        })
    }

    /// Each client's share, by its id.
    pub fn shards(&self) -> &[Shard] {
        &self.shards
    }

    /// Tells two copies of the training data apart. `None` if it is built in, or stays with the clients.
    pub fn checksum(&self) -> Option<u32> {
        self.checksum
    }

    /// The test examples.
    pub fn test(&self) -> &Shard {
        &self.test
    }
}

impl Shard {
    /// All the training examples at `path`, for a client that keeps data of its own in the format of `data.set`.
    pub fn load_own(fedavg: &FedAvg, path: &Path) -> Result<Self> {
        let loaded = Loaded::read(fedavg, Some(path), Part::Train)?;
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

fn test_rows(settings: &DataSettings, groups: &[Vec<u32>]) -> Result<Vec<u32>> {
    let rows = spread(
        &groups.concat(),
        settings.test_examples.unwrap_or(usize::MAX),
    );
    require!(
        !rows.is_empty(),
        "the {} data leaves no examples to test on; use more data",
        settings.set
    );
    Ok(rows)
}

/// At most `most` of the rows, evenly spaced.
pub(crate) fn spread(rows: &[u32], most: usize) -> Vec<u32> {
    let count = most.min(rows.len());
    (0..count).map(|i| rows[i * rows.len() / count]).collect()
}

/// Shrinks the groups in proportion, to `most` rows in all or one for each group if that is more.
fn thin(groups: &mut [Vec<u32>], most: usize) {
    let spare: usize = groups
        .iter()
        .map(|group| group.len().saturating_sub(1))
        .sum();
    let kept = most.saturating_sub(groups.len());
    for group in groups {
        *group = spread(
            group,
            1 + (group.len().saturating_sub(1)) * kept / spare.max(1),
        );
    }
}
