//! A nacelle that does not follow the wind.
//!
//! A healthy controller leaves a small error alone, and a larger one in light wind. So a stuck nacelle is one that
//! stands still while the vane shows more than the controller has ever been seen to leave at that wind speed.
//!
//! A direction sensor that is reset shows the same error as a real fault. So the vane alone raises no yaw alarm:
//! the turbine must also lose the power that such an angle costs.

use std::collections::VecDeque;

use rotorwatch_domain::{Role, Timestamp, stats};

use super::offset::OffsetChart;
use crate::{Settings, drift::cusum::Design, limits::YawLimits, rows::Rows};

/// The deadband has a value for each half m/s of wind, in so many bins.
pub(crate) const WIND_BINS: usize = 30;
/// Below this share of rated power, controllers do not bother to yaw.
const LEAST_LOAD: f32 = 0.01;
/// A day with fewer rows has no mean error.
const FEWEST_ROWS: f32 = 36.0;
/// The sensors' offset is read from the error after this many of the nacelle's last turns.
const REMEMBERED_TURNS: usize = 5;
/// Neighbouring rows are so alike that any number of them count as at most this many independent ones.
const MOST_INDEPENDENT_ROWS: f32 = 4.0;

/// A row on which the turbine should be facing the wind.
#[derive(Clone, Copy)]
pub(crate) struct Facing {
    /// The wind's angle from the nacelle's axis, in degrees.
    pub(crate) error: f32,
    /// If not, the error is the wind's direction less the nacelle's position.
    pub(crate) is_from_vane: bool,
    pub(crate) wind_bin: usize,
    pub(crate) is_still: bool,
}

/// Sums over some rows, of the power that one reference expected and of what was lacking.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shortfall {
    pub(crate) rows: f32,
    pub(crate) lacking: f32,
    pub(crate) expected: f32,
    pub(crate) deviation: f32,
}

/// The power that was lacking against the model, and against the plain power curve.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PowerLoss {
    pub(crate) against_model: Shortfall,
    pub(crate) against_curve: Shortfall,
}

/// The share of its power that a rotor loses at this angle to the wind.
pub(crate) fn cost_of_angle(degrees: f32) -> f32 {
    libm::sinf(degrees.abs().min(90.0).to_radians()).powi(2)
}

impl Shortfall {
    fn add(&mut self, observed: f32, expected: f32, deviation: f32) {
        self.rows += 1.0;
        self.lacking += expected - observed;
        self.expected += expected;
        self.deviation += deviation;
    }

    fn confirms(self, degrees: f32, settings: &Settings) -> bool {
        let noise = self.deviation / self.rows.min(MOST_INDEPENDENT_ROWS).sqrt();
        self.lacking > settings.yaw_loss_deviations * noise
            && self.lacking >= settings.yaw_loss_share * cost_of_angle(degrees) * self.expected
    }
}

impl PowerLoss {
    fn add(&mut self, rows: &Rows, row: usize) {
        if let Some(residual) = rows
            .limits
            .power_target()
            .and_then(|power| rows.residual(power, row))
        {
            self.against_model
                .add(residual.observed, residual.expected, residual.std);
        }
        if let Some(point) = rows
            .limits
            .yaw
            .as_ref()
            .and_then(|yaw| yaw.power_curve.at(rows.input(Role::WindSpeed, row)))
        {
            self.against_curve
                .add(rows.input(Role::Power, row), point.power, point.deviation);
        }
    }

    /// Whether it is beyond the noise, and large enough to be the cost of this angle.
    pub(crate) fn confirms(self, degrees: f32, settings: &Settings) -> bool {
        self.against_model.confirms(degrees, settings)
            || self.against_curve.confirms(degrees, settings)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Yaw {
    /// Where the nacelle stands.
    pub(crate) position: Option<f32>,
    pub(crate) turned_at: Option<Timestamp>,
    /// The error on the last rows in which it turned. The controller had then just faced the wind.
    pub(crate) turn_errors: VecDeque<f32>,
    /// The summed excess error since it turned, with the error's sign.
    pub(crate) excess: f32,
    /// How many rows that sum has had, and the power that they lost.
    pub(crate) excess_rows: u32,
    pub(crate) excess_loss: PowerLoss,
    /// How near the nacelle is to being reported as stuck, which it is from 1 on.
    pub(crate) stuck_level: f32,
    /// The sum and the count of today's errors.
    pub(crate) today: (f32, f32),
    /// Of the vane's daily mean.
    pub(crate) misalignment: OffsetChart,
    /// The power that has been lost since that chart began to rise.
    pub(crate) misalignment_loss: PowerLoss,
}

impl Yaw {
    /// Follows the nacelle through the next row.
    pub(crate) fn read(&mut self, rows: &Rows, row: usize) -> Option<Facing> {
        let settings = &rows.limits.settings;
        let position = rows.input(Role::NacellePosition, row);
        let is_still = self.position.is_some_and(|last| {
            stats::wrap_degrees(position - last).abs() < settings.still_degrees
        });
        let has_turned = !is_still && !position.is_nan();
        if has_turned {
            self.position = Some(position);
            self.turned_at = Some(rows.time(row));
            self.excess = 0.0;
        }
        let wind = rows.input(Role::WindSpeed, row);
        let error = rows.vane(row);
        if !rows.is_producing(row)
            || error.is_nan()
            || !(wind > settings.least_yaw_wind && rows.load(row) > LEAST_LOAD)
        {
            return None;
        }
        if has_turned {
            self.turn_errors.push_front(error);
            self.turn_errors.truncate(REMEMBERED_TURNS);
        }
        self.today = (self.today.0 + error, self.today.1 + 1.0);
        self.misalignment_loss.add(rows, row);
        let is_from_vane = rows.limits.input(Role::Vane).is_some();
        Some(Facing {
            error,
            is_from_vane,
            wind_bin: ((2.0 * wind) as usize).min(WIND_BINS - 1),
            is_still,
        })
    }

    /// An error that the controller leaves when it turns is one that it does not see: a sensor's offset.
    fn error_beyond_offset(&self, facing: Facing, settings: &Settings) -> f32 {
        let error = facing.error;
        // Without a vane, a reset encoder looks like one turn that leaves an error. With a vane, that turn has jammed.
        let last_turn = self
            .turn_errors
            .front()
            .copied()
            .filter(|_| !facing.is_from_vane)
            .unwrap_or(0.0);
        let usual_turn = stats::median(self.turn_errors.iter().copied());
        let offsets = [last_turn, usual_turn]
            .into_iter()
            .filter(|offset| offset.abs() > settings.least_stuck_degrees);
        // A turn in shifting wind can look like an offset, so one may excuse an error but never make one.
        offsets
            .map(|offset| stats::wrap_degrees(error - offset))
            .fold(error, |least, next| {
                if next.abs() < least.abs() {
                    next
                } else {
                    least
                }
            })
    }

    /// Adds a row to the sum of the degrees by which a still nacelle's error has exceeded the deadband, and gives it.
    pub(crate) fn sum_excess(
        &mut self,
        facing: Facing,
        deadband: &[f32],
        settings: &Settings,
    ) -> f32 {
        let Some(deadband) = deadband.get(facing.wind_bin).filter(|_| facing.is_still) else {
            return 0.0;
        };
        let error = self.error_beyond_offset(facing, settings);
        let before = (self.excess * error.signum()).max(0.0);
        if before == 0.0 {
            self.excess_rows = 0;
            self.excess_loss = PowerLoss::default();
        }
        let excess = (before
            + (error.abs() - settings.deadband_margin * deadband).min(settings.most_stuck_per_row))
        .max(0.0);
        self.excess = excess.copysign(error);
        if error.abs() > settings.least_stuck_degrees {
            excess
        } else {
            0.0
        }
    }

    /// Moves the stuck level by a row. It stays below 1 until something beside the error shows that the nacelle is stuck.
    pub(crate) fn follow_stuck(
        &mut self,
        facing: Facing,
        rows: &Rows,
        row: usize,
        limits: &YawLimits,
    ) {
        /// The highest level that the error reaches by itself.
        const UNCONFIRMED: f32 = 0.95;
        let settings = &rows.limits.settings;
        let level = self.sum_excess(facing, &limits.deadband, settings) / limits.stuck;
        self.excess_rows = self.excess_rows.saturating_add(1);
        self.excess_loss.add(rows, row);
        // Above rated wind no power is lost. But a vane and an encoder are two sensors, and they can agree.
        let ignores_vane = facing.is_from_vane && self.excess_rows >= settings.ignored_vane_rows;
        let is_confirmed = ignores_vane || self.excess_loss.confirms(facing.error, settings);
        self.stuck_level = level.min(if is_confirmed {
            settings.chart_ceiling
        } else {
            UNCONFIRMED
        });
    }

    /// Whether the present error is large enough to explain a sudden loss of power.
    pub(crate) fn may_be_stuck(&self, settings: &Settings) -> bool {
        self.excess.abs() > settings.least_stuck_degrees / 3.0
    }

    /// Ends a day, and gives the vane's mean on it.
    pub(crate) fn take_mean(&mut self) -> f32 {
        let (sum, rows) = std::mem::take(&mut self.today);
        if rows >= FEWEST_ROWS {
            sum / rows
        } else {
            f32::NAN
        }
    }

    /// Moves the chart of misalignment by a day's mean.
    pub(crate) fn chart_day(
        &mut self,
        day: Timestamp,
        mean: f32,
        limits: &YawLimits,
        settings: &Settings,
    ) {
        if !mean.is_nan() {
            let design = Design {
                allowance: settings.vane_allowance,
                clip: settings.vane_clip,
                limit: settings.vane_limit,
                ceiling: settings.chart_ceiling,
            };
            self.misalignment
                .add(mean - limits.vane.usual, limits.vane.scale, day, design);
        }
        if self.misalignment.highest().level == 0.0 {
            self.misalignment_loss = PowerLoss::default();
        }
    }

    /// Whether the vane's mean is off, and the power that is lost is neither far less nor far more than that costs.
    pub(crate) fn explains_lost_power(&self, settings: &Settings) -> bool {
        let Shortfall {
            lacking, expected, ..
        } = self.misalignment_loss.against_model;
        let is_more_lost =
            settings.yaw_loss_share * lacking > cost_of_angle(self.misalignment.size) * expected;
        self.misalignment.highest().level > 0.0
            && self.is_misalignment_costly(settings)
            && !is_more_lost
    }

    /// Whether the turbine loses the power that the vane's recent mean should cost.
    pub(crate) fn is_misalignment_costly(&self, settings: &Settings) -> bool {
        self.misalignment_loss
            .confirms(self.misalignment.size, settings)
    }
}
