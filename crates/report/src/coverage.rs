//! How much of each turbine's and each component's recent producing time was charted.

use std::collections::BTreeSet;

use maud::{Markup, html};
use rotorwatch_domain::{Component, TurbineCoverage};

/// A table with a row for each turbine and a column for each component. A cell's tooltip says why
/// the remaining time was not charted.
pub fn coverage_table(turbines: &[&TurbineCoverage]) -> Markup {
    let components: BTreeSet<&Component> = turbines
        .iter()
        .flat_map(|turbine| turbine.components.keys())
        .collect();
    html! {
        div.scroll {
            table.tight.coverage {
                thead {
                    tr {
                        th { "Turbine" }
                        th.number { "All" }
                        @for component in &components { th.count { (component.label()) } }
                    }
                }
                @for turbine in turbines {
                    tbody {
                        tr {
                            th.name { (turbine.turbine) }
                            td.number { b { (turbine.coverage.percent()) } }
                            @for component in &components {
                                @let coverage = turbine.components
                                    .get(*component)
                                    .cloned()
                                    .unwrap_or_default();
                                td.number title=(coverage.reasons()) { (coverage.percent()) }
                            }
                        }
                        @let reasons = turbine.coverage.reasons();
                        @if !reasons.is_empty() {
                            tr {
                                td.soft.small colspan=(components.len() + 2) {
                                    div { "The rest: " (reasons) }
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}
