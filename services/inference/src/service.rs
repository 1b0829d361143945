//! Our own API.

use std::collections::HashMap;

use async_stream::try_stream;
use futures::FutureExt;
use prost::Message;
use rotorwatch_domain::{Error, Grant, Result};
use rotorwatch_proto::v1::{self, inference_service_server::InferenceService};
use rotorwatch_rpc::{
    Answer, Caller, Deadline, ModelName, Responses, answer, responses,
    wire::{self, Wire},
};
use tonic::{Request, Response, Streaming};

use crate::{
    Inference,
    answer_limit::AnswerLimit,
    carry::Carry,
    pool::{Pool, Ticket},
};

/// The turbines that one stream keeps the carry-over of.
const MOST_KEPT: usize = 10_000;
/// What wrapping a prediction in a stream's message adds to its size, at most.
const WRAPPING_BYTES: usize = 12;

/// In a batch, a quick model predicts up to so many rows on the caller's thread, as handing each over and back would take
/// longer. Calls that come alone gain nothing by that: it holds up the thread that reads the next ones.
const MOST_INLINE_ROWS: usize = 2;

#[derive(Clone, Copy, PartialEq)]
enum Sent {
    Alone,
    InBatch,
}

fn rows(request: &v1::PredictRequest) -> usize {
    request.rows.as_ref().map_or(0, |rows| rows.times.len())
}

impl Inference {
    /// The ticket is held until the prediction is done.
    async fn predict_one(
        &self,
        grant: &Grant,
        ticket: Ticket,
        request: v1::PredictRequest,
        sent: Sent,
    ) -> Result<v1::PredictResponse> {
        let loaded = self
            .models
            .get(ModelName::parse(
                grant,
                &request.farm,
                &request.turbine,
                request.version,
            )?)
            .await?;
        let is_inline =
            sent == Sent::InBatch && loaded.model.is_quick() && rows(&request) <= MOST_INLINE_ROWS;
        let predict = move || {
            let rows = wire::required(request.rows, "rows")?;
            let (forecast, carry) = loaded.predict(&rows, Carry::read(&request.carry)?)?;
            Ok(v1::PredictResponse {
                version: loaded.version.0,
                forecast: Some(forecast.to_wire()),
                carry: carry.to_bytes(),
            })
        };
        if is_inline {
            Pool::run_here(predict).await
        } else {
            self.pool.run(ticket, predict).await
        }
    }

    /// Answers one message of a stream. `kept` has the carry-overs that the stream keeps, by farm and turbine.
    async fn predict_next(
        &self,
        grant: &Grant,
        limit: AnswerLimit,
        message: v1::PredictStreamRequest,
        kept: &mut HashMap<(String, String), Vec<u8>>,
    ) -> Result<v1::PredictResponse> {
        let mut request = message
            .request
            .ok_or_else(|| Error::invalid("the field `request` is not set"))?;
        let row_count = rows(&request);
        let ticket = self.admit(row_count)?;
        let turbine = (request.farm.clone(), request.turbine.clone());
        match kept.get(&turbine) {
            _ if !message.keep_carry => {}
            Some(carry) if request.carry.is_empty() => request.carry.clone_from(carry),
            None if kept.len() >= MOST_KEPT => {
                return Err(Error::invalid(format!(
                    "a stream keeps the carry-over of at most {MOST_KEPT} turbines"
                )));
            }
            _ => {}
        }
        let prediction = self
            .predict_one(grant, ticket, request, Sent::Alone)
            .await?;
        limit.check(prediction.encoded_len() + WRAPPING_BYTES, row_count)?;
        if message.keep_carry {
            kept.insert(turbine, prediction.carry.clone());
        }
        Ok(prediction)
    }
}

async fn next_message(
    messages: &mut Streaming<v1::PredictStreamRequest>,
) -> Result<Option<v1::PredictStreamRequest>> {
    messages
        .message()
        .await
        .map_err(|status| Error::invalid(status.message()).caused_by(status))
}

#[tonic::async_trait]
impl InferenceService for Inference {
    async fn predict(&self, request: Request<v1::PredictRequest>) -> Answer<v1::PredictResponse> {
        let deadline = Deadline::of(&request);
        let limit = AnswerLimit::of(&request);
        let (caller, request) = Caller::of(request)?;
        answer(deadline.bound(async {
            let row_count = rows(&request);
            let prediction = self
                .predict_one(&caller.grant, self.admit(row_count)?, request, Sent::Alone)
                .await?;
            limit.check(prediction.encoded_len(), row_count)?;
            Ok(prediction)
        }))
        .await
    }

    async fn batch_predict(
        &self,
        request: Request<v1::BatchPredictRequest>,
    ) -> Answer<v1::BatchPredictResponse> {
        let deadline = Deadline::of(&request);
        let limit = AnswerLimit::of(&request);
        let (caller, request) = Caller::of(request)?;
        answer(deadline.bound(async {
            let requests = wire::batch(request.requests)?;
            let row_count = requests.iter().map(|request| rows(request).max(1)).sum();
            let ticket = self.admit(row_count)?;
            let predicting = requests.into_iter().map(|request| {
                self.predict_one(&caller.grant, ticket.clone(), request, Sent::InBatch)
            });
            let predictions = futures::future::join_all(predicting).await;
            let response = v1::BatchPredictResponse {
                outcomes: predictions.into_iter().map(wire::outcome).collect(),
            };
            limit.check(response.encoded_len(), row_count)?;
            Ok(response)
        }))
        .await
    }

    type PredictStreamStream = Responses<v1::PredictStreamResponse>;

    async fn predict_stream(
        &self,
        request: Request<Streaming<v1::PredictStreamRequest>>,
    ) -> Answer<Self::PredictStreamStream> {
        let inference = self.clone();
        let deadline = Deadline::of(&request);
        let limit = AnswerLimit::of(&request);
        let (caller, mut messages) = Caller::of(request)?;
        let outcomes = try_stream! {
            let mut kept = HashMap::new();
            while let Some(message) = deadline.bound(next_message(&mut messages)).await? {
                // A failed prediction is an outcome. Only the deadline ends the stream.
                let predicting = inference.predict_next(&caller.grant, limit, message, &mut kept).map(Ok);
                let result = deadline.bound(predicting).await?;
                yield v1::PredictStreamResponse { outcome: Some(wire::outcome(result)) };
            }
        };
        Ok(Response::new(responses(outcomes, &self.shutdown)))
    }

    async fn describe_model(
        &self,
        request: Request<v1::DescribeModelRequest>,
    ) -> Answer<v1::DescribeModelResponse> {
        let deadline = Deadline::of(&request);
        let (Caller { ref grant, .. }, request) = Caller::of(request)?;
        answer(deadline.bound(async {
            let _ticket = self.admit(0)?;
            let loaded = self
                .models
                .get(ModelName::parse(
                    grant,
                    &request.farm,
                    &request.turbine,
                    request.version,
                )?)
                .await?;
            Ok(v1::DescribeModelResponse {
                version: loaded.version.0,
                inputs: loaded.model.inputs().to_wire(),
                targets: loaded.model.targets().to_wire(),
                limits: loaded.limits()?,
            })
        }))
        .await
    }
}
