//! Which events match a filter, and which belong to the logbook rather than to the status log.

use rotorwatch_domain::{Event, EventKind};
use rotorwatch_rpc::EventFilter;

pub(super) fn is_logbook_kind(kind: EventKind) -> bool {
    matches!(
        kind,
        EventKind::Failure | EventKind::Repair | EventKind::Maintenance
    )
}

pub(super) fn is_logbook_entry(event: &Event) -> bool {
    is_logbook_kind(event.kind)
}

/// Whether an event is of the filter's turbine, kind and period. The filter's ids are not checked.
pub(super) fn matches_filter(filter: &EventFilter, event: &Event) -> bool {
    let matches_turbine = filter
        .turbine
        .as_ref()
        .is_none_or(|turbine| *turbine == event.turbine);
    let matches_kind = filter.kind.is_none_or(|kind| kind == event.kind);
    matches_turbine && matches_kind && event.rows().overlaps(filter.period)
}
