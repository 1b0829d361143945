//! The section on what was left out, and why.

use maud::{Markup, html};
use rotorwatch_domain::{Condition, Filter, RowCounts, TurbineId, thousands};

use crate::{Report, signal_label};

/// A row for each of `reasons`. `off` are the filters that were not applied.
fn counts(
    title: &str,
    turbines: &[(&TurbineId, &RowCounts)],
    reasons: &[Condition],
    off: &[Filter],
) -> Markup {
    let of = |counts: &RowCounts, reason| counts.get(reason).copied().unwrap_or(0);
    html! {
        div.card.scroll { table {
            thead { tr { th { (title) } @for (turbine, _) in turbines { th.number { (turbine) } } th.number { "All" } } }
            tbody { @for reason in reasons {
                tr {
                    th { @if *reason == Condition::Normal { b { "Used: normal operation" } } @else { (reason.describe()) } }
                    @if let Some(filter) = off.iter().find(|filter| filter.condition() == *reason) {
                        td.number.soft colspan=(turbines.len() + 1) { "not applied; see " code { "--filter " (filter) } }
                    } @else {
                        @for (_, counts) in turbines { td.number { (thousands(of(counts, reason))) } }
                        td.number { (thousands(turbines.iter().map(|(_, counts)| of(counts, reason)).sum())) }
                    }
                }
            } }
        } }
    }
}

pub(crate) fn render(report: &Report) -> Markup {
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
    let values: Vec<_> = report
        .turbines
        .iter()
        .flat_map(|turbine| {
            turbine
                .model
                .record
                .values_left_out
                .iter()
                .map(|(signal, count)| (turbine.id(), signal, count))
        })
        .collect();
    let off: Vec<Filter> = Filter::ALL
        .iter()
        .copied()
        .filter(|filter| !report.filters.contains(filter))
        .collect();
    let without = |reasons: &[Condition]| {
        Condition::ALL
            .iter()
            .copied()
            .filter(|reason| !reasons.contains(reason))
            .collect::<Vec<_>>()
    };
    let in_training = without(&[Condition::Unfamiliar]);
    let in_scoring = without(&[
        Condition::BeforeOutage,
        Condition::NearFailure,
        Condition::Outlier,
        Condition::UnderAlarm,
    ]);
    html! {
        h2 { "What was left out, and why" }
        p.soft { "Models learn only from normal operation, and the charts pause outside it. Each row is counted once, under the first reason that applies." }
        (counts("Training rows", &training, &in_training, &off))
        @if !monitored.is_empty() { (counts("Monitored rows", &monitored, &in_scoring, &off)) }
        @if !values.is_empty() {
            details.card {
                summary { "Single values left out of the training rows: missing, impossible or frozen, under an alarm, or within 30 days before their component failed" }
                div.scroll { table {
                    thead { tr { th { "Turbine" } th { "Signal" } th.number { "Values" } } }
                    tbody { @for (turbine, signal, count) in values { tr { td { (turbine) } td { (signal_label(&report.reporting, signal)) } td.number { (thousands(*count)) } } } }
                } }
            }
        }
        @if !report.notes.is_empty() {
            div.card { b { "Notes from reading and training" } ul { @for note in &report.notes { li { (note) } } } }
        }
    }
}
