//! A farm's time series: segments that are written once, and merged when they are read.

use std::{
    collections::{BTreeMap, BTreeSet},
    marker::PhantomData,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use rotorwatch_domain::{
    Code, ColumnName, Corrections, Edit, FarmId, Frame, Period, Result, RowTimes, SignalName, Timestamp,
    TurbineId,
};

use crate::{
    Objects, Segment, Spool, blocking, checksum, compaction, corrected,
    parquet::{self, Fetched, Layer, Needed},
    scores::CONDITION,
    segment::window,
};

const CONCURRENT_READS: usize = 4;
/// A segment up to this size is fetched whole. Of a larger one, so much of its end is fetched to find the footer.
const SMALL_BYTES: u64 = 256 << 10;
/// How often a read starts again because compaction has replaced a segment under it.
const REREADS: usize = 5;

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
        Self { period, turbines: Vec::new(), columns: None, below: u64::MAX }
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
    let plain =
        farm.as_str().chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '-' });
    let hash = checksum(farm.as_str().as_bytes()).to_string();
    format!("history/{}-{}", plain.take(40).collect::<String>(), &hash[..16])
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
        Self { spool: Some(spool), spooled: AtomicU64::new(1), ..self }
    }

    /// Has every later read apply these.
    pub fn set_corrections(&self, corrections: Corrections) {
        *self.corrections.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(corrections);
    }

    /// Where the rows before `horizon` end, without lone rows that lie far ahead of the others.
    pub async fn end(&self, segments: &[Segment], horizon: Timestamp) -> Result<RowsEnd> {
        let mut times = RowTimes::default();
        let mut last_row = None;
        for window in Segment::windows(segments, Period::between(None, Some(horizon))).into_iter().rev() {
            for (turbine, rows) in self.read(segments, self.times_query(window)).await? {
                times.add(&turbine, rows.times());
                last_row = last_row.max(rows.times().last().copied());
            }
            if times.has_certain_end() {
                break;
            }
        }
        let end = times.period().map(|period| period.until);
        Ok(RowsEnd { end, lone_row: last_row.filter(|&last| Some(last) >= end) })
    }

    /// The cheapest query that gives the times of a period's rows. A row goes with its last value, so after a
    /// withdrawal of values all columns must be read.
    pub fn times_query(&self, period: Period) -> Query {
        let corrections = self.corrections();
        let takes_values = corrections.standing().any(|edit| {
            matches!(edit, Edit::Withdrawal(taken) if !taken.signals.is_empty() && taken.period.overlaps(period))
        });
        let no_columns: Columns = Arc::new(|_| false);
        Query { columns: (!takes_values).then_some(no_columns), ..Query::of(period) }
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
        self.corrections.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn path(&self, segment: Segment) -> Path {
        Path::from(format!("{}/{}", self.folder, segment.file_name()))
    }

    /// Moves to the store all that was appended before now.
    pub async fn unspool(&self) -> Result<()> {
        let (mut drained, spooled) = (self.drained.lock().await, self.spooled.load(SeqCst));
        if let Some(spool) = self.spool.as_ref().filter(|_| *drained < spooled) {
            spool.drain(&self.objects, &self.folder).await?;
            *drained = spooled;
        }
        Ok(())
    }

    /// The segments in order, and apart from them those that compaction has replaced and not yet deleted.
    pub async fn list(&self) -> Result<(Vec<Segment>, Vec<Segment>)> {
        // A listing that runs beside a compaction can miss both the old segments and the new. The next one cannot.
        let paths = [self.objects.list(&self.folder).await?, self.objects.list(&self.folder).await?].concat();
        let mut all: Vec<Segment> =
            paths.iter().filter_map(|(path, bytes)| Segment::parse(path.filename()?, *bytes)).collect();
        all.sort_by_key(|segment| {
            (segment.sequence, segment.first, segment.period.from, segment.period.until)
        });
        all.dedup();
        let merged: Vec<Segment> =
            all.iter().copied().filter(|segment| segment.first < segment.sequence).collect();
        Ok(all
            .into_iter()
            .partition(|&segment| !merged.iter().any(|&other| other != segment && other.covers(segment))))
    }

    /// Writes one segment for each window that the frames touch, numbered by `next`. `written` hears of each.
    pub async fn append(
        &self,
        frames: &Frames<K>,
        mut next: impl FnMut() -> u64,
        mut written: impl FnMut(Segment),
    ) -> Result<()> {
        let starts: BTreeSet<Timestamp> =
            frames.values().flat_map(Frame::times).map(|&time| window(time).from).collect();
        for start in starts {
            let sequence = next();
            let layers = frames.iter().map(|(turbine, rows)| {
                let rows = rows.during(window(start));
                Layer { turbine: turbine.clone(), sequences: vec![sequence; rows.len()], rows }
            });
            let layers: Vec<Layer<K>> = layers.collect();
            let period = layers.iter().filter_map(|layer| layer.rows.period()).reduce(Period::spanning);
            let overlap = self.overlap;
            let bytes = blocking(move || parquet::encode(&layers, overlap)).await?;
            let segment = Segment {
                sequence,
                first: sequence,
                period: period.unwrap_or(window(start)),
                bytes: bytes.len() as u64,
            };
            match &self.spool {
                Some(spool) => {
                    _ = self
                        .spooled
                        .fetch_add(spool.put(&self.objects, &self.path(segment), bytes).await?.into(), SeqCst)
                }
                None => self.objects.put(&self.path(segment), bytes).await?,
            }
            written(segment);
        }
        Ok(())
    }

    async fn read_segment(&self, segment: Segment, query: Query) -> Result<Vec<Layer<K>>> {
        let (path, size) = (self.path(segment), segment.bytes);
        if size <= SMALL_BYTES || (query.turbines.is_empty() && query.columns.is_none()) {
            let bytes = self.objects.get(&path).await?;
            return blocking(move || Needed::of(&bytes, &query)?.decode(Fetched(vec![(0, bytes)]), &query))
                .await;
        }
        let end = async |bytes: u64| {
            let range = size.saturating_sub(bytes)..size;
            Result::Ok(self.objects.get_ranges(&path, &[range]).await?.pop().unwrap_or_default())
        };
        let mut tail = end(SMALL_BYTES).await?;
        if parquet::footer_bytes(&tail)? > SMALL_BYTES {
            tail = end(parquet::footer_bytes(&tail)?).await?;
        }
        let (ranges, needed, query) =
            blocking(move || Needed::of(&tail, &query).map(|needed| (needed.ranges(), needed, query)))
                .await?;
        let parts = self.objects.get_ranges(&path, &ranges).await?;
        blocking(move || {
            needed.decode(Fetched(ranges.iter().map(|range| range.start).zip(parts).collect()), &query)
        })
        .await
    }

    async fn layers(&self, mut segments: Vec<Segment>, query: &Query) -> Result<Vec<Layer<K>>> {
        segments.sort_by_key(|segment| segment.sequence);
        let reads = futures::stream::iter(segments).map(|segment| async move {
            self.read_segment(segment, query.clone()).await.map_err(|error| error.at(self.path(segment)))
        });
        reads.buffered(CONCURRENT_READS).boxed().try_concat().await
    }

    /// What these segments hold of a query, even if compaction has replaced them since they were listed.
    pub async fn read(&self, segments: &[Segment], query: Query) -> Result<Frames<K>> {
        if self.overlap == Overlap::ByRow {
            return self.read_last_rows(segments, query).await;
        }
        let corrections = self.corrections();
        if corrections.standing().next().is_some() {
            let layers =
                self.listed_layers(segments, corrected::with_former_names(&query, &corrections)).await?;
            return blocking(move || corrected::apply(&layers, &corrections, &query.turbines)).await;
        }
        let mut parts = BTreeMap::<TurbineId, Vec<Frame<K>>>::new();
        for layer in self.listed_layers(segments, query).await? {
            parts.entry(layer.turbine).or_default().push(layer.rows);
        }
        blocking(|| Ok(parts.into_iter().map(|(id, frames)| (id, Frame::merge(frames))).collect())).await
    }

    /// Every row of scores has a condition, so that column is always read, to tell which rows have been removed.
    async fn read_last_rows(&self, segments: &[Segment], query: Query) -> Result<Frames<K>> {
        let is_wanted = query.columns.clone().unwrap_or_else(|| Arc::new(|_| true));
        let is_read = is_wanted.clone();
        let columns: Columns = Arc::new(move |column| column == CONDITION || is_read(column));
        let columns = query.columns.is_some().then_some(columns);
        let layers = self.listed_layers(segments, Query { columns, ..query }).await?;
        blocking(move || {
            let mut frames = Frames::new();
            for Layer { turbine, mut rows, .. } in compaction::last_rows(layers, Frame::has_value)? {
                rows.retain(|name| is_wanted(&name.to_string()));
                frames.insert(turbine, rows);
            }
            Ok(frames)
        })
        .await
    }

    async fn listed_layers(&self, segments: &[Segment], mut query: Query) -> Result<Vec<Layer<K>>> {
        let mut wanted: Vec<Segment> = segments.to_vec();
        wanted.retain(|segment| segment.period.overlaps(query.period) && segment.first < query.below);
        // A merged segment of scores no longer has the rows that were replaced, so it is read as it now stands.
        if self.overlap == Overlap::ByValue {
            query.below =
                wanted.iter().map(|segment| segment.sequence + 1).max().unwrap_or(0).min(query.below);
        }
        let mut layers = self.layers(wanted.clone(), &query).await;
        for _ in 0..REREADS {
            if layers.as_ref().is_err_and(|error| error.code == Code::NotFound) {
                let listed = self.list().await?.0;
                let now = |old: Segment| listed.iter().copied().find(|new| new.covers(old)).unwrap_or(old);
                wanted = wanted.into_iter().map(now).collect();
                wanted.sort_by_key(|segment| segment.sequence);
                wanted.dedup();
                layers = self.layers(wanted.clone(), &query).await;
            }
        }
        layers
    }

    /// Stores one segment that stands for a run that [`Segment::due`] gave. The old ones are left to be deleted.
    pub async fn merge(&self, run: &[Segment]) -> Result<Option<Segment>> {
        let Some(whole) = run.iter().copied().reduce(|a, b| Segment {
            first: a.first.min(b.first),
            period: a.period.spanning(b.period),
            ..b
        }) else {
            return Ok(None);
        };
        let layers = self.layers(run.to_vec(), &Query::of(Period::ALWAYS)).await?;
        let overlap = self.overlap;
        let corrections = self.corrections();
        let encoding = blocking(move || {
            let merged = match overlap {
                Overlap::ByValue => compaction::merge(layers, &corrections)?,
                Overlap::ByRow => compaction::last_rows(layers, |_, _| true)?,
            };
            parquet::encode(&merged, overlap)
        });
        let bytes = encoding.await?;
        let whole = Segment { bytes: bytes.len() as u64, ..whole };
        self.objects.put(&self.path(whole), bytes).await.map(|()| Some(whole))
    }

    pub async fn delete(&self, segments: &[Segment]) -> Result<()> {
        let each = futures::stream::iter(segments.to_vec())
            .map(|segment| async move { self.objects.delete(&self.path(segment)).await });
        each.buffer_unordered(CONCURRENT_READS).boxed().try_collect().await
    }
}

#[cfg(test)]
mod tests;
