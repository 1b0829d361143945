//! The evidence of an `unlike_peers` finding: its turbine's curve beside those of the peers.

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, Component, PeerCurve, Reporting, counted, stats};

use crate::{
    canvas::{Across, Canvas, Place, Scale, path},
    hover,
    wording::{digits, reading, signal_label, titled},
};

/// What the curves show at the position with this index.
fn values_at(
    index: usize,
    turbine_curve: &PeerCurve,
    peer_curves: &[PeerCurve],
    unit: &str,
) -> String {
    let value = |curve: &PeerCurve| {
        curve
            .values
            .get(index)
            .map_or(f32::NAN, |&value| value as f32)
    };
    let of_peers = |share: f64| stats::quantile(peer_curves.iter().map(value), share);
    let mut text = format!(
        "{} {}",
        turbine_curve.turbine,
        reading(unit, value(turbine_curve))
    );
    if of_peers(0.5).is_finite() {
        let median = reading(unit, of_peers(0.5));
        text += &format!(
            "\npeers' median {median} ({} to {})",
            digits(of_peers(0.0)),
            digits(of_peers(1.0))
        );
    }
    text
}

/// Absent for other alarms.
pub(super) fn render(alarm: &Alarm, reporting: &Reporting) -> Option<Markup> {
    let comparison = alarm.comparison.as_ref()?;
    let (turbine_curve, peer_curves) = comparison.curves.split_first()?;
    let all_values = comparison.curves.iter().flat_map(|curve| &curve.values);
    let across = Scale::over(
        comparison.positions.iter().map(|&position| position as f32),
        8,
    );
    let up = Scale::over(all_values.map(|&value| value as f32), 8);
    let places = |curve: &PeerCurve| -> Vec<Place> {
        let points = comparison.positions.iter().zip(&curve.values);
        points
            .map(|(&position, &value)| (across.share(position as f32), up.share(value as f32)))
            .collect()
    };
    let readings = comparison
        .positions
        .iter()
        .enumerate()
        .map(|(index, &position)| {
            let heading = reading(comparison.against_unit.as_str(), position as f32);
            let values = values_at(index, turbine_curve, peer_curves, alarm.unit.as_str());
            (
                across.share(position as f32),
                format!("{heading}\n{values}"),
            )
        });
    let paths = html! {
        (path("peer", peer_curves.iter().map(places), ""))
        (path("curve", [places(turbine_curve)], ""))
        (hover::nearest(readings.collect()))
    };
    let is_power_curve = alarm.component == Component::performance();
    let bottom = titled(
        if is_power_curve {
            "Wind speed"
        } else {
            "Power"
        },
        &comparison.against_unit,
    );
    let side = titled(
        if is_power_curve {
            "Power"
        } else {
            "Temperature"
        },
        &alarm.unit,
    );
    let canvas = Canvas {
        height: 260,
        across: Across::Values(&across, &bottom),
        up: &up,
        unit: &side,
    };
    let description = format!(
        "{} against {}, beside the peers",
        reporting.label(alarm.lead()),
        reporting.label(&comparison.against)
    );
    Some(html! { figure {
        figcaption {
            b { (signal_label(reporting, alarm.lead())) " against " (signal_label(reporting, &comparison.against)) }
            span.key.curve { (turbine_curve.turbine) }
            span.key.peer { (counted(peer_curves.len(), "peer")) }
        }
        (canvas.render(&description, html! {}, paths))
        p.soft { "Each curve is fitted to one turbine's training rows, and drawn for the same weather." }
    } })
}
