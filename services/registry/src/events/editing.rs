//! Adds, edits and deletes events for a caller, and enters that in the audit log.
//!
//! Adding, editing and deleting see only the events in the records, so the caller must first
//! recall the archived events that the change may touch.

use rotorwatch_domain::{Deed, Error, Event, FarmId, Period, Result, counted};
use rotorwatch_rpc::EventFilter;
use rotorwatch_store::Writer;

use super::{
    change_log,
    filter::{is_logbook_entry, matches_filter},
    index, stored,
    writer::EventWriter,
};
use crate::records::{audit::Author, corrections, farms, turbines};

/// If one call deletes more status events than this, the audit log only counts them. It always
/// names each deleted logbook entry.
const MAX_STATUS_EVENTS_NAMED: usize = 20;

/// Adds events, or changes their ends. A turbine's former name stands for its current one.
pub(super) fn put(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    events: Vec<Event>,
) -> Result<()> {
    farms::require(records, farm)?;
    let corrections = corrections::of_farm(records, farm)?;

    let mut writer = EventWriter::new(records, farm);
    for event in events {
        let event = Event {
            turbine: corrections.current_turbine_name(&event.turbine),
            ..event
        };
        let is_new = writer.store(&event)?;
        // Status events are not audited: they are too many, and are nobody's decision.
        if is_new && is_logbook_entry(&event) {
            let turbine = Some(&event.turbine);
            let detail = describe(&event);
            author.log(writer.records, Deed::LogEvent, farm, turbine, detail)?;
        }
    }
    writer.finish()
}

/// Replaces the event whose id is or starts with `id`.
pub(crate) fn edit(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    id: &str,
    new: Event,
) -> Result<()> {
    farms::require(records, farm)?;
    let old = stored::find(records, farm, id)?;
    let new = Event {
        turbine: corrections::of_farm(records, farm)?.current_turbine_name(&new.turbine),
        ..new
    };
    if new == old {
        return Ok(());
    }

    let mut detail = format!("{} → {}", describe_fully(&old), describe_fully(&new));
    if new.turbine != old.turbine {
        turbines::get(records, farm, &new.turbine)?;
        detail += &format!(", of {}", new.turbine);
    }
    author.log(records, Deed::EditEvent, farm, Some(&old.turbine), detail)?;

    let mut writer = EventWriter::new(records, farm);
    writer.remove(&old)?;
    writer.store(&new)?;
    writer.finish()
}

/// Deletes the events that match the filter. Fails if there are none.
pub(crate) fn delete(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    filter: &EventFilter,
) -> Result<()> {
    farms::require(records, farm)?;
    if *filter == EventFilter::ALL {
        return Err(Error::invalid(
            "say which events to delete: by id, turbine, kind or period",
        ));
    }

    let mut full_ids = Vec::new();
    for id in &filter.ids {
        full_ids.push(stored::find(records, farm, id)?.id());
    }
    let events = stored::matching(records, farm, |event| {
        matches_filter(filter, event) && (full_ids.is_empty() || full_ids.contains(&event.id()))
    })?;
    if events.is_empty() {
        return Err(Error::not_found(format!(
            "no event of farm {farm} is of that turbine, kind and period"
        )));
    }

    log_deletion(records, author, farm, filter, &events)?;

    let mut writer = EventWriter::new(records, farm);
    for event in &events {
        writer.remove(event)?;
    }
    writer.finish()
}

fn log_deletion(
    records: &mut Writer,
    author: &mut Author,
    farm: &FarmId,
    filter: &EventFilter,
    events: &[Event],
) -> Result<()> {
    let status_periods: Vec<Period> = events
        .iter()
        .filter(|event| !is_logbook_entry(event))
        .map(|event| event.rows())
        .collect();
    let status_count = status_periods.len();
    let names_status_events = status_count <= MAX_STATUS_EVENTS_NAMED;

    for event in events {
        if names_status_events || is_logbook_entry(event) {
            let turbine = Some(&event.turbine);
            let detail = describe_fully(event);
            author.log(records, Deed::DeleteEvent, farm, turbine, detail)?;
        }
    }

    if !names_status_events
        && let Some(period) = status_periods.into_iter().reduce(Period::spanning)
    {
        let count = counted(status_count, "event");
        let detail = format!(
            "{count} of the status log, from {} to {}",
            period.from, period.until
        );
        let turbine = filter.turbine.as_ref();
        author.log(records, Deed::DeleteEvent, farm, turbine, detail)?;
    }
    Ok(())
}

/// Deletes a farm's events, its log of changes and its index of chunks. Returns how many events
/// there were, archived ones included.
pub(crate) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<u64> {
    change_log::delete_for_farm(records, farm)?;
    let stored_count = stored::delete_for_farm(records, farm)?;
    let archived_count = index::delete_for_farm(records, farm)?;
    Ok(stored_count + archived_count)
}

/// Describes an event like `repair of the gearbox at 2025-03-04T00:00:00Z`.
fn describe(event: &Event) -> String {
    let component = match &event.component {
        Some(component) => format!(" of the {}", component.label()),
        None => String::new(),
    };
    format!("{}{component} at {}", event.kind, event.start)
}

/// Describes an event with its end and text, so that a user could log it again.
fn describe_fully(event: &Event) -> String {
    let mut description = describe(event);
    if let Some(end) = event.end {
        description += &format!(" until {end}");
    }
    if !event.text.is_empty() {
        description += &format!(" ({})", event.text);
    }
    description
}
