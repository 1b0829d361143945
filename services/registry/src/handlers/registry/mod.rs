//! The handlers of `RegistryService`. A trait has a single `impl` block, so this file only passes
//! each call on to the file for its subject.

mod artifacts;
mod backups;
mod events;
mod farms;
mod jobs;
mod models;
mod trainers;

use rotorwatch_proto::v1::{self, registry_service_server::RegistryService};
use rotorwatch_rpc::{Answer, Responses};
use tonic::{Request, Streaming};

use crate::state::Registry;

#[tonic::async_trait]
impl RegistryService for Registry {
    type WatchFarmsStream = Responses<v1::WatchFarmsResponse>;
    type WatchJobStream = Responses<v1::WatchJobResponse>;
    type GetArtifactStream = Responses<v1::GetArtifactResponse>;
    type GetModelArtifactStream = Responses<v1::GetModelArtifactResponse>;
    type BackUpRegistryStream = Responses<v1::BackUpRegistryResponse>;

    async fn put_farm(&self, request: Request<v1::PutFarmRequest>) -> Answer<v1::PutFarmResponse> {
        farms::put_farm(self, request).await
    }

    async fn get_farm(&self, request: Request<v1::GetFarmRequest>) -> Answer<v1::GetFarmResponse> {
        farms::get_farm(self, request).await
    }

    async fn list_farms(
        &self,
        request: Request<v1::ListFarmsRequest>,
    ) -> Answer<v1::ListFarmsResponse> {
        farms::list_farms(self, request).await
    }

    async fn watch_farms(
        &self,
        _: Request<v1::WatchFarmsRequest>,
    ) -> Answer<Self::WatchFarmsStream> {
        farms::watch_farms(self).await
    }

    async fn put_turbines(
        &self,
        request: Request<v1::PutTurbinesRequest>,
    ) -> Answer<v1::PutTurbinesResponse> {
        farms::put_turbines(self, request).await
    }

    async fn list_turbines(
        &self,
        request: Request<v1::ListTurbinesRequest>,
    ) -> Answer<v1::ListTurbinesResponse> {
        farms::list_turbines(self, request).await
    }

    async fn place_farm(
        &self,
        request: Request<v1::PlaceFarmRequest>,
    ) -> Answer<v1::PlaceFarmResponse> {
        farms::place_farm(self, request).await
    }

    async fn put_events(
        &self,
        request: Request<v1::PutEventsRequest>,
    ) -> Answer<v1::PutEventsResponse> {
        events::put_events(self, request).await
    }

    async fn list_events(
        &self,
        request: Request<v1::ListEventsRequest>,
    ) -> Answer<v1::ListEventsResponse> {
        events::list_events(self, request).await
    }

    async fn create_job(
        &self,
        request: Request<v1::CreateJobRequest>,
    ) -> Answer<v1::CreateJobResponse> {
        jobs::create_job(self, request).await
    }

    async fn get_job(&self, request: Request<v1::GetJobRequest>) -> Answer<v1::GetJobResponse> {
        jobs::get_job(self, request).await
    }

    async fn get_evaluation(
        &self,
        request: Request<v1::GetEvaluationRequest>,
    ) -> Answer<v1::GetEvaluationResponse> {
        jobs::get_evaluation(self, request).await
    }

    async fn cancel_job(
        &self,
        request: Request<v1::CancelJobRequest>,
    ) -> Answer<v1::CancelJobResponse> {
        jobs::cancel_job(self, request).await
    }

    async fn list_jobs(
        &self,
        request: Request<v1::ListJobsRequest>,
    ) -> Answer<v1::ListJobsResponse> {
        jobs::list_jobs(self, request).await
    }

    async fn watch_job(
        &self,
        request: Request<v1::WatchJobRequest>,
    ) -> Answer<Self::WatchJobStream> {
        jobs::watch_job(self, request).await
    }

    async fn claim_job(
        &self,
        request: Request<v1::ClaimJobRequest>,
    ) -> Answer<v1::ClaimJobResponse> {
        trainers::claim_job(self, request).await
    }

    async fn report_progress(
        &self,
        request: Request<v1::ReportProgressRequest>,
    ) -> Answer<v1::ReportProgressResponse> {
        trainers::report_progress(self, request).await
    }

    async fn complete_job(
        &self,
        request: Request<v1::CompleteJobRequest>,
    ) -> Answer<v1::CompleteJobResponse> {
        trainers::complete_job(self, request).await
    }

    async fn fail_job(&self, request: Request<v1::FailJobRequest>) -> Answer<v1::FailJobResponse> {
        trainers::fail_job(self, request).await
    }

    async fn put_artifact(
        &self,
        request: Request<Streaming<v1::PutArtifactRequest>>,
    ) -> Answer<v1::PutArtifactResponse> {
        artifacts::put_artifact(self, request).await
    }

    async fn get_artifact(
        &self,
        request: Request<v1::GetArtifactRequest>,
    ) -> Answer<Self::GetArtifactStream> {
        artifacts::get_artifact(self, request).await
    }

    async fn get_model_artifact(
        &self,
        request: Request<v1::GetModelArtifactRequest>,
    ) -> Answer<Self::GetModelArtifactStream> {
        artifacts::get_model_artifact(self, request).await
    }

    async fn get_model_version(
        &self,
        request: Request<v1::GetModelVersionRequest>,
    ) -> Answer<v1::GetModelVersionResponse> {
        models::get_model_version(self, request).await
    }

    async fn batch_get_model_versions(
        &self,
        request: Request<v1::BatchGetModelVersionsRequest>,
    ) -> Answer<v1::BatchGetModelVersionsResponse> {
        models::batch_get_model_versions(self, request).await
    }

    async fn list_model_versions(
        &self,
        request: Request<v1::ListModelVersionsRequest>,
    ) -> Answer<v1::ListModelVersionsResponse> {
        models::list_model_versions(self, request).await
    }

    async fn record_backup(
        &self,
        _: Request<v1::RecordBackupRequest>,
    ) -> Answer<v1::RecordBackupResponse> {
        backups::record_backup(self).await
    }

    async fn back_up_registry(
        &self,
        request: Request<v1::BackUpRegistryRequest>,
    ) -> Answer<Self::BackUpRegistryStream> {
        backups::back_up_registry(self, request).await
    }
}
