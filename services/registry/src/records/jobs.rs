//! The stored jobs and their indexes.

use std::collections::HashSet;

use rotorwatch_domain::{
    Deed, Error, FarmId, Grant, Job, JobId, JobKind, JobSpec, JobState, Loss, Progress, Result,
    Timestamp,
};
use rotorwatch_rpc::JobFilter;
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

use super::{audit::Author, evaluations, farms};

/// Keyed by id. Ids sort by the time at which their jobs were submitted.
const JOBS: Table<Job> = Table::new("job");
/// An index of all jobs, keyed by farm and id.
const JOBS_BY_FARM: Table<(JobId, JobState)> = Table::new("job_of_farm");
/// An index of the jobs that are queued or running, keyed by id.
const UNFINISHED: Table<(JobId, FarmId, JobState)> = Table::new("job_unfinished");
/// The job that each request created, keyed by farm and the caller's request id.
const REQUESTS: Table<JobId> = Table::new("job_request");
/// The loss curves of each job that has succeeded, keyed by id.
const LOSSES: Table<Vec<Loss>> = Table::new("job_losses");
/// The job and the error of each farm whose last training failed, keyed by farm.
const FAILURES: Table<(JobId, String)> = Table::new("job_failure");
/// Every claim of a job is a numbered turn. A farm's key holds that farm's last turn, and the
/// table's bare key holds the last turn of all.
const TURNS: Table<u64> = Table::new("job_turn");

const MAX_REQUEST_ID_BYTES: usize = 200;
const MAX_REASON_BYTES: usize = 2000;

/// A job that is queued or running.
pub(crate) struct UnfinishedJob {
    pub(crate) id: JobId,
    pub(crate) farm: FarmId,
    pub(crate) state: JobState,
}

/// Stores a job and updates the indexes.
pub(crate) fn save(records: &mut Writer, job: &Job) -> Result<()> {
    let farm = &job.spec.farm;
    let unfinished_key = UNFINISHED.key().name(job.id);
    if job.state.is_finished() {
        records.delete(unfinished_key);
    } else {
        records.put(unfinished_key, &(job.id, farm.clone(), job.state))?;
    }
    records.put(
        JOBS_BY_FARM.key().name(farm).name(job.id),
        &(job.id, job.state),
    )?;
    records.put(JOBS.key().name(job.id), job)
}

pub(crate) fn get(records: &Reader, id: JobId) -> Result<Job> {
    records
        .get(&JOBS.key().name(id))?
        .ok_or_else(|| not_found(id))
}

fn not_found(id: JobId) -> Error {
    Error::not_found(format!("there is no job {id}"))
}

/// Like [`get`], but a job of a farm that the caller may not see gives NotFound.
pub(crate) fn get_visible(records: &Reader, id: JobId, grant: &Grant) -> Result<Job> {
    let job = get(records, id)?;
    if !grant.can_see(&job.spec.farm) {
        return Err(not_found(id));
    }
    Ok(job)
}

/// The jobs that are queued or running, oldest first.
pub(crate) fn unfinished(records: &Reader) -> Result<Vec<UnfinishedJob>> {
    let mut jobs = Vec::new();
    for entry in records.scan(&UNFINISHED.key()) {
        let (id, farm, state) = entry?;
        jobs.push(UnfinishedJob { id, farm, state });
    }
    Ok(jobs)
}

pub(crate) fn count_unfinished(records: &Reader, state: JobState) -> Result<usize> {
    let jobs = unfinished(records)?;
    Ok(jobs.iter().filter(|job| job.state == state).count())
}

/// The farms that have a queued or running job other than an evaluation.
pub(crate) fn busy_farms(records: &Reader) -> Result<HashSet<FarmId>> {
    let mut farms = HashSet::new();
    for UnfinishedJob { id, farm, .. } in unfinished(records)? {
        if !evaluations::is_evaluation(records, &farm, id)? {
            farms.insert(farm);
        }
    }
    Ok(farms)
}

pub(crate) fn losses(records: &Reader, id: JobId) -> Result<Vec<Loss>> {
    Ok(records.get(&LOSSES.key().name(id))?.unwrap_or_default())
}

pub(crate) fn save_losses(records: &mut Writer, id: JobId, losses: Vec<Loss>) -> Result<()> {
    records.put(LOSSES.key().name(id), &losses)
}

/// The job and the error of a farm's last training, if that training failed.
pub(crate) fn last_failure(records: &Reader, farm: &FarmId) -> Result<Option<(JobId, String)>> {
    records.get(&FAILURES.key().name(farm))
}

/// Records that a job is its farm's last training, and has failed.
pub(crate) fn save_failure(records: &mut Writer, job: &Job) -> Result<()> {
    let error = job.error.clone().unwrap_or_default();
    records.put(FAILURES.key().name(&job.spec.farm), &(job.id, error))
}

pub(crate) fn clear_failure(records: &mut Writer, farm: &FarmId) {
    records.delete(FAILURES.key().name(farm));
}

pub(crate) fn count_failing_farms(records: &Reader) -> Result<usize> {
    Ok(records.scan(&FAILURES.key()).count())
}

/// The number of the turn in which one of the farm's jobs was last claimed.
pub(crate) fn last_turn(records: &Reader, farm: &FarmId) -> Result<Option<u64>> {
    records.get(&TURNS.key().name(farm))
}

/// Records that one of the farm's jobs has just been claimed.
pub(crate) fn record_turn(records: &mut Writer, farm: &FarmId) -> Result<()> {
    let turn = records.get(&TURNS.key())?.unwrap_or(0) + 1;
    records.put(TURNS.key(), &turn)?;
    records.put(TURNS.key().name(farm), &turn)
}

/// Lists jobs through the smallest table or index that covers the filter.
pub(crate) fn list(records: &Reader, filter: &JobFilter, page: &PageRequest) -> Result<Page<Job>> {
    let is_wanted = |state: JobState| filter.state.is_none_or(|wanted| wanted == state);
    let get_if_wanted =
        |id: JobId, state: JobState| is_wanted(state).then(|| get(records, id)).transpose();
    match &filter.farm {
        Some(farm) => {
            farms::require(records, farm)?;
            records.page(&JOBS_BY_FARM.key().name(farm), None, page, |(id, state)| {
                get_if_wanted(id, state)
            })
        }
        None if filter.state.is_some_and(|state| !state.is_finished()) => {
            records.page(&UNFINISHED.key(), None, page, |(id, _, state)| {
                get_if_wanted(id, state)
            })
        }
        None => records.page(&JOBS.key(), None, page, |job| {
            Ok(is_wanted(job.state).then_some(job))
        }),
    }
}

/// Queues a job. If `request_id` is not empty and has been used for this farm before, it returns
/// the earlier job instead.
pub(crate) fn create(
    records: &mut Writer,
    author: &mut Author,
    spec: JobSpec,
    request_id: &str,
) -> Result<Job> {
    farms::require(records, &spec.farm)?;
    if request_id.len() > MAX_REQUEST_ID_BYTES || spec.reason.len() > MAX_REASON_BYTES {
        return Err(Error::invalid(
            "a request id is at most 200 bytes long, and a reason 2,000",
        ));
    }
    spec.check()?;

    let id = JobId::now_v7();
    let request_key = REQUESTS.key().name(&spec.farm).name(request_id);
    if let Some(earlier_id) = records.get(&request_key)? {
        return get(records, earlier_id);
    }
    if !request_id.is_empty() {
        records.put(request_key, &id)?;
    }

    let detail = format!("{} job {id}. {}", spec.kind, spec.reason);
    let detail = detail.trim().to_owned();
    author.log(records, Deed::SubmitJob, &spec.farm, None, detail)?;

    let job = Job {
        id,
        spec,
        state: JobState::Queued,
        attempt: 0,
        progress: Progress::default(),
        error: None,
        notes: Vec::new(),
        submitted_by: author.name.clone(),
        created_at: author.now,
        finished_at: None,
    };
    if job.spec.kind == JobKind::Evaluate {
        evaluations::put(records, &job, None)?;
    }
    save(records, &job)?;
    Ok(job)
}

/// Deletes a farm's jobs that ended before `before`, except those `in_use` and the farm's last
/// failed training. Returns how many it deleted.
pub(crate) fn expire(
    records: &mut Writer,
    farm: &FarmId,
    before: Timestamp,
    in_use: &HashSet<JobId>,
) -> Result<usize> {
    let last_failed = last_failure(records, farm)?.map(|(id, _)| id);
    let mut expired = HashSet::new();
    for entry in records.scan(&JOBS_BY_FARM.key().name(farm)) {
        let (id, _) = entry?;
        let is_old = get(records, id)?
            .finished_at
            .is_some_and(|finished_at| finished_at < before);
        if is_old && !in_use.contains(&id) && last_failed != Some(id) {
            records.delete(JOBS.key().name(id));
            records.delete(LOSSES.key().name(id));
            records.delete(JOBS_BY_FARM.key().name(farm).name(id));
            evaluations::delete(records, farm, id);
            expired.insert(id);
        }
    }
    records.delete_where(&REQUESTS.key().name(farm), |id| expired.contains(id))?;
    Ok(expired.len())
}

/// Deletes all of a farm's jobs. A trainer that is running one learns of it with its next report.
pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<()> {
    let farm_jobs = records
        .scan(&JOBS_BY_FARM.key().name(farm))
        .collect::<Result<Vec<_>>>()?;
    for (id, _) in farm_jobs {
        records.delete(JOBS.key().name(id));
        records.delete(UNFINISHED.key().name(id));
        records.delete(LOSSES.key().name(id));
        evaluations::delete(records, farm, id);
    }
    records.delete(FAILURES.key().name(farm));
    records.delete(TURNS.key().name(farm));
    records.delete_all(&REQUESTS.key().name(farm))?;
    records.delete_all(&JOBS_BY_FARM.key().name(farm)).map(drop)
}
