//! The section on each model's accuracy.

use maud::{Markup, html};
use rotorwatch_domain::{Accuracy, Component, Role, Signal, SignalName, counted, thousands};

use crate::{Report, TurbineReport, signal_label};

fn figures(accuracy: Option<&Accuracy>) -> Markup {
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

fn of<'a>(all: &'a [Accuracy], name: &SignalName) -> Option<&'a Accuracy> {
    all.iter().find(|accuracy| accuracy.signal == *name)
}

/// The figures that say most, from the monitored rows if there are any.
fn headline(turbine: &TurbineReport, signals: &[Signal]) -> String {
    let all = if turbine.accuracy.is_empty() {
        &turbine.model.record.accuracy
    } else {
        &turbine.accuracy
    };
    let with = |role: Role| {
        signals
            .iter()
            .filter(move |signal| signal.is(role))
            .filter_map(|signal| Some((signal, of(all, &signal.name)?)))
    };
    let mut parts: Vec<String> = with(Role::Power)
        .map(|(signal, accuracy)| format!("power RMSE {}", signal.unit.show(accuracy.rmse)))
        .collect();
    let errors: Vec<f64> = with(Role::Temperature)
        .map(|(signal, accuracy)| accuracy.mae * signal.unit.to_standard().0)
        .collect();
    if !errors.is_empty() {
        parts.push(format!(
            "mean error {:.1} K over {}",
            errors.iter().sum::<f64>() / errors.len() as f64,
            counted(errors.len(), "temperature")
        ));
    }
    parts.join(", ")
}

pub(crate) fn render(report: &Report) -> Markup {
    html! {
        h2 { "The models" }
        p.soft {
            "Each turbine has one model. Held-out figures are from training rows, each predicted by what never learnt from it. "
            "Monitored figures are from all later rows of normal operation, faults included. A well-calibrated band holds 95% of the values."
        }
        @for turbine in &report.turbines {
            details.card open[report.turbines.len() == 1] {
                summary { b { (turbine.id()) } " · version " (turbine.model.version) " · " (headline(turbine, &report.signals)) }
                div.scroll { table {
                    thead {
                        tr { th colspan="3" {} th.number colspan="5" { "Held out" } th.number colspan="4" { "Monitored" } }
                        tr {
                            th { "Signal" } th { "Component" } th { "Unit" } th.number { "Rows" }
                            @for _ in 0..2 { th.number { "MAE" } th.number { "RMSE" } th.number { "R²" } th.number { "In band" } }
                        }
                    }
                    tbody { @for signal in &report.signals {
                        @let (held_out, monitored) = (of(&turbine.model.record.accuracy, &signal.name), of(&turbine.accuracy, &signal.name));
                        @if held_out.or(monitored).is_some() {
                            tr {
                                th { (signal_label(&report.reporting, &signal.name)) } td { (signal.component.clone().unwrap_or_else(Component::performance).label()) } td { (signal.unit) }
                                td.number { (thousands(held_out.map_or(0, |accuracy| accuracy.rows))) }
                                (figures(held_out)) (figures(monitored))
                            }
                        }
                    } }
                } }
            }
        }
    }
}
