//! One of a farm's histories, and which segments it has.

use std::{
    collections::BTreeSet,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

use rotorwatch_domain::{ColumnName, Result, Timestamp};
use rotorwatch_store::{Frames, History, Segment};

/// A sender waits no longer than this for the history to be listed.
const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Series<K> {
    pub(crate) history: History<K>,
    index: Mutex<Index>,
    listing: tokio::sync::Mutex<()>,
    /// Held while segments are merged or deleted, and by a backup while it copies them.
    pub(crate) tidying: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Index {
    published: Vec<Segment>,
    /// Merged or expired, and still to be deleted.
    replaced: Vec<Segment>,
    /// The numbers of segments that are being written, or whose call has not ended.
    reserved: BTreeSet<u64>,
    next: u64,
    listed: bool,
    /// Where the numbers began, if they had to before the store could be listed.
    guessed: Option<u64>,
}

/// Segments that become visible together, when this is dropped.
pub(crate) struct Draft<'a, K> {
    series: &'a Series<K>,
    numbers: Vec<u64>,
    written: Vec<Segment>,
}

impl<K> Series<K> {
    fn index(&self) -> MutexGuard<'_, Index> {
        self.index.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<K: ColumnName> Series<K> {
    /// Numbers start at `least`, or after the last that is stored.
    pub(crate) fn new(history: History<K>, least: u64) -> Self {
        let index = Mutex::new(Index {
            next: least,
            ..Index::default()
        });
        Self {
            history,
            index,
            listing: Default::default(),
            tidying: Default::default(),
        }
    }

    /// Learns what was stored before this process began.
    async fn list(&self) -> Result<()> {
        let _turn = self.listing.lock().await;
        if !self.index().listed {
            self.history.unspool().await?;
            let (mut found, replaced) = self.history.list().await?;
            let mut index = self.index();
            found.retain(|segment| index.guessed.is_none_or(|first| segment.sequence < first));
            index.next = index
                .next
                .max(found.last().map_or(0, |last| last.sequence + 1));
            index.published.extend(found);
            (index.replaced, index.listed) = (replaced, true);
        }
        Ok(())
    }

    /// The visible segments, in order and all in object storage, and the number below which no other will ever appear.
    pub(crate) async fn snapshot(&self) -> Result<(Vec<Segment>, u64)> {
        self.list().await?;
        let (mut segments, complete_below) = {
            let index = self.index();
            (
                index.published.clone(),
                index.reserved.first().copied().unwrap_or(index.next),
            )
        };
        segments.sort_by_key(|segment| segment.sequence);
        self.history
            .unspool()
            .await
            .map(|()| (segments, complete_below))
    }

    pub(crate) async fn draft(&self) -> Draft<'_, K> {
        if self.index().guessed.is_none() {
            let _ = tokio::time::timeout(PATIENCE, self.list()).await;
        }
        let mut index = self.index();
        if !index.listed && index.guessed.is_none() {
            // No farm has had a segment for each microsecond, so this is beyond every number that is stored.
            index.next = index.next.max(
                SystemTime::UNIX_EPOCH
                    .elapsed()
                    .map_or(0, |since| since.as_micros() as u64),
            );
            index.guessed = Some(index.next);
        }
        Draft {
            series: self,
            numbers: Vec::new(),
            written: Vec::new(),
        }
    }

    fn replace(&self, old: &[Segment], new: Option<Segment>) {
        let mut index = self.index();
        index.published.retain(|segment| !old.contains(segment));
        index.published.extend(new);
        index.replaced.extend(old);
    }

    /// Merges crowded windows, and deletes those that end by `expiry`, among the segments with numbers under `below`.
    /// Gives how many segments were deleted.
    pub(crate) async fn tidy(&self, expiry: Timestamp, below: u64) -> Result<usize> {
        let Ok(_turn) = self.tidying.try_lock() else {
            return Ok(0);
        };
        let (segments, complete_below) = self.snapshot().await?;
        let settled = segments
            .into_iter()
            .filter(|segment| segment.sequence < complete_below.min(below));
        let (expired, kept): (Vec<Segment>, Vec<Segment>) =
            settled.partition(|segment| segment.window().until <= expiry);
        self.replace(&expired, None);
        for mut run in Segment::due(&kept) {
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
    pub(crate) async fn write(&mut self, frames: Frames<K>) -> Result<()> {
        let reserve = || {
            let mut index = self.series.index();
            let number = index.next;
            index.next += 1;
            index.reserved.insert(number);
            self.numbers.push(number);
            number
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
            .retain(|number| !self.numbers.contains(number));
    }
}
