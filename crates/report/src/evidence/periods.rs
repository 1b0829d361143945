//! The periods that an alarm's evidence covers.

use rotorwatch_domain::{Alarm, AlarmKind, Measure, Period, Span};

/// How much time is shown before the onset and after the end of a slow departure.
const BEFORE_SLOW: Span = Span::days(30);
const AFTER_SLOW: Span = Span::days(10);
/// How much time is shown before the onset and after the end of an abrupt departure.
const BEFORE_ABRUPT: Span = Span::hours(12);
const AFTER_ABRUPT: Span = Span::hours(6);
/// For a long alarm, single rows are drawn from this long before it was raised until this long
/// after.
const ROWS_AROUND_RAISING: Span = Span::hours(36);
/// At most this much of a long alarm is read, up to its end. This bounds the work and the page's
/// size.
const LONGEST: Span = Span::days(800);
/// The longest period of the chart beside the peers, which reads the rows of a dozen turbines.
const LONGEST_BESIDE_PEERS: Span = Span::days(200);

pub(super) struct Periods {
    /// From the onset until the alarm cleared, or without end.
    pub(super) fault: Period,
    /// The period of the main chart: the fault, with some time on both sides. It reaches the last
    /// row while the alarm has not cleared.
    pub(super) overview: Period,
    /// Where single rows are drawn, for an abrupt departure. It equals `overview` if that is short.
    pub(super) single_rows: Option<Period>,
    /// The fault and the weeks before it, which the load plot and the log compare it with.
    pub(super) context: Period,
}

fn is_abrupt(alarm: &Alarm) -> bool {
    match alarm.band {
        Some(band) => band.measure == Measure::Row,
        None => alarm.raised_at - alarm.onset < Span::DAY || alarm.kind == AlarmKind::YawStuck,
    }
}

fn last_part(period: Period, length: Span) -> Period {
    Period::new(period.from.max(period.until - length), period.until)
}

impl Periods {
    /// `monitored` is the period that has monitored rows.
    pub(super) fn of(alarm: &Alarm, monitored: Period) -> Self {
        let fault = Period::between(Some(alarm.onset), alarm.cleared_at);
        let widened = |before: Span, after: Span| {
            let period = Period::new(fault.from - before, fault.until + after);
            last_part(period.intersection(monitored), LONGEST)
        };
        if !is_abrupt(alarm) {
            let overview = widened(BEFORE_SLOW, AFTER_SLOW);
            return Self {
                fault,
                overview,
                single_rows: None,
                context: overview,
            };
        }

        let context = widened(BEFORE_SLOW, AFTER_ABRUPT);
        let narrow = widened(BEFORE_ABRUPT, AFTER_ABRUPT);
        let around_raising = Period::new(
            alarm.raised_at - ROWS_AROUND_RAISING,
            alarm.raised_at + ROWS_AROUND_RAISING,
        );
        if narrow.length() <= around_raising.length() {
            return Self {
                fault,
                overview: narrow,
                single_rows: Some(narrow),
                context,
            };
        }

        let single_rows = narrow.intersection(around_raising);
        // Show a quarter as much healthy time as the fault has lasted, for comparison.
        let before =
            Span::seconds(narrow.length().as_seconds() / 4).clamp(BEFORE_ABRUPT, BEFORE_SLOW);
        let overview = widened(before, AFTER_ABRUPT);
        Self {
            fault,
            overview,
            single_rows: Some(single_rows)
                .filter(|single_rows| single_rows.from < single_rows.until),
            context,
        }
    }

    pub(super) fn beside_peers(&self) -> Period {
        last_part(self.overview, LONGEST_BESIDE_PEERS)
    }
}
