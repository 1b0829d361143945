//! A fully connected layer. Each output is summed over its inputs in order, without fused multiply-adds, whatever
//! the width of the vectors that do it.

use pulp::{Simd, WithSimd};
use serde::{Deserialize, Serialize};

use crate::{
    Matrix,
    product::{Left, Strided, add_product},
};

/// With fewer rows, copying the weights into padded floats takes longer than the faster product saves.
const FEWEST_BATCH_ROWS: usize = 4;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dense {
    /// A row for each input.
    pub weights: Matrix,
    /// One row.
    pub bias: Matrix,
}

impl Dense {
    pub(crate) fn inputs(&self) -> usize {
        self.weights.rows()
    }

    pub(crate) fn outputs(&self) -> usize {
        self.weights.columns()
    }

    /// Whether it takes so many inputs, and has a bias for each output.
    pub(crate) fn fits(&self, inputs: usize) -> bool {
        inputs > 0 && self.inputs() == inputs && self.bias.shape() == [1, self.outputs()]
    }
}

/// A dense layer's arithmetic, on weights that are floats or whole numbers.
pub(crate) struct Affine<'a, Weight> {
    /// A row for each input.
    pub(crate) weights: &'a [Weight],
    /// What each weight is multiplied by. It is a power of two, so scaling the inputs instead gives the same products.
    pub(crate) scale: f32,
    pub(crate) bias: &'a [f32],
}

impl<Weight: Copy + Into<f32>> Affine<'_, Weight> {
    /// `inputs` and `outputs` hold whole rows.
    pub(crate) fn apply(&self, inputs: &[f32], outputs: &mut Vec<f32>) {
        outputs.clear();
        pulp::Arch::new().dispatch(ApplyLayer {
            layer: self,
            inputs,
            outputs,
        });
    }

    /// Reads the weights as they are stored.
    #[inline(always)]
    fn append_row(&self, inputs: &[f32], outputs: &mut Vec<f32>) {
        let start = outputs.len();
        outputs.extend_from_slice(self.bias);
        let sums = &mut outputs[start..];
        let mut outputs_done = self.add_blocks::<32>(inputs, sums, 0);
        outputs_done = self.add_blocks::<8>(inputs, sums, outputs_done);
        self.add_blocks::<1>(inputs, sums, outputs_done);
    }

    /// Adds the inputs' products to the sums from `first` on, in whole blocks of `WIDTH` that stay in registers.
    /// Returns where the last block ends.
    #[inline(always)]
    fn add_blocks<const WIDTH: usize>(
        &self,
        inputs: &[f32],
        sums: &mut [f32],
        first: usize,
    ) -> usize {
        let output_count = sums.len();
        let mut block_start = first;
        for block in sums[first..].as_chunks_mut::<WIDTH>().0 {
            let mut block_sums = *block;
            for (input, row) in inputs.iter().zip(self.weights.chunks_exact(output_count)) {
                let scaled_input = input * self.scale;
                let weights = &row[block_start..][..WIDTH];
                for output in 0..WIDTH {
                    block_sums[output] += scaled_input * weights[output].into();
                }
            }
            *block = block_sums;
            block_start += WIDTH;
        }
        block_start
    }

    /// Fills the empty `outputs` with exactly the results that `append_row` would give. It first makes floats of the weights, in
    /// rows that fill whole vectors.
    #[inline(always)]
    fn apply_batch<S: Simd>(&self, simd: S, inputs: Strided, outputs: &mut Vec<f32>) {
        let width = self.bias.len();
        let padded_width = width.next_multiple_of(S::F32_LANES);
        let mut weights = vec![0.0; inputs.stride * padded_width];
        for (floats, stored) in weights
            .chunks_exact_mut(padded_width)
            .zip(self.weights.chunks_exact(width))
        {
            for (float, &weight) in floats.iter_mut().zip(stored) {
                *float = weight.into() * self.scale;
            }
        }
        let mut padded_bias = self.bias.to_vec();
        padded_bias.resize(padded_width, 0.0);
        let mut sums = padded_bias.repeat(inputs.values.len() / inputs.stride);
        add_product::<S, false>(simd, Left::Plain(inputs), &weights, padded_width, &mut sums);
        if padded_width == width {
            *outputs = sums;
        } else {
            sums.chunks_exact(padded_width)
                .for_each(|row| outputs.extend_from_slice(&row[..width]));
        }
    }
}

struct ApplyLayer<'a, Weight> {
    layer: &'a Affine<'a, Weight>,
    inputs: &'a [f32],
    outputs: &'a mut Vec<f32>,
}

impl<Weight: Copy + Into<f32>> WithSimd for ApplyLayer<'_, Weight> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self {
            layer,
            inputs,
            outputs,
        } = self;
        let input_count = layer.weights.len() / layer.bias.len();
        if inputs.len() >= FEWEST_BATCH_ROWS * input_count {
            layer.apply_batch(
                simd,
                Strided {
                    values: inputs,
                    stride: input_count,
                },
                outputs,
            );
        } else {
            for row in inputs.chunks_exact(input_count) {
                layer.append_row(row, outputs);
            }
        }
    }
}
