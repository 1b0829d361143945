//! Decoding a segment, one row group at a time.

use std::{ops::Range, sync::Arc};

use arrow_array::{
    Array, RecordBatch,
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

use super::{FORMAT, FORMAT_KEY, GROUP_CELLS, KEYS, Layer};
use crate::Query;

/// The length of the footer, which the last bytes of a file give.
pub(crate) fn footer_bytes(tail: &[u8]) -> Result<u64> {
    let length = tail.strip_suffix(b"PAR1").and_then(<[u8]>::last_chunk);
    Ok(8 + u64::from(u32::from_le_bytes(
        *length.ok_or_else(|| Error::corrupt("it is not a Parquet file"))?,
    )))
}

/// The parts of a file that have been fetched, each with where it starts, in order.
pub(crate) struct Fetched(pub(crate) Vec<(u64, Bytes)>);

impl Fetched {
    fn from(&self, start: u64) -> Result<Bytes, ParquetError> {
        let started = &self.0[..self.0.partition_point(|(offset, _)| *offset <= start)];
        let part = started
            .last()
            .filter(|(offset, bytes)| start < offset + bytes.len() as u64);
        let (offset, bytes) =
            part.ok_or_else(|| ParquetError::EOF(format!("there is nothing at byte {start}")))?;
        Ok(bytes.slice((start - offset) as usize..))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.0
            .iter()
            .map(|(start, bytes)| start + bytes.len() as u64)
            .max()
            .unwrap_or(0)
    }
}

impl ChunkReader for Fetched {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        self.from(start).map(Buf::reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        self.from(start)?.get_bytes(0, length)
    }
}

/// What a file says of its contents.
pub(crate) struct Footer(ArrowReaderMetadata);

/// One row group of a file, and the columns of it that a query needs.
pub(crate) struct RowGroup {
    metadata: ArrowReaderMetadata,
    index: usize,
    columns: Arc<[usize]>,
}

fn may_hold(group: &RowGroupMetaData, turbine: &TurbineId) -> bool {
    let names = group
        .columns()
        .first()
        .and_then(|column| column.statistics());
    let bounds = names.and_then(|names| names.min_bytes_opt().zip(names.max_bytes_opt()));
    bounds.is_none_or(|(least, most)| (least..=most).contains(&turbine.as_str().as_bytes()))
}

impl Footer {
    /// `tail` ends with the file's footer.
    pub(crate) fn parse(tail: &Bytes) -> Result<Self> {
        let metadata = ParquetMetaDataReader::new()
            .parse_and_finish(tail)
            .map_err(Error::corrupt_from)?;
        let metadata = ArrowReaderMetadata::try_new(metadata.into(), ArrowReaderOptions::new())
            .map_err(Error::corrupt_from)?;
        match metadata
            .schema()
            .metadata()
            .get(FORMAT_KEY)
            .and_then(|format| format.parse::<u32>().ok())
        {
            Some(..=FORMAT) => Ok(Self(metadata)),
            Some(format) => Err(Error::too_new("it", format, FORMAT)),
            None => Err(Error::corrupt("it is not a segment of history")),
        }
    }

    /// The names of the columns that are not keys.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &str> {
        self.0
            .schema()
            .fields()
            .iter()
            .skip(KEYS.len())
            .map(|field| field.name().as_str())
    }

    pub(crate) fn rows(&self) -> u64 {
        self.0.metadata().file_metadata().num_rows().unsigned_abs()
    }

    /// About how many cells have a value. Each takes four bytes before compression, and an empty one next to none.
    pub(crate) fn values(&self) -> u64 {
        let groups = self.0.metadata().row_groups().iter();
        groups
            .map(|group| group.total_byte_size().unsigned_abs() / 4)
            .sum()
    }

    pub(crate) fn row_groups(&self, query: &Query) -> Vec<RowGroup> {
        let is_wanted = |name: &str| {
            query
                .columns
                .as_ref()
                .is_none_or(|is_wanted| is_wanted(name))
        };
        let wanted_columns = (KEYS.len()..)
            .zip(self.columns())
            .filter(|(_, name)| is_wanted(name));
        let columns: Arc<[usize]> = (0..KEYS.len())
            .chain(wanted_columns.map(|(index, _)| index))
            .collect();
        let mut groups = Vec::new();
        for (index, group) in self.0.metadata().row_groups().iter().enumerate() {
            if query.turbines.is_empty()
                || query
                    .turbines
                    .iter()
                    .any(|turbine| may_hold(group, turbine))
            {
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
    /// Of the columns that are needed, missing values included.
    pub(crate) fn cells(&self) -> usize {
        let rows = self.metadata.metadata().row_group(self.index).num_rows();
        (rows as usize).saturating_mul(self.columns.len())
    }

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

    /// Columns with no value are left out of each layer.
    pub(crate) fn decode<K: ColumnName>(
        self,
        file: Fetched,
        query: &Query,
    ) -> Result<Vec<Layer<K>>> {
        let columns =
            ProjectionMask::roots(self.metadata.parquet_schema(), self.columns.iter().copied());
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.metadata)
            .with_row_groups(vec![self.index])
            .with_projection(columns)
            .with_batch_size((GROUP_CELLS / self.columns.len()).max(1));
        let mut layers = Vec::new();
        for batch in reader.build().map_err(Error::corrupt_from)? {
            layers.extend(split(&batch.map_err(Error::corrupt_from)?, query)?);
        }
        Ok(layers)
    }
}

fn split<K: ColumnName>(batch: &RecordBatch, query: &Query) -> Result<Vec<Layer<K>>> {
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
    let fields = &batch.schema_ref().fields()[KEYS.len()..];
    let names = fields
        .iter()
        .map(|field| field.name().parse().map_err(|_| mistyped()));
    let names = names.collect::<Result<Vec<K>>>()?;
    let all_rows = Vec::from_iter(0..batch.num_rows());
    let mut layers = Vec::new();
    for run in
        all_rows.chunk_by(|&a, &b| times[a] < times[b] && turbines.value(a) == turbines.value(b))
    {
        let turbine: TurbineId = turbines.value(run[0]).parse()?;
        let seconds = query.period.from.unix()..query.period.until.unix();
        let is_wanted =
            |row: &usize| seconds.contains(&(times[*row] / 1000)) && sequences[*row] < query.below;
        let rows: Vec<usize> = run.iter().copied().filter(is_wanted).collect();
        if rows.is_empty() || !(query.turbines.is_empty() || query.turbines.contains(&turbine)) {
            continue;
        }
        let mut columns = Vec::new();
        for (name, values) in names.iter().zip(values) {
            let values = values
                .as_primitive_opt::<Float32Type>()
                .ok_or_else(mistyped)?;
            if rows.iter().any(|&row| values.is_valid(row)) {
                let cells = rows.iter().map(|&row| {
                    if values.is_valid(row) {
                        values.value(row)
                    } else {
                        f32::NAN
                    }
                });
                columns.push((name.clone(), cells.collect()));
            }
        }
        let row_times = rows
            .iter()
            .map(|&row| Timestamp::from_unix(times[row] / 1000))
            .collect::<Result<_>>()?;
        layers.push(Layer {
            turbine,
            rows: Frame::new(row_times, columns)?,
            sequences: rows.iter().map(|&row| sequences[row]).collect(),
        });
    }
    Ok(layers)
}
