//! The calls that search and annotate alarms, and that read a farm's losses, logbook and track
//! record.

use async_recursion::async_recursion as compiled_once;
use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, AlarmSearch, Annotation, Event, EventKind, FarmId, MonthlyLosses, Result, TrackRecord,
};
use rotorwatch_proto::v1;

use super::{Detector, PAGE_SIZE, Registry, Selection, all_pages};
use crate::wire::{Wire, names, required};

impl Detector {
    /// Lists the alarms that match, farm by farm and oldest first. It stops reading pages once it
    /// has more than `limit` alarms, so a result that is longer than `limit` may be incomplete.
    #[compiled_once]
    pub async fn search_alarms(&self, search: &AlarmSearch, limit: usize) -> Result<Vec<Alarm>> {
        let mut request = v1::ListAlarmsRequest {
            page_size: PAGE_SIZE,
            ..search.clone().to_wire()
        };
        let mut alarms = Vec::new();
        loop {
            let result = self.rpc().list_alarms(request.clone()).await;
            let page = self.peer.unpack(result)?;
            alarms.extend(Vec::<Alarm>::from_wire(page.alarms)?);
            if page.next_page_token.is_empty() || alarms.len() > limit {
                return Ok(alarms);
            }
            request.page_token = page.next_page_token;
        }
    }

    /// Annotates the alarm whose id is or starts with `alarm`, and returns the updated alarm.
    #[compiled_once]
    pub async fn annotate(&self, alarm: String, annotation: Annotation) -> Result<Alarm> {
        let request = v1::AnnotateAlarmRequest {
            alarm,
            comment: annotation.comment,
            assignee: annotation.assignee,
            work_order: annotation.work_order,
        };
        let result = self.rpc().annotate_alarm(request).await;
        let response = self.peer.unpack(result)?;
        required(response.alarm, "alarm")
    }

    /// Returns the losses of each month that overlaps the selection's period, oldest first.
    /// `totals_only` leaves out each turbine's share.
    #[compiled_once]
    pub async fn losses(
        &self,
        selection: &Selection,
        totals_only: bool,
    ) -> Result<Vec<MonthlyLosses>> {
        let request = v1::ReadLossesRequest {
            farm: selection.farm.to_string(),
            turbines: names(&selection.turbines),
            period: Some(selection.period.to_wire()),
            totals_only,
        };
        let result = self.rpc().read_losses(request).await;
        let months = self
            .peer
            .stream(result, |piece| required(piece.month, "month"))?;
        months.try_collect().await
    }

    #[compiled_once]
    pub async fn track_record(&self, farm: &FarmId) -> Result<TrackRecord> {
        let request = v1::GetTrackRecordRequest {
            farm: farm.to_string(),
        };
        let result = self.rpc().get_track_record(request).await;
        let response = self.peer.unpack(result)?;
        required(response.record, "record")
    }
}

impl Registry {
    /// A farm's logged failures and repairs, oldest first.
    #[compiled_once]
    pub async fn faults(&self, farm: &FarmId) -> Result<Vec<Event>> {
        let mut faults: Vec<Event> = Vec::new();
        for kind in [EventKind::Failure, EventKind::Repair] {
            let listing = all_pages::<Event, _>(|page_token| async move {
                let request = v1::ListEventsRequest {
                    farm: farm.to_string(),
                    kind: kind.to_wire(),
                    page_size: PAGE_SIZE,
                    page_token,
                    ..Default::default()
                };
                let result = self.rpc().list_events(request).await;
                let page = self.peer.unpack(result)?;
                Ok((page.events, page.next_page_token))
            });
            faults.extend(listing.await?);
        }
        faults.sort_by_key(|fault| fault.start);
        Ok(faults)
    }
}
