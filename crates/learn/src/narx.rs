//! Networks of one hidden layer that are fed their own last estimate, never the measurement. They are trained in
//! that closed loop by Levenberg-Marquardt, and the best of many are averaged.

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
    Estimates, Examples, Failure, Matrix, Regressor, Report, Result, Rng, Step, curves::tanh,
    regressor::tell,
};

/// The damping at the start, and at which the search gives up. It moves by factors of ten.
const DAMPING: (f64, f64) = (1.0, 1e8);
/// Rows of the Jacobian that are multiplied at a time, in 32 bits, before they are summed in 64.
const BLOCK: usize = 512;

#[derive(Clone, Copy)]
pub struct NarxSettings {
    pub hidden: usize,
    pub candidates: usize,
    pub kept: usize,
    pub iterations: usize,
    /// A candidate stops after this many steps that do not improve on the validation rows.
    pub patience: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Narx {
    hidden: usize,
    /// A row for each network: the hidden units' weights for each input, then for the last estimate, then their
    /// biases, their weights in the output, and the output's bias.
    networks: Matrix,
}

/// One row's estimate. It leaves the hidden units' values in `units`.
#[inline(always)]
fn estimate(weights: &[f32], inputs: &[f32], last: f32, units: &mut [f32]) -> f32 {
    let hidden = units.len();
    let after = (inputs.len() + 1) * units.len();
    units.copy_from_slice(&weights[after..][..hidden]);
    for (row, &value) in weights
        .chunks_exact(hidden)
        .zip(inputs.iter().chain([&last]))
    {
        for (unit, weight) in units.iter_mut().zip(row) {
            *unit += weight * value;
        }
    }
    for unit in units.iter_mut() {
        *unit = tanh(*unit);
    }
    units
        .iter()
        .zip(&weights[after + hidden..])
        .fold(weights[after + 2 * hidden], |sum, (unit, weight)| {
            sum + unit * weight
        })
}

/// Goes through the rows in the closed loop, and gives `visit` each row's estimate and its derivative by each
/// weight, which includes the path through all earlier estimates.
#[inline(always)]
fn differentiate(
    weights: &[f32],
    hidden: usize,
    inputs: &Matrix,
    mut visit: impl FnMut(usize, f32, &[f32]),
) {
    let mut units = vec![0.0; hidden];
    let mut slopes = vec![0.0; hidden];
    let mut derivative = vec![0.0_f32; weights.len()];
    let feedback = &weights[inputs.columns() * hidden..];
    let output = &weights[(inputs.columns() + 2) * hidden..];
    let mut last = 0.0;
    for (row, inputs) in inputs.each_row().enumerate() {
        let before = last;
        last = estimate(weights, inputs, before, &mut units);
        for ((slope, unit), weight) in slopes.iter_mut().zip(&units).zip(output) {
            *slope = weight * (1.0 - unit * unit);
        }
        let carried: f32 = slopes
            .iter()
            .zip(feedback)
            .map(|(slope, weight)| slope * weight)
            .sum();
        for value in &mut derivative {
            // What has faded is dropped before it becomes subnormal, and slow.
            *value = if value.abs() < 1e-15 {
                0.0
            } else {
                *value * carried
            };
        }
        let (first, second) = derivative.split_at_mut((inputs.len() + 2) * hidden);
        for (own, &value) in first
            .chunks_exact_mut(hidden)
            .zip(inputs.iter().chain(&[before, 1.0]))
        {
            for (own, slope) in own.iter_mut().zip(&slopes) {
                *own += slope * value;
            }
        }
        second
            .iter_mut()
            .zip(units.iter().chain(&[1.0]))
            .for_each(|(own, unit)| *own += unit);
        visit(row, last, &derivative);
    }
}

struct Search<'a> {
    examples: &'a Examples,
    settings: NarxSettings,
    training: Vec<usize>,
    validation: Vec<usize>,
}

impl Search<'_> {
    /// The mean squared errors on the training and the validation rows.
    fn errors(&self, weights: &[f32]) -> [f64; 2] {
        let network = Narx {
            hidden: self.settings.hidden,
            networks: Matrix::new(weights.len(), weights.to_vec()),
        };
        let Examples {
            inputs,
            targets,
            held,
        } = self.examples;
        let means = network
            .predict(inputs, &vec![true; held.len()], &mut Vec::new())
            .means;
        [&self.training, &self.validation].map(|rows| {
            let errors = rows
                .iter()
                .map(|&row| f64::from(means.values()[row] - targets.values()[row]));
            errors.map(|error| error * error).sum::<f64>() / rows.len() as f64
        })
    }

    /// The lower half of `AᵀA`, where a row of `A` is a training row's derivatives and then its error.
    fn normal_equations(&self, weights: &[f32]) -> Mat<f64> {
        let width = weights.len() + 1;
        let mut block = Vec::new();
        let mut sum = Mat::<f64>::zeros(width, width);
        let mut part = Mat::<f32>::zeros(width, width);
        let mut wanted = self.training.iter().copied().peekable();
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                differentiate(
                    weights,
                    self.settings.hidden,
                    &self.examples.inputs,
                    |row, estimate, derivative| {
                        if wanted.next_if_eq(&row).is_none() {
                            return;
                        }
                        block.extend_from_slice(derivative);
                        block.push(self.examples.targets.values()[row] - estimate);
                        if block.len() == BLOCK * width || wanted.peek().is_none() {
                            let rows =
                                MatRef::from_row_major_slice(&block, block.len() / width, width);
                            let lower = BlockStructure::TriangularLower;
                            let whole = BlockStructure::Rectangular;
                            matmul(
                                &mut part,
                                lower,
                                Accum::Replace,
                                rows.transpose(),
                                whole,
                                rows,
                                whole,
                                1.0,
                                Par::Seq,
                            );
                            faer::zip!(&mut sum, &part)
                                .for_each(|faer::unzip!(sum, part)| *sum += f64::from(*part));
                            block.clear();
                        }
                    },
                );
            },
        );
        sum
    }

    /// One network from a random start, at its best on the validation rows, and its error there.
    fn candidate(&self, seed: u64, report: Report) -> Result<(f64, Vec<f32>)> {
        let mut rng = Rng::seed_from_u64(seed);
        let hidden = self.settings.hidden;
        let inputs = self.examples.inputs.columns();
        let count = (inputs + 3) * hidden + 1;
        // A small output keeps the loop stable at the start.
        let bound = |at: usize| if at < (inputs + 2) * hidden { 0.5 } else { 0.1 };
        let mut weights: Vec<f32> = (0..count)
            .map(|at| rng.random_range(-bound(at)..bound(at)))
            .collect();
        let [mut error, validation] = self.errors(&weights);
        let mut best = (validation, weights.clone());
        let mut damping = DAMPING.0;
        let mut failures = 0;
        for iteration in 0..self.settings.iterations {
            tell(
                report,
                iteration as f32 / self.settings.iterations as f32,
                best.0 as f32,
            )?;
            let equations = self.normal_equations(&weights);
            let step = |damping: f64| {
                let damped = equations.submatrix(0, 0, count, count)
                    + Mat::<f64>::identity(count, count) * damping;
                let change = damped
                    .llt(Side::Lower)
                    .ok()?
                    .solve(equations.submatrix(count, 0, 1, count).transpose());
                let moved: Vec<f32> = (0..count)
                    .map(|at| weights[at] + change[(at, 0)] as f32)
                    .collect();
                Some((self.errors(&moved), moved)).filter(|([moved, _], _)| *moved < error)
            };
            let dampings = std::iter::successors(Some(damping), |last| Some(10.0 * last));
            let taken = dampings
                .take_while(|&damping| damping < DAMPING.1)
                .find_map(|damping| Some((damping, step(damping)?)));
            let Some((used, ([training, validation], moved))) = taken else {
                break;
            };
            (weights, error, damping, failures) = (moved, training, used / 10.0, failures + 1);
            if validation < best.0 {
                (best, failures) = ((validation, weights.clone()), 0);
            } else if failures >= self.settings.patience {
                break;
            }
        }
        Ok(best)
    }
}

impl Narx {
    /// For one target.
    pub fn fit(
        examples: &Examples,
        settings: NarxSettings,
        rng: &mut Rng,
        report: Report,
    ) -> Result<Self> {
        let search = Search {
            examples,
            settings,
            training: examples.training(),
            validation: examples.validation(),
        };
        let seeds: Vec<u64> = (0..settings.candidates).map(|_| rng.random()).collect();
        let done = std::sync::atomic::AtomicUsize::new(0);
        let candidates = seeds.into_par_iter().map(|seed| {
            let share = done.fetch_add(1, std::sync::atomic::Ordering::Relaxed) as f32
                / settings.candidates as f32;
            search.candidate(seed, &|step| {
                report(Step {
                    done: share,
                    ..step
                })
            })
        });
        let mut candidates: Vec<(f64, Vec<f32>)> = candidates.collect::<Result<_>>()?;
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        let width = candidates.first().ok_or(Failure::Diverged)?.1.len();
        let best = candidates
            .into_iter()
            .take(settings.kept)
            .flat_map(|(_, weights)| weights);
        Ok(Self {
            hidden: settings.hidden,
            networks: Matrix::new(width, best.collect()),
        })
    }
}

impl Regressor for Narx {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        let weights = self
            .hidden
            .checked_mul(inputs + 3)
            .filter(|&weights| weights > 0);
        targets == 1 && self.networks.rows() > 0 && weights == Some(self.networks.columns() - 1)
    }

    /// The memory is each network's last estimate.
    fn predict(&self, inputs: &Matrix, kept: &[bool], memory: &mut Vec<f32>) -> Estimates {
        let count = self.networks.rows();
        let mut units = vec![0.0; self.hidden];
        let mut means = vec![0.0; inputs.rows()];
        memory.resize(count, 0.0);
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for ((row, &kept), mean) in inputs.each_row().zip(kept).zip(&mut means) {
                    for (weights, last) in self.networks.each_row().zip(memory.iter_mut()) {
                        let own = estimate(weights, row, *last, &mut units);
                        *mean += own / count as f32;
                        *last = if kept { own } else { *last };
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
        let inputs = scatter(12, 2, 1);
        let weights = scatter(1, 16, 3).values().to_vec();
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
        let inputs = scatter(1500, 1, 1);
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
        let narx = Narx::fit(&examples, settings, &mut Rng::seed_from_u64(1), &go_on).unwrap();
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
