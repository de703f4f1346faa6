//! What can be wrong with the simulator's inputs.

/// A scenario or a snapshot that cannot be used. The text names the key, the value and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SimError {
    /// The scenario cannot be read, or describes an air that cannot be simulated.
    #[error("{0}")]
    Scenario(String),
    /// The snapshot is damaged, or belongs to another air.
    #[error("cannot restore the simulated air: {0}")]
    Snapshot(String),
}
