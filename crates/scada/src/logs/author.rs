//! Who wrote a log. A logbook's entries are failures and repairs, so a controller's log must never be taken for one.

use std::collections::{BTreeSet, HashMap};

use rotorwatch_domain::{Doubt, EventKind, Span, stats};

use super::{
    TakenAs,
    columns::Columns,
    logbook,
    remark::{LOG_WORDS, Remark},
    rows::LogRow,
    status,
};
use crate::{
    Options,
    heading::Heading,
    meaning::{Author, toml_string},
    notes::{Notes, quoted},
    table::Table,
};

/// A rate of entries is judged only from so many.
const FEWEST_FOR_A_RATE: usize = 30;
/// Mending a failure usually takes longer.
const SHORT_STOP: Span = Span::hours(6);
/// The texts of at most so many rows are read to decide.
const TRIAL_ROWS: usize = 2000;

/// Who wrote the log, if the mapping file says.
pub(crate) fn mapped_author(table: &Table, options: &Options) -> Option<Author> {
    let logs = &options.mapping.as_ref()?.logs;
    logs.get(&table.label).or_else(|| logs.get(file_name(table))).copied()
}

fn file_name(table: &Table) -> &str {
    table.label.rsplit(['/', '\\']).next().unwrap_or_default()
}

/// Decides who wrote a log, and tells the user where that is a guess.
pub(super) fn of(
    table: &Table,
    heading: &Heading,
    columns: &Columns,
    rows: &[LogRow],
    options: &Options,
    notes: &mut Notes,
) -> Author {
    if let Some(author) = mapped_author(table, options) {
        return author;
    }
    if columns.labels.is_some() {
        return Author::Controller;
    }
    if columns.is_benchmark || rows.is_empty() {
        return Author::People;
    }
    let entries_a_day = entries_per_turbine_and_day(rows);
    if entries_a_day < 1.0 && share(rows, logbook::is_written_by_a_person) >= 0.25 {
        return Author::People;
    }
    let name = quoted(file_name(table));
    let (author, remark, word) = match sign_of_a_controller(table, heading, columns, rows, entries_a_day) {
        Some(sign) => {
            let remark = format!(
                "{name} is taken for a controller's log and not a \"logbook\" of failures and repairs, since {sign}."
            );
            (Author::Controller, remark, "status_log")
        }
        None if columns.component.is_some() => return Author::People,
        None => {
            let remark = format!(
                "{name} is taken for a logbook of failures and not a controller's \"status_log\"; this is a guess."
            );
            (Author::People, remark, "logbook")
        }
    };
    let mapping_line = format!("{} = \"{word}\"", toml_string(file_name(table)));
    notes.guess(Doubt { column: None, remark, section: Some("logs"), mapping_line });
    author
}

fn sign_of_a_controller(
    table: &Table,
    heading: &Heading,
    columns: &Columns,
    rows: &[LogRow],
    entries_a_day: f64,
) -> Option<&'static str> {
    let is_operating_state = |text: &str| {
        matches!(
            status::of_message(text),
            TakenAs::Normal | TakenAs::Event(EventKind::Standby | EventKind::Curtailment | EventKind::Stop)
        )
    };
    if share(rows, is_operating_state) >= 1.0 / 3.0 {
        return Some("its texts are states of operation");
    }
    if entries_a_day >= 1.0 / 7.0 {
        return Some("it has more entries than a turbine has failures");
    }
    let durations: Vec<f32> =
        rows.iter().filter_map(|row| row.duration()).map(|span| span.as_seconds() as f32).collect();
    let has_short_entries =
        2 * durations.len() >= rows.len() && stats::median(durations) < SHORT_STOP.as_seconds() as f32;
    if has_short_entries && (columns.component.is_none() || columns.has_codes) {
        return Some("its entries last only minutes or hours");
    }
    let all_names = Remark::new(&format!("{} {}", table.source.stem(), heading.names.join(" ")));
    if all_names.has(&LOG_WORDS.names.alarms) {
        return Some("it is headed as a list of alarms or states");
    }
    // The signs below are also seen in logbooks that have a column of components.
    if columns.component.is_some() {
        return None;
    }
    if columns.has_codes || heading.words().iter().any(|words| words.has_word("reset")) {
        return Some("it has codes or times of reset");
    }
    let timed_to_the_second =
        rows.iter().filter(|row| row.start.floor(Span::seconds(60)) != row.start).count();
    (2 * timed_to_the_second > rows.len()).then_some("its entries are timed to the second")
}

/// Zero for a log that is too short to tell.
fn entries_per_turbine_and_day(rows: &[LogRow]) -> f64 {
    let starts = || rows.iter().map(|row| row.start);
    let Some((first, last)) = starts().min().zip(starts().max()).filter(|_| rows.len() >= FEWEST_FOR_A_RATE)
    else {
        return 0.0;
    };
    let turbines: BTreeSet<&str> = rows.iter().map(|row| row.turbine.as_str()).collect();
    let days = ((last - first).as_seconds() as f64 / Span::DAY.as_seconds() as f64).max(1.0);
    let entries_per_turbine = rows.len() as f64 / turbines.len() as f64;
    // One entry for each turbine of a large farm, all in one week, is a round of inspections.
    (entries_per_turbine - 1.0) / days
}

/// The share of the rows whose remark passes a test.
fn share(rows: &[LogRow], test: impl Fn(&str) -> bool) -> f64 {
    let trial = rows.iter().step_by(rows.len().div_ceil(TRIAL_ROWS));
    let mut verdicts = HashMap::new();
    let mut passed = 0;
    for row in trial.clone() {
        passed += usize::from(*verdicts.entry(&row.remark).or_insert_with(|| test(&row.remark)));
    }
    passed as f64 / trial.count() as f64
}
