//! Times a tick, in which every turbine sends one row. The row is stored, predicted and charted,
//! and the results are stored too.
//!
//! The ticks are timed twice: with all rows in order, and with a tenth of each farm's turbines
//! always an hour late.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::*;
use rotorwatch_rpc::{JobResults, Registry};

use crate::{
    farm::{TrainedFarm, rows_during},
    process::Server,
};

pub(crate) const TURBINES: usize = 20;
const CONCURRENT_FARMS: usize = 16;
const HISTORY_DAYS: i64 = 2;
/// The number of timed ticks. They are centred on a midnight, when the daily charts step.
const TICKS: i64 = 6;
/// The number of late turbines in each farm. They make every farm go back in time at every tick.
const LATE_TURBINES: usize = TURBINES / 10;

fn farm(index: usize) -> Result<FarmId> {
    Ok(format!("Farm {index}").parse()?)
}

/// The offset at which the last tensor of floats ends in an artifact, which is a safetensors file.
fn end_of_floats(artifact: &[u8]) -> Result<usize> {
    let (header_length, after_length) = artifact
        .split_first_chunk()
        .context("the artifact is empty")?;
    let header = &after_length[..u64::from_le_bytes(*header_length) as usize];
    let tensors: serde_json::Map<String, serde_json::Value> = serde_json::from_slice(header)?;
    let floats = tensors.values().filter(|tensor| tensor["dtype"] == "F32");
    let end = floats
        .filter_map(|tensor| tensor["data_offsets"][1].as_u64())
        .max()
        .context("it has no floats")?;
    Ok(header_length.len() + header.len() + end as usize)
}

/// A copy of an artifact with the farm's index in the lowest bytes of its last two floats, so that
/// no two farms share an artifact.
fn artifact_for_farm(artifact: &[u8], farm_index: usize) -> Result<Vec<u8>> {
    let end = end_of_floats(artifact)?;
    let [low_byte, high_byte] = (farm_index as u16).to_le_bytes();
    let mut distinct_artifact = artifact.to_vec();
    distinct_artifact[end - 4] = low_byte;
    distinct_artifact[end - 8] = high_byte;
    Ok(distinct_artifact)
}

/// Registers `farms` farms, each with distinct copies of the trained farm's models.
pub(crate) async fn register(
    registry: &Registry,
    trained: &TrainedFarm,
    farms: usize,
) -> Result<()> {
    let ledger = registry.put_artifact(b"never read").await?;
    for index in 0..farms {
        let id = farm(index)?;
        registry
            .put_farm(&id, rotorwatch_simulate::signals(), None)
            .await?;
        registry
            .create_job(JobSpec::new(id, Recipe::default()), None)
            .await?;
        let job = registry.claim_job(None).await?.context("no job to claim")?;

        let uploads = trained.models.iter().map(async |model| {
            let distinct_artifact = artifact_for_farm(&model.artifact, index)?;
            anyhow::Ok(ModelRecord {
                artifact: registry.put_artifact(&distinct_artifact).await?,
                parent: None,
                ledger: ledger.clone(),
                ..model.record.clone()
            })
        });
        let results = JobResults {
            models: futures::future::try_join_all(uploads).await?,
            ..JobResults::default()
        };
        registry.complete_job(&job, results).await?;
    }
    Ok(())
}

/// Sends these rows to each farm, and returns the time until all of them were monitored.
async fn send(server: &Server, farms: usize, rows: &[(TurbineId, Frame)]) -> Result<Duration> {
    let detector = &server.detector()?;
    let start = Instant::now();
    let sends = futures::stream::iter(0..farms).map(async |index| {
        let id = farm(index)?;
        detector
            .ingest(&id, futures::stream::iter(rows.to_vec()))
            .await?;
        let progress = detector.catch_up(&id).await?;
        anyhow::Ok(progress.try_collect::<Vec<f32>>().await?)
    });
    sends
        .buffer_unordered(CONCURRENT_FARMS)
        .try_collect::<Vec<_>>()
        .await?;
    let elapsed = start.elapsed();

    for index in 0..farms {
        let statuses = detector.statuses(&farm(index)?).await?;
        let is_monitored = |(turbine, sent): &&(TurbineId, Frame)| {
            statuses.iter().any(|status| {
                status.turbine == *turbine && status.last_row.as_ref() == sent.times().last()
            })
        };
        let monitored = rows.iter().filter(is_monitored).count();
        ensure!(
            monitored == rows.len(),
            "farm {index}: {monitored} of {} turbines were monitored",
            rows.len()
        );
    }
    Ok(elapsed)
}

/// Sends the trained farm's rows of a period to each farm, and waits until they are monitored.
pub(crate) async fn send_period(
    server: &Server,
    trained: &TrainedFarm,
    farms: usize,
    period: Period,
) -> Result<Duration> {
    send(server, farms, &rows_during(&trained.rows, period)).await
}

/// The rows that arrive in a period, if those of the first `LATE_TURBINES` are late by `lateness`.
fn arriving_rows(
    trained: &TrainedFarm,
    period: Period,
    lateness: Span,
) -> Result<Vec<(TurbineId, Frame)>> {
    let (late, punctual) = trained.rows.split_at(LATE_TURBINES);
    let earlier = Period::new(period.from - lateness, period.until - lateness);
    let mut rows = rows_during(late, earlier);
    rows.extend(rows_during(punctual, period));
    ensure!(
        rows.len() >= TURBINES - 1,
        "only {} turbines have a row",
        rows.len()
    );
    Ok(rows)
}

/// The size in bytes of each checkpoint in a folder and below it.
fn checkpoint_sizes(folder: &Path) -> Result<Vec<u64>> {
    let mut sizes = Vec::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        if path.is_dir() {
            sizes.extend(checkpoint_sizes(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "gz") {
            sizes.push(path.metadata()?.len());
        }
    }
    Ok(sizes)
}

/// Starts an inference service and a detector for `farms` farms, and returns them in that order.
fn start_monitoring(folder: &Path, registry: &Server, farms: usize) -> Result<(Server, Server)> {
    let registry_url = registry.address.to_string();
    // One MiB for each turbine is room for every model.
    let model_memory = (farms * TURBINES).to_string();
    let flags = [
        "--registry-url",
        &registry_url,
        "--model-memory",
        &model_memory,
    ];
    let inference = Server::start("inference", folder, &flags)?;

    let inference_url = inference.address.to_string();
    let flags = [
        "--registry-url",
        &registry_url,
        "--inference-url",
        &inference_url,
    ];
    let detector = Server::start("detector", folder, &flags)?;
    Ok((inference, detector))
}

async fn measure_ticks(trained: &TrainedFarm, farms: usize, lateness: Span) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let registry = Server::start("registry", folder.path(), &[])?;
    register(&registry.registry()?, trained, farms).await?;
    let (inference, detector) = start_monitoring(folder.path(), &registry, farms)?;

    let mut now = trained.until + Span::days(HISTORY_DAYS) - Span::ROW * (TICKS / 2 + 1);
    let history = arriving_rows(trained, Period::new(trained.until, now), lateness)?;
    send(&detector, farms, &history).await?;

    let mut tick = async |detector: &Server| {
        now = now + Span::ROW;
        let rows = arriving_rows(trained, Period::new(now - Span::ROW, now), lateness)?;
        send(detector, farms, &rows).await
    };
    // The first tick is reported separately: in it, a late feed goes back for the first time.
    let first = tick(&detector).await?;
    let mut times = Vec::new();
    for _ in 0..TICKS {
        times.push(tick(&detector).await?);
    }

    let peaks = [
        registry.peak_mib()?,
        inference.peak_mib()?,
        detector.peak_mib()?,
    ];
    let feed = if lateness == Span::default() {
        "in order".to_owned()
    } else {
        format!("a tenth {lateness} late")
    };
    let mean = times.iter().sum::<Duration>() / TICKS as u32;
    println!(
        "{} turbines, {feed}: ticks of {times:.2?}, mean {mean:.2?}, after a first of {first:.2?}",
        farms * TURBINES
    );
    println!(
        "  peak MiB of registry, inference and detector: {peaks:?}, together {}",
        peaks.iter().sum::<u64>()
    );
    let sizes = checkpoint_sizes(&folder.path().join("objects/history"))?;
    let count = sizes.len() as u64;
    let bytes: u64 = sizes.iter().sum();
    println!(
        "  {count} checkpoints of {} MB, each {} bytes a turbine",
        bytes / 1_000_000,
        bytes / count / TURBINES as u64
    );

    drop((inference, detector));
    let (_inference, detector) = start_monitoring(folder.path(), &registry, farms)?;
    let cold_tick = tick(&detector).await?;
    println!("  after a kill of inference and detector, with no model loaded: {cold_tick:.2?}");
    Ok(())
}

pub(crate) async fn measure(farm_counts: &[usize], only_in_order: bool) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let trained = TrainedFarm::new(folder.path(), TURBINES).await?;
    println!(
        "A model has {} targets and {} kB.",
        trained.models[0].record.accuracy.len(),
        trained.models[0].artifact.len() / 1000
    );
    for &farms in farm_counts {
        measure_ticks(&trained, farms, Span::default()).await?;
        if !only_in_order {
            measure_ticks(&trained, farms, Span::HOUR).await?;
        }
    }
    Ok(())
}
