//! The training worker: takes jobs from the registry, and gives it models and verdicts on them. It keeps nothing.

mod attempt;
mod faults;
mod history;
mod judging;
mod ledger;
mod losses;
mod planning;
mod replay;
mod survey;
mod training;

use std::time::Duration;

use rotorwatch_domain::{Job, Recipe, Result};
use rotorwatch_models::{Device, Family};
use rotorwatch_queue::Queue;
use rotorwatch_rpc::{Detector, Registry, RequestId, Shutdown};
use rotorwatch_store::Objects;

use crate::attempt::Attempt;

const RETRY: Duration = Duration::from_secs(1);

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
    /// Waits a while for a job. While the work queue is away, it asks the registry itself.
    async fn next_job(&self) -> Result<Option<Job>> {
        let Some(queue) = &self.queue else { return self.registry.claim_job(None).await };
        match queue.take().await {
            Ok(None) => Ok(None),
            Ok(Some(delivery)) => {
                let job = match delivery.job() {
                    Some(id) => self.registry.claim_job(Some(id)).await?,
                    None => None,
                };
                delivery.acknowledge().await;
                Ok(job)
            }
            Err(error) => {
                // The connection is made in the background, and may only just have been asked for.
                tokio::time::sleep(RETRY).await;
                if queue.ping().await.is_ok() {
                    return Ok(None);
                }
                tracing::warn!(%error, "asking the registry for jobs instead");
                self.registry.claim_job(None).await
            }
        }
    }

    /// Works on one job after another until `shutdown`. A job that is cut short goes back to the queue.
    pub async fn work(self, shutdown: Shutdown) {
        let mut reachable = true;
        while let Some(claimed) = shutdown.run_until_cancelled(self.next_job()).await {
            match claimed {
                Ok(Some(job)) => {
                    let id = RequestId::given(Some(&job.id.to_string()));
                    let span = tracing::info_span!("job", request_id = %id, farm = %job.spec.farm, attempt = job.attempt);
                    id.follow_in(span, Attempt::new(&self, job).run(&shutdown)).await;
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
}
