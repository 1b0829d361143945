use std::{
    net::{SocketAddr, ToSocketAddrs},
    num::NonZeroUsize,
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use rotorwatch_detector::Bounds;
use rotorwatch_domain::{CoverageDetail, Secret, Span};
use rotorwatch_inference::Capacity;
use rotorwatch_learn::Device;
use rotorwatch_registry::{Clock, Patience, Retention};
use rotorwatch_rpc::Address;
use rotorwatch_store::{ForeignStore, Location};

use super::notification_flags::NotificationFlags;
use crate::{
    device::DeviceFlag,
    logs::Logs,
    output::say,
    platform::{FREE_PORT, Plan, Service, interruption},
    results::claim_state,
    security::Security,
};

/// One job keeps the CPU busy, but not a GPU.
const GPU_JOBS_AT_ONCE: usize = 4;

/// The flags that say where a deployment keeps things.
#[derive(clap::Args)]
pub(super) struct Storage {
    /// Where the registry and the detector keep their records
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-data")]
    pub(super) data_dir: PathBuf,
    /// The object store that registry, trainers and detectors share: a folder, or s3://, gs:// or az://bucket/prefix [default: objects in the data folder]
    #[arg(long, value_name = "DIR|URL")]
    objects: Option<Secret>,
}

impl Storage {
    pub(super) fn objects(&self) -> Result<Option<Location>> {
        self.objects
            .as_ref()
            .map(|text| text.reveal().parse())
            .transpose()
            .context("--objects")
    }
}

#[derive(clap::Args)]
pub(super) struct Serve {
    /// Which service to run
    #[arg(value_enum, default_value = "all")]
    service: Service,
    #[command(flatten)]
    storage: Storage,
    /// Take over an object store that belongs to other records, when a volume is lost and there is no backup of it
    #[arg(long)]
    adopt_store: bool,
    /// Where to answer gRPC [default: 127.0.0.1 at 7350 for all or the registry, 7351 trainer, 7352 inference, 7353 detector]
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    listen: Option<SocketAddr>,
    /// Where to serve the console's pages [default: 127.0.0.1:7380, or with all services a free port if that is taken]
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    console: Option<SocketAddr>,
    /// Where to answer /metrics, /readyz and /livez, over plain HTTP [default: nowhere]
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    metrics: Option<SocketAddr>,
    /// How finely /metrics gives coverage: totals, farms, turbines or components. All but totals show names there
    #[arg(long, value_name = "LEVEL", default_value = "totals")]
    coverage_metrics: CoverageDetail,
    #[command(flatten)]
    device: DeviceFlag,
    #[command(flatten)]
    peers: Peers,
    #[command(flatten)]
    security: Security,
    #[command(flatten)]
    notifications: NotificationFlags,
    #[command(flatten)]
    tuning: Tuning,
    #[command(flatten)]
    logs: Logs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Services that run apart")]
struct Peers {
    /// The registry [default: http://127.0.0.1:7350]
    #[arg(long, value_name = "URL")]
    registry_url: Option<Address>,
    /// The inference service. Calls take turns among all that are given, and all addresses of each name [default: http://127.0.0.1:7352]
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    inference_url: Vec<Address>,
    /// Any detector [default: http://127.0.0.1:7353]
    #[arg(long, value_name = "URL")]
    detector_url: Option<Address>,
    /// The NATS server that delivers jobs to trainers, as nats://host:4222 or tls://user:password@host:4222
    #[arg(long, value_name = "URL")]
    nats_url: Option<Secret>,
    /// Every detector, in the order of their numbers, if several share the farms
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    shard_urls: Vec<Address>,
    /// This detector's number among them, from 0
    #[arg(long, value_name = "N", default_value_t = 0)]
    shard: u32,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct Tuning {
    /// Delete history that is this much older than its farm's newest row [default: keep it]
    #[arg(long, value_name = "N", value_parser = value_parser!(i64).range(30..=36_500))]
    history_days: Option<i64>,
    /// Delete status events that are this much older than their farm's newest; 0 keeps them
    #[arg(long, value_name = "N", default_value_t = days(Retention::default().events), value_parser = value_parser!(i64).range(0..=36_500))]
    event_days: i64,
    /// Delete jobs this long after they ended, unless a model version comes from them; 0 keeps them
    #[arg(long, value_name = "N", default_value_t = days(Retention::default().jobs), value_parser = value_parser!(i64).range(0..=36_500))]
    job_days: i64,
    /// Delete the audit log's entries after this long; 0 keeps them
    #[arg(long, value_name = "N", default_value_t = days(Retention::default().audit), value_parser = value_parser!(i64).range(0..=36_500))]
    audit_days: i64,
    /// Delete steps from the log that subscribers follow after this long; 0 keeps them. Each alarm keeps its history
    #[arg(long, value_name = "N", default_value_t = days(Bounds::default().alarm_steps), value_parser = value_parser!(i64).range(0..=36_500))]
    alarm_step_days: i64,
    /// How many days back late rows and changed events are monitored by themselves
    #[arg(long, value_name = "N", default_value_t = 180, value_parser = clap::value_parser!(i64).range(1..=36_500))]
    replay_days: i64,
    /// The disk for rows that wait while object storage is away
    #[arg(long, value_name = "MIB", default_value_t = (Bounds::default().spool_bytes >> 20) as u32)]
    spool_size: u32,
    /// The most rows that one call may send to be stored
    #[arg(long, value_name = "N", default_value_t = Bounds::default().ingest_rows)]
    ingest_rows: u64,
    /// The memory for loaded models; those used least lately go first
    #[arg(long, value_name = "MIB", default_value_t = (Capacity::default().model_bytes >> 20) as u32)]
    model_memory: u32,
    /// The rows that may wait to be predicted; beyond them a call gets RESOURCE_EXHAUSTED. A call counts as at least 250
    #[arg(long, value_name = "N", default_value_t = Capacity::default().queue_rows, value_parser = value_parser!(u32).range(1..=100_000_000))]
    queue_rows: u32,
    /// How long a trainer may be silent before its job goes to another
    #[arg(long, value_name = "N", default_value_t = Patience::default().lease.as_secs(), value_parser = value_parser!(u64).range(1..=86_400))]
    lease_seconds: u64,
    /// The jobs that a trainer works on at once. On a GPU their networks train together; each job needs its own memory [default: 1 on the CPU, 4 on a GPU]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=64))]
    jobs_at_once: Option<u8>,
    /// How often a job is tried
    #[arg(long, value_name = "N", default_value_t = Patience::default().attempts, value_parser = value_parser!(u32).range(1..))]
    job_attempts: u32,
    /// Let `schedules check --now` set the registry's time, to replay history; nothing is then scheduled by itself
    #[arg(long)]
    manual_clock: bool,
}

/// A retention as its flag gives it.
fn days(kept: Option<Span>) -> i64 {
    kept.map_or(0, |kept| kept.per(Span::DAY) as i64)
}

fn kept_for(days: i64) -> Option<Span> {
    (days > 0).then(|| Span::days(days))
}

fn socket(text: &str) -> Result<SocketAddr> {
    text.to_socket_addrs()
        .ok()
        .and_then(|mut found| found.next())
        .context("write it as host:port, such as 127.0.0.1:7350")
}

impl Serve {
    fn plan(&self) -> Result<Plan> {
        let Self {
            service,
            storage,
            peers,
            security,
            tuning,
            ..
        } = self;
        let listen = self.listen.unwrap_or(service.default_address());
        let pages = Service::Console.default_address();
        let (listen, console) = match service {
            Service::Console => (None, vec![self.console.unwrap_or(listen)]),
            Service::All => (
                Some(listen),
                self.console
                    .map_or(vec![pages, FREE_PORT], |given| vec![given]),
            ),
            _ => (Some(listen), Vec::new()),
        };
        if *service != Service::Console {
            listen
                .iter()
                .chain(&console)
                .chain(&self.metrics)
                .try_for_each(|&address| security.check(address))?;
        }
        ensure!(
            (peers.shard as usize) < peers.shard_urls.len().max(1),
            "--shard {} is not among the --shard-urls, which count from 0",
            peers.shard
        );
        ensure!(
            peers.shard_urls.is_empty() || *service != Service::All,
            "--shard-urls is for `serve detector`"
        );
        let trains = matches!(service, Service::All | Service::Trainer);
        let device = if trains {
            self.device.probe(|note| tracing::warn!("{note}"))?
        } else {
            Device::Cpu
        };
        let usual_jobs = if device == Device::Cpu {
            1
        } else {
            GPU_JOBS_AT_ONCE
        };
        let notifies = matches!(service, Service::All | Service::Registry);
        Ok(Plan {
            service: *service,
            listen,
            console,
            metrics: self.metrics,
            data_dir: storage.data_dir.clone(),
            objects: storage.objects()?,
            nats: peers.nats_url.clone(),
            registry: peers.registry_url.clone(),
            inference: peers.inference_url.clone(),
            detector: peers.detector_url.clone(),
            shard: peers.shard,
            shards: peers.shard_urls.clone(),
            tls: security.tls.files().follow()?,
            service_tokens: security.service_tokens()?,
            allow_unauthenticated: security.allow_unauthenticated,
            clock: if tuning.manual_clock {
                Clock::manual()
            } else {
                Clock::default()
            },
            patience: Patience {
                lease: Duration::from_secs(tuning.lease_seconds),
                attempts: tuning.job_attempts,
            },
            retention: Retention {
                events: kept_for(tuning.event_days),
                jobs: kept_for(tuning.job_days),
                audit: kept_for(tuning.audit_days),
            },
            notifications: notifies
                .then(|| self.notifications.settings())
                .transpose()?
                .unwrap_or_default(),
            foreign_store: if self.adopt_store {
                ForeignStore::Adopt
            } else {
                ForeignStore::Refuse
            },
            device,
            jobs_at_once: NonZeroUsize::new(tuning.jobs_at_once.map_or(usual_jobs, usize::from))
                .context("--jobs-at-once must be at least 1")?,
            capacity: Capacity {
                model_bytes: (tuning.model_memory as usize).saturating_mul(1 << 20),
                queue_rows: tuning.queue_rows,
            },
            bounds: Bounds {
                coverage_detail: self.coverage_metrics,
                spool_bytes: u64::from(tuning.spool_size) << 20,
                ingest_rows: tuning.ingest_rows,
                history: tuning.history_days.map(Span::days),
                alarm_steps: kept_for(tuning.alarm_step_days),
                replay: Span::days(tuning.replay_days),
            },
        })
    }

    pub(super) async fn run(self) -> Result<()> {
        self.logs.start()?;
        let plan = self.plan()?;
        let interrupted = interruption()?;
        let device = plan.device;
        let secure = plan.tls.identity.is_some();
        let exposed = plan
            .listen
            .iter()
            .chain(&plan.console)
            .any(|address| !address.ip().is_loopback());
        let platform = plan.start().await?;
        claim_state(&self.storage.data_dir)?;
        if exposed && !self.security.has_service_token() && self.security.allow_unauthenticated {
            tracing::warn!(
                "there is no authentication: whoever reaches this address can read and change everything"
            );
        } else if exposed && !secure {
            tracing::warn!(
                "there is no TLS: tokens cross the network in the clear, unless a proxy encrypts them"
            );
        }
        tracing::info!(service = ?self.service, %device, address = %platform.address, version = env!("CARGO_PKG_VERSION"), "serving");
        say(format_args!("Listening on {}", platform.address))?;
        // Whoever started it may have read the first line, and closed the pipe.
        platform
            .console
            .iter()
            .for_each(|address| _ = say(format_args!("Console on {address}")));
        platform
            .metrics
            .iter()
            .for_each(|address| _ = say(format_args!("Metrics on {address}/metrics")));
        interrupted.await;
        platform.stop().await?;
        tracing::info!("stopped");
        Ok(())
    }
}
