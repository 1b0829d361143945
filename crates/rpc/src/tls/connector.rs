//! The client's side of TLS. tonic's built-in TLS cannot be used, because it always reconnects with
//! the certificates that it started with.

use hyper_util::{client::legacy::connect::HttpConnector, rt::TokioIo};
use rotorwatch_domain::{Error, Result};
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};
use tonic::codegen::http::Uri;
use tower::{BoxError, Service, ServiceExt, service_fn};

use super::{
    Tls,
    config::{self, HTTP2, Renewing},
};

type Connection = TokioIo<TlsStream<TcpStream>>;

/// Returns a connector that opens the socket of an `http` URI and makes a TLS handshake. The
/// server's certificate must be valid for `host`.
pub(crate) fn connector(
    tls: &Tls,
    host: &str,
) -> Result<impl Service<Uri, Response = Connection, Error = BoxError, Future: Send> + Send + use<>>
{
    let server_name = ServerName::try_from(host.to_owned()).map_err(Error::invalid_from)?;
    let mut config = Renewing::new(tls, config::grpc_client)?;
    Ok(service_fn(move |target| {
        connect(target, server_name.clone(), config.current().into())
    }))
}

async fn connect(
    target: Uri,
    server_name: ServerName<'static>,
    tls: TlsConnector,
) -> Result<Connection, BoxError> {
    let mut tcp = HttpConnector::new();
    tcp.set_nodelay(true);
    let stream = tcp.oneshot(target).await?.into_inner();
    let connection = tls.connect(server_name, stream).await?;
    let (_, session) = connection.get_ref();
    if session.alpn_protocol() != Some(HTTP2) {
        return Err("the server does not offer HTTP/2".into());
    }
    Ok(TokioIo::new(connection))
}
