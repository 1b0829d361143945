//! Fits a least-squares line to a temperature's recent residuals against the squared load.
//!
//! The line extrapolates a departure to full load, and separates a change in a fault from a change
//! in the wind.

use crate::drift::statistics::ChannelDay;

/// Each new day multiplies the sums of the earlier days by this factor.
const DECAY: f32 = 0.7;
/// Added to the variance of the squared load, so that days of nearly constant load give a flat
/// line.
const RIDGE: f32 = 0.005;
/// A day's heat counts as absent if it is below this share of the heat that the line predicts.
const ABSENT_SHARE: f32 = 1.0 / 3.0;
/// If the fitted days' mean squared load is below this, the line says too little about high load to
/// explain a calm day.
const MIN_KNOWN_SQUARED_LOAD: f32 = 0.05;

/// Exponentially decayed sums over rows, where `x` is a row's squared load and `y` is its residual.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LoadFit {
    pub(crate) rows: f32,
    pub(crate) x: f32,
    pub(crate) x_squared: f32,
    pub(crate) y: f32,
    pub(crate) xy: f32,
}

impl LoadFit {
    /// The sums of one day. `baseline` is the level that the day's departures were measured from.
    pub(crate) fn of_day(day: &ChannelDay, baseline: f32) -> Self {
        let mut sums = Self::default();
        for (departure, block) in day.known_blocks() {
            let rows = block.rows as f32;
            let x = block.squared_load_sum / rows;
            let y = departure + baseline;
            sums.rows += rows;
            sums.x += rows * x;
            sums.x_squared += rows * x * x;
            sums.y += rows * y;
            sums.xy += rows * x * y;
        }
        sums
    }

    pub(crate) fn mean_squared_load(self) -> f32 {
        self.x / self.rows
    }

    fn mean_residual(self) -> f32 {
        self.y / self.rows
    }

    /// The rise of the residual from no load to full load. A falling line counts as flat, because
    /// no fault cools with load. Zero before the first day.
    pub(crate) fn slope(self) -> f32 {
        let mean_x = self.mean_squared_load();
        let covariance = self.xy / self.rows - mean_x * self.mean_residual();
        let variance = self.x_squared / self.rows - mean_x * mean_x;
        (covariance / (variance + RIDGE)).max(0.0)
    }

    /// The residual at a squared load. NaN before the first day.
    fn at(self, squared_load: f32) -> f32 {
        self.mean_residual() + self.slope() * (squared_load - self.mean_squared_load())
    }

    pub(crate) fn at_full_load(self) -> f32 {
        self.at(1.0)
    }

    /// Whether a day was too calm to show the heat that is known at full load: little heat was
    /// expected at its load, and little was seen. `healthy_level` is the residual of a healthy
    /// part.
    pub(crate) fn is_too_calm(self, day: Self, healthy_level: f32) -> bool {
        let heat_at_full_load = self.at_full_load() - healthy_level;
        let expected_heat = self.at(day.mean_squared_load()) - healthy_level;
        let heat = day.mean_residual() - healthy_level;
        let knows_high_load = self.mean_squared_load() >= MIN_KNOWN_SQUARED_LOAD;
        knows_high_load
            && heat_at_full_load > 0.0
            && expected_heat.max(heat) < ABSENT_SHARE * heat_at_full_load
    }

    /// Adds a day. If the day lacks the heat that was expected at its load, the fault has gone, and
    /// the earlier days are forgotten.
    pub(crate) fn add(&mut self, day: Self, healthy_level: f32) {
        let expected_heat = self.at(day.mean_squared_load()) - healthy_level;
        let heat = day.mean_residual() - healthy_level;
        let has_gone = expected_heat > 0.0 && heat < ABSENT_SHARE * expected_heat;
        let kept = if has_gone { 0.0 } else { DECAY };
        *self = Self {
            rows: kept * self.rows + day.rows,
            x: kept * self.x + day.x,
            x_squared: kept * self.x_squared + day.x_squared,
            y: kept * self.y + day.y,
            xy: kept * self.xy + day.xy,
        };
    }
}
