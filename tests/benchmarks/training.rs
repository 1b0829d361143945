//! Times training: one step beside PyTorch, each stage on a GPU beside the CPU, and the whole job.

use std::{
    hint::black_box,
    ops::ControlFlow,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Instant,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use pulp::Simd;
use rand::{RngExt, SeedableRng};
use rotorwatch_learn::{
    Device, DeviceChoice, Rng,
    smooth::{self, Network, Schedule, Table, TrainingTask},
};

use crate::process::{Process, peer_script};

/// The layer widths of the default network for 24 temperatures: the inputs, two hidden layers, and
/// a mean and a deviation for each temperature.
const WIDTHS: [usize; 4] = [48, 96, 64, 48];
const SCHEDULE: Schedule = Schedule {
    batch: 256,
    peak_rate: 0.005,
    weight_decay: 0.03,
    outlier: 1.5,
};
const ROWS: usize = 50_000;
const STEPS: usize = 2000;
const ROUNDS: usize = 3;
/// The shortest measurement on a device. Sending the table to it then counts for little.
const MIN_SECONDS: f64 = 3.0;

/// Random inputs, with targets that are a smooth function of them plus noise.
fn random_table() -> Table {
    let mut rng = Rng::seed_from_u64(1);
    let inputs: Vec<f32> = (0..ROWS * WIDTHS[0])
        .map(|_| rng.random_range(-1.7..1.7))
        .collect();
    let targets = inputs
        .chunks(2)
        .map(|pair| pair[0].sin() + 0.3 * pair[1] + rng.random_range(-0.3..0.3))
        .collect();
    Table {
        rows: ROWS,
        inputs,
        targets,
    }
}

/// Fits `networks` networks together, and returns the seconds that it took.
fn time_fit(table: &Table, networks: usize, steps: usize, device: Device) -> Result<f64> {
    let mut tasks = Vec::new();
    for seed in 0..networks as u64 {
        let mut rng = Rng::seed_from_u64(seed);
        tasks.push(TrainingTask {
            start: Network::random(WIDTHS[0], &WIDTHS[1..3], WIDTHS[3] / 2, &mut rng),
            rows: (0..ROWS as i32).collect(),
            steps,
            rng,
        });
    }
    let table = table.clone();

    let start = Instant::now();
    let results = smooth::fit(tasks, table, SCHEDULE, device, &|_| {
        ControlFlow::Continue(())
    })?;
    let _networks: Vec<Network> = results.into_iter().collect::<Result<_, _>>()?;
    Ok(start.elapsed().as_secs_f64())
}

/// Measures the core's peak FLOP/s, with independent fused multiply-adds on the widest vectors.
struct PeakFlops;

impl pulp::WithSimd for PeakFlops {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        const TURNS: usize = 50_000_000;
        let [
            mut a,
            mut b,
            mut c,
            mut d,
            mut e,
            mut f,
            mut g,
            mut h,
            mut i,
            mut j,
            mut k,
            mut l,
        ] = black_box([simd.splat_f32s(1.0); 12]);
        let factor = black_box(simd.splat_f32s(0.5));
        let term = black_box(simd.splat_f32s(1.0));
        let start = Instant::now();
        // The sums are written out, because a build that is optimised for size would not unroll a
        // loop over them.
        for _ in 0..TURNS {
            a = simd.mul_add_e_f32s(a, factor, term);
            b = simd.mul_add_e_f32s(b, factor, term);
            c = simd.mul_add_e_f32s(c, factor, term);
            d = simd.mul_add_e_f32s(d, factor, term);
            e = simd.mul_add_e_f32s(e, factor, term);
            f = simd.mul_add_e_f32s(f, factor, term);
            g = simd.mul_add_e_f32s(g, factor, term);
            h = simd.mul_add_e_f32s(h, factor, term);
            i = simd.mul_add_e_f32s(i, factor, term);
            j = simd.mul_add_e_f32s(j, factor, term);
            k = simd.mul_add_e_f32s(k, factor, term);
            l = simd.mul_add_e_f32s(l, factor, term);
        }
        let sums = [a, b, c, d, e, f, g, h, i, j, k, l];
        let lanes = size_of_val(&black_box(sums)) / size_of::<f32>();
        (2 * TURNS * lanes) as f64 / start.elapsed().as_secs_f64()
    }
}

/// PyTorch's rows per second, for the same network, batch and number of steps.
fn pytorch_rate(python: &str) -> Result<f64> {
    let sizes = [ROWS, STEPS, SCHEDULE.batch].into_iter().chain(WIDTHS);
    let mut command = Command::new(python);
    command
        .arg(peer_script("torch_step.py"))
        .args(sizes.map(|size| size.to_string()));
    let (_process, line) = Process::start(&mut command)?;
    line.trim().parse().context("PyTorch gave no rate")
}

/// The floating-point operations of a training step, for one row.
///
/// Each weight takes a multiplication and an addition in each of three products: the forward one,
/// the gradient of the weights, and the gradient of the inputs. The first layer lacks the third.
fn operations_per_row() -> usize {
    let weights: usize = WIDTHS.windows(2).map(|pair| pair[0] * pair[1]).sum();
    let first_layer_weights = WIDTHS[0] * WIDTHS[1];
    6 * weights - 2 * first_layer_weights
}

pub(crate) fn step(python: &str) -> Result<()> {
    let table = random_table();
    let mut best_rate = 0.0_f64;
    let mut best_pytorch_rate = 0.0_f64;
    let mut peak_flops = 0.0_f64;
    for _ in 0..ROUNDS {
        let rate = (STEPS * SCHEDULE.batch) as f64 / time_fit(&table, 1, STEPS, Device::Cpu)?;
        best_rate = best_rate.max(rate);
        best_pytorch_rate = best_pytorch_rate.max(pytorch_rate(python)?);
        peak_flops = peak_flops.max(pulp::Arch::new().dispatch(PeakFlops));
    }

    for (name, rate) in [("Rotorwatch", best_rate), ("PyTorch", best_pytorch_rate)] {
        let flops = rate * operations_per_row() as f64;
        println!(
            "{name}: {rate:.0} rows a second, {:.1} GFLOP/s, {:.0}% of the core's {:.0}",
            flops / 1e9,
            100.0 * flops / peak_flops,
            peak_flops / 1e9
        );
    }
    println!(
        "Rotorwatch makes {:.2} times the rate of PyTorch.",
        best_rate / best_pytorch_rate
    );
    Ok(())
}

/// The rows per second of `fits` concurrent fits, each of `networks` networks. The number of steps
/// grows until the measurement takes `MIN_SECONDS`.
fn rows_per_second(table: &Table, fits: usize, networks: usize, device: Device) -> Result<f64> {
    let mut steps = 1;
    loop {
        let start = Instant::now();
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..fits)
                .map(|_| scope.spawn(|| time_fit(table, networks, steps, device)))
                .collect();
            for thread in threads {
                thread.join().map_err(|_| anyhow!("a fit panicked"))??;
            }
            anyhow::Ok(())
        })?;
        let seconds = start.elapsed().as_secs_f64();
        if seconds > MIN_SECONDS {
            return Ok((fits * networks * steps * SCHEDULE.batch) as f64 / seconds);
        }
        steps *= 4;
    }
}

/// Times each stage of training, and then the whole job, on a device and on the CPU. It does not
/// compare their results, since the device's probe does that.
pub(crate) fn device(choice: DeviceChoice) -> Result<()> {
    let (device, fallback) = choice.probe().map_err(|cause| anyhow!(cause))?;
    if let Some(cause) = fallback {
        bail!("no GPU was chosen, as {cause}");
    }

    let table = random_table();
    // Each stage has its name, its concurrent fits, and the networks of each fit.
    let stages = [
        ("Pretraining one farm", 1, 4),
        ("Pretraining four farms at once", 4, 4),
        ("Fine-tuning 32 turbines", 1, 128),
    ];
    for (stage, fits, networks) in stages {
        let on_device = rows_per_second(&table, fits, networks, device)?;
        let on_cpu = rows_per_second(&table, fits, networks, Device::Cpu)?;
        println!("{stage}: {on_device:.0} rows a second on {device}, {on_cpu:.0} on the CPU");
    }

    let out = tempfile::tempdir()?;
    let on_device = time_command(&mut edp_job(device, out.path())?)?;
    let on_cpu = time_command(&mut edp_job(Device::Cpu, out.path())?)?;
    println!("The whole job on EDP: {on_device:.1} s on {device}, {on_cpu:.1} s on the CPU");
    Ok(())
}

fn time_command(command: &mut Command) -> Result<f64> {
    let start = Instant::now();
    let status = command
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status()?;
    ensure!(status.success(), "{command:?} failed");
    Ok(start.elapsed().as_secs_f64())
}

fn edp_job(device: Device, out: &Path) -> Result<Command> {
    let data = PathBuf::from(std::env::var_os("ROTORWATCH_DATA").context("set ROTORWATCH_DATA")?);
    let mut run = Command::new(env!("CARGO_BIN_EXE_rotorwatch"));
    run.current_dir(data.join("edp"))
        .args(["run", "signals-2016.csv.gz", "signals-2017.csv.gz"])
        .args(["--events", "failures.csv"])
        .args(["--train-until", "2017-01-01"])
        .args(["--seed", "1"])
        .args(["--device", &device.to_string()])
        .arg("--out")
        .arg(out);
    Ok(run)
}

pub(crate) fn whole_run(peer: &str) -> Result<()> {
    let out = tempfile::tempdir()?;
    let mut run = edp_job(Device::Cpu, out.path())?;
    let mut run_seconds = (0..ROUNDS)
        .map(|_| time_command(&mut run))
        .collect::<Result<Vec<f64>>>()?;
    let peer_seconds = time_command(Command::new("sh").args(["-c", peer]))?;

    run_seconds.sort_by(f64::total_cmp);
    let ratio = peer_seconds / run_seconds[ROUNDS / 2];
    println!(
        "Rotorwatch: {run_seconds:.1?} s. The peer: {peer_seconds:.1} s, \
         which is {ratio:.1} times the median."
    );
    Ok(())
}
