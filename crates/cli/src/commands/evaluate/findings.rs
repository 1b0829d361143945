//! What an evaluation of one farm finds.

use std::collections::BTreeMap;

use anyhow::Result;
use rotorwatch_detect::MonitoredWindow;
use rotorwatch_domain::{Alarm, AlarmKind, Period, SignalName, Span, TurbineId, Unit};
use rotorwatch_evaluate::{Errors, Fault, Metrics, Notice, Verdicts};
use serde::Serialize;

use super::injected::{self, Injected, Trial};
use crate::{
    bench::{Bench, Injection},
    output::{self, cell, say},
    progress::Bar,
};

/// The alarm budgets that the logbook is judged under, beside the farm's own.
const BUDGETS: [f64; 7] = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0];

#[derive(Serialize)]
pub(super) struct Findings {
    monitored: Period,
    turbine_years: f64,
    alarm_budget: f64,
    /// Of all turbines together, and of each.
    accuracy: Vec<SignalAccuracy>,
    /// For each component, and then for all together.
    injected: Vec<Injected>,
    injected_by_shape: Vec<Injected>,
    /// The standing findings. They count neither as alarms nor as messages.
    unlike_peers: Vec<Alarm>,
    /// Under the farm's own budget.
    failures: Vec<Notice>,
    limits: Vec<UnderBudget>,
    pub(super) notes: Vec<String>,
}

#[derive(Serialize)]
struct SignalAccuracy {
    signal: SignalName,
    unit: Unit,
    #[serde(flatten)]
    metrics: Metrics,
    turbines: BTreeMap<TurbineId, Metrics>,
}

#[derive(Serialize)]
struct UnderBudget {
    alarm_budget: f64,
    alarms: usize,
    unexplained_per_turbine_year: f64,
    /// Alarms of any severity: all that an operator has to read.
    messages_per_turbine_year: f64,
    precision: Option<f64>,
    recall: Option<f64>,
    mean_notice_days: Option<f64>,
    savings: Option<f64>,
}

impl Findings {
    pub(super) async fn gather(
        bench: &Bench<'_>,
        injection: &Injection,
        rounds: u8,
        budgeted: bool,
    ) -> Result<Self> {
        let (window, sizes) = (Span::days(injection.notice_days), injection.sizes());
        let (farm, summary, monitored) =
            (&bench.imported.farm, &bench.imported.summary, bench.imported.monitored);
        let (bar, steps) = (Bar::new("Evaluating"), (BUDGETS.len() + usize::from(rounds)) as f32);
        let predicted = bench.predict(&|_, _| ()).await?;
        let turbine_years = bench.turbine_years();
        let MonitoredWindow { alarms, scores, .. } = bench.monitor(predicted.clone(), farm.alarm_budget);
        let forecasts: Vec<_> =
            scores.into_iter().map(|(turbine, scores)| (turbine, scores.forecast)).collect();

        let accuracy = farm.signals.iter().filter_map(|signal| {
            let (mut all, mut turbines) = (Errors::default(), BTreeMap::new());
            for (turbine, forecast, own) in forecasts
                .iter()
                .filter_map(|(turbine, forecast)| Some((turbine, forecast, forecast.signal(&signal.name)?)))
            {
                let mut errors = Errors::default();
                [&mut all, &mut errors]
                    .into_iter()
                    .for_each(|errors| errors.add_normal(own, &forecast.conditions));
                turbines.extend(errors.metrics().map(|metrics| (turbine.clone(), metrics)));
            }
            Some(SignalAccuracy {
                signal: signal.name.clone(),
                unit: signal.unit.clone(),
                metrics: all.metrics()?,
                turbines,
            })
        });
        let accuracy: Vec<SignalAccuracy> = accuracy.collect();

        let mut budgets: Vec<f64> = BUDGETS
            .into_iter()
            .filter(|&budget| budgeted && budget != farm.alarm_budget)
            .chain([farm.alarm_budget])
            .collect();
        budgets.sort_by(f64::total_cmp);
        let mut limits = Vec::new();
        for alarm_budget in budgets {
            bar.set(limits.len() as f32 / steps);
            let mut messages = bench.monitor(predicted.clone(), alarm_budget).alarms;
            messages.retain(|alarm| alarm.kind != AlarmKind::UnlikePeers);
            let verdicts = Verdicts::new(&messages, &summary.events, monitored, window);
            limits.push(UnderBudget {
                alarm_budget,
                alarms: verdicts.alarms,
                unexplained_per_turbine_year: verdicts.unexplained.len() as f64 / turbine_years,
                messages_per_turbine_year: messages.len() as f64 / turbine_years,
                precision: verdicts.precision(),
                recall: verdicts.recall(),
                mean_notice_days: verdicts.mean_notice_days(),
                savings: verdicts.savings(&summary.costs),
            });
            // Lets an interruption through.
            tokio::task::yield_now().await;
        }

        let predicted_signals: Vec<_> = farm
            .signals
            .iter()
            .filter(|signal| accuracy.iter().any(|own| own.signal == signal.name))
            .cloned()
            .collect();
        let mut trials = Vec::new();
        for round in 0..rounds {
            bar.set((BUDGETS.len() + usize::from(round)) as f32 / steps);
            let mut faults = Fault::plan(
                &predicted_signals,
                &bench.turbines(),
                &summary.events,
                monitored,
                sizes,
                round.into(),
            );
            faults.retain(|fault| bench.can_show(fault));
            let with_faults = bench.monitor(bench.predict_with(&faults).await?, farm.alarm_budget).alarms;
            trials.extend(
                faults.into_iter().map(|fault| Trial { delay: fault.delay(&with_faults, &alarms), fault }),
            );
        }

        let failures = Verdicts::new(&alarms, &summary.events, monitored, window).failures;
        Ok(Self {
            monitored,
            turbine_years,
            alarm_budget: farm.alarm_budget,
            accuracy,
            injected: injected::by_component(&trials),
            injected_by_shape: injected::by_shape(&trials),
            unlike_peers: alarms.into_iter().filter(|alarm| alarm.kind == AlarmKind::UnlikePeers).collect(),
            failures,
            limits,
            notes: summary.notes.clone(),
        })
    }

    pub(super) fn print(&self) -> Result<()> {
        let percent = |share: f64| format!("{:.1}%", 100.0 * share);
        let tenths = |value: Option<f64>| cell(value.map(|value| format!("{value:.1}")));
        let section = |title: &str| say("").and_then(|()| say(title));
        let (from, until) = (self.monitored.from.date(), (self.monitored.until - Span::ROW).date());
        say(format_args!(
            "Monitored from {from} to {until}: {:.1} turbine-years, with a budget of {} false alarms in each.",
            self.turbine_years, self.alarm_budget
        ))?;

        section("Accuracy and calibration, on the rows of normal operation")?;
        let rows = self.accuracy.iter().map(|SignalAccuracy { signal, unit, metrics: m, .. }| {
            let [mae, rmse] = [m.mae, m.rmse].map(|error| format!("{error:.2}"));
            [
                signal.to_string(),
                unit.to_string(),
                mae,
                rmse,
                percent(m.nmae),
                percent(m.nrmse),
                format!("{:.3}", m.r2),
                percent(m.coverage_95),
                percent(m.max_calibration_error),
            ]
        });
        output::table(
            ["signal", "unit", "mae", "rmse", "nmae", "nrmse", "r²", "in 95% band", "calibration error"],
            rows,
        )?;

        section("Faults injected into these rows")?;
        injected::print("component", &self.injected)?;
        say("")?;
        injected::print("shape", &self.injected_by_shape)?;

        if !self.unlike_peers.is_empty() {
            section("Unlike their peers in the training rows")?;
            let rows = self.unlike_peers.iter().map(|alarm| {
                [
                    alarm.turbine.to_string(),
                    alarm.component.to_string(),
                    alarm.signal.to_string(),
                    alarm.unit.show(alarm.size),
                ]
            });
            output::table(["turbine", "component", "signal", "at high load"], rows)?;
        }

        section(if self.failures.is_empty() {
            "No failure is logged in this period; pass a logbook with --events."
        } else {
            "Logged failures"
        })?;
        if !self.failures.is_empty() {
            let rows = self.failures.iter().map(|failure| {
                let notice = failure.notice_days.map_or("missed".to_owned(), |days| format!("{days:.1}"));
                [
                    failure.turbine.to_string(),
                    cell(failure.component.as_ref()),
                    failure.at.date(),
                    notice,
                    failure.text.clone(),
                ]
            });
            output::table(["turbine", "component", "date", "notice (days)", "log"], rows)?;
        }

        section("Under other budgets")?;
        let rows = self.limits.iter().map(|row| {
            let (precision, recall, savings) = (
                cell(row.precision.map(percent)),
                cell(row.recall.map(percent)),
                cell(row.savings.map(|sum| format!("{sum:.0}"))),
            );
            [
                row.alarm_budget.to_string(),
                row.alarms.to_string(),
                tenths(Some(row.unexplained_per_turbine_year)),
                precision,
                recall,
                tenths(row.mean_notice_days),
                savings,
                tenths(Some(row.messages_per_turbine_year)),
            ]
        });
        output::table(
            [
                "budget",
                "alarms",
                "unexplained a year",
                "precision",
                "recall",
                "mean notice (days)",
                "savings",
                "messages a year",
            ],
            rows,
        )
    }
}
