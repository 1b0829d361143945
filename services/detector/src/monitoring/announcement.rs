//! Decides which steps of one alarm subscribers get, given what they have received and what the
//! monitor now says.
//!
//! An alarm has two copies. The monitor's copy follows from the history alone, and a replay
//! rebuilds it. The published copy also has everything that operators have done, and a history that
//! only grows. A step is announced only if it changes the published copy's state, so an alarm that
//! a replay raises again is not sent again.

use rotorwatch_domain::{Alarm, AlarmChange, AlarmStep, Severity, Span, Timestamp};

/// The note on a step that only a replay has caused.
const REPLAY_NOTE: &str = "The rows, events or verdicts behind it have changed.";
/// A new alarm succeeds a withdrawn one only if they were raised at most this far apart.
const SUCCESSOR_WITHIN: Span = Span::days(7);

/// A published alarm, and those of its steps that have yet to be logged.
pub(super) struct Announcement {
    pub(super) alarm: Alarm,
    /// A copy of the alarm just after each step.
    pub(super) steps: Vec<Alarm>,
}

fn is_by_operator(change: &AlarmChange) -> bool {
    !change.by.is_empty()
        || matches!(
            change.step,
            AlarmStep::Acknowledged | AlarmStep::Snoozed | AlarmStep::Closed
        )
}

fn calls_for_attention(change: &AlarmChange) -> bool {
    matches!(change.step, AlarmStep::Reopened | AlarmStep::Escalated)
}

impl Announcement {
    pub(super) fn for_published(alarm: Alarm) -> Self {
        Self {
            alarm,
            steps: Vec::new(),
        }
    }

    pub(super) fn for_new(raised: &Alarm) -> Self {
        Self {
            alarm: raised.clone(),
            steps: vec![raised.clone()],
        }
    }

    /// Takes the monitor's figures. Keeps the id, the history and what operators have done.
    fn adopt(&mut self, monitored: &Alarm) {
        self.alarm = Alarm {
            id: self.alarm.id,
            history: std::mem::take(&mut self.alarm.history),
            acknowledged: self.alarm.acknowledged,
            snoozed_until: self.alarm.snoozed_until,
            verdict: self.alarm.verdict,
            assignee: std::mem::take(&mut self.alarm.assignee),
            work_order: std::mem::take(&mut self.alarm.work_order),
            comments: std::mem::take(&mut self.alarm.comments),
            ..monitored.clone()
        };
    }

    /// Adopts the monitor's copy and adds a step. A new reopening or escalation cancels an
    /// acknowledgement, and a higher severity also cancels a snooze.
    fn announce(&mut self, monitored: &Alarm, change: AlarmChange) {
        let is_worse = monitored.severity > self.alarm.severity;
        // Undoing a correction can reopen or escalate an alarm to a state that the operator has
        // already seen.
        let is_unseen = monitored
            .history
            .iter()
            .any(|change| calls_for_attention(change) && !self.alarm.history.contains(change));
        if self.alarm.verdict.is_none() && calls_for_attention(&change) && is_unseen {
            self.alarm.acknowledged = false;
            if is_worse {
                self.alarm.snoozed_until = None;
            }
        }

        self.adopt(monitored);
        self.alarm.history.push(change);
        self.steps.push(self.alarm.clone());
    }

    /// Announces one of the monitor's steps, if it changes the published copy and is not outdated.
    /// `stepped` is the monitor's copy just after that step.
    pub(super) fn apply_step(&mut self, stepped: &Alarm) {
        let Some(change) = stepped.history.last() else {
            return;
        };
        let published = &self.alarm;
        let changes_state = match change.step {
            AlarmStep::Cleared => published.cleared_at.is_none(),
            AlarmStep::Reopened => published.cleared_at.is_some(),
            AlarmStep::Escalated => stepped.severity > published.severity,
            AlarmStep::Downgraded => stepped.severity < published.severity,
            _ => false,
        };
        let is_outdated = published.history.iter().any(|announced| {
            announced == change || (!is_by_operator(announced) && announced.at > change.at)
        });
        if changes_state && !is_outdated && !published.withdrawn && published.verdict.is_none() {
            self.announce(stepped, change.clone());
        }
    }

    /// Adopts the monitor's copy as it is at `now`. If the published copy is in a different state,
    /// announces one step that corrects it.
    pub(super) fn reconcile(&mut self, monitored: &Alarm, now: Timestamp) {
        let published = &self.alarm;
        let correction = match (published.cleared_at, monitored.cleared_at) {
            _ if published.withdrawn => Some((AlarmStep::Reinstated, now)),
            _ if published.verdict.is_some() => None,
            (None, Some(cleared_at)) => Some((AlarmStep::Cleared, cleared_at)),
            (Some(_), None) => Some((AlarmStep::Reopened, now)),
            _ if monitored.severity > published.severity => Some((AlarmStep::Escalated, now)),
            _ if monitored.severity < published.severity => Some((AlarmStep::Downgraded, now)),
            _ => None,
        };

        match correction {
            Some((step, at)) => self.announce(
                monitored,
                AlarmChange {
                    step,
                    at,
                    note: REPLAY_NOTE.to_owned(),
                    by: String::new(),
                },
            ),
            None => self.adopt(monitored),
        }
    }

    /// Withdraws an alarm that a replay has not raised again.
    pub(super) fn withdraw(&mut self, now: Timestamp) {
        self.alarm.withdrawn = true;
        self.alarm
            .cleared_at
            .get_or_insert(now.max(self.alarm.raised_at));
        self.alarm
            .record_step(AlarmStep::Withdrawn, now, REPLAY_NOTE);
        self.steps.push(self.alarm.clone());
    }

    /// Whether this new alarm reports the same problem as a withdrawn one, only at a slightly
    /// different time. A more severe alarm never does, because an operator must look at it again.
    pub(super) fn succeeds(&self, withdrawn: &Alarm) -> bool {
        let new = &self.alarm;
        let apart = new.raised_at.max(withdrawn.raised_at) - new.raised_at.min(withdrawn.raised_at);
        let overlaps = withdrawn.cleared_at.is_none_or(|end| new.onset <= end)
            && new.cleared_at.is_none_or(|end| withdrawn.onset <= end);
        new.covers(&withdrawn.turbine)
            && new.component == withdrawn.component
            && new.kind == withdrawn.kind
            && new.severity <= withdrawn.severity
            && (new.severity > Severity::Info) == (withdrawn.severity > Severity::Info)
            && apart <= SUCCESSOR_WITHIN
            && overlaps
    }

    /// Copies what operators have done to the withdrawn alarm that this one succeeds.
    pub(super) fn inherit(&mut self, withdrawn: &Alarm) {
        self.alarm.assignee.clone_from(&withdrawn.assignee);
        self.alarm.work_order.clone_from(&withdrawn.work_order);
        self.alarm.comments.clone_from(&withdrawn.comments);

        let actions: Vec<AlarmChange> = withdrawn
            .history
            .iter()
            .filter(|change| is_by_operator(change))
            .cloned()
            .collect();
        if actions.is_empty() {
            return;
        }
        self.alarm.snoozed_until = withdrawn.snoozed_until;
        self.alarm.acknowledged = withdrawn.acknowledged;
        self.alarm.verdict = withdrawn.verdict;
        self.alarm.history.extend(actions);
        self.steps.push(self.alarm.clone());
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Action, AlarmKind, Verdict, Version};

    use super::*;

    fn day(number: i64) -> Timestamp {
        Timestamp::from_unix(0).unwrap() + Span::days(number)
    }

    fn raised(on: i64) -> Alarm {
        let farm = "f".parse().unwrap();
        let turbine = "t".parse().unwrap();
        let kind = (AlarmKind::Drift, Severity::Warning);
        let alarm = Alarm::raised(
            farm,
            turbine,
            "hub".parse().unwrap(),
            "s".parse().unwrap(),
            kind,
            Version(1),
            day(on),
        );
        Alarm {
            onset: day(on - 5),
            ..alarm
        }
    }

    /// The monitor's copy when it is raised on day 10, and after each of these steps, given with
    /// its day.
    fn monitor_copies(steps: &[(AlarmStep, i64)]) -> Vec<Alarm> {
        let mut copies = vec![raised(10)];
        for &(step, on_day) in steps {
            let mut alarm = copies.last().unwrap().clone();
            alarm.cleared_at = (step == AlarmStep::Cleared).then(|| day(on_day));
            if step == AlarmStep::Escalated {
                alarm.severity = Severity::Critical;
            }
            alarm.record_step(step, day(on_day), "");
            copies.push(alarm);
        }
        copies
    }

    /// Replays these steps against a published alarm. Returns the resulting alarm and the steps
    /// that are sent.
    fn replay(published: &Alarm, steps: &[(AlarmStep, i64)]) -> (Alarm, Vec<AlarmStep>) {
        let mut announcement = Announcement::for_published(published.clone());
        let copies = monitor_copies(steps);
        for copy in &copies {
            announcement.apply_step(copy);
        }
        announcement.reconcile(copies.last().unwrap(), day(30));
        let sent = announcement
            .steps
            .iter()
            .map(|alarm| alarm.history.last().unwrap().step)
            .collect();
        (announcement.alarm, sent)
    }

    #[test]
    fn a_replay_sends_only_what_changes_how_the_alarm_stands() {
        use AlarmStep::{Cleared, Downgraded, Escalated, Reinstated, Reopened};
        let first = [(Cleared, 12), (Reopened, 14), (Escalated, 16)];
        let (mut published, sent) = replay(&raised(10), &first);
        assert_eq!(&published, monitor_copies(&first).last().unwrap());
        assert_eq!(sent, [Cleared, Reopened, Escalated]);
        published
            .apply(Action::Acknowledge, "operator", "seen", day(900))
            .unwrap();

        assert_eq!(replay(&published, &first), (published.clone(), vec![]));
        assert_eq!(
            replay(
                &published,
                &[(Cleared, 11), (Reopened, 13), (Escalated, 17)]
            ),
            (published.clone(), vec![])
        );
        assert_eq!(replay(&published, &[]).1, [Downgraded]);
        let (cleared, sent) = replay(&published, &[(Escalated, 11), (Cleared, 12)]);
        assert_eq!(cleared.cleared_at, Some(day(12)));
        assert!(cleared.acknowledged);
        assert_eq!(sent, [Cleared]);
        assert_eq!(replay(&cleared, &first).1, [Reopened]);

        let mut withdrawn = Announcement::for_published(published);
        withdrawn.withdraw(day(30));
        let (reinstated, sent) = replay(&withdrawn.alarm, &first);
        assert!(!withdrawn.alarm.is_open());
        assert!(reinstated.is_open());
        assert!(reinstated.acknowledged);
        assert_eq!(sent, [Reinstated]);
    }

    #[test]
    fn an_acknowledgement_outlasts_an_undone_correction_but_not_a_new_escalation() {
        use AlarmStep::{Downgraded, Escalated};
        let acknowledged = |mut alarm: Alarm| {
            alarm
                .apply(Action::Acknowledge, "operator", "", day(900))
                .unwrap();
            alarm
                .apply(Action::Snooze(day(907)), "operator", "", day(900))
                .unwrap();
            alarm
        };
        let escalation = [(Escalated, 16)];
        let (escalated, _) = replay(&acknowledged(raised(10)), &escalation);
        assert!(!escalated.acknowledged && escalated.snoozed_until.is_none());

        let (corrected, sent) = replay(&acknowledged(escalated), &[]);
        assert_eq!(sent, [Downgraded]);
        let (undone, sent) = replay(&corrected, &escalation);
        assert!(undone.acknowledged);
        assert_eq!(undone.snoozed_until, Some(day(907)));
        assert_eq!(sent, [Escalated]);
    }

    #[test]
    fn the_same_trouble_a_day_later_keeps_its_verdict_and_a_worse_or_later_one_does_not() {
        let mut closed = raised(10);
        closed
            .apply(Action::Close(Verdict::False), "operator", "", day(900))
            .unwrap();
        let mut withdrawn = Announcement::for_published(closed);
        withdrawn.withdraw(day(12));
        let succeeds = |alarm: Alarm| Announcement::for_new(&alarm).succeeds(&withdrawn.alarm);
        assert!(succeeds(raised(11)) && !succeeds(raised(18)));
        assert!(!succeeds(Alarm {
            severity: Severity::Critical,
            ..raised(11)
        }));
        let mut successor = Announcement::for_new(&raised(11));
        successor.inherit(&withdrawn.alarm);
        assert_eq!(successor.alarm.verdict, Some(Verdict::False));
        assert_eq!(successor.alarm.history.len(), 2);
    }
}
