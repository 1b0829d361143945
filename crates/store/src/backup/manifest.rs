//! `backup.json`, which lists a backup's files and marks it as complete.

use std::{collections::BTreeMap, path::PathBuf};

use rotorwatch_domain::{Checksum, Error, Result, Timestamp};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::OBJECTS;

const FORMAT: u64 = 1;
pub(super) const MANIFEST: &str = "backup.json";

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Manifest {
    format: u64,
    software: String,
    pub(super) created_at: Timestamp,
    pub(super) shards: u32,
    pub(super) files: BTreeMap<String, Checksum>,
}

impl Manifest {
    pub(super) fn new(shards: u32, files: BTreeMap<String, Checksum>) -> Self {
        let software = env!("CARGO_PKG_VERSION").to_owned();
        Self {
            format: FORMAT,
            software,
            created_at: Timestamp::now(),
            shards,
            files,
        }
    }

    /// Refuses one of a later format.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let json: serde_json::Value = serde_json::from_slice(bytes).map_err(Error::corrupt_from)?;
        if let Some(format) = json["format"].as_u64().filter(|&format| format > FORMAT) {
            return Err(Error::too_new("the backup", format, FORMAT));
        }
        serde_json::from_value(json).map_err(Error::corrupt_from)
    }

    /// Fails unless `hash` has taken in exactly what the file had when it was backed up.
    pub(super) fn check(&self, name: &str, hash: Sha256) -> Result<()> {
        let found = Checksum::from(<[u8; 32]>::from(hash.finalize()));
        if self.files.get(name) == Some(&found) {
            Ok(())
        } else {
            Err(Error::corrupt("it does not match its checksum"))
        }
    }

    pub(super) fn object_files(&self) -> impl Iterator<Item = &str> {
        self.files
            .keys()
            .map(String::as_str)
            .filter(|name| name.starts_with(OBJECTS))
    }

    pub(super) fn files_to_restore<'a>(
        &'a self,
        databases: &'a [(String, PathBuf)],
        with_objects: bool,
    ) -> Vec<&'a str> {
        let mut names: Vec<&str> = databases.iter().map(|(name, _)| name.as_str()).collect();
        if with_objects {
            names.extend(self.object_files());
        }
        names
    }
}
