//! Streams this shard's part of a backup.

use async_stream::try_stream;
use futures::{Stream, StreamExt};
use rotorwatch_domain::{ColumnName, Result};
use rotorwatch_store::backup::{self, Piece};

use crate::state::{detector::Detector, series::Series};

/// Streams the records and then, unless `records_only`, each farm's rows, scores and checkpoints.
///
/// The records are copied first. Rows that arrive after that and get into the backup are monitored
/// after a restore.
pub(crate) fn pieces(
    detector: Detector,
    records_only: bool,
) -> impl Stream<Item = Result<Piece>> + Send {
    try_stream! {
        // If the store belongs to another detector, this backup would replace that one's.
        detector.ownership.require().await?;
        let file = backup::detector_file(detector.shard);
        for await piece in backup::records(detector.records.clone(), file) {
            yield piece?;
        }

        for farm in detector.local_farms().await {
            farm.rows.history.unspool().await?;
            if records_only {
                continue;
            }
            for await piece in series_pieces(&farm.rows).chain(series_pieces(&farm.scores)) {
                yield piece?;
            }
            for await piece in farm.checkpoints.clone().pieces() {
                yield piece?;
            }
        }
    }
}

fn series_pieces<K: ColumnName>(series: &Series<K>) -> impl Stream<Item = Result<Piece>> + Send {
    try_stream! {
        let _compaction_guard = series.compaction_lock.lock().await;
        let segments = series.snapshot().await?.segments;
        for await piece in backup::segments(&series.history, segments) {
            yield piece?;
        }
    }
}
