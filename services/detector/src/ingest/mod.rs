//! Taking rows in.

mod buffer;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use futures::{Stream, TryStreamExt};
use rotorwatch_domain::{
    Error, Farm, FarmId, Frame, Result, Span, Timestamp, TurbineId, announce_new_turbines,
};
use rotorwatch_rpc::Ingested;

use self::buffer::Buffer;
use crate::{
    Detector,
    farm::FarmHandle,
    feed::{CLOCK_SLACK, Feed},
    monitoring::STATUSES,
};

/// An open call holds up its farm's compaction and any move, so one that falls silent is ended.
const LONGEST_SILENCE: Duration = Duration::from_secs(600);
/// A row is a stray if it is dated well ahead of the wall clock, and this long after the rows before it.
const STRAY_GAP: Span = Span::DAY;
/// The same among rows that are all dated ahead, such as those of a simulation.
const STRAY_GAP_AHEAD: Span = Span::days(30);

pub(crate) type Message = (FarmId, Vec<(TurbineId, Frame)>);

/// How many of the rows come before the first stray. `last` is the latest date of the farm's rows so far.
fn before_strays(times: &[Timestamp], last: Option<Timestamp>, now: Timestamp) -> usize {
    let is_ahead = |time: Timestamp| time > now + CLOCK_SLACK;
    let is_stray = |&row: &usize| {
        let before = row.checked_sub(1).map(|row| times[row]).max(last);
        before.is_some_and(|before| {
            times[row] - before
                > if is_ahead(before) {
                    STRAY_GAP_AHEAD
                } else {
                    STRAY_GAP
                }
        })
    };
    (times.partition_point(|&time| !is_ahead(time))..times.len())
        .find(is_stray)
        .unwrap_or(times.len())
}

impl Detector {
    /// The time from which each turbine's rows have yet to be monitored. One that is not being monitored is left out.
    async fn next_rows(
        &self,
        farm: &FarmId,
        turbines: BTreeSet<TurbineId>,
    ) -> Result<BTreeMap<TurbineId, Timestamp>> {
        if turbines.len() > Farm::MOST_TURBINES {
            return Err(Farm::too_many_turbines(farm));
        }
        let farm = farm.clone();
        let reading = self.records.read(move |records| {
            let mut next_rows = BTreeMap::new();
            for turbine in turbines {
                let Some(status) = records.get(&STATUSES.key().name(&farm).name(&turbine))? else {
                    continue;
                };
                let next_row = status
                    .last_row
                    .map(|last| last + Span::ROW)
                    .or(status.paused_since);
                next_rows.extend(next_row.map(|next_row| (turbine, next_row)));
            }
            Ok(next_rows)
        });
        reading.await
    }

    /// Gives the counts, and notes for the user on the turbines that are new.
    pub(crate) async fn store(
        &self,
        farm: &FarmHandle,
        messages: impl Stream<Item = Result<Message>> + Unpin,
    ) -> Result<(Ingested, Vec<String>)> {
        let _stay = farm.stay().await?;
        let id = farm.id.clone();
        let known = self
            .records
            .read(move |records| Feed::read(records, &id))
            .await?;
        let mut arrived = Feed {
            furthest: known.furthest,
            ..Feed::default()
        };
        let stored = self.write_rows(farm, messages, &known, &mut arrived).await;
        let new: Vec<TurbineId> = arrived
            .newest
            .keys()
            .filter(|turbine| !known.newest.contains_key(turbine))
            .cloned()
            .collect();
        if stored.is_ok() {
            self.note_arrival(farm, arrived).await;
        }
        farm.wake();
        let counts = stored?;
        if counts.rows > 0 {
            farm.rows_came_at.send_replace(Instant::now());
        }
        for (fate, rows) in [
            ("stored", counts.rows),
            ("late", counts.late_rows),
            ("stray", counts.stray_rows),
        ] {
            self.counts.rows.add(fate, rows);
        }
        Ok((
            counts,
            announce_new_turbines(&new, &Vec::from_iter(known.newest.into_keys())),
        ))
    }

    /// The rows are durable by now, so a failure here does not fail their call. The next rows put the feed right.
    async fn note_arrival(&self, farm: &FarmHandle, arrived: Feed) {
        let id = farm.id.clone();
        let writing = self.records.write(move |records| {
            let mut feed = Feed::read(records, &id)?;
            feed.merge(arrived);
            records.put(Feed::key(&id), &feed)
        });
        if let Err(error) = writing.await {
            tracing::warn!(farm = %farm.id, %error, "the arrival of rows was not recorded");
        }
    }

    async fn write_rows(
        &self,
        farm: &FarmHandle,
        mut messages: impl Stream<Item = Result<Message>> + Unpin,
        known: &Feed,
        arrived: &mut Feed,
    ) -> Result<Ingested> {
        let mut buffer = Buffer::new(farm.rows.draft().await, self.budget.clone());
        let mut turbine_count = known.newest.len();
        let mut counts = Ingested::default();
        let corrections = farm.rows.history.corrections();
        loop {
            let silent = |_| {
                Error::invalid(format!(
                    "the call has sent nothing for {} seconds",
                    LONGEST_SILENCE.as_secs()
                ))
            };
            let message = tokio::time::timeout(LONGEST_SILENCE, messages.try_next())
                .await
                .map_err(silent)??;
            let Some((id, turbines)) = message else {
                return buffer.flush().await.map(|()| counts);
            };
            if id != farm.id {
                return Err(Error::invalid(format!(
                    "one call is for one farm, but this names {} and {id}",
                    farm.id
                )));
            }
            let present_names = turbines
                .iter()
                .map(|(turbine, _)| corrections.turbine(turbine))
                .collect();
            let next_rows = self.next_rows(&id, present_names).await?;
            for (turbine, mut rows) in turbines {
                let present_name = &corrections.turbine(&turbine);
                let next = next_rows.get(present_name).copied();
                if rows.columns().len() > Farm::MOST_SIGNALS {
                    return Err(Error::invalid(format!(
                        "turbine {turbine} has more than {} columns, which is the limit",
                        Farm::MOST_SIGNALS
                    )));
                }
                let kept =
                    before_strays(rows.times(), arrived.furthest.max(next), Timestamp::now());
                if kept < rows.len() {
                    counts.stray_rows += (rows.len() - kept) as u64;
                    rows = rows.slice(0..kept);
                }
                let is_new = !known.newest.contains_key(present_name);
                if is_new && !rows.is_empty() && !arrived.newest.contains_key(present_name) {
                    turbine_count += 1;
                    if turbine_count > Farm::MOST_TURBINES {
                        return Err(Farm::too_many_turbines(&id));
                    }
                }
                arrived.note_frame(present_name, is_new, &rows, Timestamp::now());
                counts.rows += rows.len() as u64;
                counts.late_rows +=
                    next.map_or(0, |next| rows.times().partition_point(|&time| time < next)) as u64;
                if counts.rows > self.bounds.ingest_rows {
                    let limit = self.bounds.ingest_rows;
                    return Err(Error::invalid(format!(
                        "one call takes at most {limit} rows; send them a period at a time"
                    )));
                }
                buffer.add(turbine, rows).await?;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_leap_into_the_future_makes_a_stray() {
        let day = |number: i64| Timestamp::MIN + Span::days(10_000 + number);
        let kept = |days: &[i64], last: Option<i64>| {
            before_strays(
                &Vec::from_iter(days.iter().copied().map(day)),
                last.map(day),
                day(0),
            )
        };
        assert_eq!(kept(&[-400, -1, 0, 900, 901], None), 3);
        assert_eq!(kept(&[900], Some(-1)), 0);
        assert_eq!(kept(&[0, 28], Some(-1)), 1);
        assert_eq!(kept(&[0], Some(-400)), 1);
        assert_eq!(kept(&[900, 901, 920], None), 3);
    }
}
