//! Estimates each healthy temperature at full load on a warm day. An alarm adds its departure to
//! that estimate.

use rotorwatch_domain::{Role, stats};

use super::heat_curve::{HeatCurve, Heating};
use crate::{Limits, rows::Rows};

/// A warm day's outdoor temperature is this quantile of the training rows'.
const WARM_SHARE: f64 = 0.99;
/// A row is near full load if its load, averaged over about the last hour, is at least this.
const NEAR_FULL_LOAD: f32 = 0.8;
/// With fewer training rows near full load, no estimate is made.
const MIN_ROWS_NEAR_FULL_LOAD: usize = 36;
/// Thermostats and fans bend a heat curve, so it is fitted only to the rows with at least this
/// load.
const HIGH_LOAD: f32 = 0.4;

pub(super) fn fit(rows: &Rows, limits: &mut Limits) {
    let heating = Heating::of(rows);
    let air = (0..rows.len()).map(|row| rows.input(Role::AmbientTemperature, row));
    let warm_air = stats::quantile(air, WARM_SHARE).max(limits.settings.least_warm_air_celsius);
    limits.warm_air_celsius = limits.input(Role::AmbientTemperature).map(|_| warm_air);
    let warm_full_load = Heating::steady(1.0, limits.warm_air_celsius.unwrap_or(0.0));

    for (index, target) in limits.targets.iter_mut().enumerate() {
        if !target.is_temperature() {
            continue;
        }
        let high_rows = (0..rows.len())
            .filter(|&row| heating[row].load >= HIGH_LOAD && !heating[row].air.is_nan());
        let examples: Vec<(Heating, f32)> = high_rows
            .filter_map(|row| Some((heating[row], rows.residual(index, row)?.observed)))
            .collect();

        let rows_near_full_load = examples
            .iter()
            .filter(|(heating, _)| heating.load >= NEAR_FULL_LOAD)
            .count();
        if rows_near_full_load >= MIN_ROWS_NEAR_FULL_LOAD {
            target.at_full_load =
                HeatCurve::fit(examples.into_iter()).map(|curve| curve.at(warm_full_load));
        }
    }
}
