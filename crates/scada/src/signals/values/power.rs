//! Checks and finds the power and the wind speed. Power is about zero in a calm, rises with the
//! wind, and levels off.

use std::ops::Range;

use rotorwatch_domain::{Role, stats};

use super::{
    could_be, is_missing,
    measures::{Line, MIN_ROWS, MIN_ROWS_TO_COMPARE, clipped, deviation, pairs, present},
    sample_of,
};
use crate::{
    notes::listed,
    signals::{entry::Entry, unique_roles::entries_with_role},
};

/// Every pair of candidates is fitted, so their number must be bounded.
const MAX_CANDIDATES: usize = 40;
/// A column's top value is this quantile, which a few failure codes do not move.
const TOP: f64 = 0.995;

/// A power rises with the wind if their correlation is at least this. That of real turbines is 0.8
/// and more, but long stops and curtailment lower it.
const MIN_CORRELATION_OF_POWER: f32 = 0.3;

/// Where several columns are named as the power, discards those whose values show that they are
/// not.
pub(super) fn discard_false_powers(entries: &mut [Entry]) {
    /// A correlation with the wind that leaves no doubt that a column is a power.
    const CLEAR_CORRELATION: f32 = 0.6;
    /// A column with a higher correlation than this is a multiple of the other.
    const CORRELATION_OF_A_MULTIPLE: f32 = 0.99;
    /// The energy of ten minutes in kWh is this share of the power in kW.
    const ENERGY_PER_POWER: Range<f32> = 0.16..0.173;

    let candidates: Vec<usize> = entries_with_role(entries, Role::Power)
        .into_iter()
        .take(MAX_CANDIDATES)
        .collect();
    if candidates.len() < 2 {
        return;
    }

    let wind = clipped(&sample_of(entries, Role::WindSpeed));
    let powers: Vec<Vec<f32>> = candidates
        .iter()
        .map(|&index| clipped(&entries[index].sample))
        .collect();
    let fit = |xs: &[f32], ys: &[f32]| Line::fit_on_at_least(MIN_ROWS_TO_COMPARE, xs, ys);
    let has_rising_power = powers
        .iter()
        .any(|power| fit(&wind, power).correlation >= CLEAR_CORRELATION);

    for (&index, power) in candidates.iter().zip(&powers) {
        let rises = fit(&wind, power).correlation >= MIN_CORRELATION_OF_POWER;
        let is_energy_of = |other: &Vec<f32>| {
            let line = fit(other, power);
            line.correlation > CORRELATION_OF_A_MULTIPLE && ENERGY_PER_POWER.contains(&line.slope)
        };
        let evidence =
            if has_rising_power && !rises && pairs(&wind, power).count() >= MIN_ROWS_TO_COMPARE {
                "does not rise with the wind"
            } else if powers.iter().any(is_energy_of) {
                "is a sixth of another power, as the energy of ten minutes is"
            } else {
                continue;
            };
        if entries[index].may_reinterpret() {
            let reason =
                format!("{evidence}, so it is guessed not to be the power, and is not used.");
            entries[index].discard(&reason);
        }
    }
}

/// Tells the user of a power that does not rise with the wind.
pub(super) fn warn_if_unrelated_to_wind(entries: &mut [Entry]) {
    /// If the wind's standard deviation in m/s is below this, even real power may show no trend.
    const MIN_WIND_DEVIATION: f32 = 1.5;
    let Some(&index) = entries_with_role(entries, Role::Power).first() else {
        return;
    };
    let wind = clipped(&sample_of(entries, Role::WindSpeed));
    let entry = &mut entries[index];
    let power = clipped(&entry.sample);
    let can_tell =
        deviation(&wind) >= MIN_WIND_DEVIATION && pairs(&wind, &power).count() >= MIN_ROWS;
    let rises = Line::fit(&wind, &power).correlation >= MIN_CORRELATION_OF_POWER;
    if can_tell && !rises && entry.may_reinterpret() {
        entry.guess = Some(format!(
            "{} is taken as the power by its name, but it does not rise with the wind.",
            entry.quoted()
        ));
    }
}

/// Makes a second anemometer or an estimate the wind speed, in a farm that has power and no other
/// wind.
pub(super) fn let_other_wind_stand_in(entries: &mut [Entry]) {
    let lacks_only_wind = is_missing(entries, Role::WindSpeed) && !is_missing(entries, Role::Power);
    let other = entries_with_role(entries, Role::OtherWindSpeed)
        .into_iter()
        .find(|&index| entries[index].may_reinterpret());
    if let Some(index) = other.filter(|_| lacks_only_wind) {
        entries[index].reinterpret(
            Some(Role::WindSpeed),
            None,
            "stands in for the turbine's usual wind speed, which no column has.",
        );
    }
}

/// Finds the power or the wind speed, or both, among the columns whose headers are not understood.
pub(super) fn discover(entries: &mut [Entry]) {
    let lacks_wind = is_missing(entries, Role::WindSpeed);
    let lacks_power = is_missing(entries, Role::Power);
    if !lacks_wind && !lacks_power {
        return;
    }

    let winds = if lacks_wind {
        unnamed_candidates(
            entries,
            Role::WindSpeed,
            &["wind", "speed", "ambient", "nacelle"],
            has_wind_values,
        )
    } else {
        strongest_claim(entries, Role::WindSpeed)
    };
    let powers = if lacks_power {
        unnamed_candidates(
            entries,
            Role::Power,
            &["active", "grid", "generator"],
            has_power_values,
        )
    } else {
        strongest_claim(entries, Role::Power)
    };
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
    let curves_of_wind: Vec<&Curve> = curves.iter().filter(|curve| curve.wind == wind).collect();
    let Some(power) = produced_power(&curves_of_wind) else {
        return;
    };

    let curves_of_power = curves.iter().filter(|curve| curve.power == power);
    let other_winds = name_alternatives(entries, wind, curves_of_power.map(|curve| curve.wind));
    let other_powers = name_alternatives(
        entries,
        power,
        curves_of_wind.iter().map(|curve| curve.power),
    );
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

/// The entry with the strongest claim to `role`, as a list of at most one.
fn strongest_claim(entries: &[Entry], role: Role) -> Vec<usize> {
    entries_with_role(entries, role)
        .into_iter()
        .take(1)
        .collect()
}

/// The entries that [`could_be`] `role` by their headers, and whose samples pass `fits`.
fn unnamed_candidates(
    entries: &[Entry],
    role: Role,
    neutral: &[&str],
    fits: fn(&[f32]) -> bool,
) -> Vec<usize> {
    (0..entries.len())
        .filter(|&index| could_be(&entries[index], role, neutral) && fits(&entries[index].sample))
        .take(MAX_CANDIDATES)
        .collect()
}

/// A sentence that names the candidates other than `chosen`. It is empty if there are none.
fn name_alternatives(
    entries: &[Entry],
    chosen: usize,
    candidates: impl Iterator<Item = usize>,
) -> String {
    let names: Vec<String> = candidates
        .filter(|&index| index != chosen)
        .map(|index| entries[index].quoted())
        .collect();
    if names.is_empty() {
        String::new()
    } else {
        format!(" It could also be {}.", listed(names))
    }
}

/// Whether values could be m/s of wind. Unlike a rotor's speed, the wind has no ceiling that it
/// often reaches.
fn has_wind_values(values: &[f32]) -> bool {
    const LOW_WINDS: Range<f32> = 0.0..6.0;
    const MEDIAN_WINDS: Range<f32> = 2.0..16.0;
    const HIGHEST_WIND: f32 = 45.0;
    /// The top wind is at least this many times the 0.9 quantile.
    const MIN_TOP_RATIO: f32 = 1.1;
    let quantile = |share| stats::quantile(present(values), share);
    LOW_WINDS.contains(&quantile(0.01))
        && MEDIAN_WINDS.contains(&quantile(0.5))
        && (MIN_TOP_RATIO * quantile(0.9)..HIGHEST_WIND).contains(&quantile(TOP))
}

/// Whether values start at about zero.
fn has_power_values(values: &[f32]) -> bool {
    /// The lowest values are within this share of the top from zero.
    const NEAR_ZERO: f32 = 0.15;
    let low = stats::quantile(present(values), 0.01);
    let top = stats::quantile(present(values), TOP);
    top > 0.0 && low.abs() < NEAR_ZERO * top
}

/// A pair of columns that has the shape of a power curve.
struct Curve {
    /// The indices of the two columns' entries.
    wind: usize,
    power: usize,
    /// The median distance of a row at part load from the curve, as a share of the top power.
    scatter: f32,
    /// The mean cube root of the load, which is the power as a share of the top. The root gives
    /// light loads more weight.
    typical_load: f32,
}

impl Curve {
    /// `None` unless the two entries' samples have the shape of a power curve.
    fn fit(entries: &[Entry], wind: usize, power: usize) -> Option<Self> {
        const BINS_PER_METRE_A_SECOND: f32 = 10.0;
        const MIN_CORRELATION: f32 = 0.7;
        const MAX_SCATTER: f32 = 0.08;
        /// The scatter is measured at these loads, where the curve is not flat.
        const PART_LOADS: Range<f32> = 0.1..0.9;
        /// For some ranges of wind in m/s, the loads that a turbine usually has. Its speeds and its
        /// other anemometers are higher than this in light wind, and its pitch is lower in a fresh
        /// one.
        const USUAL_LOADS: [(Range<f32>, Range<f32>); 3] = [
            (0.0..3.0, -0.05..0.05),
            (3.0..5.5, -0.05..0.25),
            (8.0..10.0, 0.15..1.1),
        ];

        let winds = &entries[wind].sample;
        let powers = &entries[power].sample;
        let rises = Line::fit(&clipped(winds), &clipped(powers)).correlation >= MIN_CORRELATION;
        if !rises || wind == power {
            return None;
        }

        let top = stats::quantile(present(powers), TOP);
        let mut points: Vec<(f32, f32)> = pairs(winds, powers)
            .map(|(wind, power)| (wind, (power / top).min(1.0)))
            .collect();
        points.sort_by(|(wind, _), (other_wind, _)| wind.total_cmp(other_wind));
        let bin = |wind: f32| (wind * BINS_PER_METRE_A_SECOND).round();
        let mut distances = Vec::new();
        for points in points.chunk_by(|(wind, _), (next_wind, _)| bin(*wind) == bin(*next_wind)) {
            let usual_load = stats::median(points.iter().map(|(_, load)| *load));
            if PART_LOADS.contains(&usual_load) {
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
        (scatter < MAX_SCATTER && has_usual_loads).then_some(Self {
            wind,
            power,
            scatter,
            typical_load,
        })
    }
}

/// Chooses the wind whose curves have the least scatter. But a controller's estimate of the wind is
/// computed from the power, so if a wind fits far better than another of the same size, that other
/// one is chosen.
fn measured_wind(entries: &[Entry], curves: &[Curve]) -> Option<usize> {
    /// A wind with less than this share of another's scatter is taken for an estimate.
    const SUSPICIOUSLY_CLOSE: f32 = 0.6;
    /// Two winds are of the same size if their means differ by less than this share.
    const SAME_SIZE: f32 = 0.1;

    let mut winds: Vec<(f32, usize)> = Vec::new();
    for curves_of_wind in curves.chunk_by(|a, b| a.wind == b.wind) {
        let scatter = stats::median(curves_of_wind.iter().map(|curve| curve.scatter));
        winds.push((scatter, curves_of_wind[0].wind));
    }
    winds.sort_by(|(scatter, _), (other_scatter, _)| scatter.total_cmp(other_scatter));
    let &(least_scatter, closest) = winds.first()?;
    let mean = |index: usize| stats::mean(present(&entries[index].sample));

    let twin = winds[1..]
        .iter()
        .find(|(_, wind)| (mean(*wind) / mean(closest) - 1.0).abs() < SAME_SIZE);
    match twin {
        Some(&(scatter, measured)) if least_scatter < SUSPICIOUSLY_CLOSE * scatter => {
            Some(measured)
        }
        _ => Some(closest),
    }
}

/// Chooses the active power among the curves of one wind. Current, torque, apparent power and
/// possible power follow the wind too, but at light load each of them is a larger share of its top
/// than the power is.
fn produced_power(curves: &[&Curve]) -> Option<usize> {
    /// A ten-minute minimum or maximum scatters more than this many times as much as the mean.
    const MAX_SCATTER_RATIO: f32 = 1.7;
    /// A column with less scatter than this was computed from the wind.
    const MIN_MEASURED_SCATTER: f32 = 0.005;

    let scatters = curves.iter().map(|curve| curve.scatter);
    let least_scatter = scatters
        .filter(|&scatter| scatter > MIN_MEASURED_SCATTER)
        .fold(f32::INFINITY, f32::min);
    let close = curves
        .iter()
        .filter(|curve| curve.scatter <= MAX_SCATTER_RATIO * least_scatter);
    close
        .min_by(|a, b| a.typical_load.total_cmp(&b.typical_load))
        .map(|curve| curve.power)
}
