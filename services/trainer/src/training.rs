//! Trains the models that a ledger describes, fits their alarm limits, and packs both as artifacts.

use std::{ops::ControlFlow, sync::Arc};

use rayon::prelude::*;
use rotorwatch_detect::{HeldOut, Limits, TurbineFacts, compare_with_peers, fit_limits};
use rotorwatch_domain::{Accuracy, Condition, Error, Loss, ModelRecord, Progress, Result};
use rotorwatch_evaluate::ErrorAccumulator;
use rotorwatch_models::{Artifact, Device, Family, Parent, Task, TrainedTurbine};
use rotorwatch_prepare::FarmHistory;
use rotorwatch_store::{Frames, checksum};

use crate::{
    ledger::{Ledger, recipe_checksum},
    losses::Curves,
};

/// The share of a job's progress that training the models takes.
const MODELS_SHARE: f32 = 0.93;

/// A ledger, with the rows and the artifacts that it names.
pub(crate) struct TrainingInputs {
    pub(crate) ledger: Ledger,
    pub(crate) frames: Frames,
    pub(crate) simulations: Option<Vec<u8>>,
    pub(crate) parent: Option<Vec<u8>>,
}

pub(crate) struct TrainedModel {
    pub(crate) record: ModelRecord,
    pub(crate) artifact: Arc<[u8]>,
}

pub(crate) struct TrainingOutput {
    /// The ledger's bytes, and those of the farm model if there is a new one.
    pub(crate) shared_artifacts: Vec<Vec<u8>>,
    pub(crate) models: Vec<TrainedModel>,
    pub(crate) notes: Vec<String>,
    pub(crate) losses: Vec<Loss>,
}

pub(crate) fn train(
    inputs: TrainingInputs,
    device: Device,
    observer: &(dyn Fn(Progress) -> ControlFlow<()> + Sync),
) -> Result<TrainingOutput> {
    let TrainingInputs {
        ledger,
        frames,
        simulations,
        parent,
    } = inputs;
    let farm = ledger.history(frames);
    let family = Family::named(&ledger.recipe.model.name)?;
    let parent = parent.as_deref().map(Artifact::from_bytes).transpose()?;

    let curves = Curves::default();
    let trained = (family.train)(&Task {
        farm: &farm,
        seed: ledger.seed,
        device,
        simulations: simulations.as_deref(),
        parent: parent
            .as_ref()
            .zip(ledger.parent.as_ref())
            .map(|(artifact, (_, is_same_farm))| Parent {
                weights: &artifact.weights,
                own: *is_same_farm,
            }),
        observer: &|progress, fit_fraction| {
            if let Some(loss) = progress.loss {
                curves.add(&progress.stage, fit_fraction, loss);
            }
            observer(Progress {
                fraction: MODELS_SHARE * progress.fraction,
                ..progress
            })
        },
    })?;

    let progress = Progress {
        stage: "Fitting the alarm limits".to_owned(),
        fraction: MODELS_SHARE,
        loss: None,
    };
    if observer(progress).is_break() {
        return Err(Error::unavailable("training was stopped"));
    }
    let limits = fit_alarm_limits(&farm, &trained.turbines, &ledger)?;

    let artifact_bytes = |weights, limits| {
        let artifact = Artifact {
            family: family.name.to_owned(),
            weights,
            limits,
        };
        artifact.to_bytes()
    };
    let ledger_bytes = ledger.to_bytes()?;
    let farm_model = trained
        .farm
        .map(|weights| artifact_bytes(weights, serde_json::Value::Null))
        .transpose()?;
    let ledger_name = checksum(&ledger_bytes);
    let recipe_checksum = recipe_checksum(&ledger.recipe);
    let parent = match &farm_model {
        Some(bytes) => Some(checksum(bytes)),
        None => ledger.parent_checksum().cloned(),
    };

    let mut output = TrainingOutput {
        shared_artifacts: [ledger_bytes].into_iter().chain(farm_model).collect(),
        models: Vec::new(),
        notes: trained.notes,
        losses: curves.finish(),
    };
    for (turbine, limits) in trained.turbines.iter().zip(limits) {
        let packed = turbine
            .model
            .weights()
            .and_then(|weights| artifact_bytes(weights, short_json(&limits)?))
            .and_then(check_opens);
        let bytes = match packed {
            Ok(bytes) => bytes,
            Err(error) => {
                output
                    .notes
                    .push(format!("{} gets no model: {error}.", turbine.id));
                continue;
            }
        };
        let Some(entry) = ledger.turbines.iter().find(|entry| entry.id == turbine.id) else {
            continue;
        };

        let record = ModelRecord {
            turbine: turbine.id.clone(),
            artifact: checksum(&bytes),
            artifact_bytes: bytes.len() as u64,
            parent: parent.clone(),
            ledger: ledger_name.clone(),
            data_checksum: entry.data.clone(),
            recipe_checksum: recipe_checksum.clone(),
            trained: entry.period,
            rows: turbine.rows.clone(),
            left_out: entry.left_out.clone(),
            values_left_out: turbine.values_left_out.clone(),
            accuracy: accuracy(turbine),
            software: env!("CARGO_PKG_VERSION").to_owned(),
        };
        output.models.push(TrainedModel {
            record,
            artifact: bytes.into(),
        });
    }
    Ok(output)
}

/// Fits each turbine's alarm limits to its held-out forecast, and compares it with its peers.
fn fit_alarm_limits(
    farm: &FarmHistory,
    turbines: &[TrainedTurbine],
    ledger: &Ledger,
) -> Result<Vec<Limits>> {
    let mut held_out = Vec::new();
    let mut facts = Vec::new();
    for turbine in turbines {
        let Some(history) = farm
            .turbines
            .iter()
            .find(|history| history.id == turbine.id)
        else {
            continue;
        };
        held_out.push(HeldOut {
            inputs: turbine.model.inputs(),
            targets: turbine.model.targets(),
            rows: &history.rows,
            forecast: &turbine.forecast,
            unseen: &turbine.unseen,
        });
        facts.push(TurbineFacts {
            id: &history.id,
            asset: &history.asset,
            events: &history.events,
        });
    }

    let mut limits = fit_limits(&farm.recipe.detector, &farm.signals, &held_out)?;
    compare_with_peers(&mut limits, &held_out, &facts);
    for turbine_limits in &mut limits {
        turbine_limits.record_renames(&ledger.corrections);
    }
    Ok(limits)
}

/// Each signal's accuracy on the normal rows that were held out of its training.
fn accuracy(turbine: &TrainedTurbine) -> Vec<Accuracy> {
    let forecast = &turbine.forecast;
    let unseen = &turbine.unseen;
    let accuracies = forecast.signals.par_iter().filter_map(|signal| {
        let mut errors = ErrorAccumulator::default();
        for (row, &is_unseen) in unseen.iter().enumerate() {
            if is_unseen && forecast.conditions[row] == Condition::Normal {
                errors.add(signal.observed[row], signal.mean[row], signal.std[row]);
            }
        }
        errors.accuracy(&signal.signal)
    });
    accuracies.collect()
}

/// The limits as JSON, converted through text. `serde_json::to_value` would widen each `f32` to an
/// `f64`, which takes twice the digits to write and to read.
fn short_json(limits: &Limits) -> Result<serde_json::Value> {
    let text = serde_json::to_string(limits).map_err(Error::internal_from)?;
    serde_json::from_str(&text).map_err(Error::internal_from)
}

/// Returns the artifact if inference and the detector can open it. No other may be registered.
fn check_opens(bytes: Vec<u8>) -> Result<Vec<u8>> {
    let (_, limits) = Artifact::model_from_bytes(&bytes)?;
    Limits::from_json(limits.as_bytes()).map(|_| bytes)
}
