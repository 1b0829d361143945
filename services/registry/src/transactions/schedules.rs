//! Each farm's schedules for retraining and pretraining, and the jobs that they submit. A
//! *pretraining* trains a new farm model. A *retraining* fine-tunes the turbines' models from the
//! existing one.
//!
//! A job is created in the same write that advances its schedule, so each run happens once. One job
//! makes up for all the runs that were missed while the registry was down.

use rotorwatch_domain::{FarmId, Job, JobSpec, Period, Policy, Result, Schedule, Timestamp};
use rotorwatch_store::Writer;

use crate::records::{audit::Author, jobs, policies, timetables};

/// Updates a farm's timetable for a new policy. A schedule that has changed starts again from
/// `now`, and so do both if the time zone has changed.
pub(super) fn reschedule(
    records: &mut Writer,
    farm: &FarmId,
    old: &Policy,
    new: &Policy,
    now: Timestamp,
) -> Result<()> {
    let mut timetable = timetables::get(records, farm)?;
    let zone = new.zone()?;
    let next_run = |schedule: &Option<Schedule>| schedule.as_ref()?.next_after(now, &zone);

    let has_new_zone = old.timezone != new.timezone;
    if has_new_zone || old.retrain != new.retrain {
        timetable.retrain = next_run(&new.retrain);
    }
    if has_new_zone || old.pretrain != new.pretrain {
        timetable.pretrain = next_run(&new.pretrain);
    }
    timetables::save(records, farm, &timetable)
}

/// A job that fine-tunes all of a farm's turbines by its policy, on the rows up to `now`.
pub(crate) fn fine_tuning_spec(
    farm: &FarmId,
    policy: &Policy,
    now: Timestamp,
    reason: String,
) -> JobSpec {
    JobSpec {
        period: Period::between(None, Some(now)),
        seed: policy.seed,
        window_days: Some(policy.window_days),
        fine_tune: true,
        reason,
        ..JobSpec::new(farm.clone(), policy.recipe.clone())
    }
}

/// Submits the farm's scheduled job if one is due. If both are due, only the pretraining is
/// submitted, because it makes the retraining needless.
pub(crate) fn submit_if_due(
    records: &mut Writer,
    farm: &FarmId,
    now: Timestamp,
) -> Result<Option<Job>> {
    let mut timetable = timetables::get(records, farm)?;
    let retrain_due_at = timetable.retrain.filter(|&time| time <= now);
    let pretrain_due_at = timetable.pretrain.filter(|&time| time <= now);
    let Some(due_at) = pretrain_due_at.or(retrain_due_at) else {
        return Ok(None);
    };

    let policy = policies::get(records, farm)?;
    let zone = policy.zone()?;
    let next_run = |schedule: &Option<Schedule>| schedule.as_ref()?.next_after(now, &zone);
    if retrain_due_at.is_some() {
        timetable.retrain = next_run(&policy.retrain);
    }
    if pretrain_due_at.is_some() {
        timetable.pretrain = next_run(&policy.pretrain);
    }
    timetables::save(records, farm, &timetable)?;

    let is_pretraining = pretrain_due_at.is_some();
    let training = if is_pretraining {
        "pretraining"
    } else {
        "retraining"
    };
    let reason = format!("The {training} was due at {due_at}.");
    let spec = JobSpec {
        fine_tune: !is_pretraining,
        ..fine_tuning_spec(farm, &policy, now, reason)
    };
    submit_as_scheduler(records, spec, now).map(Some)
}

/// Queues a job that the registry itself has decided on.
pub(crate) fn submit_as_scheduler(
    records: &mut Writer,
    spec: JobSpec,
    now: Timestamp,
) -> Result<Job> {
    let no_request_id = "";
    jobs::create(records, &mut Author::scheduler(now), spec, no_request_id)
}
