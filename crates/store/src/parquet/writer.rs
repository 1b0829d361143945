//! Encoding layers as a segment.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, Float32Array, RecordBatch, StringArray, TimestampMillisecondArray, UInt64Array,
};
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use bytes::Bytes;
use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};
use parquet::{
    arrow::{ArrowWriter, arrow_writer::ArrowWriterOptions},
    basic::{Compression, Encoding},
    file::{
        metadata::KeyValue,
        properties::{EnabledStatistics, WriterProperties},
    },
};
use rotorwatch_domain::{ColumnName, Error, Result};

use super::{FORMAT, FORMAT_KEY, GROUP_CELLS, KEYS, Layer};
use crate::history::Overlap;

/// About four turbines' window. A reader of one turbine skips the other groups.
const GROUP_ROWS: usize = 17_280;
const UTC: &str = "+00:00";

pub(crate) fn rows_in_a_group(columns: usize) -> usize {
    (GROUP_CELLS / columns.max(1)).clamp(1, GROUP_ROWS)
}

/// A whole segment, with the columns that the layers have.
pub(crate) fn encode<K: ColumnName>(layers: &[Layer<K>], overlap: Overlap) -> Result<Bytes> {
    let mut seen = HashSet::new();
    let names = layers
        .iter()
        .flat_map(|layer| layer.rows.columns())
        .map(|(name, _)| name);
    let columns = names
        .filter(|&name| seen.insert(name))
        .map(ToString::to_string)
        .collect();
    let mut writer = SegmentWriter::new(columns, overlap)?;
    writer.write(layers)?;
    writer.finish()
}

/// Encodes a segment a part at a time.
pub(crate) struct SegmentWriter {
    writer: ArrowWriter<Vec<u8>>,
    schema: SchemaRef,
    /// The position of each column among those that are not keys.
    positions: HashMap<String, usize>,
    group_rows: usize,
}

fn properties(columns: &[String], group_rows: usize, overlap: Overlap) -> WriterProperties {
    let format = if overlap == Overlap::ByRow { FORMAT } else { 1 };
    let [turbine, time, sequence] = KEYS;
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(group_rows))
        .set_statistics_enabled(EnabledStatistics::None)
        .set_column_statistics_enabled(turbine.into(), EnabledStatistics::Chunk)
        .set_offset_index_disabled(true)
        .set_dictionary_enabled(false)
        .set_column_dictionary_enabled(turbine.into(), true)
        .set_key_value_metadata(Some(vec![KeyValue::new(
            FORMAT_KEY.to_owned(),
            format.to_string(),
        )]));
    // An encoding is set by name, and a user's column of floats may have the name of a key.
    for key in [time, sequence]
        .into_iter()
        .filter(|key| columns.iter().all(|name| name != key))
    {
        properties = properties.set_column_encoding(key.into(), Encoding::DELTA_BINARY_PACKED);
    }
    properties.build()
}

fn schema(columns: &[String]) -> SchemaRef {
    let [turbine, time, sequence] = KEYS;
    let mut fields = vec![
        Field::new(turbine, DataType::Utf8, false),
        Field::new(
            time,
            DataType::Timestamp(TimeUnit::Millisecond, Some(UTC.into())),
            false,
        ),
        Field::new(sequence, DataType::UInt64, false),
    ];
    fields.extend(
        columns
            .iter()
            .map(|name| Field::new(name, DataType::Float32, true)),
    );
    Arc::new(Schema::new(fields))
}

fn with_nulls_for_nan(values: Vec<f32>) -> ArrayRef {
    let present: Vec<bool> = values.iter().map(|value| !value.is_nan()).collect();
    Arc::new(Float32Array::new(values.into(), Some(present.into())))
}

impl SegmentWriter {
    pub(crate) fn new(columns: Vec<String>, overlap: Overlap) -> Result<Self> {
        let group_rows = rows_in_a_group(columns.len());
        let schema = schema(&columns);
        let options = ArrowWriterOptions::new()
            .with_properties(properties(&columns, group_rows, overlap))
            .with_skip_arrow_metadata(true);
        let writer = ArrowWriter::try_new_with_options(Vec::new(), schema.clone(), options);
        Ok(Self {
            writer: writer.map_err(Error::internal_from)?,
            schema,
            positions: columns.into_iter().zip(0..).collect(),
            group_rows,
        })
    }

    /// Adds layers, which have no other columns than the writer was made with.
    pub(crate) fn write<K: ColumnName>(&mut self, mut layers: &[Layer<K>]) -> Result<()> {
        while let [first, later @ ..] = layers {
            // Layers that are encoded together each get a place for the others' columns, so only a few rows are.
            let mut rows = first.rows.len();
            let fits = |layer: &&Layer<K>| {
                rows += layer.rows.len();
                rows <= self.group_rows
            };
            let (batch, rest) = layers.split_at(1 + later.iter().take_while(fits).count());
            let batch = self.batch(batch)?;
            self.writer.write(&batch).map_err(Error::internal_from)?;
            layers = rest;
        }
        Ok(())
    }

    fn batch<K: ColumnName>(&self, layers: &[Layer<K>]) -> Result<RecordBatch> {
        let rows: usize = layers.iter().map(|layer| layer.rows.len()).sum();
        let mut columns: HashMap<&K, Vec<f32>> = HashMap::new();
        let mut start = 0;
        for layer in layers {
            for (name, values) in layer.rows.columns() {
                let column = columns.entry(name).or_insert_with(|| vec![f32::NAN; rows]);
                column[start..start + values.len()].copy_from_slice(values);
            }
            start += layer.rows.len();
        }

        let turbines = layers
            .iter()
            .flat_map(|layer| std::iter::repeat_n(layer.turbine.as_str(), layer.rows.len()));
        let times = layers
            .iter()
            .flat_map(|layer| layer.rows.times())
            .map(|time| time.unix() * 1000);
        let sequences = layers
            .iter()
            .flat_map(|layer| layer.sequences.iter().copied());
        let mut arrays: Vec<ArrayRef> = vec![
            Arc::new(StringArray::from_iter_values(turbines)),
            Arc::new(TimestampMillisecondArray::from_iter_values(times).with_timezone(UTC)),
            Arc::new(UInt64Array::from_iter_values(sequences)),
        ];
        // All the columns that these layers lack share one array.
        arrays.resize(
            KEYS.len() + self.positions.len(),
            Arc::new(Float32Array::new_null(rows)),
        );
        for (name, values) in columns {
            let position = self.positions.get(&name.to_string());
            let position = position
                .ok_or_else(|| Error::internal(format!("the segment has no column {name}")))?;
            arrays[KEYS.len() + position] = with_nulls_for_nan(values);
        }
        RecordBatch::try_new(self.schema.clone(), arrays).map_err(Error::internal_from)
    }

    /// The bytes of the file that are complete and have not been taken before.
    pub(crate) fn take_bytes(&mut self) -> Bytes {
        std::mem::take(self.writer.inner_mut()).into()
    }

    /// The rest of the file.
    pub(crate) fn finish(self) -> Result<Bytes> {
        Ok(self
            .writer
            .into_inner()
            .map_err(Error::internal_from)?
            .into())
    }
}
