//! One turbine's incidents. An *incident* is an alarm together with the checks that keep it active.
//!
//! A check that is beyond its limit reports a [`Finding`], and then *holds* the incident. All
//! findings on one component and [`Topic`] belong to the same incident, which clears when no check
//! holds it any more.

use rotorwatch_domain::{
    Alarm, AlarmId, AlarmKind, AlarmStep, Band, Component, Contribution, FarmId, PeerComparison,
    Peers, Severity, SignalName, Span, Timestamp, TurbineId, Verdict, Version,
};

use super::{Change, wording::Wording};
use crate::{Settings, drift::Side, energy::ledger::EnergyStart};

/// The check that a finding comes from.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Check {
    Drift(Component, Side),
    Sudden(SignalName),
    /// A published detector's chart. The flag is `true` for the harmful direction.
    Rule(SignalName, bool),
    Thermometer,
    StuckNacelle,
    /// The mean yaw error has shifted, and a matching amount of power is lost.
    MisalignedNacelle,
    /// The mean yaw error has shifted, but no power is lost.
    DirectionSensor,
    UnlikePeers(Component),
}

/// The category of an incident. A component can have an open incident in each, so that one does not
/// hide another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Topic {
    Fault,
    /// A change that needs no action, such as a part that runs cooler.
    Info,
    /// A difference from the peers that was already in the training rows.
    Standing,
}

/// What a check has found.
pub(crate) struct Finding {
    pub(crate) component: Component,
    pub(crate) topic: Topic,
    pub(crate) kind: AlarmKind,
    pub(crate) severity: Severity,
    pub(crate) onset: Timestamp,
    /// The signal that shows the finding most clearly.
    pub(crate) lead: Contribution,
    /// The component's other signals.
    pub(crate) others: Vec<Contribution>,
    pub(crate) peers: Option<Peers>,
    pub(crate) comparison: Option<PeerComparison>,
    pub(crate) band: Option<Band>,
    pub(crate) wording: Wording,
}

impl Finding {
    /// A warning about one signal.
    pub(crate) fn warning(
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
            comparison: None,
            band: None,
            wording,
        }
    }

    /// Turns the finding into one of this kind that only informs.
    pub(crate) fn into_info(self, kind: AlarmKind) -> Self {
        Self {
            kind,
            topic: Topic::Info,
            severity: Severity::Info,
            ..self
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Incident {
    pub(crate) alarm: Alarm,
    pub(crate) topic: Topic,
    pub(crate) wording: Wording,
    /// The checks that have reported a finding, and have not been withdrawn since.
    pub(crate) holding: Vec<Check>,
    /// The checks that have taken a judged level as their zero. They can raise a new alarm, and
    /// keep this one active only until the judged departure ends.
    pub(crate) rezeroed: Vec<Check>,
    /// When a sudden step last held the incident. It is set only if the alarm is a drift that is
    /// critical because of such steps alone.
    pub(crate) critical_step_at: Option<Timestamp>,
    /// Where a performance or yaw alarm's lost energy is counted from. `None` until it is first
    /// measured.
    pub(crate) energy_start: Option<EnergyStart>,
}

impl Incident {
    pub(crate) fn new(alarm: Alarm, topic: Topic, wording: Wording, holding: Vec<Check>) -> Self {
        Self {
            alarm,
            topic,
            wording,
            holding,
            rezeroed: Vec::new(),
            critical_step_at: None,
            energy_start: None,
        }
    }

    /// Whether any check still keeps the alarm from clearing.
    pub(crate) fn is_active(&self) -> bool {
        !self.holding.is_empty() || !self.rezeroed.is_empty()
    }

    fn checks(&self) -> impl Iterator<Item = &Check> {
        self.holding.iter().chain(&self.rezeroed)
    }

    fn is_fault_on(&self, component: &Component) -> bool {
        self.topic == Topic::Fault && self.alarm.component == *component && self.is_active()
    }

    /// Whether the incident is active or can still reopen.
    fn is_current(&self, now: Timestamp, settings: &Settings) -> bool {
        // A drift fades and returns with the load, but a nacelle that has turned for a day and
        // sticks again is a new fault.
        let window = if self.alarm.kind == AlarmKind::YawStuck {
            Span::DAY
        } else {
            settings.reopen_window()
        };
        let has_cleared_lately = self.alarm.cleared_at.is_some_and(|at| now - at <= window);
        // A standing finding can only return with a new model, which may be months later.
        let may_reopen =
            self.alarm.verdict.is_none() && (has_cleared_lately || self.topic == Topic::Standing);
        self.is_active() || may_reopen
    }

    /// Rewrites the alarm's size, evidence and summary from a finding.
    fn describe(&mut self, finding: Finding, now: Timestamp) {
        let Finding {
            lead,
            mut others,
            peers,
            comparison,
            band,
            ..
        } = finding;

        let is_new_signal = self
            .alarm
            .contributions
            .first()
            .is_none_or(|old_lead| old_lead.signal != lead.signal);
        if is_new_signal {
            self.alarm.highest_temperature = None;
        }
        // A band belongs to one signal. The first band is kept, so that the evidence shows what
        // raised the alarm.
        if is_new_signal || self.alarm.band.is_none() {
            self.alarm.band = band;
        }

        // A finding at midnight is about the day before, so it is dated one row earlier.
        self.alarm.worst_at = (self.topic != Topic::Standing).then_some(now - Span::ROW);
        others.sort_by(|a, b| b.size.abs().total_cmp(&a.size.abs()));
        self.alarm.size = lead.size;
        self.alarm.unit = lead.unit.clone();
        self.alarm.peers = peers;
        self.alarm.comparison = comparison;
        self.alarm.contributions = [vec![lead], others].concat();
        self.alarm.summary = self.wording.sentence(&self.alarm);
    }

    /// Merges a further finding into an alarm that has no verdict. `has_returned` is true if no
    /// check held the alarm before. Returns `None` if the alarm has not changed.
    fn update(&mut self, finding: Finding, has_returned: bool, now: Timestamp) -> Option<Change> {
        let is_worse = finding.severity > self.alarm.severity;
        let has_grown =
            finding.lead.unit == self.alarm.unit && finding.lead.size.abs() > self.alarm.size.abs();

        // An incident keeps its kind and wording, unless what looked like a shifted sensor turns
        // out to be a fault of the component.
        let is_reclassified =
            self.alarm.kind == AlarmKind::SensorShifted && (is_worse || has_returned);
        if is_reclassified {
            self.alarm.kind = finding.kind;
            self.wording = finding.wording;
        }

        if finding.severity == Severity::Critical {
            let is_step_on_a_drift =
                finding.kind == AlarmKind::Sudden && self.alarm.kind == AlarmKind::Drift;
            let is_by_steps_alone =
                is_step_on_a_drift && (is_worse || self.critical_step_at.is_some());
            self.critical_step_at = is_by_steps_alone.then_some(now);
        }
        self.alarm.severity = self.alarm.severity.max(finding.severity);

        // A standing finding shows what the latest model saw, even if that is smaller.
        let is_redescribed = has_grown || is_reclassified || self.topic == Topic::Standing;
        if is_redescribed {
            self.describe(finding, now);
        }

        if has_returned || is_worse {
            return Some(Change::renew(&mut self.alarm, has_returned, is_worse, now));
        }
        is_redescribed.then(|| Change::update(&self.alarm))
    }
}

/// One turbine's incidents that are active or can still reopen.
#[derive(Clone, Debug)]
pub(crate) struct Incidents {
    pub(crate) farm: FarmId,
    pub(crate) turbine: TurbineId,
    /// The model version that new alarms name.
    pub(crate) version: Version,
    pub(crate) incidents: Vec<Incident>,
    /// The changes that the monitor has not yet collected, in order.
    pub(crate) changes: Vec<Change>,
}

impl Incidents {
    pub(crate) fn new(farm: FarmId, turbine: TurbineId, version: Version) -> Self {
        Self {
            farm,
            turbine,
            version,
            incidents: Vec::new(),
            changes: Vec::new(),
        }
    }

    /// Whether a check is holding any incident.
    pub(crate) fn holds(&self, check: &Check) -> bool {
        self.incidents
            .iter()
            .any(|incident| incident.holding.contains(check))
    }

    /// Whether the component has an active fault, with or without a verdict.
    pub(crate) fn has_fault(&self, component: &Component) -> bool {
        self.incidents
            .iter()
            .any(|incident| incident.is_fault_on(component))
    }

    /// Whether the component has an active fault, or a judged drift on either side, whose verdict
    /// is neither `False` nor `ExpectedChange`.
    pub(crate) fn has_harmful_departure(&self, component: &Component) -> bool {
        let is_component_drift =
            |check: &Check| matches!(check, Check::Drift(drifting, _) if drifting == component);
        self.incidents.iter().any(|incident| {
            let is_harmless = matches!(
                incident.alarm.verdict,
                Some(Verdict::False | Verdict::ExpectedChange)
            );
            !is_harmless
                && (incident.is_fault_on(component)
                    || incident.rezeroed.iter().any(is_component_drift))
        })
    }

    /// Raises, reopens, escalates or updates the alarm that the finding belongs to.
    pub(crate) fn report(
        &mut self,
        check: Check,
        finding: Finding,
        now: Timestamp,
        settings: &Settings,
    ) {
        self.incidents
            .retain(|incident| incident.is_current(now, settings));

        let by_check = self
            .incidents
            .iter()
            .position(|incident| incident.holding.contains(&check));
        let by_topic = || {
            self.incidents.iter().position(|incident| {
                let takes_findings =
                    incident.alarm.verdict.is_none() || incident.topic == Topic::Standing;
                takes_findings
                    && incident.topic == finding.topic
                    && incident.alarm.component == finding.component
            })
        };
        let Some(index) = by_check.or_else(by_topic) else {
            self.raise(vec![check], finding, now);
            return;
        };

        let incident = &mut self.incidents[index];
        // An incident never changes its topic. While a check holds one that only informs, that
        // check's other findings are ignored.
        if incident.topic == Topic::Info && finding.topic != Topic::Info {
            return;
        }
        let has_returned = incident.holding.is_empty();
        if by_check.is_none() {
            incident.holding.push(check);
        }

        if incident.alarm.verdict.is_none() {
            self.changes
                .extend(incident.update(finding, has_returned, now));
            return;
        }

        // The alarm has a verdict. Most checks are then rezeroed and no longer hold it, but some,
        // such as a stuck nacelle, have no level to rezero. Those raise a new alarm only if the
        // finding gets worse.
        let has_outgrown = incident.topic == Topic::Standing
            && finding.lead.size.abs() >= settings.unlike_regrowth * incident.alarm.size.abs();
        if has_outgrown || finding.severity > incident.alarm.severity {
            let mut judged = self.incidents.remove(index);
            self.changes.push(Change::clear(&mut judged.alarm, now, ""));
            self.raise(judged.holding, finding, now);
        }
    }

    fn raise(&mut self, holding: Vec<Check>, finding: Finding, now: Timestamp) {
        let mut alarm = Alarm::raised(
            self.farm.clone(),
            self.turbine.clone(),
            finding.component.clone(),
            finding.lead.signal.clone(),
            (finding.kind, finding.severity),
            self.version,
            now,
        );
        alarm.onset = finding.onset.min(now);
        let mut incident = Incident::new(alarm, finding.topic, finding.wording, holding);
        incident.describe(finding, now);
        self.changes.push(Change::raised(&incident.alarm));
        self.incidents.push(incident);
    }

    /// Downgrades to a warning each open drift that was critical only because of a sudden step,
    /// once that step has been gone for `critical_days`.
    pub(crate) fn downgrade_after_steps(&mut self, now: Timestamp, settings: &Settings) {
        for incident in self
            .incidents
            .iter_mut()
            .filter(|incident| incident.alarm.is_open())
        {
            let Some(step_at) = &mut incident.critical_step_at else {
                continue;
            };
            let has_step = incident
                .holding
                .iter()
                .any(|check| matches!(check, Check::Sudden(_)));
            if has_step {
                *step_at = now;
            } else if now - *step_at >= Span::days(settings.critical_days.into()) {
                incident.critical_step_at = None;
                incident.alarm.severity = Severity::Warning;
                self.changes.push(Change::step(
                    &mut incident.alarm,
                    AlarmStep::Downgraded,
                    now,
                ));
            }
        }
    }

    /// Whether a change still lacks its figures, such as its trend. `watch/figures.rs` *measures*
    /// an alarm to add them.
    pub(crate) fn has_unmeasured_change(&self) -> bool {
        self.changes
            .last()
            .is_some_and(|change| !change.is_measured)
    }

    /// Whether an alarm has changed since its figures were last measured.
    pub(crate) fn is_unmeasured(&self, id: AlarmId) -> bool {
        let mut unmeasured = self
            .changes
            .iter()
            .rev()
            .take_while(|change| !change.is_measured);
        unmeasured.any(|change| change.alarm.id == id)
    }

    /// Replaces an incident with a copy that has new figures. Its unmeasured changes get the
    /// figures too, so that a step which is sent to subscribers has the figures of its time.
    pub(crate) fn replace_measured(&mut self, position: usize, mut measured: Incident) {
        measured.alarm.summary = measured.wording.sentence(&measured.alarm);
        let id = measured.alarm.id;

        if !self.is_unmeasured(id) && measured.alarm != self.incidents[position].alarm {
            self.changes.push(Change::update(&measured.alarm));
        }

        let unmeasured = self
            .changes
            .iter_mut()
            .rev()
            .take_while(|change| !change.is_measured);
        for change in unmeasured.filter(|change| change.alarm.id == id) {
            change.alarm = Alarm {
                severity: change.alarm.severity,
                cleared_at: change.alarm.cleared_at,
                history: std::mem::take(&mut change.alarm.history),
                ..measured.alarm.clone()
            };
        }
        self.incidents[position] = measured;
    }

    pub(crate) fn mark_measured(&mut self) {
        for change in self
            .changes
            .iter_mut()
            .rev()
            .take_while(|change| !change.is_measured)
        {
            change.is_measured = true;
        }
    }

    /// Records that a check is back within its limit. Its alarm clears if no other check keeps it
    /// active.
    pub(crate) fn withdraw(&mut self, check: &Check, now: Timestamp) {
        self.withdraw_where(now, |held| held == check, |_| false);
    }

    /// Withdraws the holding and the rezeroed checks that the two predicates select, and clears
    /// each alarm that has no check left.
    pub(crate) fn withdraw_where(
        &mut self,
        now: Timestamp,
        should_withdraw_holding: impl Fn(&Check) -> bool,
        should_withdraw_rezeroed: impl Fn(&Check) -> bool,
    ) {
        for incident in self
            .incidents
            .iter_mut()
            .filter(|incident| incident.is_active())
        {
            incident
                .holding
                .retain(|check| !should_withdraw_holding(check));
            incident
                .rezeroed
                .retain(|check| !should_withdraw_rezeroed(check));
            if !incident.is_active() {
                self.changes
                    .push(Change::clear(&mut incident.alarm, now, ""));
            }
        }
    }

    /// Removes the incidents for which `should_end` is true, so that they cannot reopen, and clears
    /// their alarms. Returns their checks.
    pub(crate) fn end(
        &mut self,
        now: Timestamp,
        note: &str,
        should_end: impl Fn(&Incident) -> bool,
    ) -> Vec<Check> {
        let mut checks = Vec::new();
        for mut incident in self
            .incidents
            .extract_if(.., |incident| should_end(incident))
        {
            checks.extend(incident.checks().cloned());
            if incident.alarm.cleared_at.is_none() {
                self.changes
                    .push(Change::clear(&mut incident.alarm, now, note));
            }
        }
        checks
    }

    /// Stores an alarm that an operator has changed. Returns whether it belongs to one of these
    /// incidents.
    pub(crate) fn amend(&mut self, alarm: &Alarm) -> bool {
        let incident = self
            .incidents
            .iter_mut()
            .find(|incident| incident.alarm.id == alarm.id);
        let Some(incident) = incident else {
            return false;
        };
        incident.alarm = alarm.clone();
        true
    }

    /// The checks that still hold a judged alarm, and so have not yet taken the judged level as
    /// their zero.
    pub(crate) fn awaiting_rezeroing(&self) -> Vec<Check> {
        let judged = self
            .incidents
            .iter()
            .filter(|incident| incident.alarm.verdict.is_some());
        judged
            .flat_map(|incident| incident.holding.clone())
            .collect()
    }

    /// Records that a holding check has taken the judged level as its zero. `follower` is the check
    /// whose chart will show when the departure has gone: a drift chart for a sudden step, and
    /// otherwise the check itself.
    pub(crate) fn mark_rezeroed(&mut self, check: &Check, follower: Check) {
        if let Some(incident) = self
            .incidents
            .iter_mut()
            .find(|incident| incident.holding.contains(check))
        {
            incident.holding.retain(|held| held != check);
            incident.rezeroed.push(follower);
        }
    }
}
