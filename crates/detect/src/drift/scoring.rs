//! Turns a turbine's day into one measurement for each of its charts.
//!
//! 1. Subtract the peers' share from each signal.
//! 2. Average the signals of each channel.
//! 3. Compute each daily statistic.
//! 4. Subtract the heat that has a common cause: a power meter that reads low, something that heats
//!    most of the turbine's components, or the weather.

use rotorwatch_domain::stats;

use super::{
    SignalState,
    chart::Measurement,
    day::{BLOCKS, BlockValues},
    peers::PeerMedian,
    statistics::{ChannelDay, MEAN, PerStatistic, STATISTICS},
};
use crate::{
    Limits, Settings,
    limits::{Channel, Target},
};

/// The fitted scale applies to a day with this many rows. A day with fewer gets a wider scale.
const USUAL_ROWS: f32 = 100.0;
/// The cap on the ratio of the model's standard deviation on a day to its usual one.
const MAX_DEVIATION_RATIO: f32 = 3.0;
/// The minimum number of other components from which their common heat is estimated.
const MIN_OTHER_COMPONENTS: usize = 3;
/// Losses grow faster than load, so a part's mean slope on power is multiplied by this factor.
const LOSS_CURVATURE: f32 = 1.2;
/// A component is evidence about the power meter only if the unmeasured power would heat it by more
/// than this many scales.
const MIN_VISIBLE_HEAT_SCALES: f32 = 0.5;

/// One channel's measurements for a day. A measurement is `None` if the day has too little data for
/// it, or the channel does not chart it.
#[derive(Clone, Copy, Default)]
pub(crate) struct ChannelScores {
    /// Each statistic in the harmful direction: hotter, or less power.
    pub(crate) harmful: PerStatistic<Option<Measurement>>,
    /// The daily mean in the harmless direction: cooler, or more power.
    pub(crate) reverse: Option<Measurement>,
    /// The heat that the turbine and its peers have in common: the lower of their daily means.
    pub(crate) shared: Option<Measurement>,
    /// The daily mean minus the peers' share, without the guard or any other correction. No chart
    /// adds it up: it moves the baseline, and is evidence about the thermometer.
    pub(crate) peer_corrected: Option<Measurement>,
}

/// Today's scores on each of a turbine's channels. `peers` has an entry for each target.
/// `missing_power` is the power that may have been produced today without being measured, in the
/// power signal's unit.
pub(crate) fn scores(
    signals: &[SignalState],
    peers: &[PeerMedian],
    missing_power: f32,
    limits: &Limits,
) -> Vec<ChannelScores> {
    let peer_part = |(peers, target): (&PeerMedian, &Target)| {
        let share = peers.share(target, &limits.settings);
        peers.blocks.map(|median| share * median)
    };
    let peer_parts: Vec<BlockValues> = peers.iter().zip(&limits.targets).map(peer_part).collect();
    let mut scores: Vec<ChannelScores> = limits
        .channels
        .iter()
        .map(|channel| score_channel(channel, signals, peers, &peer_parts, limits))
        .collect();

    // One channel stands for each component, so that a component with many sensors counts once.
    let main_channels: Vec<usize> = limits.thermal_channels().collect();
    if missing_power > 0.0 {
        excuse_unmeasured_power(&mut scores, &main_channels, missing_power, limits);
    }
    remove_common_heat(&mut scores, &main_channels, limits);
    remove_weather(&mut scores, &main_channels);
    scores
}

/// Averages the departures of a channel's signals, block by block. `peer_part(target, block)` is
/// subtracted from each first. Returns `None` if the day has too few rows.
pub(crate) fn pool(
    channel: &Channel,
    signals: &[SignalState],
    settings: &Settings,
    peer_part: impl Fn(usize, usize) -> f32,
) -> Option<ChannelDay> {
    let mut sums = [0.0; BLOCKS];
    let mut counts = [0.0; BLOCKS];
    let mut day = ChannelDay {
        departures: [f32::NAN; BLOCKS],
        blocks: Default::default(),
    };

    for &member in &channel.members {
        let signal = &signals[member];
        if signal.baseline.is_learning() {
            continue;
        }
        let departures = signal.block_departures();
        for (index, block) in signal.today.blocks.iter().enumerate() {
            if block.rows == 0 {
                continue;
            }
            sums[index] += departures[index] - peer_part(member, index);
            counts[index] += 1.0;
            // The signal with the most rows in a block supplies the block's weight and load.
            if block.rows > day.blocks[index].rows {
                day.blocks[index] = *block;
            }
        }
    }

    day.departures = std::array::from_fn(|index| sums[index] / counts[index]);
    (day.rows() >= settings.fewest_day_rows).then_some(day)
}

/// The factor by which this day's scale differs from a usual day's. It is larger for a day with few
/// rows, and for a day on which the model was unsure.
pub(crate) fn noisiness(
    channel: &Channel,
    day: &ChannelDay,
    signals: &[SignalState],
    limits: &Limits,
) -> f32 {
    let settings = &limits.settings;
    let variance_at = |rows: f32| 1.0 + settings.few_rows / rows;
    let row_factor = (variance_at(day.rows() as f32) / variance_at(USUAL_ROWS)).sqrt();

    let deviation_ratios = channel.members.iter().filter_map(|&member| {
        Some(signals[member].today.mean_deviation() / limits.targets[member].usual_deviation?)
    });
    // A channel without a usual deviation gives NaN, which `max` turns into 1.
    let deviation_ratio = stats::mean(deviation_ratios).max(1.0);
    let capped_ratio = deviation_ratio.min(MAX_DEVIATION_RATIO);
    row_factor * libm::powf(capped_ratio, settings.uncertainty_exponent)
}

/// `peer_parts` has, for each target, the amount to subtract from each block for the peers.
fn score_channel(
    channel: &Channel,
    signals: &[SignalState],
    peers: &[PeerMedian],
    peer_parts: &[BlockValues],
    limits: &Limits,
) -> ChannelScores {
    let settings = &limits.settings;
    let peer_part = |member: usize, block: usize| peer_parts[member][block];
    // The guard keeps peers that run cool from making the turbine look hot, and the reverse.
    let guard = |member: usize, direction: f32| {
        peers[member].guard(direction, &limits.targets[member], settings)
    };
    let part_for_heat =
        |member: usize, block: usize| peer_part(member, block).max(-guard(member, -1.0));
    let part_for_cold =
        |member: usize, block: usize| peer_part(member, block).min(guard(member, 1.0));

    let Some(day) = pool(channel, signals, settings, part_for_heat) else {
        return ChannelScores::default();
    };
    let noisiness = noisiness(channel, &day, signals, limits);
    let measurement = |statistic: usize, value: f32| {
        let spread = channel.spread(statistic).filter(|_| value.is_finite())?;
        Some(Measurement {
            departure: value - spread.centre,
            scale: spread.scale * noisiness,
        })
    };
    let mean_minus = |part: &dyn Fn(usize, usize) -> f32| {
        pool(channel, signals, settings, part)
            .map_or(f32::NAN, |day| (STATISTICS[MEAN].measure)(&day, settings))
    };
    let turbine_mean = mean_minus(&|_, _| 0.0);
    let peer_mean = stats::mean(channel.members.iter().map(|&member| peers[member].mean));
    let is_thermal = limits.lead_target(channel).is_temperature();

    ChannelScores {
        harmful: std::array::from_fn(|index| {
            measurement(index, (STATISTICS[index].measure)(&day, settings))
        }),
        reverse: measurement(MEAN, -mean_minus(&part_for_cold)),
        shared: measurement(MEAN, turbine_mean.min(peer_mean)).filter(|_| is_thermal),
        peer_corrected: measurement(MEAN, mean_minus(&peer_part)),
    }
}

/// Subtracts the heat that unmeasured power would explain.
///
/// A power meter that reads low makes every part that heats with load look hot, and that should
/// give one alarm, about power. A real loss of power heats nothing. So a component's heat is
/// subtracted only as far as the other components look hot too.
fn excuse_unmeasured_power(
    scores: &mut [ChannelScores],
    main_channels: &[usize],
    missing_power: f32,
    limits: &Limits,
) {
    let expected_heat = |channel: &Channel| {
        let slopes = channel
            .members
            .iter()
            .map(|&member| limits.targets[member].per_power);
        LOSS_CURVATURE * stats::mean(slopes) * missing_power
    };

    // For each component on which that heat would be visible, the share of it that is observed.
    let mut observed_shares: Vec<(&Channel, f32)> = Vec::new();
    for &index in main_channels {
        let channel = &limits.channels[index];
        let heat = expected_heat(channel);
        if let Some(mean) = scores[index].harmful[MEAN]
            && heat > mean.scale * MIN_VISIBLE_HEAT_SCALES
        {
            observed_shares.push((channel, (mean.departure / heat).clamp(0.0, 1.0)));
        }
    }

    for (channel, channel_scores) in limits.channels.iter().zip(scores) {
        let other_shares = observed_shares
            .iter()
            .filter(|(other, _)| other.component != channel.component)
            .map(|(_, share)| *share);
        let observed_share = stats::median(other_shares);
        if observed_share.is_nan() {
            continue;
        }

        let correction = limits.settings.meter_weight * observed_share * expected_heat(channel);
        for (measurement, statistic) in channel_scores.harmful.iter_mut().zip(&STATISTICS) {
            if let Some(measurement) = measurement
                && statistic.is_mean
            {
                measurement.departure -= correction;
            }
        }
    }
}

/// Subtracts the heat that most of a turbine's components share. It comes from the air or from a
/// wrong input, not from a fault in one of them.
fn remove_common_heat(scores: &mut [ChannelScores], main_channels: &[usize], limits: &Limits) {
    let uncorrected = scores.to_vec();
    let thermal = limits
        .channels
        .iter()
        .zip(scores)
        .filter(|(channel, _)| limits.lead_target(channel).is_temperature());
    for (channel, channel_scores) in thermal {
        for (statistic, measurement) in channel_scores.harmful.iter_mut().enumerate() {
            let Some(measurement) = measurement else {
                continue;
            };
            let others = main_channels
                .iter()
                .filter(|&&other| limits.channels[other].component != channel.component);
            let other_scores: Vec<f32> = others
                .filter_map(|&other| uncorrected[other].harmful[statistic])
                .map(Measurement::score)
                .collect();
            if other_scores.len() >= MIN_OTHER_COMPONENTS {
                let common_score = stats::median(other_scores).max(0.0);
                measurement.departure -=
                    limits.settings.other_components_weight * common_score * measurement.scale;
            }
        }
    }
}

/// Subtracts the weather from the shared charts. Heat that the farm shows on most components is
/// weather, so only a component's heat beyond that is charted.
fn remove_weather(scores: &mut [ChannelScores], main_channels: &[usize]) {
    let shared = || {
        main_channels
            .iter()
            .filter_map(|&channel| scores[channel].shared)
    };
    let weather_score = stats::median(shared().map(Measurement::score)).max(0.0);
    let weather_heat = stats::median(shared().map(|shared| shared.departure)).max(0.0);

    for shared in scores
        .iter_mut()
        .filter_map(|scores| scores.shared.as_mut())
    {
        shared.departure -= weather_heat.max(weather_score * shared.scale);
    }
}
