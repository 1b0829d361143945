//! Checks the hand-written gradient against burn's autodiff and against finite differences.

use burn::{
    Tensor,
    backend::{Autodiff, Flex},
    optim::{AdamWConfig, SimpleOptimizer},
    tensor::TensorPrimitive,
};
use rand::SeedableRng;

use super::{
    kernels::{Kernels, MAX_SCORE},
    tests::{SCHEDULE, fit_one, random_table},
    *,
};
use crate::{
    samples::assert_near,
    tensors::{download, upload, upload_matrix},
};

type Tracked = Tensor<Autodiff<Flex>, 2>;

/// A loss for each target of each row, from the errors of the means and the predicted deviations.
type Loss<'a> = &'a dyn Fn(Tracked, Tracked) -> Tracked;

/// Hidden widths and row counts that leave a remainder in every kind of tile and block.
const SIZES: [(&[usize], usize); 3] = [(&[5, 4], 7), (&[70, 33, 17], 75), (&[], 34)];

fn gaussian_loss(errors: Tracked, stds: Tracked) -> Tracked {
    (errors / stds.clone()).square() * 0.5 + stds.log()
}

/// The Huber loss, for an `outlier` of at most `MAX_SCORE`. The means and the deviations have a
/// term each, because the deviations' term grows only logarithmically beyond `MAX_SCORE`.
fn huber_loss(errors: Tracked, stds: Tracked, outlier: f32) -> Tracked {
    let huber = |sizes: Tracked| {
        let quadratic_part = sizes.clone().clamp_max(outlier);
        quadratic_part.clone() * (sizes - quadratic_part * 0.5)
    };
    let mean_term = huber(errors.clone().abs() / stds.clone().detach());

    let sizes = errors.detach().abs() / stds.clone();
    let tail = sizes.clone().clamp_min(MAX_SCORE).log() * (outlier * MAX_SCORE);
    mean_term + huber(sizes.clamp_max(MAX_SCORE)) + tail + stds.log()
}

/// The loss on a whole table, in burn's operations. `parameters` are each layer's weights and bias.
fn table_loss(parameters: &[Tracked], table: &Table, loss: Loss) -> Tensor<Autodiff<Flex>, 1> {
    let device = Default::default();
    let map_targets = |convert: fn(f32) -> f32| {
        let values = Vec::from_iter(table.targets.iter().copied().map(convert));
        upload(values, [table.rows, 2], &device)
    };
    let targets = map_targets(|target| if target.is_nan() { 0.0 } else { target });
    let is_present = map_targets(|target| f32::from(!target.is_nan()));

    let mut values = upload(table.inputs.clone(), [table.rows, 3], &device);
    for (index, layer) in parameters.chunks(2).enumerate() {
        if index > 0 {
            values = values.clone() + (values.square() + SMOOTHING).sqrt();
        }
        values = values.matmul(layer[0].clone()) + layer[1].clone();
    }

    let errors = values.clone().narrow(1, 0, 2) - targets;
    let stds = values.narrow(1, 2, 2).exp() + MIN_STD;
    (loss(errors, stds.clone()) * stds.detach() * is_present).sum()
}

fn matrices(network: &Network) -> impl Iterator<Item = &Matrix> {
    network
        .layers
        .iter()
        .flat_map(|layer| [&layer.weights, &layer.bias])
}

/// A random table, and a task of six steps on all its rows.
fn six_steps(hidden: &[usize], rows: usize) -> (TrainingTask, Table) {
    let mut rng = Rng::seed_from_u64(1);
    let table = random_table(rows, &mut rng);
    let mut start = Network::random(3, hidden, 2, &mut rng);
    // The kernel and burn add their epsilons in different places, which matters where a gradient is
    // nearly zero. Larger weights and no bias keep the gradients of the first layers large.
    for layer in &mut start.layers {
        for weight in layer.weights.values_mut() {
            *weight *= 1.5;
        }
        layer.bias.values_mut().fill(0.0);
    }
    let task = TrainingTask {
        start,
        rows: (0..rows as i32).collect(),
        steps: 6,
        rng,
    };
    (task, table)
}

/// Trains with burn's autodiff and AdamW, and returns each layer's weights and bias.
fn fit_with_burn(
    task: &TrainingTask,
    table: &Table,
    schedule: Schedule,
    loss: Loss,
) -> Vec<Matrix> {
    let mut parameters: Vec<Tensor<Flex, 2>> = matrices(&task.start)
        .map(|matrix| upload_matrix(matrix, &Default::default()))
        .collect();
    let mut states = vec![None; parameters.len()];
    for step in 0..task.steps {
        let tracked: Vec<_> = parameters
            .iter()
            .map(|tensor| Tensor::from_inner(tensor.clone()).require_grad())
            .collect();
        let gradients = table_loss(&tracked, table, loss).backward();
        for (index, parameter) in tracked.iter().enumerate() {
            let is_bias = index % 2 == 1;
            let adamw = AdamWConfig::new()
                .with_beta_2(0.99)
                .with_epsilon(1e-8)
                .with_weight_decay(if is_bias { 0.0 } else { schedule.weight_decay });
            (parameters[index], states[index]) = adamw.build().step(
                task.rate(&schedule, step).into(),
                parameters[index].clone(),
                parameter.grad(&gradients).unwrap(),
                states[index].take(),
            );
        }
    }
    parameters.into_iter().map(download).collect()
}

#[track_caller]
fn assert_trains_like_burn(task: TrainingTask, table: Table, outlier: f32, loss: Loss) {
    let schedule = Schedule {
        weight_decay: 2.0,
        outlier,
        ..SCHEDULE
    };
    let expected = fit_with_burn(&task, &table, schedule, loss);
    let fitted = fit_one(task, table, schedule);

    // A weight moves by about 0.03.
    for (fitted, expected) in matrices(&fitted).zip(expected) {
        let pairs = fitted.values().iter().zip(expected.values());
        let total_difference: f32 = pairs.map(|(a, b)| (a - b).abs()).sum();
        let mean_difference = total_difference / expected.values().len() as f32;
        assert_near(&[mean_difference], &[0.0], 5e-5);
    }
}

#[test]
fn without_the_outlier_clamp_the_fused_steps_equal_burns_autodiff_and_adamw() {
    for (hidden, rows) in SIZES {
        let (task, table) = six_steps(hidden, rows);
        assert_trains_like_burn(task, table, f32::MAX, &gaussian_loss);
    }
}

#[test]
fn with_the_default_models_outlier_clamps_the_fused_steps_equal_burns_autodiff_and_adamw() {
    for outlier in [STRICT_OUTLIER, LENIENT_OUTLIER] {
        for (hidden, rows) in SIZES {
            let (task, mut table) = six_steps(hidden, rows);
            // Move the targets so that the untrained network has these scores: within the clamp,
            // and beyond it on either side.
            let mut scores = [0.3, 2.0, -0.6, -3.0, 0.8, 9.0, -0.2]
                .into_iter()
                .map(|share| share * outlier)
                .cycle();
            let outputs = task.start.forward(&table.inputs);
            for (targets, outputs) in table.targets.chunks_mut(2).zip(outputs.chunks(4)) {
                let (means, stds) = outputs.split_at(2);
                for (index, target) in targets.iter_mut().enumerate() {
                    if !target.is_nan() {
                        *target = means[index] - scores.next().unwrap() * stds[index];
                    }
                }
            }

            let loss = |errors, stds| huber_loss(errors, stds, outlier);
            assert_trains_like_burn(task, table, outlier, &loss);
        }
    }
}

/// The CPU kernel's deltas for one row of one target: the mean's, and the log deviation's.
fn kernel_deltas(mean: f32, log_std: f32, target: f32, outlier: f32) -> Matrix {
    let row = |values: &[f32]| {
        let tensor = upload::<Flex, 3>(values, [1, 1, values.len()], &Default::default());
        tensor.into_primitive().tensor()
    };
    let mut deltas = row(&[0.0; 2]);
    Flex::loss_deltas(
        &row(&[mean, log_std]),
        &row(&[target]),
        outlier,
        &mut deltas,
    );
    download(Tensor::<Flex, 3>::from_primitive(TensorPrimitive::Float(
        deltas,
    )))
}

/// The same deltas, as central differences of the two terms of [`huber_loss`] in 64 bits.
fn finite_difference_deltas(mean: f64, log_std: f64, target: f64, outlier: f64) -> [f32; 2] {
    const CHANGE: f64 = 1e-6;
    let max_score = f64::from(MAX_SCORE);
    let std_at = |log_std: f64| log_std.exp() + f64::from(MIN_STD);
    let huber = |size: f64| {
        if size <= outlier {
            size * size / 2.0
        } else {
            outlier * (size - outlier / 2.0)
        }
    };

    let mean_term = |mean: f64| huber((mean - target).abs() / std_at(log_std));
    let std_term = |log_std: f64| {
        let size = (mean - target).abs() / std_at(log_std);
        let tail = outlier * max_score * size.max(max_score).ln();
        huber(size.min(max_score)) + tail + std_at(log_std).ln()
    };
    let mean_slope = (mean_term(mean + CHANGE) - mean_term(mean - CHANGE)) / (2.0 * CHANGE);
    let std_slope = (std_term(log_std + CHANGE) - std_term(log_std - CHANGE)) / (2.0 * CHANGE);
    [mean_slope, std_slope].map(|slope| (slope * std_at(log_std)) as f32)
}

/// AdamW divides a gradient by its size, so the tests of whole steps would miss a wrong scale.
#[test]
fn the_loss_deltas_match_finite_differences_on_both_sides_of_the_outlier_clamp() {
    let mean = 0.4;
    for outlier in [STRICT_OUTLIER, LENIENT_OUTLIER] {
        for log_std in [-2.0_f32, 0.0, 0.7] {
            for share in [
                -20.0, -3.0, -1.02, -0.98, -0.3, 0.0, 0.3, 0.98, 1.02, 3.0, 20.0,
            ] {
                let score = share * outlier;
                let target = mean - score * (log_std.exp() + MIN_STD);
                let expected = finite_difference_deltas(
                    mean.into(),
                    log_std.into(),
                    target.into(),
                    outlier.into(),
                );
                let deltas = kernel_deltas(mean, log_std, target, outlier);
                assert_near(deltas.values(), &expected, 1e-3);
            }
        }
    }
}
