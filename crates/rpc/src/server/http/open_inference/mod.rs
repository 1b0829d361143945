//! The REST API of the Open Inference Protocol. Each request is translated into a call of the
//! protocol's gRPC API.

mod request;
mod response;
mod route;

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use prost::Message;
use rotorwatch_proto::inference::{self as protocol, TensorMetadata};
use serde_json::{Value, json};
use tonic::{
    Status,
    body::Body,
    codegen::http::{HeaderValue, Request, Response, StatusCode, request::Parts},
};

use self::route::{ModelPath, Route};
use super::{
    body_reader::BodyReader,
    codes,
    conversion::convert,
    grpc::GrpcService,
    gzip, headers,
    replies::{self, JSON},
};

/// The header of Triton's binary tensor extension that has the length of the JSON before the binary
/// contents.
const JSON_LENGTH_HEADER: &str = "inference-header-content-length";

pub(super) fn error_reply(error: &Status) -> Response<Body> {
    replies::json(
        codes::http_status(error.code()),
        &json!({ "error": error.message() }),
    )
}

pub(super) async fn answer(request: Request<Body>, service: GrpcService) -> Response<Body> {
    let (head, body) = request.into_parts();
    let Some(route) = Route::of(&head.method, head.uri.path()) else {
        return error_reply(&Status::not_found(
            "there is no such path; GET /v2/models/FARM/TURBINE describes a model, and POST \
             …/infer runs it",
        ));
    };
    let mut request_id = None;
    let call = Call {
        service,
        head,
        request_id: &mut request_id,
    };
    let response = respond(route, call, body)
        .await
        .unwrap_or_else(|error| error_reply(&error));
    replies::with_request_id(response, request_id)
}

/// The one gRPC call that a REST request stands for.
struct Call<'a> {
    service: GrpcService,
    head: Parts,
    /// Receives the call's request id, whether or not the call succeeds.
    request_id: &'a mut Option<HeaderValue>,
}

impl Call<'_> {
    /// Calls a method of the protocol's gRPC service, and decodes its response.
    async fn invoke<A: Message + Default>(
        self,
        method: &str,
        request: impl Message + 'static,
    ) -> Result<A, Status> {
        self.invoke_lazily(method, async move { Ok(request.encode_to_vec().into()) })
            .await
    }

    /// Like [`invoke`](Self::invoke), with a future that encodes the request. That future runs only
    /// once the caller has been authorized.
    async fn invoke_lazily<A: Message + Default>(
        self,
        method: &str,
        encoded_request: impl Future<Output = Result<Bytes, Status>> + Send + 'static,
    ) -> Result<A, Status> {
        let path = format!("/inference.GRPCInferenceService/{method}");
        let messages = futures::stream::once(encoded_request);
        let mut answer = self.service.call(self.head, &path, messages, None).await;
        *self.request_id = answer.request_id();
        let message = answer.only_message().await?;
        A::decode(message).map_err(|error| Status::internal(error.to_string()))
    }
}

async fn respond(route: Route, call: Call<'_>, body: Body) -> Result<Response<Body>, Status> {
    match route {
        Route::ServerLive => {
            let protocol::ServerLiveResponse { live } = call
                .invoke("ServerLive", protocol::ServerLiveRequest {})
                .await?;
            Ok(probe_reply(live, &json!({ "live": live })))
        }
        Route::ServerReady => {
            let protocol::ServerReadyResponse { ready } = call
                .invoke("ServerReady", protocol::ServerReadyRequest {})
                .await?;
            Ok(probe_reply(ready, &json!({ "ready": ready })))
        }
        Route::ServerMetadata => {
            let request = protocol::ServerMetadataRequest {};
            let mut server: protocol::ServerMetadataResponse =
                call.invoke("ServerMetadata", request).await?;
            server.extensions.push("binary_tensor_data".to_owned());
            let metadata = json!({
                "name": server.name,
                "version": server.version,
                "extensions": server.extensions,
            });
            Ok(replies::json(StatusCode::OK, &metadata))
        }
        Route::ModelReady(ModelPath { name, version }) => {
            let request = protocol::ModelReadyRequest {
                name: name.clone(),
                version,
            };
            let protocol::ModelReadyResponse { ready } = call.invoke("ModelReady", request).await?;
            Ok(probe_reply(ready, &json!({ "name": name, "ready": ready })))
        }
        Route::ModelMetadata(ModelPath { name, version }) => {
            let request = protocol::ModelMetadataRequest { name, version };
            let model: protocol::ModelMetadataResponse =
                call.invoke("ModelMetadata", request).await?;
            let metadata = json!({
                "name": model.name,
                "versions": model.versions,
                "platform": model.platform,
                "inputs": tensors_json(&model.inputs),
                "outputs": tensors_json(&model.outputs),
            });
            Ok(replies::json(StatusCode::OK, &metadata))
        }
        Route::ModelInfer(model) => infer(model, call, body).await,
    }
}

/// The response to a probe. Clients read the result from the HTTP status, where 4xx means false.
fn probe_reply(passed: bool, json: &Value) -> Response<Body> {
    let status = if passed {
        StatusCode::OK
    } else {
        StatusCode::BAD_REQUEST
    };
    replies::json(status, json)
}

fn tensors_json(tensors: &[TensorMetadata]) -> Vec<Value> {
    tensors.iter().map(tensor_json).collect()
}

fn tensor_json(tensor: &TensorMetadata) -> Value {
    json!({ "name": tensor.name, "datatype": tensor.datatype, "shape": tensor.shape })
}

async fn infer(model: ModelPath, call: Call<'_>, body: Body) -> Result<Response<Body>, Status> {
    let is_gzip = gzip::is_declared(&call.head.headers, "content-encoding")?;
    let accepts_gzip = gzip::is_accepted(&call.head.headers, "accept-encoding");
    let json_length = headers::whole_number(&call.head.headers, JSON_LENGTH_HEADER)?;

    // The request's body says which outputs are to be binary. It is parsed only during the call, so
    // that choice is passed out through a shared cell.
    let binary_outputs = Arc::new(OnceLock::new());
    let parsed_binary_outputs = binary_outputs.clone();
    let encoded_request = async move {
        let body = BodyReader::for_request(body).read_to_end(is_gzip).await?;
        convert(body.len(), move || {
            let (request, binary_outputs) = request::parse(model, &body, json_length)?;
            parsed_binary_outputs.get_or_init(|| binary_outputs);
            Ok(request.encode_to_vec().into())
        })
        .await
    };
    let answer: protocol::ModelInferResponse =
        call.invoke_lazily("ModelInfer", encoded_request).await?;

    let writing = convert(answer.encoded_len(), move || {
        response::write(&answer, binary_outputs.get_or_init(Default::default))
    });
    let response::ResponseBody { bytes, json_length } = writing.await?;
    let content_type = if json_length.is_some() {
        "application/octet-stream"
    } else {
        JSON
    };
    let mut response = replies::success(content_type, bytes, accepts_gzip).await?;
    if let Some(json_length) = json_length {
        response
            .headers_mut()
            .insert(JSON_LENGTH_HEADER, json_length.into());
    }
    Ok(response)
}
