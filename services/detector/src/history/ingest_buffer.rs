//! Buffers the rows of one `Ingest` call, and writes them as segments.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use rotorwatch_domain::{Farm, Frame, Result, SignalName, TurbineId};
use rotorwatch_store::{Frames, compute_inline_if_small};
use tokio::sync::OwnedSemaphorePermit;

use crate::state::{budget::Budget, series::Draft};

/// The size, in values, above which a buffer is flushed.
const MAX_BUFFER_VALUES: usize = 8 << 20;
/// A buffer of up to this size needs no reservation from the budget.
const SMALL_BUFFER_VALUES: usize = 256 << 10;
/// A small buffer with up to this many columns is written without waiting for a permit.
const SMALL_BUFFER_COLUMNS: usize = 1000;
/// A row's time takes as much memory as this many values.
const ROW_OVERHEAD: usize = 2;
/// A column's name and allocation take as much memory as this many values, in each frame.
const COLUMN_OVERHEAD: usize = 16;

/// The rows of one call that have not been written yet.
pub(super) struct Buffer<'a> {
    draft: Draft<'a, SignalName>,
    budget: Arc<Budget>,
    frames: BTreeMap<TurbineId, Vec<Frame>>,
    row_count: usize,
    /// The distinct columns of the frames.
    columns: HashSet<SignalName>,
    /// The columns of all frames, counted once for each frame that has them.
    frame_columns: usize,
    /// This buffer's share of the memory that the buffers of all calls may use together.
    reservation: Option<OwnedSemaphorePermit>,
}

/// The size of a buffer, in values. In a segment every row has a place for every column, so each
/// row counts with all `columns`, however few its frame has.
fn size_in_values(rows: usize, columns: usize, frame_columns: usize) -> usize {
    rows * (columns + ROW_OVERHEAD) + frame_columns * COLUMN_OVERHEAD
}

impl<'a> Buffer<'a> {
    pub(super) fn new(draft: Draft<'a, SignalName>, budget: Arc<Budget>) -> Self {
        Self {
            draft,
            budget,
            frames: BTreeMap::new(),
            row_count: 0,
            columns: HashSet::new(),
            frame_columns: 0,
            reservation: None,
        }
    }

    fn size(&self) -> usize {
        size_in_values(self.row_count, self.columns.len(), self.frame_columns)
    }

    fn has_room_for(&self, frame: &Frame) -> bool {
        let new_columns = frame
            .columns()
            .iter()
            .filter(|(name, _)| !self.columns.contains(name))
            .count();
        let columns = self.columns.len() + new_columns;
        let size = size_in_values(
            self.row_count + frame.len(),
            columns,
            self.frame_columns + frame.columns().len(),
        );
        columns <= Farm::MAX_SIGNALS && size <= MAX_BUFFER_VALUES
    }

    /// Adds a turbine's rows, and flushes the buffer when necessary.
    pub(super) async fn add(&mut self, turbine: TurbineId, frame: Frame) -> Result<()> {
        if frame.is_empty() {
            return Ok(());
        }
        if !self.has_room_for(&frame) {
            self.flush().await?;
        }

        self.row_count += frame.len();
        self.frame_columns += frame.columns().len();
        self.columns
            .extend(frame.columns().iter().map(|(name, _)| name.clone()));
        self.frames.entry(turbine).or_default().push(frame);

        // If other calls have reserved the whole budget, this one writes smaller segments instead
        // of waiting for them.
        if self.size() > SMALL_BUFFER_VALUES && !self.try_reserve() {
            self.flush().await?;
        }
        Ok(())
    }

    /// Extends the reservation to the buffer's size. Returns whether the budget allowed that.
    fn try_reserve(&mut self) -> bool {
        let reserved = self
            .reservation
            .as_ref()
            .map_or(0, OwnedSemaphorePermit::num_permits);
        let Some(more) = self.budget.try_reserve_ingest(self.size() - reserved) else {
            return false;
        };
        match &mut self.reservation {
            Some(reservation) => reservation.merge(more),
            None => self.reservation = Some(more),
        }
        true
    }

    /// Writes the buffered rows to the draft, and empties the buffer.
    pub(super) async fn flush(&mut self) -> Result<()> {
        let values = self.row_count * self.columns.len();
        let is_large =
            self.size() > SMALL_BUFFER_VALUES || self.columns.len() > SMALL_BUFFER_COLUMNS;
        let _permit = if is_large {
            Some(self.budget.large_write().await)
        } else {
            None
        };

        let _reservation = self.reservation.take();
        let by_turbine = std::mem::take(&mut self.frames);
        self.row_count = 0;
        self.columns.clear();
        self.frame_columns = 0;

        let merging = compute_inline_if_small(values, || {
            Ok(by_turbine
                .into_iter()
                .map(|(turbine, frames)| (turbine, Frame::merge(frames)))
                .collect::<Frames>())
        });
        self.draft.write(merging.await?).await
    }
}
