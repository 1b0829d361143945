//! A network as it is served. Weights are most of a server's memory, so they are kept in 16 bits where that loses nothing.

use super::{LARGEST_LOG_STD, LEAST_STD, Network, activate};
use crate::{CompactMatrix, CompactValues, Dense, Matrix, Quantised, dense::Affine};

/// Rows that go through all layers together, so that their activations stay in the cache.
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

/// It holds exactly the weights of the [`Network`] that it is made from, in half the memory if that was rounded.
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
    /// From each layer's weights and bias. Absent unless the layers lead from `inputs` values to a mean and a
    /// deviation for each of `targets`.
    pub fn from_layers<'a>(
        stored: impl Iterator<Item = (&'a CompactMatrix, &'a CompactMatrix)>,
        inputs: usize,
        targets: usize,
    ) -> Option<Self> {
        let mut layers = Vec::new();
        let mut width = inputs;
        for (weights, bias) in stored {
            let [layer_inputs, layer_outputs] = weights.shape();
            if layer_inputs == 0 || layer_inputs != width || bias.shape() != [1, layer_outputs] {
                return None;
            }
            layers.push(Layer {
                weights: weights.clone(),
                bias: bias.values().to_floats().into(),
            });
            width = layer_outputs;
        }
        (!layers.is_empty() && width == 2 * targets).then_some(Self { layers })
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

    /// For each row of `inputs`, the targets' means and then their deviations.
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
        for row in outputs.chunks_exact_mut(width) {
            for log_std in &mut row[width / 2..] {
                *log_std = libm::expf(log_std.min(LARGEST_LOG_STD)) + LEAST_STD;
            }
        }
        outputs
    }
}

impl Network {
    /// With each weight rounded to 16 bits, on a scale that the layer's largest weight sets.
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
    use crate::{Rng, samples::scatter};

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
            let inputs = scatter(70, 7, 1);
            let together = compact.forward(inputs.values());
            assert_eq!(together, in_floats.forward(inputs.values()));
            assert_eq!(
                together,
                Vec::from_iter(inputs.each_row().flat_map(|row| compact.forward(row)))
            );
        }
    }

    #[test]
    fn stored_layers_must_lead_from_the_inputs_to_the_targets() {
        let matrix = |rows, columns| CompactMatrix::from(&scatter(rows, columns, 1));
        let hidden = (&matrix(7, 5), &matrix(1, 5));
        let last = (&matrix(5, 6), &matrix(1, 6));
        let fits = |layers: &[_], inputs, targets| {
            CompactNetwork::from_layers(layers.iter().copied(), inputs, targets).is_some()
        };
        assert!(fits(&[hidden, last], 7, 3));
        assert!(!fits(&[hidden, last], 8, 3));
        assert!(!fits(&[hidden, last], 7, 2));
        assert!(!fits(&[hidden, hidden, last], 7, 3));
        assert!(!fits(&[hidden, (last.0, hidden.1)], 7, 3));
        assert!(!fits(&[], 6, 3));
    }
}
