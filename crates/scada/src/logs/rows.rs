//! A log's rows as they are written, before anything is made of their texts.

use std::{
    collections::{BTreeSet, HashMap},
    fmt::Display,
    ops::ControlFlow,
};

use rotorwatch_domain::{Result, Span, Timestamp};

use super::{
    columns::Columns,
    duration,
    remark::{LOG_WORDS, Remark},
};
use crate::{
    Options,
    heading::Heading,
    notes::{Notes, Tally},
    number,
    signals::Owner,
    table::{Cell, Row, Table},
    time::{Clock, Stamp, TimeColumn},
};

/// Longer remarks are cut, so that a log cannot fill the registry.
const LONGEST_TEXT: usize = 500;

/// A text is empty where the log has no such column.
pub(super) struct LogRow {
    pub(super) turbine: String,
    pub(super) start: Timestamp,
    /// Whether the start is written with no time of day, or as midnight.
    pub(super) has_date_alone: bool,
    pub(super) end: Option<Timestamp>,
    /// From a column of durations.
    pub(super) stated_duration: Option<Span>,
    pub(super) state: String,
    pub(super) iec_category: String,
    pub(super) component: String,
    /// The cells of [`Columns::messages`], joined.
    pub(super) message: String,
    /// The cells of [`Columns::remarks`], joined.
    pub(super) remark: String,
}

impl LogRow {
    pub(super) fn duration(&self) -> Option<Span> {
        self.end
            .map(|end| end - self.start)
            .or(self.stated_duration)
    }
}

/// Databases write the year 9999 for an entry that has not ended.
fn is_open_end(cell: &Cell) -> bool {
    number::is_missing(cell)
        || cell
            .text()
            .split(['-', '/', '.', ' '])
            .take(3)
            .any(|part| part == "9999")
}

/// The cells that are not missing, with colons between them.
fn joined<'a>(row: &Row, columns: impl IntoIterator<Item = &'a usize>) -> String {
    let cells = columns
        .into_iter()
        .map(|&column| row.cell(column))
        .filter(|cell| !number::is_missing(cell));
    let texts: Vec<_> = cells.map(|cell| cell.into_text()).collect();
    texts.join(": ").chars().take(LONGEST_TEXT).collect()
}

pub(super) fn read(
    table: &Table,
    heading: &Heading,
    time: TimeColumn,
    columns: &Columns,
    options: &Options,
    notes: &mut Notes,
) -> Result<Vec<LogRow>> {
    let clock = Clock::new(table, heading, time, options, notes)?;
    let decimal = super::decimal(heading, options);
    let mut rows = Vec::new();
    // For each turbine and remark, when the log says that it went off.
    let mut off_times = HashMap::<(String, String), BTreeSet<Timestamp>>::new();
    let mut timeless = Tally::default();
    let mut unread_durations = Tally::default();
    let mut backwards = Tally::default();
    table.scan(&mut |line, row| {
        let read_time = |column: TimeColumn| -> Result<(Stamp, Timestamp)> {
            let error = |cause: &dyn Display| {
                table.error_at(line, format_args!("{} {cause}", column.text(row)))
            };
            let stamp = clock.stamp(column, row);
            let stamp = stamp.ok_or_else(|| {
                error(&"is not a time; mend it, or give its pattern as --date-format")
            })?;
            let instant = clock.instant(stamp, None).map_err(|cause| error(&cause))?;
            Ok((stamp, instant))
        };
        let filled_cells = row.cells().filter(|cell| !cell.is_empty()).count();
        if line <= heading.last_line || filled_cells == 0 {
            return Ok(ControlFlow::Continue(()));
        }
        let is_footer = filled_cells == 1 && read_time(time).is_err();
        if is_footer || !row.cell(time.date).text().contains(char::is_numeric) {
            timeless.add(line);
            return Ok(ControlFlow::Continue(()));
        }
        let (start_as_written, start) = read_time(time)?;
        let end_column = columns.end.filter(|end| !is_open_end(&row.cell(end.date)));
        let end = end_column
            .map(read_time)
            .transpose()?
            .map(|(_, instant)| instant);
        if end.is_some_and(|end| end < start) {
            backwards.add(line);
        }
        let log_row = LogRow {
            turbine: match &columns.owner {
                Owner::Column(column) => joined(row, [column]),
                Owner::Stated(name) | Owner::FileName(name) => name.clone(),
            },
            start,
            has_date_alone: start_as_written.is_midnight(),
            end: end.map(|end| end.max(start)),
            stated_duration: columns
                .duration
                .and_then(|column| duration::read(heading, row, column, decimal)),
            state: joined(row, &columns.state),
            iec_category: joined(row, &columns.iec_category),
            component: joined(row, &columns.component),
            message: joined(row, &columns.messages),
            remark: joined(row, &columns.remarks),
        };
        let has_duration_cell = columns
            .duration
            .is_some_and(|column| !number::is_missing(&row.cell(column)));
        if has_duration_cell && log_row.stated_duration.is_none() {
            unread_durations.add(line);
        }
        let says_off =
            |column: usize| Remark::new(&row.cell(column).text()).has(&LOG_WORDS.switches.off);
        if columns.on_or_off.is_some_and(says_off) {
            off_times
                .entry((log_row.turbine, log_row.remark))
                .or_default()
                .insert(start);
        } else {
            rows.push(log_row);
        }
        Ok(ControlFlow::Continue(()))
    })?;
    for row in rows
        .iter_mut()
        .filter(|row| columns.on_or_off.is_some() && row.end.is_none())
    {
        let times = off_times.get(&(row.turbine.clone(), row.remark.clone()));
        row.end = times.and_then(|times| times.range(row.start..).next().copied());
    }
    timeless.report(notes, &table.label, "with no time left out");
    unread_durations.report(
        notes,
        &table.label,
        "with a duration that is not used, as it is neither like 01:30:00 nor under a header with a unit",
    );
    backwards.report(
        notes,
        &table.label,
        "with an end before the start read as an instant",
    );
    Ok(rows)
}
