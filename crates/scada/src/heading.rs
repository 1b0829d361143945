//! The top of a table: titles and comments, the column names, and a row of units.

use std::{cell::OnceCell, collections::HashSet};

use rotorwatch_domain::{Result, Unit, stats};

use crate::{
    meaning::Words,
    number,
    spelling::one_line,
    table::{Cell, Row, Sample, Table},
    time::Stamp,
};

/// The header is looked for among this many rows.
const TOP_ROWS: usize = 100;
/// [`Heading::mostly`] tests at most this many of a column's cells.
const MAX_TESTED_CELLS: usize = 200;
/// The brackets that may enclose a unit.
const BRACKETS: [char; 4] = ['(', ')', '[', ']'];
/// Units that no role is converted from, but that mark a row as one of units.
const OTHER_UNITS: [&str; 13] = [
    "%", "-", "a", "v", "kv", "hz", "kwh", "mwh", "kva", "nm", "m", "s", "utc",
];

/// A table's header, the lines above it, and a sample of the rows below it.
pub(crate) struct Heading {
    /// The rows above the header, each joined into a line.
    preamble: Vec<String>,
    /// Each column's name. It is empty for an unnamed column.
    pub(crate) names: Vec<String>,
    /// Each column's unit, from a row of units. It is empty if there is no such row.
    pub(crate) units: Vec<String>,
    /// Data starts after this line.
    pub(crate) last_line: u64,
    /// The first rows of data.
    sample: Sample,
    /// The words of each column's name, computed on first use.
    words: OnceCell<Vec<Words>>,
}

fn filled_count(row: &[Cell]) -> usize {
    row.iter().filter(|cell| !cell.is_empty()).count()
}

/// The number of cells that hold a number or a time.
fn value_count(row: &[Cell]) -> usize {
    row.iter().filter(|cell| cell.is_number_or_time()).count()
}

/// Whether a row could name columns. Less than a quarter of the names may be numbers.
fn is_row_of_names(row: &[Cell]) -> bool {
    filled_count(row) >= 2
        && 4 * value_count(row) < filled_count(row)
        && !row.iter().any(|cell| Stamp::evident(cell).is_some())
        && !is_row_of_units(row)
}

fn is_unit(cell: &Cell) -> bool {
    let text = cell.text();
    let bare = text.trim_matches(BRACKETS);
    Unit::new(bare).standard().is_some()
        || (text.starts_with(['(', '[']) && bare.len() + 2 == text.len())
        || OTHER_UNITS.contains(&bare.to_lowercase().as_str())
}

/// Whether a row has no numbers or times, and at least a third of its filled cells are units.
fn is_row_of_units(row: &[Cell]) -> bool {
    let units = row.iter().filter(|cell| is_unit(cell)).count();
    value_count(row) == 0 && units > 0 && 3 * units >= filled_count(row)
}

fn repeats_a_name(row: &[Cell]) -> bool {
    let mut seen = HashSet::new();
    row.iter()
        .filter(|cell| !cell.is_empty())
        .any(|cell| !seen.insert(cell.text()))
}

/// The rows at the top of a table, among which the header is looked for.
struct TopRows<'a>(&'a [(u64, Vec<Cell<'static>>)]);

/// The positions of a header's rows among the [`TopRows`].
struct HeaderRows {
    /// The upper row of a header with two levels, such as a turbine's name above each of its
    /// signals.
    upper: Option<usize>,
    lower: usize,
}

impl TopRows<'_> {
    /// A row's cells. A row past the end has none.
    fn row(&self, index: usize) -> &[Cell<'_>] {
        self.0.get(index).map_or(&[], |(_, cells)| cells.as_slice())
    }

    /// A cell's text, on one line.
    fn text(&self, index: usize, column: usize) -> String {
        let cell = self.row(index).get(column);
        cell.map(|cell| one_line(&cell.text())).unwrap_or_default()
    }

    /// A row's filled cells, with commas between them.
    fn joined(&self, index: usize) -> String {
        let filled_cells = self.row(index).iter().filter(|cell| !cell.is_empty());
        filled_cells.map(Cell::text).collect::<Vec<_>>().join(", ")
    }

    /// Finds the widest row of names. The search ends at the first full row of data below a row of
    /// names that is more than half as wide as `typical_width`.
    fn widest_row_of_names(&self, typical_width: usize) -> Option<usize> {
        let mut header = None;
        let mut header_width = 0;
        for index in 0..self.0.len() {
            let cells = self.row(index);
            let width = filled_count(cells);
            if is_row_of_names(cells) && width > header_width {
                header = Some(index);
                header_width = width;
            } else if 2 * header_width > typical_width
                && value_count(cells) > 0
                && width >= typical_width
            {
                break;
            }
        }
        header
    }

    /// A header that repeats a name may have a second level, in the row below it or above it.
    fn header_rows(&self, header: usize) -> HeaderRows {
        if repeats_a_name(self.row(header)) {
            if is_row_of_names(self.row(header + 1)) {
                return HeaderRows {
                    upper: Some(header),
                    lower: header + 1,
                };
            }
            if let Some(above) = header.checked_sub(1)
                && filled_count(self.row(above)) >= 2
                && value_count(self.row(above)) == 0
            {
                return HeaderRows {
                    upper: Some(above),
                    lower: header,
                };
            }
        }
        HeaderRows {
            upper: None,
            lower: header,
        }
    }

    /// Each column's name. A name in the upper level also applies to the blank cells on its right.
    fn column_names(&self, header: &HeaderRows) -> Vec<String> {
        let upper_width = header.upper.map_or(0, |upper| self.row(upper).len());
        let width = self.row(header.lower).len().max(upper_width);
        let mut names: Vec<String> = (0..width)
            .map(|column| self.text(header.lower, column))
            .collect();

        if let Some(upper) = header.upper {
            let mut prefix = String::new();
            for (column, name) in names.iter_mut().enumerate() {
                let upper_name = self.text(upper, column);
                if !upper_name.is_empty() {
                    prefix = upper_name;
                }
                *name = format!("{prefix} {name}").trim().to_owned();
            }
        }

        // The header may be written as a comment.
        if let Some(first) = names.first_mut().filter(|first| first.len() > 1) {
            *first = first.trim_start_matches('#').trim().to_owned();
        }
        names
    }
}

impl Heading {
    pub(crate) fn new(table: &Table, mut sample: Sample) -> Result<Self> {
        if sample.is_empty() {
            return Err(table.error("it is empty"));
        }
        let top = TopRows(&sample[..sample.len().min(TOP_ROWS)]);
        let widths = sample.iter().map(|(_, cells)| filled_count(cells) as f32);
        let typical_width = stats::median(widths) as usize;
        let Some(widest_row) = top.widest_row_of_names(typical_width) else {
            return Err(table.error(
                "no row names the columns; a header line with commas, semicolons or tabs is needed",
            ));
        };
        let header = top.header_rows(widest_row);
        let names = top.column_names(&header);

        let mut last_row = header.lower;
        let mut units = vec![String::new(); names.len()];
        if is_row_of_units(top.row(last_row + 1)) {
            last_row += 1;
            for (column, unit) in units.iter_mut().enumerate() {
                *unit = top.text(last_row, column).trim_matches(BRACKETS).to_owned();
            }
        }

        let first_row = header.upper.unwrap_or(header.lower);
        let preamble = (0..first_row).map(|index| top.joined(index)).collect();
        let (last_line, _) = sample[last_row];
        Ok(Self {
            preamble,
            names,
            units,
            last_line,
            sample: sample.split_off(last_row + 1),
            words: OnceCell::new(),
        })
    }

    /// The words of each column's name.
    pub(crate) fn words(&self) -> &[Words] {
        self.words
            .get_or_init(|| self.names.iter().map(|name| Words::of_text(name)).collect())
    }

    /// The positions of all columns.
    pub(crate) fn columns(&self) -> std::ops::Range<usize> {
        0..self.names.len()
    }

    /// The value of a line above the header, such as `# Turbine: T01`, whose key is one of `keys`.
    pub(crate) fn preamble_value(&self, keys: &[&str]) -> Option<&str> {
        self.preamble.iter().find_map(|line| {
            let (key, value) = line
                .trim_start_matches(['#', ' '])
                .split_once([':', '=', ','])?;
            let value = value.trim_matches([' ', ',']);
            (keys.contains(&key.trim().to_lowercase().as_str()) && !value.is_empty())
                .then_some(value)
        })
    }

    /// Whether `text` occurs in a column's name or in a line above the header.
    pub(crate) fn mentions(&self, text: &str) -> bool {
        self.preamble.iter().any(|line| line.contains(text))
            || self.names.iter().any(|name| name.contains(text))
    }

    /// The position of the column with this name, in any case.
    pub(crate) fn column(&self, name: &str) -> Option<usize> {
        self.names
            .iter()
            .position(|header| header.eq_ignore_ascii_case(name))
    }

    /// The first rows of data.
    pub(crate) fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.sample.iter().map(|(_, cells)| Row::Cells(cells))
    }

    /// A column's cells in the first rows of data, without the missing ones.
    pub(crate) fn cells(&self, column: usize) -> impl Iterator<Item = &Cell<'_>> {
        self.sample
            .iter()
            .filter_map(move |(_, cells)| cells.get(column))
            .filter(|cell| !number::is_missing(cell))
            .map(|cell| -> &Cell<'_> { cell })
    }

    /// Whether a column has cells, and at least half of its first ones pass `test`.
    pub(crate) fn mostly(&self, column: usize, test: impl Fn(&Cell) -> bool) -> bool {
        let mut tested = 0;
        let mut passed = 0;
        for cell in self.cells(column).take(MAX_TESTED_CELLS) {
            tested += 1;
            passed += usize::from(test(cell));
        }
        tested > 0 && 2 * passed >= tested
    }

    pub(crate) fn holds_evident_times(&self, column: usize) -> bool {
        self.mostly(column, |cell| Stamp::evident(cell).is_some())
    }

    /// Whether a column holds units such as `kW`. Single letters do not count, since turbines are
    /// also called `A` and `C`.
    pub(crate) fn holds_units(&self, column: usize) -> bool {
        self.mostly(column, is_unit)
            && self
                .cells(column)
                .any(|cell| is_unit(cell) && cell.text().len() > 1)
    }

    /// Whether a column holds words rather than numbers or times.
    pub(crate) fn is_text(&self, column: usize) -> bool {
        self.cells(column).next().is_some() && !self.mostly(column, |cell| cell.is_number_or_time())
    }
}
