//! Converts a gRPC response to a Connect response.

use std::convert::Infallible;

use async_stream::stream;
use bytes::Bytes;
use http_body::Frame;
use http_body_util::StreamBody;
use prost_reflect::MessageDescriptor;
use serde_json::{Value, json};
use tonic::{
    Status,
    body::Body,
    codegen::http::{HeaderValue, Response, StatusCode},
};

use super::format::{Codec, Format, Framing};
use crate::server::http::{
    body_reader::{COMPRESSED, END_OF_STREAM, PLAIN, envelope},
    codes,
    conversion::convert,
    grpc::GrpcAnswer,
    gzip, json, replies,
};

pub(super) fn error_json(error: &Status) -> Value {
    json!({ "code": codes::name(error.code()), "message": error.message() })
}

/// An error as a whole response, with the HTTP status of its code.
pub(in crate::server::http) fn error_reply(error: &Status) -> Response<Body> {
    replies::json(codes::http_status(error.code()), &error_json(error))
}

/// Writes one call's answer in the format that its request came in.
pub(super) struct Responder {
    pub(super) format: Format,
    pub(super) accepts_gzip: bool,
    /// The type of the response's messages.
    pub(super) descriptor: MessageDescriptor,
}

impl Responder {
    /// The response to a call that has failed before its answer began.
    pub(super) fn refuse(&self, error: &Status) -> Response<Body> {
        if self.format.framing != Framing::Envelopes {
            return error_reply(error);
        }
        // A Connect stream always has the status 200, and its error in its last message.
        let body = Body::new(http_body_util::Full::new(self.end_of_stream(Some(error))));
        replies::with_body(StatusCode::OK, self.format.content_type, body)
    }

    pub(super) async fn respond(self, mut answer: GrpcAnswer) -> Response<Body> {
        if let Some(error) = answer.early_error() {
            return self.refuse(&error);
        }
        if self.format.framing != Framing::Whole {
            return self.stream(answer);
        }
        let responding = async {
            let message = self.encode(answer.only_message().await?).await?;
            replies::success(self.format.content_type, message, self.accepts_gzip).await
        };
        responding.await.unwrap_or_else(|error| error_reply(&error))
    }

    fn stream(self, mut answer: GrpcAnswer) -> Response<Body> {
        let format = self.format;
        let may_compress = self.accepts_gzip && format.framing == Framing::Envelopes;
        let frames = stream! {
            let error = loop {
                match self.next_framed(&mut answer).await {
                    Ok(Some(framed)) => yield Ok::<_, Infallible>(Frame::data(framed)),
                    Ok(None) => break None,
                    Err(error) => break Some(error),
                }
            };
            yield Ok(Frame::data(self.end_of_stream(error.as_ref())));
        };
        let mut response = replies::with_body(
            StatusCode::OK,
            format.content_type,
            Body::new(StreamBody::new(frames)),
        );
        if may_compress {
            response.headers_mut().insert(
                format.encoding_header(),
                HeaderValue::from_static(gzip::NAME),
            );
        }
        response
    }

    /// The answer's next message, as a line or in an envelope.
    async fn next_framed(&self, answer: &mut GrpcAnswer) -> Result<Option<Bytes>, Status> {
        let Some(message) = answer.next_message().await? else {
            return Ok(None);
        };
        let message = self.encode(message).await?;
        let framed = if self.format.framing == Framing::Lines {
            [b"{\"result\":", &message[..], b"}\n"].concat().into()
        } else if self.accepts_gzip && message.len() >= gzip::MIN_BYTES_TO_COMPRESS {
            envelope(COMPRESSED, &gzip::compress(message).await?)
        } else {
            envelope(PLAIN, &message)
        };
        Ok(Some(framed))
    }

    /// The last message of every stream, by which a caller can tell a complete stream from one that
    /// broke off.
    fn end_of_stream(&self, error: Option<&Status>) -> Bytes {
        let ending = match error {
            Some(error) => json!({ "error": error_json(error) }),
            None => json!({}),
        };
        match self.format.framing {
            Framing::Lines => format!("{ending}\n").into(),
            _ => envelope(END_OF_STREAM, ending.to_string().as_bytes()),
        }
    }

    /// Converts a protobuf message to the response's codec.
    async fn encode(&self, message: Bytes) -> Result<Bytes, Status> {
        if self.format.codec == Codec::Protobuf {
            return Ok(message);
        }
        let descriptor = self.descriptor.clone();
        convert(message.len(), move || {
            json::from_protobuf(&descriptor, message)
        })
        .await
    }
}
