//! The log of changes to each farm's events. It tells the detector which period to monitor again.

use rotorwatch_domain::{FarmId, Period, Result};
use rotorwatch_store::{Reader, Table, Writer};

/// Each revision with the period of the rows that it affects, keyed by farm and revision.
pub(super) const CHANGES: Table<(u64, Period)> = Table::new("event_change");
/// The latest revision, keyed by farm.
const REVISIONS: Table<u64> = Table::new("event_revision");
/// The number of writes that have changed a failure or a repair, keyed by farm.
const LOGBOOK_REVISIONS: Table<u64> = Table::new("logbook_revision");
/// Old changes are merged in groups of this many revisions, because a live status log makes a
/// revision every ten minutes. A detector that is that far behind goes back a little further.
const MERGED_REVISIONS: u64 = 256;

pub(crate) fn revision(records: &Reader, farm: &FarmId) -> Result<u64> {
    Ok(records.get(&REVISIONS.key().name(farm))?.unwrap_or(0))
}

pub(crate) fn logbook_revision(records: &Reader, farm: &FarmId) -> Result<u64> {
    Ok(records
        .get(&LOGBOOK_REVISIONS.key().name(farm))?
        .unwrap_or(0))
}

/// Logs a new revision that affects the rows of `period`.
pub(super) fn append(records: &mut Writer, farm: &FarmId, period: Period) -> Result<()> {
    let revision = revision(records, farm)? + 1;
    records.put(REVISIONS.key().name(farm), &revision)?;
    if revision.is_multiple_of(MERGED_REVISIONS) && revision > MERGED_REVISIONS {
        merge_changes(records, farm, revision - MERGED_REVISIONS)?;
    }
    let key = CHANGES.key().name(farm).number(revision);
    records.put(key, &(revision, period))
}

pub(super) fn advance_logbook_revision(records: &mut Writer, farm: &FarmId) -> Result<()> {
    let revision = logbook_revision(records, farm)? + 1;
    records.put(LOGBOOK_REVISIONS.key().name(farm), &revision)
}

/// Replaces the group of changes that ends with the revision `last` by one change that spans them.
fn merge_changes(records: &mut Writer, farm: &FarmId, last: u64) -> Result<()> {
    let mut periods = Vec::new();
    for revision in last - MERGED_REVISIONS + 1..=last {
        let key = CHANGES.key().name(farm).number(revision);
        periods.extend(records.get(&key)?.map(|(_, period)| period));
        records.delete(key);
    }
    let Some(merged) = periods.into_iter().reduce(Period::spanning) else {
        return Ok(());
    };
    records.put(CHANGES.key().name(farm).number(last), &(last, merged))
}

/// The period that spans all changes after the revision `since`, or `None` if there are none.
pub(crate) fn changed_since(records: &Reader, farm: &FarmId, since: u64) -> Result<Option<Period>> {
    let mut changed: Option<Period> = None;
    for change in records.scan(&CHANGES.key().name(farm)).rev() {
        let (revision, period) = change?;
        if revision <= since {
            break;
        }
        changed = Some(changed.map_or(period, |changed| changed.spanning(period)));
    }
    Ok(changed)
}

pub(super) fn delete_for_farm(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete(REVISIONS.key().name(farm));
    records.delete(LOGBOOK_REVISIONS.key().name(farm));
    records.delete_all(&CHANGES.key().name(farm))?;
    Ok(())
}
