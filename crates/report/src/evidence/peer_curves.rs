//! The evidence of an `unlike_peers` finding: its turbine's curve beside those of the peers.

use maud::{Markup, html};
use rotorwatch_domain::{Alarm, Component, PeerCurve, Reporting, counted, stats};

use crate::{
    chart::{
        axis::Scale,
        canvas::{Canvas, XAxis},
        hover,
        path::{Place, Shape, path},
    },
    wording::{axis_title, digits, reading, signal_label},
};

/// The tooltip for the curves' values at `index`: the turbine's, and the peers' median and range.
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
    let peer_quantile = |share: f64| stats::quantile(peer_curves.iter().map(value), share);
    let mut text = format!(
        "{} {}",
        turbine_curve.turbine,
        reading(unit, value(turbine_curve))
    );
    if peer_quantile(0.5).is_finite() {
        let median = reading(unit, peer_quantile(0.5));
        text += &format!(
            "\npeers' median {median} ({} to {})",
            digits(peer_quantile(0.0)),
            digits(peer_quantile(1.0))
        );
    }
    text
}

/// `None` unless the alarm is an `unlike_peers` finding.
pub(super) fn render(alarm: &Alarm, reporting: &Reporting) -> Option<Markup> {
    let comparison = alarm.comparison.as_ref()?;
    let (turbine_curve, peer_curves) = comparison.curves.split_first()?;
    let all_values = comparison.curves.iter().flat_map(|curve| &curve.values);
    let x_axis = Scale::over(
        comparison.positions.iter().map(|&position| position as f32),
        8,
    );
    let y_axis = Scale::over(all_values.map(|&value| value as f32), 8);

    let places = |curve: &PeerCurve| -> Vec<Place> {
        let points = comparison.positions.iter().zip(&curve.values);
        points
            .map(|(&position, &value)| (x_axis.share(position as f32), y_axis.share(value as f32)))
            .collect()
    };
    let tooltips = comparison
        .positions
        .iter()
        .enumerate()
        .map(|(index, &position)| {
            let heading = reading(comparison.against_unit.as_str(), position as f32);
            let values = values_at(index, turbine_curve, peer_curves, alarm.unit.as_str());
            (
                x_axis.share(position as f32),
                format!("{heading}\n{values}"),
            )
        });
    let paths = html! {
        (path("peer", peer_curves.iter().map(places), Shape::Line))
        (path("curve", [places(turbine_curve)], Shape::Line))
        (hover::nearest(tooltips.collect()))
    };

    let is_power_curve = alarm.component == Component::performance();
    let x_name = if is_power_curve {
        "Wind speed"
    } else {
        "Power"
    };
    let y_name = if is_power_curve {
        "Power"
    } else {
        "Temperature"
    };
    let x_title = axis_title(x_name, &comparison.against_unit);
    let y_title = axis_title(y_name, &alarm.unit);
    let canvas = Canvas {
        height: 260,
        x_axis: XAxis::Values(&x_axis, &x_title),
        y_axis: &y_axis,
        unit: &y_title,
    };
    let description = format!(
        "{} against {}, beside the peers",
        reporting.label(alarm.lead_signal()),
        reporting.label(&comparison.against)
    );
    Some(html! {
        figure {
            figcaption {
                b {
                    (signal_label(reporting, alarm.lead_signal())) " against "
                    (signal_label(reporting, &comparison.against))
                }
                span.key.curve { (turbine_curve.turbine) }
                span.key.peer { (counted(peer_curves.len(), "peer")) }
            }
            (canvas.render(&description, html! {}, paths))
            p.soft {
                "Each curve is fitted to one turbine's training rows, and drawn for the same "
                "weather."
            }
        }
    })
}
