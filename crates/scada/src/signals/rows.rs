//! Parses every row of a table of signals. This is the hot loop of an import.

use std::{
    collections::{BTreeSet, HashMap},
    ops::ControlFlow,
};

use rotorwatch_domain::{Result, Span, TurbineId, counted};

use super::{
    Owner,
    half_days::HalfDays,
    layout::{Layout, SignalCell},
    masts::is_machinery,
    parsed::{Contents, FileTurbine, Series, SignalFile, spool_error},
    spool::Spool,
};
use crate::{
    Decimal,
    heading::Heading,
    limits,
    notes::{Notes, Tally, quoted},
    number::{self, Value},
    table::{Cell, Row, Table},
    time::{Clock, Stamp, TimeColumn},
};

/// A row that starts with one of these words is a summary of the other rows.
const TOTALS: [&str; 16] = [
    "total", "sum", "mean", "average", "avg", "min", "max", "count", "std", "median", "grand",
    "subtotal", "gesamt", "mittel", "somme", "overall",
];

/// Counts of the rows that were left out or patched, by reason.
#[derive(Default)]
struct Tallies {
    totals_and_comments: Tally,
    no_time: Tally,
    no_turbine: Tally,
    too_short: Tally,
    no_tag: Tally,
    bad_quality: Tally,
    half_day_unknown: Tally,
}

struct Reader<'a> {
    table: &'a Table,
    heading: &'a Heading,
    clock: &'a Clock,
    half_days: Option<&'a HalfDays>,
    file: SignalFile,
    turbines_by_name: HashMap<String, usize>,
    series_by_turbine_and_group: HashMap<(usize, usize), usize>,
    /// Whether the groups differ in their column of times.
    has_several_times: bool,
    /// Whether a turbine's name is written only in the first of its rows.
    names_first_rows_only: bool,
    last_turbine: Option<usize>,
    last_day: Option<i64>,
    /// For each of the layout's signals, whether a met mast would not have it.
    is_machinery: Vec<bool>,
    /// The values of the current group and row. The buffer is reused.
    values: Vec<f32>,
    tallies: Tallies,
}

pub(super) fn parse(
    table: &Table,
    heading: &Heading,
    layout: Layout,
    clock: &Clock,
    half_days: Option<&HalfDays>,
    notes: &mut Notes,
) -> Result<SignalFile> {
    let names_first_rows_only = layout.keys.turbine.is_some_and(|column| {
        let is_named = |row: &Row| !row.cell(column).is_empty();
        let named_rows = heading.rows().filter(is_named).count();
        heading.rows().next().is_some_and(|row| is_named(&row))
            && 2 * named_rows <= heading.rows().count()
    });
    if names_first_rows_only {
        notes.add_for_file(
            &table.label,
            "most rows name no turbine, and are taken to be of the last one named above them.",
        );
    }

    let mut reader = Reader {
        table,
        heading,
        clock,
        half_days,
        turbines_by_name: HashMap::new(),
        series_by_turbine_and_group: HashMap::new(),
        has_several_times: layout
            .groups
            .iter()
            .any(|group| group.time != layout.keys.time),
        names_first_rows_only,
        last_turbine: None,
        last_day: None,
        is_machinery: layout
            .signals
            .iter()
            .map(|column| is_machinery(&column.meaning))
            .collect(),
        values: Vec::new(),
        tallies: Tallies::default(),
        file: SignalFile {
            label: table.label.clone(),
            turbines: Vec::new(),
            series: Vec::new(),
            contents: vec![Contents::default(); layout.signals.len()],
            days: BTreeSet::new(),
            spool: Spool::default(),
            layout,
        },
    };

    table.scan(&mut |line, row| {
        if line > heading.last_line {
            reader.read_row(line, row)?;
        }
        Ok(ControlFlow::Continue(()))
    })?;
    reader.report(notes);
    Ok(reader.file)
}

impl Reader<'_> {
    fn report(&self, notes: &mut Notes) {
        let label = &self.table.label;
        let tallies = &self.tallies;
        let reasons = [
            (
                tallies.totals_and_comments,
                "of totals, titles or comments left out",
            ),
            (tallies.no_time, "with no time left out"),
            (tallies.no_turbine, "with no turbine left out"),
            (
                tallies.too_short,
                "shorter than the header, read as missing values",
            ),
            (
                tallies.no_tag,
                "with no tag, or of a tag with no numbers, left out",
            ),
            (tallies.bad_quality, "marked as bad left out"),
            (
                tallies.half_day_unknown,
                "left out, as they could be before or after noon",
            ),
        ];
        for (tally, reason) in reasons {
            tally.report(notes, label, reason);
        }

        for (contents, signal) in self.file.contents.iter().zip(&self.file.layout.signals) {
            let Tally { count, first_line } = contents.unreadable;
            if count > 0 {
                let cells = counted(count, "cell");
                let example = &contents.first_unreadable;
                let name = &signal.name;
                let remark = format!(
                    "{cells} of {name} with no number read as missing (first {example} at \
                     line {first_line})."
                );
                notes.add_for_file(label, remark);
            }
        }
    }

    fn read_row(&mut self, line: u64, row: &Row) -> Result<()> {
        if self.has_several_times {
            return self.read_row_with_several_times(line, row);
        }
        let time = self.file.layout.keys.time;
        let Some(mut stamp) = self.clock.stamp(time, row) else {
            return self.skip_row_without_time(line, row, time, 0..self.file.layout.groups.len());
        };
        self.check_width(line, row)?;
        if let Some(half_days) = self.half_days {
            let Some(after_noon) = half_days.is_after_noon(line) else {
                self.tallies.half_day_unknown.add(line);
                return Ok(());
            };
            stamp = stamp.in_half_day(after_noon);
        }

        let Some(tags) = &self.file.layout.keys.tags else {
            for group in 0..self.file.layout.groups.len() {
                self.read_group(group, line, row, stamp)?;
            }
            return Ok(());
        };
        let groups_by_tag = &self.file.layout.groups_by_tag;
        match groups_by_tag.get(tags.of_row(row).as_ref()) {
            None => self.tallies.no_tag.add(line),
            Some(_) if tags.is_bad(row) => self.tallies.bad_quality.add(line),
            Some(groups) => {
                for group in groups.clone() {
                    self.read_group(group, line, row, stamp)?;
                }
            }
        }
        Ok(())
    }

    /// Reads a row in which each group has a time. A group with fewer rows than the others has
    /// empty cells at the bottom, which is not an error.
    fn read_row_with_several_times(&mut self, line: u64, row: &Row) -> Result<()> {
        self.check_width(line, row)?;
        for index in 0..self.file.layout.groups.len() {
            let group = &self.file.layout.groups[index];
            let is_empty = group
                .cells
                .iter()
                .all(|cell| number::is_missing(&row.cell(cell.position)));
            match self.clock.stamp(group.time, row) {
                Some(stamp) => self.read_group(index, line, row, stamp)?,
                None if is_empty => {}
                None => self.skip_row_without_time(line, row, group.time, index..index + 1)?,
            }
        }
        Ok(())
    }

    fn read_group(&mut self, group: usize, line: u64, row: &Row, stamp: Stamp) -> Result<()> {
        let Some(turbine) = self.turbine(group, line, row)? else {
            return Ok(());
        };
        let series = self.series(turbine, group)?;
        let time = self.file.layout.groups[group].time;
        let instant = self
            .clock
            .instant(stamp, Some(&mut self.file.series[series].repeated_hour));
        let instant = instant.map_err(|error| {
            self.table
                .error_at(line, format_args!("{} {error}", time.text(row)))
        })?;

        let has_values = self.read_values(turbine, group, line, row)?;
        // In a table with several groups, a group with no value on a line gets no row there.
        if has_values || self.file.layout.groups.len() == 1 {
            let second = instant.unix();
            let day = second.div_euclid(Span::DAY.as_seconds());
            if self.last_day.replace(day) != Some(day) {
                self.file.days.insert(day);
            }
            self.file.series[series].count_row(second);
            self.file
                .spool
                .push(series, second, &self.values)
                .map_err(spool_error)?;
        }
        Ok(())
    }

    /// Counts a row with no readable time as left out. It is an error if the time is garbled and
    /// any of `groups` has data in the row, unless the row is a total.
    fn skip_row_without_time(
        &mut self,
        line: u64,
        row: &Row,
        time: TimeColumn,
        groups: std::ops::Range<usize>,
    ) -> Result<()> {
        let Some(first_cell) = row.cells().find(|cell| !number::is_missing(cell)) else {
            return Ok(());
        };
        let is_total = |cell: &Cell| {
            let text = cell.text().to_lowercase();
            text.starts_with('#') || TOTALS.iter().any(|word| text.starts_with(word))
        };
        let mut cells = self.file.layout.groups[groups]
            .iter()
            .flat_map(|group| &group.cells);
        let has_data = cells.any(|cell| number::is_number(&row.cell(cell.position)));
        let is_column_name =
            |cell: &Cell| self.heading.column(&cell.text()).is_some() && !cell.is_empty();
        let is_header = row.cells().filter(is_column_name).count() > 1;
        let has_same_order = || {
            row.cells().zip(&self.heading.names).all(|(cell, name)| {
                self.heading.column(&cell.text()).is_none()
                    || cell.text().eq_ignore_ascii_case(name)
            })
        };

        if is_header && !has_same_order() {
            return Err(self.table.error_at(
                line,
                "a second header has the columns in another order; split the file there",
            ));
        }

        if !has_data || is_total(&first_cell) || is_total(&row.cell(time.date)) {
            self.tallies.totals_and_comments.add(line);
        } else if number::is_missing(&row.cell(time.date)) {
            self.tallies.no_time.add(line);
        } else {
            return Err(self.table.error_at(
                line,
                format_args!(
                    "{} is not a time; mend it, or give its pattern as --date-format",
                    time.text(row)
                ),
            ));
        }
        Ok(())
    }

    /// Refuses a line of text with more fields than the header, and counts one with fewer.
    fn check_width(&mut self, line: u64, row: &Row) -> Result<()> {
        /// Only a line with more bytes per column than this is searched for an unclosed quote.
        const USUAL_FIELD_BYTES: usize = 64;
        /// A field with more line breaks than this comes from an unclosed quote.
        const MAX_LINE_BREAKS: usize = 8;

        let Row::Text(record, _) = row else {
            return Ok(());
        };
        let names = &self.heading.names;
        let width = names.len();
        if (width..row.len()).any(|column| !row.cell(column).is_empty()) {
            let cause = format!(
                "it has {} fields, and the header {width}; is there a decimal comma or a \
                 separator without quotes?",
                row.len()
            );
            return Err(self.table.error_at(line, cause));
        }

        let last_named_column = names.iter().rposition(|name| !name.is_empty()).unwrap_or(0);
        if row.len() <= last_named_column && !self.has_several_times {
            self.tallies.too_short.add(line);
        }

        let has_many_lines =
            |field: &[u8]| field.iter().filter(|&&byte| byte == b'\n').count() > MAX_LINE_BREAKS;
        if record.as_slice().len() > USUAL_FIELD_BYTES * width && record.iter().any(has_many_lines)
        {
            return Err(self.table.error_at(
                line,
                "a quote that is not closed has swallowed the lines before this one",
            ));
        }
        Ok(())
    }

    /// The index of the group's turbine on this row. A new turbine is added to the file. `None` if
    /// the row names none.
    fn turbine(&mut self, group: usize, line: u64, row: &Row) -> Result<Option<usize>> {
        /// Up to this many names, comparing them is quicker than hashing.
        const FEW_TURBINES: usize = 8;

        let owner = &self.file.layout.groups[group].owner;
        let cell = match owner {
            Owner::Column(column) => row.cell(*column),
            Owner::Stated(name) | Owner::FileName(name) => Cell::Text(name.into()),
        };
        if cell.is_empty() {
            if self.names_first_rows_only {
                return Ok(self.last_turbine);
            }
            self.tallies.no_turbine.add(line);
            return Ok(None);
        }

        let name = cell.text();
        self.last_turbine = match self.file.turbines.len() {
            0..=FEW_TURBINES => self
                .file
                .turbines
                .iter()
                .position(|turbine| turbine.name == name),
            _ => self.turbines_by_name.get(name.as_ref()).copied(),
        };
        if self.last_turbine.is_some() {
            return Ok(self.last_turbine);
        }

        name.parse::<TurbineId>()
            .map_err(|error| self.table.error_at(line, error))?;
        let index = self.file.turbines.len();
        if index == limits::TURBINES {
            let cause =
                format!("it names more than {index} turbines, which is the limit for one farm");
            return Err(self.table.error_at(line, cause));
        }
        self.turbines_by_name.insert(name.to_string(), index);
        let from_file_name = matches!(owner, Owner::FileName(_));
        self.file.turbines.push(FileTurbine {
            name: name.into_owned(),
            from_file_name,
            has_machinery: false,
        });
        self.last_turbine = Some(index);
        Ok(self.last_turbine)
    }

    /// The index of the series of a turbine and a group. A new series is added to the file.
    fn series(&mut self, turbine: usize, group: usize) -> Result<usize> {
        let new_index = self.file.series.len();
        // With one group, each turbine has one series, and they were added in the same order.
        let series = match self.file.layout.groups.len() {
            1 => turbine,
            _ => *self
                .series_by_turbine_and_group
                .entry((turbine, group))
                .or_insert(new_index),
        };
        if series == new_index {
            super::layout::check_series(self.table, new_index + 1)?;
            self.file.series.push(Series::new(turbine, group));
        }
        Ok(series)
    }

    /// Reads a group's cells into `self.values`, and returns whether any had a value.
    fn read_values(&mut self, turbine: usize, group: usize, line: u64, row: &Row) -> Result<bool> {
        let layout = &self.file.layout;
        let mut has_values = false;
        let mut has_machinery = false;
        self.values.clear();
        for &SignalCell { signal, position } in &layout.groups[group].cells {
            let decimal = layout.decimals[position];
            let contents = &mut self.file.contents[signal];
            let plain_number = if decimal == Decimal::Point {
                row.plain_number(position)
            } else {
                None
            };
            let cell_value = match plain_number {
                Some(number) => Value::Number(number),
                None => number::read(&row.cell(position), decimal),
            };
            let is_failure_code = |value: f64| {
                layout.signals[signal]
                    .failure_codes
                    .contains(&(value as f32))
            };
            let value = match cell_value {
                Value::Number(value) if is_failure_code(value) => f32::NAN,
                Value::Number(value) if (value as f32).is_finite() => {
                    contents.add(value);
                    has_values = true;
                    has_machinery |= self.is_machinery[signal];
                    value as f32
                }
                Value::Missing => f32::NAN,
                Value::OtherDecimal => {
                    let text = quoted(&row.cell(position).text());
                    let name = &layout.signals[signal].name;
                    let cause = format!(
                        "{text} in {name} has another decimal mark than the numbers before \
                         it; mend it, or pass --decimal"
                    );
                    return Err(self.table.error_at(line, cause));
                }
                Value::Number(_) | Value::Other => {
                    if contents.unreadable.count == 0 {
                        contents.first_unreadable = quoted(&row.cell(position).text());
                    }
                    contents.unreadable.add(line);
                    f32::NAN
                }
            };
            self.values.push(value);
        }
        self.file.turbines[turbine].has_machinery |= has_machinery;
        Ok(has_values)
    }
}
