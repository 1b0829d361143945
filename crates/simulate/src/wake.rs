//! Jensen's wake model, for turbines that stand in rows of three.

use crate::weather::Air;

/// In rotor diameters, to the east and to the north.
const SPACING: (f64, f64) = (5.0, 7.0);
/// How much a wake's radius grows for each metre downwind, on land.
const EXPANSION: f64 = 0.075;

/// The share of the wind that is lost this many diameters behind a rotor.
pub(crate) fn deficit(wind: f64, downwind: f64, across: f64) -> f64 {
    let thrust = 0.8 * (11.0 / wind).powi(2).min(1.0);
    let width = 1.0 + 2.0 * EXPANSION * downwind;
    if downwind > 0.0 && across.abs() < width / 2.0 {
        (1.0 - (1.0 - thrust).sqrt()) / width.powi(2)
    } else {
        0.0
    }
}

pub(crate) fn behind_others(air: Air, index: usize, turbines: usize) -> Air {
    let place = |index: usize| {
        (
            (index % 3) as f64 * SPACING.0,
            (index / 3) as f64 * SPACING.1,
        )
    };
    let (sine, cosine) = air.direction.to_radians().sin_cos();
    let deficits = (0..turbines).map(|other| {
        let east = place(other).0 - place(index).0;
        let north = place(other).1 - place(index).1;
        deficit(
            air.wind,
            east * sine + north * cosine,
            east * cosine - north * sine,
        )
        .powi(2)
    });
    Air {
        wind: air.wind * (1.0 - deficits.sum::<f64>().sqrt()),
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
