//! Brings a farm's published alarms into line with what a pass has found.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Alarm, AlarmId, AlarmStep, FarmId, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::Writer;

use super::announcement::Announcement;
use crate::{
    records::{
        alarms, assessments,
        origins::{self, Origin, OriginStatus},
        renames::Renames,
        replay_marks, verdicts,
    },
    state::pass_cache::ModelKey,
};

/// The alarms that the monitor has reported since the last commit, under the monitor's ids.
#[derive(Default)]
pub(super) struct Findings {
    /// The latest copy of each alarm that may differ from its published copy.
    latest: BTreeMap<AlarmId, Alarm>,
    /// A copy of the alarm just after each step, in order.
    steps: Vec<Alarm>,
    /// For each newly raised alarm, the start of the rows in which it was raised.
    raised_after: BTreeMap<AlarmId, Timestamp>,
}

impl Findings {
    /// Adds what the monitor reported for the rows that start at `from`.
    pub(super) fn add(&mut self, from: Timestamp, changed: Vec<Alarm>, steps: Vec<Alarm>) {
        self.latest
            .extend(changed.into_iter().map(|alarm| (alarm.id, alarm)));
        for alarm in steps {
            let last_step = alarm.history.last().map(|change| change.step);
            if last_step == Some(AlarmStep::Raised) {
                self.raised_after.insert(alarm.id, from);
            }
            self.steps.push(alarm);
        }
    }
}

/// What a replay covered, and what it had to do without.
pub(super) struct Replayed {
    /// Where the replay started. `Timestamp::MIN` if it had no checkpoint.
    pub(super) since: Timestamp,
    pub(super) renames: Renames,
    /// Whether the farm has ever had a rename. A turbine that the rename's replay skipped still has
    /// its alarms under the monitor's old ids, so every later replay must match them too.
    pub(super) has_had_renames: bool,
    /// The rows before this time have expired.
    pub(super) expired_before: Option<Timestamp>,
    /// The versions that could not be used, and were replaced by others.
    pub(super) unusable_models: BTreeSet<ModelKey>,
    /// The turbines that had no usable model. Their alarms are left as they are, except for
    /// renames.
    pub(super) skipped: BTreeSet<TurbineId>,
}

impl Replayed {
    /// Whether the replay had the rows and the model that raised an alarm. If not, the alarm's
    /// absence from the replay proves nothing.
    fn could_have_raised(&self, alarm: &Alarm) -> bool {
        // A checkpoint holds what the expired rows showed. Without one, the replay needs the
        // alarm's rows from its onset on.
        let has_no_checkpoint = self.since == Timestamp::MIN;
        let needs_rows_from = if has_no_checkpoint {
            alarm.onset
        } else {
            alarm.raised_at
        };
        let had_rows = self
            .expired_before
            .is_none_or(|expired_before| expired_before <= needs_rows_from);
        let had_model = !self
            .unusable_models
            .contains(&(alarm.turbine.clone(), alarm.model_version));
        had_rows && had_model
    }

    /// Whether an alarm is about a skipped turbine alone.
    fn has_skipped(&self, alarm: &Alarm) -> bool {
        self.skipped.contains(&alarm.turbine) && alarm.affected.is_empty()
    }
}

/// A published alarm that was raised in the replayed period, and that the replay has not raised
/// under the same id.
struct MissingAlarm {
    origin: Origin,
    /// The published alarm, with its turbines' new names.
    alarm: Alarm,
}

/// The state of one call of [`publish`].
struct Publisher<'a> {
    records: &'a mut Writer,
    farm: &'a FarmId,
    monitored_until: Timestamp,
    /// The steps that subscribers will be sent, in order.
    log: Vec<Alarm>,
    /// The announcement of each reported alarm, by the monitor's id.
    announcements: BTreeMap<AlarmId, Announcement>,
    /// The origins that this write has changed, by the monitor's id. A scan of the records does not
    /// see them yet.
    changed_origins: BTreeMap<AlarmId, Origin>,
}

impl Publisher<'_> {
    fn save_origin(&mut self, origin: Origin) -> Result<()> {
        origin.save(self.records, self.farm)?;
        self.changed_origins.insert(origin.monitor_id, origin);
        Ok(())
    }

    fn find_missing(&self, findings: &Findings, replayed: &Replayed) -> Result<Vec<MissingAlarm>> {
        let mut missing = Vec::new();
        for origin in self.records.scan(&origins::key(self.farm)) {
            let origin = origin?;
            let is_missing = origin.status == OriginStatus::Current
                && origin.raised_after >= replayed.since
                && !findings.latest.contains_key(&origin.monitor_id);
            if is_missing && let Some(mut alarm) = alarms::get(self.records, origin.published_id)? {
                replayed.renames.apply_to_alarm(&mut alarm);
                missing.push(MissingAlarm { origin, alarm });
            }
        }
        Ok(missing)
    }

    /// Renames the turbines of withdrawn alarms. Such an alarm may be raised again under its
    /// turbine's new name, and must then be matched.
    fn rename_withdrawn(&mut self, renames: &Renames) -> Result<()> {
        let mut withdrawn = alarms::of_farm(self.records, self.farm)?;
        withdrawn.retain(|alarm| alarm.withdrawn);
        for alarm in &mut withdrawn {
            renames.apply_to_alarm(alarm);
        }
        alarms::save(self.records, &withdrawn)
    }

    /// Links each newly raised alarm to the missing alarm from which it differs only by a name, so
    /// that it keeps the published id. Removes the matched alarms from `missing`.
    fn match_renamed(
        &mut self,
        findings: &Findings,
        missing: &mut Vec<MissingAlarm>,
    ) -> Result<()> {
        for (&id, &raised_after) in &findings.raised_after {
            let Some(raised) = findings.latest.get(&id) else {
                continue;
            };
            let stored_origin = self.records.get(&origins::key(self.farm).name(id))?;
            if stored_origin.is_some_and(|origin| origin.status == OriginStatus::Current) {
                continue;
            }

            let is_same = |old: &MissingAlarm| {
                old.alarm.covers(&raised.turbine)
                    && old.alarm.component == raised.component
                    && old.alarm.kind == raised.kind
                    && old.alarm.raised_at == raised.raised_at
            };
            let Some(position) = missing.iter().position(is_same) else {
                continue;
            };

            let old = missing.remove(position).origin;
            self.records
                .delete(origins::key(self.farm).name(old.monitor_id));
            self.changed_origins.insert(
                old.monitor_id,
                Origin {
                    status: OriginStatus::Replaced,
                    ..old
                },
            );
            self.save_origin(Origin {
                published_id: old.published_id,
                ..Origin::new(id, raised_after)
            })?;
        }
        Ok(())
    }

    /// Withdraws each missing alarm that the replay could have raised. The others are only stored
    /// with their new names.
    fn withdraw(&mut self, missing: Vec<MissingAlarm>, replayed: &Replayed) -> Result<()> {
        for MissingAlarm { origin, alarm } in missing {
            let mut announcement = Announcement::for_published(alarm);
            if replayed.could_have_raised(&announcement.alarm) {
                announcement.withdraw(self.monitored_until);
                self.save_origin(Origin {
                    status: OriginStatus::Withdrawn,
                    ..origin
                })?;
            }
            alarms::save(self.records, &[announcement.alarm])?;
            self.log.extend(announcement.steps);
        }
        Ok(())
    }

    /// Starts the announcement of one of the monitor's alarms. Returns whether the alarm has never
    /// been published.
    fn start_announcement(&mut self, first_copy: &Alarm, findings: &Findings) -> Result<bool> {
        let id = first_copy.id;
        let stored_origin = self.records.get(&origins::key(self.farm).name(id))?;
        let published_id = stored_origin
            .as_ref()
            .map_or(id, |origin| origin.published_id);
        if let Some(&raised_after) = findings.raised_after.get(&id) {
            self.save_origin(Origin {
                published_id,
                ..Origin::new(id, raised_after)
            })?;
        }

        let published = alarms::get(self.records, published_id)?;
        let is_new = published.is_none();
        let announcement = match published {
            Some(published) => Announcement::for_published(published),
            None => Announcement::for_new(first_copy),
        };
        self.announcements.insert(id, announcement);
        Ok(is_new)
    }

    /// The withdrawn alarms that have no successor yet, each with its origin, in the order in which
    /// they were raised.
    fn withdrawn_alarms(&self) -> Result<Vec<(Origin, Alarm)>> {
        let mut by_monitor_id = BTreeMap::new();
        for origin in self.records.scan(&origins::key(self.farm)) {
            let origin = origin?;
            by_monitor_id.insert(origin.monitor_id, origin);
        }
        by_monitor_id.extend(self.changed_origins.clone());

        let mut withdrawn = Vec::new();
        for origin in by_monitor_id.into_values() {
            if origin.status == OriginStatus::Withdrawn
                && let Some(alarm) = alarms::get(self.records, origin.published_id)?
            {
                withdrawn.push((origin, alarm));
            }
        }
        withdrawn.sort_by_key(|(_, alarm)| alarm.raised_at);
        Ok(withdrawn)
    }

    /// Copies what operators did to a withdrawn alarm to the new alarm that succeeds it.
    fn link_successors(&mut self, new_ids: &[AlarmId]) -> Result<()> {
        let mut withdrawn = self.withdrawn_alarms()?;
        for id in new_ids {
            let Some(new) = self.announcements.get_mut(id) else {
                continue;
            };
            let Some(position) = withdrawn.iter().position(|(_, old)| new.succeeds(old)) else {
                continue;
            };

            let (origin, old) = withdrawn.remove(position);
            new.inherit(&old);
            if let Some(first_given) = verdicts::time_of(self.records, &old)? {
                let at = first_given.max(new.alarm.raised_at + Span::ROW);
                verdicts::store(self.records, &new.alarm, at)?;
                replay_marks::set(self.records, self.farm, at)?;
            }
            self.save_origin(Origin {
                status: OriginStatus::Replaced,
                ..origin
            })?;
        }
        Ok(())
    }

    /// Handles the published alarms that a replay has not raised again: each is renamed, left alone
    /// or withdrawn. Also removes the skipped turbines' alarms from `findings`.
    fn resolve_missing(&mut self, findings: &mut Findings, replayed: &Replayed) -> Result<()> {
        let mut missing = self.find_missing(findings, replayed)?;
        let skipped: Vec<Alarm> = missing
            .extract_if(.., |missing| replayed.has_skipped(&missing.alarm))
            .map(|missing| missing.alarm)
            .collect();
        findings
            .latest
            .retain(|_, alarm| !replayed.has_skipped(alarm));
        findings
            .steps
            .retain(|alarm| findings.latest.contains_key(&alarm.id));

        if replayed.renames.any {
            alarms::save(self.records, &skipped)?;
            self.rename_withdrawn(&replayed.renames)?;
        }
        if replayed.has_had_renames {
            self.match_renamed(findings, &mut missing)?;
        }
        self.withdraw(missing, replayed)
    }

    /// Works out the steps to log for the alarms that the monitor has reported. Returns the ids of
    /// the new alarms.
    fn announce(&mut self, findings: &Findings) -> Result<Vec<AlarmId>> {
        let mut new_ids = Vec::new();
        for first_copy in findings.steps.iter().chain(findings.latest.values()) {
            if !self.announcements.contains_key(&first_copy.id)
                && self.start_announcement(first_copy, findings)?
            {
                new_ids.push(first_copy.id);
            }
        }

        for stepped in &findings.steps {
            if let Some(announcement) = self.announcements.get_mut(&stepped.id) {
                announcement.apply_step(stepped);
                self.log.append(&mut announcement.steps);
            }
        }

        for (id, announcement) in &mut self.announcements {
            if let Some(monitored) = findings.latest.get(id) {
                announcement.reconcile(monitored, self.monitored_until);
            }
        }
        Ok(new_ids)
    }

    /// Stores the announced alarms, and logs and returns all steps.
    fn save(mut self, was_replayed: bool) -> Result<Vec<Alarm>> {
        let mut changed = Vec::new();
        for announcement in self.announcements.into_values() {
            self.log.extend(announcement.steps);
            changed.push(announcement.alarm);
        }
        alarms::save(self.records, &changed)?;
        if was_replayed || !changed.is_empty() {
            assessments::assess_and_log(self.records, self.farm, &mut self.log)?;
        }
        Ok(self.log)
    }
}

/// Stores the alarms that a pass has found, and logs and returns their steps.
pub(super) fn publish(
    records: &mut Writer,
    farm: &FarmId,
    mut findings: Findings,
    replayed: Option<&Replayed>,
    monitored_until: Timestamp,
) -> Result<Vec<Alarm>> {
    let mut publisher = Publisher {
        records,
        farm,
        monitored_until,
        log: Vec::new(),
        announcements: BTreeMap::new(),
        changed_origins: BTreeMap::new(),
    };
    if let Some(replayed) = replayed {
        publisher.resolve_missing(&mut findings, replayed)?;
    }
    let new_ids = publisher.announce(&findings)?;
    if !new_ids.is_empty() {
        publisher.link_successors(&new_ids)?;
    }
    publisher.save(replayed.is_some())
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{AlarmKind, Severity, Version};

    use super::*;

    #[test]
    fn a_replay_without_a_checkpoint_cannot_judge_an_alarm_whose_onset_has_expired() {
        let day = |number| Timestamp::from_unix(0).unwrap() + Span::days(number);
        let raised = Alarm::raised(
            "north".parse().unwrap(),
            "A".parse().unwrap(),
            "gearbox".parse().unwrap(),
            "oil".parse().unwrap(),
            (AlarmKind::Drift, Severity::Warning),
            Version(1),
            day(35),
        );
        let alarm = Alarm {
            onset: day(25),
            ..raised
        };
        let replay = |since, expired_before| Replayed {
            since,
            renames: Renames::default(),
            has_had_renames: false,
            expired_before: Some(expired_before),
            unusable_models: BTreeSet::new(),
            skipped: BTreeSet::new(),
        };
        assert!(replay(day(30), day(30)).could_have_raised(&alarm));
        assert!(replay(Timestamp::MIN, day(0)).could_have_raised(&alarm));
        assert!(!replay(Timestamp::MIN, day(30)).could_have_raised(&alarm));
    }
}
