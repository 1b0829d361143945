//! The gRPC side of a translated request: making the call, and reading its answer.

use std::time::Duration;

use async_stream::try_stream;
use bytes::Bytes;
use futures::{Stream, TryStreamExt};
use http_body::Frame;
use http_body_util::StreamBody;
use rotorwatch_domain::Error;
use tokio::time::Instant;
use tonic::{
    Code, Status,
    body::Body,
    codegen::http::{
        HeaderMap, HeaderValue, Method, Request, Response, header::CONTENT_TYPE, request::Parts,
    },
};
use tower::{ServiceExt, util::BoxService};

use super::{
    body_reader::{BodyReader, PLAIN, envelope},
    gzip,
};
use crate::RequestId;

const ENCODING_HEADER: &str = "grpc-encoding";

/// The layers and the handlers behind them.
pub(super) struct GrpcService(pub(super) BoxService<Request<Body>, Response<Body>, Error>);

/// Builds a gRPC body from encoded messages. An error among them becomes the call's status.
fn grpc_body(messages: impl Stream<Item = Result<Bytes, Status>> + Send + 'static) -> Body {
    Body::new(StreamBody::new(
        messages.map_ok(|message| Frame::data(envelope(PLAIN, &message))),
    ))
}

/// Decompresses a gRPC request that declares gzip. Any other encoding is left for tonic to refuse.
pub(super) fn decompress_request(mut request: Request<Body>) -> Request<Body> {
    let is_gzip = gzip::is_declared(request.headers(), ENCODING_HEADER).unwrap_or(false);
    if !is_gzip {
        return request;
    }
    request.headers_mut().remove(ENCODING_HEADER);
    request.map(|body| {
        grpc_body(try_stream! {
            let mut reader = BodyReader::for_request(body);
            while let Some(message) = reader.next_enveloped(is_gzip).await? {
                yield message;
            }
        })
    })
}

impl GrpcService {
    /// Calls the method at `path`. `head` is the HTTP request's head, which has the caller's token
    /// and the connection's certificate.
    pub(super) async fn call(
        self,
        mut head: Parts,
        path: &str,
        messages: impl Stream<Item = Result<Bytes, Status>> + Send + 'static,
        timeout: Option<Duration>,
    ) -> GrpcAnswer {
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let calling = async {
            head.method = Method::POST;
            head.uri = path
                .parse()
                .map_err(|_| Status::unimplemented("there is no such method"))?;
            head.headers.remove(ENCODING_HEADER);
            head.headers
                .insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
            let request = Request::from_parts(head, grpc_body(messages));
            self.0.oneshot(request).await.map_err(crate::status)
        };
        let response = with_deadline(deadline, calling)
            .await
            .unwrap_or_else(Status::into_http);
        let (head, body) = response.into_parts();
        GrpcAnswer {
            headers: head.headers,
            reader: BodyReader::for_response(body),
            deadline,
        }
    }
}

/// Runs `work`. If the deadline passes first, `work` is dropped and the call fails.
async fn with_deadline<T>(
    deadline: Option<Instant>,
    work: impl Future<Output = Result<T, Status>>,
) -> Result<T, Status> {
    let Some(deadline) = deadline else {
        return work.await;
    };
    let deadline_error = || Status::deadline_exceeded("the deadline has passed");
    // A timeout checks its clock only while the work is pending, and a busy stream never is.
    if Instant::now() >= deadline {
        return Err(deadline_error());
    }
    tokio::time::timeout_at(deadline, work)
        .await
        .map_err(|_| deadline_error())?
}

/// The response of a gRPC call, which is read message by message.
pub(super) struct GrpcAnswer {
    headers: HeaderMap,
    reader: BodyReader,
    deadline: Option<Instant>,
}

impl GrpcAnswer {
    pub(super) fn request_id(&self) -> Option<HeaderValue> {
        self.headers.get(RequestId::HEADER).cloned()
    }

    /// The error of a call that has failed before its answer began.
    pub(super) fn early_error(&self) -> Option<Status> {
        let status =
            Status::from_header_map(&self.headers).filter(|status| status.code() != Code::Ok)?;
        if status.code() == Code::Unimplemented && status.message().is_empty() {
            // This is how tonic's router answers for a service that was not added.
            return Some(Status::unimplemented(
                "that service does not run at this address",
            ));
        }
        Some(status)
    }

    /// Reads the next message. `None` once the call has ended successfully.
    pub(super) async fn next_message(&mut self) -> Result<Option<Bytes>, Status> {
        if let Some(error) = self.early_error() {
            return Err(error);
        }
        // Handlers do not compress their responses.
        let is_gzip = false;
        let reading = self.reader.next_enveloped(is_gzip);
        if let Some(message) = with_deadline(self.deadline, reading).await? {
            return Ok(Some(message));
        }
        match Status::from_header_map(&self.reader.trailers) {
            Some(status) if status.code() == Code::Ok => Ok(None),
            Some(status) => Err(status),
            None => Err(Status::internal("the answer ended without a status")),
        }
    }

    /// Reads the message of a unary response.
    pub(super) async fn only_message(&mut self) -> Result<Bytes, Status> {
        let message = self.next_message().await?;
        // Reading past the message checks the status, which follows it.
        self.next_message().await?;
        message.ok_or_else(|| Status::internal("the answer has no message"))
    }
}
