//! Pieces that several pages have.

use std::fmt::Display;

use maud::{Markup, html};
use rotorwatch_domain::{FarmId, FarmStatus, Result, Timestamp, TurbineId, Zone, thousands};

use crate::{link::Link, visit::Visit};

/// The rows of a list that one page shows.
pub(crate) const PAGE: usize = 25;
const MOST_NAMES: usize = 12;

/// The items of the page that the address names, or of the last, and the links to its neighbours.
pub(crate) fn paged<'a, T>(visit: &Visit, key: &str, items: &'a [T]) -> Result<(&'a [T], Markup)> {
    let pages = items.len().div_ceil(PAGE).max(1);
    let page = visit.params.get::<usize>(key)?.unwrap_or(1).clamp(1, pages);
    let first = (page - 1) * PAGE;
    let end = items.len().min(page * PAGE);
    let links = html! { @if pages > 1 { nav.pager aria-label="Pages" {
        span.soft { (first + 1) " to " (end) " of " (thousands(items.len() as u64)) }
        @if page > 1 { a href=(visit.here.with(key, page - 1)) rel="prev" { "Previous" } }
        @if page < pages { a href=(visit.here.with(key, page + 1)) rel="next" { "Next" } }
    } } };
    Ok((&items[first..end], links))
}

/// Links of which one may be the present choice.
pub(crate) fn choices<L: Display>(options: impl IntoIterator<Item = (L, Link, bool)>) -> Markup {
    html! { nav.choices { @for (label, link, chosen) in options {
        a href=(link) aria-current=[chosen.then_some("true")] { (label) }
    } } }
}

/// A word of the API, such as `rolled_back`, for people.
pub(crate) fn words(word: impl Display) -> String {
    word.to_string().replace('_', " ")
}

/// With a capital first letter.
pub(crate) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters)
        .collect()
}

/// An error's message as a sentence, with what it has between backticks as code.
pub(crate) fn sentence(message: &str) -> Markup {
    html! {
        @for (index, piece) in capitalised(message.trim_end_matches('.')).split('`').enumerate() {
            @if index % 2 == 1 { code { (piece) } } @else { (piece) }
        }
        "."
    }
}

/// A stage, a state or an outcome.
pub(crate) fn tag(word: impl Display) -> Markup {
    html! { span class={ "badge tag " (word) } { (words(&word)) } }
}

pub(crate) fn percent(share: impl Into<f64>) -> String {
    format!("{:.1}%", 100.0 * share.into())
}

pub(crate) fn or_dash(value: Option<impl Display>) -> Markup {
    html! { @match value { Some(value) => (value), None => span.soft { "–" } } }
}

/// A cell with a count that, unless it is zero, leads somewhere.
pub(crate) fn count_cell(count: usize, link: &Link, class: &str) -> Markup {
    html! { td class={ "number " (class) } { @if count > 0 { a href=(link) { b { (count) } } } @else { span.soft { "0" } } } }
}

pub(crate) fn fact(name: &str, value: Markup) -> Markup {
    html! { div { dt { (name) } dd { (value) } } }
}

/// The first few turbines, as links.
pub(crate) fn names(
    farm: &FarmId,
    turbines: &[TurbineId],
    link: fn(&FarmId, &TurbineId) -> Link,
) -> Markup {
    html! {
        @for (index, turbine) in turbines.iter().take(MOST_NAMES).enumerate() {
            @if index > 0 { ", " } a href=(link(farm, turbine)) { (turbine) }
        }
        @if turbines.len() > MOST_NAMES { " and " (turbines.len() - MOST_NAMES) " more" }
    }
}

/// A time of one farm among many, with its zone. It is in UTC if the farm's detector cannot be reached.
pub(crate) fn farm_time(status: &FarmStatus, time: Timestamp) -> String {
    let zone = status
        .monitoring
        .as_ref()
        .map(|summary| Zone::named(&summary.timezone));
    zone.unwrap_or_default().labelled_minute(time)
}

pub(crate) fn note_field(label: &str) -> Markup {
    html! { label.grow { (label) input name="note" maxlength="500"; } }
}
