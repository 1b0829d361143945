//! Turns a log's rows into entries that each have a meaning, a start and an end.

use std::collections::HashMap;

use rotorwatch_domain::{Component, EventKind, Timestamp};

use super::{
    TextMeaning,
    columns::Columns,
    logbook,
    rows::LogRow,
    status,
    texts::{MappedTexts, TextCounts},
};
use crate::{meaning::Words, notes::Notes};

/// A row of a log, with the meaning that was given to it.
pub(super) struct Entry {
    pub(super) turbine: String,
    pub(super) taken_as: TextMeaning,
    pub(super) component: Option<Component>,
    pub(super) start: Timestamp,
    pub(super) end: Option<Timestamp>,
    /// The cell in the column of states. Empty if the log has no such column.
    pub(super) state: String,
    pub(super) text: String,
}

/// Turns one log's rows into entries.
pub(super) struct Interpretation<'a> {
    pub(super) columns: &'a Columns,
    pub(super) mapped: MappedTexts<'a>,
    pub(super) counts: TextCounts,
}

impl Interpretation<'_> {
    /// The entries of a log that people wrote.
    pub(super) fn logbook_entries(&mut self, rows: Vec<LogRow>) -> Vec<Entry> {
        let mut entries = Vec::new();
        for row in rows {
            let label = row.remark.split(": ").next().unwrap_or_default();
            let parts = row.remark.split(": ").chain([row.message.as_str()]);
            let taken_as = match self.mapped.meaning(&row.remark, parts) {
                Some(mapped) => mapped,
                None if label.eq_ignore_ascii_case("normal") => TextMeaning::Normal,
                None => TextMeaning::Event(logbook::kind(&row.remark)),
            };
            self.counts.add(row.remark.clone(), taken_as, 1);
            let component = component_of(&row);
            entries.push(Entry {
                turbine: row.turbine,
                taken_as,
                component,
                start: row.start,
                end: row.end,
                state: String::new(),
                text: row.remark,
            });
        }
        entries
    }

    /// The entries of a controller's log that has a column of states.
    pub(super) fn state_entries(&mut self, rows: Vec<LogRow>) -> Vec<Entry> {
        let mut meanings = HashMap::new();
        let mut entries = Vec::new();
        let is_state_in_message = self
            .columns
            .state
            .is_some_and(|state| self.columns.messages.contains(&state));
        for row in rows {
            let full_text = match (row.state.as_str(), row.message.as_str()) {
                (state, "") => state.to_owned(),
                (state, message) if state.is_empty() || is_state_in_message => message.to_owned(),
                (state, message) => format!("{state}: {message}"),
            };
            let taken_as = *meanings
                .entry((full_text.clone(), row.iec_category.clone()))
                .or_insert_with(|| {
                    let mapped = self
                        .mapped
                        .meaning(&full_text, [row.message.as_str(), &row.state]);
                    mapped.unwrap_or_else(|| status::of_state(&row.state, &row.iec_category))
                });
            self.counts.add(full_text, taken_as, 1);
            entries.push(controller_entry(row.message.clone(), taken_as, row));
        }
        entries
    }

    /// The entries of a controller's log that has only messages. `default_meaning` is that of an
    /// unknown message that has an end.
    pub(super) fn message_entries(
        &mut self,
        rows: Vec<LogRow>,
        default_meaning: TextMeaning,
    ) -> Vec<Entry> {
        let mut meanings = HashMap::new();
        for row in &rows {
            if !meanings.contains_key(&row.remark) {
                let mapped = self.mapped.meaning(&row.remark, [row.message.as_str()]);
                let by_words = status::of_message(&row.remark);
                meanings.insert(row.remark.clone(), (mapped, by_words));
            }
        }

        // In a log that gives no ends but says when the turbine runs, each state lasts until the
        // next.
        let says_when_running = meanings
            .values()
            .any(|&(mapped, by_words)| mapped.unwrap_or(by_words) == TextMeaning::Normal);
        let is_series_of_states = says_when_running
            && rows.iter().all(|row| row.duration().is_none())
            && self.columns.end.is_none();

        let mut entries = Vec::new();
        for row in rows {
            let has_duration = is_series_of_states || row.duration().is_some();
            let taken_as = match meanings[&row.remark] {
                (Some(mapped), _) => mapped,
                (None, TextMeaning::Unknown) if row.duration().is_some() => default_meaning,
                // A forced outage costs a week of training rows, and a message with no duration
                // does not show that there was one.
                (None, TextMeaning::Event(EventKind::ForcedOutage)) if !has_duration => {
                    TextMeaning::Event(EventKind::Stop)
                }
                (None, by_words) => by_words,
            };
            self.counts.add(row.remark.clone(), taken_as, 1);
            entries.push(controller_entry(row.remark.clone(), taken_as, row));
        }
        if is_series_of_states {
            status::end_at_next_entry(&mut entries);
        }
        entries
    }
}

fn component_of(row: &LogRow) -> Option<Component> {
    super::component_named(&row.component).or_else(|| Words::of_text(&row.remark).component())
}

fn controller_entry(text: String, taken_as: TextMeaning, row: LogRow) -> Entry {
    // Only a mapping file makes a controller's entry a failure or a repair.
    let is_fault = matches!(
        taken_as,
        TextMeaning::Event(EventKind::Failure | EventKind::Repair)
    );
    let component = if is_fault { component_of(&row) } else { None };
    let end = row.duration().map(|duration| row.start + duration);
    Entry {
        turbine: row.turbine,
        taken_as,
        component,
        start: row.start,
        end,
        state: row.state,
        text,
    }
}

/// Gives an end to each state that has none, unless the log has neither ends nor normal states.
pub(super) fn end_states(
    entries: &mut Vec<Entry>,
    columns: &Columns,
    label: &str,
    notes: &mut Notes,
) {
    let is_all_events = entries.iter().all(|entry| entry.taken_as.kind().is_some());
    if columns.end.is_some() || entries.iter().any(|entry| entry.end.is_some()) {
        status::end_when_normal(entries);
    } else if is_all_events && entries.len() > 1 {
        notes.add_for_file(
            label,
            "it gives no ends and never says that a turbine runs, so each entry is read as an \
             instant.",
        );
    } else {
        status::end_at_next_entry(entries);
    }
}
