//! Operators' verdicts, each with its time in the data. They are the only actions that bear on the charts, so a replay
//! gives them to the monitor again at those times.

use rotorwatch_detect::Monitor;
use rotorwatch_domain::{
    Alarm, AlarmId, AlarmKind, Component, FarmId, Result, Span, Timestamp, TurbineId, Verdict,
};
use rotorwatch_store::{Key, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::{Progress, mark};

/// By farm and alarm.
const VERDICTS: Table<TimedVerdict> = Table::new("verdict");

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct TimedVerdict {
    /// Where the monitored rows ended when it was first given.
    pub(super) at: Timestamp,
    verdict: Verdict,
    alarm: AlarmId,
    /// These find the alarm after a rename, when the monitor derives another id for it.
    pub(super) turbine: TurbineId,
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

    /// Does nothing if the monitor has it already, or has done with the alarm.
    pub(super) fn give_to(&self, monitor: &mut Monitor) {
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

    pub(super) fn save(&self, records: &mut Writer, farm: &FarmId) -> Result<()> {
        records.put(key(farm).name(self.alarm), self)
    }
}

pub(super) fn key(farm: &FarmId) -> Key<TimedVerdict> {
    VERDICTS.key().name(farm)
}

/// In the order of their times.
pub(super) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Vec<TimedVerdict>> {
    let mut verdicts = records.scan(&key(farm)).collect::<Result<Vec<_>>>()?;
    verdicts.sort_by_key(|verdict| verdict.at);
    Ok(verdicts)
}

/// Moves the verdicts that lie after `monitored_until` back to that time, if their alarms were raised before it.
pub(super) fn pull_back(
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

pub(super) fn time_of(records: &Reader, alarm: &Alarm) -> Result<Option<Timestamp>> {
    Ok(records
        .get(&key(&alarm.farm).name(alarm.id))?
        .map(|verdict| verdict.at))
}

/// Stores the verdict that an alarm has, or that it has none.
pub(super) fn store(records: &mut Writer, alarm: &Alarm, at: Timestamp) -> Result<()> {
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

/// Takes in that an operator has given, changed or taken back an alarm's verdict. A change counts from the time of the
/// first verdict, so that the results become what they would have been without that one.
pub(crate) fn record(records: &mut Writer, alarm: &Alarm) -> Result<()> {
    let first_given = time_of(records, alarm)?;
    let Some(at) = first_given.or(Progress::read(records, &alarm.farm)?.time_of_new_changes())
    else {
        return Ok(());
    };
    store(records, alarm, at)?;
    // A changed verdict is replayed from one row earlier, as the state at its exact time may include the old verdict.
    mark(
        records,
        &alarm.farm,
        if first_given.is_some() {
            at - Span::ROW
        } else {
            at
        },
    )
}
