//! A short training run, which is used to test and to time a device.

use std::{
    ops::ControlFlow,
    time::{Duration, Instant},
};

use rand::{RngExt, SeedableRng};

use crate::{
    Device, Result, Rng,
    smooth::{self, Network, STRICT_OUTLIER, Schedule, Table, TrainingTask},
};

// The sizes are those of pretraining the default model's temperature networks on one farm, which
// takes most of a job's steps.
const NETWORKS: u64 = 4;
const INPUTS: usize = 48;
const HIDDEN: [usize; 2] = [96, 64];
const TARGETS: usize = 24;
const SCHEDULE: Schedule = Schedule {
    batch: 256,
    peak_rate: 0.005,
    weight_decay: 0.03,
    outlier: STRICT_OUTLIER,
};
const ROWS: usize = 512;
const TIMED_STEPS: usize = 50;

/// Trains on synthetic rows for `steps` steps, and returns the networks' outputs for the first row.
pub(super) fn outputs_after(steps: usize, device: Device) -> Result<Vec<f32>> {
    let mut rng = Rng::seed_from_u64(0);
    let inputs: Vec<f32> = (0..ROWS * INPUTS)
        .map(|_| rng.random_range(-1.0..1.0))
        .collect();
    let targets = inputs
        .chunks(INPUTS / TARGETS)
        .map(|related| related.iter().sum())
        .collect();
    let first_row = inputs[..INPUTS].to_vec();

    let tasks = (0..NETWORKS)
        .map(Rng::seed_from_u64)
        .map(|mut rng| TrainingTask {
            start: Network::random(INPUTS, &HIDDEN, TARGETS, &mut rng),
            rows: (0..ROWS as i32).collect(),
            steps,
            rng,
        });
    let table = Table {
        rows: ROWS,
        inputs,
        targets,
    };
    let report = |_| ControlFlow::Continue(());
    let networks = smooth::fit(tasks.collect(), table, SCHEDULE, device, &report)?;

    let mut outputs = Vec::new();
    for network in networks {
        outputs.extend(network?.forward(&first_row));
    }
    Ok(outputs)
}

/// The mean duration of a training step, or `Duration::MAX` if training fails. A GPU must have been
/// probed first, so that compiling its kernels is not timed.
pub(super) fn step_time(device: Device) -> Duration {
    let start = Instant::now();
    match outputs_after(TIMED_STEPS, device) {
        Ok(_) => start.elapsed() / TIMED_STEPS as u32,
        Err(_) => Duration::MAX,
    }
}
