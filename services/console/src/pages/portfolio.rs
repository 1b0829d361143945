//! The front page: what needs attention now.

use std::cmp::Reverse;

use futures::future::join_all;
use maud::{Markup, html};
use rotorwatch_domain::{
    Alarm, Coverage, FarmStatus, FarmSummary, Result, Severity, Timestamp, counted, thousands,
};
use rotorwatch_rpc::AlarmFilter;

use crate::{
    answer::Reply,
    layout::{Page, Section},
    link::Link,
    parts::{alarm_list, by_urgency, count_cell, names, or_dash, paged, sentence},
    visit::Visit,
};

/// So many alarms, and so many farms' silent and stale turbines, are named.
const MOST: usize = 10;

fn seen(status: &FarmStatus, count: fn(&FarmSummary) -> usize) -> usize {
    status.monitoring.as_ref().map_or(0, count)
}

fn serious(summary: &FarmSummary) -> usize {
    (summary.critical + summary.warning) as usize
}

/// The most urgent ones. `statuses` are in the order of their urgency, so the first farms have them.
async fn worst_alarms(visit: &Visit, statuses: &[FarmStatus]) -> Result<Vec<Alarm>> {
    let farms = statuses.iter().filter(|status| seen(status, serious) > 0).take(MOST);
    let filters: Vec<_> = farms
        .map(|status| AlarmFilter { farm: Some(status.farm.clone()), turbine: None, open_only: true })
        .collect();
    let lists = join_all(filters.iter().map(|filter| visit.detector.alarms(filter))).await;
    let alarms = by_urgency(lists.into_iter().collect::<Result<Vec<_>>>()?.concat());
    Ok(alarms.into_iter().filter(|alarm| alarm.severity > Severity::Info).take(MOST).collect())
}

pub(super) fn no_farms() -> Markup {
    html! { div.card.narrow {
        h2 { "There is no farm here yet" }
        p { "Send SCADA files with " code { "rotorwatch import FILES" } " and learn from them with " code { "rotorwatch train" } "." }
        p { "To look around first, " code { "rotorwatch demo" } " makes a simulated farm, and says how to open it here." }
    } }
}

fn tiles(statuses: &[FarmStatus]) -> Markup {
    let total = |index: usize| statuses.iter().map(|status| status.urgency()[index]).sum::<usize>();
    let tiles = [
        (total(0), "critical", "/alarms?severity=critical", "Critical alarms"),
        (total(1), "warning", "/alarms?severity=warning", "Warnings"),
        (total(2), "info", "#silent", "Silent turbines"),
        (total(4), "info", "#stale", "Stale or missing models"),
    ];
    html! { div.tiles { @for (count, class, link, label) in tiles {
        a class={ "card " (if count > 0 { class } else { "clear" }) } href=(link) { b { (thousands(count as u64)) } (label) }
    } } }
}

fn farms(statuses: &[FarmStatus]) -> Markup {
    html! { table {
        thead { tr {
            th { "Farm" } th.number.extra { "Turbines" } th.number { "Critical" } th.number { "Warnings" }
            th.number.extra { "Information" } th.number { "Silent" } th.number { "Coverage" } th.number.extra { "Stale models" } th.number.extra { "Last row (UTC)" }
        } }
        tbody { @for status in statuses {
            @let (farm, alarms) = (Link::farm(&status.farm), Link::alarms(&status.farm));
            tr {
                th { a href=(farm) { (status.farm) } }
                td.number.extra { (status.turbines) }
                @if let Some(summary) = &status.monitoring {
                    (count_cell(summary.critical as usize, &alarms, ""))
                    (count_cell(summary.warning as usize, &alarms, ""))
                    (count_cell(summary.info as usize, &alarms, "extra"))
                    (count_cell(summary.silent.len(), &farm, ""))
                    td.number title=(summary.coverage.reasons()) { a href={ (farm) "#coverage" } { (summary.coverage.percent()) } }
                    (count_cell(status.stale.len(), &Link::models(&status.farm), "extra"))
                    td.number.extra { (or_dash(summary.last_row.map(Timestamp::minute))) }
                } @else {
                    td.soft colspan="7" { "Its detector cannot be reached." }
                }
            }
        } }
    } }
}

/// A line for each of the first farms that `is_troubled` holds of.
fn troubles(
    statuses: &[FarmStatus],
    is_troubled: fn(&FarmStatus) -> bool,
    line: fn(&FarmStatus) -> Markup,
    otherwise: &str,
) -> Markup {
    let troubled: Vec<&FarmStatus> = statuses.iter().filter(|status| is_troubled(status)).collect();
    html! {
        @if troubled.is_empty() { p.soft { (otherwise) } }
        @for status in troubled.iter().take(MOST) { p { b { (status.farm) ": " } (line(status)) } }
        @if troubled.len() > MOST { p.soft { "And " (counted(troubled.len() - MOST, "more farm")) "." } }
    }
}

fn silent(status: &FarmStatus) -> Markup {
    html! { @if let Some(summary) = &status.monitoring {
        @match summary.last_row.filter(|_| summary.silent.len() >= status.turbines as usize) {
            Some(last) => { "no turbine has sent a row since " (last.minute()) ". Check the feed, or send newer files with " code { "rotorwatch import" } "." },
            None => (names(&status.farm, &summary.silent, Link::turbine)),
        }
    } }
}

fn stale(status: &FarmStatus) -> Markup {
    html! {
        @if !status.stale.is_empty() { (names(&status.farm, &status.stale, Link::versions)) " last learnt long ago. " }
        @if !status.without_model.is_empty() { "No model for " (names(&status.farm, &status.without_model, Link::turbine)) ". " }
        @if let Some((job, _)) = &status.failed_job { "The " a href=(Link::job(*job)) { "last training" } " failed. " }
        a href=(Link::models(&status.farm)) { "Retrain" } "."
    }
}

fn has_gaps(status: &FarmStatus) -> bool {
    status
        .monitoring
        .as_ref()
        .is_some_and(|summary| !summary.poorly_covered.is_empty() || !summary.remarks().is_empty())
}

fn gaps(status: &FarmStatus) -> Markup {
    html! { @if let Some(summary) = &status.monitoring {
        @if !summary.poorly_covered.is_empty() {
            "a component was charted for under half of the time on " (names(&status.farm, &summary.poorly_covered, Link::turbine)) ". "
        }
        @for remark in summary.remarks() { (sentence(&remark)) " " }
    } }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let (page, mut statuses) =
        (Page::new(Section::Overview, None, "Portfolio"), visit.registry.farm_statuses(None).await?);
    if statuses.is_empty() {
        return page.reply(html! {}, no_farms());
    }
    statuses.sort_by_cached_key(|status| Reverse(status.urgency()));
    let (alarms, (shown, pager)) =
        (worst_alarms(&visit, &statuses).await?, paged(&visit, "page", &statuses)?);
    let total = |count| statuses.iter().map(|status| seen(status, count)).sum::<usize>();
    let open = total(serious) + total(|summary| summary.info as usize);
    let unreached = statuses.iter().filter(|status| status.monitoring.is_none()).count();
    let turbines: u32 = statuses.iter().map(|status| status.turbines).sum();
    let coverage =
        Coverage::sum(statuses.iter().filter_map(|status| Some(&status.monitoring.as_ref()?.coverage)));
    let body = html! {
        @if unreached > 0 {
            p.card.notice role="alert" { "The alarms of " (counted(unreached, "farm")) " are not shown: a detector cannot be reached. Check that it is running." }
        }
        (tiles(&statuses))
        div.heading { h2 { "Open alarms" } @if open > alarms.len() { a href="/alarms" { "All " (thousands(open as u64)) " open" } } }
        @if alarms.is_empty() && unreached == 0 { p.card.clear { "No warning or critical alarm is open." } }
        (alarm_list(&alarms, true))
        section.card #coverage {
            h2 { "How much was watched" }
            p { (coverage.sentence()) }
            (troubles(&statuses, has_gaps, gaps, "No component is known to have been charted for under half of the time."))
        }
        h2 { "Farms" }
        div.card { div.scroll { (farms(shown)) } (pager) }
        div.columns {
            section.card #silent {
                h2 { "Silent turbines" }
                (troubles(&statuses, |status| status.urgency()[2] > 0, silent, "No monitored turbine is known to be silent."))
            }
            section.card #stale {
                h2 { "Stale or missing models" }
                (troubles(&statuses, |status| status.urgency()[3..5] != [0, 0], stale, "Every turbine has a recent model."))
            }
        }
    };
    page.reply(html! { (counted(statuses.len(), "farm")) ", " (counted(turbines, "turbine")) }, body)
}
