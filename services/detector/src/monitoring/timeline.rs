//! Which model each turbine had, and which alarm budget the farm had, at each time of the data.
//!
//! A change takes effect where the monitored rows end when the detector hears of it. A replay so uses what was in
//! force the first time round.

use std::collections::BTreeMap;

use rotorwatch_domain::{Farm, Span, Timestamp, TurbineId, TurbineStatus, Version};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Assignment {
    Model(Version),
    Retired,
}

/// Values, each with the time from which it holds, in order.
type Changes<T> = Vec<(Timestamp, T)>;

fn value_at<T: Copy>(changes: &Changes<T>, time: Timestamp) -> Option<T> {
    changes.iter().rfind(|(from, _)| *from <= time).map(|&(_, value)| value)
}

/// Makes `value` hold from `from` on, unless it is the last value already. Says whether that is a change.
fn change<T: Copy + PartialEq>(changes: &mut Changes<T>, from: Timestamp, value: T) -> bool {
    let is_last = |changes: &Changes<T>| changes.last().is_some_and(|(_, last)| *last == value);
    if is_last(changes) {
        return false;
    }
    changes.retain(|(earlier, _)| *earlier < from);
    if !is_last(changes) {
        changes.push((from, value));
    }
    true
}

/// The first value, which marks a start, stays where it is.
fn pull_back<T: Copy + PartialEq>(changes: &mut Changes<T>, now: Timestamp) {
    if let [(start, _), .., (last_change, value)] = changes[..]
        && start < now
        && now < last_change
    {
        changes.retain(|(from, _)| *from < now);
        change(changes, now, value);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Timeline {
    /// A turbine's monitoring starts with its first entry.
    turbines: BTreeMap<TurbineId, Changes<Assignment>>,
    budgets: Changes<f64>,
    /// The entries of each turbine that was merged into another, by the number of that correction.
    set_aside: BTreeMap<u32, Changes<Assignment>>,
}

impl Timeline {
    /// From the changes of model that an earlier format's statuses list.
    pub(super) fn of_statuses<'a>(statuses: impl Iterator<Item = &'a TurbineStatus>) -> Self {
        let turbines = statuses.filter(|status| !status.model_changes.is_empty()).map(|status| {
            let changes =
                status.model_changes.iter().map(|change| (change.from, Assignment::Model(change.version)));
            (status.turbine.clone(), changes.collect())
        });
        Self { turbines: turbines.collect(), ..Self::default() }
    }

    pub(super) fn start_of(&self, turbine: &TurbineId) -> Option<Timestamp> {
        self.turbines.get(turbine)?.first().map(|&(from, _)| from)
    }

    /// Where the first turbine's monitoring starts.
    pub(super) fn start(&self) -> Option<Timestamp> {
        self.turbines.keys().filter_map(|turbine| self.start_of(turbine)).min()
    }

    /// Every time at which something changes, in no order.
    pub(super) fn times(&self) -> impl Iterator<Item = Timestamp> {
        let assignments = self.turbines.values().flatten().map(|&(from, _)| from);
        assignments.chain(self.budgets.iter().map(|&(from, _)| from))
    }

    /// The turbines whose monitoring has started by this time.
    pub(super) fn assignments_at(&self, time: Timestamp) -> impl Iterator<Item = (&TurbineId, Assignment)> {
        self.turbines.iter().filter_map(move |(turbine, changes)| Some((turbine, value_at(changes, time)?)))
    }

    pub(super) fn budget_at(&self, time: Timestamp) -> f64 {
        value_at(&self.budgets, time).unwrap_or(Farm::DEFAULT_ALARM_BUDGET)
    }

    /// In this and the methods below, `now` is where the monitored rows end.
    pub(super) fn set_budget(&mut self, budget: f64, now: Option<Timestamp>) {
        let from = now.filter(|_| !self.budgets.is_empty()).unwrap_or(Timestamp::MIN);
        change(&mut self.budgets, from, budget);
    }

    /// The turbine's entries, if its monitoring has begun by `now`.
    fn begun(
        &mut self,
        turbine: &TurbineId,
        now: Option<Timestamp>,
    ) -> Option<(&mut Changes<Assignment>, Timestamp)> {
        let start = self.start_of(turbine)?;
        self.turbines.get_mut(turbine).zip(now.filter(|&now| now > start))
    }

    /// Assigns a model to a turbine. Returns the time from which the farm must be monitored again, if it must.
    /// A turbine's first model starts where its training rows end, and a turbine that is brought back goes on as if it
    /// had never been retired.
    pub(super) fn assign(
        &mut self,
        turbine: &TurbineId,
        version: Version,
        trained_until: Timestamp,
        now: Option<Timestamp>,
    ) -> Option<Timestamp> {
        let assignment = Assignment::Model(version);
        let Some((changes, now)) = self.begun(turbine, now) else {
            self.turbines.insert(turbine.clone(), vec![(trained_until, assignment)]);
            return now.filter(|&now| trained_until < now).map(|_| trained_until);
        };
        let retirement = changes.pop_if(|(_, last)| *last == Assignment::Retired);
        change(changes, now, assignment);
        // A checkpoint of the very time of the retirement may have it in already.
        retirement.map(|(retired_at, _)| retired_at - Span::ROW)
    }

    /// Says whether that is a change which the monitor must hear of.
    pub(super) fn retire(&mut self, turbine: &TurbineId, now: Option<Timestamp>) -> bool {
        match self.begun(turbine, now) {
            Some((changes, now)) => {
                // A withdrawal may have moved the end of the rows back to before the retirement.
                changes.pop_if(|(from, last)| *last == Assignment::Retired && *from > now);
                change(changes, now, Assignment::Retired)
            }
            None => {
                self.turbines.remove(turbine);
                false
            }
        }
    }

    /// Has all that was to take effect after `now` do so at `now`. That is left when the newest rows are withdrawn.
    pub(super) fn pull_back(&mut self, now: Timestamp) {
        self.turbines.values_mut().for_each(|changes| pull_back(changes, now));
        pull_back(&mut self.budgets, now);
    }

    /// Takes out a turbine that the correction with this number has merged into another.
    pub(super) fn set_aside(&mut self, turbine: &TurbineId, correction: u32) {
        if let Some(changes) = self.turbines.remove(turbine) {
            self.set_aside.insert(correction, changes);
        }
    }

    /// Puts it back when that correction is undone.
    pub(super) fn take_back(&mut self, turbine: &TurbineId, correction: u32) {
        if let Some(changes) = self.set_aside.remove(&correction) {
            self.turbines.insert(turbine.clone(), changes);
        }
    }

    pub(super) fn rename(&mut self, from: &TurbineId, to: &TurbineId) {
        if let Some(changes) = self.turbines.remove(from) {
            self.turbines.insert(to.clone(), changes);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_model_holds_from_where_the_rows_ended_and_a_return_undoes_a_retirement() {
        let day = |number| Timestamp::from_unix(0).unwrap() + Span::days(number);
        let turbine: TurbineId = "a".parse().unwrap();
        let mut timeline = Timeline::default();
        // No row was monitored with the first version, so the second takes its place.
        assert_eq!(timeline.assign(&turbine, Version(1), day(5), None), None);
        assert_eq!(timeline.assign(&turbine, Version(2), day(10), None), None);
        assert_eq!(timeline.assign(&turbine, Version(3), day(15), Some(day(20))), None);
        assert!(timeline.retire(&turbine, Some(day(30))) && !timeline.retire(&turbine, Some(day(31))));
        let at =
            |timeline: &Timeline, number| timeline.assignments_at(day(number)).next().map(|(_, held)| held);
        let model = |number| Some(Assignment::Model(Version(number)));
        assert_eq!(
            [9, 19, 20, 30].map(|day| at(&timeline, day)),
            [None, model(2), model(3), Some(Assignment::Retired)]
        );
        assert_eq!(timeline.assign(&turbine, Version(3), day(15), Some(day(40))), Some(day(30) - Span::ROW));
        assert_eq!(at(&timeline, 35), model(3));
        // A new turbine takes the farm back to the end of its training rows.
        assert_eq!(timeline.assign(&"b".parse().unwrap(), Version(1), day(25), Some(day(40))), Some(day(25)));
    }
}
