//! The stages of training: pretraining on the farm, fine-tuning for each turbine, and calibration.

use rayon::prelude::*;
use rotorwatch_domain::{Result, Signal, Timestamp};
use rotorwatch_prepare::{TargetGroup, TrainingSet};

use super::{
    Ensemble, Head, MEMBERS, TrainingRanges,
    calibration::{self, TunedTurbine},
    farm::{FarmModel, Folds},
    networks::NetworkTrainer,
    settings::{pretraining_steps, tuning_steps},
    turbine_rows::{TurbineRows, total_normal_rows},
};
use crate::{Model, Parent, Task, Trained, TrainedTurbine, progress::ProgressTracker};

/// If a farm has more normal rows than this, pretraining takes an evenly spaced sample.
const MAX_FARM_ROWS: usize = 400_000;

pub(super) fn train(task: &Task) -> Result<Trained> {
    let set = TrainingSet::new(task.farm)?;
    let mut notes = set.notes.clone();
    let parent = usable_parent(task, &set, &mut notes)?;
    let pretrains = parent.is_none();

    let (first_time, last_time) = training_period(&set);
    let folds = match &parent {
        Some(parent) => parent.folds,
        None => Folds::over(first_time, last_time),
    };
    let turbines: Vec<TurbineRows> = set
        .turbines
        .par_iter()
        .map(|data| TurbineRows::new(data, folds))
        .collect();

    let groups = group_targets(&set.targets);
    let total_steps = total_steps(&groups, &turbines, pretrains);
    let trainer = NetworkTrainer {
        seed: task.seed,
        device: task.device,
        progress: ProgressTracker::new(task.observer, total_steps as f32),
    };

    let stride = total_normal_rows(&turbines).div_ceil(MAX_FARM_ROWS);
    let training_ranges = learn_training_ranges(&turbines, stride);
    let farm = match parent {
        Some(parent) => FarmModel {
            training_ranges: training_ranges.widened_by(&parent.training_ranges),
            ..parent
        },
        None => FarmModel {
            turbines: turbines
                .iter()
                .map(|turbine| (turbine.data.id.clone(), turbine.has_enough_rows()))
                .collect(),
            folds,
            training_ranges,
            heads: trainer.pretrain(&groups, &turbines, stride)?,
            is_from_other_farm: false,
        },
    };

    let tuned_heads = trainer.fine_tune(&farm, &turbines)?;
    let mut tuned: Vec<Result<TunedTurbine>> = tuned_heads
        .into_par_iter()
        .zip(&turbines)
        .map(|(heads, turbine)| Ok(assemble(heads?, turbine, &farm, last_time)))
        .collect();
    let mut succeeded: Vec<&mut TunedTurbine> = tuned.iter_mut().flatten().collect();
    calibration::fit(&mut succeeded);

    let new_farm_weights = if pretrains {
        Some(farm.weights()?)
    } else {
        None
    };
    let mut results = Vec::new();
    for (tuned, turbine) in tuned.into_iter().zip(&turbines) {
        let result = tuned.map(|tuned| finish(tuned, turbine, &set.targets, &mut notes));
        results.push((turbine.data.id.clone(), result));
    }
    Trained::gather(new_farm_weights, results, notes)
}

/// The task's parent, if it has one that fits. A parent that does not fit gets a note.
fn usable_parent(
    task: &Task,
    set: &TrainingSet,
    notes: &mut Vec<String>,
) -> Result<Option<FarmModel>> {
    let Some(parent) = &task.parent else {
        return Ok(None);
    };
    let model = FarmModel::from_parent(parent, &set.targets)?;
    if model.is_none() {
        notes.push(Parent::MISMATCH_NOTE.to_owned());
    }
    Ok(model)
}

/// The times of the farm's first and last training rows.
fn training_period(set: &TrainingSet) -> (Timestamp, Timestamp) {
    let times = || {
        set.turbines
            .iter()
            .flat_map(|turbine| turbine.rows.times.iter().copied())
    };
    let first = times().min().unwrap_or(Timestamp::MIN);
    let last = times().max().unwrap_or(Timestamp::MIN);
    (first, last)
}

/// Each group that has targets, with those targets.
fn group_targets(targets: &[Signal]) -> Vec<(TargetGroup, Vec<Signal>)> {
    let mut groups = Vec::new();
    for group in TargetGroup::ALL {
        let signals: Vec<Signal> = targets
            .iter()
            .filter(|target| TargetGroup::of(target) == group)
            .cloned()
            .collect();
        if !signals.is_empty() {
            groups.push((group, signals));
        }
    }
    groups
}

/// The training steps of all networks together, by which progress is measured.
fn total_steps(
    groups: &[(TargetGroup, Vec<Signal>)],
    turbines: &[TurbineRows],
    pretrains: bool,
) -> usize {
    let group_tuning_steps: usize = turbines
        .iter()
        .map(|turbine| tuning_steps(turbine.normal_rows()))
        .sum();
    let mut member_steps = groups.len() * group_tuning_steps;
    if pretrains {
        for (group, _) in groups {
            member_steps += pretraining_steps(*group, total_normal_rows(turbines));
        }
    }
    MEMBERS * member_steps
}

fn learn_training_ranges(turbines: &[TurbineRows], stride: usize) -> TrainingRanges {
    let power_features: Vec<f32> = turbines
        .iter()
        .flat_map(|turbine| turbine.examples(TargetGroup::Power, &[], stride).inputs)
        .collect();
    TrainingRanges::learn(&power_features)
}

/// Builds a turbine's model from its fine-tuned heads, and makes its held-out forecast.
fn assemble(
    heads: Vec<Head>,
    turbine: &TurbineRows,
    farm: &FarmModel,
    trained_through: Timestamp,
) -> TunedTurbine {
    let held_out = turbine.held_out_forecast(&heads);
    let model = Ensemble {
        filter: turbine.data.screen.clone(),
        training_ranges: farm.training_ranges.clone(),
        trained_through,
        heads,
    };
    TunedTurbine { model, held_out }
}

/// Wraps up a calibrated model, and notes what its turbine lacked.
fn finish(
    tuned: TunedTurbine,
    turbine: &TurbineRows,
    farm_targets: &[Signal],
    notes: &mut Vec<String>,
) -> TrainedTurbine {
    let data = turbine.data;
    let id = &data.id;
    if !turbine.has_enough_rows() {
        let rows = data.normal_rows();
        notes.push(format!(
            "{id} has only {rows} normal rows; its model is the farm's."
        ));
    }
    let turbine_targets = tuned.model.targets();
    for target in farm_targets {
        if !turbine_targets.contains(target) {
            let name = &target.name;
            notes.push(format!("{id} lacks {name}, so it is not monitored there."));
        }
    }

    // Every row was predicted by the member that held it out.
    let unseen = vec![true; data.rows.times.len()];
    TrainedTurbine::new(data, Box::new(tuned.model), tuned.held_out, unseen)
}
