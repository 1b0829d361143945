//! Which stretches of time an alarm's evidence covers.

use rotorwatch_domain::{Alarm, AlarmKind, Measure, Period, Span};

/// How much time is shown before the onset and after the end of a slow departure.
const BEFORE_SLOW: Span = Span::days(30);
const AFTER_SLOW: Span = Span::days(10);
/// The same for an abrupt one.
const BEFORE_ABRUPT: Span = Span::hours(12);
const AFTER_ABRUPT: Span = Span::hours(6);
/// Of a long course, single rows are drawn from this long before the alarm was raised until this long after.
const ROWS_AROUND_RAISING: Span = Span::hours(36);
/// Of an alarm that has lasted longer than this, only the last part is read. It bounds the work and the page's size.
const LONGEST: Span = Span::days(800);
/// A dozen peers' rows are read for this long at most.
const LONGEST_BESIDE_PEERS: Span = Span::days(200);

pub(super) struct Periods {
    /// From the onset until the alarm cleared, or without end.
    pub(super) fault: Period,
    /// The fault with some time on both sides. It reaches the last row while the alarm has not cleared.
    pub(super) course: Period,
    /// For an abrupt departure, where single rows are drawn. It is the whole course if that is short.
    pub(super) rows: Option<Period>,
    /// The course, and the weeks before it that the load plot and the log are compared with.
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
    /// `known` is the period that there are monitored rows for.
    pub(super) fn of(alarm: &Alarm, known: Period) -> Self {
        let fault = Period::between(Some(alarm.onset), alarm.cleared_at);
        let widened = |before: Span, after: Span| {
            last_part(
                Period::new(fault.from - before, fault.until + after).within(known),
                LONGEST,
            )
        };
        if !is_abrupt(alarm) {
            let course = widened(BEFORE_SLOW, AFTER_SLOW);
            return Self {
                fault,
                course,
                rows: None,
                context: course,
            };
        }
        let context = widened(BEFORE_SLOW, AFTER_ABRUPT);
        let brief = widened(BEFORE_ABRUPT, AFTER_ABRUPT);
        let around_raising = Period::new(
            alarm.raised_at - ROWS_AROUND_RAISING,
            alarm.raised_at + ROWS_AROUND_RAISING,
        );
        if brief.length() <= around_raising.length() {
            return Self {
                fault,
                course: brief,
                rows: Some(brief),
                context,
            };
        }
        let rows = brief.within(around_raising);
        // A quarter as much healthy time as the fault has lasted gives the eye something to compare with.
        let before =
            Span::seconds(brief.length().as_seconds() / 4).clamp(BEFORE_ABRUPT, BEFORE_SLOW);
        let course = widened(before, AFTER_ABRUPT);
        Self {
            fault,
            course,
            rows: Some(rows).filter(|rows| rows.from < rows.until),
            context,
        }
    }

    pub(super) fn beside_peers(&self) -> Period {
        last_part(self.course, LONGEST_BESIDE_PEERS)
    }
}
