//! When a farm's checkpoints are made, which are kept, and which a pass starts from.

use std::collections::BTreeSet;

use rotorwatch_detect::{Carries, Driver, Monitor};
use rotorwatch_domain::{Code, Error, Period, Result, Span, Timestamp};
use rotorwatch_store::{CheckpointName, Checkpoints, Segment};
use serde::{Deserialize, Serialize};

use super::Progress;

const FORMAT: u32 = 1;
/// One checkpoint is kept for each hour of this span, one for each day of that, and one for each 30 days beyond.
const HOURLY: Span = Span::hours(6);
const DAILY: Span = Span::days(35);
/// The state that a late feed last went back to is kept in memory for this long.
const REWOUND_KEPT: Span = Span::days(3);

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    format: u32,
    monitor: Monitor,
    carries: Carries,
}

/// The driver as it stands after all rows before `time`.
#[derive(Clone)]
pub(super) struct State {
    pub(super) time: Timestamp,
    pub(super) driver: Driver,
}

impl State {
    pub(super) async fn store(self, checkpoints: &Checkpoints) -> Result<CheckpointName> {
        let Driver { monitor, carries } = self.driver;
        checkpoints.put(self.time, Checkpoint { format: FORMAT, monitor, carries }).await
    }

    async fn load(checkpoints: &Checkpoints, name: &CheckpointName) -> Result<Self> {
        let Checkpoint { format, monitor, carries } = checkpoints.get(name).await?;
        if format > FORMAT {
            return Err(Error::too_new("a checkpoint", format, FORMAT));
        }
        Ok(Self { time: name.time, driver: Driver { monitor, carries } })
    }
}

/// The states that are kept in memory. After a restart, a pass starts from a stored checkpoint instead.
#[derive(Default)]
pub(super) struct States {
    /// Where the last pass ended.
    latest: Option<State>,
    /// Where late rows last began. A feed that is always late goes back to just after it each time.
    rewound: Option<State>,
}

impl States {
    pub(super) fn keep(&mut self, latest: State, rewound: Option<State>) {
        self.rewound =
            rewound.or(self.rewound.take()).filter(|state| latest.time - state.time <= REWOUND_KEPT);
        self.latest = Some(latest);
    }

    /// Takes the latest state that is not after `from`, and drops all that are, also from `progress`. A checkpoint that
    /// is lost or damaged is passed over. With none left, it gives the state before any row.
    pub(super) async fn take_start(
        &mut self,
        from: Timestamp,
        checkpoints: &Checkpoints,
        progress: &mut Progress,
    ) -> Result<State> {
        progress.checkpoints.retain(|name| name.time <= from);
        self.rewound.take_if(|state| state.time > from);
        let latest = self.latest.take().filter(|state| state.time <= from);
        let in_memory = latest.or_else(|| self.rewound.take());
        let is_later = |name: &&CheckpointName| in_memory.as_ref().is_none_or(|state| state.time < name.time);
        while let Some(name) = progress.checkpoints.last().filter(is_later) {
            match State::load(checkpoints, name).await {
                Err(error) if matches!(error.code, Code::Corrupt | Code::NotFound) => {
                    tracing::warn!(%error, "a checkpoint cannot be read; going back to the one before");
                    progress.checkpoints.pop();
                }
                loaded => return loaded,
            }
        }
        Ok(in_memory.unwrap_or(State { time: Timestamp::MIN, driver: Driver::default() }))
    }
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
    let times = sparse.chain(daily).chain([settled.floor(Span::HOUR)]);
    times.filter(|&time| period.from < time && time <= period.until).collect()
}

/// Drops from the list those that are no longer needed.
pub(super) fn thin_out(progress: &mut Progress) {
    let Some(newest) = progress.checkpoints.last().map(|name| name.time) else { return };
    let expired_before = progress.expired_before.unwrap_or(Timestamp::MIN).min(newest);
    let upgraded_at = progress.upgraded_at;
    progress.checkpoints.retain(|&CheckpointName { time, .. }| {
        let is_wanted = newest - time < HOURLY
            || (newest - time <= DAILY && time.floor(Span::DAY) == time)
            || time.floor(Segment::WINDOW) == time
            || upgraded_at == Some(time);
        is_wanted && time >= expired_before
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checkpoints_are_sparse_then_daily_and_none_is_made_where_late_rows_are_expected() {
        let hour = |number| Timestamp::from_unix(0).unwrap() + Span::hours(number);
        let end = hour(24 * 100 + 5) + Span::ROW;
        let days = [30, 60].into_iter().chain(65..=100).map(|day| hour(24 * day));
        assert_eq!(due(Period::new(hour(0), end), end), days.chain([hour(24 * 100 + 5)]).collect());
        let late_feed = Period::new(hour(23) - Span::ROW, hour(24) + Span::ROW);
        assert_eq!(due(late_feed, hour(23)), BTreeSet::from([hour(23)]));
    }
}
