//! Monitoring a farm's rows in this process, with models that need not be registered.

use std::{collections::BTreeMap, sync::Arc};

use futures::FutureExt;
use rotorwatch_detect::{
    Driver, Limits, LiveModel, PredictionAnswer, PredictionRequest, SignalRenames, Source,
};
use rotorwatch_domain::{Corrections, Error, Event, Farm, Period, Result, Timestamp, TurbineId, Version};
use rotorwatch_evaluate::Contender;
use rotorwatch_models::{Artifact, Model};
use rotorwatch_store::Frames;

#[derive(Clone)]
pub(crate) struct ReplayedModel {
    pub(crate) artifact: Arc<[u8]>,
    /// The first time that it monitors.
    pub(crate) start: Timestamp,
}

/// Rows and models that are all in memory.
struct InMemory<'a> {
    rows: &'a Frames,
    models: BTreeMap<TurbineId, Box<dyn Model>>,
}

impl Source for InMemory<'_> {
    async fn rows(&self, period: Period) -> Result<Frames> {
        Ok(self.rows.iter().map(|(turbine, rows)| (turbine.clone(), rows.during(period))).collect())
    }

    async fn predict(&self, requests: Vec<PredictionRequest<'_>>) -> Result<Vec<PredictionAnswer>> {
        let answers = requests.into_iter().map(|PredictionRequest { model, rows, mut carry }| {
            let forecast = self.models[&model.turbine]
                .predict(rows, &mut carry)
                .map_err(|error| error.at(&model.turbine))?;
            Ok(PredictionAnswer { forecast, carry })
        });
        answers.collect()
    }
}

fn load(artifact: &[u8]) -> Result<(Box<dyn Model>, Limits)> {
    let artifact = Artifact::from_bytes(artifact)?;
    Ok((artifact.load()?, Limits::from_json(artifact.limits.to_string().as_bytes())?))
}

/// The artifact, if it opens.
pub(crate) fn loadable(artifact: Arc<[u8]>) -> Result<Arc<[u8]>> {
    load(&artifact).map(|_| artifact)
}

/// What each of `models` predicts and warns of in `period`. `rows` also hold the days before it, for the warm-up.
pub(crate) fn replay(
    farm: &Farm,
    events: &[Event],
    corrections: &Corrections,
    rows: &Frames,
    models: &BTreeMap<TurbineId, ReplayedModel>,
    period: Period,
) -> Result<BTreeMap<TurbineId, Contender>> {
    let mut source = InMemory { rows, models: BTreeMap::new() };
    let mut live_models = Vec::new();
    let mut targets_by_turbine = BTreeMap::new();
    for (turbine, replayed) in models {
        let (model, mut limits) = load(&replayed.artifact).map_err(|error| error.at(turbine))?;
        let mut targets = model.targets();
        for target in &mut targets {
            target.name = limits.present_name(&target.name, corrections);
        }
        targets_by_turbine.insert(turbine, targets);
        source.models.insert(turbine.clone(), model);
        // Nothing of a replay is kept, so the version's number does not matter.
        live_models.push(LiveModel {
            turbine: turbine.clone(),
            version: Version(1),
            start: replayed.start,
            renames: SignalRenames::rename_limits(&mut limits, corrections),
            limits: Arc::new(limits),
        });
    }
    let mut driver = Driver::default();
    let predicted = driver.predict(&source, &live_models, period).now_or_never();
    let predicted = predicted.ok_or_else(|| Error::internal("a replay in memory had to wait"))??;
    let monitored = driver.monitor(farm, events, predicted);

    let contenders = monitored.scores.into_iter().map(|(turbine, scores)| {
        let warnings = monitored.alarms.iter().filter(|alarm| alarm.is_warning() && alarm.covers(&turbine));
        let contender = Contender {
            targets: targets_by_turbine[&turbine].clone(),
            forecast: scores.forecast,
            warnings: warnings.map(|alarm| (alarm.component.clone(), alarm.raised_at)).collect(),
        };
        (turbine, contender)
    });
    Ok(contenders.collect())
}
