//! From `ModelInferResponse` to the body of a REST inference response.

use std::borrow::Cow;

use bytes::Bytes;
use rotorwatch_proto::inference::ModelInferResponse;
use serde::Serialize;
use tonic::Status;

use super::request::BinaryOutputs;

#[derive(Serialize)]
struct Header<'a> {
    model_name: &'a str,
    model_version: &'a str,
    id: &'a str,
    outputs: Vec<Output<'a>>,
}

#[derive(Serialize)]
struct Output<'a> {
    name: &'a str,
    datatype: &'a str,
    shape: &'a [i64],
    #[serde(flatten)]
    contents: Contents<'a>,
}

#[derive(Serialize)]
enum Contents<'a> {
    /// NaN is written as `null`.
    #[serde(rename = "data")]
    Numbers(Vec<f32>),
    #[serde(rename = "data")]
    Texts(Vec<Cow<'a, str>>),
    #[serde(rename = "parameters")]
    AfterHeader { binary_data_size: usize },
}

pub(super) struct ResponseBody {
    pub(super) bytes: Bytes,
    /// The length of the JSON header, if binary contents follow it.
    pub(super) header_bytes: Option<usize>,
}

pub(super) fn write(
    answer: &ModelInferResponse,
    binary_outputs: &BinaryOutputs,
) -> Result<ResponseBody, Status> {
    let mut outputs = Vec::new();
    let mut binary_contents: Vec<&[u8]> = Vec::new();
    for (tensor, raw) in answer.outputs.iter().zip(&answer.raw_output_contents) {
        let contents = match tensor.datatype.as_str() {
            _ if binary_outputs.includes(&tensor.name) => {
                binary_contents.push(raw);
                Contents::AfterHeader {
                    binary_data_size: raw.len(),
                }
            }
            "FP32" => Contents::Numbers(
                raw.as_chunks()
                    .0
                    .iter()
                    .copied()
                    .map(f32::from_le_bytes)
                    .collect(),
            ),
            "BYTES" => Contents::Texts(texts(raw)),
            other => {
                return Err(Status::internal(format!(
                    "an output of type {other} has no form in JSON"
                )));
            }
        };
        outputs.push(Output {
            name: &tensor.name,
            datatype: &tensor.datatype,
            shape: &tensor.shape,
            contents,
        });
    }
    let header = Header {
        model_name: &answer.model_name,
        model_version: &answer.model_version,
        id: &answer.id,
        outputs,
    };
    let mut bytes =
        serde_json::to_vec(&header).map_err(|error| Status::internal(error.to_string()))?;
    let header_bytes = (!binary_contents.is_empty()).then_some(bytes.len());
    bytes.extend(binary_contents.concat());
    Ok(ResponseBody {
        bytes: bytes.into(),
        header_bytes,
    })
}

/// In raw contents, each text comes after its length as a little-endian `u32`.
fn texts(mut raw: &[u8]) -> Vec<Cow<'_, str>> {
    let mut texts = Vec::new();
    while let Some((length, rest)) = raw.split_first_chunk()
        && let Some((text, rest)) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)
    {
        texts.push(String::from_utf8_lossy(text));
        raw = rest;
    }
    texts
}
