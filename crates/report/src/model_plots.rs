//! The small plots of a model: its calibration, and its loss in training.

use maud::{Markup, html};
use rotorwatch_domain::Loss;

use crate::chart::{
    axis::Scale,
    canvas::{Canvas, XAxis},
    hover,
    path::{Shape, dots, path},
};

/// A calibration plot. `coverages` pairs the level of each prediction interval with the share of
/// the values inside it.
pub fn calibration_plot(name: &str, coverages: &[(f64, f64)]) -> Markup {
    let scale = Scale::over([0.0, 100.0], 5);
    let tooltips = coverages.iter().map(|&(level, inside)| {
        let text = format!("{:.0}% band: {:.1}% inside", 100.0 * level, 100.0 * inside);
        (level, text)
    });
    let paths = html! {
        (path("expected", [[(0.0, 0.0), (1.0, 1.0)]], Shape::Line))
        (path("observed", [coverages.iter().copied()], Shape::Line))
        (hover::nearest(tooltips.collect()))
    };
    let canvas = Canvas {
        height: 160,
        x_axis: XAxis::Values(&scale, "The band's level in %"),
        y_axis: &scale,
        unit: "Values inside, in %",
    };
    html! {
        figure {
            figcaption { b { (name) } }
            (canvas.render(&format!("Calibration of {name}"), html! {}, paths))
        }
    }
}

fn loss_curve(stage: &str, curve: &[Loss]) -> Markup {
    let x_axis = Scale::over(
        curve.iter().map(|loss| 100.0 * loss.fraction).chain([0.0]),
        5,
    );
    let y_axis = Scale::over(curve.iter().map(|loss| loss.mean).chain([0.0]), 6);
    let place = |loss: &Loss| (x_axis.share(100.0 * loss.fraction), y_axis.share(loss.mean));
    let tooltips = curve.iter().map(|loss| {
        let percent_done = 100.0 * loss.fraction;
        let text = format!("{percent_done:.0}% of the steps: loss {:.4}", loss.mean);
        (x_axis.share(percent_done), text)
    });
    let paths = html! {
        (path("observed", [curve.iter().map(place)], Shape::LineOrDot))
        (dots("dots", curve.iter().map(place)))
        (hover::nearest(tooltips.collect()))
    };
    let canvas = Canvas {
        height: 160,
        x_axis: XAxis::Values(&x_axis, "Steps taken in %"),
        y_axis: &y_axis,
        unit: "Mean loss, no unit",
    };
    html! {
        figure {
            figcaption { b { (stage) } }
            (canvas.render(&format!("Loss: {stage}"), html! {}, paths))
        }
    }
}

/// A plot of the loss for each stage of a job.
pub fn loss_plots(losses: &[Loss]) -> Markup {
    html! {
        div.multiples {
            @for curve in losses.chunk_by(|a, b| a.stage == b.stage) {
                (loss_curve(&curve[0].stage, curve))
            }
        }
    }
}
