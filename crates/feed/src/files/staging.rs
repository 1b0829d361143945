//! A private copy of each file, cut to the part that is whole. The readers go through a file several times, and must find
//! it the same each time.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use rotorwatch_domain::{Error, Result};
use rotorwatch_scada::live::{Ending, Rest, ending};
use rotorwatch_store::blocking;

use super::{
    names::export_name,
    origin::{Copied, Listed, Origin},
};
use crate::{meanings::LocalCopy, state::disk_error};

/// How long a file has been unchanged.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stillness {
    /// It keeps changing, so only text is read, as far as it is whole.
    Changing,
    Settled,
    /// For so long that its writer has finished, or never will.
    Finished,
}

/// What was cut from the end of a copy.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tail {
    Nothing,
    /// A line or record that the writer may yet complete.
    HeldBack,
    /// One that it has left incomplete.
    Broken,
}

pub(super) struct Staged {
    /// Absent if nothing is whole yet but a header.
    pub(super) copy: Option<LocalCopy>,
    pub(super) tail: Tail,
    /// Whether its last line is taken as whole without a line break.
    pub(super) lacks_last_break: bool,
}

/// Copies a file into `folder`, which is made for it. Absent if the file is changing in a way that spoils the copy.
pub(super) async fn stage(
    origin: &Origin,
    file: &Listed,
    stillness: Stillness,
    folder: &Path,
) -> Result<Option<Staged>> {
    if let Some(obstacle) = &file.obstacle {
        return Err(Error::unavailable(obstacle));
    }
    std::fs::create_dir_all(folder).map_err(disk_error(folder))?;
    let path = folder.join(export_name(file.file_name()).unwrap_or(file.file_name()));
    let stillness = match origin.copy(file, &path).await? {
        Copied::Unchanged => stillness,
        Copied::Grown => Stillness::Changing,
        Copied::ChangedOrGone => return Ok(None),
    };
    let copy = LocalCopy {
        name: file.name.clone(),
        path: path.clone(),
    };
    blocking(move || cut_to_whole(copy, stillness).map_err(disk_error(&path))).await
}

fn cut_to_whole(copy: LocalCopy, stillness: Stillness) -> io::Result<Option<Staged>> {
    let is_finished = stillness == Stillness::Finished;
    let open_tail = if is_finished {
        Tail::Broken
    } else {
        Tail::HeldBack
    };
    let whole_file = |copy| Staged {
        copy: Some(copy),
        tail: Tail::Nothing,
        lacks_last_break: false,
    };
    let (whole_bytes, tail, has_rows) = match ending(&copy.path)? {
        // The reader says what is wrong with one that is cut off.
        Ending::Binary | Ending::Json { whole_bytes: 0, .. } => {
            return Ok((stillness != Stillness::Changing).then(|| whole_file(copy)));
        }
        Ending::Json {
            is_cut_off: false, ..
        } => return Ok(Some(whole_file(copy))),
        Ending::Json { whole_bytes, .. } => (whole_bytes, open_tail, true),
        Ending::Lines {
            rest: Rest::FullLine,
            ..
        } if is_finished => {
            return Ok(Some(Staged {
                lacks_last_break: true,
                ..whole_file(copy)
            }));
        }
        Ending::Lines {
            whole_bytes,
            lines,
            rest,
        } => {
            let is_header_alone = lines == 0 || (lines == 1 && has_separator(&copy.path)?);
            (
                whole_bytes,
                if rest == Rest::Nothing {
                    Tail::Nothing
                } else {
                    open_tail
                },
                !is_header_alone,
            )
        }
    };
    File::options()
        .write(true)
        .open(&copy.path)?
        .set_len(whole_bytes)?;
    Ok(Some(Staged {
        copy: has_rows.then_some(copy),
        tail,
        lacks_last_break: false,
    }))
}

fn has_separator(path: &Path) -> io::Result<bool> {
    const SNIFFED_BYTES: u64 = 4096;
    let mut head = Vec::new();
    File::open(path)?
        .take(SNIFFED_BYTES)
        .read_to_end(&mut head)?;
    Ok(head.iter().any(|byte| b",;\t|".contains(byte)))
}
