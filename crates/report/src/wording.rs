//! Formatting signals, periods and values for pages.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Reporting, SignalName, Span, Unit, Zone};

/// A signal's display name, with the column's name as its tooltip.
pub fn signal_label(reporting: &Reporting, signal: &SignalName) -> Markup {
    html! { @match reporting.display_names.get(signal) {
        Some(name) => span title={ "Column " (signal) } { (name) },
        None => (signal),
    } }
}

/// A label such as `Rear bearing [Gen_Bear2_Temp_Avg]`, or the column's name alone if the signal
/// has no display name.
pub fn signal_with_column(reporting: &Reporting, signal: &SignalName) -> String {
    match reporting.display_names.get(signal) {
        Some(name) => format!("{name} [{signal}]"),
        None => signal.to_string(),
    }
}

/// A period's first and last day in `zone`, such as `2017-01-01 to 2017-08-31`.
pub fn dates_in(zone: &Zone, period: Period) -> String {
    format!(
        "{} to {}",
        zone.format_date(period.from),
        zone.format_date(period.until - Span::ROW)
    )
}

/// Writes a name from the API, such as `forced_outage`, with spaces.
pub(crate) fn words(word: &str) -> String {
    word.replace('_', " ")
}

/// A departure, with its sign.
pub(crate) fn signed(unit: &Unit, value: f64) -> String {
    format!("{}{}", plus_sign(value), unit.show(value))
}

fn plus_sign(value: f64) -> &'static str {
    if value > 0.0 { "+" } else { "" }
}

/// A number to about three significant digits. Charts need more digits than sentences do, to tell
/// neighbouring points apart.
pub(crate) fn digits(value: f32) -> String {
    match value.abs() {
        1e9.. => format!("{value:.2e}"),
        200.0.. => format!("{value:.0}"),
        10.0.. => format!("{value:.1}"),
        _ => format!("{value:.2}"),
    }
}

/// A value with its unit, for a tooltip.
pub(crate) fn reading(unit: &str, value: f32) -> String {
    let gap = if matches!(unit, "" | "°" | "%") {
        ""
    } else {
        " "
    };
    format!("{}{gap}{unit}", digits(value))
}

/// A departure with its sign and unit, for a tooltip.
pub(crate) fn signed_reading(unit: &str, value: f32) -> String {
    format!("{}{}", plus_sign(value.into()), reading(unit, value))
}

/// The title of an axis.
pub(crate) fn axis_title(quantity: &str, unit: &Unit) -> String {
    if unit.is_stated() {
        format!("{quantity} in {unit}")
    } else {
        format!("{quantity}, no unit stated")
    }
}
