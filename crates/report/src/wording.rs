//! Signals, periods and values, as pages write them.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Reporting, SignalName, Span, Unit, Zone};

/// A signal's display name. Pointing at it shows the column's name.
pub fn signal_label(reporting: &Reporting, signal: &SignalName) -> Markup {
    html! { @match reporting.display_names.get(signal) {
        Some(name) => span title={ "Column " (signal) } { (name) },
        None => (signal),
    } }
}

/// As `Rear bearing [Gen_Bear2_Temp_Avg]`, or the column's name alone if it has no display name.
pub fn signal_with_column(reporting: &Reporting, signal: &SignalName) -> String {
    match reporting.display_names.get(signal) {
        Some(name) => format!("{name} [{signal}]"),
        None => signal.to_string(),
    }
}

/// A period's first and last day by a zone's clocks, as `2017-01-01 to 2017-08-31`.
pub fn dates_in(zone: &Zone, period: Period) -> String {
    format!(
        "{} to {}",
        zone.date(period.from),
        zone.date(period.until - Span::ROW)
    )
}

/// A word of the API, such as `forced_outage`, for people.
pub(crate) fn words(word: &str) -> String {
    word.replace('_', " ")
}

/// A departure, with its sign.
pub(crate) fn signed(unit: &Unit, value: f64) -> String {
    format!("{}{}", if value > 0.0 { "+" } else { "" }, unit.show(value))
}

/// A number to about three digits. Charts need more of them than sentences, to tell neighbouring points apart.
pub(crate) fn digits(value: f32) -> String {
    match value.abs() {
        1e9.. => format!("{value:.2e}"),
        200.0.. => format!("{value:.0}"),
        10.0.. => format!("{value:.1}"),
        _ => format!("{value:.2}"),
    }
}

/// A value that is read off a chart.
pub(crate) fn reading(unit: &str, value: f32) -> String {
    let gap = if matches!(unit, "" | "°" | "%") {
        ""
    } else {
        " "
    };
    format!("{}{gap}{unit}", digits(value))
}

/// A departure that is read off a chart, with its sign.
pub(crate) fn signed_reading(unit: &str, value: f32) -> String {
    format!(
        "{}{}",
        if value > 0.0 { "+" } else { "" },
        reading(unit, value)
    )
}

/// The title of an axis.
pub(crate) fn titled(what: &str, unit: &Unit) -> String {
    if unit.is_stated() {
        format!("{what} in {unit}")
    } else {
        format!("{what}, no unit stated")
    }
}
