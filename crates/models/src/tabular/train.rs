//! Trains a tabular family: optional pretraining, and then each turbine's regressors.

use rand::SeedableRng;
use rayon::prelude::*;
use rotorwatch_domain::{Error, Recipe, Result, Signal};
use rotorwatch_learn::{Examples, Regressor, Rng, network::Network};
use rotorwatch_prepare::{Input, Inputs, TrainingSet};
use serde::{Deserialize, Serialize};

use super::{
    FitContext, Layout, Part, PretrainingSource, Scatter, Tabular, TabularFamily, simulations,
    turbine_rows::{RawExamples, TurbineRows},
};
use crate::{
    Parent, Task, Trained, TrainedTurbine, Weights, progress::ProgressTracker, scaler::Scaler,
};

/// A regressor needs this many training rows, which is one day.
const MIN_TRAINING_ROWS: usize = 144;
/// A regressor needs this many validation rows to estimate its deviation from.
const MIN_VALIDATION_ROWS: usize = 20;

pub(super) fn check<F: TabularFamily>(recipe: &Recipe) -> Result<()> {
    let name = &recipe.model.name;
    if recipe.inputs.is_empty() {
        return Err(Error::invalid(format!(
            "model {name} needs a list of inputs"
        )));
    }

    let family: F = recipe.model.settings()?;
    let uses_simulations = matches!(
        family.pretraining_source(),
        Some(PretrainingSource::Simulations(_))
    );
    if recipe.simulations.is_some() && !uses_simulations {
        return Err(Error::invalid(format!(
            "model {name} is not pretrained on simulations here"
        )));
    }
    Ok(())
}

/// The result of pretraining. The turbines' fits start from it, in this run and in later ones.
#[derive(Serialize, Deserialize)]
struct FarmModel {
    inputs: Vec<Input>,
    targets: Vec<Signal>,
    input_scaler: Scaler,
    target_scaler: Scaler,
    /// The pretrained network for each regressor.
    #[serde(rename = "starts")]
    networks: Vec<Network>,
}

impl FarmModel {
    /// Whether this model has the inputs and targets of `set`, and a network of the right size for
    /// each group of targets.
    fn fits<F: TabularFamily>(&self, set: &TrainingSet, target_groups: &[Vec<usize>]) -> bool {
        let network_fits = |(network, targets): (&Network, &Vec<usize>)| {
            if F::SEES_TARGETS {
                // A pretrained autoencoder has an output for each of its inputs.
                let width = set.inputs.len() + targets.len();
                network.fits(width, width)
            } else {
                network.fits(set.inputs.len(), targets.len())
            }
        };
        self.inputs == set.inputs
            && self.targets == set.targets
            && self.networks.len() == target_groups.len()
            && self.input_scaler.check(set.inputs.len()).is_ok()
            && self.target_scaler.check(set.targets.len()).is_ok()
            && self.networks.iter().zip(target_groups).all(network_fits)
    }
}

pub(super) fn train<F: TabularFamily>(task: &Task) -> Result<Trained> {
    let recipe = &task.farm.recipe;
    let set = TrainingSet::new(task.farm)?;
    let family: F = recipe.model.settings()?;
    let target_groups = target_groups::<F>(&set, recipe);
    let mut notes = set.notes.clone();

    let parent = usable_parent::<F>(task, &set, &target_groups, &mut notes)?;
    let source = if parent.is_some() {
        None
    } else {
        family.pretraining_source()
    };

    // In the measure of progress, pretraining counts as much as all turbines together.
    let stages = if source.is_some() { 2 } else { 1 };
    let total_weight = stages * target_groups.len() * set.turbines.len();
    let training = Training {
        task,
        family,
        set: &set,
        target_groups,
        progress: ProgressTracker::new(task.observer, total_weight as f32),
    };

    let turbine_inputs = Inputs::learn(&set.inputs, &set.turbines);
    let mut turbines = Vec::new();
    for (index, (data, inputs)) in set.turbines.iter().zip(&turbine_inputs).enumerate() {
        let rng = training.rng(Owner::Turbine(index), None);
        turbines.push(TurbineRows::new(
            data,
            inputs,
            &set.targets,
            &recipe.split,
            rng,
        ));
    }

    let (input_scaler, target_scaler) = match &parent {
        Some(parent) => (parent.input_scaler.clone(), parent.target_scaler.clone()),
        None => learn_scalers(&set, &turbines),
    };
    let layouts = set
        .turbines
        .iter()
        .zip(turbine_inputs)
        .map(|(data, inputs)| Layout {
            filter: data.screen.clone(),
            inputs,
            targets: set.targets.clone(),
            sees_targets: F::SEES_TARGETS,
            input_scaler: input_scaler.clone(),
            target_scaler: target_scaler.clone(),
        });
    let layouts: Vec<Layout> = layouts.collect();

    let new_farm_model = match source {
        Some(source) => Some(FarmModel {
            inputs: set.inputs.clone(),
            targets: set.targets.clone(),
            input_scaler,
            target_scaler,
            networks: training.pretrain(source, &turbines, &layouts[0], &mut notes)?,
        }),
        None => None,
    };
    let new_farm_weights = new_farm_model
        .as_ref()
        .map(Weights::from_model)
        .transpose()?;

    let farm_model = new_farm_model.or(parent);
    let pretrained = farm_model.as_ref().map(|model| model.networks.as_slice());
    let results = turbines
        .par_iter()
        .zip(layouts)
        .enumerate()
        .map(|(index, (turbine, layout))| {
            let result = training.fit_turbine(index, turbine, layout, pretrained);
            (turbine.data.id.clone(), result)
        });
    Trained::gather(new_farm_weights, results.collect(), notes)
}

/// For each regressor, the indices of the targets that it predicts.
fn target_groups<F: TabularFamily>(set: &TrainingSet, recipe: &Recipe) -> Vec<Vec<usize>> {
    let targets = 0..set.targets.len();
    if F::SINGLE_TARGET || recipe.single_target {
        targets.map(|target| vec![target]).collect()
    } else {
        vec![targets.collect()]
    }
}

/// The task's parent, if it has one that fits. A parent that does not fit gets a note.
fn usable_parent<F: TabularFamily>(
    task: &Task,
    set: &TrainingSet,
    target_groups: &[Vec<usize>],
    notes: &mut Vec<String>,
) -> Result<Option<FarmModel>> {
    let Some(parent) = &task.parent else {
        return Ok(None);
    };
    let model: FarmModel = parent.weights.to_model()?;
    if !model.fits::<F>(set, target_groups) {
        notes.push(Parent::MISMATCH_NOTE.to_owned());
        return Ok(None);
    }
    Ok(Some(model))
}

/// The scalers of the inputs and of the targets, fitted to all turbines together.
fn learn_scalers(set: &TrainingSet, turbines: &[TurbineRows]) -> (Scaler, Scaler) {
    let pooled = RawExamples::pooled(turbines);
    let input_scaler = Scaler::learn(&pooled.inputs, set.inputs.len());
    let target_scaler = Scaler::learn(&pooled.targets, set.targets.len());
    (input_scaler, target_scaler)
}

/// Whom a fit is for.
#[derive(Clone, Copy)]
enum Owner {
    Farm,
    /// The turbine with this index in the training set.
    Turbine(usize),
}

struct Training<'a, F> {
    task: &'a Task<'a>,
    family: F,
    set: &'a TrainingSet,
    /// For each regressor, the indices of the targets that it predicts.
    target_groups: Vec<Vec<usize>>,
    progress: ProgressTracker<'a>,
}

impl<F: TabularFamily> Training<'_, F> {
    /// A separate random stream for each fit, so that the order in which fits run does not matter.
    /// Without a `group`, it is the stream that chooses the held-out rows.
    fn rng(&self, owner: Owner, group: Option<usize>) -> Rng {
        let owner_number = match owner {
            Owner::Farm => 0,
            Owner::Turbine(index) => index as u64 + 1,
        };
        let group_number = group.map_or(0, |index| index as u64 + 1);
        let mut rng = Rng::seed_from_u64(self.task.seed);
        rng.set_stream(owner_number << 32 | group_number);
        rng
    }

    /// Pretrains a network for each group of targets.
    fn pretrain(
        &self,
        source: PretrainingSource,
        turbines: &[TurbineRows],
        layout: &Layout,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Network>> {
        let raw_examples = match source {
            PretrainingSource::Farm => RawExamples::pooled(turbines),
            PretrainingSource::Simulations(points) => {
                simulations::examples(self.task, self.set, points, notes)?
            }
        };
        let stage = match source {
            PretrainingSource::Farm => "Pretraining on the farm",
            PretrainingSource::Simulations(_) => "Pretraining on simulations",
        };

        let pretrain_group = |(group, targets): (usize, &Vec<usize>)| {
            let examples = &raw_examples.standardise(layout, targets);
            let rng = &mut self.rng(Owner::Farm, Some(group));
            let device = self.task.device;
            self.progress.track(stage, turbines.len() as f32, |report| {
                self.family.pretrain(FitContext {
                    examples,
                    pretrained: None,
                    rng,
                    report,
                    device,
                })
            })
        };
        self.target_groups
            .par_iter()
            .enumerate()
            .map(pretrain_group)
            .collect()
    }

    /// Fits one turbine's model. `pretrained` holds a network for each group of targets.
    fn fit_turbine(
        &self,
        index: usize,
        turbine: &TurbineRows,
        layout: Layout,
        pretrained: Option<&[Network]>,
    ) -> Result<TrainedTurbine> {
        let parts = (0..self.target_groups.len()).into_par_iter().map(|group| {
            let network = pretrained.map(|networks| &networks[group]);
            self.fit_part(index, turbine, &layout, group, network)
        });
        let parts: Vec<Option<Part<F::Fitted>>> = parts.collect::<Result<_>>()?;
        let parts: Vec<_> = parts.into_iter().flatten().collect();
        if parts.is_empty() {
            return Err(Error::precondition(format!(
                "it has too few usable values in its {} normal rows",
                turbine.normal_rows.len()
            )));
        }

        let data = turbine.data;
        let model = Tabular { layout, parts };
        let forecast = model.forecast(&data.rows, &turbine.input_rows, &mut Vec::new());
        Ok(TrainedTurbine::new(
            data,
            Box::new(model),
            forecast,
            turbine.held_out_mask(),
        ))
    }

    /// Fits one turbine's regressor for one group of targets. Returns `None` if the turbine has too
    /// few values of those targets.
    fn fit_part(
        &self,
        index: usize,
        turbine: &TurbineRows,
        layout: &Layout,
        group: usize,
        pretrained: Option<&Network>,
    ) -> Result<Option<Part<F::Fitted>>> {
        // A pretrained network has an output for each target of its group. Any other regressor
        // leaves out the targets that this turbine lacks.
        let mut targets = self.target_groups[group].clone();
        if pretrained.is_none() {
            targets.retain(|&target| turbine.has_values(&layout.targets[target]));
        }
        if targets.is_empty() {
            return Ok(None);
        }

        let examples = &turbine.examples.standardise(layout, &targets);
        // A turbine with hardly any normal rows can still rely on what the farm has learnt.
        let relies_on_farm = self.family.pretraining_source() == Some(PretrainingSource::Farm)
            && turbine.normal_rows.len() < MIN_TRAINING_ROWS;
        if !has_enough_rows(examples) && !relies_on_farm {
            return Ok(None);
        }

        let rng = &mut self.rng(Owner::Turbine(index), Some(group));
        let device = self.task.device;
        let regressor = self
            .progress
            .track("Training for each turbine", 1.0, |report| {
                self.family.fit(FitContext {
                    examples,
                    pretrained,
                    rng,
                    report,
                    device,
                })
            })?;
        let scatters = Scatter::for_each_target(&regressor, examples);
        Ok(Some(Part {
            targets: targets.into_iter().zip(scatters).collect(),
            regressor,
        }))
    }
}

fn has_enough_rows(examples: &Examples) -> bool {
    examples.training_rows().len() >= MIN_TRAINING_ROWS
        && examples.validation_rows().len() >= MIN_VALIDATION_ROWS
}
