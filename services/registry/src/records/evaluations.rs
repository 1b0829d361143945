//! The results of evaluations. A result can take megabytes, so it is stored as an artifact, and
//! its record holds only the artifact's checksum.

use rotorwatch_domain::{
    Checksum, Error, Evaluation, FarmId, Job, JobId, JobKind, JobState, Result,
};
use rotorwatch_store::{Objects, Reader, Table, Writer, decode, encode};
use serde::{Deserialize, Serialize, de::IgnoredAny};

/// One record for each evaluation job, keyed by farm and job.
const EVALUATIONS: Table<EvaluationRecord> = Table::new("evaluation");
/// The version of a stored result's format.
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct EvaluationRecord {
    /// `None` until the job has succeeded.
    result: Option<Checksum>,
}

#[derive(Serialize, Deserialize)]
struct StoredResult<T> {
    format: u32,
    evaluation: T,
}

/// Records that a job is an evaluation, with its result if it has one.
pub(crate) fn put(records: &mut Writer, job: &Job, result: Option<Checksum>) -> Result<()> {
    records.put(
        EVALUATIONS.key().name(&job.spec.farm).name(job.id),
        &EvaluationRecord { result },
    )
}

/// Whether a job is an evaluation. This is cheaper than reading the job, which holds its recipes.
pub(crate) fn is_evaluation(records: &Reader, farm: &FarmId, job: JobId) -> Result<bool> {
    let record = records.get(&EVALUATIONS.key().name(farm).name(job))?;
    Ok(record.is_some())
}

/// The checksum of a job's result, or an error that says why the job has none.
pub(crate) fn result_of(records: &Reader, job: &Job) -> Result<Checksum> {
    let id = job.id;
    if job.spec.kind != JobKind::Evaluate {
        return Err(Error::precondition(format!(
            "job {id} is no evaluation: its kind is {}",
            job.spec.kind
        )));
    }

    let record = records.get(&EVALUATIONS.key().name(&job.spec.farm).name(id))?;
    if let Some(result) = record.and_then(|record| record.result) {
        return Ok(result);
    }

    let message = match (job.state, &job.error) {
        (JobState::Failed, Some(error)) => format!("evaluation {id} has failed: {error}"),
        (state, _) => format!("evaluation {id} has no result: it is {state}"),
    };
    Err(Error::precondition(message))
}

/// The artifacts that hold the results of a farm's evaluations.
pub(crate) fn artifacts(records: &Reader, farm: &FarmId) -> Result<Vec<Checksum>> {
    let mut artifacts = Vec::new();
    for record in records.scan(&EVALUATIONS.key().name(farm)) {
        artifacts.extend(record?.result);
    }
    Ok(artifacts)
}

/// Deletes an evaluation's record. The next pruning deletes its artifact.
pub(crate) fn delete(records: &mut Writer, farm: &FarmId, job: JobId) {
    records.delete(EVALUATIONS.key().name(farm).name(job));
}

pub(crate) async fn store(objects: &Objects, evaluation: &Evaluation) -> Result<Checksum> {
    let bytes = encode(&StoredResult {
        format: FORMAT,
        evaluation,
    })?;
    objects.put_artifact(bytes).await
}

pub(crate) async fn load(objects: &Objects, checksum: &Checksum) -> Result<Evaluation> {
    let bytes = objects
        .artifact(checksum)
        .await
        .map_err(|error| error.at("the evaluation's result"))?;
    let format = decode::<StoredResult<IgnoredAny>>(&bytes)?.format;
    if format > FORMAT {
        return Err(Error::unsupported_format(
            "the evaluation's result",
            format,
            FORMAT,
        ));
    }
    Ok(decode::<StoredResult<Evaluation>>(&bytes)?.evaluation)
}
