//! The serving path. Each output is summed over its inputs in order, without fused multiply-adds, whatever the
//! width of the vectors that do it.

use super::{LEAST_STD, Layer, Network, SMOOTHING};

/// Rows that go through all layers together, so that their activations stay in the cache.
const BLOCK: usize = 64;

#[inline(always)]
fn activate(z: f32) -> f32 {
    z + (z * z + SMOOTHING).sqrt()
}

impl Network {
    /// For each row of `inputs`, the targets' means and then their deviations.
    pub(crate) fn forward(&self, inputs: &[f32]) -> Vec<f32> {
        let (Some(first), Some(last)) = (self.layers.first(), self.layers.last()) else { return Vec::new() };
        let mut outputs = Vec::with_capacity(inputs.len() / first.inputs() * last.bias.len());
        let (mut current, mut next) = (Vec::new(), Vec::new());
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for block in inputs.chunks(BLOCK * first.inputs()) {
                    first.apply(block, &mut current);
                    for layer in &self.layers[1..] {
                        for z in &mut current {
                            *z = activate(*z);
                        }
                        layer.apply(&current, &mut next);
                        std::mem::swap(&mut current, &mut next);
                    }
                    outputs.extend_from_slice(&current);
                }
            },
        );
        for row in outputs.chunks_exact_mut(last.bias.len()) {
            row[last.bias.len() / 2..]
                .iter_mut()
                .for_each(|raw| *raw = libm::expf(raw.min(10.0)) + LEAST_STD);
        }
        outputs
    }
}

impl Layer {
    #[inline(always)]
    fn apply(&self, inputs: &[f32], outputs: &mut Vec<f32>) {
        let (wide, out) = (self.inputs(), self.bias.len());
        outputs.resize(inputs.len() / wide * out, 0.0);
        for (inputs, outputs) in inputs.chunks(4 * wide).zip(outputs.chunks_mut(4 * out)) {
            if inputs.len() == 4 * wide {
                self.rows::<4>(inputs, outputs);
            } else {
                for (inputs, outputs) in inputs.chunks(wide).zip(outputs.chunks_mut(out)) {
                    self.rows::<1>(inputs, outputs);
                }
            }
        }
    }

    #[inline(always)]
    fn rows<const ROWS: usize>(&self, inputs: &[f32], outputs: &mut [f32]) {
        let mut column = 0;
        while column < self.bias.len() {
            column += match self.bias.len() - column {
                32.. => self.tile::<ROWS, 32>(inputs, outputs, column),
                16.. => self.tile::<ROWS, 16>(inputs, outputs, column),
                2.. => self.tile::<ROWS, 2>(inputs, outputs, column),
                _ => self.tile::<ROWS, 1>(inputs, outputs, column),
            };
        }
    }

    /// Computes `COLUMNS` outputs of `ROWS` rows in registers, and returns `COLUMNS`.
    #[inline(always)]
    fn tile<const ROWS: usize, const COLUMNS: usize>(
        &self,
        inputs: &[f32],
        outputs: &mut [f32],
        column: usize,
    ) -> usize {
        let (wide, out) = (inputs.len() / ROWS, self.bias.len());
        let mut bias = [0.0; COLUMNS];
        bias.copy_from_slice(&self.bias[column..column + COLUMNS]);
        let mut sums = [bias; ROWS];
        for (input, weights) in self.weights.chunks_exact(out).enumerate() {
            let weights = &weights[column..column + COLUMNS];
            for (row, sums) in sums.iter_mut().enumerate() {
                let value = inputs[row * wide + input];
                for lane in 0..COLUMNS {
                    sums[lane] += value * weights[lane];
                }
            }
        }
        for (row, sums) in sums.iter().enumerate() {
            outputs[row * out + column..][..COLUMNS].copy_from_slice(sums);
        }
        COLUMNS
    }
}
