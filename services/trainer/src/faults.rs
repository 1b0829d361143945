//! The periods that a retraining must not learn as normal: alarms, and the time before a repair.

use rotorwatch_domain::{
    Alarm, AlarmKind, Component, Event, EventKind, LeftOut, Period, Span, Timestamp, TurbineId,
    Verdict,
};

/// The time left out before a drift's onset, because a drift begins before its chart starts to
/// rise.
const BEFORE_DRIFT: Span = Span::days(14);
/// The time left out before the onset of any other alarm.
const BEFORE_OTHER_ALARM: Span = Span::HOUR;

/// The periods in which a turbine was under an alarm that shows a fault.
pub(crate) fn alarm_periods<'a>(
    turbine: &TurbineId,
    alarms: impl Iterator<Item = &'a Alarm>,
) -> Vec<LeftOut> {
    alarms
        .filter(|alarm| shows_fault(alarm))
        .map(|alarm| alarm_period(turbine, alarm))
        .collect()
}

/// Whether an alarm is a warning or worse, and was not closed as false or as an expected change.
///
/// A standing finding does not count: it has no start, and the model must know the turbine as it
/// is. Missing data does not count either: there is nothing in it to learn, and the component's
/// other signals are sound.
fn shows_fault(alarm: &Alarm) -> bool {
    let is_dismissed = matches!(
        alarm.verdict,
        Some(Verdict::False | Verdict::ExpectedChange)
    );
    alarm.warns_of_incident() && alarm.kind != AlarmKind::MissingData && !is_dismissed
}

fn alarm_period(turbine: &TurbineId, alarm: &Alarm) -> LeftOut {
    // An alarm on several turbines has a separate period for each.
    let affected = alarm
        .affected
        .iter()
        .find(|affected| affected.turbine == *turbine);
    let onset = affected.map_or(alarm.onset, |affected| affected.since);
    let until = affected.map_or(alarm.cleared_at, |affected| affected.until);
    let margin = if alarm.kind == AlarmKind::Drift {
        BEFORE_DRIFT
    } else {
        BEFORE_OTHER_ALARM
    };

    // Every expected value depends on the instruments, and power depends on the nacelle's heading.
    let component = if alarm.component == Component::instruments() {
        None
    } else if alarm.component == Component::yaw() {
        Some(Component::performance())
    } else {
        Some(alarm.component.clone())
    };
    let state = match alarm.verdict {
        Some(verdict) => verdict.as_str(),
        None if alarm.is_open() => "open",
        None => "cleared",
    };
    LeftOut {
        component,
        period: Period::between(Some(onset - margin), until),
        reason: format!("alarm {} ({state})", alarm.id),
    }
}

/// The time before each component was replaced, or changed on purpose. It is left out only if
/// `has_enough_rows_since` says that enough rows follow to learn the new component from.
pub(crate) fn periods_before_changes<'a>(
    events: &[Event],
    alarms: impl Iterator<Item = &'a Alarm>,
    has_enough_rows_since: impl Fn(&Component, Timestamp) -> bool,
) -> Vec<LeftOut> {
    let mut periods = Vec::new();
    let mut leave_out_before = |component: &Component, changed_at: Timestamp, change: &str| {
        if has_enough_rows_since(component, changed_at) {
            periods.push(LeftOut {
                component: Some(component.clone()),
                period: Period::between(None, Some(changed_at)),
                reason: format!("before {change}"),
            });
        }
    };

    for event in events {
        if event.kind == EventKind::Repair
            && let Some(component) = &event.component
        {
            let repaired_at = event.end.unwrap_or(event.start);
            leave_out_before(component, repaired_at, "it was replaced");
        }
    }
    for alarm in alarms {
        if alarm.verdict == Some(Verdict::ExpectedChange) && alarm.kind != AlarmKind::UnlikePeers {
            leave_out_before(&alarm.component, alarm.raised_at, "an expected change");
        }
    }
    periods
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Severity, Version};

    use super::*;

    #[test]
    fn only_alarms_that_show_a_fault_are_left_out() {
        let day = |number| Timestamp::from_unix(0).unwrap() + Span::days(number);
        let alarm = |component: &str, severity, verdict, cleared: Option<i64>| {
            let farm = "f".parse().unwrap();
            let turbine = "t".parse().unwrap();
            let signal = "s".parse().unwrap();
            let raised = Alarm::raised(
                farm,
                turbine,
                component.parse().unwrap(),
                signal,
                (AlarmKind::Drift, severity),
                Version(1),
                day(100),
            );
            Alarm {
                verdict,
                cleared_at: cleared.map(day),
                ..raised
            }
        };
        let alarms = [
            alarm("gearbox", Severity::Warning, None, None),
            alarm(
                "yaw",
                Severity::Critical,
                Some(Verdict::Confirmed),
                Some(110),
            ),
            alarm(
                "instruments",
                Severity::Warning,
                Some(Verdict::Sensor),
                Some(120),
            ),
            alarm("generator", Severity::Critical, Some(Verdict::False), None),
            alarm(
                "hub",
                Severity::Warning,
                Some(Verdict::ExpectedChange),
                None,
            ),
            alarm("converter", Severity::Info, None, None),
            Alarm {
                kind: AlarmKind::UnlikePeers,
                ..alarm("transformer", Severity::Warning, None, None)
            },
            Alarm {
                kind: AlarmKind::MissingData,
                ..alarm("nacelle", Severity::Warning, None, None)
            },
            Alarm {
                withdrawn: true,
                ..alarm("pitch", Severity::Critical, None, Some(110))
            },
        ];
        let summarise = |periods: Vec<LeftOut>| -> Vec<_> {
            periods
                .into_iter()
                .map(|left_out| {
                    (
                        left_out.component.map(|name| name.to_string()),
                        left_out.period,
                    )
                })
                .collect()
        };
        let since = |until| Period::between(Some(day(86)), until);
        let expected = [
            (Some("gearbox".into()), since(None)),
            (Some("performance".into()), since(Some(day(110)))),
            (None, since(Some(day(120)))),
        ];
        assert_eq!(
            summarise(alarm_periods(&alarms[0].turbine, alarms.iter())),
            expected
        );
        assert_eq!(
            summarise(periods_before_changes(&[], alarms.iter(), |_, _| true)),
            [(Some("hub".into()), Period::between(None, Some(day(100))))]
        );
        assert_eq!(periods_before_changes(&[], alarms.iter(), |_, _| false), []);
    }
}
