//! What keeps each of a farm's turbines from being watched just now.

use rotorwatch_domain::{Timestamp, TurbineId};
use serde::{Deserialize, Serialize};

use crate::{
    feed::{CLOCK_SLACK, Feed},
    overview::{ModelState, Overview},
};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Cause {
    Silent,
    NoModel,
    Fallback,
    UnusableModel,
    /// The model was trained on rows that were dated in the future, and monitors only the rows after them.
    ModelAhead,
    Stalled,
}

/// Something that is wrong with one turbine now.
pub(super) struct Problem {
    pub(super) turbine: TurbineId,
    pub(super) cause: Cause,
    pub(super) since: Timestamp,
    /// An error's message or a date, if the cause's sentence needs one.
    pub(super) detail: String,
}

/// A turbine that has a row from this time on should have a model. That is where the farm's monitoring starts. A live
/// farm that has never been trained is given as long for its first training as a turbine may be silent.
fn models_due_from(overview: &Overview, feed: &Feed) -> Option<Timestamp> {
    let monitoring_start = overview
        .turbines
        .values()
        .filter_map(|turbine| turbine.start)
        .min();
    let first_training_due = feed
        .live_since
        .map(|live_since| live_since + overview.silent_after);
    monitoring_start.or(first_training_due)
}

/// The farm's problems at `now`, the oldest first.
pub(super) fn problems(overview: &Overview, feed: &Feed, now: Timestamp) -> Vec<Problem> {
    let problem = |turbine: &TurbineId, cause, since, detail: &str| Problem {
        turbine: turbine.clone(),
        cause,
        since,
        detail: detail.to_owned(),
    };
    let silent = overview.silent(feed, now);
    let mut problems: Vec<Problem> = silent
        .iter()
        .map(|(id, since)| problem(id, Cause::Silent, *since, ""))
        .collect();
    let rows_end = overview.rows_end.unwrap_or(now);
    let models_due_from = models_due_from(overview, feed);
    for (id, turbine) in &overview.turbines {
        if let Some(error) = &overview.stall {
            problems.push(problem(id, Cause::Stalled, rows_end, error));
        }
        if let Some(start) = turbine.start
            && feed.live_since.is_some()
            && start > now.max(rows_end) + CLOCK_SLACK
        {
            problems.push(problem(
                id,
                Cause::ModelAhead,
                rows_end,
                &start.date().to_string(),
            ));
        }
        match &turbine.model {
            ModelState::Sound => {}
            ModelState::Unusable { error } => {
                problems.push(problem(id, Cause::UnusableModel, rows_end, error))
            }
            ModelState::Fallback { version, error } => {
                problems.push(problem(
                    id,
                    Cause::Fallback,
                    rows_end,
                    &format!("{error}. Version {version} stands in"),
                ));
            }
            ModelState::None => {
                if let Some(due_from) = models_due_from
                    && feed
                        .newest
                        .get(id)
                        .is_some_and(|&newest_row| newest_row >= due_from)
                {
                    problems.push(problem(id, Cause::NoModel, rows_end, ""));
                }
            }
        }
    }
    problems.sort_by_key(|problem| problem.since);
    problems
}
