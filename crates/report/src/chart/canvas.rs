//! A plot's frame: its two axes, its grid and its labels.

use maud::{Markup, html};
use rotorwatch_domain::Zone;

use super::{
    axis::{LABELS_HEIGHT, LEFT_MARGIN, Scale, TITLE_BASELINE, Tick, grid, labels},
    path::SIDE,
    time_axis::{TimeAxis, fits_margin, zone_label},
};

/// The height above the plot, in pixels, for the unit and the labels of marks. The style sheet's
/// `.panels > .hover` starts this far down.
const TOP: u32 = 26;
/// The height of the horizontal axis's title, in pixels.
const TITLE_HEIGHT: u32 = 18;
/// The height below a plot whose horizontal axis has no labels, in pixels.
const UNLABELLED_BOTTOM: u32 = 6;

pub(crate) enum XAxis<'a> {
    Time {
        axis: TimeAxis,
        zone: &'a Zone,
        is_labelled: bool,
    },
    /// A scale, and a title that says what it measures in which unit.
    Values(&'a Scale, &'a str),
    /// Columns, with labels under their middles and no vertical grid lines.
    Columns(&'a [Tick]),
}

impl XAxis<'_> {
    fn ticks(&self) -> Vec<Tick> {
        match self {
            Self::Time { axis, zone, .. } => axis.ticks(zone),
            Self::Values(scale, _) => scale.ticks(),
            Self::Columns(ticks) => ticks.to_vec(),
        }
    }

    /// The height that the axis needs below the plot, in pixels.
    fn height(&self) -> u32 {
        match self {
            Self::Time {
                is_labelled: false, ..
            } => UNLABELLED_BOTTOM,
            Self::Time { zone, .. } if fits_margin(zone) => LABELS_HEIGHT,
            Self::Time { .. } | Self::Values(..) => LABELS_HEIGHT + TITLE_HEIGHT,
            Self::Columns(_) => LABELS_HEIGHT,
        }
    }
}

/// A plot with its axes.
pub(crate) struct Canvas<'a> {
    /// The height of the plot without its axes, in pixels.
    pub(crate) height: u32,
    pub(crate) x_axis: XAxis<'a>,
    pub(crate) y_axis: &'a Scale,
    /// The label of the vertical axis.
    pub(crate) unit: &'a str,
}

impl Canvas<'_> {
    /// Draws `paths`, which come from `path` or `dots`, over the `background`. In the background, x
    /// is a percentage of the width, and y is in pixels from the plot's top.
    pub(crate) fn render(&self, description: &str, background: Markup, paths: Markup) -> Markup {
        let ticks = self.x_axis.ticks();
        let height = TOP + self.height + self.x_axis.height();
        html! {
            div.chart {
                svg height=(height) role="img" aria-label=(description) {
                    text.unit x=(-LEFT_MARGIN) y="13" { (self.unit) }
                    g transform={ "translate(0 " (TOP) ")" } {
                        (background)
                        @if !matches!(self.x_axis, XAxis::Columns(_)) {
                            (grid(&ticks, 0, self.height))
                        }
                        @for tick in self.y_axis.ticks() {
                            @let y = ((1.0 - tick.share) * f64::from(self.height)).round();
                            line.grid x2="100%" y1=(y) y2=(y) {}
                            text x="-6" y=(y + 4.0) text-anchor="end" { (tick.label) }
                        }
                        svg height=(self.height) viewBox={ "0 0 " (SIDE) " " (SIDE) }
                            preserveAspectRatio="none"
                        {
                            (paths)
                        }
                        @match self.x_axis {
                            XAxis::Time { is_labelled: false, .. } => {},
                            XAxis::Time { zone, .. } => {
                                (labels(&ticks, self.height))
                                (zone_label(zone, self.height))
                            },
                            XAxis::Columns(_) => (labels(&ticks, self.height)),
                            XAxis::Values(_, title) => {
                                (labels(&ticks, self.height))
                                text.unit x="50%" y=(self.height + TITLE_BASELINE)
                                    text-anchor="middle"
                                {
                                    (title)
                                }
                            },
                        }
                    }
                }
            }
        }
    }
}
