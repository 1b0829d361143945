//! The training worker: takes jobs from the registry, and gives it models. It keeps nothing.

mod history;
mod training;

use std::{
    ops::ControlFlow,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{Code, Error, Job, Progress, Recipe, Result};
use rotorwatch_models::{Family, Task};
use rotorwatch_rpc::{Registry, Shutdown};
use rotorwatch_store::{Objects, blocking};
use tracing::Instrument;

const HEARTBEAT: Duration = Duration::from_millis(200);
const RETRY: Duration = Duration::from_secs(1);

/// Refuses a recipe that this trainer cannot follow on any farm.
pub fn check_recipe(recipe: &Recipe) -> Result<()> {
    (Family::named(&recipe.model.name)?.check)(recipe)?;
    rotorwatch_detect::check_detector(&recipe.detector)
}

/// Works on one job after another until `shutdown`. A job that is cut short goes back to the queue.
pub async fn work(registry: Registry, objects: Objects, shutdown: Shutdown) {
    let mut reachable = true;
    while let Some(claimed) = shutdown.run_until_cancelled(registry.claim_job()).await {
        match claimed {
            Ok(Some(job)) => {
                let span =
                    tracing::info_span!("job", job = %job.id, farm = %job.spec.farm, attempt = job.attempt);
                Attempt { registry: &registry, objects: &objects, job, progress: Arc::default() }
                    .run(&shutdown)
                    .instrument(span)
                    .await;
            }
            Ok(None) => reachable = true,
            Err(error) => {
                if std::mem::take(&mut reachable) {
                    tracing::warn!(%error, "cannot ask for jobs; will keep trying");
                }
                shutdown.run_until_cancelled(tokio::time::sleep(RETRY)).await;
            }
        }
    }
}

struct Attempt<'a> {
    registry: &'a Registry,
    objects: &'a Objects,
    job: Job,
    progress: Arc<Mutex<Progress>>,
}

impl Attempt<'_> {
    async fn run(&self, shutdown: &Shutdown) {
        tracing::info!("training");
        // However this attempt ends, its threads stop.
        let stop = Shutdown::new();
        let _stops = stop.clone().drop_guard();
        let result = tokio::select! {
            result = self.train(stop) => result,
            error = self.keep_lease() => Err(error),
            () = shutdown.cancelled() => Err(Error::unavailable("the trainer was shut down")),
        };
        let Err(error) = result else { return tracing::info!("trained") };
        tracing::warn!(%error, "training failed");
        let reported = self.registry.fail_job(&self.job, &error, error.code == Code::Unavailable);
        if !matches!(tokio::time::timeout(RETRY, reported).await, Ok(Ok(()))) {
            tracing::warn!("the registry was not told; it will take the job back when the lease ends");
        }
    }

    /// Reports progress, and returns only if the job has been given to another.
    async fn keep_lease(&self) -> Error {
        loop {
            tokio::time::sleep(HEARTBEAT).await;
            let progress = self.progress.lock().unwrap_or_else(PoisonError::into_inner).clone();
            let registering = progress.fraction >= 1.0;
            match self.registry.report_progress(&self.job, progress).await {
                // While it is being registered, a job that is not running has succeeded.
                Err(error) if error.code != Code::Unavailable && !registering => return error,
                _ => {}
            }
        }
    }

    async fn train(&self, stop: Shutdown) -> Result<()> {
        let progress = self.progress.clone();
        let report = move |reached: Progress| {
            *progress.lock().unwrap_or_else(PoisonError::into_inner) = reached;
            if stop.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let stage = |stage: &str, fraction| {
            let _ = report(Progress { stage: stage.to_owned(), fraction, loss: None });
        };
        stage("Reading the history", 0.0);
        let (recipe, seed, observer) = (&self.job.spec.recipe, self.job.spec.seed, report.clone());
        check_recipe(recipe)?;
        let simulations = match &recipe.simulations {
            Some(file) => Some(
                self.registry.artifact(file).await.map_err(|error| error.at("the recipe's simulations"))?,
            ),
            None => None,
        };
        let (farm, period) = history::load(self.registry, self.objects, &self.job.spec).await?;
        let results = blocking(move || {
            training::train(
                &Task { farm: &farm, seed, simulations: simulations.as_deref(), observer: &observer },
                period,
            )
        })
        .await?;
        stage("Registering the models", 1.0);
        for artifact in &results.artifacts {
            self.registry.put_artifact(artifact).await?;
        }
        self.registry.complete_job(&self.job, results.models, results.notes).await
    }
}
