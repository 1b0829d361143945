//! One signal of one turbine against what was expected of it, gathered into as many points as a chart can show.

mod figure;

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, AlarmKind, AlarmStep, Component, Condition, Event, EventKind, Frame, ModelChange, Period, Scores,
    Signal, Span, Timestamp, TurbineId,
};

use crate::panel::Mark;

/// More marks of logged events than these would hide the chart.
const MOST_EVENTS: usize = 40;

/// Of the values that are numbers.
#[derive(Clone, Copy)]
struct Spread {
    sum: f64,
    count: u32,
    low: f32,
    high: f32,
}

impl Default for Spread {
    fn default() -> Self {
        Self { sum: 0.0, count: 0, low: f32::NAN, high: f32::NAN }
    }
}

impl Spread {
    fn add(&mut self, value: f32) {
        if value.is_finite() {
            (self.sum, self.count) = (self.sum + f64::from(value), self.count + 1);
            (self.low, self.high) = (self.low.min(value), self.high.max(value));
        }
    }

    fn mean(self) -> f32 {
        (self.sum / f64::from(self.count)) as f32
    }

    fn furthest(self) -> f32 {
        if -self.low > self.high { self.low } else { self.high }
    }
}

#[derive(Clone, Copy, Default)]
struct Point {
    /// Every row, as it was reported.
    reported: Spread,
    /// These four are of the rows of normal operation that have a prediction.
    observed: Spread,
    expected: Spread,
    residual: Spread,
    std: Spread,
    level: Spread,
    /// What the other turbines reported.
    others: Spread,
    monitored: bool,
    normal: bool,
}

/// A chart's data, as that is gathered.
pub struct Trace {
    turbine: TurbineId,
    signal: Signal,
    /// Whose control chart goes with it.
    component: Option<Component>,
    period: Period,
    step: Span,
    points: Vec<Point>,
    /// The residuals of other turbines, and what they reported.
    peers: BTreeMap<TurbineId, Vec<[Spread; 2]>>,
    /// Whether the lowest and the highest row of each point are shown too.
    extremes: bool,
    alarmed: Vec<Period>,
    marks: Vec<Mark>,
}

impl Trace {
    /// Of any period, with every peak kept.
    pub fn new(turbine: TurbineId, signal: Signal, component: Option<Component>, period: Period) -> Self {
        Self { extremes: true, ..Self::of_means(turbine, signal, component, period, 450) }
    }

    pub(crate) fn of_means(
        turbine: TurbineId,
        signal: Signal,
        component: Option<Component>,
        period: Period,
        most_points: i64,
    ) -> Self {
        let steps = [Span::ROW, Span::ROW * 3, Span::HOUR, Span::hours(3), Span::hours(6), Span::DAY];
        let fitting = steps.into_iter().find(|&step| period.length() <= step * most_points);
        let step = fitting.unwrap_or(Span::days(1 + period.length().per(Span::DAY) as i64 / most_points));
        let period = Period::new(period.from.floor(step), period.until.max(period.from + step));
        Self {
            points: vec![Point::default(); period.length().per(step).ceil() as usize],
            peers: BTreeMap::new(),
            extremes: false,
            alarmed: Vec::new(),
            marks: Vec::new(),
            turbine,
            signal,
            component,
            period,
            step,
        }
    }

    pub fn period(&self) -> Period {
        self.period
    }

    /// Has the same signal of these turbines shown too.
    pub fn compare_with(&mut self, peers: &[TurbineId]) {
        self.peers
            .extend(peers.iter().map(|peer| (peer.clone(), vec![Default::default(); self.points.len()])));
    }

    /// Each row of `times` that it shows, with its point's position.
    fn positions<'a>(&self, times: &'a [Timestamp]) -> impl Iterator<Item = (usize, usize)> + use<'a> {
        let (from, step) = (self.period.from, self.step);
        self.period.rows(times).map(move |row| (row, (times[row] - from).per(step) as usize))
    }

    /// Takes the scores of any of the farm's turbines.
    pub fn add_scores(&mut self, turbine: &TurbineId, scores: &Scores) {
        if *turbine != self.turbine && !self.peers.contains_key(turbine) {
            return;
        }
        let (forecast, positions) =
            (scores.forecast.signal(&self.signal.name), self.positions(&scores.forecast.times));
        let chart = scores.charts.iter().find(|chart| Some(&chart.component) == self.component.as_ref());
        let mut peer = self.peers.get_mut(turbine);
        for (row, position) in positions {
            let normal = scores.forecast.conditions.get(row) == Some(&Condition::Normal);
            let forecast = forecast.filter(|own| normal && (own.observed[row] - own.mean[row]).is_finite());
            let residual = forecast.map_or(f32::NAN, |own| own.observed[row] - own.mean[row]);
            if let Some(peer) = &mut peer {
                peer[position][0].add(residual);
                continue;
            }
            let point = &mut self.points[position];
            (point.monitored, point.normal) = (true, point.normal || normal);
            point.residual.add(residual);
            point.level.add(chart.map_or(f32::NAN, |chart| chart.levels[row]));
            if let Some(own) = forecast {
                point.observed.add(own.observed[row]);
                point.expected.add(own.mean[row]);
                point.std.add(own.std[row]);
            }
        }
    }

    /// Takes the raw rows of any of the farm's turbines.
    pub fn add_rows(&mut self, turbine: &TurbineId, rows: &Frame) {
        let Some(values) = rows.column(&self.signal.name) else { return };
        let (positions, own) = (self.positions(rows.times()), *turbine == self.turbine);
        let mut peer = self.peers.get_mut(turbine);
        for (row, position) in positions {
            let point = &mut self.points[position];
            if own { &mut point.reported } else { &mut point.others }.add(values[row]);
            peer.iter_mut().for_each(|peer| peer[position][1].add(values[row]));
        }
    }

    /// Whether a model has predicted any of it.
    pub fn is_predicted(&self) -> bool {
        self.points.iter().any(|point| point.expected.count > 0)
    }

    /// Shades the times for which an alarm stood.
    pub fn add_alarm(&mut self, alarm: &Alarm) {
        // A standing finding is no departure from the model, so it has no period to shade.
        if alarm.kind == AlarmKind::UnlikePeers {
            return;
        }
        let (mut from, mut cleared) = (alarm.raised_at, None);
        for change in &alarm.history {
            match change.step {
                AlarmStep::Cleared => cleared = Some(change.at),
                AlarmStep::Reopened => {
                    self.alarmed.extend(cleared.take().map(|until| Period::new(from, until)));
                    from = change.at;
                }
                _ => {}
            }
        }
        self.alarmed.push(Period::between(Some(from), alarm.cleared_at));
    }

    pub(crate) fn mark(&mut self, time: Timestamp, class: &'static str, label: String, detail: String) {
        if self.period.contains(time) {
            let position = self.marks.partition_point(|earlier| earlier.time <= time);
            self.marks.insert(position, Mark { time, class, label, detail });
        }
    }

    pub fn add_model_changes(&mut self, changes: &[ModelChange]) {
        for ModelChange { version, from } in changes {
            self.mark(*from, "model", format!("v{version}"), format!("version {version} takes over"));
        }
    }

    /// Failures, repairs, maintenance and forced outages come before the other entries of a status log.
    pub fn add_events(&mut self, events: &[Event]) {
        let mut shown: Vec<&Event> =
            events.iter().filter(|event| self.period.contains(event.start)).collect();
        shown.sort_by_key(|event| (event.kind, std::cmp::Reverse(event.start)));
        if shown.len() > MOST_EVENTS {
            shown.retain(|event| event.kind <= EventKind::ForcedOutage);
        }
        for event in shown.into_iter().take(MOST_EVENTS) {
            let part = event.component.as_ref().map(|part| format!(" of the {}", part.label()));
            let detail = format!("{}{}. {}", event.kind, part.unwrap_or_default(), event.text);
            self.mark(event.start, "logged", (if event.is_fault() { "▼" } else { "▽" }).to_owned(), detail);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_years_are_thinned_and_a_single_rows_peak_stays() {
        let (start, rows) = ("2024-01-01".parse::<Timestamp>().unwrap(), 731 * 144);
        let (turbine, signal) = ("T1".parse::<TurbineId>().unwrap(), Signal::unknown("oil".parse().unwrap()));
        let mut values = vec![50.0; rows];
        (values[77_777], values[5]) = (990.0, -40.0);
        let times = (0..rows as i64).map(|row| start + Span::ROW * row).collect();
        let frame = Frame::new(times, vec![(signal.name.clone(), values)]).unwrap();
        let mut trace = Trace::new(turbine.clone(), signal, None, frame.period().unwrap());
        trace.add_rows(&turbine, &frame);
        let chart = trace.render().into_string();
        assert!(trace.points.len() <= 450 && chart.len() < 30_000, "{}", chart.len());
        // The axis runs from -91.5 to 1000, over a height of 2000 that counts downwards.
        let range = chart.split(r#"<path class="range" d=""#).nth(1).unwrap().split('Z').next().unwrap();
        let heights = || range.split(' ').skip(1).step_by(2).map(|height| height.parse::<i32>().unwrap());
        assert_eq!((heights().min(), heights().max()), (Some(18), Some(1906)));
    }
}
