//! How a farm's alarms have turned out: operators' verdicts, and the logbook's failures.

use serde::Serialize;

use crate::{Alarm, AlarmId, AlarmKind, Event, Severity, Span, Timestamp, Verdict, counted};

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct TrackRecord {
    /// Where monitoring began. Absent if it has not.
    pub since: Option<Timestamp>,
    /// The warnings and critical alarms about turbines. The next four count those of them that have each verdict.
    pub alarms: u32,
    pub confirmed: u32,
    pub false_alarms: u32,
    pub sensor_faults: u32,
    pub expected_changes: u32,
    /// Of the failures and repairs that were logged in the monitored time, how many were warned of and how many not.
    pub warned: u32,
    pub missed: u32,
    /// The latest of them, newest first.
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
    /// A standing finding says nothing of when a part will fail, so it is no warning.
    pub fn was_warned_of(&self) -> bool {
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
    let was_recent = failure.start - alarm.raised_at <= TrackRecord::NOTICE;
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
    /// An alarm warns of a failure of its component if it was raised this long before it at most. An older one counts
    /// if it had not cleared, and has no verdict other than `confirmed`.
    pub const NOTICE: Span = Span::days(60);
    const MOST_FAILURES: usize = 500;

    /// `faults` are the farm's failures and repairs. `start_of` gives where an event's turbine was first monitored.
    pub fn new(
        alarms: &[Alarm],
        faults: &[Event],
        start_of: impl Fn(&Event) -> Option<Timestamp>,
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
        let mut failures = Vec::new();
        for fault in faults
            .iter()
            .filter(|fault| start_of(fault).is_some_and(|start| start <= fault.start))
        {
            // A standing finding is named only where no other alarm warned.
            let first = alarms
                .iter()
                .filter(|alarm| warns_of(alarm, fault))
                .min_by_key(|alarm| (alarm.kind == AlarmKind::UnlikePeers, alarm.raised_at));
            failures.push(LoggedFailure {
                event: fault.clone(),
                alarm: first.map(|alarm| alarm.id),
                notice_days: first.map(|alarm| (fault.start - alarm.raised_at).per(Span::DAY)),
                is_standing_finding: first
                    .is_some_and(|alarm| alarm.kind == AlarmKind::UnlikePeers),
            });
        }
        let warned = failures
            .iter()
            .filter(|failure| failure.was_warned_of())
            .count() as u32;
        let missed = failures.len() as u32 - warned;
        failures.sort_by_key(|failure| std::cmp::Reverse(failure.event.start));
        failures.truncate(Self::MOST_FAILURES);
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

    /// Of the alarms that have a verdict. Absent if none has.
    pub fn confirmed_share(&self) -> Option<f64> {
        (self.judged() > 0).then(|| f64::from(self.confirmed) / f64::from(self.judged()))
    }

    /// The counts, in words.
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
        match self
            .failures
            .iter()
            .filter(|failure| failure.is_standing_finding)
            .count()
        {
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
             4 logged failures in the monitored time: 2 warned of, 2 missed. Of the missed, 1 had a standing finding."
        );
    }
}
