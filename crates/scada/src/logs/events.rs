//! Status logs, which a controller writes, and logbooks, which people do.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    ops::ControlFlow,
};

use rotorwatch_domain::{Component, Event, EventKind, Result, Timestamp, TurbineId, counted};

use crate::{
    Options,
    heading::Heading,
    meaning::{Interpreter, Words},
    notes::{Notes, Tally, listed},
    number,
    signals::{Owner, time_column, turbine_column},
    table::{Cell, Row, Table},
    time::{Clock, TimeColumn},
    turbine_names::Matches,
};

/// What the word in a status column means, by how it starts. `None` is normal operation.
const STATES: [(&[&str], Option<EventKind>); 7] = [
    (&["fault", "error", "alarm", "trip", "forced", "emergency"], Some(EventKind::ForcedOutage)),
    (&["stop", "shutdown", "down", "pause"], Some(EventKind::Stop)),
    (&["warn"], Some(EventKind::Warning)),
    (&["curtail", "derat"], Some(EventKind::Curtailment)),
    (&["standby", "stand-by", "idl"], Some(EventKind::Standby)),
    (&["service", "maint"], Some(EventKind::Maintenance)),
    (&["info", "communication", "ok", "normal", "run", "produc", "operat"], None),
];
const REPAIR_WORDS: [&str; 9] =
    ["replac", "repair", "exchang", "swap", "renew", "overhaul", "refurbish", "changed", "retrofit"];
const FAULT_WORDS: [&str; 8] = ["fail", "damage", "broke", "error", "fault", "leak", "defect", "crack"];
const ROUTINE_WORDS: [&str; 7] =
    ["maintenance", "inspect", "service", "scheduled", "routine", "greas", "clean"];
/// Longer remarks are cut, so that a log cannot fill the registry.
const LONGEST_TEXT: usize = 500;

struct Entry {
    turbine: String,
    /// `None` for an entry that says that all is well.
    kind: Option<EventKind>,
    component: Option<Component>,
    start: Timestamp,
    end: Option<Timestamp>,
    text: String,
}

pub(crate) struct EventLog {
    label: String,
    pub(crate) is_status_log: bool,
    /// How many entries the file has, of any kind.
    pub(crate) rows: u64,
    entries: Vec<Entry>,
    /// Whether nothing in the file says whose entries these are.
    anonymous: bool,
}

struct Columns {
    end: Option<TimeColumn>,
    owner: Owner,
    state: Option<usize>,
    category: Option<usize>,
    component: Option<usize>,
    texts: Vec<usize>,
}

fn state(text: &str) -> Option<Option<EventKind>> {
    let text = text.to_lowercase();
    let named = || {
        text.replace(' ', "_")
            .parse()
            .ok()
            .filter(|kind| !matches!(kind, EventKind::Failure | EventKind::Repair))
            .map(Some)
    };
    named().or_else(|| {
        STATES
            .iter()
            .find(|(starts, _)| starts.iter().any(|start| text.starts_with(start)))
            .map(|&(_, kind)| kind)
    })
}

/// A controller's state, refined by its category in IEC 61400-26.
fn status_kind(state: Option<EventKind>, category: &str) -> Option<EventKind> {
    let category = category.to_lowercase();
    match state {
        Some(_) if category.contains("forced") => Some(EventKind::ForcedOutage),
        Some(EventKind::Stop) if category.contains("maintenance") => Some(EventKind::Maintenance),
        Some(EventKind::Stop) | None if category.contains("standby") || category.contains("out of") => {
            Some(EventKind::Standby)
        }
        other => other,
    }
}

fn logbook_kind(text: &str) -> EventKind {
    let text = text.to_lowercase();
    let mentions = |words: &[&str]| words.iter().any(|word| text.contains(word));
    match (mentions(&REPAIR_WORDS), mentions(&FAULT_WORDS), mentions(&ROUTINE_WORDS)) {
        (_, false, true) if !text.contains("replac") || text.contains("filter") => EventKind::Maintenance,
        (true, ..) => EventKind::Repair,
        _ => EventKind::Failure,
    }
}

impl Columns {
    fn find(
        table: &Table,
        heading: &Heading,
        start: TimeColumn,
        interpreter: Interpreter,
        options: &Options,
    ) -> Self {
        let words: Vec<Words> = heading.names.iter().map(|name| Words::of_text(name)).collect();
        let turbine = turbine_column(heading, interpreter);
        let texts = || {
            (0..words.len())
                .filter(|&column| heading.is_text(column) && Some(column) != turbine && !start.holds(column))
        };
        let classifies = |&column: &usize| {
            words[column].has("status") || words[column].has("category") || words[column].is_only(&["event"])
        };
        let of_logbook = |column: usize| {
            heading.cells(column).any(|cell| {
                ["failure", "repair", "replacement"].contains(&cell.text().to_lowercase().as_str())
            })
        };
        let component = texts().find(|&column| words[column].has("component"));
        let is_state = |cell: &Cell| state(&cell.text()).is_some();
        // Under a header that says so, a few known states are enough. The unknown ones are then reported.
        let holds_states = |column: usize| {
            heading.mostly(column, is_state)
                || (words[column].has("status") && heading.cells(column).any(is_state))
        };
        let state = texts().filter(classifies).find(|&column| !of_logbook(column) && holds_states(column));
        let state = state.filter(|&column| component.is_none() || words[column].has("status"));
        let is_remark = |&column: &usize| {
            words[column].has("message")
                || (state.is_none() && (classifies(&column) || words[column].has("event")))
        };
        let open_end = || {
            words
                .iter()
                .position(|w| w.has("end") && (w.has("time") || w.has("date") || w.is_only(&["end"])))
                .map(|date| TimeColumn { date, time_of_day: None })
        };
        // A benchmark's list of events names the file that holds each.
        let by_file = heading.column("event_id").filter(|_| heading.column("event_label").is_some());
        Self {
            end: time_column(heading, interpreter, options, true)
                .or_else(open_end)
                .filter(|end| !start.holds(end.date)),
            owner: turbine.or(by_file).map_or_else(|| Owner::of(table, heading, options), Owner::Column),
            category: words.iter().position(|words| words.has("iec")),
            texts: texts().filter(is_remark).filter(|&column| Some(column) != component).collect(),
            state,
            component,
        }
    }

    fn entry(&self, row: &Row, start: Timestamp, end: Option<Timestamp>) -> Option<Entry> {
        let text = |column: Option<usize>| {
            column
                .map(|column| row.cell(column))
                .filter(|cell| !number::is_missing(cell))
                .map(|cell| cell.text().into_owned())
                .unwrap_or_default()
        };
        let remarks: Vec<String> =
            self.texts.iter().map(|&column| text(Some(column))).filter(|text| !text.is_empty()).collect();
        let all: String = remarks.join(": ").chars().take(LONGEST_TEXT).collect();
        let (kind, component) = match self.state {
            Some(_) => (status_kind(state(&text(self.state))?, &text(self.category)), None),
            None if remarks.first().is_some_and(|label| label.eq_ignore_ascii_case("normal")) => (None, None),
            None => (
                Some(logbook_kind(&all)),
                super::component_named(&text(self.component)).or_else(|| Words::of_text(&all).component()),
            ),
        };
        let turbine = match &self.owner {
            Owner::Column(column) => text(Some(*column)),
            Owner::Stated(name) | Owner::FileName(name) => name.clone(),
        };
        Some(Entry { turbine, kind, component, start, end, text: all })
    }
}

impl EventLog {
    /// Whether a table with times holds remarks or states rather than measurements.
    pub(crate) fn is_one(heading: &Heading) -> bool {
        let tells = |column: usize| {
            ["message", "component", "status", "event", "category"]
                .iter()
                .any(|concept| Words::of_text(&heading.names[column]).has(concept))
        };
        (0..heading.names.len())
            .any(|column| tells(column) && (heading.is_text(column) || heading.rows().next().is_none()))
    }

    pub(crate) fn read(
        table: &Table,
        heading: &Heading,
        start: TimeColumn,
        interpreter: Interpreter,
        options: &Options,
        notes: &mut Notes,
    ) -> Result<Self> {
        let columns = Columns::find(table, heading, start, interpreter, options);
        let clock = Clock::new(table, heading, start, options, notes)?;
        let (mut entries, mut rows) = (Vec::new(), 0);
        let [mut timeless, mut unknown, mut backwards] = [Tally::default(); 3];
        table.scan(&mut |line, row| {
            let instant = |column: TimeColumn| {
                let cause = |what: &dyn std::fmt::Display| {
                    table.error_at(line, format_args!("{} {what}", column.text(row)))
                };
                let stamp = clock
                    .stamp(column, row)
                    .ok_or_else(|| cause(&"is not a time; mend it, or give its pattern as --date-format"))?;
                clock.instant(stamp, None).map_err(|error| cause(&error))
            };
            if line <= heading.last_line || row.cells().all(|cell| cell.is_empty()) {
                return Ok(ControlFlow::Continue(()));
            }
            if !row.cell(start.date).text().contains(|c: char| c.is_ascii_digit())
                || (row.cells().filter(|cell| !cell.is_empty()).count() == 1 && instant(start).is_err())
            {
                timeless.add(line);
                return Ok(ControlFlow::Continue(()));
            }
            let (from, until) = (
                instant(start)?,
                columns
                    .end
                    .filter(|end| !number::is_missing(&row.cell(end.date)))
                    .map(instant)
                    .transpose()?,
            );
            if until.is_some_and(|until| until < from) {
                backwards.add(line);
            }
            rows += 1;
            match columns.entry(row, from, until.map(|until| until.max(from))) {
                Some(entry) => entries.push(entry),
                None => unknown.add(line),
            }
            Ok(ControlFlow::Continue(()))
        })?;
        timeless.report(notes, &table.label, "with no time left out");
        unknown.report(notes, &table.label, "with a status that is not known left out");
        backwards.report(notes, &table.label, "with an end before the start read as an instant");
        if columns.state.is_some() {
            close_open_ends(&mut entries, columns.end.is_some());
        }
        entries.retain(|entry| entry.kind.is_some());
        let anonymous = matches!(columns.owner, Owner::FileName(_));
        Ok(Self {
            label: table.label.clone(),
            is_status_log: columns.state.is_some(),
            rows,
            entries,
            anonymous,
        })
    }

    /// The entries of the farm's turbines, each once. With no farm yet, all of them. `by_file` gives the turbine
    /// of each file that holds just one, by the file's stem.
    pub(crate) fn events(
        self,
        farm: &[TurbineId],
        unnamed: bool,
        by_file: &HashMap<String, TurbineId>,
        notes: &mut Notes,
    ) -> Vec<Event> {
        let names: BTreeSet<String> = self.entries.iter().map(|entry| entry.turbine.clone()).collect();
        let matches = Matches::new(&names, farm, unnamed);
        matches.report(&self.label, notes);
        let only = farm.first().filter(|_| farm.len() == 1 && self.anonymous);
        let (mut events, mut strangers, mut repeated) = (BTreeMap::new(), BTreeMap::<String, u64>::new(), 0);
        for Entry { turbine, kind, component, start, end, text } in self.entries {
            let id = by_file
                .get(&turbine)
                .filter(|_| !matches.strength().0)
                .or(matches.get(&turbine))
                .or(only)
                .cloned();
            let (Some(id), Some(kind)) =
                (id.or_else(|| turbine.parse().ok().filter(|_| farm.is_empty())), kind)
            else {
                *strangers.entry(turbine).or_default() += 1;
                continue;
            };
            let key = (start, id.clone(), kind, component.clone(), text.clone());
            repeated += u64::from(events.contains_key(&key));
            let event = events.entry(key).or_insert(Event { turbine: id, kind, component, start, end, text });
            event.end = event.end.max(end);
        }
        if repeated > 0 {
            notes.on(&self.label, format_args!("{} repeated, and read once.", counted(repeated, "row")));
        }
        if !strangers.is_empty() {
            let (rows, names) = (
                counted(strangers.values().sum::<u64>(), "row"),
                listed(strangers.keys().map(|name| format!("{name:?}"))),
            );
            notes
                .on(&self.label, format_args!("{rows} left out, of turbines that have no signals: {names}."));
        }
        events.into_values().collect()
    }
}

/// Gives an end to the states that have none. A log with no column of ends is a series of states, each lasting
/// until the next. In one that has such a column, an open stop or warning lasts until the turbine says that it is
/// well, and an open standby is just a step of starting up.
fn close_open_ends(entries: &mut [Entry], has_ends: bool) {
    entries.sort_by(|a, b| (&a.turbine, a.start).cmp(&(&b.turbine, b.start)));
    let last = entries.iter().map(|entry| entry.end.unwrap_or(entry.start)).max();
    for own in entries.chunk_by_mut(|a, b| a.turbine == b.turbine) {
        let says_well = |entry: &&Entry| {
            !has_ends
                || (entry.kind.is_none()
                    && (entry.text.is_empty() || Words::of_text(&entry.text).has_word("ok")))
        };
        let ends: Vec<Timestamp> = own.iter().filter(says_well).map(|entry| entry.start).collect();
        let closed: BTreeSet<(Timestamp, String)> = own
            .iter()
            .filter(|entry| entry.end.is_some() && entry.kind.is_some())
            .map(|entry| (entry.start, entry.text.clone()))
            .collect();
        for entry in own.iter_mut().filter(|entry| entry.end.is_none() && entry.kind.is_some()) {
            if has_ends && entry.kind == Some(EventKind::Standby) {
                entry.kind = None;
            } else if !closed.contains(&(entry.start, entry.text.clone())) {
                entry.end = ends.get(ends.partition_point(|&end| end <= entry.start)).copied().or(last);
            }
        }
    }
}
