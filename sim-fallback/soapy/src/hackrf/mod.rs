//! The streams of a HackRF One, as SoapyHackRF 0.3.3 presents them. Times and burst flags are
//! accepted and ignored.

mod receive;
mod transmit;

pub use receive::Receive;
pub use transmit::Transmit;

/// Samples in a block: one buffer of the driver's ring, and one USB transfer.
pub const MTU: usize = 131_072;
/// Blocks in the ring, unless the stream argument `buffers` says otherwise.
pub const BUFFERS: usize = 15;
/// Samples that the firmware inserts or drops at a time when USB stalls. Nothing reports it.
const SLIP_UNIT: i64 = 16;
