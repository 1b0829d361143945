//! Reads status logs, which a controller writes, and logbooks, which people write, as events.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rotorwatch_domain::{Event, Result, TurbineId, counted};

use super::{
    TextMeaning,
    author::AuthorEvidence,
    columns::{Columns, default_meaning},
    entries::{Entry, Interpretation, end_states},
    rows,
    texts::{MappedTexts, TextCounts, doubt_about},
};
use crate::{
    Options,
    heading::Heading,
    meaning::{Author, Interpreter},
    notes::{Notes, listed, quoted},
    signals::Owner,
    table::Table,
    time::TimeColumn,
    turbine_names::NameMatches,
};

pub(crate) struct EventLog {
    pub(crate) label: String,
    pub(crate) is_status_log: bool,
    /// How many entries the file has, of any kind.
    pub(crate) rows: u64,
    pub(crate) texts: TextCounts,
    /// The texts of the mapping file's `[texts]` that this log has.
    pub(crate) mapped_texts: BTreeSet<String>,
    entries: Vec<Entry>,
    /// Whether nothing in the file says which turbine its entries belong to.
    is_anonymous: bool,
}

/// Tells the user of the texts that were not understood.
fn report_unknown(counts: &TextCounts, mapped: &BTreeSet<String>, label: &str, notes: &mut Notes) {
    let mut unknown = counts.summaries();
    unknown.retain(|summary| {
        summary.taken_as == TextMeaning::Unknown && !mapped.contains(&summary.text)
    });
    let Some(most_frequent) = unknown.first() else {
        return;
    };
    let rows = counted(
        unknown.iter().map(|summary| summary.rows).sum::<u64>(),
        "row",
    );
    let texts = listed(unknown.iter().map(|summary| quoted(&summary.text)));
    let remark = format!(
        "{label}: {rows} with a status that is not known, and so no event: {texts}. A text \
         can be any of {}.",
        TextMeaning::choices()
    );
    notes.add_guess(doubt_about(&most_frequent.text, remark));
}

impl EventLog {
    pub(crate) fn read(
        table: &Table,
        heading: &Heading,
        time: TimeColumn,
        interpreter: Interpreter,
        options: &Options,
        notes: &mut Notes,
    ) -> Result<Self> {
        let columns = Columns::find(table, heading, time, interpreter, options);
        let rows = rows::read(table, heading, time, &columns, options, notes)?;
        let row_count = rows.len() as u64;
        let evidence = AuthorEvidence {
            table,
            heading,
            columns: &columns,
            rows: &rows,
        };
        let author = evidence.author(options, notes);

        let mapped = MappedTexts::new(interpreter.mapping);
        let mut interpretation = Interpretation {
            columns: &columns,
            mapped,
            counts: TextCounts::default(),
        };
        let mut entries = match (author, columns.state) {
            (Author::People, _) => interpretation.logbook_entries(rows),
            (Author::Controller, None) => {
                interpretation.message_entries(rows, default_meaning(table, heading, &columns))
            }
            (Author::Controller, Some(_)) => {
                let mut entries = interpretation.state_entries(rows);
                end_states(&mut entries, &columns, &table.label, notes);
                entries
            }
        };
        entries.retain(|entry| entry.taken_as.kind().is_some());

        let is_status_log = author == Author::Controller;
        let Interpretation { counts, mapped, .. } = interpretation;
        let texts = if is_status_log {
            counts.with_numbers_masked()
        } else {
            counts
        };
        report_unknown(&texts, &mapped.used, &table.label, notes);
        Ok(Self {
            label: table.label.clone(),
            is_status_log,
            rows: row_count,
            texts,
            mapped_texts: mapped.used,
            entries,
            is_anonymous: matches!(columns.owner, Owner::FileName(_)),
        })
    }

    /// The events of the farm's turbines, each once. If `farm` is empty, the events of all
    /// turbines. `turbines_by_stem` gives the turbine of each file that holds just one.
    pub(crate) fn events(
        self,
        farm: &[TurbineId],
        are_named_after_files: bool,
        turbines_by_stem: &HashMap<String, TurbineId>,
        notes: &mut Notes,
    ) -> Vec<Event> {
        let names: BTreeSet<String> = self
            .entries
            .iter()
            .map(|entry| entry.turbine.clone())
            .collect();
        let matches = NameMatches::new(&names, farm, are_named_after_files);
        matches.report(&self.label, notes);
        let only_turbine = farm
            .first()
            .filter(|_| farm.len() == 1 && self.is_anonymous);
        let turbine_of = |name: &String| {
            let by_stem = turbines_by_stem
                .get(name)
                .filter(|_| !matches.is_by_spelling());
            let in_farm = by_stem.or(matches.get(name)).or(only_turbine).cloned();
            in_farm.or_else(|| name.parse().ok().filter(|_| farm.is_empty()))
        };

        let mut events = BTreeMap::new();
        let mut rows_of_unknown_turbines = BTreeMap::<String, u64>::new();
        let mut repeated = 0;
        for entry in self.entries {
            let Some((turbine, kind)) = turbine_of(&entry.turbine).zip(entry.taken_as.kind())
            else {
                *rows_of_unknown_turbines.entry(entry.turbine).or_default() += 1;
                continue;
            };
            let key = (
                entry.start,
                turbine.clone(),
                kind,
                entry.component.clone(),
                entry.text.clone(),
            );
            repeated += u64::from(events.contains_key(&key));
            let event = events.entry(key).or_insert(Event {
                turbine,
                kind,
                component: entry.component,
                start: entry.start,
                end: entry.end,
                text: entry.text,
            });
            event.end = event.end.max(entry.end);
        }

        if repeated > 0 {
            notes.add_for_file(
                &self.label,
                format_args!("{} repeated, and read once.", counted(repeated, "row")),
            );
        }
        if !rows_of_unknown_turbines.is_empty() {
            let rows = counted(rows_of_unknown_turbines.values().sum::<u64>(), "row");
            let names = listed(
                rows_of_unknown_turbines
                    .keys()
                    .map(|name| format!("{name:?}")),
            );
            notes.add_for_file(
                &self.label,
                format_args!("{rows} left out, of turbines that have no signals: {names}."),
            );
        }
        events.into_values().collect()
    }
}
