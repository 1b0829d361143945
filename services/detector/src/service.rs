//! The gRPC handlers. The guard has checked the caller's role; routing checks its farms.

use async_stream::try_stream;
use futures::{Stream, StreamExt, TryStreamExt};
use rotorwatch_domain::{Action, AlarmSearch, Annotation, Cursor, Error, Result, Timestamp};
use rotorwatch_proto::v1::{self, detector_service_server::DetectorService};
use rotorwatch_rpc::{
    Answer, Ingested, Responses, Selection, answer, responses,
    wire::{self, Wire},
};
use rotorwatch_store::PageRequest;
use tonic::{Request, Status, Streaming};

use crate::{
    Detector, alarms,
    monitoring::STATUSES,
    reading,
    routing::{Call, Route},
    summary, webhooks,
};

const LARGEST_MOVE: usize = 512 << 20;

/// Gives the handle of a farm that is here. Of any other, it returns what the farm's own shard answers.
macro_rules! here {
    ($call:ident, $farm:expr, $method:ident($request:expr)) => {
        match $call.route(&$farm).await? {
            Route::Here(farm) => farm,
            Route::There(relay) => return relay.unpack(relay.rpc().$method($request).await),
        }
    };
    ($call:ident, $farm:expr, stream $method:ident($request:expr)) => {
        match $call.route(&$farm).await? {
            Route::Here(farm) => farm,
            Route::There(relay) => {
                return Ok($call
                    .detector
                    .respond(relay.stream(relay.rpc().$method($request).await)?))
            }
        }
    };
}

fn broken_off(status: Status) -> Error {
    if status.code() == tonic::Code::Unavailable {
        Error::unavailable(status.message())
    } else {
        Error::invalid(status.message()).caused_by(status)
    }
}

fn selection(farm: &str, turbines: Vec<String>, period: Option<v1::Period>) -> Result<Selection> {
    Ok(Selection {
        turbines: wire::parsed(turbines)?,
        ..Selection::of(&farm.parse()?, wire::period(period)?)
    })
}

impl Detector {
    fn respond<T: Send + 'static>(
        &self,
        items: impl Stream<Item = Result<T>> + Send + 'static,
    ) -> Responses<T> {
        responses(items, &self.shutdown)
    }
}

#[tonic::async_trait]
impl DetectorService for Detector {
    async fn ingest(
        &self,
        request: Request<Streaming<v1::IngestRequest>>,
    ) -> Answer<v1::IngestResponse> {
        let (call, mut rest) = Call::of(self, request)?;
        answer(async {
            let Some(first) = rest.message().await.map_err(broken_off)? else {
                return Ok(v1::IngestResponse::default());
            };
            let farm = first.farm.clone();
            let messages = futures::stream::iter([Ok(first)]).chain(rest);
            let farm = match call.route(&farm).await? {
                Route::Here(farm) => farm,
                Route::There(relay) => {
                    // A message with no farm has the other shard refuse a call that broke off, and not take it as ended.
                    let (failure, mut failed) = tokio::sync::mpsc::channel(1);
                    let messages = messages.map(move |message| {
                        message
                            .map_err(|status| failure.try_send(status))
                            .unwrap_or_default()
                    });
                    let stored = relay.ingest(messages).await;
                    return failed
                        .try_recv()
                        .map_or(stored, |status| Err(broken_off(status)));
                }
            };
            let messages = messages.map(|message| {
                let message = message.map_err(broken_off)?;
                Ok((message.farm.parse()?, Wire::from_wire(message.turbines)?))
            });
            let (
                Ingested {
                    rows,
                    late_rows,
                    stray_rows,
                },
                notes,
            ) = self.store(&farm, messages).await?;
            Ok(v1::IngestResponse {
                rows,
                late_rows,
                stray_rows,
                notes,
            })
        })
        .await
    }

    async fn recognise_signals(
        &self,
        request: Request<v1::RecogniseSignalsRequest>,
    ) -> Answer<v1::RecogniseSignalsResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = call.grant().farm(&request.farm)?;
            let recognised = self
                .recognise(&farm, Wire::from_wire(request.turbines)?)
                .await?;
            Ok(v1::RecogniseSignalsResponse {
                signals: recognised.signals.to_wire(),
                notes: recognised.notes,
            })
        })
        .await
    }

    type CatchUpStream = Responses<v1::CatchUpResponse>;

    async fn catch_up(&self, request: Request<v1::CatchUpRequest>) -> Answer<Self::CatchUpStream> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, stream catch_up(request));
            let mut progress = farm.share_done.subscribe();
            let detector = self.clone();
            let mut pass = Box::pin(
                self.background
                    .detach(async move { detector.monitor(&farm).await }),
            );
            Ok(self.respond(try_stream! {
                let ended = loop {
                    tokio::select! {
                        ended = &mut pass => break ended,
                        Ok(()) = progress.changed() => {}
                    }
                    let fraction = *progress.borrow();
                    yield v1::CatchUpResponse { fraction };
                };
                ended?;
                yield v1::CatchUpResponse { fraction: 1.0 };
            }))
        })
        .await
    }

    async fn withdraw_rows(
        &self,
        request: Request<v1::WithdrawRowsRequest>,
    ) -> Answer<v1::WithdrawRowsResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, withdraw_rows(request));
            let wanted = Selection {
                signals: wire::parsed(request.signals)?,
                ..selection(&request.farm, request.turbines, request.period)?
            };
            let Call {
                detector, caller, ..
            } = call;
            let withdrawing = async move {
                detector
                    .withdraw(&farm, wanted, caller.name, request.note, request.dry_run)
                    .await
            };
            let withdrawn = self.background.detach(withdrawing).await?;
            Ok(v1::WithdrawRowsResponse {
                rows: withdrawn.rows,
                values: withdrawn.values,
                period: Some(withdrawn.period.to_wire()),
                correction: withdrawn.correction.unwrap_or_default(),
            })
        })
        .await
    }

    async fn replay(&self, request: Request<v1::ReplayRequest>) -> Answer<v1::ReplayResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, replay(request));
            let from = Option::<Timestamp>::from_wire(request.from)?.unwrap_or(Timestamp::MIN);
            self.request_replay(&farm, from, call.caller.name)
                .await
                .map(|()| v1::ReplayResponse {})
        })
        .await
    }

    async fn delete_farm(
        &self,
        request: Request<v1::DeleteFarmRequest>,
    ) -> Answer<v1::DeleteFarmResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, delete_farm(request));
            let Call {
                detector, caller, ..
            } = call;
            let deleted = self
                .background
                .detach(async move {
                    detector
                        .delete(&farm.id, caller.name, request.dry_run)
                        .await
                })
                .await?;
            Ok(v1::DeleteFarmResponse {
                deleted: Some(deleted.to_wire()),
            })
        })
        .await
    }

    async fn get_coverage(
        &self,
        request: Request<v1::GetCoverageRequest>,
    ) -> Answer<v1::GetCoverageResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, get_coverage(request));
            self.records
                .read(move |records| summary::coverage(records, &farm.id))
                .await
                .map(Wire::to_wire)
        })
        .await
    }

    type ReadLossesStream = Responses<v1::ReadLossesResponse>;

    async fn read_losses(
        &self,
        request: Request<v1::ReadLossesRequest>,
    ) -> Answer<Self::ReadLossesStream> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            here!(call, request.farm, stream read_losses(request));
            let wanted = selection(&request.farm, request.turbines, request.period)?;
            let months = self.clone().monthly_losses(wanted, request.totals_only);
            Ok(self.respond(months.map_ok(|month| v1::ReadLossesResponse {
                month: Some(month.to_wire()),
            })))
        })
        .await
    }

    async fn get_track_record(
        &self,
        request: Request<v1::GetTrackRecordRequest>,
    ) -> Answer<v1::GetTrackRecordResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, get_track_record(request));
            let record = self
                .records
                .read(move |records| summary::track_record(records, &farm.id))
                .await?;
            Ok(v1::GetTrackRecordResponse {
                record: Some(record.to_wire()),
            })
        })
        .await
    }

    type ReadRowsStream = Responses<v1::ReadRowsResponse>;

    async fn read_rows(
        &self,
        request: Request<v1::ReadRowsRequest>,
    ) -> Answer<Self::ReadRowsStream> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, stream read_rows(request));
            let wanted = Selection {
                signals: wire::parsed(request.signals)?,
                ..selection(&request.farm, request.turbines, request.period)?
            };
            Ok(self.respond(
                reading::rows(farm, self.budget.clone(), wanted).map_ok(|rows| {
                    v1::ReadRowsResponse {
                        rows: Some(rows.to_wire()),
                    }
                }),
            ))
        })
        .await
    }

    type ReadScoresStream = Responses<v1::ReadScoresResponse>;

    async fn read_scores(
        &self,
        request: Request<v1::ReadScoresRequest>,
    ) -> Answer<Self::ReadScoresStream> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, stream read_scores(request));
            let signals = wire::parsed(request.signals)?;
            let components = wire::parsed(request.components)?;
            let wanted = Selection {
                signals,
                components,
                ..selection(&request.farm, request.turbines, request.period)?
            };
            Ok(self
                .respond(reading::scores(farm, self.budget.clone(), wanted).map_ok(Wire::to_wire)))
        })
        .await
    }

    type ReadDailyLevelsStream = Responses<v1::ReadDailyLevelsResponse>;

    async fn read_daily_levels(
        &self,
        request: Request<v1::ReadDailyLevelsRequest>,
    ) -> Answer<Self::ReadDailyLevelsStream> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, stream read_daily_levels(request));
            let wanted = selection(&request.farm, request.turbines, request.period)?;
            Ok(self.respond(
                reading::daily_levels(farm, self.budget.clone(), wanted).map_ok(Wire::to_wire),
            ))
        })
        .await
    }

    async fn list_turbine_statuses(
        &self,
        request: Request<v1::ListTurbineStatusesRequest>,
    ) -> Answer<v1::ListTurbineStatusesResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let key = STATUSES
                .key()
                .name(&here!(call, request.farm, list_turbine_statuses(request)).id);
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
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let each = call.summaries(request.farms).await?;
            let missing = (0..)
                .zip(&each)
                .filter(|(_, summary)| summary.is_none())
                .map(|(position, _)| position)
                .collect();
            Ok(v1::BatchGetFarmSummariesResponse {
                summaries: each.into_iter().flatten().collect(),
                missing,
            })
        })
        .await
    }

    async fn get_alarm(
        &self,
        request: Request<v1::GetAlarmRequest>,
    ) -> Answer<v1::GetAlarmResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            Ok(v1::GetAlarmResponse {
                alarm: Some(call.find_alarm(&request.alarm).await?),
            })
        })
        .await
    }

    async fn list_alarms(
        &self,
        request: Request<v1::ListAlarmsRequest>,
    ) -> Answer<v1::ListAlarmsResponse> {
        let (call, mut request) = Call::of(self, request)?;
        answer(async {
            let whole = if request.farm.is_empty() && request.page_token.is_empty() {
                Some(call.cursor().await?)
            } else {
                None
            };
            let (relay, next) = call.page(&request.farm, &mut request.page_token).await?;
            let page = match relay {
                Some(relay) => relay.unpack(relay.rpc().list_alarms(request).await)?,
                None => {
                    let farms = call.grant().listed(&request.farm)?;
                    let shard = self.shard;
                    let known_kinds = call.known_kinds();
                    let reading = self.records.read(move |records| {
                        let cursor = Cursor::default()
                            .with(shard, alarms::cursor(records)?)
                            .to_string();
                        let wanted_page = PageRequest::new(request.page_size, &request.page_token)?;
                        let search = AlarmSearch::from_wire(request)?;
                        let page = wanted_page.across(&farms, |farm, page| {
                            alarms::list(
                                records,
                                &AlarmSearch {
                                    farm: farm.cloned(),
                                    ..search.clone()
                                },
                                page,
                            )
                        })?;
                        Ok(v1::ListAlarmsResponse {
                            alarms: page
                                .items
                                .into_iter()
                                .map(|alarm| known_kinds.message(alarm))
                                .collect(),
                            next_page_token: page.next_token,
                            cursor,
                        })
                    });
                    reading.await?
                }
            };
            let cursor = whole.map_or(page.cursor, String::from);
            Ok(v1::ListAlarmsResponse {
                alarms: page.alarms,
                next_page_token: next(page.next_page_token),
                cursor,
            })
        })
        .await
    }

    type WatchAlarmsStream = Responses<v1::WatchAlarmsResponse>;

    async fn watch_alarms(
        &self,
        request: Request<v1::WatchAlarmsRequest>,
    ) -> Answer<Self::WatchAlarmsStream> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            // A misspelt farm would be quiet for ever.
            if !request.farm.is_empty() {
                call.require_farm(&request.farm).await?;
            }
            Ok(self.respond(call.follow_alarms(request.farm, request.cursor.parse()?)?))
        })
        .await
    }

    async fn acknowledge_alarm(
        &self,
        request: Request<v1::AcknowledgeAlarmRequest>,
    ) -> Answer<v1::AcknowledgeAlarmResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let found = call.find_alarm(&request.alarm).await?;
            let farm = here!(call, found.farm, acknowledge_alarm(request));
            let alarm = self
                .act(
                    &farm,
                    found.id,
                    Action::Acknowledge,
                    call.caller.clone(),
                    request.note,
                )
                .await?;
            Ok(v1::AcknowledgeAlarmResponse {
                alarm: Some(call.known_kinds().message(alarm)),
            })
        })
        .await
    }

    async fn snooze_alarm(
        &self,
        request: Request<v1::SnoozeAlarmRequest>,
    ) -> Answer<v1::SnoozeAlarmResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let found = call.find_alarm(&request.alarm).await?;
            let action = Action::Snooze(wire::required(request.until, "until")?);
            let farm = here!(call, found.farm, snooze_alarm(request));
            let alarm = self
                .act(&farm, found.id, action, call.caller.clone(), request.note)
                .await?;
            Ok(v1::SnoozeAlarmResponse {
                alarm: Some(call.known_kinds().message(alarm)),
            })
        })
        .await
    }

    async fn close_alarm(
        &self,
        request: Request<v1::CloseAlarmRequest>,
    ) -> Answer<v1::CloseAlarmResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let found = call.find_alarm(&request.alarm).await?;
            let action = Action::Close(Wire::from_wire(request.verdict)?);
            let farm = here!(call, found.farm, close_alarm(request));
            let alarm = self
                .act(&farm, found.id, action, call.caller.clone(), request.note)
                .await?;
            Ok(v1::CloseAlarmResponse {
                alarm: Some(call.known_kinds().message(alarm)),
            })
        })
        .await
    }

    async fn reopen_alarm(
        &self,
        request: Request<v1::ReopenAlarmRequest>,
    ) -> Answer<v1::ReopenAlarmResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let found = call.find_alarm(&request.alarm).await?;
            let farm = here!(call, found.farm, reopen_alarm(request));
            let alarm = self
                .act(
                    &farm,
                    found.id,
                    Action::Reopen,
                    call.caller.clone(),
                    request.note,
                )
                .await?;
            Ok(v1::ReopenAlarmResponse {
                alarm: Some(call.known_kinds().message(alarm)),
            })
        })
        .await
    }

    async fn annotate_alarm(
        &self,
        request: Request<v1::AnnotateAlarmRequest>,
    ) -> Answer<v1::AnnotateAlarmResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let found = call.find_alarm(&request.alarm).await?;
            let farm = here!(call, found.farm, annotate_alarm(request));
            let v1::AnnotateAlarmRequest {
                comment,
                assignee,
                work_order,
                ..
            } = request;
            let annotation = Annotation {
                comment,
                assignee,
                work_order,
            };
            let alarm = self
                .annotate(&farm, found.id, annotation, call.caller.clone())
                .await?;
            Ok(v1::AnnotateAlarmResponse {
                alarm: Some(call.known_kinds().message(alarm)),
            })
        })
        .await
    }

    async fn put_webhook(
        &self,
        request: Request<v1::PutWebhookRequest>,
    ) -> Answer<v1::PutWebhookResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, put_webhook(request));
            let change = webhooks::WebhookChange {
                secret: request.secret,
                min_severity: wire::chosen(request.min_severity)?,
                overlap_hours: request.overlap_hours,
            };
            let min_severity = self.put_hook(&farm, &request.url, change).await?;
            Ok(v1::PutWebhookResponse {
                min_severity: min_severity.to_wire(),
            })
        })
        .await
    }

    async fn list_webhooks(
        &self,
        request: Request<v1::ListWebhooksRequest>,
    ) -> Answer<v1::ListWebhooksResponse> {
        let (call, mut request) = Call::of(self, request)?;
        answer(async {
            let (relay, next) = call.page(&request.farm, &mut request.page_token).await?;
            let page = match relay {
                Some(relay) => relay.unpack(relay.rpc().list_webhooks(request).await)?,
                None => {
                    let farms = call.grant().listed(&request.farm)?;
                    let page = PageRequest::new(request.page_size, &request.page_token)?;
                    let page = self
                        .records
                        .read(move |records| {
                            page.across(&farms, |farm, page| webhooks::list(records, farm, page))
                        })
                        .await?;
                    v1::ListWebhooksResponse {
                        webhooks: page.items.to_wire(),
                        next_page_token: page.next_token,
                    }
                }
            };
            Ok(v1::ListWebhooksResponse {
                webhooks: page.webhooks,
                next_page_token: next(page.next_page_token),
            })
        })
        .await
    }

    async fn delete_webhook(
        &self,
        request: Request<v1::DeleteWebhookRequest>,
    ) -> Answer<v1::DeleteWebhookResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, delete_webhook(request));
            self.delete_hook(&farm, &request.url)
                .await
                .map(|()| v1::DeleteWebhookResponse {})
        })
        .await
    }

    async fn list_shards(
        &self,
        request: Request<v1::ListShardsRequest>,
    ) -> Answer<v1::ListShardsResponse> {
        let (call, _) = Call::of(self, request)?;
        answer(async {
            Ok(v1::ListShardsResponse {
                shards: call.shards().await.to_wire(),
            })
        })
        .await
    }

    async fn move_farm(
        &self,
        request: Request<v1::MoveFarmRequest>,
    ) -> Answer<v1::MoveFarmResponse> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            let farm = here!(call, request.farm, move_farm(request));
            let detector = self.clone();
            self.background
                .detach(async move { detector.give_away(&farm.id, request.shard).await })
                .await
                .map(|()| v1::MoveFarmResponse {})
        })
        .await
    }

    async fn receive_farm(
        &self,
        request: Request<Streaming<v1::ReceiveFarmRequest>>,
    ) -> Answer<v1::ReceiveFarmResponse> {
        let mut pieces = request.into_inner();
        let mut bytes = Vec::new();
        while let Some(piece) = pieces.message().await? {
            bytes.extend(piece.chunk);
            if bytes.len() > LARGEST_MOVE {
                let limit = format!(
                    "the records of a farm that moves are at most {} MiB",
                    LARGEST_MOVE >> 20
                );
                return Err(rotorwatch_rpc::status(Error::invalid(limit)));
            }
        }
        answer(async {
            self.receive(bytes)
                .await
                .map(|()| v1::ReceiveFarmResponse {})
        })
        .await
    }

    type BackUpDetectorStream = Responses<v1::BackUpDetectorResponse>;

    async fn back_up_detector(
        &self,
        request: Request<v1::BackUpDetectorRequest>,
    ) -> Answer<Self::BackUpDetectorStream> {
        let (call, request) = Call::of(self, request)?;
        answer(async {
            if let Some(relay) = call.relay(request.shard)? {
                return Ok(self.respond(relay.stream(relay.rpc().back_up_detector(request).await)?));
            }
            let pieces = self.clone().back_up(request.records_only);
            Ok(
                self.respond(pieces.map_ok(|piece| v1::BackUpDetectorResponse {
                    piece: Some(piece.to_wire()),
                })),
            )
        })
        .await
    }
}
