//! A plot of lines and bands against time.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Timestamp, Zone};

use super::{
    axis::{Scale, percent},
    canvas::{Canvas, XAxis},
    path::{Place, Shape, path},
    time_axis::TimeAxis,
};

/// The vertical axis has about one tick for this many pixels.
const PIXELS_PER_TICK: u32 = 20;
/// The approximate width of a mark's label, as a share of a wide plot's.
const LABEL_WIDTH: f64 = 0.06;

/// An instant to mark with a line.
#[derive(Clone)]
pub(crate) struct Mark {
    pub(crate) time: Timestamp,
    /// The mark's CSS class.
    pub(crate) class: &'static str,
    /// A short label, shown above the line.
    pub(crate) label: String,
    /// The mark's tooltip.
    pub(crate) detail: String,
}

/// A line through one value for each time of its panel. NaN leaves a gap.
pub(crate) struct Line {
    pub(crate) class: &'static str,
    pub(crate) values: Vec<f32>,
}

/// The area between a lower and an upper value for each time of its panel. NaN leaves a gap.
pub(crate) struct Area {
    pub(crate) class: &'static str,
    pub(crate) lower: Vec<f32>,
    pub(crate) upper: Vec<f32>,
}

impl Area {
    pub(crate) fn has_values(&self) -> bool {
        self.lower.iter().any(|value| value.is_finite())
    }
}

/// One plot against time. Each `class` in it is a CSS class.
pub(crate) struct Panel<'a> {
    pub(crate) period: Period,
    pub(crate) zone: &'a Zone,
    pub(crate) height: u32,
    pub(crate) unit: &'a str,
    pub(crate) times: &'a [Timestamp],
    pub(crate) bands: Vec<Area>,
    pub(crate) lines: Vec<Line>,
    /// For each time, the value to mark with a dot because it is outside the band, or NaN. Empty if
    /// the panel has no dots.
    pub(crate) outside: Vec<f32>,
    /// The values at which a horizontal line is drawn.
    pub(crate) limits: Vec<f32>,
    /// The periods to shade, each with its class.
    pub(crate) shades: Vec<(&'static str, Period)>,
    /// Sorted by time.
    pub(crate) marks: &'a [Mark],
    pub(crate) has_mark_labels: bool,
    pub(crate) has_time_labels: bool,
}

/// The indices of each run of consecutive finite values.
fn runs(values: &[f32]) -> Vec<Vec<usize>> {
    let finite: Vec<usize> = (0..values.len())
        .filter(|&index| values[index].is_finite())
        .collect();
    finite
        .chunk_by(|a, b| a + 1 == *b)
        .map(<[usize]>::to_vec)
        .collect()
}

/// The SVG `text-anchor` of a mark's label, given the distances to the marks before and after it.
/// The labels of marks that are close together face away from each other. `None` if there is no
/// room for the label.
fn label_anchor(share: f64, gap_before: f64, gap_after: f64) -> Option<&'static str> {
    if gap_before.max(gap_after) < LABEL_WIDTH / 4.0 {
        return None;
    }
    let is_near_before = gap_before < 2.0 * LABEL_WIDTH;
    let is_near_after = gap_after < 2.0 * LABEL_WIDTH;
    match (is_near_before, is_near_after) {
        _ if share > 1.0 - LABEL_WIDTH / 2.0 => (!is_near_before).then_some("end"),
        _ if share < LABEL_WIDTH / 2.0 => (!is_near_after).then_some("start"),
        (false, true) => Some("end"),
        (true, false) => Some("start"),
        _ => Some("middle"),
    }
}

impl Panel<'_> {
    fn marks(&self, axis: TimeAxis) -> Markup {
        let shares: Vec<f64> = self
            .marks
            .iter()
            .map(|mark| axis.share(mark.time))
            .collect();
        html! {
            @for (index, (mark, &share)) in self.marks.iter().zip(&shares).enumerate() {
                @let gap = |other: Option<&f64>| other.map_or(
                    f64::INFINITY,
                    |other| (other - share).abs(),
                );
                @let gap_before = gap(shares[..index].last());
                @let gap_after = gap(shares.get(index + 1));
                @let anchor = label_anchor(share, gap_before, gap_after);
                g class=(mark.class) {
                    title { (self.zone.labelled_minute(mark.time)) ": " (mark.detail) }
                    line x1=(percent(share)) x2=(percent(share)) y1="-4" y2=(self.height) {}
                    @if let Some(anchor) = anchor.filter(|_| self.has_mark_labels) {
                        @let nudge = match anchor { "end" => -2, "start" => 2, _ => 0 };
                        text x=(percent(share)) dx=(nudge) y="-7" text-anchor=(anchor) {
                            (mark.label)
                        }
                    }
                }
            }
        }
    }

    fn scale(&self) -> Scale {
        let line_values = self.lines.iter().flat_map(|line| &line.values);
        let band_values = self
            .bands
            .iter()
            .flat_map(|band| band.lower.iter().chain(&band.upper));
        let values = line_values.chain(band_values).chain(&self.limits).copied();
        // A limit means little unless zero is visible too.
        let zero = (!self.limits.is_empty()).then_some(0.0);
        Scale::over(values.chain(zero), self.height / PIXELS_PER_TICK).tight()
    }

    fn paths(&self, axis: TimeAxis, scale: &Scale) -> Markup {
        let place = |values: &[f32], index: usize| {
            (axis.share(self.times[index]), scale.share(values[index]))
        };
        let mut paths = Vec::new();

        for band in &self.bands {
            // An outline goes forwards along the upper edge, and back along the lower one.
            let outline = |run: Vec<usize>| -> Vec<Place> {
                let upper = run.iter().map(|&index| place(&band.upper, index));
                let lower = run.iter().rev().map(|&index| place(&band.lower, index));
                upper.chain(lower).collect()
            };
            let outlines = runs(&band.upper).into_iter().map(outline);
            paths.push(path(band.class, outlines, Shape::Area));
        }

        let limit_line = |&limit: &f32| [(0.0, scale.share(limit)), (1.0, scale.share(limit))];
        paths.push(path(
            "limit",
            self.limits.iter().map(limit_line),
            Shape::Line,
        ));

        for line in &self.lines {
            let places = |run: Vec<usize>| run.into_iter().map(|index| place(&line.values, index));
            let strokes = runs(&line.values).into_iter().map(places);
            paths.push(path(line.class, strokes, Shape::LineOrDot));
        }

        let outside = runs(&self.outside).into_iter().flatten();
        let dots = outside.map(|index| [place(&self.outside, index)]);
        paths.push(path("outside", dots, Shape::LineOrDot));

        html! { @for path in paths { (path) } }
    }

    pub(crate) fn render(&self, description: &str) -> Markup {
        let axis = TimeAxis(self.period);
        let scale = self.scale();
        let background = html! {
            @for &(class, period) in &self.shades {
                @if period.overlaps(self.period) {
                    (axis.shade(class, period, 0, self.height, None))
                }
            }
            (self.marks(axis))
        };
        let canvas = Canvas {
            height: self.height,
            x_axis: XAxis::Time {
                axis,
                zone: self.zone,
                is_labelled: self.has_time_labels,
            },
            y_axis: &scale,
            unit: self.unit,
        };
        canvas.render(description, background, self.paths(axis, &scale))
    }
}
