//! The detector's client, with its calls for ingestion, status, alarms and webhooks.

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
    wire::{Wire, names, optional_enum, or_empty, required, summaries_by_position},
};

/// The row counts of one call of [`Detector::ingest`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ingested {
    pub rows: u64,
    /// The rows that are not newer than their turbine's last monitored row. Monitoring goes back to
    /// include them.
    pub late_rows: u64,
    /// The rows that were not stored, because they are dated far in the future.
    pub stray_rows: u64,
}

/// Selects alarms. The default selects every alarm that the caller may see.
#[derive(Clone, Debug, Default)]
pub struct AlarmFilter {
    pub farm: Option<FarmId>,
    pub turbine: Option<TurbineId>,
    pub open_only: bool,
}

/// A client of the detector. Its clones share one connection.
#[derive(Clone)]
pub struct Detector {
    pub(super) peer: Peer,
}

impl Detector {
    pub fn new(address: &Address, dialer: &Dialer) -> Result<Self> {
        let peer = Peer::new("detector", address, dialer)?;
        Ok(Self { peer })
    }

    /// A client that uses the same connection with another caller's credentials.
    pub fn acting_as(&self, token: Option<&Secret>, actor: &str) -> Result<Self> {
        let peer = self.peer.acting_as(token, actor)?;
        Ok(Self { peer })
    }

    pub(super) fn rpc(&self) -> DetectorServiceClient<Link> {
        DetectorServiceClient::new(self.peer.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Sends frames of any size in one streaming call. A large frame is split into several
    /// messages.
    pub async fn ingest(
        &self,
        farm: &FarmId,
        frames: impl Stream<Item = (TurbineId, Frame)> + Send + 'static,
    ) -> Result<Ingested> {
        let farm = farm.to_string();
        let requests = frames.flat_map(move |(turbine, frame)| {
            let farm = farm.clone();
            let row_ranges = frame.chunk_rows(CHUNK_VALUES);
            futures::stream::iter(row_ranges.map(move |rows| v1::IngestRequest {
                farm: farm.clone(),
                turbines: vec![(turbine.clone(), frame.slice(rows)).to_wire()],
            }))
        });
        let result = self.rpc().ingest(requests.boxed()).await;
        let response = self.peer.unpack(result)?;
        Ok(Ingested {
            rows: response.rows,
            late_rows: response.late_rows,
            stray_rows: response.stray_rows,
        })
    }

    /// Streams the fraction of the farm's waiting rows that has been monitored. The stream ends
    /// when all of them have been.
    #[compiled_once]
    pub async fn catch_up(&self, farm: &FarmId) -> Result<BoxStream<'static, Result<f32>>> {
        let request = v1::CatchUpRequest {
            farm: farm.to_string(),
        };
        let result = self.rpc().catch_up(request).await;
        self.peer.stream(result, |progress| Ok(progress.fraction))
    }

    #[compiled_once]
    pub async fn statuses(&self, farm: &FarmId) -> Result<Vec<TurbineStatus>> {
        all_pages(|page_token| async move {
            let request = v1::ListTurbineStatusesRequest {
                farm: farm.to_string(),
                page_size: PAGE_SIZE,
                page_token,
            };
            let result = self.rpc().list_turbine_statuses(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.statuses, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn coverage(&self, farm: &FarmId) -> Result<FarmCoverage> {
        let request = v1::GetCoverageRequest {
            farm: farm.to_string(),
        };
        let result = self.rpc().get_coverage(request).await;
        Wire::from_wire(self.peer.unpack(result)?)
    }

    /// Returns a summary for each farm, in the same order. A summary is `None` if the farm's shard
    /// is unavailable.
    ///
    /// Each item of `farms` is `(farm, silent_before, expected)`. On a live farm, a turbine is
    /// silent if its last row is older than `silent_before`, or if it is in `expected` and has sent
    /// no row.
    #[compiled_once]
    pub async fn summaries(
        &self,
        farms: Vec<(FarmId, Timestamp, Vec<TurbineId>)>,
    ) -> Result<Vec<Option<FarmSummary>>> {
        let queries = farms
            .into_iter()
            .map(|(farm, silent_before, expected)| v1::FarmQuery {
                expected: names(&expected),
                farm: farm.to_string(),
                silent_before: Some(silent_before.to_wire()),
            });
        let request = v1::BatchGetFarmSummariesRequest {
            farms: queries.collect(),
        };
        let farm_count = request.farms.len();
        let result = self.rpc().batch_get_farm_summaries(request).await;
        let response = self.peer.unpack(result)?;
        Wire::from_wire(summaries_by_position(response, farm_count))
    }

    /// Returns the alarm whose id is or starts with `alarm`.
    #[compiled_once]
    pub async fn alarm(&self, alarm: String) -> Result<Alarm> {
        let request = v1::GetAlarmRequest { alarm };
        let result = self.rpc().get_alarm(request).await;
        let response = self.peer.unpack(result)?;
        required(response.alarm, "alarm")
    }

    async fn alarm_page(
        &self,
        filter: &AlarmFilter,
        page_size: i32,
        page_token: String,
    ) -> Result<v1::ListAlarmsResponse> {
        let request = v1::ListAlarmsRequest {
            farm: or_empty(filter.farm.as_ref()),
            turbine: or_empty(filter.turbine.as_ref()),
            open_only: filter.open_only,
            page_size,
            page_token,
            ..Default::default()
        };
        let result = self.rpc().list_alarms(request).await;
        self.peer.unpack(result)
    }

    #[compiled_once]
    pub async fn alarms(&self, filter: &AlarmFilter) -> Result<Vec<Alarm>> {
        all_pages(|page_token| async move {
            let page = self.alarm_page(filter, PAGE_SIZE, page_token).await?;
            Ok((page.alarms, page.next_page_token))
        })
        .await
    }

    /// Applies `action` to the alarm whose id is or starts with `alarm`, and returns the updated
    /// alarm.
    #[compiled_once]
    pub async fn act(&self, alarm: String, action: Action, note: String) -> Result<Alarm> {
        let updated_alarm = match action {
            Action::Acknowledge => {
                let request = v1::AcknowledgeAlarmRequest { alarm, note };
                let result = self.rpc().acknowledge_alarm(request).await;
                self.peer.unpack(result)?.alarm
            }
            Action::Snooze(until) => {
                let request = v1::SnoozeAlarmRequest {
                    alarm,
                    until: Some(until.to_wire()),
                    note,
                };
                let result = self.rpc().snooze_alarm(request).await;
                self.peer.unpack(result)?.alarm
            }
            Action::Reopen => {
                let request = v1::ReopenAlarmRequest { alarm, note };
                let result = self.rpc().reopen_alarm(request).await;
                self.peer.unpack(result)?.alarm
            }
            Action::Close(verdict) => {
                let request = v1::CloseAlarmRequest {
                    alarm,
                    verdict: verdict.to_wire(),
                    note,
                };
                let result = self.rpc().close_alarm(request).await;
                self.peer.unpack(result)?.alarm
            }
        };
        required(updated_alarm, "alarm")
    }

    /// [`set_webhook`](Self::set_webhook) with a given severity and the default overlap of secrets.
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

    /// Adds or changes a webhook, and returns its minimum severity after the change.
    ///
    /// If `min_severity` is `None`, the webhook keeps its current one. A secret that is replaced
    /// goes on signing beside the new one for `overlap_hours`, by default a day.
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
        let result = self.rpc().put_webhook(request).await;
        let response = self.peer.unpack(result)?;
        // An older detector does not report the severity, and treats an unset one as `Warning`.
        let reported_severity = optional_enum(response.min_severity)?;
        Ok(reported_severity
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
            let result = self.rpc().list_webhooks(request).await;
            let page = self.peer.unpack(result)?;
            Ok((page.webhooks, page.next_page_token))
        })
        .await
    }

    #[compiled_once]
    pub async fn delete_webhook(&self, farm: &FarmId, url: String) -> Result<()> {
        let request = v1::DeleteWebhookRequest {
            farm: farm.to_string(),
            url,
        };
        let result = self.rpc().delete_webhook(request).await;
        self.peer.unpack(result).map(drop)
    }

    /// The cursor of the latest step of any alarm.
    #[compiled_once]
    pub async fn alarm_cursor(&self) -> Result<Cursor> {
        // Every page has the cursor, so the smallest one is enough.
        let page_size = 1;
        let page = self
            .alarm_page(&AlarmFilter::default(), page_size, String::new())
            .await?;
        page.cursor.parse()
    }

    /// Streams every alarm step after `cursor`, as the step's cursor and the alarm. The stream
    /// stays open for later steps.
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
        let result = self.rpc().watch_alarms(request).await;
        self.peer.stream(result, |step| {
            Ok((step.cursor.parse()?, required(step.alarm, "alarm")?))
        })
    }
}
