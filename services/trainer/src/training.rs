//! From a ledger and its rows to artifacts: models, their alarm limits and their figures.

use std::{ops::ControlFlow, sync::Arc};

use rayon::prelude::*;
use rotorwatch_detect::{HeldOut, Limits, TurbineFacts, compare_with_peers, fit_limits};
use rotorwatch_domain::{Accuracy, Condition, Error, Loss, ModelRecord, Progress, Result};
use rotorwatch_evaluate::Errors;
use rotorwatch_models::{Artifact, Device, Family, Parent, Task, TrainedTurbine};
use rotorwatch_store::{Frames, checksum};

use crate::{
    ledger::{Ledger, recipe_checksum},
    losses::Curves,
};

/// The share of a job that the models take.
const MODELS: f32 = 0.93;

/// A ledger, and the stored things that it names.
pub(crate) struct Inputs {
    pub(crate) ledger: Ledger,
    pub(crate) frames: Frames,
    pub(crate) simulations: Option<Vec<u8>>,
    pub(crate) parent: Option<Vec<u8>>,
}

pub(crate) struct Made {
    /// The ledger, and the farm's model if there is a new one.
    pub(crate) shared: Vec<Vec<u8>>,
    pub(crate) models: Vec<(ModelRecord, Arc<[u8]>)>,
    pub(crate) notes: Vec<String>,
    pub(crate) losses: Vec<Loss>,
}

pub(crate) fn train(
    inputs: Inputs,
    device: Device,
    observer: &(dyn Fn(Progress) -> ControlFlow<()> + Sync),
) -> Result<Made> {
    let Inputs {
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
            .map(|(artifact, (_, own))| Parent {
                weights: &artifact.weights,
                own: *own,
            }),
        observer: &|progress, own| {
            progress
                .loss
                .into_iter()
                .for_each(|loss| curves.add(&progress.stage, own, loss));
            observer(Progress {
                fraction: MODELS * progress.fraction,
                ..progress
            })
        },
    })?;
    if observer(Progress {
        stage: "Fitting the alarm limits".to_owned(),
        fraction: MODELS,
        loss: None,
    })
    .is_break()
    {
        return Err(Error::unavailable("training was stopped"));
    }
    let own = |turbine: &TrainedTurbine| {
        ledger
            .turbines
            .iter()
            .zip(&farm.turbines)
            .find(|(entry, _)| entry.id == turbine.id)
    };
    let held_out = trained.turbines.iter().filter_map(|turbine| {
        let inputs = turbine.model.inputs();
        let targets = turbine.model.targets();
        Some(HeldOut {
            inputs,
            targets,
            rows: &own(turbine)?.1.rows,
            forecast: &turbine.forecast,
            unseen: &turbine.unseen,
        })
    });
    let held_out: Vec<HeldOut> = held_out.collect();
    let mut limits = fit_limits(&farm.recipe.detector, &farm.signals, &held_out)?;
    let histories = trained
        .turbines
        .iter()
        .filter_map(own)
        .map(|(_, history)| history);
    let facts = histories.map(|history| TurbineFacts {
        id: &history.id,
        asset: &history.asset,
        events: &history.events,
    });
    compare_with_peers(&mut limits, &held_out, &facts.collect::<Vec<_>>());
    limits
        .iter_mut()
        .for_each(|limits| limits.record_renames(&ledger.corrections));

    let artifact = |weights, limits| {
        Artifact {
            family: family.name.to_owned(),
            weights,
            limits,
        }
        .to_bytes()
    };
    let listed = ledger.to_bytes()?;
    let pretrained = trained
        .farm
        .map(|weights| artifact(weights, ().into()))
        .transpose()?;
    let ledger_name = checksum(&listed);
    let recipe_checksum = recipe_checksum(&ledger.recipe);
    let parent = pretrained
        .as_deref()
        .map(checksum)
        .or(ledger.parent.clone().map(|(parent, _)| parent));
    let mut made = Made {
        shared: [listed].into_iter().chain(pretrained).collect(),
        models: Vec::new(),
        notes: trained.notes,
        losses: curves.finish(),
    };
    for (turbine, limits) in trained.turbines.iter().zip(limits) {
        let stored = turbine
            .model
            .weights()
            .and_then(|weights| artifact(weights, short_json(&limits)?));
        let (bytes, entry) = match (stored.and_then(checked), own(turbine)) {
            (Ok(bytes), Some((entry, _))) => (bytes, entry),
            (failed, _) => {
                made.notes.extend(
                    failed
                        .err()
                        .map(|error| format!("{} gets no model: {error}.", turbine.id)),
                );
                continue;
            }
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
        made.models.push((record, bytes.into()));
    }
    Ok(made)
}

fn accuracy(
    TrainedTurbine {
        forecast, unseen, ..
    }: &TrainedTurbine,
) -> Vec<Accuracy> {
    let accuracies = forecast.signals.par_iter().filter_map(|signal_forecast| {
        let mut errors = Errors::default();
        let rows = (0..unseen.len())
            .filter(|&row| unseen[row] && forecast.conditions[row] == Condition::Normal);
        rows.for_each(|row| {
            errors.add(
                signal_forecast.observed[row],
                signal_forecast.mean[row],
                signal_forecast.std[row],
            )
        });
        errors.accuracy(&signal_forecast.signal)
    });
    accuracies.collect()
}

/// `to_value` would widen each `f32` to an `f64`, which takes twice the digits to write and to read.
fn short_json(limits: &Limits) -> Result<serde_json::Value> {
    let text = serde_json::to_string(limits).map_err(Error::internal_from)?;
    serde_json::from_str(&text).map_err(Error::internal_from)
}

/// Nothing is registered that inference or the detector could not open.
fn checked(bytes: Vec<u8>) -> Result<Vec<u8>> {
    let (_, limits) = Artifact::open(&bytes)?;
    Limits::from_json(limits.as_bytes()).map(|_| bytes)
}
