//! One try at a job, under its lease.

use std::{
    ops::{ControlFlow, Range},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{Code, Error, GateOutcome, Job, JobKind, Progress, Result, Stage};
use rotorwatch_rpc::{JobResults, ModelFilter, Retry, Shutdown};
use rotorwatch_store::{Frames, blocking};

use crate::{
    Worker, check_recipe, evaluating,
    history::Stored,
    judging::{self, Candidate},
    ledger::Ledger,
    planning::Plan,
    survey::{Survey, sound_artifact},
    training::{self, Inputs, Made},
};

const HEARTBEAT: Duration = Duration::from_millis(200);
/// How long a trainer waits for the registry to take the news that a job has failed.
const REPORT_TIMEOUT: Duration = Duration::from_secs(1);
/// A step of a job is tried for so long while another service is away, before the attempt is given up.
const OUTAGE: Duration = Duration::from_secs(120);

pub(crate) struct Attempt<'a> {
    pub(crate) worker: &'a Worker,
    pub(crate) job: Job,
    progress: Arc<Mutex<Progress>>,
    /// Stops its threads.
    stop: Shutdown,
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

    pub(crate) async fn run(self, shutdown: &Shutdown) {
        tracing::info!(kind = %self.job.spec.kind, "job taken");
        let _stops = self.stop.clone().drop_guard();
        let result = tokio::select! {
            result = self.work() => result,
            error = self.keep_lease() => return tracing::info!(%error, "job given up"),
            () = shutdown.cancelled() => Err(Error::unavailable("the trainer was shut down")),
        };
        let Err(error) = result else {
            return tracing::info!("job done");
        };
        tracing::warn!(%error, "job failed");
        let reported = self
            .worker
            .registry
            .fail_job(&self.job, &error, error.is_passing());
        if !matches!(
            tokio::time::timeout(REPORT_TIMEOUT, reported).await,
            Ok(Ok(()))
        ) {
            tracing::warn!(
                "the registry did not take the failure; it takes the job back when the lease ends"
            );
        }
    }

    /// Reports progress, and returns only if the job has been cancelled, deleted or given to another.
    async fn keep_lease(&self) -> Error {
        loop {
            tokio::time::sleep(HEARTBEAT).await;
            let progress = self
                .progress
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .clone();
            match self
                .worker
                .registry
                .report_progress(&self.job, progress)
                .await
            {
                Err(error) if error.code == Code::Precondition && !self.is_registering() => {
                    return error;
                }
                Err(error) if error.code == Code::NotFound => return error,
                _ => {}
            }
        }
    }

    /// While it is, a job that is not running has succeeded.
    fn is_registering(&self) -> bool {
        self.progress
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .fraction
            >= 1.0
    }

    pub(crate) fn stage(&self, stage: &str, fraction: f32) {
        *self.progress.lock().unwrap_or_else(PoisonError::into_inner) = Progress {
            stage: stage.to_owned(),
            fraction,
            loss: None,
        };
    }

    /// Takes the progress of work on another thread, which is this `share` of the job, and tells that work when to stop.
    pub(crate) fn observer(
        &self,
        label: Option<String>,
        share: Range<f32>,
    ) -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync + use<> {
        let progress = self.progress.clone();
        let stop = self.stop.clone();
        move |mut reached: Progress| {
            reached.fraction = share.start + reached.fraction * (share.end - share.start);
            if let Some(label) = &label {
                reached.stage = format!("{label}: {}", reached.stage);
            }
            *progress.lock().unwrap_or_else(PoisonError::into_inner) = reached;
            if stop.is_cancelled() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        }
    }

    /// Repeats a step while what it needs is away, so that an outage does not throw a training away.
    pub(crate) async fn patiently<T, F: Future<Output = Result<T>>>(
        &self,
        step: impl Fn() -> F,
    ) -> Result<T> {
        let step_with_progress = || async {
            let outcome = step().await;
            if let Some(error) = outcome.as_ref().err().filter(|error| error.is_passing()) {
                tracing::debug!(%error, "waiting");
                self.progress
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .stage = format!("Waiting: {error}");
            }
            outcome
        };
        Retry::default()
            .during_outage(OUTAGE, step_with_progress)
            .await
    }

    async fn work(&self) -> Result<()> {
        self.stage("Reading the history", 0.0);
        let mut results = match self.job.spec.kind {
            JobKind::Train => self.train().await?,
            JobKind::Judge => self.patiently(|| self.judge()).await?,
            JobKind::Reproduce => self.reproduce().await?,
            JobKind::Evaluate => evaluating::evaluate(self).await?,
        };
        results
            .notes
            .extend(results.judgements.iter().map(judging::note));
        self.stage(
            if results.evaluation.is_some() {
                "Storing the result"
            } else {
                "Registering the models"
            },
            1.0,
        );
        self.patiently(|| {
            self.worker
                .registry
                .complete_job(&self.job, results.clone())
        })
        .await
    }

    pub(crate) async fn make(
        &self,
        ledger: Ledger,
        frames: Frames,
        observer: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Result<Made> {
        let fetch = async |name: Option<_>, what: &str| match name {
            Some(name) => self
                .patiently(|| self.worker.registry.artifact(&name))
                .await
                .map(Some)
                .map_err(|error| error.at(what)),
            None => Ok(None),
        };
        let inputs = Inputs {
            simulations: fetch(
                ledger.recipe.simulations.clone(),
                "the recipe's simulations",
            )
            .await?,
            parent: fetch(
                ledger.parent.clone().map(|(parent, _)| parent),
                "the farm's model",
            )
            .await?,
            ledger,
            frames,
        };
        let device = self.worker.device;
        blocking(move || training::train(inputs, device, &observer)).await
    }

    async fn train(&self) -> Result<JobResults> {
        let worker = self.worker;
        let spec = &self.job.spec;
        check_recipe(&spec.recipe)?;
        let survey = self.patiently(|| Survey::take(worker, spec)).await?;
        let Plan {
            ledger,
            frames,
            wanted,
            mut notes,
        } = self.patiently(|| Plan::make(worker, &survey, spec)).await?;
        notes.extend(survey.note.clone());
        if wanted.is_empty() {
            return Ok(JobResults {
                notes,
                ..JobResults::default()
            });
        }
        let mut made = self
            .make(ledger, frames, self.observer(None, 0.0..1.0))
            .await?;
        made.models
            .retain(|(record, _)| wanted.contains(&record.turbine));
        notes.extend(made.notes);
        if made.models.is_empty() {
            return Err(Error::precondition(notes.pop().unwrap_or_default()));
        }
        self.stage("Judging the candidates", 0.97);
        let candidates = made.models.iter().map(|(record, artifact)| Candidate {
            turbine: record.turbine.clone(),
            version: None,
            trained_until: record.trained.until,
            artifact: Ok(artifact.clone()),
        });
        let candidates: Vec<Candidate> = candidates.collect();
        let judgements = self
            .patiently(|| judging::judge(worker, &survey, candidates.clone()))
            .await?;
        for artifact in made
            .shared
            .iter()
            .map(Vec::as_slice)
            .chain(made.models.iter().map(|(_, artifact)| &artifact[..]))
        {
            self.patiently(|| worker.registry.put_artifact(artifact))
                .await?;
        }
        Ok(JobResults {
            models: made.models.into_iter().map(|(record, _)| record).collect(),
            judgements,
            notes,
            losses: made.losses,
            evaluation: None,
        })
    }

    /// Those candidates that have no verdict against the model that is now live.
    async fn judge(&self) -> Result<JobResults> {
        let survey = Survey::take(self.worker, &self.job.spec).await?;
        let mut candidates = Vec::new();
        let active = survey
            .versions
            .iter()
            .filter(|model| !survey.plan.is_retired(&model.record.turbine));
        for model in active.filter(|model| model.stage == Stage::Candidate) {
            let live = survey.live(&model.record.turbine).map(|live| live.version);
            if model.gate.as_ref().is_none_or(|gate| {
                gate.outcome == GateOutcome::Waiting || Some(gate.against) != live
            }) {
                candidates.push(Candidate {
                    turbine: model.record.turbine.clone(),
                    version: Some(model.version),
                    trained_until: model.record.trained.until,
                    artifact: sound_artifact(self.worker, &model.record.artifact)
                        .await?
                        .map(Arc::from),
                });
            }
        }
        self.stage("Judging the candidates", 0.5);
        Ok(JobResults {
            judgements: judging::judge(self.worker, &survey, candidates).await?,
            ..JobResults::default()
        })
    }

    /// Trains from a ledger again, and fails unless each version that came from it comes out the same.
    async fn reproduce(&self) -> Result<JobResults> {
        let Worker {
            registry, objects, ..
        } = self.worker;
        let spec = &self.job.spec;
        let name = spec
            .ledger
            .as_ref()
            .ok_or_else(|| Error::invalid("a job that reproduces needs a ledger"))?;
        let mut versions = registry
            .model_versions(&ModelFilter::of(&spec.farm))
            .await?;
        versions.retain(|model| model.record.ledger == *name);
        if versions.is_empty() {
            return Err(Error::not_found(format!(
                "no version of farm {} comes from ledger {name}",
                spec.farm
            )));
        }
        let ledger = Ledger::from_bytes(&registry.artifact(name).await?)?;
        let stored = Stored::open(objects, &spec.farm, ledger.corrections.clone())
            .await?
            .at(ledger.mark);
        let frames = stored
            .read(
                ledger.period().ok_or_else(|| stored.nothing_to_learn())?,
                None,
                &ledger.signals,
            )
            .await?;
        let made = self
            .make(ledger, frames, self.observer(None, 0.0..1.0))
            .await?;
        let mut notes = Vec::new();
        for model in versions {
            let record = &model.record;
            let version = model.version;
            // The turbine may have been renamed since, so the artifact is looked for under any name.
            if made
                .models
                .iter()
                .all(|(again, _)| again.artifact != record.artifact)
            {
                return Err(Error::precondition(format!(
                    "version {version} of {} came out otherwise. It was trained by Rotorwatch {}, and this is {}; a GPU, other vector instructions, or missing rows, also change the weights",
                    record.turbine,
                    record.software,
                    env!("CARGO_PKG_VERSION")
                )));
            }
            notes.push(format!(
                "Version {version} of {} came out the same, to the bit: {}.",
                record.turbine, record.artifact
            ));
        }
        Ok(JobResults {
            notes,
            ..JobResults::default()
        })
    }
}
