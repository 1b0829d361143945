//! What shows that an alarm is right: its signal against the band that it was judged by, its departure against load, and
//! the controller's own log.

mod daily;
mod load;
mod log;
mod normal_rows;
mod peer_curves;
mod periods;

use maud::{Markup, html};
use rotorwatch_domain::{
    Alarm, AlarmKind, Event, Farm, Frame, Measure, Period, Reporting, Role, Scores, Signal,
    SignalName, Span, TurbineId, Zone,
};

use self::{load::LoadProfile, log::ControllerLog, periods::Periods};
use crate::{Trace, dates_in, signal_label};

/// The most points on a chart. With this few, a slow departure is shown by its daily means.
const MOST_POINTS: i64 = 220;

/// An alarm, and the charts that show it.
pub struct Evidence {
    pub alarm: Alarm,
    /// From before the onset until after the alarm's end, or until the present.
    pub trace: Trace,
    /// The single rows around an abrupt onset, if `trace` is too long to show them.
    close_up: Option<Trace>,
    periods: Periods,
    signal: Signal,
    power: Option<Signal>,
    load: Option<LoadProfile>,
    log: ControllerLog,
}

/// Shades the time for which the alarm stood, and marks its start.
fn with_alarm(mut trace: Trace, alarm: &Alarm) -> Trace {
    trace.add_alarm(alarm);
    trace.mark(
        alarm.onset,
        "mark",
        "onset".to_owned(),
        "estimated onset".to_owned(),
    );
    trace.mark(
        alarm.raised_at,
        "mark",
        "raised".to_owned(),
        "the alarm is raised".to_owned(),
    );
    trace
}

impl Evidence {
    /// `known` is the period that there are monitored rows for.
    pub fn new(alarm: Alarm, farm: &Farm, known: Period) -> Self {
        let periods = Periods::of(&alarm, known);
        let signal = farm.signal(alarm.lead());
        let chart = |period: Period, step: Span| {
            let component = Some(alarm.component.clone());
            let trace = Trace::with_step(
                alarm.turbine.clone(),
                signal.clone(),
                component,
                period,
                step,
            );
            with_alarm(trace.judged_as(&alarm), &alarm)
        };
        let fitting_step = Trace::step_for(periods.course, MOST_POINTS);
        let trace = match periods.rows {
            Some(rows) if rows == periods.course => chart(rows, Span::ROW),
            Some(_) => chart(periods.course, fitting_step).with_extremes(),
            None if alarm.band.is_some_and(|band| band.measure != Measure::Row) => {
                chart(periods.course, Span::DAY)
            }
            None => chart(periods.course, fitting_step),
        };
        let close_up = periods
            .rows
            .filter(|&rows| rows != periods.course)
            .map(|rows| chart(rows, Span::ROW));
        let power = farm
            .signals
            .iter()
            .find(|signal| signal.is(Role::Power))
            .cloned();
        Self {
            alarm,
            trace,
            close_up,
            periods,
            signal,
            power,
            load: None,
            log: ControllerLog::default(),
        }
    }

    /// The period whose rows, scores and events it needs.
    pub fn period(&self) -> Period {
        self.periods.context.spanning(self.trace.period())
    }

    /// The signals whose rows it needs.
    pub fn signals(&self) -> Vec<SignalName> {
        let power = self
            .power
            .iter()
            .filter(|power| power.name != self.signal.name);
        power
            .chain([&self.signal])
            .map(|signal| signal.name.clone())
            .collect()
    }

    /// Whether its charts are drawn from rows and scores. A standing finding brings its own curves.
    pub fn needs_history(&self) -> bool {
        self.alarm.comparison.is_none()
    }

    fn traces(&mut self) -> impl Iterator<Item = &mut Trace> {
        std::iter::once(&mut self.trace).chain(&mut self.close_up)
    }

    /// Takes all the rows and scores of the alarm's own turbine at once. They may cover more than it needs.
    pub fn add_history(&mut self, rows: &Frame, scores: &Scores) {
        let turbine = self.alarm.turbine.clone();
        for trace in self.traces() {
            trace.add_scores(&turbine, scores);
        }
        let power = self.power.as_ref().map(|power| &power.name);
        let normal_rows =
            normal_rows::gather(&self.signal.name, power, rows, scores, self.period());
        match self
            .alarm
            .band
            .filter(|band| band.measure != Measure::Row && !normal_rows.is_empty())
        {
            // A day's mean over its stops would fall outside the band, so these charts have normal rows only.
            Some(band) => self
                .trace
                .set_daily_measures(&daily::measures(&normal_rows, band)),
            None => self
                .traces()
                .for_each(|trace| trace.add_rows(&turbine, rows)),
        }
        let is_departure = !matches!(
            self.alarm.kind,
            AlarmKind::SensorFrozen
                | AlarmKind::SensorFailed
                | AlarmKind::MissingData
                | AlarmKind::NotMonitored
        );
        if is_departure {
            self.load = LoadProfile::of(
                &normal_rows,
                self.periods.fault,
                self.signal.is(Role::Power),
            );
        }
    }

    /// Takes rows of another turbine, piece by piece. A signal that no model predicts is drawn against theirs.
    pub fn add_other_rows(&mut self, turbine: &TurbineId, rows: &Frame) {
        if *turbine != self.alarm.turbine {
            self.traces()
                .for_each(|trace| trace.add_rows(turbine, rows));
        }
    }

    /// Takes all the events at once. They may be of any turbine and time.
    pub fn add_events(&mut self, events: &[Event]) {
        let period = self.periods.context;
        let is_relevant =
            |event: &&Event| event.turbine == self.alarm.turbine && event.rows().overlaps(period);
        let events: Vec<Event> = events.iter().filter(is_relevant).cloned().collect();
        self.log = ControllerLog::of(&events, &self.alarm);
        self.traces().for_each(|trace| trace.add_events(&events));
    }

    /// An empty chart of the same signal beside these turbines, over the last part of the alarm's course.
    pub fn peer_trace(&self, peers: &[TurbineId]) -> Trace {
        let period = self.periods.beside_peers();
        let step = Trace::step_for(period, MOST_POINTS);
        let mut trace = Trace::with_step(
            self.alarm.turbine.clone(),
            self.signal.clone(),
            None,
            period,
            step,
        );
        trace.compare_with(peers);
        with_alarm(trace, &self.alarm)
    }

    /// The signal over time, or a standing finding's curve beside its peers'.
    pub fn render_charts(&self, reporting: &Reporting) -> Markup {
        if let Some(curves) = peer_curves::render(&self.alarm, reporting) {
            return curves;
        }
        if !self.trace.has_values() {
            let dates = dates_in(&reporting.zone(), self.periods.course);
            return html! { p { (signal_label(reporting, &self.signal.name)) " has no values from " (dates) "." } };
        }
        let chart = |trace: &Trace| {
            html! {
                @if let Some(sentence) = trace.band_sentence(self.periods.fault) { p.finding { (sentence) } }
                (trace.render_for(reporting))
            }
        };
        html! {
            @if let Some(close_up) = self.close_up.as_ref().filter(|close_up| close_up.has_values()) {
                h4 { "Around the onset" }
                (chart(close_up))
                h4 { @if self.alarm.cleared_at.is_some() { "Until it ended" } @else { "Until the last row" } }
            }
            (chart(&self.trace))
            @if self.alarm.band.is_some() && self.alarm.peers.is_some() {
                p.soft.small { "The detector also allows for what the other turbines share, so it may judge a single point differently." }
            }
        }
    }

    /// The departure against load. Absent for an alarm that is no departure, or that has too few rows.
    pub fn render_load(&self, reporting: &Reporting) -> Option<Markup> {
        Some(
            self.load
                .as_ref()?
                .render(&self.signal, self.power.as_ref()?, reporting),
        )
    }

    pub fn render_log(&self, zone: &Zone) -> Markup {
        self.log
            .render(&self.alarm.component, self.periods.context, zone)
    }
}

#[cfg(test)]
mod tests;
