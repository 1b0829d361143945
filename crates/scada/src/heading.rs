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
/// Units that no role is converted from, but that mark a row as one of units.
const OTHER_UNITS: [&str; 13] = [
    "%", "-", "a", "v", "kv", "hz", "kwh", "mwh", "kva", "nm", "m", "s", "utc",
];

pub(crate) struct Heading {
    /// The rows above the header, each joined into a line.
    preamble: Vec<String>,
    /// Empty for an unnamed column.
    pub(crate) names: Vec<String>,
    /// From a row of units; empty where there is none.
    pub(crate) units: Vec<String>,
    /// Data starts after this line.
    pub(crate) last_line: u64,
    /// The first rows of data.
    sample: Sample,
    /// Of each name, once they are asked for.
    words: OnceCell<Vec<Words>>,
}

fn filled(row: &[Cell]) -> usize {
    row.iter().filter(|cell| !cell.is_empty()).count()
}

fn values(row: &[Cell]) -> usize {
    row.iter()
        .filter(|cell| number::is_number(cell) || Stamp::evident(cell).is_some())
        .count()
}

/// Whether a row could name columns. A few names may be numbers.
fn is_names(row: &[Cell]) -> bool {
    filled(row) >= 2
        && 4 * values(row) < filled(row)
        && !row.iter().any(|cell| Stamp::evident(cell).is_some())
        && !is_units(row)
}

fn is_unit(cell: &Cell) -> bool {
    let text = cell.text();
    let bare = text.trim_matches(['(', ')', '[', ']']);
    Unit::new(bare).standard().is_some()
        || (text.starts_with(['(', '[']) && bare.len() + 2 == text.len())
        || OTHER_UNITS.contains(&bare.to_lowercase().as_str())
}

fn is_units(row: &[Cell]) -> bool {
    let units = row.iter().filter(|cell| is_unit(cell)).count();
    values(row) == 0 && units > 0 && 3 * units >= filled(row)
}

fn repeats_a_name(row: &[Cell]) -> bool {
    let mut seen = HashSet::new();
    row.iter()
        .filter(|cell| !cell.is_empty())
        .any(|cell| !seen.insert(cell.text()))
}

impl Heading {
    pub(crate) fn new(table: &Table, mut sample: Sample) -> Result<Self> {
        if sample.is_empty() {
            return Err(table.error("it is empty"));
        }
        let top = &sample[..sample.len().min(TOP_ROWS)];
        let row = |index: usize| {
            top.get(index)
                .map_or(&[][..], |(_, cells)| cells.as_slice())
        };
        // The widest row of names, unless it comes after rows of data that are about as wide.
        let typical = stats::median(sample.iter().map(|(_, cells)| filled(cells) as f32)) as usize;
        let mut header: Option<usize> = None;
        for index in 0..top.len() {
            let cells = row(index);
            let widest = header.map_or(0, |header| filled(row(header)));
            if is_names(cells) && filled(cells) > widest {
                header = Some(index);
            } else if 2 * widest > typical && values(cells) > 0 && filled(cells) >= typical {
                break;
            }
        }
        let header = header.ok_or_else(|| {
            table.error(
                "no row names the columns; a header line with commas, semicolons or tabs is needed",
            )
        })?;
        // Two levels, as in a turbine's name above each of its signals.
        let (upper, lower) = match (repeats_a_name(row(header)), is_names(row(header + 1))) {
            (true, true) => (Some(header), header + 1),
            (true, false)
                if header > 0 && filled(row(header - 1)) >= 2 && values(row(header - 1)) == 0 =>
            {
                (Some(header - 1), header)
            }
            _ => (None, header),
        };
        let width = row(lower)
            .len()
            .max(upper.map_or(0, |upper| row(upper).len()));
        let text = |index: usize, column: usize| {
            row(index)
                .get(column)
                .map(|cell| one_line(&cell.text()))
                .unwrap_or_default()
        };
        let mut names: Vec<String> = (0..width).map(|column| text(lower, column)).collect();
        if let Some(upper) = upper {
            let mut above = String::new();
            for (column, name) in names.iter_mut().enumerate() {
                above = Some(text(upper, column))
                    .filter(|own| !own.is_empty())
                    .unwrap_or(above);
                *name = format!("{above} {name}").trim().to_owned();
            }
        }
        if let Some(first) = names.first_mut().filter(|first| first.len() > 1) {
            *first = first.trim_start_matches('#').trim().to_owned();
        }
        let last = if is_units(row(lower + 1)) {
            lower + 1
        } else {
            lower
        };
        let unit = |column| {
            if last > lower {
                text(last, column)
                    .trim_matches(['(', ')', '[', ']'])
                    .to_owned()
            } else {
                String::new()
            }
        };
        let units = (0..width).map(unit).collect();
        let join = |cells: &[Cell]| {
            cells
                .iter()
                .filter(|c| !c.is_empty())
                .map(Cell::text)
                .collect::<Vec<_>>()
                .join(", ")
        };
        let preamble = (0..upper.unwrap_or(lower))
            .map(|index| join(row(index)))
            .collect();
        let last_line = top[last].0;
        Ok(Self {
            preamble,
            names,
            units,
            last_line,
            sample: sample.split_off(last + 1),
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

    /// The value of a line above the header such as `# Turbine: T01`.
    pub(crate) fn stated(&self, keys: &[&str]) -> Option<&str> {
        self.preamble.iter().find_map(|line| {
            let (key, value) = line
                .trim_start_matches(['#', ' '])
                .split_once([':', '=', ','])?;
            let value = value.trim_matches([' ', ',']);
            (keys.contains(&key.trim().to_lowercase().as_str()) && !value.is_empty())
                .then_some(value)
        })
    }

    pub(crate) fn mentions(&self, text: &str) -> bool {
        self.preamble.iter().any(|line| line.contains(text))
            || self.names.iter().any(|name| name.contains(text))
    }

    pub(crate) fn column(&self, name: &str) -> Option<usize> {
        self.names
            .iter()
            .position(|own| own.eq_ignore_ascii_case(name))
    }

    /// The first rows of data.
    pub(crate) fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.sample.iter().map(|(_, cells)| Row::Cells(cells))
    }

    /// A column's cells among those rows, without the missing ones.
    pub(crate) fn cells(&self, column: usize) -> impl Iterator<Item = &Cell<'_>> {
        self.sample
            .iter()
            .filter_map(move |(_, cells)| cells.get(column))
            .filter(|cell| !number::is_missing(cell))
            .map(|cell| -> &Cell<'_> { cell })
    }

    /// Whether a column has cells, and at least half of them pass.
    pub(crate) fn mostly(&self, column: usize, test: impl Fn(&Cell) -> bool) -> bool {
        let (passed, all) = self
            .cells(column)
            .take(200)
            .fold((0, 0), |(passed, all), cell| {
                (passed + usize::from(test(cell)), all + 1)
            });
        all > 0 && 2 * passed >= all
    }

    pub(crate) fn holds_evident_times(&self, column: usize) -> bool {
        self.mostly(column, |cell| Stamp::evident(cell).is_some())
    }

    /// Whether a column holds units such as `kW`. Single letters do not count, since turbines are also called `A` and `C`.
    pub(crate) fn holds_units(&self, column: usize) -> bool {
        self.mostly(column, is_unit)
            && self
                .cells(column)
                .any(|cell| is_unit(cell) && cell.text().len() > 1)
    }

    /// Whether a column holds words rather than numbers or times.
    pub(crate) fn is_text(&self, column: usize) -> bool {
        self.cells(column).next().is_some()
            && !self.mostly(column, |cell| {
                number::is_number(cell) || Stamp::evident(cell).is_some()
            })
    }
}
