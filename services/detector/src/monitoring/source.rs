//! A farm's stored history and the inference service, as the monitoring driver asks for them.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt};
use rotorwatch_detect::{LiveModel, PredictionAnswer, PredictionRequest, Source};
use rotorwatch_domain::{Forecast, Frame, Period, Result, TurbineId};
use rotorwatch_rpc::{Inference, ModelName};
use rotorwatch_store::{Frames, Query, Segment, scores_from_frame};

use super::models::UnusableModels;
use crate::farm::FarmHandle;

pub(super) struct StoredFarm<'a> {
    pub(super) farm: &'a FarmHandle,
    /// The segments of rows that were stored when the pass began.
    pub(super) segments: &'a [Segment],
    /// The rows of a period that have been read already.
    pub(super) period: Period,
    pub(super) frames: Frames,
    pub(super) inference: &'a Inference,
    pub(super) unusable: &'a UnusableModels,
}

impl StoredFarm<'_> {
    /// Of a period that lies within the one that has been read.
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

impl Source for StoredFarm<'_> {
    /// The driver asks for no rows but those of the slice. It warms its models up with `rows_for`.
    async fn rows(&self, period: Period) -> Result<Frames> {
        Ok(self
            .frames
            .iter()
            .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
            .collect())
    }

    async fn rows_for(&self, models: &[LiveModel], period: Period) -> Result<Vec<Frame>> {
        let mut parts = vec![Vec::new(); models.len()];
        let mut pieces = self
            .farm
            .rows
            .history
            .read_in_pieces(self.segments, query_for(models, period))
            .boxed();
        while let Some(mut frames) = pieces.try_next().await? {
            for (model, parts) in models.iter().zip(&mut parts) {
                parts.extend(
                    frames
                        .remove(&model.turbine)
                        .map(|rows| model.select_columns(rows)),
                );
            }
        }
        Ok(parts.into_iter().map(Frame::merge).collect())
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
                    .blame((model.turbine.clone(), model.version), error);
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
        let (segments, _) = self.farm.scores.snapshot().await?;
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
