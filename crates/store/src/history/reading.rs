//! Reading a history, whole or in parts of a bounded size.
//!
//! A size is counted in values of four bytes, as the rows will lie in memory. Each of a turbine's rows has a place for each
//! of its columns, so one very wide row makes all the rows that are read with it large.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use async_stream::try_stream;
use futures::Stream;
use rotorwatch_domain::{ColumnName, Corrections, Frame, Period, Result, Timestamp, TurbineId};

use super::{
    Columns, Frames, History, Overlap, Query,
    fetching::{Limit, MostValues},
};
use crate::{Segment, compaction, computing_sized, corrected, parquet::Layer, scores::CONDITION};

/// The size of one piece: 8 MiB, or 30 days of five turbines with 80 signals.
pub(super) const PIECE: MostValues = MostValues::of(2 << 20);
/// A window that is too large for one piece is first tried with this many turbines at a time, and then with fewer.
const MOST_TURBINES_IN_A_PIECE: usize = 32;

/// The first part of the period that was asked for.
pub struct Slice<K> {
    pub frames: Frames<K>,
    /// The frames hold all that is stored before this time.
    pub until: Timestamp,
}

impl<K: ColumnName> History<K> {
    /// What these segments hold of a query, even if compaction has replaced them since they were listed.
    /// It takes as much memory as the answer needs, so the caller must know that the answer is small.
    pub async fn read(&self, segments: &[Segment], query: Query) -> Result<Frames<K>> {
        Ok(self
            .read_slice(segments, query, MostValues::of(usize::MAX))
            .await?
            .frames)
    }

    /// The same, but only as much of the period's start as fits in `most`, and at least its first ten minutes.
    pub async fn read_slice(
        &self,
        segments: &[Segment],
        query: Query,
        most: MostValues,
    ) -> Result<Slice<K>> {
        let corrections = self.corrections();
        let stored_query = self.stored_query(&query, &corrections);
        let fetched = self
            .fetch(segments, stored_query, Limit::Shorten(most))
            .await?;
        let frames = self.assemble(fetched.layers, corrections, query).await?;
        Ok(Slice {
            frames,
            until: fetched.until,
        })
    }

    /// The whole answer if it fits in `most`, and otherwise nothing.
    pub async fn read_if_small(
        &self,
        segments: &[Segment],
        query: Query,
        most: MostValues,
    ) -> Result<Option<Frames<K>>> {
        let corrections = self.corrections();
        let stored_query = self.stored_query(&query, &corrections);
        match self.fetch_if_small(segments, stored_query, most).await? {
            Some(layers) => self.assemble(layers, corrections, query).await.map(Some),
            None => Ok(None),
        }
    }

    /// The whole answer, in pieces of a bounded size. Each turbine's rows come in the order of time.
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
                for await layers in self.layers_in_pieces(segments, window_query, corrections.clone()) {
                    yield self.assemble(layers?, corrections.clone(), query.clone()).await?;
                }
            }
        }
    }

    /// The stored layers of one window: all at once if they are small, or else a few turbines at a time. A turbine that is
    /// too large by itself comes in slices of time. All layers of one turbine and time are in the same piece, under
    /// whichever of its names they were stored.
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
            let mut group_size = (turbines.len() / 2).clamp(1, MOST_TURBINES_IN_A_PIECE);
            while !remaining.is_empty() {
                let (group, later) = remaining.split_at(group_size.min(remaining.len()));
                let group_query = Query { turbines: group.concat(), ..query.clone() };
                if group.len() == 1 {
                    for await layers in self.layers_in_slices(segments, group_query) {
                        yield layers?;
                    }
                } else if let Some(layers) = self.fetch_if_small(segments, group_query, PIECE).await? {
                    yield layers;
                } else {
                    group_size = group.len() / 2;
                    continue;
                }
                remaining = later;
            }
        }
    }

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

    /// For each turbine that the query finds, the names that its rows are stored under.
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
        let mut by_present_name = BTreeMap::<TurbineId, BTreeSet<TurbineId>>::new();
        while let Some(layers) = futures::TryStreamExt::try_next(&mut slices).await? {
            for layer in layers {
                by_present_name
                    .entry(corrections.turbine(&layer.turbine))
                    .or_default()
                    .insert(layer.turbine);
            }
        }
        Ok(by_present_name.into_values().map(Vec::from_iter).collect())
    }

    /// What must be fetched to answer a query.
    fn stored_query(&self, query: &Query, corrections: &Arc<Corrections>) -> Query {
        match (self.overlap, query.columns.clone()) {
            (Overlap::ByValue, _) => corrected::with_former_names(query, corrections),
            (Overlap::ByRow, None) => query.clone(),
            // Every row of scores has a condition, so that column tells which rows have been removed.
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

    /// Makes one frame of each turbine's layers.
    async fn assemble(
        &self,
        layers: Vec<Layer<K>>,
        corrections: Arc<Corrections>,
        query: Query,
    ) -> Result<Frames<K>> {
        let overlap = self.overlap;
        let values = layers.iter().map(|layer| layer.rows.cells()).sum();
        computing_sized(values, move || match overlap {
            Overlap::ByRow => last_rows(layers, &query),
            Overlap::ByValue if corrections.standing().next().is_some() => {
                corrected::apply(&layers, &corrections, &query.turbines)
            }
            Overlap::ByValue => Ok(last_values(layers)),
        })
        .await
    }
}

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

fn last_rows<K: ColumnName>(layers: Vec<Layer<K>>, query: &Query) -> Result<Frames<K>> {
    let mut frames = Frames::new();
    for Layer {
        turbine, mut rows, ..
    } in compaction::last_rows(layers, Frame::has_value)?
    {
        if let Some(is_wanted) = &query.columns {
            rows.retain(|name| is_wanted(&name.to_string()));
        }
        frames.insert(turbine, rows);
    }
    Ok(frames)
}
