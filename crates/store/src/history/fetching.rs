//! Fetching and decoding segments a row group at a time, and stopping before they take too much memory.

use std::{
    collections::{HashMap, HashSet},
    sync::{Mutex, PoisonError},
};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, future::ready, stream};
use rotorwatch_domain::{Code, ColumnName, Period, Result, Span, Timestamp, TurbineId};

use super::{CONCURRENT_READS, History, Overlap, Query};
use crate::{
    Segment, computing_sized,
    parquet::{self, Fetched, Footer, Layer, RowGroup},
};

/// A segment up to this size is fetched whole. Of a larger one, this much of its end is fetched to find the footer.
pub(super) const SMALL_BYTES: u64 = 256 << 10;
/// A segment up to this size is fetched whole if all its turbines and columns are wanted.
const MEDIUM_BYTES: u64 = 2 << 20;
const CONCURRENT_ROW_GROUPS: usize = 2;
/// How often a read starts again because compaction has replaced a segment under it.
const REREADS: usize = 5;
/// A row's time and sequence number take as much memory as this many values.
const ROW_OVERHEAD: usize = 4;
/// A column's name and allocation take as much memory as this many values, in each layer.
const COLUMN_OVERHEAD: usize = 16;

/// How much to hold in memory.
#[derive(Clone, Copy)]
pub struct MostValues {
    pub values: usize,
    /// A row with fewer columns counts as having this many. It is for a caller who makes wide results of narrow rows.
    pub least_columns: usize,
}

impl MostValues {
    pub const fn of(values: usize) -> Self {
        Self {
            values,
            least_columns: 0,
        }
    }
}

/// What to do when there are more values than may be held.
#[derive(Clone, Copy)]
pub(super) enum Limit {
    /// Go on with a shorter period.
    Shorten(MostValues),
    /// Stop, and give no layers and the period's start as their end.
    GiveUp(MostValues),
}

/// The layers that have been fetched, oldest first.
pub(super) struct Layers<K> {
    pub(super) layers: Vec<Layer<K>>,
    /// They hold all that the query finds before this time.
    pub(super) until: Timestamp,
    /// Each turbine's count of rows, and its columns.
    shapes: HashMap<TurbineId, (usize, HashSet<K>)>,
    /// The size that they will have once each turbine's are merged.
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

    fn add(&mut self, layer: Layer<K>) {
        let Some(layer) = layer.before(self.until) else {
            return;
        };
        let (rows, columns) = self.shapes.entry(layer.turbine.clone()).or_default();
        self.values -= *rows * (columns.len().max(self.least_columns) + ROW_OVERHEAD);
        *rows += layer.rows.len();
        columns.extend(layer.rows.columns().iter().map(|(name, _)| name.clone()));
        self.values += *rows * (columns.len().max(self.least_columns) + ROW_OVERHEAD)
            + layer.rows.columns().len() * COLUMN_OVERHEAD;
        self.layers.push(layer);
    }

    /// Drops the last quarter of the time that the layers span. Returns false if they hold only one time.
    fn shorten(&mut self) -> bool {
        let held = self
            .layers
            .iter()
            .filter_map(|layer| layer.rows.period())
            .reduce(Period::spanning);
        let Some(held) = held.filter(|held| held.length() > Span::ROW) else {
            return false;
        };
        let kept = Span::seconds(held.length().as_seconds() * 3 / 4);
        // A cut at midnight keeps each day in one piece.
        let midnight = (held.from + kept).floor(Span::DAY);
        let until = if midnight > held.from {
            midnight
        } else {
            (held.from + kept).floor(Span::ROW)
        };
        for layer in std::mem::replace(self, Self::empty(until, self.least_columns)).layers {
            self.add(layer);
        }
        true
    }
}

impl<K: ColumnName> History<K> {
    pub(super) async fn fetch_if_small(
        &self,
        segments: &[Segment],
        query: Query,
        most: MostValues,
    ) -> Result<Option<Vec<Layer<K>>>> {
        let until = query.period.until;
        let fetched = self.fetch(segments, query, Limit::GiveUp(most)).await?;
        Ok((fetched.until == until).then_some(fetched.layers))
    }

    /// What these segments hold of a query, even if compaction has replaced them since they were listed.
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
        // A merged segment of scores no longer has the rows that were replaced, so it is read as it now stands.
        if self.overlap == Overlap::ByValue {
            query.below = wanted
                .last()
                .map_or(0, |last| last.sequence + 1)
                .min(query.below);
        }
        for _ in 0..REREADS {
            match self.fetch_listed(&wanted, &query, limit).await {
                Err(error) if error.code == Code::NotFound => {}
                fetched => return fetched,
            }
            let (listed, _) = self.list().await?;
            for old in &mut wanted {
                *old = listed
                    .iter()
                    .copied()
                    .find(|new| new.covers(*old))
                    .unwrap_or(*old);
            }
            wanted.sort_by_key(|segment| segment.sequence);
            wanted.dedup();
        }
        self.fetch_listed(&wanted, &query, limit).await
    }

    async fn fetch_listed(
        &self,
        segments: &[Segment],
        query: &Query,
        limit: Limit,
    ) -> Result<Layers<K>> {
        // The reads that are started after the period has been shortened go by the shorter one.
        let shared_period = Mutex::new(query.period);
        let period = || shared_period.lock().unwrap_or_else(PoisonError::into_inner);
        let mut decoded = stream::iter(segments.iter().copied())
            .filter(|segment| ready(segment.period.overlaps(*period())))
            .map(|segment| self.row_groups(segment, query))
            .buffered(CONCURRENT_READS)
            .map_ok(|groups| stream::iter(groups).map(Result::Ok))
            .try_flatten()
            .map_ok(|group| {
                self.decode(
                    group,
                    Query {
                        period: *period(),
                        ..query.clone()
                    },
                )
            })
            .try_buffered(CONCURRENT_ROW_GROUPS)
            .boxed();

        let (Limit::Shorten(most) | Limit::GiveUp(most)) = limit;
        let mut held = Layers::empty(query.period.until, most.least_columns);
        while let Some(layers) = decoded.try_next().await? {
            for layer in layers {
                held.add(layer);
            }
            match limit {
                Limit::GiveUp(_) if held.values > most.values => {
                    return Ok(Layers::empty(query.period.from, 0));
                }
                Limit::GiveUp(_) => {}
                Limit::Shorten(_) => while held.values > most.values && held.shorten() {},
            }
            period().until = held.until;
        }
        Ok(held)
    }

    /// The row groups of a segment that a query needs.
    async fn row_groups(&self, segment: Segment, query: &Query) -> Result<Vec<StoredGroup>> {
        let is_all_wanted = query.turbines.is_empty() && query.columns.is_none();
        let whole_up_to = if is_all_wanted {
            MEDIUM_BYTES
        } else {
            SMALL_BYTES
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

    /// A segment's footer, and the whole file if it has no more than `whole_up_to` bytes.
    pub(super) async fn footer(
        &self,
        segment: Segment,
        whole_up_to: u64,
    ) -> Result<(Footer, Option<Bytes>)> {
        let path = self.path(segment);
        let end_of_file = async |bytes: u64| {
            let range = segment.bytes.saturating_sub(bytes)..segment.bytes;
            Result::Ok(
                self.objects
                    .get_ranges(&path, &[range])
                    .await?
                    .pop()
                    .unwrap_or_default(),
            )
        };
        let opening = async {
            let is_whole = segment.bytes <= whole_up_to;
            let mut tail = if is_whole {
                self.objects.get(&path).await?
            } else {
                end_of_file(SMALL_BYTES).await?
            };
            let footer_bytes = parquet::footer_bytes(&tail)?;
            if !is_whole && footer_bytes > SMALL_BYTES {
                tail = end_of_file(footer_bytes).await?;
            }
            let footer_values = footer_bytes as usize / size_of::<f32>();
            computing_sized(footer_values, move || {
                Ok((Footer::parse(&tail)?, is_whole.then_some(tail)))
            })
            .await
        };
        opening.await.map_err(|error| error.at(&path))
    }

    async fn decode(&self, stored: StoredGroup, query: Query) -> Result<Vec<Layer<K>>> {
        let StoredGroup {
            segment,
            group,
            whole_file,
        } = stored;
        let path = self.path(segment);
        let decoding = async {
            let fetched = match whole_file {
                Some(bytes) => Fetched(vec![(0, bytes)]),
                None => {
                    let ranges = group.ranges();
                    let parts = self.objects.get_ranges(&path, &ranges).await?;
                    Fetched(ranges.iter().map(|range| range.start).zip(parts).collect())
                }
            };
            computing_sized(group.cells(), move || group.decode(fetched, &query)).await
        };
        decoding.await.map_err(|error| error.at(&path))
    }
}

struct StoredGroup {
    segment: Segment,
    group: RowGroup,
    /// Present if the segment is so small that it came with its footer.
    whole_file: Option<Bytes>,
}
