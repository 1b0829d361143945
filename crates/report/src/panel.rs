//! Series against time.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Timestamp, Zone};

use crate::{
    canvas::{Across, Canvas, Scale, path, percent},
    time_axis::TimeAxis,
};

/// An instant to mark with a line.
#[derive(Clone)]
pub(crate) struct Mark {
    pub(crate) time: Timestamp,
    /// Its class in the style sheet.
    pub(crate) class: &'static str,
    /// A few letters, to stand above it.
    pub(crate) label: String,
    /// For whoever points at it.
    pub(crate) detail: String,
}

/// All its series have a value, or NaN for a gap, at each of `times`, and each has its class in the style sheet.
pub(crate) struct Panel<'a> {
    pub(crate) period: Period,
    pub(crate) zone: &'a Zone,
    pub(crate) height: u32,
    pub(crate) unit: &'a str,
    pub(crate) times: &'a [Timestamp],
    /// Their lower and upper edges.
    pub(crate) bands: Vec<(&'static str, [Vec<f32>; 2])>,
    pub(crate) lines: Vec<(&'static str, Vec<f32>)>,
    /// The values that get a dot for lying outside a band. It may be empty.
    pub(crate) outside: Vec<f32>,
    pub(crate) limits: Vec<f32>,
    pub(crate) shades: Vec<(&'static str, Period)>,
    /// In the order of their times.
    pub(crate) marks: &'a [Mark],
    pub(crate) mark_labels: bool,
    pub(crate) time_labels: bool,
}

/// The positions of each stretch without a gap.
fn runs(values: &[f32]) -> Vec<Vec<usize>> {
    let known: Vec<usize> = (0..values.len())
        .filter(|&index| values[index].is_finite())
        .collect();
    known
        .chunk_by(|a, b| a + 1 == *b)
        .map(<[usize]>::to_vec)
        .collect()
}

/// About the width of a mark's label, as a share of a wide plot's.
const LABEL_ROOM: f64 = 0.06;

/// How a mark's label is anchored, given the distances to the marks before and after it. Labels of marks that lie close
/// together face away from each other. Absent where that leaves a label no room.
fn label_anchor(share: f64, gap_before: f64, gap_after: f64) -> Option<&'static str> {
    if gap_before.max(gap_after) < LABEL_ROOM / 4.0 {
        return None;
    }
    let is_near_before = gap_before < 2.0 * LABEL_ROOM;
    let is_near_after = gap_after < 2.0 * LABEL_ROOM;
    match (is_near_before, is_near_after) {
        _ if share > 1.0 - LABEL_ROOM / 2.0 => (!is_near_before).then_some("end"),
        _ if share < LABEL_ROOM / 2.0 => (!is_near_after).then_some("start"),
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
        html! { @for (index, (mark, &share)) in self.marks.iter().zip(&shares).enumerate() {
            @let gap = |other: Option<&f64>| other.map_or(f64::INFINITY, |other| (other - share).abs());
            @let anchor = label_anchor(share, gap(shares[..index].last()), gap(shares.get(index + 1)));
            g class=(mark.class) {
                title { (self.zone.labelled_minute(mark.time)) ": " (mark.detail) }
                line x1=(percent(share)) x2=(percent(share)) y1="-4" y2=(self.height) {}
                @if let Some(anchor) = anchor.filter(|_| self.mark_labels) {
                    @let nudge = match anchor { "end" => -2, "start" => 2, _ => 0 };
                    text x=(percent(share)) dx=(nudge) y="-7" text-anchor=(anchor) { (mark.label) }
                }
            }
        } }
    }

    pub(crate) fn render(&self, description: &str) -> Markup {
        let edges = self.bands.iter().flat_map(|(_, edges)| edges);
        let values = self
            .lines
            .iter()
            .map(|(_, values)| values)
            .chain(edges)
            .flatten()
            .chain(&self.limits);
        let axis = TimeAxis(self.period);
        // A limit means little unless zero is in sight too.
        let zero = self.limits.first().map(|_| 0.0);
        let scale = Scale::over(values.copied().chain(zero), self.height / 20).tight();
        let place = |values: &[f32], index: usize| {
            (axis.share(self.times[index]), scale.share(values[index]))
        };
        let behind = html! {
            @for &(class, period) in self.shades.iter().filter(|(_, period)| period.overlaps(self.period)) {
                (axis.shade(class, period, 0, self.height, None))
            }
            (self.marks(axis))
        };
        let paths = html! {
            @for (class, [below, above]) in &self.bands {
                @let outline = |run: Vec<usize>| -> Vec<_> {
                    run.iter().map(|&index| place(above, index)).chain(run.iter().rev().map(|&index| place(below, index))).collect()
                };
                (path(class, runs(above).into_iter().map(outline), "Z"))
            }
            (path("limit", self.limits.iter().map(|&limit| [0.0, 1.0].map(|x| (x, scale.share(limit)))), ""))
            @for (class, values) in &self.lines {
                (path(class, runs(values).into_iter().map(|run| run.into_iter().map(|index| place(values, index))), "h0"))
            }
            (path("outside", runs(&self.outside).into_iter().flatten().map(|index| [place(&self.outside, index)]), "h0"))
        };
        let across = Across::Time {
            axis,
            zone: self.zone,
            labelled: self.time_labels,
        };
        Canvas {
            height: self.height,
            across,
            up: &scale,
            unit: self.unit,
        }
        .render(description, behind, paths)
    }
}
