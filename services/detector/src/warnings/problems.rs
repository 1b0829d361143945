//! Finds what currently keeps each of a farm's turbines from being watched.

use rotorwatch_domain::{Span, Timestamp, TurbineId};

use crate::records::{
    feed::{CLOCK_SLACK, Feed},
    overview::{ModelState, Overview},
    warnings::{Cause, Warning},
};

/// Turbines whose problems began at most this far apart share one warning.
const COMMON_CAUSE_WINDOW: Span = Span::hours(6);

/// Something that is currently wrong with one turbine.
pub(super) struct Problem {
    pub(super) turbine: TurbineId,
    pub(super) cause: Cause,
    pub(super) since: Timestamp,
    /// An error message or a date, if the cause's summary needs one.
    pub(super) detail: String,
}

impl Problem {
    /// Whether `warning` already reports this problem.
    pub(super) fn is_reported_by(&self, warning: &Warning) -> bool {
        warning.cause == self.cause
            && warning
                .still_affected()
                .any(|affected| affected.turbine == self.turbine)
    }

    /// Whether this problem looks like one more effect of the cause of `warning`.
    pub(super) fn shares_cause_with(&self, warning: &Warning) -> bool {
        let began_together = warning.still_affected().any(|affected| {
            let apart = affected.since.max(self.since) - affected.since.min(self.since);
            apart <= COMMON_CAUSE_WINDOW
        });
        warning.cause == self.cause
            && warning.detail == self.detail
            && began_together
            && !warning.turbines.contains_key(&self.turbine)
    }
}

/// The time from which a turbine that sends rows should have a model. That is where the farm's
/// monitoring starts. A live farm that has never been trained gets `silent_after` for its first
/// training.
fn models_due_from(overview: &Overview, feed: &Feed) -> Option<Timestamp> {
    let first_training_due = feed
        .live_since
        .map(|live_since| live_since + overview.silent_after);
    overview.monitoring_start().or(first_training_due)
}

/// The farm's problems at `now`, oldest first.
pub(super) fn find_problems(overview: &Overview, feed: &Feed, now: Timestamp) -> Vec<Problem> {
    let mut problems = Vec::new();
    for (turbine, since) in overview.silent(feed, now) {
        problems.push(Problem {
            turbine,
            cause: Cause::Silent,
            since,
            detail: String::new(),
        });
    }

    let rows_end = overview.rows_end.unwrap_or(now);
    let models_due_from = models_due_from(overview, feed);
    for (id, turbine) in &overview.turbines {
        let mut report = |cause, detail| {
            problems.push(Problem {
                turbine: id.clone(),
                cause,
                since: rows_end,
                detail,
            });
        };

        if let Some(error) = &overview.stall {
            report(Cause::Stalled, error.clone());
        }
        if let Some(start) = turbine.start
            && feed.live_since.is_some()
            && start > now.max(rows_end) + CLOCK_SLACK
        {
            report(Cause::ModelAhead, start.format_date().to_string());
        }
        match &turbine.model {
            ModelState::Sound => {}
            ModelState::Unusable { error } => report(Cause::UnusableModel, error.clone()),
            ModelState::Fallback { version, error } => {
                let detail = format!("{error}. Version {version} stands in");
                report(Cause::Fallback, detail);
            }
            ModelState::None => {
                if let Some(due_from) = models_due_from
                    && let Some(&newest_row) = feed.newest.get(id)
                    && newest_row >= due_from
                {
                    report(Cause::NoModel, String::new());
                }
            }
        }
    }

    problems.sort_by_key(|problem| problem.since);
    problems
}
