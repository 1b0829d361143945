//! Collects the steps of many alarms into one message.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
};

use rotorwatch_domain::{
    Alarm, AlarmChange, AlarmId, AlarmStep, Timestamp, counted, notification::Subscription,
};

use super::{
    alarm_entry,
    message::{MAX_ENTRIES, Message},
};

/// A batch keeps the text of this many alarms, and only counts the less urgent ones. This is well
/// above what a message lists, because a kept alarm may yet be cleared and lose its rank.
const MAX_KEPT: usize = 200;
/// A batch is full once it has counted this many alarms.
const MAX_COUNTED: usize = 100_000;
/// A message shows at most this many of an alarm's latest steps.
const MAX_STEPS: usize = 4;

struct ChangedAlarm {
    /// The alarm as it was at its latest step.
    alarm: Alarm,
    /// The alarm's latest steps, oldest first.
    steps: Vec<AlarmChange>,
}

#[derive(Default)]
pub(crate) struct Batch {
    /// The most urgent alarms.
    kept: HashMap<AlarmId, ChangedAlarm>,
    /// All alarms that were added, whether they are kept or not.
    counted: HashSet<AlarmId>,
}

/// Whether the detector took this step, and not a user.
fn is_by_detector(change: &AlarmChange) -> bool {
    change.by.is_empty()
        && !matches!(
            change.step,
            AlarmStep::Acknowledged | AlarmStep::Snoozed | AlarmStep::Closed
        )
}

/// Whether a channel wants the last step in the alarm's history. `now` is the wall-clock time.
pub(crate) fn is_wanted(subscription: &Subscription, alarm: &Alarm, now: Timestamp) -> bool {
    let Some(change) = alarm.history.last() else {
        return false;
    };
    let is_snoozed = alarm.snoozed_until.is_some_and(|until| now < until)
        && alarm.verdict.is_none()
        && !alarm.withdrawn;
    // Whoever was told of an alarm at its higher severity must hear that it has been lowered.
    let is_severe_enough =
        alarm.severity >= subscription.min_severity || change.step == AlarmStep::Downgraded;
    is_by_detector(change) && subscription.covers(&alarm.farm) && is_severe_enough && !is_snoozed
}

impl Batch {
    /// Adds the last step in the alarm's history.
    pub(crate) fn add(&mut self, mut alarm: Alarm) {
        let mut steps = match self.kept.remove(&alarm.id) {
            Some(changed) => changed.steps,
            None => Vec::new(),
        };
        steps.extend(alarm.history.pop());
        if steps.len() > MAX_STEPS {
            steps.remove(0);
        }
        // These fields can be large, and no message shows them.
        alarm.history = Vec::new();
        alarm.comments = Vec::new();
        alarm.comparison = None;

        self.counted.insert(alarm.id);
        self.kept.insert(alarm.id, ChangedAlarm { alarm, steps });
        if self.kept.len() > MAX_KEPT {
            let least_urgent = self
                .kept
                .values()
                .min_by_key(|changed| changed.alarm.urgency());
            if let Some(id) = least_urgent.map(|changed| changed.alarm.id) {
                self.kept.remove(&id);
            }
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.counted.len() >= MAX_COUNTED
    }

    /// Returns `None` if the batch is empty.
    pub(crate) fn into_message(self) -> Option<Message> {
        let mut ranked: Vec<ChangedAlarm> = self.kept.into_values().collect();
        ranked.sort_by_key(|changed| (Reverse(changed.alarm.urgency()), changed.alarm.id));

        let most_urgent = ranked.first()?;
        let mut title = format!(
            "{} {}",
            alarm_entry::heading(&most_urgent.alarm),
            most_urgent.steps.last()?.step
        );
        if self.counted.len() > 1 {
            title.push_str(&format!(
                ", and {}",
                counted(self.counted.len() - 1, "more alarm")
            ));
        }

        let listed = ranked.iter().take(MAX_ENTRIES);
        let entries = listed
            .map(|changed| alarm_entry::of_steps(&changed.alarm, &changed.steps))
            .collect();
        Some(Message::new(&title, &[], entries, self.counted.len()))
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Action, Severity};

    use super::*;
    use crate::testing::{day, warning};

    fn after(step: AlarmStep, mut alarm: Alarm) -> Alarm {
        alarm.record_step(step, day(2), "");
        alarm
    }

    #[test]
    fn a_channel_gets_the_detectors_steps_of_its_farms_and_severities() {
        let north = Subscription {
            farms: vec!["north".parse().unwrap()],
            ..Subscription::default()
        };
        let wants = |alarm: &Alarm| is_wanted(&north, alarm, day(1));
        let raised = warning("north", "T1", 1.0);
        assert!(wants(&raised));
        assert!(!wants(&warning("south", "T1", 1.0)));

        let info = Alarm {
            severity: Severity::Info,
            ..raised.clone()
        };
        assert!(!wants(&info));
        assert!(wants(&after(AlarmStep::Downgraded, info)));

        let mut handled = raised;
        let actions = [
            Action::Acknowledge,
            Action::Close(rotorwatch_domain::Verdict::False),
            Action::Reopen,
            Action::Snooze(day(5)),
        ];
        for action in actions {
            handled.apply(action, "control room", "", day(1)).unwrap();
            assert!(!wants(&handled), "{action:?}");
        }
        let cleared_while_snoozed = after(AlarmStep::Cleared, handled.clone());
        assert!(!wants(&cleared_while_snoozed));
        assert!(is_wanted(&north, &cleared_while_snoozed, day(5)));
        assert!(wants(&after(
            AlarmStep::Withdrawn,
            Alarm {
                withdrawn: true,
                ..handled
            }
        )));
    }

    #[test]
    fn many_alarms_make_one_message_with_the_highest_stake_first() {
        let mut batch = Batch::default();
        for number in 0..1000 {
            batch.add(warning(
                "north",
                &format!("T{number}"),
                f64::from(number * 7 % 1000),
            ));
        }
        assert_eq!(batch.kept.len(), MAX_KEPT);
        let message = batch.into_message().unwrap();
        assert_eq!(
            message.title,
            "Warning: north, T857, gearbox raised, and 999 more alarms"
        );
        assert!(message.entries[1].lines[2].starts_with("At stake: 998 MWh."));
        assert_eq!(
            message.more_alarms_line(message.entries.len()).unwrap(),
            "… and 980 more alarms."
        );
    }

    #[test]
    fn an_alarms_steps_share_one_entry_with_times_in_the_farms_zone() {
        let raised = Alarm {
            timezone: "Europe/Oslo".to_owned(),
            ..warning("north", "T1", 1.0)
        };
        let mut batch = Batch::default();
        batch.add(raised.clone());
        batch.add(after(AlarmStep::Cleared, raised));
        let message = batch.into_message().unwrap();
        assert_eq!(message.title, "Warning: north, T1, gearbox cleared");
        assert_eq!(
            message.entries[0].lines[0],
            "Raised 2024-01-01 01:00 CET, then cleared 2024-01-03 01:00 CET."
        );
    }
}
