//! The calls that upload and download artifacts.

use std::time::Duration;

use rotorwatch_proto::v1;
use rotorwatch_rpc::{Answer, Caller, ModelName, Responses, answer, responses};
use tokio::time::timeout;
use tonic::{Request, Response, Status, Streaming};

use crate::{operations::downloads, state::Registry};

/// An upload holds memory, so it is ended if it sends nothing for this long.
const UPLOAD_IDLE_TIMEOUT: Duration = Duration::from_secs(120);

pub(super) async fn put_artifact(
    registry: &Registry,
    request: Request<Streaming<v1::PutArtifactRequest>>,
) -> Answer<v1::PutArtifactResponse> {
    let mut messages = request.into_inner();
    let mut upload = registry.transfers.begin();
    loop {
        let Ok(next_message) = timeout(UPLOAD_IDLE_TIMEOUT, messages.message()).await else {
            return Err(Status::invalid_argument(format!(
                "the upload has sent nothing for {} seconds",
                UPLOAD_IDLE_TIMEOUT.as_secs()
            )));
        };
        let Some(message) = next_message? else {
            break;
        };
        upload
            .extend(&message.chunk)
            .map_err(rotorwatch_rpc::status)?;
    }

    answer(async {
        registry.ownership.require().await?;
        let checksum = registry
            .objects
            .put_artifact(std::mem::take(&mut upload.bytes))
            .await?;
        Ok(v1::PutArtifactResponse {
            checksum: checksum.to_string(),
        })
    })
    .await
}

pub(super) async fn get_artifact(
    registry: &Registry,
    request: Request<v1::GetArtifactRequest>,
) -> Answer<Responses<v1::GetArtifactResponse>> {
    let chunks = downloads::stream_artifact(registry.clone(), request.into_inner().checksum);
    Ok(Response::new(responses(chunks, &registry.shutdown)))
}

pub(super) async fn get_model_artifact(
    registry: &Registry,
    request: Request<v1::GetModelArtifactRequest>,
) -> Answer<Responses<v1::GetModelArtifactResponse>> {
    let (caller, request) = Caller::of(request)?;

    answer(async {
        let name = ModelName::parse(
            &caller.grant,
            &request.farm,
            &request.turbine,
            request.version,
        )?;
        let chunks = downloads::stream_model_artifact(registry.clone(), name);
        Ok(responses(chunks, &registry.shutdown))
    })
    .await
}
