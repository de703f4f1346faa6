//! The calling end of a line.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Request;
use tonic::metadata::MetadataValue;
use tonic::transport::Endpoint;

use crate::codec::{ExchangeClient, PROTOCOL_KEY, SECRET_KEY};
use crate::line::{queue, root_cause, runtime, window};
use crate::{Access, Error, Line, Protocol, Result, secret};

impl<Out: Serialize, In: DeserializeOwned> Line<Out, In> {
    /// Makes one attempt to connect.
    pub fn dial(access: &Access, protocol: &Protocol) -> Result<Self> {
        let (outgoing, frames) = queue();
        let mut request = Request::new(ReceiverStream::new(frames).map_while(|frame| frame.ok()));
        let name = protocol
            .name
            .parse()
            .map_err(|_| Error::Invalid(format!("{:?} cannot name a protocol", protocol.name)))?;
        request.metadata_mut().insert(PROTOCOL_KEY, name);
        if let Some(secret) = &access.secret {
            let mut token = MetadataValue::from_bytes(secret.token());
            token.set_sensitive(true);
            request.metadata_mut().insert_bin(SECRET_KEY, token);
        }
        let endpoint = endpoint(access, protocol)?;
        let open = async {
            let channel = endpoint.connect().await;
            let mut client = ExchangeClient::new(channel.map_err(|e| unreachable(access, &e))?)
                .max_decoding_message_size(protocol.most_bytes_out);
            client
                .open(request)
                .await
                .map_err(|status| match status.into() {
                    Error::Lost(cause) => cut_off(access, cause),
                    error => error,
                })
        };
        let response = runtime()?
            .block_on(async { tokio::time::timeout(access.timeout, open).await })
            .map_err(|_| Error::Lost("it does not answer".into()))??;
        let peer = access.address.to_string();
        Ok(Self::new(outgoing, response.into_inner(), peer))
    }
}

fn endpoint(access: &Access, protocol: &Protocol) -> Result<Endpoint> {
    let address = &access.address;
    let scheme = access.secret.as_ref().map_or("http", |_| "https");
    let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
        .ok()
        .filter(|_| address.port() != 0)
        .ok_or_else(|| {
            Error::Invalid(format!(
                "{address} cannot be called; give the address that the listener announced"
            ))
        })?
        .tcp_nodelay(true)
        .initial_stream_window_size(window(protocol.most_bytes_out))
        .initial_connection_window_size(window(protocol.most_bytes_out))
        .http2_keep_alive_interval(access.heartbeat())
        .keep_alive_timeout(access.timeout);
    match &access.secret {
        Some(secret) => endpoint
            .tls_config(secret.client_tls())
            .map_err(|_| secret::damaged(secret.path())),
        None => Ok(endpoint),
    }
}

fn unreachable(access: &Access, error: &(dyn std::error::Error + 'static)) -> Error {
    let kind = std::iter::successors(Some(error), |error| error.source())
        .find_map(|error| error.downcast_ref::<io::Error>().map(io::Error::kind));
    match (kind, &access.secret) {
        // This is how rustls reports a certificate that it does not trust, or an end without TLS.
        (Some(io::ErrorKind::InvalidData), Some(secret)) => Error::Invalid(format!(
            "it does not hold the certificate in {} ({}); server and clients need their --secret from one run of `airsum secret`",
            secret.path().display(),
            root_cause(error)
        )),
        (Some(io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset), _) => {
            cut_off(access, root_cause(error))
        }
        _ => Error::Lost(root_cause(error)),
    }
}

/// A TLS listener hangs up on plain text just as one that is going down does.
fn cut_off(access: &Access, cause: String) -> Error {
    Error::Lost(match access.secret {
        Some(_) => cause,
        None => format!("{cause}; if the server has a --secret, its clients need one too"),
    })
}
