//! The page of a farm: its open alarms, its turbines' deviations, its losses and its track record.

use std::{cmp::Reverse, collections::BTreeMap};

use maud::{Markup, html};
use rotorwatch_domain::{
    Alarm, FarmId, FarmSummary, Result, Severity, TurbineId, counted, format_energy, format_money,
};
use rotorwatch_report::coverage_table;
use rotorwatch_rpc::AlarmFilter;

use super::{heat_maps, outcomes};
use crate::{
    layout::{Page, Section},
    link::Link,
    reply::Reply,
    visit::Visit,
    widgets::{
        alarm_list::{Listing, alarm_list, by_urgency},
        fragments::{Choice, choices},
        pagination::{PAGE_SIZE, paginate},
        text::sentence,
    },
};

const MAX_ALARMS: usize = 5;

/// If the turbines fill several pages, sorts those with the most at stake onto the first. `alarms`
/// must have the most urgent first.
fn put_troubled_first(turbines: &mut [TurbineId], alarms: &[Alarm]) {
    if turbines.len() <= PAGE_SIZE {
        return;
    }

    let mut highest_urgency = BTreeMap::new();
    for alarm in alarms
        .iter()
        .filter(|alarm| alarm.severity > Severity::Info)
    {
        highest_urgency
            .entry(&alarm.turbine)
            .or_insert_with(|| alarm.urgency());
    }
    turbines.sort_by_key(|turbine| Reverse(highest_urgency.get(turbine)));
}

/// The heat maps, or a list of the turbines if the farm has no monitored row yet.
async fn deviations(
    visit: &Visit,
    farm: &FarmId,
    turbines: &[TurbineId],
    summary: &FarmSummary,
) -> Result<Markup> {
    if let Some(last_row_time) = summary.last_row {
        // Single turbines are tagged as silent only while some others are not.
        let silent = if summary.silent.len() < turbines.len() {
            &summary.silent[..]
        } else {
            &[]
        };
        return heat_maps::render(visit, farm, turbines, silent, last_row_time).await;
    }

    let (shown, pager) = paginate(visit, "page", turbines)?;
    let links = shown.iter().map(|turbine| Choice {
        label: turbine.to_string(),
        link: Link::turbine(farm, turbine),
        is_current: false,
    });
    Ok(html! {
        div.card {
            h2 { "Nothing is monitored yet" }
            p {
                "Send rows with " code { "rotorwatch import" } " and "
                a href=(Link::models(farm)) { "train the models" }
                ". The rows after their training are then monitored."
            }
            (choices(links))
            (pager)
        }
    })
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let plan = visit.plan().await?;
    let farm = &plan.farm.id;
    let filter = AlarmFilter {
        farm: Some(farm.clone()),
        turbine: None,
        open_only: true,
    };
    let (statuses, alarms, coverage) = tokio::try_join!(
        visit.registry.farm_statuses(Some(farm)),
        visit.detector.alarms(&filter),
        visit.detector.coverage(farm)
    )?;
    let alarms = by_urgency(alarms);
    let failing_feeds: Vec<_> = statuses
        .iter()
        .flat_map(|status| status.failing_feeds.clone())
        .collect();
    let summary = statuses
        .into_iter()
        .find_map(|status| status.monitoring)
        .unwrap_or_default();

    let mut turbines: Vec<TurbineId> = plan
        .turbines
        .iter()
        .map(|turbine| turbine.id.clone())
        .collect();
    put_troubled_first(&mut turbines, &alarms);
    let (deviations, losses, record) = tokio::join!(
        deviations(&visit, farm, &turbines, &summary),
        outcomes::losses(&visit, &plan, None),
        outcomes::record(&visit, &plan)
    );
    let (shown, _) = paginate(&visit, "page", &turbines)?;
    let shown_coverage: Vec<_> = shown
        .iter()
        .filter_map(|turbine| coverage.turbine(turbine))
        .collect();

    let body = html! {
        @for feed in &failing_feeds {
            p.card.notice role="alert" {
                "Rows may be missing: " (feed) ". " code { "rotorwatch feeds list" } " says more."
            }
        }
        @for remark in summary.remarks() { p.card.notice { (sentence(&remark)) } }
        div.heading {
            h2 { "Open alarms" }
            a href=(Link::alarms(farm).with("state", "all")) { "All alarms" }
        }
        @if alarms.is_empty() { p.card.clear { "No alarm is open." } }
        (alarm_list(&alarms[..alarms.len().min(MAX_ALARMS)], Listing::default()))
        (deviations?)
        (losses)
        (record)
        section.card #coverage {
            h2 { "How much was watched" }
            p { (coverage.coverage.sentence()) }
            (coverage_table(&shown_coverage))
        }
    };
    let stake = &summary.stake;
    let lead = html! {
        (counted(turbines.len(), "turbine")) ", " (counted(alarms.len(), "open alarm"))
        @if stake.mwh > 0.0 {
            ", " (format_energy(stake.mwh)) " at stake"
            @if let Some(amount) = stake.money { " (" (format_money(amount, &stake.currency)) ")" }
        }
        @if let Some(last_row_time) = summary.last_row {
            ". The last row is of " (plan.reporting.zone().labelled_minute(last_row_time)) "."
        }
    };
    let page = Page::of_farm(Section::Overview, &plan, farm);
    Ok(Reply::Page(page.with_content(lead, body)))
}
