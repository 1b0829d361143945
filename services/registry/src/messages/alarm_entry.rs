//! Describes an alarm as an entry of a message.

use rotorwatch_domain::{Alarm, AlarmChange, Timestamp};

use super::message::Entry;

/// A heading like `Warning: north, WT01, gearbox`.
pub(super) fn heading(alarm: &Alarm) -> String {
    let severity = capitalised(alarm.severity.as_str());
    format!(
        "{severity}: {}, {}, {}",
        alarm.farm,
        alarm.turbines_label(),
        alarm.component.label()
    )
}

fn capitalised(text: &str) -> String {
    let mut characters = text.chars();
    match characters.next() {
        Some(first) => first.to_uppercase().chain(characters).collect(),
        None => String::new(),
    }
}

fn entry(alarm: &Alarm, state: String) -> Entry {
    let mut lines = vec![state, alarm.summary.clone()];
    if let Some(stake) = &alarm.stake {
        lines.push(format!(
            "At stake: {}. {}",
            stake.show(&alarm.currency),
            stake.reason
        ));
    }
    Entry::new(alarm.id, &heading(alarm), &lines)
}

/// An entry about the steps that an alarm has just taken. `steps` are oldest first.
pub(super) fn of_steps(alarm: &Alarm, steps: &[AlarmChange]) -> Entry {
    let zone = alarm.zone();
    let phrases: Vec<String> = steps
        .iter()
        .map(|change| format!("{} {}", change.step, zone.labelled_minute(change.at)))
        .collect();
    let note = steps.last().map_or("", |change| change.note.as_str());
    let state = format!("{}. {note}", capitalised(&phrases.join(", then ")));
    entry(alarm, state.trim_end().to_owned())
}

/// An entry about the state of an open alarm at the wall-clock time `now`.
pub(super) fn of_open_alarm(alarm: &Alarm, now: Timestamp) -> Entry {
    let zone = alarm.zone();
    let mut state = format!(
        "Raised {}; {}",
        zone.labelled_minute(alarm.raised_at),
        alarm.status_in(&zone, now)
    );
    if !alarm.assignee.is_empty() {
        state.push_str(&format!("; assigned to {}", alarm.assignee));
    }
    state.push('.');
    entry(alarm, state)
}
