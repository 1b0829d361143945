//! How a farm's alarms have turned out, judged by operators' verdicts and by the logbook's
//! failures.

use serde::Serialize;

use crate::{Alarm, AlarmId, AlarmKind, Event, Severity, Span, Timestamp, Verdict, counted};

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct TrackRecord {
    /// When monitoring began. `None` if it has not begun.
    pub since: Option<Timestamp>,
    /// The number of warnings and critical alarms about turbines. The next four fields count them
    /// by verdict.
    pub alarms: u32,
    pub confirmed: u32,
    pub false_alarms: u32,
    pub sensor_faults: u32,
    pub expected_changes: u32,
    /// The number of failures and repairs logged in the monitored time that had a warning.
    pub warned: u32,
    /// The number of failures and repairs logged in the monitored time that had no warning.
    pub missed: u32,
    /// The latest of those failures and repairs, newest first.
    pub failures: Vec<LoggedFailure>,
}

/// A failure or a repair from the logbook, and the alarm that warned of it, if any did.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LoggedFailure {
    pub event: Event,
    pub alarm: Option<AlarmId>,
    /// The time from that alarm's raising to the failure.
    pub notice_days: Option<f64>,
    /// Whether that alarm was a standing finding from the training rows.
    pub is_standing_finding: bool,
}

impl LoggedFailure {
    /// Finds the earliest of `alarms` that warned of `fault`. A standing finding is chosen only if
    /// no other alarm warned.
    fn new(fault: &Event, alarms: &[&Alarm]) -> Self {
        let is_standing_finding = |alarm: &Alarm| alarm.kind == AlarmKind::UnlikePeers;
        let first_warning = alarms
            .iter()
            .copied()
            .filter(|alarm| warns_of(alarm, fault))
            .min_by_key(|alarm| (is_standing_finding(alarm), alarm.raised_at));
        Self {
            event: fault.clone(),
            alarm: first_warning.map(|alarm| alarm.id),
            notice_days: first_warning.map(|alarm| (fault.start - alarm.raised_at).per(Span::DAY)),
            is_standing_finding: first_warning.is_some_and(is_standing_finding),
        }
    }

    /// Whether an alarm warned of the failure. A standing finding does not count, because it says
    /// nothing of when a part will fail.
    fn was_warned_of(&self) -> bool {
        self.alarm.is_some() && !self.is_standing_finding
    }
}

fn is_about_a_turbine(alarm: &Alarm) -> bool {
    let is_feed_alarm = matches!(alarm.kind, AlarmKind::NotMonitored | AlarmKind::MissingData);
    alarm.severity > Severity::Info && !is_feed_alarm && !alarm.withdrawn
}

fn warns_of(alarm: &Alarm, failure: &Event) -> bool {
    let is_sensor_fault = matches!(
        alarm.kind,
        AlarmKind::SensorFrozen | AlarmKind::SensorFailed
    );
    let is_same_part = match &failure.component {
        Some(component) => *component == alarm.component,
        None => alarm.kind != AlarmKind::SensorShifted,
    };
    let was_recent = failure.start - alarm.raised_at <= TrackRecord::MAX_NOTICE;
    let was_dismissed = alarm
        .verdict
        .is_some_and(|verdict| verdict != Verdict::Confirmed);
    let had_not_cleared = alarm
        .cleared_at
        .is_none_or(|cleared_at| failure.start <= cleared_at);
    alarm.turbine == failure.turbine
        && is_same_part
        && !is_sensor_fault
        && alarm.raised_at <= failure.start
        && (was_recent || (had_not_cleared && !was_dismissed))
}

impl TrackRecord {
    /// An alarm warns of a failure of its component if it was raised at most this long before. An
    /// older alarm counts only if it had not cleared, and has no verdict other than `confirmed`.
    const MAX_NOTICE: Span = Span::days(60);
    const MAX_FAILURES: usize = 500;

    /// `faults` are the farm's failures and repairs. `monitored_since` returns when an event's
    /// turbine was first monitored. The caller sets `since`.
    pub fn new(
        alarms: &[Alarm],
        faults: &[Event],
        monitored_since: impl Fn(&Event) -> Option<Timestamp>,
    ) -> Self {
        let alarms: Vec<&Alarm> = alarms
            .iter()
            .filter(|alarm| is_about_a_turbine(alarm))
            .collect();
        let with_verdict = |verdict: Verdict| {
            alarms
                .iter()
                .filter(|alarm| alarm.verdict == Some(verdict))
                .count() as u32
        };

        let mut failures: Vec<LoggedFailure> = faults
            .iter()
            .filter(|fault| monitored_since(fault).is_some_and(|since| since <= fault.start))
            .map(|fault| LoggedFailure::new(fault, &alarms))
            .collect();
        let warned = failures
            .iter()
            .filter(|failure| failure.was_warned_of())
            .count() as u32;
        let missed = failures.len() as u32 - warned;
        failures.sort_by_key(|failure| std::cmp::Reverse(failure.event.start));
        failures.truncate(Self::MAX_FAILURES);

        Self {
            since: None,
            alarms: alarms.len() as u32,
            confirmed: with_verdict(Verdict::Confirmed),
            false_alarms: with_verdict(Verdict::False),
            sensor_faults: with_verdict(Verdict::Sensor),
            expected_changes: with_verdict(Verdict::ExpectedChange),
            warned,
            missed,
            failures,
        }
    }

    /// How many alarms have a verdict.
    pub fn judged(&self) -> u32 {
        self.confirmed + self.false_alarms + self.sensor_faults + self.expected_changes
    }

    /// The share of the alarms with a verdict that were confirmed. `None` if no alarm has a
    /// verdict.
    fn confirmed_share(&self) -> Option<f64> {
        (self.judged() > 0).then(|| f64::from(self.confirmed) / f64::from(self.judged()))
    }

    /// The counts, in sentences for users.
    pub fn sentences(&self) -> String {
        let alarms = counted(self.alarms, "alarm");
        let verdicts = match self.confirmed_share() {
            Some(share) => format!(
                "{alarms} of warning or above, {} with a verdict, of which {} confirmed ({:.0}%).",
                self.judged(),
                self.confirmed,
                100.0 * share
            ),
            None => format!("{alarms} of warning or above, none with a verdict yet."),
        };
        let failures = match self.warned + self.missed {
            0 => "No failure or repair is logged in the monitored time.".to_owned(),
            count => format!(
                "{} in the monitored time: {} warned of, {} missed.",
                counted(count, "logged failure"),
                self.warned,
                self.missed
            ),
        };
        let standing_findings = self
            .failures
            .iter()
            .filter(|failure| failure.is_standing_finding);
        match standing_findings.count() {
            0 => format!("{verdicts} {failures}"),
            count => {
                format!("{verdicts} {failures} Of the missed, {count} had a standing finding.")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        EventKind,
        testing::{day, logged, warning},
    };

    #[test]
    fn a_hand_worked_record() {
        let ended = |alarm: Alarm, on: i64, verdict| Alarm {
            cleared_at: Some(day(on)),
            verdict,
            ..alarm
        };
        let alarms = [
            ended(warning("A", "gearbox", 10), 20, Some(Verdict::False)),
            ended(warning("A", "gearbox", 70), 80, Some(Verdict::Confirmed)),
            warning("B", "generator", 5),
            Alarm {
                withdrawn: true,
                ..warning("B", "gearbox", 95)
            },
            warning("B", "gearbox", 101),
            Alarm {
                verdict: Some(Verdict::False),
                ..warning("B", "gearbox", 1)
            },
            Alarm {
                kind: AlarmKind::UnlikePeers,
                ..warning("C", "hub", 0)
            },
        ];
        let faults = [
            logged(EventKind::Failure, "A", "gearbox", -5),
            logged(EventKind::Failure, "A", "gearbox", 100),
            logged(EventKind::Failure, "B", "gearbox", 100),
            logged(EventKind::Repair, "B", "generator", 105),
            logged(EventKind::Failure, "C", "hub", 50),
        ];
        let record = TrackRecord::new(&alarms, &faults, |_| Some(day(0)));
        let notices: Vec<Option<f64>> = record
            .failures
            .iter()
            .map(|failure| failure.notice_days)
            .collect();
        assert_eq!(notices, [Some(100.0), Some(30.0), None, Some(50.0)]);
        assert_eq!(
            record.sentences(),
            "6 alarms of warning or above, 3 with a verdict, of which 1 confirmed (33%). \
             4 logged failures in the monitored time: 2 warned of, 2 missed. \
             Of the missed, 1 had a standing finding."
        );
    }
}
