//! Which steps of the alarm log are old enough to delete, and which have been deleted. Each alarm
//! keeps its history regardless.
//!
//! A step's age counts from when it was logged, by the wall clock. So the steps of an import of
//! past years are kept as long as any others.

use std::collections::BTreeMap;

use rotorwatch_domain::{Error, FarmId, Result, Span, Timestamp};
use rotorwatch_store::{Reader, Table, Writer};

use super::{alarm_log, webhooks};

/// One entry a day, keyed by time: that time, and the log's latest cursor at that time.
const DATED_CURSORS: Table<(Timestamp, u64)> = Table::new("alarm_step_date");
/// The cursor of each farm's latest deleted step, keyed by farm.
const EXPIRED: Table<(FarmId, u64)> = Table::new("alarm_step_expired");
/// The most steps that one round of expiry deletes.
const MAX_STEPS_PER_ROUND: usize = 20_000;

/// Fails if a step of `farms` after `cursor` has been deleted. An empty `farms` means every farm. A
/// cursor of zero asks for the oldest step that is kept, and is always accepted.
pub(crate) fn require_kept(records: &Reader, farms: &[FarmId], cursor: u64) -> Result<()> {
    for expired in records.scan(&EXPIRED.key()) {
        let (farm, latest_deleted) = expired?;
        let is_followed = farms.is_empty() || farms.contains(&farm);
        if is_followed && 0 < cursor && cursor < latest_deleted {
            return Err(Error::precondition(format!(
                "steps after cursor {cursor} have been deleted for their age; list the alarms, \
                 and follow from that listing's cursor"
            )));
        }
    }
    Ok(())
}

/// Records today's cursor. Returns the cursor that the log had reached `retention` ago, or zero if
/// none is recorded for that long ago.
pub(crate) fn cursor_at_expiry(
    records: &mut Writer,
    retention: Span,
    now: Timestamp,
) -> Result<u64> {
    let dated_cursors = records
        .scan(&DATED_CURSORS.key())
        .collect::<Result<Vec<_>>>()?;
    let is_entry_due = dated_cursors
        .last()
        .is_none_or(|&(date, _)| now - date >= Span::DAY);
    if is_entry_due {
        let latest = alarm_log::latest_cursor(records)?;
        records.put(DATED_CURSORS.key().time(now), &(now, latest))?;
    }

    let expired_count = dated_cursors.partition_point(|&(date, _)| now - date >= retention);
    let [older @ .., (_, cursor)] = &dated_cursors[..expired_count] else {
        return Ok(0);
    };
    for &(date, _) in older {
        records.delete(DATED_CURSORS.key().time(date));
    }
    Ok(*cursor)
}

/// The cursors of each farm's steps up to `last_cursor`, without those that a webhook has yet to
/// receive.
pub(crate) fn expired_steps(
    records: &Reader,
    shard: u32,
    last_cursor: u64,
) -> Result<BTreeMap<FarmId, Vec<u64>>> {
    let mut delivered_until = BTreeMap::<FarmId, u64>::new();
    let mut expired = BTreeMap::<FarmId, Vec<u64>>::new();
    let mut count = 0;
    for step in alarm_log::all_steps(records) {
        let (cursor, alarm) = step?;
        if cursor > last_cursor || count == MAX_STEPS_PER_ROUND {
            break;
        }
        if !delivered_until.contains_key(&alarm.farm) {
            let hooks = webhooks::of_farm(records, &alarm.farm)?;
            let slowest = hooks
                .iter()
                .map(|hook| hook.webhook.cursor.position_in(shard))
                .min();
            delivered_until.insert(alarm.farm.clone(), slowest.unwrap_or(u64::MAX));
        }
        if cursor <= delivered_until[&alarm.farm] {
            expired.entry(alarm.farm).or_default().push(cursor);
            count += 1;
        }
    }
    Ok(expired)
}

/// Deletes a farm's expired steps, and records the last of their ascending `cursors`.
pub(crate) fn delete_steps(records: &mut Writer, farm: FarmId, cursors: &[u64]) -> Result<()> {
    alarm_log::delete_steps(records, cursors)?;
    let latest_deleted = cursors.last().copied().unwrap_or(0);
    records.put(EXPIRED.key().name(&farm), &(farm, latest_deleted))
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Alarm, AlarmKind, Code, Component, Severity, Version};
    use rotorwatch_store::Records;

    use super::*;

    const RETENTION: Span = Span::days(10);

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

    /// Deletes the steps that have expired by a day, and returns the cursors that are left.
    async fn expire_on(records: &Records, day_number: i64) -> Vec<u64> {
        let deleting = records.write(move |records| {
            let last_cursor = cursor_at_expiry(records, RETENTION, day(day_number))?;
            let expired = expired_steps(records, 0, last_cursor)?;
            expired
                .into_iter()
                .try_for_each(|(farm, cursors)| delete_steps(records, farm, &cursors))
        });
        deleting.await.unwrap();
        records
            .read(|records| {
                alarm_log::all_steps(records)
                    .map(|step| Ok(step?.0))
                    .collect()
            })
            .await
            .unwrap()
    }

    #[tokio::test]
    async fn steps_go_by_the_day_they_were_logged_and_a_follower_who_missed_some_is_told() {
        let folder = tempfile::tempdir().unwrap();
        let records = Records::open(folder.path(), 1).unwrap();
        let log = async |farms: [&'static str; 2]| {
            records
                .write(move |records| alarm_log::append(records, &farms.map(step_of)))
                .await
                .unwrap()
        };
        log(["north", "south"]).await;
        expire_on(&records, 0).await;
        log(["north", "north"]).await;
        assert_eq!(expire_on(&records, 9).await, [1, 2, 3, 4]);
        assert_eq!(expire_on(&records, 10).await, [3, 4]);
        assert!(expire_on(&records, 19).await.is_empty());
        log(["south", "south"]).await;
        assert_eq!(expire_on(&records, 20).await, [5, 6]);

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
