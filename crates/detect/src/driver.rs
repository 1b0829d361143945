//! Runs warm-up, prediction and monitoring. The detector service, the gate and the evaluations all
//! use this driver, so they take the same steps in the same order.
//!
//! The driver does no I/O. It asks a [`Source`] for rows and predictions, and the source decides
//! where they come from.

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

/// New models are warmed up in groups of this size, to bound the memory that a large farm needs.
const WARMED_AT_ONCE: usize = 16;

/// The model that a turbine is monitored with.
#[derive(Clone)]
pub struct LiveModel {
    pub turbine: TurbineId,
    pub version: Version,
    /// The time at which the turbine's monitoring starts. It is ignored once monitoring has
    /// started.
    pub start: Timestamp,
    /// The model's limits, with the signals' current names (see [`SignalRenames::rename_limits`]).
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

/// Asks one model to predict one turbine's rows.
pub struct PredictionRequest<'a> {
    pub model: &'a LiveModel,
    /// The rows, with the signal names that the model was trained with.
    pub rows: &'a Frame,
    /// The model's state after the preceding rows. It is empty if the model has seen no rows.
    pub carry: Vec<u8>,
}

/// The answer to a [`PredictionRequest`].
pub struct PredictionAnswer {
    pub forecast: Forecast,
    /// The model's state after these rows, to be passed with the next request.
    pub carry: Vec<u8>,
}

/// Where a farm's rows and predictions come from.
pub trait Source: Sync {
    /// Returns each turbine's rows in a period.
    fn rows(
        &self,
        period: Period,
    ) -> impl Future<Output = Result<BTreeMap<TurbineId, Frame>>> + Send;

    /// Returns each model's turbine's rows in a period, with only the columns that
    /// [`LiveModel::select_columns`] keeps.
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

    /// Returns one answer for each request, in the same order.
    fn predict(
        &self,
        requests: Vec<PredictionRequest>,
    ) -> impl Future<Output = Result<Vec<PredictionAnswer>>> + Send;

    /// Returns what the previous models of these turbines predicted in a period. A source whose
    /// models never change can keep the default, which returns nothing.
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

/// The state that is passed from one window of a farm's rows to the next. For each window, call
/// [`predict`](Self::predict) and then [`monitor`](Self::monitor). They are separate because the
/// first waits for the source and the second is CPU-bound.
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

/// The result of monitoring one window.
pub struct MonitoredWindow {
    /// The latest state of each alarm that has changed.
    pub alarms: Vec<Alarm>,
    /// A copy of an alarm for each step that it took (raised, escalated and so on), in time order.
    pub steps: Vec<Alarm>,
    /// Each turbine's scores, in the order of the models. Their forecasts include the conditions
    /// from the status log.
    pub scores: Vec<(TurbineId, Scores)>,
}

impl Driver {
    /// The start of the first unmonitored row of the model's turbine.
    fn next_row(&self, model: &LiveModel) -> Timestamp {
        self.monitor.next_row(&model.turbine).unwrap_or(model.start)
    }

    /// Predicts the window's unmonitored rows. After an error, the driver must be discarded.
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

    /// Advances the monitor through a predicted window.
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
                let scores = Scores {
                    forecast: batch.forecast,
                    charts,
                };
                (batch.turbine, scores)
            });
        MonitoredWindow {
            alarms: outcome.alarms,
            steps: outcome.steps,
            scores: scores.collect(),
        }
    }

    /// Runs each new model over the days before its first row. If it replaces another model, the
    /// monitor is given both models' forecasts for those days.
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
                self.warm_up_group(source, group, period).await?;
            }
        }
        Ok(())
    }

    async fn warm_up_group(
        &mut self,
        source: &impl Source,
        models: &[LiveModel],
        period: Period,
    ) -> Result<()> {
        let frames = source.rows_for(models, period).await?;
        let mut old_forecasts = source.earlier_forecasts(models, period).await?;
        let new_forecasts = self.predict_frames(source, models, &frames).await?;

        for (model, new) in models.iter().zip(new_forecasts) {
            if let Some(old) = old_forecasts.remove(&model.turbine) {
                let handover = Handover { old, new };
                self.monitor
                    .change_model(&model.turbine, model.version, &model.limits, &handover);
            }
        }
        Ok(())
    }

    /// Predicts one frame for each model, and stores the models' new carry-overs.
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

/// Removes a turbine's rows from `stored`, and returns the columns that its model or limits read.
fn take_rows(stored: &mut BTreeMap<TurbineId, Frame>, model: &LiveModel) -> Frame {
    model.select_columns(stored.remove(&model.turbine).unwrap_or_default())
}
