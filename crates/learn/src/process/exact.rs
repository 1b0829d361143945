//! The exact process, with one length for all inputs and its hyperparameters at the marginal likelihood's peak.

use faer::{Mat, Side};

use super::{Kernel, MOST_POINTS, Process, column, narrowed};
use crate::{Examples, Failure, Matrix, Report, Result, regressor::tell};

/// The search for the logarithms of the length, and of the noise's share, starts with this step and ends below that.
const STEPS: (f64, f64) = (1.0, 0.02);
/// The least and the most of each. A smaller noise would not leave the covariance positive in 64 bits.
const BOUNDS: [(f64, f64); 2] = [(-4.0, 5.0), (-16.0, 5.0)];

/// A choice of hyperparameters, with the signal's variance at its best for them.
struct Trial {
    at: [f64; 2],
    kernel: Kernel,
    whitened: Mat<f64>,
    /// The negative log marginal likelihood of a row, less a constant.
    loss: f64,
}

impl Trial {
    fn new(at: [f64; 2], points: &Matrix, targets: &Matrix) -> Option<Self> {
        let count = points.rows();
        let [length, share] = at.map(f64::exp);
        let unit = Kernel {
            lengths: vec![length; points.columns()],
            signal: 1.0,
            noise: share,
        };
        let lower = Mat::from_fn(count, count, |row, column| match row.cmp(&column) {
            std::cmp::Ordering::Less => 0.0,
            std::cmp::Ordering::Equal => 1.0 + share,
            std::cmp::Ordering::Greater => unit.between(points.row(row), points.row(column)),
        });
        let factor = lower.llt(Side::Lower).ok()?;
        let mut whitened = column(targets);
        factor.L().solve_lower_triangular_in_place(&mut whitened);
        let signal = (whitened.squared_norm_l2() / count as f64).max(1e-12);
        let volume = (0..count)
            .map(|row| factor.L()[(row, row)].ln())
            .sum::<f64>()
            / count as f64;
        Some(Self {
            at,
            kernel: Kernel {
                signal,
                noise: share * signal,
                ..unit
            },
            whitened: whitened / signal.sqrt(),
            loss: 0.5 * signal.ln() + volume,
        })
    }
}

impl Process {
    /// On evenly spaced training rows, `most` at most, since the work grows with their cube.
    pub fn exact(examples: &Examples, most: usize, report: Report) -> Result<Self> {
        let all = examples.training();
        let count = all.len().min(most).min(MOST_POINTS);
        let rows: Vec<usize> = (0..count)
            .map(|index| all[index * all.len() / count])
            .collect();
        let points = examples.inputs.of_rows(&rows);
        let targets = examples.targets.of_rows(&rows);
        let mut best = Trial::new([0.0, -4.0], &points, &targets).ok_or(Failure::Diverged)?;
        // A longer length goes with a larger signal, so the valley runs along the first two of these.
        let mut directions = [
            [1.0, -2.0],
            [-1.0, 2.0],
            [1.0, 0.0],
            [-1.0, 0.0],
            [0.0, 1.0],
            [0.0, -1.0],
        ];
        let mut step = STEPS.0;
        while step > STEPS.1 {
            tell(report, (step.ln() / STEPS.1.ln()) as f32, best.loss as f32)?;
            let better = directions
                .iter()
                .enumerate()
                .find_map(|(index, direction)| {
                    let at = [0, 1].map(|axis| {
                        (best.at[axis] + step * direction[axis])
                            .clamp(BOUNDS[axis].0, BOUNDS[axis].1)
                    });
                    Some((
                        index,
                        Trial::new(at, &points, &targets)
                            .filter(|trial| trial.loss < best.loss - 1e-7)?,
                    ))
                });
            match better {
                Some((index, trial)) => {
                    directions.swap(0, index);
                    best = trial;
                }
                None => step /= 2.0,
            }
        }
        let Trial {
            kernel, whitened, ..
        } = best;
        Ok(Self {
            nugget: kernel.noise,
            kernel,
            points,
            whitened: narrowed(&whitened),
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
        let process = Process::exact(&examples(150, 1), 1000, &go_on).unwrap();
        let Kernel {
            lengths,
            signal,
            noise,
        } = &process.kernel;
        let expected = [0.84816, 2.34967, 0.00449];
        let ratios: Vec<f32> = [lengths[0], *signal, *noise]
            .iter()
            .zip(expected)
            .map(|(own, other)| (own / other) as f32)
            .collect();
        assert_near(&ratios, &[1.0; 3], 0.06);
        let answers = ask(&process);
        assert_near(
            answers.means.values(),
            &[-0.83998, -0.79866, -1.49201],
            1e-3,
        );
        assert_near(
            answers.stds.unwrap().values(),
            &[0.07779, 0.07554, 0.07170],
            2e-4,
        );
    }
}
