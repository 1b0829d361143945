//! One measure of progress from many fits that run at once.

use std::{
    ops::ControlFlow,
    sync::{Mutex, PoisonError},
};

use rotorwatch_domain::{Code, Error, Progress};
use rotorwatch_learn::{Failure, Report, Step};

/// Told from any thread how training goes, and how far the fit that has the loss has come. Breaking stops it.
pub type Observer<'a> = &'a (dyn Fn(Progress, f32) -> ControlFlow<()> + Sync);

pub(crate) fn failed(failure: Failure) -> Error {
    Error::new(
        if failure == Failure::Stopped {
            Code::Cancelled
        } else {
            Code::Precondition
        },
        failure,
    )
}

pub(crate) struct Tally<'a> {
    observer: Observer<'a>,
    total: f32,
    done: Mutex<f32>,
}

impl<'a> Tally<'a> {
    /// `total` is the weight of all pieces.
    pub(crate) fn new(observer: Observer<'a>, total: f32) -> Self {
        Self {
            observer,
            total,
            done: Mutex::new(0.0),
        }
    }

    /// Runs one piece of the work. It counts in full once it returns, even if it stopped early.
    pub(crate) fn piece<T>(&self, stage: &str, weight: f32, work: impl FnOnce(Report) -> T) -> T {
        let reached = Mutex::new(0.0_f32);
        let advance = |share: f32| {
            let [mut done, mut reached] = [&self.done, &reached]
                .map(|lock| lock.lock().unwrap_or_else(PoisonError::into_inner));
            *done += weight * (share - *reached).max(0.0);
            *reached = reached.max(share);
            (*done / self.total).min(1.0)
        };
        let result = work(&|Step { done, own, loss }| {
            let loss = loss.is_finite().then_some(loss);
            (self.observer)(
                Progress {
                    stage: stage.to_owned(),
                    fraction: advance(done),
                    loss,
                },
                own,
            )
        });
        advance(1.0);
        result
    }
}
