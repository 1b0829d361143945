//! Every turbine sends one row. It is stored, predicted and charted, and the results are stored too.
//!
//! The ticks are timed twice: with all rows in order, and with a tenth of each farm's turbines always an hour late.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::*;
use rotorwatch_rpc::{JobResults, Registry};

use crate::{
    farm::{Trained, during},
    support::Server,
};

pub(crate) const TURBINES: usize = 20;
const CONCURRENT_FARMS: usize = 16;
const HISTORY_DAYS: i64 = 2;
/// They are centred on a midnight, when the daily charts step.
const TICKS: i64 = 6;
/// Of each farm, so that every farm has to go back at every tick.
const LATE_TURBINES: usize = TURBINES / 10;

fn farm(index: usize) -> Result<FarmId> {
    Ok(format!("Farm {index}").parse()?)
}

/// Where the last tensor of floats ends in an artifact, which is a safetensors file.
fn end_of_floats(artifact: &[u8]) -> Result<usize> {
    let (length, rest) = artifact
        .split_first_chunk()
        .context("the artifact is empty")?;
    let header = &rest[..u64::from_le_bytes(*length) as usize];
    let tensors: serde_json::Map<String, serde_json::Value> = serde_json::from_slice(header)?;
    let floats = tensors.values().filter(|tensor| tensor["dtype"] == "F32");
    let end = floats
        .filter_map(|tensor| tensor["data_offsets"][1].as_u64())
        .max()
        .context("it has no floats")?;
    Ok(length.len() + header.len() + end as usize)
}

/// Each farm gets the trained farm's models, changed in the last bits of two weights so that no artifact is shared.
pub(crate) async fn register(registry: &Registry, trained: &Trained, farms: usize) -> Result<()> {
    let ledger = registry.put_artifact(b"never read").await?;
    for index in 0..farms {
        registry
            .put_farm(&farm(index)?, rotorwatch_simulate::signals(), None)
            .await?;
        registry
            .create_job(JobSpec::new(farm(index)?, Recipe::default()), None)
            .await?;
        let job = registry.claim_job(None).await?.context("no job to claim")?;
        let models = trained.models.iter().map(async |(record, artifact)| {
            let mut own = artifact.clone();
            let end = end_of_floats(artifact)?;
            [own[end - 4], own[end - 8]] = (index as u16).to_le_bytes();
            anyhow::Ok(ModelRecord {
                artifact: registry.put_artifact(&own).await?,
                parent: None,
                ledger: ledger.clone(),
                ..record.clone()
            })
        });
        registry
            .complete_job(
                &job,
                JobResults {
                    models: futures::future::try_join_all(models).await?,
                    ..JobResults::default()
                },
            )
            .await?;
    }
    Ok(())
}

/// Sends each farm these rows, and waits until they are monitored.
async fn send(server: &Server, farms: usize, rows: &[(TurbineId, Frame)]) -> Result<Duration> {
    let detector = &server.detector()?;
    let start = Instant::now();
    let each = futures::stream::iter(0..farms).map(async |index| {
        detector
            .ingest(&farm(index)?, futures::stream::iter(rows.to_vec()))
            .await?;
        anyhow::Ok(
            detector
                .catch_up(&farm(index)?)
                .await?
                .try_collect::<Vec<f32>>()
                .await?,
        )
    });
    each.buffer_unordered(CONCURRENT_FARMS)
        .try_collect::<Vec<_>>()
        .await?;
    let took = start.elapsed();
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
    Ok(took)
}

/// Sends each farm's rows of the period, and waits until they are monitored.
pub(crate) async fn play(
    server: &Server,
    trained: &Trained,
    farms: usize,
    period: Period,
) -> Result<Duration> {
    send(
        server,
        farms,
        &during(&trained.rows, period).collect::<Vec<_>>().await,
    )
    .await
}

/// The rows that arrive in a period, if the first turbines' are so late.
async fn arriving(
    trained: &Trained,
    period: Period,
    lateness: Span,
) -> Result<Vec<(TurbineId, Frame)>> {
    let (late, punctual) = trained.rows.split_at(LATE_TURBINES);
    let earlier = Period::new(period.from - lateness, period.until - lateness);
    let rows: Vec<_> = during(late, earlier)
        .chain(during(punctual, period))
        .collect()
        .await;
    ensure!(
        rows.len() >= TURBINES - 1,
        "only {} turbines have a row",
        rows.len()
    );
    Ok(rows)
}

/// The count and the size of the checkpoints in a folder and below it.
fn checkpoints(folder: &Path) -> Result<(u64, u64)> {
    let mut total = (0, 0);
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let (count, bytes) = match path.extension() {
            _ if path.is_dir() => checkpoints(&path)?,
            Some(ending) if ending == "gz" => (1, path.metadata()?.len()),
            _ => (0, 0),
        };
        total = (total.0 + count, total.1 + bytes);
    }
    Ok(total)
}

async fn measure_one(trained: &Trained, farms: usize, lateness: Span) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let registry = Server::start("registry", folder.path(), &[])?;
    register(&registry.registry()?, trained, farms).await?;
    let start = || {
        let url = registry.address.to_string();
        // A MiB for each turbine is room for every model.
        let model_memory = (farms * TURBINES).to_string();
        let inference = Server::start(
            "inference",
            folder.path(),
            &["--registry-url", &url, "--model-memory", &model_memory],
        )?;
        let detector = Server::start(
            "detector",
            folder.path(),
            &[
                "--registry-url",
                &url,
                "--inference-url",
                &inference.address.to_string(),
            ],
        )?;
        anyhow::Ok((inference, detector))
    };
    let (inference, detector) = start()?;
    // The first tick is told apart: in it, a late feed goes back for the first time.
    let mut now = trained.until + Span::days(HISTORY_DAYS) - Span::ROW * (TICKS / 2 + 1);
    send(
        &detector,
        farms,
        &arriving(trained, Period::new(trained.until, now), lateness).await?,
    )
    .await?;
    let mut tick = async |detector: &Server| {
        now = now + Span::ROW;
        send(
            detector,
            farms,
            &arriving(trained, Period::new(now - Span::ROW, now), lateness).await?,
        )
        .await
    };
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
    let (count, bytes) = checkpoints(&folder.path().join("objects/history"))?;
    println!(
        "  {count} checkpoints of {} MB, each {} bytes a turbine",
        bytes / 1_000_000,
        bytes / count / TURBINES as u64
    );
    drop((inference, detector));
    let (_inference, detector) = start()?;
    println!(
        "  after a kill of inference and detector, with no model loaded: {:.2?}",
        tick(&detector).await?
    );
    Ok(())
}

pub(crate) async fn measure(sizes: &[usize], only_in_order: bool) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let trained = Trained::new(folder.path(), TURBINES).await?;
    println!(
        "A model has {} targets and {} kB.",
        trained.models[0].0.accuracy.len(),
        trained.models[0].1.len() / 1000
    );
    for &farms in sizes {
        measure_one(&trained, farms, Span::default()).await?;
        if !only_in_order {
            measure_one(&trained, farms, Span::HOUR).await?;
        }
    }
    Ok(())
}
