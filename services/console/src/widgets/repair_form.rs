//! The form that logs a repair, on a turbine's page and on an alarm's.

use maud::{Markup, html};
use rotorwatch_domain::{Component, Timestamp, Zone};

use crate::{
    link::Link,
    visit::Visit,
    widgets::{fragments::note_field, text::capitalised},
};

/// The query of `turbine` names the farm and the turbine, and optionally an alarm to return to.
/// `at` is the suggested time.
pub(crate) fn repair_form(
    visit: &Visit,
    turbine: &Link,
    components: &[Component],
    at: Timestamp,
    zone: &Zone,
) -> Markup {
    let fields = html! {
        label.grow {
            "Component"
            select name="component" {
                @for component in components {
                    option value=(component) { (capitalised(&component.label())) }
                }
            }
        }
        label {
            "When (" (zone.name()) ")"
            input type="datetime-local" name="at" value=(zone.format(at, "%Y-%m-%dT%H:%M"))
                required;
        }
        (note_field("What was done"))
        button #repair { "Log the repair" }
    };
    visit.form(&turbine.at("/repair"), fields)
}
