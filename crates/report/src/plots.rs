//! One quantity against another: power curves, a turbine beside its peers, calibration and losses.

use std::collections::{BTreeMap, BTreeSet};

use maud::{Markup, html};
use rotorwatch_domain::{
    Alarm, Component, Condition, Frame, Loss, PeerCurve, Scores, Signal, Unit, counted, stats,
};

use crate::canvas::{Across, Canvas, Place, Scale, path};

/// Rows that fall in one cell of such a grid are drawn as one dot, so a lone row is never lost.
const CELLS: (f64, f64) = (240.0, 110.0);
/// The expected curve has a point for each such share of the wind axis that holds enough rows.
const BIN: f64 = 0.02;
const ROWS_PER_BIN: usize = 5;

pub(crate) fn titled(what: &str, unit: &Unit) -> String {
    if unit.is_stated() { format!("{what} in {unit}") } else { format!("{what}, no unit stated") }
}

pub(crate) fn dots(class: &str, places: impl Iterator<Item = Place>) -> Markup {
    let inside = places.filter(|(x, y)| (0.0..=1.0).contains(x) && (0.0..=1.0).contains(y));
    let cells: BTreeSet<_> =
        inside.map(|(x, y)| ((x * CELLS.0).round() as u16, (y * CELLS.1).round() as u16)).collect();
    path(class, cells.into_iter().map(|(x, y)| [(f64::from(x) / CELLS.0, f64::from(y) / CELLS.1)]), "h0")
}

/// One turbine's power against the wind. `scores` are of those of its `rows` that were monitored. Absent if it has
/// reported neither.
pub fn power_curve(wind: &Signal, power: &Signal, rows: &Frame, scores: &Scores) -> Option<Markup> {
    let (speeds, powers) = (rows.column(&wind.name)?, rows.column(&power.name)?);
    let (forecast, mut expected) = (&scores.forecast, vec![f32::NAN; rows.len()]);
    let means = forecast.signal(&power.name).map_or(&[][..], |own| &own.mean);
    for ((time, mean), condition) in forecast.times.iter().zip(means).zip(&forecast.conditions) {
        if let (Condition::Normal, Ok(row)) = (condition, rows.times().binary_search(time)) {
            expected[row] = *mean;
        }
    }
    let (normal, others): (Vec<usize>, Vec<usize>) =
        (0..rows.len()).partition(|&row| expected[row].is_finite());
    // A failed sensor's impossible values would squeeze the curve into a corner.
    let ruling = if normal.is_empty() { &others } else { &normal };
    let scale = |values: &[f32]| Scale::over(ruling.iter().map(|&row| values[row]).chain([0.0]), 8);
    let (across, up) = (scale(speeds), scale(powers));
    let place = |&row: &usize| (across.share(speeds[row]), up.share(powers[row].max(0.0)));
    let mut bins = BTreeMap::<u32, Vec<usize>>::new();
    normal
        .iter()
        .for_each(|&row| bins.entry((across.share(speeds[row]) / BIN) as u32).or_default().push(row));
    let curve = bins.values().filter(|rows| rows.len() >= ROWS_PER_BIN).map(|rows| {
        let mean = |values: &[f32]| stats::mean(rows.iter().map(|&row| values[row]));
        (across.share(mean(speeds)), up.share(mean(&expected)))
    });
    let paths = html! {
        (dots("dots other", others.iter().filter(|&&row| powers[row].is_finite()).map(place)))
        (dots("dots", normal.iter().filter(|&&row| powers[row].is_finite()).map(place)))
        (path("curve", [curve], ""))
    };
    let (bottom, side) = (titled("Wind speed", &wind.unit), titled("Power", &power.unit));
    let canvas = Canvas { height: 300, across: Across::Values(&across, &bottom), up: &up, unit: &side };
    Some(html! { figure {
        figcaption {
            b { (power.name) " against " (wind.name) }
            @if !normal.is_empty() { span.key.dot { "normal operation" } span.key.curve { "expected, on average" } }
            span.key.dot.other { @if normal.is_empty() { "observed" } @else { "other rows" } }
        }
        (canvas.render("Power curve", html! {}, paths))
    } })
}

/// The evidence of an `unlike_peers` finding: its turbine's curve beside those of the peers. Absent for other alarms.
pub fn peer_curves(alarm: &Alarm) -> Option<Markup> {
    let comparison = alarm.comparison.as_ref()?;
    let (turbine_curve, peer_curves) = comparison.curves.split_first()?;
    let all_values = comparison.curves.iter().flat_map(|curve| &curve.values);
    let across = Scale::over(comparison.positions.iter().map(|&position| position as f32), 8);
    let up = Scale::over(all_values.map(|&value| value as f32), 8);
    let places = |curve: &PeerCurve| -> Vec<Place> {
        let points = comparison.positions.iter().zip(&curve.values);
        points.map(|(&position, &value)| (across.share(position as f32), up.share(value as f32))).collect()
    };
    let paths = html! {
        (path("peer", peer_curves.iter().map(places), ""))
        (path("curve", [places(turbine_curve)], ""))
    };
    let is_power_curve = alarm.component == Component::performance();
    let (bottom_name, side_name) =
        if is_power_curve { ("Wind speed", "Power") } else { ("Power", "Temperature") };
    let bottom = titled(bottom_name, &comparison.against_unit);
    let side = titled(side_name, &alarm.unit);
    let canvas = Canvas { height: 260, across: Across::Values(&across, &bottom), up: &up, unit: &side };
    let description = format!("{} against {}, beside the peers", alarm.lead(), comparison.against);
    Some(html! { figure {
        figcaption {
            b { (alarm.lead()) " against " (comparison.against) }
            span.key.curve { (turbine_curve.turbine) }
            span.key.peer { (counted(peer_curves.len(), "peer")) }
        }
        (canvas.render(&description, html! {}, paths))
        p.soft { "Each curve is fitted to one turbine's training rows, and drawn for the same weather." }
    } })
}

/// `held` has each interval's level, and the share of the values that it holds.
pub fn calibration(name: &str, held: &[(f64, f64)]) -> Markup {
    let scale = Scale::over([0.0, 100.0], 5);
    let paths = html! { (path("expected", [[(0.0, 0.0), (1.0, 1.0)]], "")) (path("observed", [held.iter().copied()], "")) };
    let canvas = Canvas {
        height: 160,
        across: Across::Values(&scale, "The band's level in %"),
        up: &scale,
        unit: "Values inside, in %",
    };
    html! { figure { figcaption { b { (name) } } (canvas.render(&format!("Calibration of {name}"), html! {}, paths)) } }
}

/// A plot for each stage of a job.
pub fn losses(losses: &[Loss]) -> Markup {
    html! { div.multiples { @for curve in losses.chunk_by(|a, b| a.stage == b.stage) {
        @let across = Scale::over(curve.iter().map(|at| 100.0 * at.fraction).chain([0.0]), 5);
        @let up = Scale::over(curve.iter().map(|at| at.mean).chain([0.0]), 6);
        @let places = || curve.iter().map(|at| (across.share(100.0 * at.fraction), up.share(at.mean)));
        @let canvas = Canvas { height: 160, across: Across::Values(&across, "Steps taken in %"), up: &up, unit: "Mean loss, no unit" };
        figure {
            figcaption { b { (curve[0].stage) } }
            (canvas.render(&format!("Loss: {}", curve[0].stage), html! {}, html! { (path("observed", [places()], "h0")) (dots("dots", places())) }))
        }
    } } }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_of_rows_is_one_dot_and_a_lone_row_keeps_its_own() {
        let crowd = (0..1000).map(|row| (0.5 + f64::from(row) * 1e-6, 0.5));
        let drawn = dots("dots", crowd.chain([(1.0, 0.0), (f64::NAN, 0.2), (7.0, 0.2)])).into_string();
        assert!(drawn.contains(r#"d="M1000 1000h0M2000 2000h0""#), "{drawn}");
    }
}
