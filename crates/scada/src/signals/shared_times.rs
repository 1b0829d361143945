//! Rows that have one turbine and time but different values, and the search for a column that tells
//! them apart.

use std::{
    collections::{HashMap, HashSet},
    hash::{DefaultHasher, Hash, Hasher},
    ops::ControlFlow,
};

use rotorwatch_domain::{Result, Span, Timestamp};

use super::SignalFile;
use crate::{
    heading::Heading,
    limits,
    meaning::Interpreter,
    number,
    table::{Cell, Table, break_if},
    time::{Clock, is_half_day_marker},
};

/// The end of daylight saving repeats six rows a year, so a few conflicts need no other
/// explanation.
const HARMLESS_CONFLICTS: u64 = 12;
/// The search keeps about this many cells. Beyond that it keeps all rows of some times, and none of
/// the others.
const KEPT_CELLS: u64 = 2_000_000;

fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Counts the rows of a file that have the turbine and time of an earlier row, but different
/// values.
#[derive(Default)]
pub(super) struct Conflicts {
    /// The number of conflicting rows.
    pub(super) rows: u64,
    pub(super) all_rows: u64,
    /// The turbine and time of the first conflict. `None` if all conflicts may be readings less
    /// than a second apart, which are rounded onto one time.
    pub(super) first: Option<(String, Timestamp)>,
}

/// Whether a file's only turbine has several rows within a minute or so of each ten-minute mark,
/// and none between. Such rows may be of several turbines whose clocks differ.
pub(super) fn has_bunched_rows(file: &SignalFile) -> Result<bool> {
    const LONGEST_GAP_IN_A_BUNCH: i64 = 90;
    let [series] = &file.series[..] else {
        return Ok(false);
    };
    let row_seconds = Span::ROW.as_seconds();
    let intervals =
        (series.latest.saturating_sub(series.earliest) / row_seconds).unsigned_abs() + 1;
    if series.rows <= intervals + HARMLESS_CONFLICTS {
        return Ok(false);
    }

    let mut seconds = Vec::new();
    file.peek(0, |second, _| seconds.push(second))?;
    seconds.sort_unstable();
    let gaps = || seconds.windows(2).map(|pair| pair[1] - pair[0]);
    let short_gaps = gaps()
        .filter(|gap| (1..=LONGEST_GAP_IN_A_BUNCH).contains(gap))
        .count();
    let long_gaps = gaps().filter(|&gap| 2 * gap >= row_seconds).count();
    Ok(2 * short_gaps >= long_gaps && 2 * long_gaps as u64 >= intervals)
}

impl Conflicts {
    pub(super) fn of(file: &SignalFile) -> Result<Self> {
        let mut conflicts = Self {
            all_rows: file.rows(),
            ..Self::default()
        };
        // Only revisiting rows can conflict, so the rows are not read if those are few.
        let upper_bound = Self {
            rows: file
                .series
                .iter()
                .map(|series| series.revisiting_rows)
                .sum(),
            first: None,
            ..conflicts
        };
        if !upper_bound.are_suspicious() {
            return Ok(conflicts);
        }

        for (index, series) in file.series.iter().enumerate() {
            let mut rows = Vec::new();
            file.peek(index, |second, values| {
                rows.push((second, Fingerprint::of(values)))
            })?;
            rows.sort_by_key(|(second, _)| *second);
            let neighbours = || rows.iter().zip(rows.iter().skip(1));

            let gaps = || neighbours().map(|((earlier, _), (later, _))| later - earlier);
            let one_second_gaps = gaps().filter(|&gap| gap == 1).count();
            let nonzero_gaps = gaps().filter(|&gap| gap != 0).count();
            let may_be_finer_than_seconds = 2 * one_second_gaps > nonzero_gaps;

            for (&(second, row), &(next_second, next_row)) in neighbours() {
                if second != next_second || !row.conflicts_with(next_row) {
                    continue;
                }
                conflicts.rows += 1;
                if conflicts.first.is_none() && !may_be_finer_than_seconds {
                    let turbine = file.turbines[series.turbine].name.clone();
                    conflicts.first = Some((turbine, Timestamp::from_unix(second)?));
                }
            }
        }
        Ok(conflicts)
    }

    /// Whether there are enough conflicts to look for a cause: a twentieth of the rows or, in a
    /// very short file, a quarter.
    pub(super) fn are_suspicious(&self) -> bool {
        let least_share = if self.rows > HARMLESS_CONFLICTS {
            0.05
        } else {
            0.25
        };
        self.rows > 0 && self.rows as f64 >= least_share * self.all_rows as f64
    }

    /// Whether there are too many conflicts to accept as repeats: a fifth of the rows.
    pub(super) fn are_many(&self) -> bool {
        self.rows >= HARMLESS_CONFLICTS && 5 * self.rows >= self.all_rows
    }
}

/// A digest of a row, which is enough to tell whether another row contradicts it.
#[derive(Clone, Copy)]
struct Fingerprint {
    /// Which columns have a value, folded into 64 bits.
    filled: u64,
    /// A hash of the values.
    values: u64,
}

impl Fingerprint {
    fn of(values: &[f32]) -> Self {
        let mut filled = 0;
        let mut hasher = DefaultHasher::new();
        for (column, value) in values.iter().enumerate() {
            if value.is_nan() {
                continue;
            }
            filled |= 1 << (column % 64);
            (column, value.to_bits()).hash(&mut hasher);
        }
        Self {
            filled,
            values: hasher.finish(),
        }
    }

    /// Whether the rows fill a common column and are not the same. Rows that fill different columns
    /// complete each other.
    fn conflicts_with(self, other: Self) -> bool {
        self.filled & other.filled != 0 && self.values != other.values
    }
}

/// The rows of a table by their time, with their cells in each column that could name a turbine.
/// All are kept as hashes.
pub(super) struct SharedTimes {
    /// Each row's time, together with its turbine and tag as far as they are known.
    times: Vec<u64>,
    /// Each candidate column, with its cell in each row.
    candidates: Vec<(usize, Vec<u64>)>,
    /// The distinct hours of the times, as written.
    hours: HashSet<i32>,
}

impl SharedTimes {
    /// Scans the table. Times count as the same if they round to the same multiple of `precision`.
    pub(super) fn gather(
        table: &Table,
        heading: &Heading,
        file: &SignalFile,
        clock: &Clock,
        interpreter: Interpreter,
        precision: Span,
    ) -> Result<Self> {
        let keys = &file.layout.keys;
        let key_columns = keys.columns();
        let candidates: Vec<(usize, Vec<u64>)> = heading
            .columns()
            .filter(|column| !key_columns.contains(column))
            .filter(|&column| could_name_turbines(heading, column, interpreter))
            .map(|column| (column, Vec::new()))
            .collect();

        let times_per_kept_time = (file.rows() * (candidates.len() as u64 + 1))
            .div_ceil(KEPT_CELLS)
            .max(1);
        let mut shared = Self {
            times: Vec::new(),
            candidates,
            hours: HashSet::new(),
        };
        let mut kept_row_hashes = HashSet::new();
        table.scan(&mut |line, row| {
            let Some(stamp) = clock
                .stamp(keys.time, row)
                .filter(|_| line > heading.last_line)
            else {
                return Ok(ControlFlow::Continue(()));
            };
            shared.hours.insert(stamp.hour());
            let rounded = stamp.rounded(precision.as_seconds() as i32);
            let time = hash_of((rounded, keys.turbine_and_tag(row)));
            // An exact repeat of a row says nothing about turbines.
            let mut is_new_row = || {
                kept_row_hashes.insert(hash_of(Vec::from_iter(row.cells().map(Cell::into_text))))
            };
            if time.is_multiple_of(times_per_kept_time) && is_new_row() {
                shared.times.push(time);
                for (column, cells) in &mut shared.candidates {
                    cells.push(hash_of(row.cell(*column).text()));
                }
            }
            // If all rows have one time, keeping some of the times does not bound them.
            let is_full =
                (shared.times.len() * (shared.candidates.len() + 1)) as u64 > 2 * KEPT_CELLS;
            Ok(break_if(is_full))
        })?;

        // A column such as the rating may tell turbines apart too, so columns that are headed as
        // names come first, and then columns of text.
        shared.candidates.sort_by_key(|&(column, _)| {
            let words = &heading.words()[column];
            (
                !words.has_any(&["name", "turbine"]),
                !heading.is_text(column),
                words.rules_out_a_measurement(),
            )
        });
        Ok(shared)
    }

    /// Whether the hours run from 1 to 12, with no 0 and none above.
    pub(super) fn could_be_twelve_hour_clock(&self) -> bool {
        self.hours.len() > 1 && self.hours.iter().all(|hour| (1..=12).contains(hour))
    }

    /// Whether almost no time has more than `rows_per_time` rows.
    pub(super) fn fits_without_column(&self, rows_per_time: usize) -> bool {
        self.nearly_all_fit(self.times.iter(), rows_per_time)
    }

    /// The first column with few values that leaves at most `rows_per_time` rows for each time and
    /// value.
    pub(super) fn distinguishing_column(&self, rows_per_time: usize) -> Option<usize> {
        let most_rows_at_one_time = counts(self.times.iter()).into_values().max()?;
        // Turbines come and go, so there may be more of them than ever report together.
        let most_values = (2 * most_rows_at_one_time)
            .min(self.times.len() / 2)
            .min(limits::TURBINES);
        let tells_apart = |cells: &[u64]| {
            let values = counts(cells.iter()).len();
            (2..=most_values).contains(&values)
                && self.nearly_all_fit(self.times.iter().zip(cells), rows_per_time)
        };
        self.candidates
            .iter()
            .find(|(_, cells)| tells_apart(cells))
            .map(|(column, _)| *column)
    }

    /// Whether at most a fiftieth of the rows are in excess of `rows_per_key` for their key.
    fn nearly_all_fit(
        &self,
        keys: impl Iterator<Item = impl Hash + Eq>,
        rows_per_key: usize,
    ) -> bool {
        let excess: usize = counts(keys)
            .into_values()
            .map(|rows| rows.saturating_sub(rows_per_key))
            .sum();
        50 * excess <= self.times.len()
    }
}

/// Whether a column holds texts or whole numbers that are not a signal, a time or a revision.
fn could_name_turbines(heading: &Heading, column: usize, interpreter: Interpreter) -> bool {
    let is_name = |cell: &Cell| {
        number::by_any_mark(cell).is_none_or(|number| number.fract() == 0.0)
            && !is_half_day_marker(&cell.text())
    };
    let meaning = interpreter.meaning(&heading.names[column], "");
    let is_signal = meaning.role.is_some() && !heading.is_text(column);
    let counts_revisions = heading.words()[column].has_any_word(&["rev", "revision", "version"]);
    !counts_revisions
        && !is_signal
        && heading.cells(column).next().is_some()
        && heading.cells(column).all(is_name)
        && !heading.holds_evident_times(column)
}

fn counts<K: Hash + Eq>(keys: impl Iterator<Item = K>) -> HashMap<K, usize> {
    let mut counts = HashMap::new();
    for key in keys {
        *counts.entry(key).or_default() += 1;
    }
    counts
}
