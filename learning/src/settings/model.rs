use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Source, check_count, limits};
use crate::Result;

/// The model that is trained.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ModelSettings {
    /// The architecture. By default the paper's for its three data sets, and `mlp` for digits and tables.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<ModelKind>,
    /// The units in each fully connected or LSTM layer before the output. The default is the kind's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hidden: Option<Vec<usize>>,
}

/// An architecture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ModelKind {
    /// Fully connected layers with ReLU; by default one of 32 units.
    Mlp,
    /// 5 × 5 convolutions of 32 and 64 channels, each with 2 × 2 max pooling, then 512 units.
    MnistCnn,
    /// Two 5 × 5 convolutions of 64 channels, each with pooling and local response normalisation, then 384
    /// and 192 units.
    Cifar10Cnn,
    /// An embedding of 8 dimensions and two LSTM layers of 256 units.
    Lstm,
    /// The convex task's quadratic loss.
    Quadratic,
}

impl ModelSettings {
    /// Checks the values.
    pub fn validate(&self) -> Result<()> {
        let hidden = self.hidden.as_deref().unwrap_or_default();
        check_count(
            "the length of model.hidden",
            hidden.len(),
            0..=limits::LAYERS,
        )?;
        hidden
            .iter()
            .try_for_each(|&units| check_count("a layer of model.hidden", units, 1..=limits::UNITS))
    }

    /// The architecture that is used on `set`.
    pub fn kind_for(&self, set: Source) -> ModelKind {
        self.kind.unwrap_or(match set {
            Source::Digits | Source::Table => ModelKind::Mlp,
            Source::Mnist => ModelKind::MnistCnn,
            Source::Cifar10 => ModelKind::Cifar10Cnn,
            Source::Shakespeare => ModelKind::Lstm,
            Source::Convex => ModelKind::Quadratic,
        })
    }
}

impl ModelKind {
    pub(crate) fn default_hidden(self) -> &'static [usize] {
        match self {
            Self::Mlp => &[32],
            Self::MnistCnn => &[512],
            Self::Cifar10Cnn => &[384, 192],
            Self::Lstm => &[256, 256],
            Self::Quadratic => &[],
        }
    }
}

impl fmt::Display for ModelKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}
