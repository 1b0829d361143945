//! The evidence for an alarm: its signal against the band that it was judged by, its departure
//! against load, and the controller's log.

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

use self::{
    load::{Load, LoadProfile},
    log::ControllerLog,
    periods::Periods,
};
use crate::{
    trace::Trace,
    wording::{dates_in, signal_label},
};

/// The most points on a chart. With this few, a slow departure is shown by its daily means.
const MAX_POINTS: i64 = 220;

/// An alarm and its charts.
///
/// Create it, read the data that [`period`](Self::period) and [`signals`](Self::signals) ask for,
/// pass that to the `add_` methods, and then render it.
pub struct Evidence {
    pub alarm: Alarm,
    /// The chart from before the onset until after the alarm's end, or until the last row.
    pub trace: Trace,
    /// The single rows around an abrupt onset, if `trace` is too long to show them.
    close_up: Option<Trace>,
    periods: Periods,
    signal: Signal,
    power: Option<Signal>,
    load: Option<LoadProfile>,
    log: ControllerLog,
}

/// Shades the time during which the alarm was active, and marks its onset and when it was raised.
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
    /// Evidence with no data yet. `monitored` is the period that has monitored rows.
    pub fn new(alarm: Alarm, farm: &Farm, monitored: Period) -> Self {
        let periods = Periods::of(&alarm, monitored);
        let signal = farm.signal(alarm.lead_signal());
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

        let fitting_step = Trace::step_for(periods.overview, MAX_POINTS);
        let trace = match periods.single_rows {
            Some(rows) if rows == periods.overview => chart(rows, Span::ROW),
            Some(_) => chart(periods.overview, fitting_step).with_extremes(),
            None if alarm.band.is_some_and(|band| band.measure != Measure::Row) => {
                chart(periods.overview, Span::DAY)
            }
            None => chart(periods.overview, fitting_step),
        };
        let close_up = periods
            .single_rows
            .filter(|&rows| rows != periods.overview)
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

    /// The period whose rows, scores and events the charts need.
    pub fn period(&self) -> Period {
        self.periods.context.spanning(self.trace.period())
    }

    /// The signals whose rows the charts need.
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

    /// Whether the charts are drawn from rows and scores. An `unlike_peers` finding needs none,
    /// because the alarm holds its curves.
    pub fn needs_history(&self) -> bool {
        self.alarm.comparison.is_none()
    }

    fn traces(&mut self) -> impl Iterator<Item = &mut Trace> {
        std::iter::once(&mut self.trace).chain(&mut self.close_up)
    }

    /// Adds the rows and scores of the alarm's turbine, all in one call. They may cover more than
    /// [`period`](Self::period).
    pub fn add_history(&mut self, rows: &Frame, scores: &Scores) {
        let turbine = self.alarm.turbine.clone();
        for trace in self.traces() {
            trace.add_scores(&turbine, scores);
        }
        let power = self.power.as_ref().map(|power| &power.name);
        let normal_rows =
            normal_rows::gather(&self.signal.name, power, rows, scores, self.period());

        let daily_band = self.alarm.band.filter(|band| band.measure != Measure::Row);
        match daily_band {
            // A daily mean that included stops would fall outside the band, so a chart of days uses
            // only normal rows.
            Some(band) if !normal_rows.is_empty() => {
                let measures = daily::measures(&normal_rows, band);
                self.trace.set_daily_measures(&measures);
            }
            _ => {
                for trace in self.traces() {
                    trace.add_rows(&turbine, rows);
                }
            }
        }

        let is_departure = !matches!(
            self.alarm.kind,
            AlarmKind::SensorFrozen
                | AlarmKind::SensorFailed
                | AlarmKind::MissingData
                | AlarmKind::NotMonitored
        );
        if is_departure {
            let load = if self.signal.is(Role::Power) {
                Load::ExpectedPower
            } else {
                Load::ObservedPower
            };
            self.load = LoadProfile::of(&normal_rows, self.periods.fault, load);
        }
    }

    /// Adds rows of another turbine, in any number of calls. A signal that no model predicts is
    /// drawn against the other turbines' mean.
    pub fn add_other_rows(&mut self, turbine: &TurbineId, rows: &Frame) {
        if *turbine != self.alarm.turbine {
            self.traces()
                .for_each(|trace| trace.add_rows(turbine, rows));
        }
    }

    /// Adds the events, all in one call. Those of other turbines or periods are ignored.
    pub fn add_events(&mut self, events: &[Event]) {
        let period = self.periods.context;
        let is_relevant =
            |event: &&Event| event.turbine == self.alarm.turbine && event.rows().overlaps(period);
        let events: Vec<Event> = events.iter().filter(is_relevant).cloned().collect();
        self.log = ControllerLog::of(&events, &self.alarm);
        self.traces().for_each(|trace| trace.add_events(&events));
    }

    /// An empty chart of the alarm's signal beside the same signal on `peers`, over the last part
    /// of the main chart's period.
    pub fn peer_trace(&self, peers: &[TurbineId]) -> Trace {
        let period = self.periods.beside_peers();
        let step = Trace::step_for(period, MAX_POINTS);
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

    /// The signal over time, or for an `unlike_peers` finding the turbine's curve beside its
    /// peers'.
    pub fn render_charts(&self, reporting: &Reporting) -> Markup {
        if let Some(curves) = peer_curves::render(&self.alarm, reporting) {
            return curves;
        }
        if !self.trace.has_values() {
            let dates = dates_in(&reporting.zone(), self.periods.overview);
            return html! {
                p {
                    (signal_label(reporting, &self.signal.name)) " has no values from " (dates) "."
                }
            };
        }
        let chart = |trace: &Trace| {
            html! {
                @if let Some(sentence) = trace.band_sentence(self.periods.fault) {
                    p.finding { (sentence) }
                }
                (trace.render_for(reporting))
            }
        };
        let close_up = self.close_up.as_ref().filter(|trace| trace.has_values());
        html! {
            @if let Some(close_up) = close_up {
                h4 { "Around the onset" }
                (chart(close_up))
                h4 {
                    @if self.alarm.cleared_at.is_some() {
                        "Until it ended"
                    } @else {
                        "Until the last row"
                    }
                }
            }
            (chart(&self.trace))
            @if self.alarm.band.is_some() && self.alarm.peers.is_some() {
                p.soft.small {
                    "The detector also allows for what the other turbines share, so it may judge a "
                    "single point differently."
                }
            }
        }
    }

    /// The plot of the departure against load. `None` for an alarm about a sensor or missing data,
    /// or if there is too little to plot.
    pub fn render_load(&self, reporting: &Reporting) -> Option<Markup> {
        let load = self.load.as_ref()?;
        let power = self.power.as_ref()?;
        Some(load.render(&self.signal, power, reporting))
    }

    pub fn render_log(&self, zone: &Zone) -> Markup {
        self.log
            .render(&self.alarm.component, self.periods.context, zone)
    }
}

#[cfg(test)]
mod tests;
