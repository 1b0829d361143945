//! What a farm's last pass knew about each turbine.
//!
//! The coverage and the warnings are computed from this record, the feed and the wall clock. So
//! they are available while the registry or the inference service is down.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{
    Component, Coverage, FarmCoverage, FarmId, GapReason, Policy, RecentRows, Result, SignalName,
    Span, Timestamp, TurbineCoverage, TurbineId, Version,
};
use rotorwatch_store::{Key, Reader, Table};
use serde::{Deserialize, Serialize};

use super::feed::Feed;

/// Keyed by farm.
const OVERVIEWS: Table<Overview> = Table::new("overview");

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Overview {
    /// The farm's turbines that are not retired.
    pub(crate) turbines: BTreeMap<TurbineId, TurbineOverview>,
    /// The components that have signals to be predicted.
    pub(crate) components: BTreeSet<Component>,
    /// The farm's power signal, which a warning's alarm names as its signal.
    pub(crate) power: Option<SignalName>,
    /// How long a turbine may send no fresh row before it counts as silent.
    pub(crate) silent_after: Span,
    /// A copy of `Progress::rows_end`.
    pub(crate) rows_end: Option<Timestamp>,
    /// A copy of `Progress::lone_row`.
    pub(crate) lone_row: Option<Timestamp>,
    /// A copy of `Progress::replay_needed_from`.
    pub(crate) replay_needed_from: Option<Timestamp>,
    /// The error with which the farm's passes fail, once they have failed for long enough to report
    /// it. A successful pass clears it.
    pub(crate) stall: Option<String>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TurbineOverview {
    pub(crate) model: ModelState,
    /// The farm's components for which the turbine's model predicts no signal.
    pub(crate) unmodelled: BTreeSet<Component>,
    /// Where the turbine's monitoring starts.
    pub(crate) start: Option<Timestamp>,
    /// The time from which the turbine's rows have yet to be monitored. `None` until its monitoring
    /// has started.
    pub(crate) next_row: Option<Timestamp>,
    /// Where the turbine's last fresh row ended, if all later rows are empty or are repeats from a
    /// frozen logger.
    pub(crate) stale_since: Option<Timestamp>,
    pub(crate) recent_rows: RecentRows,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ModelState {
    /// The turbine has no live model.
    #[default]
    None,
    /// The live version is in use.
    Sound,
    /// The live version cannot be used, and the earlier `version` is used instead.
    Fallback { version: Version, error: String },
    /// Neither the live version nor any earlier one can be used.
    Unusable { error: String },
}

impl Overview {
    pub(crate) fn key(farm: &FarmId) -> Key<Self> {
        OVERVIEWS.key().name(farm)
    }

    /// Reads a farm's overview. Until one is stored, returns one that lists the turbines that have
    /// sent rows, so that warnings can be raised for them.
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

    /// The earliest start of any listed turbine's monitoring.
    pub(crate) fn monitoring_start(&self) -> Option<Timestamp> {
        self.turbines
            .values()
            .filter_map(|turbine| turbine.start)
            .min()
    }

    /// Copies the fields that come from the monitor. A pass that monitored no rows has no monitor
    /// to read them from.
    pub(crate) fn copy_monitor_fields_from(&mut self, earlier: &Self) {
        for (id, turbine) in &mut self.turbines {
            if let Some(earlier) = earlier.turbines.get(id) {
                turbine.next_row = earlier.next_row;
                turbine.stale_since = earlier.stale_since;
                turbine.recent_rows = earlier.recent_rows.clone();
            }
        }
    }

    /// Why a turbine has no monitored row between `since` and `end`. `None` if its rows are no
    /// later than the farm's policy allows, and nothing else is wrong.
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

    /// The coverage of the week up to `now` on a live farm, or of the week up to the last row on
    /// any other.
    pub(crate) fn coverage(&self, feed: &Feed, now: Timestamp) -> FarmCoverage {
        let end = self
            .rows_end
            .max(feed.live_since.map(|_| now.floor(Span::ROW)))
            .unwrap_or(Timestamp::MIN);
        let turbines: Vec<TurbineCoverage> = self
            .turbines
            .iter()
            .map(|(id, turbine)| self.turbine_coverage(id, turbine, feed, end))
            .collect();
        FarmCoverage {
            coverage: Coverage::sum(turbines.iter().map(|turbine| &turbine.coverage)),
            turbines,
        }
    }

    /// One turbine's coverage of the week up to `end`.
    fn turbine_coverage(
        &self,
        id: &TurbineId,
        turbine: &TurbineOverview,
        feed: &Feed,
        end: Timestamp,
    ) -> TurbineCoverage {
        let start = RecentRows::start(end);
        let since = turbine.next_row.or(turbine.start).unwrap_or(start);
        let obstacle = self.obstacle(id, feed, since, end);
        let unmonitored_rows = (end - since.max(start)).per(Span::ROW).max(0.0) as u64;

        let mut components = BTreeMap::new();
        for component in &self.components {
            let is_modelled = !turbine.unmodelled.contains(component);
            let mut coverage = turbine.recent_rows.coverage(component, is_modelled, start);
            if let Some(reason) = obstacle {
                coverage.add_gap(reason, unmonitored_rows);
            }
            components.insert(component.clone(), coverage);
        }

        TurbineCoverage {
            turbine: id.clone(),
            coverage: Coverage::sum(components.values()),
            components,
            obstacle,
        }
    }

    /// The time since which a turbine of a live farm has sent no fresh row. `None` if no rows are
    /// expected from it.
    pub(crate) fn quiet_since(&self, id: &TurbineId, feed: &Feed) -> Option<Timestamp> {
        let turbine = self.turbines.get(id)?;
        let has_model = turbine.model != ModelState::None;
        let last_sent = feed.quiet_since(id, has_model)?;

        // Only the monitor can tell a stale row from a fresh one, so `stale_since` is valid only
        // while the turbine is being monitored.
        let is_monitored =
            self.stall.is_none() && !matches!(turbine.model, ModelState::Unusable { .. });
        match turbine.stale_since {
            Some(stale_since) if is_monitored => Some(stale_since.min(last_sent)),
            _ => Some(last_sent),
        }
    }

    /// The turbines of a live farm that have been quiet for at least `silent_after`, each with the
    /// start of its silence.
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
