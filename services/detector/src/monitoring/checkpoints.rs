//! When a farm's checkpoints are made, which are kept, and which a pass starts from.

use std::{collections::BTreeSet, sync::Arc};

use rotorwatch_detect::Driver;
use rotorwatch_domain::{Code, Period, Result, Span, Timestamp};
use rotorwatch_store::{CheckpointName, Checkpoints, Segment, computing};

use super::Progress;

/// Each hour's checkpoint is kept for this long.
const HOURLY: Span = Span::hours(6);
/// Each midnight's is kept for this long. That of the start of each window of rows is kept for good.
const DAILY: Span = Span::days(35);
/// An extra checkpoint is made this long before a pass's last one, so that late rows need not go back to midnight.
const LATE_ROW_MARGIN: Span = Span::hours(2);
/// A feed that has not been late for this long is taken to be in order again.
const LATE_FEED_REST: Span = Span::hours(6);

/// The driver as it stands after all rows before `time`.
pub(super) struct State {
    pub(super) time: Timestamp,
    pub(super) driver: Driver,
}

/// A state as the bytes of a checkpoint.
#[derive(Clone)]
pub(super) struct EncodedState {
    pub(super) time: Timestamp,
    pub(super) bytes: Arc<[u8]>,
}

impl State {
    /// After an error the state is of no more use.
    pub(super) async fn encode(&mut self) -> Result<EncodedState> {
        let driver = std::mem::take(&mut self.driver);
        let (bytes, driver) = computing(move || Ok((driver.to_checkpoint()?, driver))).await?;
        self.driver = driver;
        Ok(EncodedState {
            time: self.time,
            bytes: bytes.into(),
        })
    }
}

impl EncodedState {
    async fn decode(self) -> Result<State> {
        let driver = computing(move || Driver::from_checkpoint(&self.bytes)).await?;
        Ok(State {
            time: self.time,
            driver,
        })
    }

    pub(super) async fn store(&self, checkpoints: &Checkpoints) -> Result<CheckpointName> {
        checkpoints.put(self.time, self.bytes.clone()).await
    }
}

/// The states that are kept in memory. After a restart, a pass starts from a stored checkpoint instead.
#[derive(Default)]
pub(super) struct States {
    /// Where the last pass ended. The next pass takes it, so after one that fails it is gone.
    latest: Option<State>,
    late_feed: Option<LateFeed>,
}

/// What is kept for a farm whose rows have lately come late.
struct LateFeed {
    /// The state where its next late rows are expected to begin.
    before_late_rows: EncodedState,
    /// Where the farm's rows ended when late ones last came.
    last_late_at: Timestamp,
}

impl States {
    /// Keeps one state of a pass that has ended. A feed that was late will most likely be so again, so after such a
    /// pass the state before the late rows is kept, and not the latest.
    pub(super) fn keep(&mut self, latest: State, before_late_rows: Option<EncodedState>) {
        match before_late_rows {
            Some(before_late_rows) => {
                self.latest = None;
                self.late_feed = Some(LateFeed {
                    before_late_rows,
                    last_late_at: latest.time,
                });
            }
            None => {
                self.late_feed
                    .take_if(|feed| latest.time - feed.last_late_at > LATE_FEED_REST);
                self.latest = Some(latest);
            }
        }
    }

    /// Discards the states and checkpoints after `from`, and returns the latest one that is left. A checkpoint that is
    /// lost or damaged is passed over. With none left, it returns the state before any row.
    pub(super) async fn start(
        &mut self,
        from: Timestamp,
        checkpoints: &Checkpoints,
        progress: &mut Progress,
    ) -> Result<State> {
        progress.checkpoints.retain(|name| name.time <= from);
        self.latest.take_if(|state| state.time > from);
        self.late_feed
            .take_if(|feed| feed.before_late_rows.time > from);
        let latest = self.latest.take();
        let before_late_rows = self.late_feed.as_ref().map(|feed| &feed.before_late_rows);
        let time_in_memory = latest
            .as_ref()
            .map(|state| state.time)
            .or(before_late_rows.map(|state| state.time));
        let is_later = |name: &&CheckpointName| time_in_memory < Some(name.time);
        while let Some(name) = progress.checkpoints.last().filter(is_later) {
            match checkpoints.get(name).await {
                Err(error) if matches!(error.code, Code::Corrupt | Code::NotFound) => {
                    tracing::warn!(%error, "a checkpoint cannot be read; going back to the one before");
                    progress.checkpoints.pop();
                }
                bytes => {
                    return EncodedState {
                        time: name.time,
                        bytes: bytes?.into(),
                    }
                    .decode()
                    .await;
                }
            }
        }
        match (latest, before_late_rows) {
            (Some(state), _) => Ok(state),
            (None, Some(state)) => state.clone().decode().await,
            (None, None) => Ok(State {
                time: Timestamp::MIN,
                driver: Driver::default(),
            }),
        }
    }
}

pub(super) fn starts_window(time: Timestamp) -> bool {
    time.floor(Segment::WINDOW) == time
}

/// The times in `period`, its end included, at which a pass makes checkpoints. It makes none after `settled`, where
/// late rows are still to be expected.
pub(super) fn due(period: Period, settled: Timestamp) -> BTreeSet<Timestamp> {
    let multiples = |step: Span, from: Timestamp| {
        let times = std::iter::successors(Some(from.floor(step)), move |&time| Some(time + step));
        times.take_while(move |&time| time <= period.until.min(settled))
    };
    let sparse = multiples(Segment::WINDOW, period.from);
    let daily = multiples(Span::DAY, period.from.max(settled - DAILY));
    let times = sparse.chain(daily).chain([
        settled.floor(Span::HOUR) - LATE_ROW_MARGIN,
        settled.floor(Span::HOUR),
    ]);
    times
        .filter(|&time| period.from < time && time <= period.until)
        .collect()
}

/// Drops from the list those that are no longer needed.
pub(super) fn thin_out(progress: &mut Progress) {
    let Some(newest) = progress.checkpoints.last().map(|name| name.time) else {
        return;
    };
    // The last one up to the expiry is where a replay of the oldest rows starts.
    let times = progress.checkpoints.iter().map(|name| name.time);
    let oldest_needed = times
        .rev()
        .find(|&time| Some(time) <= progress.expired_before);
    let upgraded_at = progress.upgraded_at;
    progress.checkpoints.retain(|&CheckpointName { time, .. }| {
        let is_wanted = newest - time < HOURLY
            || (newest - time <= DAILY && time.floor(Span::DAY) == time)
            || starts_window(time)
            || [upgraded_at, oldest_needed].contains(&Some(time));
        is_wanted && Some(time) >= oldest_needed
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checkpoints_are_sparse_then_daily_and_none_is_made_where_late_rows_are_expected() {
        let hour = |number| Timestamp::from_unix(0).unwrap() + Span::hours(number);
        let end = hour(24 * 100 + 5) + Span::ROW;
        let days = [30, 60]
            .into_iter()
            .chain(65..=100)
            .map(|day| hour(24 * day));
        assert_eq!(
            due(Period::new(hour(0), end), end),
            days.chain([hour(24 * 100 + 3), hour(24 * 100 + 5)])
                .collect()
        );
        let late_feed = Period::new(hour(23) - Span::ROW, hour(24) + Span::ROW);
        assert_eq!(due(late_feed, hour(23)), BTreeSet::from([hour(23)]));
    }
}
