//! The sparse variational process of Titsias 2009. The inducing points, each input's length and both variances
//! climb its lower bound on the marginal likelihood, in which the best variational distribution has a closed form.

use burn::{
    backend::Flex,
    optim::{AdamConfig, SimpleOptimizer},
    tensor::Tensor,
};
use faer::{
    Mat, Side,
    linalg::solvers::{DenseSolveCore, Solve},
};
use rand::seq::IndexedRandom;

use super::{Kernel, Process, column, narrowed};
use crate::{
    Examples, Failure, Matrix, Report, Result, Rng,
    regressor::tell,
    tensors::{download, upload},
};

/// On the inducing points' diagonal, as a share of the signal.
const JITTER: f64 = 1e-6;
/// Each step of the climb looks at this many rows, and the final distribution at all.
const BATCH: usize = 2000;
const RATE: f64 = 0.05;

/// The inducing points row after row, then the logarithms of the lengths, the signal and the noise.
struct Parameters {
    values: Vec<f64>,
    width: usize,
}

impl Parameters {
    fn split(&self) -> (Matrix, Kernel) {
        let (points, logs) = self.values.split_at(self.values.len() - self.width - 2);
        let lengths = logs[..self.width].iter().map(|log| log.exp()).collect();
        let kernel = Kernel {
            lengths,
            signal: logs[self.width].exp(),
            noise: logs[self.width + 1].exp(),
        };
        (
            Matrix::new(
                self.width,
                points.iter().map(|&value| value as f32).collect(),
            ),
            kernel,
        )
    }
}

fn tensor(values: &[f64]) -> Tensor<Flex, 1> {
    let values: Vec<f32> = values.iter().map(|&value| value as f32).collect();
    upload(values.as_slice(), [values.len()], &Default::default())
}

fn own_covariance(kernel: &Kernel, points: &Matrix) -> Mat<f64> {
    kernel.matrix(points, points)
        + Mat::<f64>::identity(points.rows(), points.rows()) * (JITTER * kernel.signal)
}

/// The bound, and its gradient in the order of the parameters.
fn bound(parameters: &Parameters, inputs: &Matrix, targets: &Matrix) -> Option<(f64, Vec<f64>)> {
    let (points, kernel) = parameters.split();
    let y = column(targets);
    let count = points.rows();
    let rows = inputs.rows() as f64;
    let precision = 1.0 / kernel.noise;
    let own = own_covariance(&kernel, &points);
    let cross = kernel.matrix(&points, inputs);
    let outer = &cross * cross.transpose();
    let projected = &cross * &y;
    let prior = own.llt(Side::Lower).ok()?;
    let posterior = (&own + &outer * precision).llt(Side::Lower).ok()?;
    let weights = posterior.solve(&projected) * precision;
    let prior_inverse = prior.inverse();
    let posterior_inverse = posterior.inverse();
    let dot = |a: &Mat<f64>, b: &Mat<f64>| {
        a.col_iter()
            .zip(b.col_iter())
            .map(|(a, b)| a.transpose() * b)
            .sum::<f64>()
    };

    let volume: f64 = (0..count)
        .map(|at| (posterior.L()[(at, at)] / prior.L()[(at, at)]).ln())
        .sum();
    let misfit = dot(&y, &y) - dot(&weights, &projected);
    let unexplained = rows * kernel.signal - dot(&prior_inverse, &outer);
    let value = -volume
        - 0.5 * rows * (std::f64::consts::TAU * kernel.noise).ln()
        - 0.5 * precision * (misfit + unexplained);

    let shared = &prior_inverse - &posterior_inverse - &weights * weights.transpose();
    let by_cross = (&shared * &cross + &weights * y.transpose()) * precision;
    let by_own = (&shared - &prior_inverse * &outer * &prior_inverse * precision) * 0.5;
    let width = parameters.width;
    let mut gradient = vec![0.0; parameters.values.len()];
    // An inducing point stands on both sides of its own covariance.
    for (others, covariance, by, sides) in [
        (inputs, &cross, &by_cross, 1.0),
        (&points, &own, &by_own, 2.0),
    ] {
        for (other, b) in others.each_row().enumerate() {
            for (point, a) in points.each_row().enumerate() {
                let pull = by[(point, other)] * covariance[(point, other)];
                for (axis, length) in kernel.lengths.iter().enumerate() {
                    let step = f64::from(a[axis] - b[axis]) / length;
                    gradient[point * width + axis] -= sides * pull * step / length;
                    gradient[count * width + axis] += pull * step * step;
                }
                gradient[(count + 1) * width] += pull;
            }
        }
    }
    gradient[(count + 1) * width] -= 0.5 * precision * rows * kernel.signal;
    let residual = misfit - dot(&weights, &projected) + dot(&weights, &(&outer * &weights));
    gradient[(count + 1) * width + 1] =
        0.5 * (precision * (residual + dot(&posterior_inverse, &outer) + unexplained) - rows);
    Some((value, gradient))
}

impl Process {
    /// With `count` inducing points, after so many steps of Adam.
    pub fn sparse(
        examples: &Examples,
        count: usize,
        steps: usize,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        let rows = examples.training();
        let width = examples.inputs.columns();
        let mut draw = |count: usize| rows.sample(rng, count).copied().collect::<Vec<usize>>();
        let mut values: Vec<f64> = examples
            .inputs
            .of_rows(&draw(count))
            .values()
            .iter()
            .map(|&value| value.into())
            .collect();
        values.extend(
            vec![0.5 * (width as f64).ln(); width]
                .into_iter()
                .chain([0.0, -3.0]),
        );
        let adam = AdamConfig::new()
            .with_beta_2(0.99)
            .with_epsilon(1e-8)
            .build();
        let mut moments = None;
        let mut parameters = Parameters { values, width };
        for step in 1..=steps {
            let batch = draw(BATCH);
            let (value, gradient) = bound(
                &parameters,
                &examples.inputs.of_rows(&batch),
                &examples.targets.of_rows(&batch),
            )
            .ok_or(Failure::Diverged)?;
            let done = step as f64 / steps as f64;
            tell(report, done as f32, (-value / batch.len() as f64) as f32)?;
            // Adam descends, and the bound is to be climbed. The rate falls to nothing over the second half.
            let rate = RATE * (2.0 - 2.0 * done).min(1.0);
            let moved;
            (moved, moments) = adam.step(
                rate,
                tensor(&parameters.values),
                -tensor(&gradient),
                moments,
            );
            parameters.values = download(moved)
                .values()
                .iter()
                .map(|&value| value.into())
                .collect();
        }
        let (points, kernel) = parameters.split();
        Self::conditioned(points, kernel, examples).ok_or(Failure::Diverged)
    }

    /// The best variational distribution for these inducing points, given all training rows.
    fn conditioned(points: Matrix, kernel: Kernel, examples: &Examples) -> Option<Self> {
        let count = points.rows();
        let prior = own_covariance(&kernel, &points).llt(Side::Lower).ok()?;
        let mut precision = Mat::<f64>::identity(count, count);
        let mut projected = Mat::<f64>::zeros(count, 1);
        for rows in examples.training().chunks(BATCH) {
            let mut whitened = kernel.matrix(&points, &examples.inputs.of_rows(rows));
            prior.L().solve_lower_triangular_in_place(&mut whitened);
            precision += &whitened * whitened.transpose() / kernel.noise;
            projected += &whitened * column(&examples.targets.of_rows(rows)) / kernel.noise;
        }
        let posterior = precision.llt(Side::Lower).ok()?;
        let mut spread = Mat::identity(count, count);
        posterior.L().solve_lower_triangular_in_place(&mut spread);
        Some(Self {
            nugget: JITTER * kernel.signal,
            kernel,
            points,
            whitened: narrowed(&posterior.solve(&projected)),
            spread: Some(narrowed(&spread)),
            factor: Default::default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::samples::*;

    fn parameters(points: &Matrix) -> Parameters {
        let logs = [0.8_f64, 1.5, 1.2, 0.05].map(f64::ln);
        Parameters {
            values: points
                .values()
                .iter()
                .map(|&value| value.into())
                .chain(logs)
                .collect(),
            width: 2,
        }
    }

    #[test]
    fn with_every_row_as_an_inducing_point_it_is_the_exact_process_of_scikit_learn() {
        // GaussianProcessRegressor(1.2 * RBF([0.8, 1.5]) + WhiteKernel(0.05), optimizer=None)
        let examples = examples(40, 1);
        let parameters = parameters(&examples.inputs);
        let (value, _) = bound(&parameters, &examples.inputs, &examples.targets).unwrap();
        assert_near(&[value as f32], &[-5.55589], 0.01);
        let (points, kernel) = parameters.split();
        let answers = ask(&Process::conditioned(points, kernel, &examples).unwrap());
        assert_near(
            answers.means.values(),
            &[-0.93171, -0.68464, -1.46807],
            1e-3,
        );
        assert_near(
            answers.stds.unwrap().values(),
            &[0.26250, 0.25294, 0.24765],
            1e-3,
        );
    }

    #[test]
    fn the_gradient_matches_finite_differences() {
        let Examples {
            inputs, targets, ..
        } = examples(60, 1);
        let mut parameters = parameters(&scatter(5, 2, 9));
        let (_, gradient) = bound(&parameters, &inputs, &targets).unwrap();
        for (index, slope) in gradient.into_iter().enumerate() {
            let [above, below, _] = [1e-3, -2e-3, 1e-3].map(|change| {
                parameters.values[index] += change;
                bound(&parameters, &inputs, &targets).unwrap().0
            });
            assert!(
                ((above - below) / 2e-3 - slope).abs() < 2e-3 * slope.abs().max(1.0),
                "{index}: {slope}"
            );
        }
    }

    #[test]
    fn it_finds_the_noise() {
        // A tenth of a sine has a deviation of 0.0707.
        let process = Process::sparse(
            &examples(600, 1),
            25,
            300,
            &mut Rng::seed_from_u64(1),
            &go_on,
        )
        .unwrap();
        assert_near(&[process.kernel.noise.sqrt() as f32], &[0.0707], 0.008);
    }
}
