//! The columns that look like temperatures and are not monitored.

use std::collections::HashSet;

use rotorwatch_domain::{Component, Doubt, Role, Signal, Statistic};

use crate::signals::entry::Entry;

/// A remark on each unmonitored temperature, with the mapping line that would have it monitored.
/// The outdoor temperature is an input and is not listed, nor is a further statistic of a sensor
/// that is in use.
pub(in crate::signals) fn unmonitored_temperatures(entries: &[Entry]) -> Vec<Doubt> {
    let is_in_use = |entry: &Entry| {
        entry.meaning.component.is_some() || entry.meaning.is(Role::AmbientTemperature)
    };
    let in_use = entries
        .iter()
        .filter(|entry| is_in_use(entry) && !entry.files.is_empty());
    let sensors_in_use: HashSet<Vec<String>> = in_use.map(|entry| entry.words().sensor()).collect();

    let mut doubts = Vec::new();
    for entry in entries {
        let words = entry.words();
        let meaning = &entry.meaning;
        let is_named_as_temperature =
            meaning.is_temperature() || (meaning.role.is_none() && words.has("temperature"));
        let is_further_statistic =
            meaning.statistic != Statistic::Mean && sensors_in_use.contains(&words.sensor());
        let is_absent =
            entry.files.is_empty() && (entry.is_stored || meaning.statistic != Statistic::Mean);
        let is_reported_elsewhere = entry.guess.is_some() || entry.merged_into.is_some();
        if !(is_named_as_temperature || entry.has_temperature_values)
            || is_further_statistic
            || is_absent
            || is_reported_elsewhere
        {
            continue;
        }

        let reason = if entry.files.is_empty() {
            "it has no values"
        } else if is_in_use(entry) {
            continue;
        } else if meaning.is_mapped() {
            "the mapping file says so"
        } else if entry.is_stored {
            "the farm has it stored as unmonitored"
        } else if meaning.statistic != Statistic::Mean {
            "it is not a mean"
        } else if words.rules_out_a_measurement() {
            "its name says that it is a set-point, a difference or another derived value"
        } else if is_named_as_temperature {
            "its name does not make it a component's temperature, or another column is the \
             outdoor one"
        } else {
            "its name does not say that it is one"
        };

        let monitored = Signal {
            role: Some(Role::Temperature),
            statistic: Statistic::Mean,
            component: meaning
                .component
                .clone()
                .or_else(|| words.component())
                .or(Some(Component::other())),
            ..entry.signal()
        };
        let remark = format!(
            "{} looks like a temperature and is not monitored: {reason}.",
            entry.quoted()
        );
        doubts.push(entry.doubt(remark, &monitored));
    }
    doubts
}
