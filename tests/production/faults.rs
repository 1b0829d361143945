//! Every process is killed at random while rows stream in, models retrain, and farms move, replay
//! and are deleted.
//!
//! `FAULT_KILLS` sets the number of kills, and `FAULT_SEED` seeds their order and timing.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::*;
use rotorwatch_rpc::{Detector, JobFilter, ModelFilter, Moves, Registry};

use super::{
    cluster::*, number_from_env, retention::status_log, row_stream, sleep_ms, with_retries,
};
use crate::{binary::*, farm::*};

const CALLS_PER_ROUND: i64 = 5;
const ROWS_PER_DAY: i64 = 144;
/// The processes that a replay or a deletion needs. The first victim of such a round is one of
/// them.
const OPERATION_DEPENDENCIES: [&str; 4] = ["detector-0", "detector-1", "registry", "s3"];
/// A run with this many kills must have cut short some replays and some deletions.
const LONG_RUN_KILLS: u64 = 200;

/// What a round does besides sending rows, just before its first kill.
#[derive(Clone, Copy, PartialEq)]
enum Operation {
    None,
    Replay,
    Deletion,
}

/// Creates and trains a farm, and pins its models, so that retraining does not change its alarms.
async fn create_pinned_farm(registry: &Registry, detector: &Detector, farm: &FarmId) {
    create_trained_farm(registry, detector, farm, "default").await;
    let pin = Moves {
        farm: farm.clone(),
        kind: Move::Pin,
        targets: Vec::new(),
        force: false,
        note: String::new(),
    };
    registry.move_models(pin).await.unwrap();
}

/// Each farm's alarms, from a single process that gets all the rows at once and is never killed.
async fn undisturbed_alarms(farms: &[FarmId]) -> Vec<Vec<Alarm>> {
    let folder = folder("undisturbed");
    let server = Server::start(&folder, "all", "");
    let mut alarms_by_farm = Vec::new();
    for farm in farms {
        create_pinned_farm(&server.registry(), &server.detector(), farm).await;
        server
            .detector()
            .ingest(farm, row_stream(Period::new(day(0), day(DAYS))))
            .await
            .unwrap();
        alarms_by_farm.push(await_alarms(&server.detector(), farm).await);
    }
    alarms_by_farm
}

/// Counts the moves of farms in the audit log. The calls' results cannot be counted, since a move
/// can succeed and change nothing, or take place although its answer is lost.
async fn count_moves(registry: &Registry) -> usize {
    let entries = with_retries(async || registry.audit(None, None, None, 0).await).await;
    entries
        .iter()
        .filter(|entry| entry.deed == Deed::MoveFarm)
        .count()
}

/// Creates a farm to delete, with rows and an archived status log. Asserts that nothing is left of
/// an earlier farm of that name.
async fn create_doomed_farm(registry: &Registry, detector: &Detector, farm: &FarmId, round: i64) {
    with_retries(async || {
        registry
            .put_farm(farm, rotorwatch_simulate::signals(), None)
            .await
    })
    .await;
    assert_eq!(
        with_retries(async || registry.events(farm, Period::ALWAYS).await).await,
        []
    );

    let events = status_log(5000);
    with_retries(async || registry.put_events(farm, &events).await).await;
    let from = day(-90 + round % 20);
    let period = Period::new(from, from + Span::days(65));
    with_retries(async || detector.ingest(farm, row_stream(period)).await).await;

    let everything = rotorwatch_rpc::Selection::of(farm, Period::ALWAYS);
    let stored: Vec<(TurbineId, Frame)> =
        with_retries(async || detector.rows(&everything).await?.try_collect().await).await;
    let sent: usize = ROWS.iter().map(|(_, rows)| rows.during(period).len()).sum();
    assert_eq!(
        stored.iter().map(|(_, rows)| rows.len()).sum::<usize>(),
        sent
    );
    assert!(with_retries(async || registry.events(farm, Period::ALWAYS).await).await == events);
}

/// Deletes a farm, and retries until it is gone. Returns whether the first call was cut short.
async fn delete(registry: &Registry, detector: &Detector, farm: &FarmId) -> bool {
    let dry_run = false;
    let was_cut_short = detector.delete_farm(farm, dry_run).await.is_err();
    let delete_again = async || match detector.delete_farm(farm, dry_run).await {
        Err(error) if error.code == Code::NotFound => Ok(()),
        outcome => outcome.map(drop),
    };
    with_retries(delete_again).await;

    let remaining_farms = with_retries(async || registry.farms().await).await;
    assert!(
        remaining_farms
            .iter()
            .all(|remaining| remaining.id != *farm)
    );
    was_cut_short
}

/// Replays a farm. Returns whether the replay was accepted and then cut short.
async fn replay(detector: &Detector, farm: &FarmId) -> bool {
    detector.replay(farm, None).await.is_ok() && catch_up(detector, farm).await.is_err()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs and nats-server"]
async fn nothing_acknowledged_is_lost_or_doubled_whatever_is_killed() {
    // Each round kills two processes.
    let rounds = number_from_env("FAULT_KILLS", 24).div_ceil(2) as i64;
    let mut random = ChaCha8Rng::seed_from_u64(number_from_env("FAULT_SEED", 1));
    let farms: [FarmId; 2] = ["north", "south"].map(|name| name.parse().unwrap());
    let flags = "--lease-seconds 3 --job-attempts 100";
    let mut cluster = Cluster::start("faults", Backend::S3AndNats, flags).await;
    let registry = &cluster.registry.clone();
    let detectors = &cluster.detectors.clone();
    for (shard, farm) in (0..).zip(&farms) {
        create_pinned_farm(registry, &detectors[0], farm).await;
        detectors[0].move_farm(farm, shard).await.unwrap();
    }

    let process_names = Vec::from_iter(cluster.processes.keys().cloned());
    let mut kills = BTreeMap::<&str, u32>::new();
    let mut jobs = Vec::new();
    let moves_before = count_moves(registry).await;
    // The rows to monitor are spread evenly over all the calls of all the rounds.
    let call_count = rounds * CALLS_PER_ROUND;
    let start_of_call = |call: i64| day(0) + Span::ROW * (call * DAYS * ROWS_PER_DAY / call_count);
    let doomed: FarmId = "doomed".parse().unwrap();
    let mut replays_cut_short = 0;
    let mut deletions_cut_short = 0;
    for round in 0..rounds {
        let operation = match round % 4 {
            1 => Operation::Replay,
            3 => Operation::Deletion,
            _ => Operation::None,
        };
        let mut victims: Vec<&str> = process_names
            .sample(&mut random, 2)
            .map(String::as_str)
            .collect();
        let mut kill_delays_ms: [u64; 2] = std::array::from_fn(|_| random.random_range(0..400));
        let restart_delay_ms = 2 * random.random_range(0..400_u64);
        let move_delay_ms: u64 = random.random_range(0..400);
        if operation != Operation::None {
            // Kill a process that the operation needs, early enough to interrupt it.
            let mut candidates = OPERATION_DEPENDENCIES.to_vec();
            candidates.retain(|name| *name != victims[1]);
            victims[0] = *candidates.choose(&mut random).unwrap();
            let max_delay_ms = if operation == Operation::Replay {
                150
            } else {
                60
            };
            kill_delays_ms[0] = random.random_range(0..max_delay_ms);
        }
        if operation == Operation::Deletion {
            create_doomed_farm(registry, &detectors[0], &doomed, round).await;
        }
        let chosen_farm = farms.choose(&mut random).unwrap();
        let entry_shard = random.random_range(0..2);
        // Only shards 0 and 1 exist, so about one round in three moves a farm.
        let target_shard = random.random_range(0..6);

        let killing = async {
            for (victim, delay_ms) in victims.iter().zip(kill_delays_ms) {
                sleep_ms(delay_ms).await;
                cluster.process(victim).kill();
                *kills.entry(victim).or_default() += 1;
            }
            sleep_ms(restart_delay_ms).await;
            for victim in &victims {
                cluster.process(victim).restart().await;
            }
        };
        let sending = futures::future::join_all(farms.iter().map(async |farm| {
            for call in round * CALLS_PER_ROUND..(round + 1) * CALLS_PER_ROUND {
                let period = Period::new(start_of_call(call), start_of_call(call + 1));
                let detector = &detectors[call as usize % 2];
                with_retries(async || detector.ingest(farm, row_stream(period)).await).await;
                sleep_ms(100).await;
            }
        }));
        let retraining = async {
            let spec = JobSpec {
                fine_tune: true,
                force: true,
                seed: round as u64,
                ..JobSpec::new(chosen_farm.clone(), Recipe::default())
            };
            if round % 3 == 0 {
                let request_id = Some(round.to_string());
                let submit = async || registry.create_job(spec.clone(), request_id.clone()).await;
                jobs.push(with_retries(submit).await.id);
            }
        };
        // A move may fail, or be cut short. The farm must stay intact either way.
        let moving = async {
            sleep_ms(move_delay_ms).await;
            if target_shard < 2 {
                let _ = detectors[entry_shard]
                    .move_farm(chosen_farm, target_shard)
                    .await;
            }
        };
        let operating = async {
            match operation {
                Operation::None => {}
                Operation::Replay => {
                    replays_cut_short +=
                        u32::from(replay(&detectors[entry_shard], chosen_farm).await)
                }
                Operation::Deletion => {
                    deletions_cut_short +=
                        u32::from(delete(registry, &detectors[entry_shard], &doomed).await)
                }
            }
        };
        tokio::join!(killing, sending, retraining, moving, operating);
    }

    // Each job succeeded, and registered exactly one version for each turbine.
    let mut attempts = 0;
    for &job in &jobs {
        let job = await_job(registry, job).await;
        let filter = ModelFilter {
            job: Some(job.id),
            ..ModelFilter::default()
        };
        let versions = registry.model_versions(&filter).await.unwrap();
        assert_eq!(job.state, JobState::Succeeded, "{:?}", job.error);
        let trained_turbines = versions.iter().map(|model| &model.record.turbine);
        let all_turbines = ROWS.iter().map(|(turbine, _)| turbine);
        assert!(trained_turbines.eq(all_turbines), "{job:?}");
        attempts += job.attempt;
    }
    assert_eq!(
        registry.jobs(&JobFilter::default()).await.unwrap().len(),
        farms.len() + jobs.len()
    );

    // The farms have the rows and alarms of a run without faults, and the deleted farm left
    // nothing.
    for (farm, expected) in farms.iter().zip(undisturbed_alarms(&farms).await) {
        assert!(expected.len() >= 2);
        assert_eq!(await_alarms(&detectors[0], farm).await, expected);
        assert_rows_intact(&detectors[1], farm, day(DAYS)).await;
    }
    let history = files_in(&cluster.folder.join("s3/bucket/plant/history"));
    assert!(
        history
            .iter()
            .all(|object| !object.to_string_lossy().contains("doomed")),
        "{history:?}"
    );

    let object_count = history.len();
    let move_count = count_moves(registry).await - moves_before;
    println!(
        "Kills: {kills:?}. {} jobs took {attempts} attempts; a farm moved {move_count} times; \
         {object_count} objects of history.",
        jobs.len()
    );
    println!("{replays_cut_short} replays and {deletions_cut_short} deletions were cut short.");
    if 2 * (rounds as u64) >= LONG_RUN_KILLS {
        assert!(replays_cut_short > 0 && deletions_cut_short > 0);
    }
}
