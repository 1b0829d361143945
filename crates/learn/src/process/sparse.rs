//! The sparse variational Gaussian process of Titsias 2009.
//!
//! The inducing points, each input's length scale and both variances are fitted by gradient ascent
//! on a lower bound of the marginal likelihood. For given values of those, the best variational
//! distribution has a closed form.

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

use super::{Kernel, Process, first_column, to_f32_matrix};
use crate::{
    Examples, Failure, Matrix, Report, Result, Rng,
    regressor::report_progress,
    tensors::{download, upload},
};

/// The variance added to the diagonal of the inducing points' covariance, as a share of the
/// signal's.
const JITTER: f64 = 1e-6;
/// The number of rows in a step of the ascent. The final distribution uses all training rows.
const BATCH_ROWS: usize = 2000;
const LEARNING_RATE: f64 = 0.05;
const INITIAL_LOG_SIGNAL: f64 = 0.0;
const INITIAL_LOG_NOISE: f64 = -3.0;

/// Everything that the ascent fits, as one vector.
struct Parameters {
    /// The inducing points row after row, and then the logarithms of the length scales, of the
    /// signal's variance and of the noise's variance.
    values: Vec<f64>,
    /// The number of inputs.
    width: usize,
}

impl Parameters {
    /// The start of the ascent. Each length scale is the square root of the number of inputs.
    fn initial(points: &Matrix) -> Self {
        let width = points.columns();
        let mut values = to_f64(points);
        values.extend(vec![0.5 * (width as f64).ln(); width]);
        values.extend([INITIAL_LOG_SIGNAL, INITIAL_LOG_NOISE]);
        Self { values, width }
    }

    fn points_and_kernel(&self) -> (Matrix, Kernel) {
        let (points, logs) = self.values.split_at(self.values.len() - self.width - 2);
        let kernel = Kernel {
            lengths: logs[..self.width].iter().map(|log| log.exp()).collect(),
            signal: logs[self.width].exp(),
            noise: logs[self.width + 1].exp(),
        };
        (Matrix::new(self.width, to_f32(points)), kernel)
    }
}

fn to_f32(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

fn to_f64(matrix: &Matrix) -> Vec<f64> {
    matrix.values().iter().map(|&value| value.into()).collect()
}

fn to_tensor(values: &[f64]) -> Tensor<Flex, 1> {
    upload(to_f32(values), [values.len()], &Default::default())
}

/// The covariance of the inducing points with each other.
fn inducing_covariance(kernel: &Kernel, points: &Matrix) -> Mat<f64> {
    kernel.matrix(points, points)
        + Mat::<f64>::identity(points.rows(), points.rows()) * (JITTER * kernel.signal)
}

/// The sum of the elementwise products of two matrices.
fn dot(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    a.col_iter()
        .zip(b.col_iter())
        .map(|(a, b)| a.transpose() * b)
        .sum::<f64>()
}

/// The lower bound on the log marginal likelihood, and its gradient in the order of
/// [`Parameters::values`]. Returns `None` if a covariance is not positive definite.
fn lower_bound(
    parameters: &Parameters,
    inputs: &Matrix,
    targets: &Matrix,
) -> Option<(f64, Vec<f64>)> {
    let (points, kernel) = parameters.points_and_kernel();
    let y = first_column(targets);
    let count = points.rows();
    let rows = inputs.rows() as f64;
    let precision = 1.0 / kernel.noise;

    // In the paper's notation, `inducing` is K_mm and `cross` is K_mn.
    let inducing = inducing_covariance(&kernel, &points);
    let cross = kernel.matrix(&points, inputs);
    let outer = &cross * cross.transpose();
    let projected = &cross * &y;
    let prior = inducing.llt(Side::Lower).ok()?;
    let posterior = (&inducing + &outer * precision).llt(Side::Lower).ok()?;
    let weights = posterior.solve(&projected) * precision;
    let prior_inverse = prior.inverse();
    let posterior_inverse = posterior.inverse();

    let half_log_determinant_ratio: f64 = (0..count)
        .map(|index| (posterior.L()[(index, index)] / prior.L()[(index, index)]).ln())
        .sum();
    let misfit = dot(&y, &y) - dot(&weights, &projected);
    let unexplained = rows * kernel.signal - dot(&prior_inverse, &outer);
    let bound = -half_log_determinant_ratio
        - 0.5 * rows * (std::f64::consts::TAU * kernel.noise).ln()
        - 0.5 * precision * (misfit + unexplained);

    // The bound's derivatives with respect to each element of the two covariances.
    let shared = &prior_inverse - &posterior_inverse - &weights * weights.transpose();
    let cross_gradient = (&shared * &cross + &weights * y.transpose()) * precision;
    let inducing_gradient = (&shared - &prior_inverse * &outer * &prior_inverse * precision) * 0.5;

    // The chain rule leads from those to the parameters.
    let width = parameters.width;
    let lengths_start = count * width;
    let signal_index = lengths_start + width;
    let noise_index = signal_index + 1;
    let mut gradient = vec![0.0; parameters.values.len()];
    // An inducing point is on one side of `cross`, and on both sides of `inducing`.
    for (others, covariance, covariance_gradient, sides) in [
        (inputs, &cross, &cross_gradient, 1.0),
        (&points, &inducing, &inducing_gradient, 2.0),
    ] {
        for (other, b) in others.iter_rows().enumerate() {
            for (point, a) in points.iter_rows().enumerate() {
                let log_gradient = covariance_gradient[(point, other)] * covariance[(point, other)];
                for (axis, length) in kernel.lengths.iter().enumerate() {
                    let distance = f64::from(a[axis] - b[axis]) / length;
                    gradient[point * width + axis] -= sides * log_gradient * distance / length;
                    gradient[lengths_start + axis] += log_gradient * distance * distance;
                }
                gradient[signal_index] += log_gradient;
            }
        }
    }
    gradient[signal_index] -= 0.5 * precision * rows * kernel.signal;
    let residual = misfit - dot(&weights, &projected) + dot(&weights, &(&outer * &weights));
    gradient[noise_index] =
        0.5 * (precision * (residual + dot(&posterior_inverse, &outer) + unexplained) - rows);
    Some((bound, gradient))
}

impl Process {
    /// Fits a sparse process with `point_count` inducing points, by `steps` steps of Adam.
    pub fn sparse(
        examples: &Examples,
        point_count: usize,
        steps: usize,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        let rows = examples.training_rows();
        let mut draw_rows = |count: usize| rows.sample(rng, count).copied().collect::<Vec<usize>>();
        let initial_points = examples.inputs.select_rows(&draw_rows(point_count));
        let mut parameters = Parameters::initial(&initial_points);

        let adam = AdamConfig::new()
            .with_beta_2(0.99)
            .with_epsilon(1e-8)
            .build();
        let mut moments = None;
        for step in 1..=steps {
            let batch = draw_rows(BATCH_ROWS);
            let inputs = examples.inputs.select_rows(&batch);
            let targets = examples.targets.select_rows(&batch);
            let (bound, gradient) =
                lower_bound(&parameters, &inputs, &targets).ok_or(Failure::Diverged)?;

            let share_done = step as f64 / steps as f64;
            let loss = -bound / batch.len() as f64;
            report_progress(report, share_done as f32, loss as f32)?;

            // The rate falls to zero over the second half of the steps.
            let rate = LEARNING_RATE * (2.0 - 2.0 * share_done).min(1.0);
            // Adam minimises, so it is given the gradient of the negated bound.
            let (moved, new_moments) = adam.step(
                rate,
                to_tensor(&parameters.values),
                -to_tensor(&gradient),
                moments,
            );
            moments = new_moments;
            parameters.values = to_f64(&download(moved));
        }

        let (points, kernel) = parameters.points_and_kernel();
        Self::conditioned(points, kernel, examples).ok_or(Failure::Diverged)
    }

    /// The process with the best variational distribution for these inducing points, given all
    /// training rows.
    fn conditioned(points: Matrix, kernel: Kernel, examples: &Examples) -> Option<Self> {
        let count = points.rows();
        let prior = inducing_covariance(&kernel, &points)
            .llt(Side::Lower)
            .ok()?;
        let mut precision = Mat::<f64>::identity(count, count);
        let mut projected = Mat::<f64>::zeros(count, 1);
        for rows in examples.training_rows().chunks(BATCH_ROWS) {
            let mut whitened = kernel.matrix(&points, &examples.inputs.select_rows(rows));
            prior.L().solve_lower_triangular_in_place(&mut whitened);
            precision += &whitened * whitened.transpose() / kernel.noise;
            projected +=
                &whitened * first_column(&examples.targets.select_rows(rows)) / kernel.noise;
        }

        let posterior = precision.llt(Side::Lower).ok()?;
        let mut spread = Mat::identity(count, count);
        posterior.L().solve_lower_triangular_in_place(&mut spread);
        Some(Self {
            nugget: JITTER * kernel.signal,
            kernel,
            points,
            whitened: to_f32_matrix(&posterior.solve(&projected)),
            spread: Some(to_f32_matrix(&spread)),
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
        let mut values = to_f64(points);
        values.extend([0.8_f64, 1.5, 1.2, 0.05].map(f64::ln));
        Parameters { values, width: 2 }
    }

    #[test]
    fn with_every_row_as_an_inducing_point_it_is_the_exact_process_of_scikit_learn() {
        // GaussianProcessRegressor(1.2 * RBF([0.8, 1.5]) + WhiteKernel(0.05), optimizer=None)
        let examples = examples(40, 1);
        let parameters = parameters(&examples.inputs);
        let (bound, _) = lower_bound(&parameters, &examples.inputs, &examples.targets).unwrap();
        assert_near(&[bound as f32], &[-5.55589], 0.01);

        let (points, kernel) = parameters.points_and_kernel();
        let estimates =
            predict_test_points(&Process::conditioned(points, kernel, &examples).unwrap());
        assert_near(
            estimates.means.values(),
            &[-0.93171, -0.68464, -1.46807],
            1e-3,
        );
        assert_near(
            estimates.stds.unwrap().values(),
            &[0.26250, 0.25294, 0.24765],
            1e-3,
        );
    }

    #[test]
    fn the_gradient_matches_finite_differences() {
        let Examples {
            inputs, targets, ..
        } = examples(60, 1);
        let mut parameters = parameters(&pseudo_random(5, 2, 9));
        let (_, gradient) = lower_bound(&parameters, &inputs, &targets).unwrap();
        for (index, slope) in gradient.into_iter().enumerate() {
            // The third change restores the parameter.
            let [above, below, _] = [1e-3, -2e-3, 1e-3].map(|change| {
                parameters.values[index] += change;
                let (bound, _) = lower_bound(&parameters, &inputs, &targets).unwrap();
                bound
            });
            assert!(
                ((above - below) / 2e-3 - slope).abs() < 2e-3 * slope.abs().max(1.0),
                "{index}: {slope}"
            );
        }
    }

    #[test]
    fn it_finds_the_noise() {
        // The noise is a tenth of a sine, which has a standard deviation of 0.0707.
        let process = Process::sparse(
            &examples(600, 1),
            25,
            300,
            &mut Rng::seed_from_u64(1),
            &ignore_progress,
        )
        .unwrap();
        assert_near(&[process.kernel.noise.sqrt() as f32], &[0.0707], 0.008);
    }
}
