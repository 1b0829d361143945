//! What is said of one alarm: at a glance in a list, and in full on its own page.

mod facts;
mod glance;
mod past;

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, Severity};

pub use self::{
    facts::{alarm_facts, alarm_facts_for},
    glance::{alarm_glance, alarm_stake, short_summary},
    past::alarm_past,
};
use crate::wording::{signed, words};

pub fn badge(severity: Severity) -> Markup {
    html! { span class={ "badge " (severity) } { (severity) } }
}

/// Its size at its worst. A sensor that is frozen or missing has no size, so this then gives the alarm's kind.
pub fn alarm_size(alarm: &Alarm) -> String {
    match alarm.size {
        0.0 => words(alarm.kind.as_str()),
        size => signed(&alarm.unit, size),
    }
}
