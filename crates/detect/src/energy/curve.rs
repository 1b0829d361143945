//! What a healthy turbine makes in each wind.
//!
//! The model also sees rotor speed and pitch, which a real loss changes, so it explains part of such a loss away. This
//! curve knows only the wind and the air. It holds each bin's mean, because energy is a sum.

use std::collections::BTreeMap;

use rotorwatch_domain::{Role, stats};
use serde::{Deserialize, Serialize};

use crate::rows::Rows;

/// In m/s, as in IEC 61400-12-1.
const BIN_WIDTH: f32 = 0.5;
const FEWEST_ROWS_IN_BIN: usize = 12;
/// A curve that has reached this share of the rating is flat from there on.
const FULL_LOAD: f32 = 0.95;
const ZERO_CELSIUS: f32 = 273.15;
const STANDARD_AIR_KELVIN: f32 = 288.15;

/// Pairs of a wind speed in m/s and a power in kW, ascending by wind speed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct OutputCurve(Vec<(f32, f32)>);

/// The speed at which air of 15 °C would carry the same power, as in IEC 61400-12-1. NaN if the wind is not known.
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
    /// From the normal rows whose power the model has learnt from.
    pub(crate) fn fit(rows: &Rows) -> Self {
        let mut bins = BTreeMap::<u32, (Vec<f32>, Vec<f32>)>::new();
        for row in (0..rows.len()).filter(|&row| rows.was_power_learnt(row)) {
            let wind = corrected_wind(rows, row);
            let power = rows.input(Role::Power, row);
            if wind > 0.0 && power > 0.0 {
                let (winds, powers) = bins.entry((wind / BIN_WIDTH) as u32).or_default();
                winds.push(wind);
                powers.push(power);
            }
        }
        let full_bins = bins
            .into_values()
            .filter(|(winds, _)| winds.len() >= FEWEST_ROWS_IN_BIN);
        Self(
            full_bins
                .map(|(winds, powers)| (stats::mean(winds), stats::mean(powers)))
                .collect(),
        )
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn highest_kw(&self) -> f32 {
        self.0.iter().map(|&(_, power)| power).fold(0.0, f32::max)
    }

    /// Zero below the curve's first point. NaN for an unknown wind, and for one stronger than any in training unless the
    /// turbine had reached its rating.
    pub(crate) fn power_kw(&self, wind: f32, rated_kw: f32) -> f32 {
        match self.0.first().zip(self.0.last()) {
            Some((&(least_wind, _), _)) if wind < least_wind => 0.0,
            Some((_, &(most_wind, power)))
                if wind >= most_wind && power >= FULL_LOAD * rated_kw =>
            {
                power
            }
            _ => interpolate(&self.0, wind),
        }
    }
}

/// Straight between points that ascend by their first value. NaN beyond them.
pub(crate) fn interpolate(points: &[(f32, f32)], x: f32) -> f32 {
    let next = points.partition_point(|&(point_x, _)| point_x <= x);
    match next
        .checked_sub(1)
        .and_then(|previous| points.get(previous..=next))
    {
        Some(&[(left_x, left_y), (right_x, right_y)]) => {
            left_y + (x - left_x) / (right_x - left_x) * (right_y - left_y)
        }
        _ => f32::NAN,
    }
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
