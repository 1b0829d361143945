//! What has become of each file, and which files are to be read next.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::SystemTime,
};

use futures::{TryStreamExt, stream::TryChunksError};
use rotorwatch_domain::{Result, Timestamp, feed::SetAside};
use rotorwatch_store::{Reader, Table};
use serde::{Deserialize, Serialize};

use super::{
    names::export_name,
    origin::{ListedFile, Origin},
};
use crate::{Feed, digest::digest, health::FILES_SET_ASIDE};

/// The files that have been read, keyed by name.
const FILES: Table<FileRecord> = Table::new("file");
/// The most due files that one listing returns, the oldest first. The next listing returns more.
const MAX_DUE: usize = 20_000;
/// The most files that are looked up in one read, or forgotten in one write.
const FILES_AT_ONCE: usize = 1000;
/// The most extensions of ignored files that one listing collects for notes.
const MAX_NOTED_ENDINGS: usize = 20;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct FileRecord {
    pub(super) name: String,
    /// The version that was read.
    pub(super) version: String,
    /// The digest of the flags and the mapping that the file was read with.
    pub(super) options: u64,
    /// For a log or an asset table, the number of turbines that the farm had. The file's entries
    /// for other turbines were left out, so it is read again when that number changes.
    pub(super) turbines: Option<usize>,
    /// Since when the file has had this version.
    pub(super) unchanged_since: Timestamp,
    /// When to read the file again even if it has not changed.
    pub(super) retry_at: Option<Timestamp>,
}

/// A file that is new, has changed, or is to be read again.
pub(super) struct DueFile {
    pub(super) listed: ListedFile,
    /// The record of the file's last reading. `None` for a new file.
    pub(super) record: Option<FileRecord>,
}

#[derive(Default)]
pub(super) struct Listing {
    /// The files to read, the oldest first, so that a later file corrects an earlier one.
    pub(super) due: Vec<DueFile>,
    /// Whether more files are due than these.
    pub(super) is_cut_short: bool,
    /// The extensions of the files that are ignored because they are not exports.
    pub(super) other_endings: BTreeSet<String>,
}

/// Selects the files that are new, have changed, or are to be read again.
fn due_among(
    records: &Reader,
    files: Vec<ListedFile>,
    options_digest: u64,
    turbine_count: usize,
) -> Result<Vec<DueFile>> {
    let now = Timestamp::now();
    let mut due = Vec::new();
    for listed in files {
        let record = records.get(&FILES.key().name(&listed.name))?;
        let is_done = record.as_ref().is_some_and(|record| {
            record.version == listed.version
                && record.options == options_digest
                && record.turbines.is_none_or(|count| count == turbine_count)
                && record.retry_at.is_none_or(|retry_at| now < retry_at)
        });
        if !is_done {
            due.push(DueFile { listed, record });
        }
    }
    Ok(due)
}

/// Lists the source, and forgets the files that have left it. A file is due again if it was read
/// with another `options_digest` or `turbine_count`: see [`FileRecord`].
pub(super) async fn list(
    feed: &Feed,
    origin: &Origin,
    options_digest: u64,
    turbine_count: usize,
) -> Result<Listing> {
    let mut listing = Listing::default();
    let mut oldest = BTreeMap::<(SystemTime, String), DueFile>::new();
    let mut present_digests = Vec::new();
    let mut chunks = origin
        .list()
        .try_chunks(FILES_AT_ONCE)
        .map_err(|TryChunksError(_, error)| error);
    while let Some(chunk) = chunks.try_next().await? {
        let is_export = |file: &ListedFile| {
            file.access_error.is_some() || export_name(file.file_name()).is_some()
        };
        let (exports, others): (Vec<ListedFile>, Vec<ListedFile>) =
            chunk.into_iter().partition(is_export);
        for file in others {
            if let Some((_, ending)) = file.file_name().rsplit_once('.')
                && listing.other_endings.len() < MAX_NOTED_ENDINGS
            {
                listing.other_endings.insert(ending.to_owned());
            }
        }
        present_digests.extend(exports.iter().map(|file| digest(&file.name)));

        let records = &feed.state.records;
        let due = records
            .read(move |records| due_among(records, exports, options_digest, turbine_count))
            .await?;
        for file in due {
            oldest.insert((file.listed.modified, file.listed.name.clone()), file);
            if oldest.len() > MAX_DUE {
                oldest.pop_last();
                listing.is_cut_short = true;
            }
        }
    }
    listing.due = oldest.into_values().collect();
    forget_absent(feed, present_digests).await?;
    Ok(listing)
}

/// Deletes the records of up to [`FILES_AT_ONCE`] files that have left the source.
/// `present_digests` has the digest of each export's name in the source.
async fn forget_absent(feed: &Feed, mut present_digests: Vec<u64>) -> Result<()> {
    present_digests.sort_unstable();
    let forgetting = feed.state.records.write(move |records| {
        let mut count = 0;
        for record in records.scan(&FILES.key()) {
            let name = record?.name;
            if present_digests.binary_search(&digest(&name)).is_err() {
                records.delete(FILES.key().name(&name));
                records.delete(FILES_SET_ASIDE.key().name(&name));
                count += 1;
            }
            if count == FILES_AT_ONCE {
                break;
            }
        }
        Ok(count)
    });
    if forgetting.await? > 0 {
        feed.health.report_soon();
    }
    Ok(())
}

/// Records that a file was read. `reason` says why it is set aside, or is `None` if it is not.
pub(super) async fn record(feed: &Feed, record: FileRecord, reason: Option<String>) -> Result<()> {
    let name = record.name.clone();
    let new_reason = reason.clone();
    let recording = feed.state.records.write(move |records| {
        let key = || FILES_SET_ASIDE.key().name(&record.name);
        let former_reason = records.get(&key())?.map(|entry| entry.reason);
        let has_changed = former_reason != reason;
        if has_changed {
            match reason {
                Some(reason) => {
                    let entry = SetAside {
                        item: record.name.clone(),
                        reason,
                        at: Timestamp::now(),
                    };
                    records.put(key(), &entry)?;
                }
                None => records.delete(key()),
            }
        }
        records.put(FILES.key().name(&record.name), &record)?;
        Ok(has_changed)
    });
    if recording.await? {
        match new_reason {
            Some(reason) => tracing::warn!(file = name, reason, "a file is set aside"),
            None => tracing::info!(file = name, "a file is no longer set aside"),
        }
        feed.health.report_soon();
    }
    Ok(())
}
