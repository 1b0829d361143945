//! Jensen's wake model, for turbines that stand in rows of three.

use crate::weather::Air;

const TURBINES_PER_ROW: usize = 3;
/// The distance between neighbours from west to east, in rotor diameters.
const EAST_SPACING: f64 = 5.0;
/// The distance between rows from south to north, in rotor diameters.
const NORTH_SPACING: f64 = 7.0;
/// How much a wake's radius grows for each metre downwind, on land.
const EXPANSION: f64 = 0.075;
/// The rotor's thrust coefficient in winds up to `FULL_THRUST_WIND`.
const MAX_THRUST: f64 = 0.8;
/// Above this wind speed, in m/s, the thrust coefficient falls with the square of the speed.
const FULL_THRUST_WIND: f64 = 11.0;

/// The share of the wind that one rotor's wake takes at a point. The point lies `downwind` rotor
/// diameters behind the rotor, and `across` diameters to its side.
pub(crate) fn deficit(wind: f64, downwind: f64, across: f64) -> f64 {
    let thrust = MAX_THRUST * (FULL_THRUST_WIND / wind).powi(2).min(1.0);
    let width = 1.0 + 2.0 * EXPANSION * downwind;
    if downwind > 0.0 && across.abs() < width / 2.0 {
        (1.0 - (1.0 - thrust).sqrt()) / width.powi(2)
    } else {
        0.0
    }
}

/// How far east and north of the first turbine this one stands, in rotor diameters.
fn position(index: usize) -> (f64, f64) {
    let east = (index % TURBINES_PER_ROW) as f64 * EAST_SPACING;
    let north = (index / TURBINES_PER_ROW) as f64 * NORTH_SPACING;
    (east, north)
}

/// The air that reaches the turbine at `index`, in a farm of `turbines`. The other turbines' wakes
/// combine as the root of the sum of their squares.
pub(crate) fn behind_others(air: Air, index: usize, turbines: usize) -> Air {
    let (turbine_east, turbine_north) = position(index);
    let (sine, cosine) = air.direction.to_radians().sin_cos();
    let squares = (0..turbines).map(|other| {
        let (other_east, other_north) = position(other);
        let east = other_east - turbine_east;
        let north = other_north - turbine_north;
        let downwind = east * sine + north * cosine;
        let across = east * cosine - north * sine;
        deficit(air.wind, downwind, across).powi(2)
    });
    Air {
        wind: air.wind * (1.0 - squares.sum::<f64>().sqrt()),
        ..air
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_turbine_downwind_loses_wind() {
        let westerly = Air {
            wind: 8.0,
            direction: 270.0,
            celsius: 10.0,
        };
        assert_eq!(behind_others(westerly, 0, 2).wind, 8.0);
        // (1 − √0.2) / 1.75² is 0.1805.
        assert!((behind_others(westerly, 1, 2).wind - 8.0 * (1.0 - 0.1805)).abs() < 1e-3);
    }
}
