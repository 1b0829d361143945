//! Which column holds a table's times.

use rotorwatch_domain::stats;

use super::{Stamp, time_of_day};
use crate::{
    DateFormat, Options,
    heading::Heading,
    meaning::Interpreter,
    notes::quoted,
    number,
    table::{Cell, Row},
};

/// Where a row's time is: one column, or a date and a time of day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TimeColumn {
    pub(crate) date: usize,
    pub(crate) time_of_day: Option<usize>,
}

impl TimeColumn {
    /// A column that has both the date and the time of day.
    pub(crate) fn single(column: usize) -> Self {
        Self {
            date: column,
            time_of_day: None,
        }
    }

    /// The column that the user or a profile names. Else the first that is not the end of an interval; else the first that is.
    pub(crate) fn find(
        heading: &Heading,
        interpreter: Interpreter,
        options: &Options,
    ) -> Option<Self> {
        let mapped = interpreter
            .mapping
            .and_then(|mapping| mapping.time.as_ref());
        let profiled = interpreter
            .profile
            .and_then(|profile| profile.time.as_ref());
        if let Some(given) = mapped
            .into_iter()
            .chain(profiled)
            .find_map(|name| heading.column(name))
        {
            return Some(Self::with_time_of_day(heading, given));
        }
        let candidates = columns_of_times(heading, options);
        let (ends, starts): (Vec<usize>, Vec<usize>) = candidates
            .into_iter()
            .partition(|&column| heading.words()[column].has("end"));
        let by_numbers = || {
            heading
                .columns()
                .find(|&column| counts_time(heading, column))
        };
        let date = preferred(heading, &starts)
            .or(preferred(heading, &ends))
            .or_else(by_numbers)?;
        let found = Self::with_time_of_day(heading, date);
        if found.time_of_day.is_none()
            && has_dates_alone(heading, date)
            && let Some(&full) = starts
                .iter()
                .find(|&&column| !has_dates_alone(heading, column))
        {
            return Some(Self::single(full));
        }
        Some(found)
    }

    /// The column that says when each entry of a log ends.
    pub(crate) fn find_end(heading: &Heading, options: &Options) -> Option<Self> {
        let mut ends = columns_of_times(heading, options);
        ends.retain(|&column| heading.words()[column].has("end"));
        Some(Self::with_time_of_day(heading, preferred(heading, &ends)?))
    }

    /// Adds the neighbouring column of times of day, if `date` holds dates alone.
    pub(crate) fn with_time_of_day(heading: &Heading, date: usize) -> Self {
        if !has_dates_alone(heading, date) {
            return Self::single(date);
        }
        let holds_times_of_day = |&column: &usize| {
            let Some(words) = heading.words().get(column) else {
                return false;
            };
            let is_time_of_day = |cell: &Cell| match cell {
                Cell::Text(text) => {
                    time_of_day(text).is_some() && (text.contains(':') || words.has("time"))
                }
                Cell::Number(days) => (0.0..=1.0).contains(days) && words.has("time"),
                _ => false,
            };
            !words.has("duration") && heading.mostly(column, is_time_of_day)
        };
        let neighbours = [date + 1, date.wrapping_sub(1), date + 2];
        Self {
            date,
            time_of_day: neighbours.into_iter().find(holds_times_of_day),
        }
    }

    /// Whether most of the first rows are one and the same step apart, as a logger's are and a log's are not.
    pub(crate) fn is_regular(self, heading: &Heading) -> bool {
        let steps = self.steps(heading);
        let usual_step = stats::median(steps.iter().copied());
        let regular_steps = steps
            .iter()
            .filter(|&&step| (step - usual_step).abs() <= 0.1 * usual_step)
            .count();
        3 * regular_steps >= 2 * steps.len()
    }

    /// The seconds between each two of the first rows that have different times.
    pub(crate) fn steps(self, heading: &Heading) -> Vec<f32> {
        let stamps = heading.rows().filter_map(|row| self.stamp(&row, None));
        let mut seconds: Vec<i64> = stamps.map(|stamp| stamp.rough_seconds()).collect();
        seconds.dedup();
        seconds
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).abs() as f32)
            .collect()
    }

    pub(crate) fn holds(self, column: usize) -> bool {
        self.date == column || self.time_of_day == Some(column)
    }

    pub(crate) fn stamp(self, row: &Row, format: Option<&DateFormat>) -> Option<Stamp> {
        let cell = row.cell(self.date);
        let patterned = match (format, &cell) {
            (Some(DateFormat::Pattern(pattern)), Cell::Text(text)) => {
                Stamp::by_pattern(text, pattern)
            }
            _ => None,
        };
        // A pattern is given for all files at once, so those that need none are still read.
        let is_pattern = matches!(format, Some(DateFormat::Pattern(_)));
        let mut stamp = patterned
            .or_else(|| Stamp::read(&cell).filter(|stamp| !is_pattern || stamp.is_settled()))?;
        if let Some(column) = self.time_of_day {
            let (seconds, offset) = match row.cell(column) {
                Cell::Number(days) if (0.0..=1.0).contains(&days) => {
                    ((days * 86_400.0).round() as i32, None)
                }
                Cell::Text(text) => time_of_day(&text)?,
                _ => return None,
            };
            (stamp.seconds, stamp.offset) = (Some(seconds), offset);
        }
        Some(stamp)
    }

    pub(crate) fn text(self, row: &Row) -> String {
        let time = self
            .time_of_day
            .map(|column| format!(" {}", row.cell(column).text()));
        quoted(&format!(
            "{}{}",
            row.cell(self.date).text(),
            time.unwrap_or_default()
        ))
    }
}

/// The columns whose cells are times on the face of it, or whose names say so and whose cells can be read as such.
fn columns_of_times(heading: &Heading, options: &Options) -> Vec<usize> {
    let holds_times = |&column: &usize| {
        let words = &heading.words()[column];
        let is_named_so = words.has_any(&["time", "date"]) && !words.has("name");
        let is_written_time = |row: Row| {
            let stamp = TimeColumn::single(column).stamp(&row, options.date_format.as_ref());
            stamp.is_some() && !number::is_number(&row.cell(column))
        };
        let may_hold_numbers_as_times = is_named_so || words.is_only(&["start", "end", "t"]);
        ((is_named_so || options.date_format.is_some())
            && heading.rows().take(20).any(is_written_time))
            || heading.holds_evident_times(column)
            || (may_hold_numbers_as_times
                && heading.mostly(column, |cell| Stamp::read(cell).is_some()))
    };
    heading.columns().filter(holds_times).collect()
}

/// The first column in UTC, which has no repeated hour; else the first.
fn preferred(heading: &Heading, columns: &[usize]) -> Option<usize> {
    columns
        .iter()
        .find(|&&column| heading.words()[column].has_word("utc"))
        .or(columns.first())
        .copied()
}

fn has_dates_alone(heading: &Heading, column: usize) -> bool {
    heading
        .cells(column)
        .filter_map(Stamp::read)
        .all(|stamp| stamp.is_midnight())
}

/// Whether a column's numbers are epochs or spreadsheet serials that advance in even steps of up to an hour.
fn counts_time(heading: &Heading, column: usize) -> bool {
    const FEWEST_STEPS: usize = 5;
    if !heading
        .cells(column)
        .all(|cell| Stamp::read(cell).is_some())
    {
        return false;
    }
    let times = TimeColumn::single(column);
    let steps = times.steps(heading);
    steps.len() >= FEWEST_STEPS && stats::median(steps) <= 3600.0 && times.is_regular(heading)
}
