//! The training worker. It claims jobs from the registry, and returns models, the gate's verdicts
//! on them, and evaluations.
//!
//! Start with [`Worker`], and then `running.rs`, which runs one job. `model_jobs.rs` and
//! `evaluating.rs` hold the steps of each kind of job. A training takes a snapshot of the farm
//! (`farm_snapshot.rs`), lists what to learn from in a ledger (`planning.rs`), trains
//! (`training.rs`), and puts the candidates through the gate (`judging.rs`).
//!
//! A *farm model* is pretrained on a whole farm. It is the *parent* from which each turbine's model
//! is fine-tuned.
//!
//! A *verdict* here is the gate's result for a model, not an operator's decision on an alarm.
//!
//! The worker only gives verdicts: the registry numbers the versions and makes them live. The
//! worker keeps no state between jobs, and must not import another service's crate.

mod attempt;
mod claiming;
mod evaluating;
mod evaluation_periods;
mod farm_snapshot;
mod faults;
mod history;
mod judging;
mod ledger;
mod losses;
mod model_jobs;
mod planning;
mod replay;
mod running;
mod training;

use std::num::NonZeroUsize;

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{Recipe, Result};
use rotorwatch_models::{Device, Family};
use rotorwatch_queue::Queue;
use rotorwatch_rpc::{Detector, Registry, RequestId, Retry, Shutdown};
use rotorwatch_store::Objects;

use crate::{attempt::Attempt, claiming::Claimer};

/// Fails if the recipe's model or detector is unknown or has invalid settings, whatever the farm.
pub fn check_recipe(recipe: &Recipe) -> Result<()> {
    (Family::named(&recipe.model.name)?.check)(recipe)?;
    rotorwatch_detect::check_detector(&recipe.detector)
}

pub struct Worker {
    pub registry: Registry,
    /// The source of the alarms, whose periods a retraining leaves out.
    pub detector: Detector,
    pub objects: Objects,
    pub queue: Option<Queue>,
    pub device: Device,
}

impl Worker {
    /// Works on one job after another until `shutdown`. An interrupted job goes back to the queue,
    /// unless that was its last allowed attempt.
    pub async fn work(self, shutdown: Shutdown) {
        self.work_on_several(NonZeroUsize::MIN, shutdown).await;
    }

    /// Like [`Self::work`], with up to `jobs_at_once` jobs at a time. On a GPU, their networks then
    /// train together as one stack.
    #[compiled_once]
    pub async fn work_on_several(self, jobs_at_once: NonZeroUsize, shutdown: Shutdown) {
        let slots = (0..jobs_at_once.get()).map(|_| self.take_jobs_in_turn(&shutdown));
        futures::future::join_all(slots).await;
    }

    async fn take_jobs_in_turn(&self, shutdown: &Shutdown) {
        let mut retry = Retry::default();
        let mut claimer = Claimer::new(&self.registry, self.queue.as_ref());
        while let Some(claimed) = shutdown.run_until_cancelled(claimer.next_job()).await {
            match claimed {
                Ok(Some(job)) => {
                    retry.reset();
                    let id = RequestId::given_or_new(Some(&job.id.to_string()));
                    let span = tracing::info_span!(
                        "job",
                        request_id = %id,
                        farm = %job.spec.farm,
                        attempt = job.attempt
                    );
                    let attempt = Attempt::new(self, job);
                    id.scope_in_span(span, running::run(attempt, shutdown))
                        .await;
                }
                Ok(None) => retry.reset(),
                Err(error) => {
                    if !retry.is_failing() {
                        tracing::warn!(%error, "cannot ask for jobs; will keep trying");
                    }
                    shutdown.run_until_cancelled(retry.pause()).await;
                }
            }
        }
    }
}
