//! Listing a folder or a bucket, and copying its files. Nothing here writes to it.

use std::{
    fs::{File, Metadata},
    io::{self, Read},
    path::{Path, PathBuf},
    time::{SystemTime, UNIX_EPOCH},
};

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use rotorwatch_domain::{Error, Result};
use rotorwatch_scada::live::MOST_NESTED_FOLDERS;
use rotorwatch_store::{Bucket, Location, blocking};
use tokio::sync::mpsc::{Sender, channel};

use super::names::is_hidden_or_temporary;
use crate::state::disk_error;

/// So many entries of a folder are listed ahead of their use.
const LISTED_AHEAD: usize = 1000;

#[derive(Clone)]
pub(super) enum Origin {
    Folder(PathBuf),
    Bucket(Bucket),
}

/// A file, as a listing shows it.
#[derive(Clone)]
pub(super) struct Listed {
    /// Below the source, with slashes.
    pub(super) name: String,
    /// Where a folder's file is, since its name need not be Unicode.
    path: PathBuf,
    pub(super) bytes: u64,
    pub(super) modified: SystemTime,
    /// It changes whenever the file does.
    pub(super) version: String,
    /// Set for a file or subfolder that cannot be looked at.
    pub(super) obstacle: Option<String>,
}

impl Listed {
    pub(super) fn file_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }
}

/// What became of a file while it was copied.
#[derive(PartialEq)]
pub(super) enum Copied {
    Unchanged,
    /// The copy is the file as it was listed, and more has been appended since.
    Grown,
    /// The copy is of no use.
    ChangedOrGone,
}

impl Origin {
    pub(super) fn open(location: &Location) -> Result<Self> {
        match location {
            Location::Folder(folder) => Ok(Self::Folder(folder.clone())),
            Location::Cloud(url) => Bucket::open(url).map(Self::Bucket),
        }
    }

    /// All files but the hidden and temporary ones, in no order.
    pub(super) fn list(&self) -> BoxStream<'static, Result<Listed>> {
        match self {
            Self::Folder(folder) => {
                let (sender, mut receiver) = channel(LISTED_AHEAD);
                let folder = folder.clone();
                tokio::task::spawn_blocking(move || {
                    if let Err(error) = walk(&folder, "", 0, &sender) {
                        // An error only says that nobody wants the listing any more.
                        let _ = sender.blocking_send(Err(
                            Error::unavailable_from(error).at(folder.display())
                        ));
                    }
                });
                futures::stream::poll_fn(move |context| receiver.poll_recv(context)).boxed()
            }
            Self::Bucket(bucket) => {
                let listed = bucket.list().map_ok(|object| Listed {
                    version: version(
                        object.bytes,
                        object.modified,
                        &object.entity_tag.unwrap_or_default(),
                    ),
                    name: object.key,
                    path: PathBuf::new(),
                    bytes: object.bytes,
                    modified: object.modified,
                    obstacle: None,
                });
                listed
                    .try_filter(|file| {
                        std::future::ready(!file.name.split('/').any(is_hidden_or_temporary))
                    })
                    .boxed()
            }
        }
    }

    /// Fails unless the source can be listed.
    pub(super) async fn require_reachable(&self) -> Result<()> {
        self.list().try_next().await.map(drop)
    }

    pub(super) async fn copy(&self, file: &Listed, target: &Path) -> Result<Copied> {
        let mut copy = File::create(target).map_err(disk_error(target))?;
        let Self::Bucket(bucket) = self else {
            let file = file.clone();
            let target = target.to_owned();
            return blocking(move || match copy_local(&file, copy, &target) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Copied::ChangedOrGone),
                copied => copied.map_err(Error::unavailable_from),
            })
            .await;
        };
        match bucket.download(&file.name, &mut copy).await {
            Err(error) if error.code == rotorwatch_domain::Code::NotFound => {
                return Ok(Copied::ChangedOrGone);
            }
            downloaded => downloaded?,
        }
        // An object is replaced whole. If one of the same size took its place, the next listing shows that.
        let bytes = copy.metadata().map_err(disk_error(target))?.len();
        Ok(if bytes == file.bytes {
            Copied::Unchanged
        } else {
            Copied::ChangedOrGone
        })
    }
}

fn version(bytes: u64, modified: SystemTime, identity: &str) -> String {
    let nanoseconds = modified
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_nanos();
    format!("{bytes} {nanoseconds} {identity}")
}

/// A writer can keep a file's size and set its time back, but not the time at which its inode changed.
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

fn walk(
    folder: &Path,
    prefix: &str,
    depth: usize,
    sender: &Sender<Result<Listed>>,
) -> io::Result<()> {
    // This also ends a loop of links.
    if depth >= MOST_NESTED_FOLDERS {
        return Err(io::Error::other(format!(
            "folders are read {MOST_NESTED_FOLDERS} deep at most"
        )));
    }
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let file_name = path.file_name().unwrap_or_default().to_string_lossy();
        if is_hidden_or_temporary(&file_name) || file_name == "lost+found" {
            continue;
        }
        let mut listed = Listed {
            name: format!("{prefix}{file_name}"),
            path: path.clone(),
            bytes: 0,
            modified: UNIX_EPOCH,
            version: String::new(),
            obstacle: None,
        };
        let obstacle = match path.metadata() {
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
        if obstacle
            .as_ref()
            .is_some_and(|error| error.kind() == io::ErrorKind::NotFound)
        {
            continue;
        }
        listed.obstacle = obstacle.map(|error| error.to_string());
        if sender.blocking_send(Ok(listed)).is_err() {
            break;
        }
    }
    Ok(())
}

fn copy_local(file: &Listed, mut copy: File, target: &Path) -> io::Result<Copied> {
    let copied_bytes = io::copy(&mut File::open(&file.path)?.take(file.bytes), &mut copy)?;
    let now = file.path.metadata()?;
    if copied_bytes == file.bytes && local_version(&now) == file.version {
        return Ok(Copied::Unchanged);
    }
    let has_grown =
        copied_bytes == file.bytes && now.len() > file.bytes && starts_with(&file.path, target)?;
    Ok(if has_grown {
        Copied::Grown
    } else {
        Copied::ChangedOrGone
    })
}

fn starts_with(file: &Path, start: &Path) -> io::Result<bool> {
    const PIECE_BYTES: u64 = 1 << 20;
    let file = File::open(file)?;
    let start = File::open(start)?;
    loop {
        let mut expected = Vec::new();
        let mut found = Vec::new();
        (&start).take(PIECE_BYTES).read_to_end(&mut expected)?;
        (&file)
            .take(expected.len() as u64)
            .read_to_end(&mut found)?;
        if expected.is_empty() || expected != found {
            return Ok(expected == found);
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
        assert!(origin.copy(&listed, copy.path()).await.unwrap() == Copied::Unchanged);

        std::fs::write(&path, "one\ntwo\n").unwrap();
        assert!(origin.copy(&listed, copy.path()).await.unwrap() == Copied::Grown);
        assert_eq!(std::fs::read_to_string(&copy).unwrap(), "one\n");

        std::fs::write(&path, "on").unwrap();
        assert!(origin.copy(&listed, copy.path()).await.unwrap() == Copied::ChangedOrGone);
        std::fs::remove_file(&path).unwrap();
        assert!(origin.copy(&listed, copy.path()).await.unwrap() == Copied::ChangedOrGone);
    }
}
