//! Runs `rotorwatch` as a command or a server, and reads the files that it writes.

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
use futures::TryStreamExt;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rotorwatch_domain::{FarmId, Period, Scores, Timestamp, TurbineId};
use rotorwatch_rpc::{Detector, Dialer, Registry, Selection};
use serde_json::Value;

/// The root of the repository.
pub(crate) const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
/// The longest that a test waits for anything, so that it fails instead of hanging.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(180);

/// A command that runs the binary in `folder`, with none of the user's settings. `line` is split at
/// spaces into arguments.
pub(crate) fn rotorwatch(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rotorwatch"));
    for (name, _) in std::env::vars() {
        if name.starts_with("ROTORWATCH_") || name.starts_with("AWS_") {
            command.env_remove(name);
        }
    }
    command
        .current_dir(folder)
        .args(line.split_whitespace())
        .env("NO_PROXY", "127.0.0.1,localhost")
        .env("ROTORWATCH_CONSOLE", "127.0.0.1:0")
        .stdin(Stdio::null());
    command
}

/// Runs a command to its end, and asserts how it ended.
pub(crate) trait CommandExt {
    /// Asserts success, and returns standard output.
    fn succeeds(&mut self) -> String;

    /// Asserts success, and returns standard error, where the binary prints its notes.
    fn notes(&mut self) -> String;

    /// Asserts exit code 1 with exactly one line of standard error, and returns that line.
    fn fails(&mut self) -> String;

    /// Adds `--json`, asserts success, and parses standard output.
    fn json(&mut self) -> Value;
}

impl CommandExt for Command {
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

    fn notes(&mut self) -> String {
        let output = self.output().unwrap();
        let notes = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{notes}");
        notes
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
pub(crate) struct ChildProcess {
    child: Child,
    lines: Receiver<String>,
}

impl ChildProcess {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            for line in output.lines().map_while(Result::ok) {
                // The output is drained even if the receiver is gone.
                let _ = sender.send(line);
            }
        });
        Self { child, lines }
    }

    /// Waits for the next line of standard output.
    pub(crate) fn next_line(&self) -> String {
        self.lines.recv_timeout(TIMEOUT).unwrap()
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

    /// Sends SIGTERM, and returns whether the process then exits with success.
    pub(crate) fn terminate(&mut self) -> bool {
        let kill = format!("kill -TERM {}", self.child.id());
        let kill_status = Command::new("sh").arg("-c").arg(kill).status().unwrap();
        assert!(kill_status.success());
        self.child.wait().unwrap().success()
    }
}

impl Drop for ChildProcess {
    fn drop(&mut self) {
        self.kill();
    }
}

/// A `rotorwatch serve` process, which is killed when this is dropped.
pub(crate) struct Server {
    pub(crate) process: ChildProcess,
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
        Self::from_command(command.env("ROTORWATCH_LISTEN", "127.0.0.1:0").stderr(log))
    }

    /// Starts a `serve` command, and waits until it prints its address.
    pub(crate) fn from_command(command: &mut Command) -> Self {
        let process = ChildProcess::start(command);
        let first_line = process.next_line();
        let url = first_line.strip_prefix("Listening on ").unwrap().to_owned();
        Self { process, url }
    }

    /// The address of the server's console. Call this only once: it consumes a line of output.
    pub(crate) fn console(&self) -> String {
        let line = self.process.next_line();
        line.strip_prefix("Console on ").unwrap().to_owned()
    }

    pub(crate) fn registry(&self) -> Registry {
        Registry::new(&self.url.parse().unwrap(), &Dialer::default()).unwrap()
    }

    pub(crate) fn detector(&self) -> Detector {
        Detector::new(&self.url.parse().unwrap(), &Dialer::default()).unwrap()
    }

    /// A command of the binary that talks to this server.
    pub(crate) fn command(&self, folder: &Path, line: &str) -> Command {
        rotorwatch(folder, &format!("{line} --server {}", self.url))
    }

    /// Runs a command against this server, asserts success, and returns standard output.
    pub(crate) fn run(&self, folder: &Path, line: &str) -> String {
        self.command(folder, line).succeeds()
    }

    /// Waits until the detector has processed all changes to the farm.
    pub(crate) async fn catch_up(&self, farm: &FarmId) {
        let progress = self.detector().catch_up(farm).await.unwrap();
        progress.try_collect::<Vec<f32>>().await.unwrap();
    }

    /// All stored scores of each turbine, with signals and charts sorted so as to be comparable.
    pub(crate) async fn sorted_scores(&self, farm: &FarmId) -> BTreeMap<TurbineId, Scores> {
        let detector = self.detector();
        let whole_history = Selection::of(farm, Period::ALWAYS);
        let mut pieces = detector.scores(&whole_history).await.unwrap();

        let mut by_turbine = BTreeMap::<TurbineId, Scores>::new();
        while let Some((turbine, scores)) = pieces.try_next().await.unwrap() {
            by_turbine.entry(turbine).or_default().append(scores);
        }
        for scores in by_turbine.values_mut() {
            scores
                .forecast
                .signals
                .sort_by_key(|signal| signal.signal.clone());
            scores.charts.sort_by_key(|chart| chart.component.clone());
        }
        by_turbine
    }
}

/// An HTTP client that follows no redirect.
pub(crate) fn http_client() -> reqwest::Client {
    #[allow(deprecated, reason = "it is the provider that the binary has")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .redirect(reqwest::redirect::Policy::none())
        .build()
        .unwrap()
}

/// Fetches a URL, and returns the status and the body. The status is 0 if nothing answers.
pub(crate) async fn get(url: &str) -> (u16, String) {
    match http_client().get(url).send().await {
        Ok(answer) => (answer.status().as_u16(), answer.text().await.unwrap()),
        Err(error) => (0, error.to_string()),
    }
}

/// One row of a CSV file, by column name.
pub(crate) type Record = BTreeMap<String, String>;

pub(crate) fn read_csv(path: &Path) -> Vec<Record> {
    csv::Reader::from_path(path)
        .unwrap()
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

/// `[observed, mean, std]`, by turbine and signal and then by time.
pub(crate) type Predictions = BTreeMap<(String, String), BTreeMap<Timestamp, [f32; 3]>>;

pub(crate) fn read_predictions(path: &Path) -> Predictions {
    let file = File::open(path).unwrap();
    let reader = ParquetRecordBatchReaderBuilder::try_new(file).unwrap();

    let mut predictions = Predictions::new();
    for batch in reader.build().unwrap().map(Result::unwrap) {
        let turbines = batch["turbine"].as_string::<i32>();
        let signals = batch["signal"].as_string::<i32>();
        let times = batch["time"].as_primitive::<TimestampMicrosecondType>();
        let number_columns =
            ["observed", "mean", "std"].map(|name| batch[name].as_primitive::<Float32Type>());

        for (row, micros) in times.values().iter().enumerate() {
            let turbine = turbines.value(row).to_owned();
            let signal = signals.value(row).to_owned();
            let time = Timestamp::from_unix(micros / 1_000_000).unwrap();
            let numbers = number_columns.map(|column| column.value(row));

            let series = predictions.entry((turbine, signal)).or_default();
            let duplicate = series.insert(time, numbers);
            assert!(duplicate.is_none());
        }
    }
    predictions
}
