//! A step of training, a device, and the whole job.

use std::{
    hint::black_box,
    ops::ControlFlow,
    path::PathBuf,
    process::{Command, Stdio},
    time::Instant,
};

use anyhow::{Context, Result, anyhow, ensure};
use pulp::Simd;
use rand::{RngExt, SeedableRng};
use rotorwatch_learn::{
    Device, DeviceChoice, Rng,
    smooth::{self, Lesson, Network, Schedule, Table},
};

use crate::support::{Process, peer_script};

/// The default model's network for 24 temperatures: inputs, two hidden layers, and a mean and a deviation for each.
const WIDTHS: [usize; 4] = [48, 96, 64, 48];
const SCHEDULE: Schedule = Schedule { batch: 256, peak_rate: 0.005, weight_decay: 0.03, outlier: 1.5 };
const ROWS: usize = 50_000;
const STEPS: usize = 2000;
const ROUNDS: usize = 3;

fn table() -> Table {
    let mut rng = Rng::seed_from_u64(1);
    let inputs: Vec<f32> = (0..ROWS * WIDTHS[0]).map(|_| rng.random_range(-1.7..1.7)).collect();
    let targets =
        inputs.chunks(2).map(|pair| pair[0].sin() + 0.3 * pair[1] + rng.random_range(-0.3..0.3)).collect();
    Table { rows: ROWS, inputs, targets }
}

/// With the seconds that it took.
fn train(table: &Table, networks: usize, steps: usize, device: Device) -> Result<(Vec<Network>, f64)> {
    let lessons = (0..networks as u64).map(Rng::seed_from_u64).map(|mut rng| Lesson {
        start: Network::random(WIDTHS[0], &WIDTHS[1..3], WIDTHS[3] / 2, &mut rng),
        rows: (0..ROWS as i32).collect(),
        steps,
        rng,
    });
    let (lessons, table, start) = (lessons.collect(), table.clone(), Instant::now());
    let fitted = smooth::fit(lessons, table, SCHEDULE, device, &|_| ControlFlow::Continue(()))?;
    Ok((fitted.into_iter().collect::<Result<_, _>>()?, start.elapsed().as_secs_f64()))
}

/// Nothing but independent fused multiply-adds, in the widest vectors there are. Gives FLOP/s.
struct Peak;

impl pulp::WithSimd for Peak {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        const TURNS: usize = 50_000_000;
        let mut sums = black_box([simd.splat_f32s(1.0); 12]);
        let (factor, term, start) =
            (black_box(simd.splat_f32s(0.5)), black_box(simd.splat_f32s(1.0)), Instant::now());
        for _ in 0..TURNS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f32s(*sum, factor, term);
            }
        }
        (2 * TURNS * size_of_val(&black_box(sums)) / 4) as f64 / start.elapsed().as_secs_f64()
    }
}

pub(crate) fn step(python: &str) -> Result<()> {
    let (table, mut best) = (table(), [0.0_f64; 3]);
    for _ in 0..ROUNDS {
        let ours = (STEPS * SCHEDULE.batch) as f64 / train(&table, 1, STEPS, Device::Cpu)?.1;
        let sizes = [ROWS, STEPS, SCHEDULE.batch].into_iter().chain(WIDTHS).map(|size| size.to_string());
        let theirs = Process::start(Command::new(python).arg(peer_script("torch_step.py")).args(sizes))?.1;
        let round =
            [ours, theirs.trim().parse().context("PyTorch gave no rate")?, pulp::Arch::new().dispatch(Peak)];
        best = std::array::from_fn(|index| best[index].max(round[index]));
    }
    // Each layer has a product forward and one for its weights' gradient, and all but the first one more.
    let operations =
        6 * WIDTHS.windows(2).map(|pair| pair[0] * pair[1]).sum::<usize>() - 2 * WIDTHS[0] * WIDTHS[1];
    let [ours, theirs, peak] = best;
    for (name, rate) in [("Rotorwatch", ours), ("PyTorch", theirs)] {
        let flops = rate * operations as f64;
        println!(
            "{name}: {rate:.0} rows a second, {:.1} GFLOP/s, {:.0}% of the core's {:.0}",
            flops / 1e9,
            100.0 * flops / peak,
            peak / 1e9
        );
    }
    println!("Rotorwatch makes {:.2} times the rate of PyTorch.", ours / theirs);
    Ok(())
}

/// Checks a few steps against the CPU's, and then times a stack of the size that fine-tuning uses.
pub(crate) fn device(choice: DeviceChoice) -> Result<()> {
    let (table, device) = (table(), choice.probe().map_err(|cause| anyhow!(cause))?.0);
    let rows = &table.inputs[..100 * WIDTHS[0]];
    let outputs = |device| {
        anyhow::Ok(
            train(&table, 4, 20, device)?
                .0
                .iter()
                .flat_map(|network| network.forward(rows))
                .collect::<Vec<f32>>(),
        )
    };
    let apart = outputs(device)?
        .iter()
        .zip(outputs(Device::Cpu)?)
        .map(|(own, cpu)| (own - cpu).abs())
        .fold(0.0, f32::max);
    println!(
        "After 20 steps, the outputs of {device} and of the CPU differ by at most {apart:.1e} deviations of a target."
    );
    ensure!(apart < 0.02, "that is too much");
    // The first step of a new shape compiles the kernels.
    let steps = if train(&table, 128, 1, device).and_then(|_| train(&table, 128, 1, device))?.1 < 1.0 {
        100
    } else {
        1
    };
    for device in [device, Device::Cpu] {
        println!(
            "{device}: {:.0} rows a second",
            (128 * steps * SCHEDULE.batch) as f64 / train(&table, 128, steps, device)?.1
        );
    }
    Ok(())
}

fn seconds(command: &mut Command) -> Result<f64> {
    let start = Instant::now();
    ensure!(command.stdout(Stdio::null()).stderr(Stdio::null()).status()?.success(), "{command:?} failed");
    Ok(start.elapsed().as_secs_f64())
}

pub(crate) fn whole_run(peer: &str) -> Result<()> {
    let data = PathBuf::from(std::env::var_os("ROTORWATCH_DATA").context("set ROTORWATCH_DATA")?).join("edp");
    let (out, mut run) = (tempfile::tempdir()?, Command::new(env!("CARGO_BIN_EXE_rotorwatch")));
    run.current_dir(data).args("run signals-2016.csv.gz signals-2017.csv.gz --events failures.csv --train-until 2017-01-01 --seed 1 --out".split(' ')).arg(out.path());
    let mut ours = (0..ROUNDS).map(|_| seconds(&mut run)).collect::<Result<Vec<f64>>>()?;
    let theirs = seconds(Command::new("sh").args(["-c", peer]))?;
    ours.sort_by(f64::total_cmp);
    println!(
        "Rotorwatch: {ours:.1?} s. The peer: {theirs:.1} s, which is {:.1} times the median.",
        theirs / ours[ROUNDS / 2]
    );
    Ok(())
}
