//! Bringing a farm's stored alarms into line with what a pass has found.

use std::collections::{BTreeMap, BTreeSet};

use rotorwatch_domain::{Alarm, AlarmId, AlarmStep, FarmId, Result, Span, Timestamp, TurbineId};
use rotorwatch_store::{Key, Table, Writer};
use serde::{Deserialize, Serialize};

use super::{announcing::Announcement, changes::Renames, mark, models::ModelKey, verdicts};
use crate::{alarms, assessing};

/// One for each alarm that the monitor has raised, by farm and the monitor's id for it.
const ORIGINS: Table<Origin> = Table::new("alarm_origin");

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Origin {
    monitor_id: AlarmId,
    /// It differs after a rename: the monitor derives its ids from the names, and a published alarm keeps its id.
    published_id: AlarmId,
    /// It was raised at or after this time, which is the start of that slice of rows. A replay from here or earlier must
    /// give it again.
    raised_after: Timestamp,
    fate: Fate,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Fate {
    Standing,
    Withdrawn,
    /// Another of the monitor's alarms has taken its place.
    Replaced,
}

pub(super) fn origins_key(farm: &FarmId) -> Key<Origin> {
    ORIGINS.key().name(farm)
}

impl Origin {
    pub(super) fn new(id: AlarmId, raised_after: Timestamp) -> Self {
        Self {
            monitor_id: id,
            published_id: id,
            raised_after,
            fate: Fate::Standing,
        }
    }

    pub(super) fn save(&self, records: &mut Writer, farm: &FarmId) -> Result<()> {
        records.put(origins_key(farm).name(self.monitor_id), self)
    }
}

/// What the monitor has said since the last commit, under its own ids.
#[derive(Default)]
pub(super) struct Findings {
    /// Each alarm that may differ from its published copy, as it now stands.
    latest: BTreeMap<AlarmId, Alarm>,
    /// Each alarm as it stood at each step, in order.
    steps: Vec<Alarm>,
    raised_after: BTreeMap<AlarmId, Timestamp>,
}

impl Findings {
    /// Adds what the monitor said in the slice of rows that starts at `from`.
    pub(super) fn add(&mut self, from: Timestamp, changed: Vec<Alarm>, steps: Vec<Alarm>) {
        self.latest
            .extend(changed.into_iter().map(|alarm| (alarm.id, alarm)));
        for alarm in steps {
            if alarm
                .history
                .last()
                .is_some_and(|change| change.step == AlarmStep::Raised)
            {
                self.raised_after.insert(alarm.id, from);
            }
            self.steps.push(alarm);
        }
    }
}

/// What a pass has gone over again.
pub(super) struct Replayed {
    pub(super) since: Timestamp,
    pub(super) renames: Renames,
    /// Whether the farm has ever had a rename. A turbine that the rename's own replay skipped still has its alarms under
    /// the monitor's old ids, so every later replay must match them too.
    pub(super) has_had_renames: bool,
    /// The rows before this time have been deleted for their age.
    pub(super) expired_before: Option<Timestamp>,
    /// The versions that could not be used, so that another stood in.
    pub(super) unusable_models: BTreeSet<ModelKey>,
    /// The turbines that had no usable model. Their alarms are left as they are, but for a new name.
    pub(super) skipped: BTreeSet<TurbineId>,
}

impl Replayed {
    /// Whether the replay had the rows and the model that raised an alarm. If it had not, the alarm's absence proves nothing.
    fn could_have_raised(&self, alarm: &Alarm) -> bool {
        // A checkpoint holds what the expired rows showed. Without one, the alarm needs its rows from the onset on.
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

    fn has_skipped(&self, alarm: &Alarm) -> bool {
        self.skipped.contains(&alarm.turbine) && alarm.affected.is_empty()
    }
}

/// A stored alarm that was raised in the replayed time, and that the monitor has not given under the same id.
struct Missing {
    origin: Origin,
    /// With its turbines' new names.
    alarm: Alarm,
}

struct Publisher<'a> {
    records: &'a mut Writer,
    farm: &'a FarmId,
    monitored_until: Timestamp,
    /// The steps that subscribers will be sent, in order.
    log: Vec<Alarm>,
    /// By the monitor's id.
    announcements: BTreeMap<AlarmId, Announcement>,
    /// The origins of the alarms that this write has withdrawn, or has given again.
    touched: BTreeMap<AlarmId, Origin>,
}

impl Publisher<'_> {
    fn save_origin(&mut self, origin: Origin) -> Result<()> {
        origin.save(self.records, self.farm)?;
        self.touched.insert(origin.monitor_id, origin);
        Ok(())
    }

    fn missing(&self, findings: &Findings, replayed: &Replayed) -> Result<Vec<Missing>> {
        let mut missing = Vec::new();
        for origin in self.records.scan(&origins_key(self.farm)) {
            let origin = origin?;
            let is_missing = origin.fate == Fate::Standing
                && origin.raised_after >= replayed.since
                && !findings.latest.contains_key(&origin.monitor_id);
            if is_missing && let Some(mut alarm) = alarms::get(self.records, origin.published_id)? {
                replayed.renames.apply_to_alarm(&mut alarm);
                missing.push(Missing { origin, alarm });
            }
        }
        Ok(missing)
    }

    /// A withdrawn alarm may come back under its turbine's new name, and must then be found.
    fn rename_withdrawn(&mut self, renames: &Renames) -> Result<()> {
        let mut withdrawn = alarms::of_farm(self.records, self.farm)?;
        withdrawn.retain(|alarm| alarm.withdrawn);
        withdrawn
            .iter_mut()
            .for_each(|alarm| renames.apply_to_alarm(alarm));
        alarms::save(self.records, &withdrawn, &[])
    }

    /// Gives the ids of the missing alarms to those that are the same but for a name.
    fn match_renamed(&mut self, findings: &Findings, missing: &mut Vec<Missing>) -> Result<()> {
        for (&id, &raised_after) in &findings.raised_after {
            let Some(found) = findings.latest.get(&id) else {
                continue;
            };
            if self
                .records
                .get(&origins_key(self.farm).name(id))?
                .is_some_and(|known| known.fate == Fate::Standing)
            {
                continue;
            }
            let is_same = |old: &Missing| {
                old.alarm.covers(&found.turbine)
                    && old.alarm.component == found.component
                    && old.alarm.kind == found.kind
                    && old.alarm.raised_at == found.raised_at
            };
            if let Some(position) = missing.iter().position(is_same) {
                let old = missing.remove(position).origin;
                self.records
                    .delete(origins_key(self.farm).name(old.monitor_id));
                self.touched.insert(
                    old.monitor_id,
                    Origin {
                        fate: Fate::Replaced,
                        ..old
                    },
                );
                self.save_origin(Origin {
                    published_id: old.published_id,
                    ..Origin::new(id, raised_after)
                })?;
            }
        }
        Ok(())
    }

    fn withdraw(&mut self, missing: Vec<Missing>, replayed: &Replayed) -> Result<()> {
        for Missing { origin, alarm } in missing {
            let mut announcement = Announcement::of_published(alarm);
            if replayed.could_have_raised(&announcement.alarm) {
                announcement.withdraw(self.monitored_until);
                self.save_origin(Origin {
                    fate: Fate::Withdrawn,
                    ..origin
                })?;
            }
            alarms::save(self.records, &[announcement.alarm], &[])?;
            self.log.extend(announcement.steps);
        }
        Ok(())
    }

    /// Begins the announcement of one of the monitor's alarms, and says whether the alarm is new.
    fn begin(&mut self, first_copy: &Alarm, findings: &Findings) -> Result<bool> {
        let id = first_copy.id;
        let known = self.records.get(&origins_key(self.farm).name(id))?;
        let published_id = known.as_ref().map_or(id, |origin| origin.published_id);
        if let Some(&raised_after) = findings.raised_after.get(&id) {
            self.save_origin(Origin {
                published_id,
                ..Origin::new(id, raised_after)
            })?;
        }
        let published = alarms::get(self.records, published_id)?;
        let is_new = published.is_none();
        let announcement = published.map_or_else(
            || Announcement::of_new(first_copy),
            Announcement::of_published,
        );
        self.announcements.insert(id, announcement);
        Ok(is_new)
    }

    /// Passes what operators did to a withdrawn alarm on to the new alarm that succeeds it.
    fn hand_over(&mut self, new_ids: &[AlarmId]) -> Result<()> {
        let mut origins = BTreeMap::new();
        for origin in self.records.scan(&origins_key(self.farm)) {
            let origin = origin?;
            origins.insert(origin.monitor_id, origin);
        }
        origins.extend(self.touched.clone());
        let mut withdrawn = Vec::new();
        for origin in origins
            .into_values()
            .filter(|origin| origin.fate == Fate::Withdrawn)
        {
            withdrawn.extend(
                alarms::get(self.records, origin.published_id)?.map(|alarm| (origin, alarm)),
            );
        }
        withdrawn.sort_by_key(|(_, alarm)| alarm.raised_at);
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
                mark(self.records, self.farm, at)?;
            }
            self.save_origin(Origin {
                fate: Fate::Replaced,
                ..origin
            })?;
        }
        Ok(())
    }

    /// Deals with the published alarms that a replay has not given again: they are renamed, left alone or withdrawn.
    /// Drops from `findings` what concerns a skipped turbine.
    fn settle_missing(&mut self, findings: &mut Findings, replayed: &Replayed) -> Result<()> {
        let mut missing = self.missing(findings, replayed)?;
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
            alarms::save(self.records, &skipped, &[])?;
            self.rename_withdrawn(&replayed.renames)?;
        }
        if replayed.has_had_renames {
            self.match_renamed(findings, &mut missing)?;
        }
        self.withdraw(missing, replayed)
    }

    /// Works out the steps to send of the alarms that the monitor has given. Returns the ids of those that are new.
    fn announce(&mut self, findings: &Findings) -> Result<Vec<AlarmId>> {
        let mut new_ids = Vec::new();
        for first_copy in findings.steps.iter().chain(findings.latest.values()) {
            if !self.announcements.contains_key(&first_copy.id)
                && self.begin(first_copy, findings)?
            {
                new_ids.push(first_copy.id);
            }
        }
        for stepped in &findings.steps {
            if let Some(announcement) = self.announcements.get_mut(&stepped.id) {
                announcement.take_step(stepped);
                self.log.append(&mut announcement.steps);
            }
        }
        for (id, announcement) in &mut self.announcements {
            if let Some(monitored) = findings.latest.get(id) {
                announcement.conclude(monitored, self.monitored_until);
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
        alarms::save(self.records, &changed, &[])?;
        if was_replayed || !changed.is_empty() {
            assessing::assess_and_log(self.records, self.farm, &mut self.log)?;
        }
        Ok(self.log)
    }
}

/// Stores the alarms and logs their steps, which it also gives.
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
        touched: BTreeMap::new(),
    };
    if let Some(replayed) = replayed {
        publisher.settle_missing(&mut findings, replayed)?;
    }
    let new_ids = publisher.announce(&findings)?;
    if !new_ids.is_empty() {
        publisher.hand_over(&new_ids)?;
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
