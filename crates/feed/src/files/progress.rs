//! What has become of each file, and which files are to be read next.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::SystemTime,
};

use futures::TryStreamExt;
use rotorwatch_domain::{Result, Timestamp, feed::SetAside};
use rotorwatch_store::{Reader, Table};
use serde::{Deserialize, Serialize};

use super::{
    names::export_name,
    origin::{Listed, Origin},
};
use crate::{Feed, digest::digest, health::FILES_SET_ASIDE};

/// By the file's name.
const FILES: Table<FileRecord> = Table::new("file");
/// One listing takes up so many files at most, the oldest first. The next listing goes on.
const MOST_DUE: usize = 20_000;
/// So many files are looked up or forgotten at a time.
const FILES_AT_ONCE: usize = 1000;
const MOST_NOTED_ENDINGS: usize = 20;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct FileRecord {
    pub(super) name: String,
    /// The version that was read.
    pub(super) version: String,
    /// The digest of the flags and the mapping that it was read with.
    pub(super) options: u64,
    /// For a log or an asset table: how many turbines the farm had. Its entries of other turbines were left out.
    pub(super) turbines: Option<usize>,
    /// Since when it has had this version.
    pub(super) unchanged_since: Timestamp,
    /// When to read it again even if it has not changed.
    pub(super) retry_at: Option<Timestamp>,
}

/// A file that is new, has changed, or is to be read again.
#[derive(Clone)]
pub(super) struct DueFile {
    pub(super) listed: Listed,
    pub(super) record: Option<FileRecord>,
}

#[derive(Default)]
pub(super) struct Listing {
    /// The oldest first, so that a later file corrects an earlier one.
    pub(super) due: Vec<DueFile>,
    /// Whether more files are due than these.
    pub(super) is_cut_short: bool,
    /// The endings of the files that are passed over.
    pub(super) other_endings: BTreeSet<String>,
}

fn due_among(
    records: &Reader,
    files: Vec<Listed>,
    options: u64,
    turbines: usize,
) -> Result<Vec<DueFile>> {
    let now = Timestamp::now();
    let mut due = Vec::new();
    for listed in files {
        let record = records.get(&FILES.key().name(&listed.name))?;
        let is_done = record.as_ref().is_some_and(|record| {
            record.version == listed.version
                && record.options == options
                && record.turbines.is_none_or(|count| count == turbines)
                && record.retry_at.is_none_or(|retry_at| now < retry_at)
        });
        if !is_done {
            due.push(DueFile { listed, record });
        }
    }
    Ok(due)
}

/// Lists the source, and forgets the files that have left it. `options` and `turbines` are as in [`FileRecord`].
pub(super) async fn list(
    feed: &Feed,
    origin: &Origin,
    options: u64,
    turbines: usize,
) -> Result<Listing> {
    let mut listing = Listing::default();
    let mut oldest = BTreeMap::<(SystemTime, String), DueFile>::new();
    let mut present = Vec::new();
    let mut chunks = origin
        .list()
        .try_chunks(FILES_AT_ONCE)
        .map_err(|error| error.1);
    while let Some(chunk) = chunks.try_next().await? {
        let is_export =
            |file: &Listed| file.obstacle.is_some() || export_name(file.file_name()).is_some();
        let (exports, others): (Vec<Listed>, Vec<Listed>) = chunk.into_iter().partition(is_export);
        for file in others {
            if let Some((_, ending)) = file.file_name().rsplit_once('.')
                && listing.other_endings.len() < MOST_NOTED_ENDINGS
            {
                listing.other_endings.insert(ending.to_owned());
            }
        }
        present.extend(exports.iter().map(|file| digest(&file.name)));
        for file in feed
            .state
            .records
            .read(move |records| due_among(records, exports, options, turbines))
            .await?
        {
            oldest.insert((file.listed.modified, file.listed.name.clone()), file);
            if oldest.len() > MOST_DUE {
                oldest.pop_last();
                listing.is_cut_short = true;
            }
        }
    }
    listing.due = oldest.into_values().collect();
    forget_absent(feed, present).await?;
    Ok(listing)
}

/// `present` has the digest of each name in the source.
async fn forget_absent(feed: &Feed, mut present: Vec<u64>) -> Result<()> {
    present.sort_unstable();
    let forgetting = feed.state.records.write(move |records| {
        let mut count = 0;
        for record in records.scan(&FILES.key()) {
            let name = record?.name;
            if present.binary_search(&digest(&name)).is_err() {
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

/// Records that a file was read, and why it is set aside if it is.
pub(super) async fn record(feed: &Feed, record: FileRecord, reason: Option<String>) -> Result<()> {
    let name = record.name.clone();
    let new_reason = reason.clone();
    let recording = feed.state.records.write(move |records| {
        let key = || FILES_SET_ASIDE.key().name(&record.name);
        let former_reason = records.get(&key())?.map(|entry| entry.reason);
        let has_changed = former_reason != reason;
        match reason.filter(|_| has_changed) {
            Some(reason) => records.put(
                key(),
                &SetAside {
                    item: record.name.clone(),
                    reason,
                    at: Timestamp::now(),
                },
            )?,
            None if has_changed => records.delete(key()),
            None => {}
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
