//! Drawing a trace: the values, the residuals, the control chart, and the peers.

use maud::{Markup, html};
use rotorwatch_domain::{Period, Span, Timestamp, counted};

use super::{Point, Spread, Trace};
use crate::panel::Panel;

/// Of the normal distribution's 95% interval.
const HALF_WIDTH: f32 = 1.96;

impl Trace {
    fn start(&self, position: usize) -> Timestamp {
        self.period.from + self.step * position as i64
    }

    fn times(&self) -> Vec<Timestamp> {
        let half = Span::seconds(self.step.as_seconds() / 2);
        (0..self.points.len()).map(|position| self.start(position) + half).collect()
    }

    fn series(&self, value: impl Fn(&Point) -> f32) -> Vec<f32> {
        self.points.iter().map(value).collect()
    }

    fn band(&self, centre: fn(&Point) -> f32) -> (&'static str, [Vec<f32>; 2]) {
        let edge = |width: f32| self.series(|point| centre(point) + width * point.std.mean());
        ("band", [-HALF_WIDTH, HALF_WIDTH].map(edge))
    }

    fn shows_range(&self) -> bool {
        self.extremes && self.step > Span::ROW
    }

    fn range(&self, of: fn(&Point) -> Spread) -> Option<(&'static str, [Vec<f32>; 2])> {
        let edges = || [self.series(|point| of(point).low), self.series(|point| of(point).high)];
        self.shows_range().then(|| ("range", edges()))
    }

    fn panel<'a>(&'a self, times: &'a [Timestamp], height: u32) -> Panel<'a> {
        Panel {
            period: self.period,
            unit: if self.signal.unit.is_stated() { self.signal.unit.as_str() } else { "no unit stated" },
            bands: Vec::new(),
            lines: Vec::new(),
            limits: Vec::new(),
            shades: self.alarmed.iter().map(|&period| ("alarmed", period)).collect(),
            marks: &self.marks,
            mark_labels: false,
            time_labels: false,
            height,
            times,
        }
    }

    fn means(&self) -> String {
        match self.step {
            Span::ROW => String::new(),
            Span::HOUR => ", hourly means".to_owned(),
            Span::DAY => ", daily means".to_owned(),
            step => format!(", means of {step}"),
        }
    }

    fn values(&self, times: &[Timestamp], last: bool) -> Markup {
        let (predicted, marked) =
            (self.is_predicted(), |class| self.marks.iter().any(|mark| mark.class == class));
        let against = self.series(|point| if predicted { point.expected } else { point.others }.mean());
        let has_others = !predicted && against.iter().any(|value| value.is_finite());
        // Where there is an expected value, the two are of the same rows.
        let observed = self
            .series(|point| if point.observed.count > 0 { point.observed } else { point.reported }.mean());
        let panel = Panel {
            bands: self
                .range(|point| point.reported)
                .into_iter()
                .chain([self.band(|point| point.expected.mean())])
                .collect(),
            lines: vec![("expected", against), ("observed", observed)],
            mark_labels: true,
            time_labels: last,
            ..self.panel(times, if self.extremes { 210 } else { 150 })
        };
        html! {
            figcaption {
                b { (self.signal.name) (self.means()) }
                span.key { "observed" }
                @if self.shows_range() { span.key.range { "lowest to highest row" } }
                @if predicted { span.key.expected { "expected" } span.key.band { "95% band" } }
                @if has_others { span.key.expected { "the other turbines" } }
                @if self.alarmed.iter().any(|period| period.overlaps(self.period)) { span.key.alarmed { "under alarm" } }
                @if marked("logged") { span { "▼ logged event" } }
                @if marked("model") { span { "v1, v2: model versions" } }
            }
            (panel.render("Observed against expected"))
        }
    }

    fn residuals(&self, times: &[Timestamp], last: bool) -> Markup {
        let panel = Panel {
            bands: self.range(|point| point.residual).into_iter().chain([self.band(|_| 0.0)]).collect(),
            lines: vec![("observed", self.series(|point| point.residual.mean()))],
            time_labels: last,
            ..self.panel(times, if self.extremes { 130 } else { 104 })
        };
        html! { figcaption { b { "Observed less expected, in normal operation" } } (panel.render("Observed less expected")) }
    }

    fn control(&self, times: &[Timestamp]) -> Markup {
        let levels = self.series(|point| point.level.furthest());
        let mut panel = Panel {
            limits: if levels.iter().any(|&level| level < -0.5) { vec![-1.0, 1.0] } else { vec![1.0] },
            lines: vec![("observed", levels)],
            unit: "× limit",
            time_labels: true,
            ..self.panel(times, 104)
        };
        let is_paused = |position: &usize| self.points[*position].monitored && !self.points[*position].normal;
        let paused: Vec<usize> = (0..self.points.len()).filter(is_paused).collect();
        let period = |run: &[usize]| Period::new(self.start(run[0]), self.start(run[run.len() - 1] + 1));
        panel.shades.extend(paused.chunk_by(|a, b| a + 1 == *b).map(|run| ("paused", period(run))));
        html! {
            figcaption {
                b { "Control chart" @if let Some(component) = &self.component { ": " (component.label()) } }
                span.key.limit { "limit" } span.key.paused { "paused" }
            }
            (panel.render("Control chart"))
        }
    }

    /// Those of the values, the residuals and the control chart that there is anything for.
    pub fn render(&self) -> Markup {
        let (times, predicted) = (self.times(), self.is_predicted());
        let charted = self.points.iter().any(|point| point.level.count > 0);
        html! { figure {
            (self.values(&times, !predicted && !charted))
            @if predicted { (self.residuals(&times, !charted)) }
            @if charted { (self.control(&times)) }
        } }
    }

    /// The same signal on the turbines that it is compared with. Absent if none of them has it.
    pub fn render_peers(&self) -> Option<Markup> {
        let (times, predicted) = (self.times(), self.is_predicted());
        let line = |points: &Vec<[Spread; 2]>| -> Vec<f32> {
            points
                .iter()
                .map(|[residual, reported]| if predicted { residual } else { reported }.mean())
                .collect()
        };
        let peers = self.peers.values().map(line).filter(|line| line.iter().any(|value| value.is_finite()));
        let mut lines: Vec<_> = peers.map(|line| ("peer", line)).collect();
        let count = Some(lines.len()).filter(|&count| count > 0)?;
        lines.push((
            "observed",
            self.series(|point| if predicted { point.residual } else { point.reported }.mean()),
        ));
        let panel = Panel { lines, mark_labels: true, time_labels: true, ..self.panel(&times, 170) };
        Some(html! { figure {
            figcaption {
                b { (self.signal.name) @if predicted { ", observed less expected" } (self.means()) }
                span.key { (self.turbine) } span.key.peer { (counted(count, "other turbine")) }
            }
            (panel.render("The same signal on the other turbines"))
        } })
    }
}
