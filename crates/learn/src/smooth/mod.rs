//! The default model's network, which is built for speed. It is fully connected, has a smooth
//! activation, and gives a mean and a standard deviation for each target.
//!
//! [`fit()`] trains many [`Network`]s at once, and a [`CompactNetwork`] serves one. This `Network`
//! is not the papers' [`network::Network`](crate::network::Network).

mod compact;
mod fit;
mod kernels;
#[cfg(any(feature = "gpu", test))]
mod queue;
mod stack;

use rand::RngExt;

pub use self::{
    compact::CompactNetwork,
    fit::{LENIENT_OUTLIER, STRICT_OUTLIER, Schedule, Table, TrainingTask, fit},
};
#[expect(deprecated, reason = "release 0.1.0 exported it here")]
pub use crate::deprecated::Lesson;
use crate::{Dense, Matrix, Rng, dense::DenseShape};

/// The smoothing of the hidden layers' activation, `z + sqrt(z² + SMOOTHING)`. That curve (Barron's
/// squareplus, doubled) is as smooth as SiLU and needs no exponential, which makes it fast and the
/// same on every processor.
const SMOOTHING: f32 = 1.0;
/// The floor that is added to every predicted deviation, as a share of the target's standard
/// deviation.
const MIN_STD: f32 = 1e-3;
/// The logarithm of a deviation is cut off here, so that its exponential stays finite.
const MAX_LOG_STD: f32 = 10.0;
/// Hidden units start with this bias, which puts them near the foot of their activation.
const INITIAL_HIDDEN_BIAS: f32 = -1.0;
/// The last layer's initial weights are scaled by this, so that the outputs start near zero.
const INITIAL_OUTPUT_GAIN: f32 = 0.1;

#[inline(always)]
fn activate(z: f32) -> f32 {
    z + (z * z + SMOOTHING).sqrt()
}

/// Whether layers of these shapes lead from `inputs` inputs to a mean and a deviation for each of
/// `targets` targets. There must be at least one layer.
fn layers_fit(
    shapes: impl ExactSizeIterator<Item = DenseShape>,
    inputs: usize,
    targets: usize,
) -> bool {
    if shapes.len() == 0 {
        return false;
    }
    let mut width = inputs;
    for shape in shapes {
        if !shape.fits(width) {
            return false;
        }
        width = shape.outputs();
    }
    width == 2 * targets
}

/// A network in the form in which it is trained. Its last layer gives every target's mean, and then
/// the logarithm of every target's deviation.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    layers: Vec<Dense>,
}

impl Network {
    /// An untrained network whose hidden layers have the widths `hidden`.
    pub fn random(inputs: usize, hidden: &[usize], targets: usize, rng: &mut Rng) -> Self {
        let widths: Vec<usize> = [&[inputs], hidden, &[2 * targets]].concat();
        let mut layers = Vec::new();
        for (index, pair) in widths.windows(2).enumerate() {
            let layer_inputs = pair[0];
            let layer_outputs = pair[1];
            let is_hidden = index < hidden.len();
            let gain = if is_hidden { 1.0 } else { INITIAL_OUTPUT_GAIN };
            let bound = gain / (layer_inputs as f32).sqrt();
            let bias = if is_hidden { INITIAL_HIDDEN_BIAS } else { 0.0 };
            layers.push(Dense {
                weights: Matrix::from_fn(layer_inputs, layer_outputs, |_, _| {
                    rng.random_range(-bound..bound)
                }),
                bias: Matrix::from_fn(1, layer_outputs, |_, _| bias),
            });
        }
        Self { layers }
    }

    /// Returns `None` unless the layers lead from `inputs` inputs to a mean and a deviation for
    /// each of `targets` targets.
    pub fn from_layers(layers: Vec<Dense>, inputs: usize, targets: usize) -> Option<Self> {
        layers_fit(layers.iter().map(Dense::shape), inputs, targets).then_some(Self { layers })
    }

    pub fn layers(&self) -> &[Dense] {
        &self.layers
    }

    /// For each row of `inputs`, returns the targets' means and then their standard deviations.
    /// This converts the network on each call, so keep a [`CompactNetwork`] to predict often.
    pub fn forward(&self, inputs: &[f32]) -> Vec<f32> {
        CompactNetwork::from(self).forward(inputs)
    }

    /// A network that takes only the first `inputs` inputs. The other inputs are held at the values
    /// in `fixed`, which are folded into the first layer's bias.
    #[must_use]
    pub fn with_fixed_inputs(&self, inputs: usize, fixed: &[f32]) -> Self {
        let mut network = self.clone();
        let Dense { weights, bias } = &mut network.layers[0];
        for (row, value) in weights.iter_rows().skip(inputs).zip(fixed) {
            for (bias, weight) in bias.values_mut().iter_mut().zip(row) {
                *bias += weight * value;
            }
        }
        *weights = weights.select_rows(&Vec::from_iter(0..inputs));
        network
    }
}

#[cfg(test)]
mod gradient_tests;
#[cfg(test)]
mod tests;
