//! The forms that ask for a correction.

use maud::{Markup, html};
use rotorwatch_domain::{
    AccessRole, Event, EventKind, FarmId, MonitoringPlan, Timestamp, TurbineId, Zone,
};
use rotorwatch_report::signal_with_column;

use crate::{
    link::Link,
    visit::Visit,
    widgets::{
        fragments::note_field,
        text::{capitalised, words},
    },
};

/// The URL that the form for `action` is sent to.
pub(super) fn target(farm: &FarmId, action: &str) -> Link {
    Link::corrections(farm).with("action", action)
}

#[derive(PartialEq)]
enum Presence {
    Required,
    Optional,
}

fn time_field(
    label: &str,
    name: &str,
    time: Option<Timestamp>,
    presence: Presence,
    zone: &Zone,
) -> Markup {
    let value = time.map(|time| zone.format(time, "%Y-%m-%dT%H:%M:%S"));
    html! {
        label {
            (label) " (" (zone.name()) ")"
            input type="datetime-local" step="1" name=(name) value=[value]
                required[presence == Presence::Required];
        }
    }
}

/// A `select` of `names`, which are pairs of a value and a label. `blank` is the label of the empty
/// choice, if there is one.
fn name_field(
    label: &str,
    name: &str,
    blank: Option<&str>,
    names: impl IntoIterator<Item = (String, String)>,
) -> Markup {
    html! { label.grow { (label) select name=(name) {
        @if let Some(blank) = blank { option value="" { (blank) } }
        @for (value, label) in names { option value=(value) { (label) } }
    } } }
}

fn signal_names(plan: &MonitoringPlan) -> impl Iterator<Item = (String, String)> {
    plan.farm.signals.iter().map(|signal| {
        (
            signal.name.to_string(),
            signal_with_column(&plan.reporting, &signal.name),
        )
    })
}

fn rename_fields() -> Markup {
    html! {
        label.grow { "New name, or the name to merge into" input name="to" required; }
        (note_field("Why"))
        button { "Review" }
    }
}

fn withdrawal_fields(plan: &MonitoringPlan) -> Markup {
    let zone = plan.reporting.zone();
    html! {
        (name_field("Values of", "signal", Some("Whole rows"), signal_names(plan)))
        (time_field("From", "from", None, Presence::Optional, &zone))
        (time_field("Before", "until", None, Presence::Optional, &zone))
        (note_field("Why"))
        button { "Review" }
    }
}

/// The correction forms on a turbine's page.
pub(crate) fn turbine_forms(visit: &Visit, plan: &MonitoringPlan, turbine: &TurbineId) -> Markup {
    let form = |action: &str, fields| {
        visit.form(
            &target(&plan.farm.id, action).with("turbine", turbine),
            fields,
        )
    };
    let is_retired = plan.is_retired(turbine);
    let action = if is_retired { "restore" } else { "retire" };
    let label = if is_retired {
        "Bring it back"
    } else {
        "Retire it"
    };
    html! {
        section.card #correct {
            h2 { "Correct" }
            details {
                summary { "Withdraw wrong rows or values" }
                (form("withdraw", withdrawal_fields(plan)))
            }
            details {
                summary { "Rename it, or merge it into another" }
                (form("rename-turbine", rename_fields()))
            }
            details {
                summary { (label) }
                (form(action, html! { (note_field("Why")) button { "Review" } }))
            }
        }
    }
}

/// The forms that edit or delete an event, for its row in a table.
pub(crate) fn event_forms(visit: &Visit, farm: &FarmId, event: &Event, zone: &Zone) -> Markup {
    let link = |action| {
        target(farm, action)
            .with("turbine", &event.turbine)
            .with("event", event.id())
    };
    let fields = html! {
        label { "Kind" select name="kind" { @for &kind in EventKind::ALL {
            option value=(kind) selected[kind == event.kind] { (capitalised(&words(kind))) }
        } } }
        label.grow { "Component" input name="component" value=[event.component.as_ref()]; }
        (time_field("Start", "at", Some(event.start), Presence::Required, zone))
        (time_field("End", "end", event.end, Presence::Optional, zone))
        input type="hidden" name="former_at" value=(event.start);
        input type="hidden" name="former_end" value=[event.end];
        label.grow { "Text" input name="text" value=(event.text); }
        button { "Review the change" }
    };
    html! { details { summary { "Edit or delete" } div.stack {
        (visit.form(&link("edit-event"), fields))
        (visit.form(&link("delete-event"), html! { button { "Delete" } }))
    } } }
}

pub(super) fn farm_forms(visit: &Visit, plan: &MonitoringPlan) -> Markup {
    let farm = &plan.farm;
    let form = |action: &str, fields| visit.form(&target(&farm.id, action), fields);
    let turbines = plan
        .turbines
        .iter()
        .map(|turbine| (turbine.id.to_string(), turbine.id.to_string()));
    let is_admin = visit.has_role(AccessRole::Admin);
    html! {
        section.card #correct {
            h2 { "Correct" }
            p.soft {
                "To correct a value, send the right one. A turbine's name, its retirement and its "
                "events are on its own page."
            }
            details {
                summary { "Withdraw wrong rows or values" }
                (form(
                    "withdraw",
                    html! {
                        (name_field("Turbine", "turbine", Some("All turbines"), turbines))
                        (withdrawal_fields(plan))
                    },
                ))
            }
            details {
                summary { "Rename a signal, or merge it into another" }
                (form(
                    "rename-signal",
                    html! {
                        (name_field("Signal", "signal", None, signal_names(plan)))
                        (rename_fields())
                    },
                ))
            }
            details {
                summary { "Monitor a period again" }
                (form(
                    "replay",
                    html! {
                        (time_field(
                            "From the start, or else from",
                            "from",
                            None,
                            Presence::Optional,
                            &plan.reporting.zone(),
                        ))
                        button { "Review" }
                    },
                ))
            }
            @if is_admin {
                details {
                    summary { "Delete the farm" }
                    (form("delete-farm", html! { button { "Review" } }))
                }
            }
        }
    }
}
