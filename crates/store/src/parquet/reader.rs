//! Decoding a segment, one row group at a time.

use std::{ops::Range, sync::Arc};

use arrow_array::{
    Array, Float32Array, RecordBatch,
    cast::AsArray,
    types::{Float32Type, TimestampMillisecondType, UInt64Type},
};
use bytes::{Buf, Bytes};
use parquet::{
    arrow::{
        ProjectionMask,
        arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder},
    },
    errors::ParquetError,
    file::{
        metadata::{ParquetMetaDataReader, RowGroupMetaData},
        reader::{ChunkReader, Length},
    },
};
use rotorwatch_domain::{ColumnName, Error, Frame, Result, Timestamp, TurbineId};

use super::{FORMAT, FORMAT_KEY, KEY_COLUMNS, Layer, MAX_GROUP_CELLS, MILLISECONDS_PER_SECOND};
use crate::Query;

/// A Parquet file ends with the length of its metadata in four bytes, and then `PAR1`.
const TRAILER_BYTES: u64 = 8;

/// Returns the size of a file's footer, including the trailer. `tail` is the end of the file.
pub(crate) fn footer_bytes(tail: &[u8]) -> Result<u64> {
    let Some(&length) = tail.strip_suffix(b"PAR1").and_then(<[u8]>::last_chunk) else {
        return Err(Error::corrupt("it is not a Parquet file"));
    };
    Ok(TRAILER_BYTES + u64::from(u32::from_le_bytes(length)))
}

/// The fetched ranges of a file, each as its offset and its bytes, sorted by offset.
pub(crate) struct FetchedRanges(pub(crate) Vec<(u64, Bytes)>);

impl FetchedRanges {
    /// Returns the bytes from `start` to the end of the fetched range that contains `start`.
    fn bytes_from(&self, start: u64) -> Result<Bytes, ParquetError> {
        let later_ranges_index = self.0.partition_point(|(offset, _)| *offset <= start);
        match self.0[..later_ranges_index].last() {
            Some((offset, bytes)) if start < offset + bytes.len() as u64 => {
                Ok(bytes.slice((start - offset) as usize..))
            }
            _ => Err(ParquetError::EOF(format!(
                "there is nothing at byte {start}"
            ))),
        }
    }
}

impl Length for FetchedRanges {
    fn len(&self) -> u64 {
        self.0
            .iter()
            .map(|(start, bytes)| start + bytes.len() as u64)
            .max()
            .unwrap_or(0)
    }
}

impl ChunkReader for FetchedRanges {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        self.bytes_from(start).map(Buf::reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        self.bytes_from(start)?.get_bytes(0, length)
    }
}

/// A file's metadata: its schema and its row groups.
pub(crate) struct Footer(ArrowReaderMetadata);

/// One row group of a file, with the indices of the columns that a query needs.
pub(crate) struct RowGroup {
    metadata: ArrowReaderMetadata,
    index: usize,
    columns: Arc<[usize]>,
}

/// Whether a row group may have rows of `turbine`, going by the statistics of its turbine column.
fn may_hold(group: &RowGroupMetaData, turbine: &TurbineId) -> bool {
    if let Some(turbine_column) = group.columns().first()
        && let Some(statistics) = turbine_column.statistics()
        && let Some(min_name) = statistics.min_bytes_opt()
        && let Some(max_name) = statistics.max_bytes_opt()
    {
        return (min_name..=max_name).contains(&turbine.as_str().as_bytes());
    }
    true
}

impl Footer {
    /// Parses the footer at the end of `tail`. Fails if the file is not a segment, or has a newer
    /// format than this release knows.
    pub(crate) fn parse(tail: &Bytes) -> Result<Self> {
        let metadata = ParquetMetaDataReader::new()
            .parse_and_finish(tail)
            .map_err(Error::corrupt_from)?;
        let metadata = ArrowReaderMetadata::try_new(metadata.into(), ArrowReaderOptions::new())
            .map_err(Error::corrupt_from)?;
        let format = metadata.schema().metadata().get(FORMAT_KEY);
        match format.and_then(|text| text.parse::<u32>().ok()) {
            Some(..=FORMAT) => Ok(Self(metadata)),
            Some(format) => Err(Error::unsupported_format("it", format, FORMAT)),
            None => Err(Error::corrupt("it is not a segment of history")),
        }
    }

    /// The names of the columns that are not keys.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &str> {
        self.0
            .schema()
            .fields()
            .iter()
            .skip(KEY_COLUMNS.len())
            .map(|field| field.name().as_str())
    }

    pub(crate) fn rows(&self) -> u64 {
        self.0.metadata().file_metadata().num_rows().unsigned_abs()
    }

    /// Estimates the number of cells that have a value. Each takes four bytes before compression,
    /// and an empty cell takes almost none.
    pub(crate) fn values(&self) -> u64 {
        let groups = self.0.metadata().row_groups().iter();
        groups
            .map(|group| group.total_byte_size().unsigned_abs() / size_of::<f32>() as u64)
            .sum()
    }

    /// Returns the row groups that may have rows of the query's turbines.
    pub(crate) fn row_groups(&self, query: &Query) -> Vec<RowGroup> {
        let mut columns: Vec<usize> = (0..KEY_COLUMNS.len()).collect();
        for (index, name) in self.columns().enumerate() {
            if query
                .columns
                .as_ref()
                .is_none_or(|is_wanted| is_wanted(name))
            {
                columns.push(KEY_COLUMNS.len() + index);
            }
        }
        let columns: Arc<[usize]> = columns.into();

        let mut groups = Vec::new();
        for (index, group) in self.0.metadata().row_groups().iter().enumerate() {
            let may_be_in_group = |turbine| may_hold(group, turbine);
            if query.turbines.is_empty() || query.turbines.iter().any(may_be_in_group) {
                groups.push(RowGroup {
                    metadata: self.0.clone(),
                    index,
                    columns: columns.clone(),
                });
            }
        }
        groups
    }
}

impl RowGroup {
    /// The number of cells in the needed columns, including empty cells.
    pub(crate) fn cells(&self) -> usize {
        let rows = self.metadata.metadata().row_group(self.index).num_rows();
        (rows as usize).saturating_mul(self.columns.len())
    }

    /// The byte ranges of the needed columns in the file.
    pub(crate) fn ranges(&self) -> Vec<Range<u64>> {
        let group = self.metadata.metadata().row_group(self.index);
        let chunks = self
            .columns
            .iter()
            .map(|&column| group.column(column).byte_range());
        chunks
            .map(|(start, length)| start..start + length)
            .collect()
    }

    /// Decodes the rows that the query matches. Each layer has only the columns in which it has a
    /// value.
    pub(crate) fn decode<K: ColumnName>(
        self,
        file: FetchedRanges,
        query: &Query,
    ) -> Result<Vec<Layer<K>>> {
        let columns =
            ProjectionMask::roots(self.metadata.parquet_schema(), self.columns.iter().copied());
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.metadata)
            .with_row_groups(vec![self.index])
            .with_projection(columns)
            .with_batch_size((MAX_GROUP_CELLS / self.columns.len()).max(1));
        let mut layers = Vec::new();
        for batch in reader.build().map_err(Error::corrupt_from)? {
            let batch = batch.map_err(Error::corrupt_from)?;
            layers.extend(split_into_layers(&batch, query)?);
        }
        Ok(layers)
    }
}

/// Splits a batch into layers, and keeps only the rows that the query matches.
fn split_into_layers<K: ColumnName>(batch: &RecordBatch, query: &Query) -> Result<Vec<Layer<K>>> {
    let mistyped = || Error::corrupt("its columns are not those of a segment");
    let [turbines, times, sequences, values @ ..] = batch.columns() else {
        return Err(mistyped());
    };
    let turbines = turbines.as_string_opt::<i32>().ok_or_else(mistyped)?;
    let times = times
        .as_primitive_opt::<TimestampMillisecondType>()
        .ok_or_else(mistyped)?
        .values();
    let sequences = sequences
        .as_primitive_opt::<UInt64Type>()
        .ok_or_else(mistyped)?
        .values();
    let fields = &batch.schema_ref().fields()[KEY_COLUMNS.len()..];
    let names = fields
        .iter()
        .map(|field| field.name().parse().map_err(|_| mistyped()));
    let names = names.collect::<Result<Vec<K>>>()?;

    // A layer ends where the turbine changes, or where the time stops increasing.
    let continues_layer = |&previous: &usize, &row: &usize| {
        times[previous] < times[row] && turbines.value(previous) == turbines.value(row)
    };
    let unix_time = |row: usize| times[row] / MILLISECONDS_PER_SECOND;
    let wanted_times = query.period.from.unix()..query.period.until.unix();
    let is_wanted_row =
        |&row: &usize| wanted_times.contains(&unix_time(row)) && sequences[row] < query.below;

    let all_rows = Vec::from_iter(0..batch.num_rows());
    let mut layers = Vec::new();
    for run in all_rows.chunk_by(continues_layer) {
        let turbine: TurbineId = turbines.value(run[0]).parse()?;
        let is_wanted_turbine = query.turbines.is_empty() || query.turbines.contains(&turbine);
        let rows: Vec<usize> = run.iter().copied().filter(is_wanted_row).collect();
        if rows.is_empty() || !is_wanted_turbine {
            continue;
        }

        let mut columns = Vec::new();
        for (name, values) in names.iter().zip(values) {
            let values = values
                .as_primitive_opt::<Float32Type>()
                .ok_or_else(mistyped)?;
            if rows.iter().any(|&row| values.is_valid(row)) {
                columns.push((name.clone(), with_nan_for_nulls(values, &rows)));
            }
        }

        let row_times = rows
            .iter()
            .map(|&row| Timestamp::from_unix(unix_time(row)))
            .collect::<Result<_>>()?;
        layers.push(Layer {
            turbine,
            rows: Frame::new(row_times, columns)?,
            sequences: rows.iter().map(|&row| sequences[row]).collect(),
        });
    }
    Ok(layers)
}

/// Returns the values of `column` in `rows`, with NaN for each null.
fn with_nan_for_nulls(column: &Float32Array, rows: &[usize]) -> Vec<f32> {
    let value_at = |&row: &usize| {
        if column.is_valid(row) {
            column.value(row)
        } else {
            f32::NAN
        }
    };
    rows.iter().map(value_at).collect()
}
