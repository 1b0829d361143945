//! Running `rotorwatch`, and reading what it leaves.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{BufRead, BufReader},
    path::Path,
    process::{Child, Command, Output, Stdio},
    sync::mpsc::{Receiver, channel},
    time::Duration,
};

use arrow_array::{
    cast::AsArray,
    types::{Float32Type, TimestampMicrosecondType},
};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rotorwatch_domain::Timestamp;
use rotorwatch_rpc::{Detector, Dialer, Registry};
use serde_json::Value;

pub(crate) const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
/// Only so that a test that would hang fails instead.
pub(crate) const PATIENCE: Duration = Duration::from_secs(180);

/// The binary in `folder`, with none of the user's settings. `line` is split at spaces.
pub(crate) fn rotorwatch(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rotorwatch"));
    std::env::vars()
        .filter(|(name, _)| name.starts_with("ROTORWATCH_") || name.starts_with("AWS_"))
        .for_each(|(name, _)| _ = command.env_remove(name));
    command
        .current_dir(folder)
        .args(line.split_whitespace())
        .env("NO_PROXY", "127.0.0.1,localhost")
        .env("ROTORWATCH_CONSOLE", "127.0.0.1:0")
        .stdin(Stdio::null());
    command
}

pub(crate) trait Outcome {
    /// Its standard output.
    fn succeeds(&mut self) -> String;

    /// Its one line of standard error.
    fn fails(&mut self) -> String;

    fn json(&mut self) -> Value;
}

impl Outcome for Command {
    fn succeeds(&mut self) -> String {
        let Output {
            status,
            stdout,
            stderr,
        } = self.output().unwrap();
        assert!(
            status.success(),
            "{self:?}: {}",
            String::from_utf8_lossy(&stderr)
        );
        String::from_utf8(stdout).unwrap()
    }

    fn fails(&mut self) -> String {
        let Output { status, stderr, .. } = self.output().unwrap();
        let stderr = String::from_utf8(stderr).unwrap();
        assert!(
            status.code() == Some(1) && stderr.lines().count() == 1,
            "{self:?}: {status}: {stderr}"
        );
        stderr
    }

    fn json(&mut self) -> Value {
        serde_json::from_str(&self.arg("--json").succeeds()).unwrap()
    }
}

/// A process that is killed when this is dropped.
pub(crate) struct Running {
    child: Child,
    lines: Receiver<String>,
}

impl Running {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            output
                .lines()
                .map_while(Result::ok)
                .for_each(|line| _ = sender.send(line))
        });
        Self { child, lines }
    }

    pub(crate) fn line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).unwrap()
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn is_alive(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub(crate) fn kill(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }

    /// Asks it to stop, and says whether it then exits cleanly.
    pub(crate) fn terminate(&mut self) -> bool {
        assert!(
            Command::new("sh")
                .arg("-c")
                .arg(format!("kill -TERM {}", self.child.id()))
                .status()
                .unwrap()
                .success()
        );
        self.child.wait().unwrap().success()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.kill();
    }
}

pub(crate) struct Server {
    pub(crate) process: Running,
    pub(crate) url: String,
}

impl Server {
    /// Serves on a free port unless `flags` name one, with its log in `<service>.log`.
    pub(crate) fn start(folder: &Path, service: &str, flags: &str) -> Self {
        let log = File::options()
            .create(true)
            .append(true)
            .open(folder.join(format!("{service}.log")))
            .unwrap();
        let mut command = rotorwatch(folder, &format!("serve {service} {flags}"));
        Self::of(command.env("ROTORWATCH_LISTEN", "127.0.0.1:0").stderr(log))
    }

    pub(crate) fn of(command: &mut Command) -> Self {
        let process = Running::start(command);
        Self {
            url: process
                .line()
                .strip_prefix("Listening on ")
                .unwrap()
                .to_owned(),
            process,
        }
    }

    /// The address of its console. It can be asked for once.
    pub(crate) fn console(&self) -> String {
        self.process
            .line()
            .strip_prefix("Console on ")
            .unwrap()
            .to_owned()
    }

    pub(crate) fn registry(&self) -> Registry {
        Registry::new(&self.url.parse().unwrap(), &Dialer::default()).unwrap()
    }

    pub(crate) fn detector(&self) -> Detector {
        Detector::new(&self.url.parse().unwrap(), &Dialer::default()).unwrap()
    }

    pub(crate) fn client(&self, folder: &Path, line: &str) -> Command {
        rotorwatch(folder, &format!("{line} --server {}", self.url))
    }
}

/// A client that follows no redirect.
pub(crate) fn web() -> reqwest::Client {
    #[allow(deprecated, reason = "it is the provider that the binary has")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .redirect(reqwest::redirect::Policy::none())
        .build()
        .unwrap()
}

/// The status and the body. The status is 0 if nothing answers.
pub(crate) async fn get(url: &str) -> (u16, String) {
    match web().get(url).send().await {
        Ok(answer) => (answer.status().as_u16(), answer.text().await.unwrap()),
        Err(error) => (0, error.to_string()),
    }
}

pub(crate) type Record = BTreeMap<String, String>;

pub(crate) fn read_csv(path: &Path) -> Vec<Record> {
    csv::Reader::from_path(path)
        .unwrap()
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

/// Observed, mean and deviation, by turbine, signal and time.
pub(crate) type Predictions = BTreeMap<(String, String), BTreeMap<Timestamp, [f32; 3]>>;

pub(crate) fn read_predictions(path: &Path) -> Predictions {
    let mut predictions = Predictions::new();
    for batch in ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap())
        .unwrap()
        .build()
        .unwrap()
        .map(Result::unwrap)
    {
        let [turbines, signals] = ["turbine", "signal"].map(|name| batch[name].as_string::<i32>());
        let numbers =
            ["observed", "mean", "std"].map(|name| batch[name].as_primitive::<Float32Type>());
        for (row, micros) in batch["time"]
            .as_primitive::<TimestampMicrosecondType>()
            .values()
            .iter()
            .enumerate()
        {
            let series = predictions
                .entry((
                    turbines.value(row).to_owned(),
                    signals.value(row).to_owned(),
                ))
                .or_default();
            assert!(
                series
                    .insert(
                        Timestamp::from_unix(micros / 1_000_000).unwrap(),
                        numbers.map(|column| column.value(row))
                    )
                    .is_none()
            );
        }
    }
    predictions
}
