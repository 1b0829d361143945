//! Parquet. Line 1 is the column names, as in a CSV file. A pandas index is a column like any other.

use std::{borrow::Cow, fs::File};

use arrow_array::{
    Array, ArrayRef, Float64Array, Int64Array, StringArray,
    cast::AsArray,
    types::{Float64Type, Int64Type},
};
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType, TimeUnit};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rotorwatch_domain::Result;

use super::{Cell, Row, Visitor};
use crate::{limits, source::Source, time::Stamp};

enum Column {
    Numbers(Float64Array),
    /// Counted in `1 / per_second` seconds, and whether they are instants rather than local times.
    Times {
        ticks: Int64Array,
        per_second: i64,
        zoned: bool,
    },
    Texts(StringArray),
    Unreadable,
}

pub(super) fn scan(source: &Source, visit: Visitor) -> Result<()> {
    let file = File::open(&source.path).map_err(|error| source.error(error))?;
    let size = file.metadata().map_err(|error| source.error(error))?.len();
    let builder = ParquetRecordBatchReaderBuilder::try_new(file).map_err(|error| source.error(error))?;
    let groups = builder.metadata().row_groups().iter();
    let declared = groups.fold(0_u64, |sum, group| {
        sum.saturating_add(group.total_byte_size().max(group.num_rows()).unsigned_abs())
    });
    if declared > limits::decompressed(size) {
        return Err(source.error(limits::too_large()));
    }
    let names: Vec<Cell> =
        builder.schema().fields().iter().map(|f| Cell::of_text(Cow::Owned(f.name().clone()))).collect();
    if visit(1, &Row::Cells(&names))?.is_break() {
        return Ok(());
    }
    let mut line = 1;
    for batch in builder.build().map_err(|error| source.error(error))? {
        let batch = batch.map_err(|error| source.error(error))?;
        let columns = batch
            .columns()
            .iter()
            .map(Column::new)
            .collect::<Result<Vec<_>, _>>()
            .map_err(|e| source.error(e))?;
        let mut cells = Vec::with_capacity(columns.len());
        for row in 0..batch.num_rows() {
            line += 1;
            cells.clear();
            cells.extend(columns.iter().map(|column| column.cell(row)));
            if visit(line, &Row::Cells(&cells))?.is_break() {
                return Ok(());
            }
        }
    }
    Ok(())
}

impl Column {
    fn new(array: &ArrayRef) -> Result<Self, ArrowError> {
        Ok(match array.data_type() {
            DataType::Dictionary(_, values) => Self::new(&cast(array, values)?)?,
            DataType::Timestamp(unit, zone) => Self::Times {
                ticks: cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().clone(),
                per_second: match unit {
                    TimeUnit::Second => 1,
                    TimeUnit::Millisecond => 1_000,
                    TimeUnit::Microsecond => 1_000_000,
                    TimeUnit::Nanosecond => 1_000_000_000,
                },
                zoned: zone.is_some(),
            },
            kind if kind.is_numeric() || *kind == DataType::Boolean => {
                Self::Numbers(cast(array, &DataType::Float64)?.as_primitive::<Float64Type>().clone())
            }
            kind if kind.is_nested() => Self::Unreadable,
            _ => cast(array, &DataType::Utf8)
                .map_or(Self::Unreadable, |texts| Self::Texts(texts.as_string().clone())),
        })
    }

    fn cell(&self, row: usize) -> Cell<'_> {
        match self {
            Self::Numbers(numbers) if numbers.is_valid(row) && !numbers.value(row).is_nan() => {
                Cell::Number(numbers.value(row))
            }
            Self::Times { ticks, per_second, zoned } if ticks.is_valid(row) => {
                let seconds = ticks.value(row).saturating_add(per_second / 2).div_euclid(*per_second);
                Stamp::of_unix(seconds, *zoned).map_or(Cell::Number(seconds as f64), Cell::Time)
            }
            Self::Texts(texts) if texts.is_valid(row) => Cell::of_text(Cow::Borrowed(texts.value(row))),
            _ => Cell::Empty,
        }
    }
}
