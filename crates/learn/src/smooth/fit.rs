//! Training many networks of one shape on one table.
//!
//! On the CPU, each network trains on one core. One network would leave most of a GPU idle, so on a
//! GPU the networks train together as a *stack*.

use std::sync::{Mutex, PoisonError};

use burn::backend::Flex;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::{
    Network,
    stack::{self, DeviceTable, Round},
};
use crate::{Device, Report, Result, Rng, Step};

/// The share of the steps over which the learning rate rises to its peak.
const WARM_UP_SHARE: f32 = 0.15;

/// The default model's [`Schedule::outlier`] for targets whose large errors must not be learnt.
pub const STRICT_OUTLIER: f32 = 1.5;
/// The default model's [`Schedule::outlier`] for targets whose large errors should be learnt.
pub const LENIENT_OUTLIER: f32 = 10.0;

/// Standardised examples, row after row.
#[derive(Clone, Default)]
pub struct Table {
    /// The number of rows.
    pub rows: usize,
    pub inputs: Vec<f32>,
    /// A missing target is NaN.
    pub targets: Vec<f32>,
}

/// The training settings that all networks of one fit share.
#[derive(Clone, Copy, PartialEq)]
pub struct Schedule {
    /// The number of rows in one step.
    pub batch: usize,
    /// The learning rate rises linearly to this, and then falls linearly to zero.
    pub peak_rate: f32,
    pub weight_decay: f32,
    /// The threshold of the Huber loss, in standard deviations. A larger error pulls the mean no
    /// harder, so that unlogged faults are not learnt.
    pub outlier: f32,
}

/// The training of one network.
#[derive(Clone)]
pub struct TrainingTask {
    /// The network before training.
    pub start: Network,
    /// The indices of the table's rows that the network trains on.
    pub rows: Vec<i32>,
    pub steps: usize,
    /// Shuffles the rows before each epoch.
    pub rng: Rng,
}

impl TrainingTask {
    /// The number of steps that the network takes, which is zero if it has no rows.
    pub(super) fn effective_steps(&self) -> usize {
        if self.rows.is_empty() { 0 } else { self.steps }
    }

    /// The learning rate at `step`. It is zero once the task has finished.
    pub(super) fn rate(&self, schedule: &Schedule, step: usize) -> f32 {
        if step >= self.effective_steps() {
            return 0.0;
        }
        let share_done = (step as f32 + 0.5) / self.steps as f32;
        let rising = share_done / WARM_UP_SHARE;
        let falling = (1.0 - share_done) / (1.0 - WARM_UP_SHARE);
        schedule.peak_rate * rising.min(falling)
    }

    /// The rows for `step`. There are fewer than `batch_rows` if the task has fewer in all, and
    /// none once it has finished.
    pub(super) fn draw_batch(&mut self, batch_rows: usize, step: usize) -> &[i32] {
        if step >= self.effective_steps() {
            return &[];
        }
        let batch_rows = batch_rows.min(self.rows.len());
        let step_in_epoch = step % (self.rows.len() / batch_rows);
        if step_in_epoch == 0 {
            self.rows.shuffle(&mut self.rng);
        }
        &self.rows[step_in_epoch * batch_rows..][..batch_rows]
    }
}

/// Trains a network for each task, and returns each network or the failure that it diverged.
///
/// The whole call fails only if `report` stops it. The reported loss is the mean absolute error. On
/// a GPU, calls from several threads that wait at the same time share one stack.
pub fn fit(
    tasks: Vec<TrainingTask>,
    table: Table,
    schedule: Schedule,
    device: Device,
    report: Report,
) -> Result<Vec<Result<Network>>> {
    if table.rows == 0 || tasks.is_empty() {
        return Ok(tasks.into_iter().map(|task| Ok(task.start)).collect());
    }
    match device {
        Device::Cpu => fit_on_cores(tasks, table, schedule, report),
        #[cfg(feature = "gpu")]
        gpu => super::queue::Queue::for_device(gpu).fit(tasks, table, schedule, report),
    }
}

fn fit_on_cores(
    tasks: Vec<TrainingTask>,
    table: Table,
    schedule: Schedule,
    report: Report,
) -> Result<Vec<Result<Network>>> {
    let table = DeviceTable::<Flex>::new(table, &Default::default());
    let shares_done = Mutex::new(vec![0.0; tasks.len()]);

    let stacks = tasks.into_par_iter().enumerate().map(|(index, task)| {
        let steps = task.steps;
        let mut report_round = |Round { steps_done, errors }| {
            let mut shares_done = shares_done.lock().unwrap_or_else(PoisonError::into_inner);
            shares_done[index] = steps_done as f32 / steps as f32;
            report(Step {
                done: shares_done.iter().sum::<f32>() / shares_done.len() as f32,
                own: shares_done[index],
                loss: errors[0],
            })
        };
        stack::train(vec![task], &table, schedule, &mut report_round)
    });
    let stacks = stacks.collect::<Result<Vec<_>>>()?;
    Ok(stacks.into_iter().flatten().collect())
}
