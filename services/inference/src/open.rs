//! The Open Inference Protocol, also known as KServe v2. A model's name is `farm/turbine`.

use std::sync::Arc;

use rotorwatch_domain::{Code, Error, Grant, Result, Timestamp};
use rotorwatch_proto::inference::{
    self as open, grpc_inference_service_server::GrpcInferenceService,
};
use rotorwatch_rpc::{Answer, Caller, Deadline, ModelName, answer};
use tonic::{Request, Response};

use crate::{Inference, cache::Loaded, tensors};

const NAME: &str = "rotorwatch";

/// In the farm's name, `/` is written `%2F` and `%` is written `%25`.
fn model_name(grant: &Grant, name: &str, version: &str) -> Result<ModelName> {
    let (farm, turbine) = name.split_once('/').ok_or_else(|| {
        Error::not_found(format!(
            "there is no model {name:?}; name one as farm/turbine"
        ))
    })?;
    let number = |text: &str| {
        text.parse()
            .map_err(|_| Error::invalid(format!("the version {text:?} is not a number")))
    };
    let version = Some(version)
        .filter(|text| !text.is_empty())
        .map(number)
        .transpose()?;
    ModelName::parse(
        grant,
        &farm.replace("%2F", "/").replace("%25", "%"),
        turbine,
        version,
    )
}

impl Inference {
    async fn named(&self, grant: &Grant, name: &str, version: &str) -> Result<Arc<Loaded>> {
        let _ticket = self.admit(0)?;
        self.models.get(model_name(grant, name, version)?).await
    }
}

#[tonic::async_trait]
impl GrpcInferenceService for Inference {
    async fn server_live(
        &self,
        _: Request<open::ServerLiveRequest>,
    ) -> Answer<open::ServerLiveResponse> {
        Ok(Response::new(open::ServerLiveResponse { live: true }))
    }

    async fn server_ready(
        &self,
        _: Request<open::ServerReadyRequest>,
    ) -> Answer<open::ServerReadyResponse> {
        Ok(Response::new(open::ServerReadyResponse {
            ready: !self.shutdown.is_cancelled() && self.models.require_ready().await.is_ok(),
        }))
    }

    async fn server_metadata(
        &self,
        _: Request<open::ServerMetadataRequest>,
    ) -> Answer<open::ServerMetadataResponse> {
        Ok(Response::new(open::ServerMetadataResponse {
            name: NAME.to_owned(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            extensions: Vec::new(),
        }))
    }

    async fn model_ready(
        &self,
        request: Request<open::ModelReadyRequest>,
    ) -> Answer<open::ModelReadyResponse> {
        let deadline = Deadline::of(&request);
        let (Caller { ref grant, .. }, request) = Caller::of(request)?;
        answer(deadline.bound(async {
            match self.named(grant, &request.name, &request.version).await {
                Err(error)
                    if matches!(
                        error.code,
                        Code::Invalid | Code::Exhausted | Code::Forbidden
                    ) =>
                {
                    Err(error)
                }
                loaded => Ok(open::ModelReadyResponse {
                    ready: loaded.is_ok(),
                }),
            }
        }))
        .await
    }

    async fn model_metadata(
        &self,
        request: Request<open::ModelMetadataRequest>,
    ) -> Answer<open::ModelMetadataResponse> {
        let deadline = Deadline::of(&request);
        let (Caller { ref grant, .. }, request) = Caller::of(request)?;
        answer(deadline.bound(async {
            let loaded = self.named(grant, &request.name, &request.version).await?;
            let (inputs, outputs) =
                tensors::metadata(&loaded.model.inputs(), loaded.model.targets().len());
            Ok(open::ModelMetadataResponse {
                name: request.name,
                versions: vec![loaded.version.to_string()],
                platform: NAME.to_owned(),
                inputs,
                outputs,
            })
        }))
        .await
    }

    async fn model_infer(
        &self,
        request: Request<open::ModelInferRequest>,
    ) -> Answer<open::ModelInferResponse> {
        let deadline = Deadline::of(&request);
        let (Caller { ref grant, .. }, request) = Caller::of(request)?;
        answer(deadline.bound(async {
            let row_count = tensors::claimed_rows(&request);
            let ticket = self.admit(row_count)?;
            let name = model_name(grant, &request.model_name, &request.model_version)?;
            let farm = name.farm.clone();
            let loaded = self.models.get(name).await?;
            let signal_names = tensors::signal_names(&request)?;
            loaded
                .input_names
                .check(
                    &signal_names,
                    loaded.model.as_ref(),
                    &farm,
                    &self.models.registry,
                )
                .await?;
            let predicting = self.pool.run(ticket, move || {
                let (rows, carry) = tensors::read(&request, Timestamp::now())?;
                let (outputs, raw_output_contents) = if tensors::asks_for_carry(&request) {
                    let (forecast, carry) = loaded.predict(&rows, carry)?;
                    tensors::write(&request, &forecast, &carry.to_text())?
                } else {
                    tensors::write(&request, &loaded.predict_without_carry(&rows, carry)?, "")?
                };
                Ok(open::ModelInferResponse {
                    model_name: request.model_name,
                    model_version: loaded.version.to_string(),
                    id: request.id,
                    outputs,
                    raw_output_contents,
                    ..Default::default()
                })
            });
            predicting.await
        }))
        .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_farm_and_turbine_can_be_named() {
        let grant = &Grant {
            name: "test".parse().unwrap(),
            role: rotorwatch_domain::AccessRole::Viewer,
            farms: Vec::new(),
        };
        assert_eq!(
            model_name(grant, "a%2Fb 5%252F/../x", "3").unwrap(),
            ModelName::parse(grant, "a/b 5%2F", "../x", Some(3)).unwrap()
        );
        assert!(
            model_name(grant, "north", "").is_err()
                && model_name(grant, "north/A", "latest").is_err()
        );
    }
}
