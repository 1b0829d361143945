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

/// The answer has four values for each that is sent.
const CALL_VALUES: usize = CHUNK_VALUES / 4;
const CONCURRENT_CALLS: usize = 8;

/// A version of a turbine's model, or its live one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ModelName {
    pub farm: FarmId,
    pub turbine: TurbineId,
    pub version: Option<Version>,
}

impl ModelName {
    /// From the three fields that requests name a model by. It fails if the farm is out of the caller's reach.
    pub fn parse(grant: &Grant, farm: &str, turbine: &str, version: Option<u32>) -> Result<Self> {
        Ok(Self {
            farm: grant.farm(farm)?,
            turbine: turbine.parse()?,
            version: version.map(Version),
        })
    }

    fn request(&self, rows: Frame, carry: Vec<u8>) -> v1::PredictRequest {
        let (farm, turbine, version) = self.parts();
        v1::PredictRequest {
            farm,
            turbine,
            version,
            rows: Some(rows.to_wire()),
            carry,
        }
    }

    pub(super) fn parts(&self) -> (String, String, Option<u32>) {
        (
            self.farm.to_string(),
            self.turbine.to_string(),
            self.version.map(|version| version.0),
        )
    }
}

/// What a model reads and predicts.
#[derive(Clone, Debug)]
pub struct Description {
    pub version: Version,
    pub inputs: Vec<Signal>,
    pub targets: Vec<Signal>,
    pub limits: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct Prediction {
    pub version: Option<Version>,
    pub forecast: Forecast,
    pub carry: Vec<u8>,
}

#[derive(Clone)]
pub struct Inference(Arc<Replicas>);

fn rpc(link: Link) -> InferenceServiceClient<Link> {
    InferenceServiceClient::new(link).max_decoding_message_size(MAX_MESSAGE_BYTES)
}

/// A request that says how large an answer this client takes.
fn with_answer_limit<T>(message: T) -> tonic::Request<T> {
    let mut request = tonic::Request::new(message);
    request
        .metadata_mut()
        .insert(Inference::ANSWER_LIMIT_HEADER, MAX_MESSAGE_BYTES.into());
    request
}

impl Inference {
    /// In this header a caller may state how many bytes of predictions it takes in one message.
    pub const ANSWER_LIMIT_HEADER: &str = "rotorwatch-answer-limit";

    pub fn new(addresses: &[Address], dialer: &Dialer) -> Result<Self> {
        Ok(Self(Arc::new(Replicas::new(
            "inference service",
            addresses,
            dialer,
        )?)))
    }

    /// Fails unless a replica answers, and lets this caller in.
    #[compiled_once]
    pub async fn ping(&self) -> Result<()> {
        let request = v1::BatchPredictRequest::default();
        self.0
            .call(request, |link, request| async {
                rpc(link).batch_predict(request).await
            })
            .await
            .map(drop)
    }

    #[compiled_once]
    pub async fn describe(&self, model: &ModelName) -> Result<Description> {
        let (farm, turbine, version) = model.parts();
        let request = v1::DescribeModelRequest {
            farm,
            turbine,
            version,
        };
        let answer = self
            .0
            .call(request, |link, request| async {
                rpc(link).describe_model(request).await
            })
            .await?;
        Ok(Description {
            version: Version(answer.version),
            inputs: Wire::from_wire(answer.inputs)?,
            targets: Wire::from_wire(answer.targets)?,
            limits: answer.limits,
        })
    }

    /// Predicts any number of rows, in as many calls as it takes, all with one version.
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
        for chunk in rows.chunks(CALL_VALUES.min(MAX_PREDICT_ROWS * (rows.columns().len() + 1))) {
            let model = ModelName {
                version: prediction.version,
                ..model.clone()
            };
            let times = chunk.times().to_vec();
            let request = model.request(chunk, prediction.carry);
            let answer = self
                .0
                .call(request, |link, request| async {
                    rpc(link).predict(with_answer_limit(request)).await
                })
                .await?;
            let Prediction {
                version,
                forecast,
                carry,
            } = Prediction::of(&times, answer)?;
            prediction.forecast.append(forecast);
            (prediction.version, prediction.carry) = (version, carry);
        }
        Ok(prediction)
    }

    /// Predicts many turbines' rows, each after its carry-over: in one call if they are few. Fails if any does.
    #[compiled_once]
    pub async fn predict_each(
        &self,
        each: Vec<(&ModelName, &Frame, Vec<u8>)>,
    ) -> Result<Vec<Prediction>> {
        self.try_predict_each(each).await?.into_iter().collect()
    }

    /// The same, but each turbine fails by itself.
    #[compiled_once]
    pub async fn try_predict_each(
        &self,
        each: Vec<(&ModelName, &Frame, Vec<u8>)>,
    ) -> Result<Vec<Result<Prediction>>> {
        let rows: usize = each.iter().map(|(_, rows, _)| rows.len().max(1)).sum();
        let values: usize = each
            .iter()
            .map(|(_, rows, _)| rows.len() * (rows.columns().len() + 1))
            .sum();
        if each.len() > MAX_BATCH || rows > MAX_PREDICT_ROWS || values > CALL_VALUES {
            let calls: Vec<_> = each
                .into_iter()
                .map(|(model, rows, carry)| self.predict(model, rows, carry))
                .collect();
            return Ok(futures::stream::iter(calls)
                .buffered(CONCURRENT_CALLS)
                .boxed()
                .collect()
                .await);
        }
        let (times, requests): (Vec<_>, _) = each
            .into_iter()
            .map(|(model, rows, carry)| (rows.times(), model.request(rows.clone(), carry)))
            .unzip();
        let request = v1::BatchPredictRequest { requests };
        let answer = self
            .0
            .call(request, |link, request| async {
                rpc(link).batch_predict(with_answer_limit(request)).await
            })
            .await?;
        let mut outcomes = answer.outcomes.into_iter();
        let predictions = times.into_iter().map(|times| {
            let v1::PredictOutcome {
                prediction,
                code,
                error,
            } = outcomes.next().ok_or_else(other_rows)?;
            Prediction::of(
                times,
                prediction.ok_or_else(|| {
                    crate::status::error(
                        &tonic::Status::new(code.into(), error),
                        "the inference service",
                    )
                })?,
            )
        });
        Ok(predictions.collect())
    }
}

fn other_rows() -> Error {
    Error::internal("the inference service answered for other rows than it was sent")
}

impl Prediction {
    fn of(times: &[Timestamp], answer: v1::PredictResponse) -> Result<Self> {
        let forecast = Some(required::<Forecast>(answer.forecast, "forecast")?)
            .filter(|forecast| forecast.times == times);
        Ok(Self {
            version: Some(Version(answer.version)),
            forecast: forecast.ok_or_else(other_rows)?,
            carry: answer.carry,
        })
    }
}
