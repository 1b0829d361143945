//! The output folder. Results are made beside it and moved in at the end, so a run that fails leaves the last
//! one's as they were.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

/// This file marks a state folder that only `run` has used, and that the next `run` may therefore replace.
const TRIAL_MARK: &str = "trial";

pub(crate) struct Folder {
    pub(crate) path: PathBuf,
    staging: TempDir,
}

/// Makes a state folder a deployment's, which `run` leaves alone.
pub(crate) fn claim_state(data_dir: &Path) -> Result<()> {
    let mark = data_dir.join(TRIAL_MARK);
    if mark.is_file() {
        fs::remove_file(&mark).with_context(|| mark.display().to_string())?;
    }
    Ok(())
}

fn require_replaceable(state: &Path) -> Result<()> {
    if state.exists() && !state.join(TRIAL_MARK).is_file() {
        bail!(
            "{} is in use as a deployment, or is not Rotorwatch's, and is not replaced; pass another --out",
            state.display()
        );
    }
    Ok(())
}

impl Folder {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        require_replaceable(&path.join("state"))?;
        Self::beside(path)
    }

    /// For results that have no state folder.
    pub(crate) fn beside(path: &Path) -> Result<Self> {
        let staging = fs::create_dir_all(path).and_then(|()| {
            tempfile::Builder::new()
                .prefix(".unfinished-")
                .tempdir_in(path)
        });
        Ok(Self {
            path: path.to_owned(),
            staging: staging.with_context(|| format!("cannot write to {}", path.display()))?,
        })
    }

    /// Where to make the result of this name.
    pub(crate) fn staged(&self, name: &str) -> PathBuf {
        self.staging.path().join(name)
    }

    /// Moves the results into place.
    pub(crate) fn publish(self) -> Result<()> {
        let state = self.path.join("state");
        let has_state = self.staged("state").exists();
        if has_state {
            require_replaceable(&state)?;
        }
        let moving = || {
            if has_state {
                fs::write(
                    self.staged("state").join(TRIAL_MARK),
                    "The next `rotorwatch run` here replaces this folder, unless `rotorwatch serve` opens it first.\n",
                )?;
            }
            if has_state && state.exists() {
                fs::remove_dir_all(&state)?;
            }
            let results: Vec<fs::DirEntry> =
                self.staging.path().read_dir()?.collect::<Result<_, _>>()?;
            results.iter().try_for_each(|result| {
                fs::rename(result.path(), self.path.join(result.file_name()))
            })
        };
        moving().with_context(|| format!("cannot write to {}", self.path.display()))
    }
}
