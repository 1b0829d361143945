//! Gives the monitoring driver a farm's stored rows and the inference service's predictions.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt};
use rotorwatch_detect::{LiveModel, PredictionAnswer, PredictionRequest, Source};
use rotorwatch_domain::{Forecast, Frame, Period, Result, TurbineId};
use rotorwatch_rpc::{Inference, ModelName};
use rotorwatch_store::{Frames, Query, Segment, scores_from_frame};

use super::models::UnusableModels;
use crate::state::farm::FarmHandle;

/// The driver's [`Source`] for one slice of a walk.
pub(super) struct SliceSource<'a> {
    pub(super) farm: &'a FarmHandle,
    /// The segments of rows that were stored when the pass began.
    pub(super) segments: &'a [Segment],
    /// The period of the slice.
    pub(super) period: Period,
    /// All rows of the slice.
    pub(super) frames: Frames,
    pub(super) inference: &'a Inference,
    pub(super) unusable: &'a UnusableModels,
}

impl SliceSource<'_> {
    /// Whether any turbine has a row in `period`, which must lie within the slice.
    pub(super) fn has_rows(&self, period: Period) -> bool {
        self.frames
            .values()
            .any(|rows| !period.rows(rows.times()).is_empty())
    }
}

fn query_for(models: &[LiveModel], period: Period) -> Query {
    Query {
        turbines: models.iter().map(|model| model.turbine.clone()).collect(),
        ..Query::of(period)
    }
}

impl Source for SliceSource<'_> {
    /// The driver calls this only for rows within the slice. It warms up its models with
    /// `rows_for`.
    async fn rows(&self, period: Period) -> Result<Frames> {
        Ok(self
            .frames
            .iter()
            .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
            .collect())
    }

    async fn rows_for(&self, models: &[LiveModel], period: Period) -> Result<Vec<Frame>> {
        let mut parts_by_model = vec![Vec::new(); models.len()];
        let query = query_for(models, period);
        let history = &self.farm.rows.history;
        let mut pieces = history.read_in_pieces(self.segments, query).boxed();
        while let Some(mut frames) = pieces.try_next().await? {
            for (model, parts) in models.iter().zip(&mut parts_by_model) {
                if let Some(rows) = frames.remove(&model.turbine) {
                    parts.push(model.select_columns(rows));
                }
            }
        }
        Ok(parts_by_model.into_iter().map(Frame::merge).collect())
    }

    async fn predict(&self, requests: Vec<PredictionRequest<'_>>) -> Result<Vec<PredictionAnswer>> {
        let models: Vec<_> = requests.iter().map(|request| request.model).collect();
        let names = models.iter().map(|model| ModelName {
            farm: self.farm.id.clone(),
            turbine: model.turbine.clone(),
            version: Some(model.version),
        });
        let names: Vec<ModelName> = names.collect();
        let calls = names
            .iter()
            .zip(requests)
            .map(|(name, request)| (name, request.rows, request.carry))
            .collect();
        let outcomes = self.inference.try_predict_each(calls).await?;

        for (model, outcome) in models.iter().zip(&outcomes) {
            if let Err(error) = outcome {
                self.unusable
                    .record_failure((model.turbine.clone(), model.version), error);
            }
        }

        let answers = outcomes.into_iter().map(|outcome| {
            outcome.map(|answer| PredictionAnswer {
                forecast: answer.forecast,
                carry: answer.carry,
            })
        });
        answers.collect()
    }

    async fn earlier_forecasts(
        &self,
        models: &[LiveModel],
        period: Period,
    ) -> Result<BTreeMap<TurbineId, Forecast>> {
        let segments = self.farm.scores.snapshot().await?.segments;
        let frames = self
            .farm
            .scores
            .history
            .read(&segments, query_for(models, period))
            .await?;
        frames
            .into_iter()
            .map(|(turbine, frame)| Ok((turbine, scores_from_frame(frame)?.forecast)))
            .collect()
    }
}
