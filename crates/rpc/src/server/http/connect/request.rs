//! Converts a Connect request's body to gRPC messages.

use std::time::Duration;

use async_stream::try_stream;
use bytes::Bytes;
use futures::Stream;
use prost_reflect::MessageDescriptor;
use tonic::{Status, body::Body, codegen::http::HeaderMap};

use super::format::{Codec, Format, Framing};
use crate::server::http::{body_reader::BodyReader, conversion::convert, gzip, headers, json};

const TIMEOUT_HEADER: &str = "connect-timeout-ms";

pub(super) fn parse_timeout(headers: &HeaderMap) -> Result<Option<Duration>, Status> {
    let milliseconds = headers::whole_number(headers, TIMEOUT_HEADER)?;
    Ok(milliseconds.map(Duration::from_millis))
}

/// Whether the request's messages are compressed.
pub(super) fn is_gzip(headers: &HeaderMap, format: Format) -> Result<bool, Status> {
    let is_gzip = gzip::is_declared(headers, format.encoding_header())?;
    if is_gzip && format.framing == Framing::Lines {
        return Err(Status::unimplemented(
            "JSON Lines cannot be compressed; send application/json or application/connect+json",
        ));
    }
    Ok(is_gzip)
}

/// The body's messages as protobuf. Nothing is read until they are asked for.
pub(super) fn messages(
    body: Body,
    format: Format,
    is_gzip: bool,
    descriptor: MessageDescriptor,
) -> impl Stream<Item = Result<Bytes, Status>> {
    try_stream! {
        let mut reader = BodyReader::for_request(body);
        match format.framing {
            Framing::Whole => {
                let message = reader.read_to_end(is_gzip).await?;
                yield to_protobuf(message, format.codec, &descriptor).await?;
            }
            Framing::Envelopes => {
                let mut number = 0;
                while let Some(message) = reader.next_enveloped(is_gzip).await? {
                    number += 1;
                    let converted = to_protobuf(message, format.codec, &descriptor).await;
                    yield converted.map_err(|error| with_position(&error, "message", number))?;
                }
            }
            Framing::Lines => {
                let mut number = 0;
                while let Some(line) = reader.next_line().await? {
                    number += 1;
                    if !line.trim_ascii().is_empty() {
                        let converted = to_protobuf(line, format.codec, &descriptor).await;
                        yield converted.map_err(|error| with_position(&error, "line", number))?;
                    }
                }
            }
        }
    }
}

/// Adds to an error the number of the message or line that caused it.
fn with_position(error: &Status, noun: &str, number: u64) -> Status {
    Status::new(
        error.code(),
        format!("{noun} {number} of the request: {}", error.message()),
    )
}

async fn to_protobuf(
    message: Bytes,
    codec: Codec,
    descriptor: &MessageDescriptor,
) -> Result<Bytes, Status> {
    if codec == Codec::Protobuf {
        return Ok(message);
    }
    let descriptor = descriptor.clone();
    convert(message.len(), move || {
        json::to_protobuf(&descriptor, &message)
    })
    .await
}
