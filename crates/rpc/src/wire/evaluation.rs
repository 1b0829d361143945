//! The results of an evaluation.

use prost::Message;
use rotorwatch_domain::{
    AccuracySummary, AlarmFigures, ErrorMetrics, Evaluation, FailureNotice, FaultGroup, FaultShape,
    Result, SetupResult, SignalAccuracy, Unit, YawTrials,
};
use rotorwatch_proto::v1;

use super::{Wire, optional_enum, or_empty, parse_optional, required, wire_enum};

wire_enum!(FaultShape: Ramp, Cooling, Spells, Step, Power);

/// The size in bytes of an evaluation's encoded message.
pub fn evaluation_bytes(evaluation: &Evaluation) -> usize {
    evaluation.clone().to_wire().encoded_len()
}

/// JSON has no number for NaN or infinity, so such a figure is sent as unset.
fn finite(figure: f64) -> Option<f64> {
    figure.is_finite().then_some(figure)
}

impl Wire for Evaluation {
    type Message = v1::Evaluation;

    fn to_wire(self) -> v1::Evaluation {
        v1::Evaluation {
            training: Some(self.training.to_wire()),
            monitored: Some(self.monitored.to_wire()),
            alarm_budget: self.alarm_budget,
            is_comparison: self.is_comparison,
            setups: self.setups.to_wire(),
        }
    }

    fn from_wire(message: v1::Evaluation) -> Result<Self> {
        Ok(Self {
            training: required(message.training, "training")?,
            monitored: required(message.monitored, "monitored")?,
            alarm_budget: message.alarm_budget,
            is_comparison: message.is_comparison,
            setups: Wire::from_wire(message.setups)?,
        })
    }
}

impl Wire for SetupResult {
    type Message = v1::SetupResult;

    fn to_wire(self) -> v1::SetupResult {
        v1::SetupResult {
            name: self.name,
            model: self.model,
            detector: self.detector,
            turbine_years: self.turbine_years,
            faults: Some(self.faults.to_wire()),
            faults_by_component: self.faults_by_component.to_wire(),
            faults_by_shape: self.faults_by_shape.to_wire(),
            yaw: Some(self.yaw.to_wire()),
            alarms: Some(self.alarms.to_wire()),
            budgets: self.budgets.to_wire(),
            failures: self.failures.to_wire(),
            share_alarmed: self.share_alarmed,
            unlike_peers: self.unlike_peers.to_wire(),
            accuracy: self.accuracy.to_wire(),
            accuracy_summary: Some(self.accuracy_summary.to_wire()),
            training_seconds: self.training_seconds,
            bytes_per_turbine: self.bytes_per_turbine,
        }
    }

    fn from_wire(message: v1::SetupResult) -> Result<Self> {
        Ok(Self {
            name: message.name,
            model: message.model,
            detector: message.detector,
            turbine_years: message.turbine_years,
            faults: required(message.faults, "faults")?,
            faults_by_component: Wire::from_wire(message.faults_by_component)?,
            faults_by_shape: Wire::from_wire(message.faults_by_shape)?,
            yaw: required(message.yaw, "yaw")?,
            alarms: required(message.alarms, "alarms")?,
            budgets: Wire::from_wire(message.budgets)?,
            failures: Wire::from_wire(message.failures)?,
            share_alarmed: message.share_alarmed,
            unlike_peers: Wire::from_wire(message.unlike_peers)?,
            accuracy: Wire::from_wire(message.accuracy)?,
            accuracy_summary: required(message.accuracy_summary, "accuracy_summary")?,
            training_seconds: message.training_seconds,
            bytes_per_turbine: message.bytes_per_turbine,
        })
    }
}

impl Wire for FaultGroup {
    type Message = v1::FaultGroup;

    fn to_wire(self) -> v1::FaultGroup {
        v1::FaultGroup {
            component: or_empty(self.component),
            shape: self.shape.to_wire().unwrap_or_default(),
            faults: self.faults,
            found: self.found,
            median_delay_days: self.median_delay_days,
            mean_days: self.mean_days,
        }
    }

    fn from_wire(message: v1::FaultGroup) -> Result<Self> {
        Ok(Self {
            component: parse_optional(&message.component)?,
            shape: optional_enum(message.shape)?,
            faults: message.faults,
            found: message.found,
            median_delay_days: message.median_delay_days,
            mean_days: message.mean_days,
        })
    }
}

impl Wire for YawTrials {
    type Message = v1::YawTrials;

    fn to_wire(self) -> v1::YawTrials {
        v1::YawTrials {
            faults: self.faults,
            found: self.found,
            median_minutes: self.median_minutes,
        }
    }

    fn from_wire(message: v1::YawTrials) -> Result<Self> {
        Ok(Self {
            faults: message.faults,
            found: message.found,
            median_minutes: message.median_minutes,
        })
    }
}

impl Wire for AlarmFigures {
    type Message = v1::AlarmFigures;

    fn to_wire(self) -> v1::AlarmFigures {
        v1::AlarmFigures {
            alarm_budget: self.alarm_budget,
            alarms: self.alarms,
            unexplained_per_turbine_year: self.unexplained_per_turbine_year,
            messages_per_turbine_year: self.messages_per_turbine_year,
            failures: self.failures,
            failures_warned: self.failures_warned,
            precision: self.precision,
            recall: self.recall,
            mean_notice_days: self.mean_notice_days,
            savings: self.savings,
        }
    }

    fn from_wire(message: v1::AlarmFigures) -> Result<Self> {
        Ok(Self {
            alarm_budget: message.alarm_budget,
            alarms: message.alarms,
            unexplained_per_turbine_year: message.unexplained_per_turbine_year,
            messages_per_turbine_year: message.messages_per_turbine_year,
            failures: message.failures,
            failures_warned: message.failures_warned,
            precision: message.precision,
            recall: message.recall,
            mean_notice_days: message.mean_notice_days,
            savings: message.savings,
        })
    }
}

impl Wire for FailureNotice {
    type Message = v1::FailureNotice;

    fn to_wire(self) -> v1::FailureNotice {
        v1::FailureNotice {
            turbine: self.turbine.to_wire(),
            component: or_empty(self.component),
            at: Some(self.at.to_wire()),
            text: self.text,
            notice_days: self.notice_days,
        }
    }

    fn from_wire(message: v1::FailureNotice) -> Result<Self> {
        Ok(Self {
            turbine: message.turbine.parse()?,
            component: parse_optional(&message.component)?,
            at: required(message.at, "at")?,
            text: message.text,
            notice_days: message.notice_days,
        })
    }
}

impl Wire for SignalAccuracy {
    type Message = v1::SignalAccuracy;

    fn to_wire(self) -> v1::SignalAccuracy {
        let turbines = self
            .turbines
            .into_iter()
            .map(|(turbine, metrics)| (turbine.to_wire(), metrics.to_wire()));
        v1::SignalAccuracy {
            signal: self.signal.to_string(),
            unit: self.unit.as_str().to_owned(),
            metrics: Some(self.metrics.to_wire()),
            turbines: turbines.collect(),
        }
    }

    fn from_wire(message: v1::SignalAccuracy) -> Result<Self> {
        let turbines = message
            .turbines
            .into_iter()
            .map(|(turbine, metrics)| Ok((turbine.parse()?, Wire::from_wire(metrics)?)));
        Ok(Self {
            signal: message.signal.parse()?,
            unit: Unit::new(&message.unit),
            metrics: required(message.metrics, "metrics")?,
            turbines: turbines.collect::<Result<_>>()?,
        })
    }
}

impl Wire for ErrorMetrics {
    type Message = v1::ErrorMetrics;

    fn to_wire(self) -> v1::ErrorMetrics {
        v1::ErrorMetrics {
            rows: self.rows,
            mae: self.mae,
            rmse: self.rmse,
            nmae: finite(self.nmae),
            nrmse: finite(self.nrmse),
            r2: self.r2,
            coverage_95: self.coverage_95,
            coverage_99: self.coverage_99,
            max_calibration_error: self.max_calibration_error,
        }
    }

    fn from_wire(message: v1::ErrorMetrics) -> Result<Self> {
        Ok(Self {
            rows: message.rows,
            mae: message.mae,
            rmse: message.rmse,
            nmae: message.nmae.unwrap_or(f64::NAN),
            nrmse: message.nrmse.unwrap_or(f64::NAN),
            r2: message.r2,
            coverage_95: message.coverage_95,
            coverage_99: message.coverage_99,
            max_calibration_error: message.max_calibration_error,
        })
    }
}

impl Wire for AccuracySummary {
    type Message = v1::AccuracySummary;

    fn to_wire(self) -> v1::AccuracySummary {
        let calibration = self
            .calibration
            .into_iter()
            .map(|(level, held)| v1::CalibrationPoint { level, held });
        v1::AccuracySummary {
            power_rmse_kw: self.power_rmse_kw,
            power_mae_kw: self.power_mae_kw,
            temperature_mae_k: self.temperature_mae_k,
            coverage_95: self.coverage_95,
            calibration_error: self.calibration_error,
            calibration: calibration.collect(),
        }
    }

    fn from_wire(message: v1::AccuracySummary) -> Result<Self> {
        Ok(Self {
            power_rmse_kw: message.power_rmse_kw,
            power_mae_kw: message.power_mae_kw,
            temperature_mae_k: message.temperature_mae_k,
            coverage_95: message.coverage_95,
            calibration_error: message.calibration_error,
            calibration: message
                .calibration
                .into_iter()
                .map(|point| (point.level, point.held))
                .collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normalised_errors_that_are_not_finite_are_sent_as_unset() {
        let metrics = ErrorMetrics::from_wire(v1::ErrorMetrics::default()).unwrap();
        let message = ErrorMetrics {
            mae: 0.5,
            nmae: f64::INFINITY,
            nrmse: f64::NAN,
            ..metrics
        }
        .to_wire();
        assert_eq!(
            (message.mae, message.nmae, message.nrmse),
            (0.5, None, None)
        );
    }
}
