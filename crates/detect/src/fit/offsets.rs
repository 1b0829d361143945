//! Fits what is usual for the instruments' offsets from the farm, for the yaw error, and for gaps
//! in the data feed.

use std::collections::BTreeMap;

use rotorwatch_domain::{Condition, Role, Span, Timestamp, stats};

use super::{HeldOut, nth_highest, turbine_years};
use crate::{
    Limits, Settings,
    checks::{
        instruments::{self, Differences},
        yaw::{WIND_BINS, Yaw},
    },
    limits::{Offset, PowerCurve, YawLimits},
    rows::{self, Rows, TimelineEntry},
};

/// The minimum number of days to which an instrument's offset is fitted.
const MIN_DAYS: usize = 7;
/// The usual offset is the median of this many last days, because a sensor may have been replaced
/// earlier.
const LAST_DAYS: usize = 60;
/// The minimum number of rows with a still nacelle from which a wind bin's deadband is estimated.
const MIN_IN_BIN: usize = 100;
/// An export is taken to omit stops if less than this share of its rows show a stop, and more than
/// this share are missing.
const FEW_STOPS: f64 = 0.02;
/// The silence limit lets about this many gaps per turbine-year of training exceed it.
const LONG_GAPS: f32 = 2.0;
/// A vane with too few training days gets this multiple of the minimum scale.
const UNKNOWN_VANE_SCALE_FACTOR: f32 = 3.0;

/// Detects whether the farm's export includes the rows of stops, and records that in each turbine's
/// limits.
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
    let timeline = rows::timeline(turbines);
    let differences = daily_differences(turbines, &timeline);
    let longest_usual_gap = longest_usual_gap(turbines, &timeline);
    drop(timeline);
    let yaw_limits = yaw_limits(turbines, settings);
    let least_scales = [
        settings.least_thermometer_scale,
        settings.least_anemometer_scale,
        settings.least_heading_scale,
    ];

    for ((limits, days), yaw) in limits.iter_mut().zip(differences).zip(yaw_limits) {
        limits.instruments = std::array::from_fn(|instrument| {
            let daily_means = days.values().map(|day| day.means(settings)[instrument]);
            offset(instrument, daily_means, least_scales[instrument])
        });
        limits.yaw = yaw;

        let least_hours = if limits.has_stop_rows {
            settings.least_silence_hours
        } else {
            settings.least_silence_hours_without_stops
        };
        limits.silent_after = longest_usual_gap
            .min(Span::hours(settings.most_silence_hours.into()))
            .max(Span::hours(least_hours.into()));
    }
}

/// For each turbine and day, the sums of its instruments' differences from the farm.
fn daily_differences(
    turbines: &[Rows],
    timeline: &[TimelineEntry],
) -> Vec<BTreeMap<Timestamp, Differences>> {
    let mut differences = vec![BTreeMap::<Timestamp, Differences>::new(); turbines.len()];
    for tick in timeline.chunk_by(|a, b| a.time == b.time) {
        let readings: Vec<_> = tick
            .iter()
            .map(|entry| instruments::readings(&turbines[entry.turbine], entry.row))
            .collect();
        let farm = instruments::consensus(&readings);
        for (entry, readings) in tick.iter().zip(readings) {
            let day = entry.time.floor(Span::DAY);
            differences[entry.turbine]
                .entry(day)
                .or_default()
                .add(readings, farm);
        }
    }
    differences
}

/// The longest gap in a turbine's rows, apart from the [`LONG_GAPS`]. Gaps are measured in the
/// other turbines' rows, as the monitor measures them.
fn longest_usual_gap(turbines: &[Rows], timeline: &[TimelineEntry]) -> Span {
    let mut ticks_since_row = vec![0; turbines.len()];
    let mut gaps = Vec::new();
    for tick in timeline.chunk_by(|a, b| a.time == b.time) {
        for ticks in &mut ticks_since_row {
            *ticks += 1;
        }
        for entry in tick {
            let gap = std::mem::take(&mut ticks_since_row[entry.turbine]);
            if gap > 1 && entry.row > 0 {
                gaps.push(gap as f32);
            }
        }
    }

    let ignored_gaps = (LONG_GAPS * turbine_years(turbines)) as usize + 1;
    Span::ROW * nth_highest(gaps, ignored_gaps) as i64
}

/// Fits an offset to an instrument's daily means. `None` if there are too few days.
fn offset(instrument: usize, days: impl Iterator<Item = f32>, least_scale: f32) -> Option<Offset> {
    let days: Vec<f32> = days.filter(|day| !day.is_nan()).collect();
    if days.len() < MIN_DAYS {
        return None;
    }

    // Each day is measured from the last one, so that angles near ±180° do not wrap apart.
    let last = *days.last()?;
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

/// Each turbine's yaw limits. `None` for a turbine whose signals give no yaw error.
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
                    .map_or(0.0, |sample| yaw.sum_excess(sample, &deadband, settings))
            });
            daily_peaks.push(sums.fold(0.0, f32::max));
            daily_means.push(yaw.take_mean());
        }

        let fitted = offset(
            instruments::NACELLE,
            daily_means.into_iter(),
            settings.least_vane_scale,
        );
        vanes.push(fitted.unwrap_or(Offset {
            usual: 0.0,
            scale: UNKNOWN_VANE_SCALE_FACTOR * settings.least_vane_scale,
        }));
    }

    let ignored_worst_days = (settings.ignored_worst_days * turbine_years(turbines)) as usize + 1;
    let stuck = (settings.deadband_margin * nth_highest(daily_peaks, ignored_worst_days))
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

/// For each wind bin, the yaw error that the farm's controllers tolerate. A bin with too few rows
/// takes the nearest fitted bin's value.
fn deadband(turbines: &[Rows], settings: &Settings) -> Vec<f32> {
    let mut errors = vec![Vec::new(); WIND_BINS];
    for rows in turbines {
        let mut yaw = Yaw::default();
        for sample in (0..rows.len())
            .filter_map(|row| yaw.read(rows, row))
            .filter(|sample| sample.is_still)
        {
            errors[sample.wind_bin].push(sample.error.abs());
        }
    }

    let full_bins = errors
        .into_iter()
        .enumerate()
        .filter(|(_, errors)| errors.len() >= MIN_IN_BIN);
    let fitted: Vec<(usize, f32)> = full_bins
        .map(|(bin, errors)| (bin, stats::quantile(errors, settings.deadband_share)))
        .collect();

    let nearest = |bin: usize| fitted.iter().min_by_key(|(other, _)| other.abs_diff(bin));
    (0..WIND_BINS)
        .map(|bin| nearest(bin).map_or(settings.usual_deadband, |(_, deadband)| *deadband))
        .collect()
}
