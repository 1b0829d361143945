//! A signal's baseline: the residual that counts as healthy. It follows slow, harmless changes.
//!
//! Three rules keep a fault, however slow, from becoming the new normal:
//!
//! - A day moves the baseline only once it is `baseline_delay_days` old.
//! - The baseline is frozen while a harmful chart of its component is above its limit, or a judged
//!   fault lasts.
//! - The baseline stays within a fixed distance, its *reach*, of where it started.

use std::collections::VecDeque;

use rotorwatch_domain::stats;

use crate::Settings;

/// All values are in the unit that the signal is charted in.
#[derive(Clone, Debug, Default)]
pub(crate) struct Baseline {
    pub(crate) level: f32,
    /// The level that the baseline started from. Its reach is measured from here.
    pub(crate) anchor: f32,
    /// The departures of the days that are not yet old enough to move the level, oldest first.
    pub(crate) waiting: VecDeque<f32>,
    /// The daily means collected so far. `None` unless a new level is being learnt.
    pub(crate) learning: Option<Vec<f32>>,
}

/// How a component's baselines may move today, given the state of its charts.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum BaselineMode {
    /// The baseline does not move, because a harmful chart is above its limit or a judged fault
    /// lasts.
    Frozen,
    /// The usual case: the baseline follows the signal, within its reach.
    WithinReach,
    /// The component has changed for the better. The anchor follows the level down, so that the
    /// next fault is measured from the new level.
    Falling,
}

/// A signal's mean residual on the same recent rows, under the last model and under the new one.
#[derive(Clone, Copy)]
pub(crate) struct ModelShift {
    pub(crate) old: f32,
    pub(crate) new: f32,
}

impl Baseline {
    /// A baseline that learns its level from the next days.
    pub(crate) fn unknown() -> Self {
        Self {
            learning: Some(Vec::new()),
            ..Self::default()
        }
    }

    /// A baseline that starts at `level`.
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

    /// Whether the level has moved as far in the harmful direction as it may.
    pub(crate) fn is_at_reach(&self, scale: f32, settings: &Settings) -> bool {
        self.level > self.anchor
            && self.level >= self.anchor + settings.baseline_reach_scales * scale
    }

    /// Adds a day's mean while a new level is being learnt. After enough days, their median becomes
    /// the level.
    pub(crate) fn learn(&mut self, day_mean: f32, settings: &Settings) {
        let Some(days) = &mut self.learning else {
            return;
        };
        days.push(day_mean);
        if days.len() >= settings.learning_days as usize {
            *self = Self::at(stats::median(days.iter().copied()));
        }
    }

    /// Queues today's departure, and moves the level by the departure of the day that has become
    /// old enough.
    pub(crate) fn follow(
        &mut self,
        departure: f32,
        scale: f32,
        mode: BaselineMode,
        settings: &Settings,
    ) {
        let max_pull = settings.baseline_pull_scales * scale;
        self.waiting.push_back(departure.clamp(-max_pull, max_pull));
        if self.waiting.len() <= settings.baseline_delay_days as usize {
            return;
        }
        let Some(pull) = self.waiting.pop_front() else {
            return;
        };

        match mode {
            BaselineMode::Frozen => return,
            BaselineMode::Falling => self.anchor = self.anchor.min(self.level),
            BaselineMode::WithinReach => {}
        }

        // A level that is already out of reach may stay there, but not move further out.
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

    /// Shifts the baseline by the difference between two models, so that the signal's departure is
    /// unchanged.
    pub(crate) fn keep_departure(&mut self, shift: ModelShift) {
        let difference = shift.new - shift.old;
        self.level += difference;
        self.anchor += difference;
        for day_mean in self.learning.iter_mut().flatten() {
            *day_mean += difference;
        }
    }

    /// Moves the level towards zero, which is the residual that a new model expects. It stops where
    /// the recent rows would depart from it by more than they did from the old level (or by more
    /// than `handover_slack_scales`, if that is larger).
    pub(crate) fn return_to_model(&mut self, shift: ModelShift, scale: f32, settings: &Settings) {
        let old_departure = (shift.old - self.level).abs();
        let allowed_departure = old_departure.max(settings.handover_slack_scales * scale);
        let harmful_creep = (self.level - self.anchor).max(0.0);
        self.level = shift.new - shift.new.min(allowed_departure).max(-allowed_departure);
        // The distance that the level had crept in the harmful direction still counts against the
        // reach. But a level far below zero is allowed to climb back.
        self.anchor = (self.level - harmful_creep).max((self.level + scale).min(0.0));
        self.waiting.clear();
    }
}
