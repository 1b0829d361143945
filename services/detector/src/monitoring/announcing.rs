//! What subscribers are told of one alarm, given what they have been told before and what the monitor now says.
//!
//! The monitor's copy of an alarm follows from the history alone, and a replay makes it anew. The published copy also
//! has all that operators have done, and a history that only grows. A step is announced only if it changes how the
//! published copy stands, so an alarm that a replay gives again is not sent again.

use rotorwatch_domain::{Alarm, AlarmChange, AlarmStep, Severity, Span, Timestamp};

const CHANGED: &str = "The rows, events or verdicts behind it have changed.";
/// An alarm stands in for a withdrawn one only if they were raised this close together.
const SUCCESSOR_WITHIN: Span = Span::days(7);

/// A published alarm, and the steps that have yet to be sent of it.
pub(super) struct Announcement {
    pub(super) alarm: Alarm,
    /// The alarm as it stood at each.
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
    pub(super) fn of_published(alarm: Alarm) -> Self {
        Self {
            alarm,
            steps: Vec::new(),
        }
    }

    pub(super) fn of_new(raised: &Alarm) -> Self {
        Self {
            alarm: raised.clone(),
            steps: vec![raised.clone()],
        }
    }

    /// Takes the monitor's figures, and keeps the id, the history and what operators have done.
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

    fn announce(&mut self, monitored: &Alarm, change: AlarmChange) {
        let is_worse = monitored.severity > self.alarm.severity;
        // An undone correction can reopen or escalate an alarm to where the operator has seen it already.
        let is_news = monitored
            .history
            .iter()
            .any(|change| calls_for_attention(change) && !self.alarm.history.contains(change));
        if self.alarm.verdict.is_none() && calls_for_attention(&change) && is_news {
            self.alarm.acknowledged = false;
            self.alarm.snoozed_until.take_if(|_| is_worse);
        }
        self.adopt(monitored);
        self.alarm.history.push(change);
        self.steps.push(self.alarm.clone());
    }

    /// Takes one of the monitor's steps. `stepped` is the monitor's copy as it stood then.
    pub(super) fn take_step(&mut self, stepped: &Alarm) {
        let Some(change) = stepped.history.last() else {
            return;
        };
        let published = &self.alarm;
        let changes_standing = match change.step {
            AlarmStep::Cleared => published.cleared_at.is_none(),
            AlarmStep::Reopened => published.cleared_at.is_some(),
            AlarmStep::Escalated => stepped.severity > published.severity,
            AlarmStep::Downgraded => stepped.severity < published.severity,
            _ => false,
        };
        let is_past = published
            .history
            .iter()
            .any(|told| told == change || (!is_by_operator(told) && told.at > change.at));
        if changes_standing && !is_past && !published.withdrawn && published.verdict.is_none() {
            self.announce(stepped, change.clone());
        }
    }

    /// Takes the monitor's copy as it stands at `now`. If the published one stands otherwise, one step puts it right.
    pub(super) fn conclude(&mut self, monitored: &Alarm, now: Timestamp) {
        let published = &self.alarm;
        let step = match (published.cleared_at, monitored.cleared_at) {
            _ if published.withdrawn => Some((AlarmStep::Reinstated, now)),
            _ if published.verdict.is_some() => None,
            (None, Some(cleared_at)) => Some((AlarmStep::Cleared, cleared_at)),
            (Some(_), None) => Some((AlarmStep::Reopened, now)),
            _ if monitored.severity > published.severity => Some((AlarmStep::Escalated, now)),
            _ if monitored.severity < published.severity => Some((AlarmStep::Downgraded, now)),
            _ => None,
        };
        match step {
            Some((step, at)) => self.announce(
                monitored,
                AlarmChange {
                    step,
                    at,
                    note: CHANGED.to_owned(),
                    by: String::new(),
                },
            ),
            None => self.adopt(monitored),
        }
    }

    pub(super) fn withdraw(&mut self, now: Timestamp) {
        self.alarm.withdrawn = true;
        self.alarm
            .cleared_at
            .get_or_insert(now.max(self.alarm.raised_at));
        self.alarm.record(AlarmStep::Withdrawn, now, CHANGED);
        self.steps.push(self.alarm.clone());
    }

    /// Whether this new alarm tells of the same trouble as one that was withdrawn, only from a slightly other time.
    /// A worse one is news, and must be looked at anew.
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

    /// Takes over what operators have done to the alarm that this one succeeds.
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

    /// The monitor's copy at each of these steps, after its raising on day 10.
    fn life(steps: &[(AlarmStep, i64)]) -> Vec<Alarm> {
        let mut copies = vec![raised(10)];
        for &(step, on) in steps {
            let mut alarm = copies.last().unwrap().clone();
            alarm.cleared_at = (step == AlarmStep::Cleared).then(|| day(on));
            if step == AlarmStep::Escalated {
                alarm.severity = Severity::Critical;
            }
            alarm.record(step, day(on), "");
            copies.push(alarm);
        }
        copies
    }

    fn replay(published: &Alarm, steps: &[(AlarmStep, i64)]) -> (Alarm, Vec<AlarmStep>) {
        let mut announcement = Announcement::of_published(published.clone());
        let copies = life(steps);
        copies.iter().for_each(|copy| announcement.take_step(copy));
        announcement.conclude(copies.last().unwrap(), day(30));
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
        assert_eq!(
            (&published, sent),
            (
                life(&first).last().unwrap(),
                vec![Cleared, Reopened, Escalated]
            )
        );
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
        assert_eq!(
            (cleared.cleared_at, cleared.acknowledged, sent),
            (Some(day(12)), true, vec![Cleared])
        );
        assert_eq!(replay(&cleared, &first).1, [Reopened]);

        let mut gone = Announcement::of_published(published);
        gone.withdraw(day(30));
        let (back, sent) = replay(&gone.alarm, &first);
        assert!(
            !gone.alarm.is_open() && back.is_open() && back.acknowledged && sent == [Reinstated]
        );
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
        assert_eq!(
            (undone.acknowledged, undone.snoozed_until, sent),
            (true, Some(day(907)), vec![Escalated])
        );
    }

    #[test]
    fn the_same_trouble_a_day_later_keeps_its_verdict_and_a_worse_or_later_one_does_not() {
        let mut closed = raised(10);
        closed
            .apply(Action::Close(Verdict::False), "operator", "", day(900))
            .unwrap();
        let mut gone = Announcement::of_published(closed);
        gone.withdraw(day(12));
        let succeeds = |alarm: Alarm| Announcement::of_new(&alarm).succeeds(&gone.alarm);
        assert!(succeeds(raised(11)) && !succeeds(raised(18)));
        assert!(!succeeds(Alarm {
            severity: Severity::Critical,
            ..raised(11)
        }));
        let mut successor = Announcement::of_new(&raised(11));
        successor.inherit(&gone.alarm);
        assert_eq!(
            (successor.alarm.verdict, successor.alarm.history.len()),
            (Some(Verdict::False), 2)
        );
    }
}
