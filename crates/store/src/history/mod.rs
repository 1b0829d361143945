//! A farm's time series: segments that are written once, and merged when they are read.

use std::{
    collections::{BTreeMap, BTreeSet},
    marker::PhantomData,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use rotorwatch_domain::{Code, ColumnName, FarmId, Frame, Period, Result, SignalName, Timestamp, TurbineId};

use crate::{
    Objects, Segment, Spool, blocking, checksum, compaction,
    parquet::{self, Fetched, Layer, Needed},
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

/// One series of one farm, whose columns are named by `K`.
pub struct History<K = SignalName> {
    pub(crate) objects: Objects,
    folder: Path,
    spool: Option<Arc<Spool>>,
    /// Counts the segments that have gone to the spool, and then how many had when it was last drained.
    spooled: AtomicU64,
    drained: tokio::sync::Mutex<u64>,
    columns: PhantomData<K>,
}

impl History {
    /// The SCADA rows.
    pub fn rows(objects: &Objects, farm: &FarmId) -> Self {
        Self::new(objects, farm, "rows")
    }

    /// Has segments wait in the spool when the store does not take them. Some may be there from before.
    #[must_use]
    pub fn with_spool(self, spool: Arc<Spool>) -> Self {
        Self { spool: Some(spool), spooled: AtomicU64::new(1), ..self }
    }
}

impl History<String> {
    /// The predictions and charts, as [`scores_to_frame`](crate::scores_to_frame) lays them out.
    pub fn scores(objects: &Objects, farm: &FarmId) -> Self {
        Self::new(objects, farm, "scores")
    }
}

impl<K: ColumnName> History<K> {
    /// A farm's name is free text, so its folder is a harmless part of the name and a hash of the whole.
    fn new(objects: &Objects, farm: &FarmId, series: &str) -> Self {
        let plain = farm
            .as_str()
            .chars()
            .map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '-' });
        let hash = checksum(farm.as_str().as_bytes()).to_string();
        Self {
            objects: objects.clone(),
            folder: format!("history/{}-{}/{series}", plain.take(40).collect::<String>(), &hash[..16]).into(),
            spool: None,
            spooled: AtomicU64::new(0),
            drained: Default::default(),
            columns: PhantomData,
        }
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
            let bytes = blocking(move || parquet::encode(&layers)).await?;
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
    pub async fn read(&self, segments: &[Segment], mut query: Query) -> Result<Frames<K>> {
        let mut wanted: Vec<Segment> = segments.to_vec();
        wanted.retain(|segment| segment.period.overlaps(query.period) && segment.first < query.below);
        query.below = wanted.iter().map(|segment| segment.sequence + 1).max().unwrap_or(0).min(query.below);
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
        let mut parts = BTreeMap::<TurbineId, Vec<Frame<K>>>::new();
        layers?.into_iter().for_each(|layer| parts.entry(layer.turbine).or_default().push(layer.rows));
        blocking(|| Ok(parts.into_iter().map(|(id, frames)| (id, Frame::merge(frames))).collect())).await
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
        let bytes = blocking(move || parquet::encode(&compaction::merge(layers)?)).await?;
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
