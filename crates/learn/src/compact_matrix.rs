//! A matrix as it is stored and served: in 16 bits a value where that loses nothing.

use crate::{Matrix, Quantised};

/// Row after row.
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

/// It has at least one column.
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
    /// Absent unless the values have this shape.
    pub fn shaped(shape: &[usize], values: CompactValues) -> Option<Self> {
        let &[rows, columns] = shape else { return None };
        let fits = columns > 0 && rows.checked_mul(columns) == Some(values.len());
        fits.then_some(Self {
            shape: [rows, columns],
            values,
        })
    }

    /// Its rows and its columns.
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
