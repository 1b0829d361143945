//! Every turbine sends one row. It is stored, predicted and charted, and the results are stored too.

use std::time::{Duration, Instant};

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
/// They are centred on a midnight, when the daily charts step.
const TICKS: i64 = 6;

fn farm(index: usize) -> Result<FarmId> {
    Ok(format!("Farm {index}").parse()?)
}

/// Each farm gets the trained farm's models, changed in the last bits of two weights so that no artifact is shared.
pub(crate) async fn register(registry: &Registry, trained: &Trained, farms: usize) -> Result<()> {
    let ledger = registry.put_artifact(b"never read").await?;
    for index in 0..farms {
        registry.put_farm(&farm(index)?, rotorwatch_simulate::signals(), None).await?;
        registry.create_job(JobSpec::new(farm(index)?, Recipe::default()), None).await?;
        let job = registry.claim_job(None).await?.context("no job to claim")?;
        let models = trained.models.iter().map(async |(record, artifact)| {
            let (mut own, end) = (artifact.clone(), artifact.len());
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
                JobResults { models: futures::future::try_join_all(models).await?, ..JobResults::default() },
            )
            .await?;
    }
    Ok(())
}

/// Sends each farm's rows of the period, and waits until they are monitored.
pub(crate) async fn play(
    server: &Server,
    trained: &Trained,
    farms: usize,
    period: Period,
) -> Result<Duration> {
    let (detector, start) = (&server.detector()?, Instant::now());
    let each = futures::stream::iter(0..farms).map(async |index| {
        detector.ingest(&farm(index)?, during(&trained.rows, period)).await?;
        anyhow::Ok(detector.catch_up(&farm(index)?).await?.try_collect::<Vec<f32>>().await?)
    });
    each.buffer_unordered(CONCURRENT_FARMS).try_collect::<Vec<_>>().await?;
    let (took, sent) = (start.elapsed(), during(&trained.rows, period).count().await);
    for index in 0..farms {
        let statuses = detector.statuses(&farm(index)?).await?;
        let monitored = statuses
            .iter()
            .filter(|status| status.last_row.is_some_and(|last| period.contains(last)))
            .count();
        ensure!(
            monitored == sent && sent >= TURBINES - 1,
            "farm {index}: {monitored} of {sent} turbines were monitored"
        );
    }
    Ok(took)
}

async fn measure_one(trained: &Trained, farms: usize) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let registry = Server::start("registry", folder.path(), &[])?;
    register(&registry.registry()?, trained, farms).await?;
    let start = || {
        let url = registry.address.to_string();
        let inference = Server::start("inference", folder.path(), &["--registry-url", &url])?;
        let detector = Server::start(
            "detector",
            folder.path(),
            &["--registry-url", &url, "--inference-url", &inference.address.to_string()],
        )?;
        anyhow::Ok((inference, detector))
    };
    let (mut now, (inference, detector)) =
        (trained.until + Span::days(2) - Span::ROW * (TICKS / 2), start()?);
    play(&detector, trained, farms, Period::new(trained.until, now)).await?;
    let mut tick = async |detector: &Server| {
        now = now + Span::ROW;
        play(detector, trained, farms, Period::new(now - Span::ROW, now)).await
    };
    let mut times = Vec::new();
    for _ in 0..TICKS {
        times.push(tick(&detector).await?);
    }
    let peaks = [registry.peak_mib()?, inference.peak_mib()?, detector.peak_mib()?];
    println!("{} turbines: ticks of {times:.2?}", farms * TURBINES);
    println!(
        "  peak MiB of registry, inference and detector: {peaks:?}, together {}",
        peaks.iter().sum::<u64>()
    );
    drop((inference, detector));
    let (_inference, detector) = start()?;
    println!(
        "  after a kill of inference and detector, with no model loaded: {:.2?}",
        tick(&detector).await?
    );
    Ok(())
}

pub(crate) async fn measure(sizes: &[usize]) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let trained = Trained::new(folder.path(), TURBINES).await?;
    println!(
        "A model has {} targets and {} kB.",
        trained.models[0].0.accuracy.len(),
        trained.models[0].1.len() / 1000
    );
    for &farms in sizes {
        measure_one(&trained, farms).await?;
    }
    Ok(())
}
