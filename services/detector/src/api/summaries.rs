//! The handlers that report on a farm: its statuses, coverage, track record and summary.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::join_all;
use rotorwatch_domain::{
    Event, FarmCoverage, FarmId, FarmSummary, Result, Severity, Span, Timestamp, TrackRecord,
    TurbineId,
};
use rotorwatch_proto::v1;
use rotorwatch_rpc::wire::{self, Wire};
use rotorwatch_store::{PageRequest, Reader};

use super::call::{Call, local_farm_or_relay};
use crate::{
    farms::placement::Location,
    records::{
        alarms,
        assessments::{FarmFacts, FarmTotals},
        feed::Feed,
        overview::Overview,
        statuses,
    },
};

/// A failure that starts less than this long after the farm's last row still counts as monitored,
/// because a failure stops its turbine's rows.
const LOGGED_AFTER_ROWS: Span = Span::days(2);

/// The queries of a batch that one shard answers.
#[derive(Default)]
struct ShardQueries {
    /// The position of each query in the batch.
    positions: Vec<usize>,
    queries: Vec<v1::FarmQuery>,
}

pub(super) async fn list_turbine_statuses(
    call: Call,
    request: v1::ListTurbineStatusesRequest,
) -> Result<v1::ListTurbineStatusesResponse> {
    let farm = local_farm_or_relay!(call, request.farm, list_turbine_statuses(request));
    let key = statuses::farm_key(&farm.id);
    let page_request = PageRequest::new(request.page_size, &request.page_token)?;
    let page = call
        .detector
        .records
        .read(move |records| records.page(&key, None, &page_request, |status| Ok(Some(status))))
        .await?;
    Ok(v1::ListTurbineStatusesResponse {
        statuses: page.items.to_wire(),
        next_page_token: page.next_token,
    })
}

pub(super) async fn get_coverage(
    call: Call,
    request: v1::GetCoverageRequest,
) -> Result<v1::GetCoverageResponse> {
    let farm = local_farm_or_relay!(call, request.farm, get_coverage(request));
    let reading = call
        .detector
        .records
        .read(move |records| read_coverage(records, &farm.id));
    Ok(reading.await?.to_wire())
}

fn read_coverage(records: &Reader, farm: &FarmId) -> Result<FarmCoverage> {
    let overview = Overview::read(records, farm)?;
    let feed = Feed::read(records, farm)?;
    Ok(overview.coverage(&feed, Timestamp::now()))
}

pub(super) async fn get_track_record(
    call: Call,
    request: v1::GetTrackRecordRequest,
) -> Result<v1::GetTrackRecordResponse> {
    let farm = local_farm_or_relay!(call, request.farm, get_track_record(request));
    let record = call
        .detector
        .records
        .read(move |records| read_track_record(records, &farm.id))
        .await?;
    Ok(v1::GetTrackRecordResponse {
        record: Some(record.to_wire()),
    })
}

fn read_track_record(records: &Reader, farm: &FarmId) -> Result<TrackRecord> {
    let overview = Overview::read(records, farm)?;
    let facts = records.get(&FarmFacts::key(farm))?.unwrap_or_default();
    let farm_start = overview.monitoring_start();
    let end = overview.rows_end.unwrap_or(Timestamp::MIN) + LOGGED_AFTER_ROWS;

    // Where the monitoring of a fault's turbine started, or `None` if the fault was not monitored.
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

pub(super) async fn batch_get_farm_summaries(
    call: Call,
    request: v1::BatchGetFarmSummariesRequest,
) -> Result<v1::BatchGetFarmSummariesResponse> {
    let summaries = collect_summaries(&call, request.farms).await?;
    let missing = (0..)
        .zip(&summaries)
        .filter(|(_, summary)| summary.is_none())
        .map(|(position, _)| position)
        .collect();
    Ok(v1::BatchGetFarmSummariesResponse {
        summaries: summaries.into_iter().flatten().collect(),
        missing,
    })
}

/// The summary for each query, or `None` where the farm's shard is unknown or unavailable.
async fn collect_summaries(
    call: &Call,
    queries: Vec<v1::FarmQuery>,
) -> Result<Vec<Option<v1::FarmSummary>>> {
    let queries = wire::check_batch_size(queries)?;
    let mut summaries: Vec<Option<v1::FarmSummary>> = vec![None; queries.len()];

    let mut by_shard = BTreeMap::<u32, ShardQueries>::new();
    for (position, query) in queries.into_iter().enumerate() {
        let farm = call.grant().authorise_farm(&query.farm)?;
        let shard = match call.shards_to_ask().len() {
            1 => call.detector.shard,
            _ => match call.locate(&farm).await {
                Ok(Location::Local(_)) => call.detector.shard,
                Ok(Location::Remote(shard)) => shard,
                Ok(Location::Moving) | Err(_) => continue,
            },
        };
        let shard_queries = by_shard.entry(shard).or_default();
        shard_queries.positions.push(position);
        shard_queries.queries.push(query);
    }

    let requests = by_shard
        .into_iter()
        .map(|(shard, shard_queries)| ask_shard(call, shard, shard_queries));
    for answer in join_all(requests).await {
        match answer {
            Ok(shard_summaries) => {
                for (position, summary) in shard_summaries {
                    summaries[position] = summary;
                }
            }
            Err(error) if error.is_retryable() => {}
            Err(error) => return Err(error),
        }
    }
    Ok(summaries)
}

/// Gets the summaries of one shard's farms, each with its position in the batch.
async fn ask_shard(
    call: &Call,
    shard: u32,
    ShardQueries { positions, queries }: ShardQueries,
) -> Result<Vec<(usize, Option<v1::FarmSummary>)>> {
    let summaries = match call.relay(shard)? {
        None => {
            let reading = call.detector.records.read(|records| {
                queries
                    .into_iter()
                    .map(|query| read_summary(records, query).map(Some))
                    .collect::<Result<Vec<_>>>()
            });
            reading.await?
        }
        Some(relay) => {
            let request = v1::BatchGetFarmSummariesRequest { farms: queries };
            let response = relay.unpack(relay.rpc().batch_get_farm_summaries(request).await)?;
            wire::summaries_by_position(response, positions.len())
        }
    };
    Ok(positions.into_iter().zip(summaries).collect())
}

/// Summarises a local farm. On a live farm, a turbine is silent if it has no fresh row from the
/// query's `silent_before` on, or if it is `expected` and has no row at all.
fn read_summary(records: &Reader, query: v1::FarmQuery) -> Result<v1::FarmSummary> {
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
    let silent = turbines.into_iter().filter(|&turbine| {
        if feed.newest.contains_key(turbine) {
            let quiet_since = overview.quiet_since(turbine, &feed);
            quiet_since.is_some_and(|since| since <= silent_before)
        } else {
            feed.live_since.is_some() && expected.contains(turbine)
        }
    });

    let coverage = overview.coverage(&feed, Timestamp::now());
    let poorly_covered = coverage.turbines.iter().filter(|turbine| turbine.is_poor());
    let severities = alarms::open_severities(records, Some(farm))?;
    let count = |severity| severities.iter().filter(|&&open| open == severity).count() as u32;
    let FarmTotals { stake, timezone } = FarmTotals::read(records, farm)?;

    let summary = FarmSummary {
        critical: count(Severity::Critical),
        warning: count(Severity::Warning),
        info: count(Severity::Info),
        silent: silent.cloned().collect(),
        last_row: statuses::last_row(records, farm)?,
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
