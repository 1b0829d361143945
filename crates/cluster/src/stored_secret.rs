//! A Kubernetes Secret that the hooks look after, with what they record in its annotations.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Map, Value, json};

use crate::api::{Api, Kind};

/// The number of the last rotation that was begun.
const ROTATION: &str = "rotorwatch/rotation";
const STAGE: &str = "rotorwatch/rotation-stage";

/// Helm and Argo CD delete an object that a release no longer renders, unless it has these annotations.
const KEEP: [(&str, &str); 3] = [
    ("helm.sh/resource-policy", "keep"),
    ("argocd.argoproj.io/sync-options", "Prune=false"),
    ("argocd.argoproj.io/compare-options", "IgnoreExtraneous"),
];

/// How far a rotation has come. Pods that are one stage apart still trust each other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stage {
    /// There is one credential.
    Settled,
    /// The old credential is shown, and both are accepted.
    NewAccepted,
    /// The new credential is shown, and both are accepted.
    NewShown,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct StoredSecret {
    pub(crate) name: String,
    pub(crate) data: BTreeMap<String, Vec<u8>>,
    pub(crate) annotations: BTreeMap<String, String>,
    resource_version: String,
}

impl StoredSecret {
    pub(crate) fn new(name: &str, rotation: u32) -> Self {
        let mut secret = Self {
            name: name.to_owned(),
            ..Self::default()
        };
        secret.set_rotation(rotation);
        secret.protect_from_pruning();
        secret
    }

    pub(crate) async fn read(api: &Api, name: &str) -> Result<Option<Self>> {
        let Some(object) = api.get(Kind::Secret, name).await? else {
            return Ok(None);
        };
        let mut data = BTreeMap::new();
        for (key, encoded) in text_map(&object["data"]) {
            data.insert(key, STANDARD.decode(encoded)?);
        }
        let metadata = &object["metadata"];
        Ok(Some(Self {
            name: name.to_owned(),
            data,
            annotations: text_map(&metadata["annotations"]),
            resource_version: metadata["resourceVersion"]
                .as_str()
                .unwrap_or_default()
                .to_owned(),
        }))
    }

    pub(crate) async fn create(&self, api: &Api, secret_type: &str) -> Result<()> {
        let object = json!({
            "apiVersion": "v1",
            "kind": "Secret",
            "type": secret_type,
            "metadata": {
                "name": self.name,
                "labels": { "app.kubernetes.io/name": "rotorwatch" },
                "annotations": self.annotations,
            },
            "data": self.encoded_data(),
        });
        let creation = api.create(Kind::Secret, &self.name, &object).await;
        creation.with_context(|| format!("cannot make the Secret {}", self.name))
    }

    /// Stores what differs from `before`. It fails if the Secret has changed since that was read.
    pub(crate) async fn update(&self, api: &Api, before: &Self) -> Result<()> {
        let patch = json!({
            "metadata": {
                "resourceVersion": before.resource_version,
                "annotations": merge_patch(&before.annotations, &self.annotations),
            },
            "data": merge_patch(&before.encoded_data(), &self.encoded_data()),
        });
        let update = api.patch(Kind::Secret, &self.name, &patch).await;
        update.with_context(|| format!("cannot change the Secret {}", self.name))
    }

    fn encoded_data(&self) -> BTreeMap<String, String> {
        self.data
            .iter()
            .map(|(key, bytes)| (key.clone(), STANDARD.encode(bytes)))
            .collect()
    }

    pub(crate) fn text(&self, key: &str) -> Result<&str> {
        let text = self
            .data
            .get(key)
            .and_then(|bytes| std::str::from_utf8(bytes).ok());
        text.filter(|text| !text.trim().is_empty())
            .with_context(|| {
                format!(
                    "the Secret {} has no text under {key}; put it back, or delete the Secret",
                    self.name
                )
            })
    }

    pub(crate) fn set_text(&mut self, key: &str, text: impl Into<String>) {
        self.data.insert(key.to_owned(), text.into().into_bytes());
    }

    pub(crate) fn protect_from_pruning(&mut self) {
        for (key, value) in KEEP {
            self.annotations.insert(key.to_owned(), value.to_owned());
        }
    }

    pub(crate) fn rotation(&self) -> Result<u32> {
        let Some(text) = self.annotations.get(ROTATION) else {
            return Ok(0);
        };
        text.parse()
            .with_context(|| format!("the Secret {}: set {ROTATION} to a number", self.name))
    }

    pub(crate) fn set_rotation(&mut self, rotation: u32) {
        self.annotations
            .insert(ROTATION.to_owned(), rotation.to_string());
    }

    pub(crate) fn stage(&self) -> Result<Stage> {
        match self.annotations.get(STAGE).map(String::as_str) {
            None => Ok(Stage::Settled),
            Some("new-accepted") => Ok(Stage::NewAccepted),
            Some("new-shown") => Ok(Stage::NewShown),
            Some(unknown) => {
                bail!(
                    "the Secret {}: {STAGE} is {unknown:?}, which is unknown; remove it",
                    self.name
                )
            }
        }
    }

    pub(crate) fn set_stage(&mut self, stage: Stage) {
        match stage {
            Stage::Settled => self.annotations.remove(STAGE),
            Stage::NewAccepted => self
                .annotations
                .insert(STAGE.to_owned(), "new-accepted".to_owned()),
            Stage::NewShown => self
                .annotations
                .insert(STAGE.to_owned(), "new-shown".to_owned()),
        };
    }
}

fn text_map(object: &Value) -> BTreeMap<String, String> {
    let entries = object.as_object().into_iter().flatten();
    entries
        .filter_map(|(key, value)| Some((key.clone(), value.as_str()?.to_owned())))
        .collect()
}

/// The JSON merge patch that turns `before` into `after`. In it, null removes a key.
fn merge_patch(
    before: &BTreeMap<String, String>,
    after: &BTreeMap<String, String>,
) -> Map<String, Value> {
    let mut patch = Map::new();
    for key in before.keys().chain(after.keys()) {
        if before.get(key) != after.get(key) {
            patch.insert(key.clone(), json!(after.get(key)));
        }
    }
    patch
}
