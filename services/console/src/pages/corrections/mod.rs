//! Corrections of a farm's history. Each change is first shown as a dry run, and is made once the
//! operator confirms it.

mod changes;
mod forms;

use maud::{Markup, html};
use rotorwatch_domain::{Correction, Edit, FarmId, Result, Span, Withdrawal, Zone};

pub(super) use self::forms::{event_forms, turbine_forms};
use self::{
    changes::change,
    forms::{farm_forms, target},
};
use crate::{
    confirmation::Done,
    layout::{Page, Section},
    link::Link,
    reply::Reply,
    visit::{CSRF_FIELD, Visit},
    widgets::{pagination::paginate, text::sentence},
};

/// The field that turns a dry run into the change itself.
const CONFIRMED: &str = "confirmed";

/// Describes a correction. `Edit` displays times in UTC, so a withdrawal's period is rewritten in
/// the farm's zone.
fn describe(edit: &Edit, zone: &Zone) -> String {
    let text = edit.to_string();
    match (edit, text.rsplit_once(", from ")) {
        (Edit::Withdrawal(Withdrawal { period, .. }), Some((subject, _))) => {
            format!(
                "{subject}, from {} to {}",
                zone.format_minute(period.from),
                zone.format_minute(period.until - Span::ROW)
            )
        }
        _ => text,
    }
}

fn correction_row(visit: &Visit, farm: &FarmId, correction: &Correction, zone: &Zone) -> Markup {
    html! {
        tr {
            td { (correction.number) }
            td.name { (zone.format_minute(correction.at)) }
            td { (correction.by) }
            td {
                (describe(&correction.edit, zone))
                @if !correction.note.is_empty() { p.soft { (correction.note) } }
            }
            td {
                @if correction.undone {
                    "Undone"
                } @else if visit.may_act() {
                    (visit.form(
                        &target(farm, "undo").with("number", correction.number,),
                        html! { button { "Undo" } },
                    ))
                } @else {
                    "Stands"
                }
            }
        }
    }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let plan = visit.plan().await?;
    let farm = &plan.farm.id;
    let zone = plan.reporting.zone();
    let newest_first: Vec<_> = plan.corrections.0.iter().rev().collect();
    let (shown, pager) = paginate(&visit, "page", &newest_first)?;
    let body = html! {
        @if visit.may_act() { (farm_forms(&visit, &plan)) }
        section.card {
            h2 { "Withdrawals, renames and merges" }
            @if shown.is_empty() {
                p.soft { "There have been none." }
            } @else {
                div.scroll {
                    table #corrections {
                        thead {
                            tr {
                                th { "Number" }
                                th { "Time" }
                                th { "By" }
                                th { "Correction" }
                                th { "State" }
                            }
                        }
                        tbody {
                            @for correction in shown {
                                (correction_row(&visit, farm, correction, &zone))
                            }
                        }
                    }
                }
            }
            (pager)
        }
    };
    let lead = html! { "Scores and alarms become what they would have been without the mistake." };
    let page = Page::of_farm(Section::Corrections, &plan, "Corrections");
    Ok(Reply::Page(page.with_content(lead, body)))
}

pub(crate) async fn correct(visit: Visit) -> Result<Reply> {
    let params = &visit.params;
    let plan = visit.plan().await?;
    let farm = &plan.farm.id;
    let is_confirmed = params.has(CONFIRMED);
    let dry_run = !is_confirmed;
    let effects = change(&visit, &plan, dry_run).await?;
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

    // The confirmation sends the same fields again. `Visit::form` adds the CSRF token.
    let fields = html! {
        @for (name, value) in params.pairs().iter().filter(|(name, _)| name != CSRF_FIELD) {
            input type="hidden" name=(name) value=(value);
        }
        button.main #confirm name=(CONFIRMED) value="yes" { "Confirm" }
    };
    let body = html! {
        div.card.narrow {
            @if effects.is_empty() {
                p { "There is nothing to change." }
            } @else {
                @for effect in &effects { p { b { (sentence(effect)) } } }
                @if params.has("event") {
                    p.soft.small { "This is the audit log's wording, in which times are UTC." }
                }
                (visit.form(&Link::to("/corrections"), fields))
            }
            p { a href=(Link::corrections(farm)) { "Cancel" } }
        }
    };
    let lead = html! { "Nothing has been changed yet." };
    let page = Page::of_farm(Section::Corrections, &plan, "Review the change");
    Ok(Reply::Page(page.with_content(lead, body)))
}
