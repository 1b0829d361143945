//! The limits in the first release's artifacts.
//!
//! They hold a scale for the daily mean alone. So such a model is charted by its mean, at the default settings, and
//! gets the other statistics and the comparison with its peers when it is next trained.

use rotorwatch_domain::{Component, Farm, Signal, Span};
use serde::Deserialize;
use serde_json::Value;

use super::{Channel, FORMAT, Limits, Offset, Spread, Spreads, Target, YawLimits};
use crate::{Settings, drift::statistics::MEAN, methods::Rule};

#[derive(Deserialize)]
struct StoredLimits {
    detector: String,
    targets: Vec<StoredTarget>,
    channels: Vec<StoredChannel>,
    inputs: Vec<Signal>,
    rated_power: f32,
    /// The drift charts' limit for a budget of one false alarm per turbine-year.
    unit_limit: f32,
    needs_baseline: bool,
    instruments: [Option<Offset>; 3],
    yaw: Option<YawLimits>,
    silent_after: Span,
}

#[derive(Deserialize)]
struct StoredTarget {
    signal: Signal,
    component: Component,
    scale: f32,
    per_power: f32,
    leap: f32,
    jump: f32,
    gross: f32,
    stuck: f32,
    rule: Option<Rule>,
}

#[derive(Deserialize)]
struct StoredChannel {
    component: Component,
    members: Vec<usize>,
    peer_share: f32,
    /// For one signal of several, this included the factor that the charts now apply themselves.
    scale: f32,
}

pub(super) fn read(stored: Value) -> serde_json::Result<Limits> {
    let stored: StoredLimits = serde_json::from_value(stored)?;
    let settings = Settings::default();
    let is_pooled = |member: &usize| {
        stored
            .channels
            .iter()
            .any(|channel| channel.members.len() > 1 && channel.members.contains(member))
    };
    let channels = stored.channels.iter().map(|channel| {
        let single_target = stored
            .targets
            .iter()
            .enumerate()
            .find(|(index, _)| channel.members == [*index]);
        let scale = single_target.map_or(channel.scale, |(_, target)| target.scale);
        Channel {
            component: channel.component.clone(),
            members: channel.members.clone(),
            is_one_of_many: single_target.is_some_and(|(index, _)| is_pooled(&index)),
            spreads: Spreads(std::array::from_fn(|statistic| {
                (statistic == MEAN).then_some(Spread { centre: 0.0, scale })
            })),
        }
    });
    let channels = channels.collect();
    let targets = stored
        .targets
        .into_iter()
        .enumerate()
        .map(|(index, target)| Target {
            signal: target.signal,
            component: target.component,
            scale: target.scale,
            peer_share: stored
                .channels
                .iter()
                .find(|channel| channel.members == [index])
                .map_or(0.0, |channel| channel.peer_share),
            usual_deviation: None,
            per_power: target.per_power,
            leap: target.leap,
            jump: target.jump,
            gross: target.gross,
            stuck: target.stuck,
            resting_values: Vec::new(),
            at_full_load: None,
            rule: target.rule,
        });
    let usual_limit = stored.unit_limit / Farm::DEFAULT_ALARM_BUDGET.sqrt() as f32;
    Ok(Limits {
        format: FORMAT,
        renames_at_training: Vec::new(),
        detector: stored.detector,
        targets: targets.collect(),
        channels,
        inputs: stored.inputs,
        rated_power: stored.rated_power,
        limit_factor: (usual_limit / settings.mean_limit).max(1.0),
        needs_baseline: stored.needs_baseline,
        instruments: stored.instruments,
        yaw: stored.yaw,
        silent_after: stored.silent_after,
        has_stop_rows: false,
        peer_checks: Vec::new(),
        output_curve: Default::default(),
        last_shortfall_share: 0.0,
        warm_air_celsius: None,
        settings,
    })
}
