//! From a turbine's day to what each of its charts takes of it.
//!
//! The steps are: take the peers off each signal, pool the signals of each channel, measure each statistic, and take
//! off the heat that the turbine's other components share.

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

/// The number of rows on a usual day, whose scale is the fitted one.
const USUAL_ROWS: f32 = 100.0;
/// The model's deviation on a day counts as at most this many times its usual one.
const MOST_UNCERTAINTY: f32 = 3.0;
/// The median of fewer other components than this says little of what they share.
const FEWEST_OTHER_COMPONENTS: usize = 3;
/// Losses grow faster than load, so a part's mean slope on power is raised by this factor.
const LOSS_CURVATURE: f32 = 1.2;

/// One channel's day. Each part is absent if the day says nothing of it.
#[derive(Clone, Copy, Default)]
pub(crate) struct ChannelScores {
    /// In the harmful direction: hotter, or less power.
    pub(crate) harmful: PerStatistic<Option<Measurement>>,
    /// The mean in the other direction.
    pub(crate) reverse: Option<Measurement>,
    /// The mean heat that the turbine and its peers have in common.
    pub(crate) shared: Option<Measurement>,
    /// The mean departure less the peers' share, with its sign and with no other correction.
    pub(crate) plain: Option<Measurement>,
}

/// Today's scores on each of a turbine's channels. `peers` has an entry for each signal. `missing_power` is how much
/// power, in its own unit, may have been made today without being measured.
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
    let main_channels: Vec<usize> = limits.thermal_channels().collect();
    if missing_power > 0.0 {
        excuse_unmeasured_power(&mut scores, &main_channels, missing_power, limits);
    }
    remove_common_heat(&mut scores, &main_channels, limits);
    remove_weather(&mut scores, &main_channels);
    scores
}

/// The mean over a channel's signals, block by block. `peer_part` gives what to take off a signal's block, from
/// the signal's position and the block's. Absent if the day has too few rows.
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
    for &member in channel
        .members
        .iter()
        .filter(|&&member| !signals[member].baseline.is_learning())
    {
        let departures: BlockValues = signals[member].block_departures();
        for (index, block) in signals[member]
            .today
            .blocks
            .iter()
            .enumerate()
            .filter(|(_, block)| block.rows > 0)
        {
            sums[index] += departures[index] - peer_part(member, index);
            counts[index] += 1.0;
            if block.rows > day.blocks[index].rows {
                day.blocks[index] = *block;
            }
        }
    }
    day.departures = std::array::from_fn(|index| sums[index] / counts[index]);
    (day.rows() >= settings.fewest_day_rows).then_some(day)
}

/// How much more than a usual day's this day's statistics scatter in health.
pub(crate) fn noisiness(
    channel: &Channel,
    day: &ChannelDay,
    signals: &[SignalState],
    limits: &Limits,
) -> f32 {
    let settings = &limits.settings;
    let variance_at = |rows: f32| 1.0 + settings.few_rows / rows;
    let for_rows = (variance_at(day.rows() as f32) / variance_at(USUAL_ROWS)).sqrt();
    let deviation_ratios = channel.members.iter().filter_map(|&member| {
        Some(signals[member].today.mean_deviation() / limits.targets[member].usual_deviation?)
    });
    // `max` also stands in 1 for the NaN of a channel with no usual deviation.
    let uncertainty = stats::mean(deviation_ratios).max(1.0);
    for_rows
        * libm::powf(
            uncertainty.min(MOST_UNCERTAINTY),
            settings.uncertainty_exponent,
        )
}

/// `peer_parts` has, for each signal, the share of the peers' median that is taken off its blocks.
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
    let mean_less = |part: &dyn Fn(usize, usize) -> f32| {
        pool(channel, signals, settings, part)
            .map_or(f32::NAN, |day| (STATISTICS[MEAN].measure)(&day, settings))
    };
    let turbine_mean = mean_less(&|_, _| 0.0);
    let peer_mean = stats::mean(channel.members.iter().map(|&member| peers[member].mean));
    let is_thermal = limits.lead_target(channel).is_temperature();
    ChannelScores {
        harmful: std::array::from_fn(|index| {
            measurement(index, (STATISTICS[index].measure)(&day, settings))
        }),
        reverse: measurement(MEAN, -mean_less(&part_for_cold)),
        shared: measurement(MEAN, turbine_mean.min(peer_mean)).filter(|_| is_thermal),
        plain: measurement(MEAN, mean_less(&peer_part)),
    }
}

/// A power meter that reads low makes every part that heats with load look hot, and that should be one alarm about
/// power. A real loss of power heats nothing. So a component is excused only as far as the others look hot too.
fn excuse_unmeasured_power(
    scores: &mut [ChannelScores],
    main_channels: &[usize],
    missing_power: f32,
    limits: &Limits,
) {
    let heat_of = |channel: &Channel| {
        let per_power = stats::mean(
            channel
                .members
                .iter()
                .map(|&member| limits.targets[member].per_power),
        );
        LOSS_CURVATURE * per_power * missing_power
    };
    // Each witness is a component on which that heat would show, with the share of it that does.
    let witnesses: Vec<(&Channel, f32)> = main_channels
        .iter()
        .filter_map(|&index| {
            let channel = &limits.channels[index];
            let mean =
                scores[index].harmful[MEAN].filter(|mean| heat_of(channel) > mean.scale / 2.0)?;
            Some((channel, (mean.departure / heat_of(channel)).clamp(0.0, 1.0)))
        })
        .collect();
    for (channel, channel_scores) in limits.channels.iter().zip(scores) {
        let others = witnesses
            .iter()
            .filter(|(witness, _)| witness.component != channel.component);
        let shown_share = stats::median(others.map(|(_, share)| *share));
        if shown_share.is_nan() {
            continue;
        }
        let means = channel_scores
            .harmful
            .iter_mut()
            .zip(&STATISTICS)
            .filter(|(_, statistic)| statistic.is_mean);
        for measurement in means.filter_map(|(measurement, _)| measurement.as_mut()) {
            measurement.departure -= limits.settings.meter_weight * shown_share * heat_of(channel);
        }
    }
}

/// Heat that most of a turbine's components share comes from the air or an input, and not from any one of them.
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
            if other_scores.len() >= FEWEST_OTHER_COMPONENTS {
                let common_score = stats::median(other_scores).max(0.0);
                measurement.departure -=
                    limits.settings.other_components_weight * common_score * measurement.scale;
            }
        }
    }
}

/// Heat that the farm shares on all of its components is weather. Only what one component has beyond it is charted.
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
