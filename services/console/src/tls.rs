//! HTTPS.

use std::{io, sync::Arc, time::Duration};

use axum::serve::Listener;
use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use rotorwatch_domain::{Error, Result, Secret};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        ServerConfig,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    },
    server::TlsStream,
};

const HANDSHAKE: Duration = Duration::from_secs(10);

pub(crate) fn acceptor(chain: &str, key: &Secret) -> Result<TlsAcceptor> {
    let build = || -> Result<_, Box<dyn std::error::Error>> {
        let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<_, _>>()?;
        // The parser's own complaint can quote a line of the key.
        let key =
            PrivateKeyDer::from_pem_slice(key.reveal().as_bytes()).map_err(|_| "the key is not sound PEM")?;
        #[allow(deprecated, reason = "it is the provider of all our other TLS")]
        let provider = tokio_rustls::rustls::crypto::ring::default_provider();
        let config = ServerConfig::builder_with_provider(Arc::new(provider));
        Ok(config
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)?)
    };
    let config = build()
        .map_err(|error| Error::invalid(format!("the TLS certificate and key cannot be used: {error}")))?;
    Ok(Arc::new(config).into())
}

type Connection<L> = (TlsStream<<L as Listener>::Io>, <L as Listener>::Addr);

/// Shakes hands with many at once, so that a slow client holds up no other.
pub(crate) struct Secured<L: Listener> {
    plain: L,
    acceptor: TlsAcceptor,
    handshakes: FuturesUnordered<BoxFuture<'static, Option<Connection<L>>>>,
}

impl<L: Listener> Secured<L> {
    pub(crate) fn new(plain: L, acceptor: TlsAcceptor) -> Self {
        Self { plain, acceptor, handshakes: FuturesUnordered::new() }
    }
}

impl<L: Listener> Listener for Secured<L> {
    type Io = TlsStream<L::Io>;
    type Addr = L::Addr;

    async fn accept(&mut self) -> Connection<L> {
        loop {
            tokio::select! {
                (stream, peer) = self.plain.accept() => {
                    let handshake = tokio::time::timeout(HANDSHAKE, self.acceptor.accept(stream));
                    self.handshakes.push(async { Some((handshake.await.ok()?.ok()?, peer)) }.boxed());
                }
                Some(done) = self.handshakes.next() => {
                    if let Some(connection) = done {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<Self::Addr> {
        self.plain.local_addr()
    }
}
