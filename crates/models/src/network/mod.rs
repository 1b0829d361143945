//! A fully connected network that gives a mean and a deviation for each target.
//!
//! It is trained with burn, on any backend. It is served by [`Network::forward`], whose arithmetic is fixed, so
//! that a row's answer does not depend on the batch, the processor or the device that trained it.

mod fit;
mod forward;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{Error, Result};

pub(crate) use self::fit::{Examples, Schedule, fit};
use crate::Weights;

/// The smoothing of the hidden layers' activation, `z + sqrt(z² + SMOOTHING)`. That curve (Barron's squareplus,
/// doubled) is as smooth as SiLU and needs no exponential, which makes it fast and the same on every processor.
const SMOOTHING: f32 = 1.0;
/// The least deviation, as a share of a target's own.
const LEAST_STD: f32 = 1e-3;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layer {
    /// A row of `bias.len()` weights for each input.
    weights: Vec<f32>,
    bias: Vec<f32>,
}

impl Layer {
    fn inputs(&self) -> usize {
        self.weights.len() / self.bias.len()
    }
}

/// The last layer gives every target's mean, then every target's deviation before it is made positive.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Network {
    layers: Vec<Layer>,
}

impl Network {
    pub(crate) fn random(inputs: usize, hidden: &[usize], targets: usize, rng: &mut ChaCha8Rng) -> Self {
        let widths: Vec<usize> = [&[inputs], hidden, &[2 * targets]].concat();
        let layers = widths.windows(2).enumerate().map(|(index, pair)| {
            // Hidden units start near the foot of their curve, and the outputs near zero.
            let is_hidden = index < hidden.len();
            let gain = if is_hidden { 1.0 } else { 0.1 };
            let bound = gain / (pair[0] as f32).sqrt();
            let weights = (0..pair[0] * pair[1]).map(|_| rng.random_range(-bound..bound)).collect();
            Layer { weights, bias: vec![if is_hidden { -1.0 } else { 0.0 }; pair[1]] }
        });
        Self { layers: layers.collect() }
    }

    /// The network of the first `inputs` inputs alone, with the others held at `fixed`.
    pub(crate) fn with_fixed_inputs(&self, inputs: usize, fixed: &[f32]) -> Self {
        let mut network = self.clone();
        let Layer { weights, bias } = &mut network.layers[0];
        let dropped = weights.split_off(inputs * bias.len());
        for (row, value) in dropped.chunks_exact(bias.len()).zip(fixed) {
            bias.iter_mut().zip(row).for_each(|(bias, weight)| *bias += weight * value);
        }
        network
    }

    pub(crate) fn save(&self, name: &str, into: &mut Weights) {
        for (index, layer) in self.layers.iter().enumerate() {
            into.insert(
                format!("{name}.{index}.weight"),
                &[layer.inputs(), layer.bias.len()],
                layer.weights.clone(),
            );
            into.insert(format!("{name}.{index}.bias"), &[layer.bias.len()], layer.bias.clone());
        }
    }

    /// Loads a network, and checks that it has this many inputs and targets.
    pub(crate) fn load(name: &str, from: &Weights, inputs: usize, targets: usize) -> Result<Self> {
        let misshapen = || Error::corrupt(format!("network {name} does not fit the model's description"));
        let (mut layers, mut width) = (Vec::new(), inputs);
        while let Some((shape, weights)) = from.get(&format!("{name}.{}.weight", layers.len())) {
            let (_, bias) = from.get(&format!("{name}.{}.bias", layers.len())).ok_or_else(misshapen)?;
            if shape != [width, bias.len()] || bias.is_empty() {
                return Err(misshapen());
            }
            width = bias.len();
            layers.push(Layer { weights: weights.to_vec(), bias: bias.to_vec() });
        }
        if layers.is_empty() || width != 2 * targets { Err(misshapen()) } else { Ok(Self { layers }) }
    }
}
