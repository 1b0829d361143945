//! The comparison's table.

use std::{
    collections::{BTreeMap, HashSet},
    path::Path,
};

use anyhow::Result;
use rotorwatch_domain::{Condition, Role, Signal, SignalName, Timestamp, TurbineId, inert, stats};
use rotorwatch_evaluate::Errors;
use rotorwatch_report::{Comparison, Standing};

use super::Entrant;
use crate::output::{self, cell};

/// Adds each entrant's accuracy, on the rows that all of them take for normal operation.
pub(super) fn standings(entrants: &[Entrant], signals: &[Signal]) -> Vec<Standing> {
    let mut doubted: HashSet<(&TurbineId, Timestamp)> = HashSet::new();
    for (turbine, forecast) in entrants.iter().flat_map(|entrant| &entrant.forecasts) {
        let rows = forecast.times.iter().zip(&forecast.conditions);
        doubted.extend(
            rows.filter(|(_, condition)| **condition != Condition::Normal).map(|(&time, _)| (turbine, time)),
        );
    }
    let standings = entrants.iter().map(|entrant| {
        let (mut each, mut all) = (BTreeMap::<&SignalName, Errors>::new(), Errors::default());
        for (turbine, forecast) in &entrant.forecasts {
            let rows: Vec<usize> = (0..forecast.times.len())
                .filter(|&row| !doubted.contains(&(turbine, forecast.times[row])))
                .collect();
            for own in &forecast.signals {
                for errors in [each.entry(&own.signal).or_default(), &mut all] {
                    rows.iter().for_each(|&row| errors.add(own.observed[row], own.mean[row], own.std[row]));
                }
            }
        }
        Standing {
            accuracy: each.into_iter().filter_map(|(signal, errors)| errors.accuracy(signal)).collect(),
            coverage_95: all.metrics().map(|metrics| metrics.coverage_95),
            calibration_error: all.metrics().map(|metrics| metrics.max_calibration_error),
            calibration: all.calibration(),
            ..entrant.standing.clone()
        }
    });
    let mut standings: Vec<Standing> = standings.collect();

    // Temperatures differ in how well they can be predicted, so only those that all predict are averaged.
    let temperatures = || signals.iter().filter(|signal| signal.is(Role::Temperature));
    let thermal = || standings.iter().filter(|own| temperatures().any(|signal| own.of(signal).is_some()));
    let shared: Vec<&Signal> =
        temperatures().filter(|signal| thermal().all(|own| own.of(signal).is_some())).collect();
    for own in &mut standings {
        let power = signals
            .iter()
            .filter(|signal| signal.is(Role::Power))
            .find_map(|signal| Some((own.of(signal)?.clone(), signal.to_standard().0)));
        (own.power_rmse_kw, own.power_mae_kw) =
            power.map(|(accuracy, kw)| (accuracy.rmse * kw, accuracy.mae * kw)).unzip();
        let errors =
            shared.iter().filter_map(|signal| Some((own.of(signal)?.mae * signal.to_standard().0) as f32));
        own.temperature_mae_k = Some(f64::from(stats::mean(errors))).filter(|mean| !mean.is_nan());
    }
    standings
}

/// The figures that are single numbers or words, under their names in the JSON.
pub(super) fn write_csv(comparison: &Comparison, path: &Path) -> Result<()> {
    let mut file = csv::Writer::from_path(path)?;
    for (index, standing) in comparison.entrants.iter().enumerate() {
        let mut fields: serde_json::Map<_, _> = serde_json::from_value(serde_json::to_value(standing)?)?;
        fields.retain(|_, value| !value.is_array());
        if index == 0 {
            file.write_record(fields.keys())?;
        }
        file.write_record(fields.values().map(|value| match value {
            serde_json::Value::String(text) => inert(text).into_owned(),
            serde_json::Value::Null => String::new(),
            number => number.to_string(),
        }))?;
    }
    Ok(file.flush()?)
}

pub(super) fn print(comparison: &Comparison) -> Result<()> {
    let header: [&str; Standing::COLUMNS + 1] =
        std::array::from_fn(|column| column.checked_sub(1).map_or("", Standing::heading));
    let rows = comparison.entrants.iter().map(|own| {
        std::array::from_fn(|column| {
            column.checked_sub(1).map_or_else(|| own.name.clone(), |column| cell(own.cell(column)))
        })
    });
    output::table(header, rows)
}
