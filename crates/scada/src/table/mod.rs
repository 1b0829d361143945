//! Rows of cells, whatever the file's format.

mod arrow_column;
mod columnar;
mod delimited;
mod json;
mod json_records;
mod workbook;

use std::{borrow::Cow, ops::ControlFlow};

use rotorwatch_domain::{Error, Result};

pub(crate) use self::{
    json::{cell_of, parse_json},
    json_records::visit_records,
};
use crate::{
    Options, limits,
    notes::Notes,
    number,
    source::{Format, Source},
    time::Stamp,
};

/// A table's layout and conventions are worked out from this many rows at its top, or fewer if they
/// are wide.
const SAMPLE_ROWS: usize = 1500;
/// A sample of wide rows ends at this many cells, once it has [`SHORT_SAMPLE_ROWS`] rows.
const SAMPLE_CELLS: usize = 150_000;
/// This many rows are taken when only a table's header is needed.
const SHORT_SAMPLE_ROWS: usize = 40;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cell<'a> {
    Empty,
    /// The text is trimmed, and never empty.
    Text(Cow<'a, str>),
    Number(f64),
    Time(Stamp),
}

impl<'a> Cell<'a> {
    pub(crate) fn of_text(text: Cow<'a, str>) -> Self {
        let text = match text {
            Cow::Borrowed(text) => Cow::Borrowed(tidy(text)),
            Cow::Owned(text) => Cow::Owned(tidy(&text).to_owned()),
        };
        if text.is_empty() {
            Self::Empty
        } else {
            Self::Text(text)
        }
    }

    pub(crate) fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Empty => Cow::Borrowed(""),
            Self::Text(text) => Cow::Borrowed(text),
            Self::Number(number) => Cow::Owned(number.to_string()),
            Self::Time(stamp) => Cow::Owned(stamp.to_string()),
        }
    }

    pub(crate) fn into_text(self) -> Cow<'a, str> {
        match self {
            Self::Text(text) => text,
            other => Cow::Owned(other.text().into_owned()),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        matches!(self, Self::Empty)
    }

    pub(crate) fn is_number_or_time(&self) -> bool {
        number::is_number(self) || Stamp::evident(self).is_some()
    }

    fn borrowed(&self) -> Cell<'_> {
        match self {
            Self::Text(text) => Cell::Text(Cow::Borrowed(text)),
            other => other.clone(),
        }
    }

    fn into_owned(self) -> Cell<'static> {
        match self {
            Self::Empty => Cell::Empty,
            Self::Text(text) => Cell::Text(Cow::Owned(text.into_owned())),
            Self::Number(number) => Cell::Number(number),
            Self::Time(stamp) => Cell::Time(stamp),
        }
    }
}

/// Strips spaces, invisible marks, and the quotes by which spreadsheets keep a value as text.
fn tidy(text: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
    if is_plain(text.as_bytes().first()) && is_plain(text.as_bytes().last()) {
        return text;
    }
    let is_blank =
        |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}' | '\0');
    let text = text.trim_matches(is_blank);

    let in_quotes = text
        .strip_prefix("=\"")
        .or_else(|| text.strip_prefix('"'))
        .and_then(|inner| inner.strip_suffix('"'))
        .filter(|inner| !inner.contains('"'));
    let after_apostrophe = text
        .strip_prefix('\'')
        .filter(|value| value.starts_with(|c: char| c.is_ascii_digit() || c == '-'));
    in_quotes
        .or(after_apostrophe)
        .unwrap_or(text)
        .trim_matches(is_blank)
}

pub(crate) enum Row<'a> {
    /// A line of a text file, and each field's value if it is a plain number, or else NaN.
    Text(&'a csv::ByteRecord, &'a [f64]),
    Cells(&'a [Cell<'a>]),
}

impl Row<'_> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Text(record, _) => record.len(),
            Self::Cells(cells) => cells.len(),
        }
    }

    pub(crate) fn cell(&self, column: usize) -> Cell<'_> {
        match self {
            Self::Text(record, _) => record
                .get(column)
                .map_or(Cell::Empty, |bytes| Cell::of_text(delimited::decode(bytes))),
            Self::Cells(cells) => cells.get(column).map_or(Cell::Empty, Cell::borrowed),
        }
    }

    /// The cell's value if it is a finite number as programs write it, which nearly all are.
    pub(crate) fn plain_number(&self, column: usize) -> Option<f64> {
        let Self::Text(_, numbers) = self else {
            return None;
        };
        numbers
            .get(column)
            .copied()
            .filter(|number| number.is_finite())
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        (0..self.len()).map(|column| self.cell(column))
    }
}

/// A callback that is given each row with its line number, until it breaks.
type Visitor<'v> = &'v mut dyn FnMut(u64, &Row) -> Result<ControlFlow<()>>;

/// A visitor's result: it stops the scan if `is_done`.
pub(crate) fn break_if(is_done: bool) -> ControlFlow<()> {
    if is_done {
        ControlFlow::Break(())
    } else {
        ControlFlow::Continue(())
    }
}

enum Reader {
    Delimited(delimited::Dialect),
    Sheet(String),
    Columnar,
    Json(json::Keys),
}

/// A text file, a JSON file, a Parquet file, or one sheet of a workbook.
pub(crate) struct Table {
    pub(crate) source: Source,
    pub(crate) label: String,
    /// The sheet's name, if the workbook has several.
    pub(crate) sheet: Option<String>,
    reader: Reader,
}

/// Rows with their line numbers.
pub(crate) type Sample = Vec<(u64, Vec<Cell<'static>>)>;

impl Table {
    /// Opens a file's tables: one for each sheet of a workbook, and otherwise at most one.
    pub(crate) fn open(source: Source, options: &Options, notes: &mut Notes) -> Result<Vec<Self>> {
        let single_table = |reader| {
            vec![Self {
                label: source.label.clone(),
                sheet: None,
                source: source.clone(),
                reader,
            }]
        };
        Ok(match source.format {
            Format::Text if json::is_json(&source)? => match json::Keys::gather(&source) {
                Ok(keys) => single_table(Reader::Json(keys)),
                Err(error) if source.is_named_by_user => return Err(error),
                // Folders of exports often hold JSON that is not a table.
                Err(error) => {
                    notes.add_general(format_args!("Passed over {error}."));
                    Vec::new()
                }
            },
            Format::Text => {
                let dialect = delimited::Dialect::sniff(&source, options, notes)?;
                single_table(Reader::Delimited(dialect))
            }
            Format::Parquet => single_table(Reader::Columnar),
            Format::Workbook => match workbook::sheets(&source)?.as_slice() {
                [only] => single_table(Reader::Sheet(only.clone())),
                sheets => Vec::from_iter(sheets.iter().map(|sheet| Self {
                    label: format!("{}, sheet {sheet:?}", source.label),
                    sheet: Some(sheet.clone()),
                    source: source.as_member(),
                    reader: Reader::Sheet(sheet.clone()),
                })),
            },
        })
    }

    /// Calls `visit` with every row from the top, header included, until it breaks.
    pub(crate) fn scan(&self, visit: Visitor) -> Result<()> {
        let mut bounded = |line: u64, row: &Row| {
            let limit = limits::COLUMNS;
            if row.len() > limit {
                let cause = format!("it has more than {limit} columns, which is the limit");
                return Err(self.error_at(line, cause));
            }
            visit(line, row)
        };
        match &self.reader {
            Reader::Delimited(dialect) => dialect.scan(&self.source, &mut bounded),
            Reader::Sheet(sheet) => catch_panic(&self.source, || {
                workbook::scan(&self.source, sheet, &mut bounded)
            }),
            Reader::Json(keys) => keys.scan(&self.source, &mut bounded),
            Reader::Columnar => {
                catch_panic(&self.source, || columnar::scan(&self.source, &mut bounded))
            }
        }
    }

    /// The first rows that are not blank.
    pub(crate) fn sample(&self) -> Result<Sample> {
        self.top(SAMPLE_ROWS)
    }

    /// Like [`Self::sample`], with only enough rows to find the header.
    pub(crate) fn short_sample(&self) -> Result<Sample> {
        self.top(SHORT_SAMPLE_ROWS)
    }

    fn top(&self, most_rows: usize) -> Result<Sample> {
        let mut rows = Sample::new();
        let mut cells = 0;
        self.scan(&mut |line, row| {
            if row.cells().any(|cell| !cell.is_empty()) {
                cells += row.len();
                rows.push((line, row.cells().map(Cell::into_owned).collect()));
            }
            let has_enough_cells = cells >= SAMPLE_CELLS && rows.len() >= SHORT_SAMPLE_ROWS;
            Ok(break_if(rows.len() >= most_rows || has_enough_cells))
        })?;
        Ok(rows)
    }

    pub(crate) fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::invalid(cause).at(&self.label)
    }

    pub(crate) fn error_at(&self, line: u64, cause: impl std::fmt::Display) -> Error {
        match self.reader {
            Reader::Json(_) if line > 1 => {
                Error::invalid(cause).at(format_args!("{}, record {}", self.label, line - 1))
            }
            _ => Error::invalid(cause).at(format_args!("{}, line {line}", self.label)),
        }
    }
}

/// Turns a panic in `read` into an error. The Parquet and xlsx libraries can panic on a damaged
/// file.
fn catch_panic(source: &Source, read: impl FnOnce() -> Result<()>) -> Result<()> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(source.error("the file is damaged")))
}
