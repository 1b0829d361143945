//! Logbook and status log entries.

use rotorwatch_domain::{Deed, Error, Event, EventKind, FarmId, Period, Result, Timestamp};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};
use uuid::Uuid;

use crate::{audit::Author, farms, triggers};

/// By farm, end and identity. The detector asks for what touches the present, which is then a short scan.
const EVENTS: Table<Event> = Table::new("event");
/// Each event's end, by farm and identity.
const ENDS: Table<Timestamp> = Table::new("event_end");
const LONGEST_TEXT: usize = 2000;

fn identity(event: &Event) -> Uuid {
    let Event { turbine, kind, component, start, text, end: _ } = event;
    let component = component.as_ref().map_or("", |component| component.as_str());
    Uuid::new_v5(&Uuid::NAMESPACE_OID, format!("{turbine}\0{kind}\0{component}\0{start}\0{text}").as_bytes())
}

pub(crate) fn put(records: &mut Writer, by: &mut Author, farm: &FarmId, events: Vec<Event>) -> Result<()> {
    farms::require(records, farm)?;
    for event in events {
        let id = identity(&event);
        if event.text.len() > LONGEST_TEXT {
            return Err(Error::invalid(format!(
                "the text of the event of {} at {} is longer than {LONGEST_TEXT} bytes",
                event.turbine, event.start
            )));
        }
        let (end, end_key) = (event.rows().until, ENDS.key().name(farm).name(id));
        if let Some(earlier) = records.get(&end_key)? {
            records.delete(EVENTS.key().name(farm).time(earlier).name(id));
        } else if matches!(event.kind, EventKind::Failure | EventKind::Repair | EventKind::Maintenance) {
            // A status log's entries are too many to audit, and are no one's decision.
            let part = event
                .component
                .as_ref()
                .map_or_else(String::new, |component| format!(" of the {}", component.label()));
            by.did(
                records,
                Deed::LogEvent,
                farm,
                Some(&event.turbine),
                format!("{}{part} at {}", event.kind, event.start),
            )?;
            triggers::note_event(records, farm, &event)?;
        }
        records.put(EVENTS.key().name(farm).time(end).name(id), &event)?;
        records.put(end_key, &end)?;
    }
    Ok(())
}

pub(crate) fn list(
    records: &Reader,
    farm: &FarmId,
    period: Period,
    page: &PageRequest,
    wanted: impl Fn(&Event) -> bool,
) -> Result<Page<Event>> {
    farms::require(records, farm)?;
    let from = EVENTS.key().name(farm).time(period.from);
    records.page(&EVENTS.key().name(farm), Some(&from), page, |event| {
        Ok((event.rows().overlaps(period) && wanted(&event)).then_some(event))
    })
}
