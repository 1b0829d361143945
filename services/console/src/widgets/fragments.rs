//! Small pieces of markup: links, badges, cells and fields.

use std::fmt::Display;

use maud::{Markup, html};
use rotorwatch_domain::{FarmId, TurbineId};
use rotorwatch_rpc::RequestId;

use crate::{link::Link, widgets::text::words};

const MAX_NAMES: usize = 12;

/// One link of a row of [`choices`].
pub(crate) struct Choice {
    pub(crate) label: String,
    pub(crate) link: Link,
    pub(crate) is_current: bool,
}

/// A row of links, in which the current choice is highlighted.
pub(crate) fn choices(options: impl IntoIterator<Item = Choice>) -> Markup {
    html! { nav.choices { @for choice in options {
        a href=(choice.link) aria-current=[choice.is_current.then_some("true")] { (choice.label) }
    } } }
}

/// A badge for a stage, a state or an outcome. The word is also its CSS class.
pub(crate) fn tag(word: impl Display) -> Markup {
    html! { span class={ "badge tag " (word) } { (words(&word)) } }
}

pub(crate) fn or_dash(value: Option<impl Display>) -> Markup {
    html! { @match value { Some(value) => (value), None => span.soft { "–" } } }
}

/// A table cell with a count, which is a link unless it is zero.
pub(crate) fn count_cell(count: usize, link: &Link, class: &str) -> Markup {
    html! {
        td class={ "number " (class) } {
            @if count > 0 { a href=(link) { b { (count) } } } @else { span.soft { "0" } }
        }
    }
}

/// One entry of a `<dl>`.
pub(crate) fn fact(name: &str, value: Markup) -> Markup {
    html! { div { dt { (name) } dd { (value) } } }
}

/// Links to the first `MAX_NAMES` turbines, followed by the number of the others.
pub(crate) fn turbine_links(
    farm: &FarmId,
    turbines: &[TurbineId],
    link: fn(&FarmId, &TurbineId) -> Link,
) -> Markup {
    html! {
        @for (index, turbine) in turbines.iter().take(MAX_NAMES).enumerate() {
            @if index > 0 { ", " } a href=(link(farm, turbine)) { (turbine) }
        }
        @if turbines.len() > MAX_NAMES { " and " (turbines.len() - MAX_NAMES) " more" }
    }
}

pub(crate) fn note_field(label: &str) -> Markup {
    html! { label.grow { (label) input name="note" maxlength="500"; } }
}

/// A hidden field with a fresh request id, so that a form that is sent twice creates only one job.
pub(crate) fn request_id_field() -> Markup {
    html! { input type="hidden" name="request" value=(RequestId::given_or_new(None)); }
}

/// The card that the portfolio's pages show while there is no farm.
pub(crate) fn no_farms() -> Markup {
    html! {
        div.card.narrow {
            h2 { "There is no farm here yet" }
            p {
                "Send SCADA files with " code { "rotorwatch import FILES" }
                " and learn from them with " code { "rotorwatch train" } "."
            }
            p {
                "To look around first, " code { "rotorwatch demo" }
                " makes a simulated farm, and says how to open it here."
            }
        }
    }
}
