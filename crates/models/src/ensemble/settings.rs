//! The networks' sizes and training schedules.

use rotorwatch_learn::smooth::{LENIENT_OUTLIER, STRICT_OUTLIER, Schedule};
use rotorwatch_prepare::TargetGroup;

const BATCH_ROWS: usize = 256;
/// Even a small farm needs this many steps to converge.
const MIN_PRETRAINING_STEPS: usize = 1000;
/// A large farm gains little from more steps than this.
const MAX_PRETRAINING_STEPS: usize = 6000;
const TUNING_EPOCHS: usize = 3;
const MAX_TUNING_STEPS: usize = 600;
/// The learning rate of fine-tuning, as a share of pretraining's. A turbine with few rows takes
/// few, small steps, and so stays near the farm's model.
const TUNING_RATE_SHARE: f32 = 0.1;

pub(super) fn hidden_widths(group: TargetGroup) -> [usize; 2] {
    match group {
        TargetGroup::Thermal => [96, 64],
        TargetGroup::Power => [48, 32],
    }
}

pub(super) fn pretraining_schedule(group: TargetGroup) -> Schedule {
    match group {
        // A temperature's outliers may be unlogged faults, which the model must not learn.
        TargetGroup::Thermal => Schedule {
            batch: BATCH_ROWS,
            peak_rate: 0.025,
            weight_decay: 0.03,
            outlier: STRICT_OUTLIER,
        },
        // Power's outliers are starts and stops, which the model should learn.
        TargetGroup::Power => Schedule {
            batch: BATCH_ROWS,
            peak_rate: 0.015,
            weight_decay: 0.003,
            outlier: LENIENT_OUTLIER,
        },
    }
}

/// The steps of pretraining on a farm that has `rows` normal rows.
pub(super) fn pretraining_steps(group: TargetGroup, rows: usize) -> usize {
    let epochs = match group {
        TargetGroup::Thermal => 12,
        TargetGroup::Power => 20,
    };
    (epochs * rows / BATCH_ROWS).clamp(MIN_PRETRAINING_STEPS, MAX_PRETRAINING_STEPS)
}

pub(super) fn tuning_schedule(group: TargetGroup) -> Schedule {
    let pretraining = pretraining_schedule(group);
    Schedule {
        peak_rate: pretraining.peak_rate * TUNING_RATE_SHARE,
        ..pretraining
    }
}

/// The steps of fine-tuning for a turbine that has `rows` normal rows.
pub(super) fn tuning_steps(rows: usize) -> usize {
    (TUNING_EPOCHS * rows / BATCH_ROWS).min(MAX_TUNING_STEPS)
}
