//! The control channel between airsum hosts, and the simulated air on a local socket.
//!
//! Each connection is a [`Line`]: one gRPC stream in each direction, which carries postcard
//! messages for as long as both ends live. All calls block. A thread of this crate answers
//! keep-alives meanwhile, so a host that computes is told apart from one that has frozen.
//!
//! - [`control`] joins a server to its clients.
//! - [`air`] serves simulated radios to other processes.

mod access;
pub mod air;
mod codec;
pub mod control;
mod dial;
mod line;
mod listener;
mod secret;

pub use access::{Access, Address};
pub use line::{Line, Protocol};
pub use secret::Secret;

/// A result with this crate's error.
pub type Result<T> = std::result::Result<T, Error>;

/// Why there is no line, or no longer one.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An address, a secret or a version cannot work, however often it is tried.
    #[error("{0}")]
    Invalid(String),
    /// The other end is away or has failed. It may come back.
    #[error("{0}")]
    Lost(String),
}

impl From<airsum_formats::Error> for Error {
    fn from(error: airsum_formats::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}
