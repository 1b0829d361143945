//! Gaussian processes of one target, with the squared-exponential kernel.
//!
//! The exact and the sparse process share their prediction. Let `L` be the Cholesky factor of the
//! stored points' covariance, `k` a row's covariance with those points, and `a = L⁻¹k`. The row's
//! mean is `aᵀm` and its variance is `signal − aᵀa + |Sa|² + noise`, where `m` and `S` are fitted.

mod exact;
mod sparse;

use std::sync::OnceLock;

use faer::Mat;
use serde::{Deserialize, Serialize};

use crate::{Estimates, Matrix, Regressor};

/// The number of rows that are solved together. A row gets the same result as it would alone.
const LANES: usize = 32;
/// The Cholesky factor for this many points takes 400 MB.
const MAX_POINTS: usize = 10_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Kernel {
    /// The length scale of each input.
    lengths: Vec<f64>,
    /// The variance of the signal.
    signal: f64,
    /// The variance of the noise.
    noise: f64,
}

impl Kernel {
    /// The covariance of the signal at two points.
    #[inline(always)]
    fn between(&self, a: &[f32], b: &[f32]) -> f64 {
        let coordinates = a.iter().zip(b).zip(&self.lengths);
        let distances =
            coordinates.map(|((&a, &b), length)| (f64::from(a) - f64::from(b)) / length);
        let squared_distance: f64 = distances.map(|distance| distance * distance).sum();
        self.signal * libm::exp(-0.5 * squared_distance)
    }

    /// The covariance of each point in `rows` with each point in `columns`.
    fn matrix(&self, rows: &Matrix, columns: &Matrix) -> Mat<f64> {
        Mat::from_fn(rows.rows(), columns.rows(), |row, column| {
            self.between(rows.row(row), columns.row(column))
        })
    }
}

/// A fitted Gaussian process. The module's documentation defines `L`, `m` and `S`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Process {
    kernel: Kernel,
    /// The training inputs of an exact process, or the inducing points of a sparse one.
    points: Matrix,
    /// The variance that is added to the diagonal of the points' covariance.
    nugget: f64,
    /// `m`, as a column.
    whitened: Matrix,
    /// `S`, or `None` for the exact process.
    spread: Option<Matrix>,
    /// The rows of `L`. It is computed on first use and not stored, as it is large and needs 64
    /// bits.
    #[serde(skip)]
    factor: OnceLock<Vec<Vec<f64>>>,
}

fn first_column(values: &Matrix) -> Mat<f64> {
    Mat::from_fn(values.rows(), 1, |row, _| values.row(row)[0].into())
}

fn to_f32_matrix(values: &Mat<f64>) -> Matrix {
    Matrix::from_fn(values.nrows(), values.ncols(), |row, column| {
        values[(row, column)] as f32
    })
}

impl Process {
    /// Computes the rows of `L`, with sums in a fixed order.
    fn factorise(&self) -> Vec<Vec<f64>> {
        let count = self.points.rows();
        // Each column starts at the diagonal.
        let mut columns = Vec::<Vec<f64>>::new();
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for diagonal in 0..count {
                    let points_below = self.points.iter_rows().skip(diagonal);
                    let mut column: Vec<f64> = points_below
                        .map(|point| self.kernel.between(point, self.points.row(diagonal)))
                        .collect();
                    column[0] += self.nugget;
                    for (index, earlier) in columns.iter().enumerate() {
                        let earlier = &earlier[diagonal - index..];
                        for (value, earlier_value) in column.iter_mut().zip(earlier) {
                            *value -= earlier[0] * earlier_value;
                        }
                    }
                    let root = column[0].sqrt();
                    column.iter_mut().for_each(|value| *value /= root);
                    columns.push(column);
                }
            },
        );

        let factor_row = |row: usize| {
            (0..=row)
                .map(|column| columns[column][row - column])
                .collect()
        };
        (0..count).map(factor_row).collect()
    }

    /// Returns the mean and the standard deviation for each of `N` rows.
    #[inline(always)]
    fn solve<const N: usize>(&self, rows: &[f32], factor: &[Vec<f64>]) -> [(f32, f32); N] {
        let width = self.points.columns();
        let mut solved: Vec<[f64; N]> = Vec::with_capacity(factor.len());
        let mut means = [0.0; N];
        let mut variances = [self.kernel.signal; N];

        // Forward substitution gives one element of `a` for each point.
        for ((point, lower), &weight) in self
            .points
            .iter_rows()
            .zip(factor)
            .zip(self.whitened.values())
        {
            let mut a: [f64; N] = std::array::from_fn(|lane| {
                self.kernel.between(point, &rows[lane * width..][..width])
            });
            for (earlier, &entry) in solved.iter().zip(lower) {
                for lane in 0..N {
                    a[lane] -= entry * earlier[lane];
                }
            }
            for lane in 0..N {
                a[lane] /= lower[solved.len()];
                means[lane] += a[lane] * f64::from(weight);
                variances[lane] -= a[lane] * a[lane];
            }
            solved.push(a);
        }

        // The sparse process adds `|Sa|²` to the variance.
        for row in self.spread.iter().flat_map(Matrix::iter_rows) {
            let mut sums = [0.0; N];
            for (a, &entry) in solved.iter().zip(row) {
                for lane in 0..N {
                    sums[lane] += f64::from(entry) * a[lane];
                }
            }
            for (variance, sum) in variances.iter_mut().zip(sums) {
                *variance += sum * sum;
            }
        }

        std::array::from_fn(|lane| {
            let variance = variances[lane].max(0.0) + self.kernel.noise;
            (means[lane] as f32, variance.sqrt() as f32)
        })
    }
}

impl Regressor for Process {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        let count = self.points.rows();
        self.points.columns() == inputs
            && self.kernel.lengths.len() == inputs
            && count <= MAX_POINTS
            && self.whitened.shape() == [count, targets]
            && targets == 1
            && self
                .spread
                .as_ref()
                .is_none_or(|spread| spread.shape() == [count; 2])
    }

    fn predict(&self, inputs: &Matrix, _: &[bool], _: &mut Vec<f32>) -> Estimates {
        let factor = self.factor.get_or_init(|| self.factorise());
        let mut estimates = Vec::new();
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let mut blocks = inputs.values().chunks_exact(LANES * inputs.columns());
                for block in &mut blocks {
                    estimates.extend(self.solve::<LANES>(block, factor));
                }
                for row in blocks.remainder().chunks_exact(inputs.columns()) {
                    estimates.extend(self.solve::<1>(row, factor));
                }
            },
        );
        let (means, stds) = estimates.into_iter().unzip();
        Estimates {
            means: Matrix::new(1, means),
            stds: Some(Matrix::new(1, stds)),
        }
    }
}
