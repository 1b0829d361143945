//! The file of predictions. It has a row for each time, turbine and signal that was predicted.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
    sync::Arc,
};

use anyhow::{Context, Result};
use arrow_array::{ArrayRef, Float32Array, RecordBatch, StringArray, TimestampMicrosecondArray};
use parquet::{
    arrow::ArrowWriter,
    basic::{Compression, Encoding},
    file::properties::{EnabledStatistics, WriterProperties},
};
use rotorwatch_domain::{Forecast, SignalForecast, TurbineId, escape_formula};

const COLUMNS: [&str; 7] = [
    "time",
    "turbine",
    "signal",
    "observed",
    "mean",
    "std",
    "condition",
];
const MICROSECONDS_PER_SECOND: i64 = 1_000_000;

type CsvWriter = csv::Writer<Box<dyn Write>>;

/// Writes predictions as Parquet or CSV. The output is complete only after [`Self::finish`].
pub struct PredictionWriter(Encoder);

enum Encoder {
    Parquet(Box<ArrowWriter<File>>),
    Csv(Box<CsvWriter>),
}

impl PredictionWriter {
    /// Creates a Parquet file if the path ends in `.parquet`, and otherwise a CSV file.
    pub fn create(path: &Path) -> Result<Self> {
        if path.extension().is_some_and(|ending| ending == "parquet") {
            Self::parquet(path)
        } else {
            Self::csv(Box::new(create_file(path)?))
        }
    }

    pub fn csv(destination: Box<dyn Write>) -> Result<Self> {
        let mut writer = csv::Writer::from_writer(destination);
        writer.write_record(COLUMNS)?;
        Ok(Self(Encoder::Csv(Box::new(writer))))
    }

    pub(crate) fn parquet(path: &Path) -> Result<Self> {
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::None)
            .set_column_encoding("time".into(), Encoding::DELTA_BINARY_PACKED);
        for column in ["time", "mean", "std"] {
            properties = properties.set_column_dictionary_enabled(column.into(), false);
        }

        let file = create_file(path)?;
        let schema = record_batch("", &Forecast::default())?.schema();
        let writer = ArrowWriter::try_new(file, schema, Some(properties.build()))?;
        Ok(Self(Encoder::Parquet(Box::new(writer))))
    }

    pub(crate) fn write(&mut self, turbine: &TurbineId, forecast: &Forecast) -> Result<()> {
        match &mut self.0 {
            Encoder::Parquet(writer) => writer.write(&record_batch(turbine.as_str(), forecast)?)?,
            Encoder::Csv(writer) => write_csv_rows(writer, turbine, forecast)?,
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        match self.0 {
            Encoder::Parquet(writer) => drop(writer.close()?),
            Encoder::Csv(mut writer) => writer.flush()?,
        }
        Ok(())
    }
}

fn create_file(path: &Path) -> Result<File> {
    File::create(path).with_context(|| path.display().to_string())
}

/// Each signal and row index that has a predicted mean.
fn predicted_values(forecast: &Forecast) -> impl Iterator<Item = (&SignalForecast, usize)> {
    forecast.signals.iter().flat_map(|signal| {
        (0..signal.mean.len())
            .filter(|&row| !signal.mean[row].is_nan())
            .map(move |row| (signal, row))
    })
}

fn record_batch(turbine: &str, forecast: &Forecast) -> Result<RecordBatch> {
    let values: Vec<(&SignalForecast, usize)> = predicted_values(forecast).collect();
    let rows = || values.iter().map(|&(_, row)| row);

    let times = rows().map(|row| forecast.times[row].unix() * MICROSECONDS_PER_SECOND);
    let turbines = rows().map(|_| turbine);
    let signals = values.iter().map(|(signal, _)| signal.signal.as_str());
    let conditions = rows().map(|row| forecast.conditions[row].as_str());
    let float_column = |field: fn(&SignalForecast) -> &Vec<f32>| {
        let numbers = values.iter().map(|&(signal, row)| field(signal)[row]);
        let nullable = numbers.map(|number| (!number.is_nan()).then_some(number));
        Arc::new(Float32Array::from_iter(nullable))
    };

    let arrays: [ArrayRef; COLUMNS.len()] = [
        Arc::new(TimestampMicrosecondArray::from_iter_values(times).with_timezone("UTC")),
        Arc::new(StringArray::from_iter_values(turbines)),
        Arc::new(StringArray::from_iter_values(signals)),
        float_column(|signal| &signal.observed),
        float_column(|signal| &signal.mean),
        float_column(|signal| &signal.std),
        Arc::new(StringArray::from_iter_values(conditions)),
    ];
    let columns = COLUMNS.into_iter().zip(arrays).map(|(name, array)| {
        let is_nullable = name == "observed";
        (name, array, is_nullable)
    });
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}

fn write_csv_rows(
    writer: &mut CsvWriter,
    turbine: &TurbineId,
    forecast: &Forecast,
) -> io::Result<()> {
    let turbine = escape_formula(turbine.as_str());
    for (signal, row) in predicted_values(forecast) {
        let record: [&str; COLUMNS.len()] = [
            &forecast.times[row].to_string(),
            &turbine,
            &escape_formula(signal.signal.as_str()),
            &csv_number(signal.observed[row]),
            &csv_number(signal.mean[row]),
            &csv_number(signal.std[row]),
            forecast.conditions[row].as_str(),
        ];
        writer.write_record(record).map_err(into_io_error)?;
    }
    Ok(())
}

fn csv_number(number: f32) -> String {
    if number.is_nan() {
        String::new()
    } else {
        number.to_string()
    }
}

/// Unwraps an I/O error, so that the caller can recognise a closed pipe by its kind.
fn into_io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
