//! The state of one pass.

use std::collections::BTreeMap;

use rotorwatch_domain::{MonitoringPlan, Timestamp, TurbineId};

use super::{models::Models, rewind::Rewind};
use crate::{
    records::{
        assessments::FarmFacts, overview::ModelState, progress::Progress, replay_marks::Mark,
    },
    state::{detector::Detector, farm::FarmHandle},
};

pub(super) enum PassOutcome {
    UpToDate,
    /// A replay mark was set while the pass ran.
    NeedsAnotherPass,
}

pub(super) struct Pass<'a> {
    pub(super) detector: &'a Detector,
    pub(super) farm: &'a FarmHandle,
    /// What the registry said about the farm when the pass began.
    pub(super) plan: MonitoringPlan,
    pub(super) models: Models<'a>,
    /// The state of the model of each turbine that is not retired.
    pub(super) model_states: BTreeMap<TurbineId, ModelState>,
    /// The progress as it was last committed.
    pub(super) committed: Progress,
    /// The progress that the next commit will store.
    pub(super) progress: Progress,
    /// The replay mark that this pass acts on. The first commit takes it.
    pub(super) mark: Option<Mark>,
    pub(super) rewind: Rewind,
    /// The farm's policy and logbook, if they differ from the stored copy. The first commit takes
    /// them.
    pub(super) changed_facts: Option<FarmFacts>,
}

impl Pass<'_> {
    /// Whether a correction has been made or undone since the last commit.
    pub(super) fn has_new_corrections(&self) -> bool {
        self.plan.corrections != self.committed.corrections
    }

    /// Where the monitored rows ended at the last commit, or `Timestamp::MIN` if no row has been
    /// monitored.
    pub(super) fn previous_end(&self) -> Timestamp {
        self.committed.monitored_until.unwrap_or(Timestamp::MIN)
    }

    /// Where the rows that can be monitored end, or `Timestamp::MIN` if there are none.
    pub(super) fn end(&self) -> Timestamp {
        match self.progress.timeline.start().zip(self.progress.rows_end) {
            Some((start, end)) if start < end => end,
            _ => Timestamp::MIN,
        }
    }

    /// The earliest time whose results may change.
    ///
    /// It is no earlier than the expiry of the old rows, unless there was a rename: every
    /// checkpoint has the old names, so the pass must then start before all of them.
    pub(super) fn changed_from(&self) -> Timestamp {
        let mut from = self.rewind.from.unwrap_or(Timestamp::MAX);
        if let Some(expired_before) = self.progress.expired_before
            && let Some(start) = self.progress.timeline.start()
            && start < expired_before
            && !self.rewind.renames.any
        {
            from = from.max(expired_before);
        }
        from.min(self.previous_end())
    }
}
