//! Decides whether a table is a log, and which of a log's columns holds what.

use std::collections::BTreeSet;

use rotorwatch_domain::EventKind;

use super::{
    TextMeaning,
    remark::{LOG_WORDS, Remark},
    status,
};
use crate::{
    Options,
    heading::Heading,
    meaning::{Interpreter, LogColumnNames},
    number,
    signals::{Owner, column_of_evident_names, turbine_column},
    spelling::is_han,
    table::{Cell, Table},
    time::TimeColumn,
};

/// A header with one of these concepts is that of a column that says what happened.
const EVENT_HEADERS: [&str; 5] = ["message", "component", "status", "event", "category"];
/// A header with one of these concepts explains why a log has a column of numbers.
const BOOKKEEPING_HEADERS: [&str; 7] = [
    "code", "status", "event", "category", "name", "turbine", "duration",
];
/// A log may give the wind, the power and the like at each entry, but not more measurements than
/// this.
const MAX_MEASUREMENTS: usize = 4;
/// A table needs this many even steps in time to be taken for a logger's.
const MIN_LOGGER_STEPS: usize = 5;

/// Whether a table has a column whose header and cells are those of remarks or states.
pub(crate) fn has_remarks(heading: &Heading) -> bool {
    let is_empty = heading.rows().next().is_none();
    heading.columns().any(|column| {
        heading.words()[column].has_any(&EVENT_HEADERS) && (is_empty || heading.is_text(column))
    })
}

/// Whether a table with times holds events rather than measurements.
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
        .take(MAX_MEASUREMENTS + 1)
        .count();
    if measurements > MAX_MEASUREMENTS {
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
        heading.mostly(column, number::is_number) && !words[column].has_any(&BOOKKEEPING_HEADERS)
    };
    let unexplained_numbers = others().filter(is_unexplained_number).count();
    let is_logger_table =
        is_regular && time.steps(heading).len() >= MIN_LOGGER_STEPS && unexplained_numbers >= 2;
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
    const MIN_CHINESE_CHARACTERS: usize = 4;
    let is_sentence = |cell: &Cell| {
        let text = cell.text();
        let words = text
            .split_whitespace()
            .filter(|word| word.chars().all(char::is_alphabetic));
        let chinese_characters = text.chars().filter(|&character| is_han(character));
        words.count() >= 2 || chinese_characters.count() >= MIN_CHINESE_CHARACTERS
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

/// The positions of a log's columns.
pub(super) struct Columns {
    pub(super) end: Option<TimeColumn>,
    pub(super) duration: Option<usize>,
    pub(super) owner: Owner,
    /// A column of the usual English labels of states. Only a controller writes one.
    pub(super) english_states: Option<usize>,
    /// The column that says the turbine's state, should the log be a controller's.
    pub(super) state: Option<usize>,
    /// In a log with one row when an alarm comes and another when it goes: the column that says
    /// which.
    pub(super) on_or_off: Option<usize>,
    pub(super) iec_category: Option<usize>,
    pub(super) component: Option<usize>,
    /// The columns that say what happened, in words.
    pub(super) messages: Vec<usize>,
    /// The messages and the columns that classify an entry. A log with neither may have its column
    /// of codes here.
    pub(super) remarks: Vec<usize>,
    pub(super) has_codes: bool,
    /// Whether the log is a benchmark's list of events, which names the file that holds each.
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
        let no_names = LogColumnNames::default();
        let names = interpreter
            .mapping
            .map_or(&no_names, |mapping| &mapping.log_columns);
        let mapped = |name: &Option<String>| name.as_ref().and_then(|name| heading.column(name));
        let words = heading.words();
        let turbine = turbine_column(heading, interpreter, &[])
            .or_else(|| column_of_evident_names(heading, &[]));
        let search = Search::new(heading, start, turbine);

        let component = mapped(&names.component).or_else(|| {
            search
                .texts()
                .find(|&column| words[column].has("component"))
        });
        let detected_english_states = search
            .states(|cell| status::is_label(&cell.text()))
            .filter(|&column| component.is_none() || words[column].has("status"));
        let english_states = mapped(&names.state).or(detected_english_states);
        let state = english_states.or_else(|| {
            search.states(|cell| status::of_state(&cell.text(), "") != TextMeaning::Unknown)
        });

        let other_texts = || search.texts().filter(|&column| Some(column) != component);
        let is_message = |&column: &usize| words[column].has("message");
        let is_remark = |&column: &usize| {
            search.classifies(column) || words[column].has_any(&["message", "event"])
        };
        let mut messages: Vec<usize> = other_texts().filter(is_message).collect();
        let mut remarks: Vec<usize> = other_texts().filter(is_remark).collect();
        let code = search.code();
        let has_unknown_headers = remarks.is_empty() && component.is_none();
        let is_worded = |column: &usize| is_message(column) || holds_sentences(heading, *column);
        if let Some(column) = mapped(&names.text) {
            messages = vec![column];
            remarks = vec![column];
        } else if !remarks.iter().any(is_worded) && english_states.is_none() {
            // No header says where the remarks are, so they are taken from the column of sentences
            // that varies most.
            let sentences = other_texts().filter(|&column| holds_sentences(heading, column));
            let most_varied = sentences.max_by_key(|&column| distinct_cells(heading, column));
            remarks.extend(most_varied.or(code.filter(|_| has_unknown_headers)));
        }

        let end = mapped(&names.end)
            .map(|column| TimeColumn::with_time_of_day(heading, column))
            .or_else(|| TimeColumn::find_end(heading, options))
            .or_else(|| search.fallback_end(has_unknown_headers))
            .filter(|end| !start.holds(end.date));
        let event_file = heading
            .column("event_id")
            .filter(|_| heading.column("event_label").is_some());
        Self {
            end,
            duration: search
                .others()
                .find(|&column| words[column].has("duration") && end.is_none()),
            owner: turbine
                .or(event_file)
                .map_or_else(|| Owner::of(table, heading, options), Owner::Column),
            english_states,
            state,
            on_or_off: search.on_or_off,
            iec_category: words.iter().position(|words| words.has("iec")),
            component,
            messages,
            remarks,
            has_codes: code.is_some(),
            is_benchmark: event_file.is_some(),
        }
    }
}

/// A search among a log's columns, once those of the start and the turbine are known.
struct Search<'a> {
    heading: &'a Heading,
    start: TimeColumn,
    turbine: Option<usize>,
    on_or_off: Option<usize>,
}

impl<'a> Search<'a> {
    fn new(heading: &'a Heading, start: TimeColumn, turbine: Option<usize>) -> Self {
        let search = Self {
            heading,
            start,
            turbine,
            on_or_off: None,
        };
        let has_sentences = search
            .others()
            .any(|column| holds_sentences(heading, column));
        let on_or_off = search
            .texts()
            .find(|&column| has_sentences && holds_on_and_off(heading, column));
        Self {
            on_or_off,
            ..search
        }
    }

    /// All columns but those of the start and the turbine.
    fn others(&self) -> impl Iterator<Item = usize> {
        self.heading
            .columns()
            .filter(|&column| Some(column) != self.turbine && !self.start.holds(column))
    }

    /// The other columns that hold text, except those that only say yes or no, or on or off.
    fn texts(&self) -> impl Iterator<Item = usize> {
        self.others().filter(|&column| {
            self.heading.is_text(column)
                && !holds_yes_or_no(self.heading, column)
                && Some(column) != self.on_or_off
        })
    }

    /// Whether a column's header says that it classifies the entries.
    fn classifies(&self, column: usize) -> bool {
        let words = &self.heading.words()[column];
        words.has_any(&["status", "category"]) || words.is_only(&["event"])
    }

    /// The first classifying column whose cells mostly pass `is_state`. Under a header such as
    /// `Status`, one such cell is enough, and the unknown states are then reported.
    fn states(&self, is_state: fn(&Cell) -> bool) -> Option<usize> {
        let heading = self.heading;
        let mut classifying = self
            .texts()
            .filter(|&column| self.classifies(column) && !is_kind_of_work(heading, column));
        classifying.find(|&column| {
            let is_headed_status = heading.words()[column].has("status");
            heading.mostly(column, is_state)
                || (is_headed_status && heading.cells(column).any(is_state))
        })
    }

    /// The column of the entries' codes.
    fn code(&self) -> Option<usize> {
        self.others().find(|&column| {
            let words = &self.heading.words()[column];
            let may_number_events = words.has_any(&["status", "event"])
                && !words.has_any(&["name", "duration", "stoppage", "cost"]);
            words.has("code")
                || (may_number_events && self.heading.mostly(column, number::is_number))
        })
    }

    /// A column that is named as the end, whatever it holds. Failing that, in a log whose headers
    /// are not understood, a second column of times.
    fn fallback_end(&self, has_unknown_headers: bool) -> Option<TimeColumn> {
        let is_named_end = |&column: &usize| {
            let words = &self.heading.words()[column];
            words.has("end") && (words.has_any(&["time", "date"]) || words.is_only(&["end"]))
        };
        let second_time = || {
            self.others()
                .find(|&column| has_unknown_headers && self.heading.holds_evident_times(column))
        };
        self.heading
            .columns()
            .find(is_named_end)
            .or_else(second_time)
            .map(TimeColumn::single)
    }
}

/// The meaning of an entry whose text is unknown, going by the names of the log's file and columns.
pub(super) fn default_meaning(table: &Table, heading: &Heading, columns: &Columns) -> TextMeaning {
    let names = &LOG_WORDS.names;
    let headers: Vec<&str> = columns
        .remarks
        .iter()
        .map(|&column| heading.names[column].as_str())
        .collect();
    let all_names = Remark::new(&format!("{} {}", table.source.stem(), headers.join(" ")));
    if all_names.has(&names.stops) || heading.words().iter().any(|words| words.has("stoppage")) {
        TextMeaning::Event(EventKind::Stop)
    } else if all_names.has(&names.faults) {
        TextMeaning::Event(EventKind::ForcedOutage)
    } else if all_names.has(&names.alarms) {
        TextMeaning::Event(EventKind::Warning)
    } else {
        TextMeaning::Unknown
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
