//! Gross departures, caught within the hour.

use std::collections::VecDeque;

use rotorwatch_domain::{Span, Timestamp};

use crate::{Settings, limits::Target, rows::Residual};

/// A departure must hold for this many rows in a row.
const CONFIRMING_ROWS: usize = 3;
/// It is measured from the row this far back, so that a step which takes half an hour counts in full.
const REMEMBERED_ROWS: usize = 7;
/// After a gap the model does not know how the turbine ran, and needs this many rows to catch up.
const SETTLING_ROWS: u32 = 6;
const CLEARING_ROWS: u32 = 6;
/// A step leads away from the expected value if the residual ends at this share of it or more.
const LEADS_AWAY: f32 = 0.6;
/// A step is the reading's own, and not the expected value's, if the reading makes this share of it.
const MADE_BY_READING: f32 = 0.3;
/// An alarmed step is described again when it has grown by this factor.
const MARKED_GROWTH: f32 = 1.1;

#[derive(Clone, Copy, Debug)]
pub(crate) struct RecentRow {
    pub(crate) time: Timestamp,
    /// Observed less expected, less the baseline.
    pub(crate) error: f32,
    /// That error in the model's deviations.
    pub(crate) score: f32,
    pub(crate) observed: f32,
}

/// A change that has held for the last rows. It has a sign, and is in the signal's own unit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub(crate) at: Timestamp,
    pub(crate) size: f32,
    /// Whether it came from one row to the next.
    pub(crate) instant: bool,
}

/// One target's last hour.
#[derive(Clone, Debug, Default)]
pub(crate) struct LastHour {
    pub(crate) rows: VecDeque<RecentRow>,
    /// How many rows have come without a gap.
    pub(crate) unbroken: u32,
    /// The step that is under an alarm.
    pub(crate) alarmed: Option<Step>,
    /// For how many rows that step has been gone.
    pub(crate) rows_gone: u32,
    /// The last instant step, even one too small for an alarm: the mark of a recalibration.
    pub(crate) last_instant: Option<Step>,
}

/// The value nearest zero if all have one sign, else zero.
fn held(values: impl Iterator<Item = f32>) -> f32 {
    let (low, high) = values.fold((f32::MAX, f32::MIN), |(low, high), value| {
        (low.min(value), high.max(value))
    });
    low.max(0.0) + high.min(0.0)
}

impl LastHour {
    /// `baseline` is in the signal's own unit.
    pub(crate) fn push(&mut self, time: Timestamp, residual: Residual, baseline: f32) {
        if self
            .rows
            .back()
            .is_none_or(|last| time - last.time > Span::ROW)
        {
            self.rows.clear();
            self.unbroken = 0;
        }
        if self.rows.len() >= REMEMBERED_ROWS {
            self.rows.pop_front();
        }
        let error = residual.error() - baseline;
        self.rows.push_back(RecentRow {
            time,
            error,
            score: error / residual.std,
            observed: residual.observed,
        });
        self.unbroken = self.unbroken.saturating_add(1);
    }

    /// Clears the rows after a change of model, and keeps the step that is under an alarm.
    pub(crate) fn clear_rows(&mut self) {
        *self = Self {
            alarmed: self.alarmed,
            rows_gone: self.rows_gone,
            ..Self::default()
        };
    }

    fn latest(&self) -> impl Iterator<Item = &RecentRow> {
        self.rows.iter().rev().take(CONFIRMING_ROWS)
    }

    /// The error that the last rows have all had; zero if there are none.
    pub(crate) fn held_error(&self) -> f32 {
        held(self.latest().map(|row| row.error))
    }

    /// The error of the last row before `time`, if that is recent.
    pub(crate) fn error_before(&self, time: Timestamp) -> Option<f32> {
        let row = self.rows.iter().rev().find(|row| row.time < time)?;
        (time - row.time <= Span::HOUR).then_some(row.error)
    }

    /// How far the error has moved within the hour.
    pub(crate) fn moved(&self) -> f32 {
        let first = self
            .rows
            .front()
            .filter(|_| self.rows.len() > CONFIRMING_ROWS);
        first.map_or(0.0, |first| {
            held(self.latest().map(|row| row.error - first.error))
        })
    }

    /// The change since the row that is `back` rows before the last, if it has held, leads away from the expected
    /// value, was made by the reading itself, and is of `least_size` or more.
    fn step_since(&self, back: usize, least_size: f32, settings: &Settings) -> Option<Step> {
        let start = self
            .rows
            .len()
            .checked_sub(back + 1)
            .filter(|_| back >= CONFIRMING_ROWS)?;
        let first = self.rows.get(start)?;
        let last = self.rows.back()?;
        let size = held(self.latest().map(|row| row.error - first.error));
        if size.abs() < least_size {
            return None;
        }
        let reading_moved = held(self.latest().map(|row| row.observed - first.observed));
        if size == 0.0 || last.error / size < LEADS_AWAY || reading_moved / size < MADE_BY_READING {
            return None;
        }
        let pairs = self
            .rows
            .iter()
            .skip(start)
            .zip(self.rows.iter().skip(start + 1));
        let shares = pairs.map(|(before, after)| {
            (
                after.time,
                (after.error - before.error) / (last.error - first.error),
            )
        });
        let (at, largest_share) = shares.max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(Step {
            at,
            size,
            instant: largest_share >= settings.instant_share,
        })
    }

    /// A step within the hour.
    pub(crate) fn jump(&self, least_size: f32, settings: &Settings) -> Option<Step> {
        self.step_since(self.rows.len().saturating_sub(1), least_size, settings)
    }

    /// A step within one row. Healthy ones are far smaller than those of an hour.
    pub(crate) fn leap(&self, least_size: f32, settings: &Settings) -> Option<Step> {
        self.step_since(CONFIRMING_ROWS, least_size, settings)
            .filter(|step| step.instant)
    }

    /// How many deviations out the last rows have all stood, while the reading is seen to move.
    pub(crate) fn held_score(&self) -> f32 {
        let is_alive = self
            .latest()
            .zip(self.latest().skip(1))
            .any(|(a, b)| a.observed != b.observed);
        if self.unbroken >= SETTLING_ROWS && is_alive {
            held(self.latest().map(|row| row.score))
        } else {
            0.0
        }
    }

    /// A departure beyond the target's limits, if the last rows show one.
    pub(crate) fn gross_step(&mut self, target: &Target, settings: &Settings) -> Option<Step> {
        let least_recalibration =
            (target.leap / 4.0).max(settings.recalibration_scales * target.scale);
        let leap = self.leap(least_recalibration.min(target.leap), settings);
        self.last_instant = leap
            .filter(|leap| leap.size.abs() >= least_recalibration)
            .or(self.last_instant);

        let error = self.held_error();
        let stands_out = error.abs() >= target.jump
            && target.is_harmful(error)
            && self.held_score().abs() >= target.gross;
        let standing = self
            .latest()
            .last()
            .filter(|_| stands_out)
            .map(|first| Step {
                at: first.time,
                size: error,
                instant: false,
            });
        let leap = leap.filter(|leap| leap.size.abs() >= target.leap);
        let jump = self.jump(target.jump, settings);
        leap.or(jump).or(standing)
    }

    pub(crate) fn alarm(&mut self, step: Step) {
        self.alarmed = Some(step);
        self.rows_gone = 0;
    }

    /// The alarmed step at its present size, if that is markedly more than it was.
    pub(crate) fn grown(&self) -> Option<Step> {
        let size = self.held_error();
        self.alarmed
            .filter(|step| size / step.size > MARKED_GROWTH)
            .map(|step| Step { size, ..step })
    }

    /// Whether the alarmed step has now been gone for an hour.
    pub(crate) fn recovers(&mut self, settings: &Settings) -> bool {
        let (Some(step), Some(last)) = (self.alarmed, self.rows.back()) else {
            return false;
        };
        self.rows_gone = if last.error / step.size < settings.recovered_share {
            self.rows_gone + 1
        } else {
            0
        };
        self.alarmed
            .take_if(|_| self.rows_gone >= CLEARING_ROWS)
            .is_some()
    }
}
