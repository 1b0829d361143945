//! The form that searches and filters the list of alarms.

use std::{collections::BTreeSet, fmt::Display};

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, AlarmKind, AlarmSearch, MonitoringPlan, Severity};

use crate::{
    link::Link,
    widgets::text::{capitalised, words},
};

/// The most names that a field suggests. Other names can still be typed.
const MAX_SUGGESTIONS: usize = 500;

fn select_field<T: Display + PartialEq>(
    label: &str,
    name: &str,
    options: impl IntoIterator<Item = T>,
    chosen: Option<T>,
) -> Markup {
    html! {
        label {
            (label)
            select name=(name) {
                option value="" { "Any" }
                @for option in options {
                    option value=(option) selected[chosen.as_ref() == Some(&option)] {
                        (capitalised(&words(&option)))
                    }
                }
            }
        }
    }
}

fn field_with_suggestions<'a>(
    label: &str,
    name: &str,
    value: Option<&str>,
    names: impl Iterator<Item = &'a str>,
) -> Markup {
    let names: BTreeSet<&str> = names.filter(|name| !name.is_empty()).collect();
    html! {
        label {
            (label)
            input name=(name) value=[value] list={ (name) "-names" } placeholder="Any"
                autocomplete="off";
        }
        datalist id={ (name) "-names" } {
            @for name in names.iter().take(MAX_SUGGESTIONS) { option value=(name) {} }
        }
    }
}

/// The choices come from the `matches`, and from the farm's `plan` if the list is of one farm.
pub(super) fn render(
    search: &AlarmSearch,
    matches: &[Alarm],
    plan: Option<&MonitoringPlan>,
) -> Markup {
    let mut components = plan.map(|plan| plan.farm.components()).unwrap_or_default();
    components.extend(matches.iter().map(|alarm| alarm.component.clone()));
    components.extend(search.component.clone());
    let farms = matches.iter().map(|alarm| alarm.farm.as_str());
    let farm_turbines = plan
        .iter()
        .flat_map(|plan| &plan.turbines)
        .map(|turbine| turbine.id.as_str());
    let turbines = farm_turbines.chain(matches.iter().map(|alarm| alarm.turbine.as_str()));
    let assignees = matches.iter().map(|alarm| alarm.assignee.as_str());

    let unfiltered = AlarmSearch {
        farm: search.farm.clone(),
        open_only: true,
        ..AlarmSearch::default()
    };
    // The text and the state are always visible. The other filters unfold if any of them is set.
    let folded_filters = AlarmSearch {
        text: String::new(),
        open_only: true,
        ..search.clone()
    };
    let has_filters = folded_filters != unfiltered;
    let unfiltered_link = search
        .farm
        .as_ref()
        .map_or(Link::to("/alarms"), Link::alarms);

    html! {
        form.card.filters action="/alarms" role="search" {
            label.grow {
                "Search"
                input type="search" name="q" value=(search.text) maxlength="200"
                    placeholder="Any words, also of comments";
            }
            label {
                "State"
                select name="state" {
                    option value="open" { "Open" }
                    option value="all" selected[!search.open_only] { "Open and ended" }
                }
            }
            button.main #search { "Search" }
            @if *search != unfiltered { a.button href=(unfiltered_link) { "Clear" } }
            details open[has_filters] {
                summary { "Filters" }
                div.fields {
                    (field_with_suggestions(
                        "Farm",
                        "farm",
                        search.farm.as_ref().map(|farm| farm.as_str()),
                        farms,
                    ))
                    (field_with_suggestions(
                        "Turbine",
                        "turbine",
                        search.turbine.as_ref().map(|turbine| turbine.as_str()),
                        turbines,
                    ))
                    (select_field(
                        "Severity",
                        "severity",
                        Severity::ALL.iter().rev().copied(),
                        search.severity,
                    ))
                    (select_field("Component", "component", &components, search.component.as_ref()))
                    (select_field("Kind", "kind", AlarmKind::ALL.iter().copied(), search.kind))
                    (field_with_suggestions(
                        "Assignee",
                        "assignee",
                        search.assignee.as_deref(),
                        assignees,
                    ))
                    label.check {
                        input type="checkbox" name="unassigned"
                            checked[search.assignee.as_deref() == Some("")];
                        "Unassigned"
                    }
                }
            }
        }
    }
}
