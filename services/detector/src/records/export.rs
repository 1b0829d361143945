//! All of one farm's records as a unit: exported, imported or deleted.

use rotorwatch_domain::{Alarm, Error, FarmId, Result, TurbineStatus};
use rotorwatch_store::{Key, RawRecord, Reader, Table, Writer};
use serde::{Deserialize, Serialize};

use super::{
    FORMAT, alarm_log, alarms,
    assessments::{FarmFacts, FarmTotals},
    feed::Feed,
    legacy_state::LegacyState,
    losses, origins,
    overview::Overview,
    placements::{self, Placement},
    progress::Progress,
    replay_marks, statuses, verdicts, warnings,
    webhooks::{self, StoredWebhook},
};

/// The exports that other shards have sent and that have not been imported yet, keyed by farm.
const ARRIVALS: Table<FarmExport> = Table::new("arrival");

/// A farm's records, as they are sent to another shard.
#[derive(Serialize, Deserialize)]
pub(crate) struct FarmExport {
    format: u32,
    farm: FarmId,
    /// `Some` only if the farm has not been upgraded from format 1 or 2 yet.
    state: Option<LegacyState>,
    /// The records under [`raw_key_prefixes`], which are copied byte for byte.
    #[serde(default)]
    records: Vec<RawRecord>,
    statuses: Vec<TurbineStatus>,
    alarms: Vec<Alarm>,
    /// The steps that at least one webhook has yet to receive. The new shard logs them again.
    steps: Vec<Alarm>,
    /// Each webhook, with the number of `steps` that it has already received.
    webhooks: Vec<(StoredWebhook, u64)>,
}

/// The key prefixes of the farm's records that need no change when they move.
fn raw_key_prefixes(farm: &FarmId) -> [Key<()>; 10] {
    [
        Progress::key(farm).untyped(),
        replay_marks::key(farm).untyped(),
        origins::key(farm).untyped(),
        verdicts::key(farm).untyped(),
        FarmFacts::key(farm).untyped(),
        FarmTotals::key(farm).untyped(),
        losses::key(farm).untyped(),
        Feed::key(farm).untyped(),
        Overview::key(farm).untyped(),
        warnings::key(farm).untyped(),
    ]
}

/// Collects a farm's records. `shard` is this shard's number.
pub(crate) fn export(records: &Reader, farm: &FarmId, shard: u32) -> Result<FarmExport> {
    let hooks = webhooks::of_farm(records, farm)?;
    let slowest_cursor = hooks
        .iter()
        .map(|hook| hook.webhook.cursor.position_in(shard))
        .min();
    let steps = match slowest_cursor {
        Some(cursor) => alarm_log::farm_steps(records, farm, cursor)?,
        None => Vec::new(),
    };

    let mut hooks_with_counts = Vec::new();
    for hook in hooks {
        let hook_cursor = hook.webhook.cursor.position_in(shard);
        let delivered_count = steps.partition_point(|(cursor, _)| *cursor <= hook_cursor);
        hooks_with_counts.push((hook, delivered_count as u64));
    }

    let mut raw_records = Vec::new();
    for key in raw_key_prefixes(farm) {
        raw_records.extend(records.scan_raw(&key)?);
    }

    Ok(FarmExport {
        format: FORMAT,
        farm: farm.clone(),
        state: records.get(&LegacyState::key(farm))?,
        records: raw_records,
        statuses: records
            .scan(&statuses::farm_key(farm))
            .collect::<Result<_>>()?,
        alarms: alarms::of_farm(records, farm)?,
        webhooks: hooks_with_counts,
        steps: steps.into_iter().map(|(_, alarm)| alarm).collect(),
    })
}

/// Stores an export that another shard has sent, until [`import`] is called.
pub(crate) fn stage(records: &mut Writer, export: &FarmExport) -> Result<()> {
    let farm = &export.farm;
    let placement = placements::get(records, farm)?;
    if export.format > FORMAT {
        return Err(Error::unsupported_format("the farm", export.format, FORMAT));
    }
    if placement.is_some_and(Placement::has_local_records) {
        return Err(Error::precondition(format!(
            "farm {farm} is on that shard already"
        )));
    }
    records.put(ARRIVALS.key().name(farm), export)
}

/// Turns a farm's staged export into this shard's records. Returns whether there was one.
pub(crate) fn import(records: &mut Writer, farm: &FarmId, shard: u32) -> Result<bool> {
    let Some(export) = records.get(&ARRIVALS.key().name(farm))? else {
        return Ok(false);
    };

    if let Some(state) = &export.state {
        records.put(LegacyState::key(farm), state)?;
    }
    for record in export.records {
        records.put_raw(record);
    }
    statuses::save(records, farm, &export.statuses)?;
    alarms::save(records, &export.alarms)?;

    // The steps get new cursors in this shard's log, so each webhook's cursor is translated.
    let cursor_before_import = alarm_log::latest_cursor(records)?;
    alarm_log::append(records, &export.steps)?;
    for (mut hook, delivered_count) in export.webhooks {
        hook.webhook.cursor = hook
            .webhook
            .cursor
            .with_position(shard, cursor_before_import + delivered_count);
        records.put(hook.key(), &hook)?;
    }

    records.delete(ARRIVALS.key().name(farm));
    Ok(true)
}

/// Deletes the records that [`export`] collects. The farm's steps stay in the log, for its
/// subscribers.
pub(crate) fn delete_farm(records: &mut Writer, farm: &FarmId) -> Result<()> {
    records.delete(LegacyState::key(farm));
    records.delete_all(&statuses::farm_key(farm))?;
    for key in raw_key_prefixes(farm) {
        records.delete_all(&key)?;
    }
    for hook in webhooks::of_farm(records, farm)? {
        records.delete(hook.key());
    }
    alarms::delete_farm(records, farm)
}
