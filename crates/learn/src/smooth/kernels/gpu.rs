//! The fused operations as CubeCL kernels, for CUDA and wgpu. Each is one launch, with a thread for
//! each value that it writes. Neighbouring threads have neighbouring columns, so that their reads
//! of memory coalesce.

use burn::tensor::{
    TensorMetadata,
    ops::{FloatTensor, IntTensor},
};
use burn_cubecl::{
    BoolElement, CubeBackend, CubeRuntime,
    cubecl::{self, calculate_cube_count_elemwise, prelude::*},
    tensor::CubeTensor,
};

use super::{
    EPSILON, GRADIENT_DECAY, Kernels, MAX_SCORE, MISSING_TARGET, Parameters, SQUARE_DECAY,
};
use crate::smooth::{MAX_LOG_STD, MIN_STD, SMOOTHING};

/// Every GPU allows blocks of this many threads.
const BLOCK_THREADS: u32 = 256;

/// An index into a tensor of three dimensions.
#[derive(CubeType)]
struct Place {
    member: usize,
    row: usize,
    column: usize,
}

/// The element that this thread writes. The last block has spare threads, whose `member` is beyond
/// the tensor's last.
#[cube]
fn place_in(tensor: &Tensor<f32>) -> Place {
    let rows = tensor.shape(1);
    let columns = tensor.shape(2);
    Place {
        member: ABSOLUTE_POS / (rows * columns),
        row: ABSOLUTE_POS / columns % rows,
        column: ABSOLUTE_POS % columns,
    }
}

/// The offset of a row's first value. CUDA pads rows, so the strides cannot be taken from the
/// shape.
#[cube]
fn row_start(tensor: &Tensor<f32>, member: usize, row: usize) -> usize {
    member * tensor.stride(0) + row * tensor.stride(1)
}

#[cube(launch)]
fn gather_kernel(
    table: &Tensor<f32>,
    row_numbers: &Tensor<i32>,
    batch: &mut Tensor<f32>,
    step: usize,
) {
    let place = place_in(batch);
    if place.member < batch.shape(0) {
        let number = row_numbers
            [step * row_numbers.stride(0) + place.member * row_numbers.stride(1) + place.row];
        let position = row_start(batch, place.member, place.row) + place.column;
        batch[position] = table[usize::cast_from(number) * table.stride(0) + place.column];
    }
}

#[cube(launch)]
fn forward_kernel(
    inputs: &Tensor<f32>,
    weights: &Tensor<f32>,
    outputs: &mut Tensor<f32>,
    #[comptime] is_hidden: bool,
) {
    let place = place_in(outputs);
    if place.member < outputs.shape(0) {
        let input_count = weights.shape(1) - 1;
        let first_input = row_start(inputs, place.member, place.row);
        let first_weight = row_start(weights, place.member, 0) + place.column;
        let weight_stride = weights.stride(1);
        let mut sum = weights[first_weight + input_count * weight_stride];
        for input in 0..input_count {
            sum += inputs[first_input + input] * weights[first_weight + input * weight_stride];
        }
        if is_hidden {
            sum += f32::sqrt(sum * sum + SMOOTHING);
        }
        let position = row_start(outputs, place.member, place.row) + place.column;
        outputs[position] = sum;
    }
}

/// Each thread writes the deltas of one target's mean and deviation, in one row.
#[cube(launch)]
fn loss_deltas_kernel(
    outputs: &Tensor<f32>,
    targets: &Tensor<f32>,
    deltas: &mut Tensor<f32>,
    outlier: f32,
) {
    let place = place_in(targets);
    if place.member < targets.shape(0) {
        let target_count = targets.shape(2);
        let target = targets[row_start(targets, place.member, place.row) + place.column];
        let output = row_start(outputs, place.member, place.row) + place.column;
        let spread = f32::exp(clamp_max(outputs[output + target_count], MAX_LOG_STD));
        let score = (outputs[output] - target) / (spread + MIN_STD);
        let clamped_score = clamp(score, -outlier, outlier);
        let log_std_delta = (1.0 - clamped_score * clamp(score, -MAX_SCORE, MAX_SCORE)) * spread;
        let delta = row_start(deltas, place.member, place.row) + place.column;
        deltas[delta] = select(target < MISSING_TARGET, clamped_score, 0.0);
        deltas[delta + target_count] = select(target < MISSING_TARGET, log_std_delta, 0.0);
    }
}

#[cube(launch)]
fn backward_kernel(
    deltas: &Tensor<f32>,
    weights: &Tensor<f32>,
    inputs: &Tensor<f32>,
    earlier_deltas: &mut Tensor<f32>,
) {
    let place = place_in(earlier_deltas);
    if place.member < earlier_deltas.shape(0) {
        let first_delta = row_start(deltas, place.member, place.row);
        let first_weight = row_start(weights, place.member, place.column);
        let mut sum = 0.0f32;
        for output in 0..deltas.shape(2) {
            sum += deltas[first_delta + output] * weights[first_weight + output];
        }
        // The activation's slope, written in terms of its value.
        let activation = inputs[row_start(inputs, place.member, place.row) + place.column];
        let square = activation * activation;
        let position = row_start(earlier_deltas, place.member, place.row) + place.column;
        earlier_deltas[position] = sum * (2.0 * square / (square + SMOOTHING));
    }
}

#[cube(launch)]
fn update_kernel(
    inputs: &Tensor<f32>,
    deltas: &Tensor<f32>,
    rates: &Tensor<f32>,
    weights: &mut Tensor<f32>,
    gradient_sums: &mut Tensor<f32>,
    square_sums: &mut Tensor<f32>,
    step: usize,
) {
    let place = place_in(weights);
    if place.member < weights.shape(0) {
        let is_bias = place.row + 1 == weights.shape(1);
        let first_input = row_start(inputs, place.member, 0) + select(is_bias, 0, place.row);
        let first_delta = row_start(deltas, place.member, 0) + place.column;
        let input_stride = inputs.stride(1);
        let delta_stride = deltas.stride(1);
        let mut gradient = 0.0f32;
        for row in 0..deltas.shape(1) {
            // The bias is the weight of an input that is always 1.
            let input = select(is_bias, 1.0, inputs[first_input + row * input_stride]);
            gradient += input * deltas[first_delta + row * delta_stride];
        }
        let step_size = rates[row_start(rates, step, place.member)];
        let kept_share = select(
            is_bias,
            1.0,
            rates[row_start(rates, step, place.member) + 1],
        );
        // The three tensors of a layer have one shape, and so the same strides.
        let position = row_start(weights, place.member, place.row) + place.column;
        let gradient_sum = gradient_sums[position] * GRADIENT_DECAY + gradient;
        let square_sum = square_sums[position] * SQUARE_DECAY + gradient * gradient;
        gradient_sums[position] = gradient_sum;
        square_sums[position] = square_sum;
        let change = step_size * (gradient_sum / f32::sqrt(square_sum + EPSILON));
        weights[position] = weights[position] * kept_share - change;
    }
}

fn argument<R: CubeRuntime>(tensor: &CubeTensor<R>) -> TensorArg<R> {
    tensor.clone().into_tensor_arg()
}

/// The number of blocks and the block size that give each value of `tensor` a thread.
fn threads_for<R: CubeRuntime>(tensor: &CubeTensor<R>) -> (CubeCount, CubeDim) {
    let block = CubeDim::new_1d(BLOCK_THREADS);
    let blocks =
        calculate_cube_count_elemwise(&tensor.client, tensor.shape().num_elements(), block);
    (blocks, block)
}

impl<R: CubeRuntime, Bool: BoolElement> Kernels for CubeBackend<R, f32, i32, Bool> {
    fn column_multiple() -> usize {
        1
    }

    fn gather(
        table: &FloatTensor<Self>,
        row_numbers: &IntTensor<Self>,
        step: usize,
        batch: &mut FloatTensor<Self>,
    ) {
        let (blocks, block) = threads_for(batch);
        gather_kernel::launch(
            &batch.client,
            blocks,
            block,
            argument(table),
            argument(row_numbers),
            argument(batch),
            step,
        );
    }

    fn forward(
        inputs: &FloatTensor<Self>,
        weights: &FloatTensor<Self>,
        is_hidden: bool,
        outputs: &mut FloatTensor<Self>,
    ) {
        let (blocks, block) = threads_for(outputs);
        forward_kernel::launch(
            &outputs.client,
            blocks,
            block,
            argument(inputs),
            argument(weights),
            argument(outputs),
            is_hidden,
        );
    }

    fn loss_deltas(
        outputs: &FloatTensor<Self>,
        targets: &FloatTensor<Self>,
        outlier: f32,
        deltas: &mut FloatTensor<Self>,
    ) {
        let (blocks, block) = threads_for(targets);
        loss_deltas_kernel::launch(
            &deltas.client,
            blocks,
            block,
            argument(outputs),
            argument(targets),
            argument(deltas),
            outlier,
        );
    }

    fn backward(
        deltas: &FloatTensor<Self>,
        weights: &FloatTensor<Self>,
        inputs: &FloatTensor<Self>,
        earlier_deltas: &mut FloatTensor<Self>,
    ) {
        let (blocks, block) = threads_for(earlier_deltas);
        backward_kernel::launch(
            &deltas.client,
            blocks,
            block,
            argument(deltas),
            argument(weights),
            argument(inputs),
            argument(earlier_deltas),
        );
    }

    fn update(
        inputs: &FloatTensor<Self>,
        deltas: &FloatTensor<Self>,
        rates: &FloatTensor<Self>,
        step: usize,
        parameters: &mut Parameters<Self>,
    ) {
        let (blocks, block) = threads_for(&parameters.weights);
        update_kernel::launch(
            &inputs.client,
            blocks,
            block,
            argument(inputs),
            argument(deltas),
            argument(rates),
            argument(&parameters.weights),
            argument(&parameters.gradient_sums),
            argument(&parameters.square_sums),
            step,
        );
    }
}
