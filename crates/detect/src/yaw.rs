//! A nacelle that does not follow the wind.
//!
//! A healthy controller leaves a small error alone, and a larger one in light wind. So a stuck nacelle is one that
//! stands still while the vane shows more than the controller has ever been seen to leave at that wind speed.

use rotorwatch_domain::{Role, Timestamp, stats};
use serde::{Deserialize, Serialize};

use crate::{
    cusum::{Design, OffsetChart},
    limits::YawLimits,
    rows::Rows,
};

pub(crate) const WIND_BINS: usize = 30;
/// In degrees: a nacelle that moves less between rows has not turned.
const STILL: f32 = 0.3;
/// The error counts from this many deadbands on, and by at most `MOST_PER_ROW` degrees in a row.
const BEYOND: f32 = 1.25;
const MOST_PER_ROW: f32 = 20.0;
/// An error below this many degrees costs too little power to report.
const LEAST_ERROR: f32 = 15.0;
/// Below this wind, in m/s, and this share of rated power, controllers do not bother to yaw.
const LEAST_WIND: f32 = 3.5;
const LEAST_LOAD: f32 = 0.01;
const VANE_CHART: Design = Design { allowance: 2.0, clip: 5.0, limit: 6.0 };
const FEWEST_ROWS: f32 = 36.0;

/// A row on which the turbine should be facing the wind.
#[derive(Clone, Copy)]
pub(crate) struct Facing {
    pub(crate) error: f32,
    pub(crate) wind_bin: usize,
    pub(crate) still: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Yaw {
    position: Option<f32>,
    /// When the nacelle last turned.
    pub(crate) turned_at: Option<Timestamp>,
    /// The summed excess error since then, with the error's sign.
    excess: f32,
    today: (f32, f32),
    /// Of the vane's daily mean.
    pub(crate) misalignment: OffsetChart,
}

impl Yaw {
    /// Follows the nacelle through the next row.
    pub(crate) fn read(&mut self, rows: &Rows, row: usize) -> Option<Facing> {
        let (position, wind, error) =
            (rows.input(Role::NacellePosition, row), rows.input(Role::WindSpeed, row), rows.vane(row));
        let still = self.position.is_some_and(|last| stats::wrap_degrees(position - last).abs() < STILL);
        if !still && !position.is_nan() {
            (self.position, self.turned_at, self.excess) = (Some(position), Some(rows.time(row)), 0.0);
        }
        let to_kw = rows.limits.input(Role::Power).map_or(1.0, |power| power.unit.to_standard().0 as f32);
        let working =
            wind > LEAST_WIND && rows.input(Role::Power, row) > LEAST_LOAD * rows.limits.rated_power * to_kw;
        let facing = Facing { error, wind_bin: ((2.0 * wind) as usize).min(WIND_BINS - 1), still };
        let facing = (rows.is_producing(row) && working && !error.is_nan()).then_some(facing)?;
        self.today = (self.today.0 + error, self.today.1 + 1.0);
        Some(facing)
    }

    /// The evidence that the nacelle is stuck, in degrees.
    pub(crate) fn stuck(&mut self, facing: Facing, deadband: &[f32]) -> f32 {
        let (Some(deadband), true) = (deadband.get(facing.wind_bin), facing.still) else { return 0.0 };
        let before = (self.excess * facing.error.signum()).max(0.0);
        let excess = (before + (facing.error.abs() - BEYOND * deadband).min(MOST_PER_ROW)).max(0.0);
        self.excess = excess.copysign(facing.error);
        if facing.error.abs() > LEAST_ERROR { excess } else { 0.0 }
    }

    /// Whether the present error is large enough to explain a loss of power.
    pub(crate) fn is_doubtful(&self) -> bool {
        self.excess.abs() > 5.0
    }

    /// Ends a day, and gives the vane's mean on it.
    pub(crate) fn take_mean(&mut self) -> f32 {
        let (sum, rows) = std::mem::take(&mut self.today);
        if rows >= FEWEST_ROWS { sum / rows } else { f32::NAN }
    }

    /// Moves the chart of misalignment by a day's mean.
    pub(crate) fn chart(&mut self, day: Timestamp, mean: f32, limits: &YawLimits) {
        let error = mean - limits.vane.usual - self.misalignment.accepted;
        if !error.is_nan() {
            self.misalignment.add(error / limits.vane.scale, error, day, VANE_CHART);
        }
    }
}
