//! The places in a table that hold values: its columns of numbers or, in the long form, its tags.

use std::collections::HashSet;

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
pub(super) fn of_tags(table: &Table, heading: &Heading, time: TimeColumn, tags: &Tags) -> Result<Vec<Field>> {
    let mut fields = Vec::new();
    for (tag, unit) in tags.list(table, heading)? {
        for &position in &tags.value_columns {
            let column_name = &heading.names[position];
            let says_more = tags.value_columns.len() > 1
                || !heading.words()[position].is_only(&["tag", "unknown", "number"]);
            let header = if says_more { format!("{tag} {column_name}") } else { tag.clone() };
            let units = [Unit::new(&unit), split_unit(&tag).1, Unit::new(&heading.units[position])];
            let unit = units.into_iter().find(Unit::is_stated).unwrap_or_default();
            fields.push(Field { header, unit, position, time, tag: Some(tag.clone()) });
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
        let is_value = |cell: &Cell| !matches!(number::read(cell, Decimal::Point), number::Value::Other);
        if times.iter().any(|time| time.holds(column)) || turbine == Some(column) {
            continue;
        }
        if heading.holds_evident_times(column) || repeats_serial_times(heading, time, column) {
            times.push(TimeColumn::with_time_of_day(heading, column));
        } else if is_index || (name.is_empty() && (column == 0 || is_empty)) {
            continue;
        } else if name.is_empty() {
            notes.on(&table.label, format_args!("column {} has no name and is not read.", column + 1));
        } else if is_empty || heading.cells(column).any(is_value) {
            numeric.push(column);
        } else {
            texts.push(quoted(name));
        }
    }
    if !texts.is_empty() {
        notes.on(&table.label, format_args!("not read, as they hold no numbers: {}.", listed(texts)));
    }
    times.sort_by_key(|time| time.date);
    let own_times = own_times(&times, &numeric);
    if own_times.is_some() {
        notes.on(
            &table.label,
            "it has several columns of times; each value has the time of the nearest one to its left.",
        );
    } else if times.len() > 1 {
        let unused =
            times.iter().filter(|&&other| other != time).map(|other| quoted(&heading.names[other.date]));
        let used = quoted(&heading.names[time.date]);
        notes.on(
            &table.label,
            format_args!("all values have the times of {used}, and not those of {}.", listed(unused)),
        );
    }
    let fields = numeric.iter().enumerate().map(|(index, &position)| {
        let in_cells = || heading.cells(position).next().and_then(|cell| number::unit_in(&cell.text()));
        let in_row_of_units = Some(Unit::new(&heading.units[position])).filter(Unit::is_stated);
        Field {
            header: heading.names[position].clone(),
            unit: in_row_of_units.or_else(in_cells).unwrap_or_default(),
            position,
            time: own_times.as_ref().map_or(time, |times| times[index]),
            tag: None,
        }
    });
    fields.collect()
}

/// Whether a column is named as times are, and holds numbers that read as times just as the table's own times do.
fn repeats_serial_times(heading: &Heading, time: TimeColumn, column: usize) -> bool {
    let is_serial = |cell: &Cell| number::is_number(cell) && crate::time::Stamp::read(cell).is_some();
    heading.words()[column].has_any(&["time", "date"])
        && heading.mostly(time.date, is_serial)
        && heading.mostly(column, is_serial)
}

/// The time column of each numeric column, if the table is made of blocks that each start with times of their own. The blocks
/// must be about alike in width, which tells them from a second spelling of the time in the middle of a table.
fn own_times(times: &[TimeColumn], numeric: &[usize]) -> Option<Vec<TimeColumn>> {
    let mut widths = vec![0_usize; times.len()];
    let mut own_times = Vec::new();
    for &column in numeric {
        let block = times.partition_point(|time| time.date < column).checked_sub(1)?;
        widths[block] += 1;
        own_times.push(times[block]);
    }
    let narrowest = *widths.iter().min()?;
    let widest = *widths.iter().max()?;
    let are_alike = narrowest == widest || times.len() > 2;
    (times.len() > 1 && narrowest > 0 && are_alike).then_some(own_times)
}

/// The headers without the number that some exports give each column, as in `Gear Oil Temp. Avg. (10)`. Absent unless
/// nearly all have one and no two share it; else the numbers tell sensors apart.
pub(super) fn without_column_numbers(fields: &[Field]) -> Option<Vec<&str>> {
    let mut numbers = HashSet::new();
    let mut headers = Vec::new();
    for field in fields {
        let bracketed = field.header.strip_suffix(')').and_then(|rest| rest.rsplit_once(" ("));
        match bracketed.and_then(|(name, number)| Some((name, number.parse::<u32>().ok()?))) {
            Some((name, number)) if numbers.insert(number) => headers.push(name),
            Some(_) => return None,
            None => headers.push(field.header.as_str()),
        }
    }
    let are_distinct = headers.iter().collect::<HashSet<_>>().len() == headers.len();
    (are_distinct && 4 * numbers.len() >= 3 * fields.len() && numbers.len() > 1).then_some(headers)
}
