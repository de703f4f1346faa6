//! The blocks of the two graphs, one to a file.
//!
//! They pass buffers of whole symbol slots around a circuit and work on them in place. A tag on
//! each buffer says which job it belongs to, and where in that job it starts.

pub(crate) mod combiner;
pub(crate) mod demodulator;
pub(crate) mod equaliser;
pub(crate) mod limiter;
pub(crate) mod mapper;
pub(crate) mod modulator;
pub(crate) mod precoder;
pub(crate) mod radio_sink;
pub(crate) mod radio_source;
pub(crate) mod synchroniser;

use std::sync::{Arc, Mutex};

use airsum_phy::Complex32;
use airsum_radio::Radio;
use futuresdr::runtime::dev::prelude::*;

pub(crate) type Input = circuit::Reader<Complex32>;
pub(crate) type Output = circuit::Writer<Complex32>;
type Buffer = circuit::Buffer<Complex32>;

/// A radio that a station's graphs and its protocol take turns at.
pub(crate) type SharedRadio = Arc<Mutex<Box<dyn Radio>>>;

/// A buffer's job, and the index of its first symbol in that job.
struct Piece<J> {
    job: Arc<J>,
    first: usize,
}

impl<J> Clone for Piece<J> {
    fn clone(&self) -> Self {
        Self {
            job: self.job.clone(),
            first: self.first,
        }
    }
}

impl<J: Send + Sync + 'static> Piece<J> {
    fn attach(self, buffer: &mut Buffer) {
        let tags = buffer.slice_with_tags().1;
        tags.clear();
        tags.push(ItemTag {
            index: 0,
            tag: Tag::NamedAny(String::new(), Box::new(self)),
        });
    }

    fn of(buffer: &mut Buffer) -> Option<Self> {
        match &buffer.slice_with_tags().1.first()?.tag {
            Tag::NamedAny(_, piece) => piece.downcast_ref::<Self>().cloned(),
            _ => None,
        }
    }
}

/// Passes on every waiting buffer, after `work` has seen those that belong to a job of its kind.
fn relay<J: Send + Sync + 'static>(
    input: &mut Input,
    output: &mut Output,
    mut work: impl FnMut(&Piece<J>, &mut Buffer),
) {
    while let Some(mut buffer) = input.get_full_buffer() {
        if let Some(piece) = Piece::of(&mut buffer) {
            work(&piece, &mut buffer);
        }
        output.put_full_buffer(buffer);
    }
}

/// The job in a message to a `job` port.
fn job_in<J: Send + Sync + 'static>(message: &Pmt) -> Option<Arc<J>> {
    match message {
        Pmt::Any(job) => job.downcast_ref::<Arc<J>>().cloned(),
        _ => None,
    }
}
