//! The local folder that a service keeps its state in.

use std::path::{Path, PathBuf};

use rotorwatch_domain::{Code, Error, Result};

/// Of the folder's layout.
const FORMAT: u32 = 1;

/// A `--data-dir`.
#[derive(Clone)]
pub struct StateFolder(PathBuf);

impl StateFolder {
    /// Makes it if need be, and refuses one that a later release has laid out.
    pub fn open(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder).map_err(unusable(folder))?;
        let format_file = folder.join("format");
        match std::fs::read_to_string(&format_file)
            .unwrap_or_default()
            .trim()
        {
            "" => std::fs::write(&format_file, format!("{FORMAT}\n")).map_err(unusable(folder))?,
            text => match text.parse::<u32>() {
                Ok(..=FORMAT) => {}
                Ok(format) => return Err(Error::too_new("it", format, FORMAT).at(folder.display())),
                Err(_) => {
                    return Err(
                        Error::corrupt("it should hold one number").at(format_file.display())
                    );
                }
            },
        }
        Ok(Self(folder.to_owned()))
    }

    pub fn registry(&self) -> PathBuf {
        self.0.join("registry")
    }

    pub fn detector(&self) -> PathBuf {
        self.0.join("detector")
    }

    /// Rows that wait for object storage.
    pub fn spool(&self) -> PathBuf {
        self.0.join("spool")
    }

    /// The object store, unless it is elsewhere.
    pub fn objects(&self) -> PathBuf {
        self.0.join("objects")
    }
}

/// For `map_err`: names the file or folder that could not be read or written.
pub(crate) fn unusable(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |error| Error::invalid_from(error).at(path.display())
}

pub(crate) fn not_empty(folder: &Path) -> Error {
    Error::precondition("it is not empty, and nothing is written over").at(folder.display())
}

/// Refuses a write unless so much of the disk is free. Writes so stop before the disk is full, which sled cannot
/// recover from while it runs.
pub(crate) fn require_room(folder: &Path, bytes: u64) -> Result<()> {
    match fs4::available_space(folder) {
        Ok(free) if free < bytes => Err(Error::new(
            Code::Exhausted,
            format!(
                "the disk of {} is full, with {} MiB free; make room, and try again",
                folder.display(),
                free >> 20
            ),
        )),
        // Where the file system cannot say, the write itself will.
        _ => Ok(()),
    }
}

/// A local store writes an object to `<name>#<number>`, and renames it when it is whole. This removes the files of that kind
/// which a kill has left beside `object`.
pub(crate) fn remove_abandoned_uploads(object: &Path) {
    const ABANDONED_AFTER: std::time::Duration = std::time::Duration::from_secs(600);
    let Some(Ok(neighbours)) = object.parent().map(Path::read_dir) else {
        return;
    };
    for file in neighbours
        .flatten()
        .filter(|file| file.file_name().to_string_lossy().contains('#'))
    {
        let last_written = file.metadata().and_then(|metadata| metadata.modified());
        if last_written.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)) {
            // It is in no listing, so it only takes room if it stays.
            let _ = std::fs::remove_file(file.path());
        }
    }
}
