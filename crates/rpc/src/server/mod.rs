//! Serving: the guard, health, reflection, metrics, and a shutdown with a deadline.

mod background;
mod guard;
mod http;
mod keyring;
mod layers;
mod metrics;
mod operations;
mod readiness;
#[cfg(test)]
mod rotation_tests;

use std::{convert::Infallible, net::SocketAddr, sync::Arc, time::Duration};

use futures::{FutureExt, Stream, StreamExt, TryStreamExt, future::BoxFuture, stream::BoxStream};
use rotorwatch_domain::{Error, Result};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::TaskTracker;
use tonic::{
    Status,
    body::Body,
    codegen::{
        Service,
        http::{Request, Response},
    },
    server::NamedService,
    service::RoutesBuilder,
    transport::{Server, server::TcpIncoming},
};
use tonic_health::pb::health_server::HealthServer;

pub use self::{
    background::Background,
    guard::{Caller, Guard},
    keyring::Keyring,
    metrics::{Metrics, Reading, Tally},
    readiness::Readiness,
};
use self::{
    http::{BrowserPolicy, TranslateHttp},
    layers::Layers,
    readiness::Probe,
};
use crate::{Address, Shutdown, Tls, TlsListener};

/// The calls that one connection may have open. A client's further ones wait for their turn.
const CALLS_PER_CONNECTION: u32 = 2048;
/// A client that is gone without a word is noticed after twice this.
const PING: Duration = Duration::from_secs(30);
/// Calls and background tasks that are still running this long after a shutdown began are cut off.
const GRACE: Duration = Duration::from_secs(5);

/// A streamed answer.
pub type Responses<T> = BoxStream<'static, Result<T, Status>>;

/// Streams `items`. A shutdown ends the stream with `UNAVAILABLE`, so that no caller takes it for complete.
pub fn responses<T: Send + 'static>(
    items: impl Stream<Item = Result<T>> + Send + 'static,
    shutdown: &Shutdown,
) -> Responses<T> {
    let stopped = shutdown.clone();
    let farewell = futures::stream::once(async move {
        stopped
            .is_cancelled()
            .then(|| Err(Error::unavailable("the server is shutting down")))
    });
    let items = items
        .take_until(shutdown.clone().cancelled_owned())
        .chain(farewell.filter_map(std::future::ready));
    items.map(|item| item.map_err(crate::status)).boxed()
}

/// HTTP/1 has no pings, so TCP has to notice a client that is gone, whose streams would otherwise stay open for good.
fn keep_alive(connection: &TcpStream) {
    let probes = TcpKeepalive::new().with_time(PING).with_interval(PING);
    if let Err(error) = SockRef::from(connection).set_tcp_keepalive(&probes) {
        tracing::debug!(%error, "a connection is not kept alive");
    }
}

/// The services of one process.
#[derive(Default)]
pub struct Services {
    routes: RoutesBuilder,
    names: Vec<&'static str>,
    broken: Vec<Arc<dyn Fn() -> bool + Send + Sync>>,
    others: Vec<BoxFuture<'static, Result<()>>>,
    background_tasks: TaskTracker,
    pub metrics: Metrics,
    pub readiness: Readiness,
}

/// A bound port. Connections wait on it until it serves, so services can be told each other's addresses first.
pub struct Listener {
    socket: TcpListener,
    local: SocketAddr,
}

impl Listener {
    pub async fn bind(address: SocketAddr) -> Result<Self> {
        let refused =
            |error| Error::unavailable_from(error).at(format_args!("cannot listen on {address}"));
        let socket = TcpListener::bind(address).await.map_err(refused)?;
        Ok(Self {
            local: socket.local_addr().map_err(refused)?,
            socket,
        })
    }

    /// Where a client on this machine reaches it.
    pub fn address(&self, secure: bool) -> Result<Address> {
        let mut address = self.local;
        match address {
            _ if !address.ip().is_unspecified() => {}
            SocketAddr::V4(_) => address.set_ip(std::net::Ipv4Addr::LOCALHOST.into()),
            SocketAddr::V6(_) => address.set_ip(std::net::Ipv6Addr::LOCALHOST.into()),
        }
        format!("{}://{address}", if secure { "https" } else { "http" }).parse()
    }

    pub fn is_loopback(&self) -> bool {
        self.local.ip().is_loopback()
    }

    pub fn into_socket(self) -> TcpListener {
        self.socket
    }
}

impl Services {
    pub fn add<S>(&mut self, service: S)
    where
        S: Service<Request<Body>, Response = Response<Body>, Error = Infallible>,
        S: NamedService + Clone + Send + Sync + 'static,
        S::Future: Send + 'static,
    {
        self.routes.add_service(service);
        self.names.push(S::NAME);
    }

    /// Adds a server that is not gRPC. It must end by itself on shutdown.
    pub fn add_server(&mut self, serving: impl Future<Output = Result<()>> + Send + 'static) {
        self.others.push(serving.boxed());
    }

    /// Gives a service the means to start tasks outside its calls, which end with `shutdown`.
    pub fn background(&self, shutdown: &Shutdown) -> Background {
        Background {
            tasks: self.background_tasks.clone(),
            shutdown: shutdown.clone(),
        }
    }

    /// `/livez` fails while this holds, which has a cluster restart the process.
    pub fn restart_if(&mut self, is_broken: impl Fn() -> bool + Send + Sync + 'static) {
        self.broken.push(Arc::new(is_broken));
    }

    fn add_reflection(&mut self) -> Result<()> {
        let reflection = || {
            let described = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(rotorwatch_proto::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            self.names
                .iter()
                .fold(described, |builder, &name| builder.with_service_name(name))
        };
        let current = reflection().build_v1();
        let older = reflection().build_v1alpha();
        self.add(current.map_err(Error::internal_from)?);
        self.add(older.map_err(Error::internal_from)?);
        Ok(())
    }

    /// Checks the certificates, and gives what serves until `shutdown`: gRPC and HTTP on each of `ports`, and metrics
    /// and probes on `operations`. After `shutdown` it waits up to five seconds for the calls and the background tasks.
    pub fn serve(
        mut self,
        ports: Vec<(Listener, Guard, Tls)>,
        operations: Option<Listener>,
        shutdown: Shutdown,
    ) -> Result<impl Future<Output = Result<()>>> {
        let readiness = Arc::new(std::mem::take(&mut self.readiness));
        let mut servers = std::mem::take(&mut self.others);
        if let Some(Listener { socket, .. }) = operations {
            let serving = axum::serve(socket, operations::routes(&self, readiness.clone()));
            let serving = serving.with_graceful_shutdown(shutdown.clone().cancelled_owned());
            servers.push(async { serving.await.map_err(Error::internal_from) }.boxed());
        }
        self.add(HealthServer::new(Probe {
            readiness,
            services: self.names.clone(),
            shutdown: shutdown.clone(),
        }));
        self.add_reflection()?;
        let routes = self.routes.routes().prepare();
        let layers = Layers::new(&self.metrics);
        for (listener, guard, tls) in ports {
            let server = Server::builder()
                .accept_http1(true)
                .max_concurrent_streams(CALLS_PER_CONNECTION)
                .http2_keepalive_interval(Some(PING))
                .http2_keepalive_timeout(Some(PING));
            let browsers = match (guard.asks_for_tokens(), listener.is_loopback()) {
                (true, _) => BrowserPolicy::HasTokens,
                (false, true) => BrowserPolicy::OpenOnLoopback,
                (false, false) => BrowserPolicy::OpenToNetwork,
            };
            let service = TranslateHttp {
                inner: layers.around(routes.clone(), guard),
                browsers,
            };
            let stop = shutdown.clone().cancelled_owned();
            let serving = if tls.identity.is_some() {
                let connections =
                    TlsListener::for_grpc(listener.socket, &tls)?.inspect_ok(|connection| {
                        keep_alive(connection.get_ref().0);
                    });
                server
                    .serve_with_incoming_shutdown(service, connections, stop)
                    .boxed()
            } else {
                let connections = TcpIncoming::from(listener.socket)
                    .with_nodelay(Some(true))
                    .inspect_ok(keep_alive);
                server
                    .serve_with_incoming_shutdown(service, connections, stop)
                    .boxed()
            };
            servers.push(async { serving.await.map_err(Error::internal_from) }.boxed());
        }
        let background_tasks = self.background_tasks;
        let serve_and_drain = async move {
            futures::future::try_join_all(servers).await?;
            // A closed tracker still takes new tasks. Closing only lets `wait` return once there are none.
            background_tasks.close();
            background_tasks.wait().await;
            Ok(())
        };
        Ok(async move {
            let deadline = shutdown.cancelled().then(|()| tokio::time::sleep(GRACE));
            tokio::select! {
                served = serve_and_drain => served,
                () = deadline => {
                    tracing::warn!(grace = ?GRACE, "calls or background tasks are still running, and are cut off");
                    Ok(())
                }
            }
        })
    }
}
