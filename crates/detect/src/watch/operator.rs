//! Applies an operator's verdicts and logged repairs to a turbine's checks.

use rotorwatch_domain::{Alarm, AlarmKind, Component, Timestamp, Verdict};

use super::{Track, Watch};
use crate::{
    Limits,
    alarms::incidents::{Check, Incident, Topic},
    checks::{offset::OffsetChart, sensors::Health, sudden::LastHour},
    drift::Side,
};

/// The note on an alarm that ends because of an expected change.
const EXPECTED_NOTE: &str = "The change was expected.";

/// A logged repair of one of a turbine's components.
pub(crate) struct Repair {
    pub(crate) component: Component,
    pub(crate) finished_at: Timestamp,
}

impl Watch {
    /// Stores an operator's change to one of this turbine's incidents.
    pub(crate) fn amend_incident(&mut self, alarm: &Alarm) {
        self.has_new_verdict |= self.incidents.amend(alarm) && alarm.verdict.is_some();
    }

    /// Records a verdict on one of the farm's notices. Only shared heat is affected, because the
    /// other notices have no chart.
    pub(crate) fn amend_notice(&mut self, alarm: &Alarm) {
        let Some(verdict) = alarm.verdict else { return };
        if alarm.kind != AlarmKind::Drift {
            return;
        }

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

    /// Applies new verdicts: each check behind a judged alarm takes the current level as its zero.
    /// After an expected change, the alarm also ends, and its component learns a new baseline.
    pub(crate) fn apply_verdicts(&mut self, now: Timestamp, limits: &Limits) {
        if !std::mem::take(&mut self.has_new_verdict) {
            return;
        }

        for check in self.incidents.awaiting_rezeroing() {
            self.rezero(&check, limits);
        }
        let judged_heat: Vec<_> = self
            .shared_heat
            .extract_if(.., |heat| heat.has_verdict)
            .collect();
        for heat in judged_heat {
            self.rezero_charts(&heat.component, Side::Shared, limits);
        }
        self.apply_expected_changes(now, limits);
    }

    /// Ends the alarms that were judged an expected change, and restarts their components.
    fn apply_expected_changes(&mut self, now: Timestamp, limits: &Limits) {
        // A standing finding and a stuck nacelle have no baseline to restart. If they were ended,
        // they would be raised again at once.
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

    /// Makes a check take the current level as its zero. Checks that have no such level are left
    /// unchanged.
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

    /// A target's departure today, in the charted unit. A sudden step may be too recent to show in
    /// the day's mean, so after one, the last rows' departure is used if it is larger.
    fn present_departure(&self, target: usize, has_step: bool, limits: &Limits) -> f32 {
        let signal = &self.drift.signals[target];
        let today = signal
            .departure_today(&limits.settings)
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

    /// Clears the judged alarms whose departures have ended.
    pub(super) fn end_judged(&mut self, now: Timestamp) {
        let is_over = |check: &Check| match check {
            Check::Drift(component, side) => !self.drift.is_judged(component, *side),
            Check::Thermometer => !self.instruments.air.has_accepted_offset(),
            _ => !self.yaw.misalignment.has_accepted_offset(),
        };
        self.incidents.withdraw_where(now, |_| false, is_over);
    }

    /// Applies the repairs that finished between the start of monitoring and `now`, each only once.
    pub(crate) fn apply_repairs(&mut self, repairs: &[Repair], now: Timestamp, limits: &Limits) {
        for Repair {
            component,
            finished_at,
        } in repairs
        {
            let is_due = (self.start..=now).contains(finished_at);
            if is_due
                && self
                    .repairs
                    .get(component)
                    .is_none_or(|last| last < finished_at)
            {
                self.repairs.insert(component.clone(), *finished_at);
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

        if let Some(chart) = self.offset_chart(component) {
            let old_chart = std::mem::take(chart);
            // The baselines that were learnt with an accepted offset are wrong without it.
            if old_chart.has_accepted_offset() {
                self.restart_dependents(component, limits);
            }
        }
    }

    /// The offset chart of the yaw system or of the instruments. `None` for other components.
    fn offset_chart(&mut self, component: &Component) -> Option<&mut OffsetChart> {
        if *component == Component::yaw() {
            Some(&mut self.yaw.misalignment)
        } else {
            (*component == Component::instruments()).then_some(&mut self.instruments.air)
        }
    }

    /// Resets a component's checks, and makes it learn a new baseline.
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

    /// Restarts the baselines that depend on `changed`: all of them if it is the instruments, and
    /// otherwise those of power. A component that has a fault keeps its baseline.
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

/// The component whose residuals a check watches. `None` for a check that has no baseline.
fn charted_component(check: &Check, limits: &Limits) -> Option<Component> {
    match check {
        Check::Drift(component, _) => Some(component.clone()),
        Check::Sudden(signal) | Check::Rule(signal, _) => {
            Some(limits.targets[limits.position(signal)?].component.clone())
        }
        _ => None,
    }
}
