//! Drawing a trace: the values, their departure from what was expected, and the control chart.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Reporting, Span, Timestamp, Zone};

use super::{
    data::Trace,
    point::{Aggregate, Point},
};
use crate::{
    chart::panel::{Area, Line, Panel},
    wording::signal_label,
};

/// The height of the panel of values, in pixels, without and with each point's extremes.
const VALUES_HEIGHT: u32 = 140;
const VALUES_WITH_EXTREMES_HEIGHT: u32 = 210;
/// The height of the panel of departures, in pixels. It is taller if the alarm was judged by it.
const DEPARTURES_HEIGHT: u32 = 120;
const JUDGED_DEPARTURES_HEIGHT: u32 = 190;
const CONTROL_CHART_HEIGHT: u32 = 104;
/// The control chart's lower limit is drawn only if a level falls below this.
const LOWER_LIMIT_SHOWN_BELOW: f32 = -0.5;

/// A panel with its caption.
struct CaptionedPanel<'a> {
    title: Markup,
    keys: Markup,
    description: &'static str,
    panel: Panel<'a>,
}

impl Trace {
    /// The middle of each point.
    pub(super) fn times(&self) -> Vec<Timestamp> {
        let half = Span::seconds(self.step.as_seconds() / 2);
        (0..self.points.len())
            .map(|position| self.start(position) + half)
            .collect()
    }

    pub(super) fn series(&self, value: impl Fn(&Point) -> f32) -> Vec<f32> {
        self.points.iter().map(value).collect()
    }

    /// An area between the lower and the upper edge that `edges` gives for each point.
    fn area(&self, class: &'static str, edges: impl Fn(&Point) -> [f32; 2]) -> Area {
        Area {
            class,
            lower: self.series(|point| edges(point)[0]),
            upper: self.series(|point| edges(point)[1]),
        }
    }

    pub(super) fn line(&self, class: &'static str, value: impl Fn(&Point) -> f32) -> Line {
        Line {
            class,
            values: self.series(value),
        }
    }

    /// The area from each point's lowest row to its highest, if the trace shows that.
    fn range(&self, aggregate: fn(&Point) -> Aggregate) -> Option<Area> {
        self.shows_range().then(|| {
            self.area("range", |point| {
                [aggregate(point).low, aggregate(point).high]
            })
        })
    }

    /// A panel with the trace's shades and marks, and no series yet.
    pub(super) fn panel<'a>(
        &'a self,
        times: &'a [Timestamp],
        zone: &'a Zone,
        height: u32,
    ) -> Panel<'a> {
        Panel {
            period: self.period,
            unit: if self.signal.unit.is_stated() {
                self.signal.unit.as_str()
            } else {
                "no unit stated"
            },
            bands: Vec::new(),
            lines: Vec::new(),
            outside: Vec::new(),
            limits: Vec::new(),
            shades: self
                .alarmed
                .iter()
                .map(|&period| ("alarmed", period))
                .collect(),
            marks: &self.marks,
            has_mark_labels: false,
            has_time_labels: false,
            height,
            times,
            zone,
        }
    }

    /// The end of a caption, which says what each point is the mean of. Empty for single rows.
    pub(super) fn step_caption(&self) -> String {
        match self.step {
            Span::ROW => String::new(),
            Span::HOUR => ", hourly means".to_owned(),
            Span::DAY => ", daily means".to_owned(),
            step => format!(", means of {step}"),
        }
    }

    fn values_panel<'a>(&'a self, times: &'a [Timestamp], zone: &'a Zone) -> CaptionedPanel<'a> {
        let is_predicted = self.is_predicted();
        // A signal that no model predicts is drawn against the other turbines' mean.
        let reference = self.line("expected", |point| {
            if is_predicted {
                point.expected.mean()
            } else {
                point.others.mean()
            }
        });
        let observed = self.line("observed", |point| point.shown().mean());
        let has_others = !is_predicted && reference.values.iter().any(|value| value.is_finite());
        let band = self.area("band", |point| {
            self.edges_around_expected(point)
                .map(|edge| point.expected.mean() + edge)
        });
        let keys = html! {
            span.key { "observed" }
            @if self.shows_range() { span.key.range { "lowest to highest row" } }
            @if is_predicted { span.key.expected { "expected" } }
            @if band.has_values() { span.key.band { (self.band_name()) } }
            @if has_others { span.key.expected { "the other turbines" } }
        };

        let range = self.range(|point| point.reported);
        let height = if self.shows_extremes {
            VALUES_WITH_EXTREMES_HEIGHT
        } else {
            VALUES_HEIGHT
        };
        let panel = Panel {
            bands: range.into_iter().chain([band]).collect(),
            lines: vec![reference, observed],
            ..self.panel(times, zone, height)
        };
        let title = html! {
            @if is_predicted { "observed and expected" } @else { "observed" }
            (self.step_caption())
        };
        CaptionedPanel {
            title,
            keys,
            description: "Observed against expected",
            panel,
        }
    }

    fn departures_panel<'a>(
        &'a self,
        times: &'a [Timestamp],
        zone: &'a Zone,
    ) -> CaptionedPanel<'a> {
        let band = self.area("band", |point| self.departure_edges(point));
        let keys = html! {
            @if band.has_values() { span.key.band { (self.band_name()) } }
            @if self.is_judged() { span.key.dot.outside { (self.side()) " it" } }
        };

        let range = self.range(|point| point.residual);
        let height = if self.is_judged() {
            JUDGED_DEPARTURES_HEIGHT
        } else {
            DEPARTURES_HEIGHT
        };
        let mut panel = Panel {
            bands: range.into_iter().chain([band]).collect(),
            lines: vec![self.line("observed", |point| self.departure(point))],
            outside: self.series(|point| {
                if self.is_outside(point) {
                    self.departure(point)
                } else {
                    f32::NAN
                }
            }),
            ..self.panel(times, zone, height)
        };
        if self.daily_band().is_some_and(|band| band.is_percent) {
            panel.unit = "% of expected";
        }
        let title = html! {
            "observed less expected, "
            @if self.daily_band().is_some() {
                (self.departure_name())
            } @else {
                "in normal operation"
            }
        };
        CaptionedPanel {
            title,
            keys,
            description: "Observed less expected",
            panel,
        }
    }

    fn control_chart_panel<'a>(
        &'a self,
        times: &'a [Timestamp],
        zone: &'a Zone,
    ) -> CaptionedPanel<'a> {
        let levels = self.line("observed", |point| point.level.furthest());
        let shows_lower_limit = levels
            .values
            .iter()
            .any(|&level| level < LOWER_LIMIT_SHOWN_BELOW);
        let limits = if shows_lower_limit {
            vec![-1.0, 1.0]
        } else {
            vec![1.0]
        };
        let mut panel = Panel {
            limits,
            lines: vec![levels],
            unit: "× limit",
            ..self.panel(times, zone, CONTROL_CHART_HEIGHT)
        };

        let paused: Vec<usize> = (0..self.points.len())
            .filter(|&position| self.points[position].is_paused())
            .collect();
        for run in paused.chunk_by(|earlier, later| earlier + 1 == *later) {
            let from = self.start(run[0]);
            let until = self.start(run[run.len() - 1] + 1);
            panel.shades.push(("paused", Period::new(from, until)));
        }

        CaptionedPanel {
            title: html! {
                "Control chart"
                @if let Some(component) = &self.component { ": " (component.label()) }
            },
            keys: html! { span.key.limit { "limit" } span.key.paused { "paused" } },
            description: "Control chart",
            panel,
        }
    }

    /// The keys to the shades and marks, which all panels have.
    fn shared_keys(&self) -> Markup {
        let is_marked = |class| self.marks.iter().any(|mark| mark.class == class);
        html! {
            @if self.alarmed.iter().any(|period| period.overlaps(self.period)) {
                span.key.alarmed { "under alarm" }
            }
            @if is_marked("logged") { span { "▼ logged event" } }
            @if is_marked("model") { span { "v1, v2: model versions" } }
        }
    }

    /// A figure of the values, with panels for the departures and the control chart if there are
    /// any.
    pub fn render(&self) -> Markup {
        self.render_for(&Reporting::default())
    }

    /// Like [`render`](Self::render), with a farm's display names and time zone.
    pub fn render_for(&self, reporting: &Reporting) -> Markup {
        let times = self.times();
        let zone = reporting.zone();
        let is_predicted = self.is_predicted();

        let mut panels = vec![self.values_panel(&times, &zone)];
        if is_predicted {
            // What the alarm was judged by comes first.
            let position = if self.is_judged() { 0 } else { 1 };
            panels.insert(position, self.departures_panel(&times, &zone));
        }
        if self.points.iter().any(|point| point.level.count > 0) {
            panels.push(self.control_chart_panel(&times, &zone));
        }
        let last = panels.len() - 1;
        panels[0].panel.has_mark_labels = true;
        panels[last].panel.has_time_labels = true;

        let tooltips = self.hover_targets(&zone, |position| {
            self.readout(&self.points[position], is_predicted)
        });
        html! {
            figure {
                figcaption {
                    b { (signal_label(reporting, &self.signal.name)) ": " (panels[0].title) }
                    (panels[0].keys)
                    (self.shared_keys())
                }
                div.panels {
                    @for (index, captioned) in panels.iter().enumerate() {
                        @if index > 0 {
                            figcaption { b.capital { (captioned.title) } (captioned.keys) }
                        }
                        (captioned.panel.render(captioned.description))
                    }
                    (tooltips)
                }
            }
        }
    }
}
