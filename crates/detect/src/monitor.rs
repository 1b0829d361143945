//! Steps all of a farm's turbines through time together.
//!
//! A *tick* is one ten-minute timestamp. Each turbine processes its row of a tick independently, in
//! any order. Work that needs every turbine's row, such as comparing instruments or grouping
//! notices, is done when the next tick begins.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Alarm, ChartTrace, Condition, Event, EventKind, Farm, Forecast, Frame, Losses, MonthlyLosses,
    RecentRows, Span, Timestamp, TurbineId, TurbineStatus, Version,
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
    watch::{ChartLayout, Handover, Repair, Watch},
};

/// How much history a model should be given before its first monitored row.
pub const WARM_UP: Span = Span::days(10);
/// How often the harmful drift charts are checked during a day, using the day's rows so far.
const INTERIM_CHECK: Span = Span::hours(3);

/// The whole state of one farm's monitoring. It serialises as a versioned snapshot, and can be
/// deserialised from the snapshot of any earlier release.
#[derive(Clone, Debug, Default)]
pub struct Monitor {
    /// The time of the newest row of any turbine.
    pub(crate) clock: Option<Timestamp>,
    pub(crate) turbines: BTreeMap<TurbineId, Watch>,
    pub(crate) notices: Notices,
}

/// A turbine's next rows and its model's forecast for them. There may be no rows.
pub struct Batch<'a> {
    pub turbine: TurbineId,
    pub version: Version,
    pub limits: &'a Limits,
    /// The time at which the turbine's monitoring starts. It is ignored once monitoring has
    /// started.
    pub start: Timestamp,
    pub rows: Frame,
    /// The forecast for the same times as `rows`. [`Monitor::advance`] changes the condition of the
    /// rows that the status log says were not normal.
    pub forecast: Forecast,
    /// Set on the first batch of a new model, so that the change of model moves no chart.
    pub handover: Option<Handover>,
}

/// What a call to the [`Monitor`] produced.
#[derive(Default)]
pub struct Outcome {
    /// For each batch, the level of each component's chart at each row.
    pub charts: Vec<Vec<ChartTrace>>,
    /// A copy of an alarm for each step that it took (raised, escalated and so on), in time order.
    pub steps: Vec<Alarm>,
    /// The latest state of each alarm that has changed.
    pub alarms: Vec<Alarm>,
}

impl Outcome {
    fn new(charts: Vec<Vec<ChartTrace>>, changes: Vec<Change>) -> Self {
        let mut outcome = Self {
            charts,
            ..Self::default()
        };
        for change in changes {
            if change.is_step {
                outcome.steps.push(change.alarm.clone());
            }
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
    /// The start of the turbine's first unmonitored row. `None` if its monitoring has not started.
    pub fn next_row(&self, turbine: &TurbineId) -> Option<Timestamp> {
        self.turbines.get(turbine).map(Watch::next_row)
    }

    pub fn statuses(&self) -> impl Iterator<Item = &TurbineStatus> {
        self.turbines.values().map(|watch| &watch.status)
    }

    /// The farm's energy losses for each month from `first_month` on, oldest first.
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

    /// How many of the turbine's recent rows were charted, and why the others were not.
    pub fn recent_rows(&self, turbine: &TurbineId) -> Option<&RecentRows> {
        self.turbines.get(turbine).map(|watch| &watch.recent_rows)
    }

    /// If the turbine's latest rows are all empty, or are a frozen logger's repeats, the end of its
    /// last fresh row. Otherwise `None`.
    pub fn stale_since(&self, turbine: &TurbineId) -> Option<Timestamp> {
        let watch = self.turbines.get(turbine)?;
        watch
            .stale_since
            .or(watch.feed.current.map(|stale| stale.since))
    }

    /// The alarms that are active or can still reopen. The monitor never changes any other alarm.
    pub fn alarms(&self) -> impl Iterator<Item = &Alarm> {
        let incidents = self
            .turbines
            .values()
            .flat_map(|watch| &watch.incidents.incidents);
        let notices = self.notices.notices.iter().map(|notice| &notice.alarm);
        incidents.map(|incident| &incident.alarm).chain(notices)
    }

    /// Clears the alarms of a turbine that is no longer monitored. Calling it again has no effect.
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

    /// Stores an alarm that an operator has changed. A verdict is applied to the charts with the
    /// turbine's next row.
    pub fn amend(&mut self, alarm: &Alarm) {
        let is_notice = self.notices.amend(alarm);
        for watch in self.turbines.values_mut() {
            if !alarm.covers(&watch.status.turbine) {
                continue;
            }
            if is_notice {
                watch.amend_notice(alarm);
            } else {
                watch.amend_incident(alarm);
            }
        }
    }

    /// Monitors one batch for each of the farm's turbines that has a model. A batch must hold only
    /// rows from its turbine's [`next_row`](Self::next_row) on.
    ///
    /// No turbine waits for another. Rows that arrive in time order give the same result however
    /// they are batched. A late row is still checked and charted against the peers, but they are
    /// not compared with it. It takes no part in the comparison of instruments or of power at the
    /// end of a tick.
    pub fn advance(&mut self, farm: &Farm, events: &[Event], batches: &mut [Batch]) -> Outcome {
        let mut watches: Vec<Watch> = batches
            .iter()
            .map(|batch| self.take_watch(farm, batch))
            .collect();

        let repairs: Vec<Vec<Repair>> = batches
            .iter()
            .map(|batch| logged_repairs(&batch.turbine, events))
            .collect();
        for batch in batches.iter_mut() {
            mark_logged_conditions(batch, events);
        }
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
            .map(|batch| ChartLayout::for_components(batch.limits))
            .collect();
        let empty_trace = |layout: &ChartLayout| ChartTrace {
            component: layout.component.clone(),
            levels: Vec::new(),
        };
        let mut charts: Vec<Vec<ChartTrace>> = layouts
            .iter()
            .map(|layouts| layouts.iter().map(empty_trace).collect())
            .collect();

        for entry in rows::timeline(&turbines) {
            let now = entry.time;
            let index = entry.turbine;
            let row = entry.row;

            if let Some(ended) = self.clock.filter(|&clock| clock < now) {
                self.end_tick(farm, &mut watches, &turbines, ended, now);
            }
            self.clock = self.clock.max(Some(now));
            // A row is late if the monitor has already seen a newer row of another turbine.
            let is_late = self.clock != Some(now);
            let rows = &turbines[index];
            let Some((watch, peers)) = with_peers(&mut watches, index) else {
                continue;
            };

            watch.apply_verdicts(now, rows.limits);
            watch.close_day_if_over(now, rows.limits, farm.alarm_budget, &peers);
            watch.apply_repairs(&repairs[index], now, rows.limits);
            let checked = watch.check_row(rows, row, &peers);
            watch.count_charted(rows, row, &checked, &layouts[index]);

            // `end_tick` compares the instruments and the power with the other turbines'. A late
            // row is left out, because its tick has already ended.
            watch.instruments.pending = (!is_late).then(|| instruments::readings(rows, row));
            watch.ledger.pending = watch
                .power_sample(rows, row, curtailed[index][row])
                .filter(|_| !is_late);

            watch.measure_changed_alarms(now, rows.limits);
            if self.notices.has_active_member(&watch.status.turbine) {
                let troubles = watch.troubles(rows.limits);
                self.notices
                    .end_recovered(&watch.status.turbine, &troubles, now);
            }
            if is_late {
                let troubles = troubles_of(watch, rows.limits);
                self.notices.report(&farm.id, troubles.as_slice(), now);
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

    /// Switches a monitored turbine to a new model, as a batch with a handover would.
    pub(crate) fn change_model(
        &mut self,
        turbine: &TurbineId,
        version: Version,
        limits: &Limits,
        handover: &Handover,
    ) {
        if let Some(watch) = self.turbines.get_mut(turbine)
            && watch.status.model_version != version
        {
            watch.adopt(version, limits, Some(handover));
        }
    }

    /// Removes a turbine's watch from the monitor, or creates one, and updates it to the batch's
    /// model.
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

    /// Does the work that needs every turbine's row of the tick at `ended`. The next tick is at
    /// `now`.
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

        let is_interim_check_due = now.floor(INTERIM_CHECK) > ended;
        if is_interim_check_due {
            for (index, rows) in turbines.iter().enumerate() {
                if let Some((watch, peers)) = with_peers(watches, index) {
                    watch.interim_check(now, rows.limits, farm.alarm_budget, &peers);
                }
            }
        }
    }
}

/// Counts each turbine's energy in the tick at `ended`, using its peers' rows of the same time.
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

/// Returns `None` if the turbine has no troubles.
fn troubles_of<'a>(watch: &'a Watch, limits: &'a Limits) -> Option<TurbineTroubles<'a>> {
    let troubles = watch.troubles(limits);
    if troubles.is_empty() {
        return None;
    }
    Some(TurbineTroubles {
        turbine: &watch.status.turbine,
        version: watch.status.model_version,
        settings: &limits.settings,
        troubles,
    })
}

/// Borrows the watch at `index` mutably, and its peers immutably.
fn with_peers(watches: &mut [Watch], index: usize) -> Option<(&mut Watch, Vec<&Watch>)> {
    let count = watches.len();
    let (before, from_index) = watches.split_at_mut(index);
    let (watch, after) = from_index.split_first_mut()?;
    let peers = peers_of(index, count).map(|peer| {
        if peer < index {
            &before[peer]
        } else {
            &after[peer - index - 1]
        }
    });
    Some((watch, peers.collect()))
}

/// Sets the condition of the batch's normal rows that a status event covers.
fn mark_logged_conditions(batch: &mut Batch, events: &[Event]) {
    for event in events.iter().filter(|event| event.turbine == batch.turbine) {
        let Some(logged_condition) = Condition::during(event.kind) else {
            continue;
        };
        let covered_rows = event.rows().rows(&batch.forecast.times);
        for condition in &mut batch.forecast.conditions[covered_rows] {
            let is_already_logged = matches!(
                *condition,
                Condition::LoggedStop | Condition::LoggedStandby | Condition::LoggedWarning
            );
            // Where events overlap, the condition that `Condition` declares first wins, so the
            // events' order does not matter.
            if *condition == Condition::Normal
                || (is_already_logged && logged_condition < *condition)
            {
                *condition = logged_condition;
            }
        }
    }
}

/// The turbine's repairs that name a component.
fn logged_repairs(turbine: &TurbineId, events: &[Event]) -> Vec<Repair> {
    events
        .iter()
        .filter(|event| event.turbine == *turbine && event.kind == EventKind::Repair)
        .filter_map(|event| {
            Some(Repair {
                component: event.component.clone()?,
                finished_at: event.end.unwrap_or(event.start),
            })
        })
        .collect()
}
