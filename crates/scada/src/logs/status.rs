//! What a controller's texts mean, and how long each state lasts.

use std::collections::BTreeSet;

use rotorwatch_domain::{EventKind, Timestamp};

use super::{
    TextMeaning,
    entries::Entry,
    remark::{LOG_WORDS, Remark},
};

/// What the label in a column of states means, by how it starts.
const LABELS: [(&[&str], TextMeaning); 7] = [
    (
        &["fault", "error", "alarm", "trip", "forced", "emergency"],
        TextMeaning::Event(EventKind::ForcedOutage),
    ),
    (
        &["stop", "shutdown", "down", "pause"],
        TextMeaning::Event(EventKind::Stop),
    ),
    (&["warn"], TextMeaning::Event(EventKind::Warning)),
    (
        &["curtail", "derat"],
        TextMeaning::Event(EventKind::Curtailment),
    ),
    (
        &["standby", "stand-by", "idl"],
        TextMeaning::Event(EventKind::Standby),
    ),
    (
        &["service", "maint"],
        TextMeaning::Event(EventKind::Maintenance),
    ),
    (&["info", "communication"], TextMeaning::Normal),
];
/// Labels that start like these say that the turbine runs, unless their other words say otherwise.
const RUNNING_LABELS: [&str; 5] = ["ok", "normal", "run", "produc", "operat"];

/// Whether a text starts like one of the usual English labels of states.
pub(super) fn is_label(text: &str) -> bool {
    let text = text.to_lowercase();
    label_meaning(&text).is_some() || RUNNING_LABELS.iter().any(|start| text.starts_with(start))
}

fn label_meaning(lower_case: &str) -> Option<TextMeaning> {
    let fitting = LABELS
        .iter()
        .find(|(starts, _)| starts.iter().any(|start| lower_case.starts_with(start)));
    fitting.map(|&(_, taken_as)| taken_as)
}

/// What a message means, by the words anywhere in it.
pub(super) fn of_message(text: &str) -> TextMeaning {
    let remark = Remark::new(text);
    if remark.has(&LOG_WORDS.all_clear) {
        return TextMeaning::Normal;
    }
    let rule = LOG_WORDS.states.iter().find(|rule| remark.has(&rule.words));
    rule.map_or(TextMeaning::Unknown, |rule| rule.taken_as)
}

/// What a cell in a column of states means, refined by its category in IEC 61400-26.
pub(super) fn of_state(text: &str, category: &str) -> TextMeaning {
    let state = match (label_meaning(&text.to_lowercase()), of_message(text)) {
        _ if Remark::new(text).has(&LOG_WORDS.all_clear) => TextMeaning::Normal,
        (Some(by_label), _) => by_label,
        (None, TextMeaning::Unknown) if is_label(text) => TextMeaning::Normal,
        (None, by_words) => by_words,
    };
    let category = category.to_lowercase();
    let is_standby = category.contains("standby") || category.contains("out of");
    match state {
        TextMeaning::Event(_) if category.contains("forced") => {
            TextMeaning::Event(EventKind::ForcedOutage)
        }
        TextMeaning::Event(EventKind::Stop) if category.contains("maintenance") => {
            TextMeaning::Event(EventKind::Maintenance)
        }
        TextMeaning::Event(EventKind::Stop) | TextMeaning::Normal if is_standby => {
            TextMeaning::Event(EventKind::Standby)
        }
        other => other,
    }
}

/// Ends each open state at its turbine's next entry, known or not. The last state lasts until the
/// log ends.
pub(super) fn end_at_next_entry(entries: &mut [Entry]) {
    end_open_entries(entries, |_| true);
}

/// Ends each open stop or warning when its turbine next reports that it is normal, or has an
/// unknown status. In a log that never has either, it ends at the next entry. An open standby is
/// just a step of starting up, and is dropped.
pub(super) fn end_when_normal(entries: &mut Vec<Entry>) {
    entries.retain(|entry| {
        entry.end.is_some() || entry.taken_as != TextMeaning::Event(EventKind::Standby)
    });
    if entries.iter().any(ends_open_stops) {
        end_open_entries(entries, ends_open_stops);
    } else {
        end_at_next_entry(entries);
    }
}

fn ends_open_stops(entry: &Entry) -> bool {
    match entry.taken_as {
        TextMeaning::Normal => {
            let state = entry.state.to_lowercase();
            let is_mere_information =
                state.starts_with("info") || state.starts_with("communication");
            !is_mere_information || entry.text.is_empty() || Remark::new(&entry.text).has_word("ok")
        }
        TextMeaning::Unknown => !entry.state.is_empty(),
        TextMeaning::Event(_) => false,
    }
}

/// Ends each open event at its turbine's next entry that passes `ends_states`.
fn end_open_entries(entries: &mut [Entry], ends_states: impl Fn(&Entry) -> bool) {
    entries.sort_by(|a, b| (&a.turbine, a.start).cmp(&(&b.turbine, b.start)));
    let end_of_log = entries
        .iter()
        .map(|entry| entry.end.unwrap_or(entry.start))
        .max();
    for turbine_entries in entries.chunk_by_mut(|a, b| a.turbine == b.turbine) {
        let end_times: Vec<Timestamp> = turbine_entries
            .iter()
            .filter(|entry| ends_states(entry))
            .map(|entry| entry.start)
            .collect();

        // Some logs have an entry twice: once as it begins, and again with its end.
        let closed: BTreeSet<(Timestamp, String)> = turbine_entries
            .iter()
            .filter(|entry| entry.end.is_some() && entry.taken_as.kind().is_some())
            .map(|entry| (entry.start, entry.text.clone()))
            .collect();
        for entry in turbine_entries
            .iter_mut()
            .filter(|entry| entry.end.is_none() && entry.taken_as.kind().is_some())
        {
            if !closed.contains(&(entry.start, entry.text.clone())) {
                let next = end_times.partition_point(|&end| end <= entry.start);
                entry.end = end_times.get(next).copied().or(end_of_log);
            }
        }
    }
}
