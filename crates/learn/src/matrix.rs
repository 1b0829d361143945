use serde::{Deserialize, Serialize};

/// Numbers, row after row. It has at least one column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Matrix {
    shape: [usize; 2],
    values: Vec<f32>,
}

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

impl Matrix {
    /// `values` are whole rows.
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

    /// Absent unless the values have this shape.
    pub fn shaped(shape: &[usize], values: Vec<f32>) -> Option<Self> {
        let &[rows, columns] = shape else { return None };
        (columns > 0 && rows.checked_mul(columns) == Some(values.len()))
            .then(|| Self::new(columns, values))
    }

    pub fn from_fn(
        rows: usize,
        columns: usize,
        mut value: impl FnMut(usize, usize) -> f32,
    ) -> Self {
        Self::new(
            columns,
            (0..rows * columns)
                .map(|at| value(at / columns, at % columns))
                .collect(),
        )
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

    pub fn each_row(&self) -> impl ExactSizeIterator<Item = &[f32]> {
        self.values.chunks_exact(self.columns())
    }

    #[must_use]
    pub fn of_rows(&self, rows: &[usize]) -> Self {
        Self::new(
            self.columns(),
            rows.iter()
                .flat_map(|&row| self.row(row))
                .copied()
                .collect(),
        )
    }

    #[must_use]
    pub fn of_columns(&self, columns: &[usize]) -> Self {
        Self::from_fn(self.rows(), columns.len(), |row, column| {
            self.row(row)[columns[column]]
        })
    }

    /// Adds rows below.
    pub fn extend(&mut self, other: &Self) {
        assert_eq!(self.columns(), other.columns());
        self.shape[0] += other.rows();
        self.values.extend(&other.values);
    }
}
