//! What every stream has in common, and SoapySDR's codes.

use crate::ffi::Transfer;
use crate::format::Format;
use crate::port::Port;

pub const TIMEOUT: i32 = -1;
pub const STREAM_ERROR: i32 = -2;
pub const OVERFLOW: i32 = -4;
pub const NOT_SUPPORTED: i32 = -5;
pub const TIME_ERROR: i32 = -6;
pub const UNDERFLOW: i32 = -7;

pub const END_BURST: i32 = 2;
pub const HAS_TIME: i32 = 4;
pub const END_ABRUPT: i32 = 8;

/// In the order of the shim's enumeration.
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(dead_code, reason = "the shim constructs them")]
pub enum Operation {
    Activate,
    Deactivate,
    Read,
    Write,
    Status,
}

/// What `setupStream` was given.
#[derive(Clone)]
pub struct Layout {
    pub format: Format,
    pub channels: Vec<usize>,
}

/// A call that may block, and is then tried again as time passes.
pub struct Call<'a> {
    pub transfer: &'a mut Transfer,
    /// Samples that earlier tries have moved.
    pub moved: usize,
    /// Whether the timeout has run out.
    pub expired: bool,
}

impl Call<'_> {
    pub fn has(&self, flag: i32) -> bool {
        self.transfer.flags & flag != 0
    }

    /// Goes on waiting until the timeout, and then gives the count so far.
    pub fn blocked(&self) -> Option<i32> {
        self.expired.then_some(if self.moved > 0 {
            self.moved as i32
        } else {
            TIMEOUT
        })
    }
}

/// One direction of a radio. A method that gives `None` blocks.
pub trait Stream: Send {
    fn layout(&self) -> &Layout;
    fn is_active(&self) -> bool;
    fn activate(&mut self, port: &mut Port, call: &Call) -> i32;
    fn deactivate(&mut self, port: &mut Port, call: &Call);
    /// Reads or writes.
    fn transfer(&mut self, port: &mut Port, call: &mut Call) -> Option<i32>;

    fn status(&mut self, _call: &mut Call) -> Option<i32> {
        Some(NOT_SUPPORTED)
    }

    /// Does what the hardware would have done by the port's present.
    fn advance(&mut self, _port: &mut Port) {}

    /// Whether nothing that was written still waits in the driver.
    fn is_drained(&self) -> bool {
        true
    }
}
