//! Each target has a baseline that follows its harmless wander. It learns only from days that are over a week old,
//! never while a chart stands above its limit, and never far in the harmful direction, so that a fault, however
//! slow, does not become the new normal.

use std::collections::VecDeque;

use rotorwatch_domain::{SignalName, stats};
use serde::{Deserialize, Serialize};

use crate::day::Sums;

pub(crate) const BASELINE_DELAY_DAYS: usize = 8;
const BASELINE_RATE: f32 = 0.035;
/// In scales: the most that one day pulls a baseline, and the furthest that it goes the harmful way.
const BASELINE_PULL: f32 = 2.0;
const BASELINE_REACH: f32 = 1.5;
/// In scales: so much of a new model's recent residual is taken for the weather's.
const HANDOVER_SLACK: f32 = 0.5;
/// A new baseline is the median of this many days.
const LEARNING_DAYS: usize = 5;
/// The weight of the latest day in an alarm's size.
const SIZE_WEIGHT: f32 = 0.4;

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
    pub(crate) median: Departure,
    pub(crate) turbines: usize,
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
    pub(crate) fn new(signal: SignalName, learning: bool) -> Self {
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

    /// Its level under a new model, given its recent residual under the old one and the new.
    ///
    /// A `suspect` departure stays just as it was. Otherwise the baseline returns to the new model's own level, as
    /// far as that makes no departure of its own.
    pub(crate) fn for_new_model(&self, levels: Option<[f32; 2]>, suspect: bool, scale: f32) -> Self {
        let Some([old, new]) = levels else { return self.clone() };
        let mut level = Self { today: self.today.shifted(new - old), ..self.clone() };
        level.learning.iter_mut().flatten().for_each(|day| *day += new - old);
        if suspect {
            (level.baseline, level.anchor) = (self.baseline + new - old, self.anchor + new - old);
            return level;
        }
        let allowed = (old - self.baseline).abs().max(HANDOVER_SLACK * scale);
        level.baseline = new - new.min(allowed).max(-allowed);
        // What had crept the harmful way still counts against the baseline's reach.
        let crept = (self.baseline - self.anchor).max(0.0);
        level.anchor = (level.baseline - crept).max((level.baseline + scale).min(0.0));
        level.pulls.clear();
        level
    }

    pub(crate) fn is_learning(&self) -> bool {
        self.learning.is_some()
    }

    pub(crate) fn departure_today(&self) -> Departure {
        let charted = if self.is_learning() { f32::NAN } else { self.today.charted() - self.baseline };
        Departure { charted, wander: self.baseline - self.anchor, size: self.today.error() }
    }

    pub(crate) fn learn(&mut self) {
        let Some(days) = &mut self.learning else { return };
        days.extend(Some(self.today.charted()).filter(|mean| !mean.is_nan()));
        if days.len() >= LEARNING_DAYS {
            self.baseline = stats::median(days.iter().copied());
            (self.anchor, self.learning) = (self.baseline, None);
        }
    }

    pub(crate) fn note_sizes(&mut self, departure: f32, to_unit: f32, peers: PeerDeparture) {
        self.departure += SIZE_WEIGHT * (departure - self.departure);
        self.departure_in_unit += SIZE_WEIGHT * (departure * to_unit - self.departure_in_unit);
        self.size += SIZE_WEIGHT * (self.today.error() - self.anchor * to_unit - self.size);
        self.peers = peers.turbines as u32;
        if peers.turbines > 0 {
            self.peer_size += SIZE_WEIGHT * (peers.median.size - self.peer_size);
        }
    }

    pub(crate) fn follow(
        &mut self,
        departure: f32,
        scale: f32,
        peers: PeerDeparture,
        alarmed: bool,
        improved: bool,
    ) {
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
