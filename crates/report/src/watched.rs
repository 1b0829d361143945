//! The section on which components are monitored, and which columns were not understood.

use maud::{Markup, html};
use rotorwatch_domain::{Doubt, Reporting, Watchlist};

use crate::wording::signal_with_column;

fn doubts(title: &str, doubts: &[Doubt]) -> Markup {
    html! {
        @if !doubts.is_empty() {
            div.card.notice {
                h3 { (title) }
                ul {
                    @for doubt in doubts {
                        li {
                            (doubt.remark) " To settle it, write " (doubt.place()) ": "
                            code { (doubt.mapping_line) }
                        }
                    }
                }
            }
        }
    }
}

pub(crate) fn render(watchlist: &Watchlist, reporting: &Reporting) -> Markup {
    html! {
        h2 #watched { "What is watched" }
        div.card.scroll {
            @if watchlist.components.is_empty() {
                p { b { "No component is monitored." } }
            } @else {
                table.watched {
                    thead { tr { th { "Component" } th { "Monitored by" } } }
                    tbody {
                        @for (component, columns) in &watchlist.components {
                            @let names: Vec<String> = columns
                                .iter()
                                .map(|column| signal_with_column(reporting, column))
                                .collect();
                            tr { th.name { (component) } td { (names.join(", ")) } }
                        }
                    }
                }
            }
            @if !watchlist.unpredicted.is_empty() { p { (watchlist.unpredicted_sentence()) } }
            @for missing in &watchlist.missing { p { (missing) } }
        }
        (doubts(
            "Columns that look like temperatures and are not monitored",
            &watchlist.unmonitored,
        ))
        (doubts("Guesses", &watchlist.guesses))
    }
}
