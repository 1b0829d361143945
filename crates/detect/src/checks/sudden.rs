//! Detects large departures within an hour. There are three tests:
//!
//! - A *leap* is a step of the residual from one row to the next.
//! - A *jump* is a step of the residual within an hour.
//! - A *gross* departure is a large residual without a visible step, as after a gap.

use std::collections::VecDeque;

use rotorwatch_domain::{Span, Timestamp};

use crate::{Settings, limits::Target, rows::Residual};

/// A departure must hold for this many consecutive rows.
const CONFIRMING_ROWS: usize = 3;
/// The number of rows that are kept. A jump is measured from the oldest, so that a step which takes
/// half an hour counts in full.
const REMEMBERED_ROWS: usize = 7;
/// After a gap the model does not know how the turbine ran, and needs this many rows to catch up.
const SETTLING_ROWS: u32 = 6;
/// A step's alarm clears after the step has been gone for this many rows.
const CLEARING_ROWS: u32 = 6;
/// A step counts only if the residual ends at this share of it or more. Otherwise it is a return to
/// the expected value.
const MIN_FINAL_RESIDUAL_SHARE: f32 = 0.6;
/// A step counts only if the reading itself moved by at least this share of it. Otherwise it was
/// the expected value that moved.
const MIN_READING_SHARE: f32 = 0.3;
/// An alarm is updated when its step has grown by more than this factor.
const MARKED_GROWTH: f32 = 1.1;
/// An instant step is remembered as a possible recalibration only if it is at least this share of
/// the limit for a leap.
const RECALIBRATION_SHARE_OF_LEAP: f32 = 0.25;

#[derive(Clone, Copy, Debug)]
pub(crate) struct RecentRow {
    pub(crate) time: Timestamp,
    /// Observed minus expected, minus the baseline.
    pub(crate) error: f32,
    /// The error divided by the model's standard deviation.
    pub(crate) score: f32,
    pub(crate) observed: f32,
}

/// A change of the residual that has held for the last rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub(crate) at: Timestamp,
    /// The signed size, in the signal's unit.
    pub(crate) size: f32,
    /// Whether most of the step came from one row to the next.
    pub(crate) instant: bool,
}

/// One target's last hour.
#[derive(Clone, Debug, Default)]
pub(crate) struct LastHour {
    pub(crate) rows: VecDeque<RecentRow>,
    /// The number of rows since the last gap.
    pub(crate) unbroken: u32,
    /// The step that has an alarm.
    pub(crate) alarmed: Option<Step>,
    /// The number of consecutive rows for which that step has been gone.
    pub(crate) rows_gone: u32,
    /// The last instant step, even if it was too small for an alarm. It may be a recalibration.
    pub(crate) last_instant: Option<Step>,
}

/// The amount that every value reaches: the one nearest zero if all have the same sign, and zero
/// otherwise.
fn held(values: impl Iterator<Item = f32>) -> f32 {
    let (low, high) = values.fold((f32::MAX, f32::MIN), |(low, high), value| {
        (low.min(value), high.max(value))
    });
    low.max(0.0) + high.min(0.0)
}

impl LastHour {
    /// Adds a row. `baseline` is in the signal's unit.
    pub(crate) fn push(&mut self, time: Timestamp, residual: Residual, baseline: f32) {
        let follows_gap = self
            .rows
            .back()
            .is_none_or(|last| time - last.time > Span::ROW);
        if follows_gap {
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

    /// The rows that must confirm a departure, newest first.
    fn latest(&self) -> impl Iterator<Item = &RecentRow> {
        self.rows.iter().rev().take(CONFIRMING_ROWS)
    }

    /// The error that all of the confirming rows reach. Zero if there are no rows.
    pub(crate) fn held_error(&self) -> f32 {
        held(self.latest().map(|row| row.error))
    }

    /// The error of the last row before `time`. `None` if there is none within an hour.
    pub(crate) fn error_before(&self, time: Timestamp) -> Option<f32> {
        let row = self.rows.iter().rev().find(|row| row.time < time)?;
        (time - row.time <= Span::HOUR).then_some(row.error)
    }

    /// How far the error has moved within the hour, as far as the confirming rows agree.
    pub(crate) fn moved(&self) -> f32 {
        if self.rows.len() <= CONFIRMING_ROWS {
            return 0.0;
        }
        let first = self.rows[0];
        held(self.latest().map(|row| row.error - first.error))
    }

    /// The step since the row that is `rows_back` before the last one. Returns `None` unless the
    /// step has held, is at least `least_size`, leads away from the expected value, and comes from
    /// the reading itself.
    fn step_since(&self, rows_back: usize, least_size: f32, settings: &Settings) -> Option<Step> {
        if rows_back < CONFIRMING_ROWS {
            return None;
        }
        let start = self.rows.len().checked_sub(rows_back + 1)?;
        let first = self.rows.get(start)?;
        let last = self.rows.back()?;

        let size = held(self.latest().map(|row| row.error - first.error));
        if size.abs() < least_size {
            return None;
        }
        let reading_moved = held(self.latest().map(|row| row.observed - first.observed));
        if size == 0.0
            || last.error / size < MIN_FINAL_RESIDUAL_SHARE
            || reading_moved / size < MIN_READING_SHARE
        {
            return None;
        }

        // The step is dated to the row that made the largest share of it.
        let total_change = last.error - first.error;
        let shares = (start + 1..self.rows.len()).map(|index| {
            let row = self.rows[index];
            let change = row.error - self.rows[index - 1].error;
            (row.time, change / total_change)
        });
        let (at, largest_share) = shares.max_by(|(_, a), (_, b)| a.total_cmp(b))?;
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

    /// A step within one row. It has a lower limit than a jump, because a healthy residual moves
    /// far less in a row than in an hour.
    pub(crate) fn leap(&self, least_size: f32, settings: &Settings) -> Option<Step> {
        self.step_since(CONFIRMING_ROWS, least_size, settings)
            .filter(|step| step.instant)
    }

    /// The score that all of the confirming rows reach. Zero soon after a gap, and if the reading
    /// is constant, because it may be frozen.
    pub(crate) fn held_score(&self) -> f32 {
        let is_moving = self
            .latest()
            .zip(self.latest().skip(1))
            .any(|(a, b)| a.observed != b.observed);
        if self.unbroken >= SETTLING_ROWS && is_moving {
            held(self.latest().map(|row| row.score))
        } else {
            0.0
        }
    }

    /// Returns a leap, a jump or a gross departure that is beyond the target's limits, in that
    /// order of preference. Also remembers a smaller leap that may be a recalibration.
    pub(crate) fn detect_step(&mut self, target: &Target, settings: &Settings) -> Option<Step> {
        let least_recalibration = (target.leap * RECALIBRATION_SHARE_OF_LEAP)
            .max(settings.recalibration_scales * target.scale);
        if let Some(leap) = self.leap(least_recalibration.min(target.leap), settings) {
            if leap.size.abs() >= least_recalibration {
                self.last_instant = Some(leap);
            }
            if leap.size.abs() >= target.leap {
                return Some(leap);
            }
        }
        self.jump(target.jump, settings)
            .or_else(|| self.gross_departure(target))
    }

    /// A harmful residual that is beyond the limits both in the signal's unit and in standard
    /// deviations.
    fn gross_departure(&self, target: &Target) -> Option<Step> {
        let error = self.held_error();
        let is_gross = error.abs() >= target.jump
            && target.is_harmful(error)
            && self.held_score().abs() >= target.gross;
        let first = self.latest().last()?;
        is_gross.then_some(Step {
            at: first.time,
            size: error,
            instant: false,
        })
    }

    /// Records that a step has an alarm.
    pub(crate) fn alarm(&mut self, step: Step) {
        self.alarmed = Some(step);
        self.rows_gone = 0;
    }

    /// The alarmed step at its current size, if it has grown by more than [`MARKED_GROWTH`].
    pub(crate) fn grown(&self) -> Option<Step> {
        let size = self.held_error();
        self.alarmed
            .filter(|step| size / step.size > MARKED_GROWTH)
            .map(|step| Step { size, ..step })
    }

    /// Counts the last row towards the alarmed step's recovery. Once the step has been gone for an
    /// hour, forgets it and returns `true`.
    pub(crate) fn recovers(&mut self, settings: &Settings) -> bool {
        let Some(step) = self.alarmed else {
            return false;
        };
        let Some(last) = self.rows.back() else {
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
