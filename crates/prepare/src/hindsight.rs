//! What only training can leave out, because it takes knowing what came next.

use rotorwatch_domain::{Condition, Event, EventKind, LeftOut, Period, Reading, Signal};

use crate::Screened;

/// Marks the normal rows that the logs speak against, and blanks the values that lead up to a failure.
pub(crate) fn apply_events(rows: &mut Screened, events: &[Event], before_outages: bool) {
    for event in events {
        if let Some(condition) = Condition::during(event.kind) {
            mark(rows, event.rows(), condition);
        }
    }
    for event in events.iter().filter(|event| event.is_fault()) {
        let lead_up = event.component_disturbed();
        let mut known = false;
        for column in &mut rows.columns[rows.inputs..] {
            if event.component.is_some() && column.signal.component == event.component {
                column.values[lead_up.rows(&rows.times)].fill(f32::NAN);
                known = true;
            }
        }
        mark(
            rows,
            if known {
                event.turbine_disturbed()
            } else {
                lead_up
            },
            Condition::NearFailure,
        );
    }
    for event in events
        .iter()
        .filter(|event| before_outages && event.kind == EventKind::ForcedOutage)
    {
        mark(rows, event.lead_up_to_outage(), Condition::BeforeOutage);
    }
}

/// Hides a component's targets in each period. They may still be inputs, as power is of the temperatures.
pub(crate) fn leave_out(rows: &mut Screened, periods: &[LeftOut], targets: &[Signal]) {
    for LeftOut {
        component, period, ..
    } in periods
    {
        if component.is_none() {
            mark(rows, *period, Condition::UnderAlarm);
        }
        let own = targets
            .iter()
            .filter(|target| target.component == *component);
        rows.hidden
            .extend(own.map(|target| (target.name.clone(), period.rows(&rows.times))));
    }
}

fn mark(rows: &mut Screened, period: Period, condition: Condition) {
    for own in &mut rows.conditions[period.rows(&rows.times)] {
        if *own == Condition::Normal {
            *own = condition;
        }
    }
}

/// A freeze is only recognised some time after it began. Blanks the targets' values back to its start.
pub(crate) fn extend_freezes(rows: &mut Screened) {
    for column in &mut rows.columns[rows.inputs..] {
        for row in 1..column.readings.len() {
            if column.readings[row] == Reading::Frozen && column.readings[row - 1] == Reading::Good
            {
                let stuck = column.values[row - 1];
                column.values[..row]
                    .iter_mut()
                    .rev()
                    .take_while(|value| **value == stuck)
                    .for_each(|v| *v = f32::NAN);
            }
        }
    }
}
