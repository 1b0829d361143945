//! The drift charts' scales: how much each daily statistic scatters in health. All statistics are fitted alike.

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

/// The components whose temperature is that of the air in them.
const ENCLOSURES: [&str; 4] = ["nacelle", "hub", "controller", "tower"];
/// The 90th percentile of a standard normal distribution.
const NORMAL_90: f32 = 1.281_55;
/// A stretch with fewer days has no median worth measuring from.
const FEWEST_STRETCH_DAYS: usize = 3;
/// The slope on the peers is fitted to values that are clipped at this many deviations, so that faults do not set it.
const SLOPE_CLIP: f32 = 3.0;

/// A statistic on one training day.
#[derive(Clone, Copy)]
struct Sample {
    day: Timestamp,
    value: f32,
    /// How much more than a usual day such a day scatters.
    noisiness: f32,
}

pub(super) fn fit(days: &TrainingDays, limits: &mut [Limits]) {
    let peer_shares = peer_shares(days, limits);
    for (limits, days) in limits.iter_mut().zip(&days.0) {
        let fewest_rows = limits.settings.fewest_day_rows;
        for (index, target) in limits.targets.iter_mut().enumerate() {
            let charted_days = days
                .values()
                .map(|signals| &signals[index].today)
                .filter(|day| day.rows() >= fewest_rows);
            let usual_deviation = stats::median(charted_days.map(|day| day.mean_deviation()));
            target.usual_deviation =
                Some(usual_deviation).filter(|deviation| *deviation > 0.0 && !target.is_power());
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

    // The same channel on every turbine, by its signals' names.
    let mut farm_channels = BTreeMap::<Vec<SignalName>, Vec<FittedChannel>>::new();
    for turbine in 0..limits.len() {
        for (position, samples) in samples(turbine, days, limits).iter().enumerate() {
            let limits = &limits[turbine];
            let members = limits.channels[position]
                .members
                .iter()
                .map(|&member| &limits.targets[member]);
            farm_channels
                .entry(
                    members
                        .clone()
                        .map(|target| target.signal.name.clone())
                        .collect(),
                )
                .or_default()
                .push(FittedChannel {
                    turbine,
                    position,
                    spreads: std::array::from_fn(|index| {
                        spread(&samples[index], &STATISTICS[index], &limits.settings)
                    }),
                    row_deviation: stats::mean(members.filter_map(|target| target.usual_deviation)),
                });
        }
    }
    for fitted in farm_channels.values() {
        for channel in fitted {
            set_spreads(channel, fitted, &mut limits[channel.turbine]);
        }
    }
}

/// What one turbine's own days say of one of its channels.
struct FittedChannel {
    turbine: usize,
    position: usize,
    spreads: PerStatistic<Option<Spread>>,
    /// The model's usual deviation of one row; NaN if it is not known.
    row_deviation: f32,
}

/// `farm` has the same channel on every turbine.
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
            // A quiet period is partly luck, so no turbine is held to less than the farm's median.
            Some(spread) => Spread {
                scale: spread.scale.max(farm_scale),
                ..spread
            },
            None if !farm_scale.is_nan() => Spread {
                centre: farm_centre,
                scale: farm_scale,
            },
            // With too few days to show a spread, one row's is a safe one for the mean.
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
    if let ([member], Some(mean)) = (&channel.members[..], spreads[MEAN]) {
        limits.targets[*member].scale = mean.scale;
    }
    limits.channels[fitted.position].spreads = Spreads(spreads);
}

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
    target.kelvin(kelvin)
        * if channel.is_one_of_many {
            settings.single_signal_factor
        } else {
            1.0
        }
}

/// For each signal, the share of the peers' daily mean that is taken off a turbine's: from the slope of the one on
/// the other, over the whole farm.
fn peer_shares(days: &TrainingDays, limits: &[Limits]) -> BTreeMap<SignalName, f32> {
    let Some(settings) = limits.first().map(|limits| &limits.settings) else {
        return BTreeMap::new();
    };
    let daily_mean = |turbine: usize, day: &Timestamp, signal: &SignalName| {
        let state = days.0[turbine]
            .get(day)?
            .iter()
            .find(|state| state.signal == *signal)?;
        (state.today.rows() >= settings.fewest_day_rows).then(|| state.today.mean())
    };
    let mut pairs = BTreeMap::<SignalName, (Vec<f32>, Vec<f32>)>::new();
    for (turbine, turbine_limits) in limits.iter().enumerate() {
        for signal in turbine_limits
            .targets
            .iter()
            .map(|target| &target.signal.name)
        {
            let (turbine_means, peer_means) = pairs.entry(signal.clone()).or_default();
            for day in days.0[turbine].keys() {
                let peer_mean = stats::median(
                    peers_of(turbine, limits.len())
                        .filter_map(|peer| daily_mean(peer, day, signal)),
                );
                if let Some(mean) = daily_mean(turbine, day, signal).filter(|_| !peer_mean.is_nan())
                {
                    turbine_means.push(mean);
                    peer_means.push(peer_mean);
                }
            }
        }
    }
    let share = |(turbine_means, peer_means): (Vec<f32>, Vec<f32>)| {
        let bound = SLOPE_CLIP * stats::robust_std(&turbine_means);
        let clipped = |value: &f32| value.min(bound).max(-bound);
        let product: f32 = turbine_means
            .iter()
            .zip(&peer_means)
            .map(|(turbine, peers)| clipped(turbine) * clipped(peers))
            .sum();
        let square: f32 = peer_means.iter().map(|peers| clipped(peers).powi(2)).sum();
        let is_known = turbine_means.len() >= settings.fewest_scale_days as usize && square > 0.0;
        if is_known {
            (settings.peer_weight * product / square).clamp(0.0, 1.0)
        } else {
            0.0
        }
    };
    pairs
        .into_iter()
        .map(|(signal, pairs)| (signal, share(pairs)))
        .collect()
}

/// For each of a turbine's channels and each statistic, its training days in order.
fn samples(
    turbine: usize,
    days: &TrainingDays,
    farm_limits: &[Limits],
) -> Vec<PerStatistic<Vec<Sample>>> {
    let limits = &farm_limits[turbine];
    let settings = &limits.settings;
    let mut samples = vec![PerStatistic::<Vec<Sample>>::default(); limits.channels.len()];
    for (&day, signals) in &days.0[turbine] {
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
                samples.extend(value.is_finite().then_some(Sample {
                    day,
                    value,
                    noisiness,
                }));
            }
        }
    }
    samples
}

/// The scale is a robust deviation, widened if the harmful side has the longer tail. Absent if there are too few days.
fn spread(samples: &[Sample], statistic: &Statistic, settings: &Settings) -> Option<Spread> {
    let recent = &samples[samples.len().saturating_sub(settings.scale_days as usize)..];
    let last_day = recent.last()?.day;
    let stretch_of = |sample: &Sample| {
        (last_day - sample.day).per(Span::days(settings.scale_stretch_days.into())) as u32
    };
    let mut departures = Vec::new();
    for stretch in recent
        .chunk_by(|a, b| stretch_of(a) == stretch_of(b))
        .filter(|stretch| stretch.len() >= FEWEST_STRETCH_DAYS)
    {
        let median = stats::median(stretch.iter().map(|sample| sample.value));
        departures.extend(
            stretch
                .iter()
                .map(|sample| (sample.value - median) / sample.noisiness),
        );
    }
    let upper_scale = stats::quantile(departures.iter().copied(), 0.9) / NORMAL_90;
    (departures.len() >= settings.fewest_scale_days as usize).then(|| Spread {
        centre: if statistic.is_mean {
            0.0
        } else {
            stats::median(recent.iter().map(|sample| sample.value))
        },
        scale: stats::robust_std(&departures).max(upper_scale),
    })
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Normal};

    use super::*;

    #[test]
    fn the_scale_of_normal_days_is_their_deviation_whatever_the_level_of_each_stretch() {
        // Two stretches of 45 days, each with the quantiles of a normal distribution of deviation 2, and 30 apart.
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
