//! A Kubernetes Secret that the hooks manage, and the rotation state in its annotations.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Map, Value, json};

use crate::api::{Api, Kind};

/// The annotation with the number of the last rotation that was started.
const ROTATION_ANNOTATION: &str = "rotorwatch/rotation";
/// The annotation with the [`Stage`] of the rotation. It is absent when the Secret is settled.
const STAGE_ANNOTATION: &str = "rotorwatch/rotation-stage";

/// Helm and Argo CD delete an object that a release no longer renders, unless it has these
/// annotations.
const KEEP_ANNOTATIONS: [(&str, &str); 3] = [
    ("helm.sh/resource-policy", "keep"),
    ("argocd.argoproj.io/sync-options", "Prune=false"),
    ("argocd.argoproj.io/compare-options", "IgnoreExtraneous"),
];

/// How far a rotation has come. Pods that are one stage apart still trust each other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stage {
    /// No rotation is under way, and there is one credential.
    Settled,
    /// Pods present the old credential, and accept both.
    NewAccepted,
    /// Pods present the new credential, and accept both.
    NewInUse,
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

    /// Stores the differences from `before`. Fails if the Secret has changed since `before` was
    /// read.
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

    /// Returns the text under `key`. Fails if it is missing, blank or not UTF-8.
    pub(crate) fn text(&self, key: &str) -> Result<&str> {
        if let Some(bytes) = self.data.get(key)
            && let Ok(text) = std::str::from_utf8(bytes)
            && !text.trim().is_empty()
        {
            return Ok(text);
        }
        bail!(
            "the Secret {} has no text under {key}; put it back, or delete the Secret",
            self.name
        )
    }

    pub(crate) fn set_text(&mut self, key: &str, text: impl Into<String>) {
        self.data.insert(key.to_owned(), text.into().into_bytes());
    }

    pub(crate) fn protect_from_pruning(&mut self) {
        for (key, value) in KEEP_ANNOTATIONS {
            self.annotations.insert(key.to_owned(), value.to_owned());
        }
    }

    pub(crate) fn rotation(&self) -> Result<u32> {
        let Some(text) = self.annotations.get(ROTATION_ANNOTATION) else {
            return Ok(0);
        };
        text.parse().with_context(|| {
            format!(
                "the Secret {}: set {ROTATION_ANNOTATION} to a number",
                self.name
            )
        })
    }

    pub(crate) fn set_rotation(&mut self, rotation: u32) {
        self.annotations
            .insert(ROTATION_ANNOTATION.to_owned(), rotation.to_string());
    }

    pub(crate) fn stage(&self) -> Result<Stage> {
        match self.annotations.get(STAGE_ANNOTATION).map(String::as_str) {
            None => Ok(Stage::Settled),
            Some("new-accepted") => Ok(Stage::NewAccepted),
            Some("new-shown") => Ok(Stage::NewInUse),
            Some(unknown) => {
                bail!(
                    "the Secret {}: {STAGE_ANNOTATION} is {unknown:?}, which is unknown; remove it",
                    self.name
                )
            }
        }
    }

    pub(crate) fn set_stage(&mut self, stage: Stage) {
        let text = match stage {
            Stage::Settled => {
                self.annotations.remove(STAGE_ANNOTATION);
                return;
            }
            Stage::NewAccepted => "new-accepted",
            Stage::NewInUse => "new-shown",
        };
        self.annotations
            .insert(STAGE_ANNOTATION.to_owned(), text.to_owned());
    }
}

/// Returns the entries of a JSON object whose values are strings.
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
