//! Heat maps of control charts' levels. Colour-blind readers can tell blue from orange, a darker
//! colour is always further from zero, and each cell also shows its number.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Span, Timestamp, Zone};

use crate::chart::{
    axis::{LABELS_HEIGHT, grid, labels},
    time_axis::{TimeAxis, zone_label},
};

/// The colour of a range of levels. A level is a multiple of the chart's limit, and is positive in
/// the harmful direction.
struct Colour {
    class: &'static str,
    lowest_level: f32,
    /// The colour's text in the key.
    label: &'static str,
}

impl Colour {
    const fn new(class: &'static str, lowest_level: f32, label: &'static str) -> Self {
        Self {
            class,
            lowest_level,
            label,
        }
    }
}

/// The colours, from the highest level down.
const COLOURS: [Colour; 7] = [
    Colour::new("hot4", 1.5, "1.5 and more"),
    Colour::new("hot3", 1.0, "1: alarm"),
    Colour::new("hot2", 0.6, "0.6"),
    Colour::new("hot1", 0.3, "0.3"),
    Colour::new("calm", -0.3, "as expected"),
    Colour::new("cool1", -1.0, "−0.3"),
    Colour::new("cool2", f32::NEG_INFINITY, "−1 and less"),
];
/// The height of a strip, in pixels.
const STRIP_HEIGHT: u32 = 22;

/// The CSS class of a level's colour. `None` for NaN.
fn class(level: f32) -> Option<&'static str> {
    COLOURS
        .iter()
        .find(|colour| level >= colour.lowest_level)
        .map(|colour| colour.class)
}

/// A level truncated to tenths. It is not rounded, so that a level shown as 1.0 has reached the
/// limit. Adding 0.0 turns -0.0 into 0.0.
fn tenths(level: f32) -> f32 {
    (10.0 * level).trunc() / 10.0 + 0.0
}

/// A coloured table cell that shows a level and links to `link`.
pub fn heat_cell(level: Option<f32>, link: &str) -> Markup {
    html! {
        @match level.and_then(|level| Some((level, class(level)?))) {
            Some((level, class)) => {
                td class={ "heat " (class) } { a href=(link) { (format!("{:.1}", tenths(level))) } }
            },
            None => td.heat title="No chart" { "–" },
        }
    }
}

pub fn heat_key() -> Markup {
    html! {
        figcaption {
            @for Colour { class, label, .. } in COLOURS.iter().rev() {
                span class={ "key swatch " (class) } { (label) }
            }
        }
    }
}

/// One row of a heat map over time.
pub struct Strip {
    pub label: Markup,
    /// The start of each day that has a level, in order.
    pub days: Vec<(Timestamp, f32)>,
}

/// Whether two days are drawn as one rectangle. Most days are calm, so calm days are merged even if
/// their levels differ.
fn are_alike(
    &(earlier_day, earlier_level): &(Timestamp, f32),
    &(later_day, later_level): &(Timestamp, f32),
) -> bool {
    let is_next_day = later_day - earlier_day == Span::DAY;
    let is_same_colour = class(earlier_level) == class(later_level);
    let is_calm = class(later_level) == Some("calm");
    is_next_day && is_same_colour && (is_calm || tenths(earlier_level) == tenths(later_level))
}

/// The rectangle of a run of days that are alike, with their dates and levels as its tooltip.
fn draw_run(axis: TimeAxis, run: &[(Timestamp, f32)]) -> Option<Markup> {
    let &(first_day, first_level) = run.first()?;
    let &(last_day, _) = run.last()?;
    let levels = || run.iter().map(|&(_, level)| tenths(level));
    let lowest = levels().fold(f32::NAN, f32::min);
    let highest = levels().fold(f32::NAN, f32::max);
    let period = Period::new(first_day, last_day + Span::DAY);
    let dates = if run.len() == 1 {
        first_day.format_date()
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
        STRIP_HEIGHT - 2,
        Some(&format!("{dates}: {range}")),
    ))
}

/// A heat map over time. Control charts use UTC days, so its axis is in UTC for every farm.
pub fn heat_strips(period: Period, strips: &[Strip]) -> Markup {
    let axis = TimeAxis(period);
    let utc = Zone::default();
    let ticks = axis.ticks(&utc);
    html! {
        div.strips {
            @for strip in strips {
                span { (strip.label) }
                svg height=(STRIP_HEIGHT) role="img" aria-label="The furthest level on each day" {
                    @for run in strip.days.chunk_by(are_alike) {
                        @if let Some(rectangle) = draw_run(axis, run) { (rectangle) }
                    }
                    (grid(&ticks, 0, STRIP_HEIGHT))
                }
            }
            span {}
            svg height=(LABELS_HEIGHT) { (labels(&ticks, 0)) (zone_label(&utc, 0)) }
        }
    }
}
