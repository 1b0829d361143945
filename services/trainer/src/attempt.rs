//! One attempt at a job. The job's steps use it to report progress, to retry through an outage and
//! to train. It also keeps the job's lease.

use std::{
    ops::{ControlFlow, Range},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{Checksum, Code, Error, Job, Progress, Result};
use rotorwatch_rpc::{Retry, Shutdown};
use rotorwatch_store::{Frames, blocking};

use crate::{
    Worker,
    ledger::Ledger,
    training::{self, TrainingInputs, TrainingOutput},
};

/// How often progress is reported, which also renews the lease.
const HEARTBEAT: Duration = Duration::from_millis(200);
/// How long a step is retried while another service is unavailable, before the attempt fails.
const MAX_OUTAGE: Duration = Duration::from_secs(120);

pub(crate) struct Attempt<'a> {
    pub(crate) worker: &'a Worker,
    pub(crate) job: Job,
    progress: Arc<Mutex<Progress>>,
    /// Cancelled when the attempt ends, to stop its work on other threads.
    pub(crate) stop: Shutdown,
}

fn lock(progress: &Mutex<Progress>) -> MutexGuard<'_, Progress> {
    progress.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> Attempt<'a> {
    pub(crate) fn new(worker: &'a Worker, job: Job) -> Self {
        Self {
            worker,
            job,
            progress: Arc::default(),
            stop: Shutdown::new(),
        }
    }

    /// Reports progress at each heartbeat. Returns only if the job has been cancelled, deleted or
    /// given to another trainer.
    pub(crate) async fn keep_lease(&self) -> Error {
        let registry = &self.worker.registry;
        loop {
            tokio::time::sleep(HEARTBEAT).await;
            let progress = lock(&self.progress).clone();
            match registry.report_progress(&self.job, progress).await {
                Err(error) if error.code == Code::Precondition && !self.is_registering() => {
                    return error;
                }
                Err(error) if error.code == Code::NotFound => return error,
                _ => {}
            }
        }
    }

    /// Whether the results are being handed in. A refused heartbeat may then only mean that the job
    /// has succeeded, so the answer to `complete_job` decides.
    fn is_registering(&self) -> bool {
        lock(&self.progress).fraction >= 1.0
    }

    pub(crate) fn set_stage(&self, stage: &str, fraction: f32) {
        *lock(&self.progress) = Progress {
            stage: stage.to_owned(),
            fraction,
            loss: None,
        };
    }

    /// A callback for work on another thread. It scales that work's progress into this `share` of
    /// the job's, prefixes the stage with `label`, and returns `Break` once the attempt has ended.
    pub(crate) fn observer(
        &self,
        label: Option<String>,
        share: Range<f32>,
    ) -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync + use<> {
        let progress = self.progress.clone();
        let stop = self.stop.clone();
        move |mut report: Progress| {
            report.fraction = share.start + report.fraction * (share.end - share.start);
            if let Some(label) = &label {
                report.stage = format!("{label}: {}", report.stage);
            }
            *lock(&progress) = report;
            if stop.is_cancelled() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        }
    }

    /// Retries a step while a service that it needs is unavailable, so that an outage does not
    /// waste a training.
    pub(crate) async fn with_retries<T, F: Future<Output = Result<T>>>(
        &self,
        step: impl Fn() -> F,
    ) -> Result<T> {
        let step_with_progress = || async {
            let outcome = step().await;
            if let Err(error) = &outcome
                && error.is_retryable()
            {
                tracing::debug!(%error, "waiting");
                lock(&self.progress).stage = format!("Waiting: {error}");
            }
            outcome
        };
        Retry::default()
            .during_outage(MAX_OUTAGE, step_with_progress)
            .await
    }

    /// Fetches the artifacts that `ledger` names, and trains its models on a blocking thread.
    pub(crate) async fn train_models(
        &self,
        ledger: Ledger,
        frames: Frames,
        observer: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Result<TrainingOutput> {
        let simulations = self
            .fetch(
                ledger.recipe.simulations.as_ref(),
                "the recipe's simulations",
            )
            .await?;
        let parent = self
            .fetch(ledger.parent_checksum(), "the farm's model")
            .await?;
        let inputs = TrainingInputs {
            ledger,
            frames,
            simulations,
            parent,
        };
        let device = self.worker.device;
        blocking(move || training::train(inputs, device, &observer)).await
    }

    /// Fetches an artifact, if one is named. `description` says in an error what it is.
    async fn fetch(&self, name: Option<&Checksum>, description: &str) -> Result<Option<Vec<u8>>> {
        let Some(name) = name else {
            return Ok(None);
        };
        let bytes = self
            .with_retries(|| self.worker.registry.artifact(name))
            .await
            .map_err(|error| error.at(description))?;
        Ok(Some(bytes))
    }
}
