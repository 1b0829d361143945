//! Writing a pass's scores over the earlier ones.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::{Frame, Period, Result, Scores, Timestamp, TurbineId};
use rotorwatch_store::{Frames, Query, computing_sized, scores_to_frame};

use crate::series::Series;

/// The scores that a pass has computed and not yet written.
pub(super) struct PendingScores<'a> {
    series: &'a Series<String>,
    /// The stored scores before this time are right.
    from: Timestamp,
    /// Whether stored scores may have to be removed, as their rows are gone.
    removes: bool,
    scores: BTreeMap<TurbineId, Scores>,
}

impl<'a> PendingScores<'a> {
    pub(super) fn new(series: &'a Series<String>, from: Timestamp, removes: bool) -> Self {
        Self {
            series,
            from,
            removes,
            scores: BTreeMap::new(),
        }
    }

    pub(super) fn add(&mut self, scores: Vec<(TurbineId, Scores)>) {
        for (turbine, later) in scores {
            match self.scores.get_mut(&turbine) {
                Some(earlier) => earlier.append(later),
                None => _ = self.scores.insert(turbine, later),
            }
        }
    }

    /// Writes the scores before `until`, which must be all that have been added, and gives the count of their rows.
    /// The stored scores of the `skipped` turbines are left as they are.
    pub(super) async fn write(
        &mut self,
        until: Timestamp,
        skipped: &BTreeSet<TurbineId>,
    ) -> Result<u64> {
        let period = Period::new(self.from, until.max(self.from));
        self.from = period.until;
        let scores = std::mem::take(&mut self.scores);
        let values = scores
            .values()
            .map(|scores| scores.forecast.times.len() * scores.forecast.signals.len())
            .sum();
        let converting = computing_sized(values, move || {
            let frames = scores.into_iter().map(|(turbine, scores)| {
                Ok((turbine, scores_to_frame(scores)?.into_during(period)))
            });
            frames.collect::<Result<Frames<String>>>()
        });
        let frames = converting.await?;
        let rows = frames.values().map(|frame| frame.len() as u64).sum();
        // The scores have no spool, so their numbers must come from a listing.
        let (segments, _) = self.series.snapshot().await?;
        let mut draft = self.series.draft().await;
        if self.removes {
            let times_only = Query {
                columns: Some(Arc::new(|_| false)),
                ..Query::of(period)
            };
            let mut pieces = self
                .series
                .history
                .read_in_pieces(&segments, times_only)
                .boxed();
            while let Some(stored) = pieces.try_next().await? {
                draft.write(removals(stored, &frames, skipped)?).await?;
            }
        }
        draft.write(frames).await?;
        Ok(rows)
    }
}

/// A row with no value for each stored score that has no new one. Writing it removes the stored score.
fn removals(
    stored: Frames<String>,
    new: &Frames<String>,
    skipped: &BTreeSet<TurbineId>,
) -> Result<Frames<String>> {
    let mut removals = Frames::new();
    for (turbine, stored_rows) in stored
        .into_iter()
        .filter(|(turbine, _)| !skipped.contains(turbine))
    {
        let new_times = new.get(&turbine).map_or(&[][..], Frame::times);
        let (mut times, _) = stored_rows.into_parts();
        times.retain(|time| new_times.binary_search(time).is_err());
        removals.insert(turbine, Frame::new(times, Vec::new())?);
    }
    Ok(removals)
}
