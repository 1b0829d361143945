//! Checks and stores the rows of an `Ingest` call.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use futures::{Stream, TryStreamExt};
use rotorwatch_domain::{
    Error, Farm, FarmId, Frame, Result, Span, Timestamp, TurbineId, announce_new_turbines,
};
use rotorwatch_rpc::Ingested;

use super::ingest_buffer::Buffer;
use crate::{
    records::{
        feed::{CLOCK_SLACK, Feed},
        statuses,
    },
    state::{detector::Detector, farm::FarmHandle},
};

/// A call that sends nothing for this long is ended, because an open call delays its farm's
/// compaction and any move.
const IDLE_TIMEOUT: Duration = Duration::from_secs(600);
/// A row is a *stray*, and is not stored, if it is dated well ahead of the wall clock and more than
/// this long after the rows before it.
const STRAY_GAP: Span = Span::DAY;
/// Replaces [`STRAY_GAP`] if the rows before are dated ahead too, as those of a simulation are.
const STRAY_GAP_AHEAD: Span = Span::days(30);

/// One message of a call: the farm, and rows for some of its turbines.
pub(crate) type Message = (FarmId, Vec<(TurbineId, Frame)>);

/// Stores the rows of a call, and wakes the farm's worker. Returns the counts of rows, and notes
/// for the user about new turbines.
pub(crate) async fn store(
    detector: &Detector,
    farm: &FarmHandle,
    messages: impl Stream<Item = Result<Message>> + Unpin,
) -> Result<(Ingested, Vec<String>)> {
    let _placement_guard = farm.lock_placement().await?;
    let id = farm.id.clone();
    let stored_feed = detector
        .records
        .read(move |records| Feed::read(records, &id))
        .await?;
    let mut arrived = Feed {
        furthest: stored_feed.furthest,
        ..Feed::default()
    };

    let written = write_rows(detector, farm, messages, &stored_feed, &mut arrived).await;
    let new_turbines: Vec<TurbineId> = arrived
        .newest
        .keys()
        .filter(|turbine| !stored_feed.newest.contains_key(turbine))
        .cloned()
        .collect();
    if written.is_ok() {
        record_arrival(detector, farm, arrived).await;
    }
    // The worker is woken even after a failure, because some segments may have been written.
    farm.wake();
    let counts = written?;

    if counts.rows > 0 {
        farm.rows_received_at.send_replace(Instant::now());
    }
    detector.counters.rows.add("stored", counts.rows);
    detector.counters.rows.add("late", counts.late_rows);
    detector.counters.rows.add("stray", counts.stray_rows);

    let known_turbines: Vec<TurbineId> = stored_feed.newest.into_keys().collect();
    let notes = announce_new_turbines(&new_turbines, &known_turbines);
    Ok((counts, notes))
}

/// Checks the messages and writes their rows. Adds their times to `arrived`.
async fn write_rows(
    detector: &Detector,
    farm: &FarmHandle,
    mut messages: impl Stream<Item = Result<Message>> + Unpin,
    stored_feed: &Feed,
    arrived: &mut Feed,
) -> Result<Ingested> {
    let mut buffer = Buffer::new(farm.rows.draft().await, detector.budget.clone());
    let mut turbine_count = stored_feed.newest.len();
    let mut counts = Ingested::default();
    let corrections = farm.rows.history.corrections();

    while let Some((id, turbines)) = next_message(&mut messages).await? {
        if id != farm.id {
            return Err(Error::invalid(format!(
                "one call is for one farm, but this names {} and {id}",
                farm.id
            )));
        }
        let current_names = turbines
            .iter()
            .map(|(turbine, _)| corrections.current_turbine_name(turbine))
            .collect();
        let next_rows = next_row_times(detector, &id, current_names).await?;

        for (turbine, mut rows) in turbines {
            let current_name = &corrections.current_turbine_name(&turbine);
            let next_row = next_rows.get(current_name).copied();
            if rows.columns().len() > Farm::MAX_SIGNALS {
                return Err(Error::invalid(format!(
                    "turbine {turbine} has more than {} columns, which is the limit",
                    Farm::MAX_SIGNALS
                )));
            }

            let last_known = arrived.furthest.max(next_row);
            let kept = rows_before_first_stray(rows.times(), last_known, Timestamp::now());
            if kept < rows.len() {
                counts.stray_rows += (rows.len() - kept) as u64;
                rows = rows.slice(0..kept);
            }

            let is_new = !stored_feed.newest.contains_key(current_name);
            if is_new && !rows.is_empty() && !arrived.newest.contains_key(current_name) {
                turbine_count += 1;
                if turbine_count > Farm::MAX_TURBINES {
                    return Err(Farm::too_many_turbines(&id));
                }
            }
            arrived.add_frame(current_name, is_new, &rows, Timestamp::now());

            counts.rows += rows.len() as u64;
            if let Some(next_row) = next_row {
                counts.late_rows += rows.times().partition_point(|&time| time < next_row) as u64;
            }
            let limit = detector.bounds.ingest_rows;
            if counts.rows > limit {
                return Err(Error::invalid(format!(
                    "one call takes at most {limit} rows; send them a period at a time"
                )));
            }

            buffer.add(turbine, rows).await?;
        }
    }

    buffer.flush().await?;
    Ok(counts)
}

/// Waits up to [`IDLE_TIMEOUT`] for the call's next message. Returns `None` at the end of the call.
async fn next_message(
    messages: &mut (impl Stream<Item = Result<Message>> + Unpin),
) -> Result<Option<Message>> {
    match tokio::time::timeout(IDLE_TIMEOUT, messages.try_next()).await {
        Ok(message) => message,
        Err(_) => Err(Error::invalid(format!(
            "the call has sent nothing for {} seconds",
            IDLE_TIMEOUT.as_secs()
        ))),
    }
}

/// The time from which each turbine's rows have yet to be monitored. A turbine that is not being
/// monitored is left out.
async fn next_row_times(
    detector: &Detector,
    farm: &FarmId,
    turbines: BTreeSet<TurbineId>,
) -> Result<BTreeMap<TurbineId, Timestamp>> {
    if turbines.len() > Farm::MAX_TURBINES {
        return Err(Farm::too_many_turbines(farm));
    }
    let farm = farm.clone();
    let reading = detector.records.read(move |records| {
        let mut next_rows = BTreeMap::new();
        for turbine in turbines {
            let Some(status) = records.get(&statuses::key(&farm, &turbine))? else {
                continue;
            };
            let next_row = status
                .last_row
                .map(|last| last + Span::ROW)
                .or(status.paused_since);
            if let Some(next_row) = next_row {
                next_rows.insert(turbine, next_row);
            }
        }
        Ok(next_rows)
    });
    reading.await
}

/// Merges `arrived` into the farm's stored feed. The rows are already durable, so a failure here is
/// only logged. The next rows correct the feed.
async fn record_arrival(detector: &Detector, farm: &FarmHandle, arrived: Feed) {
    let id = farm.id.clone();
    let writing = detector.records.write(move |records| {
        let mut feed = Feed::read(records, &id)?;
        feed.merge(arrived);
        records.put(Feed::key(&id), &feed)
    });
    if let Err(error) = writing.await {
        tracing::warn!(farm = %farm.id, %error, "the arrival of rows was not recorded");
    }
}

/// The number of rows before the first stray. `last_known` is the latest time of the farm's rows so
/// far.
fn rows_before_first_stray(
    times: &[Timestamp],
    last_known: Option<Timestamp>,
    now: Timestamp,
) -> usize {
    let is_ahead = |time: Timestamp| time > now + CLOCK_SLACK;
    let first_ahead = times.partition_point(|&time| !is_ahead(time));
    for row in first_ahead..times.len() {
        let previous_row = times[..row].last().copied();
        let Some(previous) = previous_row.max(last_known) else {
            continue;
        };
        let max_gap = if is_ahead(previous) {
            STRAY_GAP_AHEAD
        } else {
            STRAY_GAP
        };
        if times[row] - previous > max_gap {
            return row;
        }
    }
    times.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_leap_into_the_future_makes_a_stray() {
        let day = |number: i64| Timestamp::MIN + Span::days(10_000 + number);
        let kept = |days: &[i64], last: Option<i64>| {
            let times: Vec<Timestamp> = days.iter().copied().map(day).collect();
            rows_before_first_stray(&times, last.map(day), day(0))
        };
        assert_eq!(kept(&[-400, -1, 0, 900, 901], None), 3);
        assert_eq!(kept(&[900], Some(-1)), 0);
        assert_eq!(kept(&[0, 28], Some(-1)), 1);
        assert_eq!(kept(&[0], Some(-400)), 1);
        assert_eq!(kept(&[900, 901, 920], None), 3);
    }
}
