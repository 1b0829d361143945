//! A farm's time series. It is stored as segments that are written once, and combined when they are
//! read.
//!
//! This module lists, appends and deletes segments. `reading` answers queries, using `fetching` to
//! load segments within a memory limit. `merging` replaces many segments with one.

mod fetching;
mod merging;
mod reading;

use std::{
    collections::{BTreeMap, BTreeSet},
    marker::PhantomData,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream::FuturesOrdered};
use object_store::path::Path;
use rotorwatch_domain::{
    ColumnName, Corrections, Edit, FarmId, Frame, Period, Result, RowTimes, SignalName, Timestamp,
    TurbineId,
};

pub use self::{fetching::SizeLimit, reading::Slice};
use crate::{
    Objects, Segment, Spool, checksum, compute_inline_if_small,
    parquet::{self, Layer},
    segment::window,
    spool::Destination,
};

/// How many windows are encoded at a time during an append.
const CONCURRENT_ENCODINGS: usize = 3;
const CONCURRENT_READS: usize = 4;
/// How many characters of a farm's name go in the name of its folder.
const FOLDER_NAME_CHARACTERS: usize = 40;
/// How many hexadecimal digits of the hash of a farm's name go in the name of its folder.
const FOLDER_HASH_DIGITS: usize = 16;

/// Each turbine's rows.
pub type Frames<K = SignalName> = BTreeMap<TurbineId, Frame<K>>;

/// A filter that selects columns by name.
pub(crate) type Columns = Arc<dyn Fn(&str) -> bool + Send + Sync>;

/// Selects what to read from a history.
#[derive(Clone)]
pub struct Query {
    pub period: Period,
    /// The turbines to read. An empty list means all turbines.
    pub turbines: Vec<TurbineId>,
    /// Selects columns by name. `None` means all columns.
    pub columns: Option<Columns>,
    /// Only rows with a sequence number lower than this are read.
    pub below: u64,
}

impl Query {
    /// A query for everything in `period`.
    pub fn of(period: Period) -> Self {
        Self {
            period,
            turbines: Vec::new(),
            columns: None,
            below: u64::MAX,
        }
    }
}

/// How a row in a later segment combines with a row of the same turbine and time in an earlier one.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Overlap {
    /// Each value in the later row replaces the earlier value.
    ByValue,
    /// The later row replaces the whole earlier row. A row with no value removes it.
    ByRow,
}

/// The folder of a farm's history. A farm's name is free text, so the folder is named by a
/// sanitised prefix of the name and a hash of the whole name.
pub(crate) fn farm_folder(farm: &FarmId) -> String {
    let sanitise = |character: char| {
        if character.is_ascii_alphanumeric() {
            character.to_ascii_lowercase()
        } else {
            '-'
        }
    };
    let prefix: String = farm
        .as_str()
        .chars()
        .take(FOLDER_NAME_CHARACTERS)
        .map(sanitise)
        .collect();
    let hash = checksum(farm.as_str().as_bytes()).to_string();
    format!("history/{prefix}-{}", &hash[..FOLDER_HASH_DIGITS])
}

/// Returns the frames' rows in one window, as layers. A frame that lies wholly in the window is
/// moved instead of copied, and left empty.
fn take_layers<K: ColumnName>(
    frames: &mut Frames<K>,
    window: Period,
    sequence: u64,
) -> Vec<Layer<K>> {
    let mut layers = Vec::new();
    for (turbine, frame) in frames {
        let in_window = window.rows(frame.times());
        if in_window.is_empty() {
            continue;
        }
        let mut rows = if in_window.len() == frame.len() {
            std::mem::take(frame)
        } else {
            frame.slice(in_window)
        };
        rows.drop_empty_columns();
        layers.push(Layer {
            turbine: turbine.clone(),
            sequences: vec![sequence; rows.len()],
            rows,
        });
    }
    layers
}

/// One time series of one farm: its rows or its scores. `K` is the type of the column names.
pub struct History<K = SignalName> {
    pub(crate) objects: Objects,
    folder: Path,
    overlap: Overlap,
    corrections: Mutex<Arc<Corrections>>,
    spool: Option<Arc<Spool>>,
    /// Grows by one for each segment that goes to the spool. A drain is needed while it is ahead of
    /// `drained`.
    spooled: AtomicU64,
    /// The value of `spooled` at the start of the last successful drain.
    drained: tokio::sync::Mutex<u64>,
    columns: PhantomData<K>,
}

/// Where a farm's rows end. A lone row is one that lies far from the others: see [`RowTimes`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RowsEnd {
    /// The end of the last row that is not lone. `None` if there are no rows.
    pub end: Option<Timestamp>,
    /// The time of the last lone row after `end`, if there is one.
    pub lone_row: Option<Timestamp>,
}

impl History {
    /// The history of a farm's SCADA rows.
    pub fn rows(objects: &Objects, farm: &FarmId) -> Self {
        Self::new(objects, farm, "rows", Overlap::ByValue)
    }

    /// Makes appends fall back to `spool` when the store is unavailable or slow.
    #[must_use]
    pub fn with_spool(self, spool: Arc<Spool>) -> Self {
        Self {
            spool: Some(spool),
            // The spool may hold segments from an earlier run, so the first `unspool` must drain
            // it.
            spooled: AtomicU64::new(1),
            ..self
        }
    }

    /// Sets the corrections that every later read applies.
    pub fn set_corrections(&self, corrections: Corrections) {
        *self
            .corrections
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = Arc::new(corrections);
    }

    /// Finds where the rows before `horizon` end, ignoring lone rows that lie far ahead of the
    /// others.
    pub async fn find_rows_end(&self, segments: &[Segment], horizon: Timestamp) -> Result<RowsEnd> {
        let mut times = RowTimes::default();
        let mut last_row = None;
        let windows = Segment::windows(segments, Period::between(None, Some(horizon)));
        for window in windows.into_iter().rev() {
            let mut pieces = self
                .read_in_pieces(segments, self.times_query(window))
                .boxed();
            while let Some(frames) = pieces.try_next().await? {
                for (turbine, rows) in frames {
                    times.add(&turbine, rows.times());
                    last_row = last_row.max(rows.times().last().copied());
                }
            }
            if times.has_certain_end() {
                break;
            }
        }

        let end = times.period().map(|period| period.until);
        Ok(RowsEnd {
            end,
            lone_row: last_row.filter(|&last| Some(last) >= end),
        })
    }

    /// Returns the cheapest query that gives the times of the rows in `period`.
    ///
    /// Usually it reads no columns. But a row disappears when its last value is withdrawn, so all
    /// columns must be read if single signals have been withdrawn in the period.
    pub fn times_query(&self, period: Period) -> Query {
        let withdraws_signals = |edit: &Edit| match edit {
            Edit::Withdrawal(withdrawal) => {
                !withdrawal.signals.is_empty() && withdrawal.period.overlaps(period)
            }
            Edit::SignalRename(_) | Edit::TurbineRename(_) => false,
        };
        if self.corrections().active_edits().any(withdraws_signals) {
            return Query::of(period);
        }
        Query {
            columns: Some(Arc::new(|_| false)),
            ..Query::of(period)
        }
    }
}

impl History<String> {
    /// The history of a farm's predictions and charts, in the columns of
    /// [`scores_to_frame`](crate::scores_to_frame).
    pub fn scores(objects: &Objects, farm: &FarmId) -> Self {
        Self::new(objects, farm, "scores", Overlap::ByRow)
    }
}

impl<K: ColumnName> History<K> {
    fn new(objects: &Objects, farm: &FarmId, series: &str, overlap: Overlap) -> Self {
        Self {
            objects: objects.clone(),
            folder: format!("{}/{series}", farm_folder(farm)).into(),
            overlap,
            corrections: Mutex::default(),
            spool: None,
            spooled: AtomicU64::new(0),
            drained: Default::default(),
            columns: PhantomData,
        }
    }

    pub fn corrections(&self) -> Arc<Corrections> {
        self.corrections
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    pub(crate) fn path(&self, segment: Segment) -> Path {
        Path::from(format!("{}/{}", self.folder, segment.file_name()))
    }

    /// Moves every segment that was appended before this call from the spool to the store.
    pub async fn unspool(&self) -> Result<()> {
        let mut drained = self.drained.lock().await;
        let spooled = self.spooled.load(SeqCst);
        if let Some(spool) = &self.spool
            && *drained < spooled
        {
            spool.drain(&self.objects, &self.folder).await?;
            *drained = spooled;
        }
        Ok(())
    }

    /// Returns two lists, both sorted by sequence number: the current segments, and the segments
    /// that compaction has replaced but not yet deleted.
    pub async fn list(&self) -> Result<(Vec<Segment>, Vec<Segment>)> {
        // A listing that runs during a compaction can miss both the old segments and the new one. A
        // second listing then has the new one.
        let mut objects = self.objects.list(&self.folder).await?;
        objects.extend(self.objects.list(&self.folder).await?);

        let mut segments: Vec<Segment> = objects
            .iter()
            .filter_map(|(path, bytes)| Segment::parse(path.filename()?, *bytes))
            .collect();
        segments.sort_by_key(|segment| {
            (
                segment.sequence,
                segment.first,
                segment.period.from,
                segment.period.until,
            )
        });
        segments.dedup();

        let merged: Vec<Segment> = segments
            .iter()
            .copied()
            .filter(|segment| segment.is_merged())
            .collect();
        let is_replaced = |segment: Segment| {
            merged
                .iter()
                .any(|&other| other != segment && other.covers(segment))
        };
        Ok(segments
            .into_iter()
            .partition(|&segment| !is_replaced(segment)))
    }

    /// Writes one segment for each window in which the frames have rows. `next_sequence` numbers
    /// each segment, and `on_written` is called once the segment is stored or spooled.
    pub async fn append(
        &self,
        frames: &Frames<K>,
        next_sequence: impl FnMut() -> u64,
        on_written: impl FnMut(Segment),
    ) -> Result<()> {
        self.append_owned(frames.clone(), next_sequence, on_written)
            .await
    }

    /// Like [`append`](Self::append), but a frame that lies in one window is not copied.
    pub async fn append_owned(
        &self,
        mut frames: Frames<K>,
        mut next_sequence: impl FnMut() -> u64,
        mut on_written: impl FnMut(Segment),
    ) -> Result<()> {
        let window_starts: BTreeSet<Timestamp> = frames
            .values()
            .flat_map(Frame::times)
            .map(|&time| window(time).from)
            .collect();
        let mut window_starts = window_starts.into_iter();

        let mut encodings = FuturesOrdered::new();
        loop {
            let free_slots = CONCURRENT_ENCODINGS - encodings.len();
            for start in window_starts.by_ref().take(free_slots) {
                let sequence = next_sequence();
                let layers = take_layers(&mut frames, window(start), sequence);
                encodings.push_back(self.encode_window(layers, start, sequence));
            }

            let Some((segment, bytes)) = encodings.try_next().await? else {
                return Ok(());
            };
            self.store_or_spool(segment, bytes).await?;
            on_written(segment);
        }
    }

    async fn store_or_spool(&self, segment: Segment, bytes: Bytes) -> Result<()> {
        let path = self.path(segment);
        let Some(spool) = &self.spool else {
            return self.objects.put(&path, bytes).await;
        };
        if spool.put(&self.objects, &path, bytes).await? == Destination::Spool {
            self.spooled.fetch_add(1, SeqCst);
        }
        Ok(())
    }

    /// Encodes the layers of the window that begins at `start` as one segment.
    async fn encode_window(
        &self,
        layers: Vec<Layer<K>>,
        start: Timestamp,
        sequence: u64,
    ) -> Result<(Segment, Bytes)> {
        let period = layers
            .iter()
            .filter_map(|layer| layer.rows.period())
            .reduce(Period::spanning);
        let overlap = self.overlap;
        let values = layers.iter().map(|layer| layer.rows.cells()).sum();
        let bytes =
            compute_inline_if_small(values, move || parquet::encode(&layers, overlap)).await?;
        let segment = Segment {
            sequence,
            first: sequence,
            period: period.unwrap_or(window(start)),
            bytes: bytes.len() as u64,
        };
        Ok((segment, bytes))
    }

    pub async fn delete(&self, segments: &[Segment]) -> Result<()> {
        let deletes = futures::stream::iter(segments.to_vec())
            .map(|segment| async move { self.objects.delete(&self.path(segment)).await });
        deletes
            .buffer_unordered(CONCURRENT_READS)
            .boxed()
            .try_collect()
            .await
    }
}

#[cfg(test)]
mod size_tests;
#[cfg(test)]
mod tests;
