//! Pretraining on the farm, fine-tuning for each turbine, and calibration.

use rand::SeedableRng;
use rayon::prelude::*;
use rotorwatch_domain::{Condition, Forecast, Result, Signal, SignalForecast, Timestamp};
use rotorwatch_learn::{
    Device, Rng,
    smooth::{self, CompactNetwork, Lesson, Network, Schedule},
};
use rotorwatch_prepare::{Features, Group, Memory, TrainingSet, TrainingTurbine};

use super::{
    Ensemble, Familiar, Head, MEMBERS, Scaler, Target, calibration,
    farm::{FarmModel, Folds},
    settings::{fine_tuning, hidden, pretraining, pretraining_steps, tuning_steps},
};
use crate::{
    Model, Parent, Task, Trained, TrainedTurbine,
    progress::{Tally, failed},
};

/// Pretraining takes evenly spaced rows of a farm that has more than this.
const MOST_FARM_ROWS: usize = 400_000;
/// With two years of rows each, their table takes about 1 GB of a GPU's memory.
const STACKED_TURBINES: usize = 32;
/// One training row in this many is shown without its pitch.
const WITHOUT_PITCH: usize = 25;
/// A turbine with fewer normal rows (three days) has not shown which sensors it lacks, nor how it differs.
const FEWEST_OWN_ROWS: usize = 432;

/// A turbine's rows, ready for the networks.
struct Turbine<'a> {
    data: &'a TrainingTurbine,
    features: Features,
    /// For each row of features, the member that is blind to it.
    folds: Vec<usize>,
    /// The rows of features that show normal operation.
    normal: Vec<usize>,
}

/// Examples of one group, row after row, with the fold of each.
#[derive(Default)]
struct Table {
    inputs: Vec<f32>,
    targets: Vec<f32>,
    folds: Vec<usize>,
}

/// Ensembles of one shape that train together, and all their rows.
#[derive(Default)]
struct Class {
    table: smooth::Table,
    lessons: Vec<Lesson>,
}

impl Class {
    /// Each member learns from the rows outside its fold.
    fn enrol(
        &mut self,
        members: Vec<Network>,
        table: Table,
        steps: usize,
        rng: impl Fn(usize) -> Rng,
    ) {
        for (member, start) in members.into_iter().enumerate() {
            let rows = (0..table.folds.len())
                .filter(|&row| table.folds[row] != member)
                .map(|row| (self.table.rows + row) as i32);
            self.lessons.push(Lesson {
                start,
                rows: rows.collect(),
                steps,
                rng: rng(member),
            });
        }
        self.table.rows += table.folds.len();
        self.table.inputs.extend(table.inputs);
        self.table.targets.extend(table.targets);
    }
}

struct Training<'a> {
    seed: u64,
    device: Device,
    tally: Tally<'a>,
}

pub(super) fn train(task: &Task) -> Result<Trained> {
    let set = TrainingSet::new(task.farm)?;
    let mut notes = set.notes.clone();
    let parent = task
        .parent
        .as_ref()
        .map(|parent| FarmModel::reuse(parent, &set.targets))
        .transpose()?;
    notes.extend(matches!(parent, Some(None)).then(|| Parent::MISFIT.to_owned()));
    let parent = parent.flatten();
    let times = || {
        set.turbines
            .iter()
            .flat_map(|turbine| turbine.rows.times.iter().copied())
    };
    let first = times().min().unwrap_or(Timestamp::MIN);
    let last = times().max().unwrap_or(Timestamp::MIN);
    let folds = parent
        .as_ref()
        .map_or(Folds::over(first, last), |parent| parent.folds);
    let turbines: Vec<Turbine> = set
        .turbines
        .par_iter()
        .map(|data| Turbine::new(data, folds))
        .collect();

    let of_group = |group| {
        set.targets
            .iter()
            .filter(|target| Group::of(target) == group)
            .cloned()
            .collect::<Vec<_>>()
    };
    let groups: Vec<_> = Group::ALL
        .map(|group| (group, of_group(group)))
        .into_iter()
        .filter(|(_, targets)| !targets.is_empty())
        .collect();
    let rows: usize = turbines.iter().map(|turbine| turbine.normal.len()).sum();
    let stride = rows.div_ceil(MOST_FARM_ROWS);
    let steps_of = |group| {
        let own: usize = turbines
            .iter()
            .map(|turbine| tuning_steps(turbine.normal.len()))
            .sum();
        MEMBERS
            * (own
                + if parent.is_some() {
                    0
                } else {
                    pretraining_steps(group, rows)
                })
    };
    let steps: usize = groups.iter().map(|(group, _)| steps_of(*group)).sum();
    let training = Training {
        seed: task.seed,
        device: task.device,
        tally: Tally::new(task.observer, steps as f32),
    };

    let conditions: Vec<f32> = turbines
        .iter()
        .flat_map(|turbine| turbine.table(Group::Power, &[], stride).inputs)
        .collect();
    let familiar = Familiar::learn(&conditions);
    let is_new = parent.is_none();
    let farm = match parent {
        Some(parent) => FarmModel {
            familiar: familiar.and(&parent.familiar),
            ..parent
        },
        None => {
            let pretrain = |(group, targets): &(Group, Vec<Signal>)| {
                training.pretrain(*group, targets, &turbines, stride)
            };
            // With few threads, groups that train side by side would leave the longest fit to end alone. Waiting for a
            // GPU would block the threads that other jobs compute on.
            let has_spare_threads =
                task.device == Device::Cpu && rayon::current_num_threads() > MEMBERS;
            let heads: Result<_> = if has_spare_threads {
                groups.par_iter().map(pretrain).collect()
            } else {
                groups.iter().map(pretrain).collect()
            };
            let known = turbines
                .iter()
                .map(|turbine| (turbine.data.id.clone(), turbine.is_known()));
            FarmModel {
                turbines: known.collect(),
                folds,
                familiar,
                heads: heads?,
                foreign: false,
            }
        }
    };
    let tuned = training
        .fine_tune(&farm, &turbines)?
        .into_iter()
        .zip(&turbines)
        .map(|(heads, turbine)| {
            Ok(Ensemble {
                screen: turbine.data.screen.clone(),
                familiar: farm.familiar.clone(),
                trained_through: last,
                heads: heads?,
            })
        });
    let tuned = tuned
        .collect::<Vec<Result<Ensemble>>>()
        .into_par_iter()
        .zip(&turbines);
    let mut tuned: Vec<Result<(Ensemble, Forecast)>> = tuned
        .map(|(model, turbine)| {
            let model = model?;
            let held_out = turbine.held_out(&model.heads);
            Ok((model, held_out))
        })
        .collect();
    calibration::fit(&mut tuned.iter_mut().flatten().collect::<Vec<_>>());

    let results =
        tuned
            .into_iter()
            .zip(&turbines)
            .map(|(tuned, turbine @ Turbine { data, .. })| {
                let trained = tuned.map(|(model, held_out)| {
                    if !turbine.is_known() {
                        notes.push(format!(
                            "{} has only {} normal rows; its model is the farm's.",
                            data.id,
                            data.normal_rows()
                        ));
                    }
                    let kept = model.targets();
                    for target in set.targets.iter().filter(|target| !kept.contains(target)) {
                        notes.push(format!(
                            "{} lacks {}, so it is not monitored there.",
                            data.id, target.name
                        ));
                    }
                    TrainedTurbine::new(
                        data,
                        Box::new(model),
                        held_out,
                        vec![true; data.rows.times.len()],
                    )
                });
                (data.id.clone(), trained)
            });
    Trained::gather(
        is_new.then(|| farm.weights()).transpose()?,
        results.collect(),
        notes,
    )
}

impl<'a> Turbine<'a> {
    fn new(data: &'a TrainingTurbine, folds: Folds) -> Self {
        let features = Memory::default().features(&data.rows);
        let folds = features
            .rows
            .iter()
            .map(|&row| folds.of(data.rows.times[row]))
            .collect();
        let is_normal =
            |&position: &usize| data.rows.conditions[features.rows[position]] == Condition::Normal;
        let normal = (0..features.rows.len()).filter(is_normal).collect();
        Self {
            data,
            features,
            folds,
            normal,
        }
    }

    /// A target's believed values in the user's unit.
    fn observed(&self, target: &Signal) -> Vec<f32> {
        let (scale, offset) = target.unit.to_standard();
        self.data
            .rows
            .target(&target.name)
            .into_iter()
            .map(|value| ((f64::from(value) - offset) / scale) as f32)
            .collect()
    }

    fn is_known(&self) -> bool {
        self.normal.len() >= FEWEST_OWN_ROWS
    }

    /// Each of its rows as the member that never saw it predicts it.
    fn held_out(&self, heads: &[Head]) -> Forecast {
        let rows = &self.data.rows;
        let mut signals = Vec::new();
        for head in heads {
            let forecasts = head.forecasts(
                &[blind_outputs(head, self)],
                &self.features.rows,
                rows.times.len(),
            );
            let targets = head.targets.iter().filter(|target| target.present);
            signals.extend(
                forecasts
                    .into_iter()
                    .zip(targets)
                    .map(|(forecast, target)| SignalForecast {
                        observed: self.observed(&target.signal),
                        ..forecast
                    }),
            );
        }
        Forecast {
            times: rows.times.clone(),
            conditions: rows.conditions.clone(),
            sensors: rows.sensor_traces(),
            signals,
        }
    }

    /// Every `stride`th normal row, unscaled.
    fn table(&self, group: Group, targets: &[Signal], stride: usize) -> Table {
        let observed: Vec<Vec<f32>> = targets.iter().map(|target| self.observed(target)).collect();
        let mut table = Table::default();
        for &position in self.normal.iter().step_by(stride) {
            table
                .inputs
                .extend(&self.features.of(group)[position * group.width()..][..group.width()]);
            if table.folds.len().is_multiple_of(WITHOUT_PITCH) {
                Group::hide_pitch(&mut table.inputs[table.folds.len() * group.width()..]);
            }
            table.targets.extend(
                observed
                    .iter()
                    .map(|values| values[self.features.rows[position]]),
            );
            table.folds.push(self.folds[position]);
        }
        table
    }
}

impl Training<'_> {
    /// The farm's networks. They know the turbine by one input for each, after the features.
    fn pretrain(
        &self,
        group: Group,
        signals: &[Signal],
        turbines: &[Turbine],
        stride: usize,
    ) -> Result<Head> {
        let mut farm = Table::default();
        let mut owners = Vec::new();
        for (index, turbine) in turbines.iter().enumerate() {
            let table = turbine.table(group, signals, stride);
            farm.inputs.extend(table.inputs);
            farm.targets.extend(table.targets);
            farm.folds.extend(table.folds);
            owners.resize(farm.folds.len(), index);
        }
        let inputs = Scaler::learn(&farm.inputs, group.width());
        let outputs = Scaler::learn(&farm.targets, signals.len());
        let features = inputs.apply(&farm.inputs);
        let rows = features.chunks_exact(group.width()).zip(&owners);
        let identity =
            |owner: usize| (0..turbines.len()).map(move |index| f32::from(index == owner));
        farm.inputs = rows
            .flat_map(|(features, &owner)| features.iter().copied().chain(identity(owner)))
            .collect();
        farm.targets = outputs.standardise(&farm.targets).collect();

        let random = |member| {
            let mut rng = self.rng(group, None, member, false);
            Network::random(
                group.width() + turbines.len(),
                &hidden(group),
                signals.len(),
                &mut rng,
            )
        };
        let mut class = Class::default();
        let steps = pretraining_steps(
            group,
            turbines.iter().map(|turbine| turbine.normal.len()).sum(),
        );
        class.enrol((0..MEMBERS).map(random).collect(), farm, steps, |member| {
            self.rng(group, None, member, true)
        });
        let members = self
            .teach("Pretraining on the farm", group, class, pretraining(group))?
            .remove(0)?;
        let targets = signals.iter().zip(outputs.centre).zip(outputs.scale);
        let targets = targets.map(|((signal, centre), scale)| Target {
            signal: signal.clone(),
            present: true,
            centre,
            scale,
            calibration: 1.0,
        });
        Ok(Head {
            group,
            inputs,
            targets: targets.collect(),
            members,
        })
    }

    /// Each turbine's networks. A GPU takes many turbines at once, and the CPU one at a time on each core.
    fn fine_tune(&self, farm: &FarmModel, turbines: &[Turbine]) -> Result<Vec<Result<Vec<Head>>>> {
        let numbered: Vec<(usize, &Turbine)> = turbines.iter().enumerate().collect();
        let tune = |turbines: &[(usize, &Turbine)]| {
            let mut tuned: Vec<Result<Vec<Head>>> = vec![Ok(Vec::new()); turbines.len()];
            for head in &farm.heads {
                for (own, head) in tuned.iter_mut().zip(self.tune_head(farm, head, turbines)?) {
                    *own = own
                        .clone()
                        .and_then(|heads| Ok([heads, vec![head?]].concat()));
                }
            }
            Ok(tuned)
        };
        let tuned: Result<Vec<_>> = if self.device == Device::Cpu {
            numbered.par_chunks(1).map(tune).collect()
        } else {
            numbered.chunks(STACKED_TURBINES).map(tune).collect()
        };
        Ok(tuned?.into_iter().flatten().collect())
    }

    fn tune_head(
        &self,
        farm: &FarmModel,
        head: &Head,
        turbines: &[(usize, &Turbine)],
    ) -> Result<Vec<Result<Head>>> {
        let mut class = Class::default();
        let group = head.group;
        let signals: Vec<Signal> = head
            .targets
            .iter()
            .map(|target| target.signal.clone())
            .collect();
        let (centre, scale) = head
            .targets
            .iter()
            .map(|target| (target.centre, target.scale))
            .unzip();
        let outputs = Scaler { centre, scale };
        for &(index, turbine) in turbines {
            let mut table = turbine.table(group, &signals, 1);
            let identity = farm.identity(&turbine.data.id);
            (table.inputs, table.targets) = (
                head.inputs.apply(&table.inputs),
                outputs.standardise(&table.targets).collect(),
            );
            let start = head.members.iter().map(|member| {
                member
                    .to_network()
                    .with_fixed_inputs(group.width(), &identity)
            });
            class.enrol(
                start.collect(),
                table,
                tuning_steps(turbine.normal.len()),
                |member| self.rng(group, Some(index), member, true),
            );
        }
        let tuned = self
            .teach(
                "Fine-tuning for each turbine",
                group,
                class,
                fine_tuning(group),
            )?
            .into_iter()
            .zip(turbines);
        let heads = tuned.map(|(members, (_, turbine))| {
            let is_there = |target: &Target| {
                !turbine.is_known()
                    || turbine
                        .data
                        .normal_values(&target.signal.name)
                        .next()
                        .is_some()
            };
            let targets = head.targets.iter().map(|target| Target {
                present: target.present && is_there(target),
                ..target.clone()
            });
            Ok(Head {
                group,
                inputs: head.inputs.clone(),
                targets: targets.collect(),
                members: members?,
            })
        });
        Ok(heads.collect())
    }

    /// Gives the members of each ensemble that was enrolled. They are rounded before anything is calibrated on them.
    fn teach(
        &self,
        stage: &str,
        group: Group,
        class: Class,
        schedule: Schedule,
    ) -> Result<Vec<Result<Vec<CompactNetwork>>>> {
        let steps: usize = class.lessons.iter().map(|lesson| lesson.steps).sum();
        let stage = format!(
            "{stage}: {}",
            if group == Group::Power {
                "power"
            } else {
                "components"
            }
        );
        let fitted = self.tally.piece(&stage, steps as f32, |report| {
            smooth::fit(class.lessons, class.table, schedule, self.device, report)
        });
        let compact = |member: &Result<Network, _>| {
            Ok(CompactNetwork::from(
                &member.clone().map_err(failed)?.rounded(),
            ))
        };
        Ok(fitted
            .map_err(failed)?
            .chunks(MEMBERS)
            .map(|members| members.iter().map(compact).collect())
            .collect())
    }

    /// A generator of its own for each piece of work, so that the order in which they run does not matter.
    fn rng(&self, group: Group, turbine: Option<usize>, member: usize, shuffling: bool) -> Rng {
        let mut rng = Rng::seed_from_u64(self.seed);
        let owner = turbine.map_or(0, |index| index as u64 + 1);
        rng.set_stream(
            owner << 16 | (group as u64) << 8 | (member as u64) << 1 | u64::from(shuffling),
        );
        rng
    }
}

/// For each row of features, the output of the member that never saw it.
fn blind_outputs(head: &Head, turbine: &Turbine) -> Vec<f32> {
    let inputs = head.inputs.apply(turbine.features.of(head.group));
    let width = head.group.width();
    let mut outputs = Vec::new();
    let mut start = 0;
    for block in turbine.folds.chunk_by(|a, b| a == b) {
        outputs.extend(
            head.members[block[0]].forward(&inputs[start * width..][..block.len() * width]),
        );
        start += block.len();
    }
    outputs
}
