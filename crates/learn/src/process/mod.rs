//! Gaussian processes of one target, with the squared-exponential kernel.
//!
//! The exact and the sparse one predict alike. With `L` the Cholesky factor of the points' covariance and `k` a
//! row's covariance with them, `a = L⁻¹k` gives the mean `aᵀm` and the variance `signal − aᵀa + |Sa|² + noise`.

mod exact;
mod sparse;

use std::sync::OnceLock;

use faer::Mat;
use serde::{Deserialize, Serialize};

use crate::{Estimates, Matrix, Regressor};

/// Rows that are solved for together. The arithmetic of each is the same as alone.
const LANES: usize = 32;
/// The factor of this many points takes 400 MB.
const MOST_POINTS: usize = 10_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Kernel {
    /// One for each input.
    lengths: Vec<f64>,
    /// Variances.
    signal: f64,
    noise: f64,
}

impl Kernel {
    #[inline(always)]
    fn between(&self, a: &[f32], b: &[f32]) -> f64 {
        let steps = a
            .iter()
            .zip(b)
            .zip(&self.lengths)
            .map(|((&a, &b), length)| (f64::from(a) - f64::from(b)) / length);
        self.signal * libm::exp(-0.5 * steps.map(|step| step * step).sum::<f64>())
    }

    fn matrix(&self, rows: &Matrix, columns: &Matrix) -> Mat<f64> {
        Mat::from_fn(rows.rows(), columns.rows(), |row, column| {
            self.between(rows.row(row), columns.row(column))
        })
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Process {
    kernel: Kernel,
    points: Matrix,
    /// What the points' covariance has on its diagonal, beyond the signal.
    nugget: f64,
    /// `m`, as a column.
    whitened: Matrix,
    /// `S`; absent for the exact process.
    spread: Option<Matrix>,
    /// `L` by rows. It is made again rather than stored, as it is large and needs 64 bits.
    #[serde(skip)]
    factor: OnceLock<Vec<Vec<f64>>>,
}

fn column(values: &Matrix) -> Mat<f64> {
    Mat::from_fn(values.rows(), 1, |row, _| values.row(row)[0].into())
}

fn narrowed(values: &Mat<f64>) -> Matrix {
    Matrix::from_fn(values.nrows(), values.ncols(), |row, column| {
        values[(row, column)] as f32
    })
}

impl Process {
    fn factorise(&self) -> Vec<Vec<f64>> {
        let count = self.points.rows();
        let mut columns = Vec::<Vec<f64>>::new();
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for at in 0..count {
                    let below = self.points.each_row().skip(at);
                    let mut column: Vec<f64> = below
                        .map(|point| self.kernel.between(point, self.points.row(at)))
                        .collect();
                    column[0] += self.nugget;
                    for (index, earlier) in columns.iter().enumerate() {
                        let earlier = &earlier[at - index..];
                        for (value, other) in column.iter_mut().zip(earlier) {
                            *value -= earlier[0] * other;
                        }
                    }
                    let root = column[0].sqrt();
                    column.iter_mut().for_each(|value| *value /= root);
                    columns.push(column);
                }
            },
        );
        (0..count)
            .map(|row| {
                (0..=row)
                    .map(|column| columns[column][row - column])
                    .collect()
            })
            .collect()
    }

    /// The mean and the deviation of each of `N` rows.
    #[inline(always)]
    fn solve<const N: usize>(&self, rows: &[f32], factor: &[Vec<f64>]) -> [(f32, f32); N] {
        let width = self.points.columns();
        let mut solved: Vec<[f64; N]> = Vec::with_capacity(factor.len());
        let mut means = [0.0; N];
        let mut variances = [self.kernel.signal; N];
        for ((point, lower), &weight) in self
            .points
            .each_row()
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
        for row in self.spread.iter().flat_map(Matrix::each_row) {
            let mut sums = [0.0; N];
            for (a, &entry) in solved.iter().zip(row) {
                for lane in 0..N {
                    sums[lane] += f64::from(entry) * a[lane];
                }
            }
            variances
                .iter_mut()
                .zip(sums)
                .for_each(|(variance, sum)| *variance += sum * sum);
        }
        std::array::from_fn(|lane| {
            (
                means[lane] as f32,
                (variances[lane].max(0.0) + self.kernel.noise).sqrt() as f32,
            )
        })
    }
}

impl Regressor for Process {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        let count = self.points.rows();
        [self.points.columns(), self.kernel.lengths.len()] == [inputs; 2]
            && count <= MOST_POINTS
            && self.whitened.shape() == [count, targets]
            && targets == 1
            && self
                .spread
                .as_ref()
                .is_none_or(|spread| spread.shape() == [count; 2])
    }

    fn predict(&self, inputs: &Matrix, _: &[bool], _: &mut Vec<f32>) -> Estimates {
        let factor = self.factor.get_or_init(|| self.factorise());
        let mut answers = Vec::new();
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let mut blocks = inputs.values().chunks_exact(LANES * inputs.columns());
                for block in &mut blocks {
                    answers.extend(self.solve::<LANES>(block, factor));
                }
                for row in blocks.remainder().chunks_exact(inputs.columns()) {
                    answers.extend(self.solve::<1>(row, factor));
                }
            },
        );
        let (means, stds) = answers.into_iter().unzip();
        Estimates {
            means: Matrix::new(1, means),
            stds: Some(Matrix::new(1, stds)),
        }
    }
}
