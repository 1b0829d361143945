//! Values that several files' tests need.

use crate::{Alarm, AlarmKind, Event, EventKind, Severity, Span, Timestamp, Unit, Version};

/// Counted from 1 January 2024.
pub(crate) fn day(number: i64) -> Timestamp {
    "2024-01-01".parse::<Timestamp>().unwrap() + Span::days(number)
}

/// An open drift of the signal `temp`.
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
