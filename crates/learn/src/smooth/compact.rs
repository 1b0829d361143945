//! The form in which a network is served. Weights take most of a server's memory, so they are kept
//! in 16 bits if that loses nothing.

use super::{MAX_LOG_STD, MIN_STD, Network, activate, layers_fit};
use crate::{
    CompactMatrix, CompactValues, Dense, Matrix, Quantised,
    dense::{Affine, DenseShape},
};

/// This many rows go through all layers together, so that their activations stay in the cache.
const BLOCK_ROWS: usize = 128;

#[derive(Clone)]
struct Layer {
    /// A row for each input.
    weights: CompactMatrix,
    bias: Box<[f32]>,
}

impl Layer {
    fn inputs(&self) -> usize {
        self.weights.shape()[0]
    }

    fn apply(&self, inputs: &[f32], outputs: &mut Vec<f32>) {
        let bias = &self.bias;
        match self.weights.values() {
            CompactValues::Quantised(Quantised { counts, step }) => Affine {
                weights: counts,
                scale: *step,
                bias,
            }
            .apply(inputs, outputs),
            CompactValues::Floats(weights) => Affine {
                weights,
                scale: 1.0,
                bias,
            }
            .apply(inputs, outputs),
        }
    }
}

fn activate_all(values: &mut [f32]) {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for value in values {
                *value = activate(*value);
            }
        },
    );
}

/// A network for serving. It holds exactly the weights of the [`Network`] that it is made from, and
/// takes half the memory if that network was [rounded](Network::rounded).
#[derive(Clone)]
pub struct CompactNetwork {
    layers: Vec<Layer>,
}

impl From<&Network> for CompactNetwork {
    fn from(network: &Network) -> Self {
        let layers = network.layers.iter().map(|dense| Layer {
            weights: CompactMatrix::from(&dense.weights),
            bias: dense.bias.values().into(),
        });
        Self {
            layers: layers.collect(),
        }
    }
}

impl CompactNetwork {
    /// Builds a network from each layer's weights and bias. Returns `None` unless the layers lead
    /// from `inputs` inputs to a mean and a deviation for each of `targets` targets.
    pub fn from_layers<'a>(
        stored: impl Iterator<Item = (&'a CompactMatrix, &'a CompactMatrix)>,
        inputs: usize,
        targets: usize,
    ) -> Option<Self> {
        let stored: Vec<_> = stored.collect();
        let shapes = stored.iter().map(|(weights, bias)| DenseShape {
            weights: weights.shape(),
            bias: bias.shape(),
        });
        if !layers_fit(shapes, inputs, targets) {
            return None;
        }

        let layers = stored.iter().map(|&(weights, bias)| Layer {
            weights: weights.clone(),
            bias: bias.values().to_floats().into(),
        });
        Some(Self {
            layers: layers.collect(),
        })
    }

    pub fn to_network(&self) -> Network {
        let layers = self.layers.iter().map(|layer| Dense {
            weights: layer.weights.to_matrix(),
            bias: Matrix::new(layer.bias.len(), layer.bias.to_vec()),
        });
        Network {
            layers: layers.collect(),
        }
    }

    /// For each row of `inputs`, returns the targets' means and then their standard deviations.
    pub fn forward(&self, inputs: &[f32]) -> Vec<f32> {
        let (Some(first), Some(last)) = (self.layers.first(), self.layers.last()) else {
            return Vec::new();
        };
        let width = last.bias.len();
        let mut outputs = Vec::with_capacity(inputs.len() / first.inputs() * width);
        let mut current = Vec::new();
        let mut next = Vec::new();
        for block in inputs.chunks(BLOCK_ROWS * first.inputs()) {
            first.apply(block, &mut current);
            for layer in &self.layers[1..] {
                activate_all(&mut current);
                layer.apply(&current, &mut next);
                std::mem::swap(&mut current, &mut next);
            }
            outputs.extend_from_slice(&current);
        }

        // The second half of each row holds the logarithms of the deviations.
        for row in outputs.chunks_exact_mut(width) {
            for log_std in &mut row[width / 2..] {
                *log_std = libm::expf(log_std.min(MAX_LOG_STD)) + MIN_STD;
            }
        }
        outputs
    }
}

impl Network {
    /// Rounds each weight to 16 bits, on a scale that its layer's largest weight sets. The biases
    /// are not rounded.
    #[must_use]
    pub fn rounded(mut self) -> Self {
        for Dense { weights, .. } in &mut self.layers {
            *weights = Matrix::new(
                weights.columns(),
                Quantised::nearest(weights.values()).to_floats(),
            );
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::{Rng, samples::pseudo_random};

    #[test]
    fn only_a_rounded_network_shrinks_and_neither_changes() {
        let network = Network::random(7, &[40, 19], 3, &mut Rng::seed_from_u64(1));
        for (network, is_rounded) in [(network.clone(), false), (network.rounded(), true)] {
            let compact = CompactNetwork::from(&network);
            for layer in &compact.layers {
                assert_eq!(
                    matches!(layer.weights.values(), CompactValues::Quantised(_)),
                    is_rounded
                );
            }
            assert_eq!(compact.to_network(), network);

            let mut in_floats = compact.clone();
            for layer in &mut in_floats.layers {
                let floats = CompactValues::Floats(layer.weights.values().to_floats().into());
                layer.weights = CompactMatrix::shaped(&layer.weights.shape(), floats).unwrap();
            }
            let inputs = pseudo_random(70, 7, 1);
            let together = compact.forward(inputs.values());
            assert_eq!(together, in_floats.forward(inputs.values()));
            assert_eq!(
                together,
                Vec::from_iter(inputs.iter_rows().flat_map(|row| compact.forward(row)))
            );
        }
    }

    #[test]
    fn stored_layers_must_lead_from_the_inputs_to_the_targets() {
        let matrix = |rows, columns| CompactMatrix::from(&pseudo_random(rows, columns, 1));
        let hidden_bias = &matrix(1, 5);
        let hidden = (&matrix(7, 5), hidden_bias);
        let last_weights = &matrix(5, 6);
        let last = (last_weights, &matrix(1, 6));
        let fits = |layers: &[_], inputs, targets| {
            CompactNetwork::from_layers(layers.iter().copied(), inputs, targets).is_some()
        };
        assert!(fits(&[hidden, last], 7, 3));
        assert!(!fits(&[hidden, last], 8, 3));
        assert!(!fits(&[hidden, last], 7, 2));
        assert!(!fits(&[hidden, hidden, last], 7, 3));
        assert!(!fits(&[hidden, (last_weights, hidden_bias)], 7, 3));
        assert!(!fits(&[], 6, 3));
    }
}
