//! The registry's client, with its calls for farms, events, jobs, artifacts and model versions.

use async_recursion::async_recursion as compiled_once;
use futures::{TryStreamExt, stream::BoxStream};
use rotorwatch_domain::{
    Checksum, Error, Evaluation, Event, Farm, FarmId, Job, JobId, JobSpec, JobState, Judgement,
    Loss, ModelRecord, ModelVersion, Period, Progress, Result, Secret, Signal, Stage, Turbine,
    TurbineId, Version,
};
use rotorwatch_proto::v1::{self, registry_service_client::RegistryServiceClient};

use super::{Address, Dialer, Link, ModelName, PAGE_SIZE, Peer, all_pages};
use crate::{
    CHUNK_VALUES, MAX_MESSAGE_BYTES,
    wire::{Wire, or_empty, required},
};

/// A longer list of events is sent in several calls.
const EVENTS_PER_CALL: usize = 5000;

/// A model version's artifact, whose bytes have yet to be checked against its checksum.
pub struct UncheckedArtifact {
    pub version: Version,
    pub checksum: Checksum,
    pub bytes: Vec<u8>,
}

/// Selects model versions. A version must match every field that is set.
#[derive(Clone, Debug, Default)]
pub struct ModelFilter {
    pub farm: Option<FarmId>,
    pub turbine: Option<TurbineId>,
    pub stage: Option<Stage>,
    pub job: Option<JobId>,
}

impl ModelFilter {
    /// Selects all versions of a farm's models.
    pub fn of(farm: &FarmId) -> Self {
        Self {
            farm: Some(farm.clone()),
            ..Self::default()
        }
    }

    /// Selects the live versions of a farm's models.
    pub fn live(farm: &FarmId) -> Self {
        Self {
            stage: Some(Stage::Live),
            ..Self::of(farm)
        }
    }
}

/// Selects jobs. A job must match every field that is set.
#[derive(Clone, Debug, Default)]
pub struct JobFilter {
    pub farm: Option<FarmId>,
    pub state: Option<JobState>,
}

/// What a trainer sends to the registry when it completes a job.
#[derive(Clone, Default)]
pub struct JobResults {
    pub models: Vec<ModelRecord>,
    pub judgements: Vec<Judgement>,
    pub notes: Vec<String>,
    pub losses: Vec<Loss>,
    pub evaluation: Option<Evaluation>,
}

/// A client of the registry. Its clones share one connection.
#[derive(Clone)]
pub struct Registry {
    pub(super) peer: Peer,
}

impl Registry {
    pub fn new(address: &Address, dialer: &Dialer) -> Result<Self> {
        let peer = Peer::new("registry", address, dialer)?;
        Ok(Self { peer })
    }

    /// A client that uses the same connection with another caller's credentials.
    pub fn acting_as(&self, token: Option<&Secret>, actor: &str) -> Result<Self> {
        let peer = self.peer.acting_as(token, actor)?;
        Ok(Self { peer })
    }

    /// A client that uses the same connection and token, with another name in the audit log.
    pub fn with_actor(&self, actor: &str) -> Self {
        Self {
            peer: self.peer.named(actor),
        }
    }

    pub(super) fn rpc(&self) -> RegistryServiceClient<Link> {
        RegistryServiceClient::new(self.peer.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    #[compiled_once]
    pub async fn put_farm(
        &self,
        farm: &FarmId,
        signals: Vec<Signal>,
        alarm_budget: Option<f64>,
    ) -> Result<Farm> {
        let request = v1::PutFarmRequest {
            farm: farm.to_string(),
            signals: signals.to_wire(),
            alarm_budget,
        };
        let result = self.rpc().put_farm(request).await;
        let response = self.peer.unpack(result)?;
        required(response.farm, "farm")
    }

    /// Registers a farm, its signals and its turbines. Returns notes for the user about the names
    /// that are new.
    #[compiled_once]
    pub async fn register_farm(
        &self,
        farm: &FarmId,
        signals: Vec<Signal>,
        turbines: Vec<Turbine>,
        alarm_budget: Option<f64>,
    ) -> Result<Vec<String>> {
        let request = v1::PutFarmRequest {
            farm: farm.to_string(),
            signals: signals.to_wire(),
            alarm_budget,
        };
        let result = self.rpc().put_farm(request).await;
        let response = self.peer.unpack(result)?;
        let mut notes = response.notes;

        let request = v1::PutTurbinesRequest {
            farm: farm.to_string(),
            turbines: turbines.to_wire(),
        };
        let result = self.rpc().put_turbines(request).await;
        let response = self.peer.unpack(result)?;
        notes.extend(response.notes);
        Ok(notes)
    }

    #[compiled_once]
    pub async fn farm(&self, farm: &FarmId) -> Result<Farm> {
        let request = v1::GetFarmRequest {
            farm: farm.to_string(),
        };
        let result = self.rpc().get_farm(request).await;
        let response = self.peer.unpack(result)?;
        required(response.farm, "farm")
    }

    #[compiled_once]
    pub async fn farms(&self) -> Result<Vec<Farm>> {
        all_pages(|page_token| async move {
            let request = v1::ListFarmsRequest {
                prefix: String::new(),
                page_size: PAGE_SIZE,
                page_token,
            };
            let result = self.rpc().list_farms(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.farms, page.next_page_token))
        })
        .await
    }

    /// Streams the id of every farm, and then a farm's id again whenever that farm changes.
    #[compiled_once]
    pub async fn watch_farms(&self) -> Result<BoxStream<'static, Result<FarmId>>> {
        let result = self.rpc().watch_farms(v1::WatchFarmsRequest {}).await;
        self.peer.stream(result, |change| change.farm.parse())
    }

    #[compiled_once]
    pub async fn put_turbines(&self, farm: &FarmId, turbines: Vec<Turbine>) -> Result<()> {
        let request = v1::PutTurbinesRequest {
            farm: farm.to_string(),
            turbines: turbines.to_wire(),
        };
        let result = self.rpc().put_turbines(request).await;
        self.peer.unpack(result).map(drop)
    }

    #[compiled_once]
    pub async fn turbines(&self, farm: &FarmId) -> Result<Vec<Turbine>> {
        all_pages(|page_token| async move {
            let request = v1::ListTurbinesRequest {
                farm: farm.to_string(),
                page_size: PAGE_SIZE,
                page_token,
            };
            let result = self.rpc().list_turbines(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.turbines, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn put_events(&self, farm: &FarmId, events: &[Event]) -> Result<()> {
        for batch in events.chunks(EVENTS_PER_CALL) {
            let request = v1::PutEventsRequest {
                farm: farm.to_string(),
                events: batch.to_vec().to_wire(),
            };
            let result = self.rpc().put_events(request).await;
            self.peer.unpack(result)?;
        }
        Ok(())
    }

    /// Lists the farm's events that overlap `period`.
    #[compiled_once]
    pub async fn events(&self, farm: &FarmId, period: Period) -> Result<Vec<Event>> {
        self.events_of(farm, None, period).await
    }

    /// Lists the events that overlap `period`, of one turbine or else of the whole farm.
    #[compiled_once]
    pub async fn events_of(
        &self,
        farm: &FarmId,
        turbine: Option<&TurbineId>,
        period: Period,
    ) -> Result<Vec<Event>> {
        all_pages(|page_token| async move {
            let request = v1::ListEventsRequest {
                farm: farm.to_string(),
                period: Some(period.to_wire()),
                turbine: or_empty(turbine),
                page_size: PAGE_SIZE,
                page_token,
                ..Default::default()
            };
            let result = self.rpc().list_events(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.events, page.next_page_token))
        })
        .await
    }

    /// Queues a job. If the farm already has a job that was created with `request_id`, that job is
    /// returned and none is queued.
    #[compiled_once]
    pub async fn create_job(&self, spec: JobSpec, request_id: Option<String>) -> Result<Job> {
        let request = v1::CreateJobRequest {
            spec: Some(spec.to_wire()),
            request_id: or_empty(request_id),
        };
        let result = self.rpc().create_job(request).await;
        let response = self.peer.unpack(result)?;
        required(response.job, "job")
    }

    /// Returns a job and its loss curves.
    #[compiled_once]
    pub async fn job(&self, job: JobId) -> Result<(Job, Vec<Loss>)> {
        let request = v1::GetJobRequest {
            job: job.to_string(),
        };
        let result = self.rpc().get_job(request).await;
        let response = self.peer.unpack(result)?;
        let job = required(response.job, "job")?;
        let losses = Wire::from_wire(response.losses)?;
        Ok((job, losses))
    }

    /// The result of an evaluation that has succeeded.
    #[compiled_once]
    pub async fn evaluation(&self, job: JobId) -> Result<Evaluation> {
        let request = v1::GetEvaluationRequest {
            job: job.to_string(),
        };
        let result = self.rpc().get_evaluation(request).await;
        let response = self.peer.unpack(result)?;
        required(response.evaluation, "evaluation")
    }

    #[compiled_once]
    pub async fn cancel_job(&self, job: JobId) -> Result<Job> {
        let request = v1::CancelJobRequest {
            job: job.to_string(),
        };
        let result = self.rpc().cancel_job(request).await;
        let response = self.peer.unpack(result)?;
        required(response.job, "job")
    }

    #[compiled_once]
    pub async fn jobs(&self, filter: &JobFilter) -> Result<Vec<Job>> {
        all_pages(|page_token| async move {
            let request = v1::ListJobsRequest {
                farm: or_empty(filter.farm.as_ref()),
                state: filter.state.to_wire().unwrap_or_default(),
                page_size: PAGE_SIZE,
                page_token,
            };
            let result = self.rpc().list_jobs(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.jobs, page.next_page_token))
        })
        .await
    }

    /// Streams the job each time it changes, until it is finished.
    #[compiled_once]
    pub async fn watch_job(&self, job: JobId) -> Result<BoxStream<'static, Result<Job>>> {
        let request = v1::WatchJobRequest {
            job: job.to_string(),
        };
        let result = self.rpc().watch_job(request).await;
        self.peer
            .stream(result, |update| required(update.job, "job"))
    }

    /// Claims the given job, if it may run now. Without an id, waits a while for any job.
    #[compiled_once]
    pub async fn claim_job(&self, job: Option<JobId>) -> Result<Option<Job>> {
        let request = v1::ClaimJobRequest {
            job: or_empty(job),
            can_evaluate: true,
        };
        let result = self.rpc().claim_job(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.job)
    }

    #[compiled_once]
    pub async fn report_progress(&self, job: &Job, progress: Progress) -> Result<()> {
        let request = v1::ReportProgressRequest {
            job: job.id.to_string(),
            attempt: job.attempt,
            progress: Some(progress.to_wire()),
        };
        let result = self.rpc().report_progress(request).await;
        self.peer.unpack(result).map(drop)
    }

    #[compiled_once]
    pub async fn complete_job(&self, job: &Job, results: JobResults) -> Result<()> {
        let request = v1::CompleteJobRequest {
            job: job.id.to_string(),
            attempt: job.attempt,
            models: results.models.to_wire(),
            judgements: results.judgements.to_wire(),
            notes: results.notes,
            losses: results.losses.to_wire(),
            evaluation: results.evaluation.to_wire(),
        };
        let result = self.rpc().complete_job(request).await;
        self.peer.unpack(result).map(drop)
    }

    /// Reports that an attempt at a job has failed. `retry` says whether another attempt might
    /// succeed.
    #[compiled_once]
    pub async fn fail_job(&self, job: &Job, error: &Error, retry: bool) -> Result<()> {
        let request = v1::FailJobRequest {
            job: job.id.to_string(),
            attempt: job.attempt,
            error: error.to_string(),
            retry,
        };
        let result = self.rpc().fail_job(request).await;
        self.peer.unpack(result).map(drop)
    }

    #[compiled_once]
    pub async fn put_artifact(&self, bytes: &[u8]) -> Result<Checksum> {
        let chunks: Vec<_> = bytes
            .chunks(CHUNK_VALUES)
            .map(|chunk| v1::PutArtifactRequest {
                chunk: chunk.to_vec(),
            })
            .collect();
        let result = self.rpc().put_artifact(futures::stream::iter(chunks)).await;
        let response = self.peer.unpack(result)?;
        response.checksum.try_into()
    }

    #[compiled_once]
    pub async fn artifact(&self, checksum: &Checksum) -> Result<Vec<u8>> {
        let request = v1::GetArtifactRequest {
            checksum: checksum.to_string(),
        };
        let result = self.rpc().get_artifact(request).await;
        let chunks = self.peer.stream(result, |piece| Ok(piece.chunk))?;
        chunks.try_concat().await
    }

    /// Downloads a model version's artifact. Only services may call this.
    #[compiled_once]
    pub async fn model_artifact(&self, name: &ModelName) -> Result<UncheckedArtifact> {
        let request = v1::GetModelArtifactRequest {
            farm: name.farm.to_string(),
            turbine: name.turbine.to_string(),
            version: name.version.to_wire(),
        };
        let result = self.rpc().get_model_artifact(request).await;
        let mut pieces = self.peer.stream(result, Ok)?;

        let first_piece = pieces
            .try_next()
            .await?
            .ok_or_else(|| Error::internal("the registry sent no artifact"))?;
        let mut bytes = first_piece.chunk;
        while let Some(piece) = pieces.try_next().await? {
            bytes.extend(piece.chunk);
        }
        Ok(UncheckedArtifact {
            version: Version(first_piece.version),
            checksum: first_piece.checksum.try_into()?,
            bytes,
        })
    }

    #[compiled_once]
    pub async fn model_version(&self, name: &ModelName) -> Result<ModelVersion> {
        let request = name.version_request();
        let result = self.rpc().get_model_version(request).await;
        let response = self.peer.unpack(result)?;
        required(response.model, "model")
    }

    /// Looks up several model versions. A name that matches no version is left out of the result.
    #[compiled_once]
    pub async fn batch_model_versions(&self, names: &[ModelName]) -> Result<Vec<ModelVersion>> {
        let request = v1::BatchGetModelVersionsRequest {
            names: names.iter().map(ModelName::version_request).collect(),
        };
        let result = self.rpc().batch_get_model_versions(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(response.models)
    }

    #[compiled_once]
    pub async fn model_versions(&self, filter: &ModelFilter) -> Result<Vec<ModelVersion>> {
        all_pages(|page_token| async move {
            let request = v1::ListModelVersionsRequest {
                farm: or_empty(filter.farm.as_ref()),
                turbine: or_empty(filter.turbine.as_ref()),
                stage: filter.stage.to_wire().unwrap_or_default(),
                job: or_empty(filter.job),
                page_size: PAGE_SIZE,
                page_token,
            };
            let result = self.rpc().list_model_versions(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.models, page.next_page_token))
        })
        .await
    }
}
