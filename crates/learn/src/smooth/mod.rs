//! A fully connected network with a smooth activation, which gives a mean and a deviation for each target. It is
//! the default model's, and is built for speed.

mod compact;
mod fit;
mod kernels;
#[cfg(any(feature = "gpu", test))]
mod queue;
mod stack;

use rand::RngExt;

pub use self::{
    compact::CompactNetwork,
    fit::{Lesson, Schedule, Table, fit},
};
use crate::{Dense, Matrix, Rng};

/// The smoothing of the hidden layers' activation, `z + sqrt(z² + SMOOTHING)`. That curve (Barron's squareplus,
/// doubled) is as smooth as SiLU and needs no exponential, which makes it fast and the same on every processor.
const SMOOTHING: f32 = 1.0;
/// The least deviation, as a share of a target's own.
const LEAST_STD: f32 = 1e-3;
/// The logarithm of a deviation is cut off here, so that its exponential stays finite.
const LARGEST_LOG_STD: f32 = 10.0;

#[inline(always)]
fn activate(z: f32) -> f32 {
    z + (z * z + SMOOTHING).sqrt()
}

/// The last layer gives every target's mean, then every target's deviation before it is made positive.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    layers: Vec<Dense>,
}

impl Network {
    pub fn random(inputs: usize, hidden: &[usize], targets: usize, rng: &mut Rng) -> Self {
        let widths: Vec<usize> = [&[inputs], hidden, &[2 * targets]].concat();
        let layers = widths.windows(2).enumerate().map(|(index, pair)| {
            // Hidden units start near the foot of their curve, and the outputs near zero.
            let is_hidden = index < hidden.len();
            let gain = if is_hidden { 1.0 } else { 0.1 };
            let bound = gain / (pair[0] as f32).sqrt();
            Dense {
                weights: Matrix::from_fn(pair[0], pair[1], |_, _| rng.random_range(-bound..bound)),
                bias: Matrix::from_fn(1, pair[1], |_, _| if is_hidden { -1.0 } else { 0.0 }),
            }
        });
        Self {
            layers: layers.collect(),
        }
    }

    /// Absent unless the layers lead from so many inputs to so many targets.
    pub fn from_layers(layers: Vec<Dense>, inputs: usize, targets: usize) -> Option<Self> {
        let width = layers.iter().try_fold(inputs, |width, layer| {
            layer.fits(width).then(|| layer.outputs())
        })?;
        (!layers.is_empty() && width == 2 * targets).then_some(Self { layers })
    }

    pub fn layers(&self) -> &[Dense] {
        &self.layers
    }

    /// For each row of `inputs`, the targets' means and then their deviations. To predict often, keep a
    /// [`CompactNetwork`].
    pub fn forward(&self, inputs: &[f32]) -> Vec<f32> {
        CompactNetwork::from(self).forward(inputs)
    }

    /// The network of the first `inputs` inputs alone, with the others held at `fixed`.
    #[must_use]
    pub fn with_fixed_inputs(&self, inputs: usize, fixed: &[f32]) -> Self {
        let mut network = self.clone();
        let Dense { weights, bias } = &mut network.layers[0];
        for (row, value) in weights.each_row().skip(inputs).zip(fixed) {
            bias.values_mut()
                .iter_mut()
                .zip(row)
                .for_each(|(bias, weight)| *bias += weight * value);
        }
        *weights = weights.of_rows(&Vec::from_iter(0..inputs));
        network
    }
}

#[cfg(test)]
mod tests;
