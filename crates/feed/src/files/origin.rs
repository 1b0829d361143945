//! Lists a folder or a bucket, and copies its files. Nothing here writes to the source.

use std::{
    fs::{File, Metadata},
    io::{self, Read},
    path::{Path, PathBuf},
    time::{SystemTime, UNIX_EPOCH},
};

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use rotorwatch_domain::{Code, Error, Result};
use rotorwatch_scada::live::MAX_NESTED_FOLDERS;
use rotorwatch_store::{Bucket, Location, blocking};
use tokio::sync::mpsc::{Sender, channel};

use super::names::is_hidden_or_temporary;
use crate::state::disk_error;

/// The most entries of a folder that are buffered ahead of the listing's consumer.
const LISTING_BUFFER: usize = 1000;

#[derive(Clone)]
pub(super) enum Origin {
    Folder(PathBuf),
    Bucket(Bucket),
}

/// A file, as a listing shows it.
#[derive(Clone)]
pub(super) struct ListedFile {
    /// The path relative to the source, with forward slashes.
    pub(super) name: String,
    /// The real path of a local file, since `name` is lossy if that is not Unicode. Empty for a
    /// bucket's object.
    path: PathBuf,
    pub(super) bytes: u64,
    pub(super) modified: SystemTime,
    /// An opaque text that changes whenever the file does.
    pub(super) version: String,
    /// The error, for a file or subfolder that cannot be inspected.
    pub(super) access_error: Option<String>,
}

impl ListedFile {
    pub(super) fn file_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }
}

/// What became of a file while it was copied.
#[derive(PartialEq)]
pub(super) enum CopyOutcome {
    Unchanged,
    /// The copy is the file as it was listed, and more has been appended since.
    Grown,
    /// The file was rewritten or deleted, so the copy cannot be used.
    ChangedOrGone,
}

impl Origin {
    pub(super) fn open(location: &Location) -> Result<Self> {
        match location {
            Location::Folder(folder) => Ok(Self::Folder(folder.clone())),
            Location::Cloud(url) => Bucket::open(url).map(Self::Bucket),
        }
    }

    /// Lists all files but the hidden and temporary ones, in no particular order.
    pub(super) fn list(&self) -> BoxStream<'static, Result<ListedFile>> {
        match self {
            Self::Folder(folder) => list_folder(folder.clone()),
            Self::Bucket(bucket) => list_bucket(bucket),
        }
    }

    /// Fails unless the source can be listed.
    pub(super) async fn require_reachable(&self) -> Result<()> {
        self.list().try_next().await.map(drop)
    }

    /// Copies `file` to `target`, and says whether it has changed since it was listed.
    pub(super) async fn copy(&self, file: &ListedFile, target: &Path) -> Result<CopyOutcome> {
        let mut copy = File::create(target).map_err(disk_error(target))?;
        let Self::Bucket(bucket) = self else {
            let file = file.clone();
            let target = target.to_owned();
            return blocking(move || match copy_local(&file, copy, &target) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    Ok(CopyOutcome::ChangedOrGone)
                }
                result => result.map_err(Error::unavailable_from),
            })
            .await;
        };
        match bucket.download(&file.name, &mut copy).await {
            Err(error) if error.code == Code::NotFound => {
                return Ok(CopyOutcome::ChangedOrGone);
            }
            result => result?,
        }
        // An object is only ever replaced whole. If its replacement has the same size, the next
        // listing shows the change.
        let bytes = copy.metadata().map_err(disk_error(target))?.len();
        Ok(if bytes == file.bytes {
            CopyOutcome::Unchanged
        } else {
            CopyOutcome::ChangedOrGone
        })
    }
}

fn list_folder(folder: PathBuf) -> BoxStream<'static, Result<ListedFile>> {
    let (sender, mut receiver) = channel(LISTING_BUFFER);
    tokio::task::spawn_blocking(move || {
        if let Err(error) = walk(&folder, "", 0, &sender) {
            let error = Error::unavailable_from(error).at(folder.display());
            // Sending fails only if the listing has been dropped.
            let _ = sender.blocking_send(Err(error));
        }
    });
    futures::stream::poll_fn(move |context| receiver.poll_recv(context)).boxed()
}

fn list_bucket(bucket: &Bucket) -> BoxStream<'static, Result<ListedFile>> {
    let files = bucket.list().map_ok(|object| {
        let entity_tag = object.entity_tag.unwrap_or_default();
        ListedFile {
            name: object.key,
            path: PathBuf::new(),
            bytes: object.bytes,
            modified: object.modified,
            version: version(object.bytes, object.modified, &entity_tag),
            access_error: None,
        }
    });
    files
        .try_filter(|file| std::future::ready(!file.name.split('/').any(is_hidden_or_temporary)))
        .boxed()
}

/// Makes a [`ListedFile::version`]. `identity` is whatever else changes with the file's content.
fn version(bytes: u64, modified: SystemTime, identity: &str) -> String {
    let nanoseconds = modified
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_nanos();
    format!("{bytes} {nanoseconds} {identity}")
}

/// The version of a local file. It includes the inode's change time, since a writer can keep the
/// size and set the modification time back.
fn local_version(metadata: &Metadata) -> String {
    #[cfg(unix)]
    let identity = {
        use std::os::unix::fs::MetadataExt;
        format!("{}.{}", metadata.ctime(), metadata.ctime_nsec())
    };
    #[cfg(not(unix))]
    let identity = String::new();
    version(
        metadata.len(),
        metadata.modified().unwrap_or(UNIX_EPOCH),
        &identity,
    )
}

/// Sends each file in and below `folder` to `sender`. `prefix` is the folder's path relative to the
/// source.
fn walk(
    folder: &Path,
    prefix: &str,
    depth: usize,
    sender: &Sender<Result<ListedFile>>,
) -> io::Result<()> {
    // The limit on depth also ends a loop of symbolic links.
    if depth >= MAX_NESTED_FOLDERS {
        return Err(io::Error::other(format!(
            "folders are read {MAX_NESTED_FOLDERS} deep at most"
        )));
    }
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let file_name = path.file_name().unwrap_or_default().to_string_lossy();
        if is_hidden_or_temporary(&file_name) || file_name == "lost+found" {
            continue;
        }

        let mut listed = ListedFile {
            name: format!("{prefix}{file_name}"),
            path: path.clone(),
            bytes: 0,
            modified: UNIX_EPOCH,
            version: String::new(),
            access_error: None,
        };
        let access_error = match path.metadata() {
            Ok(metadata) if metadata.is_file() => {
                listed.bytes = metadata.len();
                listed.modified = metadata.modified().unwrap_or(UNIX_EPOCH);
                listed.version = local_version(&metadata);
                None
            }
            Ok(metadata) if metadata.is_dir() => {
                match walk(&path, &format!("{}/", listed.name), depth + 1, sender) {
                    Ok(()) => continue,
                    Err(error) => Some(error),
                }
            }
            // Reading a pipe or a device might never end.
            Ok(_) => continue,
            Err(error) => Some(error),
        };

        let has_vanished = access_error
            .as_ref()
            .is_some_and(|error| error.kind() == io::ErrorKind::NotFound);
        if has_vanished {
            continue;
        }
        listed.access_error = access_error.map(|error| error.to_string());
        if sender.blocking_send(Ok(listed)).is_err() {
            break;
        }
    }
    Ok(())
}

/// Copies as many bytes as the file had when it was listed. `copy` is the open file at `target`.
fn copy_local(file: &ListedFile, mut copy: File, target: &Path) -> io::Result<CopyOutcome> {
    let copied_bytes = io::copy(&mut File::open(&file.path)?.take(file.bytes), &mut copy)?;
    let current_metadata = file.path.metadata()?;
    if copied_bytes == file.bytes && local_version(&current_metadata) == file.version {
        return Ok(CopyOutcome::Unchanged);
    }
    let has_grown = copied_bytes == file.bytes
        && current_metadata.len() > file.bytes
        && starts_with(&file.path, target)?;
    Ok(if has_grown {
        CopyOutcome::Grown
    } else {
        CopyOutcome::ChangedOrGone
    })
}

/// Whether the content of `file` begins with the content of `prefix`.
fn starts_with(file: &Path, prefix: &Path) -> io::Result<bool> {
    const PIECE_BYTES: u64 = 1 << 20;
    let file = File::open(file)?;
    let prefix = File::open(prefix)?;
    loop {
        let mut expected = Vec::new();
        let mut actual = Vec::new();
        (&prefix).take(PIECE_BYTES).read_to_end(&mut expected)?;
        (&file)
            .take(expected.len() as u64)
            .read_to_end(&mut actual)?;
        if expected.is_empty() || expected != actual {
            return Ok(expected == actual);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_feed_notices_a_file_that_changes_between_its_listing_and_its_copy() {
        let source = tempfile::tempdir().unwrap();
        let copy = tempfile::NamedTempFile::new().unwrap();
        let origin = Origin::Folder(source.path().to_owned());
        let path = source.path().join("a.csv");
        std::fs::write(&path, "one\n").unwrap();
        let listed = origin.list().try_next().await.unwrap().unwrap();
        assert!(origin.copy(&listed, copy.path()).await.unwrap() == CopyOutcome::Unchanged);

        std::fs::write(&path, "one\ntwo\n").unwrap();
        assert!(origin.copy(&listed, copy.path()).await.unwrap() == CopyOutcome::Grown);
        assert_eq!(std::fs::read_to_string(&copy).unwrap(), "one\n");

        std::fs::write(&path, "on").unwrap();
        assert!(origin.copy(&listed, copy.path()).await.unwrap() == CopyOutcome::ChangedOrGone);
        std::fs::remove_file(&path).unwrap();
        assert!(origin.copy(&listed, copy.path()).await.unwrap() == CopyOutcome::ChangedOrGone);
    }
}
