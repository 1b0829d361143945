//! Replacing many segments by one, a few turbines at a time, so that a large farm takes no more memory than a small one.

use std::{
    collections::HashSet,
    sync::atomic::{AtomicU64, Ordering},
};

use async_stream::try_stream;
use futures::{StreamExt, TryStreamExt, stream};
use rotorwatch_domain::{ColumnName, Result};

use super::{CONCURRENT_READS, History, Overlap, Query, fetching::SMALL_BYTES};
use crate::{
    Segment, compaction, computing,
    parquet::{Footer, SegmentWriter, rows_in_a_group},
};

/// Segments with no more columns than this between them are merged however few of their cells have a value.
const FEW_COLUMNS: usize = 512;
/// Wider ones are merged only if one cell in this many has a value, or if the whole is one row group.
const MOST_CELLS_PER_VALUE: u64 = 16;
/// A footer describes each column of each row group, and every reader holds all of it. This many take some 12 MiB, and are
/// a window of 1,200 turbines with 80 signals.
const MOST_COLUMN_CHUNKS: u64 = 25_000;

/// Consecutive segments, and the shape of the file that would hold them all.
#[derive(Default)]
struct Stretch {
    segments: Vec<Segment>,
    /// In the order in which they first appear.
    columns: Vec<String>,
    known_columns: HashSet<String>,
    rows: u64,
    values: u64,
}

impl Stretch {
    /// Whether the merged file would still be cheap to write and to read with this segment in it. One very wide row must
    /// not give its columns to a month of other rows.
    fn can_take(&self, footer: &Footer) -> bool {
        let new_columns = footer
            .columns()
            .filter(|name| !self.known_columns.contains(*name))
            .count();
        let width = self.columns.len() + new_columns;
        let rows = self.rows + footer.rows();
        let row_groups = rows.div_ceil(rows_in_a_group(width) as u64);
        let is_dense =
            rows * width as u64 <= MOST_CELLS_PER_VALUE * (self.values + footer.values());
        (width <= FEW_COLUMNS || is_dense || row_groups <= 1)
            && row_groups * width as u64 <= MOST_COLUMN_CHUNKS
    }

    fn add(&mut self, segment: Segment, footer: &Footer) {
        self.segments.push(segment);
        self.rows += footer.rows();
        self.values += footer.values();
        for name in footer.columns() {
            if self.known_columns.insert(name.to_owned()) {
                self.columns.push(name.to_owned());
            }
        }
    }
}

impl<K: ColumnName> History<K> {
    /// Stores one segment that stands for a run that [`Segment::due`] gave. The old ones are left to be deleted.
    ///
    /// Segments are not merged if their columns differ very much, or if they are huge. The new segment then
    /// [covers](Segment::covers) only the first stretch of the run that can be merged, and is absent if there is none.
    pub async fn merge(&self, run: &[Segment]) -> Result<Option<Segment>> {
        let Stretch {
            segments, columns, ..
        } = self.first_stretch(run).await?;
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
        let size = AtomicU64::new(0);
        let encoded = try_stream! {
            let mut writer = SegmentWriter::new(columns, overlap)?;
            for await layers in self.layers_in_pieces(&segments, Query::of(period), corrections.clone()) {
                let layers = layers?;
                let corrections = corrections.clone();
                let encoding = computing(move || {
                    let kept = match overlap {
                        Overlap::ByValue => compaction::merge(layers, &corrections)?,
                        Overlap::ByRow => compaction::last_rows(layers, |_, _| true)?,
                    };
                    writer.write(&kept).map(|()| writer)
                });
                writer = encoding.await?;
                yield writer.take_bytes();
            }
            yield computing(move || writer.finish()).await?;
        };
        let counted =
            encoded.inspect_ok(|bytes| _ = size.fetch_add(bytes.len() as u64, Ordering::Relaxed));
        self.objects
            .put_stream(&self.path(merged), counted.boxed())
            .await?;
        Ok(Some(Segment {
            bytes: size.into_inner(),
            ..merged
        }))
    }

    async fn first_stretch(&self, run: &[Segment]) -> Result<Stretch> {
        let mut footers = stream::iter(run.iter().copied())
            .map(|segment| async move {
                Result::Ok((segment, self.footer(segment, SMALL_BYTES).await?.0))
            })
            .buffered(CONCURRENT_READS)
            .boxed();
        let mut stretch = Stretch::default();
        while let Some((segment, footer)) = footers.try_next().await? {
            if !stretch.can_take(&footer) {
                if stretch.segments.len() > 1 {
                    break;
                }
                stretch = Stretch::default();
            }
            stretch.add(segment, &footer);
        }
        Ok(stretch)
    }
}
