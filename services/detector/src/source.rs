//! A farm's stored history and the inference service, as the monitoring driver asks for them.

use std::collections::BTreeMap;

use rotorwatch_detect::{PredictionAnswer, PredictionRequest, Source};
use rotorwatch_domain::{Forecast, Frame, Period, Result, TurbineId};
use rotorwatch_rpc::{Inference, ModelName};
use rotorwatch_store::{Query, Segment, scores_from_frame};

use crate::farm::FarmHandle;

pub(crate) struct StoredFarm<'a> {
    pub(crate) farm: &'a FarmHandle,
    /// The segments of rows that were stored when the pass began.
    pub(crate) segments: &'a [Segment],
    pub(crate) inference: &'a Inference,
}

impl Source for StoredFarm<'_> {
    async fn rows(&self, period: Period) -> Result<BTreeMap<TurbineId, Frame>> {
        self.farm.rows.history.read(self.segments, Query::of(period)).await
    }

    async fn predict(&self, requests: Vec<PredictionRequest<'_>>) -> Result<Vec<PredictionAnswer>> {
        let name_of = |request: &PredictionRequest| ModelName {
            farm: self.farm.id.clone(),
            turbine: request.model.turbine.clone(),
            version: Some(request.model.version),
        };
        let names: Vec<ModelName> = requests.iter().map(name_of).collect();
        let calls =
            names.iter().zip(requests).map(|(name, request)| (name, request.rows, request.carry)).collect();
        let predictions = self.inference.predict_each(calls).await?.into_iter();
        Ok(predictions
            .map(|answer| PredictionAnswer { forecast: answer.forecast, carry: answer.carry })
            .collect())
    }

    async fn earlier_forecasts(&self, period: Period) -> Result<BTreeMap<TurbineId, Forecast>> {
        let (segments, _) = self.farm.scores.snapshot().await?;
        let frames = self.farm.scores.history.read(&segments, Query::of(period)).await?;
        frames.into_iter().map(|(turbine, frame)| Ok((turbine, scores_from_frame(frame)?.forecast))).collect()
    }
}
