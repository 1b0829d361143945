//! The training worker: takes jobs from the registry, and gives it models, verdicts on them, and evaluations.
//! It keeps nothing.

mod attempt;
mod claiming;
mod evaluating;
mod evaluation_periods;
mod faults;
mod history;
mod judging;
mod ledger;
mod losses;
mod planning;
mod replay;
mod survey;
mod training;

use std::num::NonZeroUsize;

use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{Recipe, Result};
use rotorwatch_models::{Device, Family};
use rotorwatch_queue::Queue;
use rotorwatch_rpc::{Detector, Registry, RequestId, Retry, Shutdown};
use rotorwatch_store::Objects;

use crate::{attempt::Attempt, claiming::Claimer};

/// Refuses a recipe that this trainer cannot follow on any farm.
pub fn check_recipe(recipe: &Recipe) -> Result<()> {
    (Family::named(&recipe.model.name)?.check)(recipe)?;
    rotorwatch_detect::check_detector(&recipe.detector)
}

pub struct Worker {
    pub registry: Registry,
    /// For the alarms, whose periods a retraining leaves out.
    pub detector: Detector,
    pub objects: Objects,
    pub queue: Option<Queue>,
    pub device: Device,
}

impl Worker {
    /// Works on one job after another until `shutdown`. A job that is cut short goes back to the queue.
    pub async fn work(self, shutdown: Shutdown) {
        self.work_on_several(NonZeroUsize::MIN, shutdown).await;
    }

    /// The same with up to so many jobs at once. On a GPU, their networks then train as one stack.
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
                    retry.succeeded();
                    let id = RequestId::given(Some(&job.id.to_string()));
                    let span = tracing::info_span!("job", request_id = %id, farm = %job.spec.farm, attempt = job.attempt);
                    id.follow_in(span, Attempt::new(self, job).run(shutdown))
                        .await;
                }
                Ok(None) => retry.succeeded(),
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
