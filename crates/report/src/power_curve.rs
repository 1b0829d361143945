//! One turbine's power against the wind.

use std::collections::BTreeMap;

use maud::{Markup, html};
use rotorwatch_domain::{Condition, Frame, Reporting, Scores, Signal, counted, stats};

use crate::{
    canvas::{Across, Canvas, Scale, path},
    hover,
    plots::dots,
    wording::{reading, signal_label, titled},
};

/// The wind axis is cut into this many bins. The expected curve has a point for each that holds enough rows.
const BINS: u32 = 50;
const ROWS_PER_BIN: usize = 5;

/// The expected power of each of `rows`. It is NaN unless the row was monitored and shows normal operation.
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

/// `scores` are of those of the turbine's `rows` that were monitored. Absent if it has reported no wind or no power.
pub fn power_curve(wind: &Signal, power: &Signal, rows: &Frame, scores: &Scores) -> Option<Markup> {
    power_curve_for(wind, power, rows, scores, &Reporting::default())
}

/// As [`power_curve`], with a farm's display names.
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
    let (normal, others): (Vec<usize>, Vec<usize>) = (0..rows.len())
        .filter(|&row| powers[row].is_finite())
        .partition(|&row| expected[row].is_finite());
    // A failed sensor's impossible values would squeeze the curve into a corner.
    let ruling = if normal.is_empty() { &others } else { &normal };
    let scale = |values: &[f32]| Scale::over(ruling.iter().map(|&row| values[row]).chain([0.0]), 8);
    let across = scale(speeds);
    let up = scale(powers);
    let place = |&row: &usize| (across.share(speeds[row]), up.share(powers[row].max(0.0)));
    let mut bins = BTreeMap::<u32, Vec<usize>>::new();
    for &row in &normal {
        bins.entry((across.share(speeds[row]) * f64::from(BINS)) as u32)
            .or_default()
            .push(row);
    }
    let curve = bins
        .values()
        .filter(|rows| rows.len() >= ROWS_PER_BIN)
        .map(|rows| {
            (
                across.share(mean_of(speeds, rows)),
                up.share(mean_of(&expected, rows)),
            )
        });
    let describe = |rows: &[usize]| {
        let mut text = format!(
            "{}, mean of {}\nobserved {}",
            reading(wind.unit.as_str(), mean_of(speeds, rows)),
            counted(
                rows.len(),
                if normal.is_empty() {
                    "row"
                } else {
                    "normal row"
                }
            ),
            reading(power.unit.as_str(), mean_of(powers, rows))
        );
        if !normal.is_empty() {
            text += &format!(
                "\nexpected {}",
                reading(power.unit.as_str(), mean_of(&expected, rows))
            );
        }
        text
    };
    let paths = html! {
        (dots("dots other", others.iter().map(place)))
        (dots("dots", normal.iter().map(place)))
        (path("curve", [curve], ""))
        (hover::binned(BINS, ruling.iter().map(|&row| (row, across.share(speeds[row]))), describe))
    };
    let bottom = titled("Wind speed", &wind.unit);
    let side = titled("Power", &power.unit);
    let canvas = Canvas {
        height: 300,
        across: Across::Values(&across, &bottom),
        up: &up,
        unit: &side,
    };
    Some(html! { figure {
        figcaption {
            b { (signal_label(reporting, &power.name)) " against " (signal_label(reporting, &wind.name)) }
            @if !normal.is_empty() { span.key.dot { "normal operation" } span.key.curve { "expected, on average" } }
            span.key.dot.other { @if normal.is_empty() { "observed" } @else { "other rows" } }
        }
        (canvas.render("Power curve", html! {}, paths))
    } })
}
