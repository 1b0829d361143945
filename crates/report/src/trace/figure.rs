//! Drawing a trace: the values, their departure from what was expected, and the control chart.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Reporting, Span, Timestamp, Zone};

use super::{Point, Spread, Trace};
use crate::{panel::Panel, wording::signal_label};

type Edges = (&'static str, [Vec<f32>; 2]);

/// One of a figure's panels.
struct Part<'a> {
    title: Markup,
    keys: Markup,
    description: &'static str,
    panel: Panel<'a>,
}

fn has_values((_, [low, _]): &Edges) -> bool {
    low.iter().any(|value| value.is_finite())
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

    fn edges(&self, class: &'static str, of: impl Fn(&Point) -> [f32; 2]) -> Edges {
        (
            class,
            [0, 1].map(|side| self.series(|point| of(point)[side])),
        )
    }

    pub(super) fn shows_range(&self) -> bool {
        self.extremes && self.step > Span::ROW
    }

    fn range(&self, of: fn(&Point) -> Spread) -> Option<Edges> {
        self.shows_range()
            .then(|| self.edges("range", |point| [of(point).low, of(point).high]))
    }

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
            mark_labels: false,
            time_labels: false,
            height,
            times,
            zone,
        }
    }

    pub(super) fn means(&self) -> String {
        match self.step {
            Span::ROW => String::new(),
            Span::HOUR => ", hourly means".to_owned(),
            Span::DAY => ", daily means".to_owned(),
            step => format!(", means of {step}"),
        }
    }

    fn values<'a>(&'a self, times: &'a [Timestamp], zone: &'a Zone) -> Part<'a> {
        let is_predicted = self.is_predicted();
        let against = self.series(|point| {
            if is_predicted {
                point.expected
            } else {
                point.others
            }
            .mean()
        });
        let has_others = !is_predicted && against.iter().any(|value| value.is_finite());
        let band = self.edges("band", |point| {
            self.edges_around_expected(point)
                .map(|edge| point.expected.mean() + edge)
        });
        let keys = html! {
            span.key { "observed" }
            @if self.shows_range() { span.key.range { "lowest to highest row" } }
            @if is_predicted { span.key.expected { "expected" } }
            @if has_values(&band) { span.key.band { (self.band_name()) } }
            @if has_others { span.key.expected { "the other turbines" } }
        };
        let panel = Panel {
            bands: self
                .range(|point| point.reported)
                .into_iter()
                .chain([band])
                .collect(),
            lines: vec![
                ("expected", against),
                ("observed", self.series(|point| point.shown().mean())),
            ],
            ..self.panel(times, zone, if self.extremes { 210 } else { 140 })
        };
        let title = html! { @if is_predicted { "observed and expected" } @else { "observed" } (self.means()) };
        Part {
            title,
            keys,
            description: "Observed against expected",
            panel,
        }
    }

    fn departures<'a>(&'a self, times: &'a [Timestamp], zone: &'a Zone) -> Part<'a> {
        let band = self.edges("band", |point| self.departure_edges(point));
        let keys = html! {
            @if has_values(&band) { span.key.band { (self.band_name()) } }
            @if self.is_judged() { span.key.dot.outside { (self.side()) " it" } }
        };
        let mut panel = Panel {
            bands: self
                .range(|point| point.residual)
                .into_iter()
                .chain([band])
                .collect(),
            lines: vec![("observed", self.series(|point| self.departure(point)))],
            outside: self.series(|point| {
                if self.is_outside(point) {
                    self.departure(point)
                } else {
                    f32::NAN
                }
            }),
            ..self.panel(times, zone, if self.is_judged() { 190 } else { 120 })
        };
        if self.daily_band().is_some_and(|band| band.is_percent) {
            panel.unit = "% of expected";
        }
        let title = html! {
            "observed less expected, "
            @if self.daily_band().is_some() { (self.departure_name()) } @else { "in normal operation" }
        };
        Part {
            title,
            keys,
            description: "Observed less expected",
            panel,
        }
    }

    fn control<'a>(&'a self, times: &'a [Timestamp], zone: &'a Zone) -> Part<'a> {
        let levels = self.series(|point| point.level.furthest());
        let mut panel = Panel {
            limits: if levels.iter().any(|&level| level < -0.5) {
                vec![-1.0, 1.0]
            } else {
                vec![1.0]
            },
            lines: vec![("observed", levels)],
            unit: "× limit",
            ..self.panel(times, zone, 104)
        };
        let paused: Vec<usize> = (0..self.points.len())
            .filter(|&position| self.points[position].is_paused())
            .collect();
        let period =
            |run: &[usize]| Period::new(self.start(run[0]), self.start(run[run.len() - 1] + 1));
        panel.shades.extend(
            paused
                .chunk_by(|a, b| a + 1 == *b)
                .map(|run| ("paused", period(run))),
        );
        Part {
            title: html! { "Control chart" @if let Some(component) = &self.component { ": " (component.label()) } },
            keys: html! { span.key.limit { "limit" } span.key.paused { "paused" } },
            description: "Control chart",
            panel,
        }
    }

    /// The keys to the shades and marks, which all panels have.
    fn shared_keys(&self) -> Markup {
        let is_marked = |class| self.marks.iter().any(|mark| mark.class == class);
        html! {
            @if self.alarmed.iter().any(|period| period.overlaps(self.period)) { span.key.alarmed { "under alarm" } }
            @if is_marked("logged") { span { "▼ logged event" } }
            @if is_marked("model") { span { "v1, v2: model versions" } }
        }
    }

    /// Those of the values, the departures and the control chart that there is anything for.
    pub fn render(&self) -> Markup {
        self.render_for(&Reporting::default())
    }

    /// As [`render`](Self::render), with a farm's display names and time zone.
    pub fn render_for(&self, reporting: &Reporting) -> Markup {
        let times = self.times();
        let zone = reporting.zone();
        let is_predicted = self.is_predicted();
        let mut parts = vec![self.values(&times, &zone)];
        if is_predicted {
            // What the alarm was judged by comes first.
            parts.insert(
                if self.is_judged() { 0 } else { 1 },
                self.departures(&times, &zone),
            );
        }
        if self.points.iter().any(|point| point.level.count > 0) {
            parts.push(self.control(&times, &zone));
        }
        let last = parts.len() - 1;
        parts[0].panel.mark_labels = true;
        parts[last].panel.time_labels = true;
        html! { figure {
            figcaption {
                b { (signal_label(reporting, &self.signal.name)) ": " (parts[0].title) }
                (parts[0].keys) (self.shared_keys())
            }
            div.panels {
                @for (index, part) in parts.iter().enumerate() {
                    @if index > 0 { figcaption { b.capital { (part.title) } (part.keys) } }
                    (part.panel.render(part.description))
                }
                (self.hover_targets(&zone, |position| self.readout(&self.points[position], is_predicted)))
            }
        } }
    }
}
