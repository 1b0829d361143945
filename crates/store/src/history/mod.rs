//! A farm's time series: segments that are written once, and merged when they are read.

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

pub use self::{fetching::MostValues, reading::Slice};
use crate::{
    Objects, Segment, Spool, checksum, computing_sized,
    parquet::{self, Layer},
    segment::window,
};

/// The next windows are encoded while one is being stored.
const CONCURRENT_ENCODINGS: usize = 3;
const CONCURRENT_READS: usize = 4;

/// Each turbine's rows.
pub type Frames<K = SignalName> = BTreeMap<TurbineId, Frame<K>>;

pub(crate) type Columns = Arc<dyn Fn(&str) -> bool + Send + Sync>;

/// What to read of a history.
#[derive(Clone)]
pub struct Query {
    pub period: Period,
    /// All if there are none.
    pub turbines: Vec<TurbineId>,
    /// Picks columns by name.
    pub columns: Option<Columns>,
    /// Only what came under a lower sequence number.
    pub below: u64,
}

impl Query {
    pub fn of(period: Period) -> Self {
        Self {
            period,
            turbines: Vec::new(),
            columns: None,
            below: u64::MAX,
        }
    }
}

/// What a later segment does to a row that an earlier one has too.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Overlap {
    /// Each value that it has replaces the earlier one.
    ByValue,
    /// Its row replaces the earlier one whole. A row with no value removes it.
    ByRow,
}

/// A farm's name is free text, so its folder is a harmless part of the name and a hash of the whole.
pub(crate) fn farm_folder(farm: &FarmId) -> String {
    let plain = farm.as_str().chars().map(|c| {
        if c.is_ascii_alphanumeric() {
            c.to_ascii_lowercase()
        } else {
            '-'
        }
    });
    let hash = checksum(farm.as_str().as_bytes()).to_string();
    format!(
        "history/{}-{}",
        plain.take(40).collect::<String>(),
        &hash[..16]
    )
}

/// The frames' rows in one window. A frame that has no others is taken whole, and left empty.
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

/// One series of one farm, whose columns are named by `K`.
pub struct History<K = SignalName> {
    pub(crate) objects: Objects,
    folder: Path,
    overlap: Overlap,
    corrections: Mutex<Arc<Corrections>>,
    spool: Option<Arc<Spool>>,
    /// Counts the segments that have gone to the spool, and then how many had when it was last drained.
    spooled: AtomicU64,
    drained: tokio::sync::Mutex<u64>,
    columns: PhantomData<K>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RowsEnd {
    /// The end of the last row that is not lone. Absent if there are no rows.
    pub end: Option<Timestamp>,
    /// The time of the last lone row after that.
    pub lone_row: Option<Timestamp>,
}

impl History {
    /// The SCADA rows.
    pub fn rows(objects: &Objects, farm: &FarmId) -> Self {
        Self::new(objects, farm, "rows", Overlap::ByValue)
    }

    /// Has segments wait in the spool when the store does not take them. Some may be there from before.
    #[must_use]
    pub fn with_spool(self, spool: Arc<Spool>) -> Self {
        Self {
            spool: Some(spool),
            spooled: AtomicU64::new(1),
            ..self
        }
    }

    /// Has every later read apply these.
    pub fn set_corrections(&self, corrections: Corrections) {
        *self
            .corrections
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = Arc::new(corrections);
    }

    /// Where the rows before `horizon` end, without lone rows that lie far ahead of the others.
    pub async fn end(&self, segments: &[Segment], horizon: Timestamp) -> Result<RowsEnd> {
        let mut times = RowTimes::default();
        let mut last_row = None;
        for window in Segment::windows(segments, Period::between(None, Some(horizon)))
            .into_iter()
            .rev()
        {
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

    /// The cheapest query that gives the times of a period's rows. A row goes with its last value, so after a
    /// withdrawal of values all columns must be read.
    pub fn times_query(&self, period: Period) -> Query {
        let corrections = self.corrections();
        let takes_values = corrections.standing().any(|edit| {
            matches!(edit, Edit::Withdrawal(taken) if !taken.signals.is_empty() && taken.period.overlaps(period))
        });
        let no_columns: Columns = Arc::new(|_| false);
        Query {
            columns: (!takes_values).then_some(no_columns),
            ..Query::of(period)
        }
    }
}

impl History<String> {
    /// The predictions and charts, as [`scores_to_frame`](crate::scores_to_frame) lays them out.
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

    /// Moves to the store all that was appended before now.
    pub async fn unspool(&self) -> Result<()> {
        let mut drained = self.drained.lock().await;
        let spooled = self.spooled.load(SeqCst);
        if let Some(spool) = self.spool.as_ref().filter(|_| *drained < spooled) {
            spool.drain(&self.objects, &self.folder).await?;
            *drained = spooled;
        }
        Ok(())
    }

    /// The segments in order, and apart from them those that compaction has replaced and not yet deleted.
    pub async fn list(&self) -> Result<(Vec<Segment>, Vec<Segment>)> {
        // A listing that runs beside a compaction can miss both the old segments and the new. The next one cannot.
        let paths = [
            self.objects.list(&self.folder).await?,
            self.objects.list(&self.folder).await?,
        ]
        .concat();
        let mut all: Vec<Segment> = paths
            .iter()
            .filter_map(|(path, bytes)| Segment::parse(path.filename()?, *bytes))
            .collect();
        all.sort_by_key(|segment| {
            (
                segment.sequence,
                segment.first,
                segment.period.from,
                segment.period.until,
            )
        });
        all.dedup();
        let merged: Vec<Segment> = all
            .iter()
            .copied()
            .filter(|segment| segment.first < segment.sequence)
            .collect();
        Ok(all.into_iter().partition(|&segment| {
            !merged
                .iter()
                .any(|&other| other != segment && other.covers(segment))
        }))
    }

    /// Writes one segment for each window that the frames touch, numbered by `next`. `written` hears of each.
    pub async fn append(
        &self,
        frames: &Frames<K>,
        next: impl FnMut() -> u64,
        written: impl FnMut(Segment),
    ) -> Result<()> {
        self.append_owned(frames.clone(), next, written).await
    }

    /// The same, without a copy of the frames that lie in one window.
    pub async fn append_owned(
        &self,
        mut frames: Frames<K>,
        mut next: impl FnMut() -> u64,
        mut written: impl FnMut(Segment),
    ) -> Result<()> {
        let starts: BTreeSet<Timestamp> = frames
            .values()
            .flat_map(Frame::times)
            .map(|&time| window(time).from)
            .collect();
        let mut starts = starts.into_iter();
        let mut encoding = FuturesOrdered::new();
        loop {
            for start in starts.by_ref().take(CONCURRENT_ENCODINGS - encoding.len()) {
                let sequence = next();
                let layers = take_layers(&mut frames, window(start), sequence);
                encoding.push_back(self.encode_window(layers, start, sequence));
            }
            let Some((segment, bytes)) = encoding.try_next().await? else {
                return Ok(());
            };
            match &self.spool {
                Some(spool) => {
                    _ = self.spooled.fetch_add(
                        spool
                            .put(&self.objects, &self.path(segment), bytes)
                            .await?
                            .into(),
                        SeqCst,
                    )
                }
                None => self.objects.put(&self.path(segment), bytes).await?,
            }
            written(segment);
        }
    }

    /// The segment of the layers of the window that begins at `start`.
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
        let bytes = computing_sized(values, move || parquet::encode(&layers, overlap)).await?;
        let period = period.unwrap_or(window(start));
        Ok((
            Segment {
                sequence,
                first: sequence,
                period,
                bytes: bytes.len() as u64,
            },
            bytes,
        ))
    }

    pub async fn delete(&self, segments: &[Segment]) -> Result<()> {
        let each = futures::stream::iter(segments.to_vec())
            .map(|segment| async move { self.objects.delete(&self.path(segment)).await });
        each.buffer_unordered(CONCURRENT_READS)
            .boxed()
            .try_collect()
            .await
    }
}

#[cfg(test)]
mod size_tests;
#[cfg(test)]
mod tests;
