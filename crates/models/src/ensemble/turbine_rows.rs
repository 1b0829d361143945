//! A turbine's training rows as the networks' features, each assigned to a fold.

use rotorwatch_domain::{Condition, Forecast, Signal};
use rotorwatch_prepare::{Features, MovingAverages, TargetGroup, TrainingTurbine};

use super::{Head, farm::Folds};

/// The pitch is hidden in one training row in this many, so that the model learns to do without it.
const HIDE_PITCH_EVERY: usize = 25;
/// With fewer normal rows than this (three days), a turbine has shown neither which sensors it
/// lacks nor how it differs from the farm.
const MIN_TURBINE_ROWS: usize = 432;

/// The examples for one group of targets, row after row.
#[derive(Default)]
pub(super) struct FoldedExamples {
    pub(super) inputs: Vec<f32>,
    pub(super) targets: Vec<f32>,
    /// The fold of each row.
    pub(super) folds: Vec<usize>,
}

/// A *position* here is an index into the rows of `features`, which skip the rows of the history
/// that cannot be predicted.
pub(super) struct TurbineRows<'a> {
    pub(super) data: &'a TrainingTurbine,
    features: Features,
    /// The fold of each position.
    folds: Vec<usize>,
    /// The positions that show normal operation.
    normal_positions: Vec<usize>,
}

pub(super) fn total_normal_rows(turbines: &[TurbineRows]) -> usize {
    turbines.iter().map(TurbineRows::normal_rows).sum()
}

impl<'a> TurbineRows<'a> {
    pub(super) fn new(data: &'a TrainingTurbine, folds: Folds) -> Self {
        let features = MovingAverages::default().features(&data.rows);
        let folds = features
            .rows
            .iter()
            .map(|&row| folds.fold_at(data.rows.times[row]))
            .collect();
        let is_normal =
            |&position: &usize| data.rows.conditions[features.rows[position]] == Condition::Normal;
        let normal_positions = (0..features.rows.len()).filter(is_normal).collect();
        Self {
            data,
            features,
            folds,
            normal_positions,
        }
    }

    pub(super) fn normal_rows(&self) -> usize {
        self.normal_positions.len()
    }

    pub(super) fn has_enough_rows(&self) -> bool {
        self.normal_rows() >= MIN_TURBINE_ROWS
    }

    /// Whether the turbine has a value of `signal` in normal operation, or too few rows to show
    /// that it lacks the sensor.
    pub(super) fn may_have(&self, signal: &Signal) -> bool {
        !self.has_enough_rows() || self.data.normal_values(&signal.name).next().is_some()
    }

    /// A target's filtered values in the user's unit, for every row of the history.
    fn observed(&self, target: &Signal) -> Vec<f32> {
        let (scale, offset) = target.unit.to_standard();
        let standard_values = self.data.rows.target(&target.name);
        standard_values
            .into_iter()
            .map(|value| ((f64::from(value) - offset) / scale) as f32)
            .collect()
    }

    /// The examples from every `stride`-th normal row. They are not standardised.
    pub(super) fn examples(
        &self,
        group: TargetGroup,
        targets: &[Signal],
        stride: usize,
    ) -> FoldedExamples {
        let observed: Vec<Vec<f32>> = targets.iter().map(|target| self.observed(target)).collect();
        let features = self.features.of(group);
        let width = group.width();

        let mut examples = FoldedExamples::default();
        for (index, &position) in self.normal_positions.iter().step_by(stride).enumerate() {
            examples
                .inputs
                .extend(&features[position * width..][..width]);
            if index.is_multiple_of(HIDE_PITCH_EVERY) {
                TargetGroup::hide_pitch(&mut examples.inputs[index * width..]);
            }
            let row = self.features.rows[position];
            examples
                .targets
                .extend(observed.iter().map(|values| values[row]));
            examples.folds.push(self.folds[position]);
        }
        examples
    }

    /// The forecast of the training rows, in which each row is predicted by the member that held it
    /// out.
    pub(super) fn held_out_forecast(&self, heads: &[Head]) -> Forecast {
        let rows = &self.data.rows;
        let mut signals = Vec::new();
        for head in heads {
            let outputs = self.held_out_outputs(head);
            let forecasts = head.forecasts(&[outputs], &self.features.rows, rows.times.len());
            let targets = head.targets.iter().filter(|target| target.present);
            for (mut forecast, target) in forecasts.into_iter().zip(targets) {
                forecast.observed = self.observed(&target.signal);
                signals.push(forecast);
            }
        }
        Forecast {
            times: rows.times.clone(),
            conditions: rows.conditions.clone(),
            sensors: rows.sensor_traces(),
            signals,
        }
    }

    /// For each position, the outputs of the member that held it out.
    fn held_out_outputs(&self, head: &Head) -> Vec<f32> {
        let inputs = head
            .input_scaler
            .standardise_inputs(self.features.of(head.group));
        let width = head.group.width();

        let mut outputs = Vec::new();
        let mut block_start = 0;
        for block in self.folds.chunk_by(|a, b| a == b) {
            let member = &head.members[block[0]];
            let block_inputs = &inputs[block_start * width..][..block.len() * width];
            outputs.extend(member.forward(block_inputs));
            block_start += block.len();
        }
        outputs
    }
}
