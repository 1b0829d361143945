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
        let (mark, failed) = (folder.join("format"), |error| Error::invalid(error).at(folder.display()));
        std::fs::create_dir_all(folder).map_err(failed)?;
        match std::fs::read_to_string(&mark).unwrap_or_default().trim() {
            "" => std::fs::write(&mark, format!("{FORMAT}\n")).map_err(failed)?,
            text => match text.parse::<u32>() {
                Ok(..=FORMAT) => {}
                Ok(format) => return Err(Error::too_new("it", format, FORMAT).at(folder.display())),
                Err(_) => return Err(Error::corrupt("it should hold one number").at(mark.display())),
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
