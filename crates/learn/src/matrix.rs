//! A dense matrix of 32-bit floats.

use serde::{Deserialize, Serialize};

/// A matrix in row-major order. It has at least one column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Matrix {
    shape: [usize; 2],
    values: Vec<f32>,
}

/// A deserialised matrix whose shape has not been checked yet.
#[derive(Deserialize)]
struct Unchecked {
    shape: [usize; 2],
    values: Vec<f32>,
}

impl TryFrom<Unchecked> for Matrix {
    type Error = &'static str;

    fn try_from(Unchecked { shape, values }: Unchecked) -> Result<Self, Self::Error> {
        Self::shaped(&shape, values).ok_or("a matrix does not have the values of its shape")
    }
}

/// Returns `shape` as `[rows, columns]`, if it has two dimensions, at least one column and exactly
/// `value_count` elements.
pub(crate) fn checked_shape(shape: &[usize], value_count: usize) -> Option<[usize; 2]> {
    let &[rows, columns] = shape else { return None };
    let fits = columns > 0 && rows.checked_mul(columns) == Some(value_count);
    fits.then_some([rows, columns])
}

impl Matrix {
    /// Panics unless there is at least one column and `values` holds whole rows.
    pub fn new(columns: usize, values: Vec<f32>) -> Self {
        assert!(
            columns > 0 && values.len().is_multiple_of(columns),
            "{columns} columns do not fit"
        );
        Self {
            shape: [values.len() / columns, columns],
            values,
        }
    }

    /// Returns `None` unless `shape` is `[rows, columns]` and matches the number of values.
    pub fn shaped(shape: &[usize], values: Vec<f32>) -> Option<Self> {
        let shape = checked_shape(shape, values.len())?;
        Some(Self { shape, values })
    }

    /// Calls `value(row, column)` for each element, row after row.
    pub fn from_fn(
        rows: usize,
        columns: usize,
        mut value: impl FnMut(usize, usize) -> f32,
    ) -> Self {
        let values = (0..rows * columns).map(|index| value(index / columns, index % columns));
        Self::new(columns, values.collect())
    }

    pub fn rows(&self) -> usize {
        self.shape[0]
    }

    pub fn columns(&self) -> usize {
        self.shape[1]
    }

    pub fn shape(&self) -> [usize; 2] {
        self.shape
    }

    pub fn values(&self) -> &[f32] {
        &self.values
    }

    pub(crate) fn values_mut(&mut self) -> &mut [f32] {
        &mut self.values
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.columns()..][..self.columns()]
    }

    pub fn iter_rows(&self) -> impl ExactSizeIterator<Item = &[f32]> {
        self.values.chunks_exact(self.columns())
    }

    /// A copy of the given rows, in the given order.
    #[must_use]
    pub fn select_rows(&self, rows: &[usize]) -> Self {
        let values = rows.iter().flat_map(|&row| self.row(row));
        Self::new(self.columns(), values.copied().collect())
    }

    /// A copy of the given columns, in the given order.
    #[must_use]
    pub fn select_columns(&self, columns: &[usize]) -> Self {
        Self::from_fn(self.rows(), columns.len(), |row, column| {
            self.row(row)[columns[column]]
        })
    }

    /// Appends the rows of `other`, which must have the same number of columns.
    pub fn extend(&mut self, other: &Self) {
        assert_eq!(self.columns(), other.columns());
        self.shape[0] += other.rows();
        self.values.extend(&other.values);
    }
}
