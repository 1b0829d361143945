//! Logbook and status log entries, and the log of their changes that the detector follows.
//!
//! This file changes events in the records. Old status events move on to object storage:
//!
//! | File | Job |
//! |---|---|
//! | `chunk.rs`, `index.rs` | Their form there, and what the records say of it |
//! | `archive.rs` | Loading them, and bringing some back to the records |
//! | `archiving.rs` | Moving them there, and their retention |
//! | `recalling.rs` | Which of them each kind of change must bring back first |
//! | `listing.rs` | Listing them together with those in the records |

mod archive;
mod archiving;
mod chunk;
mod index;
mod listing;
mod recalling;
#[cfg(test)]
mod tests;

use rotorwatch_domain::{
    Deed, Error, Event, EventId, EventKind, FarmId, Period, Result, Span, Timestamp, TurbineId,
    counted,
};
use rotorwatch_rpc::EventFilter;
use rotorwatch_store::{Reader, Table, Writer};

pub(crate) use self::{
    archive::{Archive, ArchivingPaused},
    index::artifacts,
};
use crate::{audit::Author, corrections, farms, triggers};

/// By farm, end and id. The detector asks for what touches the present, which is then a short scan.
const EVENTS: Table<Event> = Table::new("event");
/// Each event's end, by farm and id.
const ENDS: Table<Timestamp> = Table::new("event_end");
/// Each revision and the period of the rows that it bears on, by farm and revision.
const CHANGES: Table<(u64, Period)> = Table::new("event_change");
/// The latest revision, by farm.
const REVISIONS: Table<u64> = Table::new("event_revision");
/// The count of writes that have changed a failure or a repair, by farm.
const LOGBOOK_REVISIONS: Table<u64> = Table::new("logbook_revision");
/// Old changes are merged into one for this many revisions. A detector that is so far behind goes back a little further.
const MERGED_REVISIONS: u64 = 256;
const LONGEST_TEXT: usize = 2000;
/// An id may be shortened to this many characters.
const SHORTEST_ID: usize = 8;
/// The audit log names each deleted entry of a status log if there are no more than these. It names every logbook entry.
const MOST_NAMED: usize = 20;

fn check(event: &Event) -> Result<()> {
    if event.text.len() > LONGEST_TEXT {
        return Err(Error::invalid(format!(
            "the text of the event of {} at {} is longer than {LONGEST_TEXT} bytes",
            event.turbine, event.start
        )));
    }
    Ok(())
}

fn put_record(records: &mut Writer, farm: &FarmId, id: EventId, event: &Event) -> Result<()> {
    let end = event.rows().until;
    records.put(EVENTS.key().name(farm).time(end).name(id), event)?;
    records.put(ENDS.key().name(farm).name(id), &end)
}

fn delete_record(records: &mut Writer, farm: &FarmId, id: EventId, event: &Event) {
    records.delete(EVENTS.key().name(farm).time(event.rows().until).name(id));
    records.delete(ENDS.key().name(farm).name(id));
}

/// Changes to one farm's events, within one write. [`finish`](Self::finish) logs them for the detector.
pub(crate) struct EventWriter<'a> {
    records: &'a mut Writer,
    farm: &'a FarmId,
    changed: Option<Period>,
    has_changed_logbook: bool,
}

impl<'a> EventWriter<'a> {
    pub(crate) fn new(records: &'a mut Writer, farm: &'a FarmId) -> Self {
        Self {
            records,
            farm,
            changed: None,
            has_changed_logbook: false,
        }
    }

    /// A failure bears on training only, so monitoring need not go back for it.
    fn note_change(&mut self, event: &Event, period: Period) {
        self.has_changed_logbook |= event.is_fault();
        if event.kind != EventKind::Failure {
            self.changed = Some(
                self.changed
                    .map_or(period, |changed| changed.spanning(period)),
            );
        }
    }

    /// Adds an event, or changes its end. Says whether it is new.
    pub(crate) fn store(&mut self, event: &Event) -> Result<bool> {
        check(event)?;
        let id = event.id();
        let end = event.rows().until;
        let earlier_end = self.records.get(&ENDS.key().name(self.farm).name(id))?;
        match earlier_end {
            None => self.note_change(event, event.rows()),
            Some(earlier_end) if earlier_end != end => {
                self.records
                    .delete(EVENTS.key().name(self.farm).time(earlier_end).name(id));
                // The rows before the earlier of the two ends are as they were.
                let last_unchanged = earlier_end.min(end) - Span::ROW;
                self.note_change(event, Period::new(last_unchanged, earlier_end.max(end)));
            }
            Some(_) => {}
        }
        if earlier_end != Some(end) {
            triggers::note_event(self.records, self.farm, event)?;
        }
        put_record(self.records, self.farm, id, event)?;
        Ok(earlier_end.is_none())
    }

    pub(crate) fn remove(&mut self, event: &Event) -> Result<()> {
        delete_record(self.records, self.farm, event.id(), event);
        self.note_change(event, event.rows());
        triggers::forget_event(self.records, self.farm, event)
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.has_changed_logbook {
            let revision = logbook_revision(self.records, self.farm)? + 1;
            self.records
                .put(LOGBOOK_REVISIONS.key().name(self.farm), &revision)?;
        }
        let Some(changed) = self.changed else {
            return Ok(());
        };
        let revision = revision(self.records, self.farm)? + 1;
        self.records
            .put(REVISIONS.key().name(self.farm), &revision)?;
        if revision.is_multiple_of(MERGED_REVISIONS) && revision > MERGED_REVISIONS {
            merge_changes(self.records, self.farm, revision - MERGED_REVISIONS)?;
        }
        self.records.put(
            CHANGES.key().name(self.farm).number(revision),
            &(revision, changed),
        )
    }
}

/// Replaces the changes of the revisions up to `last` by one. A live status log makes a revision every ten minutes.
fn merge_changes(records: &mut Writer, farm: &FarmId, last: u64) -> Result<()> {
    let mut periods = Vec::new();
    for revision in last - MERGED_REVISIONS + 1..=last {
        let key = CHANGES.key().name(farm).number(revision);
        periods.extend(records.get(&key)?.map(|(_, period)| period));
        records.delete(key);
    }
    let Some(merged) = periods.into_iter().reduce(Period::spanning) else {
        return Ok(());
    };
    records.put(CHANGES.key().name(farm).number(last), &(last, merged))
}

pub(crate) fn revision(records: &Reader, farm: &FarmId) -> Result<u64> {
    Ok(records.get(&REVISIONS.key().name(farm))?.unwrap_or(0))
}

pub(crate) fn logbook_revision(records: &Reader, farm: &FarmId) -> Result<u64> {
    Ok(records
        .get(&LOGBOOK_REVISIONS.key().name(farm))?
        .unwrap_or(0))
}

/// The period that holds all changes after a revision.
pub(crate) fn changed_since(records: &Reader, farm: &FarmId, since: u64) -> Result<Option<Period>> {
    let mut changed: Option<Period> = None;
    for change in records.scan(&CHANGES.key().name(farm)).rev() {
        let (revision, period) = change?;
        if revision <= since {
            break;
        }
        changed = Some(changed.map_or(period, |changed| changed.spanning(period)));
    }
    Ok(changed)
}

fn is_logbook_kind(kind: EventKind) -> bool {
    matches!(
        kind,
        EventKind::Failure | EventKind::Repair | EventKind::Maintenance
    )
}

fn is_logbook_entry(event: &Event) -> bool {
    is_logbook_kind(event.kind)
}

/// Whether an event is of the filter's turbine, kind and period.
fn passes(filter: &EventFilter, event: &Event) -> bool {
    filter
        .turbine
        .as_ref()
        .is_none_or(|turbine| *turbine == event.turbine)
        && filter.kind.is_none_or(|kind| kind == event.kind)
        && event.rows().overlaps(filter.period)
}

/// As `repair of the gearbox at 2025-03-04T00:00:00Z`.
fn describe(event: &Event) -> String {
    let part = event
        .component
        .as_ref()
        .map_or_else(String::new, |component| {
            format!(" of the {}", component.label())
        });
    format!("{}{part} at {}", event.kind, event.start)
}

/// With all that it takes to log it again.
fn describe_fully(event: &Event) -> String {
    let end = event
        .end
        .map_or_else(String::new, |end| format!(" until {end}"));
    let text = if event.text.is_empty() {
        String::new()
    } else {
        format!(" ({})", event.text)
    };
    format!("{}{end}{text}", describe(event))
}

fn put(records: &mut Writer, by: &mut Author, farm: &FarmId, events: Vec<Event>) -> Result<()> {
    farms::require(records, farm)?;
    let corrections = corrections::of_farm(records, farm)?;
    let mut writer = EventWriter::new(records, farm);
    for event in events {
        let event = Event {
            turbine: corrections.turbine(&event.turbine),
            ..event
        };
        // A status log's entries are too many to audit, and are no one's decision.
        if writer.store(&event)? && is_logbook_entry(&event) {
            by.did(
                writer.records,
                Deed::LogEvent,
                farm,
                Some(&event.turbine),
                describe(&event),
            )?;
        }
    }
    writer.finish()
}

pub(crate) fn of_turbine(
    records: &Reader,
    farm: &FarmId,
    turbine: &TurbineId,
) -> Result<Vec<Event>> {
    matching(records, farm, |event| event.turbine == *turbine)
}

fn matching(
    records: &Reader,
    farm: &FarmId,
    is_wanted: impl Fn(&Event) -> bool,
) -> Result<Vec<Event>> {
    records
        .scan(&EVENTS.key().name(farm))
        .filter(|event| event.as_ref().map_or(true, &is_wanted))
        .collect()
}

/// The event whose id is or starts with `id`.
fn find(records: &Reader, farm: &FarmId, id: &str) -> Result<Event> {
    if id.len() < SHORTEST_ID {
        return Err(Error::invalid(format!(
            "give at least {SHORTEST_ID} characters of the event's id"
        )));
    }
    let start = id.to_lowercase();
    let mut found = Vec::new();
    for end in records.scan(&ENDS.key().name(farm).starting(&start)) {
        for event in records.scan(&EVENTS.key().name(farm).time(end?).starting(&start)) {
            found.push(event?);
        }
    }
    match found.as_slice() {
        [event] => Ok(event.clone()),
        [] => Err(Error::not_found(format!(
            "farm {farm} has no event {id:?}; `rotorwatch events list` shows those there are"
        ))),
        _ => Err(Error::invalid(format!(
            "several events' ids start with {id:?}; give more of it"
        ))),
    }
}

pub(crate) fn edit(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    id: &str,
    new: Event,
) -> Result<()> {
    farms::require(records, farm)?;
    let old = find(records, farm, id)?;
    let new = Event {
        turbine: corrections::of_farm(records, farm)?.turbine(&new.turbine),
        ..new
    };
    if new == old {
        return Ok(());
    }
    let mut detail = format!("{} → {}", describe_fully(&old), describe_fully(&new));
    if new.turbine != old.turbine {
        farms::turbine(records, farm, &new.turbine)?;
        detail += &format!(", of {}", new.turbine);
    }
    by.did(records, Deed::EditEvent, farm, Some(&old.turbine), detail)?;
    let mut writer = EventWriter::new(records, farm);
    writer.remove(&old)?;
    writer.store(&new)?;
    writer.finish()
}

pub(crate) fn delete(
    records: &mut Writer,
    by: &mut Author,
    farm: &FarmId,
    filter: &EventFilter,
) -> Result<()> {
    farms::require(records, farm)?;
    if *filter == EventFilter::ALL {
        return Err(Error::invalid(
            "say which events to delete: by id, turbine, kind or period",
        ));
    }
    let ids = filter
        .ids
        .iter()
        .map(|id| Ok(find(records, farm, id)?.id()))
        .collect::<Result<Vec<EventId>>>()?;
    let events = matching(records, farm, |event| {
        passes(filter, event) && (ids.is_empty() || ids.contains(&event.id()))
    })?;
    if events.is_empty() {
        return Err(Error::not_found(format!(
            "no event of farm {farm} is of that turbine, kind and period"
        )));
    }
    let status_entries: Vec<&Event> = events
        .iter()
        .filter(|event| !is_logbook_entry(event))
        .collect();
    let names_all = status_entries.len() <= MOST_NAMED;
    for event in events
        .iter()
        .filter(|event| names_all || is_logbook_entry(event))
    {
        by.did(
            records,
            Deed::DeleteEvent,
            farm,
            Some(&event.turbine),
            describe_fully(event),
        )?;
    }
    if !names_all
        && let Some(period) = status_entries
            .iter()
            .map(|event| event.rows())
            .reduce(Period::spanning)
    {
        let count = counted(status_entries.len(), "event");
        let detail = format!(
            "{count} of the status log, from {} to {}",
            period.from, period.until
        );
        by.did(
            records,
            Deed::DeleteEvent,
            farm,
            filter.turbine.as_ref(),
            detail,
        )?;
    }
    let mut writer = EventWriter::new(records, farm);
    events.iter().try_for_each(|event| writer.remove(event))?;
    writer.finish()
}

/// Deletes all of a farm's events, and gives their count.
pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    records.delete(REVISIONS.key().name(farm));
    records.delete(LOGBOOK_REVISIONS.key().name(farm));
    records.delete_all(&CHANGES.key().name(farm))?;
    records.delete_all(&ENDS.key().name(farm))?;
    Ok(records.delete_all(&EVENTS.key().name(farm))? + index::forget(records, farm)?)
}
