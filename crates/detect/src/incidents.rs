//! From findings to alarms: one incident for each component, which does not flap.

use rotorwatch_domain::{
    Alarm, AlarmKind, AlarmStep, Component, Contribution, FarmId, Peers, Severity, SignalName, Span,
    Timestamp, TurbineId, Version,
};
use serde::{Deserialize, Serialize};

use crate::{drift::Side, wording::Wording};

/// A departure that returns within this long after its alarm cleared is the same incident. A drift fades
/// and returns with the load, but a nacelle that has turned for a day has got stuck anew.
fn reopens_within(kind: AlarmKind) -> Span {
    if kind == AlarmKind::YawStuck { Span::DAY } else { Span::days(14) }
}

/// The check that a finding comes from. An alarm stands while any of its sources holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Source {
    Drift(Component, Side),
    Sudden(SignalName),
    /// A published detector's chart, and whether in the harmful direction.
    Rule(SignalName, bool),
    Sensor(SignalName),
    Thermometer,
    StuckNacelle,
    MisalignedNacelle,
    Feed,
}

/// A component has at most one incident on each of these, so that news never hides a fault.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Topic {
    Fault,
    News,
    Sensor,
}

/// What a check has found.
pub(crate) struct Finding {
    pub(crate) component: Component,
    pub(crate) topic: Topic,
    pub(crate) kind: AlarmKind,
    pub(crate) severity: Severity,
    pub(crate) onset: Timestamp,
    /// The signal that shows it best, and the component's others.
    pub(crate) lead: Contribution,
    pub(crate) others: Vec<Contribution>,
    pub(crate) peers: Option<Peers>,
    pub(crate) wording: Wording,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Incident {
    alarm: Alarm,
    topic: Topic,
    wording: Wording,
    sources: Vec<Source>,
}

/// One turbine's incidents that stand, or may yet reopen.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Incidents {
    farm: FarmId,
    turbine: TurbineId,
    pub(crate) version: Version,
    incidents: Vec<Incident>,
    /// The alarms that have changed since these were last taken, in order, and whether each change was a step.
    #[serde(skip)]
    pub(crate) changes: Vec<(Alarm, bool)>,
}

impl Incidents {
    pub(crate) fn new(farm: FarmId, turbine: TurbineId, version: Version) -> Self {
        Self { farm, turbine, version, incidents: Vec::new(), changes: Vec::new() }
    }

    pub(crate) fn holds(&self, source: &Source) -> bool {
        self.incidents.iter().any(|incident| incident.sources.contains(source))
    }

    /// Whether a fault stands on the component.
    pub(crate) fn has_fault(&self, component: &Component) -> bool {
        self.incidents.iter().any(|own| {
            own.topic == Topic::Fault && own.alarm.component == *component && !own.sources.is_empty()
        })
    }

    /// Raises, reopens, escalates or updates the alarm that the finding belongs to.
    pub(crate) fn report(&mut self, source: Source, finding: Finding, now: Timestamp) {
        self.incidents.retain(|own| {
            !own.sources.is_empty()
                || (own.alarm.verdict.is_none()
                    && own.alarm.cleared_at.is_some_and(|at| now - at <= reopens_within(own.alarm.kind)))
        });
        let by_source = self.incidents.iter().position(|own| own.sources.contains(&source));
        let by_topic = || {
            self.incidents
                .iter()
                .position(|own| own.topic == finding.topic && own.alarm.component == finding.component)
        };
        let Some(index) = by_source.or_else(by_topic) else { return self.raise(vec![source], finding, now) };
        let Incident { alarm, sources, wording, topic } = &mut self.incidents[index];
        if *topic == Topic::News && finding.topic != Topic::News {
            return;
        }
        let (returns, worse) = (sources.is_empty(), finding.severity > alarm.severity);
        sources.extend(by_source.is_none().then_some(source));
        if alarm.verdict.is_some() {
            // The operator has judged it. Only getting worse is news.
            if worse {
                let sources = self.incidents.remove(index).sources;
                self.raise(sources, finding, now);
            }
            return;
        }
        let grown = finding.lead.unit == alarm.unit && finding.lead.size.abs() > alarm.size.abs();
        // An incident keeps its story, unless what looked like a sensor's doing turns out to be the component's.
        let blames_sensor = finding.topic == Topic::Sensor || alarm.kind == AlarmKind::SensorShifted;
        if blames_sensor && (worse || returns) {
            (alarm.kind, *wording) = (finding.kind, finding.wording);
        }
        alarm.severity = alarm.severity.max(finding.severity);
        if grown || (blames_sensor && (worse || returns)) {
            describe(alarm, finding, *wording);
        }
        if returns || worse {
            (alarm.cleared_at, alarm.acknowledged) = (None, false);
            alarm.snoozed_until.take_if(|_| worse);
            alarm.record(if returns { AlarmStep::Reopened } else { AlarmStep::Escalated }, now, "");
        }
        if returns || worse || grown {
            self.changes.push((alarm.clone(), returns || worse));
        }
    }

    fn raise(&mut self, sources: Vec<Source>, finding: Finding, now: Timestamp) {
        let (farm, turbine, component, signal) =
            (self.farm.clone(), self.turbine.clone(), finding.component.clone(), finding.lead.signal.clone());
        let mut alarm = Alarm::raised(
            farm,
            turbine,
            component,
            signal,
            (finding.kind, finding.severity),
            self.version,
            now,
        );
        alarm.onset = finding.onset.min(now);
        let (topic, wording) = (finding.topic, finding.wording);
        describe(&mut alarm, finding, wording);
        self.changes.push((alarm.clone(), true));
        self.incidents.push(Incident { alarm, topic, wording, sources });
    }

    /// A source has stopped holding. The alarm clears if it was the last.
    pub(crate) fn withdraw(&mut self, source: &Source, now: Timestamp) {
        self.withdraw_if(now, |own| own == source);
    }

    pub(crate) fn withdraw_if(&mut self, now: Timestamp, gone: impl Fn(&Source) -> bool) {
        for Incident { alarm, sources, .. } in
            self.incidents.iter_mut().filter(|own| own.sources.iter().any(&gone))
        {
            sources.retain(|own| !gone(own));
            if sources.is_empty() {
                // The rows of a turbine that was silent can be older than the alarm about its silence.
                self.changes.push(cleared(alarm, now.max(alarm.raised_at), ""));
            }
        }
    }

    /// Ends a component's incidents for good, as a repair does.
    pub(crate) fn end(&mut self, component: &Component, now: Timestamp, note: &str) {
        for Incident { mut alarm, .. } in
            self.incidents.extract_if(.., |own| own.alarm.component == *component)
        {
            if alarm.cleared_at.is_none() {
                self.changes.push(cleared(&mut alarm, now, note));
            }
        }
    }

    /// Takes over what an operator has done to an alarm, and says whether the alarm is one of these.
    pub(crate) fn amend(&mut self, alarm: &Alarm) -> bool {
        self.incidents
            .iter_mut()
            .find(|own| own.alarm.id == alarm.id)
            .map(|own| own.alarm = alarm.clone())
            .is_some()
    }
}

/// An alarm that has been closed gets its end, which retraining needs, but no further step.
fn cleared(alarm: &mut Alarm, now: Timestamp, note: &str) -> (Alarm, bool) {
    let is_step = alarm.verdict.is_none();
    alarm.cleared_at = Some(now);
    if is_step {
        alarm.record(AlarmStep::Cleared, now, note);
    }
    (alarm.clone(), is_step)
}

fn describe(alarm: &mut Alarm, finding: Finding, wording: Wording) {
    let Finding { lead, mut others, peers, .. } = finding;
    others.sort_by(|a, b| b.size.abs().total_cmp(&a.size.abs()));
    (alarm.size, alarm.unit, alarm.peers) = (lead.size, lead.unit.clone(), peers);
    alarm.contributions = [vec![lead], others].concat();
    alarm.summary = wording.sentence(alarm);
}
