//! Sums each turbine's training rows day by day, as the drift charts do during monitoring.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use rotorwatch_domain::{Span, Timestamp};

use crate::{
    Limits,
    checks::settling::Settling,
    drift::{
        SignalState,
        baseline::Baseline,
        peers::{Departure, PeerMedian, peers_of},
    },
    rows::Rows,
};

pub(super) struct TrainingDays {
    /// For each turbine and day, one state for each target. Every baseline is zero.
    pub(super) by_turbine: Vec<BTreeMap<Timestamp, Vec<SignalState>>>,
}

impl TrainingDays {
    pub(super) fn new(turbines: &[Rows]) -> Self {
        Self {
            by_turbine: turbines.par_iter().map(sum_days).collect(),
        }
    }

    /// The days on which any turbine has rows.
    pub(super) fn calendar(&self) -> BTreeSet<Timestamp> {
        self.by_turbine
            .iter()
            .flat_map(BTreeMap::keys)
            .copied()
            .collect()
    }

    /// The peers' median of each of a turbine's targets on one day.
    pub(super) fn peer_medians(
        &self,
        turbine: usize,
        day: Timestamp,
        limits: &[Limits],
    ) -> Vec<PeerMedian> {
        peer_medians(turbine, limits, |peer| {
            self.by_turbine[peer].get(&day).map(Vec::as_slice)
        })
    }
}

/// The peers' median of each of a turbine's targets on one day. `signals_of` returns a peer's
/// signals on that day.
pub(super) fn peer_medians<'a>(
    turbine: usize,
    limits: &[Limits],
    signals_of: impl Fn(usize) -> Option<&'a [SignalState]>,
) -> Vec<PeerMedian> {
    let peers: Vec<&[SignalState]> = peers_of(turbine, limits.len())
        .filter_map(signals_of)
        .collect();
    let medians = limits[turbine].targets.iter().map(|target| {
        let same_signal = peers.iter().filter_map(|signals| {
            signals
                .iter()
                .find(|state| state.signal == target.signal.name)
        });
        let departures: Vec<Departure> = same_signal
            .filter_map(|state| state.departure_today(&limits[turbine].settings))
            .collect();
        PeerMedian::of(&departures)
    });
    medians.collect()
}

fn sum_days(rows: &Rows) -> BTreeMap<Timestamp, Vec<SignalState>> {
    let targets = &rows.limits.targets;
    let empty_day = || {
        targets
            .iter()
            .map(|target| SignalState::new(target.signal.name.clone(), Baseline::default()))
            .collect()
    };

    let mut days = BTreeMap::<Timestamp, Vec<SignalState>>::new();
    let mut settling = Settling::default();
    for row in (0..rows.len()).filter(|&row| !settling.is_settling(rows, row)) {
        let time = rows.time(row);
        let load = rows.load(row);
        let signals = days.entry(time.floor(Span::DAY)).or_insert_with(empty_day);
        for (index, target) in targets.iter().enumerate() {
            if let Some(residual) = rows.residual(index, row) {
                signals[index]
                    .today
                    .add(time, residual, load, target, rows.limits);
            }
        }
    }
    days
}
