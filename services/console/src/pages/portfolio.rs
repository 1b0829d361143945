//! The front page: what needs attention now.

use std::cmp::Reverse;

use futures::future::join_all;
use maud::{Markup, html};
use rotorwatch_domain::{
    Alarm, Coverage, FarmId, FarmStake, FarmStatus, FarmSummary, Result, Severity, counted,
    first_few, format_energy, format_money, thousands,
};
use rotorwatch_rpc::AlarmFilter;

use crate::{
    layout::{Page, Section},
    link::Link,
    reply::Reply,
    visit::Visit,
    widgets::{
        alarm_list::{Listing, alarm_list, by_urgency},
        fragments::{count_cell, no_farms, or_dash, turbine_links},
        pagination::paginate,
        text::{farm_time, sentence},
    },
};

/// The most alarms that the page lists.
const MAX_ALARMS: usize = 10;
/// The most farms that a section on one kind of problem names.
const MAX_FARMS: usize = 10;

/// The sum of a count over the farms whose detector can be reached.
fn total(statuses: &[FarmStatus], count: fn(&FarmSummary) -> usize) -> usize {
    statuses
        .iter()
        .filter_map(|status| status.monitoring.as_ref())
        .map(count)
        .sum()
}

fn stale_or_missing_models(status: &FarmStatus) -> usize {
    status.stale.len() + status.without_model.len()
}

fn has_model_problems(status: &FarmStatus) -> bool {
    status.failed_job.is_some() || stale_or_missing_models(status) > 0
}

fn has_silent_turbines(status: &FarmStatus) -> bool {
    status
        .monitoring
        .as_ref()
        .is_some_and(|summary| !summary.silent.is_empty())
}

fn serious_alarms(summary: &FarmSummary) -> usize {
    (summary.critical + summary.warning) as usize
}

/// The `MAX_ALARMS` farms with the highest stake in a single alarm. The portfolio's top alarms are
/// all on these farms, so no other farm's alarms need to be read.
fn leading_farms(statuses: &[FarmStatus]) -> Vec<&FarmId> {
    let mut farms: Vec<(&FarmId, &FarmSummary)> = statuses
        .iter()
        .filter_map(|status| Some((&status.farm, status.monitoring.as_ref()?)))
        .filter(|(_, summary)| serious_alarms(summary) > 0)
        .collect();
    farms.sort_by(|(_, a), (_, b)| {
        b.stake
            .highest_mwh
            .total_cmp(&a.stake.highest_mwh)
            .then(b.critical.cmp(&a.critical))
    });
    farms
        .into_iter()
        .take(MAX_ALARMS)
        .map(|(farm, _)| farm)
        .collect()
}

/// The `MAX_ALARMS` open warnings and critical alarms with the most at stake.
async fn worst_alarms(visit: &Visit, statuses: &[FarmStatus]) -> Result<Vec<Alarm>> {
    let filters: Vec<_> = leading_farms(statuses)
        .into_iter()
        .map(|farm| AlarmFilter {
            farm: Some(farm.clone()),
            turbine: None,
            open_only: true,
        })
        .collect();
    let lists = join_all(filters.iter().map(|filter| visit.detector.alarms(filter))).await;
    let alarms = by_urgency(lists.into_iter().collect::<Result<Vec<_>>>()?.concat());
    Ok(alarms
        .into_iter()
        .filter(|alarm| alarm.severity > Severity::Info)
        .take(MAX_ALARMS)
        .collect())
}

/// A large count that links to its details. It has the CSS class `class`, unless it is zero.
fn tile(count: usize, class: &str, link: &str, label: &str) -> Markup {
    let class = if count > 0 { class } else { "clear" };
    html! { a class={ "card " (class) } href=(link) { b { (thousands(count as u64)) } (label) } }
}

fn tiles(statuses: &[FarmStatus]) -> Markup {
    let critical = total(statuses, |summary| summary.critical as usize);
    let warnings = total(statuses, |summary| summary.warning as usize);
    let silent = total(statuses, |summary| summary.silent.len());
    let stale = statuses.iter().map(stale_or_missing_models).sum();
    html! { div.tiles {
        (tile(critical, "critical", "/alarms?severity=critical", "Critical alarms"))
        (tile(warnings, "warning", "/alarms?severity=warning", "Warnings"))
        (tile(silent, "info", "#silent", "Silent turbines"))
        (tile(stale, "info", "#stale", "Stale or missing models"))
    } }
}

fn stake_cells(stake: &FarmStake, alarms: &Link) -> Markup {
    html! {
        td.number {
            @if stake.mwh > 0.0 {
                a href=(alarms) { b { (format_energy(stake.mwh)) } }
                @if let Some(amount) = stake.money {
                    div.soft.small { (format_money(amount, &stake.currency)) }
                }
            } @else {
                span.soft { "–" }
            }
        }
        td.extra { (stake.first) }
        td.number.extra {
            (or_dash((stake.lost_mwh_per_day > 0.0).then(|| format_energy(stake.lost_mwh_per_day))))
        }
    }
}

fn farm_row(status: &FarmStatus) -> Markup {
    html! {
        @let farm = Link::farm(&status.farm);
        @let alarms = Link::alarms(&status.farm);
        tr {
            th { a href=(farm) { (status.farm) } }
            @if let Some(summary) = &status.monitoring {
                (stake_cells(&summary.stake, &alarms))
                (count_cell(
                    summary.critical as usize,
                    &alarms.with("severity", Severity::Critical),
                    "",
                ))
                (count_cell(
                    summary.warning as usize,
                    &alarms.with("severity", Severity::Warning),
                    "",
                ))
                td.number.extra { (status.turbines) }
                (count_cell(summary.silent.len(), &farm, "extra"))
                (count_cell(status.stale.len(), &Link::models(&status.farm), "extra"))
                td.number.extra title=(summary.coverage.reasons()) {
                    a href={ (farm) "#coverage" } { (summary.coverage.percent()) }
                }
                td.number.extra { (or_dash(summary.last_row.map(|time| farm_time(status, time)))) }
            } @else {
                td.soft colspan="10" { "Its detector cannot be reached." }
            }
        }
    }
}

fn farm_table(statuses: &[FarmStatus]) -> Markup {
    html! {
        table #farms {
            thead {
                tr {
                    th { "Farm" }
                    th.number { "At stake" }
                    th.extra { "Look first at" }
                    th.number.extra { "Lost a day" }
                    th.number { "Critical" }
                    th.number { "Warnings" }
                    th.number.extra { "Turbines" }
                    th.number.extra { "Silent" }
                    th.number.extra { "Stale models" }
                    th.number.extra { "Coverage" }
                    th.number.extra { "Last row" }
                }
            }
            tbody {
                @for status in statuses { (farm_row(status)) }
            }
        }
    }
}

fn failing_channels(statuses: &[FarmStatus]) -> Markup {
    let is_failing: fn(&FarmStatus) -> bool = |status| !status.failing_channels.is_empty();
    html! {
        @if statuses.iter().any(is_failing) {
            section.card.critical #channels role="alert" {
                h2 { "Notifications are not getting through" }
                p {
                    "The last delivery failed on these channels, so people may not have been told "
                    "of an alarm."
                }
                (problem_list(
                    statuses,
                    is_failing,
                    |status| html! { (first_few(&status.failing_channels)) },
                    "",
                ))
            }
        }
    }
}

fn failing_feeds(statuses: &[FarmStatus]) -> Markup {
    let is_failing: fn(&FarmStatus) -> bool = |status| !status.failing_feeds.is_empty();
    let line: fn(&FarmStatus) -> Markup =
        |status| html! { @for feed in &status.failing_feeds { (feed) ". " } };
    html! { @if statuses.iter().any(is_failing) { section.card.critical #feeds role="alert" {
        h2 { "Rows may be missing" }
        p { "These feeds need attention. " code { "rotorwatch feeds list" } " says more." }
        (problem_list(statuses, is_failing, line, ""))
    } } }
}

/// A `line` for each of the first farms that have a problem, or the text `if_none` if no farm has
/// it.
fn problem_list(
    statuses: &[FarmStatus],
    has_problem: fn(&FarmStatus) -> bool,
    line: fn(&FarmStatus) -> Markup,
    if_none: &str,
) -> Markup {
    let affected: Vec<&FarmStatus> = statuses
        .iter()
        .filter(|status| has_problem(status))
        .collect();
    html! {
        @if affected.is_empty() { p.soft { (if_none) } }
        @for status in affected.iter().take(MAX_FARMS) {
            p { b { (status.farm) ": " } (line(status)) }
        }
        @if affected.len() > MAX_FARMS {
            p.soft { "And " (counted(affected.len() - MAX_FARMS, "more farm")) "." }
        }
    }
}

fn silent_line(status: &FarmStatus) -> Markup {
    html! {
        @if let Some(summary) = &status.monitoring {
            @match summary.last_row.filter(|_| summary.silent.len() >= status.turbines as usize) {
                Some(last) => {
                    "no turbine has sent a row since " (farm_time(status, last))
                    ". Check the feed, or send newer files with " code { "rotorwatch import" } "."
                },
                None => (turbine_links(&status.farm, &summary.silent, Link::turbine)),
            }
        }
    }
}

fn stale_line(status: &FarmStatus) -> Markup {
    html! {
        @if !status.stale.is_empty() {
            (turbine_links(&status.farm, &status.stale, Link::versions)) " last learnt long ago. "
        }
        @if !status.without_model.is_empty() {
            "No model for " (turbine_links(&status.farm, &status.without_model, Link::turbine)) ". "
        }
        @if let Some((job, _)) = &status.failed_job {
            "The "
            a href=(Link::job(*job)) { "last training" }
            " failed. "
        }
        a href=(Link::models(&status.farm)) { "Retrain" }
        "."
    }
}

fn has_coverage_gaps(status: &FarmStatus) -> bool {
    status
        .monitoring
        .as_ref()
        .is_some_and(|summary| !summary.poorly_covered.is_empty() || !summary.remarks().is_empty())
}

fn coverage_line(status: &FarmStatus) -> Markup {
    html! {
        @if let Some(summary) = &status.monitoring {
            @if !summary.poorly_covered.is_empty() {
                "a component was charted for under half of the time on "
                (turbine_links(&status.farm, &summary.poorly_covered, Link::turbine)) ". "
            }
            @for remark in summary.remarks() { (sentence(&remark)) " " }
        }
    }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let page = Page::of_portfolio(Section::Overview, "Portfolio");
    let mut statuses = visit.registry.farm_statuses(None).await?;
    if statuses.is_empty() {
        return Ok(Reply::Page(page.with_content(html! {}, no_farms())));
    }
    statuses.sort_by_cached_key(|status| Reverse(status.rank()));
    let alarms = worst_alarms(&visit, &statuses).await?;
    let (shown, pager) = paginate(&visit, "page", &statuses)?;

    let open = total(&statuses, serious_alarms) + total(&statuses, |summary| summary.info as usize);
    let unreachable_farms = statuses
        .iter()
        .filter(|status| status.monitoring.is_none())
        .count();
    let turbines: u32 = statuses.iter().map(|status| status.turbines).sum();
    let coverage = Coverage::sum(
        statuses
            .iter()
            .filter_map(|status| Some(&status.monitoring.as_ref()?.coverage)),
    );

    let body = html! {
        @if unreachable_farms > 0 {
            p.card.notice role="alert" {
                "The alarms of " (counted(unreachable_farms, "farm"))
                " are not shown: a detector cannot be reached. Check that it is running."
            }
        }
        (failing_channels(&statuses))
        (failing_feeds(&statuses))
        (tiles(&statuses))
        div.heading {
            h2 { "Open alarms, by stake" }
            @if open > alarms.len() { a href="/alarms" { "All " (thousands(open as u64)) " open" } }
        }
        @if alarms.is_empty() && unreachable_farms == 0 {
            p.card.clear { "No warning or critical alarm is open." }
        }
        (alarm_list(&alarms, Listing { with_farm: true, ..Listing::default() }))
        h2 { "Farms" }
        div.card { div.scroll { (farm_table(shown)) } (pager) }
        section.card #coverage {
            h2 { "How much was watched" }
            p { (coverage.sentence()) }
            (problem_list(
                &statuses,
                has_coverage_gaps,
                coverage_line,
                "No component is known to have been charted for under half of the time.",
            ))
        }
        div.columns {
            section.card #silent {
                h2 { "Silent turbines" }
                (problem_list(
                    &statuses,
                    has_silent_turbines,
                    silent_line,
                    "No monitored turbine is known to be silent.",
                ))
            }
            section.card #stale {
                h2 { "Stale or missing models" }
                (problem_list(
                    &statuses,
                    has_model_problems,
                    stale_line,
                    "Every turbine has a recent model.",
                ))
            }
        }
    };

    let summaries = statuses
        .iter()
        .filter_map(|status| status.monitoring.as_ref());
    let lost_mwh_per_day: f64 = summaries
        .map(|summary| summary.stake.lost_mwh_per_day)
        .sum();
    let lead = html! {
        (counted(statuses.len(), "farm")) ", " (counted(turbines, "turbine"))
        @if lost_mwh_per_day > 0.0 { ". Open alarms lose " (format_energy(lost_mwh_per_day)) " a day." }
    };
    Ok(Reply::Page(page.with_content(lead, body)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn status(name: &str, mwh: f64, highest_mwh: f64) -> FarmStatus {
        let stake = FarmStake {
            mwh,
            highest_mwh,
            ..FarmStake::default()
        };
        FarmStatus {
            farm: name.parse().unwrap(),
            turbines: 20,
            monitoring: Some(FarmSummary {
                warning: 1,
                stake,
                ..FarmSummary::default()
            }),
            without_model: Vec::new(),
            stale: Vec::new(),
            candidates: Vec::new(),
            failed_job: None,
            next_training: None,
            failing_channels: Vec::new(),
            failing_feeds: Vec::new(),
        }
    }

    #[test]
    fn one_large_alarm_is_found_behind_farms_with_many_small_ones() {
        let mut statuses: Vec<_> = (0..12)
            .map(|number| status(&format!("many {number}"), 900.0, 50.0))
            .collect();
        statuses.push(status("one", 300.0, 300.0));
        let farms = leading_farms(&statuses);
        assert!(
            farms.len() == MAX_ALARMS && farms[0].as_str() == "one",
            "{farms:?}"
        );
    }

    #[test]
    fn failing_channels_are_named_as_text() {
        let mut statuses = [status("north", 0.0, 0.0)];
        assert!(failing_channels(&statuses).into_string().is_empty());
        statuses[0].failing_channels.push("<pager>".to_owned());
        assert!(
            failing_channels(&statuses)
                .into_string()
                .contains("<b>north: </b>&lt;pager&gt;")
        );
    }
}
