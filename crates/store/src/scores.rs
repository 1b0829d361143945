//! Converts scores to and from the columns that they are stored as.
//!
//! The columns are `condition`, `chart/<component>`, and for each signal `observed/<signal>`,
//! `mean/<signal>`, `std/<signal>` and `trained_std/<signal>`.

use std::sync::Arc;

use rotorwatch_domain::{
    ChartTrace, Component, Condition, Error, Forecast, Frame, Result, Scores, SignalForecast,
    SignalName,
};

use crate::history::Columns;

pub(crate) const CONDITION: &str = "condition";
/// A condition is stored as its index in this list, so new conditions must go at the end.
const CONDITIONS: &[Condition] = Condition::ALL;

/// Returns the component if `column` names a chart's column.
pub fn chart_of(column: &str) -> Option<&str> {
    column.strip_prefix("chart/")
}

/// Returns a filter that selects the columns of these signals and charts, and the condition.
pub fn score_columns(signals: Vec<SignalName>, components: Vec<Component>) -> Columns {
    Arc::new(move |column| match column.split_once('/') {
        None => true,
        Some(("chart", component)) => components.iter().any(|wanted| wanted.as_str() == component),
        Some((_, signal)) => signals.iter().any(|wanted| wanted.as_str() == signal),
    })
}

pub fn scores_to_frame(scores: Scores) -> Result<Frame<String>> {
    let Scores { forecast, charts } = scores;
    let condition_codes = forecast.conditions.iter().map(encode_condition).collect();
    let mut columns = vec![(CONDITION.to_owned(), condition_codes)];

    for signal_forecast in forecast.signals {
        let SignalForecast {
            signal,
            observed,
            mean,
            std,
            trained_std,
        } = signal_forecast;
        let quantities = [
            ("observed", observed),
            ("mean", mean),
            ("std", std),
            ("trained_std", trained_std),
        ];
        for (quantity, values) in quantities {
            columns.push(([quantity, "/", signal.as_str()].concat(), values));
        }
    }
    for chart in charts {
        columns.push((format!("chart/{}", chart.component), chart.levels));
    }
    Frame::new(forecast.times, columns)
}

pub fn scores_from_frame(frame: Frame<String>) -> Result<Scores> {
    let (times, columns) = frame.into_parts();
    let mut forecast = Forecast {
        times,
        ..Forecast::default()
    };
    let mut charts = Vec::new();
    for (name, values) in columns {
        match name.split_once('/') {
            None => forecast.conditions = decode_conditions(&values)?,
            Some(("chart", component)) => charts.push(ChartTrace {
                component: component.parse()?,
                levels: values,
            }),
            Some((quantity, signal)) => {
                let signal_forecast = find_or_add_signal(&mut forecast, signal)?;
                match quantity {
                    "observed" => signal_forecast.observed = values,
                    "mean" => signal_forecast.mean = values,
                    "std" => signal_forecast.std = values,
                    "trained_std" => signal_forecast.trained_std = values,
                    _ => {
                        return Err(Error::corrupt(format!(
                            "the stored scores hold an unknown column {name:?}"
                        )));
                    }
                }
            }
        }
    }
    Ok(Scores { forecast, charts })
}

fn encode_condition(condition: &Condition) -> f32 {
    let index = CONDITIONS.iter().position(|listed| listed == condition);
    index.unwrap_or_default() as f32
}

fn decode_conditions(codes: &[f32]) -> Result<Vec<Condition>> {
    let conditions: Option<Vec<Condition>> = codes
        .iter()
        .map(|&code| CONDITIONS.get(code as usize).copied())
        .collect();
    conditions.ok_or_else(|| Error::corrupt("the stored scores hold an unknown condition"))
}

/// Returns the forecast of one signal. A new signal is added with all its values missing.
fn find_or_add_signal<'a>(
    forecast: &'a mut Forecast,
    signal: &str,
) -> Result<&'a mut SignalForecast> {
    let signals = &mut forecast.signals;
    let existing_index = signals
        .iter()
        .position(|entry| entry.signal.as_str() == signal);
    let index = match existing_index {
        Some(index) => index,
        None => {
            signals.push(SignalForecast::missing(
                signal.parse()?,
                forecast.times.len(),
            ));
            signals.len() - 1
        }
    };
    Ok(&mut signals[index])
}
