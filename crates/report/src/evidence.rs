//! The rows behind an alarm, averaged into as many points as a chart can show.

use maud::{Markup, html};
use rotorwatch_domain::{
    Alarm, AlarmKind, Condition, Frame, Period, Scores, SignalName, Span, Timestamp, TurbineId, Unit,
};

use crate::chart::{Panel, TimeAxis};

const MOST_POINTS: i64 = 220;
/// Of the normal distribution's 95% interval.
const HALF_WIDTH: f32 = 1.96;

#[derive(Clone, Copy, Default)]
struct Mean(f64, u32);

impl Mean {
    fn add(&mut self, value: f32) {
        if value.is_finite() {
            *self = Self(self.0 + f64::from(value), self.1 + 1);
        }
    }

    fn get(self) -> f32 {
        (self.0 / f64::from(self.1)) as f32
    }
}

#[derive(Clone, Copy, Default)]
struct Point {
    observed: Mean,
    expected: Mean,
    std: Mean,
    /// The control chart's furthest level.
    level: Option<f32>,
    normal_rows: u32,
}

/// An alarm, and its charts' data as that is gathered.
pub struct Evidence {
    pub(crate) alarm: Alarm,
    signal: SignalName,
    unit: Unit,
    /// Whether a model predicts the signal. If not, it is shown against the other turbines'.
    predicted: bool,
    period: Period,
    step: Span,
    points: Vec<Point>,
}

impl Evidence {
    /// `unit` is that of the alarm's first signal, and `known` the period that there are monitored rows for.
    pub fn new(alarm: Alarm, unit: Unit, predicted: bool, known: Period) -> Self {
        let end = alarm.cleared_at.unwrap_or(known.until);
        let brief = alarm.raised_at - alarm.onset < Span::DAY || alarm.kind == AlarmKind::YawStuck;
        let (before, longest) =
            if brief { (Span::hours(18), Span::hours(54)) } else { (Span::days(30), Span::days(170)) };
        let period = Period::new(
            alarm.onset - before,
            (end + Span::seconds(before.as_seconds() / 3)).min(alarm.raised_at + longest),
        )
        .within(known);
        let steps = [Span::ROW, Span::ROW * 3, Span::HOUR, Span::hours(3), Span::DAY, Span::days(7)];
        let fitting = steps.into_iter().find(|&step| period.length() <= step * MOST_POINTS);
        let step = fitting.unwrap_or(Span::days(1 + period.length().per(Span::DAY) as i64 / MOST_POINTS));
        let period = Period::new(period.from.floor(step), period.until.max(period.from + step));
        let signal = alarm.contributions.first().map_or(&alarm.signal, |lead| &lead.signal).clone();
        let points = vec![Point::default(); period.length().per(step).ceil() as usize];
        Self { alarm, signal, unit, predicted, period, step, points }
    }

    /// The period of the farm's raw rows that it needs, if it needs any.
    pub fn needs_rows(&self) -> Option<Period> {
        (!self.predicted).then_some(self.period)
    }

    /// Each row of `times` that it shows, with its point's position.
    fn positions<'a>(&self, times: &'a [Timestamp]) -> impl Iterator<Item = (usize, usize)> + use<'a> {
        let (from, step) = (self.period.from, self.step);
        self.period.rows(times).map(move |row| (row, (times[row] - from).per(step) as usize))
    }

    pub fn add_scores(&mut self, turbine: &TurbineId, scores: &Scores) {
        if *turbine != self.alarm.turbine {
            return;
        }
        let forecast = scores.forecast.signal(&self.signal).filter(|_| self.predicted);
        let chart = scores.charts.iter().find(|chart| chart.component == self.alarm.component);
        for (row, position) in self.positions(&scores.forecast.times) {
            let (point, normal) =
                (&mut self.points[position], scores.forecast.conditions[row] == Condition::Normal);
            point.normal_rows += u32::from(normal);
            if let Some(forecast) = forecast.filter(|forecast| normal && forecast.observed[row].is_finite()) {
                point.observed.add(forecast.observed[row]);
                point.expected.add(forecast.mean[row]);
                point.std.add(forecast.std[row]);
            }
            let levels = point
                .level
                .into_iter()
                .chain(chart.map(|chart| chart.levels[row]).filter(|level| level.is_finite()));
            point.level = levels.max_by(|a, b| a.abs().total_cmp(&b.abs()));
        }
    }

    /// Takes raw rows of any of the farm's turbines.
    pub fn add_rows(&mut self, turbine: &TurbineId, rows: &Frame) {
        let Some(values) = rows.column(&self.signal).filter(|_| !self.predicted) else { return };
        for (row, position) in self.positions(rows.times()) {
            let point = &mut self.points[position];
            if *turbine == self.alarm.turbine { &mut point.observed } else { &mut point.expected }
                .add(values[row]);
        }
    }

    pub(crate) fn render(&self) -> Markup {
        let start = |position: usize| self.period.from + self.step * position as i64;
        let times: Vec<Timestamp> = (0..self.points.len())
            .map(|position| start(position) + Span::seconds(self.step.as_seconds() / 2))
            .collect();
        let series = |value: &dyn Fn(&Point) -> f32| self.points.iter().map(value).collect::<Vec<f32>>();
        let band = |centre: &dyn Fn(&Point) -> f32| {
            [-HALF_WIDTH, HALF_WIDTH].map(|width| series(&|point| centre(point) + width * point.std.get()))
        };
        let panel = |height: f32, lines| Panel {
            axis: TimeAxis { period: self.period, left: 48.0 },
            height,
            times: &times,
            lines,
            band: None,
            limits: Vec::new(),
            shades: vec![("alarmed", Period::between(Some(self.alarm.raised_at), self.alarm.cleared_at))],
            marks: Vec::new(),
            time_labels: false,
        };
        let (observed, expected) =
            (series(&|point| point.observed.get()), series(&|point| point.expected.get()));
        let marks = vec![(self.alarm.onset, "onset"), (self.alarm.raised_at, "raised")];
        let values = Panel {
            band: Some(band(&|point| point.expected.get())),
            marks,
            ..panel(140.0, vec![("expected", expected), ("observed", observed)])
        };
        let difference = vec![("observed", series(&|point| point.observed.get() - point.expected.get()))];
        let difference = Panel { band: Some(band(&|_| 0.0)), ..panel(84.0, difference) };

        let levels = series(&|point| point.level.unwrap_or(f32::NAN));
        let limits = if levels.iter().any(|&level| level < -0.5) { vec![-1.0, 1.0] } else { vec![1.0] };
        let mut control = Panel { limits, time_labels: true, ..panel(84.0, vec![("observed", levels)]) };
        let paused: Vec<usize> =
            (0..self.points.len()).filter(|&position| self.points[position].normal_rows == 0).collect();
        control.shades.extend(
            paused
                .chunk_by(|a, b| a + 1 == *b)
                .map(|run| ("paused", Period::new(start(run[0]), start(run[run.len() - 1] + 1)))),
        );

        let unit = if self.unit.is_stated() { format!(" in {}", self.unit) } else { String::new() };
        let says_unit = self.signal.as_str().ends_with([')', ']']);
        let means = match self.step {
            Span::ROW => String::new(),
            Span::HOUR => ", hourly means".to_owned(),
            Span::DAY => ", daily means".to_owned(),
            step => format!(", means of {step}"),
        };
        html! {
            figure.scroll {
                figcaption {
                    b { (self.signal) @if !says_unit { (unit) } (means) }
                    span.key { "observed" }
                    span.key.expected { @if self.predicted { "expected" } @else { "the other turbines" } }
                    @if self.predicted { span.key.band { "95% band" } }
                }
                (values.render("Observed against expected"))
                @if self.predicted {
                    figcaption { b { "Observed less expected" (unit) } }
                    (difference.render("Observed less expected"))
                }
                figcaption { b { "Control chart, as a share of its limit; times in UTC" } span.key.limit { "limit" } span.key.paused { "paused" } }
                (control.render("Control chart"))
            }
        }
    }
}
