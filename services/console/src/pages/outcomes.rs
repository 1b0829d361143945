//! The sections on what a farm or a turbine has lost, and on how a farm's alarms have turned out.

use maud::{Markup, html};
use rotorwatch_domain::{MonitoringPlan, Period, Result, TurbineId};
use rotorwatch_report::{monthly_losses, track_record};
use rotorwatch_rpc::Selection;

use crate::{link::Link, parts::sentence, visit::Visit};

/// If its content cannot be read, the section says why, and the rest of the page is still shown.
fn section(id: &str, title: &str, content: Result<Markup>) -> Markup {
    html! { section.card id=(id) {
        h2 { (title) }
        @match content {
            Ok(content) => (content),
            Err(error) => p role="alert" { "This cannot be shown now. " (sentence(&error.message)) },
        }
    } }
}

/// Of one turbine if it is named, and otherwise of the whole farm.
pub(super) async fn losses(
    visit: &Visit,
    plan: &MonitoringPlan,
    turbine: Option<&TurbineId>,
) -> Markup {
    let turbines = Vec::from_iter(turbine.cloned());
    let wanted = Selection {
        turbines,
        ..Selection::of(&plan.farm.id, Period::ALWAYS)
    };
    let months = visit.detector.losses(&wanted, true).await;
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
