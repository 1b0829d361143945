//! Rows, forecasts, scores and the status of a turbine.
//!
//! Bulk data is sent by column, and its times as Unix seconds. Columns of floats are moved between
//! the domain type and the message, never copied.

use rotorwatch_domain::{
    ChartTrace, Component, Condition, Error, Forecast, Frame, ModelChange, Reading, Result,
    RowCounts, Scores, SensorTrace, SignalForecast, Timestamp, TurbineId, TurbineStatus, Version,
};
use rotorwatch_proto::v1;

use super::{Wire, required, wire_enum};

wire_enum!(
    Condition: Normal, Missing, Impossible, Frozen, Stopped, Curtailed, Unfamiliar, Settling,
    LoggedStop, LoggedStandby, LoggedWarning, BeforeOutage, NearFailure, Outlier, UnderAlarm
);
wire_enum!(Reading: Good, Missing, Impossible, Frozen);

fn times_to_wire(times: Vec<Timestamp>) -> Vec<i64> {
    times.into_iter().map(Timestamp::unix).collect()
}

fn times_from_wire(seconds: Vec<i64>) -> Result<Vec<Timestamp>> {
    seconds.into_iter().map(Timestamp::from_unix).collect()
}

fn column_lengths(signal: &v1::SignalForecast) -> [usize; 4] {
    [
        signal.observed.len(),
        signal.mean.len(),
        signal.std.len(),
        signal.trained_std.len(),
    ]
}

fn check_column_lengths(row_count: usize, mut lengths: impl Iterator<Item = usize>) -> Result<()> {
    if lengths.all(|length| length == row_count) {
        Ok(())
    } else {
        Err(Error::invalid(
            "a column does not have one value for each time",
        ))
    }
}

impl Wire for Frame {
    type Message = v1::Rows;

    fn to_wire(self) -> v1::Rows {
        let (times, columns) = self.into_parts();
        let columns = columns.into_iter().map(|(signal, values)| v1::Column {
            signal: signal.into(),
            values,
        });
        v1::Rows {
            times: times_to_wire(times),
            columns: columns.collect(),
        }
    }

    fn from_wire(rows: v1::Rows) -> Result<Self> {
        let columns = rows
            .columns
            .into_iter()
            .map(|column| Ok((column.signal.parse()?, column.values)));
        let times = times_from_wire(rows.times)?;
        Self::new(times, columns.collect::<Result<_>>()?)
    }
}

impl Wire for (TurbineId, Frame) {
    type Message = v1::TurbineRows;

    fn to_wire(self) -> v1::TurbineRows {
        let (turbine, rows) = self;
        v1::TurbineRows {
            turbine: turbine.to_string(),
            rows: Some(rows.to_wire()),
        }
    }

    fn from_wire(message: v1::TurbineRows) -> Result<Self> {
        let turbine: TurbineId = message.turbine.parse()?;
        let rows = required(message.rows, "rows")
            .map_err(|error| error.at(format_args!("turbine {turbine}")))?;
        Ok((turbine, rows))
    }
}

impl Wire for RowCounts {
    type Message = Vec<v1::RowCount>;

    fn to_wire(self) -> Self::Message {
        self.into_iter()
            .map(|(condition, rows)| v1::RowCount {
                condition: condition.to_wire(),
                rows,
            })
            .collect()
    }

    fn from_wire(counts: Self::Message) -> Result<Self> {
        counts
            .into_iter()
            .map(|count| Ok((Condition::from_wire(count.condition)?, count.rows)))
            .collect()
    }
}

impl Wire for SignalForecast {
    type Message = v1::SignalForecast;

    fn to_wire(self) -> Self::Message {
        v1::SignalForecast {
            signal: self.signal.into(),
            observed: self.observed,
            mean: self.mean,
            std: self.std,
            trained_std: self.trained_std,
        }
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        Ok(Self {
            signal: message.signal.parse()?,
            observed: message.observed,
            mean: message.mean,
            std: message.std,
            trained_std: message.trained_std,
        })
    }
}

impl Wire for SensorTrace {
    type Message = v1::SensorTrace;

    fn to_wire(self) -> Self::Message {
        v1::SensorTrace {
            signal: self.signal.into(),
            readings: self.readings.to_wire(),
        }
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        Ok(Self {
            signal: message.signal.parse()?,
            readings: Wire::from_wire(message.readings)?,
        })
    }
}

impl Wire for Forecast {
    type Message = v1::Forecast;

    fn to_wire(self) -> v1::Forecast {
        v1::Forecast {
            times: times_to_wire(self.times),
            conditions: self.conditions.to_wire(),
            signals: self.signals.to_wire(),
            sensors: self.sensors.to_wire(),
        }
    }

    fn from_wire(message: v1::Forecast) -> Result<Self> {
        let signal_lengths = message.signals.iter().flat_map(column_lengths);
        let sensor_lengths = message.sensors.iter().map(|sensor| sensor.readings.len());
        let lengths = signal_lengths
            .chain(sensor_lengths)
            .chain([message.conditions.len()]);
        check_column_lengths(message.times.len(), lengths)?;

        Ok(Self {
            times: times_from_wire(message.times)?,
            conditions: Wire::from_wire(message.conditions)?,
            signals: Wire::from_wire(message.signals)?,
            sensors: Wire::from_wire(message.sensors)?,
        })
    }
}

impl Wire for (TurbineId, Scores) {
    type Message = v1::ReadScoresResponse;

    fn to_wire(self) -> Self::Message {
        let (turbine, Scores { forecast, charts }) = self;
        let charts = charts.into_iter().map(|chart| v1::ChartTrace {
            component: chart.component.into(),
            levels: chart.levels,
        });
        v1::ReadScoresResponse {
            turbine: turbine.to_string(),
            forecast: Some(forecast.to_wire()),
            charts: charts.collect(),
        }
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        let forecast: Forecast = required(message.forecast, "forecast")?;
        check_column_lengths(
            forecast.times.len(),
            message.charts.iter().map(|chart| chart.levels.len()),
        )?;
        let charts = message.charts.into_iter().map(|chart| {
            Ok(ChartTrace {
                component: chart.component.parse()?,
                levels: chart.levels,
            })
        });
        let turbine = message.turbine.parse()?;
        let charts = charts.collect::<Result<_>>()?;
        Ok((turbine, Scores { forecast, charts }))
    }
}

impl Wire for ModelChange {
    type Message = v1::ModelChange;

    fn to_wire(self) -> Self::Message {
        v1::ModelChange {
            model_version: self.version.0,
            from: Some(self.from.to_wire()),
        }
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        Ok(Self {
            version: Version(message.model_version),
            from: required(message.from, "from")?,
        })
    }
}

impl Wire for TurbineStatus {
    type Message = v1::TurbineStatus;

    fn to_wire(self) -> Self::Message {
        v1::TurbineStatus {
            turbine: self.turbine.to_string(),
            model_version: self.model_version.0,
            last_row: self.last_row.to_wire(),
            condition: self.condition.to_wire(),
            paused_since: self.paused_since.to_wire(),
            rows: self.rows.to_wire(),
            coverage: self.coverage,
            model_changes: self.model_changes.to_wire(),
        }
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        Ok(Self {
            turbine: message.turbine.parse()?,
            model_version: Version(message.model_version),
            last_row: Wire::from_wire(message.last_row)?,
            condition: Wire::from_wire(message.condition)?,
            paused_since: Wire::from_wire(message.paused_since)?,
            rows: Wire::from_wire(message.rows)?,
            coverage: message.coverage,
            model_changes: Wire::from_wire(message.model_changes)?,
        })
    }
}

/// A turbine's daily chart levels, with a row for each day and a column for each component.
impl Wire for (TurbineId, Frame<Component>) {
    type Message = v1::ReadDailyLevelsResponse;

    fn to_wire(self) -> Self::Message {
        let (turbine, daily_levels) = self;
        let (days, charts) = daily_levels.into_parts();
        let charts = charts
            .into_iter()
            .map(|(component, levels)| v1::ChartTrace {
                component: component.into(),
                levels,
            });
        v1::ReadDailyLevelsResponse {
            turbine: turbine.to_string(),
            days: times_to_wire(days),
            charts: charts.collect(),
        }
    }

    fn from_wire(message: Self::Message) -> Result<Self> {
        let days = times_from_wire(message.days)?;
        let charts = message
            .charts
            .into_iter()
            .map(|chart| Ok((chart.component.parse()?, chart.levels)));
        let turbine = message.turbine.parse()?;
        let daily_levels = Frame::new(days, charts.collect::<Result<_>>()?)?;
        Ok((turbine, daily_levels))
    }
}
