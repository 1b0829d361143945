//! A queued job's course: a trainer claims it, and then it completes, fails or is cancelled.

use std::collections::HashSet;

use rotorwatch_domain::{
    Checksum, Deed, Error, FarmId, Job, JobId, JobKind, JobState, Progress, Result, Timestamp,
};
use rotorwatch_rpc::JobResults;
use rotorwatch_store::{Reader, Writer};
use tokio::time::Instant;

use super::promotion;
use crate::{
    records::{
        audit::Author,
        evaluations,
        jobs::{self, UnfinishedJob},
    },
    state::leases::Leases,
};

/// A trainer's request for a job.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    /// The job that the trainer was offered. With `None`, it takes any job.
    pub(crate) offered_job: Option<JobId>,
    /// False for a trainer of an earlier release, which cannot run evaluations.
    pub(crate) can_evaluate: bool,
}

/// One trainer's attempt at a job. Attempts are numbered from 1.
#[derive(Clone, Copy)]
pub(crate) struct Attempt {
    pub(crate) job: JobId,
    pub(crate) number: u32,
}

/// A job that a trainer may claim. Jobs are given out in the derived order, so the order of the
/// fields matters.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ClaimableJob {
    is_evaluation: bool,
    /// The number of the turn in which a job of this farm was last claimed. `None`, for a farm that
    /// has had no turn, sorts first.
    last_turn: Option<u64>,
    pub(crate) id: JobId,
}

/// The jobs that a trainer may claim, in the order in which they are given out.
///
/// A job can be claimed if it is queued and not waiting out a backoff, or if its trainer's lease
/// has lapsed. If the lapsed attempt was the last one allowed, this function marks the job as
/// failed instead.
///
/// A farm's jobs run one at a time and oldest first, so that the last one submitted is the last to
/// go live. The farm that has waited longest for a turn comes first. Evaluations change no model,
/// so they form a second queue by the same rules, which comes after the first.
///
/// Leases and backoffs are timed by `monotonic_now`. `now` is the registry's clock, which may be
/// manual, and only dates the records.
pub(crate) fn claimable(
    records: &mut Writer,
    leases: &Leases,
    monotonic_now: Instant,
    now: Timestamp,
) -> Result<Vec<ClaimableJob>> {
    let max_attempts = leases.settings.attempts;
    let mut occupied_queues = HashSet::new();
    let mut claimable_jobs = Vec::new();

    for UnfinishedJob { id, farm, state } in jobs::unfinished(records)? {
        let is_evaluation = evaluations::is_evaluation(records, &farm, id)?;
        let queue = (farm.clone(), is_evaluation);
        if occupied_queues.contains(&queue) {
            continue;
        }

        let is_running = state == JobState::Running;
        if is_running && leases.has_lapsed(id, monotonic_now) {
            let mut job = jobs::get(records, id)?;
            if job.attempt >= max_attempts {
                job.error = Some(format!(
                    "its trainer went silent, and {max_attempts} attempts are the limit"
                ));
                finish(records, leases, job, JobState::Failed, now)?;
                continue;
            }
        }

        let is_claimable = if is_running {
            leases.has_lapsed(id, monotonic_now)
        } else {
            !leases.is_backing_off(id, monotonic_now)
        };
        if is_claimable {
            claimable_jobs.push(ClaimableJob {
                is_evaluation,
                last_turn: jobs::last_turn(records, &farm)?,
                id,
            });
        }
        occupied_queues.insert(queue);
    }

    claimable_jobs.sort();
    Ok(claimable_jobs)
}

/// Starts a new attempt at the first [claimable] job that suits the claim.
pub(crate) fn claim(
    records: &mut Writer,
    leases: &Leases,
    claim: Claim,
    monotonic_now: Instant,
    now: Timestamp,
) -> Result<Option<Job>> {
    let suits_claim = |job: &ClaimableJob| {
        claim.offered_job.is_none_or(|offered| offered == job.id)
            && (claim.can_evaluate || !job.is_evaluation)
    };
    let claimable_jobs = claimable(records, leases, monotonic_now, now)?;
    let Some(chosen) = claimable_jobs.into_iter().find(suits_claim) else {
        return Ok(None);
    };

    let mut job = jobs::get(records, chosen.id)?;
    job.state = JobState::Running;
    job.attempt += 1;
    jobs::record_turn(records, &job.spec.farm)?;
    leases.grant(job.id, monotonic_now);
    jobs::save(records, &job)?;
    Ok(Some(job))
}

/// Returns the attempt's job, or fails if this is not the attempt that is running.
pub(crate) fn require_running(records: &Reader, attempt: Attempt) -> Result<Job> {
    let job = jobs::get(records, attempt.job)?;
    if job.state != JobState::Running || job.attempt != attempt.number {
        return Err(Error::precondition(format!(
            "attempt {} does not hold job {}, which is {} at attempt {}",
            attempt.number, job.id, job.state, job.attempt
        )));
    }
    Ok(job)
}

/// Registers the job's models or its stored evaluation, and returns the job's farm. Completing the
/// same attempt again changes nothing.
pub(crate) fn complete(
    records: &mut Writer,
    author: &mut Author,
    leases: &Leases,
    attempt: Attempt,
    results: JobResults,
    stored_evaluation: Option<Checksum>,
) -> Result<FarmId> {
    let id = attempt.job;
    let stored_job = jobs::get(records, id)?;
    let farm = stored_job.spec.farm;
    if stored_job.state == JobState::Succeeded && stored_job.attempt == attempt.number {
        return Ok(farm);
    }

    let mut job = require_running(records, attempt)?;
    if job.spec.kind == JobKind::Evaluate {
        let changes_models = !results.models.is_empty() || !results.judgements.is_empty();
        if changes_models || stored_evaluation.is_none() {
            return Err(Error::invalid(format!(
                "job {id} is an evaluation, so it ends with a result, \
                 and with no models or verdicts"
            )));
        }
        evaluations::put(records, &job, stored_evaluation)?;
    } else {
        if stored_evaluation.is_some() {
            return Err(Error::invalid(format!("job {id} is no evaluation")));
        }
        promotion::register(records, author, &job, results.models, results.judgements)?;
    }

    jobs::save_losses(records, id, results.losses)?;
    job.notes = results.notes;
    job.progress = Progress {
        fraction: 1.0,
        ..Progress::default()
    };
    job.error = None;
    finish(records, leases, job, JobState::Succeeded, author.now)?;
    Ok(farm)
}

/// Ends an attempt with an error. If the error is retryable and attempts remain, the job is queued
/// again, and shows the error meanwhile.
pub(crate) fn fail(
    records: &mut Writer,
    leases: &Leases,
    attempt: Attempt,
    error: String,
    is_retryable: bool,
    now: Timestamp,
) -> Result<()> {
    let mut job = require_running(records, attempt)?;
    job.error = Some(error);

    if is_retryable && attempt.number < leases.settings.attempts {
        leases.start_backoff(job.id, attempt.number, Instant::now());
        job.state = JobState::Queued;
        jobs::save(records, &job)
    } else {
        finish(records, leases, job, JobState::Failed, now)
    }
}

/// Cancels a job. If it is running, its trainer learns of that with its next report.
pub(crate) fn cancel(
    records: &mut Writer,
    author: &mut Author,
    leases: &Leases,
    id: JobId,
) -> Result<Job> {
    let job = jobs::get(records, id)?;
    if job.state == JobState::Cancelled {
        return Ok(job);
    }
    if job.state.is_finished() {
        return Err(Error::precondition(format!(
            "job {id} has already {}",
            job.state
        )));
    }

    let detail = format!("job {id}");
    author.log(records, Deed::CancelJob, &job.spec.farm, None, detail)?;
    finish(records, leases, job, JobState::Cancelled, author.now)?;
    jobs::get(records, id)
}

fn finish(
    records: &mut Writer,
    leases: &Leases,
    mut job: Job,
    state: JobState,
    now: Timestamp,
) -> Result<()> {
    match (job.spec.kind, state) {
        (JobKind::Train, JobState::Succeeded) => jobs::clear_failure(records, &job.spec.farm),
        (JobKind::Train, JobState::Failed) => jobs::save_failure(records, &job)?,
        _ => {}
    }

    leases.release(job.id);
    job.state = state;
    job.finished_at = Some(now);
    jobs::save(records, &job)
}
