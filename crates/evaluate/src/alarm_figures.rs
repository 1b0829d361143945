//! Statistics of the alarms that a set-up raises on the rows without injected faults.

use std::collections::BTreeSet;

use rotorwatch_domain::{
    Alarm, AlarmFigures, AlarmKind, AlarmStep, Component, Cost, Event, FailureNotice, Period, Span,
};

use crate::Verdicts;

/// The logbook, the costs and the period that a set-up's alarms are judged against.
pub(crate) struct AlarmContext<'a> {
    pub(crate) events: &'a [Event],
    pub(crate) costs: &'a [Cost],
    pub(crate) monitored: Period,
    /// An alarm warns of a failure if it comes within this time before it.
    pub(crate) notice: Span,
    pub(crate) turbine_years: f64,
}

impl AlarmContext<'_> {
    pub(crate) fn failures(&self, alarms: &[Alarm]) -> Vec<FailureNotice> {
        Verdicts::new(alarms, self.events, self.monitored, self.notice).failures
    }

    /// Standing findings (`UnlikePeers`) count neither as alarms nor as messages.
    pub(crate) fn figures(&self, alarm_budget: f64, alarms: &[Alarm]) -> AlarmFigures {
        let messages: Vec<Alarm> = alarms
            .iter()
            .filter(|alarm| alarm.kind != AlarmKind::UnlikePeers)
            .cloned()
            .collect();
        let verdicts = Verdicts::new(&messages, self.events, self.monitored, self.notice);
        let warned = verdicts
            .failures
            .iter()
            .filter(|failure| failure.notice_days.is_some());
        AlarmFigures {
            alarm_budget,
            alarms: verdicts.alarms as u32,
            unexplained_per_turbine_year: verdicts.unexplained.len() as f64 / self.turbine_years,
            messages_per_turbine_year: messages.len() as f64 / self.turbine_years,
            precision: verdicts.precision(),
            recall: verdicts.recall(),
            mean_notice_days: verdicts.mean_notice_days(),
            savings: verdicts.savings(self.costs),
            failures: verdicts.failures.len() as u32,
            failures_warned: warned.count() as u32,
        }
    }

    /// The mean share of the time that a `watched` component spent under a warning or worse.
    pub(crate) fn share_alarmed(
        &self,
        alarms: &[Alarm],
        watched: &BTreeSet<Component>,
    ) -> Option<f64> {
        let warnings = alarms
            .iter()
            .filter(|alarm| alarm.warns_of_incident() && watched.contains(&alarm.component));
        let alarmed_years = warnings.fold(0.0, |years, alarm| years + self.open_years(alarm));
        (!watched.is_empty()).then(|| alarmed_years / (self.turbine_years * watched.len() as f64))
    }

    /// How long an alarm was open, in years, up to the end of monitoring.
    fn open_years(&self, alarm: &Alarm) -> f64 {
        let ends = alarm
            .history
            .iter()
            .skip(1)
            .map(|change| change.at)
            .chain([self.monitored.until]);
        let spells = alarm
            .history
            .iter()
            .zip(ends)
            .filter(|(change, _)| change.step != AlarmStep::Cleared);
        spells
            .map(|(change, end)| (end - change.at).per(Span::YEAR))
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{EventKind, Severity};

    use super::*;
    use crate::logbook::tests::{alarm, cleared, day};

    #[test]
    fn two_turbines_for_a_hundred_days() {
        let events = [Event {
            turbine: "A".parse().unwrap(),
            kind: EventKind::Failure,
            component: "gearbox".parse().ok(),
            start: day(40),
            end: None,
            text: String::new(),
        }];
        let context = AlarmContext {
            events: &events,
            costs: &[],
            monitored: Period::new(day(0), day(100)),
            notice: Span::days(60),
            turbine_years: Span::days(200).per(Span::YEAR),
        };
        let alarms = [
            cleared(alarm("A", "gearbox", Severity::Warning, 10), 40),
            alarm("B", "generator", Severity::Critical, 90),
            alarm("B", "gearbox", Severity::Info, 5),
            Alarm {
                kind: AlarmKind::UnlikePeers,
                ..alarm("B", "hub", Severity::Info, 0)
            },
        ];
        let figures = context.figures(2.0, &alarms);
        assert_eq!(
            (
                figures.alarms,
                figures.failures_warned,
                figures.mean_notice_days
            ),
            (2, 1, Some(30.0))
        );
        assert!((figures.unexplained_per_turbine_year - 365.25 / 200.0).abs() < 1e-9);
        assert!((figures.messages_per_turbine_year - 3.0 * 365.25 / 200.0).abs() < 1e-9);

        // The warnings stand for 30 and 10 days, of the 400 that two components are watched for.
        let watched = ["gearbox", "generator"]
            .map(|name| name.parse().unwrap())
            .into();
        assert!((context.share_alarmed(&alarms, &watched).unwrap() - 0.1).abs() < 1e-9);
        assert_eq!(context.share_alarmed(&alarms, &BTreeSet::new()), None);
    }
}
