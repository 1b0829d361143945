//! Whether a candidate may take over from the live model.

use rotorwatch_domain::{
    Component, Condition, Contest, Event, Forecast, Gate, GateOutcome, LeftOut, Period, Policy,
    Promotion, Reading, Signal, Span, Timestamp, Version, stats,
};

use crate::Errors;

/// A signal is judged on no fewer rows than these: two days of production.
const FEWEST_ROWS: u64 = 288;
/// No one signal's error may grow by more than this factor, whatever the others gain.
const WORST_RATIO: f64 = 1.5;
/// A band that is meant to hold half of the values, and holds more than this, is too wide to show a fault.
const FULLEST_HALF: f64 = 0.9;
/// A component is not judged on from this long before its logged failure until that long after.
const AROUND_FAILURE: (Span, Span) = (Span::days(30), Span::days(2));

/// What both models are heard on.
pub struct Hearing {
    pub policy: Policy,
    pub against: Version,
    pub period: Period,
    /// The turbine's.
    pub events: Vec<Event>,
    /// A model gains nothing by following a fault, so these periods do not count.
    pub alarmed: Vec<LeftOut>,
}

/// One model's answer for the hearing's rows.
pub struct Contender {
    pub targets: Vec<Signal>,
    pub forecast: Forecast,
    /// The component and the time of each warning that it would have raised.
    pub warnings: Vec<(Component, Timestamp)>,
}

impl Hearing {
    /// The periods in which a component is, or may be, at fault.
    fn doubtful(&self, component: Option<&Component>) -> Vec<Period> {
        let concerns = |own: &Option<Component>| own.is_none() || own.as_ref() == component;
        let failures = self
            .events
            .iter()
            .filter(|event| event.is_fault() && concerns(&event.component));
        let failures = failures.map(|event| {
            Period::new(
                event.start - AROUND_FAILURE.0,
                event.rows().until + AROUND_FAILURE.1,
            )
        });
        failures
            .chain(
                self.alarmed
                    .iter()
                    .filter(|own| concerns(&own.component))
                    .map(|own| own.period),
            )
            .collect()
    }

    pub fn verdict(&self, candidate: &Contender, live: &Contender) -> Gate {
        let mut all = Errors::default();
        let mut signals = Vec::new();
        let mut rows = 0;
        for target in &candidate.targets {
            let forecasts = [&candidate.forecast, &live.forecast];
            let [Some(new), Some(old)] = forecasts.map(|forecast| forecast.signal(&target.name))
            else {
                continue;
            };
            let doubtful = self.doubtful(target.component.as_ref());
            let is_sound = |&row: &usize| {
                let believed = |forecast: &Forecast| {
                    forecast
                        .readings(&target.name)
                        .is_none_or(|readings| readings[row] == Reading::Good)
                };
                forecasts.iter().all(|forecast| {
                    forecast.conditions[row] == Condition::Normal && believed(forecast)
                }) && !doubtful
                    .iter()
                    .any(|period| period.contains(live.forecast.times[row]))
            };
            let sound: Vec<usize> = (0..live.forecast.times.len()).filter(is_sound).collect();
            if sound.len() as u64 >= FEWEST_ROWS {
                let [candidate, live] = [new, old].map(|own| {
                    stats::mean(
                        sound
                            .iter()
                            .map(|&row| (own.observed[row] - own.mean[row]).abs()),
                    )
                    .into()
                });
                sound
                    .iter()
                    .for_each(|&row| all.add(new.observed[row], new.mean[row], new.std[row]));
                signals.push(Contest {
                    signal: target.name.clone(),
                    candidate,
                    live,
                });
                rows = rows.max(sound.len() as u64);
            }
        }
        let logs = signals
            .iter()
            .map(|contest| (contest.candidate / contest.live).ln());
        let error_ratio = Some((logs.sum::<f64>() / signals.len() as f64).exp())
            .filter(|ratio| ratio.is_finite());
        let unexplained = |contender: &Contender| {
            let explained = |(component, at): &&(Component, Timestamp)| {
                self.doubtful(Some(component))
                    .iter()
                    .any(|period| period.contains(*at))
            };
            contender
                .warnings
                .iter()
                .filter(|warning| !explained(warning))
                .count() as u32
        };
        let gate = Gate {
            outcome: GateOutcome::Waiting,
            reason: String::new(),
            against: self.against,
            period: self.period,
            rows,
            coverage: all.metrics().map(|metrics| metrics.coverage_95),
            error_ratio,
            signals,
            warnings: (self.policy.promotion == Promotion::Shadow)
                .then(|| (unexplained(candidate), unexplained(live))),
        };
        let half = all
            .calibration()
            .into_iter()
            .find(|(level, _)| *level >= 0.5)
            .map_or(0.0, |(_, held)| held);
        let (outcome, reason) = self.decide(&gate, half, candidate, live);
        Gate {
            outcome,
            reason,
            ..gate
        }
    }

    /// `half` is the share of the values inside the candidate's 50% band.
    fn decide(
        &self,
        gate: &Gate,
        half: f64,
        candidate: &Contender,
        live: &Contender,
    ) -> (GateOutcome, String) {
        let policy = &self.policy;
        let against = self.against;
        let is_kept =
            |target: &&Signal| candidate.targets.iter().any(|own| own.name == target.name);
        let is_alarmed = |target: &Signal| {
            self.alarmed.iter().any(|own| {
                own.period.until >= self.period.until && own.component == target.component
            })
        };
        let dropped = live
            .targets
            .iter()
            .find(|target| !is_kept(target) && is_alarmed(target));
        if let Some(target) = dropped {
            return (
                GateOutcome::Failed,
                format!(
                    "It does not predict {}, which is under an alarm.",
                    target.name
                ),
            );
        }
        if !live.targets.iter().any(|target| is_kept(&target)) {
            return (
                GateOutcome::Failed,
                format!("It shares no signal with version {against}, so they cannot be compared."),
            );
        }
        if policy.promotion == Promotion::Shadow && self.period.length() < policy.trial() {
            return (
                GateOutcome::Waiting,
                format!(
                    "It runs in the shadow until {}.",
                    (self.period.from + policy.trial()).date()
                ),
            );
        }
        let (Some(coverage), Some(ratio)) = (gate.coverage, gate.error_ratio) else {
            return (
                GateOutcome::Waiting,
                format!(
                    "It needs {FEWEST_ROWS} normal rows that neither it nor version {against} was trained on."
                ),
            );
        };
        let percent = |share: f64| format!("{:.1}%", 100.0 * share);
        let errors = format!(
            "Its errors are {} {} than those of version {against}",
            percent((ratio - 1.0).abs()),
            if ratio > 1.0 { "larger" } else { "smaller" }
        );
        let spoilt = gate
            .signals
            .iter()
            .find(|contest| contest.candidate > (WORST_RATIO + policy.tolerance) * contest.live);
        let fault = match (spoilt, gate.warnings) {
            _ if ratio > 1.0 + policy.tolerance => format!("{errors}."),
            (
                Some(Contest {
                    signal,
                    candidate,
                    live,
                }),
                _,
            ) => {
                format!(
                    "Its error on {signal} is {:.1} times that of version {against}.",
                    candidate / live
                )
            }
            _ if coverage < policy.least_coverage => {
                format!(
                    "Its 95% band holds only {} of the values.",
                    percent(coverage)
                )
            }
            _ if half > FULLEST_HALF => {
                format!(
                    "Its bands are too wide: that for 50% holds {} of the values.",
                    percent(half)
                )
            }
            (_, Some((own, other))) if own > other => {
                format!(
                    "In the shadow it raised {own} unexplained warnings, and version {against} {other}."
                )
            }
            _ => {
                return (
                    GateOutcome::Passed,
                    format!(
                        "{errors}, and its 95% band holds {} of the values.",
                        percent(coverage)
                    ),
                );
            }
        };
        (GateOutcome::Failed, fault)
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::SignalForecast;
    use statrs::distribution::{ContinuousCDF, Normal};

    use super::*;
    use crate::logbook::tests::day;

    const NAMES: [&str; 2] = ["gearbox", "generator"];

    /// Each signal's errors are normal, of the first deviation, and it says that they are of the second.
    fn contender(rows: usize, signals: &[(f32, f32)]) -> Contender {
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
        Contender {
            targets: targets.collect(),
            forecast,
            warnings: Vec::new(),
        }
    }

    fn hearing() -> Hearing {
        Hearing {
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
            let gate = hearing().verdict(
                &contender(rows, &signals),
                &contender(rows, &[(1.0, 1.0); 2]),
            );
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
        let hearing = Hearing {
            alarmed: vec![alarm],
            ..hearing()
        };
        let live = contender(1000, &[(1.0, 1.0), (9.0, 1.0)]);
        assert!(
            hearing
                .verdict(&contender(1000, &[(1.2, 1.2), (1.0, 1.0)]), &live)
                .reason
                .contains("20.0% larger")
        );
        assert!(
            hearing
                .verdict(&contender(1000, &[(0.5, 0.5)]), &live)
                .reason
                .contains("does not predict generator")
        );
    }

    #[test]
    fn in_the_shadow_it_must_last_the_days_and_raise_no_more() {
        let policy = Policy {
            promotion: Promotion::Shadow,
            ..Policy::default()
        };
        let mut candidate = contender(1000, &[(0.9, 0.9); 2]);
        let live = contender(1000, &[(1.0, 1.0); 2]);
        let outcome = |days, candidate: &Contender| {
            Hearing {
                policy: policy.clone(),
                period: Period::new(day(0), day(days)),
                ..hearing()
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
}
