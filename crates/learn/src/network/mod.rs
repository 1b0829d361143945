//! Networks of the usual layers, as the papers use them.
//!
//! A [`Network`] is the stored form, which a [`Builder`] puts together. To train or to predict, it is converted to burn
//! modules. `docs/architecture.md` says how to add a kind of layer.

mod builder;
mod conversion;
mod fit;
mod flipout;
mod graph;
mod serving;

use rand::RngExt;
use serde::{Deserialize, Serialize};

pub use self::{builder::Builder, fit::Course};
pub use crate::optimiser::Optimiser;
use crate::{Dense, Estimates, Matrix, Regressor, Rng};

/// Added to a deviation's softplus, as in Fiocchi et al. 2025.
const LEAST_STD: f32 = 1e-3;
/// Added to the variance that batch normalisation divides by.
const NORM_EPSILON: f32 = 1e-3;
const LONGEST_WINDOW: usize = 1000;

/// What a layer takes or gives for one row: so many steps of time, of so many channels each.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Shape {
    steps: usize,
    channels: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Layer {
    Dense(Dense),
    /// Each weight is a normal distribution. It is trained by Flipout (Wen et al. 2018), and served by draws.
    Uncertain {
        dense: Dense,
        log_stds: Matrix,
        prior_means: Matrix,
        prior_stds: Matrix,
    },
    Relu,
    /// Batch normalisation. The moments are a row of means and a row of variances.
    Norm {
        scale: Matrix,
        shift: Matrix,
        moments: Matrix,
    },
    /// Over as many steps as its inputs hold, without padding.
    Convolution(Dense),
    /// The larger of each two steps.
    Pool,
    Flatten,
    /// From a step's input and the last output, to the input, forget and output gates and the candidate.
    Lstm(Dense),
    LastStep,
}

impl Layer {
    /// What it makes of `shape`, if it can take that.
    fn shape(&self, shape: Shape) -> Option<Shape> {
        let Shape { steps, channels } = shape;
        let gives = |sound: bool, steps: usize, channels: usize| {
            (sound && steps > 0).then_some(Shape { steps, channels })
        };
        match self {
            Self::Dense(dense) | Self::Uncertain { dense, .. } => {
                gives(dense.fits(channels), steps, dense.outputs())
            }
            Self::Relu => Some(shape),
            Self::Norm {
                scale,
                shift,
                moments,
            } => {
                let sound = [scale.shape(), shift.shape(), moments.shape()]
                    == [[1, channels], [1, channels], [2, channels]];
                sound.then_some(shape)
            }
            Self::Convolution(dense) => {
                let span = dense.inputs() / channels;
                gives(
                    dense.fits(span * channels),
                    (steps + 1).saturating_sub(span),
                    dense.outputs(),
                )
            }
            Self::Pool => gives(true, steps / 2, channels),
            Self::Flatten => gives(true, 1, steps * channels),
            Self::Lstm(dense) => {
                let units = dense.outputs() / 4;
                gives(
                    dense.fits(channels + units) && dense.outputs() == 4 * units,
                    steps,
                    units,
                )
            }
            Self::LastStep => gives(true, 1, channels),
        }
    }

    /// What is learnt by gradient.
    fn parameters(&mut self) -> Vec<&mut Matrix> {
        match self {
            Self::Dense(dense) | Self::Convolution(dense) | Self::Lstm(dense) => {
                vec![&mut dense.weights, &mut dense.bias]
            }
            Self::Uncertain {
                dense, log_stds, ..
            } => vec![&mut dense.weights, &mut dense.bias, log_stds],
            Self::Norm { scale, shift, .. } => vec![scale, shift],
            Self::Relu | Self::Pool | Self::Flatten | Self::LastStep => Vec::new(),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Network {
    /// How many rows it sees: the present one, and those kept before it.
    window: usize,
    trunk: Vec<Layer>,
    /// From the trunk to the means, and if there are two, to the deviations.
    heads: Vec<Vec<Layer>>,
}

impl Network {
    fn layers_mut(&mut self) -> impl Iterator<Item = &mut Layer> {
        self.trunk.iter_mut().chain(self.heads.iter_mut().flatten())
    }

    fn layers_with_weights(&mut self) -> usize {
        self.layers_mut()
            .map(Layer::parameters)
            .filter(|parameters| !parameters.is_empty())
            .count()
    }

    fn is_finite(&mut self) -> bool {
        let mut parameters = self.layers_mut().flat_map(Layer::parameters);
        parameters.all(|matrix| matrix.values().iter().all(|value| value.is_finite()))
    }

    /// What each head gives for so many inputs. Absent for a head whose layers do not fit.
    fn output_shapes(&self, inputs: usize) -> impl Iterator<Item = Option<Shape>> {
        let start = Shape {
            steps: self.window,
            channels: inputs,
        };
        self.heads.iter().map(move |head| {
            self.trunk
                .iter()
                .chain(head)
                .try_fold(start, |shape, layer| layer.shape(shape))
        })
    }

    pub fn parameter_count(&self) -> usize {
        self.clone()
            .layers_mut()
            .flat_map(Layer::parameters)
            .map(|matrix| matrix.values().len())
            .sum()
    }

    /// The network of these of its outputs alone.
    #[must_use]
    pub fn with_outputs(mut self, outputs: &[usize]) -> Self {
        for last in self.heads.iter_mut().filter_map(|head| head.last_mut()) {
            last.parameters()
                .into_iter()
                .for_each(|matrix| *matrix = matrix.of_columns(outputs));
        }
        self
    }

    /// Makes what its uncertain weights have learnt the prior of what they learn next.
    #[must_use]
    pub fn as_prior(mut self) -> Self {
        for layer in self.layers_mut() {
            if let Layer::Uncertain {
                dense,
                log_stds,
                prior_means,
                prior_stds,
            } = layer
            {
                *prior_means = dense.weights.clone();
                prior_stds
                    .values_mut()
                    .iter_mut()
                    .zip(log_stds.values())
                    .for_each(|(std, log)| *std = log.exp());
            }
        }
        self
    }

    /// So many networks with their uncertain weights drawn.
    pub fn draws(&self, count: usize, rng: &mut Rng) -> Mixture {
        let draw = |_| {
            let mut network = self.clone();
            for layer in network.layers_mut() {
                if let Layer::Uncertain {
                    dense, log_stds, ..
                } = layer
                {
                    for (weight, log) in
                        dense.weights.values_mut().iter_mut().zip(log_stds.values())
                    {
                        *weight += log.exp() * rng.sample::<f32, _>(rand_distr::StandardNormal);
                    }
                    *layer = Layer::Dense(dense.clone());
                }
            }
            network
        };
        Mixture((0..count).map(draw).collect())
    }
}

impl Regressor for Network {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        (1..=LONGEST_WINDOW).contains(&self.window)
            && (1..=2).contains(&self.heads.len())
            && self.output_shapes(inputs).all(|shape| {
                shape
                    == Some(Shape {
                        steps: 1,
                        channels: targets,
                    })
            })
    }

    /// The memory is the window's earlier rows. With no past, the first row is taken to have been steady.
    fn predict(&self, inputs: &Matrix, kept: &[bool], memory: &mut Vec<f32>) -> Estimates {
        let past = (self.window - 1) * inputs.columns();
        let mut windows = Vec::new();
        for (row, &kept) in inputs.each_row().zip(kept) {
            if memory.len() != past {
                *memory = row.repeat(self.window - 1);
            }
            windows.extend(memory.iter().chain(row));
            if kept {
                memory.copy_from_slice(&windows[windows.len() - past..]);
            }
        }
        self.forward(&Matrix::new(past + inputs.columns(), windows))
    }
}

/// Networks of equal weight, as one normal distribution of the same mean and variance.
#[derive(Clone, Serialize, Deserialize)]
pub struct Mixture(Vec<Network>);

impl Mixture {
    fn pool(each: &[Estimates]) -> Estimates {
        let [rows, columns] = each[0].means.shape();
        let count = each.len() as f32;
        let means = Matrix::from_fn(rows, columns, |row, column| {
            each.iter()
                .map(|own| own.means.row(row)[column])
                .sum::<f32>()
                / count
        });
        let stds = Matrix::from_fn(rows, columns, |row, column| {
            let variances = each.iter().map(|own| {
                let std = own.stds.as_ref().map_or(0.0, |stds| stds.row(row)[column]);
                std.powi(2) + (own.means.row(row)[column] - means.row(row)[column]).powi(2)
            });
            (variances.sum::<f32>() / count).sqrt()
        });
        Estimates {
            means,
            stds: each[0].stds.as_ref().map(|_| stds),
        }
    }
}

impl Regressor for Mixture {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        !self.0.is_empty()
            && self
                .0
                .iter()
                .all(|network| network.window == 1 && network.fits(inputs, targets))
    }

    fn predict(&self, inputs: &Matrix, _: &[bool], _: &mut Vec<f32>) -> Estimates {
        Self::pool(
            &self
                .0
                .iter()
                .map(|network| network.forward(inputs))
                .collect::<Vec<_>>(),
        )
    }
}

#[cfg(test)]
mod tests;
