//! Follows this shard's alarm log as a stream.

use async_stream::try_stream;
use futures::Stream;
use rotorwatch_domain::{Alarm, FarmId, Result};

use crate::{
    records::{alarm_log, log_expiry},
    state::detector::Detector,
};

/// Streams each step of `farms` after `cursor`, with that step's cursor, and then waits for new
/// steps. An empty `farms` means every farm.
pub(crate) fn follow_log(
    detector: &Detector,
    farms: Vec<FarmId>,
    mut cursor: u64,
) -> impl Stream<Item = Result<(u64, Alarm)>> + Send + use<> {
    let records = detector.records.clone();
    let mut logged = detector.alarm_logged.subscribe();
    try_stream! {
        let followed = farms.clone();
        records.read(move |records| log_expiry::require_kept(records, &followed, cursor)).await?;

        loop {
            let followed = farms.clone();
            let page = records
                .read(move |records| alarm_log::read_page(records, &followed, cursor))
                .await?;
            for step in page.steps {
                yield step;
            }

            let is_at_end = page.last_cursor == cursor;
            cursor = page.last_cursor;
            if is_at_end && logged.changed().await.is_err() {
                break;
            }
        }
    }
}
