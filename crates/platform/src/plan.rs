//! The settings of one process.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    num::NonZeroUsize,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow};
use rotorwatch_detector::Bounds;
use rotorwatch_domain::Secret;
use rotorwatch_inference::Capacity;
use rotorwatch_learn::{Device, DeviceChoice};
use rotorwatch_registry::{Clock, LeaseSettings, NotificationSettings, Retention};
use rotorwatch_rpc::{Address, ServiceTokens, Tls};
use rotorwatch_store::{ForeignStore, Location};

use crate::Service;

/// A loopback address with port 0, for which the system picks a free port.
pub const FREE_PORT: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

/// Which services to run in this process, with their settings, and where the other services are.
pub struct Plan {
    pub service: Service,
    /// Where to serve gRPC. `None` for a console that runs alone, since it serves no gRPC.
    pub grpc_address: Option<SocketAddr>,
    /// The console listens on the first of these that is free. With none, no console runs.
    pub console_addresses: Vec<SocketAddr>,
    /// Where to serve metrics and health checks, over plain HTTP.
    pub metrics_address: Option<SocketAddr>,
    pub data_dir: PathBuf,
    /// The object store. `None` puts it in `data_dir`.
    pub objects: Option<Location>,
    pub nats_url: Option<Secret>,
    /// The registry, if it is in another process. `None` stands for its default address.
    pub registry_url: Option<Address>,
    /// The replicas of the inference service. An empty list stands for its default address.
    pub inference_urls: Vec<Address>,
    /// Any detector, if none is in this process. `None` stands for its default address.
    pub detector_url: Option<Address>,
    /// This detector's index in `shard_urls`.
    pub shard: u32,
    /// Every detector, if several share the farms.
    pub shard_urls: Vec<Address>,
    pub tls: Tls,
    /// The tokens that services present to each other. `None` turns authentication off.
    pub service_tokens: Option<ServiceTokens>,
    /// Whether the console may be open to other machines while authentication is off.
    pub allow_unauthenticated: bool,
    /// The registry's clock. A manual clock schedules nothing until a caller sets its time.
    pub clock: Clock,
    /// How long a trainer's lease on a job lasts, and how many times a job is tried.
    pub patience: LeaseSettings,
    /// How long the registry keeps events, jobs and audit entries.
    pub retention: Retention,
    pub notifications: NotificationSettings,
    pub foreign_store: ForeignStore,
    pub device: Device,
    pub jobs_at_once: NonZeroUsize,
    /// The inference service's limits.
    pub capacity: Capacity,
    /// The detector's limits.
    pub bounds: Bounds,
}

impl Plan {
    /// A plan for private services, which one command starts for itself and then stops: every
    /// service but the console, on a free loopback port, without tokens and with a manual clock.
    pub fn private(data_dir: &Path, device: Device) -> Self {
        Self {
            service: Service::All,
            grpc_address: Some(FREE_PORT),
            console_addresses: Vec::new(),
            metrics_address: None,
            data_dir: data_dir.to_owned(),
            objects: None,
            nats_url: None,
            registry_url: None,
            inference_urls: Vec::new(),
            detector_url: None,
            shard: 0,
            shard_urls: Vec::new(),
            tls: Tls::default(),
            service_tokens: None,
            allow_unauthenticated: false,
            clock: Clock::manual(),
            patience: LeaseSettings::default(),
            retention: Retention::default(),
            notifications: NotificationSettings::default(),
            foreign_store: ForeignStore::Refuse,
            device,
            jobs_at_once: NonZeroUsize::MIN,
            capacity: Capacity::default(),
            bounds: Bounds::default(),
        }
    }

    /// Whether other machines can reach gRPC or the console.
    pub fn is_exposed(&self) -> bool {
        let mut addresses = self.grpc_address.iter().chain(&self.console_addresses);
        addresses.any(|address| !address.ip().is_loopback())
    }

    pub fn serves_tls(&self) -> bool {
        self.tls.identity.is_some()
    }

    pub(crate) fn runs(&self, service: Service) -> bool {
        self.service.includes(service)
    }
}

/// Parses the object store's location. The text is a secret, as a URL may hold a key by mistake.
pub fn parse_object_store(text: Option<&Secret>) -> Result<Option<Location>> {
    let location = text.map(|text| text.reveal().parse()).transpose();
    location.context("--objects")
}

/// Finds the device to train on. If that falls back to the CPU, `on_fallback` is given the reason
/// as a sentence.
pub fn probe_device(choice: DeviceChoice, on_fallback: impl FnOnce(String)) -> Result<Device> {
    let (device, fallback_reason) = choice
        .probe()
        .map_err(|cause| anyhow!("--device: {cause}"))?;
    if let Some(reason) = fallback_reason {
        on_fallback(format!("Training on the CPU, as {reason}."));
    }
    Ok(device)
}
