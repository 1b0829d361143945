//! What a retraining must not take for normal.

use rotorwatch_domain::{
    Alarm, AlarmKind, Component, Event, EventKind, LeftOut, Period, Span, Timestamp, TurbineId,
    Verdict,
};

/// A drift begins before its chart starts to rise.
const BEFORE_DRIFT: Span = Span::days(14);

/// The periods under one turbine's warnings and critical alarms, unless they were closed as false or as expected.
/// A standing finding leaves nothing out: it has no start, and the model must know the turbine as it is.
/// Nor does missing data: there is nothing in it to learn, and the component's other signals are sound.
pub(crate) fn alarmed<'a>(
    turbine: &TurbineId,
    alarms: impl Iterator<Item = &'a Alarm>,
) -> Vec<LeftOut> {
    let faults = alarms.filter(|alarm| {
        alarm.is_warning()
            && alarm.kind != AlarmKind::MissingData
            && !matches!(
                alarm.verdict,
                Some(Verdict::False | Verdict::ExpectedChange)
            )
    });
    let periods = faults.map(|alarm| {
        let affected = alarm
            .affected
            .iter()
            .find(|affected| affected.turbine == *turbine);
        let onset = affected.map_or(alarm.onset, |affected| affected.since);
        let until = affected.map_or(alarm.cleared_at, |affected| affected.until);
        let from = onset
            - if alarm.kind == AlarmKind::Drift {
                BEFORE_DRIFT
            } else {
                Span::HOUR
            };
        let component = match &alarm.component {
            // Every expected value rests on the instruments, and power on the nacelle's heading.
            own if *own == Component::instruments() => None,
            own if *own == Component::yaw() => Some(Component::performance()),
            own => Some(own.clone()),
        };
        let state = alarm.verdict.map_or(
            if alarm.is_open() { "open" } else { "cleared" },
            Verdict::as_str,
        );
        LeftOut {
            component,
            period: Period::between(Some(from), until),
            reason: format!("alarm {} ({state})", alarm.id),
        }
    });
    periods.collect()
}

/// The time before each part was replaced, or changed on purpose, if `enough` says that there are rows to learn
/// the new one from.
pub(crate) fn replaced<'a>(
    events: &[Event],
    alarms: impl Iterator<Item = &'a Alarm>,
    enough: impl Fn(&Component, Timestamp) -> bool,
) -> Vec<LeftOut> {
    let repairs = events
        .iter()
        .filter(|event| event.kind == EventKind::Repair);
    let repairs = repairs.filter_map(|event| {
        Some((
            event.component.clone()?,
            event.end.unwrap_or(event.start),
            "it was replaced",
        ))
    });
    let changes = alarms.filter(|alarm| {
        alarm.verdict == Some(Verdict::ExpectedChange) && alarm.kind != AlarmKind::UnlikePeers
    });
    let changes = changes.map(|alarm| {
        (
            alarm.component.clone(),
            alarm.raised_at,
            "an expected change",
        )
    });
    let periods = repairs
        .chain(changes)
        .filter(|(component, at, _)| enough(component, *at))
        .map(|(component, at, what)| LeftOut {
            component: Some(component),
            period: Period::between(None, Some(at)),
            reason: format!("before {what}"),
        });
    periods.collect()
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Severity, Version};

    use super::*;

    #[test]
    fn only_news_and_alarms_closed_as_no_fault_go_back_in() {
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
        let told = |all: Vec<LeftOut>| -> Vec<_> {
            all.into_iter()
                .map(|own| (own.component.map(|own| own.to_string()), own.period))
                .collect()
        };
        let since = |until| Period::between(Some(day(86)), until);
        let expected = [
            (Some("gearbox".into()), since(None)),
            (Some("performance".into()), since(Some(day(110)))),
            (None, since(Some(day(120)))),
        ];
        assert_eq!(told(alarmed(&alarms[0].turbine, alarms.iter())), expected);
        assert_eq!(
            told(replaced(&[], alarms.iter(), |_, _| true)),
            [(Some("hub".into()), Period::between(None, Some(day(100))))]
        );
        assert_eq!(replaced(&[], alarms.iter(), |_, _| false), []);
    }
}
