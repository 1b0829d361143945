//! Writes a pass's scores over the earlier ones.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::{Frame, Period, Result, Scores, Timestamp, TurbineId};
use rotorwatch_store::{Frames, Query, compute_inline_if_small, scores_to_frame};

use crate::state::series::Series;

/// The scores that a pass has computed and not yet written.
pub(super) struct PendingScores<'a> {
    series: &'a Series<String>,
    /// The stored scores before this time are up to date.
    from: Timestamp,
    /// Whether stored scores may have to be removed because their rows are gone.
    may_remove_rows: bool,
    scores: BTreeMap<TurbineId, Scores>,
}

impl<'a> PendingScores<'a> {
    pub(super) fn new(series: &'a Series<String>, from: Timestamp, may_remove_rows: bool) -> Self {
        Self {
            series,
            from,
            may_remove_rows,
            scores: BTreeMap::new(),
        }
    }

    /// Appends scores that come after the pending ones.
    pub(super) fn add(&mut self, scores: Vec<(TurbineId, Scores)>) {
        for (turbine, later) in scores {
            match self.scores.get_mut(&turbine) {
                Some(earlier) => earlier.append(later),
                None => {
                    self.scores.insert(turbine, later);
                }
            }
        }
    }

    /// Writes the pending scores, which must all lie before `until`, and returns the number of rows
    /// written. The stored scores of the `skipped` turbines are left as they are.
    pub(super) async fn write(
        &mut self,
        until: Timestamp,
        skipped: &BTreeSet<TurbineId>,
    ) -> Result<u64> {
        let period = Period::new(self.from, until.max(self.from));
        self.from = period.until;

        let scores = std::mem::take(&mut self.scores);
        let value_count = scores
            .values()
            .map(|scores| scores.forecast.times.len() * scores.forecast.signals.len())
            .sum();
        let converting = compute_inline_if_small(value_count, move || {
            let frames = scores.into_iter().map(|(turbine, scores)| {
                Ok((turbine, scores_to_frame(scores)?.into_during(period)))
            });
            frames.collect::<Result<Frames<String>>>()
        });
        let frames = converting.await?;
        let row_count = frames.values().map(|frame| frame.len() as u64).sum();

        // Scores have no spool, so their sequence numbers must come from a listing of the store,
        // which the snapshot ensures.
        let segments = self.series.snapshot().await?.segments;
        let mut draft = self.series.draft().await;
        if self.may_remove_rows {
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
                draft.write(tombstones(stored, &frames, skipped)?).await?;
            }
        }
        draft.write(frames).await?;
        Ok(row_count)
    }
}

/// An empty row for each stored score that has no new one. Writing such a row removes the stored
/// score.
fn tombstones(
    stored: Frames<String>,
    new: &Frames<String>,
    skipped: &BTreeSet<TurbineId>,
) -> Result<Frames<String>> {
    let mut tombstones = Frames::new();
    for (turbine, stored_rows) in stored {
        if skipped.contains(&turbine) {
            continue;
        }
        let new_times = new.get(&turbine).map_or(&[][..], Frame::times);
        let (mut times, _) = stored_rows.into_parts();
        times.retain(|time| new_times.binary_search(time).is_err());
        tombstones.insert(turbine, Frame::new(times, Vec::new())?);
    }
    Ok(tombstones)
}
