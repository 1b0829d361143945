//! `rotorwatch serve`: running the services until the process is interrupted.

mod limits;
mod notifications;
mod security;

use std::net::{SocketAddr, ToSocketAddrs};

use anyhow::{Context, Result, ensure};
use rotorwatch_domain::{CoverageDetail, Secret};
use rotorwatch_learn::Device;
use rotorwatch_platform::{
    FREE_PORT, Plan, Platform, Service, interruption, parse_object_store, probe_device,
};
use rotorwatch_registry::NotificationSettings;
use rotorwatch_rpc::Address;
use rotorwatch_store::ForeignStore;
use rotorwatch_workflows::results::mark_as_deployment;

use self::{limits::LimitFlags, notifications::NotificationFlags, security::SecurityFlags};
use crate::{
    flags::{DeviceFlag, LogFlags, StorageFlags},
    output::say,
};

#[derive(clap::Args)]
pub(super) struct Serve {
    /// Which service to run
    #[arg(value_enum, default_value = "all")]
    service: ServiceName,
    #[command(flatten)]
    storage: StorageFlags,
    /// Take over an object store that belongs to other records, when a volume is lost and has no
    /// backup
    #[arg(long)]
    adopt_store: bool,
    /// Where to serve gRPC [default: 127.0.0.1, on port 7350 for all or the registry, 7351 for a
    /// trainer, 7352 for inference and 7353 for a detector]
    #[arg(long, value_name = "ADDR", value_parser = parse_socket_address)]
    listen: Option<SocketAddr>,
    /// Where to serve the console's pages [default: 127.0.0.1:7380, or with all services a free
    /// port if that is taken]
    #[arg(long, value_name = "ADDR", value_parser = parse_socket_address)]
    console: Option<SocketAddr>,
    /// Where to serve /metrics, /readyz and /livez, over plain HTTP [default: nowhere]
    #[arg(long, value_name = "ADDR", value_parser = parse_socket_address)]
    metrics: Option<SocketAddr>,
    /// The detail of coverage in /metrics: totals, farms, turbines or components. Every level but
    /// totals reveals names there
    #[arg(long, value_name = "LEVEL", default_value = "totals")]
    coverage_metrics: CoverageDetail,
    #[command(flatten)]
    device: DeviceFlag,
    #[command(flatten)]
    other_services: OtherServiceFlags,
    #[command(flatten)]
    security: SecurityFlags,
    #[command(flatten)]
    notifications: NotificationFlags,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    logs: LogFlags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum ServiceName {
    All,
    Registry,
    Trainer,
    Inference,
    Detector,
    Console,
}

impl From<ServiceName> for Service {
    fn from(name: ServiceName) -> Self {
        match name {
            ServiceName::All => Self::All,
            ServiceName::Registry => Self::Registry,
            ServiceName::Trainer => Self::Trainer,
            ServiceName::Inference => Self::Inference,
            ServiceName::Detector => Self::Detector,
            ServiceName::Console => Self::Console,
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Services that run separately")]
struct OtherServiceFlags {
    /// The registry's address [default: http://127.0.0.1:7350]
    #[arg(long, value_name = "URL")]
    registry_url: Option<Address>,
    /// The inference service's addresses. Calls go in turn to each, and to every IP address of each
    /// name [default: http://127.0.0.1:7352]
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    inference_url: Vec<Address>,
    /// The address of any detector [default: http://127.0.0.1:7353]
    #[arg(long, value_name = "URL")]
    detector_url: Option<Address>,
    /// The NATS server that delivers jobs to trainers, as nats://host:4222 or
    /// tls://user:password@host:4222
    #[arg(long, value_name = "URL")]
    nats_url: Option<Secret>,
    /// Every detector's address, in the order of their numbers, if several share the farms
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    shard_urls: Vec<Address>,
    /// This detector's position in --shard-urls, counting from 0
    #[arg(long, value_name = "N", default_value_t = 0)]
    shard: u32,
}

impl OtherServiceFlags {
    fn check_shards(&self, service: Service) -> Result<()> {
        let shard_count = self.shard_urls.len().max(1);
        ensure!(
            (self.shard as usize) < shard_count,
            "--shard {} is not among the --shard-urls, which count from 0",
            self.shard
        );
        ensure!(
            self.shard_urls.is_empty() || service != Service::All,
            "--shard-urls is for `serve detector`"
        );
        Ok(())
    }
}

fn parse_socket_address(text: &str) -> Result<SocketAddr> {
    text.to_socket_addrs()
        .ok()
        .and_then(|mut addresses| addresses.next())
        .context("write it as host:port, such as 127.0.0.1:7350")
}

impl Serve {
    pub(super) async fn run(self) -> Result<()> {
        self.logs.start()?;
        let plan = self.plan()?;
        // Signals are caught from here on, so one that arrives during startup gives a clean stop.
        let interrupted = interruption()?;

        let service = plan.service;
        let device = plan.device;
        let security_warning = self.security.warning(&plan);
        let platform = plan.start().await?;
        // The folder may be the `state/` of a `rotorwatch run`, which the next run would replace.
        mark_as_deployment(&self.storage.data_dir)?;

        if let Some(warning) = security_warning {
            tracing::warn!("{warning}");
        }
        tracing::info!(
            ?service,
            %device,
            address = %platform.address,
            version = env!("CARGO_PKG_VERSION"),
            "serving"
        );
        print_addresses(&platform)?;

        interrupted.await;
        platform.stop().await?;
        tracing::info!("stopped");
        Ok(())
    }

    fn plan(&self) -> Result<Plan> {
        let service = Service::from(self.service);
        let others = &self.other_services;

        let listen_address = self.listen.unwrap_or(service.default_address());
        let grpc_address = (service != Service::Console).then_some(listen_address);
        let console_addresses = self.console_addresses(service, listen_address);
        // A console that runs alone has no service token, so `Plan::start` checks its exposure
        // instead, by asking the registry whether it requires tokens.
        if service != Service::Console {
            let addresses = grpc_address.iter().chain(&console_addresses);
            for &address in addresses.chain(&self.metrics) {
                self.security.check_exposure(address)?;
            }
        }
        others.check_shards(service)?;

        let device = if service.includes(Service::Trainer) {
            probe_device(self.device.choice(), |note| tracing::warn!("{note}"))?
        } else {
            Device::Cpu
        };
        let foreign_store = if self.adopt_store {
            ForeignStore::Adopt
        } else {
            ForeignStore::Refuse
        };

        Ok(Plan {
            service,
            grpc_address,
            console_addresses,
            metrics_address: self.metrics,
            data_dir: self.storage.data_dir.clone(),
            objects: parse_object_store(self.storage.objects.as_ref())?,
            nats_url: others.nats_url.clone(),
            registry_url: others.registry_url.clone(),
            inference_urls: others.inference_url.clone(),
            detector_url: others.detector_url.clone(),
            shard: others.shard,
            shard_urls: others.shard_urls.clone(),
            tls: self.security.tls.files().follow()?,
            service_tokens: self.security.service_tokens()?,
            allow_unauthenticated: self.security.allow_unauthenticated,
            clock: self.limits.clock(),
            patience: self.limits.lease_settings(),
            retention: self.limits.retention(),
            notifications: if service.includes(Service::Registry) {
                self.notifications.settings()?
            } else {
                NotificationSettings::default()
            },
            foreign_store,
            device,
            jobs_at_once: self.limits.jobs_at_once(device)?,
            capacity: self.limits.capacity(),
            bounds: self.limits.bounds(self.coverage_metrics),
        })
    }

    /// The addresses that the console tries, in order.
    fn console_addresses(&self, service: Service, listen_address: SocketAddr) -> Vec<SocketAddr> {
        match (service, self.console) {
            (Service::All | Service::Console, Some(address)) => vec![address],
            (Service::All, None) => vec![Service::Console.default_address(), FREE_PORT],
            (Service::Console, None) => vec![listen_address],
            _ => Vec::new(),
        }
    }
}

fn print_addresses(platform: &Platform) -> Result<()> {
    say(format_args!("Listening on {}", platform.address))?;

    // The parent process may have closed the pipe after the first line, so errors are ignored.
    if let Some(address) = &platform.console {
        let _ = say(format_args!("Console on {address}"));
    }
    if let Some(address) = &platform.metrics {
        let _ = say(format_args!("Metrics on {address}/metrics"));
    }
    Ok(())
}
