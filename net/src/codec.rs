//! The gRPC service. Its frames are opaque: a [`Line`](crate::Line) gives them their types.

use bytes::{Buf, BufMut, Bytes};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};

pub(crate) use stubs::exchange_client::ExchangeClient;
pub(crate) use stubs::exchange_server::{Exchange, ExchangeServer};

/// The metadata that names the caller's protocol and its version.
pub(crate) const PROTOCOL_KEY: &str = "airsum-protocol";
/// The metadata that holds the shared secret.
pub(crate) const SECRET_KEY: &str = "airsum-secret-bin";

#[allow(unreachable_pub, clippy::all)]
mod stubs {
    include!(concat!(env!("OUT_DIR"), "/airsum.Exchange.rs"));
}

#[derive(Default)]
pub(crate) struct Frames;

impl Codec for Frames {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Frames {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, frame: Bytes, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put(frame);
        Ok(())
    }
}

impl Decoder for Frames {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining())))
    }
}
