//! Monitors the same rows repeatedly in memory, under other budgets or with faults injected.

use std::{
    collections::{BTreeMap, BTreeSet},
    pin::pin,
    task::{Context, Poll, Waker},
};

use rotorwatch_detect::{
    Driver, LiveModel, MonitoredWindow, PredictedWindow, PredictionAnswer, PredictionRequest,
    Source,
};
use rotorwatch_domain::{
    Alarm, Component, Condition, Error, Farm, Frame, Period, Result, Scores, Signal, SignalName,
    Span, TurbineId,
};

use crate::{EvaluatedFarm, misalignment::shows_yaw_faults};

pub(crate) type Frames = BTreeMap<TurbineId, Frame>;

/// Runs models that are in memory.
pub trait Predictor: Sync {
    /// Returns one answer for each request, in the same order.
    fn predict(&self, requests: Vec<PredictionRequest>) -> Result<Vec<PredictionAnswer>>;
}

/// One set-up's models, ready to predict.
pub struct FarmModels {
    /// One model for each turbine, sorted by the turbine's name.
    pub models: Vec<LiveModel>,
    /// The signals that each turbine's model predicts.
    pub targets: BTreeMap<TurbineId, Vec<Signal>>,
    pub predictor: Box<dyn Predictor>,
}

struct MemorySource<'a> {
    rows: &'a Frames,
    /// Columns that take the place of those in `rows`.
    changed_columns: &'a Frames,
    predictor: &'a dyn Predictor,
}

impl MemorySource<'_> {
    fn turbine_rows(&self, turbine: &TurbineId, period: Period) -> Frame {
        let mut rows = self
            .rows
            .get(turbine)
            .map(|rows| rows.during(period))
            .unwrap_or_default();
        if let Some(changed) = self.changed_columns.get(turbine) {
            let changed = changed.during(period);
            for (name, _) in changed.columns() {
                rows.copy_column_from(&changed, name, name);
            }
        }
        rows
    }

    fn predict_window(
        &self,
        driver: &mut Driver,
        models: &[LiveModel],
        window: Period,
    ) -> Result<PredictedWindow> {
        // This source never waits, so one poll completes the future and no runtime is needed.
        let prediction = pin!(driver.predict(self, models, window));
        match prediction.poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(predicted) => predicted,
            Poll::Pending => Err(Error::internal("a replay in memory had to wait")),
        }
    }
}

impl Source for MemorySource<'_> {
    async fn rows(&self, period: Period) -> Result<Frames> {
        Ok(self
            .rows
            .keys()
            .map(|turbine| (turbine.clone(), self.turbine_rows(turbine, period)))
            .collect())
    }

    async fn rows_for(&self, models: &[LiveModel], period: Period) -> Result<Vec<Frame>> {
        Ok(models
            .iter()
            .map(|model| model.select_columns(self.turbine_rows(&model.turbine, period)))
            .collect())
    }

    async fn predict(&self, requests: Vec<PredictionRequest<'_>>) -> Result<Vec<PredictionAnswer>> {
        self.predictor.predict(requests)
    }
}

/// Predicts one window of `rows`, which must also hold the days before it, for the warm-up.
pub fn predict_in_memory(
    driver: &mut Driver,
    models: &FarmModels,
    rows: &Frames,
    window: Period,
) -> Result<PredictedWindow> {
    let source = MemorySource {
        rows,
        changed_columns: &Frames::new(),
        predictor: models.predictor.as_ref(),
    };
    source.predict_window(driver, &models.models, window)
}

/// The alarms that were raised under one budget.
pub(crate) struct BudgetAlarms {
    pub(crate) alarm_budget: f64,
    pub(crate) alarms: Vec<Alarm>,
}

/// The monitoring of the same predictions under a budget other than the farm's.
struct BudgetRun {
    farm: Farm,
    driver: Driver,
    monitored: Monitored,
}

/// The results of monitoring the whole period under one budget.
#[derive(Default)]
pub(crate) struct Monitored {
    /// Each alarm as it stood at the end.
    pub(crate) alarms: Vec<Alarm>,
    /// Each turbine's scores, reduced to times, conditions and the charts of performance and yaw.
    pub(crate) scores: BTreeMap<TurbineId, Scores>,
    /// The signals that were both observed and predicted in some row of normal operation.
    pub(crate) predicted_signals: BTreeSet<SignalName>,
}

impl Monitored {
    fn add_alarms(&mut self, alarms: Vec<Alarm>) {
        let changed: BTreeSet<_> = alarms.iter().map(|alarm| alarm.id).collect();
        self.alarms.retain(|alarm| !changed.contains(&alarm.id));
        self.alarms.extend(alarms);
    }

    fn add_scores(&mut self, turbine: TurbineId, mut scores: Scores) {
        for signal in std::mem::take(&mut scores.forecast.signals) {
            let mut conditions = scores.forecast.conditions.iter().enumerate();
            let is_predicted = conditions.any(|(row, &condition)| {
                condition == Condition::Normal
                    && signal.observed[row].is_finite()
                    && signal.mean[row].is_finite()
            });
            if is_predicted {
                self.predicted_signals.insert(signal.signal);
            }
        }
        scores.forecast.sensors.clear();
        scores
            .charts
            .retain(|chart| shows_yaw_faults(&chart.component));
        self.scores.entry(turbine).or_default().append(scores);
    }
}

/// One set-up's models on a farm's monitored rows.
pub(crate) struct Replay<'a> {
    pub(crate) farm: &'a EvaluatedFarm,
    pub(crate) models: &'a FarmModels,
    /// The length of the windows. Only one window's forecasts are in memory at a time, and the
    /// result does not depend on the length.
    pub(crate) window: Span,
    /// Receives the share of the pass that is done. It stops the pass by returning an error.
    pub(crate) on_progress: &'a dyn Fn(f32) -> Result<()>,
}

impl Replay<'_> {
    /// A copy of a turbine's rows, with the columns that its model reads. `None` if the turbine
    /// has no model or no rows.
    pub(crate) fn rows_of(&self, turbine: &TurbineId) -> Option<Frame> {
        let model = self
            .models
            .models
            .iter()
            .find(|model| model.turbine == *turbine)?;
        Some(model.select_columns(self.farm.rows.get(turbine)?.clone()))
    }

    /// For each turbine that has monitored rows, the number of days on which it has any.
    fn monitored_days(&self) -> impl Iterator<Item = (&TurbineId, usize)> {
        self.models.models.iter().filter_map(|model| {
            let times = self.farm.rows.get(&model.turbine)?.times();
            let monitored = &times[times.partition_point(|&time| time < model.start)..];
            let days = monitored
                .chunk_by(|a, b| a.floor(Span::DAY) == b.floor(Span::DAY))
                .count();
            (days > 0).then_some((&model.turbine, days))
        })
    }

    pub(crate) fn monitored_turbines(&self) -> Vec<TurbineId> {
        self.monitored_days()
            .map(|(turbine, _)| turbine.clone())
            .collect()
    }

    /// The monitored time of all turbines. A day on which a turbine has no rows does not count.
    pub(crate) fn turbine_years(&self) -> f64 {
        let days: usize = self.monitored_days().map(|(_, days)| days).sum();
        Span::days(days as i64).per(Span::YEAR)
    }

    /// The components of all the models' targets.
    pub(crate) fn watched_components(&self) -> BTreeSet<Component> {
        self.models
            .targets
            .values()
            .flatten()
            .filter_map(|target| target.component.clone())
            .collect()
    }

    /// Monitors the untouched rows under the farm's budget. Also returns the alarms under each of
    /// `other_budgets`.
    pub(crate) fn monitor_untouched(
        &self,
        other_budgets: &[f64],
    ) -> Result<(Monitored, Vec<BudgetAlarms>)> {
        self.monitor(&Frames::new(), other_budgets)
    }

    /// Monitors the rows after `change` has edited them. `change` is called once for each turbine
    /// that has a model.
    pub(crate) fn monitor_changed(
        &self,
        change: impl Fn(&TurbineId, &mut Frame),
    ) -> Result<Monitored> {
        let mut changed_columns = Frames::new();
        for (turbine, untouched) in &self.farm.rows {
            let Some(mut rows) = self.rows_of(turbine) else {
                continue;
            };
            change(turbine, &mut rows);
            keep_changed_columns(&mut rows, untouched);
            changed_columns.insert(turbine.clone(), rows);
        }
        let (monitored, _) = self.monitor(&changed_columns, &[])?;
        Ok(monitored)
    }

    fn monitor(
        &self,
        changed_columns: &Frames,
        other_budgets: &[f64],
    ) -> Result<(Monitored, Vec<BudgetAlarms>)> {
        let EvaluatedFarm {
            farm, events, rows, ..
        } = self.farm;
        let source = MemorySource {
            rows,
            changed_columns,
            predictor: self.models.predictor.as_ref(),
        };
        let mut driver = Driver::default();
        let mut monitored = Monitored::default();
        let mut other_runs = Vec::new();
        for &alarm_budget in other_budgets {
            other_runs.push(BudgetRun {
                farm: Farm {
                    alarm_budget,
                    ..farm.clone()
                },
                driver: Driver::default(),
                monitored: Monitored::default(),
            });
        }

        let windows = self.windows();
        for (index, &window) in windows.iter().enumerate() {
            let share_done = index as f32 / windows.len() as f32;
            (self.on_progress)(share_done)?;
            let predicted = source.predict_window(&mut driver, &self.models.models, window)?;
            for run in &mut other_runs {
                let alarms = run
                    .driver
                    .monitor(&run.farm, events, predicted.clone())
                    .alarms;
                run.monitored.add_alarms(alarms);
                (self.on_progress)(share_done)?;
            }

            let MonitoredWindow { alarms, scores, .. } = driver.monitor(farm, events, predicted);
            monitored.add_alarms(alarms);
            for (turbine, scores) in scores {
                monitored.add_scores(turbine, scores);
            }
        }

        let other_alarms = other_runs.into_iter().map(|run| BudgetAlarms {
            alarm_budget: run.farm.alarm_budget,
            alarms: run.monitored.alarms,
        });
        Ok((monitored, other_alarms.collect()))
    }

    /// The windows that cover the monitored rows. Each starts at a row, so a long gap costs
    /// nothing.
    fn windows(&self) -> Vec<Period> {
        let first_row_from = |time| {
            let later_rows = self.farm.rows.values().filter_map(|rows| {
                let times = rows.times();
                times.get(times.partition_point(|&row_time| row_time < time))
            });
            later_rows.min().copied()
        };
        let mut windows = Vec::new();
        let mut start = self.models.models.iter().map(|model| model.start).min();
        while let Some(from) = start.and_then(first_row_from) {
            windows.push(Period::new(from, from + self.window));
            start = Some(from + self.window);
        }
        windows
    }
}

/// Drops the unchanged columns, so that a round of faults does not hold a second copy of all rows.
fn keep_changed_columns(rows: &mut Frame, untouched: &Frame) {
    let is_same = |a: &[f32], b: &[f32]| a.iter().zip(b).all(|(a, b)| a.to_bits() == b.to_bits());
    let changed: BTreeSet<SignalName> = rows
        .columns()
        .iter()
        .filter(|(name, values)| {
            untouched
                .column(name)
                .is_none_or(|before| !is_same(before, values))
        })
        .map(|(name, _)| name.clone())
        .collect();
    rows.retain(|name| changed.contains(name));
}
