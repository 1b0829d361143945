//! A segment as Parquet: the turbine, the time, then a nullable float column for each name. Rows are sorted by
//! turbine and time.

use std::{collections::HashSet, sync::Arc};

use arrow_array::{
    Array, ArrayRef, Float32Array, RecordBatch, StringArray, TimestampMillisecondArray,
    cast::AsArray,
    types::{Float32Type, TimestampMillisecondType},
};
use bytes::Bytes;
use parquet::{
    arrow::{ArrowWriter, arrow_reader::ParquetRecordBatchReaderBuilder},
    basic::Compression,
    file::{
        metadata::KeyValue,
        properties::{EnabledStatistics, WriterProperties},
    },
};
use rotorwatch_domain::{ColumnName, Error, Frame, Period, Result, Timestamp, TurbineId};

use crate::Frames;

const FORMAT: u32 = 1;
const FORMAT_KEY: &str = "rotorwatch.format";

pub(crate) fn encode<K: ColumnName>(frames: &Frames<K>) -> Result<Vec<u8>> {
    let turbines = frames.iter().flat_map(|(id, frame)| std::iter::repeat_n(id.as_str(), frame.len()));
    let times = frames.values().flat_map(Frame::times).map(|time| time.unix() * 1000);
    let mut columns: Vec<(String, ArrayRef)> = vec![
        ("_turbine".to_owned(), Arc::new(StringArray::from_iter_values(turbines))),
        (
            "_time".to_owned(),
            Arc::new(TimestampMillisecondArray::from_iter_values(times).with_timezone("+00:00")),
        ),
    ];
    let mut seen = HashSet::new();
    for (name, _) in frames.values().flat_map(Frame::columns).filter(|(name, _)| seen.insert(name)) {
        let mut values = Vec::new();
        for frame in frames.values() {
            match frame.column(name) {
                Some(own) => values.extend_from_slice(own),
                None => values.resize(values.len() + frame.len(), f32::NAN),
            }
        }
        let present: Vec<bool> = values.iter().map(|value| !value.is_nan()).collect();
        columns.push((name.to_string(), Arc::new(Float32Array::new(values.into(), Some(present.into())))));
    }
    let batch = RecordBatch::try_from_iter(columns).map_err(Error::internal)?;
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_dictionary_enabled(false)
        .set_column_dictionary_enabled("_turbine".into(), true)
        .set_key_value_metadata(Some(vec![KeyValue::new(FORMAT_KEY.to_owned(), FORMAT.to_string())]));
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build()))
        .map_err(Error::internal)?;
    writer.write(&batch).map_err(Error::internal)?;
    writer.into_inner().map_err(Error::internal)
}

/// A turbine's frames may come in several pieces. Columns with no value are left out of each.
pub(crate) fn decode<K: ColumnName>(
    bytes: Bytes,
    period: Period,
    only: Option<&TurbineId>,
) -> Result<Vec<(TurbineId, Frame<K>)>> {
    let builder = ParquetRecordBatchReaderBuilder::try_new(bytes).map_err(Error::corrupt)?;
    match builder.schema().metadata().get(FORMAT_KEY).and_then(|format| format.parse::<u32>().ok()) {
        Some(..=FORMAT) => {}
        Some(format) => {
            return Err(Error::precondition(format!(
                "it has format {format}, and this Rotorwatch reads up to {FORMAT}; upgrade it"
            )));
        }
        None => return Err(Error::corrupt("it is not a segment of history")),
    }
    let mut frames = Vec::new();
    for batch in builder.with_batch_size(1 << 20).build().map_err(Error::corrupt)? {
        let batch = batch.map_err(Error::corrupt)?;
        let mistyped = || Error::corrupt("its columns are not those of a segment");
        let [turbines, times, values @ ..] = batch.columns() else { return Err(mistyped()) };
        let turbines: Vec<&str> = turbines
            .as_string_opt::<i32>()
            .ok_or_else(mistyped)?
            .iter()
            .map(Option::unwrap_or_default)
            .collect();
        let times = times.as_primitive_opt::<TimestampMillisecondType>().ok_or_else(mistyped)?.values();
        let mut start = 0;
        for run in turbines.chunk_by(|a, b| a == b) {
            let rows = start..start + run.len();
            start = rows.end;
            if only.is_some_and(|only| only.as_str() != run[0]) {
                continue;
            }
            let own: Vec<Timestamp> = times[rows.clone()]
                .iter()
                .map(|ms| Timestamp::from_unix(ms / 1000))
                .collect::<Result<_>>()?;
            let wanted = period.rows(&own);
            let mut columns = Vec::new();
            for (field, values) in batch.schema_ref().fields()[2..].iter().zip(values) {
                let values = values
                    .as_primitive_opt::<Float32Type>()
                    .ok_or_else(mistyped)?
                    .slice(rows.start + wanted.start, wanted.len());
                if values.null_count() < values.len() {
                    columns.push((
                        field.name().parse().map_err(|_| mistyped())?,
                        values.iter().map(|v| v.unwrap_or(f32::NAN)).collect(),
                    ));
                }
            }
            if !wanted.is_empty() {
                frames.push((run[0].parse()?, Frame::new(own[wanted].to_vec(), columns)?));
            }
        }
    }
    Ok(frames)
}
