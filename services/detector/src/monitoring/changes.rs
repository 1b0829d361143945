//! What has changed in a farm's past since its last pass, and so how far back the next must go.

use std::collections::BTreeSet;

use futures::{StreamExt, TryStreamExt};
use rotorwatch_detect::WARM_UP;
use rotorwatch_domain::{
    Alarm, Correction, Corrections, Edit, Frame, Period, Rename, Result, RowTimes, Span, Timestamp,
    TurbineId,
};
use rotorwatch_store::{History, Query, Segment};

use super::{Progress, timeline::Timeline, verdicts::TimedVerdict};

/// Late rows up to this old are monitored again without a look at whether they differ from the stored ones.
pub(super) const A_LITTLE_LATE: Span = Span::DAY;

/// How far back a pass goes. The changes that it is told of are merged into the earliest.
#[derive(Default)]
pub(super) struct Rewind {
    pub(super) from: Option<Timestamp>,
    /// Whether rows that had scores may now have none.
    pub(super) may_remove_rows: bool,
    pub(super) renames: Renames,
}

/// The names that have changed since the last pass.
#[derive(Clone, Default)]
pub(crate) struct Renames {
    /// Whether any signal's or turbine's has.
    pub(super) any: bool,
    /// Each turbine's old and new name, in order.
    turbines: Vec<(TurbineId, TurbineId)>,
    /// Those of `turbines` whose models went with the name. That leaves out a merge of two turbines that both had models.
    turbines_with_models: Vec<(TurbineId, TurbineId)>,
}

fn follow(renames: &[(TurbineId, TurbineId)], turbine: &mut TurbineId) {
    for (old, new) in renames {
        if turbine == old {
            *turbine = new.clone();
        }
    }
}

impl Renames {
    pub(crate) fn apply(&self, turbine: &mut TurbineId) {
        follow(&self.turbines, turbine);
    }

    /// A stored verdict stays with the models whose alarm it judged, so that it finds the alarm again if a merge is undone.
    pub(super) fn apply_to_verdict(&self, verdict: &mut TimedVerdict) {
        follow(&self.turbines_with_models, &mut verdict.turbine);
    }

    pub(crate) fn apply_to_alarm(&self, alarm: &mut Alarm) {
        self.apply(&mut alarm.turbine);
        alarm
            .affected
            .iter_mut()
            .for_each(|affected| self.apply(&mut affected.turbine));
    }
}

impl Rewind {
    fn go_back_to(&mut self, time: Timestamp) {
        self.from = Some(self.from.map_or(time, |from| from.min(time)));
    }

    /// For what an operator has asked for, however long ago.
    pub(super) fn add_request(&mut self, from: Timestamp) {
        self.go_back_to(from);
        self.may_remove_rows = true;
    }

    /// For a change that nobody asked to have replayed. The pass goes back no further than `limit`, nor beyond an
    /// upgrade, and `progress` keeps what is left for an operator.
    pub(super) fn add_change(
        &mut self,
        changed: Period,
        limit: Timestamp,
        progress: &mut Progress,
    ) {
        let Some((start, until)) = progress.timeline.start().zip(progress.monitored_until) else {
            return;
        };
        // The warm-up rows before the start also affect the results.
        let oldest_that_counts =
            (start - WARM_UP).max(progress.expired_before.unwrap_or(Timestamp::MIN));
        if !changed.overlaps(Period::new(oldest_that_counts, until)) {
            return;
        }
        let from = changed.from.max(oldest_that_counts);
        let limit = limit.max(progress.upgraded_at.unwrap_or(Timestamp::MIN));
        if from.max(start) >= limit {
            return self.go_back_to(from);
        }
        progress.replay_needed_from = Some(
            progress
                .replay_needed_from
                .map_or(from, |needed| needed.min(from)),
        );
        if changed.until > limit {
            self.go_back_to(limit);
        }
    }

    fn go_back_for(&mut self, edit: &Edit, progress: &Progress) {
        let counted = Period::between(progress.timeline.start().map(|start| start - WARM_UP), None);
        match edit {
            Edit::Withdrawal(withdrawal) if withdrawal.period.overlaps(counted) => {
                self.add_request(withdrawal.period.from)
            }
            Edit::Withdrawal(_) => {}
            // The checkpoints have the old names, so none of them is of use.
            Edit::SignalRename(_) | Edit::TurbineRename(_) => self.add_request(Timestamp::MIN),
        }
    }

    /// Takes in the corrections that have been made or undone since those of `progress`. It brings the corrections and
    /// the timeline's turbine names in `progress` up to date.
    pub(super) fn add_corrections(&mut self, corrections: &Corrections, progress: &mut Progress) {
        let before = std::mem::replace(&mut progress.corrections, corrections.clone());
        let was_standing = |number: u32| {
            before
                .0
                .iter()
                .any(|old| old.number == number && !old.undone)
        };
        // A pass that was cut short may have written scores under a correction that has been undone since.
        let made_and_undone = corrections
            .0
            .iter()
            .skip(before.0.len())
            .filter(|new| new.undone);
        for correction in made_and_undone {
            self.go_back_for(&correction.edit, progress);
        }
        let undone = corrections
            .0
            .iter()
            .rev()
            .filter(|new| new.undone && was_standing(new.number));
        let made = corrections
            .0
            .iter()
            .filter(|new| !new.undone && !was_standing(new.number));
        for correction in undone.chain(made) {
            self.go_back_for(&correction.edit, progress);
            match &correction.edit {
                Edit::Withdrawal(_) => {}
                Edit::SignalRename(_) => self.renames.any = true,
                Edit::TurbineRename(rename) => {
                    self.rename_turbine(rename, correction, &mut progress.timeline)
                }
            }
        }
    }

    /// Follows a turbine's rename or merge, or the undoing of one.
    fn rename_turbine(
        &mut self,
        rename: &Rename<TurbineId>,
        correction: &Correction,
        timeline: &mut Timeline,
    ) {
        self.renames.any = true;
        let Rename { from, to, .. } = rename;
        match (rename.models_moved, correction.undone) {
            (true, undone) => {
                let (old, new) = if undone { (to, from) } else { (from, to) };
                timeline.rename(old, new);
                self.renames.turbines.push((old.clone(), new.clone()));
                self.renames
                    .turbines_with_models
                    .push((old.clone(), new.clone()));
            }
            (false, false) => {
                timeline.set_aside(from, correction.number);
                self.renames.turbines.push((from.clone(), to.clone()));
            }
            // The turbine that was merged into keeps its models and its alarms.
            (false, true) => timeline.take_back(from, correction.number),
        }
    }
}

/// The segments that have been stored since the last pass.
fn fresh<'a>(
    segments: &'a [Segment],
    progress: &Progress,
) -> impl Iterator<Item = &'a Segment> + use<'a> {
    let monitored_below = progress.monitored_below;
    segments
        .iter()
        .filter(move |segment| segment.sequence >= monitored_below)
}

/// Brings `progress.rows_end` up to date. Rows that follow on from the last need not be read for that.
pub(super) async fn find_end(
    history: &History,
    segments: &[Segment],
    has_new_corrections: bool,
    progress: &mut Progress,
) -> Result<()> {
    let fresh_end = fresh(segments, progress)
        .map(|segment| segment.period.until)
        .max();
    let follows_on = progress.rows_end.is_some_and(|end| {
        fresh_end
            .is_none_or(|fresh_end| progress.lone_row.is_none() && fresh_end - end <= RowTimes::GAP)
    });
    if follows_on && !has_new_corrections {
        progress.rows_end = progress.rows_end.max(fresh_end);
    } else {
        let found = history.end(segments, Timestamp::MAX).await?;
        progress.rows_end = found.end;
        progress.lone_row = found.lone_row;
    }
    Ok(())
}

/// The rows that have come since the last pass and lie before its end.
pub(super) struct LateRows {
    pub(super) periods: Vec<Period>,
    /// Whether they were compared with the stored ones, so that rows which only repeat them are left out.
    pub(super) were_compared: bool,
}

/// Sending a whole file again is common, and should not have months monitored again.
pub(super) async fn late_rows(
    history: &History,
    segments: &[Segment],
    progress: &Progress,
) -> Result<LateRows> {
    let mut late = LateRows {
        periods: Vec::new(),
        were_compared: false,
    };
    let Some((start, until)) = progress.timeline.start().zip(progress.monitored_until) else {
        return Ok(late);
    };
    let counted = Period::new(start - WARM_UP, until);
    let fresh: Vec<Segment> = fresh(segments, progress)
        .filter(|segment| segment.period.overlaps(counted))
        .copied()
        .collect();
    let Some(period) = fresh
        .iter()
        .map(|segment| segment.period.within(counted))
        .reduce(Period::spanning)
    else {
        return Ok(late);
    };
    if until - period.from <= A_LITTLE_LATE {
        late.periods.push(period);
        return Ok(late);
    }
    late.were_compared = true;
    for window in Segment::windows(&fresh, period) {
        let mut pieces = history.read_in_pieces(segments, Query::of(window)).boxed();
        while let Some(after) = pieces.try_next().await? {
            let Some(period) = after
                .values()
                .filter_map(Frame::period)
                .reduce(Period::spanning)
            else {
                continue;
            };
            // These are some of the stored rows that the piece was made of, so they are no larger.
            let same_rows = Query {
                turbines: after.keys().cloned().collect(),
                ..Query::of(period)
            };
            let mut before = history
                .read(
                    segments,
                    Query {
                        below: progress.monitored_below,
                        ..same_rows
                    },
                )
                .await?;
            for (turbine, rows) in after {
                late.periods.extend(changed_period(
                    &before.remove(&turbine).unwrap_or_default(),
                    &rows,
                ));
            }
        }
    }
    Ok(late)
}

/// From the first row of `after` that `before` does not have with the same values, to the end of the last.
fn changed_period(before: &Frame, after: &Frame) -> Option<Period> {
    let positions: Vec<Option<usize>> = after
        .times()
        .iter()
        .map(|time| before.times().binary_search(time).ok())
        .collect();
    let mut changed: BTreeSet<usize> = (0..after.len())
        .filter(|&row| positions[row].is_none())
        .collect();
    for (name, values) in after.columns() {
        let old_values = before.column(name);
        changed.extend((0..after.len()).filter(|&row| {
            let old = old_values
                .zip(positions[row])
                .map_or(f32::NAN, |(old_values, position)| old_values[position]);
            !values[row].is_nan() && values[row].to_bits() != old.to_bits()
        }));
    }
    Some(Period::new(
        after.times()[*changed.first()?],
        after.times()[*changed.last()?] + Span::ROW,
    ))
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Correction, Withdrawal};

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
