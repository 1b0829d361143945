//! A farm's open alarms and silent turbines, in brief.

use std::collections::BTreeSet;

use rotorwatch_domain::{FarmId, FarmSummary, Result, Severity, Timestamp, TurbineId};
use rotorwatch_store::Reader;

use crate::{alarms, monitoring::STATUSES};

/// A turbine is silent if it has no monitored row from `silent_before` on, or is `expected` and has none at all.
pub(crate) fn of(
    records: &Reader,
    farm: &FarmId,
    silent_before: Timestamp,
    mut expected: BTreeSet<TurbineId>,
) -> Result<FarmSummary> {
    let open = alarms::open_severities(records, farm)?;
    let count = |severity| open.iter().filter(|&&own| own == severity).count() as u32;
    let mut silent = Vec::new();
    for status in records.scan(&STATUSES.key().name(farm)) {
        let status = status?;
        expected.remove(&status.turbine);
        silent.extend(
            status
                .last_row
                .or(status.paused_since)
                .is_none_or(|last| last < silent_before)
                .then_some(status.turbine),
        );
    }
    Ok(FarmSummary {
        critical: count(Severity::Critical),
        warning: count(Severity::Warning),
        info: count(Severity::Info),
        silent: silent.into_iter().chain(expected).collect(),
    })
}
