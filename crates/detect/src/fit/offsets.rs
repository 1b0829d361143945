//! What is usual of the instruments, the nacelle and the data feed.

use std::collections::BTreeMap;

use rotorwatch_domain::{Condition, Role, Span, Timestamp, stats};

use super::{HeldOut, ranked, turbine_years};
use crate::{
    Limits, Settings,
    checks::{
        instruments::{self, Differences},
        yaw::{WIND_BINS, Yaw},
    },
    limits::{Offset, PowerCurve, YawLimits},
    rows::{self, Rows},
};

/// An instrument's offset is fitted to at least this many days.
const FEWEST_DAYS: usize = 7;
/// Its usual value is the median of this many last days, since a sensor may have been replaced before them.
const LAST_DAYS: usize = 60;
/// A bin of wind speed shows a deadband if it has this many rows of a still nacelle.
const FEWEST_IN_BIN: usize = 100;
/// An export leaves out the rows of stops if fewer than this share of its rows show one, and more are missing.
const FEW_STOPS: f64 = 0.02;
/// So many gaps in a turbine-year of training may be longer than the silence that is reported.
const LONG_GAPS: f32 = 2.0;

/// Says in each of the limits whether the farm's export holds the rows of stops.
pub(super) fn find_stop_rows(turbines: &[HeldOut], limits: &mut [Limits]) {
    let conditions = || {
        turbines
            .iter()
            .flat_map(|turbine| &turbine.forecast.conditions)
    };
    let rows = conditions().count() as f64;
    let stopped_rows = conditions()
        .filter(|&&condition| condition == Condition::Stopped)
        .count() as f64;
    let spanned_rows: f64 = turbines
        .iter()
        .filter_map(|turbine| turbine.rows.period())
        .map(|period| period.length().per(Span::ROW))
        .sum();
    let leaves_out_stops =
        stopped_rows < FEW_STOPS * rows && spanned_rows - rows > FEW_STOPS * rows;
    for limits in limits {
        limits.has_stop_rows = !leaves_out_stops;
    }
}

pub(super) fn fit(turbines: &[Rows], limits: &mut [Limits], settings: &Settings) {
    let mut days = vec![BTreeMap::<Timestamp, Differences>::new(); turbines.len()];
    // Gaps are counted in the other turbines' rows, as the monitor counts them.
    let mut missed_rows = vec![0; turbines.len()];
    let mut gaps = Vec::new();
    for tick in rows::timeline(turbines).chunk_by(|a, b| a.0 == b.0) {
        let readings: Vec<_> = tick
            .iter()
            .map(|&(_, index, row)| instruments::readings(&turbines[index], row))
            .collect();
        let farm = instruments::consensus(&readings);
        missed_rows.iter_mut().for_each(|rows| *rows += 1);
        for (&(time, index, row), readings) in tick.iter().zip(readings) {
            days[index]
                .entry(time.floor(Span::DAY))
                .or_default()
                .add(readings, farm);
            let gap = std::mem::take(&mut missed_rows[index]);
            if gap > 1 && row > 0 {
                gaps.push(gap as f32);
            }
        }
    }
    let usual_gap =
        Span::ROW * ranked(gaps, (LONG_GAPS * turbine_years(turbines)) as usize + 1) as i64;
    let least_scales = [
        settings.least_thermometer_scale,
        settings.least_anemometer_scale,
        settings.least_heading_scale,
    ];
    for ((limits, days), yaw) in limits
        .iter_mut()
        .zip(days)
        .zip(yaw_limits(turbines, settings))
    {
        limits.instruments = std::array::from_fn(|instrument| {
            offset(
                instrument,
                days.values().map(|day| day.means(settings)[instrument]),
                least_scales[instrument],
            )
        });
        let least_hours = if limits.has_stop_rows {
            settings.least_silence_hours
        } else {
            settings.least_silence_hours_without_stops
        };
        limits.silent_after = usual_gap
            .min(Span::hours(settings.most_silence_hours.into()))
            .max(Span::hours(least_hours.into()));
        limits.yaw = yaw;
    }
}

fn offset(instrument: usize, days: impl Iterator<Item = f32>, least_scale: f32) -> Option<Offset> {
    let days: Vec<f32> = days.filter(|day| !day.is_nan()).collect();
    let last = *days.last().filter(|_| days.len() >= FEWEST_DAYS)?;
    let from_last: Vec<f32> = days
        .iter()
        .map(|&day| instruments::difference(instrument, day, last))
        .collect();
    let usual = last + stats::median(from_last.iter().rev().take(LAST_DAYS).copied());
    Some(Offset {
        usual,
        scale: stats::robust_std(&from_last).hypot(least_scale),
    })
}

fn yaw_limits(turbines: &[Rows], settings: &Settings) -> Vec<Option<YawLimits>> {
    let deadband = deadband(turbines, settings);
    let mut daily_peaks = Vec::new();
    let mut vanes = Vec::new();
    for rows in turbines {
        let mut yaw = Yaw::default();
        let mut daily_means = Vec::new();
        let all_rows: Vec<usize> = (0..rows.len()).collect();
        for day in all_rows
            .chunk_by(|&a, &b| rows.time(a).floor(Span::DAY) == rows.time(b).floor(Span::DAY))
        {
            let sums = day.iter().map(|&row| {
                yaw.read(rows, row)
                    .map_or(0.0, |facing| yaw.sum_excess(facing, &deadband, settings))
            });
            daily_peaks.push(sums.fold(0.0, f32::max));
            daily_means.push(yaw.take_mean());
        }
        // A vane that training has not shown is given three times the least scale.
        let unknown = Offset {
            usual: 0.0,
            scale: 3.0 * settings.least_vane_scale,
        };
        vanes.push(
            offset(
                instruments::NACELLE,
                daily_means.into_iter(),
                settings.least_vane_scale,
            )
            .unwrap_or(unknown),
        );
    }
    let ignored_worst_days = (settings.ignored_worst_days * turbine_years(turbines)) as usize + 1;
    let stuck = (settings.deadband_margin * ranked(daily_peaks, ignored_worst_days))
        .max(settings.least_stuck_sum);
    let limits = turbines.iter().zip(vanes).map(|(rows, vane)| {
        let has = |role| rows.limits.input(role).is_some();
        let has_error = has(Role::Vane) || (has(Role::NacellePosition) && has(Role::WindDirection));
        has_error.then(|| YawLimits {
            deadband: deadband.clone(),
            stuck,
            vane,
            power_curve: PowerCurve::fit(rows, 0..rows.len()),
        })
    });
    limits.collect()
}

/// For each bin of wind speed, the error that the farm's controllers leave. A bin with few rows takes the nearest one's.
fn deadband(turbines: &[Rows], settings: &Settings) -> Vec<f32> {
    let mut errors = vec![Vec::new(); WIND_BINS];
    for rows in turbines {
        let mut yaw = Yaw::default();
        for facing in (0..rows.len())
            .filter_map(|row| yaw.read(rows, row))
            .filter(|facing| facing.is_still)
        {
            errors[facing.wind_bin].push(facing.error.abs());
        }
    }
    let full_bins = errors
        .into_iter()
        .enumerate()
        .filter(|(_, errors)| errors.len() >= FEWEST_IN_BIN);
    let known: Vec<(usize, f32)> = full_bins
        .map(|(bin, errors)| (bin, stats::quantile(errors, settings.deadband_share)))
        .collect();
    let nearest = |bin: usize| known.iter().min_by_key(|(other, _)| other.abs_diff(bin));
    (0..WIND_BINS)
        .map(|bin| nearest(bin).map_or(settings.usual_deadband, |(_, deadband)| *deadband))
        .collect()
}
