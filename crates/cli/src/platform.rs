//! Starting services in this process.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::Result;
use rotorwatch_inference::Capacity;
use rotorwatch_learn::Device;
use rotorwatch_registry::Clock;
use rotorwatch_rpc::{Address, Detector, Inference, Listener, Registry, Services, Shutdown};
use rotorwatch_store::Objects;
use rotorwatch_trainer::Worker;
use tokio::task::JoinHandle;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum Service {
    All,
    Registry,
    Trainer,
    Inference,
    Detector,
}

/// What to run, and where the rest is.
pub(crate) struct Plan {
    pub(crate) service: Service,
    pub(crate) listen: SocketAddr,
    pub(crate) data_dir: PathBuf,
    /// The object store's folder, if it is not in the data folder.
    pub(crate) objects: Option<PathBuf>,
    pub(crate) registry: Option<Address>,
    pub(crate) inference: Option<Address>,
    pub(crate) detector: Option<Address>,
    pub(crate) clock: Clock,
    pub(crate) device: Device,
    pub(crate) capacity: Capacity,
}

/// Services that are running.
pub(crate) struct Platform {
    pub(crate) address: Address,
    pub(crate) local_addr: SocketAddr,
    shutdown: Shutdown,
    server: JoinHandle<rotorwatch_domain::Result<()>>,
    trainer: Option<JoinHandle<()>>,
    stop_trainer: Shutdown,
}

impl Service {
    pub(crate) fn default_address(self) -> SocketAddr {
        let port = match self {
            Self::All | Self::Registry => 7350,
            Self::Trainer => 7351,
            Self::Inference => 7352,
            Self::Detector => 7353,
        };
        ([127, 0, 0, 1], port).into()
    }
}

impl Plan {
    /// Every service, on a free loopback port.
    pub(crate) fn private(data_dir: &Path, device: Device) -> Self {
        let listen = ([127, 0, 0, 1], 0).into();
        Self {
            service: Service::All,
            listen,
            data_dir: data_dir.to_owned(),
            objects: None,
            registry: None,
            inference: None,
            detector: None,
            clock: Clock::manual(),
            device,
            capacity: Capacity::default(),
        }
    }

    pub(crate) async fn start(self) -> Result<Platform> {
        let runs = |service: Service| self.service == Service::All || self.service == service;
        let listener = Listener::bind(self.listen)?;
        let (address, local_addr) = (listener.address()?, listener.local_addr());
        let peer = |given: &Option<Address>, service: Service| match given {
            _ if runs(service) => Ok(address.clone()),
            Some(given) => Ok(given.clone()),
            None => service.default_address().to_string().parse(),
        };
        let (registry, inference) =
            (peer(&self.registry, Service::Registry)?, peer(&self.inference, Service::Inference)?);
        let detector = peer(&self.detector, Service::Detector)?;
        let objects =
            || Objects::in_folder(&self.objects.clone().unwrap_or_else(|| self.data_dir.join("objects")));
        let (mut services, shutdown, stop_trainer) = (Services::default(), Shutdown::new(), Shutdown::new());
        if runs(Service::Registry) {
            rotorwatch_registry::start(
                &self.data_dir.join("registry"),
                objects()?,
                Detector::new(&detector),
                self.clock.clone(),
                &mut services,
                shutdown.clone(),
            )?;
        }
        if runs(Service::Inference) {
            rotorwatch_inference::start(
                Registry::new(&registry),
                self.capacity,
                &mut services,
                shutdown.clone(),
            )?;
        }
        if runs(Service::Detector) {
            let (folder, registry) = (self.data_dir.join("detector"), Registry::new(&registry));
            rotorwatch_detector::start(
                &folder,
                objects()?,
                registry,
                Inference::new(&inference),
                &mut services,
                shutdown.clone(),
            )
            .await?;
        }
        let trainer = runs(Service::Trainer).then(objects).transpose()?;
        let trainer = trainer.map(|objects| {
            let worker = Worker {
                device: self.device,
                registry: Registry::new(&registry).acting_as("trainer"),
                detector: Detector::new(&detector),
                objects,
            };
            tokio::spawn(worker.work(stop_trainer.clone()))
        });
        let server = tokio::spawn(listener.serve(services, shutdown.clone()));
        Ok(Platform { address, local_addr, shutdown, server, trainer, stop_trainer })
    }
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
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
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
