//! A farm's turbines, taken through time together.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, ChartTrace, Component, Condition, Event, EventKind, Farm, Forecast, Frame, Span, Timestamp,
    TurbineId, TurbineStatus, Verdict, Version,
};
use serde::{Deserialize, Serialize};

use crate::{
    Limits,
    incidents::Source,
    instruments,
    rows::{self, Rows},
    watch::{Chart, Handover, Watch},
};

/// A model should be shown this much of the past before its first monitored row.
pub const WARM_UP: Span = Span::days(10);
/// How often in a day the drift charts are looked at, with its rows so far.
const LOOK_AHEAD: Span = Span::hours(4);
/// A turbine is compared with this many others at most: its neighbours by name.
const MOST_PEERS: usize = 12;

/// The whole state of one farm's monitoring.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Monitor {
    /// The time of the newest row of any turbine.
    clock: Option<Timestamp>,
    turbines: BTreeMap<TurbineId, Watch>,
}

/// A turbine's next rows, which may be none, and what its model makes of them.
pub struct Batch<'a> {
    pub turbine: TurbineId,
    pub version: Version,
    pub limits: &'a Limits,
    /// Where its monitoring starts, if it has not started.
    pub start: Timestamp,
    pub rows: Frame,
    /// For the same times as `rows`. Monitoring marks in it the rows that the logs speak against.
    pub forecast: Forecast,
    /// For the first batch of a new model.
    pub handover: Option<Handover>,
}

#[derive(Default)]
pub struct Outcome {
    /// For each batch.
    pub charts: Vec<Vec<ChartTrace>>,
    /// Each alarm as it stood at each step of its life, in order.
    pub steps: Vec<Alarm>,
    /// Each alarm that has changed, as it now stands.
    pub alarms: Vec<Alarm>,
}

/// The positions of the turbines that the one at `index` is compared with.
pub(crate) fn peers_of(index: usize, turbines: usize) -> impl Iterator<Item = usize> {
    let count = (turbines - 1).min(MOST_PEERS);
    (0..=count)
        .map(move |offset| (index + turbines + offset - count / 2) % turbines)
        .filter(move |&peer| peer != index)
}

impl Monitor {
    /// The time from which a turbine's rows have yet to be monitored, if its monitoring has started.
    pub fn next_row(&self, turbine: &TurbineId) -> Option<Timestamp> {
        self.turbines
            .get(turbine)
            .map(|watch| watch.status.last_row.map_or(watch.start, |last| last + Span::ROW))
    }

    pub fn statuses(&self) -> impl Iterator<Item = &TurbineStatus> {
        self.turbines.values().map(|watch| &watch.status)
    }

    /// Takes over what an operator has done to an alarm. An expected change starts a new baseline at the next row.
    pub fn amend(&mut self, alarm: &Alarm) {
        if let Some(watch) = self.turbines.get_mut(&alarm.turbine)
            && watch.incidents.amend(alarm)
            && alarm.verdict == Some(Verdict::ExpectedChange)
        {
            watch.expected_changes.push(alarm.component.clone());
        }
    }

    /// Monitors one batch for each of the farm's turbines that has a model. Each holds only rows from that
    /// turbine's [`next_row`](Self::next_row) on.
    ///
    /// No turbine waits for another. Rows that arrive in the order of their times give the same result however they
    /// are batched; a turbine that falls behind is still compared with the others, but they not with it.
    pub fn advance(&mut self, farm: &Farm, events: &[Event], batches: &mut [Batch]) -> Outcome {
        let mut watches: Vec<Watch> = batches.iter().map(|batch| self.take_watch(farm, batch)).collect();
        let repairs: Vec<Vec<(Component, Timestamp)>> =
            batches.iter_mut().map(|batch| apply_events(batch, events)).collect();
        let turbines: Vec<Rows> =
            batches.iter().map(|batch| Rows::new(batch.limits, &batch.rows, &batch.forecast)).collect();
        let layouts: Vec<Vec<Chart>> = batches.iter().map(|batch| Chart::all(batch.limits)).collect();
        let trace = |chart: &Chart| ChartTrace { component: chart.component.clone(), levels: Vec::new() };
        let charts = layouts.iter().map(|own| own.iter().map(trace).collect());
        let mut outcome = Outcome { charts: charts.collect(), ..Outcome::default() };

        for (now, index, row) in rows::timeline(&turbines) {
            if let Some(ended) = self.clock.filter(|&clock| clock < now) {
                end_tick(&mut watches, &turbines, ended, now, farm.alarm_budget);
            }
            self.clock = self.clock.max(Some(now));
            let (rows, Some((watch, peers))) = (&turbines[index], with_peers(&mut watches, index)) else {
                continue;
            };
            watch.turn_day(now, rows.limits, farm.alarm_budget, &peers);
            watch.apply_repairs(&repairs[index], now, rows.limits);
            watch.take_row(rows, row, &peers);
            watch.instruments.pending = (self.clock == Some(now)).then(|| instruments::readings(rows, row));
            for (chart, layout) in outcome.charts[index].iter_mut().zip(&layouts[index]) {
                chart.levels.push(watch.level(layout, rows.limits));
            }
        }
        for mut watch in watches {
            for (alarm, is_step) in std::mem::take(&mut watch.incidents.changes) {
                outcome.steps.extend(is_step.then(|| alarm.clone()));
                outcome.alarms.retain(|earlier| earlier.id != alarm.id);
                outcome.alarms.push(alarm);
            }
            self.turbines.insert(watch.status.turbine.clone(), watch);
        }
        outcome.steps.sort_by_key(|alarm| alarm.history.last().map(|change| change.at));
        outcome
    }

    fn take_watch(&mut self, farm: &Farm, batch: &Batch) -> Watch {
        let Some(mut watch) = self.turbines.remove(&batch.turbine) else {
            return Watch::new(&farm.id, &batch.turbine, batch.start, batch.version, batch.limits);
        };
        if watch.status.model_version != batch.version {
            watch.adopt(batch.version, batch.limits, batch.handover.as_ref());
        }
        watch
    }
}

fn with_peers(watches: &mut [Watch], index: usize) -> Option<(&mut Watch, Vec<&Watch>)> {
    let count = watches.len();
    let (before, rest) = watches.split_at_mut(index);
    let (watch, after) = rest.split_first_mut()?;
    Some((
        watch,
        peers_of(index, count)
            .map(|peer| if peer < index { &before[peer] } else { &after[peer - index - 1] })
            .collect(),
    ))
}

/// Marks the rows that status entries cover, and gives the turbine's repairs.
fn apply_events(batch: &mut Batch, events: &[Event]) -> Vec<(Component, Timestamp)> {
    let own = || events.iter().filter(|event| event.turbine == batch.turbine);
    for (event, condition) in own().filter_map(|event| Some((event, Condition::during(event.kind)?))) {
        for marked in &mut batch.forecast.conditions[event.rows().rows(&batch.forecast.times)] {
            // Of several entries the same one always wins, in whatever order they came.
            let logged = matches!(
                *marked,
                Condition::LoggedStop | Condition::LoggedStandby | Condition::LoggedWarning
            );
            if *marked == Condition::Normal || (logged && condition < *marked) {
                *marked = condition;
            }
        }
    }
    let repairs = own().filter(|event| event.kind == EventKind::Repair);
    repairs.filter_map(|event| Some((event.component.clone()?, event.end.unwrap_or(event.start)))).collect()
}

/// What must wait until every turbine has had its turn at the time `ended`.
fn end_tick(watches: &mut [Watch], turbines: &[Rows], ended: Timestamp, now: Timestamp, budget: f64) {
    let farm = instruments::consensus(
        &watches.iter().filter_map(|watch| watch.instruments.pending).collect::<Vec<_>>(),
    );
    for (watch, rows) in watches.iter_mut().zip(turbines) {
        watch.instruments.compare(ended, farm, rows.limits);
        let since = watch.status.last_row.map_or(watch.start, |last| last + Span::ROW);
        // Counted in the others' rows, so that a gap of the whole farm makes no turbine silent.
        watch.missed = if since > ended {
            Span::default()
        } else {
            Span::seconds(watch.missed.as_seconds() + Span::ROW.as_seconds())
        };
        if watch.missed >= rows.limits.silent_after && !watch.incidents.holds(&Source::Feed) {
            watch.report_silence(since, now, rows.limits);
        }
    }
    if now.floor(LOOK_AHEAD) > ended {
        for (index, rows) in turbines.iter().enumerate() {
            with_peers(watches, index)
                .into_iter()
                .for_each(|(watch, peers)| watch.look_ahead(now, rows.limits, budget, &peers));
        }
    }
}
