//! The server's side of TLS. tonic's built-in TLS cannot be used, because it cannot change its
//! certificates.

use std::{io, net::SocketAddr, time::Duration};

use axum::serve::Listener;
use futures::Stream;
use rotorwatch_domain::Result;
use rustls::ServerConfig;
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};

use super::{
    Tls,
    config::{self, Renewing},
};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

type Connection = (TlsStream<TcpStream>, SocketAddr);

/// Accepts TLS connections. Each handshake runs as a task, so that a slow client delays no other.
pub struct TlsListener {
    socket: TcpListener,
    config: Renewing<ServerConfig>,
    handshakes: JoinSet<io::Result<Connection>>,
}

impl TlsListener {
    /// A listener for web pages that axum serves. Fails unless `tls` has a usable identity.
    pub fn for_web(socket: TcpListener, tls: &Tls) -> Result<Self> {
        Ok(Self {
            socket,
            config: Renewing::new(tls, config::web_server)?,
            handshakes: JoinSet::new(),
        })
    }

    /// A stream of connections for tonic, which reads a client's certificate from each.
    pub(crate) fn for_grpc(
        socket: TcpListener,
        tls: &Tls,
    ) -> Result<impl Stream<Item = io::Result<TlsStream<TcpStream>>> + use<>> {
        let config = Renewing::new(tls, config::grpc_server)?;
        let listener = Self {
            socket,
            config,
            handshakes: JoinSet::new(),
        };
        let connections = futures::stream::unfold(listener, |mut listener| async move {
            let (connection, _peer) = listener.accept().await;
            Some((Ok(connection), listener))
        });
        Ok(connections)
    }

    fn start_handshake(&mut self, stream: TcpStream, peer: SocketAddr) {
        let acceptor = TlsAcceptor::from(self.config.current());
        self.handshakes.spawn(async move {
            stream.set_nodelay(true)?;
            let connection =
                tokio::time::timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream)).await??;
            Ok((connection, peer))
        });
    }
}

impl Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> Connection {
        loop {
            tokio::select! {
                (stream, peer) = Listener::accept(&mut self.socket) => {
                    self.start_handshake(stream, peer);
                }
                Some(finished) = self.handshakes.join_next() => {
                    match finished.unwrap_or_else(|error| Err(error.into())) {
                        Ok(connection) => return connection,
                        Err(error) => tracing::debug!(%error, "a TLS handshake failed"),
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }
}
