//! What is usual of the instruments, the nacelle and the data feed.

use std::collections::BTreeMap;

use rotorwatch_domain::{Role, Span, Timestamp, stats};

use super::{ranked, turbine_years};
use crate::{
    Limits,
    instruments::{self, Differences, LEAST_SCALES},
    limits::{Offset, YawLimits},
    rows::{self, Rows},
    yaw::{WIND_BINS, Yaw},
};

const FEWEST_DAYS: usize = 7;
/// The deadband is the error that this share of a still nacelle's rows stay within, in bins of at least so many rows.
const DEADBAND_SHARE: f64 = 0.97;
const FEWEST_IN_BIN: usize = 100;
/// In degrees: the deadband where no bin shows one, the least limit for a stuck nacelle, and the least spread of
/// the vane's daily mean.
const USUAL_DEADBAND: f32 = 25.0;
const LEAST_STUCK: f32 = 17.0;
const LEAST_VANE_SCALE: f32 = 2.0;
/// So many days per turbine-year may cross the limit for a stuck nacelle, as some were stuck.
const STUCK_DAYS: f32 = 0.5;
const SILENCE: (Span, Span) = (Span::hours(6), Span::days(3));

pub(super) fn fit(turbines: &[Rows], limits: &mut [Limits]) {
    let mut days = vec![BTreeMap::<Timestamp, Differences>::new(); turbines.len()];
    let (mut missed, mut gaps) = (vec![0; turbines.len()], Vec::new());
    for tick in rows::timeline(turbines).chunk_by(|a, b| a.0 == b.0) {
        let readings: Vec<_> =
            tick.iter().map(|&(_, index, row)| instruments::readings(&turbines[index], row)).collect();
        let farm = instruments::consensus(&readings);
        missed.iter_mut().for_each(|ticks| *ticks += 1);
        for (&(time, index, row), own) in tick.iter().zip(readings) {
            days[index].entry(time.floor(Span::DAY)).or_default().add(own, farm);
            gaps.extend(
                Some(std::mem::take(&mut missed[index]) as f32).filter(|&ticks| ticks > 1.0 && row > 0),
            );
        }
    }
    // An export that holds no rows of stops has long gaps by nature.
    let usual_gap = Span::ROW * ranked(gaps, (2.0 * turbine_years(turbines)) as usize + 1) as i64;
    let yaw = yaw_limits(turbines);
    for ((limits, days), yaw) in limits.iter_mut().zip(days).zip(yaw) {
        limits.instruments = std::array::from_fn(|instrument| {
            offset(instrument, days.values().map(|day| day.means()[instrument]), LEAST_SCALES[instrument])
        });
        (limits.silent_after, limits.yaw) = (usual_gap.clamp(SILENCE.0, SILENCE.1), yaw);
    }
}

fn offset(instrument: usize, days: impl Iterator<Item = f32>, least_scale: f32) -> Option<Offset> {
    let days: Vec<f32> = days.filter(|day| !day.is_nan()).collect();
    let last = *days.last().filter(|_| days.len() >= FEWEST_DAYS)?;
    let apart: Vec<f32> = days.iter().map(|&day| instruments::difference(instrument, day, last)).collect();
    // A sensor that was replaced in the training period goes on as it was at the end.
    let usual = last + stats::median(apart.iter().rev().take(60).copied());
    Some(Offset { usual, scale: stats::robust_std(&apart).hypot(least_scale) })
}

fn yaw_limits(turbines: &[Rows]) -> Vec<Option<YawLimits>> {
    let (mut errors, mut vane_days) = (vec![Vec::new(); WIND_BINS], Vec::new());
    for rows in turbines {
        let (mut yaw, mut days) = (Yaw::default(), Vec::new());
        for row in 0..rows.len() {
            if row > 0 && rows.time(row).floor(Span::DAY) > rows.time(row - 1) {
                days.push(yaw.take_mean());
            }
            yaw.read(rows, row)
                .filter(|facing| facing.still)
                .into_iter()
                .for_each(|facing| errors[facing.wind_bin].push(facing.error.abs()));
        }
        vane_days.push(days);
    }
    let known: Vec<Option<f32>> = errors
        .into_iter()
        .map(|errors| (errors.len() >= FEWEST_IN_BIN).then(|| stats::quantile(errors, DEADBAND_SHARE)))
        .collect();
    let nearest = |bin: usize| {
        (0..WIND_BINS)
            .filter(|&other| known[other].is_some())
            .min_by_key(|other| other.abs_diff(bin))
            .and_then(|other| known[other])
    };
    let deadband: Vec<f32> = (0..WIND_BINS).map(|bin| nearest(bin).unwrap_or(USUAL_DEADBAND)).collect();

    let mut peaks = Vec::new();
    for rows in turbines {
        let (mut yaw, mut days) = (Yaw::default(), BTreeMap::<Timestamp, f32>::new());
        for row in 0..rows.len() {
            let peak = days.entry(rows.time(row).floor(Span::DAY)).or_default();
            *peak = peak.max(yaw.read(rows, row).map_or(0.0, |facing| yaw.stuck(facing, &deadband)));
        }
        peaks.extend(days.into_values());
    }
    let stuck = (1.25 * ranked(peaks, (STUCK_DAYS * turbine_years(turbines)) as usize + 1)).max(LEAST_STUCK);
    let limits = turbines.iter().zip(vane_days).map(|(rows, days)| {
        let has = |role| rows.limits.input(role).is_some();
        let vane = offset(instruments::NACELLE, days.into_iter(), LEAST_VANE_SCALE)
            .unwrap_or(Offset { usual: 0.0, scale: 3.0 * LEAST_VANE_SCALE });
        (has(Role::Vane) || (has(Role::NacellePosition) && has(Role::WindDirection))).then(|| YawLimits {
            deadband: deadband.clone(),
            stuck,
            vane,
        })
    });
    limits.collect()
}
