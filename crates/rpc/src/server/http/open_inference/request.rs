//! Converts the body of a REST inference request to a `ModelInferRequest`.
//!
//! The body is a JSON header. Under Triton's binary tensor extension, the contents of some inputs
//! follow the header in the form of gRPC's raw contents.

use std::collections::BTreeMap;

use rotorwatch_proto::inference::{
    InferInputTensor, InferRequestedOutputTensor, ModelInferRequest,
};
use serde::Deserialize;
use serde_json::Value;
use tonic::Status;

use super::route::ModelPath;
use crate::server::http::json::{self, CheckedJson};

/// An error quotes at most this many characters of an input's name.
const MAX_QUOTED_CHARS: usize = 100;

#[derive(Deserialize)]
struct Header {
    id: Option<String>,
    parameters: Option<Parameters>,
    inputs: Vec<Input>,
    outputs: Option<Vec<RequestedOutput>>,
}

/// The parameters that choose between JSON and binary contents. Other parameters are ignored, as
/// they are over gRPC.
#[derive(Clone, Copy, Deserialize)]
struct Parameters {
    /// On the request: whether an output is binary if it does not say so itself.
    binary_data_output: Option<bool>,
    /// On an output: whether it is binary.
    binary_data: Option<bool>,
    /// On an input: how many of the bytes after the header are its contents.
    binary_data_size: Option<usize>,
}

#[derive(Deserialize)]
struct Input {
    name: String,
    shape: Vec<i64>,
    datatype: String,
    parameters: Option<Parameters>,
    data: Option<Value>,
}

#[derive(Deserialize)]
struct RequestedOutput {
    name: String,
    parameters: Option<Parameters>,
}

/// Which outputs the caller wants as binary contents.
#[derive(Clone, Default)]
pub(super) struct BinaryOutputs {
    by_default: bool,
    by_name: BTreeMap<String, bool>,
}

impl BinaryOutputs {
    pub(super) fn includes(&self, output: &str) -> bool {
        self.by_name.get(output).copied().unwrap_or(self.by_default)
    }
}

/// Parses a request's body. `json_length` is the length of the JSON header, if binary contents
/// follow it.
pub(super) fn parse(
    model: ModelPath,
    body: &[u8],
    json_length: Option<usize>,
) -> Result<(ModelInferRequest, BinaryOutputs), Status> {
    let Some((header_text, mut binary_contents)) =
        body.split_at_checked(json_length.unwrap_or(body.len()))
    else {
        return Err(Status::invalid_argument(
            "the body is shorter than its Inference-Header-Content-Length",
        ));
    };
    let header: Header = serde_json::from_slice(&CheckedJson::new(header_text)?.text)
        .map_err(|error| json::malformed("inference request", &error))?;

    let mut request = ModelInferRequest {
        model_name: model.name,
        model_version: model.version,
        id: header.id.unwrap_or_default(),
        ..ModelInferRequest::default()
    };
    for input in header.inputs {
        let contents = raw_contents(&input, &mut binary_contents).map_err(|cause| {
            let name: String = input.name.chars().take(MAX_QUOTED_CHARS).collect();
            Status::invalid_argument(format!("input {name:?}: {cause}"))
        })?;
        request.raw_input_contents.push(contents);
        request.inputs.push(InferInputTensor {
            name: input.name,
            datatype: input.datatype,
            shape: input.shape,
            ..InferInputTensor::default()
        });
    }
    if !binary_contents.is_empty() {
        let cause = format!(
            "the last {} bytes of the body belong to no input",
            binary_contents.len()
        );
        return Err(Status::invalid_argument(cause));
    }

    let by_default = header
        .parameters
        .and_then(|parameters| parameters.binary_data_output)
        .unwrap_or(false);
    let mut binary_outputs = BinaryOutputs {
        by_default,
        by_name: BTreeMap::new(),
    };
    for RequestedOutput { name, parameters } in header.outputs.unwrap_or_default() {
        if let Some(is_binary) = parameters.and_then(|parameters| parameters.binary_data) {
            binary_outputs.by_name.insert(name.clone(), is_binary);
        }
        request.outputs.push(InferRequestedOutputTensor {
            name,
            ..InferRequestedOutputTensor::default()
        });
    }
    Ok((request, binary_outputs))
}

/// Takes an input's contents from its `data`, or from the start of `binary_contents`.
fn raw_contents(input: &Input, binary_contents: &mut &[u8]) -> Result<Vec<u8>, &'static str> {
    let binary_size = input
        .parameters
        .and_then(|parameters| parameters.binary_data_size);
    match (&input.data, binary_size) {
        (Some(data), None) => {
            let mut contents = Vec::new();
            append_elements(data, &input.datatype, &mut contents)?;
            Ok(contents)
        }
        (None, Some(size)) => match binary_contents.split_off(..size) {
            Some(contents) => Ok(contents.to_vec()),
            None => Err("the body ends within its binary contents"),
        },
        _ => Err("it needs either `data` or the parameter `binary_data_size`"),
    }
}

/// Appends the elements of `data` to `contents` in their raw form. Lists may be nested, and the
/// JSON parser has limited their depth.
fn append_elements(
    data: &Value,
    datatype: &str,
    contents: &mut Vec<u8>,
) -> Result<(), &'static str> {
    if let Value::Array(elements) = data {
        return elements
            .iter()
            .try_for_each(|element| append_elements(element, datatype, contents));
    }
    match datatype {
        "FP32" => contents.extend((parse_float(data)? as f32).to_le_bytes()),
        "FP64" => contents.extend(parse_float(data)?.to_le_bytes()),
        "INT64" => {
            let number = data.as_i64().ok_or("an element is no whole number")?;
            contents.extend(number.to_le_bytes());
        }
        "BYTES" => {
            let text = data.as_str().ok_or("an element is no string")?;
            contents.extend((text.len() as u32).to_le_bytes());
            contents.extend(text.as_bytes());
        }
        // The handler refuses any other type, and says which it takes.
        _ => {}
    }
    Ok(())
}

/// Parses a float. A missing value is written as `null` or `NaN`.
fn parse_float(element: &Value) -> Result<f64, &'static str> {
    let number = match element {
        Value::Null => Some(f64::NAN),
        Value::String(text) => text.parse().ok(),
        _ => element.as_f64(),
    };
    number.ok_or("an element is no number")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse_body(
        header: &str,
        binary: &[u8],
    ) -> Result<(ModelInferRequest, BinaryOutputs), Status> {
        let model = ModelPath {
            name: "north/A".to_owned(),
            version: String::new(),
        };
        parse(
            model,
            &[header.as_bytes(), binary].concat(),
            Some(header.len()),
        )
    }

    #[test]
    fn json_and_binary_inputs_become_raw_contents() {
        let header = r#"{"parameters": {"binary_data_output": true, "priority": 1}, "inputs": [
            {"name": "p", "shape": [3, 1], "datatype": "FP32", "data": [[1.5], [null], [NaN]]},
            {"name": "w", "shape": [1], "datatype": "FP32", "parameters": {"binary_data_size": 4}},
            {"name": "time", "shape": [1], "datatype": "INT64", "data": [600]},
            {"name": "carry", "shape": [1], "datatype": "BYTES", "data": ["ab"]}],
            "outputs": [{"name": "mean"}, {"name": "std", "parameters": {"binary_data": false}}]}"#;
        let (request, binary_outputs) = parse_body(header, &[1, 2, 3, 4]).unwrap();
        let expected: [&[u8]; 4] = [
            &[0, 0, 0xc0, 0x3f, 0, 0, 0xc0, 0x7f, 0, 0, 0xc0, 0x7f],
            &[1, 2, 3, 4],
            &[0x58, 2, 0, 0, 0, 0, 0, 0],
            b"\x02\0\0\0ab",
        ];
        assert_eq!(request.raw_input_contents, expected);
        assert_eq!(
            ["mean", "std"].map(|name| binary_outputs.includes(name)),
            [true, false]
        );
    }

    #[test]
    fn contents_that_do_not_fit_their_input_are_refused() {
        let cases: [(&str, &[u8], &str); 4] = [
            (
                r#""data": [true]"#,
                b"",
                "input \"p\": an element is no number",
            ),
            (r#""parameters": {}"#, b"", "needs either"),
            (
                r#""parameters": {"binary_data_size": 4}"#,
                b"abc",
                "ends within",
            ),
            (
                r#""parameters": {"binary_data_size": 4}"#,
                b"abcde",
                "belong to no input",
            ),
        ];
        for (fields, binary, expected) in cases {
            let header = format!(
                r#"{{"inputs": [{{"name": "p", "shape": [1], "datatype": "FP32", {fields}}}]}}"#
            );
            let error = parse_body(&header, binary).err().unwrap();
            assert!(error.message().contains(expected), "{error}");
        }
    }
}
