//! The rows of one call that wait to be written as segments.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use rotorwatch_domain::{Farm, Frame, Result, SignalName, TurbineId};
use rotorwatch_store::{Frames, computing_sized};
use tokio::sync::OwnedSemaphorePermit;

use crate::{budget::Budget, series::Draft};

/// The most values in one buffer.
const BUFFER_VALUES: usize = 8 << 20;
/// A buffer with fewer values and columns than these is written without waiting for a permit.
const FEW_VALUES: usize = 256 << 10;
const FEW_COLUMNS: usize = 1000;
/// A row's time takes as much memory as this many values.
const ROW_OVERHEAD: usize = 2;
/// A column's name and allocation take as much memory as this many values, in each frame.
const COLUMN_OVERHEAD: usize = 16;

/// In a segment every row has a place for every column. So the size of a buffer is its rows times all its columns, however
/// few of them each frame came with.
pub(super) struct Buffer<'a> {
    draft: Draft<'a, SignalName>,
    budget: Arc<Budget>,
    frames: BTreeMap<TurbineId, Vec<Frame>>,
    rows: usize,
    columns: HashSet<SignalName>,
    /// The columns of all frames, counted once for each frame that has them.
    frame_columns: usize,
    /// Its share of the memory that the buffers of all calls may take together.
    room: Option<OwnedSemaphorePermit>,
}

fn size(rows: usize, columns: usize, frame_columns: usize) -> usize {
    rows * (columns + ROW_OVERHEAD) + frame_columns * COLUMN_OVERHEAD
}

impl<'a> Buffer<'a> {
    pub(super) fn new(draft: Draft<'a, SignalName>, budget: Arc<Budget>) -> Self {
        Self {
            draft,
            budget,
            frames: BTreeMap::new(),
            rows: 0,
            columns: HashSet::new(),
            frame_columns: 0,
            room: None,
        }
    }

    fn size(&self) -> usize {
        size(self.rows, self.columns.len(), self.frame_columns)
    }

    fn has_room_for(&self, frame: &Frame) -> bool {
        let new_columns = frame
            .columns()
            .iter()
            .filter(|(name, _)| !self.columns.contains(name))
            .count();
        let columns = self.columns.len() + new_columns;
        let size = size(
            self.rows + frame.len(),
            columns,
            self.frame_columns + frame.columns().len(),
        );
        columns <= Farm::MOST_SIGNALS && size <= BUFFER_VALUES
    }

    pub(super) async fn add(&mut self, turbine: TurbineId, frame: Frame) -> Result<()> {
        if frame.is_empty() {
            return Ok(());
        }
        if !self.has_room_for(&frame) {
            self.flush().await?;
        }
        self.rows += frame.len();
        self.frame_columns += frame.columns().len();
        self.columns
            .extend(frame.columns().iter().map(|(name, _)| name.clone()));
        self.frames.entry(turbine).or_default().push(frame);
        // While other calls have all the room, this one writes smaller segments instead of waiting for them.
        if self.size() > FEW_VALUES && !self.reserve_room() {
            self.flush().await?;
        }
        Ok(())
    }

    fn reserve_room(&mut self) -> bool {
        let reserved = self
            .room
            .as_ref()
            .map_or(0, OwnedSemaphorePermit::num_permits);
        let Some(more) = self.budget.room_for_ingest(self.size() - reserved) else {
            return false;
        };
        match &mut self.room {
            Some(room) => room.merge(more),
            None => self.room = Some(more),
        }
        true
    }

    pub(super) async fn flush(&mut self) -> Result<()> {
        let values = self.rows * self.columns.len();
        let is_large = self.size() > FEW_VALUES || self.columns.len() > FEW_COLUMNS;
        let _permit = if is_large {
            Some(self.budget.large_write().await)
        } else {
            None
        };
        let _room = self.room.take();
        let by_turbine = std::mem::take(&mut self.frames);
        self.rows = 0;
        self.columns.clear();
        self.frame_columns = 0;
        let merging = computing_sized(values, || {
            Ok(by_turbine
                .into_iter()
                .map(|(turbine, frames)| (turbine, Frame::merge(frames)))
                .collect::<Frames>())
        });
        self.draft.write(merging.await?).await
    }
}
