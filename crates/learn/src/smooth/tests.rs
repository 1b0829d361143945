use burn::{
    Tensor,
    backend::{Autodiff, Flex},
};
use rand::SeedableRng;

use super::{
    step::{Examples, Stack},
    *,
};
use crate::{Device, samples::go_on};

const SCHEDULE: Schedule = Schedule { batch: 128, peak_rate: 0.01, weight_decay: 0.0, outlier: 5.0 };

/// Three inputs and two targets, one of them missing.
fn random_table(rows: usize, rng: &mut Rng) -> Table {
    let inputs: Vec<f32> = (0..3 * rows).map(|_| rng.random_range(-2.0..2.0)).collect();
    let mut targets: Vec<f32> = inputs.chunks(3).flat_map(|x| [x[0] * x[1] / 2.0, x[2].sin()]).collect();
    targets[3] = f32::NAN;
    Table { rows, inputs, targets }
}

#[test]
fn the_written_gradient_equals_autodiff() {
    type Ad = Autodiff<Flex>;
    let (mut rng, device) = (Rng::seed_from_u64(1), Default::default());
    let (network, table) = (Network::random(3, &[5, 4], 2, &mut rng), random_table(7, &mut rng));
    let written = Stack::<Flex, 2>::new(&[&network], &device)
        .gradients(Examples::new(table.clone(), &device), f32::MAX)
        .0;

    let batch = Examples::<Ad, 2>::new(table, &device);
    let p: Vec<_> =
        Stack::<Ad, 2>::new(&[&network], &device).parameters.into_iter().map(Tensor::require_grad).collect();
    let layer = |x: Tensor<Ad, 2>, at: usize| x.matmul(p[at].clone()) + p[at + 1].clone();
    let activate = |z: Tensor<Ad, 2>| z.clone() + (z.square() + SMOOTHING).sqrt();
    let output = layer(activate(layer(activate(layer(batch.inputs, 0)), 2)), 4);
    let std = output.clone().narrow(1, 2, 2).exp() + LEAST_STD;
    let nll = ((output.narrow(1, 0, 2) - batch.targets) / std.clone()).square() * 0.5 + std.clone().log();
    let expected = (nll * std.detach() * batch.known).sum().backward();

    for (written, parameter) in written.into_iter().zip(&p) {
        let difference = (written - parameter.grad(&expected).unwrap()).abs().max().into_scalar();
        assert!(difference < 1e-4, "{difference}");
    }
}

#[test]
fn it_learns_a_known_mean_and_deviation() {
    let mut rng = Rng::seed_from_u64(2);
    let inputs: Vec<f32> = (0..8000).map(|_| rng.random_range(-1.5..1.5)).collect();
    let truth = |x: f32| [x * x - 0.7, 0.2 + 0.1 * x];
    let mut noise = || rng.sample::<f32, _>(rand_distr::StandardNormal);
    let targets: Vec<f32> = inputs.iter().map(|&x| truth(x)[0] + truth(x)[1] * noise()).collect();
    let lesson = Lesson {
        start: Network::random(1, &[32, 32], 1, &mut rng),
        rows: (0..8000).collect(),
        steps: 1500,
        rng,
    };
    let network = fit(vec![lesson], Table { rows: 8000, inputs, targets }, SCHEDULE, Device::Cpu, &go_on)
        .unwrap()
        .remove(0)
        .unwrap();
    for x in [-1.0, 0.0, 1.0] {
        let (said, [mean, std]) = (network.forward(&[x]), truth(x));
        assert!((said[0] - mean).abs() < 0.04 && (said[1] / std - 1.0).abs() < 0.15, "{x}: {said:?}");
    }
}

#[test]
fn stacked_networks_learn_what_each_does_alone_whatever_their_rows_and_steps() {
    let mut rng = Rng::seed_from_u64(3);
    let (table, schedule) = (random_table(500, &mut rng), Schedule { weight_decay: 0.1, ..SCHEDULE });
    let lessons = [(0..300, 70), (300..340, 20), (0..0, 70), (100..500, 55)].map(|(rows, steps)| Lesson {
        start: Network::random(3, &[9, 6], 2, &mut rng),
        rows: rows.collect(),
        steps,
        rng: Rng::seed_from_u64(steps as u64),
    });
    let alone = fit(lessons.to_vec(), table.clone(), schedule, Device::Cpu, &go_on).unwrap();
    let stacked = fit::together::<Flex, 3>(
        lessons.to_vec(),
        &Examples::new(table.clone(), &Default::default()),
        schedule,
        &go_on,
    )
    .unwrap();
    let apart = |a: &Network, b: &Network| {
        a.forward(&table.inputs)
            .iter()
            .zip(b.forward(&table.inputs))
            .map(|(a, b)| (a - b).abs())
            .fold(0.0, f32::max)
    };
    for ((alone, stacked), lesson) in alone.into_iter().zip(stacked).zip(&lessons) {
        let (alone, stacked) = (alone.unwrap(), stacked.unwrap());
        assert!(apart(&alone, &stacked) < 1e-3, "{}", apart(&alone, &stacked));
        assert_eq!(apart(&stacked, &lesson.start) > 0.05, !lesson.rows.is_empty());
    }
}
