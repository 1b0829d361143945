//! A step of training, a device, and the whole job.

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
    smooth::{self, Lesson, Network, Schedule, Table},
};

use crate::support::{Process, peer_script};

/// The default model's network for 24 temperatures: inputs, two hidden layers, and a mean and a deviation for each.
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
/// Long enough that sending the table to a device counts for little.
const LEAST_SECONDS: f64 = 3.0;

fn table() -> Table {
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

/// With the seconds that it took.
fn train(
    table: &Table,
    networks: usize,
    steps: usize,
    device: Device,
) -> Result<(Vec<Network>, f64)> {
    let lessons = (0..networks as u64)
        .map(Rng::seed_from_u64)
        .map(|mut rng| Lesson {
            start: Network::random(WIDTHS[0], &WIDTHS[1..3], WIDTHS[3] / 2, &mut rng),
            rows: (0..ROWS as i32).collect(),
            steps,
            rng,
        });
    let lessons = lessons.collect();
    let table = table.clone();
    let start = Instant::now();
    let fitted = smooth::fit(lessons, table, SCHEDULE, device, &|_| {
        ControlFlow::Continue(())
    })?;
    Ok((
        fitted.into_iter().collect::<Result<_, _>>()?,
        start.elapsed().as_secs_f64(),
    ))
}

/// Nothing but independent fused multiply-adds, in the widest vectors there are. Gives FLOP/s.
struct Peak;

impl pulp::WithSimd for Peak {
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
        // Written out, because a build that is optimised for size would not unroll a loop over the sums.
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
        (2 * TURNS * size_of_val(&black_box(sums)) / 4) as f64 / start.elapsed().as_secs_f64()
    }
}

pub(crate) fn step(python: &str) -> Result<()> {
    let table = table();
    let mut best = [0.0_f64; 3];
    for _ in 0..ROUNDS {
        let ours = (STEPS * SCHEDULE.batch) as f64 / train(&table, 1, STEPS, Device::Cpu)?.1;
        let sizes = [ROWS, STEPS, SCHEDULE.batch]
            .into_iter()
            .chain(WIDTHS)
            .map(|size| size.to_string());
        let theirs = Process::start(
            Command::new(python)
                .arg(peer_script("torch_step.py"))
                .args(sizes),
        )?
        .1;
        let round = [
            ours,
            theirs.trim().parse().context("PyTorch gave no rate")?,
            pulp::Arch::new().dispatch(Peak),
        ];
        best = std::array::from_fn(|index| best[index].max(round[index]));
    }
    // Each layer has a product forward and one for its weights' gradient, and all but the first one more.
    let operations = 6 * WIDTHS
        .windows(2)
        .map(|pair| pair[0] * pair[1])
        .sum::<usize>()
        - 2 * WIDTHS[0] * WIDTHS[1];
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
    println!(
        "Rotorwatch makes {:.2} times the rate of PyTorch.",
        ours / theirs
    );
    Ok(())
}

/// The rows a second of so many fits at once, each of so many networks.
fn rate(table: &Table, fits: usize, networks: usize, device: Device) -> Result<f64> {
    let mut steps = 1;
    loop {
        let start = Instant::now();
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..fits)
                .map(|_| scope.spawn(|| train(table, networks, steps, device)))
                .collect();
            threads.into_iter().try_for_each(|thread| {
                thread
                    .join()
                    .map_err(|_| anyhow!("a fit panicked"))?
                    .map(drop)
            })
        })?;
        let seconds = start.elapsed().as_secs_f64();
        if seconds > LEAST_SECONDS {
            return Ok((fits * networks * steps * SCHEDULE.batch) as f64 / seconds);
        }
        steps *= 4;
    }
}

/// Times each stage of training, and then the whole job, on a device and on the CPU. The probe has compared their results.
pub(crate) fn device(choice: DeviceChoice) -> Result<()> {
    let (device, fallback) = choice.probe().map_err(|cause| anyhow!(cause))?;
    if let Some(cause) = fallback {
        bail!("no GPU was chosen, as {cause}");
    }
    let table = table();
    let stages = [
        ("Pretraining one farm", 1, 4),
        ("Pretraining four farms at once", 4, 4),
        ("Fine-tuning 32 turbines", 1, 128),
    ];
    for (stage, fits, networks) in stages {
        let on_device = rate(&table, fits, networks, device)?;
        let on_cpu = rate(&table, fits, networks, Device::Cpu)?;
        println!("{stage}: {on_device:.0} rows a second on {device}, {on_cpu:.0} on the CPU");
    }
    let out = tempfile::tempdir()?;
    let on_device = seconds(&mut edp_job(device, out.path())?)?;
    let on_cpu = seconds(&mut edp_job(Device::Cpu, out.path())?)?;
    println!("The whole job on EDP: {on_device:.1} s on {device}, {on_cpu:.1} s on the CPU");
    Ok(())
}

fn seconds(command: &mut Command) -> Result<f64> {
    let start = Instant::now();
    ensure!(
        command
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .status()?
            .success(),
        "{command:?} failed"
    );
    Ok(start.elapsed().as_secs_f64())
}

fn edp_job(device: Device, out: &Path) -> Result<Command> {
    let data = PathBuf::from(std::env::var_os("ROTORWATCH_DATA").context("set ROTORWATCH_DATA")?);
    let mut run = Command::new(env!("CARGO_BIN_EXE_rotorwatch"));
    run.current_dir(data.join("edp"))
        .args([
            "run",
            "signals-2016.csv.gz",
            "signals-2017.csv.gz",
            "--events",
            "failures.csv",
        ])
        .args([
            "--train-until",
            "2017-01-01",
            "--seed",
            "1",
            "--device",
            &device.to_string(),
            "--out",
        ])
        .arg(out);
    Ok(run)
}

pub(crate) fn whole_run(peer: &str) -> Result<()> {
    let out = tempfile::tempdir()?;
    let mut run = edp_job(Device::Cpu, out.path())?;
    let mut ours = (0..ROUNDS)
        .map(|_| seconds(&mut run))
        .collect::<Result<Vec<f64>>>()?;
    let theirs = seconds(Command::new("sh").args(["-c", peer]))?;
    ours.sort_by(f64::total_cmp);
    println!(
        "Rotorwatch: {ours:.1?} s. The peer: {theirs:.1} s, which is {:.1} times the median.",
        theirs / ours[ROUNDS / 2]
    );
    Ok(())
}
