//! The REST half of the Open Inference Protocol, as calls of its gRPC half.

mod request;
mod response;
mod route;

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use prost::Message;
use rotorwatch_proto::inference::{self as open, TensorMetadata};
use serde_json::{Value, json};
use tonic::{
    Status,
    body::Body,
    codegen::http::{HeaderMap, HeaderValue, Request, Response, StatusCode, request::Parts},
};

use self::route::{ModelPath, Route};
use super::{
    body_reader::BodyReader,
    codes,
    conversion::convert,
    grpc::GrpcService,
    gzip,
    replies::{self, JSON},
};

/// Triton's extension: the length of the JSON that comes before binary contents.
const HEADER_LENGTH: &str = "inference-header-content-length";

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
            "there is no such path; GET /v2/models/FARM/TURBINE describes a model, and POST …/infer runs it",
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
    /// Filled in once the call has been made, whether or not it has failed.
    request_id: &'a mut Option<HeaderValue>,
}

impl Call<'_> {
    async fn make<A: Message + Default>(
        self,
        method: &str,
        request: impl Message + 'static,
    ) -> Result<A, Status> {
        self.make_lazily(method, async move { Ok(request.encode_to_vec().into()) })
            .await
    }

    /// `encoding` gives the request. It runs only once the caller has been let in.
    async fn make_lazily<A: Message + Default>(
        self,
        method: &str,
        encoding: impl Future<Output = Result<Bytes, Status>> + Send + 'static,
    ) -> Result<A, Status> {
        let path = format!("/inference.GRPCInferenceService/{method}");
        let mut answer = self
            .service
            .call(self.head, &path, futures::stream::once(encoding), None)
            .await;
        *self.request_id = answer.request_id();
        A::decode(answer.only_message().await?).map_err(|error| Status::internal(error.to_string()))
    }
}

async fn respond(route: Route, call: Call<'_>, body: Body) -> Result<Response<Body>, Status> {
    match route {
        Route::ServerLive => {
            let open::ServerLiveResponse { live } =
                call.make("ServerLive", open::ServerLiveRequest {}).await?;
            Ok(probe_reply(live, &json!({ "live": live })))
        }
        Route::ServerReady => {
            let open::ServerReadyResponse { ready } = call
                .make("ServerReady", open::ServerReadyRequest {})
                .await?;
            Ok(probe_reply(ready, &json!({ "ready": ready })))
        }
        Route::ServerMetadata => {
            let open::ServerMetadataResponse {
                name,
                version,
                mut extensions,
            } = call
                .make("ServerMetadata", open::ServerMetadataRequest {})
                .await?;
            extensions.push("binary_tensor_data".to_owned());
            let metadata = json!({ "name": name, "version": version, "extensions": extensions });
            Ok(replies::json(StatusCode::OK, &metadata))
        }
        Route::ModelReady(ModelPath { name, version }) => {
            let request = open::ModelReadyRequest {
                name: name.clone(),
                version,
            };
            let open::ModelReadyResponse { ready } = call.make("ModelReady", request).await?;
            Ok(probe_reply(ready, &json!({ "name": name, "ready": ready })))
        }
        Route::ModelMetadata(ModelPath { name, version }) => {
            let model: open::ModelMetadataResponse = call
                .make(
                    "ModelMetadata",
                    open::ModelMetadataRequest { name, version },
                )
                .await?;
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

/// Clients go by a probe's HTTP status, where 4xx stands for false.
fn probe_reply(passed: bool, json: &Value) -> Response<Body> {
    replies::json(
        if passed {
            StatusCode::OK
        } else {
            StatusCode::BAD_REQUEST
        },
        json,
    )
}

fn tensors_json(tensors: &[TensorMetadata]) -> Vec<Value> {
    let tensor_json = |tensor: &TensorMetadata| json!({ "name": tensor.name, "datatype": tensor.datatype, "shape": tensor.shape });
    tensors.iter().map(tensor_json).collect()
}

fn header_length(headers: &HeaderMap) -> Result<Option<usize>, Status> {
    let Some(header) = headers.get(HEADER_LENGTH) else {
        return Ok(None);
    };
    let length = header.to_str().ok().and_then(|digits| digits.parse().ok());
    length
        .map(Some)
        .ok_or_else(|| Status::invalid_argument(format!("{HEADER_LENGTH} must be a whole number")))
}

async fn infer(model: ModelPath, call: Call<'_>, body: Body) -> Result<Response<Body>, Status> {
    let is_gzip = gzip::is_declared(&call.head.headers, "content-encoding")?;
    let accepts_gzip = gzip::is_accepted(&call.head.headers, "accept-encoding");
    let header_bytes = header_length(&call.head.headers)?;

    // The request says which outputs are to be binary, and is parsed only within the call.
    let binary_outputs = Arc::new(OnceLock::new());
    let parsed_binary_outputs = binary_outputs.clone();
    let encoding = async move {
        let body = BodyReader::of_request(body).whole(is_gzip).await?;
        convert(body.len(), move || {
            let (request, binary_outputs) = request::parse(model, &body, header_bytes)?;
            parsed_binary_outputs.get_or_init(|| binary_outputs);
            Ok(request.encode_to_vec().into())
        })
        .await
    };
    let answer: open::ModelInferResponse = call.make_lazily("ModelInfer", encoding).await?;

    let writing = convert(answer.encoded_len(), move || {
        response::write(&answer, binary_outputs.get_or_init(Default::default))
    });
    let response::ResponseBody {
        bytes,
        header_bytes,
    } = writing.await?;
    let content_type = if header_bytes.is_some() {
        "application/octet-stream"
    } else {
        JSON
    };
    let mut response = replies::success(content_type, bytes, accepts_gzip).await?;
    if let Some(header_bytes) = header_bytes {
        response
            .headers_mut()
            .insert(HEADER_LENGTH, header_bytes.into());
    }
    Ok(response)
}
