//! Networks of standard layers, as the papers use them.
//!
//! A [`Network`] is the stored form, which a [`Builder`] puts together. To train or to predict, it
//! is converted to burn modules. `docs/extending.md` says how to add a kind of layer.

mod builder;
mod conversion;
mod fit;
mod flipout;
mod graph;
mod serving;

use rand::RngExt;
use serde::{Deserialize, Serialize};

pub use self::{builder::Builder, fit::TrainingSettings};
#[expect(deprecated, reason = "release 0.1.0 exported it here")]
pub use crate::deprecated::Course;
pub use crate::optimiser::Optimiser;
use crate::{Dense, Estimates, Matrix, Regressor, Rng};

/// Added to a deviation's softplus, as in Fiocchi et al. 2025.
const MIN_STD: f32 = 1e-3;
/// Added to the variance that batch normalisation divides by.
const NORM_EPSILON: f32 = 1e-3;
/// The largest number of rows that a network may see at once.
const MAX_WINDOW: usize = 1000;
/// An LSTM has an input gate, a forget gate, an output gate and a candidate.
const LSTM_GATES: usize = 4;

/// The shape of a layer's input or output for one row: time steps by channels.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Shape {
    steps: usize,
    channels: usize,
}

/// The stored form of a layer.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Layer {
    Dense(Dense),
    /// A dense layer in which each weight is a normal distribution. It is trained by Flipout (Wen
    /// et al. 2018), and served as several draws of its weights.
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
    /// A convolution over time, without padding. Its weights have a row for each channel of each
    /// step that it spans.
    Convolution(Dense),
    /// Max pooling over pairs of time steps.
    Pool,
    /// Joins the channels of all time steps into one step.
    Flatten,
    /// An LSTM. Its weights lead from a step's input and the previous output to the input, forget
    /// and output gates and the candidate.
    Lstm(Dense),
    /// Drops all time steps but the last.
    LastStep,
}

impl Layer {
    /// The shape of the layer's output, or `None` if the layer cannot take an input of this shape.
    fn output_shape(&self, input: Shape) -> Option<Shape> {
        let Shape { steps, channels } = input;
        let shape =
            |steps: usize, channels: usize| (steps > 0).then_some(Shape { steps, channels });
        match self {
            Self::Dense(dense) | Self::Uncertain { dense, .. } => {
                shape(steps, dense.outputs()).filter(|_| dense.fits(channels))
            }
            Self::Relu => Some(input),
            Self::Norm {
                scale,
                shift,
                moments,
            } => {
                let fits = scale.shape() == [1, channels]
                    && shift.shape() == [1, channels]
                    && moments.shape() == [2, channels];
                fits.then_some(input)
            }
            Self::Convolution(dense) => {
                let span = dense.inputs() / channels;
                let output_steps = (steps + 1).saturating_sub(span);
                shape(output_steps, dense.outputs()).filter(|_| dense.fits(span * channels))
            }
            Self::Pool => shape(steps / 2, channels),
            Self::Flatten => shape(1, steps * channels),
            Self::Lstm(dense) => {
                let units = dense.outputs() / LSTM_GATES;
                let fits = dense.fits(channels + units) && dense.outputs() == LSTM_GATES * units;
                shape(steps, units).filter(|_| fits)
            }
            Self::LastStep => shape(1, channels),
        }
    }

    /// The matrices that gradient descent trains.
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

/// The stored form of a network: a trunk of shared layers, and then one or two heads.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Network {
    /// The number of rows that the network sees: the current row, and the kept rows before it.
    window: usize,
    trunk: Vec<Layer>,
    /// The first head leads from the trunk to the means. A second, if any, leads to the deviations.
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

    /// The shape of each head's output for `inputs` inputs. It is `None` for a head whose layers do
    /// not fit.
    fn output_shapes(&self, inputs: usize) -> impl Iterator<Item = Option<Shape>> {
        let start = Shape {
            steps: self.window,
            channels: inputs,
        };
        self.heads.iter().map(move |head| {
            self.trunk
                .iter()
                .chain(head)
                .try_fold(start, |shape, layer| layer.output_shape(shape))
        })
    }

    pub fn parameter_count(&self) -> usize {
        self.clone()
            .layers_mut()
            .flat_map(Layer::parameters)
            .map(|matrix| matrix.values().len())
            .sum()
    }

    /// Keeps only the given outputs, in the given order.
    #[must_use]
    pub fn with_outputs(mut self, outputs: &[usize]) -> Self {
        for last_layer in self.heads.iter_mut().filter_map(|head| head.last_mut()) {
            for matrix in last_layer.parameters() {
                *matrix = matrix.select_columns(outputs);
            }
        }
        self
    }

    /// Makes the current distribution of each uncertain weight the prior for further training.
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
                for (prior_std, log_std) in
                    prior_stds.values_mut().iter_mut().zip(log_stds.values())
                {
                    *prior_std = log_std.exp();
                }
            }
        }
        self
    }

    /// A mixture of `count` copies of the network, each with a fresh draw of the uncertain weights.
    pub fn draws(&self, count: usize, rng: &mut Rng) -> Mixture {
        Mixture((0..count).map(|_| self.draw(rng)).collect())
    }

    /// A copy in which each uncertain layer is replaced by a dense layer drawn from it.
    fn draw(&self, rng: &mut Rng) -> Self {
        let mut network = self.clone();
        for layer in network.layers_mut() {
            let Layer::Uncertain {
                dense, log_stds, ..
            } = layer
            else {
                continue;
            };
            for (weight, log_std) in dense.weights.values_mut().iter_mut().zip(log_stds.values()) {
                *weight += log_std.exp() * rng.sample::<f32, _>(rand_distr::StandardNormal);
            }
            *layer = Layer::Dense(dense.clone());
        }
        network
    }
}

impl Regressor for Network {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        let expected = Shape {
            steps: 1,
            channels: targets,
        };
        (1..=MAX_WINDOW).contains(&self.window)
            && (1..=2).contains(&self.heads.len())
            && self
                .output_shapes(inputs)
                .all(|shape| shape == Some(expected))
    }

    /// `memory` holds the earlier rows of the window. If it is empty, the first row is repeated to
    /// fill it.
    fn predict(&self, inputs: &Matrix, kept: &[bool], memory: &mut Vec<f32>) -> Estimates {
        let memory_len = (self.window - 1) * inputs.columns();
        let mut windows = Vec::new();
        for (row, &kept) in inputs.iter_rows().zip(kept) {
            if memory.len() != memory_len {
                *memory = row.repeat(self.window - 1);
            }
            windows.extend(memory.iter().chain(row));
            if kept {
                memory.copy_from_slice(&windows[windows.len() - memory_len..]);
            }
        }
        self.forward(&Matrix::new(memory_len + inputs.columns(), windows))
    }
}

/// An equally weighted mixture of networks. It predicts the mixture's mean and standard deviation.
#[derive(Clone, Serialize, Deserialize)]
pub struct Mixture(Vec<Network>);

impl Mixture {
    fn forward(&self, windows: &Matrix) -> Estimates {
        let members: Vec<Estimates> = self
            .0
            .iter()
            .map(|network| network.forward(windows))
            .collect();
        let [rows, columns] = members[0].means.shape();
        let count = members.len() as f32;

        let means = Matrix::from_fn(rows, columns, |row, column| {
            let member_means = members.iter().map(|member| member.means.row(row)[column]);
            member_means.sum::<f32>() / count
        });
        // The variance is the members' mean variance, plus the variance of their means.
        let stds = Matrix::from_fn(rows, columns, |row, column| {
            let variances = members.iter().map(|member| {
                let std = member
                    .stds
                    .as_ref()
                    .map_or(0.0, |stds| stds.row(row)[column]);
                let offset = member.means.row(row)[column] - means.row(row)[column];
                std.powi(2) + offset.powi(2)
            });
            (variances.sum::<f32>() / count).sqrt()
        });
        Estimates {
            means,
            stds: members[0].stds.is_some().then_some(stds),
        }
    }
}

impl Regressor for Mixture {
    fn fits(&self, inputs: usize, targets: usize) -> bool {
        let member_fits = |network: &Network| network.window == 1 && network.fits(inputs, targets);
        !self.0.is_empty() && self.0.iter().all(member_fits)
    }

    fn predict(&self, inputs: &Matrix, _: &[bool], _: &mut Vec<f32>) -> Estimates {
        self.forward(inputs)
    }
}

#[cfg(test)]
mod tests;
