use async_recursion::async_recursion as compiled_once;
use futures::{Stream, StreamExt, stream::BoxStream};
use rotorwatch_domain::{
    Action, Alarm, Cursor, FarmCoverage, FarmId, FarmSummary, Frame, Result, Secret, Severity,
    Timestamp, TurbineId, TurbineStatus, Webhook,
};
use rotorwatch_proto::v1::{self, detector_service_client::DetectorServiceClient};

use super::{Address, Dialer, Link, PAGE_SIZE, Peer, all_pages};
use crate::{
    CHUNK_VALUES, MAX_MESSAGE_BYTES,
    wire::{Wire, or_empty, required},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ingested {
    pub rows: u64,
    /// Not newer than what has been monitored, so that monitoring goes back for them.
    pub late_rows: u64,
    /// Not stored, as they are dated far ahead.
    pub stray_rows: u64,
}

#[derive(Clone, Debug, Default)]
pub struct AlarmFilter {
    pub farm: Option<FarmId>,
    pub turbine: Option<TurbineId>,
    pub open_only: bool,
}

#[derive(Clone)]
pub struct Detector(pub(super) Peer);

impl Detector {
    pub fn new(address: &Address, dialer: &Dialer) -> Result<Self> {
        Peer::new("detector", address, dialer).map(Self)
    }

    /// The same connection, for another caller.
    pub fn acting_as(&self, token: Option<&Secret>, actor: &str) -> Result<Self> {
        self.0.acting_as(token, actor).map(Self)
    }

    pub(super) fn rpc(&self) -> DetectorServiceClient<Link> {
        DetectorServiceClient::new(self.0.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Sends frames of any size in one call.
    pub async fn ingest(
        &self,
        farm: &FarmId,
        frames: impl Stream<Item = (TurbineId, Frame)> + Send + 'static,
    ) -> Result<Ingested> {
        let farm = farm.to_string();
        let requests = frames.flat_map(move |(turbine, frame)| {
            let farm = farm.clone();
            let starts = frame.chunk_rows(CHUNK_VALUES);
            futures::stream::iter(starts.map(move |rows| v1::IngestRequest {
                farm: farm.clone(),
                turbines: vec![(turbine.clone(), frame.slice(rows)).to_wire()],
            }))
        });
        let answer = self.0.unpack(self.rpc().ingest(requests.boxed()).await)?;
        Ok(Ingested {
            rows: answer.rows,
            late_rows: answer.late_rows,
            stray_rows: answer.stray_rows,
        })
    }

    /// The share of the waiting rows that has been monitored, until all have.
    #[compiled_once]
    pub async fn catch_up(&self, farm: &FarmId) -> Result<BoxStream<'static, Result<f32>>> {
        self.0.stream(
            self.rpc()
                .catch_up(v1::CatchUpRequest {
                    farm: farm.to_string(),
                })
                .await,
            |step| Ok(step.fraction),
        )
    }

    #[compiled_once]
    pub async fn statuses(&self, farm: &FarmId) -> Result<Vec<TurbineStatus>> {
        all_pages(|page_token| async move {
            let request = v1::ListTurbineStatusesRequest {
                farm: farm.to_string(),
                page_size: PAGE_SIZE,
                page_token,
            };
            let page = self
                .0
                .unpack(self.rpc().list_turbine_statuses(request).await)?;
            Ok((page.statuses, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn coverage(&self, farm: &FarmId) -> Result<FarmCoverage> {
        Wire::from_wire(
            self.0.unpack(
                self.rpc()
                    .get_coverage(v1::GetCoverageRequest {
                        farm: farm.to_string(),
                    })
                    .await,
            )?,
        )
    }

    /// Of each farm, with the time before which a turbine's last row makes it silent. That of a farm whose shard is away
    /// is absent.
    #[compiled_once]
    pub async fn summaries(
        &self,
        farms: Vec<(FarmId, Timestamp, Vec<TurbineId>)>,
    ) -> Result<Vec<Option<FarmSummary>>> {
        let farms = farms
            .into_iter()
            .map(|(farm, time, expected)| v1::FarmQuery {
                expected: expected.iter().map(TurbineId::to_string).collect(),
                farm: farm.to_string(),
                silent_before: Some(time.to_wire()),
            });
        let request = v1::BatchGetFarmSummariesRequest {
            farms: farms.collect(),
        };
        let count = request.farms.len();
        let answer = self
            .0
            .unpack(self.rpc().batch_get_farm_summaries(request).await)?;
        Wire::from_wire(crate::wire::with_gaps(answer, count))
    }

    /// The one whose id is or starts with `alarm`.
    #[compiled_once]
    pub async fn alarm(&self, alarm: String) -> Result<Alarm> {
        required(
            self.0
                .unpack(self.rpc().get_alarm(v1::GetAlarmRequest { alarm }).await)?
                .alarm,
            "alarm",
        )
    }

    async fn alarm_page(
        &self,
        filter: &AlarmFilter,
        page_size: i32,
        page_token: String,
    ) -> Result<v1::ListAlarmsResponse> {
        let farm = or_empty(filter.farm.as_ref());
        let turbine = or_empty(filter.turbine.as_ref());
        let request = v1::ListAlarmsRequest {
            farm,
            turbine,
            open_only: filter.open_only,
            page_size,
            page_token,
            ..Default::default()
        };
        self.0.unpack(self.rpc().list_alarms(request).await)
    }

    #[compiled_once]
    pub async fn alarms(&self, filter: &AlarmFilter) -> Result<Vec<Alarm>> {
        all_pages(|token| async move {
            let page = self.alarm_page(filter, PAGE_SIZE, token).await?;
            Ok((page.alarms, page.next_page_token))
        })
        .await
    }

    /// Acts on the alarm whose id is or starts with `alarm`, and gives it as it then stands.
    #[compiled_once]
    pub async fn act(&self, alarm: String, action: Action, note: String) -> Result<Alarm> {
        let alarm = match action {
            Action::Acknowledge => {
                self.0
                    .unpack(
                        self.rpc()
                            .acknowledge_alarm(v1::AcknowledgeAlarmRequest { alarm, note })
                            .await,
                    )?
                    .alarm
            }
            Action::Snooze(until) => {
                self.0
                    .unpack(
                        self.rpc()
                            .snooze_alarm(v1::SnoozeAlarmRequest {
                                alarm,
                                until: Some(until.to_wire()),
                                note,
                            })
                            .await,
                    )?
                    .alarm
            }
            Action::Reopen => {
                self.0
                    .unpack(
                        self.rpc()
                            .reopen_alarm(v1::ReopenAlarmRequest { alarm, note })
                            .await,
                    )?
                    .alarm
            }
            Action::Close(verdict) => {
                self.0
                    .unpack(
                        self.rpc()
                            .close_alarm(v1::CloseAlarmRequest {
                                alarm,
                                verdict: verdict.to_wire(),
                                note,
                            })
                            .await,
                    )?
                    .alarm
            }
        };
        required(alarm, "alarm")
    }

    #[compiled_once]
    pub async fn put_webhook(
        &self,
        farm: &FarmId,
        url: String,
        secret: &Secret,
        min_severity: Severity,
    ) -> Result<()> {
        self.set_webhook(farm, url, secret, Some(min_severity), None)
            .await
            .map(drop)
    }

    /// Adds a webhook or changes it, and gives the least severity that it now gets. With no `min_severity` it keeps
    /// what it has. A secret that is replaced signs too for `overlap_hours`, by default a day.
    #[compiled_once]
    pub async fn set_webhook(
        &self,
        farm: &FarmId,
        url: String,
        secret: &Secret,
        min_severity: Option<Severity>,
        overlap_hours: Option<u32>,
    ) -> Result<Severity> {
        let request = v1::PutWebhookRequest {
            farm: farm.to_string(),
            url,
            secret: secret.reveal().to_owned(),
            min_severity: min_severity.to_wire().unwrap_or_default(),
            overlap_hours,
        };
        let answer = self.0.unpack(self.rpc().put_webhook(request).await)?;
        // An older detector does not say, and takes an unset severity for warning.
        Ok(crate::wire::chosen(answer.min_severity)?
            .or(min_severity)
            .unwrap_or(Severity::Warning))
    }

    #[compiled_once]
    pub async fn webhooks(&self, farm: Option<&FarmId>) -> Result<Vec<Webhook>> {
        all_pages(|page_token| async move {
            let request = v1::ListWebhooksRequest {
                farm: or_empty(farm),
                page_size: PAGE_SIZE,
                page_token,
            };
            let page = self.0.unpack(self.rpc().list_webhooks(request).await)?;
            Ok((page.webhooks, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn delete_webhook(&self, farm: &FarmId, url: String) -> Result<()> {
        self.0
            .unpack(
                self.rpc()
                    .delete_webhook(v1::DeleteWebhookRequest {
                        farm: farm.to_string(),
                        url,
                    })
                    .await,
            )
            .map(drop)
    }

    /// The cursor of the latest step of any alarm.
    #[compiled_once]
    pub async fn alarm_cursor(&self) -> Result<Cursor> {
        self.alarm_page(&AlarmFilter::default(), 1, String::new())
            .await?
            .cursor
            .parse()
    }

    /// Each step after `cursor`, with its own cursor, without end.
    #[compiled_once]
    pub async fn watch_alarms(
        &self,
        farm: Option<&FarmId>,
        cursor: &Cursor,
    ) -> Result<BoxStream<'static, Result<(Cursor, Alarm)>>> {
        let request = v1::WatchAlarmsRequest {
            farm: or_empty(farm),
            cursor: cursor.to_string(),
        };
        self.0
            .stream(self.rpc().watch_alarms(request).await, |step| {
                Ok((step.cursor.parse()?, required(step.alarm, "alarm")?))
            })
    }
}
