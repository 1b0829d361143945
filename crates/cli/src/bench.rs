//! Monitoring the same period again and again, with other budgets or other rows. The inference service predicts,
//! and the monitoring driver runs here, so that nothing is stored.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use anyhow::{Result, ensure};
use futures::TryStreamExt;
use rotorwatch_detect::{
    Driver, Limits, LiveModel, MonitoredWindow, PredictedWindow, PredictionAnswer, PredictionRequest, Source,
    WARM_UP,
};
use rotorwatch_domain::{Component, Farm, Frame, JobId, Period, Signal, Span, TurbineId};
use rotorwatch_evaluate::{Fault, FaultSizes};
use rotorwatch_rpc::{ModelFilter, ModelName, Selection};
use rotorwatch_store::Frames;

use crate::trial::Imported;

/// The flags that say what a detector is tried on.
#[derive(clap::Args)]
pub(crate) struct Injection {
    /// An alarm warns of a failure if it comes within this many days before it
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(i64).range(1..=3650))]
    pub(crate) notice_days: i64,
    /// How much an injected ramp heats a component by its end; the other shapes are multiples of it
    #[arg(long, value_name = "K", default_value_t = 6.0, value_parser = size)]
    fault_kelvin: f64,
    /// How much of the power an injected loss takes by its end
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
    models: Vec<LiveModel>,
    /// From the start of the warm-up on.
    rows: Frames,
    targets: Vec<Signal>,
    artifact_bytes: u64,
}

/// Rows in memory, which the inference service predicts.
struct ChangedRows<'a> {
    imported: &'a Imported,
    rows: Frames,
}

impl Source for ChangedRows<'_> {
    async fn rows(&self, period: Period) -> rotorwatch_domain::Result<Frames> {
        Ok(self.rows.iter().map(|(turbine, rows)| (turbine.clone(), rows.during(period))).collect())
    }

    async fn predict(
        &self,
        requests: Vec<PredictionRequest<'_>>,
    ) -> rotorwatch_domain::Result<Vec<PredictionAnswer>> {
        let answers = requests.into_iter().map(|PredictionRequest { model, rows, carry }| async move {
            let farm = self.imported.farm.id.clone();
            let name = ModelName { farm, turbine: model.turbine.clone(), version: Some(model.version) };
            let prediction = self.imported.remote.inference.predict(&name, rows, carry).await?;
            Ok(PredictionAnswer { forecast: prediction.forecast, carry: prediction.carry })
        });
        futures::future::try_join_all(answers).await
    }
}

impl<'a> Bench<'a> {
    /// With the models of one job.
    pub(crate) async fn new(imported: &'a Imported, job: JobId) -> Result<Self> {
        let Imported { remote, farm, .. } = imported;
        let versions = remote
            .registry
            .model_versions(&ModelFilter { job: Some(job), ..ModelFilter::of(&farm.id) })
            .await?;
        let from = versions.iter().map(|model| model.record.trained.until - WARM_UP).min();
        let mut stream = remote.detector.rows(&Selection::of(&farm.id, Period::between(from, None))).await?;
        let mut pieces = BTreeMap::<TurbineId, Vec<Frame>>::new();
        while let Some((turbine, rows)) = stream.try_next().await? {
            pieces.entry(turbine).or_default().push(rows);
        }
        let mut bench = Self {
            imported,
            models: Vec::new(),
            rows: Frames::new(),
            targets: Vec::new(),
            artifact_bytes: 0,
        };
        for model in versions {
            let turbine = model.record.turbine;
            let name = ModelName { farm: model.farm, turbine: turbine.clone(), version: Some(model.version) };
            let description = remote.inference.describe(&name).await?;
            let limits = Arc::new(Limits::from_json(&description.limits)?);
            let mut rows = Frame::merge(pieces.remove(&turbine).unwrap_or_default());
            rows.retain(|name| limits.reads(name));
            bench.rows.insert(turbine.clone(), rows);
            bench.targets.extend(description.targets);
            bench.artifact_bytes += model.record.artifact_bytes;
            bench.models.push(LiveModel {
                renames: Default::default(),
                turbine,
                version: model.version,
                start: model.record.trained.until,
                limits,
            });
        }
        Ok(bench)
    }

    /// For each turbine that has monitored rows, the number of days on which it has any.
    fn monitored_days(&self) -> impl Iterator<Item = (&TurbineId, usize)> {
        let days = self.models.iter().map(|model| {
            let times = self.rows[&model.turbine].times();
            let monitored = &times[times.partition_point(|&time| time < model.start)..];
            (&model.turbine, monitored.chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY)).count())
        });
        days.filter(|(_, days)| *days > 0)
    }

    /// The turbines that have monitored rows.
    pub(crate) fn turbines(&self) -> Vec<TurbineId> {
        self.monitored_days().map(|(turbine, _)| turbine.clone()).collect()
    }

    /// The components that any model has a target of.
    pub(crate) fn components(&self) -> BTreeSet<Component> {
        self.targets.iter().filter_map(|target| target.component.clone()).collect()
    }

    /// A day on which a turbine has no rows does not count.
    pub(crate) fn turbine_years(&self) -> f64 {
        let days: usize = self.monitored_days().map(|(_, days)| days).sum();
        Span::days(days as i64).per(Span::YEAR)
    }

    pub(crate) fn mean_artifact_bytes(&self) -> u64 {
        self.artifact_bytes / self.models.len().max(1) as u64
    }

    /// Whether the fault's turbine produces for long enough in its period.
    pub(crate) fn can_show(&self, fault: &Fault) -> bool {
        self.rows.get(&fault.turbine).is_some_and(|rows| fault.can_show_in(rows))
    }

    pub(crate) async fn predict_with(&self, faults: &[Fault]) -> Result<PredictedWindow> {
        self.predict(&|turbine, rows| {
            faults.iter().filter(|fault| fault.turbine == *turbine).for_each(|fault| fault.apply(rows))
        })
        .await
    }

    /// Of the rows as `change` leaves them.
    pub(crate) async fn predict(&self, change: &dyn Fn(&TurbineId, &mut Frame)) -> Result<PredictedWindow> {
        let mut source = ChangedRows { imported: self.imported, rows: self.rows.clone() };
        source.rows.iter_mut().for_each(|(turbine, rows)| change(turbine, rows));
        Ok(Driver::default().predict(&source, &self.models, Period::ALWAYS).await?)
    }

    pub(crate) fn monitor(&self, predicted: PredictedWindow, alarm_budget: f64) -> MonitoredWindow {
        let farm = Farm { alarm_budget, ..self.imported.farm.clone() };
        Driver::default().monitor(&farm, &self.imported.summary.events, predicted)
    }
}
