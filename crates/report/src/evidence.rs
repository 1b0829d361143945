//! The rows behind an alarm.

use rotorwatch_domain::{Alarm, AlarmKind, Farm, Period, Span};

use crate::Trace;

/// So few that a slow departure is shown by its daily means.
const MOST_POINTS: i64 = 220;

/// An alarm, and the chart that shows it.
pub struct Evidence {
    pub alarm: Alarm,
    pub trace: Trace,
}

impl Evidence {
    /// `known` is the period that there are monitored rows for.
    pub fn new(alarm: Alarm, farm: &Farm, known: Period) -> Self {
        let end = alarm.cleared_at.unwrap_or(known.until);
        let brief = alarm.raised_at - alarm.onset < Span::DAY || alarm.kind == AlarmKind::YawStuck;
        let (before, longest) =
            if brief { (Span::hours(18), Span::hours(54)) } else { (Span::days(30), Span::days(170)) };
        let until = (end + Span::seconds(before.as_seconds() / 3)).min(alarm.raised_at + longest);
        let period = Period::new(alarm.onset - before, until).within(known);
        let (signal, component) = (farm.signal(alarm.lead()), Some(alarm.component.clone()));
        let mut trace = Trace::of_means(alarm.turbine.clone(), signal, component, period, MOST_POINTS);
        trace.add_alarm(&alarm);
        trace.mark(alarm.onset, "mark", "onset".to_owned(), "estimated onset".to_owned());
        trace.mark(alarm.raised_at, "mark", "raised".to_owned(), "the alarm is raised".to_owned());
        Self { alarm, trace }
    }
}
