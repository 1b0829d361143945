//! The server: it serves a process's gRPC services on its ports, adds health, reflection and
//! metrics, and shuts down within a deadline. Start with [`Services::serve`].

mod background;
mod guard;
mod http;
mod keyring;
mod layers;
mod listener;
mod metrics;
mod operations;
mod readiness;
#[cfg(test)]
mod rotation_tests;

use std::{convert::Infallible, sync::Arc, time::Duration};

use futures::{FutureExt, Stream, StreamExt, TryStreamExt, future::BoxFuture, stream::BoxStream};
use rotorwatch_domain::{Error, Result};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio_util::task::TaskTracker;
use tonic::{
    Status,
    body::Body,
    codegen::{
        Service,
        http::{Request, Response},
    },
    server::NamedService,
    service::{Routes, RoutesBuilder},
    transport::{Server, server::TcpIncoming},
};
use tonic_health::pb::health_server::HealthServer;

pub use self::{
    background::Background,
    guard::{Caller, Guard},
    keyring::Keyring,
    listener::Listener,
    metrics::{GaugeReading, LabelledCounter, Metrics},
    readiness::Readiness,
};
use self::{
    http::{BrowserPolicy, TranslateHttp},
    layers::Layers,
    readiness::HealthService,
};
use crate::{Shutdown, Tls, TlsListener};

/// The most calls that one connection may have open. A client's further calls wait.
const MAX_CALLS_PER_CONNECTION: u32 = 2048;
/// The time between HTTP/2 pings, and the time allowed for a reply. A client that is gone without
/// closing its connection is noticed after twice this time.
const PING_INTERVAL: Duration = Duration::from_secs(30);
/// Calls and background tasks that are still running this long after a shutdown began are cut off.
const SHUTDOWN_GRACE_PERIOD: Duration = Duration::from_secs(5);

/// The response stream of a handler.
pub type Responses<T> = BoxStream<'static, Result<T, Status>>;

/// Turns `items` into a response stream. A shutdown ends the stream with `UNAVAILABLE`, so that no
/// caller mistakes it for a complete one.
pub fn responses<T: Send + 'static>(
    items: impl Stream<Item = Result<T>> + Send + 'static,
    shutdown: &Shutdown,
) -> Responses<T> {
    let shutdown_at_end = shutdown.clone();
    let shutdown_error = futures::stream::once(async move {
        shutdown_at_end
            .is_cancelled()
            .then(|| Err(Error::unavailable("the server is shutting down")))
    });
    let items = items
        .take_until(shutdown.clone().cancelled_owned())
        .chain(shutdown_error.filter_map(std::future::ready));
    items.map(|item| item.map_err(crate::status)).boxed()
}

/// Turns on TCP keepalive. HTTP/1 has no pings, so without it the streams of a client that is gone
/// would stay open for ever.
fn enable_keepalive(connection: &TcpStream) {
    let probes = TcpKeepalive::new()
        .with_time(PING_INTERVAL)
        .with_interval(PING_INTERVAL);
    if let Err(error) = SockRef::from(connection).set_tcp_keepalive(&probes) {
        tracing::debug!(%error, "a connection is not kept alive");
    }
}

/// Returns `true` while the process is broken in a way that only a restart can mend.
type RestartCondition = Arc<dyn Fn() -> bool + Send + Sync>;

/// The services of one process. Add them all, and then call [`serve`](Self::serve).
#[derive(Default)]
pub struct Services {
    routes: RoutesBuilder,
    service_names: Vec<&'static str>,
    restart_conditions: Vec<RestartCondition>,
    other_servers: Vec<BoxFuture<'static, Result<()>>>,
    background_tasks: TaskTracker,
    pub metrics: Metrics,
    pub readiness: Readiness,
}

impl Services {
    pub fn add<S>(&mut self, service: S)
    where
        S: Service<Request<Body>, Response = Response<Body>, Error = Infallible>,
        S: NamedService + Clone + Send + Sync + 'static,
        S::Future: Send + 'static,
    {
        self.routes.add_service(service);
        self.service_names.push(S::NAME);
    }

    /// Adds a server that is not gRPC. It must end by itself on shutdown.
    pub fn add_server(&mut self, serving: impl Future<Output = Result<()>> + Send + 'static) {
        self.other_servers.push(serving.boxed());
    }

    /// Returns a handle with which a service starts tasks outside its calls. `shutdown` cancels
    /// them.
    pub fn background(&self, shutdown: &Shutdown) -> Background {
        Background {
            tasks: self.background_tasks.clone(),
            shutdown: shutdown.clone(),
        }
    }

    /// Makes `/livez` fail while `is_broken` returns `true`, so that a cluster restarts the
    /// process.
    pub fn restart_if(&mut self, is_broken: impl Fn() -> bool + Send + Sync + 'static) {
        self.restart_conditions.push(Arc::new(is_broken));
    }

    /// Adds both versions of gRPC reflection. They list the services that have been added so far.
    fn add_reflection(&mut self) -> Result<()> {
        let reflection = || {
            let mut builder = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(rotorwatch_proto::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            for &name in &self.service_names {
                builder = builder.with_service_name(name);
            }
            builder
        };
        let v1 = reflection().build_v1().map_err(Error::internal_from)?;
        let v1alpha = reflection().build_v1alpha().map_err(Error::internal_from)?;
        self.add(v1);
        self.add(v1alpha);
        Ok(())
    }

    /// Checks the certificates, and returns a future that serves until `shutdown`.
    ///
    /// It serves gRPC and HTTP on each of `ports`, and metrics and probes on `operations`. After
    /// `shutdown` it waits up to five seconds for the calls and the background tasks to end.
    pub fn serve(
        mut self,
        ports: Vec<(Listener, Guard, Tls)>,
        operations: Option<Listener>,
        shutdown: Shutdown,
    ) -> Result<impl Future<Output = Result<()>>> {
        let readiness = Arc::new(std::mem::take(&mut self.readiness));
        let mut servers = std::mem::take(&mut self.other_servers);
        if let Some(listener) = operations {
            let routes = operations::routes(&self, readiness.clone());
            let serving = axum::serve(listener.into_socket(), routes)
                .with_graceful_shutdown(shutdown.clone().cancelled_owned());
            servers.push(async { serving.await.map_err(Error::internal_from) }.boxed());
        }

        self.add(HealthServer::new(HealthService {
            readiness,
            services: self.service_names.clone(),
            shutdown: shutdown.clone(),
        }));
        self.add_reflection()?;

        let routes = self.routes.routes().prepare();
        let layers = Layers::new(&self.metrics);
        for (listener, guard, tls) in ports {
            let serving = serve_port(listener, guard, &tls, &layers, routes.clone(), &shutdown)?;
            servers.push(serving);
        }
        Ok(run_until_shutdown(servers, self.background_tasks, shutdown))
    }
}

/// Returns a future that serves gRPC and HTTP on one port. Fails if the certificates are unusable.
fn serve_port(
    listener: Listener,
    guard: Guard,
    tls: &Tls,
    layers: &Layers,
    routes: Routes,
    shutdown: &Shutdown,
) -> Result<BoxFuture<'static, Result<()>>> {
    let server = Server::builder()
        .accept_http1(true)
        .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_INTERVAL));
    let browsers = if guard.requires_tokens() {
        BrowserPolicy::HasTokens
    } else if listener.is_loopback() {
        BrowserPolicy::OpenOnLoopback
    } else {
        BrowserPolicy::OpenToNetwork
    };
    let service = TranslateHttp {
        inner: layers.around(routes, guard),
        browsers,
    };

    let socket = listener.into_socket();
    let stop = shutdown.clone().cancelled_owned();
    let serving = if tls.identity.is_some() {
        let connections = TlsListener::for_grpc(socket, tls)?.inspect_ok(|connection| {
            let (tcp_stream, _session) = connection.get_ref();
            enable_keepalive(tcp_stream);
        });
        server
            .serve_with_incoming_shutdown(service, connections, stop)
            .boxed()
    } else {
        let connections = TcpIncoming::from(socket)
            .with_nodelay(Some(true))
            .inspect_ok(enable_keepalive);
        server
            .serve_with_incoming_shutdown(service, connections, stop)
            .boxed()
    };
    Ok(async { serving.await.map_err(Error::internal_from) }.boxed())
}

/// Runs the servers, and then waits for the background tasks. It returns early if a server fails,
/// or once the grace period after `shutdown` is over.
async fn run_until_shutdown(
    servers: Vec<BoxFuture<'static, Result<()>>>,
    background_tasks: TaskTracker,
    shutdown: Shutdown,
) -> Result<()> {
    let serve_and_drain = async move {
        futures::future::try_join_all(servers).await?;
        // A closed tracker still accepts new tasks. Closing only lets `wait` return once there are
        // none.
        background_tasks.close();
        background_tasks.wait().await;
        Ok(())
    };
    let deadline = shutdown
        .cancelled()
        .then(|()| tokio::time::sleep(SHUTDOWN_GRACE_PERIOD));
    tokio::select! {
        result = serve_and_drain => result,
        () = deadline => {
            tracing::warn!(
                grace = ?SHUTDOWN_GRACE_PERIOD,
                "calls or background tasks are still running, and are cut off"
            );
            Ok(())
        }
    }
}
