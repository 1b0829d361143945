//! The Parquet format of a segment.
//!
//! The columns are the turbine, the time, the row's sequence number, and then a nullable float
//! column for each name. Rows are sorted by turbine. A turbine's rows come in time order, followed
//! by the rows that revise them.

mod reader;
mod writer;

use rotorwatch_domain::{ColumnName, Frame, Timestamp, TurbineId};

pub(crate) use self::{
    reader::{FetchedRanges, Footer, RowGroup, footer_bytes},
    writer::{SegmentWriter, encode, rows_per_group},
};

/// The newest format. Scores are written in it, because in format 2 a later row replaces the whole
/// earlier row.
const FORMAT: u32 = 2;
/// The format that SCADA rows are written in, where a later row replaces single values.
const ROWS_FORMAT: u32 = 1;
/// The key of the format in a file's metadata.
const FORMAT_KEY: &str = "rotorwatch.format";
/// The columns that identify a row. They come first in every file.
const KEY_COLUMNS: [&str; 3] = ["_turbine", "_time", "_sequence"];
/// The maximum number of cells, empty or not, that are encoded or decoded at once.
const MAX_GROUP_CELLS: usize = 4 << 20;
/// A file stores times in milliseconds.
const MILLISECONDS_PER_SECOND: i64 = 1000;

/// Some of one turbine's rows in time order, with the sequence number of each. A turbine may have
/// several layers with rows of the same time, and the later layers take precedence.
pub(crate) struct Layer<K> {
    pub(crate) turbine: TurbineId,
    pub(crate) rows: Frame<K>,
    pub(crate) sequences: Vec<u64>,
}

impl<K: ColumnName> Layer<K> {
    /// Returns the rows before `until`, or `None` if there are none. If rows are cut off, columns
    /// that are left without a value are dropped.
    pub(crate) fn before(self, until: Timestamp) -> Option<Self> {
        let count = self.rows.times().partition_point(|&time| time < until);
        if count == 0 {
            return None;
        }
        if count == self.rows.len() {
            return Some(self);
        }
        let mut rows = self.rows.slice(0..count);
        rows.drop_empty_columns();
        Some(Self {
            turbine: self.turbine,
            rows,
            sequences: self.sequences[..count].to_vec(),
        })
    }
}
