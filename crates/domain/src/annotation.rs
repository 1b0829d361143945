//! What operators write on an alarm. None of it is a step, so subscribers are not told of it.

use serde::{Deserialize, Serialize};

use crate::{Alarm, Error, Result, Span, Timestamp};

const LONGEST_COMMENT: usize = 2000;
/// Of an assignee's name, and of a work order's reference.
const LONGEST_LABEL: usize = 200;
/// Each of an alarm's steps is stored with all of its comments, so their count is limited.
const MOST_COMMENTS: usize = 200;
/// The same caller's same comment within this time is a call that was sent again.
const RETRY_WINDOW: Span = Span::ROW;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comment {
    /// By the wall clock.
    pub at: Timestamp,
    pub by: String,
    pub text: String,
}

/// A change to what is written on an alarm.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Annotation {
    /// No comment is added if it is empty.
    pub comment: String,
    /// `None` keeps the present one, and an empty text removes it.
    pub assignee: Option<String>,
    /// `None` keeps the present one, and an empty text removes it.
    pub work_order: Option<String>,
}

/// Sets a label, and gives the comment that records the change. Gives none if the label stays as it is.
fn set_label(label: &mut String, wanted: Option<&str>, name: &str) -> Result<Option<String>> {
    let Some(wanted) = wanted.map(str::trim).filter(|wanted| wanted != label) else {
        return Ok(None);
    };
    if wanted.len() > LONGEST_LABEL || wanted.chars().any(char::is_control) {
        return Err(Error::invalid(format!(
            "the {name} must be one line of at most {LONGEST_LABEL} bytes"
        )));
    }
    wanted.clone_into(label);
    Ok(Some(match wanted {
        "" => format!("Removed the {name}."),
        _ => format!("Set the {name} to {wanted}."),
    }))
}

impl Alarm {
    /// Applies all of an annotation or none of it. A change of the assignee or the work order is recorded as a comment.
    pub fn annotate(&mut self, annotation: &Annotation, by: &str, now: Timestamp) -> Result<()> {
        let comment = annotation.comment.trim();
        if comment.len() > LONGEST_COMMENT {
            return Err(Error::invalid(format!(
                "a comment is at most {LONGEST_COMMENT} bytes long"
            )));
        }
        let mut assignee = self.assignee.clone();
        let mut work_order = self.work_order.clone();
        let mut texts = Vec::new();
        texts.extend(set_label(
            &mut assignee,
            annotation.assignee.as_deref(),
            "assignee",
        )?);
        texts.extend(set_label(
            &mut work_order,
            annotation.work_order.as_deref(),
            "work order",
        )?);
        let is_repeat = self.comments.last().is_some_and(|last| {
            last.by == by && last.text == comment && now - last.at < RETRY_WINDOW
        });
        if !comment.is_empty() && !is_repeat {
            texts.push(comment.to_owned());
        }
        if !texts.is_empty() && self.comments.len() + texts.len() > MOST_COMMENTS {
            return Err(Error::precondition(format!(
                "alarm {} cannot take more than {MOST_COMMENTS} comments",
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
