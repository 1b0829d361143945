//! Serving: health, reflection, a span for each call, and a shutdown with a deadline.

use std::{convert::Infallible, net::SocketAddr, time::Duration};

use futures::{Stream, StreamExt, stream::BoxStream};
use rotorwatch_domain::{Error, Result};
use tonic::{
    Status,
    body::Body,
    codegen::{Service, http},
    server::NamedService,
    service::RoutesBuilder,
    transport::{Server, server::TcpIncoming},
};
use tonic_health::ServingStatus;

use crate::{Address, Shutdown};

/// Calls that are still running this long after a shutdown began are cut off.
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
        stopped.is_cancelled().then(|| Err(Error::unavailable("the server is shutting down")))
    });
    let items =
        items.take_until(shutdown.clone().cancelled_owned()).chain(farewell.filter_map(std::future::ready));
    items.map(|item| item.map_err(crate::status)).boxed()
}

/// The services that one address answers.
#[derive(Default)]
pub struct Services {
    routes: RoutesBuilder,
    names: Vec<&'static str>,
}

impl Services {
    pub fn add<S>(&mut self, service: S)
    where
        S: Service<http::Request<Body>, Response = http::Response<Body>, Error = Infallible>,
        S: NamedService + Clone + Send + Sync + 'static,
        S::Future: Send + 'static,
    {
        self.routes.add_service(service);
        self.names.push(S::NAME);
    }
}

/// A bound port. Connections wait on it until it serves, so services can be told each other's addresses first.
pub struct Listener {
    incoming: TcpIncoming,
    local: SocketAddr,
}

impl Listener {
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let refused = |error| Error::unavailable(format!("cannot listen on {address}: {error}"));
        let incoming = TcpIncoming::bind(address).map_err(refused)?.with_nodelay(Some(true));
        Ok(Self { local: incoming.local_addr().map_err(refused)?, incoming })
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }

    /// Where a client on this machine reaches it.
    pub fn address(&self) -> Result<Address> {
        let mut address = self.local;
        match address {
            SocketAddr::V4(_) if address.ip().is_unspecified() => {
                address.set_ip(std::net::Ipv4Addr::LOCALHOST.into())
            }
            SocketAddr::V6(_) if address.ip().is_unspecified() => {
                address.set_ip(std::net::Ipv6Addr::LOCALHOST.into())
            }
            _ => {}
        }
        address.to_string().parse()
    }

    /// Serves until `shutdown`.
    pub async fn serve(self, mut services: Services, shutdown: Shutdown) -> Result<()> {
        let (health, health_service) = tonic_health::server::health_reporter();
        let own = services.names.clone();
        for name in &own {
            health.set_service_status(name, ServingStatus::Serving).await;
        }
        services.add(health_service);
        let reflection = || {
            let described = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(rotorwatch_proto::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            services.names.iter().fold(described, |builder, &name| builder.with_service_name(name))
        };
        let (current, older) = (reflection().build_v1(), reflection().build_v1alpha());
        services.add(current.map_err(Error::internal)?);
        services.add(older.map_err(Error::internal)?);

        let draining = async {
            shutdown.cancelled().await;
            for name in own.into_iter().chain([""]) {
                health.set_service_status(name, ServingStatus::NotServing).await;
            }
        };
        let serving = Server::builder()
            .trace_fn(|request| tracing::info_span!("call", method = request.uri().path()))
            .add_routes(services.routes.routes())
            .serve_with_incoming_shutdown(self.incoming, draining);
        let deadline = async {
            shutdown.cancelled().await;
            tokio::time::sleep(GRACE).await;
        };
        tokio::select! {
            served = serving => served.map_err(Error::internal),
            () = deadline => Ok(()),
        }
    }
}
