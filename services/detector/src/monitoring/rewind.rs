//! How far back a pass must go, given the changes to a farm's past since its last pass.

use rotorwatch_detect::WARM_UP;
use rotorwatch_domain::{Correction, Corrections, Edit, Period, Rename, Timestamp, TurbineId};

use crate::records::{progress::Progress, renames::Renames, timeline::Timeline};

/// The combined effect of the changes that a pass has found.
#[derive(Default)]
pub(super) struct Rewind {
    /// The earliest time from which the results may change. `None` if nothing in the past has
    /// changed.
    pub(super) from: Option<Timestamp>,
    /// Whether rows that had scores may now have none.
    pub(super) may_remove_rows: bool,
    pub(super) renames: Renames,
}

impl Rewind {
    fn rewind_to(&mut self, time: Timestamp) {
        self.from = Some(self.from.map_or(time, |from| from.min(time)));
    }

    /// Adds a replay that must be done however far back it goes, such as one that an operator asked
    /// for.
    pub(super) fn add_request(&mut self, from: Timestamp) {
        self.rewind_to(from);
        self.may_remove_rows = true;
    }

    /// Adds a change that nobody asked to have replayed.
    ///
    /// The pass goes back no further than `limit`, nor to before an upgrade. If the change is
    /// older, `progress.replay_needed_from` records it for an operator.
    pub(super) fn add_change(
        &mut self,
        changed: Period,
        limit: Timestamp,
        progress: &mut Progress,
    ) {
        let Some((start, monitored_until)) =
            progress.timeline.start().zip(progress.monitored_until)
        else {
            return;
        };
        // The warm-up rows before the start also affect the results.
        let oldest_relevant =
            (start - WARM_UP).max(progress.expired_before.unwrap_or(Timestamp::MIN));
        if !changed.overlaps(Period::new(oldest_relevant, monitored_until)) {
            return;
        }

        let from = changed.from.max(oldest_relevant);
        let limit = limit.max(progress.upgraded_at.unwrap_or(Timestamp::MIN));
        if from.max(start) >= limit {
            self.rewind_to(from);
            return;
        }

        let needed_from = progress.replay_needed_from.unwrap_or(from);
        progress.replay_needed_from = Some(needed_from.min(from));
        if changed.until > limit {
            self.rewind_to(limit);
        }
    }

    /// Adds the replay that making or undoing an edit requires.
    fn add_edit(&mut self, edit: &Edit, progress: &Progress) {
        let warm_up_start = progress.timeline.start().map(|start| start - WARM_UP);
        let relevant = Period::between(warm_up_start, None);
        match edit {
            Edit::Withdrawal(withdrawal) if withdrawal.period.overlaps(relevant) => {
                self.add_request(withdrawal.period.from)
            }
            Edit::Withdrawal(_) => {}
            // The checkpoints have the old names, so none of them can be used.
            Edit::SignalRename(_) | Edit::TurbineRename(_) => self.add_request(Timestamp::MIN),
        }
    }

    /// Adds the corrections that have been made or undone since those in `progress`. Updates the
    /// corrections and the timeline's turbine names in `progress`.
    pub(super) fn add_corrections(&mut self, corrections: &Corrections, progress: &mut Progress) {
        let Corrections(previous) =
            std::mem::replace(&mut progress.corrections, corrections.clone());
        let Corrections(current) = corrections;
        let was_in_force = |number: u32| {
            previous
                .iter()
                .any(|old| old.number == number && !old.undone)
        };

        // An interrupted pass may have written scores under a correction that has been undone
        // since.
        for correction in current.iter().skip(previous.len()) {
            if correction.undone {
                self.add_edit(&correction.edit, progress);
            }
        }

        let undone = current
            .iter()
            .rev()
            .filter(|correction| correction.undone && was_in_force(correction.number));
        let made = current
            .iter()
            .filter(|correction| !correction.undone && !was_in_force(correction.number));
        for correction in undone.chain(made) {
            self.add_edit(&correction.edit, progress);
            match &correction.edit {
                Edit::Withdrawal(_) => {}
                Edit::SignalRename(_) => self.renames.any = true,
                Edit::TurbineRename(rename) => {
                    self.rename_turbine(rename, correction, &mut progress.timeline)
                }
            }
        }
    }

    /// Applies a turbine's rename or merge, or the undoing of one.
    fn rename_turbine(
        &mut self,
        rename: &Rename<TurbineId>,
        correction: &Correction,
        timeline: &mut Timeline,
    ) {
        self.renames.any = true;
        let Rename { from, to, .. } = rename;
        if rename.models_moved {
            let (old, new) = if correction.undone {
                (to, from)
            } else {
                (from, to)
            };
            timeline.rename(old, new);
            self.renames.turbines.push((old.clone(), new.clone()));
            self.renames
                .turbines_with_models
                .push((old.clone(), new.clone()));
        } else if correction.undone {
            // The turbine that was merged into keeps its models and its alarms.
            timeline.restore(from, correction.number);
        } else {
            timeline.set_aside(from, correction.number);
            self.renames.turbines.push((from.clone(), to.clone()));
        }
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Span, Withdrawal};

    use super::*;

    #[test]
    fn a_withdrawal_that_was_made_and_undone_between_two_commits_is_replayed_once() {
        let from = Timestamp::from_unix(0).unwrap();
        let period = Period::new(from, from + Span::DAY);
        let edit = Edit::Withdrawal(Withdrawal {
            turbines: Vec::new(),
            signals: Vec::new(),
            period,
            below: 1,
        });
        let undone = Correction {
            number: 1,
            at: from,
            by: String::new(),
            note: String::new(),
            undone: true,
            edit,
        };
        let corrections = Corrections(vec![undone]);
        let mut progress = Progress::default();
        for expected in [Some(from), None] {
            let mut rewind = Rewind::default();
            rewind.add_corrections(&corrections, &mut progress);
            assert_eq!(rewind.from, expected);
        }
    }
}
