//! Finding alarms by their fields and their words.

use crate::{Alarm, AlarmKind, Component, Error, FarmId, Result, Severity, TurbineId};

const LONGEST_TEXT: usize = 200;

/// Which alarms are wanted. They must meet all that is given.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AlarmSearch {
    pub farm: Option<FarmId>,
    pub turbine: Option<TurbineId>,
    pub open_only: bool,
    pub severity: Option<Severity>,
    pub component: Option<Component>,
    pub kind: Option<AlarmKind>,
    /// Compared without regard to case.
    pub assignee: Option<String>,
    /// Each of its words must occur, in any case, in the alarm's id, names, summary, notes, comments, assignee or work order.
    pub text: String,
}

impl AlarmSearch {
    pub fn check(&self) -> Result<()> {
        let assignee = self.assignee.as_deref().unwrap_or_default();
        for (text, what) in [
            (self.text.as_str(), "a search"),
            (assignee, "an assignee's name"),
        ] {
            if text.len() > LONGEST_TEXT {
                return Err(Error::invalid(format!(
                    "{what} is at most {LONGEST_TEXT} bytes long"
                )));
            }
        }
        Ok(())
    }

    pub fn matches(&self, alarm: &Alarm) -> bool {
        let is_assignee = |name: &String| name.to_lowercase() == alarm.assignee.to_lowercase();
        self.farm.as_ref().is_none_or(|farm| *farm == alarm.farm)
            && self
                .turbine
                .as_ref()
                .is_none_or(|turbine| alarm.covers(turbine))
            && (!self.open_only || alarm.is_open())
            && self
                .severity
                .is_none_or(|severity| severity == alarm.severity)
            && self
                .component
                .as_ref()
                .is_none_or(|component| *component == alarm.component)
            && self.kind.is_none_or(|kind| kind == alarm.kind)
            && self.assignee.as_ref().is_none_or(is_assignee)
            && self.has_all_words(alarm)
    }

    fn has_all_words(&self, alarm: &Alarm) -> bool {
        if self.text.trim().is_empty() {
            return true;
        }
        let alarm_text = searchable_text(alarm).to_lowercase();
        self.text
            .to_lowercase()
            .split_whitespace()
            .all(|word| alarm_text.contains(word))
    }
}

fn searchable_text(alarm: &Alarm) -> String {
    let id = alarm.id.to_string();
    let mut texts = vec![
        id.as_str(),
        alarm.farm.as_str(),
        alarm.turbine.as_str(),
        alarm.component.as_str(),
        alarm.kind.as_str(),
        alarm.signal.as_str(),
        alarm.lead().as_str(),
        &alarm.summary,
        &alarm.assignee,
        &alarm.work_order,
    ];
    texts.extend(
        alarm
            .affected
            .iter()
            .map(|affected| affected.turbine.as_str()),
    );
    texts.extend(alarm.history.iter().map(|change| change.note.as_str()));
    texts.extend(alarm.comments.iter().map(|comment| comment.text.as_str()));
    texts.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::warning;

    #[test]
    fn every_word_and_every_filter_must_match() {
        let alarm = Alarm {
            work_order: "WO-4711".to_owned(),
            assignee: "Økonomi".to_owned(),
            ..warning("T07", "generator_bearing", 0)
        };
        let by_text = |text: &str| AlarmSearch {
            text: text.to_owned(),
            ..AlarmSearch::default()
        };
        assert!(by_text(" t07  BEARING wo-47").matches(&alarm));
        assert!(!by_text("t07 gearbox").matches(&alarm));
        assert!(
            AlarmSearch {
                assignee: Some("økonomi".to_owned()),
                ..by_text("")
            }
            .matches(&alarm)
        );
        assert!(
            !AlarmSearch {
                severity: Some(Severity::Critical),
                ..by_text("t07")
            }
            .matches(&alarm)
        );
        assert!(
            AlarmSearch {
                assignee: Some("x".repeat(201)),
                ..by_text("")
            }
            .check()
            .is_err()
        );
    }
}
