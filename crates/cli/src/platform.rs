//! Starting services in this process.

use std::{
    net::SocketAddr,
    num::NonZeroUsize,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result};
use rotorwatch_detector::Bounds;
use rotorwatch_domain::Secret;
use rotorwatch_inference::Capacity;
use rotorwatch_learn::Device;
use rotorwatch_queue::Queue;
use rotorwatch_registry::{Clock, NotificationSettings, Options, Patience, Retention};
use rotorwatch_rpc::{
    Address, Detector, Dialer, Guard, Inference, Keyring, Listener, Readiness, Registry,
    ServiceTokens, Services, Shutdown, Tls, new_secret,
};
use rotorwatch_store::{ForeignStore, Location, Objects, StateFolder};
use rotorwatch_trainer::Worker;
use tokio::task::JoinHandle;

use crate::security::{asks_for_tokens, require_tokens};

pub(crate) const FREE_PORT: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 0);

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum Service {
    All,
    Registry,
    Trainer,
    Inference,
    Detector,
    Console,
}

/// What to run, and where the rest is.
pub(crate) struct Plan {
    pub(crate) service: Service,
    /// For gRPC, which the console alone does not serve.
    pub(crate) listen: Option<SocketAddr>,
    /// It takes the first of these that is free.
    pub(crate) console: Vec<SocketAddr>,
    pub(crate) metrics: Option<SocketAddr>,
    pub(crate) data_dir: PathBuf,
    /// If the object store is not in the data folder.
    pub(crate) objects: Option<Location>,
    pub(crate) nats: Option<Secret>,
    pub(crate) registry: Option<Address>,
    pub(crate) inference: Vec<Address>,
    pub(crate) detector: Option<Address>,
    pub(crate) shard: u32,
    pub(crate) shards: Vec<Address>,
    pub(crate) tls: Tls,
    pub(crate) service_tokens: Option<ServiceTokens>,
    pub(crate) allow_unauthenticated: bool,
    pub(crate) clock: Clock,
    pub(crate) patience: Patience,
    pub(crate) retention: Retention,
    pub(crate) notifications: NotificationSettings,
    pub(crate) foreign_store: ForeignStore,
    pub(crate) device: Device,
    pub(crate) jobs_at_once: NonZeroUsize,
    pub(crate) capacity: Capacity,
    pub(crate) bounds: Bounds,
}

/// Services that are running.
pub(crate) struct Platform {
    pub(crate) address: Address,
    pub(crate) console: Option<Address>,
    pub(crate) metrics: Option<Address>,
    shutdown: Shutdown,
    server: JoinHandle<rotorwatch_domain::Result<()>>,
    trainer: Option<JoinHandle<()>>,
    stop_trainer: Shutdown,
}

/// What the services of one process call.
struct Peers {
    registry: Registry,
    inference: Inference,
    detector: Detector,
    dialer: Dialer,
    objects: Option<Objects>,
    queue: Option<Queue>,
}

impl Service {
    pub(crate) fn default_address(self) -> SocketAddr {
        let port = match self {
            Self::All | Self::Registry => 7350,
            Self::Trainer => 7351,
            Self::Inference => 7352,
            Self::Detector => 7353,
            Self::Console => 7380,
        };
        ([127, 0, 0, 1], port).into()
    }

    fn default_url(self) -> rotorwatch_domain::Result<Address> {
        self.default_address().to_string().parse()
    }
}

impl Plan {
    /// Every service, on a free loopback port.
    pub(crate) fn private(data_dir: &Path, device: Device) -> Self {
        Self {
            service: Service::All,
            listen: Some(FREE_PORT),
            console: Vec::new(),
            metrics: None,
            data_dir: data_dir.to_owned(),
            objects: None,
            nats: None,
            registry: None,
            inference: Vec::new(),
            detector: None,
            shard: 0,
            shards: Vec::new(),
            tls: Tls::default(),
            service_tokens: None,
            allow_unauthenticated: false,
            clock: Clock::manual(),
            patience: Patience::default(),
            retention: Retention::default(),
            notifications: NotificationSettings::default(),
            foreign_store: ForeignStore::Refuse,
            device,
            jobs_at_once: NonZeroUsize::MIN,
            capacity: Capacity::default(),
            bounds: Bounds::default(),
        }
    }

    fn runs(&self, services: &[Service]) -> bool {
        self.service == Service::All || services.contains(&self.service)
    }

    /// `own` is where the services of this process are.
    async fn peers(&self, own: &Address, service_tokens: Option<ServiceTokens>) -> Result<Peers> {
        let actor = format!("{:?}", self.service).to_lowercase();
        let dialer = Dialer {
            tls: self.tls.clone(),
            token: None,
            service_tokens,
            actor,
        };
        let address = |given: Option<&Address>, service: Service| match given {
            _ if self.runs(&[service]) => Ok(own.clone()),
            Some(given) => Ok(given.clone()),
            None => service.default_url(),
        };
        let mut replicas = vec![address(self.inference.first(), Service::Inference)?];
        replicas.extend(
            self.inference
                .iter()
                .skip(1)
                .filter(|_| self.service != Service::All)
                .cloned(),
        );
        let objects = || match &self.objects {
            Some(location) => Objects::open(location),
            None => Objects::in_folder(&StateFolder::open(&self.data_dir)?.objects()),
        };
        Ok(Peers {
            registry: Registry::new(
                &address(self.registry.as_ref(), Service::Registry)?,
                &dialer,
            )?,
            inference: Inference::new(&replicas, &dialer)?,
            detector: Detector::new(
                &address(self.detector.as_ref(), Service::Detector)?,
                &dialer,
            )?,
            objects: self
                .runs(&[Service::Registry, Service::Trainer, Service::Detector])
                .then(objects)
                .transpose()?,
            queue: match self
                .nats
                .as_ref()
                .filter(|_| self.runs(&[Service::Registry, Service::Trainer]))
            {
                Some(urls) => Some(Queue::connect(urls).await?),
                None => None,
            },
            dialer,
        })
    }

    /// A trainer and the console can do nothing without the registry, nor a trainer without the store. The others do much.
    fn check_peers(&self, peers: &Peers, readiness: &mut Readiness) {
        let vital = matches!(self.service, Service::Trainer | Service::Console);
        if let Some(objects) = peers.objects.clone() {
            readiness.check("object_storage", vital, objects, |objects| async move {
                objects.ping().await
            });
        }
        if self.service == Service::Console {
            readiness.check(
                "registry",
                vital,
                peers.registry.clone(),
                |registry| async move { asks_for_tokens(&registry).await.map(drop) },
            );
        } else if !self.runs(&[Service::Registry]) {
            readiness.check(
                "registry",
                vital,
                peers.registry.clone(),
                |registry| async move { registry.caller().await.map(drop) },
            );
        }
        if let Some(queue) = peers.queue.clone() {
            readiness.check(
                "nats",
                false,
                queue,
                |queue| async move { queue.ping().await },
            );
        }
    }

    /// Adds all but the trainer. Gives where tokens are looked up.
    async fn add_services(
        &self,
        peers: &Peers,
        services: &mut Services,
        shutdown: &Shutdown,
    ) -> Result<Arc<dyn Keyring>> {
        let mut keyring = Guard::keyring_of(peers.registry.clone());
        if let Some(objects) = peers
            .objects
            .clone()
            .filter(|_| self.runs(&[Service::Registry]))
        {
            let settings = rotorwatch_registry::Settings {
                folder: StateFolder::open(&self.data_dir)?.registry(),
                objects,
                detector: peers.detector.clone(),
                queue: peers.queue.clone(),
                clock: self.clock.clone(),
                patience: self.patience,
            };
            let options = Options {
                retention: self.retention,
                foreign_store: self.foreign_store,
                service_tokens: self.service_tokens.clone(),
            };
            let notifications = self.notifications.clone();
            keyring = rotorwatch_registry::start_with_notifications(
                settings,
                options,
                notifications,
                services,
                shutdown.clone(),
            )
            .await?;
        }
        if self.runs(&[Service::Inference]) {
            rotorwatch_inference::start(
                peers.registry.clone(),
                self.capacity,
                services,
                shutdown.clone(),
            )?;
        }
        if let Some(objects) = peers
            .objects
            .clone()
            .filter(|_| self.runs(&[Service::Detector]))
        {
            let shards = self
                .shards
                .iter()
                .map(|address| Ok((address.clone(), Detector::new(address, &peers.dialer)?)));
            let settings = rotorwatch_detector::Settings {
                folder: StateFolder::open(&self.data_dir)?,
                objects,
                registry: peers.registry.named("detector"),
                inference: peers.inference.clone(),
                shard: self.shard,
                shards: shards.collect::<Result<_>>()?,
                bounds: self.bounds,
            };
            rotorwatch_detector::start_with(
                settings,
                self.foreign_store,
                services,
                shutdown.clone(),
            )
            .await?;
        }
        Ok(keyring)
    }

    /// A console that runs apart has no token of its own, so it is the registry that must ask for them.
    async fn check_exposure(&self) -> Result<()> {
        let exposed = self
            .console
            .iter()
            .chain(&self.metrics)
            .find(|address| !address.ip().is_loopback());
        match exposed.filter(|_| self.service == Service::Console && !self.allow_unauthenticated) {
            Some(&address) => {
                let registry = self
                    .registry
                    .clone()
                    .map_or_else(|| Service::Registry.default_url(), Ok)?;
                let dialer = Dialer {
                    tls: self.tls.clone(),
                    ..Dialer::default()
                };
                require_tokens(&Registry::new(&registry, &dialer)?, address).await
            }
            None => Ok(()),
        }
    }

    pub(crate) async fn start(mut self) -> Result<Platform> {
        self.check_exposure().await?;
        let listener = bind(self.listen.as_slice()).await?;
        let pages = bind(&self.console).await?;
        let operations = bind(self.metrics.as_slice()).await?;
        let secure = self.tls.identity.is_some();
        let url = |listener: &Option<Listener>, secure| {
            listener.as_ref().map(|own| own.address(secure)).transpose()
        };
        let console = url(&pages, secure)?;
        let metrics = url(&operations, false)?;
        if let (None, Some(console)) = (&self.notifications.public_url, &console) {
            self.notifications.public_url = console.to_string().parse().ok();
        }
        let address = url(&listener, secure)?
            .or(console.clone())
            .context("there is nowhere to listen")?;
        // A certificate need not name loopback. So under TLS, the services of one process talk through a second port
        // there, with a token that never leaves the process.
        let (inner, own, shown_tokens) = if secure && self.service == Service::All {
            let inner = Listener::bind(FREE_PORT).await?;
            let own = inner.address(false)?;
            let inner_token = ServiceTokens::fixed(&new_secret()?)?;
            (
                Some(inner),
                own,
                self.service_tokens.is_some().then_some(inner_token),
            )
        } else {
            (None, address.clone(), self.service_tokens.clone())
        };
        let peers = self.peers(&own, shown_tokens).await?;
        let mut services = Services::default();
        let shutdown = Shutdown::new();
        let stop_trainer = Shutdown::new();
        self.check_peers(&peers, &mut services.readiness);
        let keyring = self.add_services(&peers, &mut services, &shutdown).await?;
        if let Some(listener) = pages {
            let settings = rotorwatch_console::Settings {
                listener,
                registry: peers.registry.clone(),
                detector: peers.detector.clone(),
                tls: self.tls.clone(),
                allow_unauthenticated: self.allow_unauthenticated,
            };
            rotorwatch_console::start(settings, &mut services, shutdown.clone())?;
        }

        let guard = |service_tokens: &Option<ServiceTokens>, mutual| match service_tokens {
            Some(service_tokens) => {
                Guard::accepting(service_tokens.clone(), mutual, keyring.clone())
            }
            None => Guard::open(),
        };
        let mut ports = Vec::new();
        if let Some(listener) = listener {
            ports.push((
                listener,
                guard(&self.service_tokens, self.tls.is_mutual()),
                self.tls.clone(),
            ));
        }
        if let Some(inner) = inner {
            ports.push((
                inner,
                guard(&peers.dialer.service_tokens, false),
                Tls::default(),
            ));
        }
        let server = tokio::spawn(services.serve(ports, operations, shutdown.clone())?);
        let Peers {
            registry,
            detector,
            objects,
            queue,
            ..
        } = peers;
        let registry = registry.named("trainer");
        let trainer = objects
            .filter(|_| self.runs(&[Service::Trainer]))
            .map(|objects| {
                let worker = Worker {
                    registry,
                    detector,
                    objects,
                    queue,
                    device: self.device,
                };
                tokio::spawn(worker.work_on_several(self.jobs_at_once, stop_trainer.clone()))
            });
        Ok(Platform {
            address,
            console,
            metrics,
            shutdown,
            server,
            trainer,
            stop_trainer,
        })
    }
}

/// The first of `addresses` that is free, if any is given.
async fn bind(addresses: &[SocketAddr]) -> Result<Option<Listener>> {
    let mut bound = Ok(None);
    for &address in addresses {
        if !matches!(bound, Ok(Some(_))) {
            bound = Listener::bind(address).await.map(Some);
        }
    }
    Ok(bound?)
}

impl Platform {
    /// Stops the trainer first, so that it can hand its job back, and then the rest.
    pub(crate) async fn stop(self) -> Result<()> {
        self.stop_trainer.cancel();
        if let Some(trainer) = self.trainer {
            trainer.await?;
        }
        self.shutdown.cancel();
        Ok(self.server.await??)
    }
}

/// Catches Ctrl-C and SIGTERM from now on, and completes on the first.
pub(crate) fn interruption() -> Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        Ok(async move {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        })
    }
    #[cfg(not(unix))]
    {
        let mut interrupt = tokio::signal::windows::ctrl_c()?;
        Ok(async move { drop(interrupt.recv().await) })
    }
}
