//! The streams of a B210, as SoapyUHD presents them.

mod receive;
mod transmit;

pub use receive::Receive;
pub use transmit::Transmit;

/// Samples in a packet.
pub const MTU: usize = 2040;
/// Samples that the device and its transport hold in each direction.
const CAPACITY: usize = 16 * MTU;
