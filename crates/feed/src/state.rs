//! A feed's folder on its own disk.
//!
//! ```text
//! records/          sled, which holds the format's version and the lock against a second feed
//! evidence/         the first files, while the meanings of their columns are tentative
//! staging/          copies of the files that are being read
//! set-aside.jsonl   the latest messages that could not be used
//! ```

use std::{
    io,
    path::{Path, PathBuf},
};

use rotorwatch_domain::{Error, FarmId, Result, feed::FeedName};
use rotorwatch_store::Records;

use crate::digest::digest;

/// The version of the records and of the folder's layout.
const FORMAT: u32 = 1;
/// The most characters of the farm's and the feed's names that go into the folder's name.
const MAX_NAME_CHARACTERS: usize = 60;

#[derive(Clone)]
pub(crate) struct State {
    pub(crate) folder: PathBuf,
    pub(crate) records: Records,
}

impl State {
    pub(crate) fn open(data_dir: &Path, farm: &FarmId, name: &FeedName) -> Result<Self> {
        let folder = data_dir.join("feeds").join(folder_name(farm, name));
        let records = Records::open(&folder.join("records"), FORMAT)
            .map_err(|error| error.at(format_args!("the state of feed {name}")))?;
        Ok(Self { folder, records })
    }

    pub(crate) fn evidence_folder(&self) -> PathBuf {
        self.folder.join("evidence")
    }

    /// Empties the staging folder, creating it if needed, and returns its path.
    pub(crate) fn reset_staging(&self) -> Result<PathBuf> {
        let staging = self.folder.join("staging");
        remove_folder(&staging)?;
        std::fs::create_dir_all(&staging).map_err(disk_error(&staging))?;
        Ok(staging)
    }
}

/// A name that is safe in a path. Its digest tells apart names that are sanitised to the same text.
fn folder_name(farm: &FarmId, name: &FeedName) -> String {
    let names = format!("{farm}\n{name}");
    let sanitised = names.replace(|character: char| !character.is_ascii_alphanumeric(), "-");
    let prefix: String = sanitised.chars().take(MAX_NAME_CHARACTERS).collect();
    format!("{prefix}-{:08x}", digest(&names) as u32)
}

/// Removes a folder and its contents. It is not an error if the folder does not exist.
pub(crate) fn remove_folder(folder: &Path) -> Result<()> {
    match std::fs::remove_dir_all(folder) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(disk_error(folder)(error)),
        _ => Ok(()),
    }
}

/// For `map_err`: reports a failure of the feed's disk as an internal error at `path`, since the
/// source is not at fault.
pub(crate) fn disk_error(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::internal_from(error).at(path.display())
}
