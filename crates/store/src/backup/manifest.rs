//! `backup.json`, which lists a backup's files and marks it as complete.

use std::{collections::BTreeMap, path::PathBuf};

use rotorwatch_domain::{Checksum, Error, Result, Timestamp};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::OBJECTS_PREFIX;

/// The version of the backup's layout.
const FORMAT: u64 = 1;
pub(super) const MANIFEST: &str = "backup.json";

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Manifest {
    format: u64,
    /// The version of Rotorwatch that wrote the backup.
    software: String,
    pub(super) created_at: Timestamp,
    /// The number of detector shards that were backed up.
    pub(super) shards: u32,
    /// The checksum of each file except the manifest, by its path in the backup.
    pub(super) files: BTreeMap<String, Checksum>,
}

/// The checksum of all the bytes that `hash` has been fed.
pub(super) fn finish_checksum(hash: Sha256) -> Checksum {
    <[u8; 32]>::from(hash.finalize()).into()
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

    /// Parses a manifest. Fails if it has a newer format than this release knows.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let json: serde_json::Value = serde_json::from_slice(bytes).map_err(Error::corrupt_from)?;
        if let Some(format) = json["format"].as_u64().filter(|&format| format > FORMAT) {
            return Err(Error::unsupported_format("the backup", format, FORMAT));
        }
        serde_json::from_value(json).map_err(Error::corrupt_from)
    }

    /// Fails unless `hash` has been fed exactly the bytes that the file had when it was backed up.
    pub(super) fn check(&self, name: &str, hash: Sha256) -> Result<()> {
        if self.files.get(name) == Some(&finish_checksum(hash)) {
            Ok(())
        } else {
            Err(Error::corrupt("it does not match its checksum"))
        }
    }

    pub(super) fn has_objects(&self) -> bool {
        self.object_files().next().is_some()
    }

    /// The names of the files that are copies of objects from the store.
    pub(super) fn object_files(&self) -> impl Iterator<Item = &str> {
        self.files
            .keys()
            .map(String::as_str)
            .filter(|name| name.starts_with(OBJECTS_PREFIX))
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
