//! Control charts' levels as colours. Blue and orange differ for the colour-blind, darker is always further out, and a
//! cell says its number too.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Span, Timestamp};

use crate::canvas::{BOTTOM, TimeAxis, grid, labels, zone};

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
    CLASSES.iter().find(|(_, from, _)| level >= *from).map(|(class, ..)| *class)
}

/// A table's cell that leads to `link`.
pub fn heat_cell(level: Option<f32>, link: &str) -> Markup {
    html! { @match level.and_then(|level| Some((level, class(level)?))) {
        // Cut short and not rounded, so that a cell which says 1.0 has reached the limit.
        Some((level, class)) => td class={ "heat " (class) } { a href=(link) { (format!("{:.1}", (10.0 * level).trunc() / 10.0 + 0.0)) } },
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

pub fn heat_strips(period: Period, strips: &[Strip]) -> Markup {
    let (axis, ticks) = (TimeAxis(period), TimeAxis(period).ticks());
    let alike =
        |a: &(Timestamp, f32), b: &(Timestamp, f32)| b.0 - a.0 == Span::DAY && class(a.1) == class(b.1);
    html! { div.strips {
        @for strip in strips {
            span { (strip.label) }
            svg height=(STRIP) role="img" aria-label="The furthest level on each day" {
                @for run in strip.days.chunk_by(alike) {
                    @if let Some(class) = class(run[0].1) {
                        (axis.shade(class, Period::new(run[0].0, run[run.len() - 1].0 + Span::DAY), 1, STRIP - 2))
                    }
                }
                (grid(&ticks, 0, STRIP))
            }
        }
        span {}
        svg height=(BOTTOM) { (labels(&ticks, 0)) (zone(0)) }
    } }
}
