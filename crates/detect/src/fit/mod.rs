//! Limits from the training period's residuals. The default model predicts every row without having seen it.

mod gross;
mod offsets;
mod scales;

use rotorwatch_domain::{Forecast, Frame, Method, Result, Role, Signal, Span, stats};

use crate::{
    Limits,
    limits::{Channel, Target},
    methods::{self, Past},
    rows::Rows,
};

/// A turbine with fewer unseen residuals has a published detector fitted to the whole farm's.
const FEWEST_RESIDUALS: usize = 20;

/// A turbine's training period.
pub struct HeldOut<'a> {
    pub inputs: Vec<Signal>,
    pub targets: Vec<Signal>,
    pub rows: &'a Frame,
    /// For the same times as `rows`.
    pub forecast: &'a Forecast,
    /// For each row, whether what predicted it never learnt from it.
    pub unseen: &'a [bool],
}

/// Fits the limits of a farm's turbines together. `signals` are the farm's, which may tell of yaw.
pub fn fit_limits(detector: &Method, signals: &[Signal], turbines: &[HeldOut]) -> Result<Vec<Limits>> {
    let outlines: Vec<Limits> = turbines.iter().map(|turbine| outline(detector, signals, turbine)).collect();
    let rows: Vec<Rows> = outlines
        .iter()
        .zip(turbines)
        .map(|(limits, turbine)| Rows::new(limits, turbine.rows, turbine.forecast))
        .collect();
    let mut limits = outlines.clone();
    scales::fit(&rows, &mut limits);
    gross::fit(&rows, &mut limits);
    offsets::fit(&rows, &mut limits);
    let Some(fit) = methods::named(&detector.name)? else { return Ok(limits) };
    for (index, limits) in limits.iter_mut().enumerate() {
        (limits.instruments, limits.yaw) = ([None; 3], None);
        for target in &mut limits.targets {
            let own = past(&target.signal, &rows[index..=index], &turbines[index..=index]);
            let enough = own.unseen.len() >= FEWEST_RESIDUALS;
            target.rule =
                Some(fit(detector, &if enough { own } else { past(&target.signal, &rows, turbines) })?);
        }
    }
    Ok(limits)
}

/// One signal's residuals on these turbines.
fn past(signal: &Signal, rows: &[Rows], turbines: &[HeldOut]) -> Past {
    let mut past = Past::default();
    for (rows, turbine) in rows.iter().zip(turbines) {
        let Some(target) = rows.limits.targets.iter().position(|target| target.signal == *signal) else {
            continue;
        };
        for (row, residual) in (0..rows.len()).filter_map(|row| Some((row, rows.residual(target, row)?))) {
            past.all.push(residual);
            past.unseen.extend(turbine.unseen[row].then_some(residual));
        }
    }
    past
}

/// The length of all turbines' training periods together, in years.
fn turbine_years(turbines: &[Rows]) -> f32 {
    let span = |rows: &Rows| {
        rows.forecast
            .times
            .first()
            .zip(rows.forecast.times.last())
            .map_or(0.0, |(&first, &last)| (last - first).per(Span::YEAR))
    };
    turbines.iter().map(span).sum::<f64>() as f32
}

/// The value that `rank` of the peaks exceed; zero if there are no more than that.
fn ranked(mut peaks: Vec<f32>, rank: usize) -> f32 {
    peaks.sort_by(|a, b| b.total_cmp(a));
    peaks.get(rank).copied().unwrap_or(0.0)
}

/// The least-squares slope of `y` on `x`; zero unless it rises.
fn rise(x: &[f32], y: &[f32]) -> f32 {
    let pairs = || x.iter().zip(y).filter(|(x, y)| !x.is_nan() && !y.is_nan());
    let centre = stats::mean(pairs().map(|(&x, _)| x));
    let slope = stats::mean(pairs().map(|(x, y)| (x - centre) * y))
        / stats::mean(pairs().map(|(x, _)| (x - centre).powi(2)));
    if slope.is_finite() { slope.max(0.0) } else { 0.0 }
}

/// The signals and channels, with no figures yet.
fn outline(detector: &Method, signals: &[Signal], turbine: &HeldOut) -> Limits {
    let targets: Vec<Target> = (turbine.targets.iter())
        .filter_map(|signal| {
            Some(Target {
                signal: signal.clone(),
                component: signal.component.clone()?,
                scale: 1.0,
                per_power: 0.0,
                leap: 0.0,
                jump: 0.0,
                gross: 0.0,
                stuck: 0.0,
                rule: None,
            })
        })
        .collect();
    let mut inputs = turbine.inputs.clone();
    for role in [Role::Vane, Role::NacellePosition, Role::WindDirection] {
        let signal = signals
            .iter()
            .find(|signal| signal.is(role))
            .filter(|signal| turbine.rows.column(&signal.name).is_some());
        inputs.extend(signal.filter(|signal| !inputs.contains(signal)).cloned());
    }
    let power = inputs
        .iter()
        .find(|signal| signal.is(Role::Power))
        .and_then(|power| turbine.forecast.signal(&power.name));
    let mut limits = Limits {
        detector: detector.name.clone(),
        targets,
        channels: Vec::new(),
        inputs,
        rated_power: stats::quantile(power.into_iter().flat_map(|power| power.mean.iter().copied()), 0.995)
            .max(0.0),
        unit_limit: 0.0,
        needs_baseline: false,
        instruments: [None; 3],
        yaw: None,
        silent_after: Span::default(),
    };
    for target in limits.targets.iter_mut().filter(|target| target.is_temperature()) {
        let means = power.zip(turbine.forecast.signal(&target.signal.name));
        target.per_power = means.map_or(0.0, |(power, own)| rise(&power.mean, &own.mean));
    }
    for component in limits.components().into_iter().cloned().collect::<Vec<_>>() {
        let channel = |members: Vec<usize>| Channel {
            component: component.clone(),
            members,
            peer_share: 0.0,
            scale: 1.0,
            scale_alone: 1.0,
        };
        let members: Vec<usize> = limits.members(&component).collect();
        let first =
            members.iter().map(|&member| &limits.targets[member]).find(|target| target.is_temperature());
        let alike = |&member: &usize| {
            limits.targets[member].is_temperature()
                && first.is_some_and(|first| first.signal.unit == limits.targets[member].signal.unit)
        };
        let pooled: Vec<usize> = members.iter().copied().filter(alike).collect();
        limits.channels.extend((pooled.len() > 1).then(|| channel(pooled)));
        limits.channels.extend(members.into_iter().map(|member| channel(vec![member])));
    }
    limits
}
