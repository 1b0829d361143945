//! Which column holds the time, which the turbine, and which the signals.

use std::collections::BTreeSet;

use rotorwatch_domain::{Result, SignalName, Span, Unit};

use super::wide;
use crate::{
    Decimal, Options, Stamped,
    heading::Heading,
    meaning::{Interpreter, Meaning, Words},
    notes::{Notes, listed, quoted},
    number::{self, Evidence},
    table::{Cell, Table},
    time::{Stamp, TimeColumn, time_of_day},
    turbine_names,
};

/// Whose the values of a group of columns are.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Owner {
    /// Each row says.
    Column(usize),
    /// The file, its header or the user says.
    Stated(String),
    /// Only the file's name says.
    FileName(String),
}

impl Owner {
    /// For a table with no column of turbines.
    pub(crate) fn of(table: &Table, heading: &Heading, options: &Options) -> Self {
        let stated =
            heading.stated(&["turbine", "turbine name", "turbine id", "wtg", "wind turbine", "asset"]);
        match stated.or(options.turbine.as_ref().map(|id| id.as_str())) {
            Some(name) => Self::Stated(name.to_owned()),
            None => {
                let by_sheet =
                    table.sheet.as_deref().map(turbine_names::in_file_name).filter(|name| name != "turbine");
                Self::FileName(by_sheet.unwrap_or_else(|| turbine_names::in_file_name(table.source.stem())))
            }
        }
    }
}

pub(crate) struct Column {
    pub(crate) name: SignalName,
    pub(crate) meaning: Meaning,
}

/// Where one owner's signals are.
pub(super) struct Group {
    pub(super) owner: Owner,
    /// For each of the layout's signals that it has: that signal's index, and its position in the row.
    pub(super) cells: Vec<(usize, usize)>,
}

pub(crate) struct Layout {
    pub(super) time: TimeColumn,
    pub(super) stamped: Stamped,
    pub(crate) signals: Vec<Column>,
    pub(super) groups: Vec<Group>,
    /// For each position in the row.
    pub(super) decimals: Vec<Decimal>,
}

/// The column that the user or a profile names, if any does.
fn named(heading: &Heading, names: [Option<&String>; 2]) -> Option<usize> {
    names.into_iter().flatten().find_map(|name| heading.column(name))
}

/// The first column of times that is not the end of an interval; else the first that is.
pub(crate) fn time_column(
    heading: &Heading,
    interpreter: Interpreter,
    options: &Options,
    end: bool,
) -> Option<TimeColumn> {
    let words: Vec<Words> = heading.names.iter().map(|name| Words::of_text(name)).collect();
    let holds_times = |&column: &usize| {
        let plain = TimeColumn { date: column, time_of_day: None };
        let named_so = (words[column].has("time") || words[column].has("date")) && !words[column].has("name");
        let first = heading.rows().take(20).any(|row| {
            plain.stamp(&row, options.date_format.as_ref()).is_some() && !number::is_number(&row.cell(column))
        });
        first && (named_so || options.date_format.is_some())
            || heading.mostly(column, |cell| Stamp::evident(cell).is_some())
            || (named_so || words[column].is_only(&["start", "end", "t"]))
                && heading.mostly(column, |cell| Stamp::read(cell).is_some())
    };
    let columns: Vec<usize> = (0..words.len()).filter(holds_times).collect();
    let given = named(
        heading,
        [
            interpreter.mapping.and_then(|m| m.time.as_ref()),
            interpreter.profile.and_then(|p| p.time.as_ref()),
        ],
    );
    let with_end = |end: bool| {
        let fitting = || columns.iter().copied().filter(|&column| words[column].has("end") == end);
        // Of a local time and UTC, UTC has no repeated hour.
        fitting().find(|&column| words[column].has_word("utc")).or(fitting().next())
    };
    let date = if end { with_end(true)? } else { given.or(with_end(false)).or(with_end(true))? };
    let dates_alone = heading.cells(date).filter_map(Stamp::read).all(|stamp| stamp.is_midnight());
    let is_time_of_day = |column: usize, cell: &Cell| match cell {
        Cell::Text(text) => time_of_day(text).is_some() && (text.contains(':') || words[column].has("time")),
        Cell::Number(days) => (0.0..=1.0).contains(days) && words[column].has("time"),
        _ => false,
    };
    let neighbours = [date + 1, date.wrapping_sub(1), date + 2]
        .into_iter()
        .filter(|&column| column < words.len() && dates_alone);
    let time_of_day = neighbours
        .filter(|&column| !words[column].has("duration"))
        .find(|&column| heading.mostly(column, |cell| is_time_of_day(column, cell)));
    let full = || {
        columns.iter().copied().find(|&other| {
            dates_alone
                && given.is_none()
                && !words[other].has("end")
                && heading.cells(other).filter_map(Stamp::read).any(|stamp| !stamp.is_midnight())
        })
    };
    Some(TimeColumn {
        date: if time_of_day.is_none() && !end { full().unwrap_or(date) } else { date },
        time_of_day,
    })
}

/// The column of turbine names, by its header.
pub(crate) fn turbine_column(heading: &Heading, interpreter: Interpreter) -> Option<usize> {
    let given = named(
        heading,
        [
            interpreter.mapping.and_then(|m| m.turbine.as_ref()),
            interpreter.profile.and_then(|p| p.turbine.as_ref()),
        ],
    );
    let words: Vec<Words> = heading.names.iter().map(|name| Words::of_text(name)).collect();
    let filled = || (0..words.len()).filter(|&column| heading.cells(column).next().is_some());
    let of_turbines =
        |&column: &usize| words[column].has("turbine") && words[column].is_only(&["turbine", "wind", "name"]);
    let of_names = |&column: &usize| words[column].is_only(&["name"]) && heading.is_text(column);
    given
        .or_else(|| filled().filter(of_turbines).max_by_key(|&c| (heading.is_text(c), std::cmp::Reverse(c))))
        .or_else(|| filled().find(of_names))
}

/// A column that tells apart the rows which share a time, whatever its header.
fn distinguishing_column(heading: &Heading, time: TimeColumn) -> Option<usize> {
    let stamps: Vec<String> = heading.rows().map(|row| time.text(&row)).collect();
    let times = stamps.iter().collect::<BTreeSet<_>>().len();
    let candidates =
        (0..heading.names.len()).filter(|&column| !time.holds(column) && 3 * times <= 2 * stamps.len());
    let texts = candidates.filter(|&column| {
        heading.is_text(column) || Words::of_text(&heading.names[column]).is_only(&["name"])
    });
    texts.into_iter().find(|&column| {
        let names: Vec<String> = heading.rows().map(|row| row.cell(column).text().into_owned()).collect();
        let pairs = stamps.iter().zip(&names).collect::<BTreeSet<_>>().len();
        10 * pairs >= 9 * stamps.len() && 2 * names.iter().collect::<BTreeSet<_>>().len() <= stamps.len()
    })
}

impl Layout {
    pub(crate) fn new(
        table: &Table,
        heading: &Heading,
        time: TimeColumn,
        interpreter: Interpreter,
        options: &Options,
        notes: &mut Notes,
    ) -> Result<Self> {
        let turbine = turbine_column(heading, interpreter).or_else(|| {
            let column = distinguishing_column(heading, time)?;
            notes.on(
                &table.label,
                format_args!("column {} is taken to name the turbine.", quoted(&heading.names[column])),
            );
            Some(column)
        });
        let positions =
            numeric_columns(table, heading, |column| time.holds(column) || turbine == Some(column), notes);
        let unit = |position: usize| {
            let in_cells = || heading.cells(position).next().and_then(|cell| number::unit_in(&cell.text()));
            Some(Unit::new(&heading.units[position]))
                .filter(Unit::is_stated)
                .or_else(in_cells)
                .unwrap_or_default()
        };
        let headers: Vec<&str> = positions.iter().map(|&position| heading.names[position].as_str()).collect();
        let split = if turbine.is_none() { wide::split(&headers, interpreter) } else { None };
        let owners: Vec<Owner> = match &split {
            Some(split) => Vec::from_iter(
                split
                    .iter()
                    .filter_map(|(owner, _)| owner.clone())
                    .collect::<BTreeSet<_>>()
                    .into_iter()
                    .map(Owner::Stated),
            ),
            None => vec![turbine.map_or_else(|| Owner::of(table, heading, options), Owner::Column)],
        };
        let split =
            split.unwrap_or_else(|| headers.iter().map(|&header| (None, header.to_owned())).collect());

        let mut signals: Vec<Column> = Vec::new();
        let mut groups: Vec<Group> =
            owners.into_iter().map(|owner| Group { owner, cells: Vec::new() }).collect();
        for (&position, (owner, header)) in positions.iter().zip(split) {
            let mut own: Vec<&mut Group> = groups
                .iter_mut()
                .filter(|group| owner.as_ref().is_none_or(|name| group.owner == Owner::Stated(name.clone())))
                .collect();
            let mut index = signals.iter().position(|signal| signal.name.as_str() == header);
            let mut name = header.clone();
            if own.iter().any(|group| group.cells.iter().any(|&(signal, _)| Some(signal) == index)) {
                (index, name) = (None, format!("{header} (column {})", position + 1));
                notes.on(
                    &table.label,
                    format_args!(
                        "two columns are named {}; the later one is called {}.",
                        quoted(&header),
                        quoted(&name)
                    ),
                );
            }
            if index.is_none() {
                let name = name.parse().map_err(|error| table.error_at(heading.last_line, error))?;
                signals.push(Column { name, meaning: interpreter.meaning(&header, unit(position).as_str()) });
            }
            own.iter_mut().for_each(|group| group.cells.push((index.unwrap_or(signals.len() - 1), position)));
        }
        let says_end = Words::of_text(&heading.names[time.date]).has("end");
        if says_end && options.stamped.is_none() {
            notes.on(
                &table.label,
                "its times are taken to mark the end of each interval; pass --stamped start if not.",
            );
        }
        let stamped = options.stamped.unwrap_or(if says_end { Stamped::End } else { Stamped::Start });
        Ok(Self { time, stamped, signals, groups, decimals: decimals(table, heading, &positions, options)? })
    }

    /// How far a row's time lies after the start of its interval.
    pub(super) fn shift(&self, step: Span) -> Span {
        if self.stamped == Stamped::End { step } else { Span::default() }
    }
}

/// The named columns that hold numbers, or nothing yet.
fn numeric_columns(
    table: &Table,
    heading: &Heading,
    taken: impl Fn(usize) -> bool,
    notes: &mut Notes,
) -> Vec<usize> {
    let (mut numeric, mut texts) = (Vec::new(), Vec::new());
    for (column, name) in heading.names.iter().enumerate().filter(|&(column, _)| !taken(column)) {
        let is_index = name.starts_with("Unnamed: ")
            || name.starts_with("__index_level_")
            || ["#", "index", "row"].contains(&name.to_lowercase().as_str());
        let is_value = |cell: &Cell| !matches!(number::read(cell, Decimal::Point), number::Value::Other);
        if is_index || (name.is_empty() && (column == 0 || heading.cells(column).next().is_none())) {
            continue;
        }
        if name.is_empty() {
            notes.on(&table.label, format_args!("column {} has no name and is not read.", column + 1));
        } else if heading.cells(column).next().is_none()
            || heading.cells(column).any(is_value)
                && !heading.mostly(column, |cell| Stamp::evident(cell).is_some())
        {
            numeric.push(column);
        } else {
            texts.push(quoted(name));
        }
    }
    if !texts.is_empty() {
        notes.on(&table.label, format_args!("not read, as they hold no numbers: {}.", listed(texts)));
    }
    numeric
}

/// Each column's decimal mark: the one that its own cells show, else the one that the file's do.
fn decimals(
    table: &Table,
    heading: &Heading,
    positions: &[usize],
    options: &Options,
) -> Result<Vec<Decimal>> {
    if let Some(given) = options.decimal {
        return Ok(vec![given; heading.names.len()]);
    }
    let of_file = match number::evidence(positions.iter().flat_map(|&position| heading.cells(position))) {
        Evidence::Shows(decimal) => decimal,
        Evidence::None | Evidence::Ambiguous(Decimal::Point) => Decimal::Point,
        Evidence::Ambiguous(Decimal::Comma) => {
            return Err(table.error("its numbers are all like 1,234, which could have a decimal comma or grouped thousands; pass --decimal comma or --decimal point"));
        }
    };
    let of_column = |column| match number::evidence(heading.cells(column)) {
        Evidence::Shows(decimal) => decimal,
        _ => of_file,
    };
    Ok((0..heading.names.len()).map(of_column).collect())
}
