use std::ops::ControlFlow;

use burn::{
    Tensor,
    backend::{Autodiff, Flex},
    optim::{AdamWConfig, SimpleOptimizer},
};
use rand::SeedableRng;

use super::{stack::DeviceTable, *};
use crate::{
    Device,
    samples::{assert_near, go_on},
    tensors::{download, upload, upload_matrix},
};

pub(super) const SCHEDULE: Schedule = Schedule {
    batch: 128,
    peak_rate: 0.01,
    weight_decay: 0.0,
    outlier: 5.0,
};

/// Three inputs and two targets, one of them missing.
fn random_table(rows: usize, rng: &mut Rng) -> Table {
    let inputs: Vec<f32> = (0..3 * rows).map(|_| rng.random_range(-2.0..2.0)).collect();
    let mut targets: Vec<f32> = inputs
        .chunks(3)
        .flat_map(|x| [x[0] * x[1] / 2.0, x[2].sin()])
        .collect();
    targets[3] = f32::NAN;
    Table {
        rows,
        inputs,
        targets,
    }
}

/// The loss on a whole table, in burn's own operations. `parameters` are each layer's weights and bias.
fn autodiff_loss(
    parameters: &[Tensor<Autodiff<Flex>, 2>],
    table: &Table,
) -> Tensor<Autodiff<Flex>, 1> {
    let device = Default::default();
    let of_targets = |value: fn(f32) -> f32| {
        upload(
            Vec::from_iter(table.targets.iter().copied().map(value)),
            [table.rows, 2],
            &device,
        )
    };
    let targets = of_targets(|target| if target.is_nan() { 0.0 } else { target });
    let known = of_targets(|target| f32::from(!target.is_nan()));
    let mut values = upload(table.inputs.clone(), [table.rows, 3], &device);
    for (index, layer) in parameters.chunks(2).enumerate() {
        if index > 0 {
            values = values.clone() + (values.square() + SMOOTHING).sqrt();
        }
        values = values.matmul(layer[0].clone()) + layer[1].clone();
    }
    let stds = values.clone().narrow(1, 2, 2).exp() + LEAST_STD;
    let losses =
        ((values.narrow(1, 0, 2) - targets) / stds.clone()).square() * 0.5 + stds.clone().log();
    (losses * stds.detach() * known).sum()
}

fn matrices(network: &Network) -> impl Iterator<Item = &Matrix> {
    network
        .layers
        .iter()
        .flat_map(|layer| [&layer.weights, &layer.bias])
}

#[test]
fn the_fused_steps_equal_burns_autodiff_and_adamw() {
    // These widths and rows leave a remainder in every kind of tile and block.
    for (hidden, rows) in [(vec![5, 4], 7), (vec![70, 33, 17], 75), (vec![], 34)] {
        let mut rng = Rng::seed_from_u64(1);
        let table = random_table(rows, &mut rng);
        let mut start = Network::random(3, &hidden, 2, &mut rng);
        // The two add their epsilons in different places, which tells where a gradient is next to nothing. Larger weights
        // and no bias keep the gradients of the first layers large.
        for layer in &mut start.layers {
            layer
                .weights
                .values_mut()
                .iter_mut()
                .for_each(|weight| *weight *= 1.5);
            layer.bias.values_mut().fill(0.0);
        }
        let lesson = Lesson {
            start,
            rows: (0..rows as i32).collect(),
            steps: 6,
            rng,
        };
        let schedule = Schedule {
            weight_decay: 2.0,
            outlier: f32::MAX,
            ..SCHEDULE
        };

        let mut expected: Vec<Tensor<Flex, 2>> = matrices(&lesson.start)
            .map(|matrix| upload_matrix(matrix, &Default::default()))
            .collect();
        let mut states = vec![None; expected.len()];
        for step in 0..lesson.steps {
            let tracked: Vec<_> = expected
                .iter()
                .map(|tensor| Tensor::from_inner(tensor.clone()).require_grad())
                .collect();
            let gradients = autodiff_loss(&tracked, &table).backward();
            for (index, parameter) in tracked.iter().enumerate() {
                let is_bias = index % 2 == 1;
                let adamw = AdamWConfig::new()
                    .with_beta_2(0.99)
                    .with_epsilon(1e-8)
                    .with_weight_decay(if is_bias { 0.0 } else { schedule.weight_decay });
                (expected[index], states[index]) = adamw.build().step(
                    lesson.rate(&schedule, step).into(),
                    expected[index].clone(),
                    parameter.grad(&gradients).unwrap(),
                    states[index].take(),
                );
            }
        }

        let fitted = fit(vec![lesson], table, schedule, Device::Cpu, &go_on)
            .unwrap()
            .remove(0)
            .unwrap();
        // A weight moves by about 0.03.
        for (fitted, expected) in matrices(&fitted).zip(expected) {
            let expected = download(expected);
            let differences = fitted
                .values()
                .iter()
                .zip(expected.values())
                .map(|(a, b)| (a - b).abs());
            let mean_difference = differences.sum::<f32>() / expected.values().len() as f32;
            assert_near(&[mean_difference], &[0.0], 5e-5);
        }
    }
}

#[test]
fn it_learns_a_known_mean_and_deviation() {
    let mut rng = Rng::seed_from_u64(2);
    let inputs: Vec<f32> = (0..8000).map(|_| rng.random_range(-1.5..1.5)).collect();
    let truth = |x: f32| [x * x - 0.7, 0.2 + 0.1 * x];
    let mut noise = || rng.sample::<f32, _>(rand_distr::StandardNormal);
    let targets: Vec<f32> = inputs
        .iter()
        .map(|&x| truth(x)[0] + truth(x)[1] * noise())
        .collect();
    let lesson = Lesson {
        start: Network::random(1, &[32, 32], 1, &mut rng),
        rows: (0..8000).collect(),
        steps: 1500,
        rng,
    };
    let network = fit(
        vec![lesson],
        Table {
            rows: 8000,
            inputs,
            targets,
        },
        SCHEDULE,
        Device::Cpu,
        &go_on,
    )
    .unwrap()
    .remove(0)
    .unwrap();
    for x in [-1.0, 0.0, 1.0] {
        let said = network.forward(&[x]);
        let [mean, std] = truth(x);
        assert!(
            (said[0] - mean).abs() < 0.04 && (said[1] / std - 1.0).abs() < 0.15,
            "{x}: {said:?}"
        );
    }
}

#[test]
fn stacked_networks_learn_what_each_does_alone_whatever_their_rows_and_steps() {
    let mut rng = Rng::seed_from_u64(3);
    let table = random_table(500, &mut rng);
    let schedule = Schedule {
        weight_decay: 0.1,
        ..SCHEDULE
    };
    let lessons =
        [(0..300, 70), (300..340, 20), (0..0, 70), (100..500, 55)].map(|(rows, steps)| Lesson {
            start: Network::random(3, &[9, 6], 2, &mut rng),
            rows: rows.collect(),
            steps,
            rng: Rng::seed_from_u64(steps as u64),
        });
    let alone = fit(
        lessons.to_vec(),
        table.clone(),
        schedule,
        Device::Cpu,
        &go_on,
    )
    .unwrap();
    let on_device = DeviceTable::<Flex>::new(table.clone(), &Default::default());
    let stacked = stack::train(lessons.to_vec(), &on_device, schedule, &mut |_| {
        ControlFlow::Continue(())
    })
    .unwrap();
    let apart = |a: &Network, b: &Network| {
        a.forward(&table.inputs)
            .iter()
            .zip(b.forward(&table.inputs))
            .map(|(a, b)| (a - b).abs())
            .fold(0.0, f32::max)
    };
    for ((alone, stacked), lesson) in alone.into_iter().zip(stacked).zip(&lessons) {
        let alone = alone.unwrap();
        let stacked = stacked.unwrap();
        assert!(
            apart(&alone, &stacked) < 1e-3,
            "{}",
            apart(&alone, &stacked)
        );
        assert_eq!(
            apart(&stacked, &lesson.start) > 0.05,
            !lesson.rows.is_empty()
        );
    }
}
