//! The background task that submits scheduled and triggered jobs, and starts the daily round.

use std::time::Duration;

use rotorwatch_domain::{FarmId, Job, Result};
use rotorwatch_store::Reader;

use super::{housekeeping, triggers};
use crate::{
    records::{farms, jobs},
    state::Registry,
    transactions::schedules,
};

const TICK: Duration = Duration::from_secs(60);
/// Triggers query the detector, so they are checked only once in this many ticks.
const TICKS_PER_TRIGGER_CHECK: u64 = 60;

/// What is checked for jobs that are due.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Check {
    SchedulesOnly,
    SchedulesAndTriggers,
}

/// Checks all farms on every tick. Never returns. It is not started if the clock is manual.
pub(crate) async fn run(registry: Registry) {
    for tick in 0_u64.. {
        // Triggers are first checked on the second tick. By then, a detector that starts together
        // with the registry is up.
        let check = if tick % TICKS_PER_TRIGGER_CHECK == 1 {
            Check::SchedulesAndTriggers
        } else {
            Check::SchedulesOnly
        };
        if let Err(error) = submit_due_jobs(&registry, Vec::new(), check).await {
            tracing::warn!(%error, "cannot check the schedules; will try again");
        }
        tokio::time::sleep(TICK).await;
    }
}

/// Submits the jobs that are due on `selected_farms`, or on all farms if that list is empty. A farm
/// is skipped while it has a queued or running job other than an evaluation.
///
/// One farm's error does not hold up the others, and the last error is returned at the end. A check
/// of all farms' triggers also starts the daily round, if that is due.
pub(crate) async fn submit_due_jobs(
    registry: &Registry,
    selected_farms: Vec<FarmId>,
    check: Check,
) -> Result<Vec<Job>> {
    let _schedule_guard = registry.schedule_lock.lock().await;
    let now = registry.clock.now();
    let checks_triggers = check == Check::SchedulesAndTriggers;
    let checks_all_farms = selected_farms.is_empty();
    let idle_farms = registry
        .records
        .read(move |records| idle_farms(records, &selected_farms))
        .await?;

    let mut submitted_jobs = Vec::new();
    let mut last_error = None;
    for farm in idle_farms {
        let farm_to_write = farm.clone();
        let mut outcome = registry
            .records
            .write(move |records| schedules::submit_if_due(records, &farm_to_write, now))
            .await;
        if checks_triggers && matches!(outcome, Ok(None)) {
            outcome = triggers::submit_if_triggered(registry, &farm, now).await;
        }

        match outcome {
            Ok(Some(job)) => {
                tracing::info!(job = %job.id, %farm, reason = job.spec.reason, "job submitted");
                registry.announce_claimable_job();
                submitted_jobs.push(job);
            }
            Ok(None) => {}
            Err(error) => last_error = Some(error.at(format_args!("farm {farm}"))),
        }
    }

    if checks_all_farms && checks_triggers {
        housekeeping::run_daily_round(registry, now).await?;
    }
    match last_error {
        Some(error) => Err(error),
        None => Ok(submitted_jobs),
    }
}

/// The selected farms that have no queued or running job, apart from evaluations. An empty
/// selection stands for all farms.
fn idle_farms(records: &Reader, selected_farms: &[FarmId]) -> Result<Vec<FarmId>> {
    let busy_farms = jobs::busy_farms(records)?;
    let mut farms = farms::ids(records)?;
    farms.retain(|farm| {
        !busy_farms.contains(farm) && (selected_farms.is_empty() || selected_farms.contains(farm))
    });
    Ok(farms)
}
