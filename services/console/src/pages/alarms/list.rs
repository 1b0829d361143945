//! The page that lists alarms, and their download as CSV.

use maud::{Markup, html};
use rotorwatch_domain::{Error, Result, counted, thousands};
use rotorwatch_report::alarms_csv;

use super::{
    bulk_form, filters,
    matches::{MAX_READ, Matches, search_of},
};
use crate::{
    layout::{Page, Section},
    reply::Reply,
    visit::Visit,
    widgets::{
        alarm_list::{Listing, alarm_list},
        pagination::paginate,
    },
};

/// The list that the request's filters select, with `notice` above it.
pub(super) async fn page(visit: &Visit, notice: Markup) -> Result<Page> {
    let search = search_of(&visit.params)?;
    let plan = match &search.farm {
        Some(farm) => Some(visit.plan_of(farm).await?),
        None => None,
    };
    let matches = Matches::for_page(visit, &search).await?;
    let (shown, pager) = paginate(visit, "page", &matches.alarms)?;
    let listing = Listing {
        with_farm: search.farm.is_none(),
        with_checkboxes: visit.may_act(),
    };
    let list = alarm_list(shown, listing);
    let count = thousands(matches.alarms.len() as u64);
    let first_page = visit.here.without("page");

    let body = html! {
        (notice)
        (filters::render(&search, &matches.alarms, plan.as_ref()))
        @if !matches.is_complete {
            p.card.notice #capped role="alert" {
                "More than " (count) " alarms match. Only " (count)
                " of them are listed and ranked, so one with more at stake "
                "may be missing. Narrow the search to see them all."
            }
        }
        @if shown.is_empty() {
            p.card.clear {
                "There is no such alarm. "
                @if search.open_only {
                    a href=(first_page.with("state", "all")) { "See those that have ended" }
                    "."
                }
            }
        } @else if visit.may_act() {
            div.bulk { (visit.form(&visit.here, html! { (bulk_form::render(&matches)) (list) })) }
        } @else {
            (list)
        }
        (pager)
    };
    let lead = html! {
        @if !matches.is_complete { "More than " }
        (counted(matches.alarms.len(), if search.open_only { "open alarm" } else { "alarm" }))
        @if !shown.is_empty() {
            ", with the most at stake first · "
            a #download href=(first_page.at("/alarms.csv")) { "Download as CSV" }
        }
    };

    let mut page = match &plan {
        Some(plan) => Page::of_farm(Section::Alarms, plan, "Alarms"),
        None => Page::of_portfolio(Section::Alarms, "Alarms"),
    };
    if let (Some(farm), Some(turbine)) = (&search.farm, &search.turbine) {
        page = page.with_turbine_breadcrumb(farm, turbine);
    }
    Ok(page.with_content(lead, body))
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    Ok(Reply::Page(page(&visit, html! {}).await?))
}

/// Refuses a search with more than `MAX_READ` matches, because a CSV file cannot show that it is
/// incomplete.
pub(crate) async fn download(visit: Visit) -> Result<Reply> {
    let matches = Matches::read(&visit, &search_of(&visit.params)?, MAX_READ).await?;
    if !matches.is_complete {
        return Err(Error::invalid(format!(
            "more than {} match; narrow the search, or download one farm at a time",
            counted(MAX_READ, "alarm")
        )));
    }
    Ok(Reply::Csv {
        file_name: "rotorwatch-alarms.csv".to_owned(),
        bytes: alarms_csv(&matches.alarms)?,
    })
}
