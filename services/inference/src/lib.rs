//! The inference service: raw rows in, predictive distributions out.

mod cache;

use rotorwatch_domain::{Error, Frame};
use rotorwatch_proto::v1::{
    self,
    inference_service_server::{InferenceService, InferenceServiceServer},
};
use rotorwatch_rpc::{
    Answer, MAX_MESSAGE_BYTES, MAX_PREDICT_ROWS, ModelName, Registry, Services, answer,
    wire::{self, Wire},
};
use tonic::Request;

use crate::cache::Models;

/// Adds the service to `services`.
pub fn start(registry: Registry, services: &mut Services) {
    services.add(
        InferenceServiceServer::new(Inference(Models::new(registry)))
            .max_decoding_message_size(MAX_MESSAGE_BYTES),
    );
}

struct Inference(Models);

#[tonic::async_trait]
impl InferenceService for Inference {
    async fn predict(&self, request: Request<v1::PredictRequest>) -> Answer<v1::PredictResponse> {
        let v1::PredictRequest { farm, turbine, version, rows, mut carry } = request.into_inner();
        answer(async {
            let rows: Frame = wire::required(rows, "rows")?;
            if rows.len() > MAX_PREDICT_ROWS {
                return Err(Error::invalid(format!("{} rows are more than the {MAX_PREDICT_ROWS} that one call takes; send them in turn, with the carry-over", rows.len())));
            }
            let loaded = self.0.get(ModelName::parse(&farm, &turbine, version)?).await?;
            let predicting = tokio::task::spawn_blocking(move || {
                let forecast = loaded.model.predict(&rows, &mut carry)?;
                Ok(v1::PredictResponse { version: loaded.version.0, forecast: Some(forecast.to_wire()), carry })
            });
            predicting.await.map_err(Error::internal)?
        })
        .await
    }

    async fn describe_model(
        &self,
        request: Request<v1::DescribeModelRequest>,
    ) -> Answer<v1::DescribeModelResponse> {
        let request = request.into_inner();
        answer(async {
            let loaded =
                self.0.get(ModelName::parse(&request.farm, &request.turbine, request.version)?).await?;
            Ok(v1::DescribeModelResponse {
                version: loaded.version.0,
                inputs: loaded.model.inputs().to_wire(),
                targets: loaded.model.targets().to_wire(),
                limits: loaded.limits.clone(),
            })
        })
        .await
    }
}
