//! The events that are in the records: the whole logbook, and the status events that are not
//! archived.

use rotorwatch_domain::{Error, Event, EventId, FarmId, Result, Timestamp, TurbineId};
use rotorwatch_store::{Reader, Table, Writer};

/// Keyed by farm, end and id. The detector asks for the events that touch the present, which this
/// order makes a short scan.
pub(super) const EVENTS: Table<Event> = Table::new("event");
/// The end of each event, keyed by farm and id.
const ENDS: Table<Timestamp> = Table::new("event_end");
/// A caller may shorten an id to this many characters.
const MIN_ID_LENGTH: usize = 8;

pub(super) fn put(records: &mut Writer, farm: &FarmId, id: EventId, event: &Event) -> Result<()> {
    let end = event.rows().until;
    records.put(EVENTS.key().name(farm).time(end).name(id), event)?;
    records.put(ENDS.key().name(farm).name(id), &end)
}

/// Deletes the event that is stored with this id and end.
pub(super) fn delete(records: &mut Writer, farm: &FarmId, id: EventId, end: Timestamp) {
    records.delete(EVENTS.key().name(farm).time(end).name(id));
    records.delete(ENDS.key().name(farm).name(id));
}

/// The end with which an event is stored, or `None` if the event is not in the records.
pub(super) fn end_of(records: &Reader, farm: &FarmId, id: EventId) -> Result<Option<Timestamp>> {
    records.get(&ENDS.key().name(farm).name(id))
}

pub(crate) fn of_turbine(
    records: &Reader,
    farm: &FarmId,
    turbine: &TurbineId,
) -> Result<Vec<Event>> {
    matching(records, farm, |event| event.turbine == *turbine)
}

pub(super) fn matching(
    records: &Reader,
    farm: &FarmId,
    is_wanted: impl Fn(&Event) -> bool,
) -> Result<Vec<Event>> {
    let mut events = Vec::new();
    for event in records.scan(&EVENTS.key().name(farm)) {
        let event = event?;
        if is_wanted(&event) {
            events.push(event);
        }
    }
    Ok(events)
}

/// The event whose id is or starts with `id`.
pub(super) fn find(records: &Reader, farm: &FarmId, id: &str) -> Result<Event> {
    if id.len() < MIN_ID_LENGTH {
        return Err(Error::invalid(format!(
            "give at least {MIN_ID_LENGTH} characters of the event's id"
        )));
    }

    let prefix = id.to_lowercase();
    let mut matches = Vec::new();
    for end in records.scan(&ENDS.key().name(farm).name_prefix(&prefix)) {
        for event in records.scan(&EVENTS.key().name(farm).time(end?).name_prefix(&prefix)) {
            matches.push(event?);
        }
    }

    match matches.as_slice() {
        [event] => Ok(event.clone()),
        [] => Err(Error::not_found(format!(
            "farm {farm} has no event {id:?}; `rotorwatch events list` shows those there are"
        ))),
        _ => Err(Error::invalid(format!(
            "several events' ids start with {id:?}; give more of it"
        ))),
    }
}

/// Deletes a farm's events from the records, and returns how many there were.
pub(super) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    records.delete_all(&ENDS.key().name(farm))?;
    records.delete_all(&EVENTS.key().name(farm))
}
