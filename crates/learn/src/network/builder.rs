//! Putting a network together, layer after layer.

use rand::RngExt;

use super::{Layer, Network, Shape};
use crate::{Dense, Matrix, Rng};

/// Uncertain weights start this sure of themselves, so that the means are learnt before the noise drowns them.
const FIRST_STD: f32 = 0.01;

/// Weights start uniform within Glorot's bounds, and biases at zero.
pub struct Builder<'a> {
    rng: &'a mut Rng,
    window: usize,
    /// Absent once a layer did not fit.
    shape: Option<Shape>,
    layers: Vec<Layer>,
    prior_std: Option<f32>,
}

fn filled(rows: usize, columns: usize, value: f32) -> Matrix {
    Matrix::from_fn(rows, columns, |_, _| value)
}

impl<'a> Builder<'a> {
    /// For a network that sees `window` rows of so many inputs.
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

    /// From here on the dense layers' weights are uncertain, with a prior of this deviation around zero.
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

    fn random(&mut self, inputs: usize, outputs: usize) -> Dense {
        let bound = (6.0 / (inputs + outputs) as f32).sqrt();
        let weights = Matrix::from_fn(inputs, outputs, |_, _| self.rng.random_range(-bound..bound));
        Dense {
            weights,
            bias: filled(1, outputs, 0.0),
        }
    }

    fn add(mut self, layer: Layer) -> Self {
        self.shape = self.shape.and_then(|shape| layer.shape(shape));
        self.layers.push(layer);
        self
    }

    #[must_use]
    pub fn dense(mut self, units: usize) -> Self {
        let inputs = self.channels();
        let prior_std = self.prior_std;
        let dense = self.random(inputs, units);
        let like = |value| filled(inputs, units, value);
        self.add(match prior_std {
            None => Layer::Dense(dense),
            Some(std) => Layer::Uncertain {
                dense,
                log_stds: like(FIRST_STD.ln()),
                prior_means: like(0.0),
                prior_stds: like(std),
            },
        })
    }

    #[must_use]
    pub fn relu(self) -> Self {
        self.add(Layer::Relu)
    }

    /// A dense layer and a ReLU for each width.
    #[must_use]
    pub fn hidden(self, widths: &[usize]) -> Self {
        widths
            .iter()
            .fold(self, |builder, &units| builder.dense(units).relu())
    }

    #[must_use]
    pub fn norm(self) -> Self {
        let channels = self.channels();
        let moments = Matrix::from_fn(2, channels, |row, _| row as f32);
        self.add(Layer::Norm {
            scale: filled(1, channels, 1.0),
            shift: filled(1, channels, 0.0),
            moments,
        })
    }

    #[must_use]
    pub fn convolution(mut self, filters: usize, span: usize) -> Self {
        let dense = self.random(span * self.channels(), filters);
        self.add(Layer::Convolution(dense))
    }

    #[must_use]
    pub fn pool(self) -> Self {
        self.add(Layer::Pool)
    }

    #[must_use]
    pub fn flatten(self) -> Self {
        self.add(Layer::Flatten)
    }

    /// Its forget gates start open.
    #[must_use]
    pub fn lstm(mut self, units: usize) -> Self {
        let mut dense = self.random(self.channels() + units, 4 * units);
        dense.bias.values_mut()[units..2 * units].fill(1.0);
        self.add(Layer::Lstm(dense))
    }

    #[must_use]
    pub fn last_step(self) -> Self {
        self.add(Layer::LastStep)
    }

    /// Ends in the targets' means. Absent if the window is too short for the layers.
    pub fn means(self, targets: usize) -> Option<Network> {
        self.finish(1, &[], targets)
    }

    /// Ends in two branches of these hidden widths: one for the means, and one for the deviations.
    pub fn distributions(self, branch: &[usize], targets: usize) -> Option<Network> {
        self.finish(2, branch, targets)
    }

    fn finish(mut self, count: usize, branch: &[usize], targets: usize) -> Option<Network> {
        let trunk = std::mem::take(&mut self.layers);
        let shape = self.shape?;
        let mut heads = Vec::new();
        for _ in 0..count {
            self = Self {
                shape: Some(shape),
                ..self
            }
            .hidden(branch)
            .dense(targets);
            heads.push(std::mem::take(&mut self.layers));
        }
        Some(Network {
            window: self.window,
            trunk,
            heads,
        })
    }
}
