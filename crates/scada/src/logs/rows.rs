//! Reads a log's rows as they are written, before their texts are interpreted.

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
    Decimal, Options,
    heading::Heading,
    notes::{Notes, Tally},
    number,
    signals::Owner,
    table::{Cell, Row, Table},
    time::{Clock, Stamp, TimeColumn},
};

/// Longer remarks are cut, so that a log cannot fill the registry.
const LONGEST_TEXT: usize = 500;

/// One row of a log. A text is empty if the log has no such column.
pub(super) struct LogRow {
    pub(super) turbine: String,
    pub(super) start: Timestamp,
    /// Whether the start is written with no time of day, or as midnight.
    pub(super) has_date_alone: bool,
    pub(super) end: Option<Timestamp>,
    /// The duration in the column of durations, if the log has one.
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

/// Whether a cell in the column of ends gives none. Databases write the year 9999 for an entry that
/// has not ended.
fn is_open_end(cell: &Cell) -> bool {
    number::is_missing(cell)
        || cell
            .text()
            .split(['-', '/', '.', ' '])
            .take(3)
            .any(|part| part == "9999")
}

/// The texts of the cells that are not missing, with colons between them.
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
    let mut reader = Reader {
        table,
        heading,
        time,
        columns,
        clock: Clock::new(table, heading, time, options, notes)?,
        decimal: super::decimal(heading, options),
        rows: Vec::new(),
        off_times: HashMap::new(),
        no_time: Tally::default(),
        unreadable_duration: Tally::default(),
        ends_before_start: Tally::default(),
    };
    table.scan(&mut |line, row| {
        if line > heading.last_line {
            reader.read_row(line, row)?;
        }
        Ok(ControlFlow::Continue(()))
    })?;
    if columns.on_or_off.is_some() {
        reader.end_at_off_times();
    }
    reader.report(notes);
    Ok(reader.rows)
}

struct Reader<'a> {
    table: &'a Table,
    heading: &'a Heading,
    time: TimeColumn,
    columns: &'a Columns,
    clock: Clock,
    decimal: Decimal,
    rows: Vec<LogRow>,
    /// For each turbine and remark, the times at which the log says that the alarm cleared.
    off_times: HashMap<(String, String), BTreeSet<Timestamp>>,
    no_time: Tally,
    unreadable_duration: Tally,
    ends_before_start: Tally,
}

impl Reader<'_> {
    fn read_row(&mut self, line: u64, row: &Row) -> Result<()> {
        let filled_cells = row.cells().filter(|cell| !cell.is_empty()).count();
        if filled_cells == 0 {
            return Ok(());
        }
        let is_footer = filled_cells == 1 && self.read_time(self.time, line, row).is_err();
        if is_footer || !row.cell(self.time.date).text().contains(char::is_numeric) {
            self.no_time.add(line);
            return Ok(());
        }

        let columns = self.columns;
        let (start_as_written, start) = self.read_time(self.time, line, row)?;
        let end = self.read_end(start, line, row)?;
        let log_row = LogRow {
            turbine: match &columns.owner {
                Owner::Column(column) => joined(row, [column]),
                Owner::Stated(name) | Owner::FileName(name) => name.clone(),
            },
            start,
            has_date_alone: start_as_written.is_midnight(),
            end,
            stated_duration: self.read_duration(line, row),
            state: joined(row, &columns.state),
            iec_category: joined(row, &columns.iec_category),
            component: joined(row, &columns.component),
            message: joined(row, &columns.messages),
            remark: joined(row, &columns.remarks),
        };

        let says_off =
            |column: usize| Remark::new(&row.cell(column).text()).has(&LOG_WORDS.switches.off);
        if columns.on_or_off.is_some_and(says_off) {
            let alarm = (log_row.turbine, log_row.remark);
            self.off_times.entry(alarm).or_default().insert(start);
        } else {
            self.rows.push(log_row);
        }
        Ok(())
    }

    /// A time as it is written, and its instant.
    fn read_time(&self, column: TimeColumn, line: u64, row: &Row) -> Result<(Stamp, Timestamp)> {
        let error = |cause: &dyn Display| {
            self.table
                .error_at(line, format_args!("{} {cause}", column.text(row)))
        };
        let Some(stamp) = self.clock.stamp(column, row) else {
            return Err(error(
                &"is not a time; mend it, or give its pattern as --date-format",
            ));
        };
        let instant = self
            .clock
            .instant(stamp, None)
            .map_err(|cause| error(&cause))?;
        Ok((stamp, instant))
    }

    /// The row's end, if it has one. An end before `start` is counted, and replaced by `start`.
    fn read_end(&mut self, start: Timestamp, line: u64, row: &Row) -> Result<Option<Timestamp>> {
        let Some(column) = self.columns.end else {
            return Ok(None);
        };
        if is_open_end(&row.cell(column.date)) {
            return Ok(None);
        }
        let (_, end) = self.read_time(column, line, row)?;
        if end < start {
            self.ends_before_start.add(line);
        }
        Ok(Some(end.max(start)))
    }

    fn read_duration(&mut self, line: u64, row: &Row) -> Option<Span> {
        let column = self.columns.duration?;
        let duration = duration::read(self.heading, row, column, self.decimal);
        if duration.is_none() && !number::is_missing(&row.cell(column)) {
            self.unreadable_duration.add(line);
        }
        duration
    }

    /// Ends each open row at the next time that its alarm cleared.
    fn end_at_off_times(&mut self) {
        for row in self.rows.iter_mut().filter(|row| row.end.is_none()) {
            let alarm = (row.turbine.clone(), row.remark.clone());
            if let Some(times) = self.off_times.get(&alarm) {
                row.end = times.range(row.start..).next().copied();
            }
        }
    }

    fn report(&self, notes: &mut Notes) {
        let label = &self.table.label;
        self.no_time.report(notes, label, "with no time left out");
        self.unreadable_duration.report(
            notes,
            label,
            "with a duration that is not used, as it is neither like 01:30:00 nor under a \
             header with a unit",
        );
        self.ends_before_start.report(
            notes,
            label,
            "with an end before the start read as an instant",
        );
    }
}
