//! Detects faults that were already present in the training rows.
//!
//! A turbine's model learns such a fault as normal, so no drift chart can see it. It shows only in
//! comparison with other turbines of the same type, at the same load and in the same weather.

use rotorwatch_domain::{
    Asset, Component, Condition, Event, EventKind, PeerComparison, PeerCurve, Role, Signal,
    Timestamp, TurbineId, stats,
};

use super::{
    HeldOut,
    heat_curve::{HeatCurve, Heating},
    rows_of,
};
use crate::{
    Limits,
    alarms::rounded,
    drift::peers::MAX_PEERS,
    limits::{Channel, PeerCheck, PeerDifference, PowerCurve},
    rows::Rows,
};

/// A turbine is compared with at most this many of its type: the nearest in the order of names.
const MAX_COMPARED: usize = 48;
/// A plotted heat curve has this many points, from low to high load.
const CURVE_POINTS: usize = 8;
/// The outdoor temperature, in °C, that is assumed on a farm without a thermometer.
const USUAL_AIR: f32 = 15.0;
/// A turbine is compared only if its high load is at least this share of its peers'.
const MIN_LOAD_REACHED: f32 = 0.75;
/// Power curves are compared where the peers produce between these shares of rated power.
const PARTIAL_LOAD: std::ops::Range<f32> = 0.2..0.9;

/// What the comparison needs to know about a turbine besides its rows.
pub struct TurbineFacts<'a> {
    pub id: &'a TurbineId,
    pub asset: &'a Asset,
    pub events: &'a [Event],
}

/// Compares each turbine with its peers, and records the result in its limits. The three slices
/// must list the turbines in the same order.
pub fn compare_with_peers(limits: &mut [Limits], turbines: &[HeldOut], facts: &[TurbineFacts]) {
    let rows = rows_of(limits, turbines);
    let profiles: Vec<Profile> = rows
        .iter()
        .zip(facts)
        .map(|(rows, facts)| Profile::new(rows, facts))
        .collect();
    let checks: Vec<Vec<PeerCheck>> = (0..profiles.len())
        .map(|index| check(&profiles[index], &peers(index, &profiles)))
        .collect();
    for (limits, checks) in limits.iter_mut().zip(checks) {
        limits.peer_checks = checks;
    }
}

/// One turbine's fitted curves, and the conditions that they were fitted in.
struct Profile<'a> {
    rows: &'a Rows<'a>,
    facts: &'a TurbineFacts<'a>,
    /// One entry for each target. `None` for a target that is not a temperature, or has too few
    /// rows.
    heat_curves: Vec<Option<HeatCurve>>,
    power_curve: PowerCurve,
    /// The mean of the turbine's lowest loads, as a share of rated power.
    low_load: f32,
    /// The mean of its highest loads.
    high_load: f32,
    /// The mean outdoor temperature in °C.
    mean_air: f32,
}

impl<'a> Profile<'a> {
    fn new(rows: &'a Rows<'a>, facts: &'a TurbineFacts<'a>) -> Self {
        let settings = &rows.limits.settings;
        let heating = Heating::of(rows);
        let is_usable =
            |row: usize| rows.condition(row) == Condition::Normal && !heating[row].air.is_nan();

        let mut heat_curves = Vec::new();
        for (index, target) in rows.limits.targets.iter().enumerate() {
            let points: Vec<(Heating, f32)> =
                rows_since_repair(rows, facts.events, &target.component)
                    .filter(|&row| target.is_temperature() && is_usable(row))
                    .filter_map(|row| Some((heating[row], rows.residual(index, row)?.observed)))
                    .collect();
            let has_enough_rows = points.len() >= settings.fewest_peer_rows as usize;
            heat_curves.push(if has_enough_rows {
                HeatCurve::fit(points.into_iter())
            } else {
                None
            });
        }
        let power_rows = rows_since_repair(rows, facts.events, &Component::performance());

        let normal: Vec<Heating> = (0..rows.len())
            .filter(|&row| is_usable(row))
            .map(|row| heating[row])
            .collect();
        let loads = || normal.iter().map(|heating| heating.load);
        let low_edge = stats::quantile(loads(), settings.low_load_share);
        let high_edge = stats::quantile(loads(), 1.0 - settings.high_load_share);
        Self {
            rows,
            facts,
            heat_curves,
            power_curve: PowerCurve::fit(rows, power_rows),
            low_load: stats::mean(loads().filter(|&load| load <= low_edge)),
            high_load: stats::mean(loads().filter(|&load| load >= high_edge)),
            mean_air: stats::mean(normal.iter().map(|heating| heating.air)),
        }
    }

    fn heat_curve(&self, signal: &Signal) -> Option<&HeatCurve> {
        self.heat_curves[self.rows.limits.position(&signal.name)?].as_ref()
    }

    /// The mean of the signals' heat curves at a constant load and outdoor temperature.
    fn temperature(&self, signals: &[&Signal], load: f32, air: f32) -> f32 {
        let curves = signals.iter().filter_map(|signal| self.heat_curve(signal));
        stats::mean(curves.map(|curve| curve.at(Heating::steady(load, air))))
    }

    /// Whether the power curve covers a wind speed.
    fn covers_wind(&self, wind: f32) -> bool {
        self.power_curve.at(wind).is_some()
    }

    /// The power curve's value in kW. NaN at a wind speed that it does not cover.
    fn curve_kw(&self, wind: f32) -> f32 {
        self.power_curve
            .at(wind)
            .map_or(f32::NAN, |point| point.power)
    }

    /// Compares by the first of these that both turbines have: the type in the asset table, the
    /// rating in the asset table, or the estimated rating. Estimated ratings may differ by the
    /// share `tolerance`.
    fn is_of_same_type(&self, other: &Self, tolerance: f32) -> bool {
        let asset = self.facts.asset;
        let other_asset = other.facts.asset;
        if let Some(name) = &asset.turbine_type
            && let Some(other_name) = &other_asset.turbine_type
        {
            return name.trim().to_lowercase() == other_name.trim().to_lowercase();
        }
        if let Some(rating) = asset.rated_power_kw
            && let Some(other_rating) = other_asset.rated_power_kw
        {
            return rating == other_rating;
        }

        let larger_rating = self.rows.rated_kw.max(other.rows.rated_kw);
        (self.rows.rated_kw - other.rows.rated_kw).abs() <= tolerance * larger_rating
    }

    /// The measured power at a time, in kW. `None` unless the turbine has a normal row then.
    fn power_at(&self, time: Timestamp) -> Option<f32> {
        let row = self.rows.forecast.times.binary_search(&time).ok()?;
        (self.rows.condition(row) == Condition::Normal).then(|| self.rows.input(Role::Power, row))
    }
}

/// The rows after a component's last repair. The part from before a repair says nothing about the
/// current one.
fn rows_since_repair(
    rows: &Rows,
    events: &[Event],
    component: &Component,
) -> std::ops::Range<usize> {
    let repaired_at = events
        .iter()
        .filter(|event| {
            event.kind == EventKind::Repair && event.component.as_ref() == Some(component)
        })
        .map(|event| event.rows().until)
        .max()
        .unwrap_or(Timestamp::MIN);
    let first_row = rows
        .forecast
        .times
        .partition_point(|&time| time < repaired_at);
    first_row..rows.len()
}

/// The other turbines of the same type, nearest in the order of names first.
fn peers<'a>(index: usize, profiles: &'a [Profile<'a>]) -> Vec<&'a Profile<'a>> {
    let turbine = &profiles[index];
    let settings = &turbine.rows.limits.settings;
    let mut others: Vec<usize> = (0..profiles.len())
        .filter(|&other| other != index)
        .collect();
    others.sort_by_key(|other| other.abs_diff(index));

    let within = |tolerance: f32| -> Vec<&Profile> {
        others
            .iter()
            .map(|&other| &profiles[other])
            .filter(|other| turbine.is_of_same_type(other, tolerance))
            .take(MAX_COMPARED)
            .collect()
    };

    let same_rating = within(settings.same_rating_share);
    // A turbine that produces too little also seems to have a lower rating, so the tolerance is
    // widened if it has too few peers.
    if same_rating.len() >= settings.fewest_peers as usize {
        same_rating
    } else {
        within(settings.near_rating_share)
    }
}

/// Compares each of a turbine's components with its peers, by the channel that differs most.
fn check(turbine: &Profile, peers: &[&Profile]) -> Vec<PeerCheck> {
    let limits = turbine.rows.limits;
    let Some(&until) = turbine.rows.forecast.times.last() else {
        return Vec::new();
    };

    let mut checks = Vec::new();
    for component in limits.components() {
        let differences = limits
            .channels_of(component)
            .map(|channel| &limits.channels[channel])
            .filter_map(|channel| {
                if limits.lead_target(channel).is_power() {
                    power_difference(turbine, peers)
                } else {
                    heat_difference(turbine, peers, channel)
                }
            });

        if let Some(strongest) = differences.max_by(|a, b| a.strength.total_cmp(&b.strength)) {
            let is_notable = strongest.strength >= limits.settings.unlike_clear_share;
            let difference = is_notable.then_some(strongest);
            checks.push(PeerCheck {
                component: component.clone(),
                until,
                difference,
            });
        }
    }
    checks
}

/// How much hotter a channel runs than on the peers. `None` if it cannot be compared.
///
/// A fault must show in two ways: as an *excess* over the peers at high load, and as *growth* of
/// that excess from low to high load. A sensor offset has an excess but no growth.
fn heat_difference(
    turbine: &Profile,
    peers: &[&Profile],
    channel: &Channel,
) -> Option<PeerDifference> {
    let limits = turbine.rows.limits;
    let settings = &limits.settings;
    let signals: Vec<&Signal> = channel
        .members
        .iter()
        .map(|&member| &limits.targets[member].signal)
        .collect();
    let has_curves = |profile: &Profile| {
        signals
            .iter()
            .all(|signal| profile.heat_curve(signal).is_some())
    };
    let peers: Vec<&Profile> = peers
        .iter()
        .copied()
        .filter(|peer| has_curves(peer))
        .collect();

    // All turbines are evaluated at the same loads and outdoor temperature.
    let low_load = stats::median(peers.iter().map(|peer| peer.low_load));
    let high_load = stats::median(peers.iter().map(|peer| peer.high_load));
    let air = stats::median(peers.iter().map(|peer| peer.mean_air));
    if !has_curves(turbine)
        || peers.len() < settings.fewest_peers as usize
        || turbine.high_load < MIN_LOAD_REACHED * high_load
    {
        return None;
    }

    let peer_temperature = |signals: &[&Signal]| {
        stats::median(
            peers
                .iter()
                .map(|peer| peer.temperature(signals, high_load, air)),
        )
    };
    let excess = |signals: &[&Signal]| {
        turbine.temperature(signals, high_load, air) - peer_temperature(signals)
    };
    let load_rise = |profile: &Profile| {
        profile.temperature(&signals, high_load, air) - profile.temperature(&signals, low_load, air)
    };
    let growth = load_rise(turbine) - stats::median(peers.iter().map(|peer| load_rise(peer)));

    // The thresholds are higher for a part that normally runs far above the outdoor air.
    let (to_kelvin, to_celsius) = signals[0].unit.to_standard();
    let outdoor = if limits.input(Role::AmbientTemperature).is_some() {
        air
    } else {
        USUAL_AIR
    };
    let rise_over_air =
        (f64::from(peer_temperature(&signals)) * to_kelvin + to_celsius) as f32 - outdoor;
    let least_excess = settings
        .unlike_kelvin
        .max(settings.unlike_share * rise_over_air);
    let least_growth = settings
        .unlike_growth_kelvin
        .max(settings.unlike_growth_share * rise_over_air);
    let single_factor = if channel.is_one_of_many {
        settings.unlike_single_factor
    } else {
        1.0
    };
    let strength = (excess(&signals) / least_excess).min(growth / least_growth) * to_kelvin as f32
        / single_factor;

    let mut sizes: Vec<(&Signal, f32)> = signals
        .iter()
        .map(|&signal| (signal, excess(&[signal])))
        .collect();
    sizes.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    let (lead_signal, _) = sizes[0];

    let loads: [f32; CURVE_POINTS] = std::array::from_fn(|point| {
        low_load + (high_load - low_load) * point as f32 / (CURVE_POINTS - 1) as f32
    });
    let power = limits.input(Role::Power)?;
    let comparison = PeerComparison {
        against: power.name.clone(),
        against_unit: power.unit.clone(),
        positions: loads.map(|load| rounded(load * limits.rated_power)).into(),
        curves: plotted(turbine, &peers, |profile| {
            loads
                .map(|load| profile.temperature(&[lead_signal], load, air))
                .into()
        }),
    };
    Some(PeerDifference {
        strength,
        peers: peers.len() as u32,
        gaps_kw: Vec::new(),
        comparison,
        sizes: sizes
            .into_iter()
            .map(|(signal, size)| (signal.name.clone(), size))
            .collect(),
    })
}

/// How much lower the power curve is than the peers'. `None` if it cannot be compared.
fn power_difference(turbine: &Profile, peers: &[&Profile]) -> Option<PeerDifference> {
    let limits = turbine.rows.limits;
    let settings = &limits.settings;
    let peer_kw = |wind: f32| stats::median(peers.iter().map(|peer| peer.curve_kw(wind)));
    let peers_covering = |wind: f32| peers.iter().filter(|peer| peer.covers_wind(wind)).count();

    let winds: Vec<f32> = turbine
        .power_curve
        .0
        .iter()
        .map(|point| point.wind)
        .filter(|&wind| {
            turbine.covers_wind(wind) && peers_covering(wind) >= settings.fewest_peers as usize
        })
        .collect();
    let rated_kw = stats::median(peers.iter().map(|peer| peer.rows.rated_kw));
    let partial_load_winds: Vec<f32> = winds
        .iter()
        .copied()
        .filter(|&wind| PARTIAL_LOAD.contains(&(peer_kw(wind) / rated_kw)))
        .collect();
    let top_wind = *partial_load_winds.last()?;

    let turbine_sum: f32 = partial_load_winds
        .iter()
        .map(|&wind| turbine.curve_kw(wind))
        .sum();
    let peer_sum: f32 = partial_load_winds.iter().map(|&wind| peer_kw(wind)).sum();
    let mut strength = 100.0 * (1.0 - turbine_sum / peer_sum) / settings.unlike_power_percent;
    // An anemometer that reads high also lowers the curve, so the output must be low as well.
    if strength >= settings.unlike_clear_share {
        let shortfall_percent = output_shortfall(turbine, peers, rated_kw)?;
        strength = strength.min(shortfall_percent / settings.unlike_output_percent);
    }

    let power = limits.input(Role::Power)?;
    let size = in_unit(power, turbine.curve_kw(top_wind) - peer_kw(top_wind));
    let plotted_peers: Vec<&Profile> = peers
        .iter()
        .copied()
        .filter(|peer| {
            partial_load_winds
                .iter()
                .all(|&wind| peer.covers_wind(wind))
        })
        .collect();
    Some(PeerDifference {
        strength,
        gaps_kw: winds
            .iter()
            .map(|&wind| (wind, peer_kw(wind) - turbine.curve_kw(wind)))
            .collect(),
        sizes: vec![(power.name.clone(), size)],
        peers: peers_covering(top_wind) as u32,
        comparison: power_curve_plot(turbine, &plotted_peers, &winds)?,
    })
}

/// The turbine's and its peers' power curves, at those of `winds` that every peer covers.
fn power_curve_plot(
    turbine: &Profile,
    peers: &[&Profile],
    winds: &[f32],
) -> Option<PeerComparison> {
    let limits = turbine.rows.limits;
    let power_signal = limits.input(Role::Power)?;
    let wind_signal = limits.input(Role::WindSpeed)?;
    let shared_winds: Vec<f32> = winds
        .iter()
        .copied()
        .filter(|&wind| peers.iter().all(|peer| peer.covers_wind(wind)))
        .collect();

    Some(PeerComparison {
        against: wind_signal.name.clone(),
        against_unit: wind_signal.unit.clone(),
        positions: shared_winds
            .iter()
            .map(|&wind| rounded(in_unit(wind_signal, wind)))
            .collect(),
        curves: plotted(turbine, peers, |profile| {
            shared_winds
                .iter()
                .map(|&wind| in_unit(power_signal, profile.curve_kw(wind)))
                .collect()
        }),
    })
}

/// Converts a power in kW, or a speed in m/s, to the signal's unit.
fn in_unit(signal: &Signal, standard_value: f32) -> f32 {
    standard_value / signal.unit.to_standard().0 as f32
}

/// The percentage by which a turbine produces less than its peers' median at the same times, at
/// partial load. It does not depend on any anemometer. `None` if they have too few rows in common.
fn output_shortfall(turbine: &Profile, peers: &[&Profile], rated_kw: f32) -> Option<f32> {
    let pairs = turbine.rows.forecast.times.iter().filter_map(|&time| {
        let turbine_kw = turbine.power_at(time)?;
        let peer_kw = stats::median(peers.iter().filter_map(|peer| peer.power_at(time)));
        PARTIAL_LOAD
            .contains(&(turbine_kw.midpoint(peer_kw) / rated_kw))
            .then_some((turbine_kw, peer_kw))
    });
    let (turbine_kw, peer_kw): (Vec<f32>, Vec<f32>) = pairs.unzip();
    let has_enough = turbine_kw.len() >= turbine.rows.limits.settings.fewest_peer_rows as usize;
    has_enough.then(|| 100.0 * (1.0 - stats::mean(turbine_kw) / stats::mean(peer_kw)))
}

/// The turbine's curve, followed by those of as many peers as a plot can show.
fn plotted(
    turbine: &Profile,
    peers: &[&Profile],
    values_of: impl Fn(&Profile) -> Vec<f32>,
) -> Vec<PeerCurve> {
    let curve = |profile: &Profile| PeerCurve {
        turbine: profile.facts.id.clone(),
        values: values_of(profile).into_iter().map(rounded).collect(),
    };
    std::iter::once(curve(turbine))
        .chain(peers.iter().take(MAX_PEERS).map(|peer| curve(peer)))
        .collect()
}
