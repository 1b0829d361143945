//! Formatting words, messages, shares and times.

use std::fmt::Display;

use maud::{Markup, html};
use rotorwatch_domain::{FarmStatus, Timestamp, Zone};

/// Writes a name from the API, such as `rolled_back`, with spaces.
pub(crate) fn words(word: impl Display) -> String {
    word.to_string().replace('_', " ")
}

/// `text` with its first letter in upper case.
pub(crate) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters)
        .collect()
}

/// Writes a message as a sentence. Text between backticks becomes `<code>`.
pub(crate) fn sentence(message: &str) -> Markup {
    html! {
        @for (index, piece) in capitalised(message.trim_end_matches('.')).split('`').enumerate() {
            @if index % 2 == 1 { code { (piece) } } @else { (piece) }
        }
        "."
    }
}

pub(crate) fn percent(share: impl Into<f64>) -> String {
    format!("{:.1}%", 100.0 * share.into())
}

/// A time in a farm's zone, labelled with that zone. It is in UTC if the farm's detector cannot be
/// reached.
pub(crate) fn farm_time(status: &FarmStatus, time: Timestamp) -> String {
    let zone = status
        .monitoring
        .as_ref()
        .map(|summary| Zone::named(&summary.timezone));
    zone.unwrap_or_default().labelled_minute(time)
}
