//! A farm's turbines, taken through time together.
//!
//! A *tick* is one ten-minute time. Each turbine takes its own row of a tick by itself, in any order. What needs
//! all of them, such as comparing instruments or grouping notices, waits until the next tick begins.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, ChartTrace, Component, Condition, Event, EventKind, Farm, Forecast, Frame, Losses,
    MonthlyLosses, RecentRows, Span, Timestamp, TurbineId, TurbineStatus, Version,
};

use crate::{
    Limits,
    alarms::{
        Change,
        notices::{Notices, TurbineTroubles},
    },
    checks::instruments,
    drift::peers::peers_of,
    energy::{PowerSample, peer_samples},
    rows::{self, Rows},
    watch::{ChartLayout, Handover, Watch},
};

/// A model should be shown this much of the past before its first monitored row.
pub const WARM_UP: Span = Span::days(10);
/// How often the harmful drift charts are checked in the course of a day, with its rows so far.
const INTERIM_CHECK: Span = Span::hours(3);

/// The whole state of one farm's monitoring. It serialises as a versioned snapshot. The snapshots of all earlier
/// releases deserialise too.
#[derive(Clone, Debug, Default)]
pub struct Monitor {
    /// The time of the newest row of any turbine.
    pub(crate) clock: Option<Timestamp>,
    pub(crate) turbines: BTreeMap<TurbineId, Watch>,
    pub(crate) notices: Notices,
}

/// A turbine's next rows, which may be none, and what its model makes of them.
pub struct Batch<'a> {
    pub turbine: TurbineId,
    pub version: Version,
    pub limits: &'a Limits,
    /// Where its monitoring starts, if it has not started.
    pub start: Timestamp,
    pub rows: Frame,
    /// For the same times as `rows`. Monitoring marks in it the rows that the status log says were not normal.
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

impl Outcome {
    fn new(charts: Vec<Vec<ChartTrace>>, changes: Vec<Change>) -> Self {
        let mut outcome = Self {
            charts,
            ..Self::default()
        };
        for change in changes {
            outcome
                .steps
                .extend(change.is_step.then(|| change.alarm.clone()));
            outcome
                .alarms
                .retain(|earlier| earlier.id != change.alarm.id);
            outcome.alarms.push(change.alarm);
        }
        outcome
            .steps
            .sort_by_key(|alarm| alarm.history.last().map(|change| change.at));
        outcome
    }
}

impl Monitor {
    /// The time from which a turbine's rows have yet to be monitored, if its monitoring has started.
    pub fn next_row(&self, turbine: &TurbineId) -> Option<Timestamp> {
        self.turbines.get(turbine).map(Watch::next_row)
    }

    pub fn statuses(&self) -> impl Iterator<Item = &TurbineStatus> {
        self.turbines.values().map(|watch| &watch.status)
    }

    /// The farm's months from `first_month` on, oldest first.
    pub fn monthly_losses(&self, first_month: Timestamp) -> Vec<MonthlyLosses> {
        let mut months = BTreeMap::<Timestamp, BTreeMap<TurbineId, Losses>>::new();
        for (turbine, watch) in &self.turbines {
            for (month, losses) in watch.ledger.months_from(first_month) {
                months
                    .entry(month)
                    .or_default()
                    .insert(turbine.clone(), losses);
            }
        }
        months
            .into_iter()
            .map(|(month, turbines)| MonthlyLosses::new(month, turbines))
            .collect()
    }

    /// The start of the latest month that has losses and began before `time`.
    pub fn last_month_before(&self, time: Timestamp) -> Option<Timestamp> {
        let months = self
            .turbines
            .values()
            .flat_map(|watch| &watch.ledger.months);
        months
            .map(|&(month, _)| month)
            .filter(|&month| month < time)
            .max()
    }

    /// What was charted of a turbine's last days.
    pub fn recent_rows(&self, turbine: &TurbineId) -> Option<&RecentRows> {
        self.turbines.get(turbine).map(|watch| &watch.recent_rows)
    }

    /// Where a turbine's last fresh row ended, if its later rows are all empty or a frozen logger's repeats.
    pub fn stale_since(&self, turbine: &TurbineId) -> Option<Timestamp> {
        let watch = self.turbines.get(turbine)?;
        watch
            .stale_since
            .or(watch.feed.current.map(|stale| stale.since))
    }

    /// The alarms that last, or may yet reopen. No other can change any more.
    pub fn alarms(&self) -> impl Iterator<Item = &Alarm> {
        let incidents = self
            .turbines
            .values()
            .flat_map(|watch| &watch.incidents.incidents);
        let notices = self.notices.notices.iter().map(|notice| &notice.alarm);
        incidents.map(|incident| &incident.alarm).chain(notices)
    }

    /// Ends all that is wrong with a turbine that is no longer monitored. Doing so again changes nothing.
    pub fn retire(&mut self, turbine: &TurbineId, now: Timestamp) -> Outcome {
        self.notices.end_recovered(turbine, &[], now);
        let mut changes = std::mem::take(&mut self.notices.changes);
        if let Some(watch) = self.turbines.get_mut(turbine) {
            watch
                .incidents
                .end(now, "The turbine was retired.", |_| true);
            changes.append(&mut watch.incidents.changes);
        }
        Outcome::new(Vec::new(), changes)
    }

    /// Takes over what an operator has done to an alarm. A verdict reaches the charts with the turbine's next row.
    pub fn amend(&mut self, alarm: &Alarm) {
        let is_notice = self.notices.amend(alarm);
        for watch in self
            .turbines
            .values_mut()
            .filter(|watch| alarm.covers(&watch.status.turbine))
        {
            if is_notice {
                watch.amend_notice(alarm);
            } else {
                watch.amend_incident(alarm);
            }
        }
    }

    /// Monitors one batch for each of the farm's turbines that has a model. Each holds only rows from that
    /// turbine's [`next_row`](Self::next_row) on.
    ///
    /// No turbine waits for another. Rows that arrive in the order of their times give the same result however they
    /// are batched; a turbine that falls behind is still compared with the others, but they not with it.
    pub fn advance(&mut self, farm: &Farm, events: &[Event], batches: &mut [Batch]) -> Outcome {
        let mut watches: Vec<Watch> = batches
            .iter()
            .map(|batch| self.take_watch(farm, batch))
            .collect();
        let repairs: Vec<Vec<(Component, Timestamp)>> = batches
            .iter_mut()
            .map(|batch| apply_events(batch, events))
            .collect();
        let curtailed: Vec<Vec<bool>> = batches
            .iter()
            .map(|batch| logged_curtailment(batch, events))
            .collect();
        let turbines: Vec<Rows> = batches
            .iter()
            .map(|batch| Rows::new(batch.limits, &batch.rows, &batch.forecast))
            .collect();
        let layouts: Vec<Vec<ChartLayout>> = batches
            .iter()
            .map(|batch| ChartLayout::all(batch.limits))
            .collect();
        let empty_trace = |layout: &ChartLayout| ChartTrace {
            component: layout.component.clone(),
            levels: Vec::new(),
        };
        let mut charts: Vec<Vec<ChartTrace>> = layouts
            .iter()
            .map(|layouts| layouts.iter().map(empty_trace).collect())
            .collect();

        for (now, index, row) in rows::timeline(&turbines) {
            if let Some(ended) = self.clock.filter(|&clock| clock < now) {
                self.end_tick(farm, &mut watches, &turbines, ended, now);
            }
            self.clock = self.clock.max(Some(now));
            let is_late = self.clock != Some(now);
            let rows = &turbines[index];
            let Some((watch, peers)) = with_peers(&mut watches, index) else {
                continue;
            };
            watch.apply_verdicts(now, rows.limits);
            watch.turn_day(now, rows.limits, farm.alarm_budget, &peers);
            watch.apply_repairs(&repairs[index], now, rows.limits);
            let taken = watch.take_row(rows, row, &peers);
            watch.count_charted(rows, row, &taken, &layouts[index]);
            watch.instruments.pending = (!is_late).then(|| instruments::readings(rows, row));
            watch.ledger.pending = watch
                .power_sample(rows, row, curtailed[index][row])
                .filter(|_| !is_late);
            watch.measure_changed_alarms(now, rows.limits);
            if self.notices.has_lasting_on(&watch.status.turbine) {
                self.notices.end_recovered(
                    &watch.status.turbine,
                    &watch.troubles(rows.limits),
                    now,
                );
            }
            // The tick of a late row has ended already.
            if is_late {
                self.notices.report(
                    &farm.id,
                    &Vec::from_iter(troubles_of(watch, rows.limits)),
                    now,
                );
            }
            for (chart, layout) in charts[index].iter_mut().zip(&layouts[index]) {
                chart.levels.push(watch.level(layout, rows.limits));
            }
        }

        let mut changes = std::mem::take(&mut self.notices.changes);
        for mut watch in watches {
            changes.append(&mut watch.incidents.changes);
            self.turbines.insert(watch.status.turbine.clone(), watch);
        }
        Outcome::new(charts, changes)
    }

    /// Changes the model of a turbine that is being monitored, as its next batch would.
    pub(crate) fn change_model(
        &mut self,
        turbine: &TurbineId,
        version: Version,
        limits: &Limits,
        handover: &Handover,
    ) {
        if let Some(watch) = self
            .turbines
            .get_mut(turbine)
            .filter(|watch| watch.status.model_version != version)
        {
            watch.adopt(version, limits, Some(handover));
        }
    }

    fn take_watch(&mut self, farm: &Farm, batch: &Batch) -> Watch {
        let Some(mut watch) = self.turbines.remove(&batch.turbine) else {
            return Watch::new(
                &farm.id,
                &batch.turbine,
                batch.start,
                batch.version,
                batch.limits,
            );
        };
        if watch.status.model_version != batch.version {
            watch.adopt(batch.version, batch.limits, batch.handover.as_ref());
        }
        // A snapshot of format 1 has no courses.
        if watch.courses.is_empty() {
            watch.align_courses(batch.limits);
        }
        watch
    }

    /// Does what must wait until every turbine has had its turn at the time `ended`. The next tick is at `now`.
    fn end_tick(
        &mut self,
        farm: &Farm,
        watches: &mut [Watch],
        turbines: &[Rows],
        ended: Timestamp,
        now: Timestamp,
    ) {
        let readings: Vec<_> = watches
            .iter()
            .filter_map(|watch| watch.instruments.pending)
            .collect();
        let consensus = instruments::consensus(&readings);
        for (watch, rows) in watches.iter_mut().zip(turbines) {
            watch.instruments.compare(ended, consensus, rows.limits);
            watch.count_silence(ended, rows.limits);
        }
        count_energy(watches, turbines, ended);
        let troubled: Vec<TurbineTroubles> = watches
            .iter()
            .zip(turbines)
            .filter_map(|(watch, rows)| troubles_of(watch, rows.limits))
            .collect();
        self.notices.report(&farm.id, &troubled, ended);
        if now.floor(INTERIM_CHECK) > ended {
            for (index, rows) in turbines.iter().enumerate() {
                if let Some((watch, peers)) = with_peers(watches, index) {
                    watch.interim_check(now, rows.limits, farm.alarm_budget, &peers);
                }
            }
        }
    }
}

/// Counts each turbine's energy in the tick that has `ended`, against its peers' rows of that time.
fn count_energy(watches: &mut [Watch], turbines: &[Rows], ended: Timestamp) {
    let samples: Vec<Option<PowerSample>> =
        watches.iter().map(|watch| watch.ledger.pending).collect();
    let mut peers = Vec::new();
    for (index, (watch, rows)) in watches.iter_mut().zip(turbines).enumerate() {
        peers.clear();
        peers.extend(peer_samples(index, &samples));
        watch.count_energy(ended, &peers, rows.limits);
    }
}

/// For each row, whether the status log says that the turbine was curtailed.
fn logged_curtailment(batch: &Batch, events: &[Event]) -> Vec<bool> {
    let times = &batch.forecast.times;
    let mut is_curtailed = vec![false; times.len()];
    for event in events
        .iter()
        .filter(|event| event.kind == EventKind::Curtailment && event.turbine == batch.turbine)
    {
        is_curtailed[event.rows().rows(times)].fill(true);
    }
    is_curtailed
}

/// Absent if the turbine has none.
fn troubles_of<'a>(watch: &'a Watch, limits: &'a Limits) -> Option<TurbineTroubles<'a>> {
    let troubles = Some(watch.troubles(limits)).filter(|troubles| !troubles.is_empty())?;
    Some(TurbineTroubles {
        turbine: &watch.status.turbine,
        version: watch.status.model_version,
        settings: &limits.settings,
        troubles,
    })
}

/// The watch at `index`, to change, and its peers, to read.
fn with_peers(watches: &mut [Watch], index: usize) -> Option<(&mut Watch, Vec<&Watch>)> {
    let count = watches.len();
    let (before, rest) = watches.split_at_mut(index);
    let (watch, after) = rest.split_first_mut()?;
    let peers = peers_of(index, count).map(|peer| {
        if peer < index {
            &before[peer]
        } else {
            &after[peer - index - 1]
        }
    });
    Some((watch, peers.collect()))
}

/// Marks the rows that status entries cover, and gives the turbine's repairs.
fn apply_events(batch: &mut Batch, events: &[Event]) -> Vec<(Component, Timestamp)> {
    let turbine_events = || events.iter().filter(|event| event.turbine == batch.turbine);
    for (event, condition) in
        turbine_events().filter_map(|event| Some((event, Condition::during(event.kind)?)))
    {
        for marked in &mut batch.forecast.conditions[event.rows().rows(&batch.forecast.times)] {
            // Of several entries the same one always wins, in whatever order they came.
            let is_logged = matches!(
                *marked,
                Condition::LoggedStop | Condition::LoggedStandby | Condition::LoggedWarning
            );
            if *marked == Condition::Normal || (is_logged && condition < *marked) {
                *marked = condition;
            }
        }
    }
    let repairs = turbine_events().filter(|event| event.kind == EventKind::Repair);
    repairs
        .filter_map(|event| Some((event.component.clone()?, event.end.unwrap_or(event.start))))
        .collect()
}
