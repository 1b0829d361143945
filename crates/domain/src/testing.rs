//! Fixtures for this crate's tests.

use crate::{Alarm, AlarmKind, Event, EventKind, Severity, Span, Timestamp, Unit, Version};

/// The start of a day, where day 0 is 1 January 2024.
pub(crate) fn day(number: i64) -> Timestamp {
    "2024-01-01".parse::<Timestamp>().unwrap() + Span::days(number)
}

/// An open drift warning about the signal `temp`, raised on the given day.
pub(crate) fn warning(turbine: &str, component: &str, raised_on: i64) -> Alarm {
    let alarm = Alarm::raised(
        "north".parse().unwrap(),
        turbine.parse().unwrap(),
        component.parse().unwrap(),
        "temp".parse().unwrap(),
        (AlarmKind::Drift, Severity::Warning),
        Version(1),
        day(raised_on),
    );
    Alarm {
        size: 6.0,
        unit: Unit::new("°C"),
        ..alarm
    }
}

/// A logbook entry on the given day.
pub(crate) fn logged(kind: EventKind, turbine: &str, component: &str, on: i64) -> Event {
    Event {
        turbine: turbine.parse().unwrap(),
        kind,
        component: component.parse().ok(),
        start: day(on),
        end: None,
        text: String::new(),
    }
}
