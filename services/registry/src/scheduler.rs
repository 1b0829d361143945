//! Submitting the jobs that are due.
//!
//! A job is created in the same write that moves its schedule on. So each run happens once, and however many were
//! missed while the registry was down, one makes up for them.

use std::time::Duration;

use rotorwatch_domain::{FarmId, Job, JobSpec, Period, Policy, Result, Schedule, Timestamp};
use rotorwatch_store::{Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use crate::{Registry, audit::Author, farms, jobs, policies};

/// By farm.
const TIMETABLES: Table<Timetable> = Table::new("timetable");
const TICK: Duration = Duration::from_secs(60);
/// Triggers ask the detector, so they are looked at once in so many ticks.
const TICKS_PER_TRIGGER: u64 = 60;

/// The next time of each schedule.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Timetable {
    retrain: Option<Timestamp>,
    pretrain: Option<Timestamp>,
}

fn timetable(records: &Reader, farm: &FarmId) -> Result<Timetable> {
    Ok(records
        .get(&TIMETABLES.key().name(farm))?
        .unwrap_or_default())
}

pub(crate) fn next_training(records: &Reader, farm: &FarmId) -> Result<Option<Timestamp>> {
    let Timetable { retrain, pretrain } = timetable(records, farm)?;
    Ok(retrain.into_iter().chain(pretrain).min())
}

pub(crate) fn forget(records: &mut Writer, farm: &FarmId) {
    records.delete(TIMETABLES.key().name(farm));
}

/// A schedule that has changed starts from `now`, and the other keeps its time.
pub(crate) fn reschedule(
    records: &mut Writer,
    farm: &FarmId,
    old: &Policy,
    new: &Policy,
    now: Timestamp,
) -> Result<()> {
    let times = timetable(records, farm)?;
    let zone = new.zone()?;
    let next = |before: &Option<Schedule>, after: &Option<Schedule>, time| match before == after
        && old.timezone == new.timezone
    {
        true => time,
        false => after
            .as_ref()
            .and_then(|schedule| schedule.after(now, &zone)),
    };
    let times = Timetable {
        retrain: next(&old.retrain, &new.retrain, times.retrain),
        pretrain: next(&old.pretrain, &new.pretrain, times.pretrain),
    };
    records.put(TIMETABLES.key().name(farm), &times)
}

/// A fine-tuning of the whole farm, by its policy, on what is known at `now`.
pub(crate) fn routine(farm: &FarmId, policy: &Policy, now: Timestamp, reason: String) -> JobSpec {
    JobSpec {
        period: Period::between(None, Some(now)),
        seed: policy.seed,
        window_days: Some(policy.window_days),
        fine_tune: true,
        reason,
        ..JobSpec::new(farm.clone(), policy.recipe.clone())
    }
}

/// Pretraining does for a retraining that is due with it.
pub(crate) fn submit_scheduled(
    records: &mut Writer,
    farm: &FarmId,
    now: Timestamp,
) -> Result<Option<Job>> {
    let mut times = timetable(records, farm)?;
    let [retrains, pretrains] =
        [times.retrain, times.pretrain].map(|time| time.filter(|&time| time <= now));
    let Some(due) = pretrains.or(retrains) else {
        return Ok(None);
    };
    let policy = policies::get(records, farm)?;
    let zone = policy.zone()?;
    for (time, schedule) in [
        (&mut times.retrain, &policy.retrain),
        (&mut times.pretrain, &policy.pretrain),
    ] {
        if time.is_some_and(|time| time <= now) {
            *time = schedule
                .as_ref()
                .and_then(|schedule| schedule.after(now, &zone));
        }
    }
    records.put(TIMETABLES.key().name(farm), &times)?;
    let reason = format!(
        "The {} was due at {due}.",
        if pretrains.is_some() {
            "pretraining"
        } else {
            "retraining"
        }
    );
    let spec = JobSpec {
        fine_tune: pretrains.is_none(),
        ..routine(farm, &policy, now, reason)
    };
    jobs::create(records, &mut Author::scheduler(now), spec, "").map(Some)
}

impl Registry {
    pub(crate) async fn keep_schedules(self) {
        for tick in 0_u64.. {
            // The second tick is the first with triggers, by when a detector that starts with the registry is up.
            if let Err(error) = self
                .submit_due(Vec::new(), tick % TICKS_PER_TRIGGER == 1)
                .await
            {
                tracing::warn!(%error, "cannot check the schedules; will try again");
            }
            tokio::time::sleep(TICK).await;
        }
    }

    /// Of these farms, or of all if there are none. A farm gets no job while another on its models waits or runs.
    pub(crate) async fn submit_due(&self, only: Vec<FarmId>, triggers: bool) -> Result<Vec<Job>> {
        let _turn = self.scheduling.lock().await;
        let now = self.clock.now();
        let whole = only.is_empty();
        let idle = self.records.read(move |records| {
            let busy = jobs::busy_farms(records)?;
            let is_wanted = |farm: &FarmId| !busy.contains(farm) && (whole || only.contains(farm));
            Ok(farms::ids(records)?
                .into_iter()
                .filter(is_wanted)
                .collect::<Vec<_>>())
        });
        let mut submitted = Vec::new();
        let mut failure = None;
        for farm in idle.await? {
            let own = farm.clone();
            let job = match self
                .records
                .write(move |records| submit_scheduled(records, &own, now))
                .await
            {
                Ok(None) if triggers => self.submit_triggered(&farm, now).await,
                scheduled => scheduled,
            };
            match job {
                Ok(Some(job)) => {
                    tracing::info!(job = %job.id, %farm, reason = job.spec.reason, "job submitted");
                    self.job_claimable.send_replace(());
                    submitted.push(job);
                }
                Ok(None) => {}
                Err(error) => failure = Some(error.at(format_args!("farm {farm}"))),
            }
        }
        if whole && triggers {
            self.run_daily_round(now).await?;
        }
        failure.map_or(Ok(submitted), Err)
    }
}
