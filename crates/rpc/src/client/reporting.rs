//! Searching and annotating alarms, and a farm's losses, logbook and track record.

use async_recursion::async_recursion as compiled_once;
use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, AlarmSearch, Annotation, Event, EventKind, FarmId, MonthlyLosses, Result, TrackRecord,
};
use rotorwatch_proto::v1;

use super::{Detector, PAGE_SIZE, Registry, Selection, all_pages};
use crate::wire::{Wire, names, required};

impl Detector {
    /// The alarms that match, farm by farm and oldest first. It stops reading once it has more than `most`, so a longer
    /// answer than that may lack some.
    #[compiled_once]
    pub async fn search_alarms(&self, search: &AlarmSearch, most: usize) -> Result<Vec<Alarm>> {
        let mut request = v1::ListAlarmsRequest {
            page_size: PAGE_SIZE,
            ..search.clone().to_wire()
        };
        let mut alarms = Vec::new();
        loop {
            let page = self
                .0
                .unpack(self.rpc().list_alarms(request.clone()).await)?;
            alarms.extend(Vec::<Alarm>::from_wire(page.alarms)?);
            if page.next_page_token.is_empty() || alarms.len() > most {
                return Ok(alarms);
            }
            request.page_token = page.next_page_token;
        }
    }

    /// Writes on the alarm whose id is or starts with `alarm`, and gives it as it then stands.
    #[compiled_once]
    pub async fn annotate(&self, alarm: String, annotation: Annotation) -> Result<Alarm> {
        let Annotation {
            comment,
            assignee,
            work_order,
        } = annotation;
        let request = v1::AnnotateAlarmRequest {
            alarm,
            comment,
            assignee,
            work_order,
        };
        required(
            self.0
                .unpack(self.rpc().annotate_alarm(request).await)?
                .alarm,
            "alarm",
        )
    }

    /// The months that touch the selection's period, oldest first. `totals_only` leaves out each turbine's share.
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
        let months = self
            .0
            .stream(self.rpc().read_losses(request).await, |piece| {
                required(piece.month, "month")
            })?;
        months.try_collect().await
    }

    #[compiled_once]
    pub async fn track_record(&self, farm: &FarmId) -> Result<TrackRecord> {
        let request = v1::GetTrackRecordRequest {
            farm: farm.to_string(),
        };
        required(
            self.0
                .unpack(self.rpc().get_track_record(request).await)?
                .record,
            "record",
        )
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
                let page = self.0.unpack(self.rpc().list_events(request).await)?;
                Ok((page.events, page.next_page_token))
            });
            faults.extend(listing.await?);
        }
        faults.sort_by_key(|fault| fault.start);
        Ok(faults)
    }
}
