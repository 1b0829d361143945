//! Logbook and status log entries.

use std::collections::HashMap;

use rotorwatch_domain::{Error, Event, FarmId, Period, Result, Timestamp};
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};
use uuid::Uuid;

use crate::farms;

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

pub(crate) fn put(records: &mut Writer, farm: &FarmId, events: Vec<Event>) -> Result<()> {
    farms::get(records, farm)?;
    for (id, event) in events.into_iter().map(|event| (identity(&event), event)).collect::<HashMap<_, _>>() {
        if event.text.len() > LONGEST_TEXT {
            return Err(Error::invalid(format!(
                "the text of the event of {} at {} is longer than {LONGEST_TEXT} bytes",
                event.turbine, event.start
            )));
        }
        let (end, end_key) = (event.rows().until, ENDS.key().name(farm).name(id));
        if let Some(earlier) = records.get(&end_key)? {
            records.delete(EVENTS.key().name(farm).time(earlier).name(id));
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
) -> Result<Page<Event>> {
    farms::get(records, farm)?;
    let from = EVENTS.key().name(farm).time(period.from);
    records.page(&EVENTS.key().name(farm), Some(&from), page, |event| {
        Ok(event.rows().overlaps(period).then_some(event))
    })
}
