//! When the registry was last backed up and tidied, and how long its clock has been steady.

use rotorwatch_domain::{Result, Span, Timestamp};
use rotorwatch_store::{Reader, Table, Writer};
use serde::{Deserialize, Serialize};

/// When a backup was last complete, by the wall clock.
const LAST_BACKUP: Table<Timestamp> = Table::new("last_backup");
/// The time of the last daily round that was completed, by the registry's clock.
const LAST_ROUND: Table<Timestamp> = Table::new("pruned");
const STEADY_CLOCK: Table<SteadyClock> = Table::new("steady_clock");
/// A clock that advances by more than this between two daily rounds is taken to have jumped.
const MAX_CLOCK_STEP: Span = Span::days(90);

/// The period through which the registry's clock has run without a jump.
#[derive(Serialize, Deserialize)]
struct SteadyClock {
    since: Timestamp,
    until: Timestamp,
}

pub(crate) fn last_backup(records: &Reader) -> Result<Option<Timestamp>> {
    records.get(&LAST_BACKUP.key())
}

pub(crate) fn record_backup(records: &mut Writer) -> Result<()> {
    records.put(LAST_BACKUP.key(), &Timestamp::now())
}

pub(crate) fn last_daily_round(records: &Reader) -> Result<Option<Timestamp>> {
    records.get(&LAST_ROUND.key())
}

pub(crate) fn record_daily_round(records: &mut Writer, now: Timestamp) -> Result<()> {
    records.put(LAST_ROUND.key(), &now)
}

/// Records the clock's time, and returns how long the clock has run without a jump.
pub(crate) fn record_clock(records: &mut Writer, now: Timestamp) -> Result<Span> {
    let is_steady = |clock: &SteadyClock| clock.until <= now && now - clock.until <= MAX_CLOCK_STEP;
    let since = records
        .get(&STEADY_CLOCK.key())?
        .filter(is_steady)
        .map_or(now, |clock| clock.since);
    records.put(STEADY_CLOCK.key(), &SteadyClock { since, until: now })?;
    Ok(now - since)
}
