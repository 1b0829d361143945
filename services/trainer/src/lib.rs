//! The training worker: takes jobs from the registry, and gives it models and verdicts on them. It keeps nothing.

mod attempt;
mod faults;
mod history;
mod judging;
mod ledger;
mod planning;
mod survey;
mod training;

use std::time::Duration;

use rotorwatch_domain::{Recipe, Result};
use rotorwatch_models::{Device, Family};
use rotorwatch_rpc::{Detector, Registry, Shutdown};
use rotorwatch_store::Objects;
use tracing::Instrument;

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
    pub device: Device,
}

impl Worker {
    /// Works on one job after another until `shutdown`. A job that is cut short goes back to the queue.
    pub async fn work(self, shutdown: Shutdown) {
        let mut reachable = true;
        while let Some(claimed) = shutdown.run_until_cancelled(self.registry.claim_job()).await {
            match claimed {
                Ok(Some(job)) => {
                    let span = tracing::info_span!("job", job = %job.id, farm = %job.spec.farm, attempt = job.attempt);
                    Attempt::new(&self, job).run(&shutdown).instrument(span).await;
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
