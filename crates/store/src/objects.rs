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
    disk::{remove_abandoned_uploads, require_room, unusable},
    history::farm_folder,
    ownership::OWNERS_FOLDER,
    upload::{PART_BYTES, Parts, Uploader},
    variables::Variables,
};

/// A local store leaves so much of its disk free, which is more than the databases need.
const SPARE_BYTES: u64 = 32 << 20;

const CONCURRENT_DELETES: usize = 8;

pub fn checksum(bytes: &[u8]) -> Checksum {
    <[u8; 32]>::from(Sha256::digest(bytes)).into()
}

/// Fails unless the bytes are those that the artifact's name stands for.
pub fn check_artifact(name: &Checksum, bytes: &[u8]) -> Result<()> {
    if checksum(bytes) == *name {
        Ok(())
    } else {
        Err(Error::corrupt(format!(
            "artifact {name} does not match its checksum"
        )))
    }
}

/// The object store. What it has acknowledged is on disk.
#[derive(Clone)]
pub struct Objects {
    pub(crate) store: Arc<dyn ObjectStore>,
    kind: Kind,
}

#[derive(Clone)]
enum Kind {
    Folder(Arc<FilePath>),
    Cloud(Uploader),
}

pub struct StoredArtifact {
    pub checksum: Checksum,
    pub bytes: u64,
    pub written: Timestamp,
}

pub(crate) fn failed(error: object_store::Error) -> Error {
    let told = match &error {
        object_store::Error::NotFound { path, .. } => {
            Error::not_found(format!("{path} is not in object storage"))
        }
        other => Error::unavailable(format!("object storage failed: {}", with_root_cause(other))),
    };
    told.caused_by(error)
}

/// The HTTP client says only that a request was not sent. The reason, such as an unknown certificate, is the last source.
fn with_root_cause(error: &object_store::Error) -> String {
    let sources = std::iter::successors(Some(error as &dyn std::error::Error), |error| {
        error.source()
    });
    let from_http = sources.skip_while(|source| !source.is::<object_store::client::HttpError>());
    let text = match from_http.skip(2).last() {
        Some(root_cause) => format!("{error}: {root_cause}"),
        None => error.to_string(),
    };
    text.replace('\n', " ")
}

pub(crate) fn artifact_path(checksum: &Checksum) -> Path {
    Path::from(format!("artifacts/{checksum}"))
}

impl Objects {
    /// A store in a local folder, which is made if need be.
    pub fn in_folder(folder: &FilePath) -> Result<Self> {
        std::fs::create_dir_all(folder).map_err(unusable(folder))?;
        let store = LocalFileSystem::new_with_prefix(folder)
            .map_err(failed)?
            .with_fsync(true);
        Ok(Self {
            store: Arc::new(store),
            kind: Kind::Folder(folder.into()),
        })
    }

    pub fn open(location: &Location) -> Result<Self> {
        match location {
            Location::Folder(folder) => Self::in_folder(folder),
            Location::Cloud(url) => Self::in_cloud(url, &Variables::of_process()),
        }
    }

    pub(crate) fn in_cloud(url: &Url, variables: &Variables) -> Result<Self> {
        let (store, uploader) = cloud::connect(url, variables).map_err(|error| error.at(url))?;
        Ok(Self {
            store,
            kind: Kind::Cloud(uploader),
        })
    }

    /// Fails unless the store answers, and lets us list.
    #[compiled_once]
    pub async fn ping(&self) -> Result<()> {
        self.list(&Path::from("ping")).await.map(drop)
    }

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

    /// In bytes.
    #[compiled_once]
    pub async fn artifact_size(&self, checksum: &Checksum) -> Result<u64> {
        Ok(self
            .store
            .head(&artifact_path(checksum))
            .await
            .map_err(failed)?
            .size)
    }

    /// An artifact, checked against its name.
    #[compiled_once]
    pub async fn artifact(&self, name: &Checksum) -> Result<Bytes> {
        let bytes = self.get(&artifact_path(name)).await?;
        check_artifact(name, &bytes).map(|()| bytes)
    }

    /// An artifact that has not been checked. `admit` is told its size before it is read, and may refuse it.
    #[compiled_once]
    pub async fn unchecked_artifact(
        &self,
        name: &Checksum,
        admit: &mut (dyn FnMut(u64) -> Result<()> + Send),
    ) -> Result<Bytes> {
        if let Kind::Cloud(_) = self.kind {
            admit(self.artifact_size(name).await?)?;
            return self.get(&artifact_path(name)).await;
        }
        let opened = self.store.get(&artifact_path(name)).await.map_err(failed)?;
        admit(opened.meta.size)?;
        opened.bytes().await.map_err(failed)
    }

    /// In no order.
    #[compiled_once]
    pub async fn artifacts(&self) -> Result<Vec<StoredArtifact>> {
        let listed = self
            .store
            .list(Some(&Path::from("artifacts")))
            .try_filter_map(|object| async move {
                let checksum = object
                    .location
                    .filename()
                    .and_then(|name| name.to_owned().try_into().ok());
                let written = Timestamp::from_unix(object.last_modified.timestamp()).ok();
                Ok(checksum
                    .zip(written)
                    .map(|(checksum, written)| StoredArtifact {
                        checksum,
                        bytes: object.size,
                        written,
                    }))
            });
        listed.try_collect().await.map_err(failed)
    }

    pub(crate) async fn has_artifacts(&self) -> Result<bool> {
        Ok(self
            .store
            .list(Some(&Path::from("artifacts")))
            .try_next()
            .await
            .map_err(failed)?
            .is_some())
    }

    #[compiled_once]
    pub async fn delete_artifact(&self, name: &Checksum) -> Result<()> {
        self.delete(&artifact_path(name)).await
    }

    /// How many objects a farm's rows, scores and checkpoints are, and their size.
    #[compiled_once]
    pub async fn history_size(&self, farm: &FarmId) -> Result<(u64, u64)> {
        let objects = self.list(&farm_folder(farm).into()).await?;
        Ok((
            objects.len() as u64,
            objects.iter().map(|(_, bytes)| bytes).sum(),
        ))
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
        if let Kind::Folder(root) = &self.kind {
            // Only empty folders are left, so nothing is lost if they stay.
            let _ = std::fs::remove_dir_all(root.join(folder));
        }
        Ok(())
    }

    pub(crate) async fn put(&self, path: &Path, bytes: Bytes) -> Result<()> {
        match &self.kind {
            Kind::Folder(folder) => {
                require_room(folder, SPARE_BYTES + bytes.len() as u64)?;
                self.store
                    .put(path, bytes.into())
                    .await
                    .map(drop)
                    .map_err(failed)
            }
            Kind::Cloud(uploader) => {
                uploader
                    .put(path, Parts::of(stream::iter([Ok(bytes)]).boxed()))
                    .await
            }
        }
    }

    /// Stores a local file, of which only a part is in memory at a time.
    pub(crate) async fn put_file(&self, path: &Path, source: &FilePath) -> Result<()> {
        let file = Arc::new(File::open(source).map_err(unusable(source))?);
        let read_piece = || {
            let file = file.clone();
            blocking(move || {
                let mut piece = Vec::new();
                file.as_ref()
                    .take(PART_BYTES as u64)
                    .read_to_end(&mut piece)
                    .map_err(Error::invalid_from)?;
                Ok(Bytes::from(piece))
            })
        };
        let pieces = stream::repeat(())
            .then(|()| read_piece())
            .map_err(|error| error.at(source.display()));
        self.put_stream(
            path,
            pieces
                .try_take_while(|piece| ready(Ok(!piece.is_empty())))
                .boxed(),
        )
        .await
    }

    /// Stores an object as it is being made. It appears whole, or not at all.
    pub(crate) async fn put_stream(
        &self,
        path: &Path,
        pieces: BoxStream<'_, Result<Bytes>>,
    ) -> Result<()> {
        let mut parts = Parts::of(pieces);
        let folder = match &self.kind {
            Kind::Folder(folder) => folder,
            Kind::Cloud(uploader) => return uploader.put(path, parts).await,
        };
        let mut part = parts.next().await?;
        if part.len() < PART_BYTES {
            return self.put(path, part).await;
        }
        remove_abandoned_uploads(&folder.join(path.as_ref()));
        // An upload that is dropped removes its file.
        let mut upload = self.store.put_multipart(path).await.map_err(failed)?;
        while !part.is_empty() {
            require_room(folder, SPARE_BYTES + part.len() as u64)?;
            upload.put_part(part.into()).await.map_err(failed)?;
            part = parts.next().await?;
        }
        upload.complete().await.map(drop).map_err(failed)
    }

    pub(crate) async fn get(&self, path: &Path) -> Result<Bytes> {
        if let Kind::Folder(_) = self.kind {
            return self
                .store
                .get(path)
                .await
                .map_err(failed)?
                .bytes()
                .await
                .map_err(failed);
        }
        let mut bytes = Vec::new();
        let append = |piece: &[u8]| {
            bytes.extend_from_slice(piece);
            Ok(())
        };
        self.download(path, append).await?;
        bytes.shrink_to_fit();
        Ok(bytes.into())
    }

    /// Gives an object to `take`, piece by piece. After a broken connection it goes on where it was, provided that the
    /// connection brought something.
    pub(crate) async fn download(
        &self,
        path: &Path,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut options = GetOptions::default();
        let mut received = 0;
        loop {
            let answer = self.store.get_opts(path, options).await.map_err(failed)?;
            let version = answer.meta.e_tag.clone();
            let received_before = received;
            let mut pieces = answer.into_stream();
            loop {
                match pieces.try_next().await {
                    Ok(Some(piece)) => {
                        received += piece.len() as u64;
                        take(&piece)?;
                    }
                    Ok(None) => return Ok(()),
                    Err(_) if received > received_before && version.is_some() => break,
                    Err(error) => return Err(failed(error)),
                }
            }
            let range = Some(GetRange::Offset(received));
            options = GetOptions {
                range,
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

    /// The names of the folders at the top of the store.
    pub(crate) async fn top_folders(&self) -> Result<Vec<String>> {
        let listing = self.store.list_with_delimiter(None).await.map_err(failed)?;
        Ok(listing
            .common_prefixes
            .iter()
            .filter_map(Path::filename)
            .map(str::to_owned)
            .collect())
    }

    /// Whether it holds nothing, or only the claims of services that have started on it.
    pub(crate) async fn is_empty(&self) -> Result<bool> {
        let owners = Path::from(OWNERS_FOLDER);
        let mut others = self
            .store
            .list(None)
            .try_filter(|object| ready(!object.location.prefix_matches(&owners)));
        Ok(others.try_next().await.map_err(failed)?.is_none())
    }

    /// Lets the records that are being restored have the store.
    pub(crate) async fn forget_owners(&self) -> Result<()> {
        for (claim, _) in self.list(&OWNERS_FOLDER.into()).await? {
            self.delete(&claim).await?;
        }
        Ok(())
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
