//! What an operator's verdicts and logged repairs do to a turbine's checks.

use rotorwatch_domain::{Alarm, AlarmKind, Component, Timestamp, Verdict};

use super::{Track, Watch};
use crate::{
    Limits,
    alarms::incidents::{Check, Incident, Topic},
    checks::{offset::OffsetChart, sensors::Health, sudden::LastHour},
    drift::Side,
};

const EXPECTED_NOTE: &str = "The change was expected.";

impl Watch {
    /// Takes over what an operator has done to one of this turbine's own alarms.
    pub(crate) fn amend_incident(&mut self, alarm: &Alarm) {
        self.has_new_verdict |= self.incidents.amend(alarm) && alarm.verdict.is_some();
    }

    /// Takes over a verdict on one of the farm's notices. Of those, only shared heat has a level to judge.
    pub(crate) fn amend_notice(&mut self, alarm: &Alarm) {
        let Some(verdict) = alarm.verdict.filter(|_| alarm.kind == AlarmKind::Drift) else {
            return;
        };
        for heat in self
            .shared_heat
            .iter_mut()
            .filter(|heat| heat.component == alarm.component)
        {
            heat.has_verdict = true;
            self.has_new_verdict = true;
            if verdict == Verdict::ExpectedChange {
                self.expected_changes.push(alarm.component.clone());
            }
        }
    }

    /// Has each check behind a newly judged alarm take the present level as its zero. After an expected change,
    /// the alarm also ends, and its component learns a new baseline.
    pub(crate) fn apply_verdicts(&mut self, now: Timestamp, limits: &Limits) {
        if !std::mem::take(&mut self.has_new_verdict) {
            return;
        }
        for check in self.incidents.awaiting_rezeroing() {
            self.rezero(&check, limits);
        }
        for heat in self
            .shared_heat
            .extract_if(.., |heat| heat.has_verdict)
            .collect::<Vec<_>>()
        {
            self.rezero_charts(&heat.component, Side::Shared, limits);
        }

        // A standing finding and a stuck nacelle have no baseline to renew, and would be raised again at once.
        let is_expected = |incident: &Incident| {
            incident.alarm.verdict == Some(Verdict::ExpectedChange)
                && incident.topic != Topic::Standing
                && !incident.holding.contains(&Check::StuckNacelle)
        };
        let ended_checks = self.incidents.end(now, EXPECTED_NOTE, is_expected);
        let mut changed = std::mem::take(&mut self.expected_changes);
        changed.extend(
            ended_checks
                .iter()
                .filter_map(|check| charted_component(check, limits)),
        );
        for component in changed {
            // A new baseline would hide a fault that the verdict was not about.
            if !self.incidents.has_fault(&component) {
                self.incidents.end(now, EXPECTED_NOTE, |incident| {
                    incident.alarm.component == component && incident.topic != Topic::Standing
                });
                self.restart(&component, limits);
            }
        }
    }

    fn rezero(&mut self, check: &Check, limits: &Limits) {
        match check {
            Check::Drift(component, side) => {
                self.rezero_charts(component, *side, limits);
                self.incidents.mark_rezeroed(check, check.clone());
            }
            Check::Sudden(signal) => {
                let Some(index) = limits.position(signal) else {
                    return;
                };
                let Some(step) = self.sensors[index].last_hour.alarmed else {
                    return;
                };
                let target = &limits.targets[index];
                let side = Side::of(target, step.size);
                self.rezero_charts(&target.component, side, limits);
                self.sensors[index].last_hour.alarmed = None;
                self.incidents
                    .mark_rezeroed(check, Check::Drift(target.component.clone(), side));
            }
            Check::Thermometer => {
                self.instruments.air.accept();
                self.restart_dependents(&Component::instruments(), limits);
                self.incidents.mark_rezeroed(check, check.clone());
            }
            Check::MisalignedNacelle | Check::DirectionSensor => {
                self.yaw.misalignment.accept();
                if *check == Check::MisalignedNacelle {
                    self.restart_dependents(&Component::yaw(), limits);
                }
                self.incidents.mark_rezeroed(check, check.clone());
            }
            Check::Rule(..) | Check::StuckNacelle | Check::UnlikePeers(_) => {}
        }
    }

    fn rezero_charts(&mut self, component: &Component, side: Side, limits: &Limits) {
        let has_step = limits
            .members(component)
            .any(|member| self.sensors[member].last_hour.alarmed.is_some());
        let departures: Vec<f32> = (0..limits.targets.len())
            .map(|target| self.present_departure(target, has_step, limits))
            .collect();
        self.drift.judge(component, side, &departures, limits);
    }

    /// A target's departure today, as it is charted. After a sudden step, which may be too young to show in the
    /// day's mean, it is that of the last rows if that is larger.
    fn present_departure(&self, target: usize, has_step: bool, limits: &Limits) -> f32 {
        let signal = &self.drift.signals[target];
        let today = signal
            .departure_today(false, &limits.settings)
            .map_or(0.0, |today| today.mean);
        if !has_step {
            return today;
        }
        let mut step = self.sensors[target].last_hour.held_error();
        if limits.targets[target].is_power() {
            // The day's mean power may be far below that of the hour of the step.
            let expected_power = signal.today.mean_expected().max(step.abs());
            step *= -100.0 / expected_power;
        }
        if step.abs() > today.abs() {
            step
        } else {
            today
        }
    }

    /// Ends the judged alarms whose departures are over.
    pub(super) fn end_judged(&mut self, now: Timestamp) {
        let is_over = |check: &Check| match check {
            Check::Drift(component, side) => !self.drift.is_judged(component, *side),
            Check::Thermometer => self.instruments.air.accepted == 0.0,
            _ => self.yaw.misalignment.accepted == 0.0,
        };
        self.incidents.withdraw_where(now, |_| false, is_over);
    }

    /// Acts on the repairs that are done by `now` and have not been acted on. Each is a component and a time.
    pub(crate) fn apply_repairs(
        &mut self,
        repairs: &[(Component, Timestamp)],
        now: Timestamp,
        limits: &Limits,
    ) {
        for (component, time) in repairs.iter().filter(|(_, time)| *time <= now) {
            if *time >= self.start && self.repairs.get(component).is_none_or(|last| last < time) {
                self.repairs.insert(component.clone(), *time);
                self.apply_repair(component, now, limits);
            }
        }
    }

    fn apply_repair(&mut self, component: &Component, now: Timestamp, limits: &Limits) {
        let ended_checks = self.incidents.end(now, "A repair was logged.", |incident| {
            incident.alarm.component == *component
        });
        self.restart(component, limits);
        // An alarm on the yaw system or the anemometer may have come from the power's charts.
        for charted in ended_checks
            .iter()
            .filter_map(|check| charted_component(check, limits))
        {
            self.restart(&charted, limits);
        }
        // The baselines that were learnt under an accepted offset are wrong without it.
        if self
            .offset_chart(component)
            .is_some_and(|chart| std::mem::take(chart).accepted != 0.0)
        {
            self.restart_dependents(component, limits);
        }
    }

    fn offset_chart(&mut self, component: &Component) -> Option<&mut OffsetChart> {
        if *component == Component::yaw() {
            Some(&mut self.yaw.misalignment)
        } else {
            (*component == Component::instruments()).then_some(&mut self.instruments.air)
        }
    }

    /// Starts a component's checks afresh, with a new baseline.
    fn restart(&mut self, component: &Component, limits: &Limits) {
        self.drift.restart(component, limits);
        self.shared_heat.retain(|heat| heat.component != *component);
        for member in limits.members(component) {
            let sensor = &mut self.sensors[member];
            sensor.last_hour = LastHour::default();
            sensor.health = Health::default();
            sensor.track = Track::default();
        }
    }

    /// Starts new baselines for what depends on `changed`: every component on the instruments, and power on the
    /// nacelle's heading. A component with a fault of its own keeps its baseline.
    pub(super) fn restart_dependents(&mut self, changed: &Component, limits: &Limits) {
        for component in limits.components() {
            let is_dependent =
                *changed == Component::instruments() || *component == Component::performance();
            if is_dependent && !self.incidents.has_fault(component) {
                self.drift.restart(component, limits);
            }
        }
    }
}

/// The component whose residuals a check watches. Absent for a check that has no baseline.
fn charted_component(check: &Check, limits: &Limits) -> Option<Component> {
    match check {
        Check::Drift(component, _) => Some(component.clone()),
        Check::Sudden(signal) | Check::Rule(signal, _) => {
            Some(limits.targets[limits.position(signal)?].component.clone())
        }
        _ => None,
    }
}
