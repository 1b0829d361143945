//! Every process is killed at random while rows stream in, models retrain and farms move.
//!
//! `FAULT_KILLS` and `FAULT_SEED` make it longer, or different.

use std::{collections::BTreeMap, time::Duration};

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::*;
use rotorwatch_rpc::{Detector, JobFilter, ModelFilter, Moves, Registry};

use super::{cluster::*, insist, rows};
use crate::{binary::*, farm::*};

const CALLS_PER_ROUND: i64 = 5;

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |text| text.parse().unwrap())
}

async fn found_pinned(registry: &Registry, detector: &Detector, farm: &FarmId) {
    found_farm(registry, detector, farm, "default").await;
    let pin =
        Moves { farm: farm.clone(), kind: Move::Pin, targets: Vec::new(), force: false, note: String::new() };
    registry.move_models(pin).await.unwrap();
}

/// The alarms of one process that is sent all rows at once.
async fn undisturbed(farms: &[FarmId]) -> Vec<Vec<Alarm>> {
    let (server, mut each) = (Server::start(&folder("undisturbed"), "all", ""), Vec::new());
    for farm in farms {
        found_pinned(&server.registry(), &server.detector(), farm).await;
        server.detector().ingest(farm, rows(Period::new(day(0), day(DAYS)))).await.unwrap();
        each.push(alarms(&server.detector(), farm).await);
    }
    each
}

/// By the registry's record, since a move can be answered and change nothing, or go unanswered and take place.
async fn moves(registry: &Registry) -> usize {
    let entries = insist(async || registry.audit(None, None, None, 0).await).await;
    entries.iter().filter(|entry| entry.deed == Deed::MoveFarm).count()
}

async fn pause(milliseconds: u64) {
    tokio::time::sleep(Duration::from_millis(milliseconds)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs and nats-server"]
async fn nothing_acknowledged_is_lost_or_doubled_whatever_is_killed() {
    // Each round kills two processes.
    let (rounds, mut random) =
        (setting("FAULT_KILLS", 24).div_ceil(2) as i64, ChaCha8Rng::seed_from_u64(setting("FAULT_SEED", 1)));
    let farms: [FarmId; 2] = ["north", "south"].map(|name| name.parse().unwrap());
    let mut cluster = Cluster::start("faults", true, "--lease-seconds 3 --job-attempts 100").await;
    let (registry, detectors) = (&cluster.registry.clone(), &cluster.detectors.clone());
    for (shard, farm) in (0..).zip(&farms) {
        found_pinned(registry, &detectors[0], farm).await;
        detectors[0].move_farm(farm, shard).await.unwrap();
    }
    let (names, mut kills) =
        (Vec::from_iter(cluster.processes.keys().cloned()), BTreeMap::<&str, u32>::new());
    let (mut jobs, moves_before) = (Vec::new(), moves(registry).await);
    let reached = |call: i64| day(0) + Span::ROW * (call * DAYS * 144 / (rounds * CALLS_PER_ROUND));
    for round in 0..rounds {
        let victims: Vec<&String> = names.sample(&mut random, 2).collect();
        let waits: [u64; 4] = std::array::from_fn(|_| random.random_range(0..400));
        let (chosen, door, to) =
            (farms.choose(&mut random).unwrap(), random.random_range(0..2), random.random_range(0..6));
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
                let (period, detector) =
                    (Period::new(reached(call), reached(call + 1)), &detectors[call as usize % 2]);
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
                    insist(async || registry.create_job(spec.clone(), Some(round.to_string())).await)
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
        tokio::join!(killing, sending, retraining, moving);
    }

    let mut attempts = 0;
    for &job in &jobs {
        let job = finished(registry, job).await;
        let versions = registry
            .model_versions(&ModelFilter { job: Some(job.id), ..ModelFilter::default() })
            .await
            .unwrap();
        assert_eq!(job.state, JobState::Succeeded, "{:?}", job.error);
        assert!(
            versions.iter().map(|model| &model.record.turbine).eq(ROWS.iter().map(|(turbine, _)| turbine)),
            "{job:?}"
        );
        attempts += job.attempt;
    }
    assert_eq!(registry.jobs(&JobFilter::default()).await.unwrap().len(), farms.len() + jobs.len());
    for (farm, expected) in farms.iter().zip(undisturbed(&farms).await) {
        assert!(expected.len() >= 2);
        assert_eq!(alarms(&detectors[0], farm).await, expected);
        assert_whole(&detectors[1], farm, day(DAYS)).await;
    }
    let objects = files_in(&cluster.folder.join("s3/bucket/plant/history")).len();
    let moves = moves(registry).await - moves_before;
    println!(
        "Kills: {kills:?}. {} jobs took {attempts} attempts; a farm moved {moves} times; {objects} objects of history.",
        jobs.len()
    );
}
