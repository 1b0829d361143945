//! The services as a client sees them, and waiting for their work.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use async_recursion::async_recursion as compiled_once;
use futures::TryStreamExt;
use rotorwatch_domain::{
    Code, Farm, FarmId, FarmPlan, Job, JobId, JobSpec, JobState, Policy, Signal, TurbineId,
};
use rotorwatch_rpc::{Address, Detector, Dialer, Inference, Registry};

use crate::observer::{HiddenBar, Observer, ProgressBar};

/// The name of a farm that the user has not named.
pub const DEFAULT_FARM: &str = "farm";

const WAITING_FOR_TRAINER: &str = "Waiting for a trainer";

/// The user's login name, or an empty string if the environment has none.
pub fn login_name() -> String {
    ["USER", "USERNAME"]
        .into_iter()
        .find_map(|variable| std::env::var(variable).ok())
        .unwrap_or_default()
}

/// Fails unless `wanted` is among the farm's `turbines`.
pub fn require_turbine<'a>(
    farm: &FarmId,
    mut turbines: impl Iterator<Item = &'a TurbineId>,
    wanted: &TurbineId,
) -> Result<()> {
    ensure!(
        turbines.any(|turbine| turbine == wanted),
        "farm {farm} has no turbine {:?}; `rotorwatch turbines list` shows those there are",
        wanted.as_str()
    );
    Ok(())
}

/// A gRPC client of each service, and the observer of the work that is done through them. The
/// services may be in this process.
#[derive(Clone)]
pub struct Remote {
    pub registry: Registry,
    pub inference: Inference,
    pub detector: Detector,
    pub(crate) observer: Arc<dyn Observer>,
    shows_progress: bool,
}

impl Remote {
    pub fn new(
        registry: Registry,
        inference: Inference,
        detector: Detector,
        observer: Arc<dyn Observer>,
    ) -> Self {
        Self {
            registry,
            inference,
            detector,
            observer,
            shows_progress: true,
        }
    }

    /// Clients of services that share one address, and need neither TLS nor a token.
    pub(crate) fn at(address: &Address, observer: Arc<dyn Observer>) -> Result<Self> {
        let dialer = Dialer {
            actor: login_name(),
            ..Dialer::default()
        };
        Ok(Self::new(
            Registry::new(address, &dialer)?,
            Inference::new(std::slice::from_ref(address), &dialer)?,
            Detector::new(address, &dialer)?,
            observer,
        ))
    }

    /// The same clients, for steps that should show no progress bar.
    pub fn without_progress(&self) -> Self {
        Self {
            shows_progress: false,
            ..self.clone()
        }
    }

    pub(crate) fn start_step(&self, label: &str) -> Box<dyn ProgressBar> {
        if self.shows_progress {
            self.observer.start_step(label)
        } else {
            Box::new(HiddenBar)
        }
    }

    /// The farm to use when none is named: the only one, or the default name if there is none yet.
    #[compiled_once(?Send)]
    pub async fn default_farm(&self) -> Result<FarmId> {
        match self.registry.farms().await?.as_slice() {
            [] => Ok(DEFAULT_FARM.parse()?),
            [farm] => Ok(farm.id.clone()),
            farms => bail!("there are {} farms; name one with --farm", farms.len()),
        }
    }

    /// The farm's signals, or `None` if the registry has no such farm.
    #[compiled_once(?Send)]
    pub async fn stored_signals(&self, farm: &FarmId) -> Result<Option<Vec<Signal>>> {
        match self.registry.farm(farm).await {
            Ok(farm) => Ok(Some(farm.signals)),
            Err(error) if error.code == Code::NotFound => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Replaces the farm's policy, and leaves its signals, turbines and alarm budget as they are.
    pub(crate) async fn set_policy(&self, farm: &Farm, policy: Policy) -> Result<()> {
        let plan = FarmPlan {
            id: farm.id.clone(),
            signals: Vec::new(),
            turbines: Vec::new(),
            alarm_budget: farm.alarm_budget,
            policy,
        };
        let dry_run = false;
        self.registry.apply(vec![plan], dry_run).await?;
        Ok(())
    }

    /// Submits a job and waits for it.
    pub(crate) async fn run_job(&self, spec: JobSpec) -> Result<Job> {
        let job = self.registry.create_job(spec, None).await?;
        self.follow_job(job.id).await
    }

    /// Waits until a job has succeeded. Fails if the job fails or is cancelled.
    #[compiled_once(?Send)]
    pub async fn follow_job(&self, id: JobId) -> Result<Job> {
        let bar = self.start_step(WAITING_FOR_TRAINER);
        let mut updates = self.registry.watch_job(id).await?;
        while let Some(job) = updates.try_next().await? {
            let stage = &job.progress.stage;
            match job.state {
                JobState::Queued => bar.set_label(WAITING_FOR_TRAINER),
                JobState::Running => match job.progress.loss {
                    Some(loss) => bar.set_label(&format!("{stage}, loss {loss:.3}")),
                    None => bar.set_label(stage),
                },
                JobState::Cancelled => bail!("job {id} was cancelled"),
                JobState::Succeeded => return Ok(job),
                JobState::Failed => bail!("{}", job.error.unwrap_or_default()),
            }
            bar.set_fraction(job.progress.fraction);
        }
        bail!("the registry stopped telling of job {id} before it had finished")
    }

    /// Waits until all of the farm's stored rows are monitored.
    #[compiled_once(?Send)]
    pub async fn catch_up(&self, farm: &FarmId) -> Result<()> {
        let bar = self.start_step("Monitoring");
        let mut fractions = self.detector.catch_up(farm).await?;
        while let Some(fraction) = fractions.try_next().await? {
            bar.set_fraction(fraction);
        }
        Ok(())
    }
}
