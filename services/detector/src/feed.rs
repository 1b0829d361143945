//! When each of a farm's turbines last sent a row, and whether the farm is live. This goes by the wall clock, so
//! nothing that the monitor says depends on it.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::{FarmId, Frame, Period, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::{Key, Reader, Segment, Table};
use serde::{Deserialize, Serialize};

use crate::{Detector, farm::FarmHandle};

/// By farm.
const FEEDS: Table<Feed> = Table::new("feed");
/// A farm is live once it is sent a row that is younger than this.
const LIVE_ROW_AGE: Span = Span::days(3);
/// Time zones and slack clocks put true rows up to this far ahead of the wall clock.
pub(crate) const CLOCK_SLACK: Span = Span::DAY;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Feed {
    /// When the farm became live, by the wall clock.
    pub(crate) live_since: Option<Timestamp>,
    /// The time of each turbine's newest row, or of its arrival if the row was dated ahead. An empty row does not move it
    /// when it arrives, but a recount reads only the rows' times.
    pub(crate) newest: BTreeMap<TurbineId, Timestamp>,
    /// The latest date that any row has had.
    pub(crate) furthest: Option<Timestamp>,
}

impl Feed {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        FEEDS.key().name(farm)
    }

    pub(crate) fn read(records: &Reader, farm: &FarmId) -> Result<Self> {
        Ok(records.get(&Self::key(farm))?.unwrap_or_default())
    }

    /// Takes in the ascending times of rows that arrive at `now`.
    pub(crate) fn note_rows(&mut self, turbine: &TurbineId, times: &[Timestamp], now: Timestamp) {
        self.note_dates(times, now);
        if let Some(&last) = times.last() {
            self.note_newest(turbine, last.min(now));
        }
    }

    /// Takes in rows that arrive at `now`. A row with no value ends no silence, so it does not count as the turbine's
    /// newest. A new turbine that sends only such rows is entered with its first.
    pub(crate) fn note_frame(
        &mut self,
        turbine: &TurbineId,
        is_new: bool,
        rows: &Frame,
        now: Timestamp,
    ) {
        self.note_dates(rows.times(), now);
        let last_with_value = (0..rows.len())
            .rfind(|&row| rows.has_value(row))
            .map(|row| rows.times()[row]);
        let first_of_new_turbine = rows.times().first().copied().filter(|_| is_new);
        if let Some(newest) = last_with_value.or(first_of_new_turbine) {
            self.note_newest(turbine, newest.min(now));
        }
    }

    fn note_dates(&mut self, times: &[Timestamp], now: Timestamp) {
        self.furthest = self.furthest.max(times.last().copied());
        if !Period::new(now - LIVE_ROW_AGE, now + CLOCK_SLACK)
            .rows(times)
            .is_empty()
        {
            self.live_since.get_or_insert(now);
        }
    }

    fn note_newest(&mut self, turbine: &TurbineId, time: Timestamp) {
        let newest = self.newest.entry(turbine.clone()).or_insert(time);
        *newest = time.max(*newest);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.live_since = self.live_since.or(other.live_since);
        self.furthest = self.furthest.max(other.furthest);
        for (turbine, time) in other.newest {
            self.note_newest(&turbine, time);
        }
    }

    /// Since when a turbine of a live farm has sent nothing. One that is `expected` to send rows and never has is
    /// counted from when the farm became live.
    pub(crate) fn quiet_since(&self, turbine: &TurbineId, expected: bool) -> Option<Timestamp> {
        let live_since = self.live_since?;
        self.newest
            .get(turbine)
            .map(|&newest| newest + Span::ROW)
            .or(expected.then_some(live_since))
    }
}

impl Detector {
    /// Makes the farm's feed anew from its stored rows, after a correction has renamed or withdrawn some.
    pub(crate) async fn recount_feed(&self, farm: &FarmHandle) -> Result<Feed> {
        let id = farm.id.clone();
        let before = self
            .records
            .read(move |records| Feed::read(records, &id))
            .await?;
        let history = &farm.rows.history;
        let (segments, _) = farm.rows.snapshot().await?;
        let mut counted = Feed::default();
        for window in Segment::windows(&segments, Period::ALWAYS) {
            let mut pieces = history
                .read_in_pieces(&segments, history.times_query(window))
                .boxed();
            while let Some(frames) = pieces.try_next().await? {
                for (turbine, rows) in frames {
                    counted.note_rows(&turbine, rows.times(), Timestamp::now());
                }
            }
        }
        // A farm that only a withdrawn row had made live is so no longer.
        let has_live_row = |since: &Timestamp| {
            counted
                .newest
                .values()
                .any(|&newest| *since - newest <= LIVE_ROW_AGE)
        };
        counted.live_since = before
            .live_since
            .filter(has_live_row)
            .or(counted.live_since);

        let id = farm.id.clone();
        let corrections = history.corrections();
        let writing = self.records.write(move |records| {
            let mut present = Feed::read(records, &id)?;
            let arrived_meanwhile = std::mem::take(&mut present.newest)
                .into_iter()
                .filter(|(turbine, newest)| before.newest.get(turbine) != Some(newest));
            for (turbine, newest) in arrived_meanwhile {
                counted.note_rows(&corrections.turbine(&turbine), &[newest], Timestamp::now());
            }
            records.put(Feed::key(&id), &counted).map(|()| counted)
        });
        writing.await
    }
}
