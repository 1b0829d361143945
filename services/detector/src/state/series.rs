//! A farm's rows or scores in object storage, with an index in memory of their segments.

use std::{
    collections::BTreeSet,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

use rotorwatch_domain::{ColumnName, Result, Timestamp};
use rotorwatch_store::{Frames, History, Segment};

/// The longest that a writer waits for the stored segments to be listed.
const LISTING_TIMEOUT: Duration = Duration::from_secs(10);

/// A history whose columns are named by `K`, and the index of its segments.
pub(crate) struct Series<K> {
    pub(crate) history: History<K>,
    index: Mutex<Index>,
    /// Held while the stored segments are listed, so that only one task lists them.
    listing_lock: tokio::sync::Mutex<()>,
    /// Held while segments are merged or deleted, and by a backup while it copies them.
    pub(crate) compaction_lock: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Index {
    /// The segments that readers see.
    published: Vec<Segment>,
    /// The segments that have been merged or have expired, and have yet to be deleted.
    replaced: Vec<Segment>,
    /// The sequence numbers that belong to open drafts.
    reserved: BTreeSet<u64>,
    next_sequence: u64,
    /// Whether the segments from before this process started have been added.
    is_listed: bool,
    /// The first sequence number that this process chose, if it had to write before it could list
    /// the store.
    guessed_start: Option<u64>,
}

/// The visible segments of a series at one moment.
pub(crate) struct Snapshot {
    /// The segments by ascending sequence number. All are in object storage, none in the spool.
    pub(crate) segments: Vec<Segment>,
    /// No new rows will ever appear under a lower sequence number than this.
    pub(crate) complete_below: u64,
}

/// A group of new segments. They become visible together when the draft is dropped, even if it is
/// dropped because of an error. There is no rollback.
pub(crate) struct Draft<'a, K> {
    series: &'a Series<K>,
    reserved: Vec<u64>,
    written: Vec<Segment>,
}

impl<K> Series<K> {
    fn index(&self) -> MutexGuard<'_, Index> {
        self.index.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<K: ColumnName> Series<K> {
    /// New segments are numbered from `min_sequence`, or from after the last stored segment if that
    /// is higher.
    pub(crate) fn new(history: History<K>, min_sequence: u64) -> Self {
        let index = Mutex::new(Index {
            next_sequence: min_sequence,
            ..Index::default()
        });
        Self {
            history,
            index,
            listing_lock: Default::default(),
            compaction_lock: Default::default(),
        }
    }

    /// Adds the segments from before this process started to the index, unless that has been done.
    async fn ensure_listed(&self) -> Result<()> {
        let _listing_guard = self.listing_lock.lock().await;
        if self.index().is_listed {
            return Ok(());
        }
        self.history.unspool().await?;
        let (mut stored, replaced) = self.history.list().await?;

        let mut index = self.index();
        if let Some(guessed_start) = index.guessed_start {
            // The later segments were written by this process, and their drafts publish them.
            stored.retain(|segment| segment.sequence < guessed_start);
        }
        let after_stored = stored.last().map_or(0, |last| last.sequence + 1);
        index.next_sequence = index.next_sequence.max(after_stored);
        index.published.extend(stored);
        index.replaced = replaced;
        index.is_listed = true;
        Ok(())
    }

    /// Lists the visible segments, and moves any spooled segments to object storage.
    pub(crate) async fn snapshot(&self) -> Result<Snapshot> {
        self.ensure_listed().await?;
        let mut snapshot = {
            let index = self.index();
            let first_reserved = index.reserved.first().copied();
            Snapshot {
                segments: index.published.clone(),
                complete_below: first_reserved.unwrap_or(index.next_sequence),
            }
        };
        snapshot.segments.sort_by_key(|segment| segment.sequence);
        self.history.unspool().await?;
        Ok(snapshot)
    }

    /// Opens a draft. This works even while object storage is down.
    pub(crate) async fn draft(&self) -> Draft<'_, K> {
        if self.index().guessed_start.is_none() {
            let _ = tokio::time::timeout(LISTING_TIMEOUT, self.ensure_listed()).await;
        }

        let mut index = self.index();
        if !index.is_listed && index.guessed_start.is_none() {
            // No farm has written a segment every microsecond, so the Unix time in microseconds is
            // higher than every stored sequence number.
            let unix_micros = SystemTime::UNIX_EPOCH
                .elapsed()
                .map_or(0, |elapsed| elapsed.as_micros() as u64);
            index.next_sequence = index.next_sequence.max(unix_micros);
            index.guessed_start = Some(index.next_sequence);
        }
        Draft {
            series: self,
            reserved: Vec::new(),
            written: Vec::new(),
        }
    }

    /// Hides the `old` segments from readers, queues them for deletion, and publishes `new`.
    fn replace(&self, old: &[Segment], new: Option<Segment>) {
        let mut index = self.index();
        index.published.retain(|segment| !old.contains(segment));
        index.published.extend(new);
        index.replaced.extend(old);
    }

    /// Merges the segments of crowded windows, and deletes the windows that end by `expiry`. Only
    /// segments with sequence numbers under `below` are merged or expired.
    ///
    /// Returns the number of deleted segments. Does nothing while a backup copies the series.
    pub(crate) async fn compact(&self, expiry: Timestamp, below: u64) -> Result<usize> {
        let Ok(_compaction_guard) = self.compaction_lock.try_lock() else {
            return Ok(0);
        };

        let Snapshot {
            segments,
            complete_below,
        } = self.snapshot().await?;
        let settled = segments
            .into_iter()
            .filter(|segment| segment.sequence < complete_below.min(below));
        let (expired, kept): (Vec<Segment>, Vec<Segment>) =
            settled.partition(|segment| segment.window().until <= expiry);
        self.replace(&expired, None);

        for mut run in Segment::runs_to_merge(&kept) {
            while let Some(merged) = self.history.merge(&run).await? {
                let parts: Vec<Segment> = run
                    .iter()
                    .copied()
                    .filter(|&part| merged.covers(part))
                    .collect();
                self.replace(&parts, Some(merged));
                run.retain(|later| later.sequence > merged.sequence);
            }
        }

        let replaced = self.index().replaced.clone();
        self.history.delete(&replaced).await?;
        self.index().replaced.clear();
        Ok(replaced.len())
    }
}

impl<K: ColumnName> Draft<'_, K> {
    /// Writes rows as new segments, which stay invisible until the draft is dropped.
    pub(crate) async fn write(&mut self, frames: Frames<K>) -> Result<()> {
        let reserve = || {
            let mut index = self.series.index();
            let sequence = index.next_sequence;
            index.next_sequence += 1;
            index.reserved.insert(sequence);
            self.reserved.push(sequence);
            sequence
        };
        self.series
            .history
            .append_owned(frames, reserve, |segment| self.written.push(segment))
            .await
    }
}

impl<K> Drop for Draft<'_, K> {
    fn drop(&mut self) {
        let mut index = self.series.index();
        index.published.append(&mut self.written);
        index
            .reserved
            .retain(|sequence| !self.reserved.contains(sequence));
    }
}
