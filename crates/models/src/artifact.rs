//! The stored form of a model: a safetensors file whose one metadata entry is a JSON manifest.

use std::collections::{BTreeMap, HashMap};

use rotorwatch_domain::{Error, Result};
use rotorwatch_learn::Matrix;
use safetensors::{Dtype, SafeTensors, tensor::TensorView};
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};

use crate::{Family, Model, Weights};

const FORMAT: u64 = 2;
const MANIFEST_KEY: &str = "rotorwatch";

/// A model with all that serving and alarming need.
#[derive(Clone, Debug, PartialEq)]
pub struct Artifact {
    pub family: String,
    pub weights: Weights,
    /// The detector's limits for this model, which only the detector reads.
    pub limits: Value,
}

#[derive(Serialize, Deserialize)]
struct Manifest<'a> {
    format: u64,
    family: String,
    #[serde(borrow)]
    model: &'a RawValue,
    #[serde(borrow)]
    limits: &'a RawValue,
}

/// What every format's manifest has.
#[derive(Deserialize)]
struct AnyManifest {
    format: u64,
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::corrupt(format!("not a model artifact: {cause}"))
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
        let text = header.metadata().as_ref().and_then(|entries| entries.get(MANIFEST_KEY));
        let text = text.ok_or_else(|| unreadable("it has no manifest"))?;
        let manifest = match serde_json::from_str::<Manifest>(text) {
            Ok(manifest) if manifest.format <= FORMAT => manifest,
            Ok(manifest) => return Err(Error::too_new("the artifact", manifest.format, FORMAT)),
            Err(error) => {
                return Err(match serde_json::from_str(text) {
                    Ok(AnyManifest { format }) if format > FORMAT => {
                        Error::too_new("the artifact", format, FORMAT)
                    }
                    _ => unreadable(error),
                });
            }
        };
        // `read_metadata` has checked that the tensors fill exactly the rest of the file.
        let data = &bytes[size_of::<u64>() + header_bytes..];
        let mut matrices = BTreeMap::new();
        for (name, tensor) in header.tensors() {
            if tensor.dtype != Dtype::F32 {
                return Err(unreadable(format_args!("{name} is not of 32-bit floats")));
            }
            let (start, end) = tensor.data_offsets;
            let values = data[start..end].as_chunks::<4>().0.iter().map(|&bytes| f32::from_le_bytes(bytes));
            let matrix = Matrix::shaped(&tensor.shape, values.collect());
            let matrix = matrix.ok_or_else(|| unreadable(format_args!("{name} is no matrix")))?;
            matrices.insert(name, matrix);
        }
        let weights = Weights { description: manifest.model.get().to_owned(), matrices };
        Ok(Self { family: manifest.family, weights, limits: manifest.limits.get().to_owned() })
    }
}

impl Artifact {
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let limits = self.limits.to_string();
        let manifest = Manifest {
            format: FORMAT,
            family: self.family.clone(),
            model: serde_json::from_str(&self.weights.description).map_err(Error::internal_from)?,
            limits: serde_json::from_str(&limits).map_err(Error::internal_from)?,
        };
        let metadata = HashMap::from([(
            MANIFEST_KEY.to_owned(),
            serde_json::to_string(&manifest).map_err(Error::internal_from)?,
        )]);
        let tensors = &self.weights.matrices;
        let bytes: Vec<Vec<u8>> = tensors
            .values()
            .map(|matrix| matrix.values().iter().flat_map(|x| x.to_le_bytes()).collect())
            .collect();
        let views = tensors.iter().zip(&bytes).map(|((name, matrix), bytes)| {
            TensorView::new(Dtype::F32, matrix.shape().to_vec(), bytes).map(|view| (name, view))
        });
        let views: Vec<_> = views.collect::<Result<_, _>>().map_err(Error::internal_from)?;
        safetensors::serialize(views, Some(metadata)).map_err(Error::internal_from)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let Parts { family, weights, limits } = Parts::read(bytes)?;
        Ok(Self { family, weights, limits: serde_json::from_str(&limits).map_err(unreadable)? })
    }

    /// An artifact's model, and its limits as JSON. It is quicker than `from_bytes` and `load`.
    pub fn open(bytes: &[u8]) -> Result<(Box<dyn Model>, String)> {
        let Parts { family, weights, limits } = Parts::read(bytes)?;
        Ok(((Family::named(&family)?.load)(&weights)?, limits))
    }

    pub fn load(&self) -> Result<Box<dyn Model>> {
        (Family::named(&self.family)?.load)(&self.weights)
    }
}
