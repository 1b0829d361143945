//! Finds the column that holds a table's times.

use rotorwatch_domain::stats;

use super::{DAY_SECONDS, HOUR_SECONDS, Stamp, time_of_day};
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

    /// Finds the column of times. In order of preference, it is the one that the user or a profile
    /// names, one that does not mark the end of an interval, one that does, or a column of numbers
    /// that count time.
    pub(crate) fn find(
        heading: &Heading,
        interpreter: Interpreter,
        options: &Options,
    ) -> Option<Self> {
        if let Some(given) = interpreter.time_column(heading) {
            return Some(Self::with_time_of_day(heading, given));
        }

        let (ends, starts): (Vec<usize>, Vec<usize>) = columns_of_times(heading, options)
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

        // A column of dates with no times of day beside it gives way to one that has both.
        let time = Self::with_time_of_day(heading, date);
        if time.time_of_day.is_none()
            && has_dates_alone(heading, date)
            && let Some(&with_times) = starts
                .iter()
                .find(|&&column| !has_dates_alone(heading, column))
        {
            return Some(Self::single(with_times));
        }
        Some(time)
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

    /// Whether two thirds of the first rows are the same step apart, within a tenth. A logger's
    /// rows are, and a log's entries are not.
    pub(crate) fn is_regular(self, heading: &Heading) -> bool {
        let steps = self.steps(heading);
        let usual_step = stats::median(steps.iter().copied());
        let regular_steps = steps
            .iter()
            .filter(|&&step| (step - usual_step).abs() <= 0.1 * usual_step)
            .count();
        3 * regular_steps >= 2 * steps.len()
    }

    /// The seconds from each of the first rows to the next one that has a different time.
    pub(crate) fn steps(self, heading: &Heading) -> Vec<f32> {
        let stamps = heading.rows().filter_map(|row| self.stamp(&row, None));
        let mut seconds: Vec<i64> = stamps.map(|stamp| stamp.rough_seconds()).collect();
        seconds.dedup();
        seconds
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).abs() as f32)
            .collect()
    }

    /// Whether `column` is the column of dates or that of times of day.
    pub(crate) fn holds(self, column: usize) -> bool {
        self.date == column || self.time_of_day == Some(column)
    }

    pub(crate) fn stamp(self, row: &Row, format: Option<&DateFormat>) -> Option<Stamp> {
        let cell = row.cell(self.date);
        let mut stamp = if let Some(DateFormat::Pattern(pattern)) = format {
            let by_pattern = match &cell {
                Cell::Text(text) => Stamp::by_pattern(text, pattern),
                _ => None,
            };
            // A pattern is given for all files at once, so stamps that need none are still read.
            by_pattern.or_else(|| Stamp::read(&cell).filter(Stamp::has_known_order))?
        } else {
            Stamp::read(&cell)?
        };

        if let Some(column) = self.time_of_day {
            let (seconds, offset) = match row.cell(column) {
                Cell::Number(days) if (0.0..=1.0).contains(&days) => {
                    ((days * f64::from(DAY_SECONDS)).round() as i32, None)
                }
                Cell::Text(text) => time_of_day(&text)?,
                _ => return None,
            };
            stamp.seconds = Some(seconds);
            stamp.offset = offset;
        }
        Some(stamp)
    }

    /// The row's time as it is written, quoted for a message.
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

/// The columns whose cells are evidently times, or whose names say so and whose cells can be read
/// as times.
fn columns_of_times(heading: &Heading, options: &Options) -> Vec<usize> {
    const TRIAL_ROWS: usize = 20;
    let holds_times = |&column: &usize| {
        let words = &heading.words()[column];
        let is_named_as_time = words.has_any(&["time", "date"]) && !words.has("name");
        let is_written_time = |row: Row| {
            let stamp = TimeColumn::single(column).stamp(&row, options.date_format.as_ref());
            stamp.is_some() && !number::is_number(&row.cell(column))
        };
        let may_hold_numbers_as_times = is_named_as_time || words.is_only(&["start", "end", "t"]);
        let expects_written_times = is_named_as_time || options.date_format.is_some();
        (expects_written_times && heading.rows().take(TRIAL_ROWS).any(is_written_time))
            || heading.holds_evident_times(column)
            || (may_hold_numbers_as_times
                && heading.mostly(column, |cell| Stamp::read(cell).is_some()))
    };
    heading.columns().filter(holds_times).collect()
}

/// The first column in UTC, since UTC has no repeated hour, or else the first column.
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

/// Whether a column's numbers are epochs or spreadsheet serials that advance in even steps of up to
/// an hour.
fn counts_time(heading: &Heading, column: usize) -> bool {
    const MIN_STEPS: usize = 5;
    if !heading
        .cells(column)
        .all(|cell| Stamp::read(cell).is_some())
    {
        return false;
    }
    let times = TimeColumn::single(column);
    let steps = times.steps(heading);
    steps.len() >= MIN_STEPS
        && stats::median(steps) <= HOUR_SECONDS as f32
        && times.is_regular(heading)
}
