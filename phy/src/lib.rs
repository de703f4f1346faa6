//! Signal processing and power laws for airsum: no I/O, no threads.

pub mod keys;
pub mod noise;
pub mod numerology;
pub mod power;
pub mod scaling;
