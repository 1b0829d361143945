//! Reads the sheets of an xlsx workbook cell by cell, so that a stray cell far from the others
//! costs no memory.

use std::{borrow::Cow, fs::File, io::BufReader};

use calamine::{DataRef, Reader, SheetType, Xlsx};
use rotorwatch_domain::Result;

use super::{Cell, Row, Visitor};
use crate::{limits, source::Source, time::Stamp};

fn open(source: &Source) -> Result<Xlsx<BufReader<File>>> {
    calamine::open_workbook(&source.path).map_err(|error: calamine::XlsxError| source.error(error))
}

pub(super) fn sheets(source: &Source) -> Result<Vec<String>> {
    let mut names = Vec::new();
    super::catch_panic(source, || {
        let workbook = open(source)?;
        let sheets = workbook
            .sheets_metadata()
            .iter()
            .filter(|sheet| sheet.typ == SheetType::WorkSheet);
        names.extend(sheets.map(|sheet| sheet.name.clone()));
        Ok(())
    })?;
    Ok(names)
}

pub(super) fn scan(source: &Source, sheet: &str, visit: Visitor) -> Result<()> {
    let mut workbook = open(source)?;
    let mut cells = workbook
        .worksheet_cells_reader(sheet)
        .map_err(|error| source.error(error))?;
    let mut line = 0;
    let mut row = Vec::new();
    while let Some(cell) = cells.next_cell().map_err(|error| source.error(error))? {
        let (row_index, column) = cell.get_position();
        if u64::from(row_index) + 1 != line {
            if !row.is_empty() && visit(line, &Row::Cells(&row))?.is_break() {
                return Ok(());
            }
            line = u64::from(row_index) + 1;
            row.clear();
        }
        // A cell beyond the limit is put just past it, so that the row is refused without being
        // huge.
        let column = (column as usize).min(limits::COLUMNS);
        let value = convert(cell.get_value());
        if !value.is_empty() {
            row.resize(row.len().max(column + 1), Cell::Empty);
            row[column] = value;
        }
    }
    visit(line, &Row::Cells(&row)).map(drop)
}

fn convert(value: &DataRef) -> Cell<'static> {
    let text = |text: &str| Cell::of_text(Cow::Owned(text.to_owned()));
    match value {
        DataRef::Int(number) => Cell::Number(*number as f64),
        DataRef::Float(number) => Cell::Number(*number),
        DataRef::Bool(truth) => Cell::Number(f64::from(*truth)),
        DataRef::String(string) | DataRef::DateTimeIso(string) | DataRef::DurationIso(string) => {
            text(string)
        }
        DataRef::SharedString(string) => text(string),
        // A serial below 2 is a time of day, which the calendar functions would put in 1899.
        DataRef::DateTime(time) if time.is_duration() || !(2.0..1e6).contains(&time.as_f64()) => {
            Cell::Number(time.as_f64())
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            let seconds = i32::from(hour) * 3600
                + i32::from(minute) * 60
                + i32::from(second)
                + i32::from(milli >= 500);
            Cell::Time(Stamp::year_first(
                [year.into(), month.into(), day.into()],
                seconds,
            ))
        }
        DataRef::Error(_) | DataRef::Empty => Cell::Empty,
    }
}
