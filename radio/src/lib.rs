//! The [`Radio`] trait: all that the link knows of a radio, real or simulated.

mod interface;

pub use interface::{Capabilities, Fault, GainRange, Radio, RadioError, SampleTime};
