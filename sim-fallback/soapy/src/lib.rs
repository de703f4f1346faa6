//! A SoapySDR driver named `airsum`, whose radios share a simulated air and misbehave as
//! SoapyUHD and SoapyHackRF do. Without the cargo feature `soapy` the library is empty.
//!
//! It knows nothing of airsum's link, and any SoapySDR client can open it. docs/hardware.md lists
//! its device arguments and the behaviours that it reproduces.
#![cfg(feature = "soapy")]

mod bench;
mod board;
mod clock;
mod faults;
mod ffi;
mod format;
mod front_end;
mod hackrf;
mod medium;
mod port;
mod radio;
mod stream;
mod usrp;
