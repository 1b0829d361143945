//! The tooltips of a trace's points.

use maud::Markup;
use rotorwatch_domain::{Span, Zone};

use super::{data::Trace, point::Point};
use crate::{
    chart::{
        hover::{self, Target},
        time_axis::TimeAxis,
    },
    wording::{digits, reading, signed_reading},
};

impl Trace {
    /// The time of a point. Points of a day or more are made of UTC days, whatever the farm's zone.
    fn time_text(&self, position: usize, zone: &Zone) -> String {
        let start = self.start(position);
        match self.step {
            Span::DAY => format!("{} UTC", start.format_date()),
            step if step > Span::DAY => {
                format!(
                    "{} to {} UTC",
                    start.format_date(),
                    (start + step - Span::DAY).format_date()
                )
            }
            _ => zone.labelled_minute(start),
        }
    }

    /// A tooltip for each position for which `lines` returns any line.
    pub(super) fn hover_targets(
        &self,
        zone: &Zone,
        lines: impl Fn(usize) -> Vec<String>,
    ) -> Markup {
        let axis = TimeAxis(self.period);
        hover::targets((0..self.points.len()).filter_map(|position| {
            let lines = lines(position);
            (!lines.is_empty()).then(|| Target {
                from: axis.share(self.start(position)),
                until: axis.share(self.start(position + 1)),
                text: format!("{}\n{}", self.time_text(position, zone), lines.join("\n")),
            })
        }))
    }

    fn departure_line(&self, point: &Point) -> Option<String> {
        let departure = Some(self.departure(point)).filter(|departure| departure.is_finite())?;
        let mut line = format!(
            "{} {}",
            self.departure_name(),
            signed_reading(self.departure_unit(), departure)
        );
        let [low, high] = self.departure_edges(point);
        if self.is_outside(point) {
            line += &format!(", {} the band", self.side());
        } else if self.step == Span::ROW && low.is_finite() {
            line += &format!(", band {} to {}", digits(low), digits(high));
        }
        Some(line)
    }

    /// The lines of a point's tooltip, which has the values of all the panels.
    pub(super) fn readout(&self, point: &Point, is_predicted: bool) -> Vec<String> {
        let unit = self.signal.unit.as_str();
        let mut lines = Vec::from_iter(self.departure_line(point));
        if point.shown().count > 0 {
            lines.push(format!("observed {}", reading(unit, point.shown().mean())));
        }
        if self.shows_range() && point.reported.count > 0 {
            lines.push(format!(
                "rows {} to {}",
                digits(point.reported.low),
                digits(point.reported.high)
            ));
        }
        if point.expected.count > 0 {
            lines.push(format!("expected {}", reading(unit, point.expected.mean())));
        } else if !is_predicted && point.others.count > 0 {
            lines.push(format!(
                "other turbines {}",
                reading(unit, point.others.mean())
            ));
        }
        if point.level.count > 0 {
            lines.push(format!("chart {} × limit", digits(point.level.furthest())));
        }
        if point.is_paused() {
            lines.push("paused".to_owned());
        }
        lines
    }
}
