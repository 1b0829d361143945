//! Pretraining on the farm, fine-tuning for each turbine, and calibration.

use rand::SeedableRng;
use rayon::prelude::*;
use rotorwatch_domain::{Condition, Forecast, Result, Signal, Timestamp};
use rotorwatch_learn::{
    Rng,
    smooth::{self, Network, Schedule},
};
use rotorwatch_prepare::{Features, Group, Memory, TrainingSet, TrainingTurbine};

use super::{
    Ensemble, Familiar, Head, MEMBERS, Scaler, Target, calibration,
    farm::{FarmModel, Folds},
    settings::{fine_tuning, hidden, pretraining},
};
use crate::{
    Model, Parent, Task, Trained, TrainedTurbine,
    progress::{Tally, failed},
};

/// Pretraining takes evenly spaced rows of a farm that has more than this.
const MOST_FARM_ROWS: usize = 400_000;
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

struct Training<'a> {
    seed: u64,
    tally: Tally<'a>,
}

pub(super) fn train(task: &Task) -> Result<Trained> {
    let set = TrainingSet::new(task.farm)?;
    let mut notes = set.notes.clone();
    let parent = task.parent.as_ref().map(|parent| FarmModel::reuse(parent, &set.targets)).transpose()?;
    notes.extend(matches!(parent, Some(None)).then(|| Parent::MISFIT.to_owned()));
    let parent = parent.flatten();
    let times = || set.turbines.iter().flat_map(|turbine| turbine.rows.times.iter().copied());
    let (first, last) = (times().min().unwrap_or(Timestamp::MIN), times().max().unwrap_or(Timestamp::MIN));
    let folds = parent.as_ref().map_or(Folds::over(first, last), |parent| parent.folds);
    let turbines: Vec<Turbine> = set.turbines.par_iter().map(|data| Turbine::new(data, folds)).collect();

    let of_group =
        |group| set.targets.iter().filter(|target| Group::of(target) == group).cloned().collect::<Vec<_>>();
    let groups: Vec<_> = Group::ALL
        .map(|group| (group, of_group(group)))
        .into_iter()
        .filter(|(_, targets)| !targets.is_empty())
        .collect();
    let rows: usize = turbines.iter().map(|turbine| turbine.normal.len()).sum();
    let stride = rows.div_ceil(MOST_FARM_ROWS);
    let steps_of = |group| {
        let own: usize = turbines.iter().map(|turbine| fine_tuning(group, turbine.normal.len()).steps).sum();
        MEMBERS * (own + if parent.is_some() { 0 } else { pretraining(group, rows).steps })
    };
    let steps: usize = groups.iter().map(|(group, _)| steps_of(*group)).sum();
    let training = Training { seed: task.seed, tally: Tally::new(task.observer, steps as f32) };

    let conditions: Vec<f32> =
        turbines.iter().flat_map(|turbine| turbine.table(Group::Power, &[], stride).inputs).collect();
    let (familiar, is_new) = (Familiar::learn(&conditions), parent.is_none());
    let farm = match parent {
        Some(parent) => FarmModel { familiar: familiar.and(&parent.familiar), ..parent },
        None => {
            let heads = groups
                .par_iter()
                .map(|(group, targets)| training.pretrain(*group, targets, &turbines, stride));
            let known = turbines.iter().map(|turbine| (turbine.data.id.clone(), turbine.is_known()));
            FarmModel {
                turbines: known.collect(),
                folds,
                familiar,
                heads: heads.collect::<Result<_>>()?,
                foreign: false,
            }
        }
    };
    let tuned = turbines.par_iter().enumerate().map(|(index, turbine)| {
        let (heads, held_out) = training.fine_tune(&farm, turbine, index)?;
        Ok((
            Ensemble {
                screen: turbine.data.screen.clone(),
                familiar: farm.familiar.clone(),
                trained_through: last,
                heads,
            },
            held_out,
        ))
    });
    let mut tuned: Vec<Result<(Ensemble, Forecast)>> = tuned.collect();
    calibration::fit(&mut tuned.iter_mut().flatten().collect::<Vec<_>>());

    let results = tuned.into_iter().zip(&turbines).map(|(tuned, turbine @ Turbine { data, .. })| {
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
                notes.push(format!("{} lacks {}, so it is not monitored there.", data.id, target.name));
            }
            TrainedTurbine::new(data, Box::new(model), held_out, vec![true; data.rows.times.len()])
        });
        (data.id.clone(), trained)
    });
    Trained::gather(is_new.then(|| farm.weights()).transpose()?, results.collect(), notes)
}

impl<'a> Turbine<'a> {
    fn new(data: &'a TrainingTurbine, folds: Folds) -> Self {
        let features = Memory::default().features(&data.rows);
        let folds = features.rows.iter().map(|&row| folds.of(data.rows.times[row])).collect();
        let is_normal =
            |&position: &usize| data.rows.conditions[features.rows[position]] == Condition::Normal;
        let normal = (0..features.rows.len()).filter(is_normal).collect();
        Self { data, features, folds, normal }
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

    /// Every `stride`th normal row, unscaled.
    fn table(&self, group: Group, targets: &[Signal], stride: usize) -> Table {
        let observed: Vec<Vec<f32>> = targets.iter().map(|target| self.observed(target)).collect();
        let mut table = Table::default();
        for &position in self.normal.iter().step_by(stride) {
            table.inputs.extend(&self.features.of(group)[position * group.width()..][..group.width()]);
            if table.folds.len().is_multiple_of(WITHOUT_PITCH) {
                Group::hide_pitch(&mut table.inputs[table.folds.len() * group.width()..]);
            }
            table.targets.extend(observed.iter().map(|values| values[self.features.rows[position]]));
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
        let (mut farm, mut owners) = (Table::default(), Vec::new());
        for (index, turbine) in turbines.iter().enumerate() {
            let table = turbine.table(group, signals, stride);
            farm.inputs.extend(table.inputs);
            farm.targets.extend(table.targets);
            farm.folds.extend(table.folds);
            owners.resize(farm.folds.len(), index);
        }
        let (inputs, outputs) =
            (Scaler::learn(&farm.inputs, group.width()), Scaler::learn(&farm.targets, signals.len()));
        let features = inputs.apply(&farm.inputs);
        let rows = features.chunks_exact(group.width()).zip(&owners);
        let identity = |owner: usize| (0..turbines.len()).map(move |index| f32::from(index == owner));
        farm.inputs =
            rows.flat_map(|(features, &owner)| features.iter().copied().chain(identity(owner))).collect();
        farm.targets = outputs.standardise(&farm.targets).collect();

        let random = |member| {
            let mut rng = self.rng(group, None, member, false);
            Network::random(group.width() + turbines.len(), &hidden(group), signals.len(), &mut rng)
        };
        let schedule = pretraining(group, turbines.iter().map(|turbine| turbine.normal.len()).sum());
        let members = self.fit_members((0..MEMBERS).map(random).collect(), farm, schedule, group, None)?;
        let targets = signals.iter().zip(outputs.centre).zip(outputs.scale);
        let targets = targets.map(|((signal, centre), scale)| Target {
            signal: signal.clone(),
            present: true,
            centre,
            scale,
            calibration: 1.0,
        });
        Ok(Head { group, inputs, targets: targets.collect(), members })
    }

    /// One turbine's networks, and their held-out forecast of its rows.
    fn fine_tune(&self, farm: &FarmModel, turbine: &Turbine, index: usize) -> Result<(Vec<Head>, Forecast)> {
        let (rows, identity) = (&turbine.data.rows, farm.identity(&turbine.data.id));
        let mut held_out = Forecast {
            times: rows.times.clone(),
            conditions: rows.conditions.clone(),
            sensors: rows.sensor_traces(),
            signals: Vec::new(),
        };
        let mut heads = Vec::new();
        for farm in &farm.heads {
            let (mut head, group) = (farm.clone(), farm.group);
            for target in &mut head.targets {
                target.present &=
                    !turbine.is_known() || turbine.data.normal_values(&target.signal.name).next().is_some();
            }
            let signals: Vec<Signal> = head.targets.iter().map(|target| target.signal.clone()).collect();
            let mut table = turbine.table(group, &signals, 1);
            table.inputs = head.inputs.apply(&table.inputs);
            let (centre, scale) = head.targets.iter().map(|target| (target.centre, target.scale)).unzip();
            table.targets = Scaler { centre, scale }.standardise(&table.targets).collect();
            let start = farm
                .members
                .iter()
                .map(|member| member.with_fixed_inputs(group.width(), &identity))
                .collect();
            head.members =
                self.fit_members(start, table, fine_tuning(group, turbine.normal.len()), group, Some(index))?;

            let forecasts =
                head.forecasts(&[blind_outputs(&head, turbine)], &turbine.features.rows, rows.times.len());
            for (mut forecast, target) in
                forecasts.into_iter().zip(head.targets.iter().filter(|target| target.present))
            {
                forecast.observed = turbine.observed(&target.signal);
                held_out.signals.push(forecast);
            }
            heads.push(head);
        }
        Ok((heads, held_out))
    }

    /// Trains each member on the rows outside its fold.
    fn fit_members(
        &self,
        start: Vec<Network>,
        table: Table,
        schedule: Schedule,
        group: Group,
        turbine: Option<usize>,
    ) -> Result<Vec<Network>> {
        let Table { inputs, targets, folds } = table;
        if folds.is_empty() {
            return Ok(start);
        }
        let examples = smooth::Table::new(inputs, &targets, folds.len());
        let stage =
            if turbine.is_some() { "Fine-tuning for each turbine" } else { "Pretraining on the farm" };
        let members = start.par_iter().enumerate().map(|(member, network)| {
            let rows = (0..folds.len()).filter(|&row| folds[row] != member).map(|row| row as i32).collect();
            let rng = &mut self.rng(group, turbine, member, true);
            self.tally
                .piece(stage, schedule.steps as f32, |report| {
                    smooth::fit(network, &examples, rows, schedule, rng, report)
                })
                .map_err(failed)
        });
        members.collect()
    }

    /// A generator of its own for each piece of work, so that the order in which they run does not matter.
    fn rng(&self, group: Group, turbine: Option<usize>, member: usize, shuffling: bool) -> Rng {
        let mut rng = Rng::seed_from_u64(self.seed);
        let owner = turbine.map_or(0, |index| index as u64 + 1);
        rng.set_stream(owner << 16 | (group as u64) << 8 | (member as u64) << 1 | u64::from(shuffling));
        rng
    }
}

/// For each row of features, the output of the member that never saw it.
fn blind_outputs(head: &Head, turbine: &Turbine) -> Vec<f32> {
    let (inputs, width) = (head.inputs.apply(turbine.features.of(head.group)), head.group.width());
    let (mut outputs, mut start) = (Vec::new(), 0);
    for block in turbine.folds.chunk_by(|a, b| a == b) {
        outputs.extend(head.members[block[0]].forward(&inputs[start * width..][..block.len() * width]));
        start += block.len();
    }
    outputs
}
