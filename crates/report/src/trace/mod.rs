//! One signal of one turbine against what was expected of it, gathered into as many points as a chart can show.

mod band;
mod figure;
mod peers;
mod point;
mod readout;

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, AlarmKind, AlarmStep, Band, Component, Condition, Event, EventKind, Frame, ModelChange,
    Period, Scores, Signal, Span, Timestamp, TurbineId,
};

use self::point::{PeerPoint, Point, Spread};
use crate::panel::Mark;

/// More marks of logged events than these would hide the chart.
const MOST_EVENTS: usize = 40;
/// About one point for every two pixels of a wide screen.
const MOST_POINTS: i64 = 450;

/// A chart's data, as that is gathered.
pub struct Trace {
    turbine: TurbineId,
    signal: Signal,
    /// Whose control chart goes with it.
    component: Option<Component>,
    period: Period,
    step: Span,
    points: Vec<Point>,
    peers: BTreeMap<TurbineId, Vec<PeerPoint>>,
    /// The band that an alarm was judged by. Without one, the model's trained band of single rows stands in.
    band: Option<Band>,
    /// Whether that alarm is about values below the band. Those on the other side do not count towards it.
    is_shortfall: bool,
    /// Whether the lowest and the highest row of each point are shown too.
    extremes: bool,
    alarmed: Vec<Period>,
    marks: Vec<Mark>,
}

impl Trace {
    /// Of any period, with every peak kept.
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
            Self::step_for(period, MOST_POINTS),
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

    /// With one mean for each `step`.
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

    pub(crate) fn with_extremes(self) -> Self {
        Self {
            extremes: true,
            ..self
        }
    }

    /// A band of a daily measure needs a step of one day, and [`set_daily_measures`](Self::set_daily_measures).
    pub(crate) fn judged_as(self, alarm: &Alarm) -> Self {
        Self {
            band: alarm.band,
            is_shortfall: alarm.size < 0.0,
            ..self
        }
    }

    /// `days` have each day's start and its measure.
    pub(crate) fn set_daily_measures(&mut self, days: &[(Timestamp, f32)]) {
        let starts: Vec<Timestamp> = days.iter().map(|&(start, _)| start).collect();
        for (day, position) in self.positions(&starts) {
            self.points[position].daily_measure = Some(days[day].1);
        }
    }

    fn start(&self, position: usize) -> Timestamp {
        self.period.from + self.step * position as i64
    }

    pub fn period(&self) -> Period {
        self.period
    }

    /// Has the same signal of these turbines shown too.
    pub fn compare_with(&mut self, peers: &[TurbineId]) {
        self.peers.extend(
            peers
                .iter()
                .map(|peer| (peer.clone(), vec![Default::default(); self.points.len()])),
        );
    }

    /// Each row of `times` that it shows, with its point's position.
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

    /// Takes the scores of any of the farm's turbines.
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
            let normal = scores.forecast.conditions.get(row) == Some(&Condition::Normal);
            let forecast = forecast
                .filter(|signal| normal && (signal.observed[row] - signal.mean[row]).is_finite());
            let residual =
                forecast.map_or(f32::NAN, |signal| signal.observed[row] - signal.mean[row]);
            if let Some(peer) = &mut peer {
                peer[position].residual.add(residual);
                continue;
            }
            let point = &mut self.points[position];
            point.monitored = true;
            point.normal |= normal;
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

    /// Takes the raw rows of any of the farm's turbines.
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
                &mut point.reported
            } else {
                &mut point.others
            }
            .add(values[row]);
            if let Some(peer) = &mut peer {
                peer[position].reported.add(values[row]);
            }
        }
    }

    /// Whether a model has predicted any of it.
    pub fn is_predicted(&self) -> bool {
        self.points.iter().any(|point| point.expected.count > 0)
    }

    /// Whether this turbine or another has any value to draw.
    pub(crate) fn has_values(&self) -> bool {
        self.points
            .iter()
            .any(|point| point.shown().count > 0 || point.others.count > 0)
    }

    /// Shades the times for which an alarm stood.
    pub fn add_alarm(&mut self, alarm: &Alarm) {
        // A standing finding is no departure from the model, so it has no period to shade.
        if alarm.kind == AlarmKind::UnlikePeers {
            return;
        }
        let mut from = alarm.raised_at;
        let mut cleared = None;
        for change in &alarm.history {
            match change.step {
                AlarmStep::Cleared => cleared = Some(change.at),
                AlarmStep::Reopened => {
                    self.alarmed
                        .extend(cleared.take().map(|until| Period::new(from, until)));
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

    /// Failures, repairs, maintenance and forced outages come before the other entries of a status log.
    pub fn add_events(&mut self, events: &[Event]) {
        let mut shown: Vec<&Event> = events
            .iter()
            .filter(|event| self.period.contains(event.start))
            .collect();
        shown.sort_by_key(|event| (event.kind, std::cmp::Reverse(event.start)));
        if shown.len() > MOST_EVENTS {
            shown.retain(|event| event.kind <= EventKind::ForcedOutage);
        }
        for event in shown.into_iter().take(MOST_EVENTS) {
            let part = event
                .component
                .as_ref()
                .map(|part| format!(" of the {}", part.label()));
            let detail = format!("{}{}. {}", event.kind, part.unwrap_or_default(), event.text);
            self.mark(
                event.start,
                "logged",
                (if event.is_fault() { "▼" } else { "▽" }).to_owned(),
                detail,
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_years_are_thinned_and_a_single_rows_peak_stays() {
        let start: Timestamp = "2024-01-01".parse().unwrap();
        let rows = 731 * 144;
        let turbine: TurbineId = "T1".parse().unwrap();
        let signal = Signal::unknown("oil".parse().unwrap());
        let mut values = vec![50.0; rows];
        (values[77_777], values[5]) = (990.0, -40.0);
        let times = (0..rows as i64)
            .map(|row| start + Span::ROW * row)
            .collect();
        let frame = Frame::new(times, vec![(signal.name.clone(), values)]).unwrap();
        let mut trace = Trace::new(turbine.clone(), signal, None, frame.period().unwrap());
        trace.add_rows(&turbine, &frame);
        let chart = trace.render().into_string();
        assert!(
            trace.points.len() <= 450 && chart.len() < 70_000,
            "{}",
            chart.len()
        );
        assert!(chart.contains("rows 50.0 to 990</title>"));
        // The axis runs from -91.5 to 1000, over a height of 2000 that counts downwards.
        let range = chart
            .split(r#"<path class="range" d=""#)
            .nth(1)
            .unwrap()
            .split('Z')
            .next()
            .unwrap();
        let heights = || {
            range
                .split(' ')
                .skip(1)
                .step_by(2)
                .map(|height| height.parse::<i32>().unwrap())
        };
        assert_eq!((heights().min(), heights().max()), (Some(18), Some(1906)));
    }
}
