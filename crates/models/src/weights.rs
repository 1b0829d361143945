//! A model as data: a description in JSON, and the matrices that go with it.

use std::collections::BTreeMap;

use rotorwatch_domain::{Error, Result};
use rotorwatch_learn::{CompactMatrix, Matrix};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;

/// Everything that a family needs to load one model.
#[derive(Clone, Debug, PartialEq)]
pub struct Weights {
    /// JSON text with all of the model but its matrices.
    pub(crate) description: String,
    /// The matrices, by the names of their tensors in an artifact.
    pub(crate) matrices: BTreeMap<String, CompactMatrix>,
}

impl Default for Weights {
    fn default() -> Self {
        Self {
            description: Value::Null.to_string(),
            matrices: BTreeMap::new(),
        }
    }
}

fn corrupt_description(error: serde_json::Error) -> Error {
    Error::corrupt_from(error).at("the model's description")
}

impl Weights {
    /// Weights with this description and no matrices yet.
    pub(crate) fn new(description: &impl Serialize) -> Result<Self> {
        let description = serde_json::to_string(description).map_err(Error::internal_from)?;
        Ok(Self {
            description,
            matrices: BTreeMap::new(),
        })
    }

    pub(crate) fn description<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_str(&self.description).map_err(corrupt_description)
    }

    /// Serialises a model and moves its matrices out of the JSON. Each matrix is named by its JSON
    /// pointer, and leaves a null in its place.
    pub(crate) fn from_model(model: &impl Serialize) -> Result<Self> {
        let mut description = serde_json::to_value(model).map_err(Error::internal_from)?;
        let mut matrices = BTreeMap::new();
        take_matrices(&mut description, "", &mut matrices)?;
        Ok(Self {
            description: description.to_string(),
            matrices,
        })
    }

    /// The inverse of [`Weights::from_model`]: puts the matrices back and deserialises the model.
    pub(crate) fn to_model<T: DeserializeOwned>(&self) -> Result<T> {
        let mut model: Value = self.description()?;
        for (pointer, matrix) in &self.matrices {
            let place = model
                .pointer_mut(pointer)
                .ok_or_else(|| Error::corrupt(format!("the model has no place for {pointer:?}")))?;
            *place = serde_json::to_value(matrix.to_matrix()).map_err(Error::internal_from)?;
        }
        serde_json::from_value(model).map_err(corrupt_description)
    }
}

/// Moves every matrix within `value` to `matrices`. `pointer` is the JSON pointer of `value`.
fn take_matrices(
    value: &mut Value,
    pointer: &str,
    matrices: &mut BTreeMap<String, CompactMatrix>,
) -> Result<()> {
    match value {
        Value::Object(fields) if fields.keys().eq(["shape", "values"]) => {
            // A value that is not finite was serialised as null, which fails here.
            let matrix = Matrix::deserialize(value.take())
                .map_err(|_| Error::precondition("training diverged"))?;
            matrices.insert(pointer.to_owned(), CompactMatrix::from(&matrix));
        }
        Value::Object(fields) => {
            for (key, field) in fields {
                take_matrices(field, &format!("{pointer}/{key}"), matrices)?;
            }
        }
        Value::Array(items) => {
            for (index, item) in items.iter_mut().enumerate() {
                take_matrices(item, &format!("{pointer}/{index}"), matrices)?;
            }
        }
        _ => {}
    }
    Ok(())
}
