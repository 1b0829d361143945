//! Predictions with one row for each time, turbine and signal that has one.

use std::{fs::File, io::Write, path::Path, sync::Arc};

use anyhow::{Context, Result};
use arrow_array::{ArrayRef, Float32Array, RecordBatch, StringArray, TimestampMicrosecondArray};
use parquet::{
    arrow::ArrowWriter,
    basic::{Compression, Encoding},
    file::properties::{EnabledStatistics, WriterProperties},
};
use rotorwatch_domain::{Forecast, SignalForecast, TurbineId, inert};

const COLUMNS: [&str; 7] = [
    "time",
    "turbine",
    "signal",
    "observed",
    "mean",
    "std",
    "condition",
];

pub(crate) enum PredictionWriter {
    Parquet(Box<ArrowWriter<File>>),
    Csv(Box<csv::Writer<Box<dyn Write>>>),
}

fn answered(forecast: &Forecast) -> impl Iterator<Item = (&SignalForecast, usize)> {
    forecast.signals.iter().flat_map(|signal| {
        (0..signal.mean.len())
            .filter(|&row| !signal.mean[row].is_nan())
            .map(move |row| (signal, row))
    })
}

fn batch(turbine: &str, forecast: &Forecast) -> Result<RecordBatch> {
    let rows: Vec<(&SignalForecast, usize)> = answered(forecast).collect();
    let numbers = |of: fn(&SignalForecast) -> &Vec<f32>| {
        Arc::new(Float32Array::from_iter(rows.iter().map(
            |&(signal, row)| Some(of(signal)[row]).filter(|value| !value.is_nan()),
        )))
    };
    let times = TimestampMicrosecondArray::from_iter_values(
        rows.iter()
            .map(|&(_, row)| forecast.times[row].unix() * 1_000_000),
    );
    let columns: [ArrayRef; 7] = [
        Arc::new(times.with_timezone("UTC")),
        Arc::new(StringArray::from_iter_values(rows.iter().map(|_| turbine))),
        Arc::new(StringArray::from_iter_values(
            rows.iter().map(|(signal, _)| signal.signal.as_str()),
        )),
        numbers(|signal| &signal.observed),
        numbers(|signal| &signal.mean),
        numbers(|signal| &signal.std),
        Arc::new(StringArray::from_iter_values(
            rows.iter()
                .map(|&(_, row)| forecast.conditions[row].as_str()),
        )),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(
        COLUMNS
            .into_iter()
            .zip(columns)
            .map(|(name, values)| (name, values, name == "observed")),
    )?)
}

impl PredictionWriter {
    pub(crate) fn parquet(path: &Path) -> Result<Self> {
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::None)
            .set_column_encoding("time".into(), Encoding::DELTA_BINARY_PACKED);
        let properties = ["time", "mean", "std"]
            .into_iter()
            .fold(properties, |all, name| {
                all.set_column_dictionary_enabled(name.into(), false)
            });
        let file = File::create(path).with_context(|| path.display().to_string())?;
        Ok(Self::Parquet(Box::new(ArrowWriter::try_new(
            file,
            batch("", &Forecast::default())?.schema(),
            Some(properties.build()),
        )?)))
    }

    pub(crate) fn csv(destination: Box<dyn Write>) -> Result<Self> {
        let mut writer = csv::Writer::from_writer(destination);
        writer.write_record(COLUMNS)?;
        Ok(Self::Csv(Box::new(writer)))
    }

    pub(crate) fn write(&mut self, turbine: &TurbineId, forecast: &Forecast) -> Result<()> {
        let writer = match self {
            Self::Parquet(writer) => return Ok(writer.write(&batch(turbine.as_str(), forecast)?)?),
            Self::Csv(writer) => writer,
        };
        for (signal, row) in answered(forecast) {
            let [observed, mean, std] =
                [&signal.observed, &signal.mean, &signal.std].map(|values| {
                    if values[row].is_nan() {
                        String::new()
                    } else {
                        values[row].to_string()
                    }
                });
            let time = forecast.times[row].to_string();
            let turbine = inert(turbine.as_str());
            let name = inert(signal.signal.as_str());
            let written = writer.write_record([
                &time,
                turbine.as_ref(),
                &name,
                &observed,
                &mean,
                &std,
                forecast.conditions[row].as_str(),
            ]);
            // As the I/O error that it is, so that a closed pipe can be told.
            written.map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => std::io::Error::other(format!("{other:?}")),
            })?;
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<()> {
        match self {
            Self::Parquet(writer) => drop(writer.close()?),
            Self::Csv(mut writer) => writer.flush()?,
        }
        Ok(())
    }
}
