//! Jobs, from the queue to their models.

use std::collections::HashSet;

use rotorwatch_domain::{
    Checksum, Deed, Error, FarmId, Grant, Job, JobId, JobKind, JobSpec, JobState, Loss, Progress,
    Result, Timestamp,
};
use rotorwatch_rpc::{JobFilter, JobResults};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};
use tokio::time::Instant;

use crate::{audit::Author, evaluations, farms, leases::Leases, promotion};

/// By id, which is by age.
const JOBS: Table<Job> = Table::new("job");
/// By farm and id.
const OF_FARM: Table<(JobId, JobState)> = Table::new("job_of_farm");
/// The jobs that are queued or running, by id.
const UNFINISHED: Table<(JobId, FarmId, JobState)> = Table::new("job_unfinished");
/// By farm and the caller's request id.
const REQUESTS: Table<JobId> = Table::new("job_request");
/// The loss curves of each job that has succeeded, by id.
const LOSSES: Table<Vec<Loss>> = Table::new("job_losses");
/// By farm: its last training and the error, if that failed.
const FAILURES: Table<(JobId, String)> = Table::new("job_failure");
/// By farm, the count of claims at its last one; and with no farm, the count itself.
const TURNS: Table<u64> = Table::new("job_turn");

fn save(records: &mut Writer, job: &Job) -> Result<()> {
    if job.state.is_finished() {
        records.delete(UNFINISHED.key().name(job.id));
    } else {
        records.put(
            UNFINISHED.key().name(job.id),
            &(job.id, job.spec.farm.clone(), job.state),
        )?;
    }
    records.put(
        OF_FARM.key().name(&job.spec.farm).name(job.id),
        &(job.id, job.state),
    )?;
    records.put(JOBS.key().name(job.id), job)
}

pub(crate) fn get(records: &Reader, id: JobId) -> Result<Job> {
    records
        .get(&JOBS.key().name(id))?
        .ok_or_else(|| unknown(id))
}

fn unknown(id: JobId) -> Error {
    Error::not_found(format!("there is no job {id}"))
}

/// One of a farm that is out of the caller's reach is as good as none.
pub(crate) fn seen_by(records: &Reader, id: JobId, grant: &Grant) -> Result<Job> {
    Some(get(records, id)?)
        .filter(|job| grant.sees(&job.spec.farm))
        .ok_or_else(|| unknown(id))
}

/// Of those that are not finished.
pub(crate) fn count(records: &Reader, state: JobState) -> Result<usize> {
    Ok(unfinished(records)?
        .iter()
        .filter(|(.., own)| *own == state)
        .count())
}

pub(crate) fn failing_farms(records: &Reader) -> Result<usize> {
    Ok(records.scan(&FAILURES.key()).count())
}

pub(crate) fn losses(records: &Reader, id: JobId) -> Result<Vec<Loss>> {
    Ok(records.get(&LOSSES.key().name(id))?.unwrap_or_default())
}

pub(crate) fn last_failure(records: &Reader, farm: &FarmId) -> Result<Option<(JobId, String)>> {
    records.get(&FAILURES.key().name(farm))
}

pub(crate) fn unfinished(records: &Reader) -> Result<Vec<(JobId, FarmId, JobState)>> {
    records.scan(&UNFINISHED.key()).collect()
}

/// The farms that have a job on their models waiting or running. An evaluation is no such job.
pub(crate) fn busy_farms(records: &Reader) -> Result<HashSet<FarmId>> {
    let mut farms = HashSet::new();
    for (id, farm, _) in unfinished(records)? {
        if !evaluations::is_evaluation(records, &farm, id)? {
            farms.insert(farm);
        }
    }
    Ok(farms)
}

pub(crate) fn list(records: &Reader, filter: &JobFilter, page: &PageRequest) -> Result<Page<Job>> {
    let wanted = |state: JobState| filter.state.is_none_or(|wanted| wanted == state);
    let fetch = |id: JobId, state: JobState| wanted(state).then(|| get(records, id)).transpose();
    match &filter.farm {
        Some(farm) => {
            farms::require(records, farm)?;
            records.page(&OF_FARM.key().name(farm), None, page, |(id, state)| {
                fetch(id, state)
            })
        }
        None if filter.state.is_some_and(|state| !state.is_finished()) => {
            records.page(&UNFINISHED.key(), None, page, |(id, _, state)| {
                fetch(id, state)
            })
        }
        None => records.page(&JOBS.key(), None, page, |job| {
            Ok(wanted(job.state).then_some(job))
        }),
    }
}

pub(crate) fn create(
    records: &mut Writer,
    by: &mut Author,
    spec: JobSpec,
    request_id: &str,
) -> Result<Job> {
    farms::require(records, &spec.farm)?;
    if request_id.len() > 200 || spec.reason.len() > 2000 {
        return Err(Error::invalid(
            "a request id is at most 200 bytes long, and a reason 2,000",
        ));
    }
    spec.check()?;
    let id = JobId::now_v7();
    let request = REQUESTS.key().name(&spec.farm).name(request_id);
    if let Some(earlier) = records.get(&request)? {
        return get(records, earlier);
    }
    if !request_id.is_empty() {
        records.put(request, &id)?;
    }
    by.did(
        records,
        Deed::SubmitJob,
        &spec.farm,
        None,
        format!("{} job {id}. {}", spec.kind, spec.reason)
            .trim()
            .to_owned(),
    )?;
    let job = Job {
        id,
        spec,
        state: JobState::Queued,
        attempt: 0,
        progress: Progress::default(),
        error: None,
        notes: Vec::new(),
        submitted_by: by.name.clone(),
        created_at: by.now,
        finished_at: None,
    };
    if job.spec.kind == JobKind::Evaluate {
        evaluations::put(records, &job, None)?;
    }
    save(records, &job)?;
    Ok(job)
}

/// A job that a trainer may take.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Waiting {
    is_evaluation: bool,
    /// Its farm's last turn.
    turn: Option<u64>,
    id: JobId,
}

/// The jobs that are queued, or whose trainer has gone silent: the oldest of each farm, from the farm that has waited
/// longest for a turn. A farm's jobs run one at a time, so that the last one submitted is the last to go live.
///
/// Evaluations change no model, so they form a second queue by the same rules, which comes after the first.
fn waiting(
    records: &mut Writer,
    leases: &Leases,
    now: Instant,
    at: Timestamp,
) -> Result<Vec<Waiting>> {
    let attempts = leases.patience.attempts;
    let mut occupied_queues = HashSet::new();
    let mut waiting = Vec::new();
    for (id, farm, state) in unfinished(records)? {
        let is_evaluation = evaluations::is_evaluation(records, &farm, id)?;
        let queue = (farm.clone(), is_evaluation);
        if occupied_queues.contains(&queue) {
            continue;
        }
        if state == JobState::Running
            && leases.has_lapsed(id, now)
            && get(records, id)?.attempt >= attempts
        {
            let error = format!("its trainer went silent, and {attempts} attempts are the limit");
            finish(
                records,
                leases,
                Job {
                    error: Some(error),
                    ..get(records, id)?
                },
                JobState::Failed,
                at,
            )?;
            continue;
        }
        if if state == JobState::Running {
            leases.has_lapsed(id, now)
        } else {
            !leases.is_resting(id, now)
        } {
            waiting.push(Waiting {
                is_evaluation,
                turn: records.get(&TURNS.key().name(&farm))?,
                id,
            });
        }
        occupied_queues.insert(queue);
    }
    waiting.sort();
    Ok(waiting)
}

/// The jobs that a trainer may take, in the order in which they are given out.
pub(crate) fn claimable(
    records: &mut Writer,
    leases: &Leases,
    now: Instant,
    at: Timestamp,
) -> Result<Vec<JobId>> {
    Ok(waiting(records, leases, now, at)?
        .into_iter()
        .map(|job| job.id)
        .collect())
}

/// What a trainer asks for.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    /// The job that it was offered, if any.
    pub(crate) named: Option<JobId>,
    /// A trainer of an earlier release cannot.
    pub(crate) can_evaluate: bool,
}

/// Takes the first claimable job that suits the claim.
pub(crate) fn claim(
    records: &mut Writer,
    leases: &Leases,
    claim: Claim,
    now: Instant,
    at: Timestamp,
) -> Result<Option<Job>> {
    let suits = |job: &Waiting| {
        claim.named.is_none_or(|named| named == job.id)
            && (claim.can_evaluate || !job.is_evaluation)
    };
    let Some(Waiting { id, .. }) = waiting(records, leases, now, at)?.into_iter().find(suits)
    else {
        return Ok(None);
    };
    let job = get(records, id)?;
    let turn = records.get(&TURNS.key())?.unwrap_or(0) + 1;
    let job = Job {
        state: JobState::Running,
        attempt: job.attempt + 1,
        ..job
    };
    records.put(TURNS.key(), &turn)?;
    records.put(TURNS.key().name(&job.spec.farm), &turn)?;
    leases.grant(id, now);
    save(records, &job)?;
    Ok(Some(job))
}

/// The job, if this attempt is the one that is running.
pub(crate) fn held(records: &Reader, id: JobId, attempt: u32) -> Result<Job> {
    match get(records, id)? {
        job if job.state == JobState::Running && job.attempt == attempt => Ok(job),
        job => Err(Error::precondition(format!(
            "attempt {attempt} does not hold job {id}, which is {} at attempt {}",
            job.state, job.attempt
        ))),
    }
}

/// Registers the job's models or its stored evaluation, and returns its farm. Doing so again changes nothing.
pub(crate) fn complete(
    records: &mut Writer,
    by: &mut Author,
    leases: &Leases,
    (id, attempt): (JobId, u32),
    results: JobResults,
    stored_evaluation: Option<Checksum>,
) -> Result<FarmId> {
    let job = get(records, id)?;
    let farm = job.spec.farm.clone();
    if job.state != JobState::Succeeded || job.attempt != attempt {
        let job = held(records, id, attempt)?;
        let changes_models = !results.models.is_empty() || !results.judgements.is_empty();
        match (job.spec.kind, stored_evaluation) {
            (JobKind::Evaluate, Some(result)) if !changes_models => {
                evaluations::put(records, &job, Some(result))?
            }
            (JobKind::Evaluate, _) => {
                return Err(Error::invalid(format!(
                    "job {id} is an evaluation, so it ends with a result, and with no models or verdicts"
                )));
            }
            (_, Some(_)) => return Err(Error::invalid(format!("job {id} is no evaluation"))),
            (_, None) => {
                promotion::register(records, by, &job, results.models, results.judgements)?
            }
        }
        records.put(LOSSES.key().name(id), &results.losses)?;
        let progress = Progress {
            fraction: 1.0,
            ..Progress::default()
        };
        finish(
            records,
            leases,
            Job {
                notes: results.notes,
                progress,
                error: None,
                ..job
            },
            JobState::Succeeded,
            by.now,
        )?;
    }
    Ok(farm)
}

/// A job that is to be tried again keeps the error meanwhile.
pub(crate) fn fail(
    records: &mut Writer,
    leases: &Leases,
    (id, attempt): (JobId, u32),
    error: String,
    retry: bool,
    at: Timestamp,
) -> Result<()> {
    let job = Job {
        error: Some(error),
        ..held(records, id, attempt)?
    };
    if retry && attempt < leases.patience.attempts {
        leases.rest(id, attempt, Instant::now());
        save(
            records,
            &Job {
                state: JobState::Queued,
                ..job
            },
        )
    } else {
        finish(records, leases, job, JobState::Failed, at)
    }
}

/// Its trainer hears of it with its next report.
pub(crate) fn cancel(
    records: &mut Writer,
    by: &mut Author,
    leases: &Leases,
    id: JobId,
) -> Result<Job> {
    match get(records, id)? {
        job if job.state == JobState::Cancelled => {}
        job if job.state.is_finished() => {
            return Err(Error::precondition(format!(
                "job {id} has already {}",
                job.state
            )));
        }
        job => {
            by.did(
                records,
                Deed::CancelJob,
                &job.spec.farm,
                None,
                format!("job {id}"),
            )?;
            finish(records, leases, job, JobState::Cancelled, by.now)?;
        }
    }
    get(records, id)
}

/// Deletes a farm's jobs that ended before a time, but for those `in_use` and its last failure. Gives how many went.
pub(crate) fn expire(
    records: &mut Writer,
    farm: &FarmId,
    before: Timestamp,
    in_use: &HashSet<JobId>,
) -> Result<usize> {
    let last_failed = last_failure(records, farm)?.map(|(id, _)| id);
    let mut expired = HashSet::new();
    for entry in records.scan(&OF_FARM.key().name(farm)) {
        let (id, _) = entry?;
        let is_old = get(records, id)?
            .finished_at
            .is_some_and(|finished_at| finished_at < before);
        if is_old && !in_use.contains(&id) && last_failed != Some(id) {
            records.delete(JOBS.key().name(id));
            records.delete(LOSSES.key().name(id));
            records.delete(OF_FARM.key().name(farm).name(id));
            evaluations::forget(records, farm, id);
            expired.insert(id);
        }
    }
    records.delete_where(&REQUESTS.key().name(farm), |id| expired.contains(id))?;
    Ok(expired.len())
}

/// Deletes all of a farm's jobs. A trainer that holds one hears of it with its next report.
pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<()> {
    for (id, _) in records
        .scan(&OF_FARM.key().name(farm))
        .collect::<Result<Vec<_>>>()?
    {
        records.delete(JOBS.key().name(id));
        records.delete(UNFINISHED.key().name(id));
        records.delete(LOSSES.key().name(id));
        evaluations::forget(records, farm, id);
    }
    records.delete(FAILURES.key().name(farm));
    records.delete(TURNS.key().name(farm));
    records.delete_all(&REQUESTS.key().name(farm))?;
    records.delete_all(&OF_FARM.key().name(farm)).map(drop)
}

fn finish(
    records: &mut Writer,
    leases: &Leases,
    job: Job,
    state: JobState,
    at: Timestamp,
) -> Result<()> {
    let failure = FAILURES.key().name(&job.spec.farm);
    match (job.spec.kind, state) {
        (JobKind::Train, JobState::Succeeded) => records.delete(failure),
        (JobKind::Train, JobState::Failed) => {
            records.put(failure, &(job.id, job.error.clone().unwrap_or_default()))?
        }
        _ => {}
    }
    leases.release(job.id);
    save(
        records,
        &Job {
            state,
            finished_at: Some(at),
            ..job
        },
    )
}
