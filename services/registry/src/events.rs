//! Logbook and status log entries, and the log of their changes that the detector follows.

use rotorwatch_domain::{
    Deed, Error, Event, EventId, EventKind, FarmId, Period, Result, Span, Timestamp, TurbineId, counted,
};
use rotorwatch_rpc::EventFilter;
use rotorwatch_store::{Page, PageRequest, Reader, Table, Writer};

use crate::{audit::Author, corrections, farms, triggers};

/// By farm, end and id. The detector asks for what touches the present, which is then a short scan.
const EVENTS: Table<Event> = Table::new("event");
/// Each event's end, by farm and id.
const ENDS: Table<Timestamp> = Table::new("event_end");
/// Each revision and the period of the rows that it bears on, by farm and revision.
const CHANGES: Table<(u64, Period)> = Table::new("event_change");
/// The latest revision, by farm.
const REVISIONS: Table<u64> = Table::new("event_revision");
const LONGEST_TEXT: usize = 2000;
/// An id may be shortened to this many characters.
const SHORTEST_ID: usize = 8;
/// The audit log names each deleted entry of a status log if there are no more than these. It names every logbook entry.
const MOST_NAMED: usize = 20;

/// Changes to one farm's events, within one write. [`finish`](Self::finish) logs them for the detector.
pub(crate) struct EventWriter<'a> {
    records: &'a mut Writer,
    farm: &'a FarmId,
    changed: Option<Period>,
}

impl<'a> EventWriter<'a> {
    pub(crate) fn new(records: &'a mut Writer, farm: &'a FarmId) -> Self {
        Self { records, farm, changed: None }
    }

    /// A failure bears on training only, so monitoring need not go back for it.
    fn note_change(&mut self, event: &Event, period: Period) {
        if event.kind != EventKind::Failure {
            self.changed = Some(self.changed.map_or(period, |changed| changed.spanning(period)));
        }
    }

    /// Adds an event, or changes its end. Says whether it is new.
    pub(crate) fn store(&mut self, event: &Event) -> Result<bool> {
        if event.text.len() > LONGEST_TEXT {
            return Err(Error::invalid(format!(
                "the text of the event of {} at {} is longer than {LONGEST_TEXT} bytes",
                event.turbine, event.start
            )));
        }
        let id = event.id();
        let end = event.rows().until;
        let earlier_end = self.records.get(&ENDS.key().name(self.farm).name(id))?;
        match earlier_end {
            None => self.note_change(event, event.rows()),
            Some(earlier_end) if earlier_end != end => {
                self.records.delete(EVENTS.key().name(self.farm).time(earlier_end).name(id));
                // The rows before the earlier of the two ends are as they were.
                let last_unchanged = earlier_end.min(end) - Span::ROW;
                self.note_change(event, Period::new(last_unchanged, earlier_end.max(end)));
            }
            Some(_) => {}
        }
        if earlier_end != Some(end) {
            triggers::note_event(self.records, self.farm, event)?;
        }
        self.records.put(EVENTS.key().name(self.farm).time(end).name(id), event)?;
        self.records.put(ENDS.key().name(self.farm).name(id), &end)?;
        Ok(earlier_end.is_none())
    }

    pub(crate) fn remove(&mut self, event: &Event) -> Result<()> {
        self.records.delete(EVENTS.key().name(self.farm).time(event.rows().until).name(event.id()));
        self.records.delete(ENDS.key().name(self.farm).name(event.id()));
        self.note_change(event, event.rows());
        triggers::forget_event(self.records, self.farm, event)
    }

    pub(crate) fn finish(self) -> Result<()> {
        let Some(changed) = self.changed else { return Ok(()) };
        let revision = revision(self.records, self.farm)? + 1;
        self.records.put(REVISIONS.key().name(self.farm), &revision)?;
        self.records.put(CHANGES.key().name(self.farm).number(revision), &(revision, changed))
    }
}

pub(crate) fn revision(records: &Reader, farm: &FarmId) -> Result<u64> {
    Ok(records.get(&REVISIONS.key().name(farm))?.unwrap_or(0))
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

fn is_logbook_entry(event: &Event) -> bool {
    matches!(event.kind, EventKind::Failure | EventKind::Repair | EventKind::Maintenance)
}

/// As `repair of the gearbox at 2025-03-04T00:00:00Z`.
fn describe(event: &Event) -> String {
    let part = event
        .component
        .as_ref()
        .map_or_else(String::new, |component| format!(" of the {}", component.label()));
    format!("{}{part} at {}", event.kind, event.start)
}

/// With all that it takes to log it again.
fn describe_fully(event: &Event) -> String {
    let end = event.end.map_or_else(String::new, |end| format!(" until {end}"));
    let text = if event.text.is_empty() { String::new() } else { format!(" ({})", event.text) };
    format!("{}{end}{text}", describe(event))
}

pub(crate) fn put(records: &mut Writer, by: &mut Author, farm: &FarmId, events: Vec<Event>) -> Result<()> {
    farms::require(records, farm)?;
    let corrections = corrections::of_farm(records, farm)?;
    let mut writer = EventWriter::new(records, farm);
    for event in events {
        let event = Event { turbine: corrections.turbine(&event.turbine), ..event };
        // A status log's entries are too many to audit, and are no one's decision.
        if writer.store(&event)? && is_logbook_entry(&event) {
            by.did(writer.records, Deed::LogEvent, farm, Some(&event.turbine), describe(&event))?;
        }
    }
    writer.finish()
}

pub(crate) fn of_turbine(records: &Reader, farm: &FarmId, turbine: &TurbineId) -> Result<Vec<Event>> {
    matching(records, farm, |event| event.turbine == *turbine)
}

fn matching(records: &Reader, farm: &FarmId, is_wanted: impl Fn(&Event) -> bool) -> Result<Vec<Event>> {
    records.scan(&EVENTS.key().name(farm)).filter(|event| event.as_ref().map_or(true, &is_wanted)).collect()
}

/// The event whose id is or starts with `id`.
fn find(records: &Reader, farm: &FarmId, id: &str) -> Result<Event> {
    if id.len() < SHORTEST_ID {
        return Err(Error::invalid(format!("give at least {SHORTEST_ID} characters of the event's id")));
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
        _ => Err(Error::invalid(format!("several events' ids start with {id:?}; give more of it"))),
    }
}

pub(crate) fn edit(records: &mut Writer, by: &mut Author, farm: &FarmId, id: &str, new: Event) -> Result<()> {
    farms::require(records, farm)?;
    let old = find(records, farm, id)?;
    let new = Event { turbine: corrections::of_farm(records, farm)?.turbine(&new.turbine), ..new };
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
        return Err(Error::invalid("say which events to delete: by id, turbine, kind or period"));
    }
    let ids =
        filter.ids.iter().map(|id| Ok(find(records, farm, id)?.id())).collect::<Result<Vec<EventId>>>()?;
    let events = matching(records, farm, |event| {
        filter.turbine.as_ref().is_none_or(|turbine| *turbine == event.turbine)
            && filter.kind.is_none_or(|kind| kind == event.kind)
            && event.rows().overlaps(filter.period)
            && (ids.is_empty() || ids.contains(&event.id()))
    })?;
    if events.is_empty() {
        return Err(Error::not_found(format!("no event of farm {farm} is of that turbine, kind and period")));
    }
    let status_entries: Vec<&Event> = events.iter().filter(|event| !is_logbook_entry(event)).collect();
    let names_all = status_entries.len() <= MOST_NAMED;
    for event in events.iter().filter(|event| names_all || is_logbook_entry(event)) {
        by.did(records, Deed::DeleteEvent, farm, Some(&event.turbine), describe_fully(event))?;
    }
    if !names_all
        && let Some(period) = status_entries.iter().map(|event| event.rows()).reduce(Period::spanning)
    {
        let count = counted(status_entries.len(), "event");
        let detail = format!("{count} of the status log, from {} to {}", period.from, period.until);
        by.did(records, Deed::DeleteEvent, farm, filter.turbine.as_ref(), detail)?;
    }
    let mut writer = EventWriter::new(records, farm);
    events.iter().try_for_each(|event| writer.remove(event))?;
    writer.finish()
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

/// Deletes all of a farm's events, and gives their count.
pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    records.delete(REVISIONS.key().name(farm));
    records.delete_all(&CHANGES.key().name(farm))?;
    records.delete_all(&ENDS.key().name(farm))?;
    records.delete_all(&EVENTS.key().name(farm))
}
