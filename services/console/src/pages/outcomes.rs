//! The sections on the lost energy of a farm or a turbine, and on a farm's track record.

use maud::{Markup, html};
use rotorwatch_domain::{MonitoringPlan, Period, Result, TurbineId};
use rotorwatch_report::{monthly_losses, track_record};
use rotorwatch_rpc::Selection;

use crate::{link::Link, visit::Visit, widgets::text::sentence};

/// A section that shows the error if its content could not be read, so that the rest of the page
/// still works.
fn section(id: &str, title: &str, content: Result<Markup>) -> Markup {
    html! {
        section.card id=(id) {
            h2 { (title) }
            @match content {
                Ok(content) => (content),
                Err(error) => {
                    p role="alert" { "This cannot be shown now. " (sentence(&error.message)) }
                },
            }
        }
    }
}

/// The lost energy of `turbine`, or of the whole farm if that is `None`.
pub(super) async fn losses(
    visit: &Visit,
    plan: &MonitoringPlan,
    turbine: Option<&TurbineId>,
) -> Markup {
    let turbines = Vec::from_iter(turbine.cloned());
    let selection = Selection {
        turbines,
        ..Selection::of(&plan.farm.id, Period::ALWAYS)
    };
    let totals_only = true;
    let months = visit.detector.losses(&selection, totals_only).await;
    section(
        "losses",
        "Lost energy",
        months.map(|months| monthly_losses(&months, &plan.reporting)),
    )
}

pub(super) async fn record(visit: &Visit, plan: &MonitoringPlan) -> Markup {
    let record = visit.detector.track_record(&plan.farm.id).await;
    let zone = plan.reporting.zone();
    let content =
        record.map(|record| track_record(&record, &zone, &|alarm| Link::alarm(alarm).to_string()));
    section("record", "Track record", content)
}
