//! Power and wind speed. Power is about zero in a calm, rises with the wind, and levels off.

use std::ops::Range;

use rotorwatch_domain::{Role, stats};

use super::{
    could_be, is_missing, sample_of,
    shapes::{FEWEST_ROWS, FEWEST_ROWS_FOR_RIVALS, Line, clipped, deviation, pairs, present},
};
use crate::{
    notes::listed,
    signals::{entry::Entry, rivals::claimants},
};

/// Every pair of candidates is fitted, so their number must be bounded.
const MOST_CANDIDATES: usize = 40;
/// A column's top is this quantile, which a few failure codes do not move.
const TOP: f64 = 0.995;

/// Real turbines' power has a correlation with the wind of 0.8 and more. Long stops and curtailment lower it.
const LEAST_CORRELATION_OF_POWER: f32 = 0.3;

/// Of several columns that are named as the power, takes the role from those whose values show that they are not.
pub(super) fn check_rivals(entries: &mut [Entry]) {
    const CLEAR_CORRELATION: f32 = 0.6;
    /// The energy of ten minutes in kWh is this share of the power in kW.
    const ENERGY_PER_POWER: Range<f32> = 0.16..0.173;
    let rivals: Vec<usize> = claimants(entries, Role::Power)
        .into_iter()
        .take(MOST_CANDIDATES)
        .collect();
    if rivals.len() < 2 {
        return;
    }
    let wind = clipped(&sample_of(entries, Role::WindSpeed));
    let powers: Vec<Vec<f32>> = rivals
        .iter()
        .map(|&index| clipped(&entries[index].sample))
        .collect();
    let fit =
        |across: &[f32], up: &[f32]| Line::fit_on_at_least(FEWEST_ROWS_FOR_RIVALS, across, up);
    let has_rising_power = powers
        .iter()
        .any(|power| fit(&wind, power).correlation >= CLEAR_CORRELATION);
    for (&index, power) in rivals.iter().zip(&powers) {
        let rises = fit(&wind, power).correlation >= LEAST_CORRELATION_OF_POWER;
        let is_energy_of = |other: &Vec<f32>| {
            let line = fit(other, power);
            line.correlation > 0.99 && ENERGY_PER_POWER.contains(&line.slope)
        };
        let evidence = if has_rising_power
            && !rises
            && pairs(&wind, power).count() >= FEWEST_ROWS_FOR_RIVALS
        {
            "does not rise with the wind"
        } else if powers.iter().any(is_energy_of) {
            "is a sixth of another power, as the energy of ten minutes is"
        } else {
            continue;
        };
        if entries[index].is_open() {
            let reason =
                format!("{evidence}, so it is guessed not to be the power, and is not used.");
            entries[index].reinterpret(None, None, &reason);
        }
    }
}

/// Tells the user of a power that does not rise with the wind.
pub(super) fn check(entries: &mut [Entry]) {
    /// In a steadier wind, in m/s, even real power may show no trend.
    const LEAST_WIND_DEVIATION: f32 = 1.5;
    let Some(&index) = claimants(entries, Role::Power).first() else {
        return;
    };
    let wind = clipped(&sample_of(entries, Role::WindSpeed));
    let entry = &mut entries[index];
    let power = clipped(&entry.sample);
    let can_tell =
        deviation(&wind) >= LEAST_WIND_DEVIATION && pairs(&wind, &power).count() >= FEWEST_ROWS;
    let rises = Line::fit(&wind, &power).correlation >= LEAST_CORRELATION_OF_POWER;
    if can_tell && !rises && entry.is_open() {
        entry.guess = Some(format!(
            "{} is taken as the power by its name, but it does not rise with the wind.",
            entry.quoted()
        ));
    }
}

/// Makes a second anemometer or an estimate the wind speed, in a farm that has power and no other wind.
pub(super) fn let_other_wind_stand_in(entries: &mut [Entry]) {
    let lacks_only_wind = is_missing(entries, Role::WindSpeed) && !is_missing(entries, Role::Power);
    let other = claimants(entries, Role::OtherWindSpeed)
        .into_iter()
        .find(|&index| entries[index].is_open());
    if let Some(index) = other.filter(|_| lacks_only_wind) {
        entries[index].reinterpret(
            Some(Role::WindSpeed),
            None,
            "stands in for the turbine's usual wind speed, which no column has.",
        );
    }
}

/// Finds the power or the wind speed, or both, among the columns whose headers say nothing.
pub(super) fn discover(entries: &mut [Entry]) {
    let lacks_wind = is_missing(entries, Role::WindSpeed);
    let lacks_power = is_missing(entries, Role::Power);
    if !lacks_wind && !lacks_power {
        return;
    }
    let candidates =
        |role: Role, is_lacking: bool, neutral: &[&str], fits: fn(&[f32]) -> bool| -> Vec<usize> {
            if !is_lacking {
                return claimants(entries, role).into_iter().take(1).collect();
            }
            let fitting = (0..entries.len()).filter(|&index| {
                could_be(&entries[index], role, neutral) && fits(&entries[index].sample)
            });
            fitting.take(MOST_CANDIDATES).collect()
        };
    let winds = candidates(
        Role::WindSpeed,
        lacks_wind,
        &["wind", "speed", "ambient", "nacelle"],
        has_wind_values,
    );
    let powers = candidates(
        Role::Power,
        lacks_power,
        &["active", "grid", "generator"],
        has_power_values,
    );
    let mut curves = Vec::new();
    for &wind in &winds {
        curves.extend(
            powers
                .iter()
                .filter_map(|&power| Curve::fit(entries, wind, power)),
        );
    }
    let Some(wind) = measured_wind(entries, &curves) else {
        return;
    };
    let of_wind: Vec<&Curve> = curves.iter().filter(|curve| curve.wind == wind).collect();
    let Some(power) = produced_power(&of_wind) else {
        return;
    };

    let others = |chosen: usize, columns: Vec<usize>| {
        let names: Vec<String> = columns
            .into_iter()
            .filter(|&index| index != chosen)
            .map(|index| entries[index].quoted())
            .collect();
        if names.is_empty() {
            String::new()
        } else {
            format!(" It could also be {}.", listed(names))
        }
    };
    let other_winds = others(
        wind,
        curves
            .iter()
            .filter(|curve| curve.power == power)
            .map(|curve| curve.wind)
            .collect(),
    );
    let other_powers = others(power, of_wind.iter().map(|curve| curve.power).collect());
    if lacks_wind {
        let reason =
            format!("is guessed to be the wind speed, as the power rises with it.{other_winds}");
        entries[wind].reinterpret(Some(Role::WindSpeed), None, &reason);
    }
    if lacks_power {
        let reason = format!(
            "is guessed to be the power, as it rises with the wind and levels off.{other_powers}"
        );
        entries[power].reinterpret(Some(Role::Power), None, &reason);
    }
}

/// Whether values could be m/s of wind. Unlike a rotor's speed, the wind has no ceiling that it often reaches.
fn has_wind_values(values: &[f32]) -> bool {
    let [low, median, high, top] =
        [0.01, 0.5, 0.9, TOP].map(|share| stats::quantile(present(values), share));
    (0.0..6.0).contains(&low) && (2.0..16.0).contains(&median) && (1.1 * high..45.0).contains(&top)
}

/// Whether values start at about zero.
fn has_power_values(values: &[f32]) -> bool {
    let [low, top] = [0.01, TOP].map(|share| stats::quantile(present(values), share));
    top > 0.0 && low.abs() < 0.15 * top
}

/// A pair of columns that has the shape of a power curve.
struct Curve {
    wind: usize,
    power: usize,
    /// The usual distance of a producing row from the curve, as a share of the top power.
    scatter: f32,
    /// The mean cube root of the power as a share of the top. The root makes light loads count.
    typical_load: f32,
}

impl Curve {
    fn fit(entries: &[Entry], wind: usize, power: usize) -> Option<Self> {
        const BINS_PER_METRE_A_SECOND: f32 = 10.0;
        const LEAST_CORRELATION: f32 = 0.7;
        const MOST_SCATTER: f32 = 0.08;
        /// For some winds in m/s, the share of its top power that a turbine usually makes. Its speed and its other
        /// anemometers show more in light wind, and its pitch less in a fresh one.
        const USUAL_LOADS: [(Range<f32>, Range<f32>); 3] = [
            (0.0..3.0, -0.05..0.05),
            (3.0..5.5, -0.05..0.25),
            (8.0..10.0, 0.15..1.1),
        ];
        let winds = &entries[wind].sample;
        let powers = &entries[power].sample;
        let rises = Line::fit(&clipped(winds), &clipped(powers)).correlation >= LEAST_CORRELATION;
        if !rises || wind == power {
            return None;
        }
        let top = stats::quantile(present(powers), TOP);
        let mut points: Vec<(f32, f32)> = pairs(winds, powers)
            .map(|(wind, power)| (wind, (power / top).min(1.0)))
            .collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let bin = |wind: f32| (wind * BINS_PER_METRE_A_SECOND).round();
        let mut distances = Vec::new();
        for points in points.chunk_by(|a, b| bin(a.0) == bin(b.0)) {
            let usual_load = stats::median(points.iter().map(|(_, load)| *load));
            if (0.1..0.9).contains(&usual_load) {
                distances.extend(points.iter().map(|(_, load)| (load - usual_load).abs()));
            }
        }
        let scatter = stats::median(distances);
        let has_usual_loads = USUAL_LOADS.iter().all(|(winds, usual_loads)| {
            let in_these_winds = points.iter().filter(|(wind, _)| winds.contains(wind));
            let load = stats::median(in_these_winds.map(|(_, load)| *load));
            load.is_nan() || usual_loads.contains(&load)
        });
        let typical_load = stats::mean(points.iter().map(|(_, load)| load.cbrt()));
        (scatter < MOST_SCATTER && has_usual_loads).then_some(Self {
            wind,
            power,
            scatter,
            typical_load,
        })
    }
}

/// The wind with the closest curves. But a controller's estimate of the wind is computed from the power, so a wind that fits
/// far better than another of the same size is passed over for that one.
fn measured_wind(entries: &[Entry], curves: &[Curve]) -> Option<usize> {
    const SUSPICIOUSLY_CLOSE: f32 = 0.6;
    let mut winds: Vec<(f32, usize)> = Vec::new();
    for curves in curves.chunk_by(|a, b| a.wind == b.wind) {
        winds.push((
            stats::median(curves.iter().map(|curve| curve.scatter)),
            curves[0].wind,
        ));
    }
    winds.sort_by(|a, b| a.0.total_cmp(&b.0));
    let &(least_scatter, closest) = winds.first()?;
    let mean = |index: usize| stats::mean(present(&entries[index].sample));
    let twin = winds[1..]
        .iter()
        .find(|(_, wind)| (mean(*wind) / mean(closest) - 1.0).abs() < 0.1);
    match twin {
        Some(&(scatter, measured)) if least_scatter < SUSPICIOUSLY_CLOSE * scatter => {
            Some(measured)
        }
        _ => Some(closest),
    }
}

/// Current, torque, apparent and possible power follow the wind as power does. But at light load, each of them is a
/// larger share of its own top than power is.
fn produced_power(curves: &[&Curve]) -> Option<usize> {
    /// A ten-minute minimum or maximum scatters more than this many times as much as the mean.
    const MOST_SCATTER_RATIO: f32 = 1.7;
    /// A curve that is closer than this was computed from the wind.
    const LEAST_MEASURED_SCATTER: f32 = 0.005;
    let scatters = curves.iter().map(|curve| curve.scatter);
    let least_scatter = scatters
        .filter(|&scatter| scatter > LEAST_MEASURED_SCATTER)
        .fold(f32::INFINITY, f32::min);
    let close = curves
        .iter()
        .filter(|curve| curve.scatter <= MOST_SCATTER_RATIO * least_scatter);
    close
        .min_by(|a, b| a.typical_load.total_cmp(&b.typical_load))
        .map(|curve| curve.power)
}
