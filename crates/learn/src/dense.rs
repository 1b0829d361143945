//! A fully connected layer.
//!
//! Each output is summed over its inputs in order, without fused multiply-adds. So the result does
//! not depend on the width of the processor's vectors.

use pulp::{Simd, WithSimd};
use serde::{Deserialize, Serialize};

use crate::{
    Matrix,
    product::{Left, Strided, WITHOUT_FMA, add_product},
};

/// With fewer rows, copying the weights into padded floats takes longer than the faster product
/// saves.
const MIN_BATCH_ROWS: usize = 4;

/// The parameters of a fully connected layer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dense {
    /// A row for each input, and a column for each output.
    pub weights: Matrix,
    /// A single row, with a column for each output.
    pub bias: Matrix,
}

impl Dense {
    pub(crate) fn inputs(&self) -> usize {
        self.weights.rows()
    }

    pub(crate) fn outputs(&self) -> usize {
        self.weights.columns()
    }

    /// Whether the layer takes `inputs` inputs and has a bias for each output.
    pub(crate) fn fits(&self, inputs: usize) -> bool {
        self.shape().fits(inputs)
    }

    pub(crate) fn shape(&self) -> DenseShape {
        DenseShape {
            weights: self.weights.shape(),
            bias: self.bias.shape(),
        }
    }
}

/// The `[rows, columns]` of a fully connected layer's two matrices.
#[derive(Clone, Copy)]
pub(crate) struct DenseShape {
    pub(crate) weights: [usize; 2],
    pub(crate) bias: [usize; 2],
}

impl DenseShape {
    pub(crate) fn outputs(self) -> usize {
        self.weights[1]
    }

    /// Whether the layer takes `inputs` inputs and has a bias for each output.
    pub(crate) fn fits(self, inputs: usize) -> bool {
        inputs > 0 && self.weights[0] == inputs && self.bias == [1, self.outputs()]
    }
}

/// Computes `inputs × weights + bias`, for weights that are floats or quantised integers.
pub(crate) struct Affine<'a, Weight> {
    /// A row for each input.
    pub(crate) weights: &'a [Weight],
    /// The factor on every weight. It is a power of two, so scaling the inputs instead gives the
    /// same products.
    pub(crate) scale: f32,
    pub(crate) bias: &'a [f32],
}

impl<Weight: Copy + Into<f32>> Affine<'_, Weight> {
    /// Replaces `outputs` with a row of outputs for each row of `inputs`.
    pub(crate) fn apply(&self, inputs: &[f32], outputs: &mut Vec<f32>) {
        outputs.clear();
        pulp::Arch::new().dispatch(ApplyLayer {
            layer: self,
            inputs,
            outputs,
        });
    }

    /// Appends the outputs for one row of inputs. It reads the weights in place, without a copy.
    #[inline(always)]
    fn append_row(&self, inputs: &[f32], outputs: &mut Vec<f32>) {
        let start = outputs.len();
        outputs.extend_from_slice(self.bias);
        let sums = &mut outputs[start..];
        let mut outputs_done = self.add_blocks::<32>(inputs, sums, 0);
        outputs_done = self.add_blocks::<8>(inputs, sums, outputs_done);
        self.add_blocks::<1>(inputs, sums, outputs_done);
    }

    /// Adds the inputs' products to the sums from `first` on, in whole blocks of `WIDTH` that stay
    /// in registers. Returns where the last block ends.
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

    /// Fills the empty `outputs` with exactly the results that `append_row` would give.
    ///
    /// It first copies the weights to floats, in rows that are padded to whole vectors.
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
        add_product::<S, WITHOUT_FMA>(simd, Left::Plain(inputs), &weights, padded_width, &mut sums);

        if padded_width == width {
            *outputs = sums;
        } else {
            sums.chunks_exact(padded_width)
                .for_each(|row| outputs.extend_from_slice(&row[..width]));
        }
    }
}

/// The arguments of [`Affine::apply`], for `pulp` to run with the processor's widest vectors.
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
        if inputs.len() >= MIN_BATCH_ROWS * input_count {
            let rows = Strided {
                values: inputs,
                stride: input_count,
            };
            layer.apply_batch(simd, rows, outputs);
        } else {
            for row in inputs.chunks_exact(input_count) {
                layer.append_row(row, outputs);
            }
        }
    }
}
