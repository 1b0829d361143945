use rotorwatch_domain::{Error, FarmId, Forecast, Frame, Result, Signal, TurbineId, Version};
use rotorwatch_proto::v1::{self, inference_service_client::InferenceServiceClient};

use super::{Address, Link, Peer};
use crate::{
    CHUNK_VALUES, MAX_MESSAGE_BYTES, MAX_PREDICT_ROWS,
    wire::{Wire, required},
};

/// A version of a turbine's model, or its live one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ModelName {
    pub farm: FarmId,
    pub turbine: TurbineId,
    pub version: Option<Version>,
}

impl ModelName {
    /// From the three fields that requests name a model by.
    pub fn parse(farm: &str, turbine: &str, version: Option<u32>) -> Result<Self> {
        Ok(Self { farm: farm.parse()?, turbine: turbine.parse()?, version: version.map(Version) })
    }

    pub(super) fn parts(&self) -> (String, String, Option<u32>) {
        (self.farm.to_string(), self.turbine.to_string(), self.version.map(|version| version.0))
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
pub struct Inference(Peer);

impl Inference {
    pub fn new(address: &Address) -> Self {
        Self(Peer::new("inference service", address))
    }

    fn rpc(&self) -> InferenceServiceClient<Link> {
        InferenceServiceClient::new(self.0.link()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    pub async fn describe(&self, model: &ModelName) -> Result<Description> {
        let (farm, turbine, version) = model.parts();
        let answer = self
            .0
            .unpack(self.rpc().describe_model(v1::DescribeModelRequest { farm, turbine, version }).await)?;
        Ok(Description {
            version: Version(answer.version),
            inputs: Wire::from_wire(answer.inputs)?,
            targets: Wire::from_wire(answer.targets)?,
            limits: answer.limits,
        })
    }

    /// Predicts any number of rows, in as many calls as it takes, all with one version.
    pub async fn predict(&self, model: &ModelName, rows: &Frame, carry: Vec<u8>) -> Result<Prediction> {
        let mut prediction = Prediction { version: model.version, forecast: Forecast::default(), carry };
        // The answer has four values for each that is sent.
        let values = (CHUNK_VALUES / 4).min(MAX_PREDICT_ROWS * (rows.columns().len() + 1));
        for chunk in rows.chunks(values) {
            let (farm, turbine, _) = model.parts();
            let (version, times) = (prediction.version.map(|version| version.0), chunk.times().to_vec());
            let request = v1::PredictRequest {
                farm,
                turbine,
                version,
                rows: Some(chunk.to_wire()),
                carry: prediction.carry,
            };
            let answer = self.0.unpack(self.rpc().predict(request).await)?;
            let forecast: Forecast = required(answer.forecast, "forecast")?;
            if forecast.times != times {
                return Err(Error::internal(
                    "the inference service answered for other rows than it was sent",
                ));
            }
            prediction.forecast.append(forecast);
            (prediction.version, prediction.carry) = (Some(Version(answer.version)), answer.carry);
        }
        Ok(prediction)
    }
}
