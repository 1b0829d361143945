//! Reads Parquet files. Line 1 is the column names, as in a CSV file. A pandas index is a column
//! like any other.

use std::{borrow::Cow, fs::File};

use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rotorwatch_domain::Result;

use super::{Cell, Row, Visitor, arrow_column::Column};
use crate::{limits, source::Source};

pub(super) fn scan(source: &Source, visit: Visitor) -> Result<()> {
    let file = File::open(&source.path).map_err(|error| source.error(error))?;
    let size = file.metadata().map_err(|error| source.error(error))?.len();
    let builder =
        ParquetRecordBatchReaderBuilder::try_new(file).map_err(|error| source.error(error))?;
    let groups = builder.metadata().row_groups().iter();
    // Each row counts as at least one byte.
    let declared_bytes = groups.fold(0_u64, |sum, group| {
        sum.saturating_add(group.total_byte_size().max(group.num_rows()).unsigned_abs())
    });
    if declared_bytes > limits::decompressed(size) {
        return Err(source.error(limits::too_large()));
    }

    let names: Vec<Cell> = builder
        .schema()
        .fields()
        .iter()
        .map(|field| Cell::of_text(Cow::Owned(field.name().clone())))
        .collect();
    if visit(1, &Row::Cells(&names))?.is_break() {
        return Ok(());
    }

    let mut line = 1;
    for batch in builder.build().map_err(|error| source.error(error))? {
        let batch = batch.map_err(|error| source.error(error))?;
        let columns: Vec<Column> = batch
            .columns()
            .iter()
            .map(|array| Column::new(array))
            .collect();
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
