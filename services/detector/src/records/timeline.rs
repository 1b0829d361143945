//! Which model each turbine had, and which alarm budget the farm had, at each time of the data.
//!
//! A change takes effect where the monitored rows end when the detector learns of it. So a replay
//! uses the models and the budget that were in force the first time.
//!
//! A withdrawal of the newest rows leaves the later entries where they are, so that undoing it
//! restores the same results. They are moved only when other rows replace the withdrawn ones: see
//! [`Timeline::pull_back`].
//!
//! In this file, `now` is not the wall clock's time. It is the time in the data at which a change
//! takes effect, and is `None` if no row has been monitored.

use std::collections::BTreeMap;

use rotorwatch_domain::{Farm, Timestamp, TurbineId, TurbineStatus, Version};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Assignment {
    Model(Version),
    Retired,
}

/// The successive values of a setting, each with the time from which it applies, oldest first.
/// Among entries with the same time, the last one applies.
type Changes<T> = Vec<(Timestamp, T)>;

fn value_at<T: Copy>(changes: &Changes<T>, time: Timestamp) -> Option<T> {
    changes
        .iter()
        .rfind(|(from, _)| *from <= time)
        .map(|&(_, value)| value)
}

/// Makes `value` apply from `from` on, unless it is already the last value.
fn set_value<T: Copy + PartialEq>(changes: &mut Changes<T>, from: Timestamp, value: T) {
    let is_last = |changes: &Changes<T>| changes.last().is_some_and(|(_, last)| *last == value);
    if is_last(changes) {
        return;
    }
    changes.retain(|(earlier, _)| *earlier < from);
    if !is_last(changes) {
        changes.push((from, value));
    }
}

/// Moves the entries after `now` back to `now`. The first entry marks the start: it is not moved,
/// and no other entry is moved before it.
fn pull_back<T>(changes: &mut Changes<T>, now: Timestamp) {
    let Some(((start, _), later)) = changes.split_first_mut() else {
        return;
    };
    for (from, _) in later {
        *from = now.max(*start).min(*from);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Timeline {
    /// A turbine's monitoring starts with its first entry.
    turbines: BTreeMap<TurbineId, Changes<Assignment>>,
    budgets: Changes<f64>,
    /// The entries of each turbine that was merged into another, by the number of that correction.
    set_aside: BTreeMap<u32, Changes<Assignment>>,
}

impl Timeline {
    /// Builds a timeline from the model changes that the statuses of a legacy state list.
    pub(crate) fn from_statuses<'a>(statuses: impl Iterator<Item = &'a TurbineStatus>) -> Self {
        let mut timeline = Self::default();
        for status in statuses.filter(|status| !status.model_changes.is_empty()) {
            let changes = status
                .model_changes
                .iter()
                .map(|change| (change.from, Assignment::Model(change.version)));
            timeline
                .turbines
                .insert(status.turbine.clone(), changes.collect());
        }
        timeline
    }

    /// Where a turbine's monitoring starts.
    pub(crate) fn start_of(&self, turbine: &TurbineId) -> Option<Timestamp> {
        self.turbines.get(turbine)?.first().map(|&(from, _)| from)
    }

    /// The earliest start of any turbine's monitoring.
    pub(crate) fn start(&self) -> Option<Timestamp> {
        self.turbines
            .keys()
            .filter_map(|turbine| self.start_of(turbine))
            .min()
    }

    /// Every time at which an assignment or the budget changes, unsorted.
    pub(crate) fn times(&self) -> impl Iterator<Item = Timestamp> {
        let assignments = self.turbines.values().flatten().map(|&(from, _)| from);
        assignments.chain(self.budgets.iter().map(|&(from, _)| from))
    }

    /// The assignment at `time` of each turbine whose monitoring has started by then.
    pub(crate) fn assignments_at(
        &self,
        time: Timestamp,
    ) -> impl Iterator<Item = (&TurbineId, Assignment)> {
        self.turbines
            .iter()
            .filter_map(move |(turbine, changes)| Some((turbine, value_at(changes, time)?)))
    }

    pub(crate) fn budget_at(&self, time: Timestamp) -> f64 {
        value_at(&self.budgets, time).unwrap_or(Farm::DEFAULT_ALARM_BUDGET)
    }

    /// The turbines whose last entry is a retirement, each with the time of that retirement.
    pub(crate) fn retirements(&self) -> impl Iterator<Item = (&TurbineId, Timestamp)> {
        self.turbines
            .iter()
            .filter_map(|(turbine, changes)| match changes.last() {
                Some(&(retired_at, Assignment::Retired)) => Some((turbine, retired_at)),
                _ => None,
            })
    }

    /// Sets the alarm budget from `now` on. A farm's first budget applies to all earlier times too.
    pub(crate) fn set_budget(&mut self, budget: f64, now: Option<Timestamp>) {
        let from = now
            .filter(|_| !self.budgets.is_empty())
            .unwrap_or(Timestamp::MIN);
        set_value(&mut self.budgets, from, budget);
    }

    /// The turbine's entries and the value of `now`, if its monitoring started before `now`.
    fn entries_if_started(
        &mut self,
        turbine: &TurbineId,
        now: Option<Timestamp>,
    ) -> Option<(&mut Changes<Assignment>, Timestamp)> {
        let start = self.start_of(turbine)?;
        self.turbines
            .get_mut(turbine)
            .zip(now.filter(|&now| now > start))
    }

    /// Removes a turbine's retirement, as if it had never been retired. Returns the time of the
    /// retirement, if there was one.
    pub(crate) fn cancel_retirement(&mut self, turbine: &TurbineId) -> Option<Timestamp> {
        let retirement = self
            .turbines
            .get_mut(turbine)?
            .pop_if(|(_, last)| *last == Assignment::Retired);
        retirement.map(|(retired_at, _)| retired_at)
    }

    /// Removes a turbine's entries if they start after all monitored rows and a new model starts
    /// sooner. That happens when the turbine was first trained on rows that were dated too late,
    /// and those rows have been withdrawn.
    pub(crate) fn discard_misdated_start(
        &mut self,
        turbine: &TurbineId,
        version: Version,
        trained_until: Timestamp,
        monitored_until: Option<Timestamp>,
    ) {
        let Some(changes) = self.turbines.get(turbine) else {
            return;
        };
        let is_new_model = changes
            .iter()
            .all(|&(_, assignment)| assignment != Assignment::Model(version));
        let starts_later = changes
            .first()
            .is_some_and(|&(start, _)| trained_until < start && monitored_until <= Some(start));
        if is_new_model && starts_later {
            self.turbines.remove(turbine);
        }
    }

    /// Assigns a model to a turbine that is not retired.
    ///
    /// A turbine's first model starts at `trained_until`, where its training rows end. Returns that
    /// time if the farm has been monitored beyond it, because the farm must then be replayed from
    /// there.
    pub(crate) fn assign(
        &mut self,
        turbine: &TurbineId,
        version: Version,
        trained_until: Timestamp,
        now: Option<Timestamp>,
    ) -> Option<Timestamp> {
        let assignment = Assignment::Model(version);
        let Some((changes, now)) = self.entries_if_started(turbine, now) else {
            self.turbines
                .insert(turbine.clone(), vec![(trained_until, assignment)]);
            let needs_replay = now.is_some_and(|now| trained_until < now);
            return needs_replay.then_some(trained_until);
        };
        set_value(changes, now, assignment);
        None
    }

    /// Retires a turbine whose live model is `live`. Returns whether this is a new retirement that
    /// the monitor must apply.
    pub(crate) fn retire(
        &mut self,
        turbine: &TurbineId,
        live: Option<Version>,
        now: Option<Timestamp>,
    ) -> bool {
        let Some((changes, now)) = self.entries_if_started(turbine, now) else {
            self.turbines.remove(turbine);
            return false;
        };
        if changes
            .last()
            .is_some_and(|(_, last)| *last == Assignment::Retired)
        {
            return false;
        }

        // The live model gets an entry before the retirement, because it is the model to use if the
        // retirement is cancelled.
        if let Some(version) = live {
            set_value(changes, now, Assignment::Model(version));
        }
        changes.push((now, Assignment::Retired));
        true
    }

    /// Moves every change of model or budget, and every retirement, that lies after `now` back to
    /// `now`.
    pub(crate) fn pull_back(&mut self, now: Timestamp) {
        for changes in self
            .turbines
            .values_mut()
            .chain(self.set_aside.values_mut())
        {
            pull_back(changes, now);
        }
        pull_back(&mut self.budgets, now);
    }

    /// Sets aside the entries of a turbine that the correction with this number has merged into
    /// another.
    pub(crate) fn set_aside(&mut self, turbine: &TurbineId, correction: u32) {
        if let Some(changes) = self.turbines.remove(turbine) {
            self.set_aside.insert(correction, changes);
        }
    }

    /// Restores the entries that [`Self::set_aside()`] removed, when that correction is undone.
    pub(crate) fn restore(&mut self, turbine: &TurbineId, correction: u32) {
        if let Some(changes) = self.set_aside.remove(&correction) {
            self.turbines.insert(turbine.clone(), changes);
        }
    }

    pub(crate) fn rename(&mut self, from: &TurbineId, to: &TurbineId) {
        if let Some(changes) = self.turbines.remove(from) {
            self.turbines.insert(to.clone(), changes);
        }
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::Span;

    use super::*;

    fn day(number: i64) -> Timestamp {
        Timestamp::from_unix(0).unwrap() + Span::days(number)
    }

    fn model(number: u32) -> Option<Assignment> {
        Some(Assignment::Model(Version(number)))
    }

    /// The first turbine's assignment on each of these days.
    fn on_days<const N: usize>(timeline: &Timeline, days: [i64; N]) -> [Option<Assignment>; N] {
        days.map(|number| {
            timeline
                .assignments_at(day(number))
                .next()
                .map(|(_, assignment)| assignment)
        })
    }

    #[test]
    fn a_model_holds_from_where_the_rows_ended_and_a_return_undoes_a_retirement() {
        let turbine: TurbineId = "a".parse().unwrap();
        let mut timeline = Timeline::default();
        // No row was monitored with the first version, so the second takes its place.
        assert_eq!(timeline.assign(&turbine, Version(1), day(5), None), None);
        assert_eq!(timeline.assign(&turbine, Version(2), day(10), None), None);
        assert_eq!(
            timeline.assign(&turbine, Version(3), day(15), Some(day(20))),
            None
        );
        assert!(timeline.retire(&turbine, Some(Version(3)), Some(day(30))));
        assert!(!timeline.retire(&turbine, Some(Version(3)), Some(day(31))));
        assert_eq!(
            on_days(&timeline, [9, 19, 20, 30]),
            [None, model(2), model(3), Some(Assignment::Retired)]
        );
        assert_eq!(timeline.cancel_retirement(&turbine), Some(day(30)));
        assert_eq!(on_days(&timeline, [35]), [model(3)]);
        // A new turbine takes the farm back to the end of its training rows.
        assert_eq!(
            timeline.assign(&"b".parse().unwrap(), Version(1), day(25), Some(day(40))),
            Some(day(25))
        );
    }

    #[test]
    fn a_model_that_went_live_just_before_a_retirement_is_the_one_that_a_return_uses() {
        let turbine: TurbineId = "a".parse().unwrap();
        let mut timeline = Timeline::default();
        timeline.assign(&turbine, Version(1), day(5), None);
        timeline.retire(&turbine, Some(Version(2)), Some(day(200)));
        timeline.pull_back(day(20));
        assert_eq!(
            on_days(&timeline, [19, 20]),
            [model(1), Some(Assignment::Retired)]
        );
        assert_eq!(timeline.cancel_retirement(&turbine), Some(day(20)));
        assert_eq!(on_days(&timeline, [19, 20]), [model(1), model(2)]);
    }
}
