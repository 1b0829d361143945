//! What an operator's verdicts and logged repairs do to a turbine's checks.

use rotorwatch_domain::{Component, Timestamp, Verdict};

use super::{Track, Watch};
use crate::{
    Limits,
    alarms::incidents::{Check, Topic},
    checks::{offset::OffsetChart, sensors::Health, sudden::LastHour},
    drift::{Judged, Side},
};

impl Watch {
    /// Has each check behind a newly judged alarm take the present level as its zero.
    pub(crate) fn apply_verdicts(&mut self, limits: &Limits) {
        if !std::mem::take(&mut self.has_new_verdict) {
            return;
        }
        for (check, verdict) in self.incidents.with_verdicts() {
            // An expected change starts a new baseline instead.
            if verdict != Verdict::ExpectedChange {
                self.apply_verdict(&check, verdict == Verdict::False, limits);
            }
        }
    }

    fn apply_verdict(&mut self, check: &Check, is_harmless: bool, limits: &Limits) {
        if !self.incidents.is_holding_judged_alarm(check) {
            if let Check::Drift(component, side) = check {
                self.drift.rejudge(component, *side, is_harmless);
            }
            return;
        }
        match check {
            Check::Drift(component, side) => {
                self.judge_charts(component, *side, is_harmless, limits);
                self.incidents.mark_judged(check, check.clone());
            }
            Check::Sudden(signal) => {
                let Some(index) = limits.position(signal) else { return };
                let Some(step) = self.sensors[index].last_hour.alarmed else { return };
                let target = &limits.targets[index];
                let side = Side::of(target, step.size);
                self.judge_charts(&target.component, side, is_harmless, limits);
                self.sensors[index].last_hour.alarmed = None;
                self.incidents.mark_judged(check, Check::Drift(target.component.clone(), side));
            }
            Check::Thermometer => {
                self.instruments.air.accept();
                self.restart_resting_on(&Component::instruments(), limits);
                self.incidents.mark_judged(check, check.clone());
            }
            Check::MisalignedNacelle | Check::DirectionSensor => {
                self.yaw.misalignment.accept();
                if *check == Check::MisalignedNacelle {
                    self.restart_resting_on(&Component::yaw(), limits);
                }
                self.incidents.mark_judged(check, check.clone());
            }
            Check::Rule(..) | Check::StuckNacelle | Check::UnlikePeers(_) => {}
        }
    }

    fn judge_charts(&mut self, component: &Component, side: Side, is_harmless: bool, limits: &Limits) {
        // A sudden step may be too young for the daily statistics to have seen it.
        let has_step =
            limits.members(component).any(|member| self.sensors[member].last_hour.alarmed.is_some());
        let present_departure = |member: usize| {
            let signal = &self.drift.signals[member];
            let step = if has_step { self.sensors[member].last_hour.held_error() } else { 0.0 };
            let step = if limits.targets[member].is_power() {
                -100.0 * step / signal.today.mean_expected()
            } else {
                step
            };
            let today = signal.departure_today(false, &limits.settings).map_or(0.0, |today| today.mean);
            if step.abs() > today.abs() { step } else { today }
        };
        let departures: Vec<f32> = (0..limits.targets.len()).map(present_departure).collect();
        self.drift.judge(
            Judged { component: component.clone(), side, is_harmless, days_gone: 0 },
            &departures,
            limits,
        );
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

    /// Acts on the expected changes, and on the repairs that are done by `now` and have not been acted on. Each
    /// repair is a component and a time.
    pub(crate) fn apply_repairs(
        &mut self,
        repairs: &[(Component, Timestamp)],
        now: Timestamp,
        limits: &Limits,
    ) {
        for component in std::mem::take(&mut self.expected_changes) {
            self.incidents.end(&component, &[Topic::Fault, Topic::News], now, "The change was expected.");
            self.restart(&component, limits);
            if let Some(chart) = self.offset_chart(&component) {
                chart.accept();
                self.restart_resting_on(&component, limits);
            }
        }
        for (component, time) in repairs.iter().filter(|(_, time)| *time <= now) {
            if *time >= self.start && self.repairs.get(component).is_none_or(|last| last < time) {
                self.repairs.insert(component.clone(), *time);
                self.incidents.end(
                    component,
                    &[Topic::Fault, Topic::News, Topic::Standing],
                    now,
                    "A repair was logged.",
                );
                self.restart(component, limits);
                // The baselines that were learnt under an accepted offset are wrong without it.
                if self.offset_chart(component).is_some_and(|chart| std::mem::take(chart).accepted != 0.0) {
                    self.restart_resting_on(component, limits);
                }
            }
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

    /// Starts new baselines for what rests on `changed`: every component on the instruments, and power on the
    /// nacelle's heading. A component with a fault of its own keeps its baseline.
    pub(super) fn restart_resting_on(&mut self, changed: &Component, limits: &Limits) {
        for component in limits.components() {
            let rests_on_it = *changed == Component::instruments() || *component == Component::performance();
            if rests_on_it && !self.incidents.has_fault(component) {
                self.drift.restart(component, limits);
            }
        }
    }
}
