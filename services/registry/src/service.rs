//! The gRPC handlers.

use std::time::Duration;

use async_stream::try_stream;
use rotorwatch_domain::{Error, FarmId, Job, JobId, ModelRecord, Progress, Result, Signal};
use rotorwatch_proto::v1::{self, registry_service_server::RegistryService};
use rotorwatch_rpc::{
    Answer, CHUNK_VALUES, ModelName, Responses, answer, responses,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;
use tokio::{sync::broadcast::error::RecvError, time::Instant};
use tonic::{Request, Response, Streaming};

use crate::{Registry, events, farms, jobs, versions};

const CLAIM_WAIT: Duration = Duration::from_secs(10);
const LARGEST_ARTIFACT: usize = 512 << 20;

impl Registry {
    fn announce(&self, farm: FarmId) {
        // An error only says that nobody is watching.
        let _ = self.farm_changed.send(farm);
    }

    async fn claim(&self) -> Result<Option<Job>> {
        let leases = self.leases.clone();
        let job = self.records.write(move |records| jobs::claim(records, &leases, Instant::now())).await?;
        self.job_changed.send_replace(());
        Ok(job)
    }

    fn job_ended(&self, job: JobId) {
        self.leases.release(job);
        self.job_changed.send_replace(());
        self.job_claimable.send_replace(());
    }
}

#[tonic::async_trait]
impl RegistryService for Registry {
    async fn put_farm(&self, request: Request<v1::PutFarmRequest>) -> Answer<v1::PutFarmResponse> {
        let request = request.into_inner();
        answer(async {
            let (id, signals) = (request.farm.parse()?, Vec::<Signal>::from_wire(request.signals)?);
            let farm = self
                .records
                .write(move |records| farms::put(records, id, &signals, request.alarm_budget))
                .await?;
            self.announce(farm.id.clone());
            Ok(v1::PutFarmResponse { farm: Some(farm.to_wire()) })
        })
        .await
    }

    async fn get_farm(&self, request: Request<v1::GetFarmRequest>) -> Answer<v1::GetFarmResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            Ok(v1::GetFarmResponse { farm: Some(farms::get(records, &request.farm.parse()?)?.to_wire()) })
        }))
        .await
    }

    async fn list_farms(&self, request: Request<v1::ListFarmsRequest>) -> Answer<v1::ListFarmsResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            let page = farms::list(records, &PageRequest::new(request.page_size, &request.page_token)?)?;
            Ok(v1::ListFarmsResponse { farms: page.items.to_wire(), next_page_token: page.next_token })
        }))
        .await
    }

    type WatchFarmsStream = Responses<v1::WatchFarmsResponse>;

    async fn watch_farms(&self, _: Request<v1::WatchFarmsRequest>) -> Answer<Self::WatchFarmsStream> {
        let (records, mut changes) = (self.records.clone(), self.farm_changed.subscribe());
        let farms = try_stream! {
            let mut changed = records.read(farms::ids).await?;
            loop {
                for farm in changed {
                    yield v1::WatchFarmsResponse { farm: farm.to_string() };
                }
                changed = match changes.recv().await {
                    Ok(farm) => vec![farm],
                    Err(RecvError::Lagged(_)) => records.read(farms::ids).await?,
                    Err(RecvError::Closed) => break,
                };
            }
        };
        Ok(Response::new(responses(farms, &self.shutdown)))
    }

    async fn put_turbines(
        &self,
        request: Request<v1::PutTurbinesRequest>,
    ) -> Answer<v1::PutTurbinesResponse> {
        let request = request.into_inner();
        answer(self.records.write(move |records| {
            farms::put_turbines(records, &request.farm.parse()?, Wire::from_wire(request.turbines)?)?;
            Ok(v1::PutTurbinesResponse {})
        }))
        .await
    }

    async fn list_turbines(
        &self,
        request: Request<v1::ListTurbinesRequest>,
    ) -> Answer<v1::ListTurbinesResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let page = farms::list_turbines(records, &request.farm.parse()?, &page)?;
            Ok(v1::ListTurbinesResponse { turbines: page.items.to_wire(), next_page_token: page.next_token })
        }))
        .await
    }

    async fn put_events(&self, request: Request<v1::PutEventsRequest>) -> Answer<v1::PutEventsResponse> {
        let request = request.into_inner();
        answer(async {
            let (farm, added): (FarmId, _) = (request.farm.parse()?, Wire::from_wire(request.events)?);
            let farm =
                self.records.write(move |records| events::put(records, &farm, added).map(|()| farm)).await?;
            self.announce(farm);
            Ok(v1::PutEventsResponse {})
        })
        .await
    }

    async fn list_events(&self, request: Request<v1::ListEventsRequest>) -> Answer<v1::ListEventsResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let page = events::list(records, &request.farm.parse()?, wire::period(request.period)?, &page)?;
            Ok(v1::ListEventsResponse { events: page.items.to_wire(), next_page_token: page.next_token })
        }))
        .await
    }

    async fn create_job(&self, request: Request<v1::CreateJobRequest>) -> Answer<v1::CreateJobResponse> {
        let request = request.into_inner();
        answer(async {
            let spec = wire::required(request.spec, "spec")?;
            let job =
                self.records.write(move |records| jobs::create(records, spec, &request.request_id)).await?;
            tracing::info!(job = %job.id, farm = %job.spec.farm, "job submitted");
            self.job_claimable.send_replace(());
            Ok(v1::CreateJobResponse { job: Some(job.to_wire()) })
        })
        .await
    }

    async fn list_jobs(&self, request: Request<v1::ListJobsRequest>) -> Answer<v1::ListJobsResponse> {
        let (request, leases) = (request.into_inner(), self.leases.clone());
        answer(self.records.read(move |records| {
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let page = jobs::list(records, wire::optional(&request.farm)?.as_ref(), &page)?;
            let jobs = page.items.into_iter().map(|job| leases.with_progress(job).to_wire());
            Ok(v1::ListJobsResponse { jobs: jobs.collect(), next_page_token: page.next_token })
        }))
        .await
    }

    type WatchJobStream = Responses<v1::WatchJobResponse>;

    async fn watch_job(&self, request: Request<v1::WatchJobRequest>) -> Answer<Self::WatchJobStream> {
        let (registry, mut changes) = (self.clone(), self.job_changed.subscribe());
        let states = try_stream! {
            let (id, mut last) = (wire::id(&request.into_inner().job)?, None);
            loop {
                let job = registry.leases.with_progress(registry.records.read(move |records| jobs::get(records, id)).await?);
                let finished = job.state.is_finished();
                if last.replace(job.clone()).as_ref() != Some(&job) {
                    yield v1::WatchJobResponse { job: Some(job.to_wire()) };
                }
                if finished || changes.changed().await.is_err() {
                    break;
                }
            }
        };
        Ok(Response::new(responses(states, &self.shutdown)))
    }

    async fn claim_job(&self, _: Request<v1::ClaimJobRequest>) -> Answer<v1::ClaimJobResponse> {
        answer(async {
            let (mut claimable, deadline) = (self.job_claimable.subscribe(), Instant::now() + CLAIM_WAIT);
            loop {
                let job = self.claim().await?;
                let more =
                    self.shutdown.run_until_cancelled(tokio::time::timeout_at(deadline, claimable.changed()));
                if job.is_some() || !matches!(more.await, Some(Ok(_))) {
                    return Ok(v1::ClaimJobResponse { job: job.to_wire() });
                }
            }
        })
        .await
    }

    async fn report_progress(
        &self,
        request: Request<v1::ReportProgressRequest>,
    ) -> Answer<v1::ReportProgressResponse> {
        let request = request.into_inner();
        answer(async {
            let (id, progress): (_, Progress) =
                (wire::id(&request.job)?, wire::required(request.progress, "progress")?);
            self.records.read(move |records| jobs::held(records, id, request.attempt)).await?;
            self.leases.renew(id, progress, Instant::now());
            self.job_changed.send_replace(());
            Ok(v1::ReportProgressResponse {})
        })
        .await
    }

    async fn complete_job(
        &self,
        request: Request<v1::CompleteJobRequest>,
    ) -> Answer<v1::CompleteJobResponse> {
        let request = request.into_inner();
        answer(async {
            let (id, models) = (wire::id(&request.job)?, Vec::<ModelRecord>::from_wire(request.models)?);
            for model in &models {
                self.objects.require_artifact(&model.artifact).await?;
            }
            let farm = self
                .records
                .write(move |records| jobs::complete(records, id, request.attempt, models, request.notes))
                .await?;
            tracing::info!(job = %id, %farm, "models registered");
            self.job_ended(id);
            self.announce(farm);
            Ok(v1::CompleteJobResponse {})
        })
        .await
    }

    async fn fail_job(&self, request: Request<v1::FailJobRequest>) -> Answer<v1::FailJobResponse> {
        let request = request.into_inner();
        answer(async {
            let id = wire::id(&request.job)?;
            self.records
                .write(move |records| jobs::fail(records, id, request.attempt, request.error, request.retry))
                .await?;
            self.job_ended(id);
            Ok(v1::FailJobResponse {})
        })
        .await
    }

    async fn put_artifact(
        &self,
        request: Request<Streaming<v1::PutArtifactRequest>>,
    ) -> Answer<v1::PutArtifactResponse> {
        let (mut pieces, mut bytes) = (request.into_inner(), Vec::new());
        while let Some(piece) = pieces.message().await? {
            bytes.extend(piece.chunk);
            if bytes.len() > LARGEST_ARTIFACT {
                return Err(rotorwatch_rpc::status(Error::invalid(format!(
                    "an artifact is at most {} MiB",
                    LARGEST_ARTIFACT >> 20
                ))));
            }
        }
        answer(async {
            Ok(v1::PutArtifactResponse { checksum: self.objects.put_artifact(bytes).await?.to_string() })
        })
        .await
    }

    type GetArtifactStream = Responses<v1::GetArtifactResponse>;

    async fn get_artifact(
        &self,
        request: Request<v1::GetArtifactRequest>,
    ) -> Answer<Self::GetArtifactStream> {
        let objects = self.objects.clone();
        let pieces = try_stream! {
            for chunk in objects.artifact(&request.into_inner().checksum.try_into()?).await?.chunks(CHUNK_VALUES) {
                yield v1::GetArtifactResponse { chunk: chunk.to_vec() };
            }
        };
        Ok(Response::new(responses(pieces, &self.shutdown)))
    }

    async fn get_model_version(
        &self,
        request: Request<v1::GetModelVersionRequest>,
    ) -> Answer<v1::GetModelVersionResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            let name = ModelName::parse(&request.farm, &request.turbine, request.version)?;
            Ok(v1::GetModelVersionResponse { model: Some(versions::get(records, &name)?.to_wire()) })
        }))
        .await
    }

    async fn list_model_versions(
        &self,
        request: Request<v1::ListModelVersionsRequest>,
    ) -> Answer<v1::ListModelVersionsResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            let (farm, turbine) = (wire::optional(&request.farm)?, wire::optional(&request.turbine)?);
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let page = versions::list(records, farm.as_ref(), turbine.as_ref(), request.live_only, &page)?;
            Ok(v1::ListModelVersionsResponse {
                models: page.items.to_wire(),
                next_page_token: page.next_token,
            })
        }))
        .await
    }
}
