//! The background task that offers claimable jobs on the NATS work queue. An offer only tells the
//! trainers of a job: a trainer must still claim it from the registry.

use std::{
    collections::{HashMap, hash_map::Entry},
    time::Duration,
};

use rotorwatch_domain::{JobId, Result};
use rotorwatch_queue::Queue;
use rotorwatch_rpc::Retry;
use tokio::time::Instant;

use crate::{state::Registry, transactions::job_queue};

/// How often claimable jobs are looked for. Nothing announces that a lease has lapsed or that a
/// backoff has ended.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How often a trial offer is made. If NATS refuses offers, the readiness check then shows that
/// before a real job is offered.
const TRIAL_INTERVAL: Duration = Duration::from_secs(30);

/// Offers jobs for ever. Trainers also find jobs that were never offered, so a failure here only
/// delays those jobs.
pub(crate) async fn run(registry: Registry, queue: Queue) {
    let mut changes = registry.job_claimable.subscribe();
    let mut offer_times = HashMap::new();
    let mut retry = Retry::default();
    // A failure is logged again only when its cause changes.
    let mut last_failure = None;
    let mut next_trial = Instant::now();

    loop {
        let mut outcome = offer_claimable_jobs(&registry, &queue, &mut offer_times).await;
        // After a failure there may be no job left to offer, and then only a trial can show that
        // NATS works again.
        if outcome.is_ok() && (retry.is_failing() || Instant::now() >= next_trial) {
            outcome = queue.offer_trial().await;
            next_trial = Instant::now() + TRIAL_INTERVAL;
        }

        match outcome {
            Ok(()) => {
                retry.reset();
                last_failure = None;
                let _ = tokio::time::timeout(POLL_INTERVAL, changes.changed()).await;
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

/// Offers each claimable job that has not been offered lately. An offer can be lost, so it is
/// repeated if nobody claims the job within the length of a lease.
async fn offer_claimable_jobs(
    registry: &Registry,
    queue: &Queue,
    offer_times: &mut HashMap<JobId, Instant>,
) -> Result<()> {
    let leases = registry.leases.clone();
    let now = registry.clock.now();
    let claimable_jobs = registry
        .records
        .write(move |records| job_queue::claimable(records, &leases, Instant::now(), now))
        .await?;
    // Looking for claimable jobs may have failed a job whose trainer went silent.
    registry.announce_job_change();

    let lease = registry.leases.settings.lease;
    offer_times.retain(|id, offered_at| {
        offered_at.elapsed() < lease && claimable_jobs.iter().any(|job| job.id == *id)
    });
    for job in claimable_jobs {
        if let Entry::Vacant(entry) = offer_times.entry(job.id) {
            queue.offer(job.id).await?;
            entry.insert(Instant::now());
        }
    }
    Ok(())
}
