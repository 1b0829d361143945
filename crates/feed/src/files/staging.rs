//! Makes a private copy of each file, cut to the part that is complete. The readers go through a
//! file several times, so it must not change under them.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use rotorwatch_domain::{Error, Result};
use rotorwatch_scada::live::{FileEnding, PartialLine, scan_ending};
use rotorwatch_store::blocking;

use super::{
    names::export_name,
    origin::{CopyOutcome, ListedFile, Origin},
};
use crate::{meanings::LocalCopy, state::disk_error};

/// How long a file has been unchanged.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stability {
    /// The file keeps changing. It is read only if it is text, and only as far as it is complete.
    Changing,
    /// The file has been unchanged for `Timing::settle`.
    Settled,
    /// The file has been unchanged for `Timing::last_line`, so its writer has finished or never
    /// will.
    Finished,
}

/// What was cut from the end of a copy.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tail {
    Nothing,
    /// A line or record that the writer may yet complete.
    HeldBack,
    /// A line or record that the writer has left incomplete.
    Broken,
}

pub(super) struct Staged {
    /// The copy. `None` if no more than a header is complete so far.
    pub(super) copy: Option<LocalCopy>,
    pub(super) tail: Tail,
    /// Whether the last line has no line break, and is taken as complete anyway.
    pub(super) lacks_last_break: bool,
}

/// Creates `folder`, and copies the file into it. `None` if the file is changing in a way that
/// makes the copy unusable.
pub(super) async fn stage(
    origin: &Origin,
    file: &ListedFile,
    stability: Stability,
    folder: &Path,
) -> Result<Option<Staged>> {
    if let Some(access_error) = &file.access_error {
        return Err(Error::unavailable(access_error));
    }
    std::fs::create_dir_all(folder).map_err(disk_error(folder))?;
    let path = folder.join(export_name(file.file_name()).unwrap_or(file.file_name()));
    let stability = match origin.copy(file, &path).await? {
        CopyOutcome::Unchanged => stability,
        CopyOutcome::Grown => Stability::Changing,
        CopyOutcome::ChangedOrGone => return Ok(None),
    };
    let copy = LocalCopy {
        name: file.name.clone(),
        path: path.clone(),
    };
    blocking(move || cut_incomplete_tail(copy, stability).map_err(disk_error(&path))).await
}

/// Truncates the copy after its last complete line or record. `None` if the file is still changing
/// and has no part that can be read alone.
fn cut_incomplete_tail(copy: LocalCopy, stability: Stability) -> io::Result<Option<Staged>> {
    let is_finished = stability == Stability::Finished;
    let incomplete_tail = if is_finished {
        Tail::Broken
    } else {
        Tail::HeldBack
    };
    let whole_file = |copy| Staged {
        copy: Some(copy),
        tail: Tail::Nothing,
        lacks_last_break: false,
    };

    match scan_ending(&copy.path)? {
        // These cannot be truncated. If such a file is incomplete, the reader reports that.
        FileEnding::Binary | FileEnding::Json { whole_bytes: 0, .. } => {
            Ok((stability != Stability::Changing).then(|| whole_file(copy)))
        }
        FileEnding::Json {
            is_cut_off: false, ..
        } => Ok(Some(whole_file(copy))),
        FileEnding::Json { whole_bytes, .. } => {
            truncate(&copy.path, whole_bytes)?;
            Ok(Some(Staged {
                tail: incomplete_tail,
                ..whole_file(copy)
            }))
        }
        FileEnding::Lines {
            partial_line: PartialLine::FullLine,
            ..
        } if is_finished => Ok(Some(Staged {
            lacks_last_break: true,
            ..whole_file(copy)
        })),
        FileEnding::Lines {
            whole_bytes,
            lines,
            partial_line,
        } => {
            let is_header_alone = lines == 0 || (lines == 1 && has_separator(&copy.path)?);
            let tail = if partial_line == PartialLine::Nothing {
                Tail::Nothing
            } else {
                incomplete_tail
            };
            truncate(&copy.path, whole_bytes)?;
            Ok(Some(Staged {
                copy: (!is_header_alone).then_some(copy),
                tail,
                lacks_last_break: false,
            }))
        }
    }
}

fn truncate(path: &Path, bytes: u64) -> io::Result<()> {
    File::options().write(true).open(path)?.set_len(bytes)
}

/// Whether the start of the file has a field separator, as a table's header does.
fn has_separator(path: &Path) -> io::Result<bool> {
    const SNIFFED_BYTES: u64 = 4096;
    let mut head = Vec::new();
    File::open(path)?
        .take(SNIFFED_BYTES)
        .read_to_end(&mut head)?;
    Ok(head.iter().any(|byte| b",;\t|".contains(byte)))
}
