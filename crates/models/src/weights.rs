//! A model as a description in JSON, and the matrices that go with it.

use std::collections::BTreeMap;

use rotorwatch_domain::{Error, Result};
use rotorwatch_learn::{CompactMatrix, Matrix};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;

#[derive(Clone, Debug, PartialEq)]
pub struct Weights {
    /// As JSON.
    pub(crate) description: String,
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

fn misdescribed(error: serde_json::Error) -> Error {
    Error::corrupt_from(error).at("the model's description")
}

impl Weights {
    pub(crate) fn new(description: &impl Serialize) -> Result<Self> {
        let description = serde_json::to_string(description).map_err(Error::internal_from)?;
        Ok(Self {
            description,
            matrices: BTreeMap::new(),
        })
    }

    pub(crate) fn description<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_str(&self.description).map_err(misdescribed)
    }

    /// Of a model that serialises with its matrices. Each is named by its JSON pointer, and leaves a null there.
    pub(crate) fn of_whole(model: &impl Serialize) -> Result<Self> {
        let mut description = serde_json::to_value(model).map_err(Error::internal_from)?;
        let mut matrices = BTreeMap::new();
        take_matrices(&mut description, "", &mut matrices)?;
        Ok(Self {
            description: description.to_string(),
            matrices,
        })
    }

    pub(crate) fn whole<T: DeserializeOwned>(&self) -> Result<T> {
        let mut whole: Value = self.description()?;
        for (pointer, matrix) in &self.matrices {
            let place = whole
                .pointer_mut(pointer)
                .ok_or_else(|| Error::corrupt(format!("the model has no place for {pointer:?}")))?;
            *place = serde_json::to_value(matrix.to_matrix()).map_err(Error::internal_from)?;
        }
        serde_json::from_value(whole).map_err(misdescribed)
    }
}

fn take_matrices(
    value: &mut Value,
    pointer: &str,
    matrices: &mut BTreeMap<String, CompactMatrix>,
) -> Result<()> {
    let mut within = |key: &dyn std::fmt::Display, inner| {
        take_matrices(inner, &format!("{pointer}/{key}"), matrices)
    };
    match value {
        Value::Object(fields) if fields.keys().eq(["shape", "values"]) => {
            // JSON has a null for what is not finite.
            let matrix = Matrix::deserialize(value.take())
                .map_err(|_| Error::precondition("training diverged"))?;
            matrices.insert(pointer.to_owned(), CompactMatrix::from(&matrix));
            Ok(())
        }
        Value::Object(fields) => fields
            .iter_mut()
            .try_for_each(|(key, inner)| within(key, inner)),
        Value::Array(items) => items
            .iter_mut()
            .enumerate()
            .try_for_each(|(index, inner)| within(&index, inner)),
        _ => Ok(()),
    }
}
