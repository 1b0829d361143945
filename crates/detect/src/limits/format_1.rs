//! Reads the limits in the first release's artifacts.
//!
//! Those limits have a scale for the daily mean only. Such a model is therefore charted by its
//! mean, with the default settings. It gets the other statistics and the comparison with its peers
//! when it is next trained.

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
    /// For one signal of several, this includes `single_signal_factor`. The charts apply that
    /// factor themselves, so the target's scale is used instead.
    scale: f32,
}

impl StoredLimits {
    /// Whether the target is part of a channel of several signals.
    fn is_pooled(&self, target: usize) -> bool {
        self.channels
            .iter()
            .any(|channel| channel.members.len() > 1 && channel.members.contains(&target))
    }

    fn convert_channel(&self, channel: &StoredChannel) -> Channel {
        let single_target = (0..self.targets.len()).find(|&target| channel.members == [target]);
        let scale = single_target.map_or(channel.scale, |target| self.targets[target].scale);

        let mut spreads = Spreads::default();
        spreads.0[MEAN] = Some(Spread { centre: 0.0, scale });
        Channel {
            component: channel.component.clone(),
            members: channel.members.clone(),
            is_one_of_many: single_target.is_some_and(|target| self.is_pooled(target)),
            spreads,
        }
    }
}

pub(super) fn read(stored: Value) -> serde_json::Result<Limits> {
    let stored: StoredLimits = serde_json::from_value(stored)?;
    let settings = Settings::default();

    let channels = stored
        .channels
        .iter()
        .map(|channel| stored.convert_channel(channel))
        .collect();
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
