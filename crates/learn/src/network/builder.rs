//! Builds an untrained network, layer after layer.

use rand::RngExt;

use super::{LSTM_GATES, Layer, Network, Shape};
use crate::{Dense, Matrix, Rng};

/// The initial deviation of an uncertain weight. It is small, so that the means are learnt before
/// the noise drowns them.
const INITIAL_STD: f32 = 0.01;

/// Builds a [`Network`]. Weights start uniform within Glorot's bounds, and biases at zero.
pub struct Builder<'a> {
    rng: &'a mut Rng,
    window: usize,
    /// The shape of the last layer's output, or `None` once a layer did not fit its input.
    shape: Option<Shape>,
    layers: Vec<Layer>,
    /// Set once the dense layers are to have uncertain weights.
    prior_std: Option<f32>,
}

fn filled(rows: usize, columns: usize, value: f32) -> Matrix {
    Matrix::from_fn(rows, columns, |_, _| value)
}

impl<'a> Builder<'a> {
    /// Starts a network that sees `window` consecutive rows of `inputs` inputs each.
    pub fn new(inputs: usize, window: usize, rng: &'a mut Rng) -> Self {
        Self {
            rng,
            window,
            shape: Some(Shape {
                steps: window,
                channels: inputs,
            }),
            layers: Vec::new(),
            prior_std: None,
        }
    }

    /// Gives all later dense layers uncertain weights, with a normal prior around zero.
    #[must_use]
    pub fn uncertain(self, prior_std: f32) -> Self {
        Self {
            prior_std: Some(prior_std),
            ..self
        }
    }

    fn channels(&self) -> usize {
        self.shape.map_or(1, |shape| shape.channels)
    }

    fn random_dense(&mut self, inputs: usize, outputs: usize) -> Dense {
        let bound = (6.0 / (inputs + outputs) as f32).sqrt();
        let weights = Matrix::from_fn(inputs, outputs, |_, _| self.rng.random_range(-bound..bound));
        Dense {
            weights,
            bias: filled(1, outputs, 0.0),
        }
    }

    fn add(mut self, layer: Layer) -> Self {
        self.shape = self.shape.and_then(|shape| layer.output_shape(shape));
        self.layers.push(layer);
        self
    }

    #[must_use]
    pub fn dense(mut self, units: usize) -> Self {
        let inputs = self.channels();
        let dense = self.random_dense(inputs, units);
        let layer = match self.prior_std {
            None => Layer::Dense(dense),
            Some(prior_std) => Layer::Uncertain {
                dense,
                log_stds: filled(inputs, units, INITIAL_STD.ln()),
                prior_means: filled(inputs, units, 0.0),
                prior_stds: filled(inputs, units, prior_std),
            },
        };
        self.add(layer)
    }

    #[must_use]
    pub fn relu(self) -> Self {
        self.add(Layer::Relu)
    }

    /// Adds a dense layer and a ReLU for each width.
    #[must_use]
    pub fn hidden(self, widths: &[usize]) -> Self {
        widths
            .iter()
            .fold(self, |builder, &units| builder.dense(units).relu())
    }

    /// Adds batch normalisation.
    #[must_use]
    pub fn norm(self) -> Self {
        let channels = self.channels();
        // The means, in row 0, start at 0. The variances, in row 1, start at 1.
        let moments = Matrix::from_fn(2, channels, |row, _| row as f32);
        self.add(Layer::Norm {
            scale: filled(1, channels, 1.0),
            shift: filled(1, channels, 0.0),
            moments,
        })
    }

    /// Adds a convolution over `span` time steps, without padding.
    #[must_use]
    pub fn convolution(mut self, filters: usize, span: usize) -> Self {
        let dense = self.random_dense(span * self.channels(), filters);
        self.add(Layer::Convolution(dense))
    }

    /// Adds max pooling over pairs of time steps.
    #[must_use]
    pub fn pool(self) -> Self {
        self.add(Layer::Pool)
    }

    /// Joins the channels of all time steps into one step.
    #[must_use]
    pub fn flatten(self) -> Self {
        self.add(Layer::Flatten)
    }

    /// Adds an LSTM. Its forget gates start open, with a bias of 1.
    #[must_use]
    pub fn lstm(mut self, units: usize) -> Self {
        let mut dense = self.random_dense(self.channels() + units, LSTM_GATES * units);
        dense.bias.values_mut()[units..2 * units].fill(1.0);
        self.add(Layer::Lstm(dense))
    }

    /// Drops all time steps but the last.
    #[must_use]
    pub fn last_step(self) -> Self {
        self.add(Layer::LastStep)
    }

    /// Finishes with a dense layer that gives the targets' means. Returns `None` if the window is
    /// too short for the layers.
    pub fn means(self, targets: usize) -> Option<Network> {
        self.finish(1, &[], targets)
    }

    /// Finishes with two heads, one for the means and one for the deviations. Each has hidden
    /// layers of the widths in `branch`. Returns `None` if the window is too short for the layers.
    pub fn distributions(self, branch: &[usize], targets: usize) -> Option<Network> {
        self.finish(2, branch, targets)
    }

    fn finish(mut self, head_count: usize, branch: &[usize], targets: usize) -> Option<Network> {
        let trunk = std::mem::take(&mut self.layers);
        let trunk_shape = self.shape?;
        let mut heads = Vec::new();
        for _ in 0..head_count {
            self.shape = Some(trunk_shape);
            self = self.hidden(branch).dense(targets);
            heads.push(std::mem::take(&mut self.layers));
        }
        Some(Network {
            window: self.window,
            trunk,
            heads,
        })
    }
}
