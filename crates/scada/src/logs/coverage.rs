//! Warns of a log whose events cover so much time that little is left to train on.

use std::collections::BTreeMap;

use rotorwatch_domain::{Event, EventKind, Period, Span, Timestamp, TurbineId};

use super::texts::{TextCounts, doubt_about};
use crate::{
    ColumnSummary,
    notes::{Notes, quoted},
};

/// Turbines with a shorter record are ignored, since one failure can rightly cover it.
const SHORTEST_RECORD: Span = Span::days(60);

/// Warns if the log's events keep more than half of their turbines' `records` out of training. A
/// record is the period from a turbine's first row to its last.
pub(crate) fn warn_of_high_coverage(
    label: &str,
    texts: &TextCounts,
    events: &[Event],
    columns: &[ColumnSummary],
    records: &BTreeMap<TurbineId, Period>,
    notes: &mut Notes,
) {
    let mut periods_by_turbine = BTreeMap::<&TurbineId, Vec<Period>>::new();
    let mut seconds_by_text = BTreeMap::<(&str, EventKind), i64>::new();
    for event in events {
        let Some(record) = records
            .get(&event.turbine)
            .filter(|record| record.length() >= SHORTEST_RECORD)
        else {
            continue;
        };
        let period = left_out_by(event, columns).intersection(*record);
        if period.from < period.until {
            periods_by_turbine
                .entry(&event.turbine)
                .or_default()
                .push(period);
            *seconds_by_text
                .entry((&event.text, event.kind))
                .or_default() += period.length().as_seconds();
        }
    }

    let recorded_seconds: i64 = periods_by_turbine
        .keys()
        .map(|&turbine| records[turbine].length().as_seconds())
        .sum();
    let covered_seconds: i64 = periods_by_turbine.into_values().map(seconds_covered).sum();
    let text_with_most_time = seconds_by_text
        .into_iter()
        .max_by_key(|&(_, seconds)| seconds);
    let Some(((text, kind), _)) =
        text_with_most_time.filter(|_| 2 * covered_seconds > recorded_seconds)
    else {
        return;
    };

    // An event of a log with states and no messages has no text, and is known to a mapping file by
    // its state.
    let summaries = texts.summaries();
    let state = summaries
        .iter()
        .find(|summary| text.is_empty() && summary.taken_as.kind() == Some(kind));
    let text = state.map_or(text, |summary| &summary.text);
    let percent = 100 * covered_seconds / recorded_seconds;
    let remark = format!(
        "{label}: its entries keep {percent}% of its turbines' time out of training, most of \
         all {}, which is taken as {kind}. Check that it is.",
        quoted(text)
    );
    notes.add_guess(doubt_about(text, remark));
}

/// The time that an event keeps out of training, with the usual filters.
fn left_out_by(event: &Event, columns: &[ColumnSummary]) -> Period {
    let has_signals_of_its_component = || {
        event.component.is_some()
            && columns
                .iter()
                .any(|column| column.signal.component == event.component)
    };
    match event.kind {
        // Only the component's signals are left out for the longer period. If it has none, the
        // whole turbine is.
        EventKind::Failure | EventKind::Repair if has_signals_of_its_component() => {
            event.turbine_disturbed_period()
        }
        EventKind::Failure | EventKind::Repair => event.component_disturbed_period(),
        EventKind::ForcedOutage => event.lead_up_to_outage().spanning(event.rows()),
        _ => event.rows(),
    }
}

/// The total length of the periods in seconds, with overlaps counted once.
fn seconds_covered(mut periods: Vec<Period>) -> i64 {
    periods.sort_by_key(|period| period.from);
    let mut seconds = 0;
    let mut counted_until = Timestamp::MIN;
    for period in periods {
        if period.until > counted_until {
            seconds += (period.until - period.from.max(counted_until)).as_seconds();
            counted_until = period.until;
        }
    }
    seconds
}
