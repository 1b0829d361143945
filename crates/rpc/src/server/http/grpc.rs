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

/// A gRPC body of encoded messages. An error among them becomes the call's status.
fn body_of(messages: impl Stream<Item = Result<Bytes, Status>> + Send + 'static) -> Body {
    Body::new(StreamBody::new(
        messages.map_ok(|message| Frame::data(envelope(PLAIN, &message))),
    ))
}

/// Undoes a gRPC request's gzip. tonic refuses any other encoding.
pub(super) fn decompressed(mut request: Request<Body>) -> Request<Body> {
    if !matches!(
        gzip::is_declared(request.headers(), ENCODING_HEADER),
        Ok(true)
    ) {
        return request;
    }
    request.headers_mut().remove(ENCODING_HEADER);
    request.map(|body| {
        body_of(try_stream! {
            let mut reader = BodyReader::of_request(body);
            while let Some(message) = reader.next_enveloped(true).await? {
                yield message;
            }
        })
    })
}

impl GrpcService {
    /// Calls the method at `path`. `head` is that of the HTTP request, with its token and its connection's certificate.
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
            let request = Request::from_parts(head, body_of(messages));
            self.0.oneshot(request).await.map_err(crate::status)
        };
        let response = with_deadline(deadline, calling)
            .await
            .unwrap_or_else(Status::into_http);
        let (head, body) = response.into_parts();
        GrpcAnswer {
            headers: head.headers,
            reader: BodyReader::of_answer(body),
            deadline,
        }
    }
}

/// Drops `work` if the deadline comes first.
async fn with_deadline<T>(
    deadline: Option<Instant>,
    work: impl Future<Output = Result<T, Status>>,
) -> Result<T, Status> {
    let Some(deadline) = deadline else {
        return work.await;
    };
    let late = || Status::deadline_exceeded("the deadline has passed");
    // A timeout looks at its clock only while the work waits, which a busy stream never does.
    if Instant::now() >= deadline {
        return Err(late());
    }
    tokio::time::timeout_at(deadline, work)
        .await
        .map_err(|_| late())?
}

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
            return Some(Status::unimplemented(
                "that service does not run at this address",
            ));
        }
        Some(status)
    }

    /// Absent once the call has ended well.
    pub(super) async fn next_message(&mut self) -> Result<Option<Bytes>, Status> {
        if let Some(error) = self.early_error() {
            return Err(error);
        }
        if let Some(message) =
            with_deadline(self.deadline, self.reader.next_enveloped(false)).await?
        {
            return Ok(Some(message));
        }
        match Status::from_header_map(&self.reader.trailers) {
            Some(status) if status.code() == Code::Ok => Ok(None),
            Some(status) => Err(status),
            None => Err(Status::internal("the answer ended without a status")),
        }
    }

    /// The message of an answer that has exactly one.
    pub(super) async fn only_message(&mut self) -> Result<Bytes, Status> {
        let message = self.next_message().await?;
        // The status follows the message.
        self.next_message().await?;
        message.ok_or_else(|| Status::internal("the answer has no message"))
    }
}
