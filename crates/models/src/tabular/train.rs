//! From a farm's history to each turbine's regressors.

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use rotorwatch_domain::{
    Derived, Error, HoldOut, Recipe, Result, Signal, Span, Split, Statistic, Timestamp, stats,
};
use rotorwatch_learn::{Examples, Regressor, Rng, network::Network};
use rotorwatch_prepare::{Input, InputRows, Inputs, TrainingSet, TrainingTurbine};
use rotorwatch_simulate::Database;
use serde::{Deserialize, Serialize};

use super::{Fitting, Layout, Part, Published, Scatter, Source, Tabular};
use crate::{Parent, Task, Trained, TrainedTurbine, Weights, progress::Tally, scaler::Scaler};

/// A regressor is fitted to no fewer rows than these (a day), and has its deviation from no fewer than those.
const FEWEST_ROWS: usize = 144;
const FEWEST_HELD: usize = 20;
/// Blocks that are held out are this long, or shorter if that would make fewer than four.
const BLOCK: Span = Span::days(7);

pub(super) fn check<P: Published>(recipe: &Recipe) -> Result<()> {
    if recipe.inputs.is_empty() {
        return Err(Error::invalid(format!(
            "model {} needs a list of inputs",
            recipe.model.name
        )));
    }
    let simulated = matches!(
        recipe.model.settings::<P>()?.source(),
        Some(Source::Simulations(_))
    );
    if recipe.simulations.is_some() && !simulated {
        return Err(Error::invalid(format!(
            "model {} is not pretrained on simulations here",
            recipe.model.name
        )));
    }
    Ok(())
}

/// A turbine's training rows.
struct Turbine<'a> {
    data: &'a TrainingTurbine,
    /// All that can be answered.
    read: InputRows,
    /// The normal ones: their positions in the history, and their inputs and targets in the standard units.
    rows: Vec<usize>,
    inputs: Vec<f32>,
    targets: Vec<f32>,
    held: Vec<bool>,
}

impl<'a> Turbine<'a> {
    fn new(
        data: &'a TrainingTurbine,
        inputs: &Inputs,
        targets: &[Signal],
        split: &Split,
        mut rng: Rng,
    ) -> Self {
        let read = inputs.read(&data.rows, &mut None);
        let normal = || {
            read.rows
                .iter()
                .zip(read.values.chunks_exact(inputs.width()))
                .zip(&read.normal)
                .filter(|(_, normal)| **normal)
        };
        let rows: Vec<usize> = normal().map(|((&row, _), _)| row).collect();
        let times: Vec<Timestamp> = rows.iter().map(|&row| data.rows.times[row]).collect();
        let held = match split.by {
            HoldOut::Shuffled => times
                .iter()
                .map(|_| rng.random_bool(split.validation))
                .collect(),
            HoldOut::Blocks => blocks(&times, split.validation),
        };
        let inputs = normal()
            .flat_map(|((_, values), _)| values)
            .copied()
            .collect();
        Self {
            data,
            inputs,
            targets: Layout::observed(targets, &data.rows, &rows),
            rows,
            held,
            read,
        }
    }

    fn examples(&self, layout: &Layout, part: &[usize]) -> Examples {
        let (inputs, targets) = layout.standardise(&self.inputs, &self.targets, part);
        Examples {
            inputs,
            targets,
            held: self.held.clone(),
        }
    }
}

/// Marks the last `share` of each of several equal cycles.
fn blocks(times: &[Timestamp], share: f64) -> Vec<bool> {
    let (Some(&first), Some(&last)) = (times.first(), times.last()) else {
        return Vec::new();
    };
    let length = last + Span::ROW - first;
    let cycles = (length.per(BLOCK) * share).round().max(4.0);
    times
        .iter()
        .map(|&time| ((time - first).per(length) * cycles).fract() >= 1.0 - share)
        .collect()
}

/// What the simulations call the column that an input or a target comes from.
fn column_name(input: &Input) -> String {
    match input {
        Input::Derived(Derived::CorrectedWind) => "wind_speed".to_owned(),
        Input::Derived(derived) => derived.to_string(),
        Input::Value(signal) | Input::Sine(signal) | Input::Cosine(signal) => {
            match (signal.role, signal.statistic) {
                (None, _) => signal.name.as_str().to_lowercase(),
                (Some(role), Statistic::Mean) => role.to_string(),
                (Some(role), statistic) => format!("{role}_{statistic}"),
            }
        }
    }
}

/// The simulations' values of `inputs`, row after row.
fn simulated(database: &Database, inputs: &[Input]) -> Result<Vec<f32>> {
    let columns = inputs
        .iter()
        .map(|input| database.column(&column_name(input)))
        .collect::<Result<Vec<_>>>()?;
    let rows = 0..columns.first().map_or(0, |column| column.len());
    Ok(rows
        .flat_map(|row| {
            inputs
                .iter()
                .zip(&columns)
                .map(move |(input, column)| input.of(column[row]))
        })
        .collect())
}

/// What pretraining leaves, for these turbines and for later retrainings.
#[derive(Serialize, Deserialize)]
struct FarmModel {
    inputs: Vec<Input>,
    targets: Vec<Signal>,
    input_scaler: Scaler,
    target_scaler: Scaler,
    /// One for each regressor.
    starts: Vec<Network>,
}

impl FarmModel {
    /// `seen` is how many inputs each target adds.
    fn fits(&self, set: &TrainingSet, parts: &[Vec<usize>], seen: usize) -> bool {
        let fitting = |(start, part): (&Network, &Vec<usize>)| {
            let inputs = set.inputs.len() + seen * part.len();
            start.fits(inputs, if seen == 0 { part.len() } else { inputs })
        };
        (&self.inputs, &self.targets, self.starts.len()) == (&set.inputs, &set.targets, parts.len())
            && self
                .input_scaler
                .check(set.inputs.len())
                .and(self.target_scaler.check(set.targets.len()))
                .is_ok()
            && self.starts.iter().zip(parts).all(fitting)
    }
}

struct Training<'a, P> {
    task: &'a Task<'a>,
    family: P,
    set: &'a TrainingSet,
    /// Each regressor's targets.
    parts: Vec<Vec<usize>>,
    tally: Tally<'a>,
}

pub(super) fn train<P: Published>(task: &Task) -> Result<Trained> {
    let recipe = &task.farm.recipe;
    let set = TrainingSet::new(task.farm)?;
    let all: Vec<usize> = (0..set.targets.len()).collect();
    let parts = all
        .chunks(if P::SINGLE_TARGET || recipe.single_target {
            1
        } else {
            all.len()
        })
        .map(<[usize]>::to_vec);
    let family: P = recipe.model.settings()?;
    let parts = parts.collect::<Vec<_>>();
    let mut notes = set.notes.clone();
    let mut parent: Option<FarmModel> = task
        .parent
        .as_ref()
        .map(|parent| parent.weights.whole())
        .transpose()?;
    if parent
        .take_if(|parent| !parent.fits(&set, &parts, P::SEES_TARGETS.into()))
        .is_some()
    {
        notes.push(Parent::MISFIT.to_owned());
    }
    let source = family.source().filter(|_| parent.is_none());
    let pretrains = usize::from(source.is_some());
    // Pretraining counts as much as all turbines together.
    let tally = Tally::new(
        task.observer,
        ((1 + pretrains) * parts.len() * set.turbines.len()) as f32,
    );
    let training = Training {
        task,
        family,
        set: &set,
        parts,
        tally,
    };

    let inputs = Inputs::learn(&set.inputs, &set.turbines);
    let turbines = set.turbines.iter().zip(&inputs).enumerate();
    let turbines: Vec<Turbine> = turbines
        .map(|(index, (data, inputs))| {
            Turbine::new(
                data,
                inputs,
                &set.targets,
                &recipe.split,
                training.rng(index + 1, None),
            )
        })
        .collect();
    let scaler = |of: for<'t> fn(&'t Turbine) -> &'t [f32], width| {
        Scaler::learn(&turbines.iter().map(of).collect::<Vec<_>>().concat(), width)
    };
    let (input_scaler, target_scaler) = match &parent {
        Some(parent) => (parent.input_scaler.clone(), parent.target_scaler.clone()),
        None => (
            scaler(|own| &own.inputs, set.inputs.len()),
            scaler(|own| &own.targets, set.targets.len()),
        ),
    };
    let layouts = set
        .turbines
        .iter()
        .zip(inputs)
        .map(|(data, inputs)| Layout {
            screen: data.screen.clone(),
            inputs,
            targets: set.targets.clone(),
            sees_targets: P::SEES_TARGETS,
            input_scaler: input_scaler.clone(),
            target_scaler: target_scaler.clone(),
        });
    let layouts: Vec<Layout> = layouts.collect();

    let starts = source
        .map(|source| training.pretrain(source, &turbines, &layouts[0], &mut notes))
        .transpose()?;
    let new = starts.map(|starts| FarmModel {
        inputs: set.inputs.clone(),
        targets: set.targets.clone(),
        input_scaler,
        target_scaler,
        starts,
    });
    let starts = new
        .as_ref()
        .or(parent.as_ref())
        .map(|farm| farm.starts.as_slice());
    let fitted = turbines.par_iter().zip(layouts).enumerate();
    let fitted = fitted.map(|(index, (turbine, layout))| {
        (
            turbine.data.id.clone(),
            training.fit(index, turbine, layout, starts),
        )
    });
    Trained::gather(
        new.as_ref().map(Weights::of_whole).transpose()?,
        fitted.collect(),
        notes,
    )
}

impl<P: Published> Training<'_, P> {
    /// A generator of its own for each piece of work. The farm is owner 0.
    fn rng(&self, owner: usize, part: Option<usize>) -> Rng {
        let mut rng = Rng::seed_from_u64(self.task.seed);
        rng.set_stream((owner as u64) << 32 | part.map_or(0, |part| part as u64 + 1));
        rng
    }

    fn pretrain(
        &self,
        source: Source,
        turbines: &[Turbine],
        layout: &Layout,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Network>> {
        let (stage, inputs, targets, held) = match source {
            Source::Farm => {
                let all = |of: for<'t> fn(&'t Turbine) -> &'t [f32]| {
                    turbines.iter().flat_map(of).copied().collect()
                };
                let held = turbines
                    .iter()
                    .flat_map(|turbine| &turbine.held)
                    .copied()
                    .collect();
                (
                    "Pretraining on the farm",
                    all(|own| &own.inputs),
                    all(|own| &own.targets),
                    held,
                )
            }
            Source::Simulations(points) => {
                let database = self.database(points, notes)?;
                let targets = simulated(
                    &database,
                    &self
                        .set
                        .targets
                        .iter()
                        .cloned()
                        .map(Input::Value)
                        .collect::<Vec<_>>(),
                )?;
                let held: Vec<bool> = (0..targets.len() / layout.targets.len())
                    .map(|row| row % 50 == 0)
                    .collect();
                (
                    "Pretraining on simulations",
                    simulated(&database, &self.set.inputs)?,
                    targets,
                    held,
                )
            }
        };
        let networks = self.parts.par_iter().enumerate().map(|(index, part)| {
            let (inputs, targets) = layout.standardise(&inputs, &targets, part);
            let examples = &Examples {
                inputs,
                targets,
                held: Vec::clone(&held),
            };
            let rng = &mut self.rng(0, Some(index));
            self.tally.piece(stage, turbines.len() as f32, |report| {
                self.family.pretrain(Fitting {
                    examples,
                    start: None,
                    rng,
                    report,
                    device: self.task.device,
                })
            })
        });
        networks.collect()
    }

    fn database(&self, points: usize, notes: &mut Vec<String>) -> Result<Database> {
        if let Some(file) = self.task.simulations {
            return Database::from_csv(file).map_err(|error| error.at("the simulations"));
        }
        let median = |of: fn(&TrainingTurbine) -> f32| {
            f64::from(stats::median(self.set.turbines.iter().map(of)))
        };
        let rated_kw = median(|own| own.screen.rated_kw());
        let diameter_m = median(|own| own.rotor_diameter_m as f32);
        notes.push(format!(
            "Pretrained on {points} simulations of a {rated_kw:.0} kW turbine with a {diameter_m:.0} m rotor. They come from an engineering model, not an aeroelastic code."
        ));
        Ok(Database::monte_carlo(
            rated_kw,
            diameter_m,
            points,
            self.task.seed,
        ))
    }

    fn fit(
        &self,
        index: usize,
        turbine: &Turbine,
        layout: Layout,
        starts: Option<&[Network]>,
    ) -> Result<TrainedTurbine> {
        let data = turbine.data;
        let from_farm = self.family.source() == Some(Source::Farm);
        let known = turbine.rows.len() >= FEWEST_ROWS;
        let parts = self.parts.par_iter().enumerate().map(|(at, part)| {
            // A pretrained network has an output for each of the farm's targets, but others can do without some.
            let is_held = |target: &usize| {
                starts.is_some()
                    || data
                        .normal_values(&layout.targets[*target].name)
                        .next()
                        .is_some()
            };
            let part: Vec<usize> = part.iter().copied().filter(is_held).collect();
            let examples = (!part.is_empty()).then(|| turbine.examples(&layout, &part));
            let enough = |examples: &Examples| {
                examples.training().len() >= FEWEST_ROWS
                    && examples.validation().len() >= FEWEST_HELD
            };
            let Some(examples) =
                examples.filter(|examples| enough(examples) || (from_farm && !known))
            else {
                return Ok(None);
            };
            let start = starts.map(|starts| &starts[at]);
            let rng = &mut self.rng(index + 1, Some(at));
            let regressor = self
                .tally
                .piece("Training for each turbine", 1.0, |report| {
                    self.family.fit(Fitting {
                        examples: &examples,
                        start,
                        rng,
                        report,
                        device: self.task.device,
                    })
                })?;
            Ok(Some(Part {
                targets: part
                    .into_iter()
                    .zip(scatters(&regressor, &examples))
                    .collect(),
                regressor,
            }))
        });
        let parts: Vec<_> = parts
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .flatten()
            .collect();
        if parts.is_empty() {
            return Err(Error::precondition(format!(
                "it has too few usable values in its {} normal rows",
                turbine.rows.len()
            )));
        }
        let model = Tabular { layout, parts };
        let mut unseen = vec![false; data.rows.times.len()];
        turbine
            .rows
            .iter()
            .zip(&turbine.held)
            .for_each(|(&row, &held)| unseen[row] = held);
        let forecast = model.forecast(&data.rows, &turbine.read, &mut Vec::new());
        Ok(TrainedTurbine::new(data, Box::new(model), forecast, unseen))
    }
}

/// For each target; empty if the regressor has deviations of its own.
fn scatters(regressor: &impl Regressor, examples: &Examples) -> Vec<Scatter> {
    let inputs = &examples.inputs;
    let targets = &examples.targets;
    if regressor
        .predict(&inputs.of_rows(&[]), &[], &mut Vec::new())
        .stds
        .is_some()
    {
        return (0..targets.columns()).map(|_| Scatter::default()).collect();
    }
    let means = regressor
        .predict(inputs, &vec![true; inputs.rows()], &mut Vec::new())
        .means;
    let rows = examples.validation();
    let pair = |row: usize, column: usize| {
        (
            means.row(row)[column],
            targets.row(row)[column] - means.row(row)[column],
        )
    };
    (0..targets.columns())
        .map(|column| Scatter::learn(rows.iter().map(|&row| pair(row, column)).collect()))
        .collect()
}
