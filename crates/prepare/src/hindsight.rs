//! The filters that only training can apply, because they depend on what happened later.

use rotorwatch_domain::{Condition, Event, EventKind, Filter, LeftOut, Period, Reading, Signal};

use crate::FilteredRows;

/// Marks the normal rows during logged events, around failures and repairs, and before forced
/// outages if `filters` asks for that.
///
/// If a failed or repaired component has signals, they are blanked for the component's disturbed
/// period, and whole rows are marked only for the turbine's.
pub(crate) fn apply_events(rows: &mut FilteredRows, events: &[Event], filters: &[Filter]) {
    for event in events {
        if let Some(condition) = Condition::during(event.kind) {
            mark_normal_rows(rows, event.rows(), condition);
        }
    }

    for event in events.iter().filter(|event| event.is_fault()) {
        let component_period = event.component_disturbed_period();
        let mut component_has_signals = false;
        for column in &mut rows.columns[rows.input_count..] {
            if event.component.is_some() && column.signal.component == event.component {
                column.values[component_period.rows(&rows.times)].fill(f32::NAN);
                component_has_signals = true;
            }
        }
        let disturbed = if component_has_signals {
            event.turbine_disturbed_period()
        } else {
            component_period
        };
        mark_normal_rows(rows, disturbed, Condition::NearFailure);
    }

    if filters.contains(&Filter::Outage) {
        for outage in events
            .iter()
            .filter(|event| event.kind == EventKind::ForcedOutage)
        {
            mark_normal_rows(rows, outage.lead_up_to_outage(), Condition::BeforeOutage);
        }
    }
}

/// Hides the targets of each period's component from training. A hidden target can still be an
/// input, as power is for the temperatures. A period with no component excludes whole rows.
pub(crate) fn leave_out(rows: &mut FilteredRows, periods: &[LeftOut], targets: &[Signal]) {
    for left_out in periods {
        if left_out.component.is_none() {
            mark_normal_rows(rows, left_out.period, Condition::UnderAlarm);
        }
        for target in targets {
            if target.component == left_out.component {
                let hidden_rows = left_out.period.rows(&rows.times);
                rows.hidden.push((target.name.clone(), hidden_rows));
            }
        }
    }
}

/// Gives `reason` to the rows in `period` that are still normal.
fn mark_normal_rows(rows: &mut FilteredRows, period: Period, reason: Condition) {
    for condition in &mut rows.conditions[period.rows(&rows.times)] {
        if *condition == Condition::Normal {
            *condition = reason;
        }
    }
}

/// Blanks a frozen target's values back to the start of the freeze, which is only recognised some
/// time after it began.
pub(crate) fn extend_freezes(rows: &mut FilteredRows) {
    for column in &mut rows.columns[rows.input_count..] {
        for row in 1..column.readings.len() {
            if column.readings[row] == Reading::Frozen && column.readings[row - 1] == Reading::Good
            {
                let stuck = column.values[row - 1];
                column.values[..row]
                    .iter_mut()
                    .rev()
                    .take_while(|value| **value == stuck)
                    .for_each(|value| *value = f32::NAN);
            }
        }
    }
}
