//! The fused operations on the CPU, in the processor's widest vectors.

use std::cell::RefCell;

use burn::{
    backend::Flex,
    tensor::{
        TensorMetadata,
        ops::{FloatTensor, IntTensor},
    },
};
use pulp::{Arch, Simd, WithSimd};

use super::{
    EPSILON, GRADIENT_DECAY, Kernels, MAX_SCORE, MISSING_TARGET, Parameters, SQUARE_DECAY,
};
use crate::{
    activations::exp,
    product::{Left, Strided, WITH_FMA, add_product},
    smooth::{MAX_LOG_STD, MIN_STD, SMOOTHING, activate},
};

/// A batch is processed in blocks of this many rows, which stay in the L1 cache between the parts
/// of a fused operation.
const BLOCK_ROWS: usize = 48;

thread_local! {
    /// Holds a layer's transposed weights, or its gradient.
    static SCRATCH: RefCell<Vec<f32>> = const { RefCell::new(Vec::new()) };
}

/// A tensor's values in row-major order. Its storage is in that order because the tensors here are
/// made from data and never sliced.
fn values(tensor: &FloatTensor<Flex>) -> &[f32] {
    tensor.storage()
}

/// One member's matrix in a tensor of the shape `[members, rows, columns]`.
fn matrix(tensor: &FloatTensor<Flex>, member: usize) -> Strided<'_> {
    let [_, rows, columns] = tensor.shape().dims();
    Strided {
        values: &values(tensor)[member * rows * columns..][..rows * columns],
        stride: columns,
    }
}

/// Each member's matrix in a tensor of the shape `[members, rows, columns]`, for writing.
fn matrices_mut(tensor: &mut FloatTensor<Flex>) -> impl Iterator<Item = &mut [f32]> {
    let [_, rows, columns] = tensor.shape().dims();
    tensor.storage_mut().chunks_exact_mut(rows * columns)
}

impl<'a> Strided<'a> {
    #[inline(always)]
    fn blocks(self) -> impl Iterator<Item = Strided<'a>> {
        self.values
            .chunks(BLOCK_ROWS * self.stride)
            .map(move |values| Self { values, ..self })
    }

    /// Splits a layer's parameters into the weights and the bias.
    #[inline(always)]
    fn split_last_row(self) -> (&'a [f32], &'a [f32]) {
        self.values.split_at(self.values.len() - self.stride)
    }
}

impl Kernels for Flex {
    fn column_multiple() -> usize {
        struct Lanes;
        impl WithSimd for Lanes {
            type Output = usize;

            fn with_simd<S: Simd>(self, _: S) -> usize {
                S::F32_LANES
            }
        }
        Arch::new().dispatch(Lanes)
    }

    fn gather(
        table: &FloatTensor<Self>,
        row_numbers: &IntTensor<Self>,
        step: usize,
        batch: &mut FloatTensor<Self>,
    ) {
        let [members, rows, columns] = batch.shape().dims();
        let row_numbers = &row_numbers.storage::<i32>()[step * members * rows..];
        let table = values(table);
        for (row, &number) in batch
            .storage_mut::<f32>()
            .chunks_exact_mut(columns)
            .zip(row_numbers)
        {
            row.copy_from_slice(&table[number as usize * columns..][..columns]);
        }
    }

    fn forward(
        inputs: &FloatTensor<Self>,
        weights: &FloatTensor<Self>,
        is_hidden: bool,
        outputs: &mut FloatTensor<Self>,
    ) {
        for (member, outputs) in matrices_mut(outputs).enumerate() {
            let inputs = matrix(inputs, member);
            let weights = matrix(weights, member);
            Arch::new().dispatch(Forward {
                inputs,
                weights,
                is_hidden,
                outputs,
            });
        }
    }

    fn loss_deltas(
        outputs: &FloatTensor<Self>,
        targets: &FloatTensor<Self>,
        outlier: f32,
        deltas: &mut FloatTensor<Self>,
    ) {
        let [_, _, columns] = outputs.shape().dims();
        let [_, _, target_count] = targets.shape().dims();
        let output_rows = values(outputs).chunks_exact(columns);
        let target_rows = values(targets).chunks_exact(target_count);
        let delta_rows = deltas.storage_mut().chunks_exact_mut(columns);
        Arch::new().dispatch(
            #[inline(always)]
            || {
                for ((outputs, targets), deltas) in output_rows.zip(target_rows).zip(delta_rows) {
                    row_loss_deltas(outputs, targets, outlier, deltas);
                }
            },
        );
    }

    fn backward(
        deltas: &FloatTensor<Self>,
        weights: &FloatTensor<Self>,
        inputs: &FloatTensor<Self>,
        earlier_deltas: &mut FloatTensor<Self>,
    ) {
        for (member, earlier_deltas) in matrices_mut(earlier_deltas).enumerate() {
            let deltas = matrix(deltas, member);
            let inputs = matrix(inputs, member);
            SCRATCH.with_borrow_mut(|transposed| {
                transpose_weights(matrix(weights, member), inputs.stride, transposed);
                Arch::new().dispatch(Backward {
                    deltas,
                    transposed,
                    inputs,
                    earlier_deltas,
                });
            });
        }
    }

    fn update(
        inputs: &FloatTensor<Self>,
        deltas: &FloatTensor<Self>,
        rates: &FloatTensor<Self>,
        step: usize,
        parameters: &mut Parameters<Self>,
    ) {
        let rates = matrix(rates, step).values.as_chunks::<2>().0;
        let sums = matrices_mut(&mut parameters.gradient_sums)
            .zip(matrices_mut(&mut parameters.square_sums));
        let members = matrices_mut(&mut parameters.weights).zip(sums);
        for (member, (weights, (gradient_sums, square_sums))) in members.enumerate() {
            let [step_size, kept_share] = rates[member];
            SCRATCH.with_borrow_mut(|gradient| {
                gradient.clear();
                gradient.resize(weights.len(), 0.0);
                Arch::new().dispatch(Update {
                    inputs: matrix(inputs, member),
                    deltas: matrix(deltas, member),
                    step_size,
                    kept_share,
                    gradient,
                    weights,
                    gradient_sums,
                    square_sums,
                });
            });
        }
    }
}

struct Forward<'a> {
    inputs: Strided<'a>,
    weights: Strided<'a>,
    is_hidden: bool,
    outputs: &'a mut [f32],
}

impl WithSimd for Forward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let columns = self.weights.stride;
        let (weights, bias) = self.weights.split_last_row();
        for (inputs, outputs) in self
            .inputs
            .blocks()
            .zip(self.outputs.chunks_mut(BLOCK_ROWS * columns))
        {
            for row in outputs.chunks_exact_mut(columns) {
                row.copy_from_slice(bias);
            }
            add_product::<S, WITH_FMA>(simd, Left::Plain(inputs), weights, columns, outputs);
            if self.is_hidden {
                for output in outputs {
                    *output = activate(*output);
                }
            }
        }
    }
}

/// [`Kernels::loss_deltas`] for one row.
#[inline(always)]
fn row_loss_deltas(outputs: &[f32], targets: &[f32], outlier: f32, deltas: &mut [f32]) {
    let count = targets.len();
    let (means, log_stds) = outputs[..2 * count].split_at(count);
    let (mean_deltas, log_std_deltas) = deltas[..2 * count].split_at_mut(count);
    for index in 0..count {
        let spread = exp(log_stds[index].min(MAX_LOG_STD));
        let score = (means[index] - targets[index]) / (spread + MIN_STD);
        let clamped_score = score.max(-outlier).min(outlier);
        let log_std_delta = (1.0 - clamped_score * score.clamp(-MAX_SCORE, MAX_SCORE)) * spread;
        let is_present = targets[index] < MISSING_TARGET;
        mean_deltas[index] = if is_present { clamped_score } else { 0.0 };
        log_std_deltas[index] = if is_present { log_std_delta } else { 0.0 };
    }
}

/// Writes a layer's transposed weights, without the bias, to `transposed`. Each row is padded with
/// zeros to `columns` values.
fn transpose_weights(parameters: Strided, columns: usize, transposed: &mut Vec<f32>) {
    let (weights, _) = parameters.split_last_row();
    transposed.clear();
    transposed.resize(parameters.stride * columns, 0.0);
    for (input, row) in weights.chunks_exact(parameters.stride).enumerate() {
        for (transposed_row, &weight) in transposed.chunks_exact_mut(columns).zip(row) {
            transposed_row[input] = weight;
        }
    }
}

struct Backward<'a> {
    deltas: Strided<'a>,
    /// The layer's weights, with a row for each output.
    transposed: &'a [f32],
    inputs: Strided<'a>,
    earlier_deltas: &'a mut [f32],
}

impl WithSimd for Backward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let columns = self.inputs.stride;
        let blocks = self.deltas.blocks().zip(self.inputs.blocks());
        for ((deltas, inputs), earlier_deltas) in
            blocks.zip(self.earlier_deltas.chunks_mut(BLOCK_ROWS * columns))
        {
            earlier_deltas.fill(0.0);
            add_product::<S, WITH_FMA>(
                simd,
                Left::Plain(deltas),
                self.transposed,
                columns,
                earlier_deltas,
            );
            for (delta, activation) in earlier_deltas.iter_mut().zip(inputs.values) {
                // The activation's slope, written in terms of its value.
                let square = activation * activation;
                *delta *= 2.0 * square / (square + SMOOTHING);
            }
        }
    }
}

struct Update<'a> {
    inputs: Strided<'a>,
    deltas: Strided<'a>,
    step_size: f32,
    kept_share: f32,
    /// A buffer for the gradient, which must hold zeros.
    gradient: &'a mut [f32],
    weights: &'a mut [f32],
    gradient_sums: &'a mut [f32],
    square_sums: &'a mut [f32],
}

impl WithSimd for Update<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let columns = self.deltas.stride;
        let bias_start = self.weights.len() - columns;
        let (weight_gradient, bias_gradient) = self.gradient.split_at_mut(bias_start);
        for (inputs, deltas) in self.inputs.blocks().zip(self.deltas.blocks()) {
            add_product::<S, WITH_FMA>(
                simd,
                Left::Transposed(inputs),
                deltas.values,
                columns,
                weight_gradient,
            );
            // The bias is the weight of an input that is always 1.
            let ones = Strided {
                values: &[1.0; BLOCK_ROWS],
                stride: BLOCK_ROWS,
            };
            add_product::<S, WITH_FMA>(
                simd,
                Left::Plain(ones),
                deltas.values,
                columns,
                bias_gradient,
            );
        }

        // AdamW's weight decay, which spares the bias, and then its step.
        for weight in &mut self.weights[..bias_start] {
            *weight *= self.kept_share;
        }
        let sums = self.gradient_sums.iter_mut().zip(self.square_sums);
        for ((weight, &gradient), (gradient_sum, square_sum)) in
            self.weights.iter_mut().zip(&*self.gradient).zip(sums)
        {
            *gradient_sum = *gradient_sum * GRADIENT_DECAY + gradient;
            *square_sum = *square_sum * SQUARE_DECAY + gradient * gradient;
            *weight -= self.step_size * (*gradient_sum / (*square_sum + EPSILON).sqrt());
        }
    }
}
