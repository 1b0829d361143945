//! What the methods have in common: their training data, progress reports, failures and estimates.

use std::ops::ControlFlow;

use serde::{Serialize, de::DeserializeOwned};

use crate::Matrix;

pub type Result<T> = std::result::Result<T, Failure>;

/// Why a fit gave no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("training was stopped")]
    Stopped,
    #[error("training diverged")]
    Diverged,
}

/// The progress of a fit.
#[derive(Clone, Copy)]
pub struct Step {
    /// The share of the whole fit that is done, from 0 to 1.
    pub done: f32,
    /// The share that is done of the network that reports. It differs from `done` only if the fit
    /// trains several networks.
    pub own: f32,
    /// The current loss of the network that reports, or NaN if there is none.
    pub loss: f32,
}

impl Step {
    /// The progress of a fit that reports as a whole, and not for each of several networks.
    pub(crate) fn of_whole_fit(done: f32, loss: f32) -> Self {
        Self {
            done,
            own: done,
            loss,
        }
    }
}

/// A callback for a fit's progress. Returning `Break` stops the fit.
pub type Report<'a> = &'a (dyn Fn(Step) -> ControlFlow<()> + Sync);

/// Calls `report`, and fails with [`Failure::Stopped`] if it asks to stop.
pub(crate) fn report_progress(report: Report, share_done: f32, loss: f32) -> Result<()> {
    report(Step::of_whole_fit(share_done, loss))
        .continue_value()
        .ok_or(Failure::Stopped)
}

/// The rows that a method is fitted to. They are standardised, and in the order of time.
#[derive(Clone)]
pub struct Examples {
    pub inputs: Matrix,
    /// A missing target is NaN.
    pub targets: Matrix,
    /// For each row, whether it is held out for validation.
    pub held: Vec<bool>,
}

impl Examples {
    /// The rows that pass `is_wanted` and have no missing target.
    fn complete_rows(&self, is_wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        let is_complete = |row: usize| self.targets.row(row).iter().all(|target| !target.is_nan());
        (0..self.held.len())
            .filter(|&row| is_wanted(row) && is_complete(row))
            .collect()
    }

    /// The rows that are not held out and have no missing target.
    pub fn training_rows(&self) -> Vec<usize> {
        self.complete_rows(|row| !self.held[row])
    }

    /// The held-out rows that have no missing target. If there are none, the training rows.
    pub fn validation_rows(&self) -> Vec<usize> {
        let rows = self.complete_rows(|row| self.held[row]);
        if rows.is_empty() {
            self.training_rows()
        } else {
            rows
        }
    }

    /// The training rows, sorted by the value of one input.
    pub(crate) fn training_rows_sorted_by(&self, input: usize) -> Vec<usize> {
        let mut rows = self.training_rows();
        rows.sort_by(|&a, &b| self.inputs.row(a)[input].total_cmp(&self.inputs.row(b)[input]));
        rows
    }

    pub fn extend(&mut self, other: &Self) {
        self.inputs.extend(&other.inputs);
        self.targets.extend(&other.targets);
        self.held.extend(&other.held);
    }
}

/// A regressor's predictions, with a row for each row of inputs and a column for each target.
#[derive(Clone, Debug, PartialEq)]
pub struct Estimates {
    pub means: Matrix,
    /// The standard deviations, or `None` for a method that gives only a mean.
    pub stds: Option<Matrix>,
}

/// A fitted method that can predict and be stored.
pub trait Regressor: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {
    /// Whether the regressor is consistent, and maps `inputs` inputs to `targets` targets. A
    /// deserialised regressor must pass this check before it predicts.
    fn fits(&self, inputs: usize, targets: usize) -> bool;

    /// Predicts each row of `inputs`.
    ///
    /// A method that depends on earlier rows keeps its state between calls in `memory`, which is
    /// empty at first. Only the rows marked in `kept` change that state.
    fn predict(&self, inputs: &Matrix, kept: &[bool], memory: &mut Vec<f32>) -> Estimates;
}
