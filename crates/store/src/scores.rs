//! Scores as columns: `condition`, `chart/<component>`, and for each signal `observed/<signal>`, `mean/<signal>`,
//! `std/<signal>` and `trained_std/<signal>`.

use std::sync::Arc;

use rotorwatch_domain::{
    ChartTrace, Component, Condition, Error, Forecast, Frame, Result, Scores, SignalForecast,
    SignalName,
};

use crate::history::Columns;

pub(crate) const CONDITION: &str = "condition";
/// A condition is stored as its position here, so new ones go at the end.
const CONDITIONS: &[Condition] = Condition::ALL;

/// The component whose chart a column is.
pub fn chart_of(column: &str) -> Option<&str> {
    column.strip_prefix("chart/")
}

/// Picks the columns of these signals and charts.
pub fn score_columns(signals: Vec<SignalName>, components: Vec<Component>) -> Columns {
    Arc::new(move |column| match column.split_once('/') {
        None => true,
        Some(("chart", component)) => components.iter().any(|own| own.as_str() == component),
        Some((_, signal)) => signals.iter().any(|own| own.as_str() == signal),
    })
}

pub fn scores_to_frame(scores: Scores) -> Result<Frame<String>> {
    let Scores { forecast, charts } = scores;
    let code = |condition: &Condition| {
        CONDITIONS
            .iter()
            .position(|own| own == condition)
            .unwrap_or_default() as f32
    };
    let mut columns = vec![(
        CONDITION.to_owned(),
        forecast.conditions.iter().map(code).collect(),
    )];
    for SignalForecast {
        signal,
        observed,
        mean,
        std,
        trained_std,
    } in forecast.signals
    {
        let parts = [
            ("observed", observed),
            ("mean", mean),
            ("std", std),
            ("trained_std", trained_std),
        ];
        columns.extend(parts.map(|(part, values)| ([part, "/", signal.as_str()].concat(), values)));
    }
    columns.extend(
        charts
            .into_iter()
            .map(|chart| (format!("chart/{}", chart.component), chart.levels)),
    );
    Frame::new(forecast.times, columns)
}

pub fn scores_from_frame(frame: Frame<String>) -> Result<Scores> {
    let (times, columns) = frame.into_parts();
    let rows = times.len();
    let mut scores = Scores {
        forecast: Forecast {
            times,
            ..Forecast::default()
        },
        charts: Vec::new(),
    };
    for (name, values) in columns {
        match name.split_once('/') {
            None => {
                let conditions = values
                    .iter()
                    .map(|&code| CONDITIONS.get(code as usize).copied())
                    .collect::<Option<_>>();
                scores.forecast.conditions = conditions
                    .ok_or_else(|| Error::corrupt("the stored scores hold an unknown condition"))?;
            }
            Some(("chart", component)) => scores.charts.push(ChartTrace {
                component: component.parse()?,
                levels: values,
            }),
            Some((part, signal)) => {
                let signals = &mut scores.forecast.signals;
                let index = signals
                    .iter()
                    .position(|own| own.signal.as_str() == signal)
                    .unwrap_or(signals.len());
                if index == signals.len() {
                    signals.push(SignalForecast::missing(signal.parse()?, rows));
                }
                match part {
                    "observed" => signals[index].observed = values,
                    "mean" => signals[index].mean = values,
                    "std" => signals[index].std = values,
                    "trained_std" => signals[index].trained_std = values,
                    _ => {
                        return Err(Error::corrupt(format!(
                            "the stored scores hold an unknown column {name:?}"
                        )));
                    }
                }
            }
        }
    }
    Ok(scores)
}
