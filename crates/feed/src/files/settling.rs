//! Decides when a changed file is ready to be read.

use std::{
    collections::HashMap,
    time::{Duration, Instant, UNIX_EPOCH},
};

use rotorwatch_domain::Timestamp;

use super::{origin::ListedFile, progress::DueFile, staging::Stability};
use crate::{Settings, time::span};

/// A file that has kept changing for this many times `Timing::settle` is read as far as it is
/// complete.
pub(super) const SETTLING_TIMES_UNTIL_OVERDUE: u32 = 3;

/// A file that is to be read in this round.
pub(super) struct ReadyFile {
    pub(super) listed: ListedFile,
    pub(super) stability: Stability,
    pub(super) unchanged_since: Timestamp,
}

/// A due file that has not been recorded as read yet.
struct WatchedFile {
    version: String,
    /// When this version was first listed.
    unchanged_since: Instant,
    /// When the file became due, or was last found overdue.
    changing_since: Instant,
}

/// Follows the due files from one listing to the next.
#[derive(Default)]
pub(super) struct Watcher {
    files_by_name: HashMap<String, WatchedFile>,
}

impl Watcher {
    pub(super) fn is_empty(&self) -> bool {
        self.files_by_name.is_empty()
    }

    pub(super) fn forget(&mut self, name: &str) {
        self.files_by_name.remove(name);
    }

    /// Watches the `due` files and no others. Returns those that have settled or are overdue.
    pub(super) fn take_ready(&mut self, due: Vec<DueFile>, settings: &Settings) -> Vec<ReadyFile> {
        let timing = settings.timing;
        let now = Instant::now();
        let mut watched_before = std::mem::take(&mut self.files_by_name);
        let mut ready = Vec::new();
        for file in due {
            let version = &file.listed.version;
            let mut watched = match watched_before.remove(&file.listed.name) {
                Some(earlier) if earlier.version == *version => earlier,
                earlier => WatchedFile {
                    version: version.clone(),
                    unchanged_since: now,
                    changing_since: earlier.map_or(now, |earlier| earlier.changing_since),
                },
            };

            let unchanged_for = now - watched.unchanged_since;
            let unchanged_since = unchanged_since(&file, unchanged_for, settings.once);
            let was_read = file
                .record
                .as_ref()
                .is_some_and(|record| record.version == *version);
            let stability = if was_read || unchanged_for >= timing.settle {
                if Timestamp::now() >= unchanged_since + span(timing.last_line) {
                    Some(Stability::Finished)
                } else {
                    Some(Stability::Settled)
                }
            } else if now - watched.changing_since >= timing.settle * SETTLING_TIMES_UNTIL_OVERDUE {
                watched.changing_since = now;
                Some(Stability::Changing)
            } else {
                None
            };

            // A ready file stays watched until it is recorded, so that it need not settle again
            // after an outage.
            self.files_by_name.insert(file.listed.name.clone(), watched);
            if let Some(stability) = stability {
                ready.push(ReadyFile {
                    listed: file.listed,
                    stability,
                    unchanged_since,
                });
            }
        }
        ready
    }
}

/// Since when a file has had its current version.
///
/// The source's clock may be wrong. So the modification time is used only for a new file of a feed
/// that runs once, which cannot wait to see whether the file changes.
fn unchanged_since(file: &DueFile, watched_for: Duration, runs_once: bool) -> Timestamp {
    let observed = Timestamp::now() - span(watched_for);
    match &file.record {
        Some(record) if record.version == file.listed.version => record.unchanged_since,
        None if runs_once => {
            let since_1970 = file
                .listed
                .modified
                .duration_since(UNIX_EPOCH)
                .unwrap_or_default();
            Timestamp::from_unix(since_1970.as_secs() as i64)
                .map_or(observed, |modified| modified.min(observed))
        }
        _ => observed,
    }
}
