//! A farm's checkpoints in object storage, compressed with gzip.

use std::{
    io::{Read, Write},
    sync::Arc,
};

use async_recursion::async_recursion as compiled_once;
use async_stream::try_stream;
use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use futures::Stream;
use object_store::path::Path;
use rotorwatch_domain::{Error, FarmId, Result, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{
    Objects,
    backup::{self, Piece},
    checksum, compute,
    history::farm_folder,
};

/// The number of hexadecimal digits of the content's SHA-256 that go in a checkpoint's name.
const DIGEST_LENGTH: usize = 16;

/// Identifies a checkpoint. The name includes a digest of the content, so writing a checkpoint
/// never changes an existing one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CheckpointName {
    /// The checkpoint holds the state after all rows before this time.
    pub time: Timestamp,
    digest: String,
}

/// The checkpoints of one farm.
#[derive(Clone)]
pub struct Checkpoints {
    objects: Objects,
    folder: Path,
}

impl Checkpoints {
    pub fn of(objects: &Objects, farm: &FarmId) -> Self {
        Self {
            objects: objects.clone(),
            folder: format!("{}/checkpoints", farm_folder(farm)).into(),
        }
    }

    fn path(&self, name: &CheckpointName) -> Path {
        format!(
            "{}/{}_{}.msgpack.gz",
            self.folder,
            name.time.unix(),
            name.digest
        )
        .into()
    }

    /// Compresses and stores `state`, which is the state after all rows before `time`.
    #[compiled_once]
    pub async fn put(&self, time: Timestamp, state: Arc<[u8]>) -> Result<CheckpointName> {
        let bytes = compute(move || compress(&state).map_err(Error::internal_from)).await?;
        let name = CheckpointName {
            time,
            digest: checksum(&bytes).to_string()[..DIGEST_LENGTH].to_owned(),
        };
        self.objects.put(&self.path(&name), bytes.into()).await?;
        Ok(name)
    }

    /// Fetches a checkpoint, checks it against the digest in its name, and decompresses it.
    #[compiled_once]
    pub async fn get(&self, name: &CheckpointName) -> Result<Vec<u8>> {
        let path = self.path(name);
        let compressed = self.objects.get(&path).await?;
        let digest = name.digest.clone();
        compute(move || verify_and_decompress(&compressed, &digest))
            .await
            .map_err(|error| error.at(path))
    }

    /// Deletes every checkpoint that is not in `kept`, including any that a killed process left
    /// behind.
    #[compiled_once]
    pub async fn retain(&self, kept: &[CheckpointName]) -> Result<()> {
        let kept_paths: Vec<Path> = kept.iter().map(|name| self.path(name)).collect();
        for (path, _) in self.objects.list(&self.folder).await? {
            if !kept_paths.contains(&path) {
                self.objects.delete(&path).await?;
            }
        }
        Ok(())
    }

    /// Streams the checkpoints for a backup. A checkpoint that is deleted meanwhile is skipped.
    pub fn pieces(self) -> impl Stream<Item = Result<Piece>> + Send {
        try_stream! {
            for (path, _) in self.objects.list(&self.folder).await? {
                for piece in backup::object_if_present(&self.objects, &path).await? {
                    yield piece;
                }
            }
        }
    }
}

fn compress(state: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(state)?;
    encoder.finish()
}

fn verify_and_decompress(compressed: &[u8], digest: &str) -> Result<Vec<u8>> {
    if !checksum(compressed).to_string().starts_with(digest) {
        return Err(Error::corrupt("it does not match its checksum"));
    }
    let mut state = Vec::new();
    GzDecoder::new(compressed)
        .read_to_end(&mut state)
        .map_err(Error::corrupt_from)?;
    Ok(state)
}
