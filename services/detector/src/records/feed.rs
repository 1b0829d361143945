//! When each of a farm's turbines last sent a row, and whether the farm is live.
//!
//! This record depends on the wall clock, so the monitor's results must never depend on it.

use std::collections::BTreeMap;

use rotorwatch_domain::{FarmId, Frame, Period, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::{Key, Reader, Table};
use serde::{Deserialize, Serialize};

/// Keyed by farm.
const FEEDS: Table<Feed> = Table::new("feed");
/// A farm becomes live when it is sent a row that is younger than this.
pub(crate) const LIVE_ROW_AGE: Span = Span::days(3);
/// Time zones and inaccurate clocks can date a valid row up to this far ahead of the wall clock.
pub(crate) const CLOCK_SLACK: Span = Span::DAY;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Feed {
    /// When the farm became live, by the wall clock.
    pub(crate) live_since: Option<Timestamp>,
    /// The time of each turbine's newest row, or the time of its arrival if the row was dated
    /// ahead. An empty row does not advance it on arrival, but does in a recount, which reads only
    /// the rows' times.
    pub(crate) newest: BTreeMap<TurbineId, Timestamp>,
    /// The latest time of any row, even if that is ahead of the wall clock.
    pub(crate) furthest: Option<Timestamp>,
}

impl Feed {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        FEEDS.key().name(farm)
    }

    pub(crate) fn read(records: &Reader, farm: &FarmId) -> Result<Self> {
        Ok(records.get(&Self::key(farm))?.unwrap_or_default())
    }

    /// Records that rows with these ascending `times` arrived at `now`.
    pub(crate) fn add_times(&mut self, turbine: &TurbineId, times: &[Timestamp], now: Timestamp) {
        self.update_dates(times, now);
        if let Some(&last) = times.last() {
            self.update_newest(turbine, last.min(now));
        }
    }

    /// Records that `rows` arrived at `now`. An empty row does not end a silence, so it does not
    /// count as the turbine's newest. A new turbine that sends only empty rows is recorded with the
    /// time of its first row.
    pub(crate) fn add_frame(
        &mut self,
        turbine: &TurbineId,
        is_new: bool,
        rows: &Frame,
        now: Timestamp,
    ) {
        self.update_dates(rows.times(), now);
        let last_with_value = (0..rows.len())
            .rfind(|&row| rows.has_value(row))
            .map(|row| rows.times()[row]);
        let first_of_new_turbine = rows.times().first().copied().filter(|_| is_new);
        if let Some(newest) = last_with_value.or(first_of_new_turbine) {
            self.update_newest(turbine, newest.min(now));
        }
    }

    /// Advances `furthest`, and makes the farm live if any of the times is recent.
    fn update_dates(&mut self, times: &[Timestamp], now: Timestamp) {
        self.furthest = self.furthest.max(times.last().copied());
        let recent = Period::new(now - LIVE_ROW_AGE, now + CLOCK_SLACK);
        if !recent.rows(times).is_empty() {
            self.live_since.get_or_insert(now);
        }
    }

    fn update_newest(&mut self, turbine: &TurbineId, time: Timestamp) {
        let newest = self.newest.entry(turbine.clone()).or_insert(time);
        *newest = time.max(*newest);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.live_since = self.live_since.or(other.live_since);
        self.furthest = self.furthest.max(other.furthest);
        for (turbine, time) in other.newest {
            self.update_newest(&turbine, time);
        }
    }

    /// The time since which a turbine has sent nothing, or `None` if the farm is not live. For a
    /// turbine that has never sent a row, it is when the farm became live if `is_expected`, and
    /// otherwise `None`.
    pub(crate) fn quiet_since(&self, turbine: &TurbineId, is_expected: bool) -> Option<Timestamp> {
        let live_since = self.live_since?;
        self.newest
            .get(turbine)
            .map(|&newest| newest + Span::ROW)
            .or(is_expected.then_some(live_since))
    }
}
