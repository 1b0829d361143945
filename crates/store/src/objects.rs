use std::{path::Path as FilePath, sync::Arc};

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::{ObjectStore, ObjectStoreExt, local::LocalFileSystem, path::Path};
use rotorwatch_domain::{Checksum, Error, Result, Timestamp};
use sha2::{Digest, Sha256};

pub fn checksum(bytes: &[u8]) -> Checksum {
    <[u8; 32]>::from(Sha256::digest(bytes)).into()
}

/// The object store. What it has acknowledged is on disk.
#[derive(Clone)]
pub struct Objects(Arc<dyn ObjectStore>);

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
        other => Error::unavailable(format!("object storage failed: {other}")),
    }
}

fn artifact_path(checksum: &Checksum) -> Path {
    Path::from(format!("artifacts/{checksum}"))
}

impl Objects {
    /// A store in a local folder, which is made if need be.
    pub fn in_folder(folder: &FilePath) -> Result<Self> {
        std::fs::create_dir_all(folder).map_err(|error| Error::invalid(error).at(folder.display()))?;
        Ok(Self(Arc::new(LocalFileSystem::new_with_prefix(folder).map_err(failed)?.with_fsync(true))))
    }

    pub async fn put_artifact(&self, bytes: Vec<u8>) -> Result<Checksum> {
        let checksum = checksum(&bytes);
        self.put(&artifact_path(&checksum), bytes).await?;
        Ok(checksum)
    }

    /// Fails unless the artifact is stored.
    pub async fn require_artifact(&self, checksum: &Checksum) -> Result<()> {
        self.0.head(&artifact_path(checksum)).await.map(drop).map_err(failed)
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
        let listed = self.0.list(Some(&Path::from("artifacts"))).try_filter_map(|object| async move {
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
        self.0.delete(&artifact_path(name)).await.map_err(failed)
    }

    pub(crate) async fn put(&self, path: &Path, bytes: Vec<u8>) -> Result<()> {
        self.0.put(path, bytes.into()).await.map(drop).map_err(failed)
    }

    pub(crate) async fn get(&self, path: &Path) -> Result<Bytes> {
        self.0.get(path).await.map_err(failed)?.bytes().await.map_err(failed)
    }

    /// In no order.
    pub(crate) async fn list(&self, folder: &Path) -> Result<Vec<Path>> {
        self.0.list(Some(folder)).map_ok(|object| object.location).try_collect().await.map_err(failed)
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
