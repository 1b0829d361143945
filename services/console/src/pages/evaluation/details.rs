//! The full result of one set-up of an evaluation.

use maud::{Markup, html};
use rotorwatch_domain::{
    AlarmFigures, EvaluationSpec, FailureNotice, FaultGroup, Reporting, Result, SetupResult, Zone,
    format_money,
};
use rotorwatch_report::signal_label;

use super::wording::{self, days, found_of, tenths};
use crate::{
    visit::Visit,
    widgets::{
        fragments::or_dash,
        pagination::paginate,
        text::{capitalised, percent},
    },
};

pub(super) fn render(
    visit: &Visit,
    result: &SetupResult,
    spec: &EvaluationSpec,
    reporting: &Reporting,
) -> Result<Markup> {
    Ok(html! {
        (summary(result))
        @if result.faults.faults > 0 {
            div.columns { (by_component(result)) (by_shape(result, spec)) }
        }
        (logged_failures(visit, result, spec, reporting)?)
        (budgets(result, reporting))
        (unlike_peers(visit, result, reporting)?)
        (accuracy(visit, result, reporting)?)
    })
}

fn tile(name: &str, value: Option<String>, remark: &str) -> Markup {
    html! { div { dt { (name) } dd { b { (or_dash(value)) } (remark) } } }
}

fn summary(result: &SetupResult) -> Markup {
    let faults = &result.faults;
    let alarms = &result.alarms;
    let found_percent = (faults.faults > 0).then(|| {
        let percent = 100.0 * f64::from(faults.found) / f64::from(faults.faults);
        format!("{percent:.0}%")
    });
    let failures_remark = if alarms.failures > 0 {
        "had a warning"
    } else {
        "none in this period"
    };
    let budget_remark = format!(
        "a turbine-year, against a budget of {}",
        alarms.alarm_budget
    );
    html! {
        section.card {
            p.sentence #finding {
                @if faults.faults == 0 {
                    "No fault was injected. That takes at least one round, and two monitored days "
                    "on which a turbine produces."
                } @else {
                    "This set-up found " b { (faults.found) " of " (faults.faults) }
                    " injected faults"
                    @if let Some(delay) = faults.median_delay_days {
                        ", typically " b { (days(delay)) } " after they began"
                    }
                    "."
                }
            }
            dl.figures {
                (tile("Injected faults found", found_percent, "by a warning while they lasted"))
                (tile(
                    "Unnoticed for",
                    faults.mean_days.map(days),
                    "on average, missed ones included",
                ))
                (tile(
                    "False alarms",
                    Some(tenths(alarms.unexplained_per_turbine_year)),
                    &budget_remark,
                ))
                (tile(
                    "Logged failures",
                    found_of(alarms.failures_warned, alarms.failures),
                    failures_remark,
                ))
                @if result.yaw.faults > 0 {
                    (tile(
                        "Stuck nacelles",
                        found_of(result.yaw.found, result.yaw.faults),
                        "found within six hours",
                    ))
                }
            }
            p.soft.small {
                "The figures rest on " (tenths(result.turbine_years))
                " turbine-years. A false alarm here is a warning on the untouched rows that no "
                "logged failure explains, so some may be real faults that nobody logged."
            }
        }
    }
}

fn fault_table(heading: &str, rows: Vec<(Markup, &FaultGroup)>) -> Markup {
    html! {
        div.scroll {
            table.results.middle {
                thead {
                    tr {
                        th { (heading) }
                        th.extra {}
                        th.number { "Found" }
                        th.number { "Typically after" }
                    }
                }
                tbody {
                    @for (name, group) in rows {
                        tr {
                            th { (name) }
                            td.extra.share {
                                progress value=(group.found) max=(group.faults)
                                    aria-label="Share found" {}
                            }
                            td.number { (or_dash(found_of(group.found, group.faults))) }
                            td.number { (or_dash(group.median_delay_days.map(days))) }
                        }
                    }
                }
            }
        }
    }
}

fn by_component(result: &SetupResult) -> Markup {
    let rows = result.faults_by_component.iter().filter_map(|group| {
        Some((
            html! { (capitalised(&group.component.as_ref()?.label())) },
            group,
        ))
    });
    html! { section.card { h2 { "By component" } (fault_table("Component", rows.collect())) } }
}

fn by_shape(result: &SetupResult, spec: &EvaluationSpec) -> Markup {
    let rows = result
        .faults_by_shape
        .iter()
        .filter(|group| group.faults > 0)
        .filter_map(|group| {
            let shape = group.shape?;
            let label = html! {
                (wording::fault_name(shape))
                div.soft.small { (wording::fault_effect(shape, spec)) }
            };
            Some((label, group))
        });
    html! { section.card {
        h2 { "By kind of fault" }
        (fault_table("Fault", rows.collect()))
        p.soft.small { "Each lasts 30 days, or half of the monitored period if that is shorter." }
    } }
}

fn failure_row(failure: &FailureNotice, zone: &Zone) -> Markup {
    html! {
        tr {
            td {
                span.name { (zone.format_date(failure.at)) }
                " · " (failure.turbine)
                @if let Some(component) = &failure.component { " · " (component.label()) }
                @if !failure.text.is_empty() { p.soft.small.clamp { (failure.text) } }
            }
            td {
                @match failure.notice_days {
                    Some(notice) => { span.badge.good { "warned" } " " (days(notice)) " ahead" },
                    None => span.badge.warning { "missed" },
                }
            }
        }
    }
}

fn logged_failures(
    visit: &Visit,
    result: &SetupResult,
    spec: &EvaluationSpec,
    reporting: &Reporting,
) -> Result<Markup> {
    let zone = reporting.zone();
    let (shown, pager) = paginate(visit, "failures", &result.failures)?;
    Ok(html! {
        @if !shown.is_empty() {
            section.card {
                div.heading {
                    h2 { "Logged failures" }
                    span.soft {
                        "real ones, and any warning in the " (days(spec.notice_days)) " before"
                    }
                }
                div.scroll {
                    table.record {
                        thead { tr { th { "In the log" } th { "Outcome" } } }
                        tbody {
                            @for failure in shown { (failure_row(failure, &zone)) }
                        }
                    }
                }
                (pager)
            }
        }
    })
}

fn budget_row(figures: &AlarmFigures, result: &SetupResult, reporting: &Reporting) -> Markup {
    html! {
        @let is_evaluated = figures.alarm_budget == result.alarms.alarm_budget;
        tr aria-current=[is_evaluated.then_some("true")] {
            th.name { (figures.alarm_budget) @if is_evaluated { span.soft { " (used)" } } }
            td.number { (tenths(figures.unexplained_per_turbine_year)) }
            td.number.extra { (tenths(figures.messages_per_turbine_year)) }
            td.number { (or_dash(found_of(figures.failures_warned, figures.failures),)) }
            td.number.extra { (or_dash(figures.mean_notice_days.map(days))) }
            @if result.alarms.savings.is_some() {
                td.number {
                    (or_dash(figures.savings.map(|sum| format_money(sum, &reporting.currency),),))
                }
            }
        }
    }
}

fn budgets(result: &SetupResult, reporting: &Reporting) -> Markup {
    let has_savings = result.alarms.savings.is_some();
    html! {
        @if result.budgets.len() > 1 {
            section.card {
                div.heading {
                    h2 { "With another alarm budget" }
                    span.soft { "on the untouched rows" }
                }
                div.scroll {
                    table.results {
                        thead {
                            tr {
                                th { "Budget" }
                                th.number { "False alarms a turbine-year" }
                                th.number.extra { "Alarms of any severity a turbine-year" }
                                th.number { "Failures warned of" }
                                th.number.extra { "Mean notice" }
                                @if has_savings { th.number { "Savings" } }
                            }
                        }
                        tbody {
                            @for figures in &result.budgets {
                                (budget_row(figures, result, reporting))
                            }
                        }
                    }
                }
            }
        }
    }
}

fn unlike_peers(visit: &Visit, result: &SetupResult, reporting: &Reporting) -> Result<Markup> {
    let (shown, pager) = paginate(visit, "findings", &result.unlike_peers)?;
    Ok(html! {
        @if !shown.is_empty() {
            section.card {
                div.heading {
                    h2 { "Unlike their peers" }
                    span.soft { "already in the rows that were learnt from" }
                }
                div.scroll {
                    table.results {
                        thead {
                            tr {
                                th { "Turbine" }
                                th.extra { "Component" }
                                th { "Signal" }
                                th.number { "At high load" }
                            }
                        }
                        tbody {
                            @for alarm in shown {
                                tr {
                                    td { (alarm.turbine) }
                                    td.extra { (alarm.component.label()) }
                                    th { (signal_label(reporting, &alarm.signal)) }
                                    td.number { (alarm.unit.show(alarm.size)) }
                                }
                            }
                        }
                    }
                }
                (pager)
            }
        }
    })
}

fn accuracy(visit: &Visit, result: &SetupResult, reporting: &Reporting) -> Result<Markup> {
    let (shown, pager) = paginate(visit, "signals", &result.accuracy)?;
    Ok(html! {
        @if !shown.is_empty() {
            section.card {
                div.heading {
                    h2 { "Accuracy" }
                    span.soft { "on the monitored rows of normal operation" }
                }
                div.scroll {
                    table.results {
                        thead {
                            tr {
                                th { "Signal" }
                                th.number { "Mean error" }
                                th.number.extra { "Variance explained" }
                                th.number { "Inside the 95% band" }
                            }
                        }
                        tbody {
                            @for signal in shown {
                                tr {
                                    th { (signal_label(reporting, &signal.signal)) }
                                    td.number { (signal.unit.show(signal.metrics.mae)) }
                                    td.number.extra { (percent(signal.metrics.r2)) }
                                    td.number { (percent(signal.metrics.coverage_95)) }
                                }
                            }
                        }
                    }
                }
                (pager)
            }
        }
    })
}
