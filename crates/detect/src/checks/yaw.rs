//! Detects a nacelle that does not follow the wind. The *yaw error* is the angle between the wind
//! and the nacelle's axis.
//!
//! A healthy controller tolerates a small error, its *deadband*, which is larger in light wind. A
//! nacelle is stuck if it stands still while the error exceeds the deadband for that wind speed. It
//! is misaligned if the daily mean error has shifted.
//!
//! A direction sensor that has been reset shows the same error as a real fault. So the error alone
//! raises no yaw alarm: the turbine must also lose the power that such an angle costs, or ignore
//! its vane for hours.

use std::collections::VecDeque;

use rotorwatch_domain::{Role, Timestamp, stats};

use super::offset::OffsetChart;
use crate::{Settings, drift::cusum::Design, limits::YawLimits, rows::Rows};

/// The number of wind speed bins that have a deadband. The last one includes all higher speeds.
pub(crate) const WIND_BINS: usize = 30;
/// Each wind speed bin is 0.5 m/s wide.
const BINS_PER_METRE_PER_SECOND: f32 = 2.0;
/// Below this share of rated power, controllers do not yaw.
const MIN_LOAD: f32 = 0.01;
/// A day with fewer rows has no mean error.
const MIN_ROWS: f32 = 36.0;
/// The sensors' offset is estimated from the error after this many of the nacelle's last turns.
const REMEMBERED_TURNS: usize = 5;
/// Consecutive rows are so correlated that any number of them count as at most this many
/// independent ones.
const MAX_INDEPENDENT_ROWS: f32 = 4.0;
/// The cap on the stuck level while nothing but the yaw error suggests a stuck nacelle.
const MAX_UNCONFIRMED_LEVEL: f32 = 0.95;
/// A summed excess above `least_stuck_degrees` divided by this can explain a sudden loss of power.
const SUSPECT_EXCESS_DIVISOR: f32 = 3.0;

/// A row on which the turbine should be facing the wind.
#[derive(Clone, Copy)]
pub(crate) struct YawSample {
    /// The yaw error, in degrees.
    pub(crate) error: f32,
    /// Whether the error comes from a vane. If not, it is the wind direction minus the nacelle's
    /// position.
    pub(crate) is_from_vane: bool,
    pub(crate) wind_bin: usize,
    /// Whether the nacelle is still within `still_degrees` of its position after its last turn.
    pub(crate) is_still: bool,
}

/// Sums over some rows of the power that was lacking against one reference.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shortfall {
    pub(crate) rows: f32,
    /// The sum of expected minus observed power.
    pub(crate) lacking: f32,
    pub(crate) expected: f32,
    /// The sum of the reference's standard deviations.
    pub(crate) deviation: f32,
}

/// The power that was lacking against the model, and against the power curve.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PowerLoss {
    pub(crate) against_model: Shortfall,
    pub(crate) against_curve: Shortfall,
}

/// The share of its power that a rotor loses at this yaw error, by the cos² law.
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

    /// Whether the shortfall is beyond the noise, and large enough for this yaw error.
    fn confirms(self, degrees: f32, settings: &Settings) -> bool {
        let noise = self.deviation / self.rows.min(MAX_INDEPENDENT_ROWS).sqrt();
        self.lacking > settings.yaw_loss_deviations * noise
            && self.lacking >= settings.yaw_loss_share * cost_of_angle(degrees) * self.expected
    }
}

impl PowerLoss {
    fn add(&mut self, rows: &Rows, row: usize) {
        let limits = rows.limits;
        if let Some(power) = limits.power_target()
            && let Some(residual) = rows.residual(power, row)
        {
            self.against_model
                .add(residual.observed, residual.expected, residual.std);
        }
        if let Some(yaw) = &limits.yaw
            && let Some(point) = yaw.power_curve.at(rows.input(Role::WindSpeed, row))
        {
            self.against_curve
                .add(rows.input(Role::Power, row), point.power, point.deviation);
        }
    }

    /// Whether the loss against either reference confirms this yaw error.
    pub(crate) fn confirms(self, degrees: f32, settings: &Settings) -> bool {
        self.against_model.confirms(degrees, settings)
            || self.against_curve.confirms(degrees, settings)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Yaw {
    /// The nacelle's position after its last turn, in degrees.
    pub(crate) position: Option<f32>,
    pub(crate) turned_at: Option<Timestamp>,
    /// The yaw error on the last rows in which the nacelle turned, newest first. The controller had
    /// then just aligned it with the wind.
    pub(crate) turn_errors: VecDeque<f32>,
    /// The sum of the degrees by which the error has exceeded the deadband since the last turn. It
    /// has the sign of the error.
    pub(crate) excess: f32,
    /// The number of rows that `excess` covers.
    pub(crate) excess_rows: u32,
    /// The power that was lost on the rows that `excess` covers.
    pub(crate) excess_loss: PowerLoss,
    /// The level of the check for a stuck nacelle. An alarm is raised at 1.
    pub(crate) stuck_level: f32,
    /// The sum and the count of today's yaw errors.
    pub(crate) today: (f32, f32),
    /// The chart of the daily mean yaw error.
    pub(crate) misalignment: OffsetChart,
    /// The power that has been lost since the misalignment chart began to rise.
    pub(crate) misalignment_loss: PowerLoss,
}

impl Yaw {
    /// Adds the next row. Returns `None` if the turbine need not be facing the wind, or the error
    /// is unknown.
    pub(crate) fn read(&mut self, rows: &Rows, row: usize) -> Option<YawSample> {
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
        let error = rows.yaw_error(row);
        let should_face_wind =
            rows.is_producing(row) && wind > settings.least_yaw_wind && rows.load(row) > MIN_LOAD;
        if !should_face_wind || error.is_nan() {
            return None;
        }

        if has_turned {
            self.turn_errors.push_front(error);
            self.turn_errors.truncate(REMEMBERED_TURNS);
        }
        let (error_sum, row_count) = &mut self.today;
        *error_sum += error;
        *row_count += 1.0;
        self.misalignment_loss.add(rows, row);

        let is_from_vane = rows.limits.input(Role::Vane).is_some();
        Some(YawSample {
            error,
            is_from_vane,
            wind_bin: ((BINS_PER_METRE_PER_SECOND * wind) as usize).min(WIND_BINS - 1),
            is_still,
        })
    }

    /// The yaw error with the sensors' offset removed. An error that remains just after a turn is
    /// one that the controller does not see, so it is an offset.
    fn error_beyond_offset(&self, sample: YawSample, settings: &Settings) -> f32 {
        // Without a vane, a reset encoder looks like one turn that leaves an error. With a vane,
        // such a turn means that the nacelle jammed.
        let last_turn = match self.turn_errors.front() {
            Some(&error) if !sample.is_from_vane => error,
            _ => 0.0,
        };
        let usual_turn = stats::median(self.turn_errors.iter().copied());

        // A turn in shifting wind can look like an offset, so an offset may reduce the error but
        // never increase it.
        let mut smallest_error = sample.error;
        for offset in [last_turn, usual_turn] {
            let corrected = stats::wrap_degrees(sample.error - offset);
            if offset.abs() > settings.least_stuck_degrees && corrected.abs() < smallest_error.abs()
            {
                smallest_error = corrected;
            }
        }
        smallest_error
    }

    /// Adds a row to the summed excess of a still nacelle's error over the deadband. Returns the
    /// sum, or zero if the nacelle is turning or the error is too small to report.
    pub(crate) fn sum_excess(
        &mut self,
        sample: YawSample,
        deadband: &[f32],
        settings: &Settings,
    ) -> f32 {
        let Some(deadband) = deadband.get(sample.wind_bin).filter(|_| sample.is_still) else {
            return 0.0;
        };
        let error = self.error_beyond_offset(sample, settings);

        // The sum restarts when the error changes sign.
        let previous_excess = (self.excess * error.signum()).max(0.0);
        if previous_excess == 0.0 {
            self.excess_rows = 0;
            self.excess_loss = PowerLoss::default();
        }

        let row_excess =
            (error.abs() - settings.deadband_margin * deadband).min(settings.most_stuck_per_row);
        let excess = (previous_excess + row_excess).max(0.0);
        self.excess = excess.copysign(error);
        if error.abs() > settings.least_stuck_degrees {
            excess
        } else {
            0.0
        }
    }

    /// Updates the stuck level with a row. The level stays below 1 until something besides the
    /// error confirms that the nacelle is stuck.
    pub(crate) fn follow_stuck(
        &mut self,
        sample: YawSample,
        rows: &Rows,
        row: usize,
        limits: &YawLimits,
    ) {
        let settings = &rows.limits.settings;
        let level = self.sum_excess(sample, &limits.deadband, settings) / limits.stuck;
        self.excess_rows = self.excess_rows.saturating_add(1);
        self.excess_loss.add(rows, row);

        // Above rated wind no power is lost. But the vane and the position encoder are independent
        // sensors, so together they confirm a nacelle that ignores the wind.
        let ignores_vane = sample.is_from_vane && self.excess_rows >= settings.ignored_vane_rows;
        let is_confirmed = ignores_vane || self.excess_loss.confirms(sample.error, settings);
        let ceiling = if is_confirmed {
            settings.chart_ceiling
        } else {
            MAX_UNCONFIRMED_LEVEL
        };
        self.stuck_level = level.min(ceiling);
    }

    /// Whether the summed excess is large enough to explain a sudden loss of power.
    pub(crate) fn may_be_stuck(&self, settings: &Settings) -> bool {
        self.excess.abs() > settings.least_stuck_degrees / SUSPECT_EXCESS_DIVISOR
    }

    /// Ends a day, and returns its mean yaw error. NaN if it had too few rows.
    pub(crate) fn take_mean(&mut self) -> f32 {
        let (sum, rows) = std::mem::take(&mut self.today);
        if rows >= MIN_ROWS {
            sum / rows
        } else {
            f32::NAN
        }
    }

    /// Adds a day's mean yaw error to the misalignment chart.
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

    /// Whether the misalignment chart is rising, and the lost power is neither far less nor far
    /// more than that misalignment costs.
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

    /// Whether the turbine loses the power that its recent mean yaw error should cost.
    pub(crate) fn is_misalignment_costly(&self, settings: &Settings) -> bool {
        self.misalignment_loss
            .confirms(self.misalignment.size, settings)
    }
}
