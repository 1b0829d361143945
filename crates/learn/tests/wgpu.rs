//! Training on wgpu, which runs the same kernels as CUDA. Mesa's software Vulkan is enough for a
//! device.
#![allow(clippy::unwrap_used, reason = "a helper's panic is its test's failure")]

use std::{
    ops::ControlFlow,
    path::Path,
    time::{Duration, Instant},
};

use rand::{RngExt, SeedableRng};
use rotorwatch_learn::{
    Device, DeviceChoice, Examples, Matrix, Regressor, Rng, Step,
    network::{Builder, Optimiser, TrainingSettings},
    smooth::{self, Network, Schedule, Table, TrainingTask},
};

const ROWS: usize = 96;

fn ignore_progress(_: Step) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// Three inputs and two targets.
fn examples() -> Examples {
    let mut rng = Rng::seed_from_u64(1);
    let inputs = Matrix::from_fn(ROWS, 3, |_, _| rng.random_range(-1.0..1.0));
    let targets = Matrix::from_fn(ROWS, 2, |row, target| {
        inputs.row(row)[target] - inputs.row(row)[2] + 1.0
    });
    Examples {
        inputs,
        targets,
        held: vec![false; ROWS],
    }
}

fn largest_difference(a: &[f32], b: &[f32]) -> f32 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).abs())
        .max_by(f32::total_cmp)
        .unwrap()
}

/// The outputs of three networks of the default model's depth after `steps` steps. Each trains on
/// different rows.
fn default_model_outputs(steps: usize, device: Device) -> Vec<f32> {
    let Examples {
        inputs, targets, ..
    } = examples();
    let mut table = Table {
        rows: ROWS,
        inputs: inputs.values().to_vec(),
        targets: targets.values().to_vec(),
    };
    table.targets[5] = f32::NAN;
    let tasks = [96, 40, 10].map(|rows| {
        let mut rng = Rng::seed_from_u64(rows as u64);
        TrainingTask {
            start: Network::random(3, &[19, 7], 2, &mut rng),
            rows: (0..rows).collect(),
            steps,
            rng,
        }
    });
    let schedule = Schedule {
        batch: 32,
        peak_rate: 0.01,
        weight_decay: 0.5,
        outlier: 1.0,
    };
    let networks = smooth::fit(tasks.into(), table, schedule, device, &ignore_progress).unwrap();
    networks
        .into_iter()
        .flat_map(|network| network.unwrap().forward(inputs.values()))
        .collect()
}

/// Writes a mark to the launch log, waits for it, and returns the number of lines before it. `mark`
/// is the number of earlier marks.
///
/// CubeCL logs each launch from a background thread. A mark is the launch of a kernel that training
/// does not use.
fn launches_before_mark(log: &Path, mark: usize) -> usize {
    let tensor = burn::Tensor::<burn::backend::Wgpu, 1>::from_floats([1.0], &Default::default());
    tensor.sin().into_data();
    let start = Instant::now();
    loop {
        let text = std::fs::read_to_string(log).unwrap();
        let mut marks = text
            .lines()
            .enumerate()
            .filter(|(_, line)| line.to_lowercase().contains("unary"));
        if let Some((position, _)) = marks.nth(mark) {
            return position;
        }
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "no mark in {text}"
        );
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn a_step_takes_eleven_launches(log: &Path) {
    let before = launches_before_mark(log, 0);
    default_model_outputs(100, Device::Wgpu);
    let launches = launches_before_mark(log, 1) - before - 1;
    println!("100 steps took {launches} launches.");
    assert_eq!(launches, 1100);
}

fn the_default_model_learns_what_it_does_on_the_cpu() {
    let on_cpu = default_model_outputs(60, Device::Cpu);
    assert!(largest_difference(&on_cpu, &default_model_outputs(0, Device::Cpu)) > 0.5);
    let difference = largest_difference(&on_cpu, &default_model_outputs(60, Device::Wgpu));
    println!("The default model differs by {difference:e}.");
    assert!(difference < 1e-3);
}

fn every_layer_of_the_papers_learns_what_it_does_on_the_cpu() {
    let examples = examples();
    let rng = &mut Rng::seed_from_u64(2);
    let bayesian = Builder::new(3, 1, rng)
        .uncertain(1.0)
        .hidden(&[4])
        .distributions(&[], 2);
    let convolutional = Builder::new(3, 6, rng)
        .convolution(4, 3)
        .relu()
        .norm()
        .pool()
        .flatten()
        .means(2);
    let recurrent = Builder::new(3, 3, rng).lstm(4).last_step().means(2);
    let adam = TrainingSettings::adam(2, 32, 0.02, None);
    let adadelta = TrainingSettings {
        optimiser: Optimiser::Adadelta,
        rate: 10.0,
        penalty: 0.1,
        ..adam
    };
    for (start, settings) in [
        (bayesian, adam),
        (convolutional, adadelta),
        (recurrent, adam),
    ] {
        let start = start.unwrap();
        let fit = |device| {
            start
                .fit_on(
                    device,
                    &examples,
                    settings,
                    &mut Rng::seed_from_u64(3),
                    &ignore_progress,
                )
                .unwrap()
        };
        let means = |network: &rotorwatch_learn::network::Network| {
            network
                .predict(&examples.inputs, &[true; ROWS], &mut Vec::new())
                .means
        };
        let before = means(&start);
        let on_cpu = means(&fit(Device::Cpu));
        let on_wgpu = means(&fit(Device::Wgpu));

        let difference = largest_difference(on_cpu.values(), on_wgpu.values());
        println!("A paper's network differs by {difference:e}.");
        assert!(largest_difference(on_cpu.values(), before.values()) > 0.1);
        assert!(difference < 1e-3);
    }
}

/// The checks share one test, because the process has one device and one log of its launches.
#[test]
#[ignore = "needs a Vulkan, Metal or DirectX device"]
fn wgpu_trains_as_the_cpu_does_in_few_launches() {
    let folder = tempfile::tempdir().unwrap();
    std::env::set_current_dir(folder.path()).unwrap();
    std::fs::write(
        "cubecl.toml",
        "profiling.logger = { level = 'minimal', file = 'launches.log' }",
    )
    .unwrap();
    assert_eq!(DeviceChoice::Wgpu.probe(), Ok((Device::Wgpu, None)));
    a_step_takes_eleven_launches(&folder.path().join("launches.log"));
    the_default_model_learns_what_it_does_on_the_cpu();
    every_layer_of_the_papers_learns_what_it_does_on_the_cpu();
}
