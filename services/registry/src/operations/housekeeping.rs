//! The daily round that keeps the registry from growing: it archives events, and deletes what has
//! expired.

use rotorwatch_domain::{Deed, FarmId, Result, Span, Timestamp, counted};
use rotorwatch_store::Writer;

use super::pruning;
use crate::{
    events::archiving,
    records::{
        audit::{self, Author},
        farms, jobs, maintenance, versions,
    },
    state::Registry,
};

/// Runs the round, unless the last one was within the past day.
pub(super) async fn run_daily_round(registry: &Registry, now: Timestamp) -> Result<()> {
    let last_round = registry.records.read(maintenance::last_daily_round).await?;
    if last_round.is_some_and(|last| last <= now && now - last < Span::DAY) {
        return Ok(());
    }

    expire_records(registry, now).await?;
    for farm in registry.records.read(farms::ids).await? {
        archive_events(registry, &farm, now).await?;
        archiving::expire(&registry.archive, &farm, registry.retention.events, now).await?;
    }
    pruning::prune_daily(registry).await?;

    registry
        .records
        .write(move |records| maintenance::record_daily_round(records, now))
        .await
}

/// Deletes the jobs and the audit entries that are older than their retention.
///
/// A retention applies only once the clock has run for that long without a jump. So neither a jump
/// of the clock nor the end of a replay of past years empties the audit log.
async fn expire_records(registry: &Registry, now: Timestamp) -> Result<()> {
    let steady_for = registry
        .records
        .write(move |records| maintenance::record_clock(records, now))
        .await?;

    if let Some(retention) = registry.retention.jobs
        && retention <= steady_for
    {
        let cutoff = now - retention;
        for farm in registry.records.read(farms::ids).await? {
            registry
                .records
                .write(move |records| expire_jobs(records, &farm, cutoff, now))
                .await?;
        }
    }

    if let Some(retention) = registry.retention.audit
        && retention <= steady_for
    {
        let cutoff = now - retention;
        let mut has_more = true;
        while has_more {
            has_more = registry
                .records
                .write(move |records| audit::expire(records, cutoff, now))
                .await?;
        }
    }
    Ok(())
}

fn expire_jobs(
    records: &mut Writer,
    farm: &FarmId,
    before: Timestamp,
    now: Timestamp,
) -> Result<()> {
    let jobs_in_use = versions::jobs(records, farm)?;
    let count = jobs::expire(records, farm, before, &jobs_in_use)?;
    if count == 0 {
        return Ok(());
    }
    let detail = format!(
        "{} that ended before {}",
        counted(count, "job"),
        before.format_date()
    );
    Author::scheduler(now).log(records, Deed::Expire, farm, None, detail)
}

async fn archive_events(registry: &Registry, farm: &FarmId, now: Timestamp) -> Result<()> {
    registry.ownership.require().await?;
    let _artifact_guard = registry.artifact_lock.read().await;
    archiving::archive_old_events(&registry.archive, farm, now).await
}

/// Archives a farm's events as soon as it has been sent many, as by an import. Never returns.
pub(crate) async fn archive_imports(registry: Registry) {
    loop {
        for farm in registry.archive.wait_for_busy_farms().await {
            if let Err(error) = archive_events(&registry, &farm, registry.clock.now()).await {
                tracing::warn!(
                    %farm,
                    %error,
                    "old events were not archived; the daily round will try again"
                );
            }
        }
    }
}
