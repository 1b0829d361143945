//! Monitoring a farm's rows in this process, with models that need not be registered.

use std::{collections::BTreeMap, sync::Arc};

use rayon::prelude::*;
use rotorwatch_detect::{
    Driver, Limits, LiveModel, PredictionAnswer, PredictionRequest, SignalRenames,
};
use rotorwatch_domain::{
    Corrections, Event, Farm, Period, Result, Signal, Timestamp, TurbineId, Version,
};
use rotorwatch_evaluate::{FarmModels, ModelOutput, Predictor, predict_in_memory};
use rotorwatch_models::{Artifact, Model};
use rotorwatch_store::Frames;

#[derive(Clone)]
pub(crate) struct ReplayedModel {
    pub(crate) artifact: Arc<[u8]>,
    /// The time from which the model monitors.
    pub(crate) start: Timestamp,
}

struct LoadedModels(BTreeMap<TurbineId, Box<dyn Model>>);

impl Predictor for LoadedModels {
    fn predict(&self, requests: Vec<PredictionRequest>) -> Result<Vec<PredictionAnswer>> {
        let answers = requests.into_par_iter().map(|request| {
            let turbine = &request.model.turbine;
            let mut carry = request.carry;
            let forecast = self.0[turbine]
                .predict(request.rows, &mut carry)
                .map_err(|error| error.at(turbine))?;
            Ok(PredictionAnswer { forecast, carry })
        });
        answers.collect()
    }
}

fn load(artifact: &[u8]) -> Result<(Box<dyn Model>, Limits)> {
    let artifact = Artifact::from_bytes(artifact)?;
    let model = artifact.build_model()?;
    let limits = Limits::from_json(artifact.limits.to_string().as_bytes())?;
    Ok((model, limits))
}

/// Returns the artifact if its model and limits can be loaded.
pub(crate) fn loadable(artifact: Arc<[u8]>) -> Result<Arc<[u8]>> {
    load(&artifact).map(|_| artifact)
}

/// Opens each turbine's artifact, and gives its signals their current names.
pub(crate) fn load_farm(
    models: &BTreeMap<TurbineId, ReplayedModel>,
    corrections: &Corrections,
) -> Result<FarmModels> {
    let mut loaded = BTreeMap::new();
    let mut live_models = Vec::new();
    let mut targets = BTreeMap::new();
    for (turbine, replayed) in models {
        let (model, mut limits) = load(&replayed.artifact).map_err(|error| error.at(turbine))?;
        let with_current_name = |target: Signal| Signal {
            name: limits.present_name(&target.name, corrections),
            ..target
        };
        targets.insert(
            turbine.clone(),
            model.targets().into_iter().map(with_current_name).collect(),
        );
        loaded.insert(turbine.clone(), model);
        // Nothing of a replay is kept, so the version's number does not matter.
        live_models.push(LiveModel {
            turbine: turbine.clone(),
            version: Version(1),
            start: replayed.start,
            renames: SignalRenames::rename_limits(&mut limits, corrections),
            limits: Arc::new(limits),
        });
    }
    Ok(FarmModels {
        models: live_models,
        targets,
        predictor: Box::new(LoadedModels(loaded)),
    })
}

/// What each of `models` predicts and warns of in `period`. `rows` must also hold the days before
/// it, for the warm-up.
pub(crate) fn replay(
    farm: &Farm,
    events: &[Event],
    corrections: &Corrections,
    rows: &Frames,
    models: &BTreeMap<TurbineId, ReplayedModel>,
    period: Period,
) -> Result<BTreeMap<TurbineId, ModelOutput>> {
    let models = load_farm(models, corrections)?;
    let mut driver = Driver::default();
    let predicted = predict_in_memory(&mut driver, &models, rows, period)?;
    let monitored = driver.monitor(farm, events, predicted);

    let outputs = monitored.scores.into_iter().map(|(turbine, scores)| {
        let warnings = monitored
            .alarms
            .iter()
            .filter(|alarm| alarm.warns_of_incident() && alarm.covers(&turbine));
        let output = ModelOutput {
            targets: models.targets[&turbine].clone(),
            forecast: scores.forecast,
            warnings: warnings
                .map(|alarm| (alarm.component.clone(), alarm.raised_at))
                .collect(),
        };
        (turbine, output)
    });
    Ok(outputs.collect())
}
