//! Whether a table is a log, and which of its columns holds what.

use std::collections::BTreeSet;

use rotorwatch_domain::EventKind;

use super::{
    TakenAs,
    remark::{LOG_WORDS, Remark},
    status,
};
use crate::{
    Options,
    heading::Heading,
    meaning::Interpreter,
    number,
    signals::{Owner, column_of_evident_names, turbine_column},
    spelling::is_han,
    table::{Cell, Table},
    time::TimeColumn,
};

/// The concepts of the headers of columns that tell what happened.
const EVENT_HEADERS: [&str; 5] = ["message", "component", "status", "event", "category"];
/// The concepts of the headers of a log's columns of numbers.
const BOOKKEEPING: [&str; 7] = [
    "code", "status", "event", "category", "name", "turbine", "duration",
];
/// A log may give the wind, the power and the like at each entry, but not more measurements than this.
const MOST_MEASUREMENTS: usize = 4;

/// Whether a table has a column whose header and cells are those of remarks or states.
pub(crate) fn has_remarks(heading: &Heading) -> bool {
    let is_empty = heading.rows().next().is_none();
    heading.columns().any(|column| {
        heading.words()[column].has_any(&EVENT_HEADERS) && (is_empty || heading.is_text(column))
    })
}

/// Whether a table with times tells of events rather than measurements.
pub(crate) fn is_log(
    heading: &Heading,
    time: TimeColumn,
    interpreter: Interpreter,
    options: &Options,
) -> bool {
    let words = heading.words();
    let others = || heading.columns().filter(|&column| !time.holds(column));
    let is_measured = |&column: &usize| {
        let meaning = interpreter.meaning(&heading.names[column], &heading.units[column]);
        (meaning.role.is_some() || meaning.component.is_some()) && !heading.is_text(column)
    };
    let measurements = others()
        .filter(is_measured)
        .take(MOST_MEASUREMENTS + 1)
        .count();
    if measurements > MOST_MEASUREMENTS {
        return false;
    }
    let is_regular = time.is_regular(heading);
    if measurements > 0 {
        let rows = heading.rows().count();
        let is_message_in_every_row = |column: usize| {
            words[column].has("message")
                && holds_sentences(heading, column)
                && heading.cells(column).count() == rows
        };
        return !is_regular && others().any(is_message_in_every_row);
    }
    let has_ends = TimeColumn::find_end(heading, options).is_some_and(|end| !time.holds(end.date));
    let is_unexplained_number = |&column: &usize| {
        heading.mostly(column, number::is_number) && !words[column].has_any(&BOOKKEEPING)
    };
    let unexplained_numbers = others().filter(is_unexplained_number).count();
    let is_logger_table = is_regular && time.steps(heading).len() >= 5 && unexplained_numbers >= 2;
    if has_remarks(heading) {
        return has_ends || !is_logger_table;
    }
    let has_codes = others().any(|column| words[column].has_any(&["code", "status", "event"]));
    let has_sentences = others().any(|column| holds_sentences(heading, column));
    let is_sparse = !is_regular || (has_ends && unexplained_numbers == 0);
    is_sparse
        && ((has_codes && unexplained_numbers == 0) || (has_sentences && unexplained_numbers <= 2))
}

/// Whether a column's cells are mostly several words, and not names such as `Hill 1`.
fn holds_sentences(heading: &Heading, column: usize) -> bool {
    let is_sentence = |cell: &Cell| {
        let text = cell.text();
        let words = text
            .split_whitespace()
            .filter(|word| word.chars().all(char::is_alphabetic));
        words.count() >= 2 || text.chars().filter(|&character| is_han(character)).count() >= 4
    };
    heading.is_text(column) && heading.mostly(column, is_sentence)
}

fn holds_yes_or_no(heading: &Heading, column: usize) -> bool {
    heading
        .cells(column)
        .all(|cell| ["true", "false", "yes", "no"].contains(&cell.text().to_lowercase().as_str()))
}

fn holds_on_and_off(heading: &Heading, column: usize) -> bool {
    let switches = &LOG_WORDS.switches;
    let cells = || heading.cells(column).map(|cell| Remark::new(&cell.text()));
    let is_switch = |cell: Remark| {
        cell.word_count() == 1 && (cell.has(&switches.on) || cell.has(&switches.off))
    };
    cells().all(is_switch)
        && cells().any(|cell| cell.has(&switches.on))
        && cells().any(|cell| cell.has(&switches.off))
}

pub(super) struct Columns {
    pub(super) end: Option<TimeColumn>,
    pub(super) duration: Option<usize>,
    pub(super) owner: Owner,
    /// A column of the usual English labels of states. Only a controller writes one.
    pub(super) english_states: Option<usize>,
    /// The column that says the turbine's state, should the log be a controller's.
    pub(super) state: Option<usize>,
    /// In a log with one row when an alarm comes and another when it goes: the column that says which.
    pub(super) on_or_off: Option<usize>,
    pub(super) iec_category: Option<usize>,
    pub(super) component: Option<usize>,
    /// The columns that say what happened in words, or failing those in a code.
    pub(super) messages: Vec<usize>,
    /// The messages, and the columns that classify an entry.
    pub(super) remarks: Vec<usize>,
    pub(super) has_codes: bool,
    /// Whether it is a benchmark's list of events, which names the file that holds each.
    pub(super) is_benchmark: bool,
}

impl Columns {
    pub(super) fn find(
        table: &Table,
        heading: &Heading,
        start: TimeColumn,
        interpreter: Interpreter,
        options: &Options,
    ) -> Self {
        let words = heading.words();
        let names = interpreter
            .mapping
            .map(|mapping| mapping.log_columns.clone())
            .unwrap_or_default();
        let mapped = |name: &Option<String>| name.as_ref().and_then(|name| heading.column(name));
        let turbine = turbine_column(heading, interpreter, &[])
            .or_else(|| column_of_evident_names(heading, &[]));
        let others = || {
            heading
                .columns()
                .filter(|&column| Some(column) != turbine && !start.holds(column))
        };
        let is_text =
            |&column: &usize| heading.is_text(column) && !holds_yes_or_no(heading, column);
        let has_sentences = others().any(|column| holds_sentences(heading, column));
        let on_or_off = others()
            .filter(is_text)
            .find(|&column| has_sentences && holds_on_and_off(heading, column));
        let texts = || {
            others()
                .filter(is_text)
                .filter(|&column| Some(column) != on_or_off)
        };
        let classifies = |column: usize| {
            words[column].has_any(&["status", "category"]) || words[column].is_only(&["event"])
        };

        let component = mapped(&names.component)
            .or_else(|| texts().find(|&column| words[column].has("component")));
        let classifying: Vec<usize> = texts()
            .filter(|&column| classifies(column) && !is_kind_of_work(heading, column))
            .collect();
        let find_states = |is_state: &dyn Fn(&Cell) -> bool| {
            // Under a header that says so, a few known states are enough. The unknown ones are then reported.
            classifying.iter().copied().find(|&column| {
                heading.mostly(column, is_state)
                    || (words[column].has("status") && heading.cells(column).any(is_state))
            })
        };
        let found_english_states = find_states(&|cell| status::is_label(&cell.text()));
        let english_states = mapped(&names.state).or(found_english_states
            .filter(|&column| component.is_none() || words[column].has("status")));
        let state = english_states.or_else(|| {
            find_states(&|cell| status::of_state(&cell.text(), "") != TakenAs::Unknown)
        });

        let unless_component = |columns: Vec<usize>| {
            columns
                .into_iter()
                .filter(|&column| Some(column) != component)
                .collect()
        };
        let mut messages: Vec<usize> = unless_component(
            texts()
                .filter(|&column| words[column].has("message"))
                .collect(),
        );
        let is_remark =
            |&column: &usize| classifies(column) || words[column].has_any(&["message", "event"]);
        let mut remarks: Vec<usize> = unless_component(texts().filter(is_remark).collect());
        let code = others().find(|&column| {
            let is_numbered_event = words[column].has_any(&["status", "event"])
                && !words[column].has_any(&["name", "duration", "stoppage", "cost"]);
            words[column].has("code")
                || (is_numbered_event && heading.mostly(column, number::is_number))
        });
        let has_unknown_headers = remarks.is_empty() && component.is_none();
        if let Some(column) = mapped(&names.text) {
            messages = vec![column];
            remarks = vec![column];
        } else if !remarks
            .iter()
            .any(|&column| words[column].has("message") || holds_sentences(heading, column))
            && english_states.is_none()
        {
            // No header says where the remarks are, so they are in the column of sentences that varies most.
            let sentences = texts()
                .filter(|&column| Some(column) != component && holds_sentences(heading, column));
            let wordiest = sentences.max_by_key(|&column| distinct_cells(heading, column));
            remarks.extend(wordiest.or(code.filter(|_| has_unknown_headers)));
        }

        let is_open_end = |&column: &usize| {
            words[column].has("end")
                && (words[column].has_any(&["time", "date"]) || words[column].is_only(&["end"]))
        };
        let second_time =
            || others().find(|&column| has_unknown_headers && heading.holds_evident_times(column));
        let end = mapped(&names.end)
            .map(|column| TimeColumn::with_time_of_day(heading, column))
            .or_else(|| TimeColumn::find_end(heading, options))
            .or_else(|| {
                heading
                    .columns()
                    .find(is_open_end)
                    .or_else(second_time)
                    .map(TimeColumn::single)
            })
            .filter(|end| !start.holds(end.date));
        let event_file = heading
            .column("event_id")
            .filter(|_| heading.column("event_label").is_some());
        Self {
            end,
            duration: others().find(|&column| words[column].has("duration") && end.is_none()),
            owner: turbine
                .or(event_file)
                .map_or_else(|| Owner::of(table, heading, options), Owner::Column),
            english_states,
            state,
            on_or_off,
            iec_category: words.iter().position(|words| words.has("iec")),
            component,
            messages,
            remarks,
            has_codes: code.is_some(),
            is_benchmark: event_file.is_some(),
        }
    }
}

/// What an entry with an unknown text is, going by the names of the log's file and columns.
pub(super) fn usual_entry(table: &Table, heading: &Heading, columns: &Columns) -> TakenAs {
    let names = &LOG_WORDS.names;
    let headers: Vec<&str> = columns
        .remarks
        .iter()
        .map(|&column| heading.names[column].as_str())
        .collect();
    let all_names = Remark::new(&format!("{} {}", table.source.stem(), headers.join(" ")));
    if all_names.has(&names.stops) || heading.words().iter().any(|words| words.has("stoppage")) {
        TakenAs::Event(EventKind::Stop)
    } else if all_names.has(&names.faults) {
        TakenAs::Event(EventKind::ForcedOutage)
    } else if all_names.has(&names.alarms) {
        TakenAs::Event(EventKind::Warning)
    } else {
        TakenAs::Unknown
    }
}

/// Whether a column sorts a logbook's entries into failures and repairs.
fn is_kind_of_work(heading: &Heading, column: usize) -> bool {
    heading.cells(column).any(|cell| {
        ["failure", "repair", "replacement"].contains(&cell.text().to_lowercase().as_str())
    })
}

fn distinct_cells(heading: &Heading, column: usize) -> usize {
    heading
        .cells(column)
        .map(Cell::text)
        .collect::<BTreeSet<_>>()
        .len()
}
