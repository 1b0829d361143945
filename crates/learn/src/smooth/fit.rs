//! Training many networks of one shape on one table.
//!
//! On the CPU each network has a core to itself. A GPU would starve on one network, so there they train as one stack.

use std::sync::{Mutex, PoisonError};

use burn::backend::Flex;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::{
    Network,
    stack::{self, DeviceTable, Round},
};
use crate::{Device, Report, Result, Rng, Step};

/// The share of the steps over which the rate rises to its peak.
const WARM_UP: f32 = 0.15;

/// Standardised examples, row after row.
#[derive(Clone, Default)]
pub struct Table {
    pub rows: usize,
    pub inputs: Vec<f32>,
    /// NaN where one is not known.
    pub targets: Vec<f32>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Schedule {
    pub batch: usize,
    /// The learning rate rises to this and then falls to nothing.
    pub peak_rate: f32,
    pub weight_decay: f32,
    /// An error beyond this many deviations pulls the mean no harder, so that unlogged faults are not learnt.
    pub outlier: f32,
}

/// What one network is to learn.
#[derive(Clone)]
pub struct Lesson {
    pub start: Network,
    /// Of the table.
    pub rows: Vec<i32>,
    pub steps: usize,
    pub rng: Rng,
}

impl Lesson {
    /// A lesson without rows takes no steps.
    pub(super) fn working_steps(&self) -> usize {
        if self.rows.is_empty() { 0 } else { self.steps }
    }

    pub(super) fn rate(&self, schedule: &Schedule, step: usize) -> f32 {
        let done = (step as f32 + 0.5) / self.steps as f32;
        if step < self.working_steps() {
            schedule.peak_rate * (done / WARM_UP).min((1.0 - done) / (1.0 - WARM_UP))
        } else {
            0.0
        }
    }

    /// The rows of a step: fewer than `batch` if it has no more, and none once it has finished.
    pub(super) fn draw(&mut self, batch: usize, step: usize) -> &[i32] {
        if step >= self.working_steps() {
            return &[];
        }
        let batch = batch.min(self.rows.len());
        let turn = step % (self.rows.len() / batch);
        if turn == 0 {
            self.rows.shuffle(&mut self.rng);
        }
        &self.rows[turn * batch..][..batch]
    }
}

/// Gives each lesson's network, or says that it diverged. The whole call fails only if `report` stops it. The loss that
/// it reports is the mean absolute error.
///
/// On a GPU, calls from several threads that wait at the same time share one stack.
pub fn fit(
    lessons: Vec<Lesson>,
    table: Table,
    schedule: Schedule,
    device: Device,
    report: Report,
) -> Result<Vec<Result<Network>>> {
    if table.rows == 0 || lessons.is_empty() {
        return Ok(lessons.into_iter().map(|lesson| Ok(lesson.start)).collect());
    }
    match device {
        Device::Cpu => fit_on_cores(lessons, table, schedule, report),
        #[cfg(feature = "gpu")]
        gpu => super::queue::Queue::of(gpu).fit(lessons, table, schedule, report),
    }
}

fn fit_on_cores(
    lessons: Vec<Lesson>,
    table: Table,
    schedule: Schedule,
    report: Report,
) -> Result<Vec<Result<Network>>> {
    let table = DeviceTable::<Flex>::new(table, &Default::default());
    let shares_done = Mutex::new(vec![0.0; lessons.len()]);
    let fitted = lessons.into_par_iter().enumerate().map(|(index, lesson)| {
        let steps = lesson.steps;
        stack::train(
            vec![lesson],
            &table,
            schedule,
            &mut |Round { steps_done, errors }| {
                let mut shares_done = shares_done.lock().unwrap_or_else(PoisonError::into_inner);
                shares_done[index] = steps_done as f32 / steps as f32;
                let done = shares_done.iter().sum::<f32>() / shares_done.len() as f32;
                report(Step {
                    done,
                    own: shares_done[index],
                    loss: errors[0],
                })
            },
        )
    });
    Ok(fitted
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .collect())
}
