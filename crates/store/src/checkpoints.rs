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
    checksum, computing,
    history::farm_folder,
};

/// Hexadecimal digits of the content's SHA-256.
const DIGEST_LENGTH: usize = 16;

/// A checkpoint's name holds a digest of its content, so that writing one never changes another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CheckpointName {
    /// It holds the state after all rows before this time.
    pub time: Timestamp,
    digest: String,
}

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

    #[compiled_once]
    pub async fn put(&self, time: Timestamp, state: Arc<[u8]>) -> Result<CheckpointName> {
        let compressing = computing(move || {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            encoder
                .write_all(&state)
                .and_then(|()| encoder.finish())
                .map_err(Error::internal_from)
        });
        let bytes = compressing.await?;
        let name = CheckpointName {
            time,
            digest: checksum(&bytes).to_string()[..DIGEST_LENGTH].to_owned(),
        };
        self.objects.put(&self.path(&name), bytes.into()).await?;
        Ok(name)
    }

    #[compiled_once]
    pub async fn get(&self, name: &CheckpointName) -> Result<Vec<u8>> {
        let path = self.path(name);
        let compressed = self.objects.get(&path).await?;
        let digest = name.digest.clone();
        let opening = computing(move || {
            if !checksum(&compressed).to_string().starts_with(&digest) {
                return Err(Error::corrupt("it does not match its checksum"));
            }
            let mut bytes = Vec::new();
            GzDecoder::new(&compressed[..])
                .read_to_end(&mut bytes)
                .map_err(Error::corrupt_from)?;
            Ok(bytes)
        });
        opening.await.map_err(|error| error.at(path))
    }

    /// Deletes all but those that are `kept`, and so also any that a kill has left behind.
    #[compiled_once]
    pub async fn retain(&self, kept: &[CheckpointName]) -> Result<()> {
        let kept: Vec<Path> = kept.iter().map(|name| self.path(name)).collect();
        for (path, _) in self.objects.list(&self.folder).await? {
            if !kept.contains(&path) {
                self.objects.delete(&path).await?;
            }
        }
        Ok(())
    }

    /// For a backup. One that is deleted meanwhile is passed over.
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
