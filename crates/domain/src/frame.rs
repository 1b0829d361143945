//! Frames: one turbine's ten-minute rows, stored by column.

use std::{fmt::Display, hash::Hash, ops::Range, str::FromStr};

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};

use crate::{Component, Error, Period, Result, SignalName, Span, Timestamp};

/// A type that can name a frame's columns.
pub trait ColumnName: Clone + Eq + Hash + Display + FromStr + Send + Sync + 'static {}

impl ColumnName for SignalName {}
impl ColumnName for Component {}
impl ColumnName for String {}

/// One turbine's rows, by column. Times ascend on the ten-minute grid and mark the start of their
/// interval; a missing value is NaN.
#[derive(Clone, Debug)]
pub struct Frame<K = SignalName> {
    times: Vec<Timestamp>,
    columns: Vec<(K, Vec<f32>)>,
}

impl<K> Default for Frame<K> {
    fn default() -> Self {
        Self {
            times: Vec::new(),
            columns: Vec::new(),
        }
    }
}

impl<K: ColumnName> Frame<K> {
    /// Checks that the times ascend on the ten-minute grid, that every column has one value for
    /// each time, and that no name is repeated.
    pub fn new(times: Vec<Timestamp>, columns: Vec<(K, Vec<f32>)>) -> Result<Self> {
        if let Some(time) = times.iter().find(|time| time.floor(Span::ROW) != **time) {
            return Err(Error::invalid(format!(
                "{time} is not on the ten-minute grid; resample the rows first"
            )));
        }
        let plausible_times = Timestamp::MIN + Span::YEAR..=Timestamp::MAX - Span::YEAR;
        if let Some(time) = times.iter().find(|time| !plausible_times.contains(time)) {
            return Err(Error::invalid(format!(
                "{time} is not a time at which a turbine ran"
            )));
        }
        if let Some(pair) = times.windows(2).find(|pair| pair[0] >= pair[1]) {
            return Err(Error::invalid(format!(
                "times must ascend, but {} follows {}",
                pair[1], pair[0]
            )));
        }

        let mut seen_names = HashSet::with_capacity(columns.len());
        for (name, values) in &columns {
            if values.len() != times.len() {
                return Err(Error::invalid(format!(
                    "column {name} has {} values for {} times",
                    values.len(),
                    times.len()
                )));
            }
            if !seen_names.insert(name) {
                return Err(Error::invalid(format!("column {name} is given twice")));
            }
        }
        Ok(Self { times, columns })
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    pub fn times(&self) -> &[Timestamp] {
        &self.times
    }

    pub fn columns(&self) -> &[(K, Vec<f32>)] {
        &self.columns
    }

    pub fn column(&self, name: &K) -> Option<&[f32]> {
        self.columns
            .iter()
            .find(|(column_name, _)| column_name == name)
            .map(|(_, values)| values.as_slice())
    }

    pub fn column_mut(&mut self, name: &K) -> Option<&mut [f32]> {
        self.columns
            .iter_mut()
            .find(|(column_name, _)| column_name == name)
            .map(|(_, values)| values.as_mut_slice())
    }

    /// Whether any column has a value in this row.
    pub fn has_value(&self, row: usize) -> bool {
        self.columns.iter().any(|(_, values)| !values[row].is_nan())
    }

    pub fn into_parts(self) -> (Vec<Timestamp>, Vec<(K, Vec<f32>)>) {
        (self.times, self.columns)
    }

    /// The time from the start of the first row to the end of the last. `None` if there are no
    /// rows.
    pub fn period(&self) -> Option<Period> {
        Some(Period::new(
            *self.times.first()?,
            *self.times.last()? + Span::ROW,
        ))
    }

    #[must_use]
    pub fn slice(&self, rows: Range<usize>) -> Self {
        let columns = self
            .columns
            .iter()
            .map(|(name, values)| (name.clone(), values[rows.clone()].to_vec()));
        Self {
            columns: columns.collect(),
            times: self.times[rows].to_vec(),
        }
    }

    /// A copy of the rows that lie in `period`.
    #[must_use]
    pub fn during(&self, period: Period) -> Self {
        self.slice(period.rows(&self.times))
    }

    /// Like [`during`](Self::during), but makes no copy if all rows lie in the period.
    #[must_use]
    pub fn into_during(self, period: Period) -> Self {
        let rows = period.rows(&self.times);
        if rows.len() == self.len() {
            self
        } else {
            self.slice(rows)
        }
    }

    /// The number of values in the frame, including missing ones.
    pub fn cells(&self) -> usize {
        self.len() * self.columns.len()
    }

    /// Keeps only the columns for which `keep` returns true.
    pub fn retain(&mut self, keep: impl Fn(&K) -> bool) {
        self.columns.retain(|(name, _)| keep(name));
    }

    /// Drops the columns that have no value in any row.
    pub fn drop_empty_columns(&mut self) {
        self.columns
            .retain(|(_, values)| values.iter().any(|value| !value.is_nan()));
    }

    /// Copies the column `source` to the column `name`, replacing any column of that name. If
    /// `source` does not exist, the column `name` is removed.
    pub fn copy_column(&mut self, source: &K, name: &K) {
        let values = self.column(source).map(<[f32]>::to_vec);
        self.replace_column(name, values);
    }

    /// Like [`copy_column`](Self::copy_column), with `source` taken from another frame that has the
    /// same times.
    pub fn copy_column_from(&mut self, other: &Self, source: &K, name: &K) {
        let values = other
            .column(source)
            .filter(|values| values.len() == self.len());
        self.replace_column(name, values.map(<[f32]>::to_vec));
    }

    fn replace_column(&mut self, name: &K, values: Option<Vec<f32>>) {
        self.retain(|existing| existing != name);
        if let Some(values) = values {
            self.columns.push((name.clone(), values));
        }
    }

    /// Splits the frame into consecutive chunks of at most `max_cells` values each. A chunk has at
    /// least one row, however wide the frame is.
    pub fn chunks(&self, max_cells: usize) -> impl Iterator<Item = Self> {
        self.chunk_rows(max_cells).map(|rows| self.slice(rows))
    }

    /// The range of rows in each of the [`chunks`](Self::chunks).
    pub fn chunk_rows(&self, max_cells: usize) -> impl Iterator<Item = Range<usize>> + use<K> {
        /// A row's timestamp takes as much room as two values.
        const CELLS_PER_TIMESTAMP: usize = 2;

        let total_rows = self.len();
        let cells_per_row = self.columns.len() + CELLS_PER_TIMESTAMP;
        let rows_per_chunk = (max_cells / cells_per_row).max(1);
        (0..total_rows)
            .step_by(rows_per_chunk)
            .map(move |start| start..total_rows.min(start + rows_per_chunk))
    }

    /// Merges all rows and columns of `frames`. Where several frames have a value, the last one
    /// wins. A missing value never overwrites another value.
    pub fn merge(mut frames: Vec<Self>) -> Self {
        if frames.len() <= 1 {
            return frames.pop().unwrap_or_default();
        }
        let mut times: Vec<Timestamp> = frames
            .iter()
            .flat_map(|frame| &frame.times)
            .copied()
            .collect();
        times.sort();
        times.dedup();
        let mut merged = Self {
            times,
            columns: Vec::new(),
        };

        let mut column_indexes = HashMap::new();
        for frame in frames {
            let merged_rows = merged.rows_at(&frame.times);
            for (name, values) in frame.columns {
                let index = *column_indexes.entry(name).or_insert_with_key(|name| {
                    let nans = vec![f32::NAN; merged.times.len()];
                    merged.columns.push((name.clone(), nans));
                    merged.columns.len() - 1
                });
                let (_, merged_values) = &mut merged.columns[index];
                for (&row, value) in merged_rows.iter().zip(values) {
                    if !value.is_nan() {
                        merged_values[row] = value;
                    }
                }
            }
        }
        merged
    }

    /// The row number of each of `times`, which must ascend and all be in the frame.
    fn rows_at(&self, times: &[Timestamp]) -> Vec<usize> {
        let mut next_row = 0;
        let row_at = |time: &Timestamp| {
            // Times are mostly consecutive, so the next row is tried before a binary search.
            let is_next = self.times.get(next_row) == Some(time);
            let row = if is_next {
                next_row
            } else {
                self.times.partition_point(|earlier| earlier < time)
            };
            next_row = row + 1;
            row
        };
        times.iter().map(row_at).collect()
    }
}

/// Frames are equal when they hold the same values, missing ones included, in columns of any order.
impl<K: ColumnName> PartialEq for Frame<K> {
    fn eq(&self, other: &Self) -> bool {
        let other_has_column = |(name, values): &(K, Vec<f32>)| {
            other
                .column(name)
                .is_some_and(|other_values| are_same_values(values, other_values))
        };
        self.times == other.times
            && self.columns.len() == other.columns.len()
            && self.columns.iter().all(other_has_column)
    }
}

/// Compares two columns of equal length, taking NaN as equal to NaN.
fn are_same_values(left: &[f32], right: &[f32]) -> bool {
    let mut pairs = left.iter().zip(right);
    pairs.all(|(left, right)| left == right || (left.is_nan() && right.is_nan()))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAN: f32 = f32::NAN;

    fn frame(seconds: &[i64], columns: &[(&str, &[f32])]) -> Result<Frame> {
        Frame::new(
            seconds
                .iter()
                .map(|&second| Timestamp::from_unix(second).unwrap())
                .collect(),
            columns
                .iter()
                .map(|(name, values)| (name.parse().unwrap(), values.to_vec()))
                .collect(),
        )
    }

    #[test]
    fn merging_prefers_later_values_but_not_later_gaps() {
        let first = frame(&[0, 600], &[("a", &[1.0, 2.0])]).unwrap();
        let second = frame(
            &[0, 600, 1800],
            &[("b", &[7.0, 8.0, 9.0]), ("a", &[NAN, 5.0, 6.0])],
        )
        .unwrap();
        let expected = frame(
            &[0, 600, 1800],
            &[("a", &[1.0, 5.0, 6.0]), ("b", &[7.0, 8.0, 9.0])],
        )
        .unwrap();
        assert_eq!(Frame::merge(vec![first, second]), expected);
    }

    #[test]
    fn malformed_frames_are_refused_with_the_cause() {
        let cases = [
            (frame(&[30], &[]), "ten-minute grid"),
            (frame(&[600, 600], &[]), "must ascend"),
            (frame(&[0], &[("a", &[])]), "0 values for 1 times"),
            (frame(&[0], &[("a", &[1.0]), ("a", &[1.0])]), "given twice"),
        ];
        for (result, cause) in cases {
            assert!(result.unwrap_err().message.contains(cause), "{cause}");
        }
    }
}
