//! Training many networks of one shape on one table.
//!
//! On the CPU each has a core to itself. A GPU would starve on one, so there they are stacked, and each step of them
//! all is one batched product for each layer. The code is the same: its tensors have two dimensions, or three.

use std::sync::{Mutex, PoisonError};

use burn::{
    backend::Flex,
    tensor::{Int, Tensor, TensorData, backend::Backend},
};
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::{
    Network,
    step::{self, Examples, Factor, Stack},
};
use crate::{Device, Report, Result, Rng, Step, regressor::tell, tensors};

/// The share of the steps over which the rate rises to its peak.
const WARM_UP: f32 = 0.15;
/// The device is sent the rows' numbers for so many steps at once, and after them the loss is read back.
const ROUND: usize = 50;

/// Standardised examples, row after row.
#[derive(Clone, Default)]
pub struct Table {
    pub rows: usize,
    pub inputs: Vec<f32>,
    /// NaN where one is not known.
    pub targets: Vec<f32>,
}

#[derive(Clone, Copy)]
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
    fn is_at_work(&self, step: usize) -> bool {
        step < self.steps && !self.rows.is_empty()
    }

    fn rate(&self, schedule: &Schedule, step: usize) -> f32 {
        let done = (step as f32 + 0.5) / self.steps as f32;
        if self.is_at_work(step) {
            schedule.peak_rate * (done / WARM_UP).min((1.0 - done) / (1.0 - WARM_UP))
        } else {
            0.0
        }
    }

    /// The rows of a step: fewer than `batch` if it has no more, and none once it has finished.
    fn draw(&mut self, batch: usize, step: usize) -> &[i32] {
        if !self.is_at_work(step) {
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

/// Gives each lesson's network, or says that it diverged. The loss that it reports is the mean absolute error.
pub fn fit(
    lessons: Vec<Lesson>,
    table: Table,
    schedule: Schedule,
    device: Device,
    report: Report,
) -> Result<Vec<Result<Network>>> {
    if table.rows == 0 {
        return Ok(lessons.into_iter().map(|lesson| Ok(lesson.start)).collect());
    }
    match device {
        Device::Cpu => apart(lessons, &Examples::new(table, &Default::default()), schedule, report),
        #[cfg(feature = "cuda")]
        Device::Cuda(number) => {
            let examples = Examples::new(table, &burn::backend::cuda::CudaDevice::new(number));
            together::<burn::backend::Cuda, 3>(lessons, &examples, schedule, report)
        }
        #[cfg(feature = "wgpu")]
        Device::Wgpu => together::<burn::backend::Wgpu, 3>(
            lessons,
            &Examples::new(table, &Default::default()),
            schedule,
            report,
        ),
    }
}

fn apart(
    lessons: Vec<Lesson>,
    examples: &Examples<Flex, 2>,
    schedule: Schedule,
    report: Report,
) -> Result<Vec<Result<Network>>> {
    let shares = Mutex::new(vec![0.0; lessons.len()]);
    let each = lessons.into_par_iter().enumerate().map(|(index, lesson)| {
        together::<Flex, 2>(vec![lesson], examples, schedule, &|step| {
            let mut shares = shares.lock().unwrap_or_else(PoisonError::into_inner);
            shares[index] = step.done;
            report(Step { done: shares.iter().sum::<f32>() / shares.len() as f32, ..step })
        })
    });
    Ok(each.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

/// `D` is 3, or for a single lesson 2.
pub(super) fn together<B: Backend, const D: usize>(
    mut lessons: Vec<Lesson>,
    examples: &Examples<B, 2>,
    schedule: Schedule,
    report: Report,
) -> Result<Vec<Result<Network>>> {
    let (device, members) = (examples.device(), lessons.len());
    let batch = lessons.iter().map(|lesson| lesson.rows.len().min(schedule.batch)).max().unwrap_or(0);
    let steps =
        lessons.iter().filter(|lesson| lesson.is_at_work(0)).map(|lesson| lesson.steps).max().unwrap_or(0);
    let mut stack =
        Stack::<B, D>::new(&lessons.iter().map(|lesson| &lesson.start).collect::<Vec<_>>(), &device);
    for first in (0..steps).step_by(ROUND) {
        let (round, mut rows, mut factors) =
            (first..steps.min(first + ROUND), Vec::new(), [Vec::new(), Vec::new()]);
        for step in round.clone() {
            for lesson in &mut lessons {
                let end = rows.len() + batch;
                rows.extend_from_slice(lesson.draw(batch, step));
                rows.resize(end, examples.blank_row());
                let rate = lesson.rate(&schedule, step);
                factors[0].push(step::stride(rate, step));
                factors[1].push(1.0 - rate * schedule.weight_decay);
            }
        }
        let shape = [rows.len()];
        let rows = Tensor::<B, 1, Int>::from_data(TensorData::new(rows, shape), &device);
        let [strides, kept] = factors.map(|values| Factor::for_each_step(values, members, &device));
        let mut last = None;
        for (turn, (stride, kept)) in strides.into_iter().zip(kept).enumerate() {
            let batch = examples
                .select::<D>(rows.clone().narrow(0, turn * members * batch, members * batch), members);
            let known = batch.known.clone();
            let (gradients, errors) = stack.gradients(batch, schedule.outlier);
            (stack, last) = (stack.adamw(gradients, &stride, &kept), Some((errors, known)));
        }
        let loss = last.map_or(f32::NAN, |(errors, known)| {
            tensors::scalar((errors.abs() * known.clone()).sum() / known.sum())
        });
        tell(report, round.end as f32 / steps as f32, loss)?;
    }
    Ok(stack.networks(members))
}
