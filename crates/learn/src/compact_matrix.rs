//! A matrix as it is stored and served. It takes 16 bits for each value if that loses nothing.

use crate::{Matrix, Quantised, matrix::checked_shape};

/// The values of a [`CompactMatrix`], row after row.
#[derive(Clone, Debug, PartialEq)]
pub enum CompactValues {
    Quantised(Quantised),
    Floats(Box<[f32]>),
}

impl CompactValues {
    fn len(&self) -> usize {
        match self {
            Self::Quantised(values) => values.counts.len(),
            Self::Floats(values) => values.len(),
        }
    }

    pub(crate) fn to_floats(&self) -> Vec<f32> {
        match self {
            Self::Quantised(values) => values.to_floats(),
            Self::Floats(values) => values.to_vec(),
        }
    }
}

/// A read-only matrix that is quantised if that is lossless. It has at least one column.
#[derive(Clone, Debug, PartialEq)]
pub struct CompactMatrix {
    shape: [usize; 2],
    values: CompactValues,
}

impl From<&Matrix> for CompactMatrix {
    fn from(matrix: &Matrix) -> Self {
        let values = match Quantised::exactly(matrix.values()) {
            Some(quantised) => CompactValues::Quantised(quantised),
            None => CompactValues::Floats(matrix.values().into()),
        };
        Self {
            shape: matrix.shape(),
            values,
        }
    }
}

impl CompactMatrix {
    /// Returns `None` unless `shape` is `[rows, columns]` and matches the number of values.
    pub fn shaped(shape: &[usize], values: CompactValues) -> Option<Self> {
        let shape = checked_shape(shape, values.len())?;
        Some(Self { shape, values })
    }

    /// Returns `[rows, columns]`.
    pub fn shape(&self) -> [usize; 2] {
        self.shape
    }

    pub fn values(&self) -> &CompactValues {
        &self.values
    }

    pub fn to_matrix(&self) -> Matrix {
        let [_, columns] = self.shape;
        Matrix::new(columns, self.values.to_floats())
    }
}
