//! A segment as Parquet: the turbine, the time, the sequence number that the row came under, then a nullable float
//! column for each name. Rows are sorted by turbine. Each turbine's come in order of time, and then its corrections.

mod reader;
mod writer;

use rotorwatch_domain::{ColumnName, Frame, Timestamp, TurbineId};

pub(crate) use self::{
    reader::{Fetched, Footer, RowGroup, footer_bytes},
    writer::{SegmentWriter, encode, rows_in_a_group},
};

/// Rows are written as format 1. Scores are written as format 2, in which a later row replaces an earlier one whole.
const FORMAT: u32 = 2;
const FORMAT_KEY: &str = "rotorwatch.format";
const KEYS: [&str; 3] = ["_turbine", "_time", "_sequence"];
/// The most cells, with a value or without, that are encoded or decoded at once.
const GROUP_CELLS: usize = 4 << 20;

/// Some of a turbine's rows, with the sequence number of each.
pub(crate) struct Layer<K> {
    pub(crate) turbine: TurbineId,
    pub(crate) rows: Frame<K>,
    pub(crate) sequences: Vec<u64>,
}

impl<K: ColumnName> Layer<K> {
    /// Its rows before a time, without the columns that have no value there. Absent if it has no such row.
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
