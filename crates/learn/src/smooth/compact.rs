//! A network as it is served. Weights are most of a server's memory, so they are kept in 16 bits where that loses nothing.

use super::{LARGEST_LOG_STD, LEAST_STD, Network, activate};
use crate::{Dense, Matrix, dense::Affine};

/// Rows that go through all layers together, so that their activations stay in the cache.
const BLOCK_ROWS: usize = 128;

#[derive(Clone)]
enum Weights {
    /// Each weight is its count times `unit`.
    Counted { counts: Box<[i16]>, unit: f32 },
    /// For a layer that was not rounded.
    Floats(Box<[f32]>),
}

/// The power of two in whose multiples the largest of these weights takes 15 bits.
fn unit_of(weights: &[f32]) -> f32 {
    const EXPONENT_BITS: u32 = 0x7f80_0000;
    /// Keeps a bias that is divided by the unit finite, also in a layer of zeros.
    const SMALLEST_UNIT: f32 = 1.0 / (1 << 30) as f32;
    let largest_exponent = weights.iter().map(|weight| weight.to_bits() & EXPONENT_BITS).max().unwrap_or(0);
    (f32::from_bits(largest_exponent) / (1 << 14) as f32).max(SMALLEST_UNIT)
}

impl Weights {
    fn new(weights: &[f32]) -> Self {
        let unit = unit_of(weights);
        let counts_per_weight = unit.recip();
        let counts: Box<[i16]> = weights.iter().map(|weight| (weight * counts_per_weight) as i16).collect();
        let changed =
            counts.iter().zip(weights).filter(|&(&count, &weight)| f32::from(count) * unit != weight);
        if changed.count() == 0 { Self::Counted { counts, unit } } else { Self::Floats(weights.into()) }
    }

    fn to_floats(&self) -> Vec<f32> {
        match self {
            Self::Counted { counts, unit } => counts.iter().map(|&count| f32::from(count) * unit).collect(),
            Self::Floats(weights) => weights.to_vec(),
        }
    }
}

#[derive(Clone)]
struct Layer {
    inputs: usize,
    weights: Weights,
    bias: Box<[f32]>,
}

impl Layer {
    fn apply(&self, inputs: &[f32], outputs: &mut Vec<f32>) {
        let bias = &self.bias;
        match &self.weights {
            Weights::Counted { counts, unit } => {
                Affine { weights: counts, unit: *unit, bias }.apply(inputs, outputs)
            }
            Weights::Floats(weights) => Affine { weights, unit: 1.0, bias }.apply(inputs, outputs),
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
            inputs: dense.inputs(),
            weights: Weights::new(dense.weights.values()),
            bias: dense.bias.values().into(),
        });
        Self { layers: layers.collect() }
    }
}

impl CompactNetwork {
    pub fn to_network(&self) -> Network {
        let layers = self.layers.iter().map(|layer| Dense {
            weights: Matrix::new(layer.bias.len(), layer.weights.to_floats()),
            bias: Matrix::new(layer.bias.len(), layer.bias.to_vec()),
        });
        Network { layers: layers.collect() }
    }

    /// How much less memory its weights take than 32-bit floats would.
    pub fn bytes_saved(&self) -> usize {
        let saved = self.layers.iter().map(|layer| match &layer.weights {
            Weights::Counted { counts, .. } => counts.len() * (size_of::<f32>() - size_of::<i16>()),
            Weights::Floats(_) => 0,
        });
        saved.sum()
    }

    /// For each row of `inputs`, the targets' means and then their deviations.
    pub fn forward(&self, inputs: &[f32]) -> Vec<f32> {
        let (Some(first), Some(last)) = (self.layers.first(), self.layers.last()) else { return Vec::new() };
        let width = last.bias.len();
        let mut outputs = Vec::with_capacity(inputs.len() / first.inputs * width);
        let mut current = Vec::new();
        let mut next = Vec::new();
        for block in inputs.chunks(BLOCK_ROWS * first.inputs) {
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
        const LARGEST_COUNT: f32 = i16::MAX as f32;
        for layer in &mut self.layers {
            let unit = unit_of(layer.weights.values());
            for weight in layer.weights.values_mut() {
                let count = (*weight / unit).round().clamp(-LARGEST_COUNT, LARGEST_COUNT) as i16;
                *weight = f32::from(count) * unit;
            }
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
    fn rounding_keeps_15_bits_of_the_largest_weight() {
        let weights = Matrix::new(2, vec![3.999_99, -0.1, 1e-5, 2.0]);
        let network = Network::from_layers(vec![Dense { weights, bias: scatter(1, 2, 1) }], 2, 1).unwrap();
        let expected = [32_767.0, -819.0, 0.0, 16_384.0].map(|count| count / 8192.0);
        assert_eq!(network.rounded().layers[0].weights.values(), expected);
    }

    #[test]
    fn only_a_rounded_network_shrinks_and_neither_changes() {
        let network = Network::random(7, &[40, 19], 3, &mut Rng::seed_from_u64(1));
        let weight_count = 7 * 40 + 40 * 19 + 19 * 6;
        for (network, bytes_saved) in [(network.clone(), 0), (network.rounded(), 2 * weight_count)] {
            let compact = CompactNetwork::from(&network);
            assert_eq!(compact.bytes_saved(), bytes_saved);
            assert_eq!(compact.to_network(), network);

            let mut in_floats = compact.clone();
            for layer in &mut in_floats.layers {
                layer.weights = Weights::Floats(layer.weights.to_floats().into());
            }
            let inputs = scatter(70, 7, 1);
            assert_eq!(compact.forward(inputs.values()), in_floats.forward(inputs.values()));
        }
    }
}
