//! A fully connected layer. Each output is summed over its inputs in order, without fused multiply-adds, whatever
//! the width of the vectors that do it.

use serde::{Deserialize, Serialize};

use crate::Matrix;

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

    #[inline(always)]
    pub(crate) fn apply(&self, inputs: &[f32], outputs: &mut Vec<f32>) {
        let (wide, out) = (self.inputs(), self.outputs());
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
        while column < self.outputs() {
            column += match self.outputs() - column {
                32.. => self.tile::<ROWS, 32>(inputs, outputs, column),
                16.. => self.tile::<ROWS, 16>(inputs, outputs, column),
                8.. => self.tile::<ROWS, 8>(inputs, outputs, column),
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
        let (wide, out) = (inputs.len() / ROWS, self.outputs());
        let mut bias = [0.0; COLUMNS];
        bias.copy_from_slice(&self.bias.values()[column..column + COLUMNS]);
        let mut sums = [bias; ROWS];
        for (input, weights) in self.weights.values().chunks_exact(out).enumerate() {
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
