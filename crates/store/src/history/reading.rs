//! Reading a history, whole or in parts of a bounded size.
//!
//! Sizes are counted in four-byte values, as the rows will be laid out in memory. Each of a
//! turbine's rows has a cell for each of its columns, so one very wide row enlarges all the rows
//! that are read with it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use async_stream::try_stream;
use futures::{Stream, TryStreamExt};
use rotorwatch_domain::{ColumnName, Corrections, Frame, Period, Result, Timestamp, TurbineId};

use super::{
    Columns, Frames, History, Overlap, Query,
    fetching::{Limit, SizeLimit},
};
use crate::{
    Segment, compaction, compute_inline_if_small, corrected, parquet::Layer, scores::CONDITION,
};

/// The size of one piece: 8 MiB, or 30 days of five turbines with 80 signals.
pub(super) const PIECE: SizeLimit = SizeLimit::of(2 << 20);
/// A window that is too large for one piece is read in groups of at most this many turbines. A
/// group that is still too large is halved.
const MAX_TURBINES_PER_PIECE: usize = 32;

/// The rows in the first part of the period that was asked for.
pub struct Slice<K> {
    pub frames: Frames<K>,
    /// The frames hold everything that the query matches before this time.
    pub until: Timestamp,
}

impl<K: ColumnName> History<K> {
    /// Reads what a query matches in `segments`, even if compaction has replaced them since they
    /// were listed. There is no memory limit, so the caller must know that the result is small.
    pub async fn read(&self, segments: &[Segment], query: Query) -> Result<Frames<K>> {
        let no_limit = SizeLimit::of(usize::MAX);
        let slice = self.read_slice(segments, query, no_limit).await?;
        Ok(slice.frames)
    }

    /// Like [`read`](Self::read), but reads only as much from the start of the period as fits in
    /// `limit`. The first ten minutes that have rows are always read.
    pub async fn read_slice(
        &self,
        segments: &[Segment],
        query: Query,
        limit: SizeLimit,
    ) -> Result<Slice<K>> {
        let corrections = self.corrections();
        let stored_query = self.stored_query(&query, &corrections);
        let fetched = self
            .fetch(segments, stored_query, Limit::Shorten(limit))
            .await?;
        let frames = self.assemble(fetched.layers, corrections, query).await?;
        Ok(Slice {
            frames,
            until: fetched.until,
        })
    }

    /// Like [`read`](Self::read), but returns `None` if the result does not fit in `limit`.
    pub async fn read_if_small(
        &self,
        segments: &[Segment],
        query: Query,
        limit: SizeLimit,
    ) -> Result<Option<Frames<K>>> {
        let corrections = self.corrections();
        let stored_query = self.stored_query(&query, &corrections);
        match self.fetch_if_small(segments, stored_query, limit).await? {
            Some(layers) => self.assemble(layers, corrections, query).await.map(Some),
            None => Ok(None),
        }
    }

    /// Streams the whole result in pieces of a bounded size. Each turbine's rows come in time
    /// order.
    pub fn read_in_pieces<'a>(
        &'a self,
        segments: &'a [Segment],
        query: Query,
    ) -> impl Stream<Item = Result<Frames<K>>> + Send + 'a {
        try_stream! {
            let corrections = self.corrections();
            let stored_query = self.stored_query(&query, &corrections);
            for period in Segment::windows(segments, query.period) {
                let window_query = Query { period, ..stored_query.clone() };
                let pieces = self.layers_in_pieces(segments, window_query, corrections.clone());
                for await layers in pieces {
                    yield self.assemble(layers?, corrections.clone(), query.clone()).await?;
                }
            }
        }
    }

    /// Streams the stored layers of one window: all at once if they fit in a piece, or else a few
    /// turbines at a time. A turbine that is too large by itself comes in slices of time.
    ///
    /// All layers of one turbine and time are in the same piece, whichever of the turbine's names
    /// they were stored under.
    pub(super) fn layers_in_pieces<'a>(
        &'a self,
        segments: &'a [Segment],
        query: Query,
        corrections: Arc<Corrections>,
    ) -> impl Stream<Item = Result<Vec<Layer<K>>>> + Send + 'a {
        try_stream! {
            if let Some(layers) = self.fetch_if_small(segments, query.clone(), PIECE).await? {
                yield layers;
                return;
            }

            let turbines = self.stored_names(segments, &query, &corrections).await?;
            let mut remaining = turbines.as_slice();
            let mut group_size = (turbines.len() / 2).clamp(1, MAX_TURBINES_PER_PIECE);
            while !remaining.is_empty() {
                let (group, after_group) = remaining.split_at(group_size.min(remaining.len()));
                let group_query = Query { turbines: group.concat(), ..query.clone() };
                if group.len() == 1 {
                    for await layers in self.layers_in_slices(segments, group_query) {
                        yield layers?;
                    }
                    remaining = after_group;
                    continue;
                }

                match self.fetch_if_small(segments, group_query, PIECE).await? {
                    Some(layers) => {
                        yield layers;
                        remaining = after_group;
                    }
                    None => group_size = group.len() / 2,
                }
            }
        }
    }

    /// Streams the stored layers in consecutive slices of time, each the size of a piece.
    fn layers_in_slices<'a>(
        &'a self,
        segments: &'a [Segment],
        mut query: Query,
    ) -> impl Stream<Item = Result<Vec<Layer<K>>>> + Send + 'a {
        try_stream! {
            while query.period.from < query.period.until {
                let fetched = self.fetch(segments, query.clone(), Limit::Shorten(PIECE)).await?;
                query.period = Period::new(fetched.until, query.period.until);
                yield fetched.layers;
            }
        }
    }

    /// Returns, for each turbine that the query matches, the names that its rows are stored under.
    async fn stored_names(
        &self,
        segments: &[Segment],
        query: &Query,
        corrections: &Corrections,
    ) -> Result<Vec<Vec<TurbineId>>> {
        let times_only = Query {
            columns: Some(Arc::new(|_| false)),
            ..query.clone()
        };
        let mut slices = Box::pin(self.layers_in_slices(segments, times_only));
        let mut by_current_name = BTreeMap::<TurbineId, BTreeSet<TurbineId>>::new();
        while let Some(layers) = slices.try_next().await? {
            for layer in layers {
                by_current_name
                    .entry(corrections.current_turbine_name(&layer.turbine))
                    .or_default()
                    .insert(layer.turbine);
            }
        }
        Ok(by_current_name.into_values().map(Vec::from_iter).collect())
    }

    /// Returns the query for the stored data that is needed to answer `query`.
    fn stored_query(&self, query: &Query, corrections: &Arc<Corrections>) -> Query {
        match (self.overlap, query.columns.clone()) {
            (Overlap::ByValue, _) => corrected::with_former_names(query, corrections),
            (Overlap::ByRow, None) => query.clone(),
            // Every row of scores has a condition, so that column shows which rows have been
            // removed.
            (Overlap::ByRow, Some(is_wanted)) => {
                let columns: Columns =
                    Arc::new(move |column| column == CONDITION || is_wanted(column));
                Query {
                    columns: Some(columns),
                    ..query.clone()
                }
            }
        }
    }

    /// Combines each turbine's layers into one frame, and applies the corrections.
    async fn assemble(
        &self,
        layers: Vec<Layer<K>>,
        corrections: Arc<Corrections>,
        query: Query,
    ) -> Result<Frames<K>> {
        let overlap = self.overlap;
        let values = layers.iter().map(|layer| layer.rows.cells()).sum();
        compute_inline_if_small(values, move || match overlap {
            Overlap::ByRow => last_rows(layers, &query),
            Overlap::ByValue if corrections.active_edits().next().is_some() => {
                corrected::apply(&layers, &corrections, &query.turbines)
            }
            Overlap::ByValue => Ok(last_values(layers)),
        })
        .await
    }
}

/// Combines layers value by value, as [`Overlap::ByValue`] describes.
fn last_values<K: ColumnName>(layers: Vec<Layer<K>>) -> Frames<K> {
    let mut by_turbine = BTreeMap::<TurbineId, Vec<Frame<K>>>::new();
    for layer in layers {
        by_turbine
            .entry(layer.turbine)
            .or_default()
            .push(layer.rows);
    }
    by_turbine
        .into_iter()
        .map(|(turbine, frames)| (turbine, Frame::merge(frames)))
        .collect()
}

/// Combines layers row by row, as [`Overlap::ByRow`] describes.
fn last_rows<K: ColumnName>(layers: Vec<Layer<K>>, query: &Query) -> Result<Frames<K>> {
    let mut frames = Frames::new();
    for layer in compaction::last_rows(layers, Frame::has_value)? {
        let mut rows = layer.rows;
        if let Some(is_wanted) = &query.columns {
            rows.retain(|name| is_wanted(&name.to_string()));
        }
        frames.insert(layer.turbine, rows);
    }
    Ok(frames)
}
