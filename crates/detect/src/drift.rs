//! Slow departures: clipped CUSUM charts of daily means, less what the peers share.
//!
//! Each target has a baseline that follows its harmless wander. It learns only from days that are over a week old,
//! never while a chart stands above its limit, and never far in the harmful direction, so that a fault, however
//! slow, does not become the new normal.

use std::collections::VecDeque;

use rotorwatch_domain::{Component, SignalName, Timestamp, stats};
use serde::{Deserialize, Serialize};

use crate::{
    Limits,
    cusum::{Cusum, Design},
    day::{self, Sums},
    limits::Channel,
};

/// The CUSUM's allowance and the most that one day can count, in scales.
const ALLOWANCE: f32 = 1.0;
const CLIP: f32 = 2.5;
/// The charts that only bring news have a limit this many times higher.
const NEWS: f32 = 2.0;
const BASELINE_DELAY_DAYS: usize = 8;
const BASELINE_RATE: f32 = 0.035;
/// In scales: the most that one day pulls a baseline, and the furthest that it goes the harmful way.
const BASELINE_PULL: f32 = 2.0;
const BASELINE_REACH: f32 = 1.5;
/// A chart's scale widens while more than a fifth of its quiet days lie beyond 1.28 scales, up to this factor.
const WIDEST: f32 = 2.5;
const WIDENING_RATE: f32 = 0.08;
/// Between these many scales, the peers' departure goes from being partly the turbine's to being wholly so.
const LARGE: (f32, f32) = (1.25, 2.75);
/// The same for the median departure of all their components, which scatters less.
const LARGE_FOR_ALL: (f32, f32) = (0.75, 1.5);
/// Peers that run cool can make a turbine look hot by at most this many scales.
const PEER_GUARD: f32 = 0.75;
/// A new baseline is the median of this many days.
const LEARNING_DAYS: usize = 5;
/// The weight of the latest day in an alarm's size.
const SIZE_WEIGHT: f32 = 0.4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Drift {
    pub(crate) targets: Vec<Level>,
    channels: Vec<Charts>,
}

/// One target's level, in the charts' unit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Level {
    pub(crate) signal: SignalName,
    pub(crate) today: Sums,
    pub(crate) baseline: f32,
    /// Where the baseline started.
    anchor: f32,
    /// Recent days' pulls on the baseline, waiting to be old enough.
    pulls: VecDeque<f32>,
    /// The days so far of a new baseline, while it is being learnt.
    learning: Option<Vec<f32>>,
    /// Recent days' observed less expected, in the signal's own unit: its own, and its peers'.
    pub(crate) size: f32,
    pub(crate) peer_size: f32,
    pub(crate) peers: u32,
    /// Recent days' departure from the baseline: as the charts count it, and in the signal's own unit.
    pub(crate) departure: f32,
    pub(crate) departure_in_unit: f32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Charts {
    members: Vec<SignalName>,
    /// Hotter or less power; the reverse; and hotter on all turbines alike.
    sides: [Cusum; 3],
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

/// What one target did on one day, as its peers may use it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Departure {
    /// From the baseline.
    pub(crate) charted: f32,
    /// Of the baseline from its anchor.
    wander: f32,
    size: f32,
}

/// The peers' median departure of one target.
#[derive(Clone, Copy)]
pub(crate) struct PeerDeparture {
    median: Departure,
    turbines: usize,
}

impl PeerDeparture {
    pub(crate) fn of(peers: impl Iterator<Item = Departure>) -> Self {
        let peers: Vec<Departure> = peers.filter(|peer| !peer.charted.is_nan()).collect();
        let median = |part: fn(&Departure) -> f32| stats::median(peers.iter().map(part));
        let median = Departure {
            charted: median(|p| p.charted),
            wander: median(|p| p.wander),
            size: median(|p| p.size),
        };
        Self { median, turbines: peers.len() }
    }
}

impl Level {
    fn new(signal: SignalName, learning: bool) -> Self {
        Self {
            signal,
            today: Sums::default(),
            baseline: 0.0,
            anchor: 0.0,
            pulls: VecDeque::new(),
            learning: learning.then(Vec::new),
            size: 0.0,
            peer_size: 0.0,
            peers: 0,
            departure: 0.0,
            departure_in_unit: 0.0,
        }
    }

    pub(crate) fn is_learning(&self) -> bool {
        self.learning.is_some()
    }

    pub(crate) fn departure_today(&self) -> Departure {
        let charted = if self.is_learning() { f32::NAN } else { self.today.charted() - self.baseline };
        Departure { charted, wander: self.baseline - self.anchor, size: self.today.error() }
    }

    fn learn(&mut self) {
        let Some(days) = &mut self.learning else { return };
        days.extend(Some(self.today.charted()).filter(|mean| !mean.is_nan()));
        if days.len() >= LEARNING_DAYS {
            self.baseline = stats::median(days.iter().copied());
            (self.anchor, self.learning) = (self.baseline, None);
        }
    }
}

/// A day's standardised departure on one channel.
#[derive(Clone, Copy)]
pub(crate) struct Score {
    up: f32,
    down: f32,
    /// What the turbine and its peers have in common.
    shared: f32,
}

impl Score {
    /// The departure that is the turbine's own, with its sign.
    pub(crate) fn own(self) -> f32 {
        self.up.max(0.0) - self.down.max(0.0)
    }
}

impl Drift {
    /// Takes up a new model's limits. Charts go on where they were; baselines belonged to the old model.
    pub(crate) fn adopt(&mut self, limits: &Limits) {
        let level = |signal: &SignalName| {
            let fresh = Level::new(signal.clone(), limits.needs_baseline);
            match self.targets.iter().find(|old| old.signal == *signal) {
                Some(old) => Level {
                    today: old.today,
                    size: old.size,
                    departure: old.departure,
                    learning: old.learning.clone().map(|_| Vec::new()),
                    ..fresh
                },
                None => fresh,
            }
        };
        self.targets = limits.targets.iter().map(|target| level(&target.signal.name)).collect();
        let charts = |channel: &Channel| {
            let members: Vec<SignalName> =
                channel.members.iter().map(|&member| limits.targets[member].signal.name.clone()).collect();
            let sides = self
                .channels
                .iter()
                .find(|old| old.members == members)
                .map(|old| old.sides)
                .unwrap_or_default();
            Charts { members, sides, widening: 1.0, far: VecDeque::new() }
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
            charts.sides = Default::default();
        }
    }

    pub(crate) fn chart(&self, channel: usize, side: Side) -> Cusum {
        self.channels[channel].sides[side as usize]
    }

    /// The highest of a component's charts on one side, and the channel that it is of.
    pub(crate) fn highest<'a>(
        &self,
        component: &Component,
        side: Side,
        limits: &'a Limits,
    ) -> Option<(Cusum, &'a Channel)> {
        let own =
            self.channels.iter().zip(&limits.channels).filter(|(_, channel)| channel.component == *component);
        own.rev()
            .map(|(charts, channel)| (charts.sides[side as usize], channel))
            .max_by(|a, b| a.0.level.total_cmp(&b.0.level))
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
                let scale = channel.scale * trust + channel.scale_alone * (1.0 - trust);
                let (guard, unit) = (PEER_GUARD * scale, scale * charts.widening * noisiness);
                Some(Score {
                    up: apart.min(own + guard) / unit,
                    down: (-apart).min(guard - own) / unit,
                    shared: own.min(theirs) / unit,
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
        let design = |limit| Design { allowance: ALLOWANCE, clip: CLIP, limit };
        // When all of a farm's temperatures move together, that is weather which the model does not know.
        let weather = stats::median(
            limits.thermal_channels().filter_map(|channel| Some(clipped(scores[channel]?.shared))),
        )
        .max(0.0);
        for ((charts, channel), score) in self.channels.iter_mut().zip(&limits.channels).zip(scores) {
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
                    level.follow(departure, target.scale, peers[member], alarmed, improved);
                }
                level.learn();
                level.today = Sums::default();
            }
        }
    }
}

impl Level {
    fn note_sizes(&mut self, departure: f32, to_unit: f32, peers: PeerDeparture) {
        self.departure += SIZE_WEIGHT * (departure - self.departure);
        self.departure_in_unit = self.departure * to_unit;
        self.size += SIZE_WEIGHT * (self.today.error() - self.anchor * to_unit - self.size);
        self.peers = peers.turbines as u32;
        if peers.turbines > 0 {
            self.peer_size += SIZE_WEIGHT * (peers.median.size - self.peer_size);
        }
    }

    fn follow(&mut self, departure: f32, scale: f32, peers: PeerDeparture, alarmed: bool, improved: bool) {
        self.pulls.push_back(departure.clamp(-BASELINE_PULL * scale, BASELINE_PULL * scale));
        if let Some(pull) = (self.pulls.len() > BASELINE_DELAY_DAYS)
            .then(|| self.pulls.pop_front())
            .flatten()
            .filter(|_| !alarmed)
        {
            let reach = self.anchor + BASELINE_REACH * scale + peers.median.wander.max(0.0);
            self.baseline = (self.baseline + BASELINE_RATE * pull).min(reach.max(self.baseline));
        }
        // A lasting change for the better is the level that the next fault starts from.
        if improved {
            self.anchor = self.anchor.min(self.baseline);
        }
    }
}
