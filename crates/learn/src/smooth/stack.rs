//! A stack: networks of one shape that train in lockstep on one device, and their tensors there.

use std::ops::{ControlFlow, Range};

use burn::tensor::{
    Int, Tensor, TensorData, TensorMetadata, TensorPrimitive,
    ops::{FloatTensor, IntTensor},
};

use super::{
    Network, Schedule, Table, TrainingTask,
    kernels::{GRADIENT_DECAY, Kernels, MISSING_TARGET, Parameters, SQUARE_DECAY},
};
use crate::{Dense, Failure, Matrix, Result};

/// The number of steps in a round. The device is sent a round's row numbers and rates at once, and
/// the errors are read back after it.
const ROUND_STEPS: usize = 50;

fn upload<B: Kernels, const D: usize>(
    values: Vec<f32>,
    shape: [usize; D],
    device: &B::Device,
) -> FloatTensor<B> {
    crate::tensors::upload::<B, D>(values, shape, device)
        .into_primitive()
        .tensor()
}

fn zeros<B: Kernels>(shape: [usize; 3], device: &B::Device) -> FloatTensor<B> {
    upload::<B, 3>(vec![0.0; shape.iter().product()], shape, device)
}

/// Copies each member's matrix from the device.
fn download<B: Kernels>(tensor: &FloatTensor<B>) -> Vec<Matrix> {
    let [_, rows, columns] = tensor.shape().dims();
    let tensor = Tensor::<B, 3>::from_primitive(TensorPrimitive::Float(tensor.clone()));
    let all_members = crate::tensors::download(tensor);
    all_members
        .values()
        .chunks_exact(rows * columns)
        .map(|member| Matrix::new(columns, member.to_vec()))
        .collect()
}

/// A table on a device.
pub(super) struct DeviceTable<B: Kernels> {
    inputs: FloatTensor<B>,
    targets: FloatTensor<B>,
    /// The index of an extra last row whose targets are all missing. It pads a short batch, and
    /// adds nothing to the gradient.
    blank_row: i32,
    device: B::Device,
}

impl<B: Kernels> DeviceTable<B> {
    /// Uploads the table, which must have at least one row.
    pub(super) fn new(table: Table, device: &B::Device) -> Self {
        let Table {
            rows,
            mut inputs,
            mut targets,
        } = table;
        let input_count = inputs.len() / rows;
        let target_count = targets.len() / rows;
        for target in &mut targets {
            *target = if target.is_nan() {
                MISSING_TARGET
            } else {
                *target
            };
        }

        // Append the blank row.
        inputs.reserve_exact(input_count);
        inputs.resize((rows + 1) * input_count, 0.0);
        targets.reserve_exact(target_count);
        targets.resize((rows + 1) * target_count, MISSING_TARGET);

        Self {
            inputs: upload::<B, 2>(inputs, [rows + 1, input_count], device),
            targets: upload::<B, 2>(targets, [rows + 1, target_count], device),
            blank_row: rows as i32,
            device: device.clone(),
        }
    }
}

/// A stack's progress after a round of steps.
pub(super) struct Round {
    pub(super) steps_done: usize,
    /// Each member's mean absolute error on its last batch. NaN for a member that had none.
    pub(super) errors: Vec<f32>,
}

/// The number of steps that the longest of the tasks takes.
pub(super) fn longest_steps(tasks: &[TrainingTask]) -> usize {
    tasks
        .iter()
        .map(TrainingTask::effective_steps)
        .max()
        .unwrap_or(0)
}

/// Trains the tasks as one stack, and returns each network or the failure that it diverged. The
/// whole call fails if `after_round` breaks.
pub(super) fn train<B: Kernels>(
    mut tasks: Vec<TrainingTask>,
    table: &DeviceTable<B>,
    schedule: Schedule,
    after_round: &mut dyn FnMut(Round) -> ControlFlow<()>,
) -> Result<Vec<Result<Network>>> {
    let steps = longest_steps(&tasks);
    let batch_rows = tasks
        .iter()
        .map(|task| task.rows.len().min(schedule.batch))
        .max()
        .unwrap_or(0);
    if steps == 0 || batch_rows == 0 {
        return Ok(tasks.into_iter().map(|task| Ok(task.start)).collect());
    }

    let starts: Vec<&Network> = tasks.iter().map(|task| &task.start).collect();
    let mut stack = Stack::new(&starts, batch_rows, table);
    for first_step in (0..steps).step_by(ROUND_STEPS) {
        let round = first_step..steps.min(first_step + ROUND_STEPS);
        let row_numbers = draw_rows(&mut tasks, round.clone(), batch_rows, table);
        let rates = rates::<B>(&tasks, round.clone(), &schedule, &table.device);
        for step in 0..round.len() {
            stack.step(&row_numbers, &rates, step, schedule.outlier);
        }

        let progress = Round {
            steps_done: round.end,
            errors: stack.errors(),
        };
        if after_round(progress).is_break() {
            return Err(Failure::Stopped);
        }
    }
    Ok(stack.networks())
}

/// Draws the row numbers of each step's batches, and uploads them as
/// `[steps, members, batch_rows]`.
fn draw_rows<B: Kernels>(
    tasks: &mut [TrainingTask],
    steps: Range<usize>,
    batch_rows: usize,
    table: &DeviceTable<B>,
) -> IntTensor<B> {
    let shape = [steps.len(), tasks.len(), batch_rows];
    let mut row_numbers = Vec::with_capacity(shape.iter().product());
    for step in steps {
        for task in tasks.iter_mut() {
            let batch_end = row_numbers.len() + batch_rows;
            row_numbers.extend_from_slice(task.draw_batch(batch_rows, step));
            row_numbers.resize(batch_end, table.blank_row);
        }
    }
    Tensor::<B, 3, Int>::from_data(TensorData::new(row_numbers, shape), &table.device)
        .into_primitive()
}

/// Computes and uploads the rates that [`Kernels::update`] takes.
fn rates<B: Kernels>(
    tasks: &[TrainingTask],
    steps: Range<usize>,
    schedule: &Schedule,
    device: &B::Device,
) -> FloatTensor<B> {
    let shape = [steps.len(), tasks.len(), 2];
    let mut rates = Vec::with_capacity(shape.iter().product());
    for step in steps {
        // AdamW's moments are kept as plain decayed sums. The factors that make them means go into
        // the step size.
        let to_mean = |decay: f32| (1.0 - decay) / (1.0 - libm::powf(decay, step as f32 + 1.0));
        for task in tasks {
            let rate = task.rate(schedule, step);
            let step_size = rate * to_mean(GRADIENT_DECAY) / to_mean(SQUARE_DECAY).sqrt();
            let kept_share = 1.0 - rate * schedule.weight_decay;
            rates.extend([step_size, kept_share]);
        }
    }
    upload::<B, 3>(rates, shape, device)
}

/// The same layer of every member of a stack.
struct Layer<B: Kernels> {
    /// The number of outputs, without the padding.
    width: usize,
    parameters: Parameters<B>,
    outputs: FloatTensor<B>,
    /// The derivative of the loss with respect to each output, before its activation.
    deltas: FloatTensor<B>,
}

impl<B: Kernels> Layer<B> {
    fn new(members: &[&Dense], batch_rows: usize, device: &B::Device) -> Self {
        let width = members[0].outputs();
        let padded_width = width.next_multiple_of(B::column_multiple());
        let parameter_shape = [members.len(), members[0].inputs() + 1, padded_width];
        let batch_shape = [members.len(), batch_rows, padded_width];

        let mut weights = Vec::with_capacity(parameter_shape.iter().product());
        let rows = members
            .iter()
            .flat_map(|dense| dense.weights.iter_rows().chain(dense.bias.iter_rows()));
        for row in rows {
            weights.extend_from_slice(row);
            weights.resize(weights.len() + padded_width - width, 0.0);
        }

        let parameters = Parameters {
            weights: upload::<B, 3>(weights, parameter_shape, device),
            gradient_sums: zeros::<B>(parameter_shape, device),
            square_sums: zeros::<B>(parameter_shape, device),
        };
        Self {
            width,
            parameters,
            outputs: zeros::<B>(batch_shape, device),
            deltas: zeros::<B>(batch_shape, device),
        }
    }

    /// Downloads each member's weights and bias. A member with a value that is not finite has
    /// diverged.
    fn members(&self) -> Vec<Result<Dense>> {
        let unpadded = |padded: &Matrix| {
            if !padded.values().iter().all(|value| value.is_finite()) {
                return Err(Failure::Diverged);
            }
            let inputs = padded.rows() - 1;
            Ok(Dense {
                weights: Matrix::from_fn(inputs, self.width, |row, column| padded.row(row)[column]),
                bias: Matrix::new(self.width, padded.row(inputs)[..self.width].to_vec()),
            })
        };
        download::<B>(&self.parameters.weights)
            .iter()
            .map(unpadded)
            .collect()
    }
}

/// The tensors of networks that train together.
///
/// Backpropagation is written by hand, because a network this small spends more time building an
/// autodiff graph than walking it. Tests compare it with burn's autodiff and AdamW.
struct Stack<'a, B: Kernels> {
    table: &'a DeviceTable<B>,
    /// The inputs and targets of the current batch.
    inputs: FloatTensor<B>,
    targets: FloatTensor<B>,
    layers: Vec<Layer<B>>,
}

impl<'a, B: Kernels> Stack<'a, B> {
    fn new(networks: &[&Network], batch_rows: usize, table: &'a DeviceTable<B>) -> Self {
        let batch_of = |all_rows: &FloatTensor<B>| {
            let [_, columns] = all_rows.shape().dims();
            zeros::<B>([networks.len(), batch_rows, columns], &table.device)
        };
        let layers = (0..networks[0].layers.len()).map(|index| {
            let members: Vec<&Dense> = networks
                .iter()
                .map(|network| &network.layers[index])
                .collect();
            Layer::new(&members, batch_rows, &table.device)
        });
        Self {
            table,
            inputs: batch_of(&table.inputs),
            targets: batch_of(&table.targets),
            layers: layers.collect(),
        }
    }

    /// Takes one training step. `step` counts from the start of the round that `row_numbers` and
    /// `rates` are for.
    fn step(
        &mut self,
        row_numbers: &IntTensor<B>,
        rates: &FloatTensor<B>,
        step: usize,
        outlier: f32,
    ) {
        B::gather(&self.table.inputs, row_numbers, step, &mut self.inputs);
        B::gather(&self.table.targets, row_numbers, step, &mut self.targets);

        let last = self.layers.len() - 1;
        let mut inputs = &self.inputs;
        for (index, layer) in self.layers.iter_mut().enumerate() {
            let is_hidden = index < last;
            B::forward(
                inputs,
                &layer.parameters.weights,
                is_hidden,
                &mut layer.outputs,
            );
            inputs = &layer.outputs;
        }
        let last_layer = &mut self.layers[last];
        B::loss_deltas(
            &last_layer.outputs,
            &self.targets,
            outlier,
            &mut last_layer.deltas,
        );

        // A layer's deltas are propagated back before its weights are updated.
        let mut remaining = &mut self.layers[..];
        while let Some((layer, earlier_layers)) = remaining.split_last_mut() {
            let mut inputs = &self.inputs;
            if let Some(earlier) = earlier_layers.last_mut() {
                B::backward(
                    &layer.deltas,
                    &layer.parameters.weights,
                    &earlier.outputs,
                    &mut earlier.deltas,
                );
                inputs = &earlier.outputs;
            }
            B::update(inputs, &layer.deltas, rates, step, &mut layer.parameters);
            remaining = earlier_layers;
        }
    }

    /// Each member's mean absolute error on the last batch.
    fn errors(&self) -> Vec<f32> {
        let outputs = download::<B>(&self.layers[self.layers.len() - 1].outputs);
        let targets = download::<B>(&self.targets);
        outputs
            .iter()
            .zip(&targets)
            .map(|(outputs, targets)| mean_absolute_error(outputs, targets))
            .collect()
    }

    /// Downloads each member's network.
    fn networks(&self) -> Vec<Result<Network>> {
        let [members, _, _] = self.inputs.shape().dims();
        let stacked_layers: Vec<Vec<Result<Dense>>> =
            self.layers.iter().map(Layer::members).collect();
        let network = |member: usize| {
            let layers = stacked_layers.iter().map(|layer| layer[member].clone());
            Ok(Network {
                layers: layers.collect::<Result<_>>()?,
            })
        };
        (0..members).map(network).collect()
    }
}

/// The mean absolute error of the means in `outputs`, or NaN if every target is missing.
fn mean_absolute_error(outputs: &Matrix, targets: &Matrix) -> f32 {
    let mut sum = 0.0;
    let mut count = 0;
    for (means, targets) in outputs.iter_rows().zip(targets.iter_rows()) {
        for (mean, &target) in means.iter().zip(targets) {
            if target < MISSING_TARGET {
                sum += (mean - target).abs();
                count += 1;
            }
        }
    }
    sum / count as f32
}
