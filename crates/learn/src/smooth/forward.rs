//! The serving path.

use super::{LEAST_STD, Network, SMOOTHING};

/// Rows that go through all layers together, so that their activations stay in the cache.
const BLOCK: usize = 64;

#[inline(always)]
fn activate(z: f32) -> f32 {
    z + (z * z + SMOOTHING).sqrt()
}

impl Network {
    /// For each row of `inputs`, the targets' means and then their deviations.
    pub fn forward(&self, inputs: &[f32]) -> Vec<f32> {
        let (Some(first), Some(last)) = (self.layers.first(), self.layers.last()) else { return Vec::new() };
        let mut outputs = Vec::with_capacity(inputs.len() / first.inputs() * last.outputs());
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
        for row in outputs.chunks_exact_mut(last.outputs()) {
            row[last.outputs() / 2..].iter_mut().for_each(|raw| *raw = libm::expf(raw.min(10.0)) + LEAST_STD);
        }
        outputs
    }
}
