//! Drawing a trace beside the same signal on other turbines.

use maud::{Markup, html};
use rotorwatch_domain::{Reporting, counted, stats};

use super::{data::Trace, point::Aggregate};
use crate::{
    chart::panel::{Line, Panel},
    wording::{digits, reading, signal_label},
};

/// The panel's height, in pixels.
const HEIGHT: u32 = 170;

impl Trace {
    fn peer_readout(&self, turbine_value: f32, peer_values: &[f32]) -> Vec<String> {
        let unit = self.signal.unit.as_str();
        let peer_quantile = |share: f64| stats::quantile(peer_values.iter().copied(), share);
        let mut lines = Vec::new();
        if turbine_value.is_finite() {
            lines.push(format!("{} {}", self.turbine, reading(unit, turbine_value)));
        }
        if peer_quantile(0.5).is_finite() {
            let median = reading(unit, peer_quantile(0.5));
            lines.push(format!(
                "others' median {median} ({} to {})",
                digits(peer_quantile(0.0)),
                digits(peer_quantile(1.0))
            ));
        }
        lines
    }

    /// A figure of the signal beside the same signal on the peers: residuals if a model predicts
    /// it, and reported values otherwise. `None` if no peer has any.
    pub fn render_peers(&self) -> Option<Markup> {
        self.render_peers_for(&Reporting::default())
    }

    /// Like [`render_peers`](Self::render_peers), with a farm's display names and time zone.
    pub fn render_peers_for(&self, reporting: &Reporting) -> Option<Markup> {
        let is_predicted = self.is_predicted();
        let value = |residual: Aggregate, reported: Aggregate| {
            if is_predicted {
                residual.mean()
            } else {
                reported.mean()
            }
        };
        let peer_lines: Vec<Vec<f32>> = self
            .peers
            .values()
            .map(|points| {
                points
                    .iter()
                    .map(|point| value(point.residual, point.reported))
                    .collect::<Vec<f32>>()
            })
            .filter(|line| line.iter().any(|value| value.is_finite()))
            .collect();
        if peer_lines.is_empty() {
            return None;
        }

        let peer_count = peer_lines.len();
        let turbine_line = self.series(|point| value(point.residual, point.reported));
        let zone = reporting.zone();
        let targets = self.hover_targets(&zone, |position| {
            let peer_values: Vec<f32> = peer_lines.iter().map(|line| line[position]).collect();
            self.peer_readout(turbine_line[position], &peer_values)
        });

        let mut lines: Vec<_> = peer_lines
            .into_iter()
            .map(|values| Line {
                class: "peer",
                values,
            })
            .collect();
        lines.push(Line {
            class: "observed",
            values: turbine_line,
        });
        let times = self.times();
        let panel = Panel {
            lines,
            has_mark_labels: true,
            has_time_labels: true,
            ..self.panel(&times, &zone, HEIGHT)
        };
        Some(html! {
            figure {
                figcaption {
                    b {
                        (signal_label(reporting, &self.signal.name))
                        @if is_predicted { ", observed less expected" }
                        (self.step_caption())
                    }
                    span.key { (self.turbine) }
                    span.key.peer { (counted(peer_count, "other turbine")) }
                }
                div.panels { (panel.render("The same signal on the other turbines")) (targets) }
            }
        })
    }
}
