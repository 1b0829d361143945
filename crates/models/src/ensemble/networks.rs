//! Pretrains the farm's networks, and fine-tunes a copy of them for each turbine.

use rand::SeedableRng;
use rayon::prelude::*;
use rotorwatch_domain::{Result, Signal};
use rotorwatch_learn::{
    Device, Rng,
    smooth::{self, CompactNetwork, Network, Schedule, TrainingTask},
};
use rotorwatch_prepare::TargetGroup;

use super::{
    Head, MEMBERS, Target,
    farm::FarmModel,
    settings::{
        hidden_widths, pretraining_schedule, pretraining_steps, tuning_schedule, tuning_steps,
    },
    turbine_rows::{FoldedExamples, TurbineRows, total_normal_rows},
};
use crate::{
    progress::{ProgressTracker, training_error},
    scaler::Scaler,
};

/// The number of turbines that a GPU fine-tunes at once. With two years of rows each, their table
/// takes about 1 GB of its memory.
const STACKED_TURBINES: usize = 32;

/// A turbine, and its index in the training set.
type IndexedTurbine<'a> = (usize, &'a TurbineRows<'a>);

/// Ensembles of one shape that train together, and one table with the rows of them all.
#[derive(Default)]
struct EnsembleBatch {
    table: smooth::Table,
    /// `MEMBERS` tasks for each ensemble, in the order in which the ensembles were added.
    tasks: Vec<TrainingTask>,
}

impl EnsembleBatch {
    /// Adds an ensemble and its standardised examples. Each member trains on the rows outside its
    /// fold, shuffled by `member_rng(member)`.
    fn add(
        &mut self,
        members: Vec<Network>,
        examples: FoldedExamples,
        steps: usize,
        member_rng: impl Fn(usize) -> Rng,
    ) {
        let first_row = self.table.rows;
        for (member, start) in members.into_iter().enumerate() {
            let rows = (0..examples.folds.len())
                .filter(|&row| examples.folds[row] != member)
                .map(|row| (first_row + row) as i32);
            self.tasks.push(TrainingTask {
                start,
                rows: rows.collect(),
                steps,
                rng: member_rng(member),
            });
        }
        self.table.rows += examples.folds.len();
        self.table.inputs.extend(examples.inputs);
        self.table.targets.extend(examples.targets);
    }
}

/// What a random stream is used for. The value is the lowest bit of the stream's number.
#[derive(Clone, Copy)]
enum RngUse {
    InitialWeights = 0,
    Shuffling = 1,
}

pub(super) struct NetworkTrainer<'a> {
    pub(super) seed: u64,
    pub(super) device: Device,
    pub(super) progress: ProgressTracker<'a>,
}

impl NetworkTrainer<'_> {
    /// Trains the farm's head for each group of targets, on every `stride`-th normal row.
    pub(super) fn pretrain(
        &self,
        groups: &[(TargetGroup, Vec<Signal>)],
        turbines: &[TurbineRows],
        stride: usize,
    ) -> Result<Vec<Head>> {
        let pretrain_head = |(group, signals): &(TargetGroup, Vec<Signal>)| {
            self.pretrain_head(*group, signals, turbines, stride)
        };
        // With few threads, groups that train side by side would leave the longest fit to end
        // alone. Waiting for a GPU would block the threads that other jobs compute on.
        let has_spare_threads =
            self.device == Device::Cpu && rayon::current_num_threads() > MEMBERS;
        if has_spare_threads {
            groups.par_iter().map(pretrain_head).collect()
        } else {
            groups.iter().map(pretrain_head).collect()
        }
    }

    /// Trains one head on all turbines. After the features, its networks take a one-hot input for
    /// each turbine.
    fn pretrain_head(
        &self,
        group: TargetGroup,
        signals: &[Signal],
        turbines: &[TurbineRows],
        stride: usize,
    ) -> Result<Head> {
        let mut pooled = FoldedExamples::default();
        let mut row_turbines = Vec::new();
        for (index, turbine) in turbines.iter().enumerate() {
            let examples = turbine.examples(group, signals, stride);
            pooled.inputs.extend(examples.inputs);
            pooled.targets.extend(examples.targets);
            pooled.folds.extend(examples.folds);
            row_turbines.resize(pooled.folds.len(), index);
        }

        let input_scaler = Scaler::learn(&pooled.inputs, group.width());
        let target_scaler = Scaler::learn(&pooled.targets, signals.len());
        let features = input_scaler.standardise_inputs(&pooled.inputs);
        let input_count = group.width() + turbines.len();
        pooled.inputs = Vec::with_capacity(row_turbines.len() * input_count);
        for (row, &turbine) in features.chunks_exact(group.width()).zip(&row_turbines) {
            let one_hot = (0..turbines.len()).map(|index| f32::from(index == turbine));
            pooled.inputs.extend_from_slice(row);
            pooled.inputs.extend(one_hot);
        }
        pooled.targets = target_scaler.standardise_targets(&pooled.targets);

        let untrained = (0..MEMBERS).map(|member| {
            let mut rng = self.rng(group, None, member, RngUse::InitialWeights);
            Network::random(input_count, &hidden_widths(group), signals.len(), &mut rng)
        });
        let steps = pretraining_steps(group, total_normal_rows(turbines));
        let member_rng = |member| self.rng(group, None, member, RngUse::Shuffling);
        let mut batch = EnsembleBatch::default();
        batch.add(untrained.collect(), pooled, steps, member_rng);
        let schedule = pretraining_schedule(group);
        let mut ensembles = self.train_batch("Pretraining on the farm", group, batch, schedule)?;
        let members = ensembles.remove(0)?;

        let targets = signals.iter().enumerate().map(|(index, signal)| Target {
            signal: signal.clone(),
            present: true,
            centre: target_scaler.centre[index],
            scale: target_scaler.scale[index],
            calibration: 1.0,
        });
        Ok(Head {
            group,
            input_scaler,
            targets: targets.collect(),
            members,
        })
    }

    /// Returns each turbine's heads, or the error that its training diverged. The whole call fails
    /// only if training is stopped.
    ///
    /// A GPU takes many turbines at once. The CPU takes one at a time on each core.
    pub(super) fn fine_tune(
        &self,
        farm: &FarmModel,
        turbines: &[TurbineRows],
    ) -> Result<Vec<Result<Vec<Head>>>> {
        let indexed: Vec<IndexedTurbine> = turbines.iter().enumerate().collect();
        let tune_chunk = |chunk: &[IndexedTurbine]| self.tune_together(farm, chunk);
        let chunks: Result<Vec<_>> = if self.device == Device::Cpu {
            indexed.par_chunks(1).map(tune_chunk).collect()
        } else {
            indexed.chunks(STACKED_TURBINES).map(tune_chunk).collect()
        };
        Ok(chunks?.into_iter().flatten().collect())
    }

    /// Fine-tunes every head for these turbines. A turbine fails with the first of its heads that
    /// fails.
    fn tune_together(
        &self,
        farm: &FarmModel,
        turbines: &[IndexedTurbine],
    ) -> Result<Vec<Result<Vec<Head>>>> {
        let mut results: Vec<Result<Vec<Head>>> = vec![Ok(Vec::new()); turbines.len()];
        for farm_head in &farm.heads {
            let tuned_heads = self.tune_head(farm, farm_head, turbines)?;
            for (result, tuned_head) in results.iter_mut().zip(tuned_heads) {
                let Ok(heads) = result else { continue };
                match tuned_head {
                    Ok(head) => heads.push(head),
                    Err(error) => *result = Err(error),
                }
            }
        }
        Ok(results)
    }

    /// Fine-tunes one of the farm's heads for each of these turbines.
    fn tune_head(
        &self,
        farm: &FarmModel,
        head: &Head,
        turbines: &[IndexedTurbine],
    ) -> Result<Vec<Result<Head>>> {
        let group = head.group;
        let signals: Vec<Signal> = head
            .targets
            .iter()
            .map(|target| target.signal.clone())
            .collect();
        let target_scaler = Scaler {
            centre: head.targets.iter().map(|target| target.centre).collect(),
            scale: head.targets.iter().map(|target| target.scale).collect(),
        };

        let mut batch = EnsembleBatch::default();
        for &(index, turbine) in turbines {
            let mut examples = turbine.examples(group, &signals, 1);
            examples.inputs = head.input_scaler.standardise_inputs(&examples.inputs);
            examples.targets = target_scaler.standardise_targets(&examples.targets);

            // The one-hot inputs are constant for one turbine, so they are folded into the biases.
            let turbine_inputs = farm.turbine_inputs(&turbine.data.id);
            let members = head.members.iter().map(|member| {
                member
                    .to_network()
                    .with_fixed_inputs(group.width(), &turbine_inputs)
            });
            let steps = tuning_steps(turbine.normal_rows());
            let member_rng = |member| self.rng(group, Some(index), member, RngUse::Shuffling);
            batch.add(members.collect(), examples, steps, member_rng);
        }
        let schedule = tuning_schedule(group);
        let ensembles = self.train_batch("Fine-tuning for each turbine", group, batch, schedule)?;

        let heads = ensembles
            .into_iter()
            .zip(turbines)
            .map(|(members, (_, turbine))| {
                let targets = head.targets.iter().map(|target| Target {
                    present: target.present && turbine.may_have(&target.signal),
                    ..target.clone()
                });
                Ok(Head {
                    group,
                    input_scaler: head.input_scaler.clone(),
                    targets: targets.collect(),
                    members: members?,
                })
            });
        Ok(heads.collect())
    }

    /// Trains a batch, and returns the members of each of its ensembles. Their weights are rounded
    /// to 16 bits here, so that calibration sees the networks that will be served.
    fn train_batch(
        &self,
        stage: &str,
        group: TargetGroup,
        batch: EnsembleBatch,
        schedule: Schedule,
    ) -> Result<Vec<Result<Vec<CompactNetwork>>>> {
        let group_name = match group {
            TargetGroup::Power => "power",
            TargetGroup::Thermal => "components",
        };
        let stage = format!("{stage}: {group_name}");
        let steps: usize = batch.tasks.iter().map(|task| task.steps).sum();
        let networks = self.progress.track(&stage, steps as f32, |report| {
            smooth::fit(batch.tasks, batch.table, schedule, self.device, report)
        });
        let networks = networks.map_err(training_error)?;

        let to_compact = |member: &Result<Network, _>| {
            let network = member.clone().map_err(training_error)?;
            Ok(CompactNetwork::from(&network.rounded()))
        };
        let ensembles = networks
            .chunks(MEMBERS)
            .map(|members| members.iter().map(to_compact).collect());
        Ok(ensembles.collect())
    }

    /// A separate random stream for each network and use, so that the order in which networks train
    /// does not matter. `turbine` is `None` for the farm's networks.
    fn rng(&self, group: TargetGroup, turbine: Option<usize>, member: usize, usage: RngUse) -> Rng {
        let owner = turbine.map_or(0, |index| index as u64 + 1);
        let mut rng = Rng::seed_from_u64(self.seed);
        rng.set_stream(owner << 16 | (group as u64) << 8 | (member as u64) << 1 | usage as u64);
        rng
    }
}
