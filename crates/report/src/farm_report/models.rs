//! The report's section on each model's accuracy.

use maud::{Markup, html};
use rotorwatch_domain::{Accuracy, Component, Role, Signal, SignalName, counted, thousands};

use super::contents::{Report, TurbineReport};
use crate::wording::signal_label;

fn accuracy_cells(accuracy: Option<&Accuracy>) -> Markup {
    html! {
        @match accuracy {
            Some(accuracy) => {
                td.number { (format!("{:.2}", accuracy.mae)) }
                td.number { (format!("{:.2}", accuracy.rmse)) }
                td.number { (format!("{:.3}", accuracy.r2)) }
                td.number { (format!("{:.1}%", 100.0 * accuracy.coverage)) }
            },
            None => { td.number.soft colspan="4" { "no rows" } },
        }
    }
}

fn accuracy_of<'a>(accuracies: &'a [Accuracy], name: &SignalName) -> Option<&'a Accuracy> {
    accuracies.iter().find(|accuracy| accuracy.signal == *name)
}

/// A one-line summary of the errors of power and temperatures. It uses the monitored rows if there
/// are any, and the held-out rows otherwise.
fn headline(turbine: &TurbineReport, signals: &[Signal]) -> String {
    let accuracies = if turbine.accuracy.is_empty() {
        &turbine.model.record.accuracy
    } else {
        &turbine.accuracy
    };
    let with_role = |role: Role| {
        signals
            .iter()
            .filter(move |signal| signal.is(role))
            .filter_map(|signal| Some((signal, accuracy_of(accuracies, &signal.name)?)))
    };
    let mut parts: Vec<String> = with_role(Role::Power)
        .map(|(signal, accuracy)| format!("power RMSE {}", signal.unit.show(accuracy.rmse)))
        .collect();
    let errors_kelvin: Vec<f64> = with_role(Role::Temperature)
        .map(|(signal, accuracy)| {
            let (to_kelvin, _offset) = signal.unit.to_standard();
            accuracy.mae * to_kelvin
        })
        .collect();
    if !errors_kelvin.is_empty() {
        let mean_error = errors_kelvin.iter().sum::<f64>() / errors_kelvin.len() as f64;
        let temperatures = counted(errors_kelvin.len(), "temperature");
        parts.push(format!("mean error {mean_error:.1} K over {temperatures}"));
    }
    parts.join(", ")
}

/// A signal's row of the table. Empty if the turbine's model does not predict it.
fn signal_row(signal: &Signal, turbine: &TurbineReport, report: &Report) -> Markup {
    html! {
        @let held_out = accuracy_of(&turbine.model.record.accuracy, &signal.name,);
        @let monitored = accuracy_of(&turbine.accuracy, &signal.name);
        @if held_out.or(monitored).is_some() {
            tr {
                th { (signal_label(&report.reporting, &signal.name)) }
                td { (signal.component .clone() .unwrap_or_else(Component::performance) .label()) }
                td { (signal.unit) }
                td.number { (thousands(held_out.map_or(0, |accuracy| accuracy.rows),)) }
                (accuracy_cells(held_out))
                (accuracy_cells(monitored))
            }
        }
    }
}

pub(super) fn render(report: &Report) -> Markup {
    html! {
        h2 { "The models" }
        p.soft {
            "Each turbine has one model. Held-out figures are from training rows, each predicted "
            "by what never learnt from it. "
            "Monitored figures are from all later rows of normal operation, faults included. A "
            "well-calibrated band holds 95% of the values."
        }
        @for turbine in &report.turbines {
            details.card open[report.turbines.len() == 1] {
                summary {
                    b { (turbine.id()) } " · version " (turbine.model.version) " · "
                    (headline(turbine, &report.signals))
                }
                div.scroll {
                    table {
                        thead {
                            tr {
                                th colspan="3" {}
                                th.number colspan="5" { "Held out" }
                                th.number colspan="4" { "Monitored" }
                            }
                            tr {
                                th { "Signal" }
                                th { "Component" }
                                th { "Unit" }
                                th.number { "Rows" }
                                @for _ in 0..2 {
                                    th.number { "MAE" }
                                    th.number { "RMSE" }
                                    th.number { "R²" }
                                    th.number { "In band" }
                                }
                            }
                        }
                        tbody {
                            @for signal in &report.signals { (signal_row(signal, turbine, report)) }
                        }
                    }
                }
            }
        }
    }
}
