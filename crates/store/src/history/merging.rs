//! Merges many segments into one. It works on a few turbines at a time, so that a large farm takes
//! no more memory than a small one.

use std::{
    collections::HashSet,
    sync::atomic::{AtomicU64, Ordering},
};

use async_stream::try_stream;
use futures::{StreamExt, TryStreamExt, stream};
use rotorwatch_domain::{ColumnName, Corrections, Result};

use super::{CONCURRENT_READS, History, Overlap, Query, fetching::SMALL_SEGMENT_BYTES};
use crate::{
    Segment, compaction, compute,
    parquet::{Footer, Layer, SegmentWriter, rows_per_group},
};

/// Segments with at most this many columns between them are merged, however sparse they are.
const FEW_COLUMNS: usize = 512;
/// Wider segments are merged only if at least one cell in this many has a value, or if the result
/// is a single row group.
const MAX_CELLS_PER_VALUE: u64 = 16;
/// A footer describes each column of each row group, and every reader holds the whole footer in
/// memory. This many column chunks take about 12 MiB, and hold a window of 1,200 turbines with 80
/// signals.
const MAX_COLUMN_CHUNKS: u64 = 25_000;

/// Consecutive segments to merge, and the shape of the merged file.
#[derive(Default)]
struct MergePlan {
    segments: Vec<Segment>,
    /// The column names, in the order in which they first appear.
    columns: Vec<String>,
    /// The same names as `columns`, for fast lookup.
    column_set: HashSet<String>,
    rows: u64,
    /// The approximate number of cells that have a value.
    values: u64,
}

impl MergePlan {
    /// Whether the merged file would still be cheap to write and read if the segment with this
    /// footer were added. One very wide row must not add its columns to a month of other rows.
    fn can_add(&self, footer: &Footer) -> bool {
        let new_columns = footer
            .columns()
            .filter(|name| !self.column_set.contains(*name))
            .count();
        let width = self.columns.len() + new_columns;
        let rows = self.rows + footer.rows();
        let row_groups = rows.div_ceil(rows_per_group(width) as u64);
        let cells = rows * width as u64;
        let column_chunks = row_groups * width as u64;

        let is_dense = cells <= MAX_CELLS_PER_VALUE * (self.values + footer.values());
        let is_compact = width <= FEW_COLUMNS || is_dense || row_groups <= 1;
        is_compact && column_chunks <= MAX_COLUMN_CHUNKS
    }

    fn add(&mut self, segment: Segment, footer: &Footer) {
        self.segments.push(segment);
        self.rows += footer.rows();
        self.values += footer.values();
        for name in footer.columns() {
            if self.column_set.insert(name.to_owned()) {
                self.columns.push(name.to_owned());
            }
        }
    }
}

impl<K: ColumnName> History<K> {
    /// Stores one segment that replaces a run from [`Segment::runs_to_merge`]. The caller deletes
    /// the old segments.
    ///
    /// Segments are not merged if their columns differ greatly, or if they are huge. The new
    /// segment then [covers](Segment::covers) only the first part of the run that can be merged.
    /// Returns `None` if no part can be.
    pub async fn merge(&self, run: &[Segment]) -> Result<Option<Segment>> {
        let MergePlan {
            segments, columns, ..
        } = self.plan_merge(run).await?;
        let [first, .., last] = segments[..] else {
            return Ok(None);
        };
        let period = segments.iter().fold(first.period, |period, segment| {
            period.spanning(segment.period)
        });
        let merged = Segment {
            first: first.first,
            period,
            ..last
        };

        let overlap = self.overlap;
        let corrections = self.corrections();
        let encoded = try_stream! {
            let mut writer = SegmentWriter::new(columns, overlap)?;
            let pieces = self.layers_in_pieces(&segments, Query::of(period), corrections.clone());
            for await layers in pieces {
                let layers = layers?;
                let corrections = corrections.clone();
                let encoding = compute(move || {
                    writer.write(&compact(layers, overlap, &corrections)?)?;
                    Ok(writer)
                });
                writer = encoding.await?;
                yield writer.take_bytes();
            }
            yield compute(move || writer.finish()).await?;
        };

        let total_bytes = AtomicU64::new(0);
        let counted = encoded.inspect_ok(|chunk| {
            total_bytes.fetch_add(chunk.len() as u64, Ordering::Relaxed);
        });
        self.objects
            .put_stream(&self.path(merged), counted.boxed())
            .await?;
        Ok(Some(Segment {
            bytes: total_bytes.into_inner(),
            ..merged
        }))
    }

    /// Finds the first two or more consecutive segments of `run` that can be merged. If there are
    /// none, the plan has fewer than two segments.
    async fn plan_merge(&self, run: &[Segment]) -> Result<MergePlan> {
        let mut footers = stream::iter(run.iter().copied())
            .map(|segment| async move {
                let (footer, _) = self.footer(segment, SMALL_SEGMENT_BYTES).await?;
                Result::Ok((segment, footer))
            })
            .buffered(CONCURRENT_READS)
            .boxed();
        let mut plan = MergePlan::default();
        while let Some((segment, footer)) = footers.try_next().await? {
            if !plan.can_add(&footer) {
                if plan.segments.len() > 1 {
                    break;
                }
                plan = MergePlan::default();
            }
            plan.add(segment, &footer);
        }
        Ok(plan)
    }
}

/// Drops the rows that a merged segment does not need.
fn compact<K: ColumnName>(
    layers: Vec<Layer<K>>,
    overlap: Overlap,
    corrections: &Corrections,
) -> Result<Vec<Layer<K>>> {
    match overlap {
        Overlap::ByValue => compaction::merge(layers, corrections),
        // Rows without a value are kept too, because each removes a row of an earlier segment.
        Overlap::ByRow => compaction::last_rows(layers, |_, _| true),
    }
}
