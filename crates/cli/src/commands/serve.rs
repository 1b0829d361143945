use std::{io::IsTerminal, net::SocketAddr, net::ToSocketAddrs, path::PathBuf};

use anyhow::{Context, Result};
use rotorwatch_inference::Capacity;
use rotorwatch_registry::Clock;
use rotorwatch_rpc::Address;
use tracing_subscriber::EnvFilter;

use crate::{
    device::DeviceFlag,
    output::say,
    platform::{Plan, Service, interruption},
    results::claim_state,
};

#[derive(clap::Args)]
pub(super) struct Serve {
    #[arg(value_enum, default_value = "all")]
    service: Service,
    /// Where the registry and the detector keep their records
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-data")]
    data_dir: PathBuf,
    /// The object store, which registry, trainer and detector must share [default: objects in the data folder]
    #[arg(long, value_name = "DIR")]
    objects: Option<PathBuf>,
    /// Where to listen [default: 127.0.0.1 at 7350 for all or the registry, 7351 trainer, 7352 inference, 7353 detector]
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    listen: Option<SocketAddr>,
    /// The registry, for a service that runs apart from it [default: http://127.0.0.1:7350]
    #[arg(long, value_name = "URL")]
    registry_url: Option<Address>,
    /// The inference service, for a detector that runs apart from it [default: http://127.0.0.1:7352]
    #[arg(long, value_name = "URL")]
    inference_url: Option<Address>,
    /// The detector, for a registry or a trainer that runs apart from it [default: http://127.0.0.1:7353]
    #[arg(long, value_name = "URL")]
    detector_url: Option<Address>,
    /// Let `schedules check --now` set the registry's time, to replay history; nothing is then scheduled by itself
    #[arg(long)]
    manual_clock: bool,
    /// The memory for loaded models; those used least lately go first
    #[arg(long, value_name = "MIB", default_value_t = (Capacity::default().model_bytes >> 20) as u32)]
    model_memory: u32,
    /// The rows that may wait to be predicted; beyond them a call gets RESOURCE_EXHAUSTED. A call counts as at least 250
    #[arg(long, value_name = "N", default_value_t = Capacity::default().queue_rows, value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    queue_rows: u32,
    #[command(flatten)]
    device: DeviceFlag,
    /// Which log lines to write to standard error, such as `debug` or `warn,rotorwatch_detector=info`
    #[arg(long, value_name = "FILTER", default_value = "info")]
    log: String,
    /// [default: text on a terminal, else json]
    #[arg(long, value_enum)]
    log_format: Option<LogFormat>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

fn socket(text: &str) -> Result<SocketAddr> {
    text.to_socket_addrs()
        .ok()
        .and_then(|mut found| found.next())
        .context("write it as host:port, such as 127.0.0.1:7350")
}

impl Serve {
    pub(super) async fn run(self) -> Result<()> {
        let (filter, terminal) =
            (EnvFilter::try_new(&self.log).context("--log")?, std::io::stderr().is_terminal());
        let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
        match self.log_format.unwrap_or(if terminal { LogFormat::Text } else { LogFormat::Json }) {
            LogFormat::Text => logs.with_ansi(terminal).init(),
            LogFormat::Json => logs.json().flatten_event(true).with_span_list(false).init(),
        }
        let (service, interrupted) = (self.service, interruption()?);
        let listen = self.listen.unwrap_or(service.default_address());
        let trains = matches!(service, Service::All | Service::Trainer);
        let device = trains
            .then(|| self.device.probe(|note| tracing::warn!("{note}")))
            .transpose()?
            .unwrap_or_default();
        let plan = Plan {
            device,
            capacity: Capacity {
                model_bytes: (self.model_memory as usize).saturating_mul(1 << 20),
                queue_rows: self.queue_rows,
            },
            service,
            listen,
            data_dir: self.data_dir.clone(),
            objects: self.objects,
            registry: self.registry_url,
            inference: self.inference_url,
            detector: self.detector_url,
            clock: if self.manual_clock { Clock::manual() } else { Clock::default() },
        };
        let platform = plan.start().await?;
        claim_state(&self.data_dir)?;
        if !listen.ip().is_loopback() {
            tracing::warn!(
                "there is no authentication: whoever reaches this address can read and change everything"
            );
        }
        tracing::info!(?service, %device, address = %platform.local_addr, version = env!("CARGO_PKG_VERSION"), "serving");
        say(format_args!("Listening on {}", platform.address))?;
        interrupted.await;
        platform.stop().await?;
        tracing::info!("stopped");
        Ok(())
    }
}
