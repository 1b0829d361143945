//! The drift charts' scales, and their limit.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{SignalName, Span, Timestamp, stats};

use super::{ranked, turbine_years};
use crate::{
    Limits,
    cusum::CLEARS_BELOW,
    day::{self, Sums},
    drift::{Drift, Side},
    level::PeerDeparture,
    limits::Channel,
    monitor::peers_of,
    rows::Rows,
};

/// With fewer days, a turbine takes its scales from the farm.
const FEWEST_DAYS: usize = 14;
/// With fewer still it has not shown its own levels, and learns them as it is monitored.
const LEAST_OWN_DAYS: usize = 5;
/// No scale is less than this many kelvin, or percent of power: a precise sensor does not make a trifle matter.
const LEAST_KELVIN: f32 = 0.25;
const LEAST_PERCENT: f32 = 0.5;
/// The air in an enclosure shifts by a kelvin or two with a door, a heater or a filter, and to no harm.
const ENCLOSURES: [&str; 4] = ["nacelle", "hub", "controller", "tower"];
const LEAST_KELVIN_OF_AIR: f32 = 1.0;
/// Nor less than this share of one row's deviation, since a signal that the model explains poorly also wanders more.
const LEAST_OF_ROW: f32 = 0.3;
/// A signal's chart beside its component's is this much less keen, as it is one of many.
const ONE_OF_MANY: f32 = 1.4;
/// The limit is read off where held-out alarms are this frequent per turbine-year, and so well counted, within these
/// bounds, and extrapolated from there.
const COUNTED_RATE: f32 = 6.0;
const COUNTED_LIMITS: (f32, f32) = (2.0, 3.5);
/// Held-out rows lie between training rows. Rows that come after them all cross a limit this much more often.
const AGEING: f32 = 1.15;

type Days = BTreeMap<Timestamp, Vec<Sums>>;

/// A channel's day: the turbine's mean, its peers' median, and how noisy such a day is.
struct Point {
    own: f32,
    peers: f32,
    noisiness: f32,
}

pub(super) fn fit(turbines: &[Rows], limits: &mut [Limits]) {
    let days: Vec<Days> = turbines.iter().map(daily_sums).collect();
    let series: Vec<Vec<Vec<Point>>> =
        (0..turbines.len()).map(|index| channel_series(index, turbines, &days)).collect();
    let names = |index: usize, channel: &Channel| -> Vec<&SignalName> {
        channel.members.iter().map(|&m| &turbines[index].limits.targets[m].signal.name).collect()
    };
    let mut alike = BTreeMap::<Vec<&SignalName>, Vec<(usize, usize)>>::new();
    for (index, rows) in turbines.iter().enumerate() {
        for (position, channel) in rows.limits.channels.iter().enumerate() {
            alike.entry(names(index, channel)).or_default().push((index, position));
        }
    }
    for channels in alike.values() {
        let peer_share = slope(channels.iter().flat_map(|&(index, position)| &series[index][position]));
        let spreads = |share: f32| -> Vec<f32> {
            channels.iter().map(|&(index, position)| spread(&series[index][position], share)).collect()
        };
        let (apart, alone) = (spreads(peer_share), spreads(0.0));
        let row_std = |&(index, position): &(usize, usize)| {
            let members = &turbines[index].limits.channels[position].members;
            stats::mean(
                members
                    .iter()
                    .map(|&member| stats::median(days[index].values().map(|day| day[member].row_std()))),
            )
        };
        let row_stds: Vec<f32> = channels.iter().map(row_std).collect();
        for (turn, &(index, position)) in channels.iter().enumerate() {
            // A quiet year is partly luck, so no turbine is held to less than the farm's median.
            let at_least_usual = |all: &[f32]| all[turn].max(stats::median(all.iter().copied()));
            let row_std = Some(row_stds[turn])
                .filter(|std| !std.is_nan())
                .unwrap_or(stats::median(row_stds.iter().copied()));
            set_scales(
                &mut limits[index],
                position,
                peer_share,
                [at_least_usual(&apart), at_least_usual(&alone)],
                row_std,
            );
        }
    }
    let unit_limit = unit_limit(turbines, &days, limits);
    for (limits, days) in limits.iter_mut().zip(&days) {
        limits.unit_limit = unit_limit;
        limits.needs_baseline =
            days.values().filter(|day| day.iter().any(|sums| !sums.charted().is_nan())).count()
                < LEAST_OWN_DAYS;
    }
}

fn set_scales(limits: &mut Limits, position: usize, peer_share: f32, spreads: [f32; 2], row_std: f32) {
    let channel = &limits.channels[position];
    let (member, target) = (channel.members[0], &limits.targets[channel.members[0]]);
    let is_single = channel.members.len() == 1;
    let one_of_many = is_single
        && limits.channels.iter().any(|other| other.members.len() > 1 && other.members.contains(&member));
    let least_kelvin =
        if ENCLOSURES.contains(&channel.component.as_str()) { LEAST_KELVIN_OF_AIR } else { LEAST_KELVIN };
    let least = match target.is_power() {
        true => LEAST_PERCENT,
        false => {
            target.kelvin(least_kelvin * if one_of_many { 2.0 } else { 1.0 }).hypot(LEAST_OF_ROW * row_std)
        }
    };
    // With too few days to show a spread, one row's deviation is a safe one.
    let [scale, scale_alone] = spreads.map(|spread| {
        [spread.hypot(least), row_std.hypot(least), 1.0].into_iter().find(|scale| *scale > 0.0).unwrap_or(1.0)
    });
    if is_single {
        limits.targets[member].scale = scale;
    }
    let keenness = if one_of_many { ONE_OF_MANY } else { 1.0 };
    let channel = &mut limits.channels[position];
    (channel.peer_share, channel.scale, channel.scale_alone) =
        (peer_share, scale * keenness, scale_alone.max(scale) * keenness);
}

fn daily_sums(rows: &Rows) -> Days {
    let mut days = Days::new();
    for row in 0..rows.len() {
        let day = days
            .entry(rows.time(row).floor(Span::DAY))
            .or_insert_with(|| vec![Sums::default(); rows.limits.targets.len()]);
        for (index, target) in rows.limits.targets.iter().enumerate() {
            rows.residual(index, row)
                .into_iter()
                .for_each(|residual| day[index].add(residual, target, rows.limits));
        }
    }
    days
}

fn position(limits: &Limits, signal: &SignalName) -> Option<usize> {
    limits.targets.iter().position(|target| target.signal.name == *signal)
}

/// For each of a turbine's channels, its days.
fn channel_series(index: usize, turbines: &[Rows], days: &[Days]) -> Vec<Vec<Point>> {
    let limits = turbines[index].limits;
    let peers_mean = |member: usize, day: &Timestamp| {
        let name = &limits.targets[member].signal.name;
        let peers = peers_of(index, turbines.len())
            .filter_map(|peer| Some(days[peer].get(day)?[position(turbines[peer].limits, name)?].charted()));
        stats::median(peers)
    };
    let series = limits.channels.iter().map(|channel| {
        let points = days[index].iter().map(|(day, sums)| Point {
            own: stats::mean(channel.members.iter().map(|&member| sums[member].charted())),
            peers: stats::mean(channel.members.iter().map(|&member| peers_mean(member, day))),
            noisiness: day::noisiness(sums),
        });
        points.filter(|point| !point.own.is_nan()).collect()
    });
    series.collect()
}

/// The slope of the turbines' days on their peers', with both clipped so that faults do not set it.
fn slope<'a>(points: impl Iterator<Item = &'a Point>) -> f32 {
    let (own, peers): (Vec<f32>, Vec<f32>) =
        points.filter(|point| !point.peers.is_nan()).map(|point| (point.own, point.peers)).unzip();
    let bound = 3.0 * stats::robust_std(&own);
    let clipped =
        own.iter().zip(&peers).map(|(own, peers)| (own.min(bound).max(-bound), peers.min(bound).max(-bound)));
    let (product, square) = clipped
        .fold((0.0, 0.0), |(product, square), (own, peers)| (product + own * peers, square + peers * peers));
    if own.len() >= FEWEST_DAYS && square > 0.0 { (product / square).clamp(0.0, 1.0) } else { 0.0 }
}

/// A robust deviation, widened if the harmful side has the longer tail. NaN if there are too few days.
fn spread(points: &[Point], peer_share: f32) -> f32 {
    let apart = |point: &Point| {
        (point.own - if point.peers.is_nan() { 0.0 } else { peer_share * point.peers }) / point.noisiness
    };
    let values: Vec<f32> = points.iter().map(apart).collect();
    let upper =
        (stats::quantile(values.iter().copied(), 0.9) - stats::median(values.iter().copied())) / 1.281_55;
    if values.len() >= FEWEST_DAYS { stats::robust_std(&values).max(upper) } else { f32::NAN }
}

/// Runs the charts over the held-out days, and reads the limit off the peaks of their excursions. All components
/// count together, so the budget is the turbine's and not each signal's.
fn unit_limit(turbines: &[Rows], days: &[Days], limits: &[Limits]) -> f32 {
    const TRIAL_LIMIT: f32 = 4.0;
    let mut drifts = vec![Drift::default(); limits.len()];
    drifts.iter_mut().zip(limits).for_each(|(drift, limits)| drift.adopt(limits, |_| None, |_| false));
    let mut rising: Vec<Vec<f32>> =
        limits.iter().map(|limits| vec![0.0; limits.components().len()]).collect();
    let mut peaks = Vec::new();
    let calendar: BTreeSet<Timestamp> = days.iter().flat_map(Days::keys).copied().collect();
    for &day in &calendar {
        for (drift, sums) in
            drifts.iter_mut().zip(days).filter_map(|(drift, days)| Some((drift, days.get(&day)?)))
        {
            drift.targets.iter_mut().zip(sums).for_each(|(level, &sums)| level.today = sums);
        }
        let departures: Vec<Vec<_>> = drifts
            .iter()
            .map(|drift| drift.targets.iter().map(|level| level.departure_today()).collect())
            .collect();
        for (index, (drift, own)) in drifts.iter_mut().zip(limits).enumerate() {
            let theirs = |name| {
                PeerDeparture::of(
                    peers_of(index, limits.len())
                        .filter_map(|peer| Some(departures[peer][position(&limits[peer], name)?])),
                )
            };
            let peers: Vec<PeerDeparture> =
                own.targets.iter().map(|target| theirs(&target.signal.name)).collect();
            drift.close(day, &drift.scores(&peers, own), &peers, own, TRIAL_LIMIT);
            for (peak, component) in rising[index].iter_mut().zip(own.components()) {
                let level = drift
                    .highest(component, Side::Up, own)
                    .map_or(0.0, |(chart, _)| chart.level * TRIAL_LIMIT);
                *peak = peak.max(level);
                if level < CLEARS_BELOW * *peak {
                    peaks.push(std::mem::take(peak));
                }
            }
        }
    }
    peaks.extend(rising.concat());
    let counted = ranked(peaks, (COUNTED_RATE * turbine_years(turbines)) as usize);
    // A model that has not seen every season will be surprised by the others.
    let unseen_seasons = (365.0 / calendar.len().max(1) as f32).clamp(1.0, 12.0).sqrt().sqrt();
    counted.clamp(COUNTED_LIMITS.0, COUNTED_LIMITS.1) * (COUNTED_RATE * AGEING).sqrt() * unseen_seasons
}
