//! Late, wrong and missing data on the running services: monitoring follows the history, and says what it cannot watch.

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

use crate::{binary::*, farm::*};

const STATOR: &str = "Stator temperature (°C)";

type Rows = Vec<(TurbineId, Frame)>;

/// The shared farm's rows of a period.
fn rows(period: Period) -> Rows {
    ROWS.iter()
        .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
        .collect()
}

fn days(from: i64, until: i64) -> Period {
    Period::new(day(from), day(until))
}

/// The same rows, so much later.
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
    for values in rows
        .iter_mut()
        .filter_map(|(_, frame)| frame.column_mut(&STATOR.parse().unwrap()))
    {
        values.iter_mut().for_each(|value| *value += 40.0);
    }
    rows
}

fn only(turbine: &str, mut rows: Rows) -> Rows {
    rows.retain(|(id, _)| id.as_str() == turbine);
    rows
}

/// What the detector says of a farm, without what tells how it came to say it.
#[derive(Debug, PartialEq)]
struct Results {
    /// Those that are not withdrawn, without their histories.
    alarms: Vec<Alarm>,
    statuses: Vec<TurbineStatus>,
    coverage: FarmCoverage,
    /// A digest of the bits of each turbine's scores.
    scores: BTreeMap<TurbineId, (usize, Checksum)>,
}

/// The results of all the shared farm's rows, sent at once.
static IN_ORDER: LazyLock<Results> = LazyLock::new(|| {
    let reading = || {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        runtime.block_on(async { Site::from("in-order", &WHOLE).results().await })
    };
    std::thread::spawn(reading).join().unwrap()
});

/// All services in one process, with one farm.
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

    /// With a copy of a run's state.
    fn from(name: &str, out: &Path) -> Self {
        Self::start(with_state(name, out), "")
    }

    fn kill_and_restart(&mut self) {
        self.server.process.kill();
        self.server = Server::start(&self.folder, "all", &self.flags);
    }

    fn client(&self, line: &str) -> Command {
        self.server.client(&self.folder, line)
    }

    async fn send_without_waiting(&self, rows: Rows) -> Ingested {
        self.server
            .detector()
            .ingest(&self.farm, futures::stream::iter(rows))
            .await
            .unwrap()
    }

    async fn send(&self, rows: Rows) -> Ingested {
        let ingested = self.send_without_waiting(rows).await;
        self.catch_up().await;
        ingested
    }

    async fn catch_up(&self) {
        self.server
            .detector()
            .catch_up(&self.farm)
            .await
            .unwrap()
            .try_collect::<Vec<_>>()
            .await
            .unwrap();
    }

    async fn alarms(&self) -> Vec<Alarm> {
        self.server
            .detector()
            .alarms(&AlarmFilter::default())
            .await
            .unwrap()
    }

    async fn open_alarms(&self) -> Vec<Alarm> {
        self.alarms()
            .await
            .into_iter()
            .filter(Alarm::is_open)
            .collect()
    }

    /// Each step that subscribers have been sent after this many, as its turbine and its name.
    async fn steps_after(&self, count: usize) -> Vec<String> {
        let detector = self.server.detector();
        let all: usize = detector
            .alarm_cursor()
            .await
            .unwrap()
            .to_string()
            .parse()
            .unwrap();
        let steps = detector
            .watch_alarms(None, &count.to_string().parse().unwrap())
            .await
            .unwrap();
        let steps: Vec<(Cursor, Alarm)> = futures::StreamExt::take(steps, all - count)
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
        let detector = self.server.detector();
        let mut all = BTreeMap::<TurbineId, Scores>::new();
        let mut pieces = detector
            .scores(&Selection::of(&self.farm, Period::ALWAYS))
            .await
            .unwrap();
        while let Some((turbine, scores)) = pieces.try_next().await.unwrap() {
            all.entry(turbine).or_default().append(scores);
        }
        let scores = all.into_iter().map(|(turbine, mut scores)| {
            scores
                .forecast
                .signals
                .sort_by_key(|signal| signal.signal.clone());
            scores.charts.sort_by_key(|chart| chart.component.clone());
            let digest = rotorwatch_store::checksum(format!("{scores:?}").as_bytes());
            (turbine, (scores.forecast.times.len(), digest))
        });
        let standing = self
            .alarms()
            .await
            .into_iter()
            .filter(|alarm| !alarm.withdrawn);
        Results {
            alarms: standing
                .map(|alarm| Alarm {
                    history: Vec::new(),
                    ..alarm
                })
                .collect(),
            statuses: detector.statuses(&self.farm).await.unwrap(),
            coverage: detector.coverage(&self.farm).await.unwrap(),
            scores: scores.collect(),
        }
    }
}

/// The path of the artifact of a version of WT01's model.
fn artifact(folder: &Path, client: &dyn Fn(&str) -> Command, version: usize) -> PathBuf {
    let models = client("models list --turbine WT01").json();
    folder
        .join("state/objects/artifacts")
        .join(models[version - 1]["artifact"].as_str().unwrap())
}

/// What a command that succeeds writes to standard error.
fn notes(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let notes = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{notes}");
    notes
}
