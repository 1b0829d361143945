//! Fits the drift charts' scales: how much each daily statistic varies on a healthy turbine. Every
//! statistic is fitted in the same way.

use std::collections::BTreeMap;

use rotorwatch_domain::{SignalName, Span, Timestamp, stats};

use super::TrainingDays;
use crate::{
    Limits, Settings,
    drift::{
        peers::peers_of,
        scoring,
        statistics::{MEAN, PerStatistic, STATISTICS, Statistic},
    },
    limits::{Channel, Spread, Spreads},
};

/// The components whose temperature is that of the air inside them.
const ENCLOSURES: [&str; 4] = ["nacelle", "hub", "controller", "tower"];
/// The quantile that measures the length of the harmful tail.
const TAIL_QUANTILE: f64 = 0.9;
/// That quantile of a standard normal distribution.
const NORMAL_TAIL: f32 = 1.281_55;
/// A stretch with fewer days is skipped, because its median is unreliable.
const MIN_STRETCH_DAYS: usize = 3;
/// The slope on the peers is fitted to values clipped at this many robust standard deviations, so
/// that faults do not dominate it.
const SLOPE_CLIP: f32 = 3.0;

/// A statistic on one training day.
#[derive(Clone, Copy)]
struct Sample {
    day: Timestamp,
    value: f32,
    /// The factor by which this day's scale differs from a usual day's.
    noisiness: f32,
}

pub(super) fn fit(days: &TrainingDays, limits: &mut [Limits]) {
    // The daily statistics depend on these figures, so they are fitted first.
    fit_targets(days, limits);

    for same_channels in fit_channels(days, limits).values() {
        for channel in same_channels {
            set_spreads(channel, same_channels, &mut limits[channel.turbine]);
        }
    }
}

/// Sets each target's usual deviation and peer share, and whether each turbine needs a baseline.
fn fit_targets(days: &TrainingDays, limits: &mut [Limits]) {
    let peer_shares = peer_shares(days, limits);
    for (limits, days) in limits.iter_mut().zip(&days.by_turbine) {
        let fewest_rows = limits.settings.fewest_day_rows;
        for (index, target) in limits.targets.iter_mut().enumerate() {
            let charted_days = days
                .values()
                .map(|signals| &signals[index].today)
                .filter(|day| day.rows() >= fewest_rows);
            let usual_deviation = stats::median(charted_days.map(|day| day.mean_deviation()));
            target.usual_deviation =
                (usual_deviation > 0.0 && !target.is_power()).then_some(usual_deviation);
            target.peer_share = peer_shares.get(&target.signal.name).copied().unwrap_or(0.0);
        }

        let charted_days = days.values().filter(|signals| {
            signals
                .iter()
                .any(|signal| signal.today.rows() >= fewest_rows)
        });
        limits.needs_baseline =
            charted_days.count() < limits.settings.fewest_baseline_days as usize;
    }
}

/// Fits each turbine's channels separately, and groups the results by the channel's signal names.
fn fit_channels(
    days: &TrainingDays,
    farm_limits: &[Limits],
) -> BTreeMap<Vec<SignalName>, Vec<FittedChannel>> {
    let mut by_signals = BTreeMap::<Vec<SignalName>, Vec<FittedChannel>>::new();
    for (turbine, limits) in farm_limits.iter().enumerate() {
        for (position, samples) in samples(turbine, days, farm_limits).iter().enumerate() {
            let members = &limits.channels[position].members;
            let targets = || members.iter().map(|&member| &limits.targets[member]);
            let fitted = FittedChannel {
                turbine,
                position,
                spreads: std::array::from_fn(|index| {
                    spread(&samples[index], &STATISTICS[index], &limits.settings)
                }),
                row_deviation: stats::mean(targets().filter_map(|target| target.usual_deviation)),
            };

            let names = targets().map(|target| target.signal.name.clone()).collect();
            by_signals.entry(names).or_default().push(fitted);
        }
    }
    by_signals
}

/// A channel's spreads as fitted to one turbine's days alone.
struct FittedChannel {
    turbine: usize,
    /// The channel's index in the turbine's limits.
    position: usize,
    spreads: PerStatistic<Option<Spread>>,
    /// The model's usual standard deviation of one row. NaN if it is unknown.
    row_deviation: f32,
}

/// Sets a channel's final spreads. `farm` has the fits of the same channel on every turbine.
fn set_spreads(fitted: &FittedChannel, farm: &[FittedChannel], limits: &mut Limits) {
    let row_deviation = fitted
        .row_deviation
        .max(stats::median(farm.iter().map(|other| other.row_deviation)));
    let channel = &limits.channels[fitted.position];
    let least_scale = least_scale(channel, row_deviation, limits);

    let mut spreads = PerStatistic::default();
    for (index, statistic) in STATISTICS.iter().enumerate() {
        if statistic.is_thermal && !limits.lead_target(channel).is_temperature() {
            continue;
        }
        let farm_spreads = || farm.iter().filter_map(|other| other.spreads[index]);
        let farm_centre = stats::median(farm_spreads().map(|spread| spread.centre));
        let farm_scale = stats::median(farm_spreads().map(|spread| spread.scale));

        let spread = match fitted.spreads[index] {
            // A quiet period is partly luck, so no turbine's scale is below the farm's median.
            Some(spread) => Spread {
                scale: spread.scale.max(farm_scale),
                ..spread
            },
            None if !farm_scale.is_nan() => Spread {
                centre: farm_centre,
                scale: farm_scale,
            },
            // With too few days on the whole farm, one row's deviation is a safe scale for the
            // mean.
            None if index == MEAN && limits.lead_target(channel).is_power() => Spread {
                centre: 0.0,
                scale: limits.settings.power_row_percent,
            },
            None if index == MEAN => Spread {
                centre: 0.0,
                scale: row_deviation.max(0.0),
            },
            None => continue,
        };
        spreads[index] = Some(Spread {
            scale: spread.scale.hypot(least_scale),
            ..spread
        });
    }

    if let [member] = channel.members[..]
        && let Some(mean) = spreads[MEAN]
    {
        limits.targets[member].scale = mean.scale;
    }
    limits.channels[fitted.position].spreads = Spreads(spreads);
}

/// The floor of a channel's scales. It is added to the fitted scale in quadrature.
fn least_scale(channel: &Channel, row_deviation: f32, limits: &Limits) -> f32 {
    let settings = &limits.settings;
    let target = limits.lead_target(channel);
    if target.is_power() {
        return settings.least_scale_percent;
    }

    if !target.is_temperature() {
        return if row_deviation > 0.0 {
            settings.least_scale_of_row * row_deviation
        } else {
            1.0
        };
    }

    let is_air = ENCLOSURES.contains(&channel.component.as_str());
    let kelvin = if is_air {
        settings.least_scale_air_kelvin
    } else {
        settings.least_scale_kelvin
    };
    let single_factor = if channel.is_one_of_many {
        settings.single_signal_factor
    } else {
        1.0
    };
    target.kelvin(kelvin) * single_factor
}

/// For each signal, the share of the peers' departure to subtract from a turbine's. It is fitted to
/// the whole farm.
fn peer_shares(days: &TrainingDays, limits: &[Limits]) -> BTreeMap<SignalName, f32> {
    let Some(settings) = limits.first().map(|limits| &limits.settings) else {
        return BTreeMap::new();
    };
    let daily_mean = |turbine: usize, day: &Timestamp, signal: &SignalName| {
        let state = days.by_turbine[turbine]
            .get(day)?
            .iter()
            .find(|state| state.signal == *signal)?;
        (state.today.rows() >= settings.fewest_day_rows).then(|| state.today.mean())
    };

    let mut by_signal = BTreeMap::<SignalName, PairedMeans>::new();
    for (turbine, turbine_limits) in limits.iter().enumerate() {
        for target in &turbine_limits.targets {
            let signal = &target.signal.name;
            let pairs = by_signal.entry(signal.clone()).or_default();
            for day in days.by_turbine[turbine].keys() {
                let peers = peers_of(turbine, limits.len());
                let peer_mean =
                    stats::median(peers.filter_map(|peer| daily_mean(peer, day, signal)));
                if let Some(mean) = daily_mean(turbine, day, signal)
                    && !peer_mean.is_nan()
                {
                    pairs.turbine.push(mean);
                    pairs.peers.push(peer_mean);
                }
            }
        }
    }

    by_signal
        .into_iter()
        .map(|(signal, pairs)| (signal, pairs.peer_share(settings)))
        .collect()
}

/// One signal's daily means on a turbine, each paired with its peers' median on the same day.
#[derive(Default)]
struct PairedMeans {
    turbine: Vec<f32>,
    peers: Vec<f32>,
}

impl PairedMeans {
    /// The least-squares slope through the origin of the turbine on its peers, times `peer_weight`,
    /// clamped to between 0 and 1. Zero if there are too few days.
    fn peer_share(&self, settings: &Settings) -> f32 {
        let bound = SLOPE_CLIP * stats::robust_std(&self.turbine);
        let clipped = |value: &f32| value.min(bound).max(-bound);
        let sum_of_products: f32 = self
            .turbine
            .iter()
            .zip(&self.peers)
            .map(|(turbine, peers)| clipped(turbine) * clipped(peers))
            .sum();
        let sum_of_squares: f32 = self.peers.iter().map(|peers| clipped(peers).powi(2)).sum();

        let has_enough_days = self.turbine.len() >= settings.fewest_scale_days as usize;
        if has_enough_days && sum_of_squares > 0.0 {
            (settings.peer_weight * sum_of_products / sum_of_squares).clamp(0.0, 1.0)
        } else {
            0.0
        }
    }
}

/// For each of a turbine's channels and each statistic, the values on the training days, in order.
fn samples(
    turbine: usize,
    days: &TrainingDays,
    farm_limits: &[Limits],
) -> Vec<PerStatistic<Vec<Sample>>> {
    let limits = &farm_limits[turbine];
    let settings = &limits.settings;
    let mut samples = vec![PerStatistic::<Vec<Sample>>::default(); limits.channels.len()];
    for (&day, signals) in &days.by_turbine[turbine] {
        let peers = days.peer_medians(turbine, day, farm_limits);
        let peer_part = |member: usize, block: usize| {
            limits.targets[member].peer_share * peers[member].blocks[block]
        };
        for (channel, samples) in limits.channels.iter().zip(&mut samples) {
            let Some(channel_day) = scoring::pool(channel, signals, settings, peer_part) else {
                continue;
            };
            let noisiness = scoring::noisiness(channel, &channel_day, signals, limits);
            for (statistic, samples) in STATISTICS.iter().zip(samples) {
                let value = (statistic.measure)(&channel_day, settings);
                if value.is_finite() {
                    samples.push(Sample {
                        day,
                        value,
                        noisiness,
                    });
                }
            }
        }
    }
    samples
}

/// Fits a statistic's spread to its last days. Returns `None` if there are too few.
///
/// Each day is measured from the median of its stretch of days, so that a shift between seasons
/// does not count as scatter. The scale is the robust standard deviation of those departures, or
/// more if the harmful side has a longer tail than a normal distribution.
fn spread(samples: &[Sample], statistic: &Statistic, settings: &Settings) -> Option<Spread> {
    let recent = &samples[samples.len().saturating_sub(settings.scale_days as usize)..];
    let last_day = recent.last()?.day;
    let stretch_of = |sample: &Sample| {
        (last_day - sample.day).per(Span::days(settings.scale_stretch_days.into())) as u32
    };

    let mut departures = Vec::new();
    for stretch in recent.chunk_by(|a, b| stretch_of(a) == stretch_of(b)) {
        if stretch.len() >= MIN_STRETCH_DAYS {
            let median = stats::median(stretch.iter().map(|sample| sample.value));
            departures.extend(
                stretch
                    .iter()
                    .map(|sample| (sample.value - median) / sample.noisiness),
            );
        }
    }
    if departures.len() < settings.fewest_scale_days as usize {
        return None;
    }

    let centre = if statistic.is_mean {
        0.0
    } else {
        stats::median(recent.iter().map(|sample| sample.value))
    };
    let tail_scale = stats::quantile(departures.iter().copied(), TAIL_QUANTILE) / NORMAL_TAIL;
    Some(Spread {
        centre,
        scale: stats::robust_std(&departures).max(tail_scale),
    })
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Normal};

    use super::*;

    #[test]
    fn the_scale_of_normal_days_is_their_deviation_whatever_the_level_of_each_stretch() {
        // Two stretches of 45 days, each with the quantiles of a normal distribution of deviation
        // 2, and 30 apart.
        let samples = (0..90).map(|day| Sample {
            day: Timestamp::MIN + Span::days(day),
            value: Normal::new((day / 45 * 30) as f64, 2.0)
                .unwrap()
                .inverse_cdf(((day % 45) as f64 + 0.5) / 45.0) as f32,
            noisiness: 1.0,
        });
        let samples: Vec<Sample> = samples.collect();
        let settings = Settings {
            scale_stretch_days: 45,
            ..Settings::default()
        };
        let scale = spread(&samples, &STATISTICS[MEAN], &settings)
            .unwrap()
            .scale;
        assert!((scale - 2.0).abs() < 0.06, "{scale}");
        assert!(spread(&samples[..9], &STATISTICS[MEAN], &settings).is_none());
    }
}
