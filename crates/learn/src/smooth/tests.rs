use std::ops::ControlFlow;

use burn::backend::Flex;
use rand::SeedableRng;

use super::{stack::DeviceTable, *};
use crate::{Device, samples::ignore_progress};

pub(super) const SCHEDULE: Schedule = Schedule {
    batch: 128,
    peak_rate: 0.01,
    weight_decay: 0.0,
    outlier: 5.0,
};

/// A table of three inputs and two targets. One value of a target is missing.
pub(super) fn random_table(rows: usize, rng: &mut Rng) -> Table {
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

pub(super) fn fit_one(task: TrainingTask, table: Table, schedule: Schedule) -> Network {
    let mut networks = fit(vec![task], table, schedule, Device::Cpu, &ignore_progress).unwrap();
    networks.remove(0).unwrap()
}

#[test]
fn it_learns_a_known_mean_and_deviation() {
    let mut rng = Rng::seed_from_u64(2);
    let inputs: Vec<f32> = (0..8000).map(|_| rng.random_range(-1.5..1.5)).collect();
    let true_mean = |x: f32| x * x - 0.7;
    let true_std = |x: f32| 0.2 + 0.1 * x;
    let mut noise = || rng.sample::<f32, _>(rand_distr::StandardNormal);
    let targets: Vec<f32> = inputs
        .iter()
        .map(|&x| true_mean(x) + true_std(x) * noise())
        .collect();
    let task = TrainingTask {
        start: Network::random(1, &[32, 32], 1, &mut rng),
        rows: (0..8000).collect(),
        steps: 1500,
        rng,
    };
    let table = Table {
        rows: 8000,
        inputs,
        targets,
    };

    let network = fit_one(task, table, SCHEDULE);
    for x in [-1.0, 0.0, 1.0] {
        let outputs = network.forward(&[x]);
        assert!((outputs[0] - true_mean(x)).abs() < 0.04, "{x}: {outputs:?}");
        assert!(
            (outputs[1] / true_std(x) - 1.0).abs() < 0.15,
            "{x}: {outputs:?}"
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
    let tasks = [(0..300, 70), (300..340, 20), (0..0, 70), (100..500, 55)].map(|(rows, steps)| {
        TrainingTask {
            start: Network::random(3, &[9, 6], 2, &mut rng),
            rows: rows.collect(),
            steps,
            rng: Rng::seed_from_u64(steps as u64),
        }
    });
    let alone = fit(
        tasks.to_vec(),
        table.clone(),
        schedule,
        Device::Cpu,
        &ignore_progress,
    )
    .unwrap();
    let on_device = DeviceTable::<Flex>::new(table.clone(), &Default::default());
    let stacked = stack::train(tasks.to_vec(), &on_device, schedule, &mut |_| {
        ControlFlow::Continue(())
    })
    .unwrap();

    let largest_difference = |a: &Network, b: &Network| {
        a.forward(&table.inputs)
            .iter()
            .zip(b.forward(&table.inputs))
            .map(|(a, b)| (a - b).abs())
            .fold(0.0, f32::max)
    };
    for ((alone, stacked), task) in alone.into_iter().zip(stacked).zip(&tasks) {
        let alone = alone.unwrap();
        let stacked = stacked.unwrap();
        let difference = largest_difference(&alone, &stacked);
        assert!(difference < 1e-3, "{difference}");
        let has_learnt = largest_difference(&stacked, &task.start) > 0.05;
        assert_eq!(has_learnt, !task.rows.is_empty());
    }
}
