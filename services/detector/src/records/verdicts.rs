//! Operators' verdicts, each with its time in the data.
//!
//! A verdict is the only action of an operator that affects the charts, so a replay applies each
//! one again at its time.

use rotorwatch_detect::Monitor;
use rotorwatch_domain::{
    Alarm, AlarmId, AlarmKind, Component, FarmId, Result, Span, Timestamp, TurbineId, Verdict,
};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::{progress::Progress, replay_marks};

/// Keyed by farm and alarm.
const VERDICTS: Table<TimedVerdict> = Table::new("verdict");

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TimedVerdict {
    /// Where the monitored rows ended when the alarm was first given a verdict.
    pub(crate) at: Timestamp,
    verdict: Verdict,
    alarm: AlarmId,
    /// This field and those below identify the alarm after a rename, when the monitor derives a
    /// different id for it.
    pub(crate) turbine: TurbineId,
    component: Component,
    kind: AlarmKind,
    raised_at: Timestamp,
}

impl TimedVerdict {
    fn is_about(&self, alarm: &Alarm) -> bool {
        let is_alike = alarm.turbine == self.turbine
            && alarm.component == self.component
            && alarm.kind == self.kind
            && alarm.raised_at == self.raised_at;
        alarm.id == self.alarm || is_alike
    }

    /// Applies the verdict to the monitor's copy of the alarm. Does nothing if that copy already
    /// has the verdict, or the monitor no longer holds the alarm.
    pub(crate) fn apply_to(&self, monitor: &mut Monitor) {
        let unjudged = monitor
            .alarms()
            .find(|alarm| self.is_about(alarm) && alarm.verdict != Some(self.verdict));
        if let Some(alarm) = unjudged.cloned() {
            monitor.amend(&Alarm {
                verdict: Some(self.verdict),
                ..alarm
            });
        }
    }

    pub(crate) fn save(&self, records: &mut Writer, farm: &FarmId) -> Result<()> {
        records.put(key(farm).name(self.alarm), self)
    }
}

pub(crate) fn key(farm: &FarmId) -> Key<TimedVerdict> {
    VERDICTS.key().name(farm)
}

/// A farm's verdicts, sorted by their times in the data.
pub(crate) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Vec<TimedVerdict>> {
    let mut verdicts = records.scan(&key(farm)).collect::<Result<Vec<_>>>()?;
    verdicts.sort_by_key(|verdict| verdict.at);
    Ok(verdicts)
}

/// Moves the verdicts that lie after `monitored_until` back to that time, if their alarms were
/// raised before it.
pub(crate) fn pull_back(
    records: &mut Writer,
    farm: &FarmId,
    monitored_until: Timestamp,
) -> Result<()> {
    for mut verdict in of_farm(records, farm)? {
        if verdict.raised_at < monitored_until && monitored_until < verdict.at {
            verdict.at = monitored_until;
            verdict.save(records, farm)?;
        }
    }
    Ok(())
}

/// The time in the data of an alarm's verdict, if one is stored.
pub(crate) fn time_of(records: &Reader, alarm: &Alarm) -> Result<Option<Timestamp>> {
    Ok(records
        .get(&key(&alarm.farm).name(alarm.id))?
        .map(|verdict| verdict.at))
}

/// Stores an alarm's verdict with the time `at`, or deletes the stored verdict if the alarm has
/// none.
pub(crate) fn store(records: &mut Writer, alarm: &Alarm, at: Timestamp) -> Result<()> {
    let Some(verdict) = alarm.verdict else {
        records.delete(key(&alarm.farm).name(alarm.id));
        return Ok(());
    };
    let timed = TimedVerdict {
        at,
        verdict,
        alarm: alarm.id,
        turbine: alarm.turbine.clone(),
        component: alarm.component.clone(),
        kind: alarm.kind,
        raised_at: alarm.raised_at,
    };
    timed.save(records, &alarm.farm)
}

/// Records that an operator has given, changed or removed an alarm's verdict, and requests the
/// replay that applies it. A change counts from the time of the first verdict, so that the results
/// are what they would have been without that verdict.
pub(crate) fn record(records: &mut Writer, alarm: &Alarm) -> Result<()> {
    let first_given = time_of(records, alarm)?;
    let progress = Progress::read(records, &alarm.farm)?;
    let Some(at) = first_given.or(progress.time_of_new_changes()) else {
        return Ok(());
    };
    store(records, alarm, at)?;

    // A changed verdict is replayed from one row earlier, because the state at its exact time may
    // include the old verdict.
    let replay_from = if first_given.is_some() {
        at - Span::ROW
    } else {
        at
    };
    replay_marks::set(records, &alarm.farm, replay_from)
}
