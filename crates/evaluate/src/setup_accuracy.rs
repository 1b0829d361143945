//! Each set-up's accuracy, on the rows that all set-ups take for normal operation.

use std::collections::BTreeMap;

use rotorwatch_detect::{LiveModel, PredictionRequest, WARM_UP};
use rotorwatch_domain::{
    AccuracySummary, Condition, ErrorMetrics, Forecast, Period, Result, Role, Scores, SetupResult,
    Signal, SignalAccuracy, SignalName, TurbineId, stats,
};

use crate::{
    ErrorAccumulator,
    replay::{Frames, Replay},
};

/// The forecasts of this many turbines are in memory at a time.
const TURBINES_AT_ONCE: usize = 4;

/// For each row of each turbine, whether any set-up takes it for abnormal.
#[derive(Default)]
pub(crate) struct AbnormalRows(BTreeMap<TurbineId, Vec<bool>>);

impl AbnormalRows {
    /// The scores omit the warm-up, so they are aligned with a turbine's rows from the end.
    pub(crate) fn add(&mut self, rows: &Frames, scores: &BTreeMap<TurbineId, Scores>) {
        for (turbine, turbine_rows) in rows {
            let Some(scores) = scores.get(turbine) else {
                continue;
            };
            let flags = self
                .0
                .entry(turbine.clone())
                .or_insert_with(|| vec![false; turbine_rows.len()]);
            for (flag, &condition) in flags
                .iter_mut()
                .rev()
                .zip(scores.forecast.conditions.iter().rev())
            {
                *flag |= condition != Condition::Normal;
            }
        }
    }

    /// The indices of the normal rows from `model`'s start on. `forecast` must end with the last of
    /// the turbine's rows.
    fn normal_rows(&self, model: &LiveModel, forecast: &Forecast) -> Vec<usize> {
        let Some(flags) = self.0.get(&model.turbine) else {
            return Vec::new();
        };
        let flags = &flags[flags.len().saturating_sub(forecast.times.len())..];
        (0..flags.len())
            .filter(|&row| !flags[row] && forecast.times[row] >= model.start)
            .collect()
    }
}

/// Running sums over one set-up's predictions.
#[derive(Default)]
pub(crate) struct SetupErrors {
    all_signals: ErrorAccumulator,
    by_signal: BTreeMap<SignalName, ErrorAccumulator>,
    by_turbine: BTreeMap<SignalName, BTreeMap<TurbineId, ErrorMetrics>>,
}

impl SetupErrors {
    /// Predicts the rows again, and sums the errors. That takes less memory than keeping every
    /// set-up's forecasts until the last set-up has said which rows are normal.
    pub(crate) fn measure(replay: &Replay, abnormal: &AbnormalRows) -> Result<Self> {
        let mut errors = Self::default();
        let models = &replay.models.models;
        for (index, batch) in models.chunks(TURBINES_AT_ONCE).enumerate() {
            (replay.on_progress)((index * TURBINES_AT_ONCE) as f32 / models.len() as f32)?;
            let rows_with_warm_up = |model: &LiveModel| {
                let rows = replay.rows_of(&model.turbine).unwrap_or_default();
                rows.during(Period::between(Some(model.start - WARM_UP), None))
            };
            let frames: Vec<_> = batch.iter().map(rows_with_warm_up).collect();
            let requests = batch
                .iter()
                .zip(&frames)
                .map(|(model, rows)| PredictionRequest {
                    model,
                    rows,
                    carry: Vec::new(),
                });
            let answers = replay.models.predictor.predict(requests.collect())?;

            for (model, answer) in batch.iter().zip(answers) {
                let normal_rows = abnormal.normal_rows(model, &answer.forecast);
                errors.add(&model.turbine, &answer.forecast, &normal_rows);
            }
        }
        Ok(errors)
    }

    fn add(&mut self, turbine: &TurbineId, forecast: &Forecast, rows: &[usize]) {
        for signal in &forecast.signals {
            let mut turbine_errors = ErrorAccumulator::default();
            let signal_errors = self.by_signal.entry(signal.signal.clone()).or_default();
            for errors in [&mut turbine_errors, signal_errors, &mut self.all_signals] {
                for &row in rows {
                    errors.add(signal.observed[row], signal.mean[row], signal.std[row]);
                }
            }
            if let Some(metrics) = turbine_errors.metrics() {
                self.by_turbine
                    .entry(signal.signal.clone())
                    .or_default()
                    .insert(turbine.clone(), metrics);
            }
        }
    }

    /// Each signal's accuracy, in the order of `signals`. `with_turbines` adds each turbine's.
    pub(crate) fn by_signal(&self, signals: &[Signal], with_turbines: bool) -> Vec<SignalAccuracy> {
        let accuracy = signals.iter().filter_map(|signal| {
            Some(SignalAccuracy {
                signal: signal.name.clone(),
                unit: signal.unit.clone(),
                metrics: self.by_signal.get(&signal.name)?.metrics()?,
                turbines: self
                    .by_turbine
                    .get(&signal.name)
                    .filter(|_| with_turbines)
                    .cloned()
                    .unwrap_or_default(),
            })
        });
        accuracy.collect()
    }

    /// The summary without the temperature error, which depends on the other set-ups.
    pub(crate) fn summary(&self, signals: &[Signal]) -> AccuracySummary {
        let power = signals
            .iter()
            .filter(|signal| signal.is(Role::Power))
            .find_map(|signal| {
                let metrics = self.by_signal.get(&signal.name)?.metrics()?;
                let (kw_per_unit, _) = signal.to_standard();
                Some((metrics, kw_per_unit))
            });
        let pooled = self.all_signals.metrics();
        AccuracySummary {
            power_rmse_kw: power.map(|(metrics, to_kw)| metrics.rmse * to_kw),
            power_mae_kw: power.map(|(metrics, to_kw)| metrics.mae * to_kw),
            temperature_mae_k: None,
            coverage_95: pooled.map(|metrics| metrics.coverage_95),
            calibration_error: pooled.map(|metrics| metrics.max_calibration_error),
            calibration: self.all_signals.calibration(),
        }
    }
}

/// Sets each result's mean temperature error.
///
/// Some temperatures are easier to predict than others. So the mean covers only those that are
/// common to all the set-ups that predict any temperature.
pub(crate) fn add_temperature_errors(results: &mut [SetupResult], signals: &[Signal]) {
    let error_in_kelvin = |result: &SetupResult, signal: &Signal| {
        let accuracy = result
            .accuracy
            .iter()
            .find(|accuracy| accuracy.signal == signal.name)?;
        let (kelvin_per_unit, _) = signal.to_standard();
        Some((accuracy.metrics.mae * kelvin_per_unit) as f32)
    };

    let temperatures: Vec<&Signal> = signals
        .iter()
        .filter(|signal| signal.is(Role::Temperature))
        .collect();
    let mut common = temperatures.clone();
    for result in results.iter() {
        if temperatures
            .iter()
            .any(|signal| error_in_kelvin(result, signal).is_some())
        {
            common.retain(|signal| error_in_kelvin(result, signal).is_some());
        }
    }

    for result in results {
        let mean = stats::mean(
            common
                .iter()
                .filter_map(|signal| error_in_kelvin(result, signal)),
        );
        result.accuracy_summary.temperature_mae_k = (!mean.is_nan()).then_some(mean.into());
    }
}
