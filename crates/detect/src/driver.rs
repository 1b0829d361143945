//! Warm-up, prediction and monitoring, in the one order that the detector, the gate and the evaluations all follow.
//!
//! The driver does no I/O. It asks a [`Source`] for rows and predictions, and the source decides where they come from.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use rotorwatch_domain::{
    Alarm, Error, Event, Farm, Forecast, Frame, Period, Result, Scores, Timestamp, TurbineId,
    Version,
};

use crate::{Batch, Handover, Limits, Monitor, SignalRenames, WARM_UP};

/// New models are warmed up this many at a time, so that a large farm takes no more memory than a small one.
const WARMED_AT_ONCE: usize = 16;

/// The model that a turbine is monitored with.
#[derive(Clone)]
pub struct LiveModel {
    pub turbine: TurbineId,
    pub version: Version,
    /// Where the turbine's monitoring starts, if it has not started.
    pub start: Timestamp,
    /// With the signals under their present names, as [`SignalRenames::rename_limits`] leaves them.
    pub limits: Arc<Limits>,
    pub renames: SignalRenames,
}

impl LiveModel {
    /// Keeps the columns that the model or its limits read.
    pub fn select_columns(&self, mut rows: Frame) -> Frame {
        self.renames.fill_merged(&mut rows);
        rows.retain(|name| self.limits.reads(name));
        rows
    }
}

pub struct PredictionRequest<'a> {
    pub model: &'a LiveModel,
    /// With the signals under the names that the model knows.
    pub rows: &'a Frame,
    /// What the model handed on from the rows before these. It is empty for a model that has seen none.
    pub carry: Vec<u8>,
}

pub struct PredictionAnswer {
    pub forecast: Forecast,
    pub carry: Vec<u8>,
}

/// Where a farm's rows and predictions come from.
pub trait Source: Sync {
    /// Each turbine's rows in a period.
    fn rows(
        &self,
        period: Period,
    ) -> impl Future<Output = Result<BTreeMap<TurbineId, Frame>>> + Send;

    /// For each model, its turbine's rows in a period, with [the columns that it reads](LiveModel::select_columns).
    fn rows_for(
        &self,
        models: &[LiveModel],
        period: Period,
    ) -> impl Future<Output = Result<Vec<Frame>>> + Send {
        async move {
            let mut stored = self.rows(period).await?;
            Ok(models
                .iter()
                .map(|model| take_rows(&mut stored, model))
                .collect())
        }
    }

    /// One answer for each request, in their order.
    fn predict(
        &self,
        requests: Vec<PredictionRequest>,
    ) -> impl Future<Output = Result<Vec<PredictionAnswer>>> + Send;

    /// What earlier models predicted for the turbines of `models` in a period. A source whose models never change has nothing to give.
    fn earlier_forecasts(
        &self,
        _models: &[LiveModel],
        _period: Period,
    ) -> impl Future<Output = Result<BTreeMap<TurbineId, Forecast>>> + Send {
        async { Ok(BTreeMap::new()) }
    }
}

/// Each turbine's carry-over, with the version of the model that made it.
pub type Carries = BTreeMap<TurbineId, (Version, Vec<u8>)>;

/// All that one window of a farm's rows hands to the next. For each window, call [`predict`](Self::predict) and
/// then [`monitor`](Self::monitor). They are apart because the first waits and the second computes.
#[derive(Clone, Default)]
pub struct Driver {
    pub monitor: Monitor,
    pub carries: Carries,
}

/// A window's rows and their forecasts, ready to be monitored.
#[derive(Clone)]
pub struct PredictedWindow {
    turbines: Vec<PredictedTurbine>,
    /// The turbines that have rows in the window, but no model.
    pub without_model: Vec<TurbineId>,
}

#[derive(Clone)]
struct PredictedTurbine {
    model: LiveModel,
    rows: Frame,
    forecast: Forecast,
}

pub struct MonitoredWindow {
    /// Each alarm that has changed, as it now stands.
    pub alarms: Vec<Alarm>,
    /// Each alarm as it stood at each step of its life, in order.
    pub steps: Vec<Alarm>,
    /// In the order of the models. The forecasts have the status log's conditions marked in them.
    pub scores: Vec<(TurbineId, Scores)>,
}

impl Driver {
    /// The time from which a turbine's rows have yet to be monitored.
    fn next_row(&self, model: &LiveModel) -> Timestamp {
        self.monitor.next_row(&model.turbine).unwrap_or(model.start)
    }

    /// Predicts those of the window's rows that have not been monitored. After an error the driver is of no more use.
    pub async fn predict(
        &mut self,
        source: &impl Source,
        models: &[LiveModel],
        window: Period,
    ) -> Result<PredictedWindow> {
        self.warm_up(source, models).await?;
        let mut stored = source.rows(window).await?;
        let mut frames = Vec::new();
        for model in models {
            let unmonitored = Period::between(Some(self.next_row(model)), None);
            frames.push(take_rows(&mut stored, model).into_during(unmonitored));
        }
        let forecasts = self.predict_frames(source, models, &frames).await?;
        let turbines = models
            .iter()
            .zip(frames)
            .zip(forecasts)
            .map(|((model, rows), forecast)| PredictedTurbine {
                model: model.clone(),
                rows,
                forecast,
            });
        Ok(PredictedWindow {
            turbines: turbines.collect(),
            without_model: stored.into_keys().collect(),
        })
    }

    /// Takes the monitor through a predicted window.
    pub fn monitor(
        &mut self,
        farm: &Farm,
        events: &[Event],
        window: PredictedWindow,
    ) -> MonitoredWindow {
        let limits: Vec<Arc<Limits>> = window
            .turbines
            .iter()
            .map(|turbine| turbine.model.limits.clone())
            .collect();
        let batches = window
            .turbines
            .into_iter()
            .zip(&limits)
            .map(|(turbine, limits)| Batch {
                turbine: turbine.model.turbine,
                version: turbine.model.version,
                limits,
                start: turbine.model.start,
                rows: turbine.rows,
                forecast: turbine.forecast,
                handover: None,
            });
        let mut batches: Vec<Batch> = batches.collect();
        let outcome = self.monitor.advance(farm, events, &mut batches);
        let scores = batches
            .into_iter()
            .zip(outcome.charts)
            .map(|(batch, charts)| {
                (
                    batch.turbine,
                    Scores {
                        forecast: batch.forecast,
                        charts,
                    },
                )
            });
        MonitoredWindow {
            alarms: outcome.alarms,
            steps: outcome.steps,
            scores: scores.collect(),
        }
    }

    /// Shows each new model the days before its first row. Where a model takes over from another, the monitor is told what
    /// both made of those days.
    async fn warm_up(&mut self, source: &impl Source, models: &[LiveModel]) -> Result<()> {
        let is_new = |model: &&LiveModel| {
            self.carries
                .get(&model.turbine)
                .is_none_or(|(version, _)| *version != model.version)
        };
        let new_models: Vec<&LiveModel> = models.iter().filter(is_new).collect();
        let starts: BTreeSet<Timestamp> = new_models
            .iter()
            .map(|model| self.next_row(model))
            .collect();
        for start in starts {
            let period = Period::new(start - WARM_UP, start);
            let starting: Vec<LiveModel> = new_models
                .iter()
                .filter(|model| self.next_row(model) == start)
                .map(|&model| model.clone())
                .collect();
            for group in starting.chunks(WARMED_AT_ONCE) {
                let frames = source.rows_for(group, period).await?;
                let mut earlier = source.earlier_forecasts(group, period).await?;
                let forecasts = self.predict_frames(source, group, &frames).await?;
                for (model, new) in group.iter().zip(forecasts) {
                    if let Some(old) = earlier.remove(&model.turbine) {
                        self.monitor.change_model(
                            &model.turbine,
                            model.version,
                            &model.limits,
                            &Handover { old, new },
                        );
                    }
                }
            }
        }
        Ok(())
    }

    /// Predicts one frame for each model, and moves the carry-overs on.
    async fn predict_frames(
        &mut self,
        source: &impl Source,
        models: &[LiveModel],
        frames: &[Frame],
    ) -> Result<Vec<Forecast>> {
        let inputs: Vec<Cow<Frame>> = models
            .iter()
            .zip(frames)
            .map(|(model, rows)| model.renames.for_model(rows))
            .collect();
        let mut requests = Vec::new();
        for (model, rows) in models.iter().zip(&inputs) {
            let carry = self
                .carries
                .remove(&model.turbine)
                .filter(|(version, _)| *version == model.version);
            requests.push(PredictionRequest {
                model,
                rows,
                carry: carry.map(|(_, carry)| carry).unwrap_or_default(),
            });
        }
        let answers = source.predict(requests).await?;
        if answers.len() != models.len() {
            return Err(Error::internal(format!(
                "{} predictions came for {} turbines",
                answers.len(),
                models.len()
            )));
        }
        let mut forecasts = Vec::new();
        for (model, answer) in models.iter().zip(answers) {
            self.carries
                .insert(model.turbine.clone(), (model.version, answer.carry));
            forecasts.push(model.renames.for_user(answer.forecast));
        }
        Ok(forecasts)
    }
}

/// Takes a turbine's rows out of the farm's, and keeps the columns that its model or its limits read.
fn take_rows(stored: &mut BTreeMap<TurbineId, Frame>, model: &LiveModel) -> Frame {
    model.select_columns(stored.remove(&model.turbine).unwrap_or_default())
}
