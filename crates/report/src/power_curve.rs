//! One turbine's power against the wind.

use std::collections::BTreeMap;

use maud::{Markup, html};
use rotorwatch_domain::{Condition, Frame, Reporting, Scores, Signal, counted, stats};

use crate::{
    chart::{
        axis::Scale,
        canvas::{Canvas, XAxis},
        hover,
        path::{Shape, dots, path},
    },
    wording::{axis_title, reading, signal_label},
};

/// The wind axis is cut into this many bins. The expected curve has a point for each that holds
/// enough rows.
const BINS: u32 = 50;
const MIN_ROWS_PER_BIN: usize = 5;

/// The expected power of each of `rows`. It is NaN unless the row was monitored and shows normal
/// operation.
fn expected_power(power: &Signal, rows: &Frame, scores: &Scores) -> Vec<f32> {
    let forecast = &scores.forecast;
    let means = forecast
        .signal(&power.name)
        .map_or(&[][..], |predicted| &predicted.mean);
    let mut expected = vec![f32::NAN; rows.len()];
    for ((time, mean), condition) in forecast.times.iter().zip(means).zip(&forecast.conditions) {
        if let (Condition::Normal, Ok(row)) = (condition, rows.times().binary_search(time)) {
            expected[row] = *mean;
        }
    }
    expected
}

fn mean_of(values: &[f32], rows: &[usize]) -> f32 {
    stats::mean(rows.iter().map(|&row| values[row]))
}

/// A scatter plot of power against wind speed, with the expected curve. `scores` cover those of the
/// turbine's `rows` that were monitored. `None` if `rows` lack the wind speed or the power.
pub fn power_curve(wind: &Signal, power: &Signal, rows: &Frame, scores: &Scores) -> Option<Markup> {
    power_curve_for(wind, power, rows, scores, &Reporting::default())
}

/// Like [`power_curve`], with a farm's display names.
pub fn power_curve_for(
    wind: &Signal,
    power: &Signal,
    rows: &Frame,
    scores: &Scores,
    reporting: &Reporting,
) -> Option<Markup> {
    let speeds = rows.column(&wind.name)?;
    let powers = rows.column(&power.name)?;
    let expected = expected_power(power, rows, scores);
    let (normal_rows, other_rows): (Vec<usize>, Vec<usize>) = (0..rows.len())
        .filter(|&row| powers[row].is_finite())
        .partition(|&row| expected[row].is_finite());
    // The axes fit the normal rows if there are any. A failed sensor's impossible values would
    // squeeze the curve into a corner.
    let main_rows = if normal_rows.is_empty() {
        &other_rows
    } else {
        &normal_rows
    };
    let scale =
        |values: &[f32]| Scale::over(main_rows.iter().map(|&row| values[row]).chain([0.0]), 8);
    let x_axis = scale(speeds);
    let y_axis = scale(powers);
    let place = |&row: &usize| {
        (
            x_axis.share(speeds[row]),
            y_axis.share(powers[row].max(0.0)),
        )
    };

    let mut bins = BTreeMap::<u32, Vec<usize>>::new();
    for &row in &normal_rows {
        let bin = (x_axis.share(speeds[row]) * f64::from(BINS)) as u32;
        bins.entry(bin).or_default().push(row);
    }
    let curve = bins
        .values()
        .filter(|rows| rows.len() >= MIN_ROWS_PER_BIN)
        .map(|rows| {
            (
                x_axis.share(mean_of(speeds, rows)),
                y_axis.share(mean_of(&expected, rows)),
            )
        });

    let has_normal_rows = !normal_rows.is_empty();
    let row_noun = if has_normal_rows { "normal row" } else { "row" };
    let describe = |rows: &[usize]| {
        let speed = reading(wind.unit.as_str(), mean_of(speeds, rows));
        let count = counted(rows.len(), row_noun);
        let observed = reading(power.unit.as_str(), mean_of(powers, rows));
        let mut text = format!("{speed}, mean of {count}\nobserved {observed}");
        if has_normal_rows {
            let expected = reading(power.unit.as_str(), mean_of(&expected, rows));
            text += &format!("\nexpected {expected}");
        }
        text
    };
    let shares = main_rows
        .iter()
        .map(|&row| (row, x_axis.share(speeds[row])));

    let paths = html! {
        (dots("dots other", other_rows.iter().map(place)))
        (dots("dots", normal_rows.iter().map(place)))
        (path("curve", [curve], Shape::Line))
        (hover::binned(BINS, shares, describe))
    };
    let x_title = axis_title("Wind speed", &wind.unit);
    let y_title = axis_title("Power", &power.unit);
    let canvas = Canvas {
        height: 300,
        x_axis: XAxis::Values(&x_axis, &x_title),
        y_axis: &y_axis,
        unit: &y_title,
    };
    Some(html! {
        figure {
            figcaption {
                b {
                    (signal_label(reporting, &power.name)) " against "
                    (signal_label(reporting, &wind.name))
                }
                @if !normal_rows.is_empty() {
                    span.key.dot { "normal operation" }
                    span.key.curve { "expected, on average" }
                }
                span.key.dot.other {
                    @if normal_rows.is_empty() { "observed" } @else { "other rows" }
                }
            }
            (canvas.render("Power curve", html! {}, paths))
        }
    })
}
