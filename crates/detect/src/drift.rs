//! Slow departures: clipped CUSUM charts of daily means, less what the peers share.

use std::collections::VecDeque;

use rotorwatch_domain::{Component, SignalName, Timestamp, stats};
use serde::{Deserialize, Serialize};

use crate::{
    Limits,
    cusum::{Cusum, Design},
    day::{self, Sums},
    level::{BASELINE_DELAY_DAYS, Level, PeerDeparture},
    limits::{Channel, Target},
};

/// The CUSUM's allowance and the most that one day can count, in scales.
const ALLOWANCE: f32 = 0.85;
const CLIP: f32 = 2.5;
/// The charts that only bring news have a limit this many times higher.
const NEWS: f32 = 2.0;
/// A chart's scale widens while more than a fifth of its quiet days lie beyond 1.28 scales, up to this factor.
const WIDEST: f32 = 2.5;
const WIDENING_RATE: f32 = 0.08;
/// Between these many scales, the peers' departure goes from being partly the turbine's to being wholly so.
const LARGE: (f32, f32) = (1.25, 2.75);
/// The same for the median departure of all their components, which scatters less.
const LARGE_FOR_ALL: (f32, f32) = (0.75, 1.5);
/// Peers that run cool can make a turbine look hot by at most this many scales.
const PEER_GUARD: f32 = 0.75;
/// Losses grow faster than load, so a part's mean slope on power is raised by this factor.
const LOSSES_CURVE: f32 = 1.2;
/// A chart this far up keeps its departure through a change of model, which may have learnt the start of a fault.
const SUSPECT: f32 = 0.5;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Drift {
    pub(crate) targets: Vec<Level>,
    channels: Vec<Charts>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Charts {
    members: Vec<SignalName>,
    /// Hotter or less power; the reverse; and hotter on all turbines alike.
    sides: [Cusum; 3],
    /// The first of those with the part of today that has passed.
    so_far: Option<Cusum>,
    widening: f32,
    /// Whether each recent day lay far out, waiting to be old enough.
    far: VecDeque<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Side {
    Up,
    Down,
    Shared,
}

/// A day's standardised departure on one channel.
#[derive(Clone, Copy)]
pub(crate) struct Score {
    up: f32,
    down: f32,
    /// What the turbine and its peers have in common.
    shared: f32,
    /// In the charts' unit, the part of the departure that weather or missing power explains. No baseline learns that.
    explained: f32,
}

impl Score {
    /// The departure that is the turbine's own, with its sign.
    pub(crate) fn own(self) -> f32 {
        self.up.max(0.0) - self.down.max(0.0)
    }
}

fn design(limit: f32) -> Design {
    Design { allowance: ALLOWANCE, clip: CLIP, limit }
}

impl Drift {
    /// Takes up a new model's limits, and goes on with the charts where they were. `levels` gives a target's recent
    /// residual under the old model and the new, if that is known.
    pub(crate) fn adopt(
        &mut self,
        limits: &Limits,
        levels: impl Fn(&Target) -> Option<[f32; 2]>,
        has_fault: impl Fn(&Component) -> bool,
    ) {
        let level = |target: &Target| {
            let name = &target.signal.name;
            let rising = self
                .channels
                .iter()
                .any(|old| old.members.contains(name) && old.sides[Side::Up as usize].level >= SUSPECT);
            match self.targets.iter().find(|old| old.signal == *name) {
                Some(old) => {
                    old.for_new_model(levels(target), rising || has_fault(&target.component), target.scale)
                }
                None => Level::new(name.clone(), limits.needs_baseline),
            }
        };
        self.targets = limits.targets.iter().map(level).collect();
        let charts = |channel: &Channel| {
            let members: Vec<SignalName> =
                channel.members.iter().map(|&member| limits.targets[member].signal.name.clone()).collect();
            let old = self.channels.iter().find(|old| old.members == members).cloned();
            old.unwrap_or(Charts {
                members,
                sides: Default::default(),
                so_far: None,
                widening: 1.0,
                far: VecDeque::new(),
            })
        };
        self.channels = limits.channels.iter().map(charts).collect();
    }

    /// Starts a component's charts and baselines afresh.
    pub(crate) fn restart(&mut self, component: &Component, limits: &Limits) {
        for member in limits.members(component) {
            self.targets[member] = Level::new(self.targets[member].signal.clone(), true);
        }
        for (charts, _) in self
            .channels
            .iter_mut()
            .zip(&limits.channels)
            .filter(|(_, channel)| channel.component == *component)
        {
            (charts.sides, charts.so_far) = Default::default();
        }
    }

    pub(crate) fn chart(&self, channel: usize, side: Side) -> Cusum {
        let charts = &self.channels[channel];
        charts.so_far.filter(|_| side == Side::Up).unwrap_or(charts.sides[side as usize])
    }

    /// Moves the harmful charts by the `share` of the day that has passed, until the day's end replaces that.
    pub(crate) fn look_ahead(&mut self, day: Timestamp, share: f32, scores: &[Option<Score>], limit: f32) {
        for (charts, score) in self.channels.iter_mut().zip(scores) {
            charts.so_far = score.map(|score| {
                let mut chart = charts.sides[Side::Up as usize];
                chart.add(score.up, day, design(limit / share));
                chart
            });
        }
    }

    /// The highest of a component's charts on one side, and the channel that it is of.
    pub(crate) fn highest<'a>(
        &self,
        component: &Component,
        side: Side,
        limits: &'a Limits,
    ) -> Option<(Cusum, &'a Channel)> {
        let own = limits.channels.iter().enumerate().filter(|(_, channel)| channel.component == *component);
        own.rev()
            .map(|(index, channel)| (self.chart(index, side), channel))
            .max_by(|a, b| a.0.level.total_cmp(&b.0.level))
    }

    /// How much power, in its own unit, may have been made today without being measured. If the meter reads low,
    /// every part that heats with load looks hot, and that should be one alarm about power.
    fn missing_power(&self, limits: &Limits) -> f32 {
        let power = limits.channels.iter().position(|channel| limits.targets[channel.members[0]].is_power());
        power.map_or(0.0, |channel| {
            let level = &self.targets[limits.channels[channel].members[0]];
            let belief = (2.0 * self.channels[channel].sides[Side::Up as usize].level).min(1.0);
            (LOSSES_CURVE * belief * level.departure / 100.0 * level.today.expected()).max(0.0)
        })
    }

    /// Today's score on each channel; absent where there is too little to say.
    pub(crate) fn scores(&self, peers: &[PeerDeparture], limits: &Limits) -> Vec<Option<Score>> {
        let noisiness = day::noisiness(&self.targets.iter().map(|level| level.today).collect::<Vec<_>>());
        let own: Vec<f32> = self.targets.iter().map(|level| level.departure_today().charted).collect();
        let members = |channel: &Channel| {
            channel.members.iter().copied().filter(|&member| !own[member].is_nan()).collect::<Vec<_>>()
        };
        let theirs = |channel: &Channel| {
            stats::mean(members(channel).into_iter().map(|member| peers[member].median.charted))
        };
        let theirs: Vec<f32> = limits
            .channels
            .iter()
            .map(theirs)
            .map(|theirs| if theirs.is_nan() { 0.0 } else { theirs })
            .collect();
        let in_scales = |channel: usize| theirs[channel] / limits.channels[channel].scale_alone;
        let all_parts: Vec<f32> = limits.thermal_channels().map(in_scales).collect();
        let weather = if all_parts.len() >= 3 { stats::median(all_parts) } else { 0.0 };
        let missing_power = self.missing_power(limits);
        let between = |value: f32, (low, high): (f32, f32)| ((value - low) / (high - low)).clamp(0.0, 1.0);
        let scores =
            limits.channels.iter().zip(&self.channels).enumerate().map(|(index, (channel, charts))| {
                let turbines = members(channel).into_iter().map(|member| peers[member].turbines).max()?;
                let (own, theirs) =
                    (stats::mean(members(channel).into_iter().map(|member| own[member])), theirs[index]);
                // Few peers are a noisy guide to small moves. A large move, or one of all their parts, is the weather.
                let trust = (turbines as f32 / 3.0).min(1.0).sqrt();
                let weather = if limits.targets[channel.members[0]].is_temperature() {
                    weather * theirs.signum()
                } else {
                    0.0
                };
                let large = between(in_scales(index).abs(), LARGE).max(between(weather, LARGE_FOR_ALL));
                let apart = own - theirs * (large + (1.0 - large) * trust * channel.peer_share);
                let misread = missing_power
                    * stats::mean(channel.members.iter().map(|&member| limits.targets[member].per_power));
                let scale = channel.scale * trust + channel.scale_alone * (1.0 - trust);
                let (guard, unit) = (PEER_GUARD * scale, scale * charts.widening * noisiness);
                Some(Score {
                    up: (apart.min(own + guard) - misread) / unit,
                    down: (-apart).min(guard - own) / unit,
                    shared: own.min(theirs) / unit,
                    explained: (large * theirs + misread).max(own.min(0.0)).min(own.max(0.0)),
                })
            });
        scores.collect()
    }

    /// Ends a day: moves the charts by `scores`, and the baselines by the day that has now grown old enough.
    pub(crate) fn close(
        &mut self,
        day: Timestamp,
        scores: &[Option<Score>],
        peers: &[PeerDeparture],
        limits: &Limits,
        limit: f32,
    ) {
        let clipped = |score: f32| score.clamp(-CLIP, CLIP);
        // When all of a farm's temperatures move together, that is weather which the model does not know.
        let weather = stats::median(
            limits.thermal_channels().filter_map(|channel| Some(clipped(scores[channel]?.shared))),
        )
        .max(0.0);
        for ((charts, channel), score) in self.channels.iter_mut().zip(&limits.channels).zip(scores) {
            charts.so_far = None;
            let Some(score) = score else { continue };
            let target = &limits.targets[channel.members[0]];
            let down_limit = if target.is_power() || target.is_temperature() { NEWS * limit } else { limit };
            let shared = if target.is_temperature() { clipped(score.shared) - weather } else { 0.0 };
            charts.sides[Side::Up as usize].add(score.up, day, design(limit));
            charts.sides[Side::Down as usize].add(score.down, day, design(down_limit));
            charts.sides[Side::Shared as usize].add(shared, day, design(NEWS * limit));
            charts.far.push_back(score.own().abs() > 1.28);
        }
        for component in limits.components() {
            let level = |side| self.highest(component, side, limits).map_or(0.0, |(chart, _)| chart.level);
            let two_sided = limits.members(component).any(|member| {
                limits.targets[member].is_harmful(1.0) && limits.targets[member].is_harmful(-1.0)
            });
            let (alarmed, improved) =
                (level(Side::Up) >= 1.0 || (two_sided && level(Side::Down) >= 1.0), level(Side::Down) >= 1.0);
            let own = self
                .channels
                .iter_mut()
                .zip(&limits.channels)
                .zip(scores)
                .filter(|((_, channel), _)| channel.component == *component);
            let mut charted = false;
            for ((charts, _), score) in own {
                charted |= score.is_some();
                if let Some(far) = (charts.far.len() > BASELINE_DELAY_DAYS)
                    .then(|| charts.far.pop_front())
                    .flatten()
                    .filter(|_| !alarmed && !improved)
                {
                    charts.widening = (charts.widening * libm::expf(WIDENING_RATE * (f32::from(far) - 0.2)))
                        .clamp(1.0, WIDEST);
                }
            }
            for member in limits.members(component) {
                let (level, target) = (&mut self.targets[member], &limits.targets[member]);
                let departure = level.departure_today().charted;
                if charted && !departure.is_nan() {
                    let to_unit = if target.is_power() { -level.today.expected() / 100.0 } else { 1.0 };
                    level.note_sizes(departure, to_unit, peers[member]);
                    let alone =
                        limits.channels.iter().zip(scores).find(|(channel, _)| channel.members == [member]);
                    let explained = alone.and_then(|(_, score)| *score).map_or(0.0, |score| score.explained);
                    level.follow(departure - explained, target.scale, peers[member], alarmed, improved);
                }
                level.learn();
                level.today = Sums::default();
            }
        }
    }
}
