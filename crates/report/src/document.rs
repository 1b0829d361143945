//! The frame of a self-contained HTML file.

use maud::{DOCTYPE, Markup, PreEscaped, html};

/// The style sheet that the pages and charts need.
pub const STYLE: &str = include_str!("style.css");

pub(crate) fn document(title: &str, heading: Markup, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                header { div.brand { "Rotorwatch" } (heading) }
                main { (body) }
                footer { p { "Made by Rotorwatch " (env!("CARGO_PKG_VERSION")) "." } }
            }
        }
    };
    page.into_string()
}
