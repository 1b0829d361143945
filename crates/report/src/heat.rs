//! Control charts' levels as colours. Blue and orange differ for the colour-blind, darker is always further out, and a
//! cell says its number too.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Span, Timestamp, Zone};

use crate::{
    canvas::{BOTTOM, grid, labels},
    time_axis::{TimeAxis, zone_label},
};

/// Each class, from which share of the limit it applies, and what the key calls it. Above zero is the harmful direction.
const CLASSES: [(&str, f32, &str); 7] = [
    ("hot4", 1.5, "1.5 and more"),
    ("hot3", 1.0, "1: alarm"),
    ("hot2", 0.6, "0.6"),
    ("hot1", 0.3, "0.3"),
    ("calm", -0.3, "as expected"),
    ("cool1", -1.0, "−0.3"),
    ("cool2", f32::NEG_INFINITY, "−1 and less"),
];
const STRIP: u32 = 22;

/// Absent for NaN.
fn class(level: f32) -> Option<&'static str> {
    CLASSES
        .iter()
        .find(|(_, from, _)| level >= *from)
        .map(|(class, ..)| *class)
}

/// Cut short and not rounded, so that a level which reads 1.0 has reached the limit.
fn tenths(level: f32) -> f32 {
    (10.0 * level).trunc() / 10.0 + 0.0
}

/// A table's cell that leads to `link`.
pub fn heat_cell(level: Option<f32>, link: &str) -> Markup {
    html! { @match level.and_then(|level| Some((level, class(level)?))) {
        Some((level, class)) => td class={ "heat " (class) } { a href=(link) { (format!("{:.1}", tenths(level))) } },
        None => td.heat title="No chart" { "–" },
    } }
}

pub fn heat_key() -> Markup {
    html! { figcaption { @for (class, _, label) in CLASSES.iter().rev() { span class={ "key swatch " (class) } { (label) } } } }
}

/// One row of a heat map over time.
pub struct Strip {
    pub label: Markup,
    /// The start of each day that has a level, in order.
    pub days: Vec<(Timestamp, f32)>,
}

/// Whether two days are drawn as one piece. Calm days are most days, so their levels need not be equal.
fn are_alike(earlier: &(Timestamp, f32), later: &(Timestamp, f32)) -> bool {
    let is_same_colour = class(earlier.1) == class(later.1);
    let reads_the_same = class(later.1) == Some("calm") || tenths(earlier.1) == tenths(later.1);
    later.0 - earlier.0 == Span::DAY && is_same_colour && reads_the_same
}

/// A run of days that are alike, with their dates and levels on hover.
fn piece(axis: TimeAxis, run: &[(Timestamp, f32)]) -> Option<Markup> {
    let &(first_day, first_level) = run.first()?;
    let &(last_day, _) = run.last()?;
    let levels = || run.iter().map(|&(_, level)| tenths(level));
    let lowest = levels().fold(f32::NAN, f32::min);
    let highest = levels().fold(f32::NAN, f32::max);
    let period = Period::new(first_day, last_day + Span::DAY);
    let dates = if run.len() == 1 {
        first_day.date()
    } else {
        period.dates()
    };
    let range = if lowest == highest {
        format!("{lowest:.1}")
    } else {
        format!("{lowest:.1} to {highest:.1}")
    };
    Some(axis.shade(
        class(first_level)?,
        period,
        1,
        STRIP - 2,
        Some(&format!("{dates}: {range}")),
    ))
}

/// The days of control charts are UTC days, so the axis is in UTC for every farm.
pub fn heat_strips(period: Period, strips: &[Strip]) -> Markup {
    let axis = TimeAxis(period);
    let utc = Zone::default();
    let ticks = axis.ticks(&utc);
    html! { div.strips {
        @for strip in strips {
            span { (strip.label) }
            svg height=(STRIP) role="img" aria-label="The furthest level on each day" {
                @for drawn in strip.days.chunk_by(are_alike).filter_map(|run| piece(axis, run)) { (drawn) }
                (grid(&ticks, 0, STRIP))
            }
        }
        span {}
        svg height=(BOTTOM) { (labels(&ticks, 0)) (zone_label(&utc, 0)) }
    } }
}
