//! Our own API.

use std::collections::HashMap;

use async_stream::try_stream;
use rotorwatch_domain::{Error, Grant, Result};
use rotorwatch_proto::v1::{self, inference_service_server::InferenceService};
use rotorwatch_rpc::{
    Answer, Caller, Deadline, ModelName, Responses, answer, responses,
    wire::{self, Wire},
};
use tonic::{Request, Response, Streaming};

use crate::{Inference, pool::Ticket};

/// The turbines that one stream keeps the carry-over of.
const MOST_KEPT: usize = 10_000;

fn rows(request: &v1::PredictRequest) -> usize {
    request.rows.as_ref().map_or(0, |rows| rows.times.len())
}

impl Inference {
    async fn predict_one(
        &self,
        grant: &Grant,
        ticket: Ticket,
        request: v1::PredictRequest,
    ) -> Result<v1::PredictResponse> {
        let loaded = self
            .models
            .get(ModelName::parse(grant, &request.farm, &request.turbine, request.version)?)
            .await?;
        let predicting = self.pool.run(ticket, move || {
            let (forecast, carry) = loaded.predict(&wire::required(request.rows, "rows")?, &request.carry)?;
            Ok(v1::PredictResponse { version: loaded.version.0, forecast: Some(forecast.to_wire()), carry })
        });
        predicting.await
    }

    async fn predict_next(
        &self,
        grant: &Grant,
        message: v1::PredictStreamRequest,
        kept: &mut HashMap<(String, String), Vec<u8>>,
    ) -> Result<v1::PredictResponse> {
        let mut request = message.request.ok_or_else(|| Error::invalid("the field `request` is not set"))?;
        let (ticket, turbine) =
            (self.admit(rows(&request))?, (request.farm.clone(), request.turbine.clone()));
        if !message.keep_carry {
            return self.predict_one(grant, ticket, request).await;
        }
        match kept.get(&turbine) {
            Some(carry) if request.carry.is_empty() => request.carry.clone_from(carry),
            None if kept.len() >= MOST_KEPT => {
                return Err(Error::invalid(format!(
                    "a stream keeps the carry-over of at most {MOST_KEPT} turbines"
                )));
            }
            _ => {}
        }
        self.predict_one(grant, ticket, request)
            .await
            .inspect(|answer| _ = kept.insert(turbine, answer.carry.clone()))
    }
}

#[tonic::async_trait]
impl InferenceService for Inference {
    async fn predict(&self, request: Request<v1::PredictRequest>) -> Answer<v1::PredictResponse> {
        let (deadline, (Caller { ref grant, .. }, request)) = (Deadline::of(&request), Caller::of(request)?);
        answer(deadline.bound(async { self.predict_one(grant, self.admit(rows(&request))?, request).await }))
            .await
    }

    async fn batch_predict(
        &self,
        request: Request<v1::BatchPredictRequest>,
    ) -> Answer<v1::BatchPredictResponse> {
        let (deadline, (Caller { ref grant, .. }, request)) = (Deadline::of(&request), Caller::of(request)?);
        answer(deadline.bound(async {
            let requests = wire::batch(request.requests)?;
            let ticket = self.admit(requests.iter().map(|request| rows(request).max(1)).sum())?;
            let each = requests.into_iter().map(|request| self.predict_one(grant, ticket.clone(), request));
            Ok(v1::BatchPredictResponse {
                outcomes: futures::future::join_all(each).await.into_iter().map(wire::outcome).collect(),
            })
        }))
        .await
    }

    type PredictStreamStream = Responses<v1::PredictStreamResponse>;

    async fn predict_stream(
        &self,
        request: Request<Streaming<v1::PredictStreamRequest>>,
    ) -> Answer<Self::PredictStreamStream> {
        let (inference, deadline, (caller, mut messages)) =
            (self.clone(), Deadline::of(&request), Caller::of(request)?);
        let outcomes = try_stream! {
            let mut kept = HashMap::new();
            while let Some(message) = deadline.bound(async { messages.message().await.map_err(|status| Error::invalid(status.message())) }).await? {
                let result = deadline.bound(async { Ok(inference.predict_next(&caller.grant, message, &mut kept).await) }).await?;
                yield v1::PredictStreamResponse { outcome: Some(wire::outcome(result)) };
            }
        };
        Ok(Response::new(responses(outcomes, &self.shutdown)))
    }

    async fn describe_model(
        &self,
        request: Request<v1::DescribeModelRequest>,
    ) -> Answer<v1::DescribeModelResponse> {
        let (deadline, (Caller { ref grant, .. }, request)) = (Deadline::of(&request), Caller::of(request)?);
        answer(deadline.bound(async {
            let _ticket = self.admit(0)?;
            let loaded = self
                .models
                .get(ModelName::parse(grant, &request.farm, &request.turbine, request.version)?)
                .await?;
            Ok(v1::DescribeModelResponse {
                version: loaded.version.0,
                inputs: loaded.model.inputs().to_wire(),
                targets: loaded.model.targets().to_wire(),
                limits: loaded.limits.clone(),
            })
        }))
        .await
    }
}
