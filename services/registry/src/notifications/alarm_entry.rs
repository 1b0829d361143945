//! An alarm in the words of a message.

use rotorwatch_domain::{Alarm, AlarmChange, Timestamp};

use super::message::Entry;

/// As `Warning: north, WT01, gearbox`.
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
    let mut letters = text.chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters)
        .collect()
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

/// Tells of the steps that an alarm has just taken, oldest first.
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

/// Tells how an open alarm stands at the wall-clock time `now`.
pub(super) fn of_open(alarm: &Alarm, now: Timestamp) -> Entry {
    let zone = alarm.zone();
    let mut state = format!(
        "Raised {}; {}",
        zone.labelled_minute(alarm.raised_at),
        alarm.standing_in(&zone, now)
    );
    if !alarm.assignee.is_empty() {
        state.push_str(&format!("; assigned to {}", alarm.assignee));
    }
    state.push('.');
    entry(alarm, state)
}
