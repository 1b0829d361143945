//! Maps each gRPC method to its handler.

use rotorwatch_proto::v1::{self, detector_service_server::DetectorService};
use rotorwatch_rpc::{Answer, Responses, answer};
use tonic::{Request, Streaming};

use super::{alarms, call::Call, farms, rows, summaries, webhooks};
use crate::state::detector::Detector;

#[tonic::async_trait]
impl DetectorService for Detector {
    async fn ingest(
        &self,
        request: Request<Streaming<v1::IngestRequest>>,
    ) -> Answer<v1::IngestResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(rows::ingest(call, request)).await
    }

    async fn recognise_signals(
        &self,
        request: Request<v1::RecogniseSignalsRequest>,
    ) -> Answer<v1::RecogniseSignalsResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(rows::recognise_signals(call, request)).await
    }

    type CatchUpStream = Responses<v1::CatchUpResponse>;

    async fn catch_up(&self, request: Request<v1::CatchUpRequest>) -> Answer<Self::CatchUpStream> {
        let (call, request) = Call::split(self, request)?;
        answer(rows::catch_up(call, request)).await
    }

    async fn withdraw_rows(
        &self,
        request: Request<v1::WithdrawRowsRequest>,
    ) -> Answer<v1::WithdrawRowsResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(rows::withdraw_rows(call, request)).await
    }

    async fn replay(&self, request: Request<v1::ReplayRequest>) -> Answer<v1::ReplayResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(rows::replay(call, request)).await
    }

    type ReadRowsStream = Responses<v1::ReadRowsResponse>;

    async fn read_rows(
        &self,
        request: Request<v1::ReadRowsRequest>,
    ) -> Answer<Self::ReadRowsStream> {
        let (call, request) = Call::split(self, request)?;
        answer(rows::read_rows(call, request)).await
    }

    type ReadScoresStream = Responses<v1::ReadScoresResponse>;

    async fn read_scores(
        &self,
        request: Request<v1::ReadScoresRequest>,
    ) -> Answer<Self::ReadScoresStream> {
        let (call, request) = Call::split(self, request)?;
        answer(rows::read_scores(call, request)).await
    }

    type ReadDailyLevelsStream = Responses<v1::ReadDailyLevelsResponse>;

    async fn read_daily_levels(
        &self,
        request: Request<v1::ReadDailyLevelsRequest>,
    ) -> Answer<Self::ReadDailyLevelsStream> {
        let (call, request) = Call::split(self, request)?;
        answer(rows::read_daily_levels(call, request)).await
    }

    type ReadLossesStream = Responses<v1::ReadLossesResponse>;

    async fn read_losses(
        &self,
        request: Request<v1::ReadLossesRequest>,
    ) -> Answer<Self::ReadLossesStream> {
        let (call, request) = Call::split(self, request)?;
        answer(rows::read_losses(call, request)).await
    }

    async fn list_shards(
        &self,
        request: Request<v1::ListShardsRequest>,
    ) -> Answer<v1::ListShardsResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(farms::list_shards(call, request)).await
    }

    async fn move_farm(
        &self,
        request: Request<v1::MoveFarmRequest>,
    ) -> Answer<v1::MoveFarmResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(farms::move_farm(call, request)).await
    }

    async fn receive_farm(
        &self,
        request: Request<Streaming<v1::ReceiveFarmRequest>>,
    ) -> Answer<v1::ReceiveFarmResponse> {
        farms::receive_farm(self, request.into_inner()).await
    }

    async fn delete_farm(
        &self,
        request: Request<v1::DeleteFarmRequest>,
    ) -> Answer<v1::DeleteFarmResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(farms::delete_farm(call, request)).await
    }

    type BackUpDetectorStream = Responses<v1::BackUpDetectorResponse>;

    async fn back_up_detector(
        &self,
        request: Request<v1::BackUpDetectorRequest>,
    ) -> Answer<Self::BackUpDetectorStream> {
        let (call, request) = Call::split(self, request)?;
        answer(farms::back_up_detector(call, request)).await
    }

    async fn list_turbine_statuses(
        &self,
        request: Request<v1::ListTurbineStatusesRequest>,
    ) -> Answer<v1::ListTurbineStatusesResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(summaries::list_turbine_statuses(call, request)).await
    }

    async fn get_coverage(
        &self,
        request: Request<v1::GetCoverageRequest>,
    ) -> Answer<v1::GetCoverageResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(summaries::get_coverage(call, request)).await
    }

    async fn get_track_record(
        &self,
        request: Request<v1::GetTrackRecordRequest>,
    ) -> Answer<v1::GetTrackRecordResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(summaries::get_track_record(call, request)).await
    }

    async fn batch_get_farm_summaries(
        &self,
        request: Request<v1::BatchGetFarmSummariesRequest>,
    ) -> Answer<v1::BatchGetFarmSummariesResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(summaries::batch_get_farm_summaries(call, request)).await
    }

    async fn get_alarm(
        &self,
        request: Request<v1::GetAlarmRequest>,
    ) -> Answer<v1::GetAlarmResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(alarms::get_alarm(call, request)).await
    }

    async fn list_alarms(
        &self,
        request: Request<v1::ListAlarmsRequest>,
    ) -> Answer<v1::ListAlarmsResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(alarms::list_alarms(call, request)).await
    }

    type WatchAlarmsStream = Responses<v1::WatchAlarmsResponse>;

    async fn watch_alarms(
        &self,
        request: Request<v1::WatchAlarmsRequest>,
    ) -> Answer<Self::WatchAlarmsStream> {
        let (call, request) = Call::split(self, request)?;
        answer(alarms::watch_alarms(call, request)).await
    }

    async fn acknowledge_alarm(
        &self,
        request: Request<v1::AcknowledgeAlarmRequest>,
    ) -> Answer<v1::AcknowledgeAlarmResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(alarms::acknowledge_alarm(call, request)).await
    }

    async fn snooze_alarm(
        &self,
        request: Request<v1::SnoozeAlarmRequest>,
    ) -> Answer<v1::SnoozeAlarmResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(alarms::snooze_alarm(call, request)).await
    }

    async fn close_alarm(
        &self,
        request: Request<v1::CloseAlarmRequest>,
    ) -> Answer<v1::CloseAlarmResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(alarms::close_alarm(call, request)).await
    }

    async fn reopen_alarm(
        &self,
        request: Request<v1::ReopenAlarmRequest>,
    ) -> Answer<v1::ReopenAlarmResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(alarms::reopen_alarm(call, request)).await
    }

    async fn annotate_alarm(
        &self,
        request: Request<v1::AnnotateAlarmRequest>,
    ) -> Answer<v1::AnnotateAlarmResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(alarms::annotate_alarm(call, request)).await
    }

    async fn put_webhook(
        &self,
        request: Request<v1::PutWebhookRequest>,
    ) -> Answer<v1::PutWebhookResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(webhooks::put_webhook(call, request)).await
    }

    async fn list_webhooks(
        &self,
        request: Request<v1::ListWebhooksRequest>,
    ) -> Answer<v1::ListWebhooksResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(webhooks::list_webhooks(call, request)).await
    }

    async fn delete_webhook(
        &self,
        request: Request<v1::DeleteWebhookRequest>,
    ) -> Answer<v1::DeleteWebhookResponse> {
        let (call, request) = Call::split(self, request)?;
        answer(webhooks::delete_webhook(call, request)).await
    }
}
