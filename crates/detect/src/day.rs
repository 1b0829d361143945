//! Daily means. Ten-minute residuals are far from independent; a day's nearly are.

use serde::{Deserialize, Serialize};

use crate::{Limits, limits::Target, rows::Residual};

/// A day with fewer normal rows than this (two hours) says nothing.
const FEWEST_ROWS: u32 = 12;
/// Power's shortfall is a share of the expected value, or of this share of rated power if that is more.
const LEAST_LOAD: f32 = 0.05;
/// Rows at rated power have almost no scatter. This much, in percent, keeps them from outweighing all others.
const LEAST_POWER_SCATTER: f32 = 3.0;

/// One target's sums over a day.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sums {
    pub(crate) rows: u32,
    weight: f32,
    weighted: f32,
    error: f32,
    expected: f32,
}

impl Sums {
    pub(crate) fn add(&mut self, residual: Residual, target: &Target, limits: &Limits) {
        let (mut value, mut variance) = (residual.error(), residual.std.powi(2));
        if target.is_power() {
            let percent = 100.0 / residual.expected.max(LEAST_LOAD * limits.rated_power);
            (value, variance) = (-value * percent, variance * percent.powi(2) + LEAST_POWER_SCATTER.powi(2));
        }
        self.rows += 1;
        self.weight += 1.0 / variance;
        self.weighted += value / variance;
        self.error += residual.error();
        self.expected += residual.expected;
    }

    /// As if each row had been charted this much higher.
    pub(crate) fn shifted(self, by: f32) -> Self {
        Self { weighted: self.weighted + by * self.weight, ..self }
    }

    fn mean(&self, sum: f32, weight: f32) -> f32 {
        if self.rows >= FEWEST_ROWS { sum / weight } else { f32::NAN }
    }

    /// What the charts see: the mean residual, with the rows that the model is surest of counting most.
    pub(crate) fn charted(&self) -> f32 {
        self.mean(self.weighted, self.weight)
    }

    /// The plain mean of observed less expected.
    pub(crate) fn error(&self) -> f32 {
        self.mean(self.error, self.rows as f32)
    }

    pub(crate) fn expected(&self) -> f32 {
        self.mean(self.expected, self.rows as f32)
    }

    /// The typical deviation of one row, as the charts count it.
    pub(crate) fn row_std(&self) -> f32 {
        self.mean(self.rows as f32, self.weight).sqrt()
    }
}

/// How much more than a usual day's the mean of a day scatters, given its targets' sums.
pub(crate) fn noisiness(day: &[Sums]) -> f32 {
    let rows = day.iter().map(|sums| sums.rows).max().unwrap_or(0).max(1);
    ((1.0 + 30.0 / rows as f32) / 1.3).sqrt()
}
