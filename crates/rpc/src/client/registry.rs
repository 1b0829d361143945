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

const EVENTS_PER_CALL: usize = 5000;

/// A model version's artifact, whose bytes have yet to be checked against its checksum.
pub struct UncheckedArtifact {
    pub version: Version,
    pub checksum: Checksum,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Debug, Default)]
pub struct ModelFilter {
    pub farm: Option<FarmId>,
    pub turbine: Option<TurbineId>,
    pub stage: Option<Stage>,
    pub job: Option<JobId>,
}

impl ModelFilter {
    pub fn of(farm: &FarmId) -> Self {
        Self {
            farm: Some(farm.clone()),
            ..Self::default()
        }
    }

    pub fn live(farm: &FarmId) -> Self {
        Self {
            stage: Some(Stage::Live),
            ..Self::of(farm)
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct JobFilter {
    pub farm: Option<FarmId>,
    pub state: Option<JobState>,
}

#[derive(Clone, Default)]
pub struct JobResults {
    pub models: Vec<ModelRecord>,
    pub judgements: Vec<Judgement>,
    pub notes: Vec<String>,
    pub losses: Vec<Loss>,
    pub evaluation: Option<Evaluation>,
}

#[derive(Clone)]
pub struct Registry(pub(super) Peer);

impl Registry {
    pub fn new(address: &Address, dialer: &Dialer) -> Result<Self> {
        Peer::new("registry", address, dialer).map(Self)
    }

    /// The same connection, for another caller.
    pub fn acting_as(&self, token: Option<&Secret>, actor: &str) -> Result<Self> {
        self.0.acting_as(token, actor).map(Self)
    }

    /// The same connection and token, under another name in the audit log.
    pub fn named(&self, actor: &str) -> Self {
        Self(self.0.named(actor))
    }

    pub(super) fn rpc(&self) -> RegistryServiceClient<Link> {
        RegistryServiceClient::new(self.0.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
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
        required(
            self.0.unpack(self.rpc().put_farm(request).await)?.farm,
            "farm",
        )
    }

    /// Registers a farm, its signals and its turbines. Gives notes for the user on the names that are new.
    #[compiled_once]
    pub async fn introduce(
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
        let mut notes = self.0.unpack(self.rpc().put_farm(request).await)?.notes;
        let request = v1::PutTurbinesRequest {
            farm: farm.to_string(),
            turbines: turbines.to_wire(),
        };
        notes.extend(self.0.unpack(self.rpc().put_turbines(request).await)?.notes);
        Ok(notes)
    }

    #[compiled_once]
    pub async fn farm(&self, farm: &FarmId) -> Result<Farm> {
        required(
            self.0
                .unpack(
                    self.rpc()
                        .get_farm(v1::GetFarmRequest {
                            farm: farm.to_string(),
                        })
                        .await,
                )?
                .farm,
            "farm",
        )
    }

    #[compiled_once]
    pub async fn farms(&self) -> Result<Vec<Farm>> {
        all_pages(|page_token| async move {
            let page = self.0.unpack(
                self.rpc()
                    .list_farms(v1::ListFarmsRequest {
                        prefix: String::new(),
                        page_size: PAGE_SIZE,
                        page_token,
                    })
                    .await,
            )?;
            Ok((page.farms, page.next_page_token))
        })
        .await
    }

    /// Every farm, and then each farm again whenever it changes.
    #[compiled_once]
    pub async fn watch_farms(&self) -> Result<BoxStream<'static, Result<FarmId>>> {
        self.0.stream(
            self.rpc().watch_farms(v1::WatchFarmsRequest {}).await,
            |change| change.farm.parse(),
        )
    }

    #[compiled_once]
    pub async fn put_turbines(&self, farm: &FarmId, turbines: Vec<Turbine>) -> Result<()> {
        let request = v1::PutTurbinesRequest {
            farm: farm.to_string(),
            turbines: turbines.to_wire(),
        };
        self.0
            .unpack(self.rpc().put_turbines(request).await)
            .map(drop)
    }

    #[compiled_once]
    pub async fn turbines(&self, farm: &FarmId) -> Result<Vec<Turbine>> {
        all_pages(|page_token| async move {
            let request = v1::ListTurbinesRequest {
                farm: farm.to_string(),
                page_size: PAGE_SIZE,
                page_token,
            };
            let page = self.0.unpack(self.rpc().list_turbines(request).await)?;
            Ok((page.turbines, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn put_events(&self, farm: &FarmId, events: &[Event]) -> Result<()> {
        for events in events.chunks(EVENTS_PER_CALL) {
            let request = v1::PutEventsRequest {
                farm: farm.to_string(),
                events: events.to_vec().to_wire(),
            };
            self.0.unpack(self.rpc().put_events(request).await)?;
        }
        Ok(())
    }

    /// The events that touch `period`.
    #[compiled_once]
    pub async fn events(&self, farm: &FarmId, period: Period) -> Result<Vec<Event>> {
        self.events_of(farm, None, period).await
    }

    /// The same, of one turbine if it is named.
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
            let page = self.0.unpack(self.rpc().list_events(request).await)?;
            Ok((page.events, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn create_job(&self, spec: JobSpec, request_id: Option<String>) -> Result<Job> {
        let request = v1::CreateJobRequest {
            spec: Some(spec.to_wire()),
            request_id: or_empty(request_id),
        };
        required(
            self.0.unpack(self.rpc().create_job(request).await)?.job,
            "job",
        )
    }

    /// With its loss curves.
    #[compiled_once]
    pub async fn job(&self, job: JobId) -> Result<(Job, Vec<Loss>)> {
        let answer = self.0.unpack(
            self.rpc()
                .get_job(v1::GetJobRequest {
                    job: job.to_string(),
                })
                .await,
        )?;
        Ok((
            required(answer.job, "job")?,
            Wire::from_wire(answer.losses)?,
        ))
    }

    /// The result of an evaluation that has succeeded.
    #[compiled_once]
    pub async fn evaluation(&self, job: JobId) -> Result<Evaluation> {
        let request = v1::GetEvaluationRequest {
            job: job.to_string(),
        };
        required(
            self.0
                .unpack(self.rpc().get_evaluation(request).await)?
                .evaluation,
            "evaluation",
        )
    }

    #[compiled_once]
    pub async fn cancel_job(&self, job: JobId) -> Result<Job> {
        required(
            self.0
                .unpack(
                    self.rpc()
                        .cancel_job(v1::CancelJobRequest {
                            job: job.to_string(),
                        })
                        .await,
                )?
                .job,
            "job",
        )
    }

    #[compiled_once]
    pub async fn jobs(&self, filter: &JobFilter) -> Result<Vec<Job>> {
        all_pages(|page_token| async move {
            let farm = or_empty(filter.farm.as_ref());
            let state = filter.state.to_wire().unwrap_or_default();
            let request = v1::ListJobsRequest {
                farm,
                state,
                page_size: PAGE_SIZE,
                page_token,
            };
            let page = self.0.unpack(self.rpc().list_jobs(request).await)?;
            Ok((page.jobs, page.next_page_token))
        })
        .await
    }

    /// The job as it changes, until it is finished.
    #[compiled_once]
    pub async fn watch_job(&self, job: JobId) -> Result<BoxStream<'static, Result<Job>>> {
        self.0.stream(
            self.rpc()
                .watch_job(v1::WatchJobRequest {
                    job: job.to_string(),
                })
                .await,
            |update| required(update.job, "job"),
        )
    }

    /// Takes the job that is named, if it is its turn; or waits a while for any.
    #[compiled_once]
    pub async fn claim_job(&self, job: Option<JobId>) -> Result<Option<Job>> {
        let request = v1::ClaimJobRequest {
            job: or_empty(job),
            can_evaluate: true,
        };
        Wire::from_wire(self.0.unpack(self.rpc().claim_job(request).await)?.job)
    }

    #[compiled_once]
    pub async fn report_progress(&self, job: &Job, progress: Progress) -> Result<()> {
        let request = v1::ReportProgressRequest {
            job: job.id.to_string(),
            attempt: job.attempt,
            progress: Some(progress.to_wire()),
        };
        self.0
            .unpack(self.rpc().report_progress(request).await)
            .map(drop)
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
        self.0
            .unpack(self.rpc().complete_job(request).await)
            .map(drop)
    }

    #[compiled_once]
    pub async fn fail_job(&self, job: &Job, error: &Error, retry: bool) -> Result<()> {
        let request = v1::FailJobRequest {
            job: job.id.to_string(),
            attempt: job.attempt,
            error: error.to_string(),
            retry,
        };
        self.0.unpack(self.rpc().fail_job(request).await).map(drop)
    }

    #[compiled_once]
    pub async fn put_artifact(&self, bytes: &[u8]) -> Result<Checksum> {
        let chunks: Vec<_> = bytes
            .chunks(CHUNK_VALUES)
            .map(|chunk| v1::PutArtifactRequest {
                chunk: chunk.to_vec(),
            })
            .collect();
        self.0
            .unpack(self.rpc().put_artifact(futures::stream::iter(chunks)).await)?
            .checksum
            .try_into()
    }

    #[compiled_once]
    pub async fn artifact(&self, checksum: &Checksum) -> Result<Vec<u8>> {
        let request = v1::GetArtifactRequest {
            checksum: checksum.to_string(),
        };
        self.0
            .stream(self.rpc().get_artifact(request).await, |piece| {
                Ok(piece.chunk)
            })?
            .try_concat()
            .await
    }

    /// For services only.
    #[compiled_once]
    pub async fn model_artifact(&self, name: &ModelName) -> Result<UncheckedArtifact> {
        let (farm, turbine, version) = name.parts();
        let request = v1::GetModelArtifactRequest {
            farm,
            turbine,
            version,
        };
        let mut pieces = self
            .0
            .stream(self.rpc().get_model_artifact(request).await, Ok)?;
        let first = pieces
            .try_next()
            .await?
            .ok_or_else(|| Error::internal("the registry sent no artifact"))?;
        let mut bytes = first.chunk;
        while let Some(piece) = pieces.try_next().await? {
            bytes.extend(piece.chunk);
        }
        Ok(UncheckedArtifact {
            version: Version(first.version),
            checksum: first.checksum.try_into()?,
            bytes,
        })
    }

    #[compiled_once]
    pub async fn model_version(&self, name: &ModelName) -> Result<ModelVersion> {
        let (farm, turbine, version) = name.parts();
        let request = v1::GetModelVersionRequest {
            farm,
            turbine,
            version,
        };
        required(
            self.0
                .unpack(self.rpc().get_model_version(request).await)?
                .model,
            "model",
        )
    }

    /// Those of the names that stand for a version.
    #[compiled_once]
    pub async fn batch_model_versions(&self, names: &[ModelName]) -> Result<Vec<ModelVersion>> {
        let names = names
            .iter()
            .map(ModelName::parts)
            .map(|(farm, turbine, version)| v1::GetModelVersionRequest {
                farm,
                turbine,
                version,
            });
        let request = v1::BatchGetModelVersionsRequest {
            names: names.collect(),
        };
        Wire::from_wire(
            self.0
                .unpack(self.rpc().batch_get_model_versions(request).await)?
                .models,
        )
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
            let page = self
                .0
                .unpack(self.rpc().list_model_versions(request).await)?;
            Ok((page.models, page.next_page_token))
        })
        .await
    }
}
