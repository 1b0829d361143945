//! The report's section on which rows and values were left out, and why.

use maud::{Markup, html};
use rotorwatch_domain::{Condition, Filter, RowCounts, TurbineId, thousands};

use super::contents::Report;
use crate::wording::signal_label;

/// A table of row counts, with a line for each of `reasons` and a column for each turbine.
fn count_table(
    title: &str,
    turbines: &[(&TurbineId, &RowCounts)],
    reasons: &[Condition],
    unused_filters: &[Filter],
) -> Markup {
    let count_of = |counts: &RowCounts, reason| counts.get(reason).copied().unwrap_or(0);
    let unused_filter = |reason| {
        unused_filters
            .iter()
            .find(|filter| filter.condition() == reason)
    };
    html! {
        div.card.scroll {
            table {
                thead {
                    tr {
                        th { (title) }
                        @for (turbine, _) in turbines { th.number { (turbine) } }
                        th.number { "All" }
                    }
                }
                tbody {
                    @for reason in reasons {
                        tr {
                            th {
                                @if *reason == Condition::Normal {
                                    b { "Used: normal operation" }
                                } @else {
                                    (reason.describe())
                                }
                            }
                            @if let Some(filter) = unused_filter(*reason) {
                                td.number.soft colspan=(turbines.len() + 1) {
                                    "not applied; see " code { "--filter " (filter) }
                                }
                            } @else {
                                @for (_, counts) in turbines {
                                    td.number { (thousands(count_of(counts, reason))) }
                                }
                                td.number {
                                    (thousands(
                                        turbines
                                            .iter()
                                            .map(|(_, counts)| count_of(counts, reason))
                                            .sum(),
                                    ))
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}

pub(super) fn render(report: &Report) -> Markup {
    let training: Vec<_> = report
        .turbines
        .iter()
        .map(|turbine| (turbine.id(), &turbine.model.record.rows))
        .collect();
    let monitored: Vec<_> = report
        .turbines
        .iter()
        .filter_map(|turbine| Some((turbine.id(), &turbine.status.as_ref()?.rows)))
        .collect();
    let mut values = Vec::new();
    for turbine in &report.turbines {
        for (signal, count) in &turbine.model.record.values_left_out {
            values.push((turbine.id(), signal, count));
        }
    }

    let unused_filters: Vec<Filter> = Filter::ALL
        .iter()
        .copied()
        .filter(|filter| !report.filters.contains(filter))
        .collect();
    let conditions_except = |reasons: &[Condition]| {
        Condition::ALL
            .iter()
            .copied()
            .filter(|reason| !reasons.contains(reason))
            .collect::<Vec<_>>()
    };
    // Each table omits the reasons that never apply to its rows.
    let training_reasons = conditions_except(&[Condition::Unfamiliar]);
    let monitoring_reasons = conditions_except(&[
        Condition::BeforeOutage,
        Condition::NearFailure,
        Condition::Outlier,
        Condition::UnderAlarm,
    ]);
    html! {
        h2 { "What was left out, and why" }
        p.soft {
            "Models learn only from normal operation, and the charts pause outside it. Each row is "
            "counted once, under the first reason that applies."
        }
        (count_table("Training rows", &training, &training_reasons, &unused_filters))
        @if !monitored.is_empty() {
            (count_table("Monitored rows", &monitored, &monitoring_reasons, &unused_filters))
        }
        @if !values.is_empty() {
            details.card {
                summary {
                    "Single values left out of the training rows: missing, impossible or frozen, "
                    "under an alarm, or within 30 days before their component failed"
                }
                div.scroll {
                    table {
                        thead { tr { th { "Turbine" } th { "Signal" } th.number { "Values" } } }
                        tbody {
                            @for (turbine, signal, count) in values {
                                tr {
                                    td { (turbine) }
                                    td { (signal_label(&report.reporting, signal)) }
                                    td.number { (thousands(*count)) }
                                }
                            }
                        }
                    }
                }
            }
        }
        @if !report.notes.is_empty() {
            div.card {
                b { "Notes from reading and training" }
                ul { @for note in &report.notes { li { (note) } } }
            }
        }
    }
}
