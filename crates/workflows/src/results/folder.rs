//! The output folder. Results are written to a hidden staging folder inside it, and moved out at
//! the end. So a run that fails leaves the previous run's results as they were.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

/// The folder among a run's results in which its services keep their state.
pub const STATE_FOLDER: &str = "state";

/// This file marks a state folder that only a run has used, which the next run may replace.
const TRIAL_MARKER: &str = "trial";
const TRIAL_MARKER_TEXT: &str = "The next `rotorwatch run` here replaces this folder, \
                                 unless `rotorwatch serve` opens it first.\n";

/// Removes the marker that a run left in a state folder, if any, so that no run replaces it.
pub fn mark_as_deployment(state_folder: &Path) -> Result<()> {
    let marker = state_folder.join(TRIAL_MARKER);
    if marker.is_file() {
        fs::remove_file(&marker).with_context(|| marker.display().to_string())?;
    }
    Ok(())
}

fn require_replaceable(state_folder: &Path) -> Result<()> {
    if state_folder.exists() && !state_folder.join(TRIAL_MARKER).is_file() {
        bail!(
            "{} is in use as a deployment, or is not Rotorwatch's, and is not replaced; \
             pass another --out",
            state_folder.display()
        );
    }
    Ok(())
}

/// A folder for results. Dropping it discards those that have not been published.
pub struct OutputFolder {
    path: PathBuf,
    staging: TempDir,
}

impl OutputFolder {
    /// Opens a folder for results that include a state folder. Fails if a deployment's is there.
    pub fn for_run(path: &Path) -> Result<Self> {
        require_replaceable(&path.join(STATE_FOLDER))?;
        Self::for_files(path)
    }

    /// Opens a folder for results that include no state folder.
    pub fn for_files(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).with_context(|| cannot_write_to(path))?;
        let staging = tempfile::Builder::new()
            .prefix(".unfinished-")
            .tempdir_in(path)
            .with_context(|| cannot_write_to(path))?;
        Ok(Self {
            path: path.to_owned(),
            staging,
        })
    }

    /// The path at which to write the result of this name.
    pub(crate) fn staged(&self, name: &str) -> PathBuf {
        self.staging.path().join(name)
    }

    /// Moves the staged results into place.
    pub(crate) fn publish(self) -> Result<()> {
        if self.staged(STATE_FOLDER).exists() {
            require_replaceable(&self.path.join(STATE_FOLDER))?;
            self.prepare_to_replace_state()
                .with_context(|| cannot_write_to(&self.path))?;
        }
        self.move_staged_results()
            .with_context(|| cannot_write_to(&self.path))
    }

    /// Marks the new state folder as replaceable, and removes the previous run's.
    fn prepare_to_replace_state(&self) -> io::Result<()> {
        let marker = self.staged(STATE_FOLDER).join(TRIAL_MARKER);
        fs::write(marker, TRIAL_MARKER_TEXT)?;

        let previous_state = self.path.join(STATE_FOLDER);
        if previous_state.exists() {
            fs::remove_dir_all(&previous_state)?;
        }
        Ok(())
    }

    fn move_staged_results(&self) -> io::Result<()> {
        let entries = self.staging.path().read_dir()?;
        for entry in entries.collect::<io::Result<Vec<_>>>()? {
            fs::rename(entry.path(), self.path.join(entry.file_name()))?;
        }
        Ok(())
    }
}

fn cannot_write_to(path: &Path) -> String {
    format!("cannot write to {}", path.display())
}
