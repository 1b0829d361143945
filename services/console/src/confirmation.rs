//! The sentence that confirms a form on the page that it redirects to.
//!
//! The URL carries a key instead of the sentence, so that a crafted link cannot put its own text on
//! a page.

use rotorwatch_domain::counted;

use crate::params::Params;

/// The query parameter that holds the key of a `Done`.
pub(crate) const DONE_PARAM: &str = "done";
/// The query parameter that holds the number of alarms that a form was applied to.
pub(crate) const COUNT_PARAM: &str = "count";

/// What a form has done.
#[derive(Clone, Copy)]
pub(crate) enum Done {
    Acknowledged,
    Snoozed,
    Closed,
    Repaired,
    /// A model was promoted, rolled back, pinned or unpinned.
    Moved,
    Submitted,
    Cancelled,
    Reopened,
    Corrected,
    FarmDeleted,
    Saved,
    Commented,
    /// An action on several alarms. `COUNT_PARAM` holds their number.
    Several,
}

impl Done {
    /// Every variant. One that is missing here is never shown.
    const ALL: [Self; 13] = [
        Self::Acknowledged,
        Self::Snoozed,
        Self::Closed,
        Self::Repaired,
        Self::Moved,
        Self::Submitted,
        Self::Cancelled,
        Self::Reopened,
        Self::Corrected,
        Self::FarmDeleted,
        Self::Saved,
        Self::Commented,
        Self::Several,
    ];

    pub(crate) fn key(self) -> &'static str {
        match self {
            Self::Acknowledged => "acknowledged",
            Self::Snoozed => "snoozed",
            Self::Closed => "closed",
            Self::Repaired => "repaired",
            Self::Moved => "moved",
            Self::Submitted => "submitted",
            Self::Cancelled => "cancelled",
            Self::Reopened => "reopened",
            Self::Corrected => "corrected",
            Self::FarmDeleted => "deleted",
            Self::Saved => "saved",
            Self::Commented => "commented",
            Self::Several => "several",
        }
    }

    fn text(self) -> &'static str {
        match self {
            Self::Acknowledged => "The alarm is acknowledged.",
            Self::Snoozed => "The alarm is snoozed. It is sent again if it escalates.",
            Self::Closed => "The alarm is closed.",
            Self::Repaired => "The repair is logged. The component starts a new baseline.",
            Self::Moved => "The change is made, and is in the audit log.",
            Self::Submitted => "The job is submitted.",
            Self::Cancelled => "The job is cancelled.",
            Self::Reopened => "The verdict is taken back.",
            Self::Corrected => {
                "The change is made, and is in the audit log. \
                 Scores and alarms follow in a moment."
            }
            Self::FarmDeleted => "The farm is deleted.",
            Self::Saved => "The change is saved.",
            Self::Commented => "The comment is added.",
            Self::Several => "Done.",
        }
    }

    /// The confirmation that the URL asks for. `None` if it has no key, or an unknown one.
    pub(crate) fn sentence(params: &Params) -> Option<String> {
        let key = params.text(DONE_PARAM);
        let done = Self::ALL.into_iter().find(|done| done.key() == key)?;
        Some(match (done, params.get::<u16>(COUNT_PARAM)) {
            (Self::Several, Ok(Some(count))) => format!("Done for {}.", counted(count, "alarm")),
            _ => done.text().to_owned(),
        })
    }
}
