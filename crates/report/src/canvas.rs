//! Axes and grids. Places are shares of the chart's size, so a chart fills any width while its text keeps its size.

use std::fmt::Write;

use maud::{Markup, html};
use rotorwatch_domain::Zone;

use crate::time_axis::{TimeAxis, fits_margin, zone_label};

/// Above the plot, for the unit and the marks' labels. The style sheet's `.panels > .hover` starts this far down.
const TOP: u32 = 26;
/// Below it, for the labels of the horizontal axis.
pub(crate) const BOTTOM: u32 = 22;
/// Below those, for that axis's title.
const TITLE: u32 = 18;
/// Paths are drawn in a square of this side, which is stretched over the plot.
const SIDE: f64 = 2000.0;

/// From the left and from the bottom, each from 0 to 1.
pub(crate) type Place = (f64, f64);

pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}

/// A value axis.
pub(crate) struct Scale {
    /// Round values, which span the data.
    ticks: Vec<f64>,
    data: [f64; 2],
    ends: [f64; 2],
}

impl Scale {
    /// It spans those of `values` that are numbers, in about `steps` steps, and has round ends.
    pub(crate) fn over(values: impl IntoIterator<Item = f32>, steps: u32) -> Self {
        let values = values
            .into_iter()
            .filter(|value| value.is_finite())
            .map(|value| (value, value));
        let (low, high) = values
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 1.0));
        let low = f64::from(low);
        let high = f64::from(high);
        let rough = (high - low).max(1e-3 * high.abs()).max(1e-3) / f64::from(steps.max(2));
        let power = 10_f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|factor| factor * power)
            .into_iter()
            .find(|&step| step >= rough);
        let step = step.unwrap_or(10.0 * power);
        let first = (low / step).floor();
        let count = ((high / step).ceil() - first).max(1.0) as usize;
        let ticks: Vec<f64> = (0..=count)
            .map(|index| (first + index as f64) * step + 0.0)
            .collect();
        Self {
            data: [low, high],
            ends: [ticks[0], ticks[count]],
            ticks,
        }
    }

    /// Has it end just beyond the data, as long as that leaves it two ticks.
    pub(crate) fn tight(self) -> Self {
        let [low, high] = self.data;
        let margin = 0.05 * (high - low);
        let ends = [
            self.ends[0].max(low - margin),
            self.ends[1].min(high + margin),
        ];
        let inside = self
            .ticks
            .iter()
            .filter(|tick| (ends[0]..=ends[1]).contains(tick))
            .count();
        if inside >= 2 {
            Self { ends, ..self }
        } else {
            self
        }
    }

    fn place(&self, value: f64) -> f64 {
        (value - self.ends[0]) / (self.ends[1] - self.ends[0])
    }

    pub(crate) fn share(&self, value: f32) -> f64 {
        self.place(value.into())
    }

    pub(crate) fn ticks(&self) -> Vec<Tick> {
        let decimals = (-(self.ticks[1] - self.ticks[0]).log10() - 1e-6)
            .ceil()
            .max(0.0) as usize;
        let tick = |value: &f64| Tick {
            share: self.place(*value),
            label: if value.abs() < 1e6 {
                format!("{value:.decimals$}")
            } else {
                format!("{value:.1e}")
            },
            minor: false,
        };
        self.ticks
            .iter()
            .map(tick)
            .filter(|tick| (0.0..=1.0).contains(&tick.share))
            .collect()
    }
}

#[derive(Clone)]
pub(crate) struct Tick {
    pub(crate) share: f64,
    pub(crate) label: String,
    /// Whether a narrow screen does without its label.
    pub(crate) minor: bool,
}

/// Upright grid lines from `top` to `bottom`.
pub(crate) fn grid(ticks: &[Tick], top: u32, bottom: u32) -> Markup {
    html! { @for tick in ticks { line.grid x1=(percent(tick.share)) x2=(percent(tick.share)) y1=(top) y2=(bottom) {} } }
}

/// The labels below them.
pub(crate) fn labels(ticks: &[Tick], bottom: u32) -> Markup {
    html! { @for tick in ticks {
        text.minor[tick.minor] x=(percent(tick.share)) y=(bottom + 16) text-anchor="middle" { (tick.label) }
    } }
}

/// Each run is drawn without lifting the pen, and ends with `end`: `Z` closes it, and `h0` shows a lone point.
pub(crate) fn path<Run: IntoIterator<Item = Place>>(
    class: &str,
    runs: impl IntoIterator<Item = Run>,
    end: &str,
) -> Markup {
    let mut text = String::new();
    for run in runs {
        for (index, (x, y)) in run.into_iter().enumerate() {
            let pen = if index == 0 { 'M' } else { ' ' };
            let _ = write!(
                text,
                "{pen}{} {}",
                (x * SIDE).round() as i32,
                ((1.0 - y) * SIDE).round() as i32
            );
        }
        text += end;
    }
    html! { @if text.starts_with('M') { path class=(class) d=(text) {} } }
}

pub(crate) enum Across<'a> {
    Time {
        axis: TimeAxis,
        zone: &'a Zone,
        labelled: bool,
    },
    /// With what it measures, and in which unit.
    Values(&'a Scale, &'a str),
    /// With a label under the middle of each column, and no upright grid lines.
    Columns(&'a [Tick]),
}

/// A plot with its axes.
pub(crate) struct Canvas<'a> {
    pub(crate) height: u32,
    pub(crate) across: Across<'a>,
    pub(crate) up: &'a Scale,
    pub(crate) unit: &'a str,
}

impl Canvas<'_> {
    /// `paths` are from [`path`]. `behind` them, x is a percentage, and y counts pixels from the plot's top.
    pub(crate) fn render(&self, description: &str, behind: Markup, paths: Markup) -> Markup {
        let (ticks, below) = match self.across {
            Across::Time {
                axis,
                zone,
                labelled: false,
            } => (axis.ticks(zone), 6),
            Across::Time { axis, zone, .. } if fits_margin(zone) => (axis.ticks(zone), BOTTOM),
            Across::Time { axis, zone, .. } => (axis.ticks(zone), BOTTOM + TITLE),
            Across::Values(scale, _) => (scale.ticks(), BOTTOM + TITLE),
            Across::Columns(ticks) => (ticks.to_vec(), BOTTOM),
        };
        html! {
            div.chart { svg height=(TOP + self.height + below) role="img" aria-label=(description) {
                text.unit x="-46" y="13" { (self.unit) }
                g transform={ "translate(0 " (TOP) ")" } {
                    (behind)
                    @if !matches!(self.across, Across::Columns(_)) { (grid(&ticks, 0, self.height)) }
                    @for tick in self.up.ticks() {
                        @let y = ((1.0 - tick.share) * f64::from(self.height)).round();
                        line.grid x2="100%" y1=(y) y2=(y) {}
                        text x="-6" y=(y + 4.0) text-anchor="end" { (tick.label) }
                    }
                    svg height=(self.height) viewBox={ "0 0 " (SIDE) " " (SIDE) } preserveAspectRatio="none" { (paths) }
                    @match self.across {
                        Across::Time { labelled: false, .. } => {},
                        Across::Time { zone, .. } => { (labels(&ticks, self.height)) (zone_label(zone, self.height)) },
                        Across::Columns(_) => (labels(&ticks, self.height)),
                        Across::Values(_, title) => {
                            (labels(&ticks, self.height))
                            text.unit x="50%" y=(self.height + 34) text-anchor="middle" { (title) }
                        },
                    }
                }
            } }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_span_the_values() {
        let labels = |scale: Scale| {
            Vec::from_iter(scale.ticks().into_iter().map(|tick| tick.label)).join(" ")
        };
        assert_eq!(
            labels(Scale::over([81.0, f32::NAN, 37.0], 5)),
            "30 40 50 60 70 80 90"
        );
        assert_eq!(
            labels(Scale::over([81.0, 37.0], 5).tight()),
            "40 50 60 70 80"
        );
        for values in [
            [5.0, 5.0],
            [0.0, 0.0],
            [-f32::MAX, f32::MAX],
            [f32::NAN, f32::INFINITY],
        ] {
            assert!(
                (2..12).contains(&Scale::over(values, 5).tight().ticks().len()),
                "{values:?}"
            );
        }
    }
}
