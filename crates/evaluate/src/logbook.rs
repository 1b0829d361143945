//! Compares alarms with the logged failures.

use rotorwatch_domain::{
    Alarm, Component, Cost, Event, EventKind, FailureNotice, Period, Span, stats,
};

/// An alarm raised this soon after a failure is explained by it, though it gave no warning.
const AFTERMATH: Span = Span::days(2);

/// How the warnings and critical alarms of a period match its logged failures.
#[derive(Clone, Debug)]
pub struct Verdicts {
    pub failures: Vec<FailureNotice>,
    /// The number of warnings and critical alarms.
    pub alarms: usize,
    /// The component of each alarm that no logged failure explains. Some may be unlogged faults.
    pub unexplained: Vec<Component>,
    window: Span,
}

impl Verdicts {
    /// An alarm warns of a failure if it is raised on the same turbine and component within
    /// `window` before it. The failures are the logbook's. If it has none in the period, they are
    /// the status log's forced outages.
    pub fn new(alarms: &[Alarm], events: &[Event], period: Period, window: Span) -> Self {
        let events_in_period = || events.iter().filter(|event| period.contains(event.start));
        let mut failures: Vec<&Event> = events_in_period()
            .filter(|event| event.is_fault())
            .collect();
        if failures.is_empty() {
            failures
                .extend(events_in_period().filter(|event| event.kind == EventKind::ForcedOutage));
        }

        let alarms: Vec<&Alarm> = alarms
            .iter()
            .filter(|alarm| alarm.warns_of_incident())
            .collect();
        let is_about = |alarm: &Alarm, failure: &Event| {
            alarm.turbine == failure.turbine
                && failure
                    .component
                    .as_ref()
                    .is_none_or(|component| *component == alarm.component)
                && Period::new(failure.start - window, failure.start + AFTERMATH)
                    .contains(alarm.raised_at)
        };
        let notices = failures.iter().map(|failure| {
            let first_warning = alarms
                .iter()
                .filter(|alarm| is_about(alarm, failure) && alarm.raised_at <= failure.start)
                .map(|alarm| alarm.raised_at)
                .min();
            FailureNotice {
                turbine: failure.turbine.clone(),
                component: failure.component.clone(),
                at: failure.start,
                text: failure.text.clone(),
                notice_days: first_warning
                    .map(|raised_at| (failure.start - raised_at).per(Span::DAY)),
            }
        });
        let unexplained = alarms
            .iter()
            .filter(|alarm| !failures.iter().any(|failure| is_about(alarm, failure)));
        Self {
            failures: notices.collect(),
            alarms: alarms.len(),
            unexplained: unexplained.map(|alarm| alarm.component.clone()).collect(),
            window,
        }
    }

    fn notices(&self) -> impl Iterator<Item = f64> {
        self.failures
            .iter()
            .filter_map(|failure| failure.notice_days)
    }

    /// The share of the alarms that were about a failure.
    pub fn precision(&self) -> Option<f64> {
        (self.alarms > 0).then(|| 1.0 - self.unexplained.len() as f64 / self.alarms as f64)
    }

    /// The share of the failures that were warned of.
    pub fn recall(&self) -> Option<f64> {
        (!self.failures.is_empty())
            .then(|| self.notices().count() as f64 / self.failures.len() as f64)
    }

    pub fn mean_notice_days(&self) -> Option<f64> {
        let mean = stats::mean(self.notices().map(|days| days as f32));
        (!mean.is_nan()).then_some(f64::from(mean))
    }

    /// The money saved compared with running to failure. `None` if there are no costs.
    ///
    /// A full window of notice turns a replacement into a repair, and less notice saves its share
    /// of that. Each unexplained alarm costs an inspection of its component, or the mean inspection
    /// if the component is not in `costs`.
    pub fn savings(&self, costs: &[Cost]) -> Option<f64> {
        if costs.is_empty() {
            return None;
        }
        let cost_of =
            |component: &Component| costs.iter().find(|cost| cost.component == *component);

        let window_days = self.window.per(Span::DAY);
        let saved = self.failures.iter().filter_map(|failure| {
            let cost = cost_of(failure.component.as_ref()?)?;
            Some((cost.replacement - cost.repair) * failure.notice_days? / window_days)
        });

        let mean_inspection =
            costs.iter().map(|cost| cost.inspection).sum::<f64>() / costs.len() as f64;
        let spent = self
            .unexplained
            .iter()
            .map(|component| cost_of(component).map_or(mean_inspection, |cost| cost.inspection));
        // An empty sum is -0.0, which adding 0.0 turns into 0.0.
        Some(0.0 + saved.sum::<f64>() - spent.sum::<f64>())
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use rotorwatch_domain::{AlarmChange, AlarmKind, AlarmStep, Severity, Timestamp, Version};

    use super::*;

    pub(crate) fn day(number: i64) -> Timestamp {
        Timestamp::from_unix(0).unwrap() + Span::days(number)
    }

    pub(crate) fn alarm(turbine: &str, component: &str, severity: Severity, raised: i64) -> Alarm {
        let farm = "farm".parse().unwrap();
        let turbine = turbine.parse().unwrap();
        let signal = "signal".parse().unwrap();
        Alarm::raised(
            farm,
            turbine,
            component.parse().unwrap(),
            signal,
            (AlarmKind::Drift, severity),
            Version(1),
            day(raised),
        )
    }

    pub(crate) fn cleared(mut alarm: Alarm, on_day: i64) -> Alarm {
        let change = AlarmChange {
            step: AlarmStep::Cleared,
            at: day(on_day),
            ..alarm.history[0].clone()
        };
        alarm.history.push(change);
        alarm
    }

    #[test]
    fn a_hand_worked_logbook() {
        let failure = |turbine: &str, component: &str, at| Event {
            turbine: turbine.parse().unwrap(),
            kind: EventKind::Failure,
            component: component.parse().ok(),
            start: day(at),
            end: None,
            text: String::new(),
        };
        let events = [
            failure("A", "gearbox", 100),
            failure("B", "generator", 100),
            failure("B", "gearbox", 900),
        ];
        let alarms = [
            alarm("A", "gearbox", Severity::Warning, 20),
            alarm("A", "gearbox", Severity::Warning, 70),
            alarm("A", "yaw", Severity::Critical, 90),
            alarm("B", "generator", Severity::Info, 80),
            alarm("B", "generator", Severity::Critical, 101),
        ];
        let verdicts = Verdicts::new(
            &alarms,
            &events,
            Period::new(day(0), day(365)),
            Span::days(60),
        );
        assert_eq!(
            (
                verdicts.precision(),
                verdicts.recall(),
                verdicts.mean_notice_days()
            ),
            (Some(0.5), Some(0.5), Some(30.0))
        );
        let cost = |component: &str, inspection| Cost {
            component: component.parse().unwrap(),
            replacement: 100.0,
            repair: 20.0,
            inspection,
        };
        // Half of 80 is saved; the gearbox's inspection costs 5, and the yaw's the mean of 5 and 1.
        assert_eq!(
            verdicts.savings(&[cost("gearbox", 5.0), cost("generator", 1.0)]),
            Some(32.0)
        );
    }
}
