//! The list of alarms: the portfolio's open ones, or any of a farm's or a turbine's.

use maud::html;
use rotorwatch_domain::{FarmId, Result, Severity, TurbineId, counted};
use rotorwatch_rpc::AlarmFilter;

use crate::{
    answer::Reply,
    layout::{Page, Section},
    parts::{alarm_list, by_urgency, capitalised, choices, paged},
    visit::Visit,
};

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let farm: Option<FarmId> = if visit.params.has("farm") { Some(visit.farm().await?.id) } else { None };
    let (turbine, severity): (Option<TurbineId>, Option<Severity>) =
        (visit.params.get("turbine")?, visit.params.get("severity")?);
    // The ended alarms of a whole portfolio are without number.
    let open_only = farm.is_none() || visit.params.text("state") != "all";
    let filter = AlarmFilter { farm, turbine, open_only };
    let mut alarms = by_urgency(visit.detector.alarms(&filter).await?);
    alarms.retain(|alarm| severity.is_none_or(|wanted| alarm.severity == wanted));
    let ((shown, pager), here) = (paged(&visit, "page", &alarms)?, visit.here.without("page"));
    let severities = Severity::ALL
        .iter()
        .rev()
        .map(|&own| (capitalised(own.as_str()), here.with("severity", own), severity == Some(own)));
    let any = ("Any severity".to_owned(), here.without("severity"), severity.is_none());
    let body = html! {
        div.tools {
            (choices([any].into_iter().chain(severities)))
            @if filter.farm.is_some() {
                (choices([("Open", here.without("state"), open_only), ("Open and ended", here.with("state", "all"), !open_only)]))
            }
        }
        @if shown.is_empty() { p.card.clear {
            "There is no such alarm. "
            @if filter.farm.is_none() { "Those that have ended are listed under each " a href="/" { "farm" } "." }
            @else if open_only { a href=(here.with("state", "all")) { "See those that have ended" } "." }
        } }
        (alarm_list(shown, filter.farm.is_none()))
        (pager)
    };
    let page = Page::new(Section::Alarms, filter.farm.as_ref(), "Alarms");
    let page = match (&filter.farm, &filter.turbine) {
        (Some(farm), Some(turbine)) => page.below_turbine(farm, turbine),
        _ => page,
    };
    page.reply(html! { (counted(alarms.len(), if open_only { "open alarm" } else { "alarm" })) ", the most urgent first" }, body)
}
