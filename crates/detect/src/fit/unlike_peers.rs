//! Faults that were already there in the training rows.
//!
//! A turbine's model takes such a fault for normal, so no drift chart can see it. It shows only beside the other
//! turbines of the same type, under the same load and weather.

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
    drift::peers::MOST_PEERS,
    limits::{Channel, PeerCheck, PeerDifference, PowerCurve},
    rows::Rows,
};

/// A turbine is compared with this many of its type at most: the nearest by name.
const MOST_COMPARED: usize = 48;
/// A plotted heat curve has this many points, from low to high load.
const CURVE_POINTS: usize = 8;
/// In °C: the air that a rise is measured from on a farm with no outdoor thermometer.
const USUAL_AIR: f32 = 15.0;
/// A turbine is compared only if its own high load is at least this share of its peers'.
const LEAST_LOAD_REACHED: f32 = 0.75;
/// Power curves are compared where the peers make between these shares of rated power.
const PARTIAL_LOAD: std::ops::Range<f32> = 0.2..0.9;

/// What is known of a turbine beside its rows.
pub struct TurbineFacts<'a> {
    pub id: &'a TurbineId,
    pub asset: &'a Asset,
    pub events: &'a [Event],
}

/// Compares each turbine with its peers, and records the result in its limits. All three slices are in one order.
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

/// One turbine's curves.
struct Profile<'a> {
    rows: &'a Rows<'a>,
    facts: &'a TurbineFacts<'a>,
    /// For each target. Absent for one that is no temperature, or has too few rows.
    heat_curves: Vec<Option<HeatCurve>>,
    power_curve: PowerCurve,
    /// The mean of its lowest and of its highest loads, as shares of rated power.
    low_load: f32,
    high_load: f32,
    mean_air: f32,
}

impl<'a> Profile<'a> {
    fn new(rows: &'a Rows<'a>, facts: &'a TurbineFacts<'a>) -> Self {
        let settings = &rows.limits.settings;
        let heating = Heating::of(rows);
        let is_usable =
            |row: usize| rows.condition(row) == Condition::Normal && !heating[row].air.is_nan();
        // The part that was there before a repair says nothing of the one that is there now.
        let rows_since_repair = |component: &Component| {
            let repairs = facts.events.iter().filter(|event| {
                event.kind == EventKind::Repair && event.component.as_ref() == Some(component)
            });
            let repaired_at = repairs
                .map(|event| event.rows().until)
                .max()
                .unwrap_or(Timestamp::MIN);
            rows.forecast
                .times
                .partition_point(|&time| time < repaired_at)..rows.len()
        };
        let heat_curves = rows
            .limits
            .targets
            .iter()
            .enumerate()
            .map(|(index, target)| {
                let usable = rows_since_repair(&target.component)
                    .filter(|&row| target.is_temperature() && is_usable(row));
                let points: Vec<(Heating, f32)> = usable
                    .filter_map(|row| Some((heating[row], rows.residual(index, row)?.observed)))
                    .collect();
                HeatCurve::fit(points.iter().copied())
                    .filter(|_| points.len() >= settings.fewest_peer_rows as usize)
            });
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
            heat_curves: heat_curves.collect(),
            power_curve: PowerCurve::fit(rows, rows_since_repair(&Component::performance())),
            low_load: stats::mean(loads().filter(|&load| load <= low_edge)),
            high_load: stats::mean(loads().filter(|&load| load >= high_edge)),
            mean_air: stats::mean(normal.iter().map(|heating| heating.air)),
        }
    }

    fn heat_curve(&self, signal: &Signal) -> Option<&HeatCurve> {
        self.heat_curves[self.rows.limits.position(&signal.name)?].as_ref()
    }

    /// `tolerance` is the share by which ratings may differ if no asset table tells the types apart.
    fn is_of_same_type(&self, other: &Self, tolerance: f32) -> bool {
        let type_of = |profile: &Self| {
            profile
                .facts
                .asset
                .turbine_type
                .as_ref()
                .map(|name| name.trim().to_lowercase())
        };
        if let Some((name, other_name)) = type_of(self).zip(type_of(other)) {
            return name == other_name;
        }
        if let Some((rating, other_rating)) = self
            .facts
            .asset
            .rated_power_kw
            .zip(other.facts.asset.rated_power_kw)
        {
            return rating == other_rating;
        }
        (self.rows.rated_kw - other.rows.rated_kw).abs()
            <= tolerance * self.rows.rated_kw.max(other.rows.rated_kw)
    }

    /// Its power on a normal row at this time, in kW.
    fn power_at(&self, time: Timestamp) -> Option<f32> {
        let row = self.rows.forecast.times.binary_search(&time).ok()?;
        (self.rows.condition(row) == Condition::Normal).then(|| self.rows.input(Role::Power, row))
    }
}

/// The turbines of the same type, nearest by name first.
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
            .take(MOST_COMPARED)
            .collect()
    };
    let same_rating = within(settings.same_rating_share);
    // A turbine that makes too little power also seems to have a lower rating.
    if same_rating.len() >= settings.fewest_peers as usize {
        same_rating
    } else {
        within(settings.near_rating_share)
    }
}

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
            let difference = Some(strongest)
                .filter(|difference| difference.strength >= limits.settings.unlike_clear_share);
            checks.push(PeerCheck {
                component: component.clone(),
                until,
                difference,
            });
        }
    }
    checks
}

/// How much hotter a channel runs than on the peers. Absent if it cannot be compared.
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
    let low_load = stats::median(peers.iter().map(|peer| peer.low_load));
    let high_load = stats::median(peers.iter().map(|peer| peer.high_load));
    let air = stats::median(peers.iter().map(|peer| peer.mean_air));
    if !has_curves(turbine)
        || peers.len() < settings.fewest_peers as usize
        || turbine.high_load < LEAST_LOAD_REACHED * high_load
    {
        return None;
    }

    let temperature = |profile: &Profile, signals: &[&Signal], load: f32| {
        stats::mean(
            signals
                .iter()
                .filter_map(|signal| profile.heat_curve(signal))
                .map(|curve| curve.at(Heating::steady(load, air))),
        )
    };
    let peer_temperature = |signals: &[&Signal]| {
        stats::median(
            peers
                .iter()
                .map(|peer| temperature(peer, signals, high_load)),
        )
    };
    let excess =
        |signals: &[&Signal]| temperature(turbine, signals, high_load) - peer_temperature(signals);
    let load_rise = |profile: &Profile| {
        temperature(profile, &signals, high_load) - temperature(profile, &signals, low_load)
    };
    let growth = load_rise(turbine) - stats::median(peers.iter().map(|peer| load_rise(peer)));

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
    sizes.sort_by(|a, b| b.1.total_cmp(&a.1));
    let loads = (0..CURVE_POINTS)
        .map(|point| low_load + (high_load - low_load) * point as f32 / (CURVE_POINTS - 1) as f32);
    let power = limits.input(Role::Power)?;
    Some(PeerDifference {
        strength,
        peers: peers.len() as u32,
        gaps_kw: Vec::new(),
        comparison: PeerComparison {
            against: power.name.clone(),
            against_unit: power.unit.clone(),
            positions: loads
                .clone()
                .map(|load| rounded(load * limits.rated_power))
                .collect(),
            curves: plotted(turbine, &peers, |profile| {
                loads
                    .clone()
                    .map(|load| temperature(profile, &[sizes[0].0], load))
                    .collect()
            }),
        },
        sizes: sizes
            .into_iter()
            .map(|(signal, size)| (signal.name.clone(), size))
            .collect(),
    })
}

/// How much lower the power curve is than the peers'. Absent if it cannot be compared.
fn power_difference(turbine: &Profile, peers: &[&Profile]) -> Option<PeerDifference> {
    let limits = turbine.rows.limits;
    let settings = &limits.settings;
    let power_at = |profile: &Profile, wind: f32| {
        profile
            .power_curve
            .at(wind)
            .map_or(f32::NAN, |point| point.power)
    };
    let peer_power_at = |wind: f32| stats::median(peers.iter().map(|peer| power_at(peer, wind)));
    let is_known = |wind: &f32| {
        let peers_known = peers
            .iter()
            .filter(|peer| peer.power_curve.at(*wind).is_some());
        turbine.power_curve.at(*wind).is_some()
            && peers_known.count() >= settings.fewest_peers as usize
    };
    let winds: Vec<f32> = turbine
        .power_curve
        .0
        .iter()
        .map(|point| point.wind)
        .filter(is_known)
        .collect();
    let rated_kw = stats::median(peers.iter().map(|peer| peer.rows.rated_kw));
    let partial: Vec<f32> = winds
        .iter()
        .copied()
        .filter(|&wind| PARTIAL_LOAD.contains(&(peer_power_at(wind) / rated_kw)))
        .collect();
    let top_wind = *partial.last()?;
    let made: f32 = partial.iter().map(|&wind| power_at(turbine, wind)).sum();
    let made_by_peers: f32 = partial.iter().map(|&wind| peer_power_at(wind)).sum();
    let mut strength = 100.0 * (1.0 - made / made_by_peers) / settings.unlike_power_percent;
    if strength >= settings.unlike_clear_share {
        strength = strength
            .min(output_shortfall(turbine, peers, rated_kw)? / settings.unlike_output_percent);
    }

    let power = limits.input(Role::Power)?;
    let wind = limits.input(Role::WindSpeed)?;
    let in_unit = |signal: &Signal, standard: f32| standard / signal.unit.to_standard().0 as f32;
    let spanning: Vec<&Profile> = peers
        .iter()
        .copied()
        .filter(|peer| {
            partial
                .iter()
                .all(|&wind| peer.power_curve.at(wind).is_some())
        })
        .collect();
    let gaps_kw = winds
        .iter()
        .map(|&speed| (speed, peer_power_at(speed) - power_at(turbine, speed)))
        .collect();
    let shared_winds: Vec<f32> = winds
        .into_iter()
        .filter(|&wind| {
            spanning
                .iter()
                .all(|peer| peer.power_curve.at(wind).is_some())
        })
        .collect();
    Some(PeerDifference {
        strength,
        gaps_kw,
        sizes: vec![(
            power.name.clone(),
            in_unit(power, power_at(turbine, top_wind) - peer_power_at(top_wind)),
        )],
        peers: peers
            .iter()
            .filter(|peer| peer.power_curve.at(top_wind).is_some())
            .count() as u32,
        comparison: PeerComparison {
            against: wind.name.clone(),
            against_unit: wind.unit.clone(),
            positions: shared_winds
                .iter()
                .map(|&speed| rounded(in_unit(wind, speed)))
                .collect(),
            curves: plotted(turbine, &spanning, |profile| {
                shared_winds
                    .iter()
                    .map(|&speed| in_unit(power, power_at(profile, speed)))
                    .collect()
            }),
        },
    })
}

/// The percentage by which a turbine makes less than its peers' median at the same times, at partial load. It does
/// not rest on any anemometer. Absent if they have too few rows in common.
fn output_shortfall(turbine: &Profile, peers: &[&Profile], rated_kw: f32) -> Option<f32> {
    let pairs = turbine.rows.forecast.times.iter().filter_map(|&time| {
        let made = turbine.power_at(time)?;
        let made_by_peers = stats::median(peers.iter().filter_map(|peer| peer.power_at(time)));
        PARTIAL_LOAD
            .contains(&(made.midpoint(made_by_peers) / rated_kw))
            .then_some((made, made_by_peers))
    });
    let (made, made_by_peers): (Vec<f32>, Vec<f32>) = pairs.unzip();
    let has_enough = made.len() >= turbine.rows.limits.settings.fewest_peer_rows as usize;
    has_enough.then(|| 100.0 * (1.0 - stats::mean(made) / stats::mean(made_by_peers)))
}

/// The turbine's curve, and then those of as many peers as a plot can show.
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
        .chain(peers.iter().take(MOST_PEERS).map(|peer| curve(peer)))
        .collect()
}
