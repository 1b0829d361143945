use std::time::Duration;

use async_stream::try_stream;
use futures::StreamExt;
use rotorwatch_domain::{
    AccessRole, Code, Error, Evaluation, Job, ModelRecord, Progress, Result, Signal,
};
use rotorwatch_proto::v1::{self, registry_service_server::RegistryService};
use rotorwatch_rpc::{
    Answer, EventFilter, JobFilter, JobResults, KnownKinds, ModelFilter, ModelName, Responses,
    answer, responses,
    wire::{self, Wire},
};
use rotorwatch_store::{PageRequest, backup};
use tokio::{sync::broadcast::error::RecvError, time::Instant};
use tonic::{Request, Response, Status, Streaming};

use super::{granted, listed};
use crate::{
    Registry,
    dispatch::LOOK,
    evaluations, farms,
    jobs::{self, Claim},
    placements, policies, versions,
};

const CLAIM_WAIT: Duration = Duration::from_secs(10);
/// An upload holds memory, so one that falls silent is ended.
const LONGEST_SILENCE: Duration = Duration::from_secs(120);

impl Registry {
    async fn claim(&self, claim: Claim) -> Result<Option<Job>> {
        let leases = self.leases.clone();
        let at = self.clock.now();
        let job = self
            .records
            .write(move |records| jobs::claim(records, &leases, claim, Instant::now(), at))
            .await?;
        self.claims.add(
            if claim.named.is_some() {
                "nats"
            } else {
                "registry"
            },
            job.is_some().into(),
        );
        self.job_changed.send_replace(());
        Ok(job)
    }

    fn job_ended(&self) {
        self.job_changed.send_replace(());
        self.job_claimable.send_replace(());
    }
}

#[tonic::async_trait]
impl RegistryService for Registry {
    async fn put_farm(&self, request: Request<v1::PutFarmRequest>) -> Answer<v1::PutFarmResponse> {
        let (mut by, grant, request) = self.signed(request)?;
        answer(async {
            request
                .alarm_budget
                .map(|_| grant.require(AccessRole::Operator, "setting the alarm budget"))
                .transpose()?;
            let id = grant.farm(&request.farm)?;
            let signals = Vec::<Signal>::from_wire(request.signals)?;
            let writing = self.records.write(move |records| {
                let notes = farms::announcement(records, &id, &grant)?;
                Ok((
                    farms::put(records, &mut by, id, &signals, request.alarm_budget)?,
                    notes,
                ))
            });
            let (farm, notes) = writing.await?;
            self.announce(farm.id.clone());
            Ok(v1::PutFarmResponse {
                farm: Some(farm.to_wire()),
                notes,
            })
        })
        .await
    }

    async fn get_farm(&self, request: Request<v1::GetFarmRequest>) -> Answer<v1::GetFarmResponse> {
        let (grant, request) = granted(request)?;
        answer(self.records.read(move |records| {
            Ok(v1::GetFarmResponse {
                farm: Some(farms::get(records, &grant.farm(&request.farm)?)?.to_wire()),
            })
        }))
        .await
    }

    async fn list_farms(
        &self,
        request: Request<v1::ListFarmsRequest>,
    ) -> Answer<v1::ListFarmsResponse> {
        let (grant, request) = granted(request)?;
        answer(self.records.read(move |records| {
            let page = PageRequest::new(request.page_size, &request.page_token)?
                .across(&grant.farms, |farm, page| {
                    farms::list(records, farm, &request.prefix, page)
                })?;
            Ok(v1::ListFarmsResponse {
                farms: page.items.to_wire(),
                next_page_token: page.next_token,
            })
        }))
        .await
    }

    type WatchFarmsStream = Responses<v1::WatchFarmsResponse>;

    async fn watch_farms(
        &self,
        _: Request<v1::WatchFarmsRequest>,
    ) -> Answer<Self::WatchFarmsStream> {
        let records = self.records.clone();
        let mut changes = self.farm_changed.subscribe();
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
        let (mut by, grant, request) = self.signed(request)?;
        answer(async {
            let farm = grant.farm(&request.farm)?;
            let turbines = Wire::from_wire(request.turbines)?;
            let changed_farm = farm.clone();
            let writing = self.records.write(move |records| {
                farms::put_turbines(records, &mut by, &changed_farm, turbines)
            });
            let notes = writing.await?;
            if !notes.is_empty() {
                self.announce(farm);
            }
            Ok(v1::PutTurbinesResponse { notes })
        })
        .await
    }

    async fn list_turbines(
        &self,
        request: Request<v1::ListTurbinesRequest>,
    ) -> Answer<v1::ListTurbinesResponse> {
        let (grant, request) = granted(request)?;
        answer(self.records.read(move |records| {
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let page = farms::list_turbines(records, &grant.farm(&request.farm)?, &page)?;
            Ok(v1::ListTurbinesResponse {
                turbines: page.items.to_wire(),
                next_page_token: page.next_token,
            })
        }))
        .await
    }

    async fn put_events(
        &self,
        request: Request<v1::PutEventsRequest>,
    ) -> Answer<v1::PutEventsResponse> {
        let (by, grant, request) = self.signed(request)?;
        answer(async {
            let farm = grant.farm(&request.farm)?;
            self.events
                .put(&farm, by, Wire::from_wire(request.events)?)
                .await?;
            self.announce(farm);
            Ok(v1::PutEventsResponse {})
        })
        .await
    }

    async fn list_events(
        &self,
        request: Request<v1::ListEventsRequest>,
    ) -> Answer<v1::ListEventsResponse> {
        let (grant, request) = granted(request)?;
        answer(async {
            let farm = grant.farm(&request.farm)?;
            let filter = EventFilter {
                ids: Vec::new(),
                turbine: wire::optional(&request.turbine)?,
                kind: wire::chosen(request.kind)?,
                period: wire::period(request.period)?,
            };
            let listing = self
                .events
                .list(&farm, &filter, request.page_size, &request.page_token);
            let (events, next_page_token) = listing.await?;
            Ok(v1::ListEventsResponse {
                events: events.to_wire(),
                next_page_token,
            })
        })
        .await
    }

    async fn create_job(
        &self,
        request: Request<v1::CreateJobRequest>,
    ) -> Answer<v1::CreateJobResponse> {
        let known = KnownKinds::of(request.metadata());
        let (mut by, grant, v1::CreateJobRequest { spec, request_id }) = self.signed(request)?;
        answer(async {
            let creating = self.records.write(move |records| {
                let mut spec = spec.ok_or_else(|| Error::invalid("the field `spec` is not set"))?;
                let policy = policies::get(records, &grant.farm(&spec.farm)?)?;
                spec.recipe.get_or_insert_with(|| policy.recipe.to_wire());
                spec.seed.get_or_insert(policy.seed);
                jobs::create(records, &mut by, Wire::from_wire(spec)?, &request_id)
            });
            let job = creating.await?;
            tracing::info!(job = %job.id, farm = %job.spec.farm, "job submitted");
            self.job_claimable.send_replace(());
            Ok(v1::CreateJobResponse {
                job: Some(known.job_message(job)),
            })
        })
        .await
    }

    async fn get_job(&self, request: Request<v1::GetJobRequest>) -> Answer<v1::GetJobResponse> {
        let known = KnownKinds::of(request.metadata());
        let (grant, request) = granted(request)?;
        let leases = self.leases.clone();
        answer(self.records.read(move |records| {
            let job =
                leases.with_progress(jobs::seen_by(records, wire::id(&request.job)?, &grant)?);
            let losses = jobs::losses(records, job.id)?;
            Ok(v1::GetJobResponse {
                job: Some(known.job_message(job)),
                losses: losses.to_wire(),
            })
        }))
        .await
    }

    async fn get_evaluation(
        &self,
        request: Request<v1::GetEvaluationRequest>,
    ) -> Answer<v1::GetEvaluationResponse> {
        let (grant, request) = granted(request)?;
        answer(async {
            let reading = self.records.read(move |records| {
                let job = jobs::seen_by(records, wire::id(&request.job)?, &grant)?;
                Ok((evaluations::result_of(records, &job)?, job))
            });
            let (result, job) = reading.await?;
            let evaluation = evaluations::load(&self.objects, &result).await?;
            Ok(v1::GetEvaluationResponse {
                evaluation: Some(evaluation.to_wire()),
                job: Some(job.to_wire()),
            })
        })
        .await
    }

    async fn cancel_job(
        &self,
        request: Request<v1::CancelJobRequest>,
    ) -> Answer<v1::CancelJobResponse> {
        let known = KnownKinds::of(request.metadata());
        let (mut by, grant, request) = self.signed(request)?;
        let leases = self.leases.clone();
        answer(async {
            let job = self
                .records
                .write(move |records| {
                    let id = jobs::seen_by(records, wire::id(&request.job)?, &grant)?.id;
                    jobs::cancel(records, &mut by, &leases, id)
                })
                .await?;
            self.job_ended();
            Ok(v1::CancelJobResponse {
                job: Some(known.job_message(job)),
            })
        })
        .await
    }

    async fn list_jobs(
        &self,
        request: Request<v1::ListJobsRequest>,
    ) -> Answer<v1::ListJobsResponse> {
        let known = KnownKinds::of(request.metadata());
        let (grant, request) = granted(request)?;
        let leases = self.leases.clone();
        answer(self.records.read(move |records| {
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let state = wire::chosen(request.state)?;
            let page = page.across(&listed(records, &grant, &request.farm)?, |farm, page| {
                jobs::list(
                    records,
                    &JobFilter {
                        farm: farm.cloned(),
                        state,
                    },
                    page,
                )
            })?;
            let jobs = page
                .items
                .into_iter()
                .map(|job| known.job_message(leases.with_progress(job)));
            Ok(v1::ListJobsResponse {
                jobs: jobs.collect(),
                next_page_token: page.next_token,
            })
        }))
        .await
    }

    type WatchJobStream = Responses<v1::WatchJobResponse>;

    async fn watch_job(
        &self,
        request: Request<v1::WatchJobRequest>,
    ) -> Answer<Self::WatchJobStream> {
        let known = KnownKinds::of(request.metadata());
        let registry = self.clone();
        let mut changes = self.job_changed.subscribe();
        let (grant, request) = granted(request)?;
        let states = try_stream! {
        let id = wire::id(&request.job)?;
        let mut last = None;
                    registry.records.read(move |records| jobs::seen_by(records, id, &grant)).await?;
                    loop {
                        let job = registry.leases.with_progress(registry.records.read(move |records| jobs::get(records, id)).await?);
                        let finished = job.state.is_finished();
                        if last.replace(job.clone()).as_ref() != Some(&job) {
                            yield v1::WatchJobResponse { job: Some(known.job_message(job)) };
                        }
                        if finished || changes.changed().await.is_err() {
                            break;
                        }
                    }
                };
        Ok(Response::new(responses(states, &self.shutdown)))
    }

    async fn claim_job(
        &self,
        request: Request<v1::ClaimJobRequest>,
    ) -> Answer<v1::ClaimJobResponse> {
        let v1::ClaimJobRequest {
            job: named,
            can_evaluate,
        } = request.into_inner();
        answer(async {
            if !named.is_empty() {
                let claim = Claim {
                    named: Some(wire::id(&named)?),
                    can_evaluate,
                };
                return Ok(v1::ClaimJobResponse {
                    job: self.claim(claim).await?.to_wire(),
                });
            }
            let mut claimable = self.job_claimable.subscribe();
            let deadline = Instant::now() + CLAIM_WAIT;
            loop {
                let job = self
                    .claim(Claim {
                        named: None,
                        can_evaluate,
                    })
                    .await?;
                let more = self
                    .shutdown
                    .run_until_cancelled(tokio::time::timeout(LOOK, claimable.changed()));
                if job.is_some() || Instant::now() >= deadline || more.await.is_none() {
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
            let id = wire::id(&request.job)?;
            let progress: Progress = wire::required(request.progress, "progress")?;
            self.records
                .read(move |records| jobs::held(records, id, request.attempt))
                .await?;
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
        let (mut by, _, request) = self.signed(request)?;
        let leases = self.leases.clone();
        answer(async {
            let id = wire::id(&request.job)?;
            let models = Vec::<ModelRecord>::from_wire(request.models)?;
            let _kept = self.artifacts.read().await;
            let named = models.iter().flat_map(|model| {
                [&model.artifact, &model.ledger]
                    .into_iter()
                    .chain(&model.parent)
            });
            for artifact in named.collect::<std::collections::HashSet<_>>() {
                self.objects.require_artifact(artifact).await?;
            }
            let mut stored_evaluation = None;
            if let Some(evaluation) = Option::<Evaluation>::from_wire(request.evaluation)? {
                self.ownership.require().await?;
                stored_evaluation = Some(evaluations::store(&self.objects, &evaluation).await?);
            }
            let is_evaluation = stored_evaluation.is_some();
            let results = JobResults {
                models,
                judgements: Wire::from_wire(request.judgements)?,
                notes: request.notes,
                losses: Wire::from_wire(request.losses)?,
                evaluation: None,
            };
            let farm = self
                .records
                .write(move |records| {
                    jobs::complete(
                        records,
                        &mut by,
                        &leases,
                        (id, request.attempt),
                        results,
                        stored_evaluation,
                    )
                })
                .await?;
            self.job_ended();
            if is_evaluation {
                tracing::info!(job = %id, %farm, "evaluation stored");
            } else {
                tracing::info!(job = %id, %farm, "models registered");
                self.announce(farm);
            }
            Ok(v1::CompleteJobResponse {})
        })
        .await
    }

    async fn fail_job(&self, request: Request<v1::FailJobRequest>) -> Answer<v1::FailJobResponse> {
        let request = request.into_inner();
        let leases = self.leases.clone();
        let at = self.clock.now();
        answer(async {
            let attempt = (wire::id(&request.job)?, request.attempt);
            self.records
                .write(move |records| {
                    jobs::fail(records, &leases, attempt, request.error, request.retry, at)
                })
                .await?;
            self.job_ended();
            Ok(v1::FailJobResponse {})
        })
        .await
    }

    async fn put_artifact(
        &self,
        request: Request<Streaming<v1::PutArtifactRequest>>,
    ) -> Answer<v1::PutArtifactResponse> {
        let mut pieces = request.into_inner();
        let mut upload = self.transfers.begin();
        let silent = |_| {
            Status::invalid_argument(format!(
                "the upload has sent nothing for {} seconds",
                LONGEST_SILENCE.as_secs()
            ))
        };
        while let Some(piece) = tokio::time::timeout(LONGEST_SILENCE, pieces.message())
            .await
            .map_err(silent)??
        {
            upload
                .extend(&piece.chunk)
                .map_err(rotorwatch_rpc::status)?;
        }
        answer(async {
            self.ownership.require().await?;
            let checksum = self
                .objects
                .put_artifact(std::mem::take(&mut upload.bytes))
                .await?;
            Ok(v1::PutArtifactResponse {
                checksum: checksum.to_string(),
            })
        })
        .await
    }

    type GetArtifactStream = Responses<v1::GetArtifactResponse>;

    async fn get_artifact(
        &self,
        request: Request<v1::GetArtifactRequest>,
    ) -> Answer<Self::GetArtifactStream> {
        let pieces = self.clone().send_artifact(request.into_inner().checksum);
        Ok(Response::new(responses(pieces, &self.shutdown)))
    }

    type GetModelArtifactStream = Responses<v1::GetModelArtifactResponse>;

    async fn get_model_artifact(
        &self,
        request: Request<v1::GetModelArtifactRequest>,
    ) -> Answer<Self::GetModelArtifactStream> {
        let (grant, request) = granted(request)?;
        answer(async {
            let name = ModelName::parse(&grant, &request.farm, &request.turbine, request.version)?;
            Ok(responses(
                self.clone().send_model_artifact(name),
                &self.shutdown,
            ))
        })
        .await
    }

    async fn get_model_version(
        &self,
        request: Request<v1::GetModelVersionRequest>,
    ) -> Answer<v1::GetModelVersionResponse> {
        let (grant, request) = granted(request)?;
        answer(self.records.read(move |records| {
            let name = ModelName::parse(&grant, &request.farm, &request.turbine, request.version)?;
            Ok(v1::GetModelVersionResponse {
                model: Some(versions::get(records, &name)?.to_wire()),
            })
        }))
        .await
    }

    async fn batch_get_model_versions(
        &self,
        request: Request<v1::BatchGetModelVersionsRequest>,
    ) -> Answer<v1::BatchGetModelVersionsResponse> {
        let (grant, request) = granted(request)?;
        answer(self.records.read(move |records| {
            let mut found = v1::BatchGetModelVersionsResponse::default();
            for (position, name) in (0..).zip(wire::batch(request.names)?) {
                match versions::get(
                    records,
                    &ModelName::parse(&grant, &name.farm, &name.turbine, name.version)?,
                ) {
                    Err(error) if error.code == Code::NotFound => found.missing.push(position),
                    model => found.models.push(model?.to_wire()),
                }
            }
            Ok(found)
        }))
        .await
    }

    async fn list_model_versions(
        &self,
        request: Request<v1::ListModelVersionsRequest>,
    ) -> Answer<v1::ListModelVersionsResponse> {
        let (grant, request) = granted(request)?;
        answer(self.records.read(move |records| {
            let filter = ModelFilter {
                farm: None,
                turbine: wire::optional(&request.turbine)?,
                stage: wire::chosen(request.stage)?,
                job: (!request.job.is_empty())
                    .then(|| wire::id(&request.job))
                    .transpose()?,
            };
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let page = page.across(&listed(records, &grant, &request.farm)?, |farm, page| {
                versions::list(
                    records,
                    &ModelFilter {
                        farm: farm.cloned(),
                        ..filter.clone()
                    },
                    page,
                )
            })?;
            Ok(v1::ListModelVersionsResponse {
                models: page.items.to_wire(),
                next_page_token: page.next_token,
            })
        }))
        .await
    }

    async fn place_farm(
        &self,
        request: Request<v1::PlaceFarmRequest>,
    ) -> Answer<v1::PlaceFarmResponse> {
        let (
            mut by,
            grant,
            v1::PlaceFarmRequest {
                farm,
                shard,
                moved_from,
            },
        ) = self.signed(request)?;
        answer(async {
            let farm = grant.farm(&farm)?;
            let own = farm.clone();
            let (shard, moved) = self
                .records
                .write(move |records| placements::place(records, &mut by, &own, shard, moved_from))
                .await?;
            if moved {
                self.announce(farm);
            }
            Ok(v1::PlaceFarmResponse { shard })
        })
        .await
    }

    async fn record_backup(
        &self,
        _: Request<v1::RecordBackupRequest>,
    ) -> Answer<v1::RecordBackupResponse> {
        answer(async {
            self.note_backup()
                .await
                .map(|()| v1::RecordBackupResponse {})
        })
        .await
    }

    type BackUpRegistryStream = Responses<v1::BackUpRegistryResponse>;

    async fn back_up_registry(
        &self,
        request: Request<v1::BackUpRegistryRequest>,
    ) -> Answer<Self::BackUpRegistryStream> {
        let registry = self.clone();
        let records_only = request.into_inner().records_only;
        let pieces = try_stream! {
            // A backup of the wrong records would take the place of the right ones'.
            registry.ownership.require().await?;
            let artifacts = (!records_only).then(|| backup::artifacts(registry.objects.clone()));
            let records = backup::records(registry.records.clone(), backup::REGISTRY_FILE.to_owned());
            for await piece in records.chain(futures::stream::iter(artifacts).flatten()) {
                yield v1::BackUpRegistryResponse { piece: Some(piece?.to_wire()) };
            }
        };
        Ok(Response::new(responses(pieces, &self.shutdown)))
    }
}
