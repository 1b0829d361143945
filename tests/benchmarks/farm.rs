//! A simulated farm with trained default models, for the benchmarks that need predictions.

use std::path::Path;

use anyhow::{Result, ensure};
use futures::TryStreamExt;
use rotorwatch_domain::*;
use rotorwatch_rpc::ModelFilter;
use rotorwatch_simulate::Simulation;

use crate::process::Server;

const TRAINING_DAYS: i64 = 60;

pub(crate) struct TrainedFarm {
    pub(crate) server: Server,
    pub(crate) id: FarmId,
    /// All simulated rows, including those after `until`, which have not been ingested.
    pub(crate) rows: Vec<(TurbineId, Frame)>,
    /// The end of the training period.
    pub(crate) until: Timestamp,
    pub(crate) models: Vec<TrainedModel>,
}

pub(crate) struct TrainedModel {
    pub(crate) record: ModelRecord,
    pub(crate) artifact: Vec<u8>,
}

impl TrainedFarm {
    pub(crate) async fn new(folder: &Path, turbines: usize) -> Result<Self> {
        Self::with_later_days(folder, turbines, 4).await
    }

    /// Simulates and trains a farm whose rows go on for `later_days` after the training period.
    pub(crate) async fn with_later_days(
        folder: &Path,
        turbines: usize,
        later_days: i64,
    ) -> Result<Self> {
        let server = Server::start("all", folder, &[])?;
        let id = "north".parse::<FarmId>()?;
        let start = "2024-03-01".parse::<Timestamp>()?;
        let until = start + Span::days(TRAINING_DAYS);
        let simulation = Simulation {
            turbines,
            start,
            days: TRAINING_DAYS + later_days,
            seed: 1,
            faults: Vec::new(),
        };
        let rows = simulation.rows()?;

        let registry = server.registry()?;
        registry
            .put_farm(&id, rotorwatch_simulate::signals(), None)
            .await?;
        let training_rows = futures::stream::iter(rows_during(&rows, Period::new(start, until)));
        server.detector()?.ingest(&id, training_rows).await?;
        let spec = JobSpec::new(id.clone(), Recipe::default());
        let job = registry.create_job(spec, None).await?;
        let states: Vec<Job> = registry.watch_job(job.id).await?.try_collect().await?;

        let mut models = Vec::new();
        for ModelVersion { record, .. } in registry.model_versions(&ModelFilter::live(&id)).await? {
            let artifact = registry.artifact(&record.artifact).await?;
            models.push(TrainedModel { record, artifact });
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

/// Each turbine's rows within a period. A turbine with none is left out.
pub(crate) fn rows_during(
    turbines: &[(TurbineId, Frame)],
    period: Period,
) -> Vec<(TurbineId, Frame)> {
    turbines
        .iter()
        .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
        .filter(|(_, rows)| !rows.is_empty())
        .collect()
}
