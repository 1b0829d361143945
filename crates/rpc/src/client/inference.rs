//! The inference service's client, which splits large predictions into several calls.

use std::sync::Arc;

use async_recursion::async_recursion as compiled_once;
use futures::StreamExt;
use rotorwatch_domain::{
    Error, FarmId, Forecast, Frame, Grant, Result, Signal, Timestamp, TurbineId, Version,
};
use rotorwatch_proto::v1::{self, inference_service_client::InferenceServiceClient};

use super::{Address, Dialer, Link, replicas::Replicas};
use crate::{
    CHUNK_VALUES, MAX_BATCH, MAX_MESSAGE_BYTES, MAX_PREDICT_ROWS,
    wire::{Wire, required},
};

/// The most values to send in one call. The response has four values for each one that is sent.
const MAX_VALUES_PER_CALL: usize = CHUNK_VALUES / 4;
/// How many turbines are predicted at once if they do not fit in one batch.
const CONCURRENT_CALLS: usize = 8;

/// Identifies one version of a turbine's model.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ModelName {
    pub farm: FarmId,
    pub turbine: TurbineId,
    /// `None` stands for the live version.
    pub version: Option<Version>,
}

impl ModelName {
    /// Parses the three fields by which a request names a model. Fails if the caller's grant does
    /// not cover the farm.
    pub fn parse(grant: &Grant, farm: &str, turbine: &str, version: Option<u32>) -> Result<Self> {
        Ok(Self {
            farm: grant.authorise_farm(farm)?,
            turbine: turbine.parse()?,
            version: version.map(Version),
        })
    }

    fn predict_request(&self, rows: Frame, carry: Vec<u8>) -> v1::PredictRequest {
        v1::PredictRequest {
            farm: self.farm.to_string(),
            turbine: self.turbine.to_string(),
            version: self.version.to_wire(),
            rows: Some(rows.to_wire()),
            carry,
        }
    }

    pub(super) fn version_request(&self) -> v1::GetModelVersionRequest {
        v1::GetModelVersionRequest {
            farm: self.farm.to_string(),
            turbine: self.turbine.to_string(),
            version: self.version.to_wire(),
        }
    }
}

/// What a model reads and predicts.
#[derive(Clone, Debug)]
pub struct Description {
    pub version: Version,
    pub inputs: Vec<Signal>,
    pub targets: Vec<Signal>,
    /// The alarm limits that were fitted with the model, encoded for the detector.
    pub limits: Vec<u8>,
}

/// A model's forecast for one turbine's rows.
#[derive(Clone, Debug)]
pub struct Prediction {
    pub version: Option<Version>,
    pub forecast: Forecast,
    /// The opaque carry-over, which must be sent with the turbine's next rows.
    pub carry: Vec<u8>,
}

/// A client of the inference service. It spreads its calls over the service's replicas.
#[derive(Clone)]
pub struct Inference(Arc<Replicas>);

fn rpc(link: Link) -> InferenceServiceClient<Link> {
    InferenceServiceClient::new(link).max_decoding_message_size(MAX_MESSAGE_BYTES)
}

/// Wraps a message in a request that states the largest response that this client accepts.
fn with_answer_limit<T>(message: T) -> tonic::Request<T> {
    let mut request = tonic::Request::new(message);
    request
        .metadata_mut()
        .insert(Inference::ANSWER_LIMIT_HEADER, MAX_MESSAGE_BYTES.into());
    request
}

impl Inference {
    /// The header in which a caller may state how many bytes of predictions it accepts in one
    /// message.
    pub const ANSWER_LIMIT_HEADER: &str = "rotorwatch-answer-limit";

    pub fn new(addresses: &[Address], dialer: &Dialer) -> Result<Self> {
        let replicas = Replicas::new("inference service", addresses, dialer)?;
        Ok(Self(Arc::new(replicas)))
    }

    /// Checks that a replica answers and accepts this caller's credentials.
    #[compiled_once]
    pub async fn ping(&self) -> Result<()> {
        let empty_batch = v1::BatchPredictRequest::default();
        let send = |link, request| async { rpc(link).batch_predict(request).await };
        self.0.call(empty_batch, send).await.map(drop)
    }

    #[compiled_once]
    pub async fn describe(&self, model: &ModelName) -> Result<Description> {
        let request = v1::DescribeModelRequest {
            farm: model.farm.to_string(),
            turbine: model.turbine.to_string(),
            version: model.version.to_wire(),
        };
        let send = |link, request| async { rpc(link).describe_model(request).await };
        let response = self.0.call(request, send).await?;
        Ok(Description {
            version: Version(response.version),
            inputs: Wire::from_wire(response.inputs)?,
            targets: Wire::from_wire(response.targets)?,
            limits: response.limits,
        })
    }

    /// Predicts any number of rows, in as many calls as they need. Every call uses the version that
    /// answered the first.
    #[compiled_once]
    pub async fn predict(
        &self,
        model: &ModelName,
        rows: &Frame,
        carry: Vec<u8>,
    ) -> Result<Prediction> {
        let mut prediction = Prediction {
            version: model.version,
            forecast: Forecast::default(),
            carry,
        };
        let values_per_call = MAX_VALUES_PER_CALL.min(MAX_PREDICT_ROWS * values_per_row(rows));
        for chunk in rows.chunks(values_per_call) {
            let model = ModelName {
                version: prediction.version,
                ..model.clone()
            };
            let times = chunk.times().to_vec();
            let request = model.predict_request(chunk, prediction.carry);
            let send =
                |link, request| async { rpc(link).predict(with_answer_limit(request)).await };
            let response = self.0.call(request, send).await?;

            let chunk_prediction = Prediction::from_response(&times, response)?;
            prediction.forecast.append(chunk_prediction.forecast);
            prediction.version = chunk_prediction.version;
            prediction.carry = chunk_prediction.carry;
        }
        Ok(prediction)
    }

    /// Like [`try_predict_each`](Self::try_predict_each), but fails if any turbine's prediction
    /// fails.
    #[compiled_once]
    pub async fn predict_each(
        &self,
        inputs: Vec<(&ModelName, &Frame, Vec<u8>)>,
    ) -> Result<Vec<Prediction>> {
        self.try_predict_each(inputs).await?.into_iter().collect()
    }

    /// Predicts the rows of many turbines, in one call if they fit. Each input is a model, its rows
    /// and its carry-over. The results are in the same order, and each can fail separately.
    #[compiled_once]
    pub async fn try_predict_each(
        &self,
        inputs: Vec<(&ModelName, &Frame, Vec<u8>)>,
    ) -> Result<Vec<Result<Prediction>>> {
        if !fits_in_one_batch(&inputs) {
            let calls: Vec<_> = inputs
                .into_iter()
                .map(|(model, rows, carry)| self.predict(model, rows, carry))
                .collect();
            let predictions = futures::stream::iter(calls)
                .buffered(CONCURRENT_CALLS)
                .boxed();
            return Ok(predictions.collect().await);
        }

        let mut times_of_inputs = Vec::with_capacity(inputs.len());
        let mut requests = Vec::with_capacity(inputs.len());
        for (model, rows, carry) in inputs {
            times_of_inputs.push(rows.times());
            requests.push(model.predict_request(rows.clone(), carry));
        }

        let request = v1::BatchPredictRequest { requests };
        let send =
            |link, request| async { rpc(link).batch_predict(with_answer_limit(request)).await };
        let response = self.0.call(request, send).await?;

        let mut outcomes = response.outcomes.into_iter();
        let predictions = times_of_inputs.into_iter().map(|times| {
            let outcome = outcomes.next().ok_or_else(mismatched_rows_error)?;
            Prediction::from_outcome(times, outcome)
        });
        Ok(predictions.collect())
    }
}

/// The number of values that one row takes in a request: one for each signal, and its time.
fn values_per_row(rows: &Frame) -> usize {
    rows.columns().len() + 1
}

/// Whether the inputs are within every limit of one `BatchPredict` call.
fn fits_in_one_batch(inputs: &[(&ModelName, &Frame, Vec<u8>)]) -> bool {
    let mut row_count = 0;
    let mut value_count = 0;
    for (_, rows, _) in inputs {
        row_count += rows.len().max(1);
        value_count += rows.len() * values_per_row(rows);
    }
    inputs.len() <= MAX_BATCH && row_count <= MAX_PREDICT_ROWS && value_count <= MAX_VALUES_PER_CALL
}

fn mismatched_rows_error() -> Error {
    Error::internal("the inference service answered for other rows than it was sent")
}

impl Prediction {
    /// Fails unless the response's forecast is for exactly the `times` that were sent.
    fn from_response(times: &[Timestamp], response: v1::PredictResponse) -> Result<Self> {
        let forecast: Forecast = required(response.forecast, "forecast")?;
        if forecast.times != times {
            return Err(mismatched_rows_error());
        }
        Ok(Self {
            version: Some(Version(response.version)),
            forecast,
            carry: response.carry,
        })
    }

    /// Converts one turbine's part of a batch response, which is a prediction or an error.
    fn from_outcome(times: &[Timestamp], outcome: v1::PredictOutcome) -> Result<Self> {
        let Some(response) = outcome.prediction else {
            let status = tonic::Status::new(outcome.code.into(), outcome.error);
            return Err(crate::status::to_error(&status, "the inference service"));
        };
        Self::from_response(times, response)
    }
}
