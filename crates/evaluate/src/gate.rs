//! The promotion gate, which decides whether a candidate may replace the live model.
//!
//! The trainer runs both models on recent rows that neither was trained on, and calls
//! [`GateEvidence::verdict`]. The registry stores that verdict and acts on it.

use rotorwatch_domain::{
    Component, Condition, Contest, Event, Forecast, Gate, GateOutcome, LeftOut, Period, Policy,
    Promotion, Reading, Signal, SignalForecast, Span, Timestamp, Version, stats,
};

use crate::ErrorAccumulator;

/// A signal is compared only if it has this many usable rows: two days of production.
const MIN_ROWS: u64 = 288;
/// On each signal, the candidate's error divided by the live model's may be at most this plus the
/// policy's tolerance, whatever the other signals gain.
const MAX_SIGNAL_ERROR_RATIO: f64 = 1.5;
/// A 50% band that holds more than this share of the values is too wide to show a fault.
const MAX_COVERAGE_50: f64 = 0.9;
/// A component's rows are not compared for this long before a logged failure or repair begins.
const BEFORE_FAILURE: Span = Span::days(30);
/// A component's rows are not compared for this long after a logged failure or repair ends.
const AFTER_FAILURE: Span = Span::days(2);

/// The policy, the period and the known faults on which one turbine's two models are compared.
pub struct GateEvidence {
    pub policy: Policy,
    /// The live model's version.
    pub against: Version,
    /// The period that the models are compared in. The gate does not cut the forecasts to it.
    pub period: Period,
    /// The turbine's logged events.
    pub events: Vec<Event>,
    /// The periods under an alarm. Their rows are not compared, so a model gains nothing by
    /// predicting a faulty component's values well.
    pub alarmed: Vec<LeftOut>,
}

/// What one model predicted and warned of in the gate's period.
pub struct ModelOutput {
    pub targets: Vec<Signal>,
    pub forecast: Forecast,
    /// The component and the time of each warning that the model would have raised.
    pub warnings: Vec<(Component, Timestamp)>,
}

impl GateEvidence {
    /// Compares the two models, and decides whether the candidate passes. Both forecasts must have
    /// the same times.
    pub fn verdict(&self, candidate: &ModelOutput, live: &ModelOutput) -> Gate {
        let mut candidate_errors = ErrorAccumulator::default();
        let mut signals = Vec::new();
        let mut most_rows = 0;
        for target in &candidate.targets {
            let Some(candidate_signal) = candidate.forecast.signal(&target.name) else {
                continue;
            };
            let Some(live_signal) = live.forecast.signal(&target.name) else {
                continue;
            };
            let rows = self.comparable_rows(target, &candidate.forecast, &live.forecast);
            if (rows.len() as u64) < MIN_ROWS {
                continue;
            }

            for &row in &rows {
                candidate_errors.add(
                    candidate_signal.observed[row],
                    candidate_signal.mean[row],
                    candidate_signal.std[row],
                );
            }
            signals.push(Contest {
                signal: target.name.clone(),
                candidate: mean_absolute_error(candidate_signal, &rows),
                live: mean_absolute_error(live_signal, &rows),
            });
            most_rows = most_rows.max(rows.len() as u64);
        }

        let is_shadow_trial = self.policy.promotion == Promotion::Shadow;
        let mut gate = Gate {
            outcome: GateOutcome::Waiting,
            reason: String::new(),
            against: self.against,
            period: self.period,
            rows: most_rows,
            coverage: candidate_errors
                .metrics()
                .map(|metrics| metrics.coverage_95),
            error_ratio: mean_error_ratio(&signals),
            signals,
            warnings: is_shadow_trial.then(|| {
                (
                    self.unexplained_warnings(candidate),
                    self.unexplained_warnings(live),
                )
            }),
        };
        let coverage_50 = candidate_errors
            .calibration()
            .into_iter()
            .find(|(level, _)| *level >= 0.5)
            .map_or(0.0, |(_, coverage)| coverage);
        (gate.outcome, gate.reason) = self.decide(&gate, coverage_50, candidate, live);
        gate
    }

    /// The periods in which a component is, or may be, at fault.
    fn suspect_periods(&self, component: Option<&Component>) -> Vec<Period> {
        // A failure or an alarm that names no component affects every component.
        let affects = |named: &Option<Component>| named.is_none() || named.as_ref() == component;
        let mut periods = Vec::new();
        for event in &self.events {
            if event.is_fault() && affects(&event.component) {
                periods.push(Period::new(
                    event.start - BEFORE_FAILURE,
                    event.rows().until + AFTER_FAILURE,
                ));
            }
        }
        for alarm in &self.alarmed {
            if affects(&alarm.component) {
                periods.push(alarm.period);
            }
        }
        periods
    }

    /// The rows that are normal in both forecasts, in which `target` has a good reading and its
    /// component is in no suspect period.
    fn comparable_rows(
        &self,
        target: &Signal,
        candidate: &Forecast,
        live: &Forecast,
    ) -> Vec<usize> {
        let suspect_periods = self.suspect_periods(target.component.as_ref());
        let is_suspect = |time| suspect_periods.iter().any(|period| period.contains(time));
        let is_usable = |forecast: &Forecast, row: usize| {
            forecast.conditions[row] == Condition::Normal
                && forecast
                    .readings(&target.name)
                    .is_none_or(|readings| readings[row] == Reading::Good)
        };
        (0..live.times.len())
            .filter(|&row| {
                is_usable(candidate, row) && is_usable(live, row) && !is_suspect(live.times[row])
            })
            .collect()
    }

    /// The number of a model's warnings that fall in no suspect period of their component.
    fn unexplained_warnings(&self, model: &ModelOutput) -> u32 {
        let mut count = 0;
        for (component, raised_at) in &model.warnings {
            let periods = self.suspect_periods(Some(component));
            if !periods.iter().any(|period| period.contains(*raised_at)) {
                count += 1;
            }
        }
        count
    }

    /// Applies the rules to the figures in `gate`, and returns the outcome and its reason. The
    /// first rule that the candidate does not meet decides. `coverage_50` is the share of the
    /// values inside the candidate's 50% band.
    fn decide(
        &self,
        gate: &Gate,
        coverage_50: f64,
        candidate: &ModelOutput,
        live: &ModelOutput,
    ) -> (GateOutcome, String) {
        let policy = &self.policy;
        let against = self.against;
        if let Some(reason) = self.missing_target_reason(candidate, live) {
            return (GateOutcome::Failed, reason);
        }
        if policy.promotion == Promotion::Shadow && self.period.length() < policy.gate_span() {
            let trial_end = self.period.from + policy.gate_span();
            let reason = format!("It runs in the shadow until {}.", trial_end.format_date());
            return (GateOutcome::Waiting, reason);
        }
        let (Some(coverage), Some(ratio)) = (gate.coverage, gate.error_ratio) else {
            let reason = format!(
                "It needs {MIN_ROWS} normal rows that neither it nor version {against} was \
                 trained on."
            );
            return (GateOutcome::Waiting, reason);
        };

        let error_comparison = format!(
            "Its errors are {} {} than those of version {against}",
            percent((ratio - 1.0).abs()),
            if ratio > 1.0 { "larger" } else { "smaller" }
        );
        if ratio > 1.0 + policy.tolerance {
            return (GateOutcome::Failed, format!("{error_comparison}."));
        }

        let max_ratio = MAX_SIGNAL_ERROR_RATIO + policy.tolerance;
        for contest in &gate.signals {
            if contest.candidate > max_ratio * contest.live {
                let reason = format!(
                    "Its error on {} is {:.1} times that of version {against}.",
                    contest.signal,
                    contest.candidate / contest.live
                );
                return (GateOutcome::Failed, reason);
            }
        }

        if coverage < policy.least_coverage {
            let reason = format!(
                "Its 95% band holds only {} of the values.",
                percent(coverage)
            );
            return (GateOutcome::Failed, reason);
        }
        if coverage_50 > MAX_COVERAGE_50 {
            let reason = format!(
                "Its bands are too wide: that for 50% holds {} of the values.",
                percent(coverage_50)
            );
            return (GateOutcome::Failed, reason);
        }

        if let Some((candidate_warnings, live_warnings)) = gate.warnings
            && candidate_warnings > live_warnings
        {
            let reason = format!(
                "In the shadow it raised {candidate_warnings} unexplained warnings, and version \
                 {against} {live_warnings}."
            );
            return (GateOutcome::Failed, reason);
        }

        let reason = format!(
            "{error_comparison}, and its 95% band holds {} of the values.",
            percent(coverage)
        );
        (GateOutcome::Passed, reason)
    }

    /// The reason to refuse a candidate that drops a target under an open alarm, or that shares no
    /// target with the live model.
    fn missing_target_reason(&self, candidate: &ModelOutput, live: &ModelOutput) -> Option<String> {
        let is_kept = |target: &Signal| {
            candidate
                .targets
                .iter()
                .any(|kept| kept.name == target.name)
        };
        // An alarm counts as open if it lasts until the end of the gate's period. Only an alarm on
        // the target's component counts here, and not one that names no component.
        let has_open_alarm = |target: &Signal| {
            self.alarmed.iter().any(|alarm| {
                alarm.period.until >= self.period.until && alarm.component == target.component
            })
        };
        for target in &live.targets {
            if !is_kept(target) && has_open_alarm(target) {
                return Some(format!(
                    "It does not predict {}, which is under an alarm.",
                    target.name
                ));
            }
        }
        if !live.targets.iter().any(is_kept) {
            return Some(format!(
                "It shares no signal with version {}, so they cannot be compared.",
                self.against
            ));
        }
        None
    }
}

/// The mean absolute error over `rows`. A row whose value or prediction is NaN is skipped.
fn mean_absolute_error(forecast: &SignalForecast, rows: &[usize]) -> f64 {
    let errors = rows
        .iter()
        .map(|&row| (forecast.observed[row] - forecast.mean[row]).abs());
    stats::mean(errors).into()
}

/// The geometric mean, over the signals, of the candidate's error divided by the live model's.
/// `None` if that is not finite, as with no signals.
fn mean_error_ratio(signals: &[Contest]) -> Option<f64> {
    let log_ratios = signals
        .iter()
        .map(|contest| (contest.candidate / contest.live).ln());
    let ratio = (log_ratios.sum::<f64>() / signals.len() as f64).exp();
    ratio.is_finite().then_some(ratio)
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{EventKind, SensorTrace};
    use statrs::distribution::{ContinuousCDF, Normal};

    use super::*;
    use crate::logbook::tests::day;

    const NAMES: [&str; 2] = ["gearbox", "generator"];

    /// Each of `signals` is the true standard deviation of a signal's normally distributed errors,
    /// and the one that the model claims.
    fn model_output(rows: usize, signals: &[(f32, f32)]) -> ModelOutput {
        let noise =
            |row: usize| Normal::standard().inverse_cdf(((row % 100) as f64 + 0.5) / 100.0) as f32;
        let forecasts = NAMES
            .iter()
            .zip(signals)
            .map(|(name, &(error, std))| SignalForecast {
                observed: vec![0.0; rows],
                mean: (0..rows).map(|row| error * noise(row)).collect(),
                std: vec![std; rows],
                ..SignalForecast::missing(name.parse().unwrap(), rows)
            });
        let times = (0..rows as i64)
            .map(|row| day(0) + Span::ROW * row)
            .collect();
        let conditions = vec![Condition::Normal; rows];
        let targets = NAMES.iter().take(signals.len()).map(|name| Signal {
            component: name.parse().ok(),
            ..Signal::unknown(name.parse().unwrap())
        });
        let forecast = Forecast {
            times,
            conditions,
            signals: forecasts.collect(),
            sensors: Vec::new(),
        };
        ModelOutput {
            targets: targets.collect(),
            forecast,
            warnings: Vec::new(),
        }
    }

    fn evidence() -> GateEvidence {
        GateEvidence {
            policy: Policy::default(),
            against: Version(1),
            period: Period::new(day(0), day(14)),
            events: Vec::new(),
            alarmed: Vec::new(),
        }
    }

    #[test]
    fn each_way_to_fail_has_its_reason() {
        let cases = [
            (
                1000,
                [(0.5, 0.5), (1.28, 1.28)],
                GateOutcome::Passed,
                "20.0% smaller",
            ),
            (
                1000,
                [(1.1, 1.1), (1.1, 1.1)],
                GateOutcome::Failed,
                "10.0% larger",
            ),
            (
                1000,
                [(0.2, 0.2), (2.0, 2.0)],
                GateOutcome::Failed,
                "generator is 2.0 times",
            ),
            (
                1000,
                [(0.9, 0.3), (0.9, 0.3)],
                GateOutcome::Failed,
                "holds only 48.0%",
            ),
            (
                1000,
                [(0.9, 9.0), (0.9, 9.0)],
                GateOutcome::Failed,
                "too wide",
            ),
            (
                200,
                [(0.5, 0.5), (0.5, 0.5)],
                GateOutcome::Waiting,
                "needs 288",
            ),
        ];
        for (rows, signals, outcome, reason) in cases {
            let candidate = model_output(rows, &signals);
            let live = model_output(rows, &[(1.0, 1.0); 2]);
            let gate = evidence().verdict(&candidate, &live);
            assert!(
                gate.outcome == outcome && gate.reason.contains(reason),
                "{gate:?}"
            );
        }
    }

    #[test]
    fn following_a_fault_earns_nothing_and_dropping_its_signal_fails() {
        let alarm = LeftOut {
            component: "generator".parse().ok(),
            period: Period::between(Some(day(-9)), None),
            reason: String::new(),
        };
        let evidence = GateEvidence {
            alarmed: vec![alarm],
            ..evidence()
        };
        let live = model_output(1000, &[(1.0, 1.0), (9.0, 1.0)]);

        let follows_the_fault = model_output(1000, &[(1.2, 1.2), (1.0, 1.0)]);
        let gate = evidence.verdict(&follows_the_fault, &live);
        assert!(gate.reason.contains("20.0% larger"));

        let drops_the_signal = model_output(1000, &[(0.5, 0.5)]);
        let gate = evidence.verdict(&drops_the_signal, &live);
        assert!(gate.reason.contains("does not predict generator"));
    }

    #[test]
    fn a_shadow_candidate_must_finish_its_trial_and_raise_no_more_warnings() {
        let policy = Policy {
            promotion: Promotion::Shadow,
            ..Policy::default()
        };
        let mut candidate = model_output(1000, &[(0.9, 0.9); 2]);
        let live = model_output(1000, &[(1.0, 1.0); 2]);
        let outcome = |days, candidate: &ModelOutput| {
            GateEvidence {
                policy: policy.clone(),
                period: Period::new(day(0), day(days)),
                ..evidence()
            }
            .verdict(candidate, &live)
            .outcome
        };
        assert_eq!(
            [outcome(13, &candidate), outcome(14, &candidate)],
            [GateOutcome::Waiting, GateOutcome::Passed]
        );
        candidate
            .warnings
            .push(("gearbox".parse().unwrap(), day(3)));
        assert_eq!(outcome(14, &candidate), GateOutcome::Failed);
    }

    fn gearbox_event(kind: EventKind, start: Timestamp) -> Event {
        Event {
            turbine: "A".parse().unwrap(),
            kind,
            component: "gearbox".parse().ok(),
            start,
            end: None,
            text: String::new(),
        }
    }

    #[test]
    fn two_days_of_rows_are_just_enough() {
        let outcome = |rows| {
            let candidate = model_output(rows, &[(0.9, 0.9)]);
            let live = model_output(rows, &[(1.0, 1.0)]);
            evidence().verdict(&candidate, &live).outcome
        };
        assert_eq!(outcome(287), GateOutcome::Waiting);
        assert_eq!(outcome(288), GateOutcome::Passed);
    }

    #[test]
    fn the_rows_around_a_logged_fault_of_the_component_or_the_turbine_are_not_compared() {
        // The rows cover the first week.
        let model = model_output(7 * 144, &[(1.0, 1.0)]);
        let whole_days_compared = |event| {
            let evidence = GateEvidence {
                events: vec![event],
                ..evidence()
            };
            evidence.verdict(&model, &model).rows / 144
        };

        let later_failure = gearbox_event(EventKind::Failure, day(34));
        assert_eq!(whole_days_compared(later_failure.clone()), 4);
        let earlier_repair = gearbox_event(EventKind::Repair, day(-1));
        assert_eq!(whole_days_compared(earlier_repair), 5);
        let maintenance = gearbox_event(EventKind::Maintenance, day(3));
        assert_eq!(whole_days_compared(maintenance), 7);

        let failure_of = |component| Event {
            component,
            ..later_failure.clone()
        };
        assert_eq!(whole_days_compared(failure_of(None)), 4);
        assert_eq!(whole_days_compared(failure_of("generator".parse().ok())), 7);
    }

    #[test]
    fn a_row_is_not_compared_if_either_model_finds_it_abnormal_or_its_reading_bad() {
        let clean = model_output(1000, &[(1.0, 1.0)]);
        let mut flawed = model_output(1000, &[(1.0, 1.0)]);
        flawed.forecast.conditions[..100].fill(Condition::Curtailed);
        let mut readings = vec![Reading::Good; 1000];
        readings[990..].fill(Reading::Frozen);
        flawed.forecast.sensors.push(SensorTrace {
            signal: "gearbox".parse().unwrap(),
            readings,
        });

        assert_eq!(evidence().verdict(&flawed, &clean).rows, 890);
        assert_eq!(evidence().verdict(&clean, &flawed).rows, 890);
    }

    #[test]
    fn a_warning_that_a_logged_failure_explains_does_not_count() {
        let mut evidence = evidence();
        evidence.policy.promotion = Promotion::Shadow;
        evidence.events = vec![gearbox_event(EventKind::Failure, day(10))];
        let live = model_output(1000, &[(1.0, 1.0); 2]);
        let mut candidate = model_output(1000, &[(0.9, 0.9); 2]);
        candidate.warnings = vec![("gearbox".parse().unwrap(), day(3))];

        let gate = evidence.verdict(&candidate, &live);
        assert_eq!(gate.warnings, Some((0, 0)));
        assert_eq!(gate.outcome, GateOutcome::Passed);
    }

    #[test]
    fn the_tolerance_raises_the_limits_on_the_mean_error_and_on_each_signal() {
        let mut evidence = evidence();
        evidence.policy.tolerance = 0.2;
        let live = model_output(1000, &[(1.0, 1.0); 2]);
        let outcome = |errors: [f32; 2]| {
            let candidate = model_output(1000, &errors.map(|error| (error, error)));
            evidence.verdict(&candidate, &live).outcome
        };
        assert_eq!(outcome([1.15, 1.15]), GateOutcome::Passed);
        assert_eq!(outcome([1.25, 1.25]), GateOutcome::Failed);
        assert_eq!(outcome([0.5, 1.65]), GateOutcome::Passed);
        assert_eq!(outcome([0.5, 1.75]), GateOutcome::Failed);
    }

    #[test]
    fn a_signal_may_be_dropped_once_its_alarm_has_ended() {
        let mut evidence = evidence();
        evidence.alarmed = vec![LeftOut {
            component: "generator".parse().ok(),
            period: Period::new(day(1), day(2)),
            reason: String::new(),
        }];
        let candidate = model_output(1000, &[(0.9, 0.9)]);
        let live = model_output(1000, &[(1.0, 1.0); 2]);
        let gate = evidence.verdict(&candidate, &live);
        assert_eq!(gate.outcome, GateOutcome::Passed);
    }

    #[test]
    fn a_candidate_that_shares_no_signal_with_the_live_model_fails() {
        let mut candidate = model_output(1000, &[(0.9, 0.9); 2]);
        candidate.targets.remove(0);
        let live = model_output(1000, &[(1.0, 1.0)]);
        let gate = evidence().verdict(&candidate, &live);
        assert_eq!(gate.outcome, GateOutcome::Failed);
        assert!(gate.reason.contains("shares no signal"));
    }
}
