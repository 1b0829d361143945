//! A table of signals after it has been parsed.

use std::collections::BTreeSet;

use rotorwatch_domain::{Error, Result};

use super::{
    layout::{Layout, SignalCell},
    spool::{Rows, Spool},
};
use crate::{notes::Tally, time::RepeatedHour};

/// At most this many values of each column are kept, evenly spaced, to judge its unit by.
const MAX_SPACED_VALUES: usize = 1024;

/// Statistics of one column's values, gathered while it is parsed.
#[derive(Clone, Default)]
pub(crate) struct Contents {
    pub(crate) count: u64,
    pub(crate) sum: f64,
    pub(super) spaced_values: Vec<f32>,
    /// One value in `2^halvings` is kept in `spaced_values`.
    halvings: u32,
    /// The cells that are neither a number nor missing.
    pub(super) unreadable: Tally,
    pub(super) first_unreadable: String,
}

impl Contents {
    pub(super) fn add(&mut self, value: f64) {
        if self.count.trailing_zeros() >= self.halvings {
            self.spaced_values.push(value as f32);
            if self.spaced_values.len() == MAX_SPACED_VALUES {
                self.spaced_values = self.spaced_values.iter().copied().step_by(2).collect();
                self.halvings += 1;
            }
        }
        self.count += 1;
        self.sum += value;
    }
}

/// A turbine that a file has rows of.
pub(crate) struct FileTurbine {
    pub(crate) name: String,
    pub(crate) from_file_name: bool,
    /// Whether the turbine has a value of any signal that a met mast would not have.
    pub(crate) has_machinery: bool,
}

/// One turbine's rows of one of the layout's groups. The rows themselves are in the spool's queue
/// of the same index.
pub(crate) struct Series {
    pub(crate) turbine: usize,
    pub(super) group: usize,
    pub(crate) rows: u64,
    /// The earliest and the latest time, in seconds since 1970.
    pub(crate) earliest: i64,
    pub(crate) latest: i64,
    /// The number of rows whose time lay within the period of the rows before. Only these can
    /// repeat a time.
    pub(super) revisiting_rows: u64,
    pub(super) repeated_hour: RepeatedHour,
}

impl Series {
    pub(super) fn new(turbine: usize, group: usize) -> Self {
        Self {
            turbine,
            group,
            rows: 0,
            earliest: i64::MAX,
            latest: i64::MIN,
            revisiting_rows: 0,
            repeated_hour: RepeatedHour::default(),
        }
    }

    pub(super) fn count_row(&mut self, second: i64) {
        self.rows += 1;
        self.revisiting_rows += u64::from((self.earliest..=self.latest).contains(&second));
        self.earliest = self.earliest.min(second);
        self.latest = self.latest.max(second);
    }
}

/// The position of a series among a farm's files.
#[derive(Clone, Copy)]
pub(crate) struct Part {
    pub(crate) file: usize,
    pub(crate) series: usize,
}

pub(crate) struct SignalFile {
    pub(crate) label: String,
    pub(crate) layout: Layout,
    pub(crate) turbines: Vec<FileTurbine>,
    pub(crate) series: Vec<Series>,
    /// The contents of each of the layout's signals.
    pub(crate) contents: Vec<Contents>,
    /// The days that have a row, counted from 1970.
    pub(super) days: BTreeSet<i64>,
    pub(super) spool: Spool,
}

impl SignalFile {
    pub(crate) fn buffered_bytes(&self) -> usize {
        self.spool.buffered_bytes()
    }

    pub(crate) fn spill(&mut self) -> Result<()> {
        self.spool.spill().map_err(spool_error)
    }

    pub(crate) fn rows(&self) -> u64 {
        self.series.iter().map(|series| series.rows).sum()
    }

    /// The signals of a series, in the order of its rows' values.
    pub(super) fn cells(&self, series: usize) -> &[SignalCell] {
        &self.layout.groups[self.series[series].group].cells
    }

    /// Takes a series' rows out of the file.
    pub(super) fn take(&mut self, series: usize) -> Result<Rows> {
        self.spool.take(series).map_err(spool_error)
    }

    /// Calls `visit` with the time and the values of each row of a series, without removing the
    /// rows.
    pub(super) fn peek(&self, series: usize, visit: impl FnMut(i64, &[f32])) -> Result<()> {
        self.spool.peek(series, visit).map_err(spool_error)
    }
}

pub(super) fn spool_error(error: std::io::Error) -> Error {
    Error::internal_from(error).at(format_args!(
        "cannot use a temporary file in {}",
        std::env::temp_dir().display()
    ))
}
