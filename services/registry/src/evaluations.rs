//! The results of evaluations. A result can take megabytes, so it is stored as an artifact, and its record names that.

use rotorwatch_domain::{
    Checksum, Error, Evaluation, FarmId, Job, JobId, JobKind, JobState, Result,
};
use rotorwatch_store::{Objects, Reader, Table, Writer, decode, encode};
use serde::{Deserialize, Serialize, de::IgnoredAny};

/// One for each evaluation's job, by farm and job. It names the result once the job has succeeded.
const EVALUATIONS: Table<EvaluationRecord> = Table::new("evaluation");
/// Of a stored result.
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct EvaluationRecord {
    result: Option<Checksum>,
}

#[derive(Serialize, Deserialize)]
struct StoredResult<T> {
    format: u32,
    evaluation: T,
}

/// Notes that a job is an evaluation, and its result if it has one.
pub(crate) fn put(records: &mut Writer, job: &Job, result: Option<Checksum>) -> Result<()> {
    records.put(
        EVALUATIONS.key().name(&job.spec.farm).name(job.id),
        &EvaluationRecord { result },
    )
}

/// Cheaper than reading the job, which holds its recipes.
pub(crate) fn is_evaluation(records: &Reader, farm: &FarmId, job: JobId) -> Result<bool> {
    Ok(records
        .get(&EVALUATIONS.key().name(farm).name(job))?
        .is_some())
}

/// The name of a job's result, or why it has none.
pub(crate) fn result_of(records: &Reader, job: &Job) -> Result<Checksum> {
    let id = job.id;
    if job.spec.kind != JobKind::Evaluate {
        return Err(Error::precondition(format!(
            "job {id} is no evaluation: its kind is {}",
            job.spec.kind
        )));
    }
    let record = records.get(&EVALUATIONS.key().name(&job.spec.farm).name(id))?;
    record
        .and_then(|record| record.result)
        .ok_or_else(|| match (job.state, &job.error) {
            (JobState::Failed, Some(error)) => {
                Error::precondition(format!("evaluation {id} has failed: {error}"))
            }
            (state, _) => {
                Error::precondition(format!("evaluation {id} has no result: it is {state}"))
            }
        })
}

/// The results of a farm's evaluations.
pub(crate) fn artifacts(records: &Reader, farm: &FarmId) -> Result<Vec<Checksum>> {
    records
        .scan(&EVALUATIONS.key().name(farm))
        .filter_map(|record| record.map(|record| record.result).transpose())
        .collect()
}

/// The result's artifact goes with the next pruning.
pub(crate) fn forget(records: &mut Writer, farm: &FarmId, job: JobId) {
    records.delete(EVALUATIONS.key().name(farm).name(job));
}

pub(crate) async fn store(objects: &Objects, evaluation: &Evaluation) -> Result<Checksum> {
    objects
        .put_artifact(encode(&StoredResult {
            format: FORMAT,
            evaluation,
        })?)
        .await
}

pub(crate) async fn load(objects: &Objects, name: &Checksum) -> Result<Evaluation> {
    let bytes = objects
        .artifact(name)
        .await
        .map_err(|error| error.at("the evaluation's result"))?;
    let format = decode::<StoredResult<IgnoredAny>>(&bytes)?.format;
    if format > FORMAT {
        return Err(Error::too_new("the evaluation's result", format, FORMAT));
    }
    Ok(decode::<StoredResult<Evaluation>>(&bytes)?.evaluation)
}
