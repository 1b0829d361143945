//! Putting a farm's history right. Each change is first shown as a dry run, and is made when that is confirmed.

use std::str::FromStr;

use maud::{Markup, html};
use rotorwatch_domain::{
    AccessRole, AuditEntry, Error, Event, EventKind, Farm, FarmId, MonitoringPlan, Period, Rename, Result,
    Timestamp, TurbineId, counted,
};
use rotorwatch_rpc::{EventFilter, Selection};

use crate::{
    answer::Reply,
    layout::{Done, Page, Section},
    link::Link,
    params::Params,
    parts::{capitalised, note_field, paged, sentence, words},
    visit::{PROOF, Visit},
};

/// The field that turns a dry run into the change itself.
const CONFIRMED: &str = "confirmed";

fn target(farm: &FarmId, action: &str) -> Link {
    Link::corrections(farm).with("action", action)
}

fn time_field(label: &str, name: &str, time: Option<Timestamp>, required: bool) -> Markup {
    let value = time.map(|time| time.format("%Y-%m-%dT%H:%M:%S"));
    html! { label { (label) input type="datetime-local" step="1" name=(name) value=[value] required[required]; } }
}

/// A choice among names. `blank` is the label of choosing none, if that is allowed.
fn name_field(
    label: &str,
    name: &str,
    blank: Option<&str>,
    names: impl IntoIterator<Item = String>,
) -> Markup {
    html! { label.grow { (label) select name=(name) {
        @if let Some(blank) = blank { option value="" { (blank) } }
        @for name in names { option value=(name) { (name) } }
    } } }
}

fn signal_names(farm: &Farm) -> impl Iterator<Item = String> {
    farm.signals.iter().map(|signal| signal.name.to_string())
}

fn rename_fields() -> Markup {
    html! {
        label.grow { "New name, or the name to merge into" input name="to" required; }
        (note_field("Why"))
        button { "Review" }
    }
}

fn withdrawal_fields(farm: &Farm) -> Markup {
    html! {
        (name_field("Values of", "signal", Some("Whole rows"), signal_names(farm)))
        (time_field("From (UTC)", "from", None, false))
        (time_field("Before (UTC)", "until", None, false))
        (note_field("Why"))
        button { "Review" }
    }
}

/// For a turbine's own page.
pub(super) fn turbine_forms(visit: &Visit, plan: &MonitoringPlan, turbine: &TurbineId) -> Markup {
    let form =
        |action: &str, fields| visit.form(&target(&plan.farm.id, action).with("turbine", turbine), fields);
    let (action, label) =
        if plan.is_retired(turbine) { ("restore", "Bring it back") } else { ("retire", "Retire it") };
    html! { section.card #correct {
        h2 { "Correct" }
        details { summary { "Withdraw wrong rows or values" } (form("withdraw", withdrawal_fields(&plan.farm))) }
        details { summary { "Rename it, or merge it into another" } (form("rename-turbine", rename_fields())) }
        details { summary { (label) } (form(action, html! { (note_field("Why")) button { "Review" } })) }
    } }
}

/// For an event's row in a table.
pub(super) fn event_forms(visit: &Visit, farm: &FarmId, event: &Event) -> Markup {
    let link = |action| target(farm, action).with("turbine", &event.turbine).with("event", event.id());
    let fields = html! {
        label { "Kind" select name="kind" { @for &kind in EventKind::ALL {
            option value=(kind) selected[kind == event.kind] { (capitalised(&words(kind))) }
        } } }
        label.grow { "Component" input name="component" value=[event.component.as_ref()]; }
        (time_field("Start (UTC)", "at", Some(event.start), true))
        (time_field("End (UTC)", "end", event.end, false))
        label.grow { "Text" input name="text" value=(event.text); }
        button { "Review the change" }
    };
    html! { details { summary { "Edit or delete" } div.stack {
        (visit.form(&link("edit-event"), fields))
        (visit.form(&link("delete-event"), html! { button { "Delete" } }))
    } } }
}

fn farm_forms(visit: &Visit, plan: &MonitoringPlan) -> Markup {
    let farm = &plan.farm;
    let form = |action: &str, fields| visit.form(&target(&farm.id, action), fields);
    let turbines = plan.turbines.iter().map(|turbine| turbine.id.to_string());
    let is_admin = visit.grant.as_ref().is_none_or(|grant| grant.role.includes(AccessRole::Admin));
    html! { section.card #correct {
        h2 { "Correct" }
        p.soft { "To correct a value, send the right one. A turbine's name, its retirement and its events are on its own page." }
        details {
            summary { "Withdraw wrong rows or values" }
            (form("withdraw", html! { (name_field("Turbine", "turbine", Some("All turbines"), turbines)) (withdrawal_fields(farm)) }))
        }
        details {
            summary { "Rename a signal, or merge it into another" }
            (form("rename-signal", html! { (name_field("Signal", "signal", None, signal_names(farm))) (rename_fields()) }))
        }
        details {
            summary { "Monitor a period again" }
            (form("replay", html! { (time_field("From (UTC), or else from the start", "from", None, false)) button { "Review" } }))
        }
        @if is_admin { details { summary { "Delete the farm" } (form("delete-farm", html! { button { "Review" } })) } }
    } }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let plan = visit.registry.monitoring_plan(&visit.params.require("farm")?, None).await?;
    let farm = &plan.farm.id;
    let newest_first: Vec<_> = plan.corrections.0.iter().rev().collect();
    let (shown, pager) = paged(&visit, "page", &newest_first)?;
    let body = html! {
        @if visit.may_act() { (farm_forms(&visit, &plan)) }
        section.card {
            h2 { "Withdrawals, renames and merges" }
            @if shown.is_empty() { p.soft { "There have been none." } } @else { div.scroll { table #corrections {
                thead { tr { th { "Number" } th { "Time (UTC)" } th { "By" } th { "Correction" } th { "State" } } }
                tbody { @for correction in shown { tr {
                    td { (correction.number) }
                    td.name { (correction.at.minute()) }
                    td { (correction.by) }
                    td { (correction.edit) @if !correction.note.is_empty() { p.soft { (correction.note) } } }
                    td { @if correction.undone { "Undone" } @else if visit.may_act() {
                        (visit.form(&target(farm, "undo").with("number", correction.number), html! { button { "Undo" } }))
                    } @else { "Stands" } }
                } } }
            } } }
            (pager)
        }
    };
    Page::new(Section::Corrections, Some(farm), "Corrections")
        .reply(html! { "Scores and alarms become what they would have been without the mistake." }, body)
}

/// It is a merge if the new name is among the `known`.
fn rename<'a, Name: FromStr<Err = Error> + PartialEq + 'a>(
    params: &Params,
    field: &str,
    mut known: impl Iterator<Item = &'a Name>,
) -> Result<Rename<Name>> {
    let to: Name = params.require("to")?;
    Ok(Rename {
        from: params.require(field)?,
        merged: known.any(|name| *name == to),
        to,
        models_moved: false,
    })
}

async fn change_registry(visit: &Visit, plan: &MonitoringPlan, dry_run: bool) -> Result<Vec<AuditEntry>> {
    let Visit { registry, params, .. } = visit;
    let farm = &plan.farm.id;
    let note = params.text("note").to_owned();
    match params.text("action") {
        "rename-signal" => {
            let known = plan.farm.signals.iter().map(|signal| &signal.name);
            registry.rename_signal(farm, rename(params, "signal", known)?, note, dry_run).await
        }
        "rename-turbine" => {
            let known = plan.turbines.iter().map(|turbine| &turbine.id);
            registry.rename_turbine(farm, rename(params, "turbine", known)?, note, dry_run).await
        }
        action @ ("retire" | "restore") => {
            registry.set_retired(farm, &params.require("turbine")?, action == "retire", note, dry_run).await
        }
        "edit-event" => {
            let event = Event {
                turbine: params.require("turbine")?,
                kind: params.require("kind")?,
                component: params.get("component")?,
                start: params.require("at")?,
                end: params.get("end")?,
                text: params.text("text").to_owned(),
            };
            registry.edit_event(farm, params.require("event")?, event, dry_run).await
        }
        "delete-event" => {
            registry
                .delete_events(
                    farm,
                    EventFilter { ids: vec![params.require("event")?], ..EventFilter::ALL },
                    dry_run,
                )
                .await
        }
        "undo" => registry.undo_correction(farm, params.require("number")?, dry_run).await,
        _ => Err(Error::invalid("“action” names no correction")),
    }
}

/// Makes the change that the form asks for, or its dry run. Gives what it does, in sentences.
async fn change(visit: &Visit, plan: &MonitoringPlan, dry_run: bool) -> Result<Vec<String>> {
    let Visit { detector, params, .. } = visit;
    let farm = &plan.farm.id;
    let effect = match params.text("action") {
        "withdraw" => {
            let selection = Selection {
                turbines: Vec::from_iter(params.get("turbine")?),
                signals: Vec::from_iter(params.get("signal")?),
                ..Selection::of(farm, Period::between(params.get("from")?, params.get("until")?))
            };
            let withdrawn =
                detector.withdraw_rows(&selection, params.text("note").to_owned(), dry_run).await?;
            let values = counted(withdrawn.values, "value");
            format!(
                "withdraw {values} in {}, of {}",
                counted(withdrawn.rows, "row"),
                withdrawn.period.dates()
            )
        }
        "replay" => {
            let from: Option<Timestamp> = params.get("from")?;
            if !dry_run {
                detector.replay(farm, from).await?;
            }
            format!(
                "monitor the farm again from {}",
                from.map_or_else(|| "its start".to_owned(), Timestamp::minute)
            )
        }
        "delete-farm" => {
            format!(
                "delete farm {farm} with {}. This cannot be undone",
                detector.delete_farm(farm, dry_run).await?
            )
        }
        _ => {
            let changes = change_registry(visit, plan, dry_run).await?;
            return Ok(changes
                .iter()
                .map(|change| format!("{}: {}", words(change.deed), change.detail))
                .collect());
        }
    };
    Ok(vec![effect])
}

pub(crate) async fn correct(visit: Visit) -> Result<Reply> {
    let params = &visit.params;
    let plan = visit.registry.monitoring_plan(&params.require("farm")?, None).await?;
    let farm = &plan.farm.id;
    let is_confirmed = params.has(CONFIRMED);
    let effects = change(&visit, &plan, !is_confirmed).await?;
    if is_confirmed {
        return Ok(match params.text("action") {
            "delete-farm" => Reply::Done(Link::to("/"), Done::FarmDeleted),
            "retire" | "restore" | "edit-event" | "delete-event" => {
                Reply::Done(Link::turbine(farm, &params.require("turbine")?), Done::Corrected)
            }
            _ => Reply::Done(Link::corrections(farm), Done::Corrected),
        });
    }
    let fields = html! {
        @for (name, value) in params.0.iter().filter(|(name, _)| name != PROOF) { input type="hidden" name=(name) value=(value); }
        button.main #confirm name=(CONFIRMED) value="yes" { "Confirm" }
    };
    let body = html! { div.card.narrow {
        @if effects.is_empty() { p { "There is nothing to change." } } @else {
            @for effect in &effects { p { b { (sentence(effect)) } } }
            (visit.form(&Link::to("/corrections"), fields))
        }
        p { a href=(Link::corrections(farm)) { "Cancel" } }
    } };
    Page::new(Section::Corrections, Some(farm), "Review the change")
        .reply(html! { "Nothing has been changed yet." }, body)
}
