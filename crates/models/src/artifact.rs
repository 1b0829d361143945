//! The stored form of a model: a safetensors file whose one metadata entry is a JSON manifest.
//!
//! A matrix is a tensor of 32-bit floats. From format 3 on, it is a tensor of 16-bit counts instead if that loses nothing.
//! Each value is then its count times the matrix's step, a power of two that the manifest holds.
//!
//! The model's description and its alarm limits are JSON too. From format 4 on, each is a tensor of bytes, so that
//! a server can take it without parsing it. Earlier formats have them in the manifest.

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

const FORMAT: u64 = 4;
const MANIFEST_KEY: &str = "rotorwatch";
const DESCRIPTION_TENSOR: &str = "model";
const LIMITS_TENSOR: &str = "limits";

/// A model with all that serving and alarming need.
#[derive(Clone, Debug, PartialEq)]
pub struct Artifact {
    pub family: String,
    pub weights: Weights,
    /// The detector's limits for this model, which only the detector reads.
    pub limits: Value,
}

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u64,
    family: String,
    /// By the name of each tensor of whole numbers.
    #[serde(default)]
    steps: BTreeMap<String, f32>,
    /// Absent from format 4 on.
    #[serde(skip_serializing_if = "Option::is_none")]
    model: Option<Box<RawValue>>,
    /// Absent from format 4 on.
    #[serde(skip_serializing_if = "Option::is_none")]
    limits: Option<Box<RawValue>>,
}

impl Manifest {
    fn parse(text: &str) -> Result<Self> {
        /// What every format's manifest has.
        #[derive(Deserialize)]
        struct Header {
            format: u64,
        }
        let Header { format } = serde_json::from_str(text).map_err(unreadable)?;
        if format > FORMAT {
            return Err(Error::too_new("the artifact", format, FORMAT));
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
    /// Absent for floats.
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

fn decode_values(bytes: &[u8], dtype: Dtype, step: Option<f32>) -> Option<CompactValues> {
    match (dtype, step) {
        (Dtype::F32, None) => {
            let values = bytes
                .as_chunks()
                .0
                .iter()
                .map(|&value| f32::from_le_bytes(value));
            Some(CompactValues::Floats(values.collect()))
        }
        (Dtype::I16, Some(step)) if Quantised::is_step(step) => {
            let counts = bytes
                .as_chunks()
                .0
                .iter()
                .map(|&count| i16::from_le_bytes(count));
            Some(CompactValues::Quantised(Quantised {
                counts: counts.collect(),
                step,
            }))
        }
        _ => None,
    }
}

/// An artifact whose limits have not been parsed.
struct Parts {
    family: String,
    weights: Weights,
    limits: String,
}

impl Parts {
    fn read(bytes: &[u8]) -> Result<Self> {
        let (header_bytes, header) = SafeTensors::read_metadata(bytes).map_err(unreadable)?;
        let text = header
            .metadata()
            .as_ref()
            .and_then(|entries| entries.get(MANIFEST_KEY));
        let text = text.ok_or_else(|| unreadable("it has no manifest"))?;
        let manifest = Manifest::parse(text)?;
        // `read_metadata` has checked that the tensors fill exactly the rest of the file.
        let data = &bytes[size_of::<u64>() + header_bytes..];
        let mut tensors = header.tensors();
        let bytes_of = |tensor: &TensorInfo| &data[tensor.data_offsets.0..tensor.data_offsets.1];
        let mut take_json =
            |name: &str, in_manifest: Option<Box<RawValue>>| match tensors.remove(name) {
                Some(tensor) => String::from_utf8(bytes_of(tensor).to_vec()).map_err(unreadable),
                None => Ok(in_manifest
                    .ok_or_else(|| unreadable(format_args!("it has no {name}")))?
                    .to_string()),
            };
        let description = take_json(DESCRIPTION_TENSOR, manifest.model)?;
        let limits = take_json(LIMITS_TENSOR, manifest.limits)?;

        let mut matrices = BTreeMap::new();
        for (name, tensor) in tensors {
            let values = decode_values(
                bytes_of(tensor),
                tensor.dtype,
                manifest.steps.get(&name).copied(),
            );
            let values = values.ok_or_else(|| {
                unreadable(format_args!(
                    "{name} is neither 32-bit floats nor 16-bit counts with a step"
                ))
            })?;
            let matrix = CompactMatrix::shaped(&tensor.shape, values);
            let matrix = matrix.ok_or_else(|| unreadable(format_args!("{name} is no matrix")))?;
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
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let matrices = &self.weights.matrices;
        let encoded: Vec<EncodedValues> = matrices
            .values()
            .map(|matrix| encode_values(matrix.values()))
            .collect();
        let steps = matrices
            .keys()
            .zip(&encoded)
            .filter_map(|(name, values)| Some((name.clone(), values.step?)));
        let manifest = Manifest {
            format: FORMAT,
            family: self.family.clone(),
            steps: steps.collect(),
            model: None,
            limits: None,
        };
        let metadata = HashMap::from([(
            MANIFEST_KEY.to_owned(),
            serde_json::to_string(&manifest).map_err(Error::internal_from)?,
        )]);
        let limits = self.limits.to_string();
        let mut views = Vec::new();
        for ((name, matrix), values) in matrices.iter().zip(&encoded) {
            let view = TensorView::new(values.dtype, matrix.shape().to_vec(), &values.bytes);
            views.push((name.as_str(), view.map_err(Error::internal_from)?));
        }
        for (name, json) in [
            (DESCRIPTION_TENSOR, &self.weights.description),
            (LIMITS_TENSOR, &limits),
        ] {
            let view = TensorView::new(Dtype::U8, vec![json.len()], json.as_bytes());
            views.push((name, view.map_err(Error::internal_from)?));
        }
        safetensors::serialize(views, Some(metadata)).map_err(Error::internal_from)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let Parts {
            family,
            weights,
            limits,
        } = Parts::read(bytes)?;
        Ok(Self {
            family,
            weights,
            limits: serde_json::from_str(&limits).map_err(unreadable)?,
        })
    }

    /// Goes straight from the bytes to the model, and leaves the limits as JSON text. It is for serving, which does not
    /// read the limits.
    pub fn open(bytes: &[u8]) -> Result<(Box<dyn Model>, String)> {
        let Parts {
            family,
            weights,
            limits,
        } = Parts::read(bytes)?;
        Ok(((Family::named(&family)?.load)(&weights)?, limits))
    }

    /// Builds the model that its weights describe.
    pub fn load(&self) -> Result<Box<dyn Model>> {
        (Family::named(&self.family)?.load)(&self.weights)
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

        let mut without_steps = bytes.clone();
        without_steps[bytes.windows(5).position(|text| text == b"steps").unwrap()] = b'x';
        let mut with_odd_step = bytes.clone();
        let step_digits = b"0.000061035156";
        with_odd_step[bytes
            .windows(step_digits.len())
            .position(|text| text == step_digits)
            .unwrap()] = b'1';
        assert!(
            Artifact::from_bytes(&with_odd_step)
                .unwrap_err()
                .message
                .contains("rounded is neither")
        );
        assert!(
            Artifact::from_bytes(&without_steps)
                .unwrap_err()
                .message
                .contains("rounded is neither")
        );
    }
}
