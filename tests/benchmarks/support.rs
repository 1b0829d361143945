//! What the benchmarks share: the real binary as a process, and timings.

use std::{
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use rotorwatch_rpc::{Address, Detector, Dialer, Registry};

pub(crate) fn peer_script(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../tests/benchmarks/peers")
        .join(name)
}

/// It is killed when this is dropped.
pub(crate) struct Process(Child);

impl Process {
    /// With the first line that it prints.
    pub(crate) fn start(command: &mut Command) -> Result<(Self, String)> {
        let mut process = Self(
            command
                .stdout(Stdio::piped())
                .spawn()
                .with_context(|| format!("{command:?}"))?,
        );
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().context("no output")?).read_line(&mut line)?;
        Ok((process, line))
    }
}

/// `rotorwatch serve`, on a free loopback port unless its flags name one.
pub(crate) struct Server {
    process: Process,
    pub(crate) address: Address,
}

impl Server {
    pub(crate) fn start(service: &str, folder: &Path, flags: &[&str]) -> Result<Self> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rotorwatch"));
        command
            .env("ROTORWATCH_LISTEN", "127.0.0.1:0")
            .args(["serve", service, "--console", "127.0.0.1:0"])
            .args(["--log", "error", "--data-dir"])
            .arg(folder)
            .args(flags);
        let (process, line) = Process::start(&mut command)?;
        Ok(Self {
            address: line
                .trim()
                .strip_prefix("Listening on ")
                .context("the server did not start")?
                .parse()?,
            process,
        })
    }

    /// A console of its own, for this server's services.
    pub(crate) fn console(&self, folder: &Path) -> Result<Self> {
        let url = self.address.to_string();
        Self::start(
            "console",
            folder,
            &["--registry-url", &url, "--detector-url", &url],
        )
    }

    pub(crate) fn registry(&self) -> Result<Registry> {
        Ok(Registry::new(&self.address, &Dialer::default())?)
    }

    pub(crate) fn detector(&self) -> Result<Detector> {
        Ok(Detector::new(&self.address, &Dialer::default())?)
    }

    /// Asks it to stop if `is_clean`, or else kills it, and waits until it has ended.
    pub(crate) fn stop(&mut self, is_clean: bool) -> Result<()> {
        let child = &mut self.process.0;
        if is_clean {
            Command::new("sh")
                .arg("-c")
                .arg(format!("kill -TERM {}", child.id()))
                .status()?;
        } else {
            child.kill()?;
        }
        let status = child.wait()?;
        ensure!(
            status.success() || !is_clean,
            "the server ended with {status}"
        );
        Ok(())
    }

    /// The most memory that it has held. Linux only.
    pub(crate) fn peak_mib(&self) -> Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.0.id()))?;
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))
            .context("no peak memory")?;
        Ok(line.trim().trim_end_matches(" kB").parse::<u64>()? >> 10)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[derive(Default)]
pub(crate) struct Timings(pub(crate) Vec<Duration>);

impl Timings {
    pub(crate) async fn time<T>(&mut self, call: impl Future<Output = T>) -> T {
        let start = Instant::now();
        let result = call.await;
        self.0.push(start.elapsed());
        result
    }

    /// By nearest rank.
    pub(crate) fn milliseconds(&mut self, quantile: f64) -> f64 {
        self.0.sort_unstable();
        let rank = (quantile * self.0.len() as f64).ceil() as usize;
        self.0
            .get(rank.max(1) - 1)
            .map_or(f64::NAN, |time| 1e3 * time.as_secs_f64())
    }

    pub(crate) fn report(mut self, name: &str) {
        println!(
            "{name:44} {:6} calls   median {:7.2} ms   99% {:7.2} ms",
            self.0.len(),
            self.milliseconds(0.5),
            self.milliseconds(0.99)
        );
    }
}
