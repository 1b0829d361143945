//! Combines the progress of many concurrent fits into one measure.

use std::{
    ops::ControlFlow,
    sync::{Mutex, PoisonError},
};

use rotorwatch_domain::{Code, Error, Progress};
use rotorwatch_learn::{Failure, Report, Step};

/// A callback for the progress of training, which may be called from any thread.
///
/// Its second argument is the share that is done of the fit that the loss belongs to. Returning
/// `Break` stops training.
pub type Observer<'a> = &'a (dyn Fn(Progress, f32) -> ControlFlow<()> + Sync);

pub(crate) fn training_error(failure: Failure) -> Error {
    let code = match failure {
        Failure::Stopped => Code::Cancelled,
        Failure::Diverged => Code::Precondition,
    };
    Error::new(code, failure)
}

/// Adds up the weighted progress of all fits, and passes it to an observer.
pub(crate) struct ProgressTracker<'a> {
    observer: Observer<'a>,
    total_weight: f32,
    weight_done: Mutex<f32>,
}

impl<'a> ProgressTracker<'a> {
    /// `total_weight` is the sum of the weights of all fits.
    pub(crate) fn new(observer: Observer<'a>, total_weight: f32) -> Self {
        Self {
            observer,
            total_weight,
            weight_done: Mutex::new(0.0),
        }
    }

    /// Runs one fit, and gives it the callback for its progress. Its whole `weight` counts as done
    /// once it returns, even if it stopped early.
    pub(crate) fn track<T>(&self, stage: &str, weight: f32, fit: impl FnOnce(Report) -> T) -> T {
        // Reports from several threads can arrive out of order, so only the highest share counts.
        let highest_share = Mutex::new(0.0_f32);
        let advance = |share: f32| {
            let mut weight_done = self
                .weight_done
                .lock()
                .unwrap_or_else(PoisonError::into_inner);
            let mut highest_share = highest_share.lock().unwrap_or_else(PoisonError::into_inner);
            *weight_done += weight * (share - *highest_share).max(0.0);
            *highest_share = highest_share.max(share);
            (*weight_done / self.total_weight).min(1.0)
        };

        let result = fit(&|step: Step| {
            let progress = Progress {
                stage: stage.to_owned(),
                fraction: advance(step.done),
                loss: step.loss.is_finite().then_some(step.loss),
            };
            (self.observer)(progress, step.own)
        });
        advance(1.0);
        result
    }
}
