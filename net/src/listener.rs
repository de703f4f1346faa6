//! The listening end: it checks the secret and the version, then gives each line a thread.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio_stream::wrappers::ReceiverStream;
use tonic::metadata::MetadataMap;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

use crate::codec::{Exchange, ExchangeServer, PROTOCOL_KEY, SECRET_KEY};
use crate::line::{Frame, printable, queue, runtime, window};
use crate::{Access, Error, Line, Protocol, Result, Secret, secret};

/// How long last words get to leave when a listener closes.
const PARTING: Duration = Duration::from_secs(1);

/// An open port. Dropping it closes the port.
pub(crate) struct Listener {
    pub address: SocketAddr,
    closing: Option<oneshot::Sender<()>>,
    serving: JoinHandle<std::result::Result<(), tonic::transport::Error>>,
}

struct Gate<Out, In> {
    secret: Option<Secret>,
    protocol: String,
    attend: Arc<dyn Fn(Line<Out, In>) + Send + Sync>,
}

impl Listener {
    /// Listens, and calls `attend` on a new thread for each caller that is admitted.
    pub fn open<Out: Serialize + 'static, In: DeserializeOwned + 'static>(
        access: &Access,
        protocol: &Protocol,
        attend: impl Fn(Line<Out, In>) + Send + Sync + 'static,
    ) -> Result<Self> {
        let mut server = Server::builder()
            .max_concurrent_streams(1)
            .initial_stream_window_size(window(protocol.most_bytes_in))
            .initial_connection_window_size(window(protocol.most_bytes_in))
            .http2_keepalive_interval(Some(access.heartbeat()))
            .http2_keepalive_timeout(Some(access.timeout));
        if let Some(secret) = &access.secret {
            server = server
                .tls_config(secret.server_tls()?.timeout(access.timeout))
                .map_err(|_| secret::damaged(secret.path()))?;
        }
        let gate = Gate {
            secret: access.secret.clone(),
            protocol: protocol.name.clone(),
            attend: Arc::new(attend),
        };
        let service = ExchangeServer::new(gate).max_decoding_message_size(protocol.most_bytes_in);

        let runtime = runtime()?;
        let _context = runtime.enter();
        let bind = || {
            let socket = TcpListener::bind(access.address.to_string())?;
            socket.set_nonblocking(true)?;
            std::io::Result::Ok((socket.local_addr()?, socket.try_into()?))
        };
        let (address, socket): (_, tokio::net::TcpListener) = bind().map_err(|error| {
            Error::Invalid(format!(
                "cannot listen on {}: {error}; give another --listen",
                access.address
            ))
        })?;
        let incoming = TcpIncoming::from(socket).with_nodelay(Some(true));
        let (closing, closed) = oneshot::channel();
        let serve = server
            .add_service(service)
            .serve_with_incoming_shutdown(incoming, async { drop(closed.await) });
        Ok(Self {
            address,
            closing: Some(closing),
            serving: runtime.spawn(serve),
        })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.closing = None;
        if let Ok(runtime) = runtime() {
            let _ =
                runtime.block_on(async { tokio::time::timeout(PARTING, &mut self.serving).await });
        }
        self.serving.abort();
    }
}

impl<Out, In> Gate<Out, In> {
    fn check(&self, metadata: &MetadataMap) -> std::result::Result<(), Status> {
        let token = metadata
            .get_bin(SECRET_KEY)
            .and_then(|token| token.to_bytes().ok());
        if let Some(secret) = &self.secret
            && !secret.admits(&token.unwrap_or_default())
        {
            return Err(Status::unauthenticated(
                "the secret is wrong; copy the client.secret that was made with the server's",
            ));
        }
        match metadata
            .get(PROTOCOL_KEY)
            .and_then(|name| name.to_str().ok())
        {
            Some(name) if name == self.protocol => Ok(()),
            name => Err(Status::failed_precondition(format!(
                "the caller speaks `{}`, and this port `{}`; check the address, and run one release of airsum on every host",
                printable(name.unwrap_or_default()),
                self.protocol
            ))),
        }
    }
}

#[tonic::async_trait]
impl<Out: Serialize + 'static, In: DeserializeOwned + 'static> Exchange for Gate<Out, In> {
    type OpenStream = ReceiverStream<Frame>;

    async fn open(
        &self,
        request: Request<Streaming<Bytes>>,
    ) -> std::result::Result<Response<Self::OpenStream>, Status> {
        let peer = request
            .remote_addr()
            .map_or("a caller".into(), |peer| peer.to_string());
        self.check(request.metadata())
            .inspect_err(|status| tracing::warn!("refused {peer}: {}", status.message()))?;
        let (outgoing, frames) = queue();
        let (line, attend) = (
            Line::new(outgoing, request.into_inner(), peer),
            self.attend.clone(),
        );
        std::thread::Builder::new()
            .spawn(move || attend(line))
            .map_err(|error| Status::aborted(format!("it cannot take another caller: {error}")))?;
        Ok(Response::new(ReceiverStream::new(frames)))
    }
}
