//! The handlers of `InferenceService`, Rotorwatch's API for predictions.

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

/// The most turbines whose carry-over one stream keeps.
const MAX_KEPT_CARRIES: usize = 10_000;
/// The most bytes that a stream's message adds to the size of the prediction in it.
const WRAPPING_BYTES: usize = 12;

/// In a batch, a quick model predicts up to this many rows on the caller's thread, since the
/// hand-over to the pool would take longer than the work. A single call gains nothing from that, as
/// it would hold up the thread that reads the next calls.
const MAX_INLINE_ROWS: usize = 2;

/// The carry-overs that a stream keeps for its caller, by farm and turbine.
type KeptCarries = HashMap<(String, String), Vec<u8>>;

/// How a request for a prediction arrived.
#[derive(Clone, Copy, PartialEq)]
enum Arrival {
    Alone,
    InBatch,
}

fn count_rows(request: &v1::PredictRequest) -> usize {
    request.rows.as_ref().map_or(0, |rows| rows.times.len())
}

impl Inference {
    /// Predicts one turbine's rows. `ticket` is held until the prediction is done.
    async fn predict_one(
        &self,
        grant: &Grant,
        ticket: Ticket,
        request: v1::PredictRequest,
        arrival: Arrival,
    ) -> Result<v1::PredictResponse> {
        let name = ModelName::parse(grant, &request.farm, &request.turbine, request.version)?;
        let loaded = self.models.get(name).await?;

        let is_inline = arrival == Arrival::InBatch
            && loaded.model.is_quick()
            && count_rows(&request) <= MAX_INLINE_ROWS;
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
            Pool::run_inline(predict).await
        } else {
            self.pool.run(ticket, predict).await
        }
    }

    /// Answers one message of a stream.
    async fn predict_next(
        &self,
        grant: &Grant,
        limit: AnswerLimit,
        message: v1::PredictStreamRequest,
        kept_carries: &mut KeptCarries,
    ) -> Result<v1::PredictResponse> {
        let mut request = message
            .request
            .ok_or_else(|| Error::invalid("the field `request` is not set"))?;
        let row_count = count_rows(&request);
        let ticket = self.admit(row_count)?;

        let key = (request.farm.clone(), request.turbine.clone());
        if message.keep_carry {
            match kept_carries.get(&key) {
                Some(carry) if request.carry.is_empty() => request.carry.clone_from(carry),
                None if kept_carries.len() >= MAX_KEPT_CARRIES => {
                    return Err(Error::invalid(format!(
                        "a stream keeps the carry-over of at most {MAX_KEPT_CARRIES} turbines"
                    )));
                }
                _ => {}
            }
        }

        let prediction = self
            .predict_one(grant, ticket, request, Arrival::Alone)
            .await?;
        limit.check(prediction.encoded_len() + WRAPPING_BYTES, row_count)?;
        if message.keep_carry {
            kept_carries.insert(key, prediction.carry.clone());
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
        answer(deadline.enforce(async {
            let row_count = count_rows(&request);
            let ticket = self.admit(row_count)?;
            let prediction = self
                .predict_one(&caller.grant, ticket, request, Arrival::Alone)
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
        answer(deadline.enforce(async {
            let requests = wire::check_batch_size(request.requests)?;
            let row_count = requests
                .iter()
                .map(|request| count_rows(request).max(1))
                .sum();
            let ticket = self.admit(row_count)?;
            let predicting = requests.into_iter().map(|request| {
                self.predict_one(&caller.grant, ticket.clone(), request, Arrival::InBatch)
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
            let mut kept_carries = KeptCarries::new();
            while let Some(message) = deadline.enforce(next_message(&mut messages)).await? {
                // A failed prediction is an outcome. Only the deadline ends the stream.
                let predicting = inference
                    .predict_next(&caller.grant, limit, message, &mut kept_carries)
                    .map(Ok);
                let result = deadline.enforce(predicting).await?;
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
        answer(deadline.enforce(async {
            let _ticket = self.admit(0)?;
            let name = ModelName::parse(grant, &request.farm, &request.turbine, request.version)?;
            let loaded = self.models.get(name).await?;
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
