//! The wake features of Schröder et al. 2022: row spacing, incidence angle and the number of
//! turbines upstream.

use rotorwatch_domain::{Asset, Derived, stats};
use serde::{Deserialize, Serialize};

const METRES_PER_DEGREE: f64 = 111_195.0;
/// A usual rating per square metre of rotor, in kW. It gives the size of an unlisted rotor.
const SPECIFIC_POWER: f64 = 0.32;
/// Anything nearer than this many rotor diameters, such as the turbine itself, is no neighbour.
const MIN_SPACING: f32 = 0.5;

/// The rotor's diameter in metres: as listed, or else as is usual for the rating.
pub(crate) fn rotor_diameter(asset: &Asset, rated_kw: f32) -> f64 {
    asset.rotor_diameter_m.unwrap_or_else(|| {
        2.0 * (f64::from(rated_kw) / SPECIFIC_POWER / std::f64::consts::PI).sqrt()
    })
}

/// The neighbours whose wakes can reach a turbine, nearest first. Each is its distance in rotor
/// diameters and its bearing in degrees.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Wakes(Vec<(f32, f32)>);

/// The wake features for one wind direction.
#[derive(Debug, PartialEq)]
pub(crate) struct WakeFeatures {
    /// The distance to the nearest turbine upstream, in rotor diameters.
    pub(crate) spacing: f32,
    /// The angle between the wind and that turbine's bearing, in degrees.
    pub(crate) angle: f32,
    pub(crate) turbines_upstream: f32,
}

impl Wakes {
    pub(crate) fn around<'a>(
        turbine: &Asset,
        diameter_m: f64,
        farm: impl Iterator<Item = &'a Asset>,
    ) -> Self {
        let distance_and_bearing = |other: &Asset| {
            let north = other.latitude? - turbine.latitude?;
            let longitudes = other.longitude? - turbine.longitude?;
            let wrapped_longitudes = (longitudes + 180.0).rem_euclid(360.0) - 180.0;
            let east = wrapped_longitudes * turbine.latitude?.to_radians().cos();
            let distance = (north.hypot(east) * METRES_PER_DEGREE / diameter_m) as f32;
            let bearing = east.atan2(north).to_degrees() as f32;
            Some((distance, bearing))
        };
        let mut neighbours: Vec<_> = farm
            .filter_map(distance_and_bearing)
            .filter(|(distance, _)| (MIN_SPACING..Derived::WAKE_REACH).contains(distance))
            .collect();
        neighbours.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self(neighbours)
    }

    /// The features in a wind from `direction`. They are all NaN if the direction is.
    pub(crate) fn at(&self, direction: f32) -> WakeFeatures {
        if direction.is_nan() {
            return WakeFeatures {
                spacing: f32::NAN,
                angle: f32::NAN,
                turbines_upstream: f32::NAN,
            };
        }
        let mut upstream = self
            .0
            .iter()
            .map(|&(distance, bearing)| (distance, stats::wrap_degrees(direction - bearing)))
            .filter(|(_, angle)| angle.abs() <= Derived::WAKE_SECTOR);
        match upstream.next() {
            Some((spacing, angle)) => WakeFeatures {
                spacing,
                angle,
                turbines_upstream: 1.0 + upstream.count() as f32,
            },
            None => WakeFeatures {
                spacing: Derived::WAKE_REACH,
                angle: 0.0,
                turbines_upstream: 0.0,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hand_worked_row_of_turbines() {
        // At 60° north, a hundredth of a degree east is 556 m.
        let farm = [0.0, 0.01, 0.02, 0.05].map(|east| Asset {
            latitude: Some(60.0),
            longitude: Some(east),
            ..Asset::default()
        });
        let wakes = Wakes::around(&farm[0], 100.0, farm.iter());
        let WakeFeatures {
            spacing,
            angle,
            turbines_upstream: count,
        } = wakes.at(95.0);
        assert!(
            (spacing - 5.56).abs() < 0.01 && (angle - 5.0).abs() < 1e-3 && count == 2.0,
            "{spacing} {angle} {count}"
        );
        let free_stream = WakeFeatures {
            spacing: 20.0,
            angle: 0.0,
            turbines_upstream: 0.0,
        };
        assert_eq!(wakes.at(270.0), free_stream);
    }
}
