//! Taking rows in.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use futures::{Stream, TryStreamExt};
use rotorwatch_domain::{Error, FarmId, Frame, Result, Span, Timestamp, TurbineId};
use rotorwatch_rpc::Ingested;
use rotorwatch_store::Frames;

use crate::{Detector, farm::FarmHandle, monitoring::STATUSES};

/// A call's rows are written out whenever this many values have gathered.
const BUFFER_VALUES: usize = 8 << 20;
const MOST_COLUMNS: usize = 20_000;
/// An open call holds up its farm's compaction and any move, so one that falls silent is ended.
const LONGEST_SILENCE: Duration = Duration::from_secs(600);
/// A row is a stray if it is this far ahead of the wall clock, and [`STRAY_GAP`] after its turbine's last. Charting it
/// would make every true row late.
const STRAY_AHEAD: Span = Span::DAY;
const STRAY_GAP: Span = Span::days(30);

pub(crate) type Message = (FarmId, Vec<(TurbineId, Frame)>);

/// How many of the rows come before the first stray.
fn before_strays(times: &[Timestamp], last: Option<Timestamp>, now: Timestamp) -> usize {
    let is_stray = |&row: &usize| {
        row.checked_sub(1).map(|row| times[row]).max(last).is_some_and(|last| times[row] - last > STRAY_GAP)
    };
    (times.partition_point(|&time| time <= now + STRAY_AHEAD)..times.len())
        .find(is_stray)
        .unwrap_or(times.len())
}

impl Detector {
    /// For each turbine, the time from which its rows have yet to be monitored.
    async fn next_rows(
        &self,
        farm: &FarmId,
        turbines: &[(TurbineId, Frame)],
    ) -> Result<Vec<Option<Timestamp>>> {
        let keys: Vec<_> =
            turbines.iter().map(|(turbine, _)| STATUSES.key().name(farm).name(turbine)).collect();
        let reading = self
            .records
            .read(move |records| keys.iter().map(|key| records.get(key)).collect::<Result<Vec<_>>>());
        let statuses = reading.await?.into_iter();
        Ok(statuses
            .map(|status| {
                status.and_then(|own| own.last_row.map(|last| last + Span::ROW).or(own.paused_since))
            })
            .collect())
    }

    pub(crate) async fn store(
        &self,
        farm: &FarmHandle,
        messages: impl Stream<Item = Result<Message>> + Unpin,
    ) -> Result<Ingested> {
        let stored = self.write_rows(farm, messages).await;
        farm.wake();
        let counts = stored?;
        for (fate, rows) in
            [("stored", counts.rows), ("late", counts.late_rows), ("stray", counts.stray_rows)]
        {
            self.counts.rows.add(fate, rows);
        }
        Ok(counts)
    }

    async fn write_rows(
        &self,
        farm: &FarmHandle,
        mut messages: impl Stream<Item = Result<Message>> + Unpin,
    ) -> Result<Ingested> {
        let (_stay, mut draft) = (farm.stay().await?, farm.rows.draft().await);
        let (mut buffer, mut values) = (BTreeMap::<TurbineId, Vec<Frame>>::new(), 0);
        let (mut counts, mut newest) = (Ingested::default(), HashMap::<TurbineId, Option<Timestamp>>::new());
        loop {
            let silent = |_| {
                Error::invalid(format!("the call has sent nothing for {} seconds", LONGEST_SILENCE.as_secs()))
            };
            let message =
                tokio::time::timeout(LONGEST_SILENCE, messages.try_next()).await.map_err(silent)??;
            if message.is_none() || values > BUFFER_VALUES {
                let frames: Frames = std::mem::take(&mut buffer)
                    .into_iter()
                    .map(|(id, frames)| (id, Frame::merge(frames)))
                    .collect();
                draft.write(&frames).await?;
                values = 0;
            }
            let Some((id, turbines)) = message else { return Ok(counts) };
            if id != farm.id {
                return Err(Error::invalid(format!(
                    "one call is for one farm, but this names {} and {id}",
                    farm.id
                )));
            }
            for (next, (turbine, mut rows)) in self.next_rows(&id, &turbines).await?.into_iter().zip(turbines)
            {
                if rows.columns().len() > MOST_COLUMNS {
                    return Err(Error::invalid(format!(
                        "turbine {turbine} has more than {MOST_COLUMNS} columns, which is the limit"
                    )));
                }
                let last = newest.entry(turbine.clone()).or_insert(next);
                let kept = before_strays(rows.times(), *last, Timestamp::now());
                if kept < rows.len() {
                    counts.stray_rows += (rows.len() - kept) as u64;
                    rows = rows.slice(0..kept);
                }
                *last = rows.times().last().copied().max(*last);
                counts.rows += rows.len() as u64;
                counts.late_rows +=
                    next.map_or(0, |next| rows.times().partition_point(|&time| time < next)) as u64;
                if counts.rows > self.bounds.ingest_rows {
                    let limit = self.bounds.ingest_rows;
                    return Err(Error::invalid(format!(
                        "one call takes at most {limit} rows; send them a period at a time"
                    )));
                }
                values += (rows.len() + 1) * (rows.columns().len() + 2);
                buffer.entry(turbine).or_default().push(rows);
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
            before_strays(&Vec::from_iter(days.iter().copied().map(day)), last.map(day), day(0))
        };
        assert_eq!(kept(&[-400, -1, 0, 900, 901], None), 3);
        assert_eq!(kept(&[900], Some(-1)), 0);
        assert_eq!(kept(&[0], Some(-400)), 1);
        assert_eq!(kept(&[900, 901, 920], None), 3);
    }
}
