//! What can go wrong, with bad input told apart from a failure while running.

use std::fmt::Display;
use std::path::Path;

/// Whatever a [`Link`](crate::Link) fails with.
pub type LinkError = Box<dyn std::error::Error + Send + Sync>;

/// A result whose error is this crate's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error of federated training.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting, a data file or an argument cannot be used.
    #[error("{0}")]
    Input(String),
    /// The weights overflowed.
    #[error("training diverged in round {round}: the weights overflowed; {advice}")]
    Diverged {
        /// The round, counted from 1.
        round: usize,
        /// What to change.
        advice: String,
    },
    /// The link failed, or returned something that cannot be used.
    #[error("round {round}: {cause}")]
    Link {
        /// The round, counted from 1.
        round: usize,
        /// The link's own error.
        cause: LinkError,
    },
}

impl Error {
    /// Whether the user's input is at fault, and not something that happened while running.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Input(_))
    }

    pub(crate) fn file(path: &Path, problem: impl Display) -> Self {
        Self::Input(format!("{}: {problem}", path.display()))
    }

    pub(crate) fn link(round: usize, cause: impl Into<LinkError>) -> Self {
        Self::Link {
            round,
            cause: cause.into(),
        }
    }
}

impl From<airsum_formats::Error> for Error {
    fn from(error: airsum_formats::Error) -> Self {
        Self::Input(error.to_string())
    }
}

/// Returns [`Error::Input`] with the formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Input(format!($($message)+)));
        }
    };
}
pub(crate) use require;
