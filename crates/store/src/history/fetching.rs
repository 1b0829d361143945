//! Fetches and decodes segments one row group at a time, within a memory limit.

use std::{
    collections::{HashMap, HashSet},
    sync::{Mutex, PoisonError},
};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, future::ready, stream};
use rotorwatch_domain::{Code, ColumnName, Period, Result, Span, Timestamp, TurbineId};

use super::{CONCURRENT_READS, History, Overlap, Query};
use crate::{
    Segment, compute_inline_if_small,
    parquet::{self, FetchedRanges, Footer, Layer, RowGroup},
};

/// A segment up to this size is fetched whole. For a larger segment, this many bytes are fetched
/// from its end to find the footer.
pub(super) const SMALL_SEGMENT_BYTES: u64 = 256 << 10;
/// A segment up to this size is fetched whole if all its turbines and columns are wanted.
const MEDIUM_SEGMENT_BYTES: u64 = 2 << 20;
const CONCURRENT_ROW_GROUPS: usize = 2;
/// How many times a read is retried because compaction has replaced one of its segments.
const MAX_RETRIES: usize = 5;
/// A row's time and sequence number take as much memory as this many values.
const ROW_OVERHEAD: usize = 4;
/// A column's name and allocation take as much memory as this many values, in each layer.
const COLUMN_OVERHEAD: usize = 16;

/// A limit on the memory that a read may use.
#[derive(Clone, Copy)]
pub struct SizeLimit {
    /// The maximum number of four-byte values.
    pub max_values: usize,
    /// A row with fewer columns is counted as having this many. This is for a caller that computes
    /// wide results from narrow rows.
    pub min_columns: usize,
}

impl SizeLimit {
    pub const fn of(values: usize) -> Self {
        Self {
            max_values: values,
            min_columns: 0,
        }
    }
}

/// A memory limit, and what a fetch does when it is exceeded.
#[derive(Clone, Copy)]
pub(super) enum Limit {
    /// Continue with a shorter period.
    Shorten(SizeLimit),
    /// Stop. The result has no layers, and ends at the start of the period.
    GiveUp(SizeLimit),
}

/// The size of the frame that one turbine's layers will be merged into.
struct FrameShape<K> {
    rows: usize,
    columns: HashSet<K>,
}

impl<K> FrameShape<K> {
    fn empty() -> Self {
        Self {
            rows: 0,
            columns: HashSet::new(),
        }
    }

    /// The frame's memory, counted in values, with each row at least `min_columns` wide.
    fn values(&self, min_columns: usize) -> usize {
        self.rows * (self.columns.len().max(min_columns) + ROW_OVERHEAD)
    }
}

/// The layers that have been fetched, oldest first.
pub(super) struct Layers<K> {
    pub(super) layers: Vec<Layer<K>>,
    /// The layers hold everything that the query matches before this time.
    pub(super) until: Timestamp,
    shapes: HashMap<TurbineId, FrameShape<K>>,
    /// The memory that the layers will take once each turbine's are merged, counted in values.
    values: usize,
    least_columns: usize,
}

impl<K: ColumnName> Layers<K> {
    fn empty(until: Timestamp, least_columns: usize) -> Self {
        Self {
            layers: Vec::new(),
            until,
            shapes: HashMap::new(),
            values: 0,
            least_columns,
        }
    }

    /// Adds the rows of `layer` that are before `self.until`.
    fn add(&mut self, layer: Layer<K>) {
        let Some(layer) = layer.before(self.until) else {
            return;
        };
        let shape = self
            .shapes
            .entry(layer.turbine.clone())
            .or_insert_with(FrameShape::empty);
        let columns = layer.rows.columns();

        self.values -= shape.values(self.least_columns);
        shape.rows += layer.rows.len();
        shape
            .columns
            .extend(columns.iter().map(|(name, _)| name.clone()));
        self.values += shape.values(self.least_columns) + columns.len() * COLUMN_OVERHEAD;
        self.layers.push(layer);
    }

    /// Drops the last quarter of the period that the layers span. Returns false if they span only
    /// one row's time, which cannot be shortened.
    fn shorten(&mut self) -> bool {
        let period = self
            .layers
            .iter()
            .filter_map(|layer| layer.rows.period())
            .reduce(Period::spanning);
        let Some(period) = period.filter(|period| period.length() > Span::ROW) else {
            return false;
        };

        let three_quarters = period.from + Span::seconds(period.length().as_seconds() * 3 / 4);
        // Cutting at midnight keeps each day in one piece.
        let midnight = three_quarters.floor(Span::DAY);
        let until = if midnight > period.from {
            midnight
        } else {
            three_quarters.floor(Span::ROW)
        };

        let unshortened = std::mem::replace(self, Self::empty(until, self.least_columns));
        for layer in unshortened.layers {
            self.add(layer);
        }
        true
    }
}

impl<K: ColumnName> History<K> {
    /// Fetches all the layers that a query matches, or returns `None` if they exceed the limit.
    pub(super) async fn fetch_if_small(
        &self,
        segments: &[Segment],
        query: Query,
        max_size: SizeLimit,
    ) -> Result<Option<Vec<Layer<K>>>> {
        let until = query.period.until;
        let fetched = self.fetch(segments, query, Limit::GiveUp(max_size)).await?;
        Ok((fetched.until == until).then_some(fetched.layers))
    }

    /// Fetches the layers that a query matches in `segments`, even if compaction has replaced those
    /// segments since they were listed.
    pub(super) async fn fetch(
        &self,
        segments: &[Segment],
        mut query: Query,
        limit: Limit,
    ) -> Result<Layers<K>> {
        let mut wanted: Vec<Segment> = segments.to_vec();
        wanted
            .retain(|segment| segment.period.overlaps(query.period) && segment.first < query.below);
        wanted.sort_by_key(|segment| segment.sequence);

        // A merged segment may also hold rows that are newer than `segments`, so the query excludes
        // them. Scores are read as they now stand, because merging discards replaced scores.
        if self.overlap == Overlap::ByValue {
            let next_sequence = wanted.last().map_or(0, |last| last.sequence + 1);
            query.below = query.below.min(next_sequence);
        }

        for _ in 0..MAX_RETRIES {
            match self.fetch_listed(&wanted, &query, limit).await {
                Err(error) if error.code == Code::NotFound => {}
                fetched => return fetched,
            }

            // A segment is gone, so look for the merged segments that replace the wanted ones.
            let (current_segments, _) = self.list().await?;
            for segment in &mut wanted {
                if let Some(replacement) = current_segments
                    .iter()
                    .find(|current| current.covers(*segment))
                {
                    *segment = *replacement;
                }
            }
            wanted.sort_by_key(|segment| segment.sequence);
            wanted.dedup();
        }
        self.fetch_listed(&wanted, &query, limit).await
    }

    /// Fetches from exactly these segments. Fails with `NotFound` if one has been deleted.
    async fn fetch_listed(
        &self,
        segments: &[Segment],
        query: &Query,
        limit: Limit,
    ) -> Result<Layers<K>> {
        // The period is shared, so that reads which start after it is shortened use the shorter
        // one.
        let shared_period = Mutex::new(query.period);
        let period = || shared_period.lock().unwrap_or_else(PoisonError::into_inner);
        let mut decoded = stream::iter(segments.iter().copied())
            .filter(|segment| ready(segment.period.overlaps(*period())))
            .map(|segment| self.row_groups(segment, query))
            .buffered(CONCURRENT_READS)
            .map_ok(|groups| stream::iter(groups).map(Result::Ok))
            .try_flatten()
            .map_ok(|group| {
                let current_query = Query {
                    period: *period(),
                    ..query.clone()
                };
                self.decode(group, current_query)
            })
            .try_buffered(CONCURRENT_ROW_GROUPS)
            .boxed();

        let (Limit::Shorten(max_size) | Limit::GiveUp(max_size)) = limit;
        let mut fetched = Layers::empty(query.period.until, max_size.min_columns);
        while let Some(layers) = decoded.try_next().await? {
            for layer in layers {
                fetched.add(layer);
            }
            while fetched.values > max_size.max_values {
                if let Limit::GiveUp(_) = limit {
                    return Ok(Layers::empty(query.period.from, 0));
                }
                if !fetched.shorten() {
                    break;
                }
            }
            period().until = fetched.until;
        }
        Ok(fetched)
    }

    /// The row groups of a segment that a query needs.
    async fn row_groups(&self, segment: Segment, query: &Query) -> Result<Vec<StoredGroup>> {
        let is_all_wanted = query.turbines.is_empty() && query.columns.is_none();
        let whole_up_to = if is_all_wanted {
            MEDIUM_SEGMENT_BYTES
        } else {
            SMALL_SEGMENT_BYTES
        };
        let (footer, whole_file) = self.footer(segment, whole_up_to).await?;
        let groups = footer.row_groups(query).into_iter();
        Ok(groups
            .map(|group| StoredGroup {
                segment,
                group,
                whole_file: whole_file.clone(),
            })
            .collect())
    }

    /// Fetches a segment's footer. Also returns the whole file, if it has at most `whole_up_to`
    /// bytes.
    pub(super) async fn footer(
        &self,
        segment: Segment,
        whole_up_to: u64,
    ) -> Result<(Footer, Option<Bytes>)> {
        let path = self.path(segment);
        let fetch_tail = async |bytes: u64| -> Result<Bytes> {
            let range = segment.bytes.saturating_sub(bytes)..segment.bytes;
            let mut parts = self.objects.get_ranges(&path, &[range]).await?;
            Ok(parts.pop().unwrap_or_default())
        };
        let opening = async {
            let is_whole = segment.bytes <= whole_up_to;
            let mut tail = if is_whole {
                self.objects.get(&path).await?
            } else {
                fetch_tail(SMALL_SEGMENT_BYTES).await?
            };
            let footer_bytes = parquet::footer_bytes(&tail)?;
            if !is_whole && footer_bytes > SMALL_SEGMENT_BYTES {
                tail = fetch_tail(footer_bytes).await?;
            }

            let footer_values = footer_bytes as usize / size_of::<f32>();
            compute_inline_if_small(footer_values, move || {
                Ok((Footer::parse(&tail)?, is_whole.then_some(tail)))
            })
            .await
        };
        opening.await.map_err(|error| error.at(&path))
    }

    /// Decodes a row group, and first fetches its bytes unless they came with the footer.
    async fn decode(&self, stored: StoredGroup, query: Query) -> Result<Vec<Layer<K>>> {
        let StoredGroup {
            segment,
            group,
            whole_file,
        } = stored;
        let path = self.path(segment);
        let decoding = async {
            let fetched = match whole_file {
                Some(bytes) => FetchedRanges(vec![(0, bytes)]),
                None => {
                    let ranges = group.ranges();
                    let parts = self.objects.get_ranges(&path, &ranges).await?;
                    FetchedRanges(ranges.iter().map(|range| range.start).zip(parts).collect())
                }
            };
            compute_inline_if_small(group.cells(), move || group.decode(fetched, &query)).await
        };
        decoding.await.map_err(|error| error.at(&path))
    }
}

/// A row group, and the segment that it is in.
struct StoredGroup {
    segment: Segment,
    group: RowGroup,
    /// The segment's bytes, if it is small enough to have been fetched whole with its footer.
    whole_file: Option<Bytes>,
}
