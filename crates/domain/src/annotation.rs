//! Comments, assignees and work orders that operators add to an alarm. These are not steps in the
//! alarm's history, so subscribers are not notified of them.

use serde::{Deserialize, Serialize};

use crate::{Alarm, Error, Result, Span, Timestamp, validation::check_line};

const MAX_COMMENT_BYTES: usize = 2000;
/// The limit on an assignee's name and on a work order's reference.
const MAX_LABEL_BYTES: usize = 200;
/// Every step of an alarm is stored with all of the alarm's comments, so their number is limited.
const MAX_COMMENTS: usize = 200;
/// If a caller repeats their last comment within this time, it is taken for a retry and ignored.
const RETRY_WINDOW: Span = Span::ROW;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comment {
    /// When the comment was written, by the wall clock.
    pub at: Timestamp,
    pub by: String,
    pub text: String,
}

/// A change to what is written on an alarm.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Annotation {
    /// A comment to add. An empty one is ignored.
    pub comment: String,
    /// The new assignee. `None` keeps the current one, and an empty string removes it.
    pub assignee: Option<String>,
    /// The new work order. `None` keeps the current one, and an empty string removes it.
    pub work_order: Option<String>,
}

/// Sets an assignee or a work order, which messages call `name`. Returns the comment that records
/// the change, or `None` if nothing changed.
fn set_label(label: &mut String, wanted: Option<&str>, name: &str) -> Result<Option<String>> {
    let Some(wanted) = wanted.map(str::trim) else {
        return Ok(None);
    };
    if wanted == label {
        return Ok(None);
    }
    check_line(wanted, &format!("the {name}"), MAX_LABEL_BYTES)?;
    wanted.clone_into(label);
    Ok(Some(match wanted {
        "" => format!("Removed the {name}."),
        _ => format!("Set the {name} to {wanted}."),
    }))
}

impl Alarm {
    /// Applies all of an annotation or none of it. A change of the assignee or the work order is
    /// recorded as a comment.
    pub fn annotate(&mut self, annotation: &Annotation, by: &str, now: Timestamp) -> Result<()> {
        let comment = annotation.comment.trim();
        if comment.len() > MAX_COMMENT_BYTES {
            return Err(Error::invalid(format!(
                "a comment is at most {MAX_COMMENT_BYTES} bytes long"
            )));
        }

        // The labels are changed on copies, so that an error leaves the alarm as it was.
        let mut assignee = self.assignee.clone();
        let mut work_order = self.work_order.clone();
        let assignee_note = set_label(&mut assignee, annotation.assignee.as_deref(), "assignee")?;
        let work_order_note = set_label(
            &mut work_order,
            annotation.work_order.as_deref(),
            "work order",
        )?;

        let mut texts: Vec<String> = assignee_note.into_iter().chain(work_order_note).collect();
        let is_retry = self.comments.last().is_some_and(|last| {
            last.by == by && last.text == comment && now - last.at < RETRY_WINDOW
        });
        if !comment.is_empty() && !is_retry {
            texts.push(comment.to_owned());
        }
        if !texts.is_empty() && self.comments.len() + texts.len() > MAX_COMMENTS {
            return Err(Error::precondition(format!(
                "alarm {} cannot take more than {MAX_COMMENTS} comments",
                self.id
            )));
        }

        self.assignee = assignee;
        self.work_order = work_order;
        self.comments.extend(texts.into_iter().map(|text| Comment {
            at: now,
            by: by.to_owned(),
            text,
        }));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{day, warning};

    #[test]
    fn changes_are_recorded_once_and_a_refused_one_changes_nothing() {
        let mut alarm = warning("T1", "gearbox", 0);
        let annotation = Annotation {
            comment: "Oil sampled".to_owned(),
            assignee: Some(" day shift ".to_owned()),
            work_order: None,
        };
        alarm.annotate(&annotation, "control room", day(1)).unwrap();
        alarm
            .annotate(&annotation, "control room", day(1) + Span::seconds(5))
            .unwrap();
        alarm.annotate(&annotation, "control room", day(2)).unwrap();
        let texts: Vec<&str> = alarm
            .comments
            .iter()
            .map(|comment| comment.text.as_str())
            .collect();
        assert_eq!(
            texts,
            [
                "Set the assignee to day shift.",
                "Oil sampled",
                "Oil sampled"
            ]
        );

        let before = alarm.clone();
        let two_lines = Annotation {
            assignee: Some(String::new()),
            work_order: Some("a\nb".to_owned()),
            ..annotation
        };
        let error = alarm
            .annotate(&two_lines, "control room", day(3))
            .unwrap_err();
        assert!(
            error.message.contains("work order must be one line"),
            "{error}"
        );
        assert_eq!(alarm, before);
    }
}
