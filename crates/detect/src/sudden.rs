//! Gross departures, caught within the hour.

use std::collections::VecDeque;

use rotorwatch_domain::{Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{limits::Target, rows::Residual};

/// A departure must hold for this many rows in a row.
const CONFIRMING_ROWS: usize = 3;
/// It is measured from the row this far back, so that a step which takes half an hour counts in full.
const REMEMBERED_ROWS: usize = 7;
/// After a gap the model does not know how the turbine ran, and needs this many rows to catch up.
const SETTLING_ROWS: u32 = 6;
const CLEARING_ROWS: u32 = 6;
/// No mass heats or cools so fast that this share of a step comes in one row. A sensor's reading can.
const INSTANT_SHARE: f32 = 0.7;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Point {
    time: Timestamp,
    error: f32,
    score: f32,
    observed: f32,
}

/// A change that has held for the last rows. It has a sign, and is in the signal's own unit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Step {
    pub(crate) at: Timestamp,
    pub(crate) size: f32,
    /// Whether it came from one row to the next.
    pub(crate) instant: bool,
}

/// One target's last hour.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Recent {
    points: VecDeque<Point>,
    unbroken: u32,
    /// The step that is alarmed, and for how many rows it has been gone.
    alarmed: Option<(Step, u32)>,
    /// The last instant step, however small: the mark of a recalibration.
    pub(crate) last_instant: Option<Step>,
}

/// The value nearest zero if all have one sign, else zero.
fn held(values: impl Iterator<Item = f32>) -> f32 {
    let (low, high) =
        values.fold((f32::MAX, f32::MIN), |(low, high), value| (low.min(value), high.max(value)));
    low.max(0.0) + high.min(0.0)
}

impl Recent {
    /// `baseline` is in the signal's own unit.
    pub(crate) fn push(&mut self, time: Timestamp, residual: Residual, baseline: f32) {
        if self.points.back().is_none_or(|last| time - last.time > Span::ROW) {
            self.points.clear();
            self.unbroken = 0;
        }
        if self.points.len() == REMEMBERED_ROWS {
            self.points.pop_front();
        }
        let error = residual.error() - baseline;
        self.points.push_back(Point {
            time,
            error,
            score: error / residual.std,
            observed: residual.observed,
        });
        self.unbroken = self.unbroken.saturating_add(1);
    }

    /// What is left when the rows so far cannot be compared with the next.
    pub(crate) fn without_rows(&self) -> Self {
        Self { alarmed: self.alarmed, ..Self::default() }
    }

    fn latest(&self) -> impl Iterator<Item = &Point> {
        self.points.iter().rev().take(CONFIRMING_ROWS)
    }

    /// The residual of the last row before `time`, if that is recent.
    pub(crate) fn error_before(&self, time: Timestamp) -> Option<f32> {
        self.points
            .iter()
            .rev()
            .find(|point| point.time < time)
            .filter(|point| time - point.time <= Span::HOUR)
            .map(|point| point.error)
    }

    /// How far the residual has moved within the hour.
    pub(crate) fn moved(&self) -> f32 {
        self.points
            .front()
            .filter(|_| self.points.len() > CONFIRMING_ROWS)
            .map_or(0.0, |first| held(self.latest().map(|p| p.error - first.error)))
    }

    /// The change since the row that is `back` rows before the last, if it has held, leads away from the expected
    /// value, and was made by the reading itself.
    fn step_since(&self, back: usize) -> Option<Step> {
        let start = self.points.len().checked_sub(back + 1).filter(|_| back >= CONFIRMING_ROWS)?;
        let (first, last) = (self.points.get(start)?, self.points.back()?);
        let size = held(self.latest().map(|point| point.error - first.error));
        let made = held(self.latest().map(|point| point.observed - first.observed));
        if size == 0.0 || last.error / size < 0.6 || made / size < 0.3 {
            return None;
        }
        let rises = self.points.iter().skip(start).zip(self.points.iter().skip(start + 1));
        let rises = rises
            .map(|(before, after)| (after.time, (after.error - before.error) / (last.error - first.error)));
        let (at, share) = rises.max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(Step { at, size, instant: share >= INSTANT_SHARE })
    }

    /// A step within the hour.
    pub(crate) fn step(&self) -> Option<Step> {
        self.step_since(self.points.len().saturating_sub(1))
    }

    /// A step within one row. Healthy ones are far smaller than those of an hour.
    pub(crate) fn leap(&self) -> Option<Step> {
        self.step_since(CONFIRMING_ROWS).filter(|step| step.instant)
    }

    /// How many deviations out the last rows have all stood, while the reading is seen to live.
    pub(crate) fn standing(&self) -> f32 {
        let alive = self.latest().zip(self.latest().skip(1)).any(|(a, b)| a.observed != b.observed);
        if self.unbroken >= SETTLING_ROWS && alive {
            held(self.latest().map(|point| point.score))
        } else {
            0.0
        }
    }

    /// A departure beyond the target's limits, if the last rows show one.
    pub(crate) fn gross(&mut self, target: &Target) -> Option<Step> {
        let leap = self.leap();
        self.last_instant = leap
            .filter(|leap| leap.size.abs() >= (0.25 * target.leap).max(3.5 * target.scale))
            .or(self.last_instant);
        let size = held(self.latest().map(|point| point.error));
        let standing =
            self.standing().abs() >= target.gross && size.abs() >= target.jump && target.is_harmful(size);
        let standing = self.latest().last().filter(|_| standing).map(|first| Step {
            at: first.time,
            size,
            instant: false,
        });
        let leap = leap.filter(|leap| leap.size.abs() >= target.leap);
        leap.or(self.step().filter(|step| step.size.abs() >= target.jump)).or(standing)
    }

    pub(crate) fn is_alarmed(&self) -> bool {
        self.alarmed.is_some()
    }

    pub(crate) fn alarm(&mut self, step: Step) {
        self.alarmed = Some((step, 0));
    }

    /// The alarmed step at its present size, if that is markedly more than it was.
    pub(crate) fn grown(&self) -> Option<Step> {
        let size = held(self.latest().map(|point| point.error));
        self.alarmed.filter(|(step, _)| size / step.size > 1.1).map(|(step, _)| Step { size, ..step })
    }

    /// Whether the alarmed step has now been gone for an hour.
    pub(crate) fn recovers(&mut self) -> bool {
        let (Some((step, gone)), Some(last)) = (&mut self.alarmed, self.points.back()) else { return false };
        *gone = if last.error / step.size < 0.33 { *gone + 1 } else { 0 };
        self.alarmed.take_if(|(_, gone)| *gone >= CLEARING_ROWS).is_some()
    }
}
