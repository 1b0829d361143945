//! Switches a turbine to a new model. The new model's residuals differ from the old one's, and that
//! difference must not look like a step.

use rotorwatch_domain::{AlarmKind, Component, ModelChange, Peers, Timestamp, Version};

use super::{Handover, Sensor, Track, Watch, instrument_findings::can_chart_thermometer};
use crate::{
    Limits,
    alarms::{
        contribution,
        incidents::{Check, Finding, Topic},
        wording::Wording,
    },
    checks::sudden::LastHour,
    drift::Drift,
    limits::{PeerDifference, Target},
};

/// The status is written with every tick, so its list of model changes is capped. This is five
/// years of monthly retraining.
const MAX_MODEL_CHANGES: usize = 60;

impl Watch {
    /// Switches to a new model from the next row on. Alarms whose checks the new model lacks are
    /// cleared, and the others stay active.
    pub(crate) fn adopt(&mut self, version: Version, limits: &Limits, handover: Option<&Handover>) {
        let from = self.next_row();
        self.record_model_change(version, from);

        let is_same_detector =
            std::mem::replace(&mut self.detector, limits.detector.clone()) == limits.detector;
        if !is_same_detector {
            self.drift = Drift::default();
            self.instruments = Default::default();
            self.shared_heat.clear();
            for sensor in &mut self.sensors {
                sensor.last_hour = LastHour::default();
                sensor.track = Track::default();
            }
        }

        let charts_thermometer = is_same_detector && can_chart_thermometer(limits);
        if !charts_thermometer {
            self.instruments.forget_air();
        }
        let charts_yaw = is_same_detector && limits.yaw.is_some();
        if !charts_yaw {
            self.yaw = Default::default();
        }

        let shift_of = |target: &Target| {
            let repaired_at = self
                .repairs
                .get(&target.component)
                .copied()
                .unwrap_or(Timestamp::MIN);
            handover?.shift(target, repaired_at, limits)
        };
        self.drift.adopt(limits, shift_of, |component| {
            self.incidents.has_harmful_departure(component)
        });

        self.past_days.clear();
        self.shared_heat
            .retain(|heat| limits.components().contains(&&heat.component));
        self.adopt_sensors(limits);
        self.align_courses(limits);

        let last_row = self.status.last_row.unwrap_or(self.start);
        let has_no_chart = |check: &Check| match check {
            Check::UnlikePeers(component) => !limits.components().contains(&component),
            _ if !is_same_detector => true,
            Check::Drift(component, _) => !limits.components().contains(&component),
            Check::Sudden(signal) | Check::Rule(signal, _) => limits.position(signal).is_none(),
            Check::Thermometer => !charts_thermometer,
            Check::StuckNacelle | Check::MisalignedNacelle | Check::DirectionSensor => !charts_yaw,
        };
        self.incidents
            .withdraw_where(last_row, has_no_chart, has_no_chart);
        self.end_judged(last_row);

        self.report_unlike_peers(from, limits);
        self.measure_changed_alarms(from, limits);
    }

    fn record_model_change(&mut self, version: Version, from: Timestamp) {
        self.covered = (0.0, 0.0);
        self.status.coverage = None;
        self.status.model_version = version;
        self.incidents.version = version;
        let changes = &mut self.status.model_changes;
        changes.retain(|earlier| earlier.from < from);
        changes.drain(..changes.len().saturating_sub(MAX_MODEL_CHANGES - 1));
        changes.push(ModelChange { version, from });
    }

    /// Creates a state for each of the new model's sensors, and keeps what still applies of the old
    /// ones.
    fn adopt_sensors(&mut self, limits: &Limits) {
        let sensors = limits.sensors().map(|signal| {
            let old = self.sensors.iter().find(|old| old.signal == signal.name);
            let mut last_hour = old.map(|old| old.last_hour.clone()).unwrap_or_default();
            last_hour.clear_rows();
            Sensor {
                signal: signal.name.clone(),
                health: old.map(|old| old.health).unwrap_or_default(),
                stillness: None,
                last_hour,
                track: old.map(|old| old.track.clone()).unwrap_or_default(),
                is_under_alarm: false,
            }
        });
        self.sensors = sensors.collect();
    }

    /// Reports how the turbine compared with its peers in the model's training rows. An existing
    /// finding is updated, and one on a component that could not be compared is left unchanged.
    fn report_unlike_peers(&mut self, now: Timestamp, limits: &Limits) {
        for peer_check in &limits.peer_checks {
            let component = &peer_check.component;
            let check = Check::UnlikePeers(component.clone());
            // A comparison from before a repair is about the old part.
            let repaired_at = self.repairs.get(component);
            if repaired_at.is_some_and(|&time| time > peer_check.until) {
                continue;
            }
            match &peer_check.difference {
                None => self.incidents.withdraw(&check, now),
                Some(difference) if difference.strength >= 1.0 || self.incidents.holds(&check) => {
                    if let Some(finding) = standing_finding(component, difference, now, limits) {
                        self.incidents.report(check, finding, now, &limits.settings);
                    }
                }
                Some(_) => {}
            }
        }
    }
}

/// The finding for a difference from the peers. `None` if none of its signals is a target.
fn standing_finding(
    component: &Component,
    difference: &PeerDifference,
    now: Timestamp,
    limits: &Limits,
) -> Option<Finding> {
    let mut sizes = difference
        .sizes
        .iter()
        .filter_map(|(signal, size)| Some((&limits.targets[limits.position(signal)?], *size)));
    let (lead, size) = sizes.next()?;
    let wording = if lead.is_power() {
        Wording::WeakerThanPeers
    } else {
        Wording::HotterThanPeers
    };
    Some(Finding {
        topic: Topic::Standing,
        others: sizes
            .map(|(target, size)| contribution(&target.signal, size))
            .collect(),
        // Sizes are measured from the peers' median, so the peers' size is zero.
        peers: Some(Peers {
            turbines: difference.peers,
            size: 0.0,
        }),
        comparison: Some(difference.comparison.clone()),
        ..Finding::warning(
            component.clone(),
            AlarmKind::UnlikePeers,
            wording,
            now,
            contribution(&lead.signal, size),
        )
    })
}
