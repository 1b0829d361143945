//! The page of one alarm: its figures, evidence, history and forms.

mod comments;
mod evidence;
mod forms;

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, AlarmStep, Reporting, Result, Span, Timestamp, Zone};
use rotorwatch_report::{alarm_facts_for, component_history, severity_badge};

use self::evidence::AlarmCharts;
pub(crate) use self::forms::act;
use crate::{
    layout::{Page, Section},
    link::Link,
    reply::Reply,
    visit::Visit,
    widgets::{
        alarm_fields::verdict_label,
        alarm_list::{alarm_state, alarm_title},
        text::capitalised,
    },
};

fn history(alarm: &Alarm, zone: &Zone) -> Markup {
    // The alarm keeps only its latest verdict, which is shown on the last step that closed it.
    let last_closed = alarm
        .history
        .iter()
        .rposition(|change| change.step == AlarmStep::Closed);
    html! {
        table #history {
            thead { tr { th { "Time" } th { "Step" } th { "By" } } }
            tbody {
                @for (index, change) in alarm.history.iter().enumerate() {
                    tr {
                        td.name { (zone.format_minute(change.at)) }
                        td {
                            (capitalised(change.step.as_str()))
                            @let verdict = alarm.verdict.filter(|_| last_closed == Some(index));
                            @if let Some(verdict) = verdict {
                                ". " (verdict_label(verdict))
                            }
                            @if !change.note.is_empty() { p.soft { (change.note) } }
                        }
                        td {
                            @if change.by.is_empty() {
                                span.soft { "detector" }
                            } @else {
                                (change.by)
                            }
                        }
                    }
                }
            }
        }
    }
}

fn evidence_sections(charts: &AlarmCharts, reporting: &Reporting) -> Markup {
    let AlarmCharts {
        evidence, peers, ..
    } = charts;
    let alarm = &evidence.alarm;
    let zone = reporting.zone();
    let period = evidence.trace.period();
    let explore = Link::turbine(&alarm.farm, &alarm.turbine)
        .with("signal", alarm.lead_signal())
        .with("component", &alarm.component)
        .with("from", zone.format_date(period.from))
        .with("to", zone.format_date(period.until - Span::ROW));
    html! {
        section.card #evidence {
            div.heading { h2 { "Evidence" } a href=(explore) { "Explore these rows" } }
            (evidence.render_charts(reporting))
        }
        div.columns {
            @if let Some(plot) = evidence.render_load(reporting) {
                section.card { h2 { "Against load" } (plot) }
            }
            section.card #log { h2 { "The controller's log" } (evidence.render_log(&zone)) }
        }
        @if evidence.needs_history() {
            section.card {
                h2 { "The same signal on its peers" }
                @match peers.render_peers_for(reporting) {
                    Some(chart) => (chart),
                    None => {
                        p.soft { "No other turbine of this farm has this signal in this period." }
                    },
                }
            }
        }
    }
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    let alarm = visit.detector.alarm(visit.params.require("id")?).await?;
    let plan = visit.plan_of(&alarm.farm).await?;
    let reporting = &plan.reporting;
    let zone = reporting.zone();
    let charts = evidence::gather(&visit, &alarm, &plan.farm).await?;

    let body = html! {
        div class={ "card " (alarm.severity) } {
            p.sentence { (alarm.summary) }
            (alarm_facts_for(&alarm, reporting))
            @if let Some(past) = component_history(&alarm, &zone, &|id| Link::alarm(id).to_string()) {
                (past)
            }
        }
        (evidence_sections(&charts, reporting))
        div.columns {
            section.card #act {
                h2 { "Act" }
                @if alarm.withdrawn {
                    p.soft {
                        "It is withdrawn: the farm's history has changed, and no longer gives it."
                    }
                } @else if visit.may_act() {
                    (forms::render(&visit, &alarm, charts.last_row, &zone))
                } @else {
                    p.soft {
                        "Your token may look, but not act. Ask an administrator for an operator's."
                    }
                }
            }
            section.card #comments { h2 { "Comments" } (comments::render(&visit, &alarm, &zone)) }
        }
        section.card { h2 { "History" } div.scroll { (history(&alarm, &zone)) } }
    };
    let lead = html! {
        (severity_badge(alarm.severity)) " " (capitalised(&alarm_state(&alarm, Timestamp::now())))
        @if !alarm.assignee.is_empty() { " · assigned to " b { (alarm.assignee) } }
        @if !alarm.work_order.is_empty() { " · work order " b { (alarm.work_order) } }
        @if visit.may_act() && alarm.verdict.is_none() && !alarm.withdrawn {
            " · "
            a href="#act" { "Act on it" }
        }
    };

    let page = Page::of_farm(Section::Alarms, &plan, alarm_title(&alarm))
        .with_turbine_breadcrumb(&alarm.farm, &alarm.turbine);
    Ok(Reply::Page(page.with_content(lead, body)))
}
