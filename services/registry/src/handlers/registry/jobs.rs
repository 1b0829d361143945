//! The calls with which users submit, follow and cancel jobs.

use async_stream::try_stream;
use rotorwatch_domain::Error;
use rotorwatch_proto::v1;
use rotorwatch_rpc::{
    Answer, Caller, JobFilter, KnownKinds, Responses, answer, responses,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;
use tonic::{Request, Response};

use crate::{
    handlers::farm_scope::farms_to_list,
    records::{evaluations, jobs, policies},
    state::Registry,
    transactions::job_queue,
};

/// Queues a job. If its spec has no recipe or no seed, it gets that of the farm's policy.
pub(super) async fn create_job(
    registry: &Registry,
    request: Request<v1::CreateJobRequest>,
) -> Answer<v1::CreateJobResponse> {
    let known_kinds = KnownKinds::of(request.metadata());
    let (caller, request) = Caller::of(request)?;
    let mut author = registry.author(caller.name);

    answer(async {
        let creating = registry.records.write(move |records| {
            let mut spec = request
                .spec
                .ok_or_else(|| Error::invalid("the field `spec` is not set"))?;
            let policy = policies::get(records, &caller.grant.authorise_farm(&spec.farm)?)?;
            spec.recipe.get_or_insert_with(|| policy.recipe.to_wire());
            spec.seed.get_or_insert(policy.seed);
            jobs::create(
                records,
                &mut author,
                Wire::from_wire(spec)?,
                &request.request_id,
            )
        });
        let job = creating.await?;
        tracing::info!(job = %job.id, farm = %job.spec.farm, "job submitted");
        registry.announce_claimable_job();
        Ok(v1::CreateJobResponse {
            job: Some(known_kinds.job_message(job)),
        })
    })
    .await
}

pub(super) async fn get_job(
    registry: &Registry,
    request: Request<v1::GetJobRequest>,
) -> Answer<v1::GetJobResponse> {
    let known_kinds = KnownKinds::of(request.metadata());
    let (caller, request) = Caller::of(request)?;
    let leases = registry.leases.clone();

    answer(registry.records.read(move |records| {
        let job = jobs::get_visible(records, wire::id(&request.job)?, &caller.grant)?;
        let job = leases.with_progress(job);
        let losses = jobs::losses(records, job.id)?;
        Ok(v1::GetJobResponse {
            job: Some(known_kinds.job_message(job)),
            losses: losses.to_wire(),
        })
    }))
    .await
}

pub(super) async fn get_evaluation(
    registry: &Registry,
    request: Request<v1::GetEvaluationRequest>,
) -> Answer<v1::GetEvaluationResponse> {
    let (caller, request) = Caller::of(request)?;

    answer(async {
        let reading = registry.records.read(move |records| {
            let job = jobs::get_visible(records, wire::id(&request.job)?, &caller.grant)?;
            Ok((evaluations::result_of(records, &job)?, job))
        });
        let (result, job) = reading.await?;
        let evaluation = evaluations::load(&registry.objects, &result).await?;
        Ok(v1::GetEvaluationResponse {
            evaluation: Some(evaluation.to_wire()),
            job: Some(job.to_wire()),
        })
    })
    .await
}

pub(super) async fn cancel_job(
    registry: &Registry,
    request: Request<v1::CancelJobRequest>,
) -> Answer<v1::CancelJobResponse> {
    let known_kinds = KnownKinds::of(request.metadata());
    let (caller, request) = Caller::of(request)?;
    let mut author = registry.author(caller.name);
    let leases = registry.leases.clone();

    answer(async {
        let job = registry
            .records
            .write(move |records| {
                let id = jobs::get_visible(records, wire::id(&request.job)?, &caller.grant)?.id;
                job_queue::cancel(records, &mut author, &leases, id)
            })
            .await?;
        registry.announce_job_end();
        Ok(v1::CancelJobResponse {
            job: Some(known_kinds.job_message(job)),
        })
    })
    .await
}

pub(super) async fn list_jobs(
    registry: &Registry,
    request: Request<v1::ListJobsRequest>,
) -> Answer<v1::ListJobsResponse> {
    let known_kinds = KnownKinds::of(request.metadata());
    let (caller, request) = Caller::of(request)?;
    let leases = registry.leases.clone();

    answer(registry.records.read(move |records| {
        let page_request = PageRequest::new(request.page_size, &request.page_token)?;
        let state = wire::optional_enum(request.state)?;
        let farms = farms_to_list(records, &caller.grant, &request.farm)?;
        let page = page_request.across_farms(&farms, |farm, page| {
            let filter = JobFilter {
                farm: farm.cloned(),
                state,
            };
            jobs::list(records, &filter, page)
        })?;

        let jobs = page
            .items
            .into_iter()
            .map(|job| known_kinds.job_message(leases.with_progress(job)));
        Ok(v1::ListJobsResponse {
            jobs: jobs.collect(),
            next_page_token: page.next_token,
        })
    }))
    .await
}

/// Streams the job whenever it changes, until it is finished.
pub(super) async fn watch_job(
    registry: &Registry,
    request: Request<v1::WatchJobRequest>,
) -> Answer<Responses<v1::WatchJobResponse>> {
    let known_kinds = KnownKinds::of(request.metadata());
    let records = registry.records.clone();
    let leases = registry.leases.clone();
    let mut changes = registry.job_changed.subscribe();
    let (caller, request) = Caller::of(request)?;

    let updates = try_stream! {
        let id = wire::id(&request.job)?;
        records.read(move |records| jobs::get_visible(records, id, &caller.grant)).await?;

        let mut last_sent = None;
        loop {
            let job = records.read(move |records| jobs::get(records, id)).await?;
            let job = leases.with_progress(job);
            let is_finished = job.state.is_finished();
            if last_sent.as_ref() != Some(&job) {
                last_sent = Some(job.clone());
                yield v1::WatchJobResponse { job: Some(known_kinds.job_message(job)) };
            }
            if is_finished || changes.changed().await.is_err() {
                break;
            }
        }
    };
    Ok(Response::new(responses(updates, &registry.shutdown)))
}
