//! All that is remembered of one turbine, and the checks that run on each of its rows and days.

mod chart;
mod daily;
mod each_row;
mod handover;
mod published;

use std::collections::{BTreeMap, VecDeque};

use rotorwatch_domain::{
    AlarmKind, Component, Condition, Contribution, FarmId, ModelChange, RowCounts, Severity, Signal,
    SignalName, Span, Timestamp, TurbineId, TurbineStatus, Version,
};
use serde::{Deserialize, Serialize};

pub(crate) use self::chart::Chart;
pub use self::handover::Handover;
use self::published::Track;
use crate::{
    Limits,
    drift::Drift,
    incidents::{Finding, Incidents, Source, Topic},
    instruments::Instruments,
    level::Departure,
    limits::Target,
    sensors::{Health, Stillness},
    sudden::Recent,
    wording::Wording,
    yaw::Yaw,
};

/// The status is written with every tick, so it lists no more than five years of monthly retraining.
const MODEL_CHANGES: usize = 60;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Watch {
    pub(crate) status: TurbineStatus,
    pub(crate) incidents: Incidents,
    pub(crate) instruments: Instruments,
    /// The detector that the charts belong to.
    detector: String,
    /// The first time that is monitored.
    pub(crate) start: Timestamp,
    /// For how long the others have sent rows, and it none.
    pub(crate) missed: Span,
    /// The day that is being summed.
    day: Option<Timestamp>,
    drift: Drift,
    /// The last days, for peers that are behind.
    past_days: VecDeque<(Timestamp, Vec<Option<Departure>>)>,
    /// The targets, then the inputs.
    sensors: Vec<Sensor>,
    yaw: Yaw,
    yaw_level: f32,
    /// Decayed sums over the rows: of each one's share of values inside the band, and of their weights.
    covered: (f32, f32),
    feed: Health,
    /// The time of each component's last repair that has been acted on.
    repairs: BTreeMap<Component, Timestamp>,
    /// Components that an operator has declared changed, whose baselines restart with the next row.
    pub(crate) expected_changes: Vec<Component>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Sensor {
    signal: SignalName,
    health: Health,
    stillness: Option<Stillness>,
    recent: Recent,
    track: Track,
    /// Whether its component was under alarm today, which makes it no guide for its peers.
    faulty: bool,
}

impl Watch {
    pub(crate) fn new(
        farm: &FarmId,
        turbine: &TurbineId,
        start: Timestamp,
        version: Version,
        limits: &Limits,
    ) -> Self {
        let status = TurbineStatus {
            turbine: turbine.clone(),
            model_version: version,
            model_changes: Vec::new(),
            last_row: None,
            condition: Condition::Missing,
            paused_since: Some(start),
            rows: RowCounts::new(),
            coverage: None,
        };
        let mut watch = Self {
            status,
            incidents: Incidents::new(farm.clone(), turbine.clone(), version),
            instruments: Instruments::default(),
            detector: limits.detector.clone(),
            start,
            missed: Span::default(),
            day: None,
            drift: Drift::default(),
            past_days: VecDeque::new(),
            sensors: Vec::new(),
            yaw: Yaw::default(),
            yaw_level: 0.0,
            covered: (0.0, 0.0),
            feed: Health::default(),
            repairs: BTreeMap::new(),
            expected_changes: Vec::new(),
        };
        watch.adopt(version, limits, None);
        watch
    }

    /// Goes on with another model. Its residuals differ from the last one's, which must not look like a step.
    pub(crate) fn adopt(&mut self, version: Version, limits: &Limits, handover: Option<&Handover>) {
        (self.covered, self.status.coverage) = Default::default();
        (self.status.model_version, self.incidents.version) = (version, version);
        let (changes, from) =
            (&mut self.status.model_changes, self.status.last_row.map(|last| last + Span::ROW));
        let from = from.unwrap_or(self.start);
        changes.retain(|earlier| earlier.from < from);
        changes.drain(..changes.len().saturating_sub(MODEL_CHANGES - 1));
        changes.push(ModelChange { version, from });
        let same = std::mem::replace(&mut self.detector, limits.detector.clone()) == limits.detector;
        if !same {
            (self.drift, self.instruments, self.yaw, self.yaw_level) = Default::default();
            self.sensors.iter_mut().for_each(|sensor| (sensor.recent, sensor.track) = Default::default());
        }
        let levels = |target: &Target| {
            let since = self.repairs.get(&target.component).copied().unwrap_or(Timestamp::MIN);
            handover?.levels(target, since, limits)
        };
        self.drift.adopt(limits, levels, |component| self.incidents.has_fault(component));
        self.past_days.clear();
        let signals = limits.targets.iter().map(|target| &target.signal).chain(&limits.inputs);
        let sensors = signals.map(|signal| {
            let old = self.sensors.iter().find(|old| old.signal == signal.name);
            let recent = old.map(|old| old.recent.without_rows()).unwrap_or_default();
            Sensor {
                signal: signal.name.clone(),
                health: old.map(|old| old.health).unwrap_or_default(),
                stillness: None,
                recent,
                track: old.map(|old| old.track.clone()).unwrap_or_default(),
                faulty: false,
            }
        });
        self.sensors = sensors.collect();
        let now = self.status.last_row.unwrap_or(self.start);
        self.incidents.withdraw_if(now, |source| match source {
            Source::Sensor(signal) => !limits.reads(signal),
            Source::Feed => false,
            _ if !same => true,
            Source::Drift(component, _) => !limits.components().contains(&component),
            Source::Sudden(signal) | Source::Rule(signal, _) => {
                limits.targets.iter().all(|target| target.signal.name != *signal)
            }
            _ => false,
        });
    }

    /// Starts a new baseline for a component that was repaired, or changed on purpose.
    fn restart(&mut self, component: &Component, repaired: bool, now: Timestamp, limits: &Limits) {
        self.incidents.end(
            component,
            now,
            if repaired { "A repair was logged." } else { "The change was expected." },
        );
        self.drift.restart(component, limits);
        for member in limits.members(component) {
            let sensor = &mut self.sensors[member];
            (sensor.recent, sensor.health, sensor.track) = Default::default();
        }
        if *component == Component::yaw() {
            self.yaw.misalignment.restart(!repaired);
        }
        if *component == Component::instruments() {
            self.instruments.air.restart(!repaired);
        }
        // Every expected value rests on the instruments, and power on the nacelle's heading.
        if !repaired && (*component == Component::instruments() || *component == Component::yaw()) {
            let resting = limits
                .components()
                .into_iter()
                .filter(|own| *component != Component::yaw() || **own == Component::performance());
            for own in resting.filter(|own| !self.incidents.has_fault(own)).collect::<Vec<_>>() {
                self.drift.restart(own, limits);
            }
        }
    }

    /// Acts on the repairs, each a component and a time, that are done by `now` and have not been acted on.
    pub(crate) fn apply_repairs(
        &mut self,
        repairs: &[(Component, Timestamp)],
        now: Timestamp,
        limits: &Limits,
    ) {
        for component in std::mem::take(&mut self.expected_changes) {
            self.restart(&component, false, now, limits);
        }
        for (component, time) in repairs.iter().filter(|(_, time)| *time <= now) {
            if *time >= self.start && self.repairs.get(component).is_none_or(|last| last < time) {
                self.repairs.insert(component.clone(), *time);
                self.restart(component, true, now, limits);
            }
        }
    }
}

fn contribution(signal: &Signal, size: f32) -> Contribution {
    // Alarms are read by people, who have no use for the noise in the last digits.
    let size = format!("{size:.3e}").parse().unwrap_or_default();
    Contribution { signal: signal.name.clone(), size, unit: signal.unit.clone() }
}

impl Finding {
    /// A warning about one signal.
    fn about(
        component: Component,
        kind: AlarmKind,
        wording: Wording,
        onset: Timestamp,
        lead: Contribution,
    ) -> Self {
        Self {
            component,
            topic: Topic::Fault,
            kind,
            severity: Severity::Warning,
            onset,
            lead,
            others: Vec::new(),
            peers: None,
            wording,
        }
    }
}
