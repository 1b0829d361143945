//! Offering jobs on the work queue.

use std::{
    collections::{HashMap, hash_map::Entry},
    time::Duration,
};

use rotorwatch_domain::{JobId, Result};
use rotorwatch_queue::Queue;
use rotorwatch_rpc::Retry;
use tokio::time::Instant;

use crate::{Registry, jobs};

/// Leases lapse and jobs end their rest with no word, so they are looked at this often.
pub(crate) const LOOK: Duration = Duration::from_secs(1);
/// A trial offer is made this often, so that readiness shows a refusal before any job meets it.
const TRIAL_EVERY: Duration = Duration::from_secs(30);

impl Registry {
    /// Never returns. Trainers also find jobs that were never offered, so a failure here only delays them.
    pub(crate) async fn dispatch(self, queue: Queue) {
        let mut changes = self.job_claimable.subscribe();
        let mut offered = HashMap::new();
        let mut retry = Retry::default();
        // A failure is logged again only when its cause changes.
        let mut last_failure = None;
        let mut next_trial = Instant::now();
        loop {
            let mut outcome = self.offer(&queue, &mut offered).await;
            // After a failure there may be no job left to offer, and only a trial can show that NATS works again.
            if outcome.is_ok() && (retry.is_failing() || Instant::now() >= next_trial) {
                outcome = queue.offer_trial().await;
                next_trial = Instant::now() + TRIAL_EVERY;
            }
            match outcome {
                Ok(()) => {
                    retry.succeeded();
                    last_failure = None;
                    let _ = tokio::time::timeout(LOOK, changes.changed()).await;
                }
                Err(error) => {
                    if last_failure.as_ref() != Some(&error) {
                        tracing::warn!(%error, "cannot offer jobs on NATS; will keep trying");
                    }
                    last_failure = Some(error);
                    retry.pause().await;
                }
            }
        }
    }

    /// An offer may have been lost, so one that nobody has taken up within a lease's time is made again.
    async fn offer(&self, queue: &Queue, offered: &mut HashMap<JobId, Instant>) -> Result<()> {
        let leases = self.leases.clone();
        let at = self.clock.now();
        let waiting = self
            .records
            .write(move |records| jobs::claimable(records, &leases, Instant::now(), at))
            .await?;
        self.job_changed.send_replace(());
        offered
            .retain(|job, at| at.elapsed() < self.leases.patience.lease && waiting.contains(job));
        for job in waiting {
            if let Entry::Vacant(place) = offered.entry(job) {
                queue.offer(job).await?;
                place.insert(Instant::now());
            }
        }
        Ok(())
    }
}
