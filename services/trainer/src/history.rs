//! A farm's stored rows, as they stood at one moment.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use futures::{StreamExt, TryStreamExt};
use rotorwatch_domain::{
    Corrections, Error, FarmId, Frame, MonitoringPlan, Period, Result, Signal, Timestamp, TurbineId,
};
use rotorwatch_store::{Frames, History, Objects, Query, Segment};

use crate::evaluation_periods::Calendar;

pub(crate) struct StoredRows {
    farm: FarmId,
    history: History,
    segments: Vec<Segment>,
    mark: u64,
}

impl StoredRows {
    pub(crate) async fn open(
        objects: &Objects,
        farm: &FarmId,
        corrections: Corrections,
    ) -> Result<Self> {
        let history = History::rows(objects, farm);
        history.set_corrections(corrections);
        let (segments, _) = history.list().await?;
        Ok(Self {
            farm: farm.clone(),
            mark: segments.last().map_or(0, |last| last.sequence + 1),
            segments,
            history,
        })
    }

    /// The sequence number after the last segment's. Nothing from this number on is read.
    pub(crate) fn mark(&self) -> u64 {
        self.mark
    }

    /// The rows as they stood at an earlier `mark`, without what was sent later.
    pub(crate) fn at_mark(mut self, mark: u64) -> Self {
        self.segments.retain(|segment| segment.first < mark);
        Self { mark, ..self }
    }

    /// The end of the rows before `horizon`, ignoring lone rows that lie far ahead of the others.
    pub(crate) async fn end(&self, horizon: Timestamp) -> Result<Option<Timestamp>> {
        Ok(self
            .history
            .find_rows_end(&self.segments, horizon)
            .await?
            .end)
    }

    /// How many rows a turbine has, at any time.
    pub(crate) async fn row_count(&self, turbine: &TurbineId) -> Result<usize> {
        let query = Query {
            turbines: vec![turbine.clone()],
            ..self.history.times_query(Period::ALWAYS)
        };
        let pieces = self.history.read_in_pieces(&self.segments, query);
        pieces
            .try_fold(0, async |count, frames| {
                Ok(count + frames.values().map(Frame::len).sum::<usize>())
            })
            .await
    }

    /// The days on which the turbines that are not retired have rows.
    pub(crate) async fn calendar(&self, plan: &MonitoringPlan) -> Result<Calendar> {
        let mut calendar = Calendar::default();
        for window in Segment::windows(&self.segments, Period::ALWAYS) {
            let mut pieces = self
                .history
                .read_in_pieces(&self.segments, self.history.times_query(window))
                .boxed();
            while let Some(mut frames) = pieces.try_next().await? {
                frames.retain(|turbine, _| !plan.is_retired(turbine));
                calendar.add(frames);
            }
        }
        Ok(calendar)
    }

    /// Reads `signals` in `period`, for one turbine or, with `None`, for all.
    pub(crate) async fn read(
        &self,
        period: Period,
        turbine: Option<&TurbineId>,
        signals: &[Signal],
    ) -> Result<Frames> {
        let mut pieces = BTreeMap::<TurbineId, Vec<Frame>>::new();
        let names: HashSet<String> = signals
            .iter()
            .map(|signal| signal.name.to_string())
            .collect();
        let query = Query {
            period,
            turbines: Vec::from_iter(turbine.cloned()),
            columns: Some(Arc::new(move |name| names.contains(name))),
            below: self.mark,
        };
        for window in Segment::windows(&self.segments, period) {
            let window_query = Query {
                period: window,
                ..query.clone()
            };
            for (id, rows) in self.history.read(&self.segments, window_query).await? {
                pieces.entry(id).or_default().push(rows);
            }
        }
        Ok(pieces
            .into_iter()
            .map(|(id, pieces)| (id, Frame::merge(pieces)))
            .collect())
    }

    /// The error for a training period that has no rows. It says which rows there are.
    pub(crate) fn no_rows_error(&self) -> Error {
        let farm = &self.farm;
        let periods = self.segments.iter().map(|segment| segment.period);
        let message = match periods.reduce(Period::spanning) {
            Some(stored) => format!(
                "too little data to train on: the training period holds no rows; those of farm \
                 {farm} run from {} to {}",
                stored.from.format_date(),
                stored.until.format_date()
            ),
            None => format!(
                "farm {farm} has no rows to train on; import some, and give the trainer the same \
                 object store as the detector"
            ),
        };
        Error::precondition(message)
    }
}
