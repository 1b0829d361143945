//! A turbine's training rows, split into those to learn from and those held out for validation.

use rand::RngExt;
use rotorwatch_domain::{HoldOut, Signal, Span, Split, Timestamp};
use rotorwatch_learn::{Examples, Rng};
use rotorwatch_prepare::{InputRows, Inputs, TrainingTurbine};

use super::Layout;

/// A held-out block is about this long, or shorter if there would be fewer than `MIN_BLOCKS`.
const BLOCK: Span = Span::days(7);
const MIN_BLOCKS: f64 = 4.0;

/// All inputs and targets of some rows, row after row. They are in the standard units, and not yet
/// standardised.
pub(super) struct RawExamples {
    pub(super) inputs: Vec<f32>,
    pub(super) targets: Vec<f32>,
    /// For each row, whether it is held out for validation.
    pub(super) held: Vec<bool>,
}

impl RawExamples {
    /// The examples of all turbines, one turbine after another.
    pub(super) fn pooled(turbines: &[TurbineRows]) -> Self {
        let examples = || turbines.iter().map(|turbine| &turbine.examples);
        Self {
            inputs: Vec::from_iter(examples().map(|rows| &rows.inputs[..])).concat(),
            targets: Vec::from_iter(examples().map(|rows| &rows.targets[..])).concat(),
            held: Vec::from_iter(examples().map(|rows| &rows.held[..])).concat(),
        }
    }

    /// The examples for the regressor that predicts `target_indices`.
    pub(super) fn standardise(&self, layout: &Layout, target_indices: &[usize]) -> Examples {
        let (inputs, targets) = layout.standardise(&self.inputs, &self.targets, target_indices);
        Examples {
            inputs,
            targets,
            held: self.held.clone(),
        }
    }
}

pub(super) struct TurbineRows<'a> {
    pub(super) data: &'a TrainingTurbine,
    /// Every row that can be predicted, normal or not.
    pub(super) input_rows: InputRows,
    /// The indices in the history of those rows that show normal operation.
    pub(super) normal_rows: Vec<usize>,
    /// One example for each of `normal_rows`.
    pub(super) examples: RawExamples,
}

impl<'a> TurbineRows<'a> {
    pub(super) fn new(
        data: &'a TrainingTurbine,
        inputs: &Inputs,
        targets: &[Signal],
        split: &Split,
        mut rng: Rng,
    ) -> Self {
        let input_rows = inputs.read(&data.rows, &mut None);
        let mut normal_rows = Vec::new();
        let mut normal_inputs = Vec::new();
        for (position, values) in input_rows.values.chunks_exact(inputs.width()).enumerate() {
            if input_rows.normal[position] {
                normal_rows.push(input_rows.rows[position]);
                normal_inputs.extend_from_slice(values);
            }
        }

        let times: Vec<Timestamp> = normal_rows
            .iter()
            .map(|&row| data.rows.times[row])
            .collect();
        let held = match split.by {
            HoldOut::Shuffled => times
                .iter()
                .map(|_| rng.random_bool(split.validation))
                .collect(),
            HoldOut::Blocks => hold_out_blocks(&times, split.validation),
        };
        let examples = RawExamples {
            inputs: normal_inputs,
            targets: Layout::observed(targets, &data.rows, &normal_rows),
            held,
        };
        Self {
            data,
            input_rows,
            normal_rows,
            examples,
        }
    }

    /// Whether the turbine has any value of `signal` in normal operation.
    pub(super) fn has_values(&self, signal: &Signal) -> bool {
        self.data.normal_values(&signal.name).next().is_some()
    }

    /// For each row of the history, whether it is held out.
    pub(super) fn held_out_mask(&self) -> Vec<bool> {
        let mut mask = vec![false; self.data.rows.times.len()];
        for (&row, &is_held) in self.normal_rows.iter().zip(&self.examples.held) {
            mask[row] = is_held;
        }
        mask
    }
}

/// Divides the period into equal cycles, and marks the times in the last `share` of each cycle.
fn hold_out_blocks(times: &[Timestamp], share: f64) -> Vec<bool> {
    let (Some(&first), Some(&last)) = (times.first(), times.last()) else {
        return Vec::new();
    };
    let period = last + Span::ROW - first;
    let cycles = (period.per(BLOCK) * share).round().max(MIN_BLOCKS);
    let is_held = |&time: &Timestamp| {
        let share_of_cycle = ((time - first).per(period) * cycles).fract();
        share_of_cycle >= 1.0 - share
    };
    times.iter().map(is_held).collect()
}
