//! Limits from the training period's residuals. The default model predicts every row without having seen it.

mod budget;
mod full_load;
mod gross;
mod heat_curve;
mod last_shortfall;
mod offsets;
mod scales;
mod training_days;
mod unlike_peers;

use rotorwatch_domain::{
    Component, Forecast, Frame, Method, Result, Role, Signal, Span, Timestamp, stats,
};

use self::training_days::TrainingDays;
pub use self::unlike_peers::{TurbineFacts, compare_with_peers};
use crate::{
    Limits, Settings,
    energy::curve::OutputCurve,
    limits::{Channel, FORMAT, Spreads, Target},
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
pub fn fit_limits(
    detector: &Method,
    signals: &[Signal],
    turbines: &[HeldOut],
) -> Result<Vec<Limits>> {
    let fit_rule = methods::named(&detector.name)?;
    // A published detector has settings of its own, and checks its sensors by the default ones.
    let settings = if fit_rule.is_some() {
        Settings::default()
    } else {
        Settings::of(detector)?
    };
    let mut outlines: Vec<Limits> = turbines
        .iter()
        .map(|turbine| outline(detector, &settings, signals, turbine))
        .collect();
    raise_low_ratings(&mut outlines);
    gross::find_resting_values(turbines, &mut outlines);
    offsets::find_stop_rows(turbines, &mut outlines);

    let rows = rows_of(&outlines, turbines);
    let mut limits = outlines.clone();
    let days = TrainingDays::new(&rows);
    scales::fit(&days, &mut limits);
    budget::fit(&days, &mut limits, &settings);
    gross::fit(&rows, &mut limits, &settings);
    offsets::fit(&rows, &mut limits, &settings);
    for (rows, limits) in rows.iter().zip(&mut limits) {
        limits.output_curve = OutputCurve::fit(rows);
        full_load::fit(rows, limits);
    }
    last_shortfall::fit(&rows, &mut limits);

    let Some(fit_rule) = fit_rule else {
        return Ok(limits);
    };
    for (index, limits) in limits.iter_mut().enumerate() {
        limits.instruments = [None; 3];
        limits.yaw = None;
        for target in &mut limits.targets {
            let mut residuals = past(
                &target.signal,
                &rows[index..=index],
                &turbines[index..=index],
            );
            if residuals.unseen.len() < FEWEST_RESIDUALS {
                residuals = past(&target.signal, &rows, turbines);
            }
            target.rule = Some(fit_rule(detector, &residuals)?);
        }
    }
    Ok(limits)
}

fn rows_of<'a>(limits: &'a [Limits], turbines: &[HeldOut<'a>]) -> Vec<Rows<'a>> {
    limits
        .iter()
        .zip(turbines)
        .map(|(limits, turbine)| Rows::new(limits, turbine.rows, turbine.forecast))
        .collect()
}

/// One signal's residuals on these turbines.
fn past(signal: &Signal, rows: &[Rows], turbines: &[HeldOut]) -> Past {
    let mut past = Past::default();
    for (rows, turbine) in rows.iter().zip(turbines) {
        let Some(target) = rows.limits.position(&signal.name) else {
            continue;
        };
        for (row, residual) in
            (0..rows.len()).filter_map(|row| Some((row, rows.residual(target, row)?)))
        {
            past.all.push(residual);
            past.unseen.extend(turbine.unseen[row].then_some(residual));
        }
    }
    past
}

/// The days on which the turbines have training rows, all together, in years.
fn turbine_years(turbines: &[Rows]) -> f32 {
    let same_day = |a: &Timestamp, b: &Timestamp| a.floor(Span::DAY) == b.floor(Span::DAY);
    let days: usize = turbines
        .iter()
        .map(|rows| rows.forecast.times.chunk_by(same_day).count())
        .sum();
    Span::days(days as i64).per(Span::YEAR) as f32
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
    let covariance = stats::mean(pairs().map(|(x, y)| (x - centre) * y));
    let slope = covariance / stats::mean(pairs().map(|(x, _)| (x - centre).powi(2)));
    if slope.is_finite() {
        slope.max(0.0)
    } else {
        0.0
    }
}

/// A turbine with few rows may never have reached its rating, so it is given at least half of the farm's.
fn raise_low_ratings(turbines: &mut [Limits]) {
    let farm_rating = stats::median(turbines.iter().map(|limits| limits.rated_power));
    for limits in turbines {
        let rating = limits.rated_power.max(farm_rating / 2.0);
        limits.rated_power = if rating > 0.0 { rating } else { 1.0 };
    }
}

/// The signals and channels, with no figures yet but the rating and each temperature's slope on power.
fn outline(
    detector: &Method,
    settings: &Settings,
    signals: &[Signal],
    turbine: &HeldOut,
) -> Limits {
    let mut inputs = turbine.inputs.clone();
    for role in [Role::Vane, Role::NacellePosition, Role::WindDirection] {
        let signal = signals
            .iter()
            .find(|signal| signal.is(role))
            .filter(|signal| turbine.rows.column(&signal.name).is_some());
        inputs.extend(signal.filter(|signal| !inputs.contains(signal)).cloned());
    }
    let power = inputs.iter().find(|signal| signal.is(Role::Power));
    let expected_power = power
        .and_then(|power| turbine.forecast.signal(&power.name))
        .map(|power| &power.mean[..]);
    let powers = expected_power
        .or(power.and_then(|power| turbine.rows.column(&power.name)))
        .unwrap_or_default();
    let target = |signal: &Signal| {
        let expected = turbine
            .forecast
            .signal(&signal.name)
            .filter(|_| signal.role == Some(Role::Temperature));
        Some(Target {
            signal: signal.clone(),
            component: signal.component.clone()?,
            scale: 1.0,
            peer_share: 0.0,
            usual_deviation: None,
            per_power: expected
                .zip(expected_power)
                .map_or(0.0, |(expected, power)| rise(power, &expected.mean)),
            leap: 0.0,
            jump: 0.0,
            gross: 0.0,
            stuck: 0.0,
            resting_values: Vec::new(),
            at_full_load: None,
            rule: None,
        })
    };
    let mut limits = Limits {
        format: FORMAT,
        detector: detector.name.clone(),
        settings: settings.clone(),
        targets: turbine.targets.iter().filter_map(target).collect(),
        channels: Vec::new(),
        rated_power: stats::quantile(powers.iter().copied(), 0.995).max(0.0),
        inputs,
        limit_factor: 1.0,
        needs_baseline: false,
        instruments: [None; 3],
        yaw: None,
        silent_after: Span::default(),
        has_stop_rows: true,
        peer_checks: Vec::new(),
        output_curve: OutputCurve::default(),
        last_shortfall_share: 0.0,
        warm_air_celsius: None,
        renames_at_training: Vec::new(),
    };
    limits.channels = limits
        .components()
        .into_iter()
        .flat_map(|component| channels(component, &limits))
        .collect();
    limits
}

/// A channel that pools the component's temperatures, if it has several in one unit, and one for each signal.
fn channels(component: &Component, limits: &Limits) -> Vec<Channel> {
    let channel = |members: Vec<usize>, is_one_of_many: bool| Channel {
        component: component.clone(),
        members,
        is_one_of_many,
        spreads: Spreads::default(),
    };
    let mut pooled: Vec<usize> = limits
        .members(component)
        .filter(|&member| limits.targets[member].is_temperature())
        .collect();
    let first_unit = pooled
        .first()
        .map(|&first| &limits.targets[first].signal.unit);
    pooled.retain(|&member| Some(&limits.targets[member].signal.unit) == first_unit);
    if pooled.len() < 2 {
        pooled.clear();
    }
    let singles = limits
        .members(component)
        .map(|member| channel(vec![member], pooled.contains(&member)));
    (!pooled.is_empty())
        .then(|| channel(pooled.clone(), false))
        .into_iter()
        .chain(singles)
        .collect()
}
