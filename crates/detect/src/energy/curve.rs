//! A healthy turbine's mean power at each wind speed, from which lost energy is measured.
//!
//! The model also reads rotor speed and pitch, which change with a real loss, so it explains part
//! of such a loss away. This curve uses only the wind speed and the air temperature. Unlike
//! [`PowerCurve`](crate::limits::PowerCurve), it holds each bin's mean, because energy is a sum.

use rotorwatch_domain::{Role, stats};
use serde::{Deserialize, Serialize};

use crate::{rows::Rows, wind_bins::wind_bins};

/// A curve whose last point has reached this share of rated power is flat beyond that point.
const FULL_LOAD: f32 = 0.95;
/// 0 °C in kelvin.
const ZERO_CELSIUS: f32 = 273.15;
/// 15 °C, the temperature of the standard atmosphere.
const STANDARD_AIR_KELVIN: f32 = 288.15;

/// Pairs of a wind speed in m/s and a power in kW, ascending by wind speed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct OutputCurve(Vec<(f32, f32)>);

/// The wind speed corrected for air density, as in IEC 61400-12-1: the speed at which air of 15 °C
/// would carry the same power. NaN if the wind speed is unknown.
pub(super) fn corrected_wind(rows: &Rows, row: usize) -> f32 {
    let air_kelvin = rows.input(Role::AmbientTemperature, row) + ZERO_CELSIUS;
    let correction = if air_kelvin > 0.0 {
        libm::cbrtf(STANDARD_AIR_KELVIN / air_kelvin)
    } else {
        1.0
    };
    rows.input(Role::WindSpeed, row) * correction
}

impl OutputCurve {
    /// Fits the curve to the normal rows whose power the model has learnt from.
    pub(crate) fn fit(rows: &Rows) -> Self {
        let samples = (0..rows.len())
            .filter(|&row| rows.was_power_learnt(row))
            .map(|row| (corrected_wind(rows, row), rows.input(Role::Power, row)));
        let points =
            wind_bins(samples).map(|bin| (stats::mean(bin.winds), stats::mean(bin.powers)));
        Self(points.collect())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn highest_kw(&self) -> f32 {
        self.0.iter().map(|&(_, power)| power).fold(0.0, f32::max)
    }

    /// The healthy power at a corrected wind speed. It is zero below the curve's first point. It is
    /// NaN for an unknown wind speed, and beyond the last point unless that is at full load.
    pub(crate) fn power_kw(&self, wind: f32, rated_kw: f32) -> f32 {
        if let Some(&(first_wind, _)) = self.0.first()
            && wind < first_wind
        {
            return 0.0;
        }
        if let Some(&(last_wind, last_power)) = self.0.last()
            && wind >= last_wind
            && last_power >= FULL_LOAD * rated_kw
        {
            return last_power;
        }
        interpolate(&self.0, wind)
    }
}

/// Interpolates linearly between `(x, y)` points that ascend by `x`. Returns NaN outside their
/// range.
pub(crate) fn interpolate(points: &[(f32, f32)], x: f32) -> f32 {
    let next = points.partition_point(|&(point_x, _)| point_x <= x);
    if next == 0 || next == points.len() {
        return f32::NAN;
    }
    let (left_x, left_y) = points[next - 1];
    let (right_x, right_y) = points[next];
    left_y + (x - left_x) / (right_x - left_x) * (right_y - left_y)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_is_flat_beyond_its_end_only_if_it_has_reached_the_rating() {
        let curve = OutputCurve(vec![(4.0, 100.0), (8.0, 900.0), (12.0, 2000.0)]);
        assert_eq!(
            [3.0, 4.0, 7.0, 20.0].map(|wind| curve.power_kw(wind, 2000.0)),
            [0.0, 100.0, 700.0, 2000.0]
        );
        assert!(curve.power_kw(20.0, 3000.0).is_nan() && curve.power_kw(f32::NAN, 2000.0).is_nan());
    }
}
