//! Monitoring the same period again and again, with other limits or other rows. The inference service predicts, and
//! the detector's own monitor runs here, so that nothing is stored.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use futures::TryStreamExt;
use rotorwatch_detect::{Batch, Limits, Monitor, WARM_UP};
use rotorwatch_domain::{
    Alarm, Component, Farm, Forecast, Frame, JobId, Period, Scores, Signal, Span, Timestamp, TurbineId,
    Version,
};
use rotorwatch_evaluate::{Fault, FaultSizes};
use rotorwatch_rpc::{ModelFilter, ModelName, Selection};

use crate::trial::Imported;

/// The flags that say what a detector is tried on.
#[derive(clap::Args)]
pub(crate) struct Injection {
    /// An alarm warns of a failure if it comes within this many days before it
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(i64).range(1..=3650))]
    pub(crate) notice_days: i64,
    /// How much an injected fault heats a component by its end
    #[arg(long, value_name = "K", default_value_t = 6.0, value_parser = size)]
    fault_kelvin: f64,
    /// How much of the power it takes by its end
    #[arg(long, value_name = "PERCENT", default_value_t = 10.0, value_parser = size)]
    fault_percent: f64,
}

fn size(text: &str) -> Result<f64> {
    let size = text.parse()?;
    ensure!((0.0..=100.0).contains(&size), "use 0 to 100");
    Ok(size)
}

impl Injection {
    pub(crate) fn sizes(&self) -> FaultSizes {
        FaultSizes { kelvin: self.fault_kelvin, percent: self.fault_percent }
    }
}

pub(crate) struct Bench<'a> {
    pub(crate) imported: &'a Imported,
    turbines: Vec<Turbine>,
}

struct Turbine {
    model: ModelName,
    version: Version,
    artifact_bytes: u64,
    targets: Vec<Signal>,
    limits: Limits,
    start: Timestamp,
    /// After the rows that lead up to the start.
    carry: Vec<u8>,
    rows: Frame,
}

/// Each turbine's monitored rows, and their forecast.
#[derive(Clone)]
pub(crate) struct Predicted(Vec<(Frame, Forecast)>);

pub(crate) struct Monitored {
    pub(crate) alarms: Vec<Alarm>,
    /// The forecasts have the logs' conditions marked in them.
    pub(crate) turbines: Vec<(TurbineId, Scores)>,
}

impl<'a> Bench<'a> {
    /// With the models of one job.
    pub(crate) async fn new(imported: &'a Imported, job: JobId) -> Result<Self> {
        let Imported { remote, farm, .. } = imported;
        let models = remote
            .registry
            .model_versions(&ModelFilter { job: Some(job), ..ModelFilter::of(&farm.id) })
            .await?;
        let from = models.iter().map(|model| model.record.trained.until - WARM_UP).min();
        let (mut stored, mut pieces) = (
            BTreeMap::<TurbineId, Vec<Frame>>::new(),
            remote.detector.rows(&Selection::of(&farm.id, Period::between(from, None))).await?,
        );
        while let Some((turbine, rows)) = pieces.try_next().await? {
            stored.entry(turbine).or_default().push(rows);
        }
        let mut turbines = Vec::new();
        for live in models {
            let (version, start) = (live.version, live.record.trained.until);
            let model = ModelName { farm: live.farm, turbine: live.record.turbine, version: Some(version) };
            let description = remote.inference.describe(&model).await?;
            let limits = Limits::from_json(&description.limits)?;
            let mut rows = Frame::merge(stored.remove(&model.turbine).unwrap_or_default());
            rows.retain(|name| limits.reads(name));
            let carry = remote
                .inference
                .predict(&model, &rows.during(Period::new(start - WARM_UP, start)), Vec::new())
                .await?
                .carry;
            turbines.push(Turbine {
                model,
                version,
                artifact_bytes: live.record.artifact_bytes,
                targets: description.targets,
                limits,
                start,
                carry,
                rows: rows.during(Period::between(Some(start), None)),
            });
        }
        Ok(Self { imported, turbines })
    }

    /// The turbines that have monitored rows.
    pub(crate) fn turbines(&self) -> Vec<TurbineId> {
        self.turbines
            .iter()
            .filter(|turbine| !turbine.rows.is_empty())
            .map(|turbine| turbine.model.turbine.clone())
            .collect()
    }

    /// The components that any model has a target of.
    pub(crate) fn components(&self) -> BTreeSet<Component> {
        self.turbines
            .iter()
            .flat_map(|turbine| &turbine.targets)
            .filter_map(|target| target.component.clone())
            .collect()
    }

    pub(crate) fn turbine_years(&self) -> f64 {
        self.turbines
            .iter()
            .filter_map(|turbine| turbine.rows.period())
            .map(|period| period.length().per(Span::YEAR))
            .sum()
    }

    pub(crate) fn mean_artifact_bytes(&self) -> u64 {
        self.turbines.iter().map(|turbine| turbine.artifact_bytes).sum::<u64>()
            / self.turbines.len().max(1) as u64
    }

    pub(crate) async fn predict_with(&self, faults: &[Fault]) -> Result<Predicted> {
        self.predict(&|turbine, rows| {
            faults.iter().filter(|fault| fault.turbine == *turbine).for_each(|fault| fault.apply(rows))
        })
        .await
    }

    /// Of the rows as `change` leaves them.
    pub(crate) async fn predict(&self, change: &dyn Fn(&TurbineId, &mut Frame)) -> Result<Predicted> {
        let predictions = self.turbines.iter().map(async |turbine| {
            let mut rows = turbine.rows.clone();
            change(&turbine.model.turbine, &mut rows);
            let prediction =
                self.imported.remote.inference.predict(&turbine.model, &rows, turbine.carry.clone()).await?;
            anyhow::Ok((rows, prediction.forecast))
        });
        Ok(Predicted(futures::future::try_join_all(predictions).await?))
    }

    pub(crate) fn monitor(&self, predicted: Predicted, alarm_budget: f64) -> Monitored {
        let batches = self.turbines.iter().zip(predicted.0).map(|(turbine, (rows, forecast))| Batch {
            turbine: turbine.model.turbine.clone(),
            version: turbine.version,
            limits: &turbine.limits,
            start: turbine.start,
            rows,
            forecast,
            handover: None,
        });
        let (mut batches, farm) =
            (batches.collect::<Vec<_>>(), Farm { alarm_budget, ..self.imported.farm.clone() });
        let outcome = Monitor::default().advance(&farm, &self.imported.summary.events, &mut batches);
        let scores = batches
            .into_iter()
            .zip(outcome.charts)
            .map(|(batch, charts)| (batch.turbine, Scores { forecast: batch.forecast, charts }));
        Monitored { alarms: outcome.alarms, turbines: scores.collect() }
    }
}
