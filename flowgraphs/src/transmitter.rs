//! The transmit graph, the same for a client's upload and the server's broadcast.

use std::sync::{Arc, Mutex, OnceLock};

use airsum_phy::Complex32;
use airsum_phy::mapping::Scheme;
use airsum_phy::numerology::Numerology;
use airsum_phy::spreading::{Spreader, Spreading};
use airsum_radio::RadioError;
use futuresdr::prelude::{BlockId, connect};

use crate::LinkError;
use crate::blocks::{
    SharedRadio, limiter::Limiter, mapper::Mapper, modulator::Modulator, precoder::Precoder,
    radio_sink::RadioSink,
};
use crate::burst::{Burst, MOST_SAMPLES, Sent};
use crate::graph::{Graph, lock};

/// A vector on its way out, which lasts over many bursts.
pub(crate) struct Payload {
    pub values: Arc<Vec<f32>>,
    pub spreader: Spreader,
    pub scheme: Scheme,
    /// The rms of its rows, which its probes match.
    pub rms: f64,
    /// The inverse of the channel, 0 where the sender stays silent. A broadcast has none.
    pub inverse: Option<Vec<Complex32>>,
}

impl Payload {
    pub fn shared(
        values: Arc<Vec<f32>>,
        spreading: Spreading,
        scheme: Scheme,
        rms: f64,
    ) -> Arc<Mutex<Self>> {
        Arc::new(Mutex::new(Self {
            values,
            spreader: Spreader::new(spreading),
            scheme,
            rms,
            inverse: None,
        }))
    }
}

/// The job of one burst.
pub(crate) struct Sending {
    pub burst: Burst,
    pub payload: Option<Arc<Mutex<Payload>>>,
    pub sent: Mutex<Sent>,
    /// Set when the radio has taken the last sample, or refused one.
    pub end: OnceLock<Result<(), RadioError>>,
}

pub(crate) struct Transmitter {
    graph: Graph,
    mapper: BlockId,
    symbol_len: usize,
}

impl Transmitter {
    pub fn new(radio: &SharedRadio, numerology: Numerology) -> Result<Self, LinkError> {
        let symbol_len = numerology.symbol_len();
        let clips = lock(radio).capabilities().converter_bits.is_some();
        let (graph, mapper) = Graph::start(|mut fg| {
            let mapper = Mapper::new(numerology);
            let precoder = Precoder::new(numerology);
            let modulator = Modulator::new(numerology);
            let limiter = Limiter::new(symbol_len, clips);
            let sink = RadioSink::new(radio.clone(), symbol_len);
            connect!(fg, mapper > precoder > modulator > limiter > sink; mapper < sink);
            Ok(mapper.id())
        })?;
        Ok(Self {
            graph,
            mapper,
            symbol_len,
        })
    }

    /// Queues a burst on the radio.
    pub fn send(
        &mut self,
        burst: Burst,
        payload: Option<Arc<Mutex<Payload>>>,
    ) -> Result<Sent, LinkError> {
        let samples = burst.layout.symbols().saturating_mul(self.symbol_len);
        if samples > MOST_SAMPLES {
            return Err(LinkError::Invalid(format!(
                "a burst would have {samples} samples, and {MOST_SAMPLES} is the most; use a smaller fft_size or fewer clients"
            )));
        }
        let job = Arc::new(Sending {
            burst,
            payload,
            sent: Mutex::default(),
            end: OnceLock::new(),
        });
        self.graph.run(self.mapper, &job)?;
        job.end
            .get()
            .cloned()
            .ok_or_else(|| LinkError::Failed("the transmit graph stalled".into()))??;
        Ok(*lock(&job.sent))
    }
}
