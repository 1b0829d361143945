use std::{ops::Range, path::Path as FilePath, sync::Arc};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectStore, ObjectStoreExt, local::LocalFileSystem, path::Path};
use rotorwatch_domain::{Checksum, Error, FarmId, Result, Timestamp};
use sha2::{Digest, Sha256};

use crate::{Location, disk::require_room, history::farm_folder, location};

/// A local store leaves so much of its disk free, which is more than the databases need.
const SPARE_BYTES: u64 = 32 << 20;

const CONCURRENT_DELETES: usize = 8;

pub fn checksum(bytes: &[u8]) -> Checksum {
    <[u8; 32]>::from(Sha256::digest(bytes)).into()
}

/// The object store. What it has acknowledged is on disk.
#[derive(Clone)]
pub struct Objects {
    store: Arc<dyn ObjectStore>,
    /// Of a local one.
    folder: Option<Arc<FilePath>>,
}

pub struct StoredArtifact {
    pub checksum: Checksum,
    pub bytes: u64,
    pub written: Timestamp,
}

fn failed(error: object_store::Error) -> Error {
    match error {
        object_store::Error::NotFound { path, .. } => {
            Error::not_found(format!("{path} is not in object storage"))
        }
        other => Error::unavailable(format!("object storage failed: {other}").replace('\n', " ")),
    }
}

pub(crate) fn artifact_path(checksum: &Checksum) -> Path {
    Path::from(format!("artifacts/{checksum}"))
}

impl Objects {
    /// A store in a local folder, which is made if need be.
    pub fn in_folder(folder: &FilePath) -> Result<Self> {
        std::fs::create_dir_all(folder).map_err(|error| Error::invalid(error).at(folder.display()))?;
        let store = LocalFileSystem::new_with_prefix(folder).map_err(failed)?.with_fsync(true);
        Ok(Self { store: Arc::new(store), folder: Some(folder.into()) })
    }

    pub fn open(location: &Location) -> Result<Self> {
        match location {
            Location::Folder(folder) => Self::in_folder(folder),
            Location::Cloud(url) => Ok(Self {
                store: location::connect(url).map_err(|error| Error::invalid(error).at(url))?,
                folder: None,
            }),
        }
    }

    /// Fails unless the store answers, and lets us list.
    pub async fn ping(&self) -> Result<()> {
        self.list(&Path::from("ping")).await.map(drop)
    }

    pub async fn put_artifact(&self, bytes: Vec<u8>) -> Result<Checksum> {
        let checksum = checksum(&bytes);
        self.put(&artifact_path(&checksum), bytes.into()).await?;
        Ok(checksum)
    }

    /// Fails unless the artifact is stored.
    pub async fn require_artifact(&self, checksum: &Checksum) -> Result<()> {
        self.store.head(&artifact_path(checksum)).await.map(drop).map_err(failed)
    }

    /// An artifact, checked against its name.
    pub async fn artifact(&self, name: &Checksum) -> Result<Bytes> {
        let bytes = self.get(&artifact_path(name)).await?;
        if checksum(&bytes) == *name {
            Ok(bytes)
        } else {
            Err(Error::corrupt(format!("artifact {name} does not match its checksum")))
        }
    }

    /// In no order.
    pub async fn artifacts(&self) -> Result<Vec<StoredArtifact>> {
        let listed = self.store.list(Some(&Path::from("artifacts"))).try_filter_map(|object| async move {
            let checksum = object.location.filename().and_then(|name| name.to_owned().try_into().ok());
            let written = Timestamp::from_unix(object.last_modified.timestamp()).ok();
            Ok(checksum.zip(written).map(|(checksum, written)| StoredArtifact {
                checksum,
                bytes: object.size,
                written,
            }))
        });
        listed.try_collect().await.map_err(failed)
    }

    pub async fn delete_artifact(&self, name: &Checksum) -> Result<()> {
        self.delete(&artifact_path(name)).await
    }

    /// How many objects a farm's rows, scores and checkpoints are, and their size.
    pub async fn history_size(&self, farm: &FarmId) -> Result<(u64, u64)> {
        let objects = self.list(&farm_folder(farm).into()).await?;
        Ok((objects.len() as u64, objects.iter().map(|(_, bytes)| bytes).sum()))
    }

    /// Deletes a farm's rows, scores and checkpoints.
    pub async fn delete_history(&self, farm: &FarmId) -> Result<()> {
        let folder = farm_folder(farm);
        let objects = futures::stream::iter(self.list(&folder.as_str().into()).await?);
        let deletes = objects.map(|(path, _)| async move { self.delete(&path).await });
        deletes.buffer_unordered(CONCURRENT_DELETES).boxed().try_collect::<()>().await?;
        if let Some(root) = &self.folder {
            // Only empty folders are left, so nothing is lost if they stay.
            let _ = std::fs::remove_dir_all(root.join(folder));
        }
        Ok(())
    }

    pub(crate) async fn put(&self, path: &Path, bytes: Bytes) -> Result<()> {
        self.folder.iter().try_for_each(|folder| require_room(folder, SPARE_BYTES + bytes.len() as u64))?;
        self.store.put(path, bytes.into()).await.map(drop).map_err(failed)
    }

    pub(crate) async fn get(&self, path: &Path) -> Result<Bytes> {
        self.store.get(path).await.map_err(failed)?.bytes().await.map_err(failed)
    }

    pub(crate) async fn get_ranges(&self, path: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        self.store.get_ranges(path, ranges).await.map_err(failed)
    }

    /// One that is gone already is no error.
    pub(crate) async fn delete(&self, path: &Path) -> Result<()> {
        match self.store.delete(path).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            deleted => deleted.map_err(failed),
        }
    }

    /// Each with its size, in no order.
    pub(crate) async fn list(&self, folder: &Path) -> Result<Vec<(Path, u64)>> {
        self.store
            .list(Some(folder))
            .map_ok(|object| (object.location, object.size))
            .try_collect()
            .await
            .map_err(failed)
    }

    pub(crate) async fn is_empty(&self) -> Result<bool> {
        Ok(self.store.list(None).try_next().await.map_err(failed)?.is_none())
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::Code;

    use super::*;

    #[tokio::test]
    async fn an_artifact_is_named_by_its_sha256_and_checked_against_it() {
        let folder = tempfile::tempdir().unwrap();
        let objects = Objects::in_folder(folder.path()).unwrap();
        let name = objects.put_artifact(b"abc".to_vec()).await.unwrap();
        assert_eq!(name.to_string(), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
        assert_eq!(objects.artifact(&name).await.unwrap(), &b"abc"[..]);
        std::fs::write(folder.path().join(format!("artifacts/{name}")), b"abd").unwrap();
        assert_eq!(objects.artifact(&name).await.unwrap_err().code, Code::Corrupt);
    }
}
