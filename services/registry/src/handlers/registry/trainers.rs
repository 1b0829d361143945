//! The calls with which a trainer claims a job, reports its progress and ends it.

use std::{collections::HashSet, time::Duration};

use rotorwatch_domain::{Evaluation, Job, ModelRecord, Progress, Result};
use rotorwatch_proto::v1;
use rotorwatch_rpc::{
    Answer, Caller, JobResults, answer,
    wire::{self, Wire},
};
use rotorwatch_store::Objects;
use tokio::time::{Instant, timeout};
use tonic::Request;

use crate::{
    operations::dispatch::POLL_INTERVAL,
    records::evaluations,
    state::Registry,
    transactions::job_queue::{self, Attempt, Claim},
};

/// How long a trainer's call waits for a job before it returns none.
const CLAIM_WAIT: Duration = Duration::from_secs(10);

/// Claims the job that the request names, or else waits for any job.
pub(super) async fn claim_job(
    registry: &Registry,
    request: Request<v1::ClaimJobRequest>,
) -> Answer<v1::ClaimJobResponse> {
    let request = request.into_inner();

    answer(async {
        let mut claim = Claim {
            offered_job: None,
            can_evaluate: request.can_evaluate,
        };
        let job = if request.job.is_empty() {
            wait_for_job(registry, claim).await?
        } else {
            claim.offered_job = Some(wire::id(&request.job)?);
            try_claim(registry, claim).await?
        };
        Ok(v1::ClaimJobResponse { job: job.to_wire() })
    })
    .await
}

/// Tries to claim a job until one is found, `CLAIM_WAIT` has passed, or the registry shuts down.
async fn wait_for_job(registry: &Registry, claim: Claim) -> Result<Option<Job>> {
    let mut claimable = registry.job_claimable.subscribe();
    let deadline = Instant::now() + CLAIM_WAIT;
    loop {
        let job = try_claim(registry, claim).await?;
        if job.is_some() || Instant::now() >= deadline {
            return Ok(job);
        }

        let pause = timeout(POLL_INTERVAL, claimable.changed());
        if registry.shutdown.run_until_cancelled(pause).await.is_none() {
            return Ok(None);
        }
    }
}

async fn try_claim(registry: &Registry, claim: Claim) -> Result<Option<Job>> {
    let leases = registry.leases.clone();
    let now = registry.clock.now();
    let job = registry
        .records
        .write(move |records| job_queue::claim(records, &leases, claim, Instant::now(), now))
        .await?;

    let via = match claim.offered_job {
        Some(_) => "nats",
        None => "registry",
    };
    registry.claims.add(via, job.is_some().into());
    registry.announce_job_change();
    Ok(job)
}

/// Renews the trainer's lease. Fails if its attempt no longer holds the job.
pub(super) async fn report_progress(
    registry: &Registry,
    request: Request<v1::ReportProgressRequest>,
) -> Answer<v1::ReportProgressResponse> {
    let request = request.into_inner();

    answer(async {
        let id = wire::id(&request.job)?;
        let attempt = Attempt {
            job: id,
            number: request.attempt,
        };
        let progress: Progress = wire::required(request.progress, "progress")?;
        registry
            .records
            .read(move |records| job_queue::require_running(records, attempt))
            .await?;
        registry.leases.renew(id, progress, Instant::now());
        registry.announce_job_change();
        Ok(v1::ReportProgressResponse {})
    })
    .await
}

/// Ends a job with its results. The trainer has already uploaded the models' artifacts. An
/// evaluation's result comes in the request, and is stored as an artifact here.
pub(super) async fn complete_job(
    registry: &Registry,
    request: Request<v1::CompleteJobRequest>,
) -> Answer<v1::CompleteJobResponse> {
    let (caller, request) = Caller::of(request)?;
    let mut author = registry.author(caller.name);
    let leases = registry.leases.clone();

    answer(async {
        let id = wire::id(&request.job)?;
        let attempt = Attempt {
            job: id,
            number: request.attempt,
        };
        let models = Vec::<ModelRecord>::from_wire(request.models)?;

        let _artifact_guard = registry.artifact_lock.read().await;
        require_artifacts(&registry.objects, &models).await?;
        let mut stored_evaluation = None;
        if let Some(evaluation) = Option::<Evaluation>::from_wire(request.evaluation)? {
            registry.ownership.require().await?;
            stored_evaluation = Some(evaluations::store(&registry.objects, &evaluation).await?);
        }
        let is_evaluation = stored_evaluation.is_some();

        let results = JobResults {
            models,
            judgements: Wire::from_wire(request.judgements)?,
            notes: request.notes,
            losses: Wire::from_wire(request.losses)?,
            evaluation: None,
        };
        let farm = registry
            .records
            .write(move |records| {
                job_queue::complete(
                    records,
                    &mut author,
                    &leases,
                    attempt,
                    results,
                    stored_evaluation,
                )
            })
            .await?;

        registry.announce_job_end();
        if is_evaluation {
            tracing::info!(job = %id, %farm, "evaluation stored");
        } else {
            tracing::info!(job = %id, %farm, "models registered");
            registry.announce_farm_change(farm);
        }
        Ok(v1::CompleteJobResponse {})
    })
    .await
}

/// Fails unless every artifact that the models refer to has been uploaded.
async fn require_artifacts(objects: &Objects, models: &[ModelRecord]) -> Result<()> {
    let mut artifacts = HashSet::new();
    for model in models {
        artifacts.insert(&model.artifact);
        artifacts.insert(&model.ledger);
        artifacts.extend(&model.parent);
    }
    for artifact in artifacts {
        objects.require_artifact(artifact).await?;
    }
    Ok(())
}

pub(super) async fn fail_job(
    registry: &Registry,
    request: Request<v1::FailJobRequest>,
) -> Answer<v1::FailJobResponse> {
    let request = request.into_inner();
    let leases = registry.leases.clone();
    let now = registry.clock.now();

    answer(async {
        let attempt = Attempt {
            job: wire::id(&request.job)?,
            number: request.attempt,
        };
        registry
            .records
            .write(move |records| {
                job_queue::fail(records, &leases, attempt, request.error, request.retry, now)
            })
            .await?;

        registry.announce_job_end();
        Ok(v1::FailJobResponse {})
    })
    .await
}
