//! Runs one attempt at a job, and hands its results or its failure to the registry.

use std::time::Duration;

use rotorwatch_domain::{Error, JobKind, Result};
use rotorwatch_rpc::Shutdown;

use crate::{attempt::Attempt, evaluating, judging, model_jobs};

/// How long a trainer waits for the registry to record that a job has failed.
const REPORT_TIMEOUT: Duration = Duration::from_secs(1);

/// Works on the job until it ends, the trainer loses its lease, or the trainer is shut down.
pub(crate) async fn run(attempt: Attempt<'_>, shutdown: &Shutdown) {
    tracing::info!(kind = %attempt.job.spec.kind, "job taken");
    let _stop_on_drop = attempt.stop.clone().drop_guard();
    let result = tokio::select! {
        result = work(&attempt) => result,
        error = attempt.keep_lease() => return tracing::info!(%error, "job given up"),
        () = shutdown.cancelled() => Err(Error::unavailable("the trainer was shut down")),
    };
    let Err(error) = result else {
        return tracing::info!("job done");
    };

    tracing::warn!(%error, "job failed");
    let registry = &attempt.worker.registry;
    let report = registry.fail_job(&attempt.job, &error, error.is_retryable());
    let reported = tokio::time::timeout(REPORT_TIMEOUT, report).await;
    if !matches!(reported, Ok(Ok(()))) {
        tracing::warn!(
            "the registry did not take the failure; it takes the job back when the lease ends"
        );
    }
}

/// Does the steps of the job's kind, and completes the job with their results.
async fn work(attempt: &Attempt<'_>) -> Result<()> {
    attempt.set_stage("Reading the history", 0.0);
    let mut results = match attempt.job.spec.kind {
        JobKind::Train => model_jobs::train(attempt).await?,
        JobKind::Judge => attempt.with_retries(|| model_jobs::judge(attempt)).await?,
        JobKind::Reproduce => model_jobs::reproduce(attempt).await?,
        JobKind::Evaluate => evaluating::evaluate(attempt).await?,
    };
    let verdict_notes = results.judgements.iter().map(judging::note);
    results.notes.extend(verdict_notes);

    let stage = if results.evaluation.is_some() {
        "Storing the result"
    } else {
        "Registering the models"
    };
    attempt.set_stage(stage, 1.0);
    let registry = &attempt.worker.registry;
    attempt
        .with_retries(|| registry.complete_job(&attempt.job, results.clone()))
        .await
}
