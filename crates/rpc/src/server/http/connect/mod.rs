//! The Connect protocol (<https://connectrpc.com/docs/protocol>), in which every call is a POST to
//! its gRPC path.

mod format;
mod request;
mod response;

use prost_reflect::MethodDescriptor;
use tonic::{
    Status,
    body::Body,
    codegen::http::{HeaderValue, Method, Request, Response, StatusCode, header::ALLOW},
};

pub(super) use self::response::error_reply;
use self::{format::Format, response::Responder};
use super::{OPENAPI_PATH, grpc::GrpcService, gzip, headers, json::DESCRIPTORS, replies};

pub(super) async fn answer(request: Request<Body>, service: GrpcService) -> Response<Body> {
    let (head, body) = request.into_parts();
    let path = head.uri.path().to_owned();
    let Some(method) = method_at(&path) else {
        let cause = format!("there is no such method; {OPENAPI_PATH} lists them");
        return protocol_error(StatusCode::NOT_FOUND, cause);
    };
    if head.method != Method::POST {
        let mut response = protocol_error(
            StatusCode::METHOD_NOT_ALLOWED,
            "a call must be a POST".to_owned(),
        );
        response
            .headers_mut()
            .insert(ALLOW, HeaderValue::from_static("POST"));
        return response;
    }

    let media_type = headers::media_type(&head.headers);
    let format = Format::all_for(&method)
        .find(|format| format.content_type.eq_ignore_ascii_case(media_type));
    let Some(format) = format else {
        let content_types: Vec<&str> = Format::all_for(&method)
            .map(|format| format.content_type)
            .collect();
        let cause = format!(
            "the content-type for {} must be one of {}",
            method.name(),
            content_types.join(", ")
        );
        return protocol_error(StatusCode::UNSUPPORTED_MEDIA_TYPE, cause);
    };

    let accepts_gzip = gzip::is_accepted(&head.headers, format.accept_header());
    let responder = Responder {
        format,
        accepts_gzip,
        descriptor: method.output(),
    };
    let is_gzip = match request::is_gzip(&head.headers, format) {
        Ok(is_gzip) => is_gzip,
        Err(error) => return responder.refuse(&error),
    };
    let timeout = match request::parse_timeout(&head.headers) {
        Ok(timeout) => timeout,
        Err(error) => return responder.refuse(&error),
    };

    let messages = request::messages(body, format, is_gzip, method.input());
    let answer = service.call(head, &path, messages, timeout).await;
    let request_id = answer.request_id();
    replies::with_request_id(responder.respond(answer).await, request_id)
}

/// The method at a path like `/rotorwatch.v1.RegistryService/GetFarm`.
fn method_at(path: &str) -> Option<MethodDescriptor> {
    let (service, method) = path.strip_prefix('/')?.split_once('/')?;
    DESCRIPTORS
        .get_service_by_name(service)?
        .methods()
        .find(|candidate| candidate.name() == method)
}

/// The response to a request that is not a valid call. The protocol prescribes the HTTP status of
/// each such case, so it does not follow from the error's code.
fn protocol_error(status: StatusCode, cause: String) -> Response<Body> {
    replies::json(status, &response::error_json(&Status::unimplemented(cause)))
}
