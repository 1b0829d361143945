//! Lines, areas and dots, as SVG paths.

use std::{collections::BTreeSet, fmt::Write};

use maud::{Markup, html};

/// Paths are drawn in a square of this side, which is stretched over the plot.
pub(crate) const SIDE: f64 = 2000.0;
/// Points in the same cell of a grid with this many columns and rows are drawn as one dot. Unlike
/// sampling, that never loses a lone point.
const DOT_COLUMNS: f64 = 240.0;
const DOT_ROWS: f64 = 110.0;

/// A point of a plot, as its shares of the width from the left and of the height from the bottom.
pub(crate) type Place = (f64, f64);

#[derive(Clone, Copy)]
pub(crate) enum Shape {
    /// An open line. A run of one point is invisible.
    Line,
    /// An open line. A run of one point shows as a dot.
    LineOrDot,
    /// A closed outline.
    Area,
}

/// An SVG path with one unbroken stroke through the places of each run. Empty if there are no
/// places.
pub(crate) fn path<Run: IntoIterator<Item = Place>>(
    class: &str,
    runs: impl IntoIterator<Item = Run>,
    shape: Shape,
) -> Markup {
    let end_of_run = match shape {
        Shape::Line => "",
        Shape::LineOrDot => "h0",
        Shape::Area => "Z",
    };
    let mut commands = String::new();
    for run in runs {
        for (index, (x_share, y_share)) in run.into_iter().enumerate() {
            let prefix = if index == 0 { 'M' } else { ' ' };
            let x = (x_share * SIDE).round() as i32;
            let y = ((1.0 - y_share) * SIDE).round() as i32;
            // Writing to a string cannot fail.
            let _ = write!(commands, "{prefix}{x} {y}");
        }
        commands += end_of_run;
    }
    html! { @if commands.starts_with('M') { path class=(class) d=(commands) {} } }
}

/// The dots of a scatter plot. Places outside the plot are left out.
pub(crate) fn dots(class: &str, places: impl Iterator<Item = Place>) -> Markup {
    let mut cells = BTreeSet::new();
    for (x, y) in places {
        if (0.0..=1.0).contains(&x) && (0.0..=1.0).contains(&y) {
            let column = (x * DOT_COLUMNS).round() as u16;
            let row = (y * DOT_ROWS).round() as u16;
            cells.insert((column, row));
        }
    }
    let runs = cells
        .into_iter()
        .map(|(column, row)| [(f64::from(column) / DOT_COLUMNS, f64::from(row) / DOT_ROWS)]);
    path(class, runs, Shape::LineOrDot)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_of_rows_is_one_dot_and_a_lone_row_keeps_its_own() {
        let crowd = (0..1000).map(|row| (0.5 + f64::from(row) * 1e-6, 0.5));
        let drawn = dots(
            "dots",
            crowd.chain([(1.0, 0.0), (f64::NAN, 0.2), (7.0, 0.2)]),
        )
        .into_string();
        assert!(drawn.contains(r#"d="M1000 1000h0M2000 2000h0""#), "{drawn}");
    }
}
