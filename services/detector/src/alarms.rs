//! Alarms as they stand, and the log of their steps.

use async_stream::try_stream;
use futures::Stream;
use rotorwatch_domain::{
    Action, Alarm, AlarmId, AlarmSearch, Annotation, Error, FarmId, Grant, Result, Severity,
    Timestamp, TurbineId,
};
use rotorwatch_rpc::Caller;
use rotorwatch_store::{Key, Page, PageRequest, Reader, Table, Writer};

use crate::{
    Detector, assessing, farm::FarmHandle, monitoring::verdicts, step_retention, warnings,
};

/// By farm, the time of raising, turbine and id.
const ALARMS: Table<Alarm> = Table::new("alarm");
/// Each step's cursor and the alarm as it then stood, by cursor.
const STEPS: Table<(u64, Alarm)> = Table::new("alarm_step");
/// The cursor of the latest step. That step may have gone with its farm.
const LATEST: Table<u64> = Table::new("alarm_step_latest");

/// Where each alarm is, by id.
const PLACES: Table<Place> = Table::new("alarm_place");
/// The severity and the place of each alarm that is open, by the same key as the alarm.
const OPEN: Table<(Severity, Place)> = Table::new("alarm_open");
/// An id may be shortened to this many characters.
const SHORTEST_ID: usize = 8;
const LONGEST_NOTE: usize = 2000;

type Place = (FarmId, Timestamp, TurbineId, AlarmId);

fn key<T>(table: &Table<T>, (farm, raised_at, turbine, id): &Place) -> Key<T> {
    table
        .key()
        .name(farm)
        .time(*raised_at)
        .name(turbine)
        .name(id)
}

fn place(alarm: &Alarm) -> Place {
    (
        alarm.farm.clone(),
        alarm.raised_at,
        alarm.turbine.clone(),
        alarm.id,
    )
}

pub(crate) fn unknown(id: &str) -> Error {
    Error::not_found(format!(
        "there is no alarm {id:?}; `rotorwatch alarms list` shows those there are"
    ))
}

pub(crate) fn ambiguous(id: &str) -> Error {
    Error::invalid(format!(
        "several alarms' ids start with {id:?}; give more of it"
    ))
}

/// One of a farm that is out of the caller's reach is as good as none.
pub(crate) fn find(records: &Reader, id: &str, grant: &Grant) -> Result<Alarm> {
    if id.len() < SHORTEST_ID {
        return Err(Error::invalid(format!(
            "give at least {SHORTEST_ID} characters of the alarm's id"
        )));
    }
    let mut places = records
        .scan(&PLACES.key().starting(&id.to_lowercase()))
        .collect::<Result<Vec<Place>>>()?;
    places.retain(|(farm, ..)| grant.sees(farm));
    match places.as_slice() {
        [place] => records
            .get(&key(&ALARMS, place))?
            .ok_or_else(|| unknown(id)),
        [] => Err(unknown(id)),
        _ => Err(ambiguous(id)),
    }
}

pub(crate) fn of_farm(records: &Reader, farm: &FarmId) -> Result<Vec<Alarm>> {
    records.scan(&ALARMS.key().name(farm)).collect()
}

/// The same, with the changes of the running write.
pub(crate) fn of_farm_as_written(records: &Writer, farm: &FarmId) -> Result<Vec<Alarm>> {
    records.scan_as_written(&ALARMS.key().name(farm))
}

pub(crate) fn get(records: &Reader, id: AlarmId) -> Result<Option<Alarm>> {
    records
        .get(&PLACES.key().name(id))?
        .map_or(Ok(None), |place| records.get(&key(&ALARMS, &place)))
}

/// Deletes a farm's alarms. Their steps stay in the log.
pub(crate) fn forget(records: &mut Writer, farm: &FarmId) -> Result<()> {
    for alarm in of_farm(records, farm)? {
        records.delete(PLACES.key().name(alarm.id));
    }
    records.delete_all(&OPEN.key().name(farm))?;
    records.delete_all(&ALARMS.key().name(farm)).map(drop)
}

pub(crate) fn forget_steps(records: &mut Writer, farm: &FarmId) -> Result<()> {
    let cursors: Vec<u64> = steps_of(records, farm, 0)?
        .into_iter()
        .map(|(cursor, _)| cursor)
        .collect();
    delete_steps(records, &cursors)
}

pub(crate) fn delete_steps(records: &mut Writer, cursors: &[u64]) -> Result<()> {
    let latest = cursor(records)?;
    for &cursor in cursors {
        records.delete(STEPS.key().number(cursor));
    }
    records.put(LATEST.key(), &latest)
}

/// Each with its cursor, oldest first.
pub(crate) fn all_steps(records: &Reader) -> impl Iterator<Item = Result<(u64, Alarm)>> {
    records.scan(&STEPS.key())
}

/// The cursor of the latest step; zero if there is none.
pub(crate) fn cursor(records: &Reader) -> Result<u64> {
    match records.get(&LATEST.key())? {
        Some(latest) => Ok(latest),
        // Formats 1 and 2 have no such record.
        None => Ok(records
            .scan(&STEPS.key())
            .next_back()
            .transpose()?
            .map_or(0, |(cursor, _)| cursor)),
    }
}

/// Stores alarms and logs steps as they are. A write that changes what alarms are assessed by must end with
/// [`assessing::assess_and_log`].
pub(crate) fn save(records: &mut Writer, alarms: &[Alarm], steps: &[Alarm]) -> Result<()> {
    for alarm in alarms {
        let place = place(alarm);
        // An alarm moves when its turbine is renamed.
        if let Some(old_place) = records
            .get(&PLACES.key().name(alarm.id))?
            .filter(|old| *old != place)
        {
            records.delete(key(&ALARMS, &old_place));
            records.delete(key(&OPEN, &old_place));
        }
        records.put(key(&ALARMS, &place), alarm)?;
        match alarm.is_open() {
            true => records.put(key(&OPEN, &place), &(alarm.severity, place.clone()))?,
            false => records.delete(key(&OPEN, &place)),
        }
        records.put(PLACES.key().name(alarm.id), &place)?;
    }
    for (cursor, alarm) in (cursor(records)? + 1..).zip(steps) {
        records.put(STEPS.key().number(cursor), &(cursor, alarm.clone()))?;
        records.put(LATEST.key(), &cursor)?;
    }
    Ok(())
}

pub(crate) fn list(
    records: &Reader,
    search: &AlarmSearch,
    page: &PageRequest,
) -> Result<Page<Alarm>> {
    let wanted = |alarm: &Alarm| search.matches(alarm);
    if search.open_only {
        return records.page(
            &OPEN.key().name_or_any(search.farm.as_ref()),
            None,
            page,
            |(_, place)| Ok(records.get(&key(&ALARMS, &place))?.filter(wanted)),
        );
    }
    records.page(
        &ALARMS.key().name_or_any(search.farm.as_ref()),
        None,
        page,
        |alarm| Ok(wanted(&alarm).then_some(alarm)),
    )
}

pub(crate) fn open_severities(records: &Reader, farm: Option<&FarmId>) -> Result<Vec<Severity>> {
    records
        .scan(&OPEN.key().name_or_any(farm))
        .map(|open| Ok(open?.0))
        .collect()
}

pub(crate) fn steps_of(records: &Reader, farm: &FarmId, after: u64) -> Result<Vec<(u64, Alarm)>> {
    let newest_first = records
        .scan(&STEPS.key())
        .rev()
        .take_while(|step| !step.as_ref().is_ok_and(|(number, _)| *number <= after));
    let own =
        newest_first.filter(|step| !step.as_ref().is_ok_and(|(_, alarm)| alarm.farm != *farm));
    Ok(own.collect::<Result<Vec<_>>>()?.into_iter().rev().collect())
}

/// Some of the steps after `after`, of these farms or of all if there are none, and the cursor up to which the log was read.
fn steps(records: &Reader, farms: &[FarmId], after: u64) -> Result<(Vec<(u64, Alarm)>, u64)> {
    let latest = cursor(records)?;
    if after > latest {
        return Err(Error::invalid(format!(
            "cursor {after} is beyond the latest, {latest}; it is not from this detector"
        )));
    }
    let mut steps = records
        .page(
            &STEPS.key(),
            Some(&STEPS.key().number(after + 1)),
            &PageRequest::default(),
            |step| Ok(Some(step)),
        )?
        .items;
    let reached = steps.last().map_or(after, |(cursor, _)| *cursor);
    steps.retain(|(_, alarm)| farms.is_empty() || farms.contains(&alarm.farm));
    Ok((steps, reached))
}

impl Detector {
    /// Does what an operator asks of an alarm, and records a verdict for the farm's monitor in the same commit.
    pub(crate) async fn act(
        &self,
        farm: &FarmHandle,
        id: String,
        action: Action,
        by: Caller,
        note: String,
    ) -> Result<Alarm> {
        if note.len() > LONGEST_NOTE {
            return Err(Error::invalid(format!(
                "a note is at most {LONGEST_NOTE} bytes long"
            )));
        }
        let stay = farm.stay().await?;
        let counts = self.counts.clone();
        let committing = self.commit(move |records| {
            let _stay = stay;
            let mut alarm = find(records, &id, &by.grant)?;
            let old_verdict = alarm.verdict;
            if alarm.apply(action, &by.name, &note, Timestamp::now())? {
                if alarm.verdict != old_verdict && !warnings::is_warning_of_blindness(&alarm) {
                    verdicts::record(records, &alarm)?;
                }
                save(records, std::slice::from_ref(&alarm), &[])?;
                let farm = alarm.farm.clone();
                assessing::assess_and_log(records, &farm, std::slice::from_mut(&mut alarm))?;
                counts.add_steps(std::slice::from_ref(&alarm));
            }
            Ok(alarm)
        });
        committing.await.inspect(|_| farm.wake())
    }

    pub(crate) async fn annotate(
        &self,
        farm: &FarmHandle,
        id: String,
        annotation: Annotation,
        by: Caller,
    ) -> Result<Alarm> {
        let stay = farm.stay().await?;
        let writing = self.records.write(move |records| {
            let _stay = stay;
            let mut alarm = find(records, &id, &by.grant)?;
            alarm.annotate(&annotation, &by.name, Timestamp::now())?;
            save(records, std::slice::from_ref(&alarm), &[])?;
            Ok(alarm)
        });
        writing.await
    }

    /// Each step after `cursor`, with its own cursor, without end.
    pub(crate) fn follow_alarms(
        &self,
        farms: Vec<FarmId>,
        mut cursor: u64,
    ) -> impl Stream<Item = Result<(u64, Alarm)>> + Send + use<> {
        let records = self.records.clone();
        let mut logged = self.alarm_logged.subscribe();
        try_stream! {
            let followed_farms = farms.clone();
            records.read(move |records| step_retention::require_kept(records, &followed_farms, cursor)).await?;
            loop {
                let farms = farms.clone();
                let (found, reached) = records.read(move |records| steps(records, &farms, cursor)).await?;
                for step in found {
                    yield step;
                }
                if std::mem::replace(&mut cursor, reached) == reached && logged.changed().await.is_err() {
                    break;
                }
            }
        }
    }
}
