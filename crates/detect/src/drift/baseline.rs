//! A signal's baseline, which follows its harmless wander.
//!
//! It learns only from days that are `baseline_delay_days` old. It stands still while a harmful chart of its component
//! is above its limit or a judged fault lasts, and it never moves far in the harmful direction. So a fault, however
//! slow, does not become the new normal.

use std::collections::VecDeque;

use rotorwatch_domain::stats;

use crate::Settings;

/// Its values are in the unit that the signal is charted in.
#[derive(Clone, Debug, Default)]
pub(crate) struct Baseline {
    pub(crate) level: f32,
    /// Where the level started. Its reach is measured from here.
    pub(crate) anchor: f32,
    /// Recent days' departures, oldest first, which wait to be old enough.
    pub(crate) waiting: VecDeque<f32>,
    /// The daily means so far, while a new level is being learnt.
    pub(crate) learning: Option<Vec<f32>>,
}

/// What a component's charts allow its baselines to do today.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Freedom {
    /// A harmful chart is above its limit, or a judged fault lasts.
    Held,
    /// The usual case: it follows the signal, within its reach.
    WithinReach,
    /// It has changed for the better, and the next fault will start from the new level.
    Falling,
}

/// A signal's mean residual on the same recent rows, under the last model and under the new one.
#[derive(Clone, Copy)]
pub(crate) struct ModelShift {
    pub(crate) old: f32,
    pub(crate) new: f32,
}

impl Baseline {
    /// A baseline that takes its level from the next days.
    pub(crate) fn unknown() -> Self {
        Self {
            learning: Some(Vec::new()),
            ..Self::default()
        }
    }

    pub(crate) fn at(level: f32) -> Self {
        Self {
            level,
            anchor: level,
            ..Self::default()
        }
    }

    pub(crate) fn is_learning(&self) -> bool {
        self.learning.is_some()
    }

    /// Whether it has moved as far in the harmful direction as it may.
    pub(crate) fn is_at_reach(&self, scale: f32, settings: &Settings) -> bool {
        self.level > self.anchor
            && self.level >= self.anchor + settings.baseline_reach_scales * scale
    }

    /// Takes a day's mean, if a new level is being learnt.
    pub(crate) fn learn(&mut self, day_mean: f32, settings: &Settings) {
        let Some(days) = &mut self.learning else {
            return;
        };
        days.push(day_mean);
        if days.len() >= settings.learning_days as usize {
            *self = Self::at(stats::median(days.iter().copied()));
        }
    }

    /// Takes today's departure, and moves by that of the day which has now grown old enough.
    pub(crate) fn follow(
        &mut self,
        departure: f32,
        scale: f32,
        freedom: Freedom,
        settings: &Settings,
    ) {
        let most_pull = settings.baseline_pull_scales * scale;
        self.waiting
            .push_back(departure.clamp(-most_pull, most_pull));
        if self.waiting.len() <= settings.baseline_delay_days as usize {
            return;
        }
        let Some(pull) = self
            .waiting
            .pop_front()
            .filter(|_| freedom != Freedom::Held)
        else {
            return;
        };
        if freedom == Freedom::Falling {
            self.anchor = self.anchor.min(self.level);
        }
        let highest = self
            .level
            .max(self.anchor + settings.baseline_reach_scales * scale);
        let lowest = self
            .level
            .min(self.anchor - settings.baseline_fall_scales * scale);
        self.level = (self.level + settings.baseline_rate * pull)
            .min(highest)
            .max(lowest);
    }

    /// Moves with a change of model, so that the signal's departure stays just as it was.
    pub(crate) fn keep_departure(&mut self, shift: ModelShift) {
        let by = shift.new - shift.old;
        self.level += by;
        self.anchor += by;
        self.learning
            .iter_mut()
            .flatten()
            .for_each(|day| *day += by);
    }

    /// Moves the level towards zero, which is what a new model expects. It stops where the recent rows would depart
    /// from it by more than they did from the old level.
    pub(crate) fn return_to_model(&mut self, shift: ModelShift, scale: f32, settings: &Settings) {
        let old_departure = (shift.old - self.level).abs();
        let allowed_departure = old_departure.max(settings.handover_slack_scales * scale);
        let harmful_creep = (self.level - self.anchor).max(0.0);
        self.level = shift.new - shift.new.min(allowed_departure).max(-allowed_departure);
        // What had crept the harmful way still counts against the reach. But a level far below zero may climb back.
        self.anchor = (self.level - harmful_creep).max((self.level + scale).min(0.0));
        self.waiting.clear();
    }
}
