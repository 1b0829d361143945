//! A farm's open alarms, silent turbines, coverage and track record, in brief.

use std::collections::BTreeSet;

use rotorwatch_domain::{
    Event, FarmCoverage, FarmId, FarmSummary, Result, Severity, Span, Timestamp, TrackRecord,
    TurbineId,
};
use rotorwatch_proto::v1;
use rotorwatch_rpc::wire::{self, Wire};
use rotorwatch_store::Reader;

use crate::{
    alarms,
    assessing::{FarmFacts, FarmTotals},
    feed::Feed,
    monitoring,
    overview::Overview,
};

/// A failure stops its turbine's rows, so one that is logged this soon after the last row was still monitored.
const LOGGED_AFTER_ROWS: Span = Span::days(2);

pub(crate) fn coverage(records: &Reader, farm: &FarmId) -> Result<FarmCoverage> {
    Ok(Overview::read(records, farm)?.coverage(&Feed::read(records, farm)?, Timestamp::now()))
}

pub(crate) fn track_record(records: &Reader, farm: &FarmId) -> Result<TrackRecord> {
    let overview = Overview::read(records, farm)?;
    let facts = records.get(&FarmFacts::key(farm))?.unwrap_or_default();
    let farm_start = overview
        .turbines
        .values()
        .filter_map(|turbine| turbine.start)
        .min();
    let end = overview.rows_end.unwrap_or(Timestamp::MIN) + LOGGED_AFTER_ROWS;
    // The overview lacks the retired turbines, whose failures still count.
    let start_of = |fault: &Event| {
        let start = overview
            .turbines
            .get(&fault.turbine)
            .map_or(farm_start, |turbine| turbine.start);
        start.filter(|_| fault.start < end)
    };
    let record = TrackRecord::new(&alarms::of_farm(records, farm)?, &facts.faults, start_of);
    Ok(TrackRecord {
        since: farm_start,
        ..record
    })
}

/// On a live farm, a turbine is silent if it has no fresh row from `silent_before` on, or is `expected` and has none at all.
pub(crate) fn of(records: &Reader, query: v1::FarmQuery) -> Result<v1::FarmSummary> {
    let farm: &FarmId = &query.farm.parse()?;
    let silent_before: Timestamp = wire::required(query.silent_before, "silent_before")?;
    let expected = query
        .expected
        .iter()
        .map(|name| name.parse())
        .collect::<Result<BTreeSet<TurbineId>>>()?;
    let overview = Overview::read(records, farm)?;
    let feed = Feed::read(records, farm)?;
    let turbines: BTreeSet<&TurbineId> = overview.turbines.keys().chain(&expected).collect();
    let silent = turbines
        .into_iter()
        .filter(|&turbine| match feed.newest.contains_key(turbine) {
            true => overview
                .quiet_since(turbine, &feed)
                .is_some_and(|since| since <= silent_before),
            false => feed.live_since.is_some() && expected.contains(turbine),
        });
    let coverage = overview.coverage(&feed, Timestamp::now());
    let poorly_covered = coverage.turbines.iter().filter(|turbine| turbine.is_poor());
    let open = alarms::open_severities(records, Some(farm))?;
    let count = |severity| open.iter().filter(|&&open| open == severity).count() as u32;
    let FarmTotals { stake, timezone } = FarmTotals::read(records, farm)?;
    let summary = FarmSummary {
        critical: count(Severity::Critical),
        warning: count(Severity::Warning),
        info: count(Severity::Info),
        silent: silent.cloned().collect(),
        last_row: monitoring::last_row(records, farm)?,
        live: feed.live_since.is_some(),
        poorly_covered: poorly_covered
            .map(|turbine| turbine.turbine.clone())
            .collect(),
        coverage: coverage.coverage,
        replay_needed_from: overview.replay_needed_from,
        lone_row: overview.lone_row,
        stake,
        timezone,
    };
    Ok(summary.to_wire())
}
