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

use super::{
    FORMAT, FORMAT_KEY, KEY_COLUMNS, Layer, MAX_GROUP_CELLS, MILLISECONDS_PER_SECOND, ROWS_FORMAT,
};
use crate::history::Overlap;

/// The maximum number of rows in a row group: one window of four turbines. A read of one turbine
/// skips the other groups.
const MAX_GROUP_ROWS: usize = 17_280;
const UTC: &str = "+00:00";

/// The number of rows in each row group of a file with this many columns.
pub(crate) fn rows_per_group(columns: usize) -> usize {
    (MAX_GROUP_CELLS / columns.max(1)).clamp(1, MAX_GROUP_ROWS)
}

/// Encodes layers as a whole segment, which has every column that any layer has.
pub(crate) fn encode<K: ColumnName>(layers: &[Layer<K>], overlap: Overlap) -> Result<Bytes> {
    let mut seen = HashSet::new();
    let mut columns = Vec::new();
    for layer in layers {
        for (name, _) in layer.rows.columns() {
            if seen.insert(name) {
                columns.push(name.to_string());
            }
        }
    }

    let mut writer = SegmentWriter::new(columns, overlap)?;
    writer.write(layers)?;
    writer.finish()
}

/// Encodes a segment incrementally.
pub(crate) struct SegmentWriter {
    writer: ArrowWriter<Vec<u8>>,
    schema: SchemaRef,
    /// The position of each column among those that are not keys.
    positions: HashMap<String, usize>,
    group_rows: usize,
}

fn properties(columns: &[String], group_rows: usize, overlap: Overlap) -> WriterProperties {
    let format = match overlap {
        Overlap::ByValue => ROWS_FORMAT,
        Overlap::ByRow => FORMAT,
    };
    let [turbine, time, sequence] = KEY_COLUMNS;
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

    // An encoding is set by column name, and a user's column of floats may have the same name as a
    // key. Delta encoding is only for integers, so such a key does without it.
    for key in [time, sequence] {
        if columns.iter().all(|name| name != key) {
            properties = properties.set_column_encoding(key.into(), Encoding::DELTA_BINARY_PACKED);
        }
    }
    properties.build()
}

fn schema(columns: &[String]) -> SchemaRef {
    let [turbine, time, sequence] = KEY_COLUMNS;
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
        let group_rows = rows_per_group(columns.len());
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

    /// Writes layers. They may have only the columns that the writer was created with.
    pub(crate) fn write<K: ColumnName>(&mut self, mut layers: &[Layer<K>]) -> Result<()> {
        while !layers.is_empty() {
            let (batch_layers, remaining) = layers.split_at(self.layers_in_next_batch(layers));
            let batch = self.batch(batch_layers)?;
            self.writer.write(&batch).map_err(Error::internal_from)?;
            layers = remaining;
        }
        Ok(())
    }

    /// How many of the first `layers` to encode together: as many as fit in a row group, and at
    /// least one. Batches are kept small because each layer in a batch gets cells for the other
    /// layers' columns.
    fn layers_in_next_batch<K: ColumnName>(&self, layers: &[Layer<K>]) -> usize {
        let mut rows = 0;
        for (index, layer) in layers.iter().enumerate() {
            rows += layer.rows.len();
            if rows > self.group_rows {
                return index.max(1);
            }
        }
        layers.len()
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
            .map(|time| time.unix() * MILLISECONDS_PER_SECOND);
        let sequences = layers
            .iter()
            .flat_map(|layer| layer.sequences.iter().copied());
        let mut arrays: Vec<ArrayRef> = vec![
            Arc::new(StringArray::from_iter_values(turbines)),
            Arc::new(TimestampMillisecondArray::from_iter_values(times).with_timezone(UTC)),
            Arc::new(UInt64Array::from_iter_values(sequences)),
        ];

        // All the columns that these layers lack share one array of nulls.
        arrays.resize(
            KEY_COLUMNS.len() + self.positions.len(),
            Arc::new(Float32Array::new_null(rows)),
        );
        for (name, values) in columns {
            let Some(position) = self.positions.get(&name.to_string()) else {
                return Err(Error::internal(format!("the segment has no column {name}")));
            };
            arrays[KEY_COLUMNS.len() + position] = with_nulls_for_nan(values);
        }
        RecordBatch::try_new(self.schema.clone(), arrays).map_err(Error::internal_from)
    }

    /// Takes the bytes of the file that have been produced since the last call.
    pub(crate) fn take_bytes(&mut self) -> Bytes {
        std::mem::take(self.writer.inner_mut()).into()
    }

    /// Completes the file, and returns the bytes that have not been taken yet.
    pub(crate) fn finish(self) -> Result<Bytes> {
        let bytes = self.writer.into_inner().map_err(Error::internal_from)?;
        Ok(bytes.into())
    }
}
