//! The gRPC handlers.

use async_stream::try_stream;
use futures::{Stream, StreamExt};
use rotorwatch_domain::{Action, Code, ColumnName, Error, Frame, Result, Severity, TurbineId};
use rotorwatch_proto::v1::{self, detector_service_server::DetectorService};
use rotorwatch_rpc::{
    AlarmFilter, Answer, CHUNK_VALUES, Responses, actor, answer, responses,
    wire::{self, Wire},
};
use rotorwatch_store::{PageRequest, Segment, scores_from_frame};
use tonic::{Request, Response, Streaming};

use crate::{
    Detector, alarms,
    farm::{FarmHandle, Series},
    monitoring::STATUSES,
    summary, webhooks,
};

impl Detector {
    /// One of a farm's series, window by window, in pieces that fit a message.
    fn read<K: ColumnName>(
        &self,
        (farm, turbine, period): (String, String, Option<v1::Period>),
        series: fn(&FarmHandle) -> &Series<K>,
    ) -> impl Stream<Item = Result<(TurbineId, Frame<K>)>> + Send + use<K> {
        let detector = self.clone();
        try_stream! {
            let (farm, turbine) = (detector.farm(&farm.parse()?).await?, wire::optional(&turbine)?);
            let (segments, _) = series(&farm).snapshot();
            for window in Segment::windows(&segments, wire::period(period)?) {
                for (id, frame) in series(&farm).history.read(&segments, window, turbine.as_ref()).await? {
                    for rows in frame.chunk_rows(CHUNK_VALUES) {
                        yield (id.clone(), frame.slice(rows));
                    }
                }
            }
        }
    }
}

#[tonic::async_trait]
impl DetectorService for Detector {
    async fn ingest(&self, request: Request<Streaming<v1::IngestRequest>>) -> Answer<v1::IngestResponse> {
        let messages = request.into_inner().map(|message| {
            let message = message.map_err(|status| match status.code() {
                tonic::Code::Cancelled => Error::new(Code::Cancelled, status.message()),
                _ => Error::invalid(status.message()),
            })?;
            Ok((message.farm.parse()?, Wire::from_wire(message.turbines)?))
        });
        answer(async {
            let stored = self.store(messages).await?;
            Ok(v1::IngestResponse { rows: stored.rows, late_rows: stored.late_rows })
        })
        .await
    }

    type CatchUpStream = Responses<v1::CatchUpResponse>;

    async fn catch_up(&self, request: Request<v1::CatchUpRequest>) -> Answer<Self::CatchUpStream> {
        let detector = self.clone();
        let progress = try_stream! {
            let farm = detector.farm(&request.into_inner().farm.parse()?).await?;
            let (mut progress, own) = (farm.progress.subscribe(), farm.clone());
            // A task of its own, so that a caller who reads slowly, or leaves, does not hold up the farm.
            let mut pass = tokio::spawn(detector.shutdown.clone().run_until_cancelled_owned(async move { detector.monitor(&own).await }));
            let ended = loop {
                tokio::select! {
                    ended = &mut pass => break ended,
                    _ = progress.changed() => {}
                }
                let fraction = *progress.borrow();
                yield v1::CatchUpResponse { fraction };
            };
            ended.map_err(Error::internal)?.transpose()?;
            yield v1::CatchUpResponse { fraction: 1.0 };
        };
        Ok(Response::new(responses(progress, &self.shutdown)))
    }

    type ReadRowsStream = Responses<v1::ReadRowsResponse>;

    async fn read_rows(&self, request: Request<v1::ReadRowsRequest>) -> Answer<Self::ReadRowsStream> {
        let v1::ReadRowsRequest { farm, turbine, period } = request.into_inner();
        let pieces = self.read((farm, turbine, period), |farm| &farm.rows);
        Ok(Response::new(responses(
            pieces.map(|piece| Ok(v1::ReadRowsResponse { rows: Some(piece?.to_wire()) })),
            &self.shutdown,
        )))
    }

    type ReadScoresStream = Responses<v1::ReadScoresResponse>;

    async fn read_scores(&self, request: Request<v1::ReadScoresRequest>) -> Answer<Self::ReadScoresStream> {
        let v1::ReadScoresRequest { farm, turbine, period } = request.into_inner();
        let pieces = self.read((farm, turbine, period), |farm| &farm.scores);
        let pieces = pieces.map(|piece| {
            piece.and_then(|(turbine, frame)| Ok((turbine, scores_from_frame(frame)?).to_wire()))
        });
        Ok(Response::new(responses(pieces, &self.shutdown)))
    }

    async fn list_turbine_statuses(
        &self,
        request: Request<v1::ListTurbineStatusesRequest>,
    ) -> Answer<v1::ListTurbineStatusesResponse> {
        let request = request.into_inner();
        answer(async {
            let key = STATUSES.key().name(&self.farm(&request.farm.parse()?).await?.id);
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let page = self
                .records
                .read(move |records| records.page(&key, None, &page, |status| Ok(Some(status))))
                .await?;
            Ok(v1::ListTurbineStatusesResponse {
                statuses: page.items.to_wire(),
                next_page_token: page.next_token,
            })
        })
        .await
    }

    async fn batch_get_farm_summaries(
        &self,
        request: Request<v1::BatchGetFarmSummariesRequest>,
    ) -> Answer<v1::BatchGetFarmSummariesResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            let each = wire::batch(request.farms)?.into_iter().map(|query| {
                Ok(summary::of(
                    records,
                    &query.farm.parse()?,
                    wire::required(query.silent_before, "silent_before")?,
                    query.expected.iter().map(|name| name.parse()).collect::<Result<_>>()?,
                )?
                .to_wire())
            });
            Ok(v1::BatchGetFarmSummariesResponse { summaries: each.collect::<Result<_>>()? })
        }))
        .await
    }

    async fn get_alarm(&self, request: Request<v1::GetAlarmRequest>) -> Answer<v1::GetAlarmResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            Ok(v1::GetAlarmResponse { alarm: Some(alarms::find(records, &request.alarm)?.to_wire()) })
        }))
        .await
    }

    async fn list_alarms(&self, request: Request<v1::ListAlarmsRequest>) -> Answer<v1::ListAlarmsResponse> {
        let request = request.into_inner();
        answer(async {
            let filter = AlarmFilter {
                farm: wire::optional(&request.farm)?,
                turbine: wire::optional(&request.turbine)?,
                open_only: request.open_only,
            };
            if let Some(farm) = &filter.farm {
                self.farm(farm).await?;
            }
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let (cursor, page) = self
                .records
                .read(move |records| Ok((alarms::cursor(records)?, alarms::list(records, &filter, &page)?)))
                .await?;
            Ok(v1::ListAlarmsResponse {
                alarms: page.items.to_wire(),
                next_page_token: page.next_token,
                cursor,
            })
        })
        .await
    }

    async fn acknowledge_alarm(
        &self,
        request: Request<v1::AcknowledgeAlarmRequest>,
    ) -> Answer<v1::AcknowledgeAlarmResponse> {
        let (by, v1::AcknowledgeAlarmRequest { alarm, note }) = (actor(&request), request.into_inner());
        answer(async {
            Ok(v1::AcknowledgeAlarmResponse {
                alarm: Some(self.act(alarm, Action::Acknowledge, by, note).await?.to_wire()),
            })
        })
        .await
    }

    async fn snooze_alarm(
        &self,
        request: Request<v1::SnoozeAlarmRequest>,
    ) -> Answer<v1::SnoozeAlarmResponse> {
        let (by, v1::SnoozeAlarmRequest { alarm, until, note }) = (actor(&request), request.into_inner());
        answer(async {
            let alarm = self.act(alarm, Action::Snooze(wire::required(until, "until")?), by, note).await?;
            Ok(v1::SnoozeAlarmResponse { alarm: Some(alarm.to_wire()) })
        })
        .await
    }

    async fn close_alarm(&self, request: Request<v1::CloseAlarmRequest>) -> Answer<v1::CloseAlarmResponse> {
        let (by, v1::CloseAlarmRequest { alarm, verdict, note }) = (actor(&request), request.into_inner());
        answer(async {
            let alarm = self.act(alarm, Action::Close(Wire::from_wire(verdict)?), by, note).await?;
            Ok(v1::CloseAlarmResponse { alarm: Some(alarm.to_wire()) })
        })
        .await
    }

    async fn put_webhook(&self, request: Request<v1::PutWebhookRequest>) -> Answer<v1::PutWebhookResponse> {
        let v1::PutWebhookRequest { farm, url, secret, min_severity } = request.into_inner();
        answer(async {
            let min_severity = wire::chosen(min_severity)?.unwrap_or(Severity::Warning);
            self.put_hook(farm.parse()?, &url, secret, min_severity).await.map(|()| v1::PutWebhookResponse {})
        })
        .await
    }

    async fn list_webhooks(
        &self,
        request: Request<v1::ListWebhooksRequest>,
    ) -> Answer<v1::ListWebhooksResponse> {
        let request = request.into_inner();
        answer(self.records.read(move |records| {
            let page = PageRequest::new(request.page_size, &request.page_token)?;
            let page = webhooks::list(records, wire::optional(&request.farm)?.as_ref(), &page)?;
            Ok(v1::ListWebhooksResponse { webhooks: page.items.to_wire(), next_page_token: page.next_token })
        }))
        .await
    }

    async fn delete_webhook(
        &self,
        request: Request<v1::DeleteWebhookRequest>,
    ) -> Answer<v1::DeleteWebhookResponse> {
        let v1::DeleteWebhookRequest { farm, url } = request.into_inner();
        answer(async { self.delete_hook(farm.parse()?, &url).await.map(|()| v1::DeleteWebhookResponse {}) })
            .await
    }

    type WatchAlarmsStream = Responses<v1::WatchAlarmsResponse>;

    async fn watch_alarms(
        &self,
        request: Request<v1::WatchAlarmsRequest>,
    ) -> Answer<Self::WatchAlarmsStream> {
        let request = request.into_inner();
        answer(async {
            let steps = self.follow_alarms(wire::optional(&request.farm)?, request.cursor);
            let steps = steps.map(|step| {
                step.map(|(cursor, alarm)| v1::WatchAlarmsResponse { cursor, alarm: Some(alarm.to_wire()) })
            });
            Ok(responses(steps, &self.shutdown))
        })
        .await
    }
}
