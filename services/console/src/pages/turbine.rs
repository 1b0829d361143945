//! The page of a turbine: a signal against its expected values, the power curve, and the turbine's
//! alarms, events and losses.

use std::{cmp::Reverse, collections::BTreeMap};

use maud::{Markup, html};
use rotorwatch_domain::{
    Component, Event, EventKind, FarmId, Period, Result, Role, Signal, Span, Timestamp, Zone,
    counted,
};
use rotorwatch_report::{Trace, coverage_table, power_curve_for, signal_with_column};

use super::{
    corrections, outcomes,
    series::{Series, with_role},
};
use crate::{
    confirmation::Done,
    layout::{Page, Section},
    link::Link,
    reply::Reply,
    visit::Visit,
    widgets::{
        alarm_list::{Listing, alarm_list},
        fragments::{Choice, choices, fact, or_dash},
        repair_form::repair_form,
        text::{capitalised, percent, words},
    },
};

/// The periods on offer, in days, with their labels.
const SPANS: [(u16, &str); 6] = [
    (2, "2 days"),
    (7, "1 week"),
    (30, "30 days"),
    (90, "90 days"),
    (365, "1 year"),
    (731, "2 years"),
];
const MAX_ALARMS: usize = 5;
const MAX_EVENTS: usize = 10;

fn group_label(component: Option<&Component>) -> String {
    match component {
        Some(component) => capitalised(&component.label()),
        None => "Other signals".to_owned(),
    }
}

/// The form and the links that choose a signal and a period.
fn controls(series: &Series, turbine_page: &Link) -> Markup {
    // The key's first part sorts the signals without a component last.
    let mut groups = BTreeMap::<(bool, Option<&Component>), Vec<&Signal>>::new();
    for signal in &series.plan.farm.signals {
        groups
            .entry((signal.component.is_none(), signal.component.as_ref()))
            .or_default()
            .push(signal);
    }

    let reporting = &series.plan.reporting;
    let zone = reporting.zone();
    let period = series.rows.period();
    let first_day = period.map_or_else(String::new, |period| zone.format_date(period.from));
    let last_day = period.map_or_else(String::new, |period| {
        zone.format_date(period.until - Span::ROW)
    });

    let mut chart_link = turbine_page.with("signal", &series.signal.name);
    if let Some(component) = &series.component {
        chart_link = chart_link.with("component", component);
    }
    let spans = SPANS.map(|(days, label)| Choice {
        label: label.to_owned(),
        link: chart_link.with("days", days),
        is_current: series.days == Some(days),
    });
    let download = chart_link
        .at("/turbine.csv")
        .with("from", &first_day)
        .with("to", &last_day);

    html! {
        form action="/turbine" {
            @for (name, value) in turbine_page.query.pairs() {
                input type="hidden" name=(name) value=(value);
            }
            label.grow {
                "Signal"
                select name="signal" {
                    @for ((_, component), signals) in groups {
                        optgroup label=(group_label(component))
                        {
                            @for signal in signals {
                                option value=(signal.name)
                                    selected[signal.name == series.signal.name]
                                {
                                    (signal_with_column(reporting, &signal.name))
                                }
                            }
                        }
                    }
                }
            }
            label { "First day" input type="date" name="from" value=(first_day); }
            label { "Last day" input type="date" name="to" value=(last_day); }
            button.main { "Show" }
        }
        div.tools {
            (choices(spans))
            @if period.is_some() { a #download href=(download) { "Download as CSV" } }
        }
    }
}

fn chart(series: &Series, period: Period, events: &[Event]) -> Markup {
    let Series {
        turbine,
        signal,
        component,
        ..
    } = series;
    let mut trace = Trace::new(
        turbine.id.clone(),
        signal.clone(),
        component.clone(),
        period,
    );
    trace.add_rows(&turbine.id, &series.rows);
    trace.add_scores(&turbine.id, &series.scores);
    trace.add_events(events);
    if let Some(status) = &series.status {
        trace.add_model_changes(&status.model_changes);
    }
    for alarm in &series.alarms {
        if Some(&alarm.component) == component.as_ref() && !alarm.withdrawn {
            trace.add_alarm(alarm);
        }
    }

    html! {
        (trace.render_for(&series.plan.reporting))
        @if !trace.is_predicted() {
            p.soft.small {
                "Nothing was expected of this signal here: no model predicts it, or these rows "
                "came before monitoring began."
            }
        }
    }
}

fn facts(series: &Series) -> Markup {
    let asset = &series.turbine.asset;
    let versions = Link::versions(&series.plan.farm.id, &series.turbine.id);
    let zone = series.plan.reporting.zone();
    html! {
        dl {
            @match &series.status {
                Some(status) => {
                    (fact(
                        "Last row",
                        or_dash(status.last_row.map(|time| zone.labelled_minute(time))),
                    ))
                    (fact("Its condition", html! { (status.condition.describe()) }))
                    (fact(
                        "Model",
                        html! { a href=(versions) { "version " (status.model_version) } },
                    ))
                    (fact("Lately inside the 95% band", or_dash(status.coverage.map(percent))))
                },
                None => {
                    (fact(
                        "Not monitored yet",
                        html! { a href=(versions) { "See its models, or train one" } },
                    ))
                },
            }
            @if let Some(kind) = &asset.turbine_type { (fact("Type", html! { (kind) })) }
            @if let Some(rating) = asset.rated_power_kw {
                (fact("Rated power", html! { (rating) " kW" }))
            }
        }
    }
}

fn event_table(visit: &Visit, farm: &FarmId, events: &mut [Event], zone: &Zone) -> Markup {
    events.sort_by_key(|event| (!event.is_fault(), Reverse(event.start)));
    html! {
        @if events.is_empty() {
            p.soft { "Nothing is logged in this period." }
        } @else {
            div.scroll {
                table #events {
                    thead { tr { th { "Time" } th { "Event" } } }
                    tbody {
                        @for event in events.iter().take(MAX_EVENTS) {
                            tr {
                                td.name { (zone.format_minute(event.start)) }
                                td {
                                    (capitalised(&words(event.kind)))
                                    @if let Some(component) = &event.component {
                                        ": " (component.label())
                                    }
                                    @if !event.text.is_empty() { p.soft { (event.text) } }
                                    @if visit.may_act() {
                                        (corrections::event_forms(visit, farm, event, zone))
                                    }
                                }
                            }
                        }
                    }
                }
            }
        }
        @if events.len() > MAX_EVENTS {
            p.soft.small {
                "And " (counted(events.len() - MAX_EVENTS, "more event"))
                ". Choose a shorter period to see them."
            }
        }
    }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let series = Series::read(&visit).await?;
    let plan = &series.plan;
    let farm = &plan.farm;
    let turbine = &series.turbine.id;
    let period = series.rows.period();
    let zone = plan.reporting.zone();
    let event_period = match period {
        Some(period) if series.days.is_none() => period,
        // Unless dates were chosen, the period has no end: a repair may be logged after the last
        // row.
        Some(period) => Period {
            until: Timestamp::MAX,
            ..period
        },
        None => Period {
            until: Timestamp::MAX,
            ..Period::ALWAYS
        },
    };

    let turbine_page = Link::turbine(&farm.id, turbine);
    let (events, coverage, losses) = tokio::join!(
        visit
            .registry
            .events_of(&farm.id, Some(turbine), event_period),
        visit.detector.coverage(&farm.id),
        outcomes::losses(&visit, plan, Some(turbine))
    );
    let mut events = events?;
    let curve = match (
        with_role(farm, Role::WindSpeed),
        with_role(farm, Role::Power),
    ) {
        (Some(wind), Some(power)) => {
            power_curve_for(wind, power, &series.rows, &series.scores, &plan.reporting)
        }
        _ => None,
    };
    let last_row = series
        .status
        .as_ref()
        .and_then(|status| status.last_row)
        .unwrap_or_else(Timestamp::now);
    let coverage = coverage?;
    let coverage = coverage.turbine(turbine);

    let body = html! {
        @if plan.is_retired(turbine) {
            p.card.notice { "This turbine is retired. It is not monitored or trained." }
        }
        @if let Some(obstacle) = coverage.and_then(|coverage| coverage.obstacle) {
            p.card.notice { "This turbine is not being monitored: " (obstacle.describe()) "." }
        }
        (facts(&series))
        section.card {
            (controls(&series, &turbine_page))
            @match period {
                Some(period) => (chart(&series, period, &events)),
                None => {
                    p {
                        "There are no rows in this period. Choose another, or send rows with "
                        code { "rotorwatch import" } "."
                    }
                },
            }
        }
        div.columns {
            section.card {
                h2 { "Power curve" }
                (curve.unwrap_or_else(
                    || html! {
                        p.soft { "This period has no wind speed and power. Choose another." }
                    },
                ))
            }
            section.card {
                h2 { "Events" }
                (event_table(&visit, &farm.id, &mut events, &zone))
                @if visit.may_act() {
                    details {
                        summary { "Log a repair" }
                        (repair_form(
                            &visit,
                            &turbine_page,
                            &Vec::from_iter(farm.components()),
                            last_row,
                            &zone,
                        ))
                    }
                }
            }
        }
        div.heading {
            h2 { "Alarms" }
            @if series.alarms.len() > MAX_ALARMS {
                a href=(turbine_page.at("/alarms").with("state", "all")) {
                    "All " (series.alarms.len())
                }
            }
        }
        @if series.alarms.is_empty() { p.card.clear { "This turbine has had no alarm." } }
        (alarm_list(&series.alarms[..series.alarms.len().min(MAX_ALARMS)], Listing::default()))
        (losses)
        @if let Some(coverage) = coverage {
            section.card #coverage {
                h2 { "Charted in the last week" }
                (coverage_table(&[coverage]))
            }
        }
        @if visit.may_act() { (corrections::turbine_forms(&visit, plan, turbine)) }
    };
    let page = Page::of_farm(Section::Overview, plan, turbine);
    Ok(Reply::Page(Page { body, ..page }))
}

pub(crate) async fn log_repair(visit: Visit) -> Result<Reply> {
    let plan = visit.plan().await?;
    let farm = plan.farm.id;
    let params = &visit.params;
    let turbine = visit.turbine(&farm).await?.id;
    let back = match params.text("alarm") {
        "" => Link::turbine(&farm, &turbine),
        alarm => Link::to("/alarm").with("id", alarm),
    };
    let repair = Event {
        turbine,
        kind: EventKind::Repair,
        component: Some(params.require("component")?),
        start: params.require_time("at", &plan.reporting.zone())?,
        end: None,
        text: params.text("note").to_owned(),
    };
    visit.registry.put_events(&farm, &[repair]).await?;
    Ok(Reply::Done(back, Done::Repaired))
}
