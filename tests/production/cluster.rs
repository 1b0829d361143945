//! A registry and two each of trainer, inference and detector, as processes that ask for tokens.

use std::{collections::BTreeMap, path::PathBuf, process::Command};

use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_rpc::{AlarmFilter, Detector, Dialer, Registry, Selection};

use super::{
    insist,
    outside::{Process, free_address},
    rows,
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

pub(super) struct Cluster {
    pub(super) folder: PathBuf,
    pub(super) processes: BTreeMap<String, Process>,
    /// Where each has its metrics.
    pub(super) metrics: BTreeMap<&'static str, String>,
    pub(super) registry: Registry,
    pub(super) detectors: [Detector; 2],
}

impl Cluster {
    /// With S3 and NATS if `outside`, else with a folder and the registry's own queue.
    pub(super) async fn start(name: &str, outside: bool, flags: &str) -> Self {
        let folder = folder(name);
        let mut processes = Vec::new();
        let mut settings = vec![("ROTORWATCH_OBJECTS", "objects".to_owned())];
        if outside {
            let s3 = Process::s3(&folder).await;
            let nats = Process::nats(&folder).await;
            settings = [
                s3.s3_settings(),
                vec![("ROTORWATCH_NATS_URL", nats.nats_url())],
            ]
            .concat();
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
            let line = format!(
                "serve {service} --listen {address} --metrics {} --data-dir {name} --registry-url {registry} --detector-url {} \
                 --inference-url {inference_0},{inference_1} --shard-urls {detector_0},{detector_1} --shard {number} {flags}",
                metrics[name],
                if number == "0" {
                    detector_0
                } else {
                    detector_1
                },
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

    /// A command that goes through this detector.
    pub(super) fn client(&self, detector: usize, line: &str) -> Command {
        let [registry, detector] =
            ["registry", &format!("detector-{detector}")].map(|name| &self.processes[name].address);
        let mut command = rotorwatch(
            &self.folder,
            &format!("{line} --server {registry} --detector-url {detector}"),
        );
        command.env(
            "ROTORWATCH_TOKEN",
            std::fs::read_to_string(self.folder.join("token")).unwrap(),
        );
        command
    }

    pub(super) fn log(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.join(format!("{name}.log"))).unwrap()
    }
}

/// Registers a farm, sends its rows up to day 0, and trains it. No version of it is ever pruned.
pub(super) async fn found_farm(
    registry: &Registry,
    detector: &Detector,
    farm: &FarmId,
    model: &str,
) {
    let policy = Policy {
        keep_versions: 1000,
        ..Policy::default()
    };
    let signals = rotorwatch_simulate::signals();
    registry
        .apply(
            vec![FarmPlan {
                id: farm.clone(),
                signals,
                turbines: Vec::new(),
                alarm_budget: 2.0,
                policy,
            }],
            false,
        )
        .await
        .unwrap();
    detector.ingest(farm, rows(before(day(0)))).await.unwrap();
    let job = registry
        .create_job(
            JobSpec::new(farm.clone(), Recipe::of_model(model).unwrap()),
            None,
        )
        .await
        .unwrap();
    let job = finished(registry, job.id).await;
    assert_eq!(job.state, JobState::Succeeded, "{:?}", job.error);
}

pub(super) async fn finished(registry: &Registry, job: JobId) -> Job {
    let last = async || {
        Ok(registry
            .watch_job(job)
            .await?
            .try_collect::<Vec<Job>>()
            .await?
            .pop()
            .unwrap())
    };
    tokio::time::timeout(PATIENCE, insist(last)).await.unwrap()
}

/// Once all its rows are monitored.
pub(super) async fn alarms(detector: &Detector, farm: &FarmId) -> Vec<Alarm> {
    insist(async || {
        detector
            .catch_up(farm)
            .await?
            .try_collect::<Vec<f32>>()
            .await
    })
    .await;
    insist(async || {
        detector
            .alarms(&AlarmFilter {
                farm: Some(farm.clone()),
                ..AlarmFilter::default()
            })
            .await
    })
    .await
}

/// Fails unless the farm has each simulated row before `end` once, as it was sent, and has monitored each once.
pub(super) async fn assert_whole(detector: &Detector, farm: &FarmId, end: Timestamp) {
    let all = Selection::of(farm, Period::ALWAYS);
    let stored: Vec<(TurbineId, Frame)> =
        insist(async || detector.rows(&all).await?.try_collect().await).await;
    let scored: Vec<(TurbineId, Scores)> =
        insist(async || detector.scores(&all).await?.try_collect().await).await;
    for ((turbine, sent), status) in ROWS
        .iter()
        .zip(insist(async || detector.statuses(farm).await).await)
    {
        let pieces: Vec<Frame> = stored
            .iter()
            .filter(|(own, _)| own == turbine)
            .map(|(_, rows)| rows.clone())
            .collect();
        let count = pieces.iter().map(Frame::len).sum::<usize>();
        let sent = sent.during(before(end));
        assert!(
            count == sent.len() && Frame::merge(pieces) == sent,
            "{farm} {turbine}: {count} of {} rows",
            sent.len()
        );
        let times = scored
            .iter()
            .filter(|(own, _)| own == turbine)
            .flat_map(|(_, scores)| scores.forecast.times.clone());
        let monitored = sent.during(Period::new(day(0), end));
        assert!(
            times.eq(monitored.times().iter().copied()),
            "{farm} {turbine}"
        );
        assert_eq!(status.rows.values().sum::<u64>(), monitored.len() as u64);
    }
    assert_eq!(
        scored.iter().map(|(turbine, _)| turbine).max(),
        ROWS.last().map(|(turbine, _)| turbine)
    );
}
