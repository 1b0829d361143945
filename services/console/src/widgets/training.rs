//! What the pages of jobs and of model versions both show of training: stages, gate outcomes and
//! loss curves.

use maud::{Markup, html};
use rotorwatch_domain::{Loss, ModelVersion};
use rotorwatch_report::loss_plots;

use crate::widgets::fragments::tag;

/// The section with a job's loss curves. Empty if there are none.
pub(crate) fn loss_curves(curves: &[Loss]) -> Markup {
    html! {
        @if !curves.is_empty() {
            section.card {
                div.heading {
                    h2 { "Loss in training" }
                    span.soft { "the mean of each stage's fits, over all the job's turbines" }
                }
                (loss_plots(curves))
            }
        }
    }
}

pub(crate) fn stage_tags(model: &ModelVersion) -> Markup {
    html! { (tag(model.stage)) @if model.pinned { " " (tag("pinned")) } }
}

pub(crate) fn gate_tag(model: &ModelVersion) -> Markup {
    html! {
        @match &model.gate {
            Some(gate) => (tag(gate.outcome)),
            None => span.soft { "not judged" }
        }
    }
}
