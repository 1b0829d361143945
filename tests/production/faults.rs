//! Every process is killed at random while rows stream in, models retrain, and farms move, replay and are deleted.
//!
//! `FAULT_KILLS` and `FAULT_SEED` make it longer, or different.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::*;
use rotorwatch_rpc::{Detector, JobFilter, ModelFilter, Moves, Registry};

use super::{cluster::*, insist, pause, retention::status_log, rows, setting};
use crate::{binary::*, farm::*};

const CALLS_PER_ROUND: i64 = 5;
/// What a replay or a deletion needs. The first victim of such a round is one of these.
const NEEDED: [&str; 4] = ["detector-0", "detector-1", "registry", "s3"];
/// A run with this many kills must have cut short some replays and some deletions.
const LONG_RUN: u64 = 200;

/// What a round does besides sending rows, just before its first kill.
#[derive(Clone, Copy, PartialEq)]
enum Errand {
    None,
    Replay,
    Deletion,
}

async fn found_pinned(registry: &Registry, detector: &Detector, farm: &FarmId) {
    found_farm(registry, detector, farm, "default").await;
    let pin = Moves {
        farm: farm.clone(),
        kind: Move::Pin,
        targets: Vec::new(),
        force: false,
        note: String::new(),
    };
    registry.move_models(pin).await.unwrap();
}

/// The alarms of one process that is sent all rows at once.
async fn undisturbed(farms: &[FarmId]) -> Vec<Vec<Alarm>> {
    let server = Server::start(&folder("undisturbed"), "all", "");
    let mut each = Vec::new();
    for farm in farms {
        found_pinned(&server.registry(), &server.detector(), farm).await;
        server
            .detector()
            .ingest(farm, rows(Period::new(day(0), day(DAYS))))
            .await
            .unwrap();
        each.push(alarms(&server.detector(), farm).await);
    }
    each
}

/// By the registry's record, since a move can be answered and change nothing, or go unanswered and take place.
async fn moves(registry: &Registry) -> usize {
    let entries = insist(async || registry.audit(None, None, None, 0).await).await;
    entries
        .iter()
        .filter(|entry| entry.deed == Deed::MoveFarm)
        .count()
}

/// Makes a farm with rows and an archived status log. Nothing may be left of an earlier farm of that name.
async fn found_doomed(registry: &Registry, detector: &Detector, farm: &FarmId, round: i64) {
    insist(async || {
        registry
            .put_farm(farm, rotorwatch_simulate::signals(), None)
            .await
    })
    .await;
    assert_eq!(
        insist(async || registry.events(farm, Period::ALWAYS).await).await,
        []
    );
    let events = status_log(5000);
    insist(async || registry.put_events(farm, &events).await).await;
    let from = day(-90 + round % 20);
    let period = Period::new(from, from + Span::days(65));
    insist(async || detector.ingest(farm, rows(period)).await).await;
    let everything = rotorwatch_rpc::Selection::of(farm, Period::ALWAYS);
    let stored: Vec<(TurbineId, Frame)> =
        insist(async || detector.rows(&everything).await?.try_collect().await).await;
    let sent: usize = ROWS.iter().map(|(_, rows)| rows.during(period).len()).sum();
    assert_eq!(
        stored.iter().map(|(_, rows)| rows.len()).sum::<usize>(),
        sent
    );
    assert!(insist(async || registry.events(farm, Period::ALWAYS).await).await == events);
}

/// Asks until the farm is gone. Says whether the first call was cut short.
async fn delete(registry: &Registry, detector: &Detector, farm: &FarmId) -> bool {
    let was_cut_short = detector.delete_farm(farm, false).await.is_err();
    let delete_again = async || match detector.delete_farm(farm, false).await {
        Err(error) if error.code == Code::NotFound => Ok(()),
        outcome => outcome.map(drop),
    };
    insist(delete_again).await;
    assert!(
        insist(async || registry.farms().await)
            .await
            .iter()
            .all(|left| left.id != *farm)
    );
    was_cut_short
}

/// Says whether the replay was accepted and then cut short.
async fn replay(detector: &Detector, farm: &FarmId) -> bool {
    let catch_up = async {
        detector
            .catch_up(farm)
            .await?
            .try_collect::<Vec<f32>>()
            .await
    };
    detector.replay(farm, None).await.is_ok() && catch_up.await.is_err()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs and nats-server"]
async fn nothing_acknowledged_is_lost_or_doubled_whatever_is_killed() {
    // Each round kills two processes.
    let rounds = setting("FAULT_KILLS", 24).div_ceil(2) as i64;
    let mut random = ChaCha8Rng::seed_from_u64(setting("FAULT_SEED", 1));
    let farms: [FarmId; 2] = ["north", "south"].map(|name| name.parse().unwrap());
    let mut cluster = Cluster::start("faults", true, "--lease-seconds 3 --job-attempts 100").await;
    let registry = &cluster.registry.clone();
    let detectors = &cluster.detectors.clone();
    for (shard, farm) in (0..).zip(&farms) {
        found_pinned(registry, &detectors[0], farm).await;
        detectors[0].move_farm(farm, shard).await.unwrap();
    }
    let names = Vec::from_iter(cluster.processes.keys().cloned());
    let mut kills = BTreeMap::<&str, u32>::new();
    let mut jobs = Vec::new();
    let moves_before = moves(registry).await;
    let reached = |call: i64| day(0) + Span::ROW * (call * DAYS * 144 / (rounds * CALLS_PER_ROUND));
    let doomed: FarmId = "doomed".parse().unwrap();
    let mut replays_cut_short = 0;
    let mut deletions_cut_short = 0;
    for round in 0..rounds {
        let errand =
            [Errand::None, Errand::Replay, Errand::None, Errand::Deletion][round as usize % 4];
        let mut victims: Vec<&str> = names.sample(&mut random, 2).map(String::as_str).collect();
        let mut waits: [u64; 4] = std::array::from_fn(|_| random.random_range(0..400));
        if errand != Errand::None {
            let needed = NEEDED.into_iter().filter(|name| *name != victims[1]);
            victims[0] = *Vec::from_iter(needed).choose(&mut random).unwrap();
            waits[0] = random.random_range(0..if errand == Errand::Replay { 150 } else { 60 });
        }
        if errand == Errand::Deletion {
            found_doomed(registry, &detectors[0], &doomed, round).await;
        }
        let chosen = farms.choose(&mut random).unwrap();
        let door = random.random_range(0..2);
        let to = random.random_range(0..6);
        let killing = async {
            for (victim, wait) in victims.iter().zip(waits) {
                pause(wait).await;
                cluster.process(victim).kill();
                *kills.entry(victim).or_default() += 1;
            }
            pause(2 * waits[2]).await;
            for victim in &victims {
                cluster.process(victim).restart().await;
            }
        };
        let sending = futures::future::join_all(farms.iter().map(async |farm| {
            for call in round * CALLS_PER_ROUND..(round + 1) * CALLS_PER_ROUND {
                let period = Period::new(reached(call), reached(call + 1));
                let detector = &detectors[call as usize % 2];
                insist(async || detector.ingest(farm, rows(period)).await).await;
                pause(100).await;
            }
        }));
        let retraining = async {
            let spec = JobSpec {
                fine_tune: true,
                force: true,
                seed: round as u64,
                ..JobSpec::new(chosen.clone(), Recipe::default())
            };
            if round % 3 == 0 {
                jobs.push(
                    insist(async || {
                        registry
                            .create_job(spec.clone(), Some(round.to_string()))
                            .await
                    })
                    .await
                    .id,
                );
            }
        };
        // A move may fail, or be cut short. The farm must come through either way.
        let moving = async {
            pause(waits[3]).await;
            if to < 2 {
                let _ = detectors[door].move_farm(chosen, to).await;
            }
        };
        let running_errand = async {
            match errand {
                Errand::None => {}
                Errand::Replay => {
                    replays_cut_short += u32::from(replay(&detectors[door], chosen).await)
                }
                Errand::Deletion => {
                    deletions_cut_short +=
                        u32::from(delete(registry, &detectors[door], &doomed).await)
                }
            }
        };
        tokio::join!(killing, sending, retraining, moving, running_errand);
    }

    let mut attempts = 0;
    for &job in &jobs {
        let job = finished(registry, job).await;
        let versions = registry
            .model_versions(&ModelFilter {
                job: Some(job.id),
                ..ModelFilter::default()
            })
            .await
            .unwrap();
        assert_eq!(job.state, JobState::Succeeded, "{:?}", job.error);
        assert!(
            versions
                .iter()
                .map(|model| &model.record.turbine)
                .eq(ROWS.iter().map(|(turbine, _)| turbine)),
            "{job:?}"
        );
        attempts += job.attempt;
    }
    assert_eq!(
        registry.jobs(&JobFilter::default()).await.unwrap().len(),
        farms.len() + jobs.len()
    );
    for (farm, expected) in farms.iter().zip(undisturbed(&farms).await) {
        assert!(expected.len() >= 2);
        assert_eq!(alarms(&detectors[0], farm).await, expected);
        assert_whole(&detectors[1], farm, day(DAYS)).await;
    }
    let history = files_in(&cluster.folder.join("s3/bucket/plant/history"));
    assert!(
        history
            .iter()
            .all(|object| !object.to_string_lossy().contains("doomed")),
        "{history:?}"
    );
    let objects = history.len();
    let moves = moves(registry).await - moves_before;
    println!(
        "Kills: {kills:?}. {} jobs took {attempts} attempts; a farm moved {moves} times; {objects} objects of history.",
        jobs.len()
    );
    println!("{replays_cut_short} replays and {deletions_cut_short} deletions were cut short.");
    assert!(2 * (rounds as u64) < LONG_RUN || (replays_cut_short > 0 && deletions_cut_short > 0));
}
