//! Transmission on a radio without timestamps: a stream that never stops, whose count is the clock.

use std::sync::{Arc, Mutex};

use num_complex::Complex;
use soapysdr::{ErrorCode, TxStream};

use super::outbox::Outbox;
use super::pace::{Pump, lock};
use crate::testbed::model::HACKRF_BLOCK;
use crate::{Fault, SampleTime};

type Sample = Complex<i8>;

pub(super) struct CountedTx {
    stream: TxStream<Sample>,
    outbox: Arc<Mutex<Outbox>>,
    /// Always a whole block. The driver holds a partial one back, and SoapyHackRF 0.3.3 miscounts
    /// a write that times out across a block's edge.
    block: Vec<Sample>,
    written: usize,
    silent: bool,
    /// The count at which the driver's queue has filled, so that the count follows the antenna.
    full_at: SampleTime,
}

impl CountedTx {
    pub fn new(stream: TxStream<Sample>, outbox: Arc<Mutex<Outbox>>, queued_blocks: usize) -> Self {
        Self {
            stream,
            outbox,
            block: vec![Sample::default(); HACKRF_BLOCK],
            written: HACKRF_BLOCK,
            silent: true,
            full_at: (queued_blocks * HACKRF_BLOCK) as SampleTime,
        }
    }

    fn render(&mut self) {
        if !self.silent {
            self.block.fill(Sample::default());
        }
        let mut outbox = lock(&self.outbox);
        let at = outbox.committed;
        self.silent = !outbox.lanes[0].render(at, &mut self.block);
        outbox.committed += HACKRF_BLOCK as SampleTime;
        self.written = 0;
    }

    /// An underflow inserts a block of zeros, which delays all that follows.
    fn poll_status(&mut self) -> Result<(), String> {
        let underflow = match self.stream.read_status(&mut 0, &mut 0, &mut 0, 0) {
            Err(error) if error.code == ErrorCode::Underflow => true,
            Err(error) if error.code != ErrorCode::Timeout => return Err(error.to_string()),
            _ => false,
        };
        let mut outbox = lock(&self.outbox);
        // Every start reports one, as the first transfers are filled from an empty ring.
        if underflow && outbox.primed {
            outbox.lanes[0].report(Fault::Underflow);
            outbox.lanes[0].report(Fault::ClockJump);
        }
        outbox.primed = outbox.committed >= self.full_at;
        Ok(())
    }
}

impl Pump for CountedTx {
    fn step(&mut self, timeout_us: i64) -> Result<bool, String> {
        if self.written == HACKRF_BLOCK {
            self.poll_status()?;
            self.render();
        }
        let rest = &self.block[self.written..];
        match self.stream.write(&[rest], None, false, timeout_us) {
            Ok(taken) => {
                self.written += taken;
                Ok(taken > 0)
            }
            Err(error) if error.code == ErrorCode::Timeout => Ok(false),
            Err(error) => Err(error.to_string()),
        }
    }
}
