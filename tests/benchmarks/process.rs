//! Starts and stops the real binary, and the programs that it is compared with.

use std::{
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use rotorwatch_rpc::{Address, Detector, Dialer, Registry};

pub(crate) fn peer_script(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../tests/benchmarks/peers")
        .join(name)
}

/// A child process that is killed when this is dropped.
pub(crate) struct Process(Child);

impl Process {
    /// Starts a command, and returns the process with the first line that it prints.
    pub(crate) fn start(command: &mut Command) -> Result<(Self, String)> {
        let child = command.stdout(Stdio::piped()).spawn();
        let mut process = Self(child.with_context(|| format!("{command:?}"))?);
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().context("no output")?).read_line(&mut line)?;
        Ok((process, line))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shutdown {
    /// SIGTERM, after which the server must exit with success.
    Clean,
    /// SIGKILL.
    Kill,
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
        let address = line.trim().strip_prefix("Listening on ");
        let address = address.context("the server did not start")?.parse()?;
        Ok(Self { process, address })
    }

    /// Starts a separate console process for this server's services.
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

    /// Stops the server, and waits until it has ended.
    pub(crate) fn stop(&mut self, shutdown: Shutdown) -> Result<()> {
        let child = &mut self.process.0;
        match shutdown {
            Shutdown::Clean => {
                let kill = format!("kill -TERM {}", child.id());
                Command::new("sh").arg("-c").arg(kill).status()?;
            }
            Shutdown::Kill => child.kill()?,
        }
        let status = child.wait()?;
        ensure!(
            status.success() || shutdown == Shutdown::Kill,
            "the server ended with {status}"
        );
        Ok(())
    }

    /// The peak resident memory of the process. Linux only.
    pub(crate) fn peak_mib(&self) -> Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.0.id()))?;
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))
            .context("no peak memory")?;
        let peak_kib: u64 = line.trim().trim_end_matches(" kB").parse()?;
        Ok(peak_kib / 1024)
    }
}
