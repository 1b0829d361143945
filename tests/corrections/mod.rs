//! Late, wrong and missing data on the running services. Monitoring must follow the corrected
//! history, and must report what it cannot watch.
//!
//! Most tests start a `Site` from the `EARLY` state, send it the shared farm's rows in some
//! disturbed way, and compare its `Results` with `IN_ORDER`.

mod blindness;
mod disorder;
mod late;
mod mistakes;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_rpc::{AlarmFilter, Ingested, Selection};

use crate::{binary::*, checks::*, farm::*};

const STATOR: &str = "Stator temperature (°C)";
const ROWS_PER_DAY: i64 = 144;

type Rows = Vec<(TurbineId, Frame)>;

/// The shared farm's rows of a period.
fn rows(period: Period) -> Rows {
    rows_during(&ROWS, period)
}

/// The same rows, with `by` added to their times.
fn shifted(rows: Rows, by: Span) -> Rows {
    let shift = |frame: Frame| {
        let (times, columns) = frame.into_parts();
        Frame::new(times.into_iter().map(|time| time + by).collect(), columns).unwrap()
    };
    rows.into_iter()
        .map(|(turbine, frame)| (turbine, shift(frame)))
        .collect()
}

/// The same rows, with the stator 40 K too hot.
fn overheated(mut rows: Rows) -> Rows {
    let stator = STATOR.parse().unwrap();
    for (_, frame) in &mut rows {
        for value in frame.column_mut(&stator).into_iter().flatten() {
            *value += 40.0;
        }
    }
    rows
}

fn only(turbine: &str, mut rows: Rows) -> Rows {
    rows.retain(|(id, _)| id.as_str() == turbine);
    rows
}

/// What the detector says about a farm, without the parts that depend on how the rows arrived.
#[derive(Debug, PartialEq)]
struct Results {
    /// The alarms that are not withdrawn, without their histories.
    alarms: Vec<Alarm>,
    statuses: Vec<TurbineStatus>,
    coverage: FarmCoverage,
    scores: BTreeMap<TurbineId, ScoreDigest>,
}

/// Stands for one turbine's scores in a comparison, since they are too long to print.
#[derive(Debug, PartialEq)]
struct ScoreDigest {
    rows: usize,
    checksum: Checksum,
}

impl ScoreDigest {
    fn of(scores: &Scores) -> Self {
        Self {
            rows: scores.forecast.times.len(),
            checksum: rotorwatch_store::checksum(format!("{scores:?}").as_bytes()),
        }
    }
}

/// The results when all of the shared farm's rows are sent at once.
static IN_ORDER: LazyLock<Results> = LazyLock::new(|| {
    // The first use is inside a test's runtime, and a thread cannot block on a second runtime.
    let thread = std::thread::spawn(|| {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        runtime.block_on(async { Site::from("in-order", &FULL_RUN).results().await })
    });
    thread.join().unwrap()
});

/// One process that runs all services, with one farm.
struct Site {
    folder: PathBuf,
    server: Server,
    farm: FarmId,
    flags: String,
}

impl Site {
    fn start(folder: PathBuf, flags: &str) -> Self {
        let flags = format!("--data-dir state {flags}");
        Self {
            server: Server::start(&folder, "all", &flags),
            folder,
            farm: "farm".parse().unwrap(),
            flags,
        }
    }

    /// Starts from a copy of the state in `out`, the output folder of a run.
    fn from(name: &str, out: &Path) -> Self {
        Self::start(with_state(name, out), "")
    }

    fn kill_and_restart(&mut self) {
        self.server.process.kill();
        self.server = Server::start(&self.folder, "all", &self.flags);
    }

    fn client(&self, line: &str) -> Command {
        self.server.command(&self.folder, line)
    }

    /// Runs a command, asserts success, and returns standard output.
    fn run(&self, line: &str) -> String {
        self.client(line).succeeds()
    }

    async fn send_without_waiting(&self, rows: Rows) -> Ingested {
        self.server
            .detector()
            .ingest(&self.farm, futures::stream::iter(rows))
            .await
            .unwrap()
    }

    /// Sends rows, and waits until they are monitored.
    async fn send(&self, rows: Rows) -> Ingested {
        let ingested = self.send_without_waiting(rows).await;
        self.catch_up().await;
        ingested
    }

    async fn catch_up(&self) {
        self.server.catch_up(&self.farm).await;
    }

    async fn alarm(&self, id: AlarmId) -> Alarm {
        self.server.detector().alarm(id.to_string()).await.unwrap()
    }

    async fn alarms(&self) -> Vec<Alarm> {
        self.server
            .detector()
            .alarms(&AlarmFilter::default())
            .await
            .unwrap()
    }

    async fn open_alarms(&self) -> Vec<Alarm> {
        let mut alarms = self.alarms().await;
        alarms.retain(Alarm::is_open);
        alarms
    }

    /// The first of a turbine's open alarms.
    async fn open_alarm_of(&self, turbine: &str) -> Alarm {
        let mut alarms = self.open_alarms().await.into_iter();
        alarms
            .find(|alarm| alarm.turbine.as_str() == turbine)
            .unwrap()
    }

    /// The steps that subscribers have been sent, such as "WT01 raised", without the first `skip`.
    async fn steps_after(&self, skip: usize) -> Vec<String> {
        let detector = self.server.detector();
        // The cursor of a single detector is the count of its steps.
        let end_cursor = detector.alarm_cursor().await.unwrap();
        let step_count: usize = end_cursor.to_string().parse().unwrap();
        let start_cursor = skip.to_string().parse().unwrap();

        let stream = detector.watch_alarms(None, &start_cursor).await.unwrap();
        let steps: Vec<(Cursor, Alarm)> = futures::StreamExt::take(stream, step_count - skip)
            .try_collect()
            .await
            .unwrap();
        steps
            .iter()
            .map(|(_, alarm)| format!("{} {}", alarm.turbine, alarm.history.last().unwrap().step))
            .collect()
    }

    async fn results(&self) -> Results {
        self.catch_up().await;

        let mut scores = BTreeMap::new();
        for (turbine, turbine_scores) in self.server.sorted_scores(&self.farm).await {
            scores.insert(turbine, ScoreDigest::of(&turbine_scores));
        }

        let mut alarms = self.alarms().await;
        alarms.retain(|alarm| !alarm.withdrawn);
        for alarm in &mut alarms {
            alarm.history.clear();
        }

        let detector = self.server.detector();
        Results {
            alarms,
            statuses: detector.statuses(&self.farm).await.unwrap(),
            coverage: detector.coverage(&self.farm).await.unwrap(),
            scores,
        }
    }
}

/// The path of the artifact of one version of WT01's model.
fn wt01_artifact(folder: &Path, client: &dyn Fn(&str) -> Command, version: usize) -> PathBuf {
    let models = client("models list --turbine WT01").json();
    let checksum = as_text(&models[version - 1]["artifact"]);
    folder.join("state/objects/artifacts").join(checksum)
}
