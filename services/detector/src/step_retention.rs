//! Deleting old steps from the log that subscribers follow. Each alarm keeps its own history.
//!
//! A step's age counts from when it was logged, by the wall clock, so the steps of imported years are kept as long as any.

use std::{collections::BTreeMap, time::Duration};

use rotorwatch_domain::{Error, FarmId, Result, Span, Timestamp, counted};
use rotorwatch_store::{Reader, Table, Writer};

use crate::{Detector, alarms, webhooks};

/// A time, and the cursor of the latest step at that time. There is one for each day, by time.
const DATED_CURSORS: Table<(Timestamp, u64)> = Table::new("alarm_step_date");
/// The farm and the cursor of its latest step that has been deleted, by farm.
const EXPIRED: Table<(FarmId, u64)> = Table::new("alarm_step_expired");
const LOOK_EVERY: Duration = Duration::from_secs(3600);
/// The most steps that one write deletes.
const MOST_AT_ONCE: usize = 20_000;

/// Refuses a cursor after which steps of these farms, or of any if there are none, have been deleted. Zero stands for the
/// oldest step that is kept.
pub(crate) fn require_kept(records: &Reader, farms: &[FarmId], cursor: u64) -> Result<()> {
    for expired in records.scan(&EXPIRED.key()) {
        let (farm, latest_deleted) = expired?;
        if 0 < cursor && cursor < latest_deleted && (farms.is_empty() || farms.contains(&farm)) {
            return Err(Error::precondition(format!(
                "steps after cursor {cursor} have been deleted for their age; list the alarms, and follow from that listing's cursor"
            )));
        }
    }
    Ok(())
}

/// Notes today's cursor, and gives the cursor that the log had reached `kept` ago.
fn cursor_at_expiry(records: &mut Writer, kept: Span, now: Timestamp) -> Result<u64> {
    let dated_cursors = records
        .scan(&DATED_CURSORS.key())
        .collect::<Result<Vec<_>>>()?;
    if dated_cursors
        .last()
        .is_none_or(|&(date, _)| now - date >= Span::DAY)
    {
        records.put(
            DATED_CURSORS.key().time(now),
            &(now, alarms::cursor(records)?),
        )?;
    }
    let old_enough = dated_cursors.partition_point(|&(date, _)| now - date >= kept);
    let [older @ .., (_, cursor)] = &dated_cursors[..old_enough] else {
        return Ok(0);
    };
    for &(date, _) in older {
        records.delete(DATED_CURSORS.key().time(date));
    }
    Ok(*cursor)
}

/// The cursors of each farm's steps up to `last_cursor`, but for those that a webhook has yet to get.
fn expired_steps(
    records: &Reader,
    shard: u32,
    last_cursor: u64,
) -> Result<BTreeMap<FarmId, Vec<u64>>> {
    let mut delivered = BTreeMap::<FarmId, u64>::new();
    let mut expired = BTreeMap::<FarmId, Vec<u64>>::new();
    let mut count = 0;
    for step in alarms::all_steps(records) {
        let (cursor, alarm) = step?;
        if cursor > last_cursor || count == MOST_AT_ONCE {
            break;
        }
        if !delivered.contains_key(&alarm.farm) {
            let hooks = webhooks::of_farm(records, &alarm.farm)?;
            let slowest = hooks.iter().map(|hook| hook.webhook.cursor.of(shard)).min();
            delivered.insert(alarm.farm.clone(), slowest.unwrap_or(u64::MAX));
        }
        if cursor <= delivered[&alarm.farm] {
            expired.entry(alarm.farm).or_default().push(cursor);
            count += 1;
        }
    }
    Ok(expired)
}

fn delete_steps(records: &mut Writer, farm: FarmId, cursors: &[u64]) -> Result<()> {
    alarms::delete_steps(records, cursors)?;
    records.put(
        EXPIRED.key().name(&farm),
        &(farm, cursors.last().copied().unwrap_or(0)),
    )
}

impl Detector {
    /// Never returns.
    pub(crate) async fn keep_steps_for(self, kept: Span) {
        loop {
            if let Err(error) = self.delete_old_steps(kept).await {
                tracing::warn!(%error, "old steps of alarms were not deleted; will try in an hour");
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    async fn delete_old_steps(&self, kept: Span) -> Result<()> {
        let shard = self.shard;
        let last_cursor = self
            .records
            .write(move |records| cursor_at_expiry(records, kept, Timestamp::now()))
            .await?;
        for (farm, cursors) in self
            .records
            .read(move |records| expired_steps(records, shard, last_cursor))
            .await?
        {
            let steps = format!(
                "{} of alarms, from the log that subscribers follow",
                counted(cursors.len(), "step")
            );
            self.registry.record_expiry(&farm, steps).await?;
            self.records
                .write(move |records| delete_steps(records, farm, &cursors))
                .await?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Alarm, AlarmKind, Code, Component, Severity, Version};
    use rotorwatch_store::Records;

    use super::*;

    const KEPT: Span = Span::days(10);

    fn day(number: i64) -> Timestamp {
        "2024-01-01".parse::<Timestamp>().unwrap() + Span::days(number)
    }

    fn step_of(farm: &str) -> Alarm {
        let turbine = "A".parse().unwrap();
        let kind = (AlarmKind::Drift, Severity::Warning);
        Alarm::raised(
            farm.parse().unwrap(),
            turbine,
            Component::yaw(),
            "vane".parse().unwrap(),
            kind,
            Version(1),
            day(0),
        )
    }

    /// Deletes what is due on a day, and gives the cursors that are left.
    async fn tidy_on(records: &Records, day_number: i64) -> Vec<u64> {
        let tidying = records.write(move |records| {
            let last_cursor = cursor_at_expiry(records, KEPT, day(day_number))?;
            let expired = expired_steps(records, 0, last_cursor)?;
            expired
                .into_iter()
                .try_for_each(|(farm, cursors)| delete_steps(records, farm, &cursors))
        });
        tidying.await.unwrap();
        records
            .read(|records| alarms::all_steps(records).map(|step| Ok(step?.0)).collect())
            .await
            .unwrap()
    }

    #[tokio::test]
    async fn steps_go_by_the_day_they_were_logged_and_a_follower_who_missed_some_is_told() {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::open(folder.path(), 1).unwrap();
        let log = async |farms: [&'static str; 2]| {
            records
                .write(move |records| alarms::save(records, &[], &farms.map(step_of)))
                .await
                .unwrap()
        };
        log(["north", "south"]).await;
        tidy_on(&records, 0).await;
        log(["north", "north"]).await;
        assert_eq!(tidy_on(&records, 9).await, [1, 2, 3, 4]);
        assert_eq!(tidy_on(&records, 10).await, [3, 4]);
        assert!(tidy_on(&records, 19).await.is_empty());
        log(["south", "south"]).await;
        assert_eq!(tidy_on(&records, 20).await, [5, 6]);

        let refusal = |farms: &[FarmId], cursor| {
            records
                .read_blocking(|records| require_kept(records, farms, cursor))
                .err()
                .map(|error| error.code)
        };
        assert_eq!(refusal(&[], 3), Some(Code::Precondition));
        assert_eq!(
            [
                refusal(&[], 0),
                refusal(&[], 4),
                refusal(&["south".parse().unwrap()], 2)
            ],
            [None; 3]
        );
    }
}
