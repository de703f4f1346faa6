//! The two functions that shim.cpp calls. No panic crosses them.

use std::ffi::{CStr, c_char, c_int, c_longlong, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::bench;
use crate::front_end::Direction;
use crate::radio::Question;
use crate::stream::{Operation, STREAM_ERROR};

/// The arguments and results of a call on a stream.
#[repr(C)]
pub struct Transfer {
    /// One for each of the stream's channels, each with `length` samples in the stream's format.
    buffers: *const *mut c_void,
    pub length: usize,
    pub flags: c_int,
    pub time_ns: c_longlong,
    pub channel_mask: usize,
    pub timeout_us: c_longlong,
}

impl Transfer {
    /// The caller's buffer for a channel of a stream whose samples take `width` bytes.
    pub fn input(&self, channel: usize, width: usize) -> &[u8] {
        if self.length == 0 {
            return &[];
        }
        // SAFETY: SoapySDR's contract for `writeStream`, given the stream's channels and format.
        unsafe {
            std::slice::from_raw_parts((*self.buffers.add(channel)).cast(), self.length * width)
        }
    }

    /// Likewise, to be filled.
    pub fn output(&mut self, channel: usize, width: usize) -> &mut [u8] {
        if self.length == 0 {
            return &mut [];
        }
        // SAFETY: SoapySDR's contract for `readStream`, given the stream's channels and format.
        unsafe {
            std::slice::from_raw_parts_mut((*self.buffers.add(channel)).cast(), self.length * width)
        }
    }
}

fn direction(code: c_int) -> Direction {
    if code == 0 {
        Direction::Tx
    } else {
        Direction::Rx
    }
}

/// Answers a call that is not on a stream. On `false`, the answer is the text of an exception.
///
/// # Safety
/// `what`, `name` and `value` are C strings, and `answer` has room for `capacity` > 0 bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn airsum_ask(
    radio: u64,
    what: *const c_char,
    direction_code: c_int,
    channel: usize,
    name: *const c_char,
    value: *const c_char,
    answer: *mut c_char,
    capacity: usize,
) -> bool {
    // SAFETY: the caller passes C strings.
    let [what, name, value] =
        [what, name, value].map(|s| unsafe { CStr::from_ptr(s) }.to_string_lossy());
    let question = Question {
        what: &what,
        direction: direction(direction_code),
        channel,
        name: &name,
        value: &value,
    };
    let outcome = catch_unwind(|| bench::ask(radio, &question));
    let outcome = outcome.unwrap_or_else(|_| Err("the virtual driver panicked".into()));
    let (Ok(text) | Err(text)) = &outcome;
    let length = text.len().min(capacity - 1);
    // SAFETY: `length` and the closing zero fit in `capacity`.
    unsafe {
        answer.copy_from_nonoverlapping(text.as_ptr().cast(), length);
        answer.add(length).write(0);
    }
    outcome.is_ok()
}

/// Makes a call on a stream, and returns SoapySDR's count or error code.
#[unsafe(no_mangle)]
extern "C" fn airsum_stream(
    radio: u64,
    operation: Operation,
    direction_code: c_int,
    transfer: &mut Transfer,
) -> c_int {
    let call = || bench::stream(radio, operation, direction(direction_code), transfer);
    catch_unwind(AssertUnwindSafe(call)).unwrap_or(STREAM_ERROR)
}
