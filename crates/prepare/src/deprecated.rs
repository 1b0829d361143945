//! Names from release 0.1.0 that have been replaced.

use crate::{FilterState, FilteredRows, MovingAverages, RowFilter, TargetGroup};

#[deprecated(since = "0.2.0", note = "use `RowFilter`")]
pub type Screen = RowFilter;

#[deprecated(since = "0.2.0", note = "use `FilterState`")]
pub type ScreenState = FilterState;

#[deprecated(since = "0.2.0", note = "use `FilteredRows`")]
pub type Screened = FilteredRows;

#[deprecated(since = "0.2.0", note = "use `MovingAverages`")]
pub type Memory = MovingAverages;

#[deprecated(since = "0.2.0", note = "use `TargetGroup`")]
pub type Group = TargetGroup;

impl FilteredRows {
    #[deprecated(since = "0.2.0", note = "use `is_predictable`")]
    pub fn is_answerable(&self, row: usize) -> bool {
        self.is_predictable(row)
    }
}
