//! An HTTP client that knows only what the Connect protocol's specification says.

use std::io::{Read, Write};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use reqwest::{RequestBuilder, Response};
use rotorwatch_domain::Frame;
use serde_json::{Value, json};

use crate::binary::{Server, http_client};

// The flags in an envelope's first byte.
pub(crate) const UNCOMPRESSED: u8 = 0;
pub(crate) const COMPRESSED: u8 = 1;
pub(crate) const END_OF_STREAM: u8 = 2;

/// An envelope's header is one byte of flags, and the message's length in four big-endian bytes.
const HEADER_BYTES: usize = 5;

pub(crate) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub(crate) fn gunzip(bytes: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    GzDecoder::new(bytes).read_to_end(&mut plain).unwrap();
    plain
}

/// Frames a message for a gRPC or Connect stream.
pub(crate) fn envelope(flags: u8, message: &[u8]) -> Vec<u8> {
    [&[flags][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

/// Removes the first envelope from `bytes`, and returns its flags and message. Returns `None` if
/// the envelope is incomplete.
pub(crate) fn take_envelope(bytes: &mut Vec<u8>) -> Option<(u8, Vec<u8>)> {
    let length = u32::from_be_bytes(bytes.get(1..HEADER_BYTES)?.try_into().unwrap());
    let end = HEADER_BYTES + length as usize;
    let flags = bytes[0];
    let message = bytes.get(HEADER_BYTES..end)?.to_vec();
    bytes.drain(..end);
    Some((flags, message))
}

/// A request for a method of the API, such as `RegistryService/ListFarms`.
pub(crate) fn post(server: &Server, method: &str, content_type: &str) -> RequestBuilder {
    http_client()
        .post(format!("{}/rotorwatch.v1.{method}", server.url))
        .header("content-type", content_type)
}

pub(crate) async fn status_and_json(request: RequestBuilder) -> (u16, Value) {
    let response = request.send().await.unwrap();
    assert_eq!(response.headers()["content-type"], "application/json");
    let status = response.status().as_u16();
    let body = response.bytes().await.unwrap();
    (status, serde_json::from_slice(&body).unwrap())
}

/// Calls a method with one JSON message, and returns the HTTP status and the JSON answer.
pub(crate) async fn call(server: &Server, method: &str, message: Value) -> (u16, Value) {
    status_and_json(post(server, method, "application/json").body(message.to_string())).await
}

/// Reads a Connect stream in JSON. Returns its messages, and the message that ends it.
pub(crate) async fn read_stream(response: Response) -> (Vec<Value>, Value) {
    assert_eq!(response.status(), 200);
    let mut bytes = response.bytes().await.unwrap().to_vec();
    let mut messages = Vec::new();
    loop {
        let (flags, message) = take_envelope(&mut bytes).unwrap();
        let plain = if flags & COMPRESSED != 0 {
            gunzip(&message)
        } else {
            message
        };
        let message: Value = serde_json::from_slice(&plain).unwrap();
        if flags & END_OF_STREAM != 0 {
            assert!(bytes.is_empty());
            return (messages, message);
        }
        messages.push(message);
    }
}

/// Reads a response in JSON Lines.
pub(crate) async fn read_lines(response: Response) -> Vec<Value> {
    response
        .text()
        .await
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

pub(crate) fn rows_json(rows: &Frame) -> Value {
    let number = |value: &f32| {
        if value.is_nan() {
            json!("NaN")
        } else {
            json!(value)
        }
    };
    let columns = rows.columns().iter().map(|(signal, values)| {
        json!({ "signal": signal, "values": values.iter().map(number).collect::<Vec<_>>() })
    });
    let times: Vec<i64> = rows.times().iter().map(|time| time.unix()).collect();
    json!({ "times": times, "columns": columns.collect::<Vec<_>>() })
}

/// The [`bits`] of a JSON list of floats, in which a missing value is `null` or `"NaN"`.
pub(crate) fn bits_of_json(values: &Value) -> Vec<u32> {
    let to_float = |value: &Value| value.as_f64().map_or(f32::NAN, |number| number as f32);
    let floats: Vec<f32> = values.as_array().unwrap().iter().map(to_float).collect();
    bits(&floats)
}

/// The bits of each float, for an exact comparison. Every NaN gives 0.
pub(crate) fn bits(values: &[f32]) -> Vec<u32> {
    values
        .iter()
        .map(|value| if value.is_nan() { 0 } else { value.to_bits() })
        .collect()
}
