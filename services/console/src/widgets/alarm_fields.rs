//! The fields that the forms for one alarm and for several alarms share.

use maud::{Markup, html};
use rotorwatch_domain::{Action, Result, Span, Timestamp, Verdict};

use crate::params::Params;

/// The snooze lengths on offer, in hours, with their labels.
const SNOOZES: [(u32, &str); 4] = [
    (12, "12 hours"),
    (24, "1 day"),
    (7 * 24, "1 week"),
    (30 * 24, "30 days"),
];

pub(crate) fn verdict_label(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Confirmed => "Confirmed: a real fault",
        Verdict::False => "False: nothing was wrong",
        Verdict::Sensor => "Sensor: the reading was wrong",
        Verdict::ExpectedChange => "Expected: changed on purpose",
    }
}

/// The options of a `select` named `verdict`.
pub(crate) fn verdict_options(chosen: Option<Verdict>) -> Markup {
    html! {
        option value="" { "Choose a verdict" }
        @for &verdict in Verdict::ALL {
            option value=(verdict) selected[chosen == Some(verdict)] { (verdict_label(verdict)) }
        }
    }
}

/// The options of a `select` named `hours`.
pub(crate) fn snooze_options() -> Markup {
    html! { @for (hours, label) in SNOOZES { option value=(hours) { "for " (label) } } }
}

/// Reads the `hours` field as a snooze that starts now.
pub(crate) fn read_snooze(params: &Params) -> Result<Action> {
    let hours: u16 = params.require("hours")?;
    Ok(Action::Snooze(Timestamp::now() + Span::hours(hours.into())))
}
