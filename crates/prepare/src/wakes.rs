//! The wake features of Schröder et al. 2022: row spacing, incidence angle and the number of turbines upstream.

use rotorwatch_domain::{Asset, Derived, stats};
use serde::{Deserialize, Serialize};

const METRES_PER_DEGREE: f64 = 111_195.0;
/// For a turbine whose rotor is not listed: a usual rating for each square metre of rotor, in kW.
const SPECIFIC_POWER: f64 = 0.32;

/// In metres: as listed, or else as is usual for the rating.
pub(crate) fn rotor_diameter(asset: &Asset, rated_kw: f32) -> f64 {
    asset.rotor_diameter_m.unwrap_or_else(|| {
        2.0 * (f64::from(rated_kw) / SPECIFIC_POWER / std::f64::consts::PI).sqrt()
    })
}

/// The turbines within reach of one: each one's distance in diameters and its bearing, the nearest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Wakes(Vec<(f32, f32)>);

impl Wakes {
    pub(crate) fn around<'a>(
        own: &Asset,
        diameter_m: f64,
        farm: impl Iterator<Item = &'a Asset>,
    ) -> Self {
        let seen = |other: &Asset| {
            let north = other.latitude? - own.latitude?;
            let east = ((other.longitude? - own.longitude? + 180.0).rem_euclid(360.0) - 180.0)
                * own.latitude?.to_radians().cos();
            Some((
                (north.hypot(east) * METRES_PER_DEGREE / diameter_m) as f32,
                east.atan2(north).to_degrees() as f32,
            ))
        };
        let mut near: Vec<_> = farm
            .filter_map(seen)
            .filter(|(distance, _)| (0.5..Derived::WAKE_REACH).contains(distance))
            .collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self(near)
    }

    /// The spacing, the angle and the count, in a wind from `direction`.
    pub(crate) fn at(&self, direction: f32) -> [f32; 3] {
        let angles = self
            .0
            .iter()
            .map(|&(distance, bearing)| (distance, stats::wrap_degrees(direction - bearing)));
        let mut upstream = angles.filter(|(_, angle)| angle.abs() <= Derived::WAKE_SECTOR);
        match upstream.next() {
            _ if direction.is_nan() => [f32::NAN; 3],
            Some((spacing, angle)) => [spacing, angle, 1.0 + upstream.count() as f32],
            None => [Derived::WAKE_REACH, 0.0, 0.0],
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
        let [spacing, angle, count] = wakes.at(95.0);
        assert!(
            (spacing - 5.56).abs() < 0.01 && (angle - 5.0).abs() < 1e-3 && count == 2.0,
            "{spacing} {angle} {count}"
        );
        assert_eq!(wakes.at(270.0), [20.0, 0.0, 0.0]);
    }
}
