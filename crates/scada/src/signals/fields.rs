//! The places in a table that hold values: its columns of numbers or, in the long form, its tags.

use rotorwatch_domain::{Result, Unit};

use super::Tags;
use crate::{
    Decimal,
    heading::Heading,
    meaning::split_unit,
    notes::{Notes, listed, quoted},
    number,
    table::{Cell, Table},
    time::TimeColumn,
};

/// One run of values.
pub(super) struct Field {
    /// It may name a turbine as well as a signal.
    pub(super) header: String,
    /// From outside the header; may be empty.
    pub(super) unit: Unit,
    /// In the row.
    pub(super) position: usize,
    pub(super) time: TimeColumn,
    /// In the long form, the tag of the rows that hold it.
    pub(super) tag: Option<String>,
}

/// A field for each tag and column of values.
pub(super) fn of_tags(
    table: &Table,
    heading: &Heading,
    time: TimeColumn,
    tags: &Tags,
) -> Result<Vec<Field>> {
    let mut fields = Vec::new();
    for (tag, unit) in tags.list(table, heading, time)? {
        for &position in &tags.value_columns {
            let column_name = &heading.names[position];
            let says_more = tags.value_columns.len() > 1
                || !heading.words()[position].is_only(&["tag", "unknown", "number"]);
            let header = if says_more {
                format!("{tag} {column_name}")
            } else {
                tag.clone()
            };
            let units = [
                Unit::new(&unit),
                split_unit(&tag).1,
                Unit::new(&heading.units[position]),
            ];
            let unit = units.into_iter().find(Unit::is_stated).unwrap_or_default();
            fields.push(Field {
                header,
                unit,
                position,
                time,
                tag: Some(tag.clone()),
            });
        }
        super::layout::check_series(table, fields.len())?;
    }
    if fields.is_empty() {
        return Err(table.error("it has one row for each tag and time, and no tag has a number"));
    }
    Ok(fields)
}

/// A field for each column of numbers but that of the turbines.
pub(super) fn of_columns(
    table: &Table,
    heading: &Heading,
    time: TimeColumn,
    turbine: Option<usize>,
    notes: &mut Notes,
) -> Vec<Field> {
    let mut numeric = Vec::new();
    let mut times = vec![time];
    let mut texts = Vec::new();
    for (column, name) in heading.names.iter().enumerate() {
        let is_empty = heading.cells(column).next().is_none();
        let is_index = name.starts_with("Unnamed: ")
            || name.starts_with("__index_level_")
            || ["#", "index", "row"].contains(&name.to_lowercase().as_str());
        let is_value =
            |cell: &Cell| !matches!(number::read(cell, Decimal::Point), number::Value::Other);
        if times.iter().any(|time| time.holds(column)) || turbine == Some(column) {
            continue;
        }
        if heading.holds_evident_times(column) || repeats_serial_times(heading, time, column) {
            times.push(TimeColumn::with_time_of_day(heading, column));
        } else if is_headed_by_its_times(heading, column) {
            numeric.push(column);
        } else if is_index || (name.is_empty() && (column == 0 || is_empty)) {
            continue;
        } else if name.is_empty() {
            notes.on(
                &table.label,
                format_args!("column {} has no name and is not read.", column + 1),
            );
        } else if is_empty || heading.cells(column).any(is_value) {
            numeric.push(column);
        } else {
            texts.push(quoted(name));
        }
    }
    if !texts.is_empty() {
        notes.on(
            &table.label,
            format_args!("not read, as they hold no numbers: {}.", listed(texts)),
        );
    }
    times.sort_by_key(|time| time.date);
    let own_times = own_times(&times, &numeric);
    if own_times.is_some() {
        notes.on(
            &table.label,
            "it has several columns of times; each value has the time of the one beside it.",
        );
    } else if times.len() > 1 {
        let unused = times
            .iter()
            .filter(|&&other| other != time)
            .map(|other| quoted(&heading.names[other.date]));
        let used = quoted(&heading.names[time.date]);
        notes.on(
            &table.label,
            format_args!(
                "all values have the times of {used}, and not those of {}.",
                listed(unused)
            ),
        );
    }
    let fields = numeric.iter().enumerate().map(|(index, &position)| {
        let in_cells = || {
            heading
                .cells(position)
                .next()
                .and_then(|cell| number::unit_in(&cell.text()))
        };
        let in_row_of_units = Some(Unit::new(&heading.units[position])).filter(Unit::is_stated);
        Field {
            header: heading.names
                [position - usize::from(is_headed_by_its_times(heading, position))]
            .clone(),
            unit: in_row_of_units.or_else(in_cells).unwrap_or_default(),
            position,
            time: own_times.as_ref().map_or(time, |times| times[index]),
            tag: None,
        }
    });
    fields.collect()
}

/// Whether a column of values has no name but `Value`, and the tag's name stands over the times on its left.
fn is_headed_by_its_times(heading: &Heading, column: usize) -> bool {
    let words = heading.words();
    let is_nameless = heading.names[column].is_empty()
        || (words[column].has("value") && words[column].is_only(&[]));
    column > 0
        && is_nameless
        && heading.mostly(column, number::is_number)
        && heading.holds_evident_times(column - 1)
        && !heading.names[column - 1].is_empty()
        && !words[column - 1].has_any(&["time", "date"])
}

/// Whether a column is named as times are, and holds numbers that read as times just as the table's own times do.
fn repeats_serial_times(heading: &Heading, time: TimeColumn, column: usize) -> bool {
    let is_serial =
        |cell: &Cell| number::is_number(cell) && crate::time::Stamp::read(cell).is_some();
    heading.words()[column].has_any(&["time", "date"])
        && heading.mostly(time.date, is_serial)
        && heading.mostly(column, is_serial)
}

/// The time column of each numeric column, if the table is made of blocks that each start or end with times of their own. The blocks
/// must be about alike in width, which tells them from a second spelling of the time in the middle of a table.
fn own_times(times: &[TimeColumn], numeric: &[usize]) -> Option<Vec<TimeColumn>> {
    let do_blocks_end_with_times = times.last()?.date > *numeric.last()?;
    let mut widths = vec![0_usize; times.len()];
    let mut own_times = Vec::new();
    for &column in numeric {
        let times_on_the_left = times.partition_point(|time| time.date < column);
        let block = if do_blocks_end_with_times {
            times_on_the_left
        } else {
            times_on_the_left.checked_sub(1)?
        };
        widths[block] += 1;
        own_times.push(times[block]);
    }
    let narrowest = *widths.iter().min()?;
    let widest = *widths.iter().max()?;
    let are_alike = narrowest == widest || times.len() > 2;
    (times.len() > 1 && narrowest > 0 && are_alike).then_some(own_times)
}
