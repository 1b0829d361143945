//! The local folder that a service keeps its state in, and checks on the local disk.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use rotorwatch_domain::{Code, Error, Result};

/// The version of the folder's layout.
const FORMAT: u32 = 1;
/// An upload's temporary file is considered abandoned if it has not been written for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(600);

/// The folder that `--data-dir` names.
#[derive(Clone)]
pub struct StateFolder(PathBuf);

impl StateFolder {
    /// Creates the folder if needed. Fails if a later release has laid it out in a newer format.
    pub fn open(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder).map_err(io_error_at(folder))?;

        let format_file = folder.join("format");
        let format_text = std::fs::read_to_string(&format_file).unwrap_or_default();
        if format_text.trim().is_empty() {
            std::fs::write(&format_file, format!("{FORMAT}\n")).map_err(io_error_at(folder))?;
            return Ok(Self(folder.to_owned()));
        }

        let Ok(format) = format_text.trim().parse::<u32>() else {
            return Err(Error::corrupt("it should hold one number").at(format_file.display()));
        };
        if format > FORMAT {
            return Err(Error::unsupported_format("it", format, FORMAT).at(folder.display()));
        }
        Ok(Self(folder.to_owned()))
    }

    pub fn registry(&self) -> PathBuf {
        self.0.join("registry")
    }

    pub fn detector(&self) -> PathBuf {
        self.0.join("detector")
    }

    /// The folder of the [`Spool`](crate::Spool), where rows wait for object storage.
    pub fn spool(&self) -> PathBuf {
        self.0.join("spool")
    }

    /// The folder of the object store, unless another location is configured.
    pub fn objects(&self) -> PathBuf {
        self.0.join("objects")
    }
}

/// For `map_err`: names the file or folder that could not be read or written.
pub(crate) fn io_error_at(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |error| Error::invalid_from(error).at(path.display())
}

pub(crate) fn not_empty_error(folder: &Path) -> Error {
    Error::precondition("it is not empty, and nothing is written over").at(folder.display())
}

/// Fails unless at least `bytes` are free on the folder's disk. This stops writes before the disk
/// is full, which sled cannot recover from while it runs.
pub(crate) fn require_free_space(folder: &Path, bytes: u64) -> Result<()> {
    match fs4::available_space(folder) {
        Ok(free) if free < bytes => Err(Error::new(
            Code::Exhausted,
            format!(
                "the disk of {} is full, with {} MiB free; make room, and try again",
                folder.display(),
                free >> 20
            ),
        )),
        // If the file system cannot report its free space, a full disk fails the write itself.
        _ => Ok(()),
    }
}

/// Returns a builder of temporary folders that only their owner can read.
pub(crate) fn private_temp_folder<'a>() -> tempfile::Builder<'a, 'a> {
    #[cfg_attr(not(unix), allow(unused_mut))]
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder
}

/// Removes the temporary files that killed processes have left in the folder of `object`.
///
/// A local store writes an object to `<name>#<number>`, and renames the file when it is complete.
pub(crate) fn remove_abandoned_uploads(object: &Path) {
    let Some(Ok(siblings)) = object.parent().map(Path::read_dir) else {
        return;
    };
    for file in siblings.flatten() {
        if !file.file_name().to_string_lossy().contains('#') {
            continue;
        }
        let last_written = file.metadata().and_then(|metadata| metadata.modified());
        if last_written.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)) {
            // The store never lists such a file, so a failure to remove it only wastes space.
            let _ = std::fs::remove_file(file.path());
        }
    }
}
