//! One pass over a table of signals.

use std::{collections::HashMap, ops::ControlFlow};

use rotorwatch_domain::{Error, Result, counted};

use super::{Layout, Owner, spool::Spool};
use crate::{
    Decimal,
    heading::Heading,
    limits,
    notes::{Notes, Tally, quoted},
    number::{self, Value},
    table::{Cell, Row, Table},
    time::{Clock, Folds},
};

/// A row that starts with one of these sums up the others.
const TOTALS: [&str; 16] = [
    "total", "sum", "mean", "average", "avg", "min", "max", "count", "std", "median", "grand", "subtotal",
    "gesamt", "mittel", "somme", "overall",
];
/// So many values of each column are kept, evenly spaced, to judge its unit by.
const TYPICAL_VALUES: usize = 1024;

/// What one column held.
#[derive(Clone, Default)]
pub(crate) struct Contents {
    pub(crate) count: u64,
    pub(crate) sum: f64,
    pub(super) typical: Vec<f32>,
    /// Every `2^halvings`th value is kept.
    halvings: u32,
    unreadable: Tally,
    first_unreadable: String,
}

impl Contents {
    fn add(&mut self, value: f64) {
        if self.count.trailing_zeros() >= self.halvings {
            self.typical.push(value as f32);
            if self.typical.len() == TYPICAL_VALUES {
                self.typical = self.typical.iter().copied().step_by(2).collect();
                self.halvings += 1;
            }
        }
        self.count += 1;
        self.sum += value;
    }
}

pub(crate) struct FileTurbine {
    pub(crate) name: String,
    pub(crate) from_file_name: bool,
    pub(crate) rows: u64,
    folds: Folds,
}

/// A table of signals, parsed.
pub(crate) struct SignalFile {
    pub(crate) label: String,
    pub(crate) layout: Layout,
    pub(crate) turbines: Vec<FileTurbine>,
    /// For each of the layout's signals.
    pub(crate) contents: Vec<Contents>,
    pub(super) spool: Spool,
}

impl SignalFile {
    pub(crate) fn buffered_bytes(&self) -> usize {
        self.spool.buffered_bytes()
    }

    pub(crate) fn spill(&mut self) -> Result<()> {
        self.spool.spill().map_err(no_room)
    }
}

pub(super) fn no_room(error: std::io::Error) -> Error {
    Error::internal(format!("cannot use a temporary file in {}: {error}", std::env::temp_dir().display()))
}

struct Reader<'a> {
    table: &'a Table,
    heading: &'a Heading,
    clock: &'a Clock,
    file: SignalFile,
    indices: HashMap<String, usize>,
    values: Vec<f32>,
    remarks: Tally,
    timeless: Tally,
    nameless: Tally,
    short: Tally,
}

pub(crate) fn read(
    table: &Table,
    heading: &Heading,
    layout: Layout,
    clock: &Clock,
    notes: &mut Notes,
) -> Result<SignalFile> {
    let width = layout.signals.len();
    let file = SignalFile {
        label: table.label.clone(),
        layout,
        turbines: Vec::new(),
        contents: vec![Contents::default(); width],
        spool: Spool::new(width),
    };
    let none = Tally::default();
    let mut reader = Reader {
        table,
        heading,
        clock,
        file,
        indices: HashMap::new(),
        values: vec![0.0; width],
        remarks: none,
        timeless: none,
        nameless: none,
        short: none,
    };
    table.scan(&mut |line, row| {
        if line > heading.last_line {
            reader.take(line, row)?;
        }
        Ok(ControlFlow::Continue(()))
    })?;
    reader.remarks.report(notes, &table.label, "of totals, titles or comments left out");
    reader.timeless.report(notes, &table.label, "with no time left out");
    reader.nameless.report(notes, &table.label, "with no turbine left out");
    reader.short.report(notes, &table.label, "shorter than the header, read as missing values");
    for (contents, signal) in reader.file.contents.iter().zip(&reader.file.layout.signals) {
        if let Tally { count: count @ 1.., first_line } = contents.unreadable {
            let (cells, example) = (counted(count, "cell"), &contents.first_unreadable);
            notes.on(
                &table.label,
                format_args!(
                    "{cells} of {} with no number read as missing (first {example} at line {first_line}).",
                    signal.name
                ),
            );
        }
    }
    Ok(reader.file)
}

impl Reader<'_> {
    fn take(&mut self, line: u64, row: &Row) -> Result<()> {
        let time = self.file.layout.time;
        let Some(stamp) = self.clock.stamp(time, row) else { return self.pass_over(line, row) };
        self.check_width(line, row)?;
        for group in 0..self.file.layout.groups.len() {
            let Some(turbine) = self.turbine(group, line, row)? else { continue };
            let instant = self.clock.instant(stamp, Some(&mut self.file.turbines[turbine].folds));
            let instant = instant
                .map_err(|error| self.table.error_at(line, format_args!("{} {error}", time.text(row))))?;
            let any = self.read_values(group, line, row)?;
            // In a table of many turbines, one with nothing on a line has no row there.
            if any || self.file.layout.groups.len() == 1 {
                self.file.turbines[turbine].rows += 1;
                self.file.spool.push(turbine, instant.unix(), &self.values).map_err(no_room)?;
            }
        }
        Ok(())
    }

    /// A row with no readable time is an error if it has data, unless it is a total.
    fn pass_over(&mut self, line: u64, row: &Row) -> Result<()> {
        let Some(first) = row.cells().find(|cell| !number::is_missing(cell)) else { return Ok(()) };
        let time = self.file.layout.time;
        let is_total = |cell: &Cell| {
            let text = cell.text().to_lowercase();
            text.starts_with('#') || TOTALS.iter().any(|word| text.starts_with(word))
        };
        let mut positions =
            self.file.layout.groups.iter().flat_map(|group| &group.cells).map(|&(_, position)| position);
        let has_data = positions.any(|position| number::is_number(&row.cell(position)));
        let names_columns = row
            .cells()
            .filter(|cell| self.heading.column(&cell.text()).is_some() && !cell.is_empty())
            .count()
            > 1;
        let same_order = || {
            row.cells().zip(&self.heading.names).all(|(cell, name)| {
                self.heading.column(&cell.text()).is_none() || cell.text().eq_ignore_ascii_case(name)
            })
        };
        if names_columns && !same_order() {
            return Err(self
                .table
                .error_at(line, "a second header has the columns in another order; split the file there"));
        }
        if !has_data || is_total(&first) || is_total(&row.cell(time.date)) {
            self.remarks.add(line);
        } else if number::is_missing(&row.cell(time.date)) {
            self.timeless.add(line);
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

    fn check_width(&mut self, line: u64, row: &Row) -> Result<()> {
        let width = self.heading.names.len();
        if (width..row.len()).any(|column| !row.cell(column).is_empty()) && matches!(row, Row::Text(..)) {
            let cause = format!(
                "it has {} fields, and the header {width}; is there a decimal comma or a separator without quotes?",
                row.len()
            );
            return Err(self.table.error_at(line, cause));
        }
        if let Row::Text(record, _) = row {
            let last = self.heading.names.iter().rposition(|name| !name.is_empty()).unwrap_or(0);
            if row.len() <= last {
                self.short.add(line);
            }
            if record.as_slice().len() > 64 * width
                && record.iter().any(|field| field.iter().filter(|&&byte| byte == b'\n').count() > 8)
            {
                return Err(self
                    .table
                    .error_at(line, "a quote that is not closed has swallowed the lines before this one"));
            }
        }
        Ok(())
    }

    fn turbine(&mut self, group: usize, line: u64, row: &Row) -> Result<Option<usize>> {
        let owner = &self.file.layout.groups[group].owner;
        let cell = match owner {
            Owner::Column(column) => row.cell(*column),
            Owner::Stated(name) | Owner::FileName(name) => Cell::Text(name.into()),
        };
        let name = cell.text();
        // Among a few names, comparing is quicker than hashing.
        let few = || self.file.turbines.iter().position(|turbine| turbine.name == name);
        if let Some(index) =
            if self.indices.len() <= 8 { few() } else { self.indices.get(name.as_ref()).copied() }
        {
            return Ok(Some(index));
        }
        if cell.is_empty() {
            self.nameless.add(line);
            return Ok(None);
        }
        name.parse::<rotorwatch_domain::TurbineId>().map_err(|error| self.table.error_at(line, error))?;
        if self.indices.len() == limits::TURBINES {
            return Err(self.table.error_at(
                line,
                format_args!(
                    "it names more than {} turbines, which is the limit for one farm",
                    limits::TURBINES
                ),
            ));
        }
        self.indices.insert(name.to_string(), self.file.turbines.len());
        let from_file_name = matches!(owner, Owner::FileName(_));
        self.file.turbines.push(FileTurbine {
            name: name.into_owned(),
            from_file_name,
            rows: 0,
            folds: Folds::default(),
        });
        Ok(Some(self.file.turbines.len() - 1))
    }

    /// Fills `values`, and says whether there was any.
    fn read_values(&mut self, group: usize, line: u64, row: &Row) -> Result<bool> {
        let (layout, mut any) = (&self.file.layout, false);
        self.values.fill(f32::NAN);
        for &(signal, position) in &layout.groups[group].cells {
            let (decimal, contents) = (layout.decimals[position], &mut self.file.contents[signal]);
            let plain = if decimal == Decimal::Point { row.plain_number(position) } else { None };
            match plain.map_or_else(|| number::read(&row.cell(position), decimal), Value::Number) {
                Value::Number(value) if (value as f32).is_finite() => {
                    contents.add(value);
                    (self.values[signal], any) = (value as f32, true);
                }
                Value::Missing => {}
                Value::OtherDecimal => {
                    let (text, name) = (quoted(&row.cell(position).text()), &layout.signals[signal].name);
                    let cause = format!(
                        "{text} in {name} has another decimal mark than the numbers before it; mend it, or pass --decimal"
                    );
                    return Err(self.table.error_at(line, cause));
                }
                Value::Number(_) | Value::Other => {
                    if contents.unreadable.count == 0 {
                        contents.first_unreadable = quoted(&row.cell(position).text());
                    }
                    contents.unreadable.add(line);
                }
            }
        }
        Ok(any)
    }
}
