//! Scattered dots, and the small plots of a model: its calibration, and its loss in training.

use std::collections::BTreeSet;

use maud::{Markup, html};
use rotorwatch_domain::Loss;

use crate::{
    canvas::{Across, Canvas, Place, Scale, path},
    hover,
};

/// Rows that fall in one cell of such a grid are drawn as one dot, so a lone row is never lost.
const CELLS: (f64, f64) = (240.0, 110.0);

pub(crate) fn dots(class: &str, places: impl Iterator<Item = Place>) -> Markup {
    let inside = places.filter(|(x, y)| (0.0..=1.0).contains(x) && (0.0..=1.0).contains(y));
    let cells: BTreeSet<_> = inside
        .map(|(x, y)| ((x * CELLS.0).round() as u16, (y * CELLS.1).round() as u16))
        .collect();
    path(
        class,
        cells
            .into_iter()
            .map(|(x, y)| [(f64::from(x) / CELLS.0, f64::from(y) / CELLS.1)]),
        "h0",
    )
}

/// `held` has each interval's level, and the share of the values that it holds.
pub fn calibration(name: &str, held: &[(f64, f64)]) -> Markup {
    let scale = Scale::over([0.0, 100.0], 5);
    let readings = held.iter().map(|&(level, inside)| {
        (
            level,
            format!("{:.0}% band: {:.1}% inside", 100.0 * level, 100.0 * inside),
        )
    });
    let paths = html! {
        (path("expected", [[(0.0, 0.0), (1.0, 1.0)]], ""))
        (path("observed", [held.iter().copied()], ""))
        (hover::nearest(readings.collect()))
    };
    let canvas = Canvas {
        height: 160,
        across: Across::Values(&scale, "The band's level in %"),
        up: &scale,
        unit: "Values inside, in %",
    };
    html! { figure { figcaption { b { (name) } } (canvas.render(&format!("Calibration of {name}"), html! {}, paths)) } }
}

fn loss_curve(stage: &str, curve: &[Loss]) -> Markup {
    let across = Scale::over(
        curve.iter().map(|loss| 100.0 * loss.fraction).chain([0.0]),
        5,
    );
    let up = Scale::over(curve.iter().map(|loss| loss.mean).chain([0.0]), 6);
    let place = |loss: &Loss| (across.share(100.0 * loss.fraction), up.share(loss.mean));
    let readings = curve.iter().map(|loss| {
        (
            place(loss).0,
            format!(
                "{:.0}% of the steps: loss {:.4}",
                100.0 * loss.fraction,
                loss.mean
            ),
        )
    });
    let paths = html! {
        (path("observed", [curve.iter().map(place)], "h0"))
        (dots("dots", curve.iter().map(place)))
        (hover::nearest(readings.collect()))
    };
    let canvas = Canvas {
        height: 160,
        across: Across::Values(&across, "Steps taken in %"),
        up: &up,
        unit: "Mean loss, no unit",
    };
    html! { figure { figcaption { b { (stage) } } (canvas.render(&format!("Loss: {stage}"), html! {}, paths)) } }
}

/// A plot for each stage of a job.
pub fn losses(losses: &[Loss]) -> Markup {
    html! { div.multiples { @for curve in losses.chunk_by(|a, b| a.stage == b.stage) { (loss_curve(&curve[0].stage, curve)) } } }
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
