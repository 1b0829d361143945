//! Converts a `ModelInferResponse` to the body of a REST inference response.

use std::borrow::Cow;

use bytes::Bytes;
use rotorwatch_proto::inference::ModelInferResponse;
use serde::Serialize;
use tonic::Status;

use super::request::BinaryOutputs;

/// The JSON at the start of the body.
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
    /// The contents are binary, and follow the JSON header.
    #[serde(rename = "parameters")]
    AfterHeader { binary_data_size: usize },
}

pub(super) struct ResponseBody {
    pub(super) bytes: Bytes,
    /// The length of the JSON header, if binary contents follow it.
    pub(super) json_length: Option<usize>,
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
            "FP32" => Contents::Numbers(decode_floats(raw)),
            "BYTES" => Contents::Texts(decode_texts(raw)),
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
    let json_length = (!binary_contents.is_empty()).then_some(bytes.len());
    bytes.extend(binary_contents.concat());
    Ok(ResponseBody {
        bytes: bytes.into(),
        json_length,
    })
}

/// Decodes raw `FP32` contents, which are little-endian.
fn decode_floats(raw: &[u8]) -> Vec<f32> {
    let (values, _incomplete) = raw.as_chunks();
    values.iter().copied().map(f32::from_le_bytes).collect()
}

/// Decodes raw `BYTES` contents, in which each text follows its length as a little-endian `u32`.
fn decode_texts(mut raw: &[u8]) -> Vec<Cow<'_, str>> {
    let mut texts = Vec::new();
    while let Some((length, after_length)) = raw.split_first_chunk()
        && let Some((text, after_text)) =
            after_length.split_at_checked(u32::from_le_bytes(*length) as usize)
    {
        texts.push(String::from_utf8_lossy(text));
        raw = after_text;
    }
    texts
}
