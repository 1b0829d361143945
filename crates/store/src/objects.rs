//! The object store, in a local folder or a cloud's bucket, and the artifacts that it holds.

use std::{fs::File, future::ready, io::Read, ops::Range, path::Path as FilePath, sync::Arc};

use async_recursion::async_recursion as compiled_once;
use bytes::Bytes;
use futures::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use object_store::{
    GetOptions, GetRange, ObjectStore, ObjectStoreExt, local::LocalFileSystem, path::Path,
};
use rotorwatch_domain::{Checksum, Error, FarmId, Result, Timestamp};
use sha2::{Digest, Sha256};
use url::Url;

use crate::{
    Location, blocking, cloud,
    disk::{io_error_at, remove_abandoned_uploads, require_free_space},
    errors::storage_error,
    history::farm_folder,
    ownership::OWNERS_FOLDER,
    upload::{PART_BYTES, Parts, Uploader},
    variables::Variables,
};

/// A local store leaves this much of its disk free, which is more than the databases need.
const MIN_FREE_BYTES: u64 = 32 << 20;
const CONCURRENT_DELETES: usize = 8;
const ARTIFACTS_FOLDER: &str = "artifacts";

/// The SHA-256 of `bytes`.
pub fn checksum(bytes: &[u8]) -> Checksum {
    <[u8; 32]>::from(Sha256::digest(bytes)).into()
}

/// Fails unless `bytes` have the checksum that is the artifact's name.
pub fn check_artifact(name: &Checksum, bytes: &[u8]) -> Result<()> {
    if checksum(bytes) == *name {
        Ok(())
    } else {
        Err(Error::corrupt(format!(
            "artifact {name} does not match its checksum"
        )))
    }
}

/// The object store. A write is durable once it has returned.
#[derive(Clone)]
pub struct Objects {
    pub(crate) store: Arc<dyn ObjectStore>,
    backend: Backend,
}

#[derive(Clone)]
enum Backend {
    Folder(Arc<FilePath>),
    Cloud(Uploader),
}

/// One entry in the listing of artifacts.
pub struct StoredArtifact {
    pub checksum: Checksum,
    pub bytes: u64,
    pub written: Timestamp,
}

pub(crate) fn artifact_path(checksum: &Checksum) -> Path {
    Path::from(format!("{ARTIFACTS_FOLDER}/{checksum}"))
}

impl Objects {
    /// Opens a store in a local folder, which is created if needed.
    pub fn in_folder(folder: &FilePath) -> Result<Self> {
        std::fs::create_dir_all(folder).map_err(io_error_at(folder))?;
        let store = LocalFileSystem::new_with_prefix(folder)
            .map_err(storage_error)?
            .with_fsync(true);
        Ok(Self {
            store: Arc::new(store),
            backend: Backend::Folder(folder.into()),
        })
    }

    pub fn open(location: &Location) -> Result<Self> {
        match location {
            Location::Folder(folder) => Self::in_folder(folder),
            Location::Cloud(url) => Self::in_cloud(url, &Variables::from_environment()),
        }
    }

    pub(crate) fn in_cloud(url: &Url, variables: &Variables) -> Result<Self> {
        let (store, uploader) = cloud::connect(url, variables).map_err(|error| error.at(url))?;
        Ok(Self {
            store,
            backend: Backend::Cloud(uploader),
        })
    }

    /// Fails unless the store responds and allows listing.
    #[compiled_once]
    pub async fn ping(&self) -> Result<()> {
        self.list(&Path::from("ping")).await.map(drop)
    }

    /// Stores an artifact, and returns its checksum, which is its name.
    #[compiled_once]
    pub async fn put_artifact(&self, bytes: Vec<u8>) -> Result<Checksum> {
        let checksum = checksum(&bytes);
        self.put(&artifact_path(&checksum), bytes.into()).await?;
        Ok(checksum)
    }

    /// Fails unless the artifact is stored.
    #[compiled_once]
    pub async fn require_artifact(&self, checksum: &Checksum) -> Result<()> {
        self.artifact_size(checksum).await.map(drop)
    }

    /// The artifact's size in bytes.
    #[compiled_once]
    async fn artifact_size(&self, checksum: &Checksum) -> Result<u64> {
        let path = artifact_path(checksum);
        let metadata = self.store.head(&path).await.map_err(storage_error)?;
        Ok(metadata.size)
    }

    /// Fetches an artifact, and verifies its checksum.
    #[compiled_once]
    pub async fn artifact(&self, name: &Checksum) -> Result<Bytes> {
        let bytes = self.get(&artifact_path(name)).await?;
        check_artifact(name, &bytes)?;
        Ok(bytes)
    }

    /// Fetches an artifact without verifying its checksum. `admit` is called with the size in bytes
    /// before the content is read, and may refuse it.
    #[compiled_once]
    pub async fn unchecked_artifact(
        &self,
        name: &Checksum,
        admit: &mut (dyn FnMut(u64) -> Result<()> + Send),
    ) -> Result<Bytes> {
        if let Backend::Cloud(_) = self.backend {
            admit(self.artifact_size(name).await?)?;
            return self.get(&artifact_path(name)).await;
        }
        let opened = self
            .store
            .get(&artifact_path(name))
            .await
            .map_err(storage_error)?;
        admit(opened.meta.size)?;
        opened.bytes().await.map_err(storage_error)
    }

    /// Lists the artifacts in no particular order.
    #[compiled_once]
    pub async fn artifacts(&self) -> Result<Vec<StoredArtifact>> {
        let mut listing = self.store.list(Some(&Path::from(ARTIFACTS_FOLDER)));
        let mut artifacts = Vec::new();
        while let Some(object) = listing.try_next().await.map_err(storage_error)? {
            if let Some(name) = object.location.filename()
                && let Ok(checksum) = Checksum::try_from(name.to_owned())
                && let Ok(written) = Timestamp::from_unix(object.last_modified.timestamp())
            {
                artifacts.push(StoredArtifact {
                    checksum,
                    bytes: object.size,
                    written,
                });
            }
        }
        Ok(artifacts)
    }

    pub(crate) async fn has_artifacts(&self) -> Result<bool> {
        let mut listing = self.store.list(Some(&Path::from(ARTIFACTS_FOLDER)));
        let first_artifact = listing.try_next().await.map_err(storage_error)?;
        Ok(first_artifact.is_some())
    }

    #[compiled_once]
    pub async fn delete_artifact(&self, name: &Checksum) -> Result<()> {
        self.delete(&artifact_path(name)).await
    }

    /// Returns the number of objects that hold a farm's rows, scores and checkpoints, and their
    /// total size in bytes.
    #[compiled_once]
    pub async fn history_size(&self, farm: &FarmId) -> Result<(u64, u64)> {
        let objects = self.list(&farm_folder(farm).into()).await?;
        let total_bytes = objects.iter().map(|(_, bytes)| bytes).sum();
        Ok((objects.len() as u64, total_bytes))
    }

    /// Deletes a farm's rows, scores and checkpoints.
    #[compiled_once]
    pub async fn delete_history(&self, farm: &FarmId) -> Result<()> {
        let folder = farm_folder(farm);
        let objects = stream::iter(self.list(&folder.as_str().into()).await?);
        let deletes = objects.map(|(path, _)| async move { self.delete(&path).await });
        deletes
            .buffer_unordered(CONCURRENT_DELETES)
            .boxed()
            .try_collect::<()>()
            .await?;
        if let Backend::Folder(root) = &self.backend {
            // Only empty folders are left, so a failure to remove them is harmless.
            let _ = std::fs::remove_dir_all(root.join(folder));
        }
        Ok(())
    }

    pub(crate) async fn put(&self, path: &Path, bytes: Bytes) -> Result<()> {
        match &self.backend {
            Backend::Folder(folder) => {
                require_free_space(folder, MIN_FREE_BYTES + bytes.len() as u64)?;
                self.store
                    .put(path, bytes.into())
                    .await
                    .map_err(storage_error)?;
                Ok(())
            }
            Backend::Cloud(uploader) => {
                let chunks = stream::iter([Ok(bytes)]).boxed();
                uploader.put(path, Parts::new(chunks)).await
            }
        }
    }

    /// Stores a local file, without holding all of it in memory.
    pub(crate) async fn put_file(&self, path: &Path, source: &FilePath) -> Result<()> {
        let file = Arc::new(File::open(source).map_err(io_error_at(source))?);
        let read_next_chunk = |()| {
            let file = file.clone();
            blocking(move || read_chunk(&file))
        };
        let chunks = stream::repeat(())
            .then(read_next_chunk)
            .map_err(|error| error.at(source.display()))
            .try_take_while(|chunk| ready(Ok(!chunk.is_empty())));
        self.put_stream(path, chunks.boxed()).await
    }

    /// Stores an object from a stream of chunks. The object appears whole, or not at all.
    pub(crate) async fn put_stream(
        &self,
        path: &Path,
        chunks: BoxStream<'_, Result<Bytes>>,
    ) -> Result<()> {
        let mut parts = Parts::new(chunks);
        let folder = match &self.backend {
            Backend::Folder(folder) => folder,
            Backend::Cloud(uploader) => return uploader.put(path, parts).await,
        };

        let mut part = parts.next().await?;
        if part.len() < PART_BYTES {
            return self.put(path, part).await;
        }

        remove_abandoned_uploads(&folder.join(path.as_ref()));
        // Dropping an unfinished upload removes its temporary file.
        let mut upload = self
            .store
            .put_multipart(path)
            .await
            .map_err(storage_error)?;
        while !part.is_empty() {
            require_free_space(folder, MIN_FREE_BYTES + part.len() as u64)?;
            upload.put_part(part.into()).await.map_err(storage_error)?;
            part = parts.next().await?;
        }
        upload.complete().await.map(drop).map_err(storage_error)
    }

    pub(crate) async fn get(&self, path: &Path) -> Result<Bytes> {
        if let Backend::Folder(_) = self.backend {
            let opened = self.store.get(path).await.map_err(storage_error)?;
            return opened.bytes().await.map_err(storage_error);
        }

        let mut bytes = Vec::new();
        let append = |chunk: &[u8]| {
            bytes.extend_from_slice(chunk);
            Ok(())
        };
        self.download(path, append).await?;
        bytes.shrink_to_fit();
        Ok(bytes.into())
    }

    /// Streams an object to `on_chunk`.
    ///
    /// If the connection breaks, the download resumes where it stopped. That needs the object's
    /// ETag, to ask for the same version, and some progress on the broken connection.
    pub(crate) async fn download(
        &self,
        path: &Path,
        mut on_chunk: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut options = GetOptions::default();
        let mut received_bytes = 0;
        loop {
            let response = self
                .store
                .get_opts(path, options)
                .await
                .map_err(storage_error)?;
            let version = response.meta.e_tag.clone();
            let start_offset = received_bytes;
            let mut chunks = response.into_stream();
            loop {
                match chunks.try_next().await {
                    Ok(Some(chunk)) => {
                        received_bytes += chunk.len() as u64;
                        on_chunk(&chunk)?;
                    }
                    Ok(None) => return Ok(()),
                    Err(_) if received_bytes > start_offset && version.is_some() => break,
                    Err(error) => return Err(storage_error(error)),
                }
            }

            options = GetOptions {
                range: Some(GetRange::Offset(received_bytes)),
                if_match: version,
                ..GetOptions::default()
            };
        }
    }

    pub(crate) async fn get_ranges(
        &self,
        path: &Path,
        ranges: &[Range<u64>],
    ) -> Result<Vec<Bytes>> {
        self.store
            .get_ranges(path, ranges)
            .await
            .map_err(storage_error)
    }

    /// Deletes an object. It is not an error if the object does not exist.
    pub(crate) async fn delete(&self, path: &Path) -> Result<()> {
        match self.store.delete(path).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            deleted => deleted.map_err(storage_error),
        }
    }

    /// Lists the objects under `folder` with their sizes in bytes, in no particular order.
    pub(crate) async fn list(&self, folder: &Path) -> Result<Vec<(Path, u64)>> {
        self.store
            .list(Some(folder))
            .map_ok(|object| (object.location, object.size))
            .try_collect()
            .await
            .map_err(storage_error)
    }

    /// The names of the folders at the top of the store.
    pub(crate) async fn top_folders(&self) -> Result<Vec<String>> {
        let listing = self
            .store
            .list_with_delimiter(None)
            .await
            .map_err(storage_error)?;
        Ok(listing
            .common_prefixes
            .iter()
            .filter_map(Path::filename)
            .map(str::to_owned)
            .collect())
    }

    /// Whether the store holds nothing but the ownership claims of services that have started on
    /// it.
    pub(crate) async fn is_empty(&self) -> Result<bool> {
        let owners = Path::from(OWNERS_FOLDER);
        let mut others = self
            .store
            .list(None)
            .try_filter(|object| ready(!object.location.prefix_matches(&owners)));
        Ok(others.try_next().await.map_err(storage_error)?.is_none())
    }

    /// Deletes all ownership claims, so that records restored from a backup can claim the store.
    pub(crate) async fn forget_owners(&self) -> Result<()> {
        for (claim, _) in self.list(&OWNERS_FOLDER.into()).await? {
            self.delete(&claim).await?;
        }
        Ok(())
    }
}

/// Reads up to [`PART_BYTES`] from a file. The chunk is empty at the end of the file.
fn read_chunk(file: &File) -> Result<Bytes> {
    let mut chunk = Vec::new();
    file.take(PART_BYTES as u64)
        .read_to_end(&mut chunk)
        .map_err(Error::invalid_from)?;
    Ok(chunk.into())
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
        assert_eq!(
            name.to_string(),
            "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
        );
        assert_eq!(objects.artifact(&name).await.unwrap(), &b"abc"[..]);
        std::fs::write(folder.path().join(format!("artifacts/{name}")), b"abd").unwrap();
        assert_eq!(
            objects.artifact(&name).await.unwrap_err().code,
            Code::Corrupt
        );
    }
}
