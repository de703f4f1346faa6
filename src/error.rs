//! The two ways in which airsum fails.

use airsum_flowgraphs::LinkError;

/// A result with airsum's error.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong. The text names the thing, the value found and what to do.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input cannot work. The command exits with 2.
    #[error("{0}")]
    Input(String),
    /// Something failed while running. The command exits with 1.
    #[error("{0}")]
    Run(String),
}

impl From<LinkError> for Error {
    fn from(error: LinkError) -> Self {
        match error {
            LinkError::Invalid(text) => Self::Input(text),
            other => Self::Run(other.to_string()),
        }
    }
}

impl From<airsum_sim::SimError> for Error {
    fn from(error: airsum_sim::SimError) -> Self {
        Self::Input(error.to_string())
    }
}

impl From<airsum_radio::RadioError> for Error {
    fn from(error: airsum_radio::RadioError) -> Self {
        LinkError::from(error).into()
    }
}
