//! A segment as Parquet: the turbine, the time, the sequence number that the row came under, then a nullable float
//! column for each name. Rows are sorted by turbine. Each turbine's come in order of time, and then its corrections.

use std::{collections::HashSet, ops::Range, sync::Arc};

use arrow_array::{
    Array, ArrayRef, Float32Array, RecordBatch, StringArray, TimestampMillisecondArray, UInt64Array,
    cast::AsArray,
    types::{Float32Type, TimestampMillisecondType, UInt64Type},
};
use bytes::{Buf, Bytes};
use parquet::{
    arrow::{
        ArrowWriter, ProjectionMask,
        arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder},
        arrow_writer::ArrowWriterOptions,
    },
    basic::{Compression, Encoding},
    errors::ParquetError,
    file::{
        metadata::{KeyValue, ParquetMetaDataReader, RowGroupMetaData},
        properties::{EnabledStatistics, WriterProperties},
        reader::{ChunkReader, Length},
    },
};
use rotorwatch_domain::{ColumnName, Error, Frame, Result, Timestamp, TurbineId};

use crate::{Query, history::Overlap};

/// Rows are written as format 1. Scores are written as format 2, in which a later row replaces an earlier one whole.
const FORMAT: u32 = 2;
const FORMAT_KEY: &str = "rotorwatch.format";
const KEYS: [&str; 3] = ["_turbine", "_time", "_sequence"];
/// About four turbines' window. A reader of one turbine skips the other groups.
const GROUP_ROWS: usize = 17_280;

/// Some of a turbine's rows, with the sequence number of each.
pub(crate) struct Layer<K> {
    pub(crate) turbine: TurbineId,
    pub(crate) rows: Frame<K>,
    pub(crate) sequences: Vec<u64>,
}

pub(crate) fn encode<K: ColumnName>(layers: &[Layer<K>], overlap: Overlap) -> Result<Bytes> {
    let format = if overlap == Overlap::ByRow { FORMAT } else { 1 };
    let frames = || layers.iter().map(|layer| &layer.rows);
    let turbines =
        layers.iter().flat_map(|layer| std::iter::repeat_n(layer.turbine.as_str(), layer.rows.len()));
    let times = frames().flat_map(Frame::times).map(|time| time.unix() * 1000);
    let keys: [ArrayRef; 3] = [
        Arc::new(StringArray::from_iter_values(turbines)),
        Arc::new(TimestampMillisecondArray::from_iter_values(times).with_timezone("+00:00")),
        Arc::new(UInt64Array::from_iter_values(
            layers.iter().flat_map(|layer| layer.sequences.iter().copied()),
        )),
    ];
    let mut columns: Vec<(String, ArrayRef)> = KEYS.map(str::to_owned).into_iter().zip(keys).collect();
    let mut seen = HashSet::new();
    for (name, _) in frames().flat_map(Frame::columns).filter(|(name, _)| seen.insert(name)) {
        let mut values = Vec::new();
        for frame in frames() {
            match frame.column(name) {
                Some(own) => values.extend_from_slice(own),
                None => values.resize(values.len() + frame.len(), f32::NAN),
            }
        }
        let present: Vec<bool> = values.iter().map(|value| !value.is_nan()).collect();
        columns.push((name.to_string(), Arc::new(Float32Array::new(values.into(), Some(present.into())))));
    }
    let batch = RecordBatch::try_from_iter(columns).map_err(Error::internal)?;
    let [turbine, time, sequence] = KEYS;
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(GROUP_ROWS))
        .set_statistics_enabled(EnabledStatistics::None)
        .set_column_statistics_enabled(turbine.into(), EnabledStatistics::Chunk)
        .set_offset_index_disabled(true)
        .set_dictionary_enabled(false)
        .set_column_dictionary_enabled(turbine.into(), true)
        .set_key_value_metadata(Some(vec![KeyValue::new(FORMAT_KEY.to_owned(), format.to_string())]));
    // An encoding is set by name, and a user's column of floats may have the name of a key.
    for key in [time, sequence].into_iter().filter(|key| seen.iter().all(|name| name.to_string() != *key)) {
        properties = properties.set_column_encoding(key.into(), Encoding::DELTA_BINARY_PACKED);
    }
    let options =
        ArrowWriterOptions::new().with_properties(properties.build()).with_skip_arrow_metadata(true);
    let mut writer =
        ArrowWriter::try_new_with_options(Vec::new(), batch.schema(), options).map_err(Error::internal)?;
    writer.write(&batch).map_err(Error::internal)?;
    Ok(writer.into_inner().map_err(Error::internal)?.into())
}

/// The length of the footer, which the last bytes of a file give.
pub(crate) fn footer_bytes(tail: &[u8]) -> Result<u64> {
    let length = tail.strip_suffix(b"PAR1").and_then(<[u8]>::last_chunk);
    Ok(8 + u64::from(u32::from_le_bytes(*length.ok_or_else(|| Error::corrupt("it is not a Parquet file"))?)))
}

/// The parts of a file that have been fetched, each with where it starts.
pub(crate) struct Fetched(pub(crate) Vec<(u64, Bytes)>);

impl Fetched {
    fn from(&self, start: u64) -> Result<Bytes, ParquetError> {
        let part = self.0.iter().find(|(own, bytes)| (*own..own + bytes.len() as u64).contains(&start));
        let (own, bytes) =
            part.ok_or_else(|| ParquetError::EOF(format!("there is nothing at byte {start}")))?;
        Ok(bytes.slice((start - own) as usize..))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.0.iter().map(|(start, bytes)| start + bytes.len() as u64).max().unwrap_or(0)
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

/// The row groups and columns of a file that a query needs.
pub(crate) struct Needed {
    metadata: ArrowReaderMetadata,
    groups: Vec<usize>,
    columns: Vec<usize>,
}

fn may_hold(group: &RowGroupMetaData, turbine: &TurbineId) -> bool {
    let names = group.columns().first().and_then(|column| column.statistics());
    let bounds = names.and_then(|names| names.min_bytes_opt().zip(names.max_bytes_opt()));
    bounds.is_none_or(|(least, most)| (least..=most).contains(&turbine.as_str().as_bytes()))
}

impl Needed {
    /// `tail` ends with the file's footer.
    pub(crate) fn of(tail: &Bytes, query: &Query) -> Result<Self> {
        let metadata = ParquetMetaDataReader::new().parse_and_finish(tail).map_err(Error::corrupt)?;
        let metadata = ArrowReaderMetadata::try_new(metadata.into(), ArrowReaderOptions::new())
            .map_err(Error::corrupt)?;
        match metadata.schema().metadata().get(FORMAT_KEY).and_then(|format| format.parse::<u32>().ok()) {
            Some(..=FORMAT) => {}
            Some(format) => return Err(Error::too_new("it", format, FORMAT)),
            None => return Err(Error::corrupt("it is not a segment of history")),
        }
        let groups = metadata.metadata().row_groups().iter().enumerate().filter(|(_, group)| {
            query.turbines.is_empty() || query.turbines.iter().any(|turbine| may_hold(group, turbine))
        });
        let columns = metadata.schema().fields().iter().enumerate().filter(|(index, field)| {
            *index < KEYS.len() || query.columns.as_ref().is_none_or(|wanted| wanted(field.name()))
        });
        Ok(Self {
            groups: groups.map(|(index, _)| index).collect(),
            columns: columns.map(|(index, _)| index).collect(),
            metadata,
        })
    }

    pub(crate) fn ranges(&self) -> Vec<Range<u64>> {
        let groups = self.groups.iter().map(|&group| self.metadata.metadata().row_group(group));
        let chunks =
            groups.flat_map(|group| self.columns.iter().map(|&column| group.column(column).byte_range()));
        chunks.map(|(start, length)| start..start + length).collect()
    }

    /// Columns with no value are left out of each layer.
    pub(crate) fn decode<K: ColumnName>(self, file: Fetched, query: &Query) -> Result<Vec<Layer<K>>> {
        let columns = ProjectionMask::roots(self.metadata.parquet_schema(), self.columns);
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.metadata)
            .with_row_groups(self.groups)
            .with_projection(columns)
            .with_batch_size(1 << 20);
        let mut layers = Vec::new();
        for batch in reader.build().map_err(Error::corrupt)? {
            layers.extend(split(&batch.map_err(Error::corrupt)?, query)?);
        }
        Ok(layers)
    }
}

fn split<K: ColumnName>(batch: &RecordBatch, query: &Query) -> Result<Vec<Layer<K>>> {
    let mistyped = || Error::corrupt("its columns are not those of a segment");
    let [turbines, times, sequences, values @ ..] = batch.columns() else { return Err(mistyped()) };
    let turbines = turbines.as_string_opt::<i32>().ok_or_else(mistyped)?;
    let times = times.as_primitive_opt::<TimestampMillisecondType>().ok_or_else(mistyped)?.values();
    let sequences = sequences.as_primitive_opt::<UInt64Type>().ok_or_else(mistyped)?.values();
    let (all, mut layers) = (Vec::from_iter(0..batch.num_rows()), Vec::new());
    for run in all.chunk_by(|&a, &b| times[a] < times[b] && turbines.value(a) == turbines.value(b)) {
        let turbine: TurbineId = turbines.value(run[0]).parse()?;
        let seconds = query.period.from.unix()..query.period.until.unix();
        let is_wanted =
            |row: &usize| seconds.contains(&(times[*row] / 1000)) && sequences[*row] < query.below;
        let rows: Vec<usize> = run.iter().copied().filter(is_wanted).collect();
        if rows.is_empty() || !(query.turbines.is_empty() || query.turbines.contains(&turbine)) {
            continue;
        }
        let mut columns = Vec::new();
        for (field, values) in batch.schema_ref().fields()[KEYS.len()..].iter().zip(values) {
            let values = values.as_primitive_opt::<Float32Type>().ok_or_else(mistyped)?;
            if rows.iter().any(|&row| values.is_valid(row)) {
                let own =
                    rows.iter().map(|&row| if values.is_valid(row) { values.value(row) } else { f32::NAN });
                columns.push((field.name().parse().map_err(|_| mistyped())?, own.collect()));
            }
        }
        let own = rows.iter().map(|&row| Timestamp::from_unix(times[row] / 1000)).collect::<Result<_>>()?;
        layers.push(Layer {
            turbine,
            rows: Frame::new(own, columns)?,
            sequences: rows.iter().map(|&row| sequences[row]).collect(),
        });
    }
    Ok(layers)
}
