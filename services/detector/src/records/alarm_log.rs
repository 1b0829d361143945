//! The log of alarm steps, which subscribers and webhooks follow.
//!
//! A step is stored as a copy of the alarm just after that step. Steps are numbered from 1, and a
//! step's number is its *cursor*.

use rotorwatch_domain::{Alarm, Error, FarmId, Result};
use rotorwatch_store::{PageRequest, Reader, Table, Writer};

/// Each step with its cursor, keyed by the cursor.
const STEPS: Table<(u64, Alarm)> = Table::new("alarm_step");
/// The cursor of the latest step. It is stored separately, because that step may have been deleted.
const LATEST: Table<u64> = Table::new("alarm_step_latest");

/// A part of the log, as a subscriber reads it.
pub(crate) struct LogPage {
    /// The steps of the requested farms, each with its cursor.
    pub(crate) steps: Vec<(u64, Alarm)>,
    /// The cursor of the last step that was read, whichever farm it belongs to.
    pub(crate) last_cursor: u64,
}

/// The cursor of the latest step, or zero if no step has been logged.
pub(crate) fn latest_cursor(records: &Reader) -> Result<u64> {
    if let Some(latest) = records.get(&LATEST.key())? {
        return Ok(latest);
    }

    // Formats 1 and 2 do not store the latest cursor.
    let last_step = records.scan(&STEPS.key()).next_back().transpose()?;
    Ok(last_step.map_or(0, |(cursor, _)| cursor))
}

pub(crate) fn append(records: &mut Writer, steps: &[Alarm]) -> Result<()> {
    let first_cursor = latest_cursor(records)? + 1;
    for (cursor, alarm) in (first_cursor..).zip(steps) {
        records.put(STEPS.key().number(cursor), &(cursor, alarm.clone()))?;
        records.put(LATEST.key(), &cursor)?;
    }
    Ok(())
}

/// Every step with its cursor, oldest first.
pub(crate) fn all_steps(records: &Reader) -> impl Iterator<Item = Result<(u64, Alarm)>> {
    records.scan(&STEPS.key())
}

/// A farm's steps after the cursor `after`, oldest first.
pub(crate) fn farm_steps(records: &Reader, farm: &FarmId, after: u64) -> Result<Vec<(u64, Alarm)>> {
    let mut steps = Vec::new();
    for step in records.scan(&STEPS.key()).rev() {
        let (cursor, alarm) = step?;
        if cursor <= after {
            break;
        }
        if alarm.farm == *farm {
            steps.push((cursor, alarm));
        }
    }
    steps.reverse();
    Ok(steps)
}

/// Reads one page of the log after the cursor `after`, and keeps the steps of `farms`. An empty
/// `farms` means every farm.
pub(crate) fn read_page(records: &Reader, farms: &[FarmId], after: u64) -> Result<LogPage> {
    let latest = latest_cursor(records)?;
    if after > latest {
        return Err(Error::invalid(format!(
            "cursor {after} is beyond the latest, {latest}; it is not from this detector"
        )));
    }

    let first_key = STEPS.key().number(after + 1);
    let page = records.page(
        &STEPS.key(),
        Some(&first_key),
        &PageRequest::default(),
        |step| Ok(Some(step)),
    )?;
    let mut steps = page.items;
    let last_cursor = steps.last().map_or(after, |(cursor, _)| *cursor);
    steps.retain(|(_, alarm)| farms.is_empty() || farms.contains(&alarm.farm));
    Ok(LogPage { steps, last_cursor })
}

/// Deletes the steps with these cursors. The cursors are never used again.
pub(crate) fn delete_steps(records: &mut Writer, cursors: &[u64]) -> Result<()> {
    let latest = latest_cursor(records)?;
    for &cursor in cursors {
        records.delete(STEPS.key().number(cursor));
    }
    records.put(LATEST.key(), &latest)
}

pub(crate) fn delete_farm(records: &mut Writer, farm: &FarmId) -> Result<()> {
    let cursors: Vec<u64> = farm_steps(records, farm, 0)?
        .into_iter()
        .map(|(cursor, _)| cursor)
        .collect();
    delete_steps(records, &cursors)
}
