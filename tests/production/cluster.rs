//! A registry and two each of trainer, inference and detector, as processes that require tokens.

use std::{collections::BTreeMap, path::PathBuf, process::Command};

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_rpc::{AlarmFilter, Detector, Dialer, Registry, Selection};

use super::{
    outside::{Process, free_address},
    row_stream, with_retries,
};
use crate::{binary::*, farm::*};

pub(crate) const SERVICE_TOKEN: &str = "dummy-secret-of-the-services-0123456789";
const SERVICES: [&str; 7] = [
    "registry",
    "trainer-0",
    "trainer-1",
    "inference-0",
    "inference-1",
    "detector-0",
    "detector-1",
];

/// Where a cluster keeps its objects and queues its jobs.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Backend {
    /// A folder, and the registry's built-in queue.
    Local,
    S3AndNats,
}

pub(super) struct Cluster {
    pub(super) folder: PathBuf,
    pub(super) processes: BTreeMap<String, Process>,
    /// The address of each service's metrics, by the name of its process.
    pub(super) metrics: BTreeMap<&'static str, String>,
    pub(super) registry: Registry,
    pub(super) detectors: [Detector; 2],
}

impl Cluster {
    /// Starts every service with `flags`. The cluster's clients use an admin's token named
    /// `tester`.
    pub(super) async fn start(name: &str, backend: Backend, flags: &str) -> Self {
        let folder = folder(name);
        let mut processes = Vec::new();
        let mut settings = vec![("ROTORWATCH_OBJECTS", "objects".to_owned())];
        if backend == Backend::S3AndNats {
            let s3 = Process::s3(&folder).await;
            let nats = Process::nats(&folder).await;
            settings = s3.s3_settings();
            settings.push(("ROTORWATCH_NATS_URL", nats.nats_url()));
            processes.extend([s3, nats]);
        }

        let addresses = SERVICES.map(|_| free_address());
        let metrics = BTreeMap::from(SERVICES.map(|name| (name, free_address())));
        let [
            registry,
            _,
            _,
            inference_0,
            inference_1,
            detector_0,
            detector_1,
        ] = &addresses;
        for (name, address) in SERVICES.iter().zip(&addresses) {
            let (service, number) = name.split_once('-').unwrap_or((name, "0"));
            let metrics_address = &metrics[name];
            let detector = if number == "0" {
                detector_0
            } else {
                detector_1
            };
            let line = format!(
                "serve {service} --listen {address} --metrics {metrics_address} --data-dir {name} \
                 --registry-url {registry} --detector-url {detector} \
                 --inference-url {inference_0},{inference_1} \
                 --shard-urls {detector_0},{detector_1} --shard {number} {flags}"
            );
            let mut command = rotorwatch(&folder, &line);
            command
                .envs(settings.clone())
                .env("ROTORWATCH_SERVICE_TOKEN", SERVICE_TOKEN);
            processes.push(Process::start(&folder, name, address, command).await);
        }

        let dialer = Dialer {
            token: Some(Secret::new(SERVICE_TOKEN)),
            ..Dialer::default()
        };
        let admin = Grant {
            name: "tester".parse().unwrap(),
            role: AccessRole::Admin,
            farms: Vec::new(),
        };
        let token = Registry::new(&registry.parse().unwrap(), &dialer)
            .unwrap()
            .create_token(admin, None)
            .await
            .unwrap();
        std::fs::write(folder.join("token"), token.reveal()).unwrap();

        let dialer = Dialer {
            token: Some(token),
            ..dialer
        };
        Self {
            registry: Registry::new(&registry.parse().unwrap(), &dialer).unwrap(),
            detectors: [detector_0, detector_1]
                .map(|address| Detector::new(&address.parse().unwrap(), &dialer).unwrap()),
            processes: processes
                .into_iter()
                .map(|process| (process.name.clone(), process))
                .collect(),
            metrics,
            folder,
        }
    }

    pub(super) fn process(&mut self, name: &str) -> &mut Process {
        self.processes.get_mut(name).unwrap()
    }

    /// The token of the admin of all farms.
    pub(super) fn admin_token(&self) -> String {
        std::fs::read_to_string(self.folder.join("token")).unwrap()
    }

    /// A command that the admin sends through the detector of this shard.
    pub(super) fn client(&self, shard: usize, line: &str) -> Command {
        let registry = &self.processes["registry"].address;
        let detector = &self.processes[&format!("detector-{shard}")].address;
        let mut command = rotorwatch(
            &self.folder,
            &format!("{line} --server {registry} --detector-url {detector}"),
        );
        command.env("ROTORWATCH_TOKEN", self.admin_token());
        command
    }

    pub(super) fn log(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.join(format!("{name}.log"))).unwrap()
    }
}

/// Registers a farm, sends its rows up to day 0, and trains it. Its policy keeps so many versions
/// that none is pruned.
pub(super) async fn create_trained_farm(
    registry: &Registry,
    detector: &Detector,
    farm: &FarmId,
    model: &str,
) {
    let policy = Policy {
        keep_versions: 1000,
        ..Policy::default()
    };
    let plan = FarmPlan {
        id: farm.clone(),
        signals: rotorwatch_simulate::signals(),
        turbines: Vec::new(),
        alarm_budget: 2.0,
        policy,
    };
    let dry_run = false;
    registry.apply(vec![plan], dry_run).await.unwrap();
    detector
        .ingest(farm, row_stream(before(day(0))))
        .await
        .unwrap();

    let spec = JobSpec::new(farm.clone(), Recipe::of_model(model).unwrap());
    let job = registry.create_job(spec, None).await.unwrap();
    let job = await_job(registry, job.id).await;
    assert_eq!(job.state, JobState::Succeeded, "{:?}", job.error);
}

/// Waits until a job has finished, and returns its final state.
pub(super) async fn await_job(registry: &Registry, job: JobId) -> Job {
    let last_update = async || {
        let mut updates: Vec<Job> = registry.watch_job(job).await?.try_collect().await?;
        Ok(updates.pop().unwrap())
    };
    tokio::time::timeout(TIMEOUT, with_retries(last_update))
        .await
        .unwrap()
}

/// Waits until the detector has monitored all the rows of a farm. It does not retry.
pub(super) async fn catch_up(detector: &Detector, farm: &FarmId) -> Result<()> {
    let progress = detector.catch_up(farm).await?;
    progress.try_collect::<Vec<f32>>().await?;
    Ok(())
}

/// Waits until all the rows of a farm are monitored, and returns its alarms.
pub(super) async fn await_alarms(detector: &Detector, farm: &FarmId) -> Vec<Alarm> {
    with_retries(async || catch_up(detector, farm).await).await;
    let filter = AlarmFilter {
        farm: Some(farm.clone()),
        ..AlarmFilter::default()
    };
    with_retries(async || detector.alarms(&filter).await).await
}

/// Asserts that the farm has stored each simulated row before `end` once and unchanged, and has
/// monitored each row from day 0 once.
pub(super) async fn assert_rows_intact(detector: &Detector, farm: &FarmId, end: Timestamp) {
    let selection = Selection::of(farm, Period::ALWAYS);
    let stored: Vec<(TurbineId, Frame)> =
        with_retries(async || detector.rows(&selection).await?.try_collect().await).await;
    let scored: Vec<(TurbineId, Scores)> =
        with_retries(async || detector.scores(&selection).await?.try_collect().await).await;
    let statuses = with_retries(async || detector.statuses(farm).await).await;

    for ((turbine, simulated), status) in ROWS.iter().zip(statuses) {
        let sent = simulated.during(before(end));
        let pieces: Vec<Frame> = stored
            .iter()
            .filter(|(id, _)| id == turbine)
            .map(|(_, rows)| rows.clone())
            .collect();
        let stored_count = pieces.iter().map(Frame::len).sum::<usize>();
        assert_eq!(stored_count, sent.len(), "{farm} {turbine}");
        assert!(Frame::merge(pieces) == sent, "{farm} {turbine}");

        let monitored = sent.during(Period::new(day(0), end));
        let scored_times = scored
            .iter()
            .filter(|(id, _)| id == turbine)
            .flat_map(|(_, scores)| scores.forecast.times.clone());
        assert!(
            scored_times.eq(monitored.times().iter().copied()),
            "{farm} {turbine}"
        );
        assert_eq!(status.rows.values().sum::<u64>(), monitored.len() as u64);
    }
    assert_eq!(
        scored.iter().map(|(turbine, _)| turbine).max(),
        ROWS.last().map(|(turbine, _)| turbine)
    );
}
