//! A farm's open alarms and silent turbines, in brief.

use std::collections::BTreeSet;

use rotorwatch_domain::{FarmId, FarmSummary, Result, Severity, Timestamp, TurbineId};
use rotorwatch_proto::v1;
use rotorwatch_rpc::wire::{self, Wire};
use rotorwatch_store::Reader;

use crate::{alarms, monitoring::STATUSES};

/// A turbine is silent if it has no monitored row from `silent_before` on, or is `expected` and has none at all.
pub(crate) fn of(records: &Reader, query: v1::FarmQuery) -> Result<v1::FarmSummary> {
    let (farm, silent_before): (&FarmId, Timestamp) =
        (&query.farm.parse()?, wire::required(query.silent_before, "silent_before")?);
    let mut expected =
        query.expected.iter().map(|name| name.parse()).collect::<Result<BTreeSet<TurbineId>>>()?;
    let (open, mut last_row) = (alarms::open_severities(records, Some(farm))?, None);
    let count = |severity| open.iter().filter(|&&own| own == severity).count() as u32;
    let mut silent = Vec::new();
    for status in records.scan(&STATUSES.key().name(farm)) {
        let status = status?;
        expected.remove(&status.turbine);
        last_row = last_row.max(status.last_row);
        silent.extend(
            status
                .last_row
                .or(status.paused_since)
                .is_none_or(|last| last < silent_before)
                .then_some(status.turbine),
        );
    }
    let summary = FarmSummary {
        critical: count(Severity::Critical),
        warning: count(Severity::Warning),
        info: count(Severity::Info),
        silent: silent.into_iter().chain(expected).collect(),
        last_row,
    };
    Ok(summary.to_wire())
}
