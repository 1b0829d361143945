//! The Open Inference Protocol, also known as KServe v2. A model's name is `farm/turbine`.

use std::sync::Arc;

use rotorwatch_domain::{Code, Error, Grant, Result, Timestamp};
use rotorwatch_proto::inference::{
    self as open, grpc_inference_service_server::GrpcInferenceService,
};
use rotorwatch_rpc::{Answer, Caller, Deadline, ModelName, answer};
use tonic::{Request, Response};

use crate::{Inference, model::LoadedModel, tensors};

/// The name of the server, and of its models' platform.
const SERVER_NAME: &str = "rotorwatch";

/// Parses the protocol's name and version of a model. An empty `version` means the live one.
///
/// In the farm's name, `/` is written `%2F` and `%` is written `%25`.
fn model_name(grant: &Grant, name: &str, version: &str) -> Result<ModelName> {
    let Some((escaped_farm, turbine)) = name.split_once('/') else {
        return Err(Error::not_found(format!(
            "there is no model {name:?}; name one as farm/turbine"
        )));
    };
    let version_number = if version.is_empty() {
        None
    } else {
        let not_a_number = |_| Error::invalid(format!("the version {version:?} is not a number"));
        Some(version.parse().map_err(not_a_number)?)
    };
    let farm = escaped_farm.replace("%2F", "/").replace("%25", "%");
    ModelName::parse(grant, &farm, turbine, version_number)
}

/// Whether `ModelReady` fails with this error. Any other error means that the model is not ready.
fn fails_readiness_call(error: &Error) -> bool {
    matches!(
        error.code,
        Code::Invalid | Code::Exhausted | Code::Forbidden
    )
}

/// Decodes the request's tensors, predicts, and encodes the outputs that it asks for.
fn infer(
    loaded: &LoadedModel,
    request: open::ModelInferRequest,
) -> Result<open::ModelInferResponse> {
    let (rows, carry) = tensors::read(&request, Timestamp::now())?;
    let outputs = if tensors::asks_for_carry(&request) {
        let (forecast, next_carry) = loaded.predict(&rows, carry)?;
        tensors::write(&request, &forecast, Some(&next_carry))?
    } else {
        let forecast = loaded.predict_without_carry(&rows, carry)?;
        tensors::write(&request, &forecast, None)?
    };
    Ok(open::ModelInferResponse {
        model_name: request.model_name,
        model_version: loaded.version.to_string(),
        id: request.id,
        outputs: outputs.tensors,
        raw_output_contents: outputs.raw_contents,
        ..Default::default()
    })
}

impl Inference {
    /// Gets a model for a call without rows. Such a call takes a place in the queue too.
    async fn load_model(
        &self,
        grant: &Grant,
        name: &str,
        version: &str,
    ) -> Result<Arc<LoadedModel>> {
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
            name: SERVER_NAME.to_owned(),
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
        answer(deadline.enforce(async {
            match self
                .load_model(grant, &request.name, &request.version)
                .await
            {
                Err(error) if fails_readiness_call(&error) => Err(error),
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
        answer(deadline.enforce(async {
            let loaded = self
                .load_model(grant, &request.name, &request.version)
                .await?;
            Ok(open::ModelMetadataResponse {
                name: request.name,
                versions: vec![loaded.version.to_string()],
                platform: SERVER_NAME.to_owned(),
                inputs: tensors::input_metadata(&loaded.model.inputs()),
                outputs: tensors::output_metadata(loaded.model.targets().len()),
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
        answer(deadline.enforce(async {
            let row_count = tensors::claimed_rows(&request);
            let ticket = self.admit(row_count)?;
            let name = model_name(grant, &request.model_name, &request.model_version)?;
            let farm = name.farm.clone();
            let loaded = self.models.get(name).await?;

            let signal_names = tensors::signal_names(&request)?;
            let model = loaded.model.as_ref();
            loaded
                .input_names
                .check(&signal_names, model, &farm, &self.models.registry)
                .await?;

            self.pool.run(ticket, move || infer(&loaded, request)).await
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
        assert!(model_name(grant, "north", "").is_err());
        assert!(model_name(grant, "north/A", "latest").is_err());
    }
}
