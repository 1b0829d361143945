//! The services as a client sees them, and the steps that several commands share.

use std::path::PathBuf;

use anyhow::{Result, bail};
use futures::TryStreamExt;
use rotorwatch_domain::{Asset, FarmId, Job, JobId, JobState, Secret, Turbine, TurbineId, counted};
use rotorwatch_rpc::{Address, Detector, Dialer, Inference, Ingested, Registry, first_token_in};
use rotorwatch_scada::{Dataset, Summary};
use rotorwatch_store::blocking;

use crate::{output::Format, progress::Bar, security::TlsFlags};

/// The name of a farm that the user has not named.
pub(crate) const DEFAULT_FARM: &str = "farm";

#[derive(clap::Args)]
#[command(next_help_heading = "Where the services are")]
pub(crate) struct Connection {
    /// The address of `rotorwatch serve`
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:7350")]
    server: Address,
    /// The registry, if it runs apart
    #[arg(long, value_name = "URL")]
    registry_url: Option<Address>,
    /// The inference service, if it runs apart
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    inference_url: Vec<Address>,
    /// The detector, if it runs apart
    #[arg(long, value_name = "URL")]
    detector_url: Option<Address>,
    /// Your token, if the services ask for one; best given as ROTORWATCH_TOKEN
    #[arg(long, value_name = "TEXT")]
    token: Option<Secret>,
    /// A file with your token on its first line, instead of --token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Who you are, for the audit log, where no token says so [default: your login name]
    #[arg(long, value_name = "NAME")]
    actor: Option<String>,
    #[command(flatten)]
    tls: TlsFlags,
}

#[derive(Clone)]
pub(crate) struct Remote {
    pub(crate) registry: Registry,
    pub(crate) inference: Inference,
    pub(crate) detector: Detector,
    /// Whether long steps show a progress bar.
    seen: bool,
}

fn login_name() -> String {
    ["USER", "USERNAME"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok())
        .unwrap_or_default()
}

impl Connection {
    pub(crate) fn open(&self) -> Result<Remote> {
        let actor = self.actor.clone().unwrap_or_else(login_name);
        let token = match &self.token_file {
            Some(path) => Some(first_token_in(path)?),
            None => self.token.clone(),
        };
        let dialer = Dialer {
            tls: self.tls.files().read()?,
            token,
            actor,
            ..Dialer::default()
        };
        let replicas = if self.inference_url.is_empty() {
            std::slice::from_ref(&self.server)
        } else {
            &self.inference_url
        };
        Ok(Remote {
            seen: true,
            registry: Registry::new(self.registry_url.as_ref().unwrap_or(&self.server), &dialer)?,
            inference: Inference::new(replicas, &dialer)?,
            detector: Detector::new(self.detector_url.as_ref().unwrap_or(&self.server), &dialer)?,
        })
    }
}

/// The flags of a listing that may span farms.
#[derive(clap::Args)]
pub(crate) struct Listing {
    /// Only this farm's
    #[arg(long, value_name = "NAME")]
    pub(crate) farm: Option<FarmId>,
    #[command(flatten)]
    pub(crate) format: Format,
    #[command(flatten)]
    pub(crate) connection: Connection,
}

/// The flags of a command that is about one farm.
#[derive(clap::Args)]
pub(crate) struct OnFarm {
    /// The farm; needed if there are several
    #[arg(long, value_name = "NAME")]
    farm: Option<FarmId>,
    #[command(flatten)]
    connection: Connection,
}

impl OnFarm {
    /// The farm that was named, or else the only one there is, or else the first one's default name.
    pub(crate) async fn open(&self) -> Result<(Remote, FarmId)> {
        let remote = self.connection.open()?;
        if let Some(farm) = &self.farm {
            return Ok((remote, farm.clone()));
        }
        let farm = match remote.registry.farms().await?.as_slice() {
            [] => DEFAULT_FARM.parse()?,
            [only] => only.id.clone(),
            several => bail!("there are {} farms; name one with --farm", several.len()),
        };
        Ok((remote, farm))
    }
}

impl Remote {
    pub(crate) fn at(address: &Address) -> Result<Self> {
        let dialer = Dialer {
            actor: login_name(),
            ..Dialer::default()
        };
        Ok(Self {
            seen: true,
            registry: Registry::new(address, &dialer)?,
            inference: Inference::new(std::slice::from_ref(address), &dialer)?,
            detector: Detector::new(address, &dialer)?,
        })
    }

    /// The same, for steps that are part of something that has a bar of its own.
    pub(crate) fn unseen(&self) -> Self {
        Self {
            seen: false,
            ..self.clone()
        }
    }

    fn bar(&self, stage: &str) -> Bar {
        if self.seen {
            Bar::new(stage)
        } else {
            Bar::hidden()
        }
    }

    /// Registers the farm, its signals and its turbines. Gives notes on the names that are new.
    pub(crate) async fn introduce(
        &self,
        farm: &FarmId,
        summary: &Summary,
        turbines: Vec<TurbineId>,
        alarm_budget: Option<f64>,
    ) -> Result<Vec<String>> {
        let signals = summary
            .columns
            .iter()
            .map(|column| column.signal.clone())
            .collect();
        let bare = turbines.into_iter().map(|id| Turbine {
            id,
            asset: Asset::default(),
        });
        let turbines = summary.assets.iter().cloned().chain(bare).collect();
        Ok(self
            .registry
            .introduce(farm, signals, turbines, alarm_budget)
            .await?)
    }

    /// Sends the events and rows of a dataset that has been introduced. The events go first, so that monitoring need
    /// not go back for them.
    pub(crate) async fn send(
        &self,
        farm: &FarmId,
        mut dataset: Dataset,
    ) -> Result<(Summary, Ingested)> {
        let turbines = dataset.turbines();
        self.registry
            .put_events(farm, &dataset.summary().events)
            .await?;

        let bar = Bar::new("Importing");
        let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
        let reading = blocking(move || {
            for done in 0..turbines.len() {
                bar.set(done as f32 / turbines.len() as f32);
                if dataset
                    .next_frame()?
                    .is_none_or(|frame| sender.blocking_send(frame).is_err())
                {
                    break;
                }
            }
            dataset.finish()
        });
        let sending = self.detector.ingest(
            farm,
            futures::stream::poll_fn(move |context| receiver.poll_recv(context)),
        );
        let (mut summary, stored) = tokio::try_join!(reading, sending)?;
        if stored.stray_rows > 0 {
            summary.notes.push(format!(
                "Left out {} dated far ahead of today and of all others.",
                counted(stored.stray_rows, "row")
            ));
        }
        Ok((summary, stored))
    }

    /// Waits for a job, and fails if it does.
    pub(crate) async fn follow_job(&self, id: JobId) -> Result<Job> {
        let bar = self.bar("Waiting for a trainer");
        let mut states = self.registry.watch_job(id).await?;
        while let Some(job) = states.try_next().await? {
            match job.state {
                JobState::Queued => bar.stage("Waiting for a trainer"),
                JobState::Running => match job.progress.loss {
                    Some(loss) => bar.stage(&format!("{}, loss {loss:.3}", job.progress.stage)),
                    None => bar.stage(&job.progress.stage),
                },
                JobState::Cancelled => bail!("job {id} was cancelled"),
                JobState::Succeeded => return Ok(job),
                JobState::Failed => bail!("{}", job.error.unwrap_or_default()),
            }
            bar.set(job.progress.fraction);
        }
        bail!("the registry stopped telling of job {id} before it had finished")
    }

    /// Waits until all stored rows are monitored.
    pub(crate) async fn catch_up(&self, farm: &FarmId) -> Result<()> {
        let bar = self.bar("Monitoring");
        let mut steps = self.detector.catch_up(farm).await?;
        while let Some(fraction) = steps.try_next().await? {
            bar.set(fraction);
        }
        Ok(())
    }
}
