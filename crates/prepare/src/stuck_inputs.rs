//! Power, speed and pitch readings that have frozen.
//!
//! A controller holds these at one value for days, so a repeated reading proves nothing by itself.
//! It is frozen if it repeats while other readings show that it should have moved. Power is checked
//! against wind and pitch. Speed and pitch are checked against wind and power.

use rotorwatch_domain::Role;
use serde::{Deserialize, Serialize};

use crate::derating::{
    Derating, OperatingPoint, PITCH_MARGIN, SHORTFALL, WIND_BINS, bin_value, quantile_by_bin,
    wind_bin,
};

/// A repeated value is frozen once this many of its rows have contradicted it.
pub(crate) const CONTRADICTING_ROWS: u32 = 3;
/// The usual range of a reading at one wind speed lies between these quantiles.
const USUAL_RANGE: [f64; 2] = [0.01, 0.99];
/// A speed contradicts the wind if it lies this share beyond its usual range.
const SPEED_MARGIN: f32 = 0.1;

/// The lowest and the highest usual value in each bin of wind speed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct RangeByWind([Vec<Option<f32>>; 2]);

impl RangeByWind {
    fn learn(points: &[&OperatingPoint], value_of: fn(&OperatingPoint) -> f32) -> Self {
        let binned = || {
            points
                .iter()
                .map(|point| (wind_bin(point.wind), value_of(point)))
        };
        Self(USUAL_RANGE.map(|quantile| quantile_by_bin(WIND_BINS, quantile, binned())))
    }

    /// The lowest and the highest usual value at this wind speed. NaN if training had too few rows.
    fn at(&self, wind: f32) -> [f32; 2] {
        self.0
            .each_ref()
            .map(|bins| bin_value(bins, wind_bin(wind)))
    }
}

/// The speeds and pitch angles of the farm's turbines when nothing holds them back.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FreeRunning {
    speed: RangeByWind,
    pitch: RangeByWind,
}

impl FreeRunning {
    pub(crate) fn learn(points: &[OperatingPoint], curves: &Derating) -> Self {
        let uncurtailed: Vec<&OperatingPoint> = points
            .iter()
            .filter(|point| !curves.falls_short(point))
            .collect();
        Self {
            speed: RangeByWind::learn(&uncurtailed, |point| point.speed),
            pitch: RangeByWind::learn(&uncurtailed, |point| point.pitch),
        }
    }

    /// Whether a row's other readings show that its reading of `role` is wrong.
    pub(crate) fn contradicts(
        &self,
        role: Role,
        point: &OperatingPoint,
        curves: &Derating,
    ) -> bool {
        if point.wind.is_nan() {
            return false;
        }
        let offered_load = curves.offered_load(point.wind);
        // Curtailment or a wrong anemometer would also put speed and pitch out of their range.
        let power_fits_wind = (offered_load - point.load).abs() <= SHORTFALL;
        match role {
            Role::Power if power_fits_wind => false,
            Role::Power if point.pitch.is_nan() => point.load > offered_load,
            Role::Power => {
                let pitch_fits_wind =
                    (point.pitch - curves.usual_pitch(offered_load)).abs() <= PITCH_MARGIN;
                let is_pitched_out = point.pitch > curves.usual_pitch(point.load) + PITCH_MARGIN;
                pitch_fits_wind && !is_pitched_out && !offered_load.is_nan()
            }
            Role::GeneratorSpeed | Role::RotorSpeed => {
                let [low, high] = self.speed.at(point.wind);
                let is_unusual = point.speed < low * (1.0 - SPEED_MARGIN)
                    || point.speed > high * (1.0 + SPEED_MARGIN);
                power_fits_wind && is_unusual
            }
            Role::Pitch => {
                let [low, high] = self.pitch.at(point.wind);
                power_fits_wind
                    && (point.pitch < low - PITCH_MARGIN || point.pitch > high + PITCH_MARGIN)
            }
            _ => false,
        }
    }
}
