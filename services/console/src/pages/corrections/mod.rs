//! Putting a farm's history right. Each change is first shown as a dry run, and is made when that is confirmed.

mod changes;
mod forms;

use maud::html;
use rotorwatch_domain::{Edit, Result, Span, Withdrawal, Zone};

pub(super) use self::forms::{event_forms, turbine_forms};
use self::{
    changes::change,
    forms::{farm_forms, target},
};
use crate::{
    answer::Reply,
    layout::{Done, Page, Section},
    link::Link,
    parts::{paged, sentence},
    visit::{PROOF, Visit},
};

/// The field that turns a dry run into the change itself.
const CONFIRMED: &str = "confirmed";

/// A correction's own description is in UTC. This one has a withdrawal's period by the farm's clocks.
fn describe(edit: &Edit, zone: &Zone) -> String {
    let text = edit.to_string();
    match (edit, text.rsplit_once(", from ")) {
        (Edit::Withdrawal(Withdrawal { period, .. }), Some((what, _))) => {
            format!(
                "{what}, from {} to {}",
                zone.minute(period.from),
                zone.minute(period.until - Span::ROW)
            )
        }
        _ => text,
    }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let plan = visit.plan().await?;
    let farm = &plan.farm.id;
    let zone = plan.reporting.zone();
    let newest_first: Vec<_> = plan.corrections.0.iter().rev().collect();
    let (shown, pager) = paged(&visit, "page", &newest_first)?;
    let body = html! {
        @if visit.may_act() { (farm_forms(&visit, &plan)) }
        section.card {
            h2 { "Withdrawals, renames and merges" }
            @if shown.is_empty() { p.soft { "There have been none." } } @else { div.scroll { table #corrections {
                thead { tr { th { "Number" } th { "Time" } th { "By" } th { "Correction" } th { "State" } } }
                tbody { @for correction in shown { tr {
                    td { (correction.number) }
                    td.name { (zone.minute(correction.at)) }
                    td { (correction.by) }
                    td { (describe(&correction.edit, &zone)) @if !correction.note.is_empty() { p.soft { (correction.note) } } }
                    td { @if correction.undone { "Undone" } @else if visit.may_act() {
                        (visit.form(&target(farm, "undo").with("number", correction.number), html! { button { "Undo" } }))
                    } @else { "Stands" } }
                } } }
            } } }
            (pager)
        }
    };
    Page::of_farm(Section::Corrections, &plan, "Corrections").reply(
        html! { "Scores and alarms become what they would have been without the mistake." },
        body,
    )
}

pub(crate) async fn correct(visit: Visit) -> Result<Reply> {
    let params = &visit.params;
    let plan = visit.plan().await?;
    let farm = &plan.farm.id;
    let is_confirmed = params.has(CONFIRMED);
    let effects = change(&visit, &plan, !is_confirmed).await?;
    if is_confirmed {
        return Ok(match params.text("action") {
            "delete-farm" => Reply::Done(Link::to("/"), Done::FarmDeleted),
            "retire" | "restore" | "edit-event" | "delete-event" => Reply::Done(
                Link::turbine(farm, &params.require("turbine")?),
                Done::Corrected,
            ),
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
            @if params.has("event") { p.soft.small { "This is the audit log's wording, in which times are UTC." } }
            (visit.form(&Link::to("/corrections"), fields))
        }
        p { a href=(Link::corrections(farm)) { "Cancel" } }
    } };
    Page::of_farm(Section::Corrections, &plan, "Review the change")
        .reply(html! { "Nothing has been changed yet." }, body)
}
