//! The stored form of a model: a safetensors file whose one metadata entry is a JSON manifest.
//!
//! A matrix is a tensor of 32-bit floats. From format 3 on, it is a tensor of 16-bit counts instead
//! if that loses nothing. Each value is then its count times the matrix's step, a power of two that
//! the manifest holds.
//!
//! The model's description and its alarm limits are JSON too. From format 4 on, each is a tensor of
//! bytes, so that a server can extract it without parsing it. Earlier formats have them in the
//! manifest.

use std::collections::{BTreeMap, HashMap};

use rotorwatch_domain::{Error, Result};
use rotorwatch_learn::{CompactMatrix, CompactValues, Quantised};
use safetensors::{
    Dtype, SafeTensors,
    tensor::{TensorInfo, TensorView},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

use crate::{Family, Model, Weights};

/// The format that this release writes, and the newest that it reads.
const FORMAT: u64 = 4;
const MANIFEST_KEY: &str = "rotorwatch";
const DESCRIPTION_TENSOR: &str = "model";
const LIMITS_TENSOR: &str = "limits";

/// A parsed artifact: a model's weights and its alarm limits. It is plain data and cannot predict.
///
/// | From | To | Call |
/// |---|---|---|
/// | Bytes | `Artifact` | [`Artifact::from_bytes`] |
/// | `Artifact` | A [`Model`] that predicts | [`Artifact::build_model`] |
/// | Bytes | A [`Model`], and the limits as text | [`Artifact::model_from_bytes`] |
#[derive(Clone, Debug, PartialEq)]
pub struct Artifact {
    /// The name of the model's [`Family`].
    pub family: String,
    pub weights: Weights,
    /// The detector's limits for this model, which only the detector reads.
    pub limits: Value,
}

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u64,
    family: String,
    /// The step of each quantised tensor, by the tensor's name.
    #[serde(default)]
    steps: BTreeMap<String, f32>,
    /// The model's description. `None` from format 4 on, where it is a tensor.
    #[serde(skip_serializing_if = "Option::is_none")]
    model: Option<Box<RawValue>>,
    /// The alarm limits. `None` from format 4 on, where they are a tensor.
    #[serde(skip_serializing_if = "Option::is_none")]
    limits: Option<Box<RawValue>>,
}

impl Manifest {
    fn parse(text: &str) -> Result<Self> {
        /// The part that the manifest of every format has.
        #[derive(Deserialize)]
        struct Header {
            format: u64,
        }

        let Header { format } = serde_json::from_str(text).map_err(unreadable)?;
        if format > FORMAT {
            return Err(Error::unsupported_format("the artifact", format, FORMAT));
        }
        serde_json::from_str(text).map_err(unreadable)
    }
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::corrupt(format!("not a model artifact: {cause}"))
}

/// A matrix's values as they are stored.
struct EncodedValues {
    dtype: Dtype,
    bytes: Vec<u8>,
    /// The step of quantised values, or `None` for floats.
    step: Option<f32>,
}

fn encode_values(values: &CompactValues) -> EncodedValues {
    match values {
        CompactValues::Quantised(Quantised { counts, step }) => EncodedValues {
            dtype: Dtype::I16,
            bytes: counts
                .iter()
                .flat_map(|count| count.to_le_bytes())
                .collect(),
            step: Some(*step),
        },
        CompactValues::Floats(values) => EncodedValues {
            dtype: Dtype::F32,
            bytes: values
                .iter()
                .flat_map(|value| value.to_le_bytes())
                .collect(),
            step: None,
        },
    }
}

/// Returns `None` unless the tensor holds floats and has no step, or holds counts and has a valid
/// step.
fn decode_values(bytes: &[u8], dtype: Dtype, step: Option<f32>) -> Option<CompactValues> {
    match (dtype, step) {
        (Dtype::F32, None) => {
            let (values, _) = bytes.as_chunks();
            let values = values.iter().map(|&value| f32::from_le_bytes(value));
            Some(CompactValues::Floats(values.collect()))
        }
        (Dtype::I16, Some(step)) if Quantised::is_step(step) => {
            let (counts, _) = bytes.as_chunks();
            let counts = counts.iter().map(|&count| i16::from_le_bytes(count));
            Some(CompactValues::Quantised(Quantised {
                counts: counts.collect(),
                step,
            }))
        }
        _ => None,
    }
}

fn decode_matrix(
    name: &str,
    tensor: &TensorInfo,
    data: &[u8],
    step: Option<f32>,
) -> Result<CompactMatrix> {
    let values =
        decode_values(tensor_bytes(tensor, data), tensor.dtype, step).ok_or_else(|| {
            unreadable(format_args!(
                "{name} is neither 32-bit floats nor 16-bit counts with a step"
            ))
        })?;
    CompactMatrix::shaped(&tensor.shape, values)
        .ok_or_else(|| unreadable(format_args!("{name} is no matrix")))
}

/// A tensor's bytes within `data`, the part of the file after its header.
fn tensor_bytes<'a>(tensor: &TensorInfo, data: &'a [u8]) -> &'a [u8] {
    let (start, end) = tensor.data_offsets;
    &data[start..end]
}

/// An artifact whose limits are still JSON text.
struct RawArtifact {
    family: String,
    weights: Weights,
    limits: String,
}

impl RawArtifact {
    fn read(bytes: &[u8]) -> Result<Self> {
        let (header_len, header) = SafeTensors::read_metadata(bytes).map_err(unreadable)?;
        let manifest_text = header
            .metadata()
            .as_ref()
            .and_then(|entries| entries.get(MANIFEST_KEY))
            .ok_or_else(|| unreadable("it has no manifest"))?;
        let manifest = Manifest::parse(manifest_text)?;

        // The file starts with the header's length. `read_metadata` has checked that the tensors
        // fill exactly the rest of the file.
        let data = &bytes[size_of::<u64>() + header_len..];
        let mut tensors = header.tensors();

        let mut take_json = |name: &str, in_manifest: Option<Box<RawValue>>| {
            if let Some(tensor) = tensors.remove(name) {
                return String::from_utf8(tensor_bytes(tensor, data).to_vec()).map_err(unreadable);
            }
            let json = in_manifest.ok_or_else(|| unreadable(format_args!("it has no {name}")))?;
            Ok(json.to_string())
        };
        let description = take_json(DESCRIPTION_TENSOR, manifest.model)?;
        let limits = take_json(LIMITS_TENSOR, manifest.limits)?;

        // Every other tensor is a matrix.
        let mut matrices = BTreeMap::new();
        for (name, tensor) in tensors {
            let step = manifest.steps.get(&name).copied();
            let matrix = decode_matrix(&name, tensor, data, step)?;
            matrices.insert(name, matrix);
        }
        Ok(Self {
            family: manifest.family,
            weights: Weights {
                description,
                matrices,
            },
            limits,
        })
    }
}

impl Artifact {
    /// Writes the artifact in the current format.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let matrices = &self.weights.matrices;
        let encoded: Vec<EncodedValues> = matrices
            .values()
            .map(|matrix| encode_values(matrix.values()))
            .collect();

        let mut steps = BTreeMap::new();
        let mut views = Vec::new();
        for ((name, matrix), values) in matrices.iter().zip(&encoded) {
            if let Some(step) = values.step {
                steps.insert(name.clone(), step);
            }
            let view = TensorView::new(values.dtype, matrix.shape().to_vec(), &values.bytes);
            views.push((name.as_str(), view.map_err(Error::internal_from)?));
        }

        let limits = self.limits.to_string();
        for (name, json) in [
            (DESCRIPTION_TENSOR, &self.weights.description),
            (LIMITS_TENSOR, &limits),
        ] {
            let view = TensorView::new(Dtype::U8, vec![json.len()], json.as_bytes());
            views.push((name, view.map_err(Error::internal_from)?));
        }

        let manifest = Manifest {
            format: FORMAT,
            family: self.family.clone(),
            steps,
            model: None,
            limits: None,
        };
        let manifest_text = serde_json::to_string(&manifest).map_err(Error::internal_from)?;
        let metadata = HashMap::from([(MANIFEST_KEY.to_owned(), manifest_text)]);
        safetensors::serialize(views, Some(metadata)).map_err(Error::internal_from)
    }

    /// Parses a stored artifact of this or an earlier format. It does not build the model, so it
    /// does not check that the weights suit their family.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let raw = RawArtifact::read(bytes)?;
        Ok(Self {
            family: raw.family,
            weights: raw.weights,
            limits: serde_json::from_str(&raw.limits).map_err(unreadable)?,
        })
    }

    /// Builds the model straight from a stored artifact, and returns it with the limits as JSON
    /// text. It is for serving, which passes the limits on without parsing them.
    pub fn model_from_bytes(bytes: &[u8]) -> Result<(Box<dyn Model>, String)> {
        let raw = RawArtifact::read(bytes)?;
        let family = Family::named(&raw.family)?;
        let model = (family.load)(&raw.weights)?;
        Ok((model, raw.limits))
    }

    /// Builds the model that this artifact's weights describe.
    pub fn build_model(&self) -> Result<Box<dyn Model>> {
        let family = Family::named(&self.family)?;
        (family.load)(&self.weights)
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_learn::Matrix;

    use super::*;

    #[test]
    fn a_matrix_takes_16_bits_a_value_only_if_that_loses_nothing() {
        let mut weights = Weights::default();
        for (name, values) in [("rounded", [1.5, -0.25]), ("fine", [1.5, 0.1])] {
            weights.matrices.insert(
                name.to_owned(),
                CompactMatrix::from(&Matrix::new(2, values.into())),
            );
        }
        let artifact = Artifact {
            family: "any".to_owned(),
            weights,
            limits: Value::Null,
        };
        let bytes = artifact.to_bytes().unwrap();

        let tensors = SafeTensors::deserialize(&bytes).unwrap();
        assert_eq!(tensors.tensor("fine").unwrap().dtype(), Dtype::F32);
        assert_eq!(
            tensors.tensor("rounded").unwrap().data(),
            [24_576_i16, -4096].map(i16::to_le_bytes).as_flattened()
        );
        assert_eq!(Artifact::from_bytes(&bytes).unwrap(), artifact);

        // One copy loses the manifest's `steps` key. In the other, the step is no power of two.
        for (text, new_first_byte) in [("steps", b'x'), ("0.000061035156", b'1')] {
            let mut windows = bytes.windows(text.len());
            let position = windows
                .position(|window| window == text.as_bytes())
                .unwrap();
            let mut damaged = bytes.clone();
            damaged[position] = new_first_byte;
            let error = Artifact::from_bytes(&damaged).unwrap_err();
            assert!(error.message.contains("rounded is neither"), "{error}");
        }
    }
}
