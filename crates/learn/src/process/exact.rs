//! The exact Gaussian process. It has one length scale for all inputs, and its hyperparameters
//! maximise the marginal likelihood.
//!
//! They are found by a pattern search in two coordinates: the logarithm of the length scale, and
//! the logarithm of the ratio of the noise's variance to the signal's.

use std::cmp::Ordering;

use faer::{Mat, Side};

use super::{Kernel, MAX_POINTS, Process, first_column, to_f32_matrix};
use crate::{Examples, Failure, Matrix, Report, Result, regressor::report_progress};

/// A point of the search: `[ln(length scale), ln(noise / signal)]`.
type Position = [f64; 2];

const INITIAL_POSITION: Position = [0.0, -4.0];
/// With less noise, the covariance would not stay positive definite in 64 bits.
const MIN_POSITION: Position = [-4.0, -16.0];
const MAX_POSITION: Position = [5.0, 5.0];
/// The directions that the search tries. A longer length scale goes with a larger signal, so the
/// loss has a valley along the first two.
const DIRECTIONS: [Position; 6] = [
    [1.0, -2.0],
    [-1.0, 2.0],
    [1.0, 0.0],
    [-1.0, 0.0],
    [0.0, 1.0],
    [0.0, -1.0],
];
/// The step is halved whenever no direction improves the loss, until it is down to `FINAL_STEP`.
const INITIAL_STEP: f64 = 1.0;
const FINAL_STEP: f64 = 0.02;
/// A move must lower the loss by more than this.
const MIN_IMPROVEMENT: f64 = 1e-7;
/// Keeps the signal's logarithm finite when all targets are zero.
const MIN_SIGNAL_VARIANCE: f64 = 1e-12;

/// The process at one position of the search, with the best signal variance for that position.
struct Trial {
    position: Position,
    kernel: Kernel,
    whitened: Mat<f64>,
    /// The negative log marginal likelihood per row, less a constant.
    loss: f64,
}

impl Trial {
    /// Returns `None` if the covariance is not positive definite.
    fn new(position: Position, points: &Matrix, targets: &Matrix) -> Option<Self> {
        let count = points.rows();
        let [length, noise_ratio] = position.map(f64::exp);
        let unit_kernel = Kernel {
            lengths: vec![length; points.columns()],
            signal: 1.0,
            noise: noise_ratio,
        };
        let lower_triangle = Mat::from_fn(count, count, |row, column| match row.cmp(&column) {
            Ordering::Less => 0.0,
            Ordering::Equal => 1.0 + noise_ratio,
            Ordering::Greater => unit_kernel.between(points.row(row), points.row(column)),
        });
        let factor = lower_triangle.llt(Side::Lower).ok()?;

        let mut whitened = first_column(targets);
        factor.L().solve_lower_triangular_in_place(&mut whitened);
        let signal = (whitened.squared_norm_l2() / count as f64).max(MIN_SIGNAL_VARIANCE);
        let half_log_determinant: f64 = (0..count).map(|row| factor.L()[(row, row)].ln()).sum();
        Some(Self {
            position,
            kernel: Kernel {
                signal,
                noise: noise_ratio * signal,
                ..unit_kernel
            },
            whitened: whitened / signal.sqrt(),
            loss: 0.5 * signal.ln() + half_log_determinant / count as f64,
        })
    }

    /// The trial that lies `step` away in `direction`, if its loss is lower.
    fn better_neighbour(
        &self,
        direction: Position,
        step: f64,
        points: &Matrix,
        targets: &Matrix,
    ) -> Option<Self> {
        let position = [0, 1].map(|axis| {
            let moved = self.position[axis] + step * direction[axis];
            moved.clamp(MIN_POSITION[axis], MAX_POSITION[axis])
        });
        Self::new(position, points, targets)
            .filter(|trial| trial.loss < self.loss - MIN_IMPROVEMENT)
    }
}

impl Process {
    /// Fits the exact process to at most `max_rows` evenly spaced training rows. The work grows
    /// with the cube of their number.
    pub fn exact(examples: &Examples, max_rows: usize, report: Report) -> Result<Self> {
        let training_rows = examples.training_rows();
        let count = training_rows.len().min(max_rows).min(MAX_POINTS);
        let rows: Vec<usize> = (0..count)
            .map(|index| training_rows[index * training_rows.len() / count])
            .collect();
        let points = examples.inputs.select_rows(&rows);
        let targets = examples.targets.select_rows(&rows);

        let mut best = Trial::new(INITIAL_POSITION, &points, &targets).ok_or(Failure::Diverged)?;
        let mut directions = DIRECTIONS;
        let mut step = INITIAL_STEP;
        'search: while step > FINAL_STEP {
            let share_done = step.ln() / FINAL_STEP.ln();
            report_progress(report, share_done as f32, best.loss as f32)?;
            for (index, direction) in directions.into_iter().enumerate() {
                if let Some(better) = best.better_neighbour(direction, step, &points, &targets) {
                    best = better;
                    // The direction that worked is tried first next time.
                    directions.swap(0, index);
                    continue 'search;
                }
            }
            step /= 2.0;
        }

        Ok(Self {
            nugget: best.kernel.noise,
            kernel: best.kernel,
            points,
            whitened: to_f32_matrix(&best.whitened),
            spread: None,
            factor: Default::default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::*;

    #[test]
    fn its_hyperparameters_and_answers_match_scikit_learn() {
        // GaussianProcessRegressor(ConstantKernel() * RBF() + WhiteKernel()), fitted.
        let process = Process::exact(&examples(150, 1), 1000, &ignore_progress).unwrap();
        let Kernel {
            lengths,
            signal,
            noise,
        } = &process.kernel;
        let expected = [0.84816, 2.34967, 0.00449];
        let ratios: Vec<f32> = [lengths[0], *signal, *noise]
            .iter()
            .zip(expected)
            .map(|(fitted, expected)| (fitted / expected) as f32)
            .collect();
        assert_near(&ratios, &[1.0; 3], 0.06);
        let estimates = predict_test_points(&process);
        assert_near(
            estimates.means.values(),
            &[-0.83998, -0.79866, -1.49201],
            1e-3,
        );
        assert_near(
            estimates.stds.unwrap().values(),
            &[0.07779, 0.07554, 0.07170],
            2e-4,
        );
    }
}
