use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{check_count, check_number, check_optional_count, limits};
use crate::Result;
use crate::error::require;

/// Which examples are used, and how they are dealt to the clients.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DataSettings {
    /// The data set.
    pub set: Source,
    /// Its file, its folder, or the folder above that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<PathBuf>,
    /// How the training examples are dealt.
    pub partition: Partition,
    /// For the `labels` partition: the label-sorted pieces that each client gets. Default 2.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub labels_per_client: Option<usize>,
    /// For the `dirichlet` partition: the concentration; smaller is more skewed. Default 0.5.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alpha: Option<f64>,
    /// Train on at most this many examples.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub train_examples: Option<usize>,
    /// Test on at most this many examples.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test_examples: Option<usize>,
    /// For `shakespeare`: the characters that a prediction looks back on. Default 80.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<usize>,
    /// For `table`: the feature columns; read from the file if left out. For `convex`: the dimension, default 20.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub features: Option<usize>,
    /// For `table`: the number of classes; read from the file if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub classes: Option<usize>,
    /// For `table`: the column or array of labels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label_column: Option<String>,
    /// For `table`: the column or array that says whose each row is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_column: Option<String>,
    /// For `table`: whether each feature is brought to zero mean and unit variance. Default false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standardise: Option<bool>,
}

/// A data set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Source {
    /// 1,797 handwritten digits of 8 × 8 pixels, built in.
    #[default]
    Digits,
    /// MNIST, or another set of 28 × 28 images in ten classes under its file names.
    Mnist,
    /// CIFAR-10, in its binary version.
    Cifar10,
    /// Next-character prediction on Shakespeare's speaking roles.
    Shakespeare,
    /// The user's own CSV or .npz file.
    Table,
    /// Seeded points for a strongly convex loss with a known optimum.
    Convex,
}

/// A way to deal the training examples to the clients.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Partition {
    /// Shuffled, in equal shares.
    #[default]
    Iid,
    /// Sorted by label and cut into pieces of one label, of which each client draws `labels_per_client`.
    Labels,
    /// Each label is split among the clients in shares drawn from a Dirichlet distribution.
    Dirichlet,
    /// Each client is one of the data's own groups, such as a speaking role.
    Natural,
}

impl DataSettings {
    /// Checks the values, without opening any file.
    pub fn validate(&self) -> Result<()> {
        check_optional_count(
            "data.train_examples",
            self.train_examples,
            1..=limits::EXAMPLES,
        )?;
        check_optional_count(
            "data.test_examples",
            self.test_examples,
            1..=limits::EXAMPLES,
        )?;
        check_optional_count("data.features", self.features, 1..=limits::FEATURES)?;
        check_optional_count("data.classes", self.classes, 2..=limits::CLASSES)?;
        check_count("data.window", self.window(), 1..=limits::WINDOW)?;
        check_count(
            "data.labels_per_client",
            self.labels_per_client(),
            1..=limits::CLASSES,
        )?;
        check_number("data.alpha", self.alpha(), 0.001..=1e6)?;

        let (table, convex) = (self.set == Source::Table, self.set == Source::Convex);
        let text = self.set == Source::Shakespeare;
        let for_tables = "set = \"table\"";
        for (key, given, applies, needs) in [
            (
                "labels_per_client",
                self.labels_per_client.is_some(),
                self.partition == Partition::Labels,
                "partition = \"labels\"",
            ),
            (
                "alpha",
                self.alpha.is_some(),
                self.partition == Partition::Dirichlet,
                "partition = \"dirichlet\"",
            ),
            (
                "window",
                self.window.is_some(),
                text,
                "set = \"shakespeare\"",
            ),
            (
                "features",
                self.features.is_some(),
                table || convex,
                "set = \"table\" or \"convex\"",
            ),
            ("classes", self.classes.is_some(), table, for_tables),
            (
                "label_column",
                self.label_column.is_some(),
                table,
                for_tables,
            ),
            (
                "client_column",
                self.client_column.is_some(),
                table,
                for_tables,
            ),
            ("standardise", self.standardise.is_some(), table, for_tables),
        ] {
            require!(
                applies || !given,
                "data.{key} has an effect only with {needs}; remove it, or set that"
            );
        }
        require!(
            self.partition != Partition::Natural || text || convex || self.client_column.is_some(),
            "data.partition is \"natural\", but {} does not say whose each example is; use \"iid\", \"labels\" or \"dirichlet\", or a table with data.client_column",
            self.set
        );
        require!(
            !convex || matches!(self.partition, Partition::Iid | Partition::Natural),
            "data.partition deals by label, and the convex task has no labels; use \"iid\" or \"natural\""
        );
        Ok(())
    }

    pub(crate) fn window(&self) -> usize {
        self.window.unwrap_or(80)
    }

    pub(crate) fn labels_per_client(&self) -> usize {
        self.labels_per_client.unwrap_or(2)
    }

    pub(crate) fn alpha(&self) -> f64 {
        self.alpha.unwrap_or(0.5)
    }
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}
