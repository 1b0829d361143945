//! What a farm's last pass knew of each turbine. With the feed and the wall clock, that gives the coverage and the
//! warnings, also while the registry or inference is away.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{
    Component, Coverage, FarmCoverage, FarmId, GapReason, Policy, RecentRows, Result, SignalName,
    Span, Timestamp, TurbineCoverage, TurbineId, Version,
};
use rotorwatch_store::{Key, Reader, Table};
use serde::{Deserialize, Serialize};

use crate::feed::Feed;

/// By farm.
const OVERVIEWS: Table<Overview> = Table::new("overview");

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Overview {
    /// The farm's turbines that are not retired.
    pub(crate) turbines: BTreeMap<TurbineId, TurbineOverview>,
    /// The components that have signals to be predicted.
    pub(crate) components: BTreeSet<Component>,
    /// The signal that warnings name.
    pub(crate) power: Option<SignalName>,
    pub(crate) silent_after: Span,
    /// These three are as in the farm's progress.
    pub(crate) rows_end: Option<Timestamp>,
    pub(crate) lone_row: Option<Timestamp>,
    pub(crate) replay_needed_from: Option<Timestamp>,
    /// The error with which the farm's passes fail, once that has gone on for long enough to report. A pass that
    /// succeeds removes it.
    pub(crate) stall: Option<String>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TurbineOverview {
    pub(crate) model: ModelState,
    /// The farm's components that its model predicts no signal of.
    pub(crate) unmodelled: BTreeSet<Component>,
    /// Where its monitoring starts.
    pub(crate) start: Option<Timestamp>,
    /// The time from which its rows have yet to be monitored. Absent until its monitoring has started.
    pub(crate) next_row: Option<Timestamp>,
    /// Where its last fresh row ended, if its later rows are all empty or a frozen logger's repeats.
    pub(crate) stale_since: Option<Timestamp>,
    pub(crate) recent_rows: RecentRows,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ModelState {
    #[default]
    None,
    Sound,
    /// The live version cannot be used, and this earlier one stands in.
    Fallback {
        version: Version,
        error: String,
    },
    Unusable {
        error: String,
    },
}

impl Overview {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        OVERVIEWS.key().name(farm)
    }

    /// Until a pass has succeeded, it has the turbines that have sent rows, so that they can be warned of all the same.
    pub(crate) fn read(records: &Reader, farm: &FarmId) -> Result<Self> {
        if let Some(overview) = records.get(&Self::key(farm))? {
            return Ok(overview);
        }
        let senders = Feed::read(records, farm)?.newest.into_keys();
        Ok(Self {
            turbines: senders
                .map(|turbine| (turbine, TurbineOverview::default()))
                .collect(),
            silent_after: Span::hours(Policy::DEFAULT_SILENT_HOURS.into()),
            ..Self::default()
        })
    }

    /// For a pass that has monitored no rows.
    pub(crate) fn keep_counts_of(&mut self, earlier: &Self) {
        for (id, turbine) in &mut self.turbines {
            if let Some(earlier) = earlier.turbines.get(id) {
                turbine.next_row = earlier.next_row;
                turbine.stale_since = earlier.stale_since;
                turbine.recent_rows = earlier.recent_rows.clone();
            }
        }
    }

    /// Why the time from `since` to `end` has no monitored row of a turbine, if that is worth telling. Rows may be
    /// as late as the farm's policy allows.
    fn obstacle(
        &self,
        id: &TurbineId,
        feed: &Feed,
        since: Timestamp,
        end: Timestamp,
    ) -> Option<GapReason> {
        let has_waiting_rows = feed.newest.get(id).is_some_and(|&newest| newest >= since);
        let is_overdue = end - since >= self.silent_after;
        match self.turbines.get(id)?.model {
            ModelState::None => Some(GapReason::NoModel),
            ModelState::Unusable { .. } => Some(GapReason::UnusableModel),
            _ if has_waiting_rows && (is_overdue || self.stall.is_some()) => {
                Some(GapReason::Waiting)
            }
            _ => is_overdue.then_some(GapReason::NoRows),
        }
    }

    /// Of the week up to `now` on a live farm, and otherwise of the week up to the farm's last row.
    pub(crate) fn coverage(&self, feed: &Feed, now: Timestamp) -> FarmCoverage {
        let end = self
            .rows_end
            .max(feed.live_since.map(|_| now.floor(Span::ROW)))
            .unwrap_or(Timestamp::MIN);
        let start = RecentRows::start(end);
        let turbines = self.turbines.iter().map(|(id, turbine)| {
            let since = turbine.next_row.or(turbine.start).unwrap_or(start);
            let obstacle = self.obstacle(id, feed, since, end);
            let unmonitored_rows = (end - since.max(start)).per(Span::ROW).max(0.0) as u64;
            let components = self.components.iter().map(|component| {
                let mut coverage = turbine.recent_rows.coverage(
                    component,
                    !turbine.unmodelled.contains(component),
                    start,
                );
                if let Some(reason) = obstacle {
                    coverage.add_gap(reason, unmonitored_rows);
                }
                (component.clone(), coverage)
            });
            let components: BTreeMap<Component, Coverage> = components.collect();
            TurbineCoverage {
                turbine: id.clone(),
                coverage: Coverage::sum(components.values()),
                components,
                obstacle,
            }
        });
        let turbines: Vec<TurbineCoverage> = turbines.collect();
        FarmCoverage {
            coverage: Coverage::sum(turbines.iter().map(|turbine| &turbine.coverage)),
            turbines,
        }
    }

    /// Since when a turbine of a live farm has sent no fresh row. Absent if none is expected of it.
    pub(crate) fn quiet_since(&self, id: &TurbineId, feed: &Feed) -> Option<Timestamp> {
        let turbine = self.turbines.get(id)?;
        let last_sent = feed.quiet_since(id, turbine.model != ModelState::None)?;
        // Only the monitor can tell a stale row from a fresh one, so its word holds only while it keeps up.
        let is_monitored =
            self.stall.is_none() && !matches!(turbine.model, ModelState::Unusable { .. });
        match turbine.stale_since {
            Some(stale_since) if is_monitored => Some(stale_since.min(last_sent)),
            _ => Some(last_sent),
        }
    }

    /// The turbines of a live farm that have been silent for too long at `now`, each with since when.
    pub(crate) fn silent(&self, feed: &Feed, now: Timestamp) -> Vec<(TurbineId, Timestamp)> {
        let quiet = self
            .turbines
            .keys()
            .filter_map(|id| Some((id.clone(), self.quiet_since(id, feed)?)));
        quiet
            .filter(|&(_, since)| now - since >= self.silent_after)
            .collect()
    }
}
