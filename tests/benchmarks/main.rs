//! The benchmarks, run with `cargo bench --bench measure -- NAME`. `Benchmark` lists the names.
//!
//! A program that Rotorwatch is compared with is measured in the same run, by a script in `peers/`
//! or by a given command. All traffic stays on the loopback interface.

mod console;
mod farm;
mod load;
mod portfolio;
mod process;
mod serving;
mod soak;
mod tick;
mod timings;
mod training;

use anyhow::Result;
use clap::Parser;

/// The allocator that the binary uses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    benchmark: Benchmark,
    /// Ignored. Cargo passes this flag to every benchmark.
    #[arg(long, global = true, hide = true)]
    bench: bool,
}

#[derive(clap::Subcommand)]
enum Benchmark {
    /// The console's pages, with 10,000 turbines and with two years of history
    Console,
    /// The registry with 500 farms, 10,000 turbines and 10 versions of each
    Portfolio,
    /// Single-row requests, beside MLServer with ONNX Runtime
    Serving {
        /// A Python that has mlserver, onnx, onnxruntime and safetensors
        #[arg(long, default_value = "python3")]
        python: String,
    },
    /// 1,000 turbines through 400 simulated days, with retraining, compaction and restarts
    Soak(soak::Soak),
    /// One ten-minute tick through detector and inference
    Tick {
        /// The numbers of farms to measure, with 20 turbines in each farm
        #[arg(default_values_t = [50, 500])]
        farms: Vec<usize>,
        /// Leave out the run with late rows
        #[arg(long)]
        in_order: bool,
    },
    /// A training step on one core, beside PyTorch
    Step {
        /// A Python that has torch
        #[arg(long, default_value = "python3")]
        python: String,
    },
    /// Pretraining, fine-tuning and the whole `run` on EDP in ROTORWATCH_DATA, on a device and on
    /// the CPU
    Device {
        device: rotorwatch_learn::DeviceChoice,
    },
    /// The whole `run` on EDP in ROTORWATCH_DATA, beside a peer
    Run {
        /// The command that does the same job
        #[arg(long)]
        peer: String,
    },
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    match Arguments::parse().benchmark {
        Benchmark::Console => console::measure().await,
        Benchmark::Portfolio => portfolio::measure().await,
        Benchmark::Serving { python } => serving::measure(&python).await,
        Benchmark::Soak(soak) => soak::measure(soak).await,
        Benchmark::Tick { farms, in_order } => tick::measure(&farms, in_order).await,
        Benchmark::Step { python } => training::step(&python),
        Benchmark::Device { device } => training::device(device),
        Benchmark::Run { peer } => training::whole_run(&peer),
    }
}
