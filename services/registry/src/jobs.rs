//! Training jobs, from the queue to their models.

use std::collections::HashSet;

use rotorwatch_domain::{
    Error, FarmId, Job, JobId, JobSpec, JobState, ModelRecord, Progress, Result, Timestamp,
};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};
use tokio::time::Instant;

use crate::{farms, leases::Leases, versions};

/// By id, which is by age.
const JOBS: Table<Job> = Table::new("job");
/// The jobs that are queued or running, by id.
const UNFINISHED: Table<JobId> = Table::new("job_unfinished");
/// By farm and the caller's request id.
const REQUESTS: Table<JobId> = Table::new("job_request");
const MOST_ATTEMPTS: u32 = 3;

fn save(records: &mut Writer, job: &Job) -> Result<()> {
    if job.state.is_finished() {
        records.delete(UNFINISHED.key().name(job.id));
    } else {
        records.put(UNFINISHED.key().name(job.id), &job.id)?;
    }
    records.put(JOBS.key().name(job.id), job)
}

pub(crate) fn get(records: &Reader, id: JobId) -> Result<Job> {
    records.get(&JOBS.key().name(id))?.ok_or_else(|| Error::not_found(format!("there is no job {id}")))
}

pub(crate) fn list(records: &Reader, farm: Option<&FarmId>, page: &PageRequest) -> Result<Page<Job>> {
    records.page(&JOBS.key(), None, page, |job| {
        Ok(farm.is_none_or(|farm| *farm == job.spec.farm).then_some(job))
    })
}

pub(crate) fn create(records: &mut Writer, spec: JobSpec, request_id: &str) -> Result<Job> {
    farms::get(records, &spec.farm)?;
    if request_id.len() > 200 {
        return Err(Error::invalid("a request id is at most 200 bytes long"));
    }
    let (id, request) = (JobId::now_v7(), REQUESTS.key().name(&spec.farm).name(request_id));
    if let Some(earlier) = records.get(&request)? {
        return get(records, earlier);
    }
    if !request_id.is_empty() {
        records.put(request, &id)?;
    }
    let job = Job {
        id,
        spec,
        state: JobState::Queued,
        attempt: 0,
        progress: Progress::default(),
        error: None,
        notes: Vec::new(),
        created_at: Timestamp::now(),
        finished_at: None,
    };
    save(records, &job)?;
    Ok(job)
}

/// Takes the oldest job that is queued, or whose trainer has gone silent. A farm's jobs run one at a time, so that
/// the last one submitted is the last to go live.
pub(crate) fn claim(records: &mut Writer, leases: &Leases, now: Instant) -> Result<Option<Job>> {
    let mut busy = HashSet::new();
    for id in records.scan(&UNFINISHED.key()) {
        let mut job = get(records, id?)?;
        if busy.contains(&job.spec.farm)
            || (job.state == JobState::Running && !leases.has_lapsed(job.id, now))
        {
            busy.insert(job.spec.farm);
        } else if job.attempt >= MOST_ATTEMPTS {
            leases.release(job.id);
            finish(
                records,
                job,
                Some(format!("its trainer went silent, and {MOST_ATTEMPTS} attempts are the limit")),
            )?;
        } else {
            (job.state, job.attempt) = (JobState::Running, job.attempt + 1);
            leases.renew(job.id, Progress::default(), now);
            save(records, &job)?;
            return Ok(Some(job));
        }
    }
    Ok(None)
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

/// Registers the job's models, and returns its farm. Doing so again changes nothing.
pub(crate) fn complete(
    records: &mut Writer,
    id: JobId,
    attempt: u32,
    models: Vec<ModelRecord>,
    notes: Vec<String>,
) -> Result<FarmId> {
    let job = get(records, id)?;
    let farm = job.spec.farm.clone();
    if job.state != JobState::Succeeded || job.attempt != attempt {
        let job = held(records, id, attempt)?;
        versions::register(records, &job, models)?;
        finish(
            records,
            Job { notes, progress: Progress { fraction: 1.0, ..Progress::default() }, ..job },
            None,
        )?;
    }
    Ok(farm)
}

pub(crate) fn fail(records: &mut Writer, id: JobId, attempt: u32, error: String, retry: bool) -> Result<()> {
    let job = held(records, id, attempt)?;
    if retry && attempt < MOST_ATTEMPTS {
        save(records, &Job { state: JobState::Queued, ..job })
    } else {
        finish(records, job, Some(error))
    }
}

fn finish(records: &mut Writer, job: Job, error: Option<String>) -> Result<()> {
    let state = if error.is_some() { JobState::Failed } else { JobState::Succeeded };
    save(records, &Job { state, error, finished_at: Some(Timestamp::now()), ..job })
}
