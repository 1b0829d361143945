//! Gathering rows, scores, alarms and events into a trace.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, AlarmKind, AlarmStep, Band, Component, Condition, Event, EventKind, Frame, ModelChange,
    Period, Scores, Signal, Span, Timestamp, TurbineId,
};

use super::point::{PeerPoint, Point};
use crate::chart::panel::Mark;

/// The most logged events that are marked. More marks would hide the chart.
const MAX_EVENTS: usize = 40;
/// About one point for every two pixels of a wide screen.
const MAX_POINTS: i64 = 450;

/// The data of a chart of one signal. Fill it with the `add_` methods, and then render it.
pub struct Trace {
    pub(super) turbine: TurbineId,
    pub(super) signal: Signal,
    /// The component whose control chart is shown with the signal.
    pub(super) component: Option<Component>,
    pub(super) period: Period,
    /// The time that each point covers.
    pub(super) step: Span,
    pub(super) points: Vec<Point>,
    pub(super) peers: BTreeMap<TurbineId, Vec<PeerPoint>>,
    /// The band that an alarm was judged by. If it is `None`, the model's trained 95% band of
    /// single rows is drawn.
    pub(super) band: Option<Band>,
    /// Whether the alarm is about values below the band. Values on the other side do not count
    /// towards it.
    pub(super) is_shortfall: bool,
    /// Whether the lowest and the highest row of each point are shown too.
    pub(super) shows_extremes: bool,
    /// The periods during which an alarm was active.
    pub(super) alarmed: Vec<Period>,
    pub(super) marks: Vec<Mark>,
}

impl Trace {
    /// An empty trace that also shows each point's lowest and highest row, so that no peak is lost
    /// in a long period.
    pub fn new(
        turbine: TurbineId,
        signal: Signal,
        component: Option<Component>,
        period: Period,
    ) -> Self {
        Self::with_step(
            turbine,
            signal,
            component,
            period,
            Self::step_for(period, MAX_POINTS),
        )
        .with_extremes()
    }

    /// The shortest round step that cuts a period into no more than about `most_points`.
    pub(crate) fn step_for(period: Period, most_points: i64) -> Span {
        let steps = [
            Span::ROW,
            Span::ROW * 3,
            Span::HOUR,
            Span::hours(3),
            Span::hours(6),
            Span::DAY,
        ];
        let fitting = steps
            .into_iter()
            .find(|&step| period.length() <= step * most_points);
        fitting.unwrap_or(Span::days(
            1 + period.length().per(Span::DAY) as i64 / most_points,
        ))
    }

    /// An empty trace with one point for each `step`.
    pub(crate) fn with_step(
        turbine: TurbineId,
        signal: Signal,
        component: Option<Component>,
        period: Period,
        step: Span,
    ) -> Self {
        let period = Period::new(
            period.from.floor(step),
            period.until.max(period.from + step),
        );
        Self {
            points: vec![Point::default(); period.length().per(step).ceil() as usize],
            peers: BTreeMap::new(),
            band: None,
            is_shortfall: false,
            shows_extremes: false,
            alarmed: Vec::new(),
            marks: Vec::new(),
            turbine,
            signal,
            component,
            period,
            step,
        }
    }

    pub(crate) fn with_extremes(self) -> Self {
        Self {
            shows_extremes: true,
            ..self
        }
    }

    /// Draws the trace against the alarm's band. A band of a daily measure needs a step of one day,
    /// and a call of [`set_daily_measures`](Self::set_daily_measures).
    pub(crate) fn judged_as(self, alarm: &Alarm) -> Self {
        Self {
            band: alarm.band,
            is_shortfall: alarm.size < 0.0,
            ..self
        }
    }

    /// `days` pairs the start of each day with its measure.
    pub(crate) fn set_daily_measures(&mut self, days: &[(Timestamp, f32)]) {
        let starts: Vec<Timestamp> = days.iter().map(|&(start, _)| start).collect();
        for (day, position) in self.positions(&starts) {
            let (_, measure) = days[day];
            self.points[position].daily_measure = Some(measure);
        }
    }

    /// The start of the point at `position`.
    pub(super) fn start(&self, position: usize) -> Timestamp {
        self.period.from + self.step * position as i64
    }

    /// Whether each point's lowest and highest row are drawn as a range.
    pub(super) fn shows_range(&self) -> bool {
        self.shows_extremes && self.step > Span::ROW
    }

    pub fn period(&self) -> Period {
        self.period
    }

    /// Keeps the same signal of `peers` too, for [`render_peers`](Self::render_peers).
    pub fn compare_with(&mut self, peers: &[TurbineId]) {
        self.peers.extend(
            peers
                .iter()
                .map(|peer| (peer.clone(), vec![Default::default(); self.points.len()])),
        );
    }

    /// The index of each of `times` within the trace's period, with the position of its point.
    fn positions<'a>(
        &self,
        times: &'a [Timestamp],
    ) -> impl Iterator<Item = (usize, usize)> + use<'a> {
        let from = self.period.from;
        let step = self.step;
        self.period
            .rows(times)
            .map(move |row| (row, (times[row] - from).per(step) as usize))
    }

    /// Adds the scores of the trace's turbine or of one of its peers. Those of other turbines are
    /// ignored.
    pub fn add_scores(&mut self, turbine: &TurbineId, scores: &Scores) {
        if *turbine != self.turbine && !self.peers.contains_key(turbine) {
            return;
        }
        let forecast = scores.forecast.signal(&self.signal.name);
        let positions = self.positions(&scores.forecast.times);
        let chart = scores
            .charts
            .iter()
            .find(|chart| Some(&chart.component) == self.component.as_ref());

        let mut peer = self.peers.get_mut(turbine);
        for (row, position) in positions {
            let is_normal = scores.forecast.conditions.get(row) == Some(&Condition::Normal);
            let forecast = forecast.filter(|signal| {
                is_normal && (signal.observed[row] - signal.mean[row]).is_finite()
            });
            let residual =
                forecast.map_or(f32::NAN, |signal| signal.observed[row] - signal.mean[row]);
            if let Some(peer) = &mut peer {
                peer[position].residual.add(residual);
                continue;
            }

            let point = &mut self.points[position];
            point.is_monitored = true;
            point.has_normal_rows |= is_normal;
            point.residual.add(residual);
            point
                .level
                .add(chart.map_or(f32::NAN, |chart| chart.levels[row]));
            if let Some(signal) = forecast {
                point.observed.add(signal.observed[row]);
                point.expected.add(signal.mean[row]);
                point.trained_std.add(signal.trained_std[row]);
            }
        }
    }

    /// Adds the raw rows of any of the farm's turbines.
    pub fn add_rows(&mut self, turbine: &TurbineId, rows: &Frame) {
        let Some(values) = rows.column(&self.signal.name) else {
            return;
        };
        let positions = self.positions(rows.times());
        let is_subject = *turbine == self.turbine;

        let mut peer = self.peers.get_mut(turbine);
        for (row, position) in positions {
            let point = &mut self.points[position];
            if is_subject {
                point.reported.add(values[row]);
            } else {
                point.others.add(values[row]);
            }
            if let Some(peer) = &mut peer {
                peer[position].reported.add(values[row]);
            }
        }
    }

    /// Whether any point has an expected value.
    pub fn is_predicted(&self) -> bool {
        self.points.iter().any(|point| point.expected.count > 0)
    }

    /// Whether this turbine or another has any value to draw.
    pub(crate) fn has_values(&self) -> bool {
        self.points
            .iter()
            .any(|point| point.shown().count > 0 || point.others.count > 0)
    }

    /// Shades the periods during which an alarm was active.
    pub fn add_alarm(&mut self, alarm: &Alarm) {
        // An `unlike_peers` finding is not a departure from the model, so it has no period.
        if alarm.kind == AlarmKind::UnlikePeers {
            return;
        }
        let mut from = alarm.raised_at;
        let mut cleared = None;
        for change in &alarm.history {
            match change.step {
                AlarmStep::Cleared => cleared = Some(change.at),
                AlarmStep::Reopened => {
                    if let Some(until) = cleared.take() {
                        self.alarmed.push(Period::new(from, until));
                    }
                    from = change.at;
                }
                _ => {}
            }
        }
        self.alarmed
            .push(Period::between(Some(from), alarm.cleared_at));
    }

    pub(crate) fn mark(
        &mut self,
        time: Timestamp,
        class: &'static str,
        label: String,
        detail: String,
    ) {
        if self.period.contains(time) {
            let position = self.marks.partition_point(|earlier| earlier.time <= time);
            self.marks.insert(
                position,
                Mark {
                    time,
                    class,
                    label,
                    detail,
                },
            );
        }
    }

    pub fn add_model_changes(&mut self, changes: &[ModelChange]) {
        for ModelChange { version, from } in changes {
            self.mark(
                *from,
                "model",
                format!("v{version}"),
                format!("version {version} takes over"),
            );
        }
    }

    /// Marks logged events. If there are more than `MAX_EVENTS`, only failures, repairs,
    /// maintenance and forced outages are marked.
    pub fn add_events(&mut self, events: &[Event]) {
        let mut shown: Vec<&Event> = events
            .iter()
            .filter(|event| self.period.contains(event.start))
            .collect();
        shown.sort_by_key(|event| (event.kind, std::cmp::Reverse(event.start)));
        if shown.len() > MAX_EVENTS {
            shown.retain(|event| event.kind <= EventKind::ForcedOutage);
        }
        for event in shown.into_iter().take(MAX_EVENTS) {
            let of_component = match &event.component {
                Some(component) => format!(" of the {}", component.label()),
                None => String::new(),
            };
            let detail = format!("{}{of_component}. {}", event.kind, event.text);
            let symbol = if event.is_fault() { "▼" } else { "▽" };
            self.mark(event.start, "logged", symbol.to_owned(), detail);
        }
    }
}
