//! An alarm's comments, and the form that adds one.

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, Zone};

use crate::{link::Link, visit::Visit};

pub(super) fn render(visit: &Visit, alarm: &Alarm, zone: &Zone) -> Markup {
    let fields = html! {
        label.line { "Add a comment" textarea name="comment" rows="3" maxlength="2000" required {} }
        button #comment { "Comment" }
    };
    html! {
        @if alarm.comments.is_empty() { p.soft { "There are none yet." } } @else {
            ol.comments { @for comment in &alarm.comments { li {
                span.soft.small { b { (comment.by) } " · " (zone.labelled_minute(comment.at)) }
                p { (comment.text) }
            } } }
        }
        (visit.operators_form(&Link::alarm(alarm.id).with("action", "comment"), fields))
    }
}
