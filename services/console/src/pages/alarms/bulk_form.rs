//! The fields that act on several alarms at once. The style sheet hides those that the chosen
//! action does not use.

use maud::{Markup, html};
use rotorwatch_domain::thousands;

use super::matches::Matches;
use crate::widgets::alarm_fields::{snooze_options, verdict_options};

/// The most alarms that one form may change, so that it is answered within seconds.
pub(super) const MAX_AT_ONCE: usize = 500;

/// Each value of the `action` field, with its label.
const ACTIONS: [(&str, &str); 7] = [
    ("acknowledge", "Acknowledge"),
    ("snooze", "Snooze"),
    ("close", "Close with a verdict"),
    ("assign", "Assign"),
    ("unassign", "Remove the assignee"),
    ("work-order", "Set the work order"),
    ("comment", "Add a comment"),
];

pub(super) fn render(matches: &Matches) -> Markup {
    let count = thousands(matches.alarms.len() as u64);
    html! {
        div.card.actions {
            input type="hidden" name="matching" value=(matches.fingerprint());
            label {
                "Act on"
                select name="scope" {
                    option value="ticked" { "Those ticked" }
                    @if matches.alarms.len() <= MAX_AT_ONCE {
                        option value="all" { "All " (count) " that match" }
                    } @else {
                        option disabled { "All that match, if " (MAX_AT_ONCE) " or fewer" }
                    }
                }
            }
            label {
                "Action"
                select name="action" required {
                    option value="" { "Choose one" }
                    @for (action, label) in ACTIONS { option value=(action) { (label) } }
                }
            }
            label.for-snooze { "How long" select name="hours" { (snooze_options()) } }
            label.for-close { "What was found" select name="verdict" { (verdict_options(None)) } }
            label.grow.for-step { "Note" input name="note" maxlength="500"; }
            label.grow.for-assign {
                "Assignee"
                input name="new_assignee" maxlength="200" list="assignee-names";
            }
            label.grow.for-work-order { "Work order" input name="work_order" maxlength="200"; }
            label.grow.for-comment { "Comment" input name="comment" maxlength="2000"; }
            button #apply { "Apply" }
        }
    }
}
