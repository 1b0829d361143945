//! The networks' sizes and training schedules.

use rotorwatch_learn::smooth::Schedule;
use rotorwatch_prepare::Group;

const BATCH: usize = 256;
/// A small farm still needs this many steps to converge, and a large one gains little from more than the most.
const FARM_STEPS: (usize, usize) = (1000, 6000);
const TUNING_EPOCHS: usize = 3;
const MOST_TUNING_STEPS: usize = 600;
/// Of the pretraining rate. A turbine with few rows takes few, small steps, and so stays near the farm's model.
const TUNING_RATE: f32 = 0.1;

pub(super) fn hidden(group: Group) -> [usize; 2] {
    match group {
        Group::Thermal => [96, 64],
        Group::Power => [48, 32],
    }
}

/// Temperatures carry unlogged faults, so their outliers are held down. Power's outliers are starts and stops,
/// which the model should learn.
pub(super) fn pretraining(group: Group) -> Schedule {
    let (peak_rate, weight_decay, outlier) = match group {
        Group::Thermal => (0.025, 0.03, 1.5),
        Group::Power => (0.015, 0.003, 10.0),
    };
    Schedule {
        batch: BATCH,
        peak_rate,
        weight_decay,
        outlier,
    }
}

pub(super) fn pretraining_steps(group: Group, rows: usize) -> usize {
    let epochs = match group {
        Group::Thermal => 12,
        Group::Power => 20,
    };
    (epochs * rows / BATCH).clamp(FARM_STEPS.0, FARM_STEPS.1)
}

pub(super) fn fine_tuning(group: Group) -> Schedule {
    let farm = pretraining(group);
    Schedule {
        peak_rate: farm.peak_rate * TUNING_RATE,
        ..farm
    }
}

pub(super) fn tuning_steps(rows: usize) -> usize {
    (TUNING_EPOCHS * rows / BATCH).min(MOST_TUNING_STEPS)
}
