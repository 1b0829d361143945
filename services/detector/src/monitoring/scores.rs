//! Writing a pass's scores over the earlier ones.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use rotorwatch_domain::{Frame, Period, Result, Scores, Timestamp, TurbineId};
use rotorwatch_store::{Frames, Query, blocking, scores_to_frame};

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
        Self { series, from, removes, scores: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, scores: Vec<(TurbineId, Scores)>) {
        for (turbine, later) in scores {
            self.scores.entry(turbine).or_default().append(later);
        }
    }

    /// Writes the scores before `until`, which must be all that have been added, and gives the count of their rows.
    /// The stored scores of the `skipped` turbines are left as they are.
    pub(super) async fn write(&mut self, until: Timestamp, skipped: &BTreeSet<TurbineId>) -> Result<u64> {
        let period = Period::new(self.from, until.max(self.from));
        self.from = period.until;
        let scores = std::mem::take(&mut self.scores);
        let converting = blocking(move || {
            let frames = scores
                .into_iter()
                .map(|(turbine, scores)| Ok((turbine, scores_to_frame(scores)?.during(period))));
            frames.collect::<Result<Frames<String>>>()
        });
        let mut frames = converting.await?;
        let rows = frames.values().map(|frame| frame.len() as u64).sum();
        // The scores have no spool, so their numbers must come from a listing.
        let (segments, _) = self.series.snapshot().await?;
        if self.removes {
            let times_only = Query { columns: Some(Arc::new(|_| false)), ..Query::of(period) };
            let stored = self.series.history.read(&segments, times_only).await?;
            for (turbine, old_times) in stored.into_iter().filter(|(turbine, _)| !skipped.contains(turbine)) {
                // A row with no value removes the stored one.
                let new = frames.remove(&turbine).unwrap_or_default();
                frames.insert(turbine, Frame::merge(vec![old_times, new]));
            }
        }
        self.series.draft().await.write(&frames).await?;
        Ok(rows)
    }
}
