use std::{fmt::Display, hash::Hash, ops::Range, str::FromStr};

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};

use crate::{Component, Error, Period, Result, SignalName, Span, Timestamp};

/// What a frame's columns can be named by.
pub trait ColumnName: Clone + Eq + Hash + Display + FromStr + Send + Sync + 'static {}

impl ColumnName for SignalName {}
impl ColumnName for Component {}
impl ColumnName for String {}

/// One turbine's rows, by column. Times ascend on the ten-minute grid and mark the start of their interval;
/// a missing value is NaN.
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
    pub fn new(times: Vec<Timestamp>, columns: Vec<(K, Vec<f32>)>) -> Result<Self> {
        if let Some(time) = times.iter().find(|time| time.floor(Span::ROW) != **time) {
            return Err(Error::invalid(format!(
                "{time} is not on the ten-minute grid; resample the rows first"
            )));
        }
        if let Some(time) = times
            .iter()
            .find(|&&time| time < Timestamp::MIN + Span::YEAR || time > Timestamp::MAX - Span::YEAR)
        {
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
        let mut seen = HashSet::with_capacity(columns.len());
        for (name, values) in &columns {
            if values.len() != times.len() {
                let values = values.len();
                let times = times.len();
                return Err(Error::invalid(format!(
                    "column {name} has {values} values for {times} times"
                )));
            }
            if !seen.insert(name) {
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
            .find(|(own, _)| own == name)
            .map(|(_, values)| values.as_slice())
    }

    pub fn column_mut(&mut self, name: &K) -> Option<&mut [f32]> {
        self.columns
            .iter_mut()
            .find(|(own, _)| own == name)
            .map(|(_, values)| values.as_mut_slice())
    }

    /// Whether any column has a value in this row.
    pub fn has_value(&self, row: usize) -> bool {
        self.columns.iter().any(|(_, values)| !values[row].is_nan())
    }

    pub fn into_parts(self) -> (Vec<Timestamp>, Vec<(K, Vec<f32>)>) {
        (self.times, self.columns)
    }

    /// From the start of the first row to the end of the last.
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

    #[must_use]
    pub fn during(&self, period: Period) -> Self {
        self.slice(period.rows(&self.times))
    }

    /// The same, without a copy if all its rows lie in the period.
    #[must_use]
    pub fn into_during(self, period: Period) -> Self {
        let rows = period.rows(&self.times);
        if rows.len() == self.len() {
            self
        } else {
            self.slice(rows)
        }
    }

    /// The count of its values, missing ones included.
    pub fn cells(&self) -> usize {
        self.len() * self.columns.len()
    }

    /// Drops the columns that `keep` does not want.
    pub fn retain(&mut self, keep: impl Fn(&K) -> bool) {
        self.columns.retain(|(name, _)| keep(name));
    }

    /// Drops the columns that have no value in any row.
    pub fn drop_empty_columns(&mut self) {
        self.columns
            .retain(|(_, values)| values.iter().any(|value| !value.is_nan()));
    }

    /// Adds a column of the values that `source` has, or replaces the column of that name with them. If there is no
    /// column `source`, there is none of that name afterwards.
    pub fn copy_column(&mut self, source: &K, name: &K) {
        let values = self.column(source).map(<[f32]>::to_vec);
        self.replace_column(name, values);
    }

    /// The same, with the source in another frame that has the same times.
    pub fn copy_column_from(&mut self, other: &Self, source: &K, name: &K) {
        let values = other
            .column(source)
            .filter(|values| values.len() == self.len());
        self.replace_column(name, values.map(<[f32]>::to_vec));
    }

    fn replace_column(&mut self, name: &K, values: Option<Vec<f32>>) {
        self.retain(|existing| existing != name);
        self.columns
            .extend(values.map(|values| (name.clone(), values)));
    }

    /// Consecutive pieces of at most `cells` values each, and at least one row.
    pub fn chunks(&self, cells: usize) -> impl Iterator<Item = Self> {
        self.chunk_rows(cells).map(|rows| self.slice(rows))
    }

    /// The rows of each of those pieces.
    pub fn chunk_rows(&self, cells: usize) -> impl Iterator<Item = Range<usize>> + use<K> {
        let all = self.len();
        let rows = (cells / (self.columns.len() + 2)).max(1);
        (0..all)
            .step_by(rows)
            .map(move |start| start..all.min(start + rows))
    }

    /// All rows and columns of `frames`. Where several give a value, the last one's stands.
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
        let mut positions = HashMap::new();
        for frame in frames {
            let rows = merged.rows_at(&frame.times);
            for (name, values) in frame.columns {
                let column = *positions.entry(name).or_insert_with_key(|name| {
                    merged
                        .columns
                        .push((name.clone(), vec![f32::NAN; merged.times.len()]));
                    merged.columns.len() - 1
                });
                for (&row, value) in rows.iter().zip(values).filter(|(_, value)| !value.is_nan()) {
                    merged.columns[column].1[row] = value;
                }
            }
        }
        merged
    }

    /// The positions of these times, which ascend and are all among its own.
    fn rows_at(&self, times: &[Timestamp]) -> Vec<usize> {
        let mut next_row = 0;
        let row_at = |time: &Timestamp| {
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
        let same = |a: &[f32], b: &[f32]| {
            a.iter()
                .zip(b)
                .all(|(a, b)| a == b || (a.is_nan() && b.is_nan()))
        };
        self.times == other.times
            && self.columns.len() == other.columns.len()
            && self
                .columns
                .iter()
                .all(|(name, values)| other.column(name).is_some_and(|its| same(values, its)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAN: f32 = f32::NAN;

    fn frame(seconds: &[i64], columns: &[(&str, &[f32])]) -> Result<Frame> {
        Frame::new(
            seconds
                .iter()
                .map(|&s| Timestamp::from_unix(s).unwrap())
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
