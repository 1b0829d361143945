//! Searching alarms by their fields and their text.

use crate::{Alarm, AlarmKind, Component, Error, FarmId, Result, Severity, TurbineId};

const MAX_TEXT_BYTES: usize = 200;

/// A filter on alarms. An alarm matches if it meets every criterion that is set.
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
    /// Words that must all occur, ignoring case, in the alarm's id, names, summary, notes,
    /// comments, assignee or work order.
    pub text: String,
}

impl AlarmSearch {
    /// Rejects a search text or an assignee that is too long.
    pub fn check(&self) -> Result<()> {
        let assignee = self.assignee.as_deref().unwrap_or_default();
        for (text, what) in [
            (self.text.as_str(), "a search"),
            (assignee, "an assignee's name"),
        ] {
            if text.len() > MAX_TEXT_BYTES {
                return Err(Error::invalid(format!(
                    "{what} is at most {MAX_TEXT_BYTES} bytes long"
                )));
            }
        }
        Ok(())
    }

    pub fn matches(&self, alarm: &Alarm) -> bool {
        let farm_matches = self.farm.as_ref().is_none_or(|farm| *farm == alarm.farm);
        let covers_turbine = |turbine| alarm.covers(turbine);
        let is_severity = |severity| severity == alarm.severity;
        let is_component = |component: &Component| *component == alarm.component;
        let is_assignee = |name: &String| name.to_lowercase() == alarm.assignee.to_lowercase();

        farm_matches
            && self.turbine.as_ref().is_none_or(covers_turbine)
            && (!self.open_only || alarm.is_open())
            && self.severity.is_none_or(is_severity)
            && self.component.as_ref().is_none_or(is_component)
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
        alarm.lead_signal().as_str(),
        &alarm.summary,
        &alarm.assignee,
        &alarm.work_order,
    ];
    for affected in &alarm.affected {
        texts.push(affected.turbine.as_str());
    }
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

        let by_assignee = AlarmSearch {
            assignee: Some("økonomi".to_owned()),
            ..by_text("")
        };
        assert!(by_assignee.matches(&alarm));

        let wrong_severity = AlarmSearch {
            severity: Some(Severity::Critical),
            ..by_text("t07")
        };
        assert!(!wrong_severity.matches(&alarm));

        let too_long = AlarmSearch {
            assignee: Some("x".repeat(201)),
            ..by_text("")
        };
        assert!(too_long.check().is_err());
    }
}
