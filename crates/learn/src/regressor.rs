use std::ops::ControlFlow;

use serde::{Serialize, de::DeserializeOwned};

use crate::Matrix;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("training was stopped")]
    Stopped,
    #[error("training diverged")]
    Diverged,
}

/// How a fit goes.
#[derive(Clone, Copy)]
pub struct Step {
    /// The share of it that is done.
    pub done: f32,
    /// The same of the one network that reports, where the fit is of several.
    pub own: f32,
    /// That network's present loss, or NaN.
    pub loss: f32,
}

/// Breaking stops the fit.
pub type Report<'a> = &'a (dyn Fn(Step) -> ControlFlow<()> + Sync);

pub(crate) fn tell(report: Report, share: f32, loss: f32) -> Result<()> {
    report(Step {
        done: share,
        own: share,
        loss,
    })
    .continue_value()
    .ok_or(Failure::Stopped)
}

/// Standardised rows in the order of their times.
#[derive(Clone)]
pub struct Examples {
    pub inputs: Matrix,
    /// NaN where one is not known.
    pub targets: Matrix,
    /// The rows that are kept back for validation.
    pub held: Vec<bool>,
}

impl Examples {
    fn complete(&self, held: bool) -> Vec<usize> {
        let known = |row: usize| self.targets.row(row).iter().all(|target| !target.is_nan());
        (0..self.held.len())
            .filter(|&row| self.held[row] == held && known(row))
            .collect()
    }

    /// The rows to learn from.
    pub fn training(&self) -> Vec<usize> {
        self.complete(false)
    }

    /// The rows to judge by. With none kept back, they are those that are learnt from.
    pub fn validation(&self) -> Vec<usize> {
        Some(self.complete(true))
            .filter(|rows| !rows.is_empty())
            .unwrap_or_else(|| self.training())
    }

    pub fn extend(&mut self, other: &Self) {
        self.inputs.extend(&other.inputs);
        self.targets.extend(&other.targets);
        self.held.extend(&other.held);
    }
}

/// A column for each target.
#[derive(Clone, Debug, PartialEq)]
pub struct Estimates {
    pub means: Matrix,
    /// Absent for a method that gives only a mean.
    pub stds: Option<Matrix>,
}

/// Anything that has been fitted.
pub trait Regressor: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {
    /// Whether its parts fit each other, and so many inputs and targets. Only then may it predict.
    fn fits(&self, inputs: usize, targets: usize) -> bool;

    /// A method that remembers takes only the `kept` rows into its `memory`, which starts empty.
    fn predict(&self, inputs: &Matrix, kept: &[bool], memory: &mut Vec<f32>) -> Estimates;
}
