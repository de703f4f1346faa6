//! The receive graph, the same for the server's sum and a client's copy of the broadcast.

use std::sync::{Arc, Mutex};

use airsum_phy::Complex32;
use airsum_phy::frame::Layout;
use airsum_phy::mapping::Scheme;
use airsum_phy::numerology::Numerology;
use airsum_phy::preamble::{Search, Template};
use airsum_phy::ramp::Drift;
use airsum_phy::spreading::{Despreader, Spreading};
use airsum_radio::{Fault, RadioError};
use futuresdr::prelude::{BlockId, connect};
use serde::{Deserialize, Serialize};

use crate::LinkError;
use crate::blocks::{
    SharedRadio, combiner::Combiner, demodulator::Demodulator, equaliser::Equaliser,
    radio_source::RadioSource, synchroniser::Synchroniser,
};
use crate::burst::{Aim, MOST_SAMPLES};
use crate::graph::{Graph, lock};

/// The buffer holds at least this many symbols, and grows to hold a whole burst.
const LEAST_SYMBOLS: usize = 32;

/// What a window is for.
pub(crate) enum Purpose {
    /// To find a preamble, with or without quiet symbols after it.
    Search(Arc<Template>, bool),
    /// To get the subcarriers of every symbol.
    Symbols,
    /// To get a burst's soundings and pilots, and hold its payload for [`Receiver::combine`].
    Burst(Layout),
}

/// A stretch of time to receive.
pub(crate) struct Window {
    /// Its start, and the carrier offset and drift to take out.
    pub aim: Aim,
    pub symbols: usize,
    pub purpose: Purpose,
    /// The weights by which the first antennas are summed. None keeps them all apart.
    pub beam: Vec<Complex32>,
    pub keeps_samples: bool,
}

impl Window {
    /// A window on the first antenna.
    pub fn new(at: i64, symbols: usize, purpose: Purpose) -> Self {
        Self {
            aim: Aim::plain(at),
            symbols,
            purpose,
            beam: vec![Complex32::ONE],
            keeps_samples: false,
        }
    }
}

/// What the blocks report of a window.
#[derive(Default)]
pub(crate) struct Received {
    /// Symbols read from the radio. A search stops early.
    pub symbols: usize,
    pub ended: bool,
    pub error: Option<RadioError>,
    /// Each antenna's samples, if they are kept.
    pub samples: Vec<Vec<Complex32>>,
    /// For each symbol, how many values stood at full scale.
    pub clipped: Vec<u32>,
    pub search: Option<Search>,
    /// For each stream, the subcarriers that the purpose asks for, symbol after symbol.
    pub rows: Vec<Vec<Complex32>>,
}

/// The job of one window.
pub(crate) struct Receiving {
    pub window: Window,
    pub received: Mutex<Received>,
}

/// How a burst that passed its checks is turned into values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Decoding {
    /// The burst's symbols.
    pub layout: Layout,
    /// The antennas' weights.
    pub beam: Vec<Complex32>,
    /// The factor on each subcarrier.
    pub weights: Vec<Complex32>,
    /// The phase and delay that its pilots showed, undone.
    pub drift: Drift,
}

/// What the blocks report of a combined burst.
#[derive(Default)]
pub(crate) struct Combined {
    /// The values of each probe.
    pub probes: Vec<Vec<f32>>,
    /// The payload's received power on each subcarrier.
    pub spectrum: Vec<f32>,
}

/// The job of combining the burst that the equaliser holds.
pub(crate) struct Combining {
    pub decoding: Decoding,
    pub scheme: Scheme,
    pub sum: Arc<Mutex<Despreader>>,
    pub combined: Mutex<Combined>,
}

/// A vector on its way in, which lasts over many bursts.
pub(crate) struct Sum {
    scheme: Scheme,
    rows: usize,
    despreader: Arc<Mutex<Despreader>>,
}

impl Sum {
    pub fn new(spreading: Spreading, scheme: Scheme) -> Self {
        Self {
            scheme,
            rows: spreading.rows(),
            despreader: Arc::new(Mutex::new(Despreader::new(spreading))),
        }
    }

    pub fn next_row(&self) -> usize {
        lock(&self.despreader).next_row()
    }

    pub fn rows_left(&self) -> usize {
        self.rows.saturating_sub(self.next_row())
    }

    pub fn finish(self) -> Result<Vec<f32>, LinkError> {
        let despreader =
            Arc::into_inner(self.despreader).and_then(|shared| shared.into_inner().ok());
        despreader
            .and_then(Despreader::finish)
            .ok_or_else(|| LinkError::Failed("a vector arrived in part only".into()))
    }
}

struct Running {
    graph: Graph,
    source: BlockId,
    equaliser: BlockId,
    symbols: usize,
    holds_burst: bool,
}

pub(crate) struct Receiver {
    radio: SharedRadio,
    numerology: Numerology,
    running: Option<Running>,
}

impl Receiver {
    /// The graph starts with the first window.
    pub fn new(radio: &SharedRadio, numerology: Numerology) -> Self {
        Self {
            radio: radio.clone(),
            numerology,
            running: None,
        }
    }

    fn start(&self, symbols: usize) -> Result<Running, LinkError> {
        let (numerology, radio) = (self.numerology, lock(&self.radio).capabilities().clone());
        if radio.antennas == 0 {
            return Err(LinkError::Invalid(format!("{} cannot receive", radio.name)));
        }
        let (graph, (source, equaliser)) = Graph::start(|mut fg| {
            let source = RadioSource::new(
                self.radio.clone(),
                radio.antennas,
                numerology.symbol_len(),
                symbols,
            );
            let synchroniser =
                Synchroniser::new(numerology, radio.antennas, radio.converter_bits.is_some());
            let demodulator = Demodulator::new(numerology);
            let equaliser = Equaliser::new(numerology, radio.antennas);
            let combiner = Combiner::new(numerology);
            connect!(fg, source > synchroniser > demodulator > equaliser > combiner; source < combiner);
            Ok((source.id(), equaliser.id()))
        })?;
        Ok(Running {
            graph,
            source,
            equaliser,
            symbols,
            holds_burst: false,
        })
    }

    /// Ends the graph until the next window. Its queues take half a megabyte, which adds up over
    /// many clients that only ever hear a beacon.
    pub fn release(&mut self) {
        self.running = None;
    }

    /// Drains a window that the radio is listening for. The inner error is the fault that spoiled it.
    pub fn receive(&mut self, window: Window) -> Result<Result<Received, Fault>, LinkError> {
        let whole = if let Purpose::Burst(_) = window.purpose {
            window.symbols
        } else {
            0
        };
        if window.symbols == 0 || whole > MOST_SAMPLES / self.numerology.symbol_len() {
            return Err(LinkError::Invalid(format!(
                "a burst cannot have {} symbols",
                window.symbols
            )));
        }
        let running = match self
            .running
            .take()
            .filter(|running| running.symbols >= whole)
        {
            Some(running) => running,
            None => self.start(whole.next_power_of_two().max(LEAST_SYMBOLS))?,
        };
        let running = self.running.insert(running);
        if std::mem::replace(&mut running.holds_burst, whole > 0) {
            running.graph.run(running.equaliser, &Arc::new(()))?;
        }
        let search = match &window.purpose {
            Purpose::Search(template, quiet) => Some(Search::new(template.clone(), *quiet)),
            _ => None,
        };
        let job = Arc::new(Receiving {
            window,
            received: Mutex::new(Received {
                search,
                ..Received::default()
            }),
        });
        running.graph.run(running.source, &job)?;
        let mut received = std::mem::take(&mut *lock(&job.received));
        match received.error.take() {
            Some(error) => spoiled(error).map(Err),
            None if received.ended => Ok(Ok(received)),
            None => Err(LinkError::Failed("the receive graph stalled".into())),
        }
    }

    /// Adds the burst that was just received to `sum`.
    pub fn combine(&mut self, decoding: Decoding, sum: &Sum) -> Result<Combined, LinkError> {
        let (rows, end) = (decoding.layout.rows, sum.next_row() + decoding.layout.rows);
        let running = self
            .running
            .as_mut()
            .filter(|running| running.holds_burst && rows <= sum.rows_left());
        let running = running.ok_or_else(|| {
            LinkError::Failed("a burst does not fit the vector that is coming in".into())
        })?;
        running.holds_burst = false;
        let job = Arc::new(Combining {
            decoding,
            scheme: sum.scheme,
            sum: sum.despreader.clone(),
            combined: Mutex::default(),
        });
        running.graph.run(running.equaliser, &job)?;
        if sum.next_row() != end {
            return Err(LinkError::Failed(
                "the receive graph lost part of a burst".into(),
            ));
        }
        Ok(std::mem::take(&mut *lock(&job.combined)))
    }
}

/// The fault behind an error after which the radio still works.
pub(crate) fn spoiled(error: RadioError) -> Result<Fault, LinkError> {
    match error {
        RadioError::Lost(fault) => Ok(fault),
        other => Err(other.into()),
    }
}
