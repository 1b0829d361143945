//! The places in a table that hold values: its columns of numbers or, in the long form, its tags.

use rotorwatch_domain::{Result, Unit};

use super::{Tags, tags::Tag};
use crate::{
    Decimal,
    heading::Heading,
    meaning::split_unit,
    notes::{Notes, listed, quoted},
    number,
    table::{Cell, Table},
    time::TimeColumn,
};

/// One column of values or, in the long form, one tag's values in such a column.
pub(super) struct Field {
    /// The header, which may name a turbine as well as a signal.
    pub(super) header: String,
    /// A unit from outside the header. It may be empty.
    pub(super) unit: Unit,
    /// The position of the field's cell in a row.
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
    for Tag { name: tag, unit } in tags.list(table, heading, time)? {
        for &position in &tags.value_columns {
            let column_name = &heading.names[position];
            let is_header_informative = tags.value_columns.len() > 1
                || !heading.words()[position].is_only(&["tag", "unknown", "number"]);
            let header = if is_header_informative {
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

/// A field for each column of numbers, except the column of turbines.
pub(super) fn of_columns(
    table: &Table,
    heading: &Heading,
    time: TimeColumn,
    turbine: Option<usize>,
    notes: &mut Notes,
) -> Vec<Field> {
    let SortedColumns { numeric, times } = sort_columns(table, heading, time, turbine, notes);
    let block_times = block_times(&times, &numeric);
    if block_times.is_some() {
        notes.add_for_file(
            &table.label,
            "it has several columns of times; each value has the time of the one beside it.",
        );
    } else if times.len() > 1 {
        let used = quoted(&heading.names[time.date]);
        let other_times = times.iter().filter(|&&other| other != time);
        let unused = listed(other_times.map(|other| quoted(&heading.names[other.date])));
        notes.add_for_file(
            &table.label,
            format_args!("all values have the times of {used}, and not those of {unused}."),
        );
    }

    let mut fields = Vec::new();
    for (index, &position) in numeric.iter().enumerate() {
        let header_column = if is_headed_by_its_times(heading, position) {
            position - 1
        } else {
            position
        };
        fields.push(Field {
            header: heading.names[header_column].clone(),
            unit: unit_outside_header(heading, position),
            position,
            time: block_times.as_ref().map_or(time, |times| times[index]),
            tag: None,
        });
    }
    fields
}

/// A column's unit in the row of units, or else in its first cell. It may be empty.
fn unit_outside_header(heading: &Heading, column: usize) -> Unit {
    let unit = Unit::new(&heading.units[column]);
    if unit.is_stated() {
        return unit;
    }
    let first_cell = heading.cells(column).next();
    first_cell
        .and_then(|cell| number::unit_in(&cell.text()))
        .unwrap_or_default()
}

/// A table's columns of numbers and of times, each from left to right.
struct SortedColumns {
    numeric: Vec<usize>,
    times: Vec<TimeColumn>,
}

/// Finds the columns of numbers and of times, and notes those that are not read.
fn sort_columns(
    table: &Table,
    heading: &Heading,
    time: TimeColumn,
    turbine: Option<usize>,
    notes: &mut Notes,
) -> SortedColumns {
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
            notes.add_for_file(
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
        notes.add_for_file(
            &table.label,
            format_args!("not read, as they hold no numbers: {}.", listed(texts)),
        );
    }
    times.sort_by_key(|time| time.date);
    SortedColumns { numeric, times }
}

/// Whether a column of values has no name but `Value`, and the tag's name heads the column of times
/// on its left.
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

/// Whether a column is named like a time, and both it and the table's `time` hold times as numbers.
fn repeats_serial_times(heading: &Heading, time: TimeColumn, column: usize) -> bool {
    let is_serial =
        |cell: &Cell| number::is_number(cell) && crate::time::Stamp::read(cell).is_some();
    heading.words()[column].has_any(&["time", "date"])
        && heading.mostly(time.date, is_serial)
        && heading.mostly(column, is_serial)
}

/// The time column of each numeric column, if the table is made of blocks that each start or end
/// with their times. If there are just two blocks, they must be equally wide, which tells them from
/// a second spelling of the time in the middle of a table.
fn block_times(times: &[TimeColumn], numeric: &[usize]) -> Option<Vec<TimeColumn>> {
    let do_blocks_end_with_times = times.last()?.date > *numeric.last()?;
    let mut widths = vec![0_usize; times.len()];
    let mut block_times = Vec::new();
    for &column in numeric {
        let times_on_the_left = times.partition_point(|time| time.date < column);
        let block = if do_blocks_end_with_times {
            times_on_the_left
        } else {
            times_on_the_left.checked_sub(1)?
        };
        widths[block] += 1;
        block_times.push(times[block]);
    }

    let narrowest = *widths.iter().min()?;
    let widest = *widths.iter().max()?;
    let are_alike = narrowest == widest || times.len() > 2;
    (times.len() > 1 && narrowest > 0 && are_alike).then_some(block_times)
}
