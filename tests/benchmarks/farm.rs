//! A simulated farm with default models, for the benchmarks of serving.

use std::path::Path;

use anyhow::{Result, ensure};
use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_rpc::ModelFilter;
use rotorwatch_simulate::Simulation;

use crate::support::Server;

const TRAINING_DAYS: i64 = 60;

pub(crate) struct Trained {
    pub(crate) server: Server,
    pub(crate) id: FarmId,
    /// They go on after `until`.
    pub(crate) rows: Vec<(TurbineId, Frame)>,
    pub(crate) until: Timestamp,
    pub(crate) models: Vec<(ModelRecord, Vec<u8>)>,
}

impl Trained {
    pub(crate) async fn new(folder: &Path, turbines: usize) -> Result<Self> {
        Self::going_on(folder, turbines, 4).await
    }

    /// With rows for so many days after the training.
    pub(crate) async fn going_on(folder: &Path, turbines: usize, days: i64) -> Result<Self> {
        let server = Server::start("all", folder, &[])?;
        let id = "north".parse::<FarmId>()?;
        let start = "2024-03-01".parse::<Timestamp>()?;
        let rows = Simulation {
            turbines,
            start,
            days: TRAINING_DAYS + days,
            seed: 1,
            faults: Vec::new(),
        }
        .rows()?;
        let registry = server.registry()?;
        let until = start + Span::days(TRAINING_DAYS);
        registry
            .put_farm(&id, rotorwatch_simulate::signals(), None)
            .await?;
        server
            .detector()?
            .ingest(&id, during(&rows, Period::new(start, until)))
            .await?;
        let job = registry
            .create_job(JobSpec::new(id.clone(), Recipe::default()), None)
            .await?;
        let states: Vec<Job> = registry.watch_job(job.id).await?.try_collect().await?;
        let mut models = Vec::new();
        for ModelVersion { record, .. } in registry.model_versions(&ModelFilter::live(&id)).await? {
            let artifact = registry.artifact(&record.artifact).await?;
            models.push((record, artifact));
        }
        ensure!(
            models.len() == turbines,
            "training failed: {:?}",
            states.last()
        );
        Ok(Self {
            server,
            id,
            rows,
            until,
            models,
        })
    }
}

pub(crate) fn during(
    rows: &[(TurbineId, Frame)],
    period: Period,
) -> impl futures::Stream<Item = (TurbineId, Frame)> + Send + use<> {
    let rows = rows
        .iter()
        .map(|(turbine, rows)| (turbine.clone(), rows.during(period)));
    futures::stream::iter(
        rows.filter(|(_, rows)| !rows.is_empty())
            .collect::<Vec<_>>(),
    )
}
