//! Nonlinear autoregressive networks with exogenous inputs (NARX).
//!
//! A network has one hidden layer. It is fed its previous estimate, never the measured target, and
//! is trained in that closed loop by Levenberg-Marquardt. Many candidates are trained, and the best
//! are averaged.

use std::sync::atomic::{AtomicUsize, Ordering};

use faer::{
    Accum, Mat, MatRef, Par, Side,
    linalg::{
        matmul::triangular::{BlockStructure, matmul},
        solvers::Solve,
    },
};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{
    Estimates, Examples, Failure, Matrix, Regressor, Report, Result, Rng, Step, activations::tanh,
    regressor::report_progress,
};

const INITIAL_DAMPING: f64 = 1.0;
/// The damping is multiplied by this after a failed step, and divided by it after a good one.
const DAMPING_FACTOR: f64 = 10.0;
/// A candidate stops training when the damping reaches this.
const MAX_DAMPING: f64 = 1e8;
/// This many rows of the Jacobian are multiplied at a time in 32 bits. The products are summed in
/// 64 bits.
const BLOCK_ROWS: usize = 512;
/// A smaller derivative is set to zero before it decays to a subnormal number, which is slow.
const NEGLIGIBLE_DERIVATIVE: f32 = 1e-15;
/// The hidden layer's weights start uniform within plus or minus this.
const INITIAL_HIDDEN_BOUND: f32 = 0.5;
/// The same bound for the output's weights. A small output keeps the loop stable at the start.
const INITIAL_OUTPUT_BOUND: f32 = 0.1;

#[derive(Clone, Copy)]
pub struct NarxSettings {
    /// The number of hidden units.
    pub hidden: usize,
    /// The number of networks that are trained, each from a different random start.
    pub candidates: usize,
    /// The number of best candidates that are averaged.
    pub kept: usize,
    /// The largest number of steps that a candidate takes.
    pub iterations: usize,
    /// A candidate stops after this many steps in a row that do not improve on the validation rows.
    pub patience: usize,
}

/// The average of several closed-loop networks for one target.
#[derive(Clone, Serialize, Deserialize)]
pub struct Narx {
    /// The number of hidden units.
    hidden: usize,
    /// A row for each network. It holds the hidden units' weights for each input, their weights for
    /// the previous estimate, their biases, their weights in the output, and the output's bias.
    networks: Matrix,
}

/// Returns one network's estimate for one row, and leaves the hidden units' values in `units`.
#[inline(always)]
fn estimate(weights: &[f32], inputs: &[f32], previous: f32, units: &mut [f32]) -> f32 {
    let hidden = units.len();
    let biases_start = (inputs.len() + 1) * hidden;
    units.copy_from_slice(&weights[biases_start..][..hidden]);
    for (row, &value) in weights
        .chunks_exact(hidden)
        .zip(inputs.iter().chain([&previous]))
    {
        for (unit, weight) in units.iter_mut().zip(row) {
            *unit += weight * value;
        }
    }
    for unit in units.iter_mut() {
        *unit = tanh(*unit);
    }

    let output_weights = &weights[biases_start + hidden..];
    let output_bias = weights[biases_start + 2 * hidden];
    units
        .iter()
        .zip(output_weights)
        .fold(output_bias, |sum, (unit, weight)| sum + unit * weight)
}

/// Runs the closed loop over all rows, and calls `visit(row, estimate, derivatives)` for each.
///
/// The derivatives are those of the estimate with respect to each weight. They include the path
/// through all earlier estimates.
#[inline(always)]
fn differentiate(
    weights: &[f32],
    hidden: usize,
    inputs: &Matrix,
    mut visit: impl FnMut(usize, f32, &[f32]),
) {
    let mut units = vec![0.0; hidden];
    let mut slopes = vec![0.0; hidden];
    let mut derivatives = vec![0.0_f32; weights.len()];
    let feedback_weights = &weights[inputs.columns() * hidden..];
    let output_weights = &weights[(inputs.columns() + 2) * hidden..];
    let mut current = 0.0;
    for (row, inputs) in inputs.iter_rows().enumerate() {
        let previous = current;
        current = estimate(weights, inputs, previous, &mut units);
        for ((slope, unit), weight) in slopes.iter_mut().zip(&units).zip(output_weights) {
            *slope = weight * (1.0 - unit * unit);
        }

        // The weights' effect through the previous estimate.
        let feedback_gain: f32 = slopes
            .iter()
            .zip(feedback_weights)
            .map(|(slope, weight)| slope * weight)
            .sum();
        for derivative in &mut derivatives {
            *derivative = if derivative.abs() < NEGLIGIBLE_DERIVATIVE {
                0.0
            } else {
                *derivative * feedback_gain
            };
        }

        // The weights' direct effect on this row. A bias is the weight of an input that is 1.
        let (hidden_layer, output_layer) = derivatives.split_at_mut((inputs.len() + 2) * hidden);
        for (input_derivatives, &value) in hidden_layer
            .chunks_exact_mut(hidden)
            .zip(inputs.iter().chain(&[previous, 1.0]))
        {
            for (derivative, slope) in input_derivatives.iter_mut().zip(&slopes) {
                *derivative += slope * value;
            }
        }
        for (derivative, unit) in output_layer.iter_mut().zip(units.iter().chain(&[1.0])) {
            *derivative += unit;
        }

        visit(row, current, &derivatives);
    }
}

/// Adds the lower triangle of `BᵀB` to `sum`, where `block` holds `B` row after row. `product` is a
/// buffer with the shape of `sum`.
#[inline(always)]
fn add_gram_matrix(block: &[f32], product: &mut Mat<f32>, sum: &mut Mat<f64>) {
    let width = sum.ncols();
    let rows = MatRef::from_row_major_slice(block, block.len() / width, width);
    matmul(
        &mut *product,
        BlockStructure::TriangularLower,
        Accum::Replace,
        rows.transpose(),
        BlockStructure::Rectangular,
        rows,
        BlockStructure::Rectangular,
        1.0,
        Par::Seq,
    );
    faer::zip!(sum, &*product).for_each(|faer::unzip!(sum, product)| *sum += f64::from(*product));
}

/// One network's weights, and its mean squared errors.
#[derive(Clone)]
struct Candidate {
    weights: Vec<f32>,
    training_error: f64,
    validation_error: f64,
}

struct Search<'a> {
    examples: &'a Examples,
    settings: NarxSettings,
    training_rows: Vec<usize>,
    validation_rows: Vec<usize>,
}

impl Search<'_> {
    fn evaluate(&self, weights: Vec<f32>) -> Candidate {
        let network = Narx {
            hidden: self.settings.hidden,
            networks: Matrix::new(weights.len(), weights.clone()),
        };
        let Examples {
            inputs,
            targets,
            held,
        } = self.examples;
        let every_row = vec![true; held.len()];
        let means = network.predict(inputs, &every_row, &mut Vec::new()).means;

        let mean_squared_error = |rows: &[usize]| {
            let errors = rows
                .iter()
                .map(|&row| f64::from(means.values()[row] - targets.values()[row]));
            errors.map(|error| error * error).sum::<f64>() / rows.len() as f64
        };
        Candidate {
            weights,
            training_error: mean_squared_error(&self.training_rows),
            validation_error: mean_squared_error(&self.validation_rows),
        }
    }

    /// The lower triangle of `AᵀA`. Each row of `A` holds a training row's derivatives and then its
    /// error.
    fn normal_equations(&self, weights: &[f32]) -> Mat<f64> {
        let width = weights.len() + 1;
        let mut block = Vec::new();
        let mut sum = Mat::<f64>::zeros(width, width);
        let mut product = Mat::<f32>::zeros(width, width);
        let mut training_rows = self.training_rows.iter().copied().peekable();

        let add_row = |row: usize, estimate: f32, derivatives: &[f32]| {
            if training_rows.next_if_eq(&row).is_none() {
                return;
            }
            block.extend_from_slice(derivatives);
            block.push(self.examples.targets.values()[row] - estimate);
            if block.len() == BLOCK_ROWS * width || training_rows.peek().is_none() {
                add_gram_matrix(&block, &mut product, &mut sum);
                block.clear();
            }
        };
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                differentiate(
                    weights,
                    self.settings.hidden,
                    &self.examples.inputs,
                    add_row,
                )
            },
        );
        sum
    }

    fn random_weights(&self, seed: u64) -> Vec<f32> {
        let mut rng = Rng::seed_from_u64(seed);
        let hidden_layer_weights = (self.examples.inputs.columns() + 2) * self.settings.hidden;
        let output_layer_weights = self.settings.hidden + 1;
        let draw = |index: usize| {
            let bound = if index < hidden_layer_weights {
                INITIAL_HIDDEN_BOUND
            } else {
                INITIAL_OUTPUT_BOUND
            };
            rng.random_range(-bound..bound)
        };
        (0..hidden_layer_weights + output_layer_weights)
            .map(draw)
            .collect()
    }

    /// Takes one Levenberg-Marquardt step, raising the damping until the training error falls.
    /// Returns the improved network and the damping that gave it, or `None` if no damping does.
    fn improve(&self, current: &Candidate, mut damping: f64) -> Option<(Candidate, f64)> {
        let count = current.weights.len();
        let equations = self.normal_equations(&current.weights);
        while damping < MAX_DAMPING {
            let damped = equations.submatrix(0, 0, count, count)
                + Mat::<f64>::identity(count, count) * damping;
            if let Ok(factor) = damped.llt(Side::Lower) {
                let change = factor.solve(equations.submatrix(count, 0, 1, count).transpose());
                let weights =
                    (0..count).map(|index| current.weights[index] + change[(index, 0)] as f32);
                let moved = self.evaluate(weights.collect());
                if moved.training_error < current.training_error {
                    return Some((moved, damping));
                }
            }
            damping *= DAMPING_FACTOR;
        }
        None
    }

    /// Trains one network from a random start. Returns it as it was at its lowest validation error.
    fn train_candidate(&self, seed: u64, report: Report) -> Result<Candidate> {
        let mut current = self.evaluate(self.random_weights(seed));
        let mut best = current.clone();
        let mut damping = INITIAL_DAMPING;
        let mut stale_steps = 0;
        for iteration in 0..self.settings.iterations {
            let share_done = iteration as f32 / self.settings.iterations as f32;
            report_progress(report, share_done, best.validation_error as f32)?;

            let Some((improved, used_damping)) = self.improve(&current, damping) else {
                break;
            };
            current = improved;
            damping = used_damping / DAMPING_FACTOR;

            stale_steps += 1;
            if current.validation_error < best.validation_error {
                best = current.clone();
                stale_steps = 0;
            } else if stale_steps >= self.settings.patience {
                break;
            }
        }
        Ok(best)
    }
}

impl Narx {
    /// Trains the candidates and keeps the best. `examples` must have exactly one target.
    pub fn fit(
        examples: &Examples,
        settings: NarxSettings,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        let search = Search {
            examples,
            settings,
            training_rows: examples.training_rows(),
            validation_rows: examples.validation_rows(),
        };
        let seeds: Vec<u64> = (0..settings.candidates).map(|_| rng.random()).collect();

        let started = AtomicUsize::new(0);
        let candidates = seeds.into_par_iter().map(|seed| {
            let done = started.fetch_add(1, Ordering::Relaxed) as f32 / settings.candidates as f32;
            search.train_candidate(seed, &|step| report(Step { done, ..step }))
        });
        let mut candidates: Vec<Candidate> = candidates.collect::<Result<_>>()?;
        candidates.sort_by(|a, b| a.validation_error.total_cmp(&b.validation_error));

        let width = candidates.first().ok_or(Failure::Diverged)?.weights.len();
        let best_weights = candidates
            .into_iter()
            .take(settings.kept)
            .flat_map(|candidate| candidate.weights);
        Ok(Self {
            hidden: settings.hidden,
            networks: Matrix::new(width, best_weights.collect()),
        })
    }
}

impl Regressor for Narx {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        // A hidden unit has a weight for each input, a feedback weight, a bias and an output
        // weight.
        let unit_weights = self
            .hidden
            .checked_mul(inputs + 3)
            .filter(|&count| count > 0);
        targets == 1
            && self.networks.rows() > 0
            && unit_weights == Some(self.networks.columns() - 1)
    }

    /// `memory` holds each network's estimate for the last kept row.
    fn predict(&self, inputs: &Matrix, kept: &[bool], memory: &mut Vec<f32>) -> Estimates {
        let count = self.networks.rows();
        let mut units = vec![0.0; self.hidden];
        let mut means = vec![0.0; inputs.rows()];
        memory.resize(count, 0.0);
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for ((row, &kept), mean) in inputs.iter_rows().zip(kept).zip(&mut means) {
                    for (weights, previous) in self.networks.iter_rows().zip(memory.iter_mut()) {
                        let current = estimate(weights, row, *previous, &mut units);
                        *mean += current / count as f32;
                        *previous = if kept { current } else { *previous };
                    }
                }
            },
        );
        Estimates {
            means: Matrix::new(1, means),
            stds: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::*;

    fn run(weights: &[f32], inputs: &Matrix) -> Matrix {
        let narx = Narx {
            hidden: 3,
            networks: Matrix::new(weights.len(), weights.to_vec()),
        };
        narx.predict(inputs, &vec![true; inputs.rows()], &mut Vec::new())
            .means
    }

    #[test]
    fn the_closed_loop_jacobian_matches_finite_differences() {
        let inputs = pseudo_random(12, 2, 1);
        let weights = pseudo_random(1, 16, 3).values().to_vec();
        let mut jacobian = Vec::new();
        differentiate(&weights, 3, &inputs, |_, _, derivative| {
            jacobian.push(derivative.to_vec())
        });
        for index in 0..weights.len() {
            let [above, below] = [2e-3, -2e-3].map(|change| {
                let mut moved = weights.clone();
                moved[index] += change;
                run(&moved, &inputs)
            });
            let expected: Vec<f32> = above
                .values()
                .iter()
                .zip(below.values())
                .map(|(a, b)| (a - b) / 4e-3)
                .collect();
            assert_near(
                &jacobian.iter().map(|row| row[index]).collect::<Vec<_>>(),
                &expected,
                2e-3,
            );
        }
    }

    #[test]
    fn it_learns_a_lag_whose_step_response_is_known() {
        // y = 0.8 y' + 0.2 x, so after n rows of x = 0.3 it has reached 0.3 (1 − 0.8ⁿ).
        let inputs = pseudo_random(1500, 1, 1);
        let mut last = 0.0;
        let targets = Matrix::from_fn(1500, 1, |row, _| {
            last = 0.8 * last + 0.2 * inputs.row(row)[0];
            last
        });
        let examples = Examples {
            inputs,
            targets,
            held: (0..1500).map(|row| row >= 1200).collect(),
        };
        let settings = NarxSettings {
            hidden: 4,
            candidates: 4,
            kept: 2,
            iterations: 40,
            patience: 6,
        };
        let narx = Narx::fit(
            &examples,
            settings,
            &mut Rng::seed_from_u64(1),
            &ignore_progress,
        )
        .unwrap();
        let response = narx
            .predict(&Matrix::new(1, vec![0.3; 6]), &[true; 6], &mut Vec::new())
            .means;
        assert_near(
            response.values(),
            &[1, 2, 3, 4, 5, 6].map(|n| 0.3 * (1.0 - 0.8_f32.powi(n))),
            2e-3,
        );
        assert_eq!(narx.networks.rows(), 2);
    }
}
