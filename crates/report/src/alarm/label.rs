//! An alarm's severity and size, as every list and page shows them.

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, Severity};

use crate::wording::{signed, words};

pub fn severity_badge(severity: Severity) -> Markup {
    html! { span class={ "badge " (severity) } { (severity) } }
}

/// An alarm's size at its worst. For an alarm with no size, such as a frozen sensor, this gives its
/// kind.
pub fn alarm_size(alarm: &Alarm) -> String {
    match alarm.size {
        0.0 => words(alarm.kind.as_str()),
        size => signed(&alarm.unit, size),
    }
}
