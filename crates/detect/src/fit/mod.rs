//! Fits the alarm limits to the training period's residuals. They resemble residuals on new data,
//! because the default model predicts each training row without having learnt from it.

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
    methods::{self, TrainingResiduals},
    rows::Rows,
};

/// If a turbine has fewer unseen residuals, a published detector is fitted to the whole farm's.
const MIN_RESIDUALS: usize = 20;
/// Rated power is estimated as this quantile of the power in the training rows.
const RATED_POWER_QUANTILE: f64 = 0.995;
/// A turbine with few rows may never have reached its rating, so its rating is at least this share
/// of the farm's median.
const MIN_SHARE_OF_FARM_RATING: f32 = 0.5;

/// One turbine's training rows, with the model's held-out forecast for them.
pub struct HeldOut<'a> {
    pub inputs: Vec<Signal>,
    pub targets: Vec<Signal>,
    pub rows: &'a Frame,
    /// The forecast for the same times as `rows`.
    pub forecast: &'a Forecast,
    /// For each row, whether it was predicted by a model that had not learnt from it.
    pub unseen: &'a [bool],
}

/// Fits the limits of all of a farm's turbines together, and returns them in the same order.
/// `signals` are all of the farm's signals, among which those for the yaw checks are looked up.
pub fn fit_limits(
    detector: &Method,
    signals: &[Signal],
    turbines: &[HeldOut],
) -> Result<Vec<Limits>> {
    let fit_rule = methods::named(&detector.name)?;
    // A published detector's settings are for its chart. Its sensor checks use the defaults.
    let settings = if fit_rule.is_some() {
        Settings::default()
    } else {
        Settings::of(detector)?
    };

    let mut outlines: Vec<Limits> = turbines
        .iter()
        .map(|turbine| unfitted_limits(detector, &settings, signals, turbine))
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

    if let Some(fit_rule) = fit_rule {
        for (index, limits) in limits.iter_mut().enumerate() {
            // A published detector has no instrument or yaw checks.
            limits.instruments = [None; 3];
            limits.yaw = None;
            for target in &mut limits.targets {
                let mut residuals = training_residuals(
                    &target.signal,
                    &rows[index..=index],
                    &turbines[index..=index],
                );
                if residuals.unseen.len() < MIN_RESIDUALS {
                    residuals = training_residuals(&target.signal, &rows, turbines);
                }
                target.rule = Some(fit_rule(detector, &residuals)?);
            }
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

/// Collects one signal's residuals on the given turbines.
fn training_residuals(signal: &Signal, rows: &[Rows], turbines: &[HeldOut]) -> TrainingResiduals {
    let mut residuals = TrainingResiduals::default();
    for (rows, turbine) in rows.iter().zip(turbines) {
        let Some(target) = rows.limits.position(&signal.name) else {
            continue;
        };
        for row in 0..rows.len() {
            let Some(residual) = rows.residual(target, row) else {
                continue;
            };
            residuals.seen_and_unseen.push(residual);
            if turbine.unseen[row] {
                residuals.unseen.push(residual);
            }
        }
    }
    residuals
}

/// The number of days with training rows, summed over the turbines, in years.
fn turbine_years(turbines: &[Rows]) -> f32 {
    let same_day = |a: &Timestamp, b: &Timestamp| a.floor(Span::DAY) == b.floor(Span::DAY);
    let days: usize = turbines
        .iter()
        .map(|rows| rows.forecast.times.chunk_by(same_day).count())
        .sum();
    Span::days(days as i64).per(Span::YEAR) as f32
}

/// The value at index `rank` when the peaks are sorted from the highest down, so that `rank` peaks
/// come before it. Zero if there are too few peaks.
fn nth_highest(mut peaks: Vec<f32>, rank: usize) -> f32 {
    peaks.sort_by(|a, b| b.total_cmp(a));
    peaks.get(rank).copied().unwrap_or(0.0)
}

/// The least-squares slope of `y` on `x`. Zero if it is negative or undefined.
fn positive_slope(x: &[f32], y: &[f32]) -> f32 {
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

/// Raises each rating to [`MIN_SHARE_OF_FARM_RATING`], and makes sure that it is positive.
fn raise_low_ratings(turbines: &mut [Limits]) {
    let farm_rating = stats::median(turbines.iter().map(|limits| limits.rated_power));
    for limits in turbines {
        let rating = limits
            .rated_power
            .max(farm_rating * MIN_SHARE_OF_FARM_RATING);
        limits.rated_power = if rating > 0.0 { rating } else { 1.0 };
    }
}

/// The model's inputs, followed by the direction signals that the turbine has for the yaw checks.
fn inputs_with_yaw(signals: &[Signal], turbine: &HeldOut) -> Vec<Signal> {
    let mut inputs = turbine.inputs.clone();
    for role in [Role::Vane, Role::NacellePosition, Role::WindDirection] {
        if let Some(signal) = signals.iter().find(|signal| signal.is(role))
            && turbine.rows.column(&signal.name).is_some()
            && !inputs.contains(signal)
        {
            inputs.push(signal.clone());
        }
    }
    inputs
}

/// Limits with their signals and channels. Only the rating and each temperature's slope on power
/// are fitted.
fn unfitted_limits(
    detector: &Method,
    settings: &Settings,
    signals: &[Signal],
    turbine: &HeldOut,
) -> Limits {
    let inputs = inputs_with_yaw(signals, turbine);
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
                .map_or(0.0, |(expected, power)| {
                    positive_slope(power, &expected.mean)
                }),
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
        rated_power: stats::quantile(powers.iter().copied(), RATED_POWER_QUANTILE).max(0.0),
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

/// A component's channels: one that pools its temperatures, if it has several in the same unit, and
/// then one for each signal.
fn channels(component: &Component, limits: &Limits) -> Vec<Channel> {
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

    let channel = |members: Vec<usize>| Channel {
        component: component.clone(),
        members,
        is_one_of_many: false,
        spreads: Spreads::default(),
    };
    let mut channels = Vec::new();
    if !pooled.is_empty() {
        channels.push(channel(pooled.clone()));
    }
    for member in limits.members(component) {
        channels.push(Channel {
            is_one_of_many: pooled.contains(&member),
            ..channel(vec![member])
        });
    }
    channels
}
