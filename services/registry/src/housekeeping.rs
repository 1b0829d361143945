//! The daily round that keeps the registry from growing: it archives events, and deletes what has expired.

use rotorwatch_domain::{Deed, FarmId, Result, Span, Timestamp, counted};
use rotorwatch_store::{Table, Writer};
use serde::{Deserialize, Serialize};

use crate::{Registry, audit, audit::Author, farms, jobs, versions};

/// When the last round ended.
const LAST_ROUND: Table<Timestamp> = Table::new("pruned");
const STEADY_CLOCK: Table<SteadyClock> = Table::new("steady_clock");
/// A clock that has moved on by more than this between two rounds is taken to have been set.
const LONGEST_GAP: Span = Span::days(90);

/// How long each kind of record is kept. One that is absent is kept for good.
#[derive(Clone, Copy)]
pub struct Retention {
    /// Of a status log's events, before the farm's newest. A logbook's are kept for good.
    pub events: Option<Span>,
    /// After a job has ended. One that a model version comes from stays as long as that version.
    pub jobs: Option<Span>,
    pub audit: Option<Span>,
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            events: Some(Span::days(3650)),
            jobs: Some(Span::days(400)),
            audit: Some(Span::days(1825)),
        }
    }
}

/// The time through which the registry's clock has run without a leap. A retention applies only once the clock has been steady
/// for that long, so neither a leap of the clock nor the end of a replay of past years empties the audit log.
#[derive(Serialize, Deserialize)]
struct SteadyClock {
    since: Timestamp,
    until: Timestamp,
}

/// Notes the time, and gives for how long the clock has been steady.
fn steady_for(records: &mut Writer, now: Timestamp) -> Result<Span> {
    let is_steady = |clock: &SteadyClock| clock.until <= now && now - clock.until <= LONGEST_GAP;
    let since = records
        .get(&STEADY_CLOCK.key())?
        .filter(is_steady)
        .map_or(now, |clock| clock.since);
    records.put(STEADY_CLOCK.key(), &SteadyClock { since, until: now })?;
    Ok(now - since)
}

fn expire_jobs(
    records: &mut Writer,
    farm: &FarmId,
    before: Timestamp,
    now: Timestamp,
) -> Result<()> {
    let count = jobs::expire(records, farm, before, &versions::jobs(records, farm)?)?;
    if count == 0 {
        return Ok(());
    }
    let detail = format!(
        "{} that ended before {}",
        counted(count, "job"),
        before.date()
    );
    Author::scheduler(now).did(records, Deed::Expire, farm, None, detail)
}

impl Registry {
    /// Makes the round if a day has passed since the last.
    pub(crate) async fn run_daily_round(&self, now: Timestamp) -> Result<()> {
        let last_round = self
            .records
            .read(|records| records.get(&LAST_ROUND.key()))
            .await?;
        if last_round.is_some_and(|last| last <= now && now - last < Span::DAY) {
            return Ok(());
        }
        self.expire_records(now).await?;
        for farm in self.records.read(farms::ids).await? {
            self.archive_events(&farm, now).await?;
            self.events
                .expire(&farm, self.retention.events, now)
                .await?;
        }
        self.prune_routinely().await?;
        self.records
            .write(move |records| records.put(LAST_ROUND.key(), &now))
            .await
    }

    pub(crate) async fn expire_records(&self, now: Timestamp) -> Result<()> {
        let steady_for = self
            .records
            .write(move |records| steady_for(records, now))
            .await?;
        let expiry = |kept: Option<Span>| {
            kept.filter(|&kept| kept <= steady_for)
                .map(|kept| now - kept)
        };
        if let Some(before) = expiry(self.retention.jobs) {
            for farm in self.records.read(farms::ids).await? {
                self.records
                    .write(move |records| expire_jobs(records, &farm, before, now))
                    .await?;
            }
        }
        if let Some(before) = expiry(self.retention.audit) {
            while self
                .records
                .write(move |records| audit::expire(records, before, now))
                .await?
            {}
        }
        Ok(())
    }

    async fn archive_events(&self, farm: &FarmId, now: Timestamp) -> Result<()> {
        self.ownership.require().await?;
        let _no_pruning = self.artifacts.read().await;
        self.events.archive(farm, now).await
    }

    /// Archives a farm's events as soon as it has been sent many. Never returns.
    pub(crate) async fn archive_imports(self) {
        loop {
            for farm in self.events.busy_farms().await {
                if let Err(error) = self.archive_events(&farm, self.clock.now()).await {
                    tracing::warn!(%farm, %error, "old events were not archived; the daily round will try again");
                }
            }
        }
    }
}
