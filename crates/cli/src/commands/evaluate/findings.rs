//! The evaluation of one set-up, as JSON and as tables.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use rotorwatch_domain::{
    Alarm, AlarmFigures, Component, ErrorMetrics, FailureNotice, FaultGroup, FaultShape, Period,
    SignalName, TurbineId, Unit,
};
use rotorwatch_workflows::evaluation::FinishedEvaluation;
use serde::Serialize;

use crate::output::{self, blank_line, cell, say};

/// One set-up's result as it is printed. The fields are the keys of its JSON.
#[derive(Serialize)]
pub(crate) struct Findings<'a> {
    monitored: Period,
    turbine_years: f64,
    alarm_budget: f64,
    accuracy: Vec<AccuracyRow<'a>>,
    /// The injected faults of each component, and then of all components together.
    injected: Vec<&'a FaultGroup>,
    injected_by_shape: &'a [FaultGroup],
    unlike_peers: &'a [Alarm],
    /// The notice of each logged failure, under the farm's alarm budget.
    failures: &'a [FailureNotice],
    /// The figures under each alarm budget that was tried.
    limits: &'a [AlarmFigures],
    notes: &'a [String],
}

#[derive(Serialize)]
struct AccuracyRow<'a> {
    signal: &'a SignalName,
    unit: &'a Unit,
    #[serde(flatten)]
    metrics: ErrorMetrics,
    turbines: &'a BTreeMap<TurbineId, ErrorMetrics>,
}

impl AccuracyRow<'_> {
    const HEADER: [&'static str; 9] = [
        "signal",
        "unit",
        "mae",
        "rmse",
        "nmae",
        "nrmse",
        "r²",
        "in 95% band",
        "calibration error",
    ];

    fn cells(&self) -> [String; 9] {
        let metrics = &self.metrics;
        [
            self.signal.to_string(),
            self.unit.to_string(),
            format!("{:.2}", metrics.mae),
            format!("{:.2}", metrics.rmse),
            percent(metrics.nmae),
            percent(metrics.nrmse),
            format!("{:.3}", metrics.r2),
            percent(metrics.coverage_95),
            percent(metrics.max_calibration_error),
        ]
    }
}

fn percent(share: f64) -> String {
    cell(share.is_finite().then(|| format!("{:.1}%", 100.0 * share)))
}

fn one_decimal(value: Option<impl Into<f64>>) -> String {
    cell(value.map(|value| format!("{:.1}", value.into())))
}

fn print_title(title: &str) -> Result<()> {
    blank_line()?;
    say(title)
}

fn print_faults<'a>(
    grouped_by: &str,
    groups: impl IntoIterator<Item = &'a FaultGroup>,
) -> Result<()> {
    let rows = groups.into_iter().map(|group| {
        let component = group.component.as_ref().map(Component::as_str);
        let shape = group.shape.map(FaultShape::as_str);
        [
            component.or(shape).unwrap_or("all").to_owned(),
            group.faults.to_string(),
            group.found.to_string(),
            one_decimal(group.median_delay_days),
            one_decimal(group.mean_days),
        ]
    });
    let header = [
        grouped_by,
        "faults",
        "found",
        "median delay (days)",
        "mean days unnoticed",
    ];
    output::table(header, rows)
}

impl<'a> Findings<'a> {
    pub(crate) fn of(finished: &'a FinishedEvaluation) -> Result<Self> {
        let evaluation = &finished.evaluation;
        let result = evaluation
            .setups
            .first()
            .context("the evaluation has no result")?;
        let accuracy = result.accuracy.iter().map(|accuracy| AccuracyRow {
            signal: &accuracy.signal,
            unit: &accuracy.unit,
            metrics: accuracy.metrics,
            turbines: &accuracy.turbines,
        });
        Ok(Self {
            monitored: evaluation.monitored,
            turbine_years: result.turbine_years,
            alarm_budget: evaluation.alarm_budget,
            accuracy: accuracy.collect(),
            injected: result
                .faults_by_component
                .iter()
                .chain([&result.faults])
                .collect(),
            injected_by_shape: &result.faults_by_shape,
            unlike_peers: &result.unlike_peers,
            failures: &result.failures,
            limits: &result.budgets,
            notes: &finished.notes,
        })
    }

    pub(crate) fn print(&self) -> Result<()> {
        say(format_args!(
            "Monitored from {}: {:.1} turbine-years, with a budget of {} false alarms in each.",
            self.monitored.dates(),
            self.turbine_years,
            self.alarm_budget
        ))?;
        self.print_accuracy()?;

        print_title("Faults injected into these rows")?;
        print_faults("component", self.injected.iter().copied())?;
        blank_line()?;
        print_faults("shape", self.injected_by_shape)?;

        self.print_unlike_peers()?;
        self.print_failures()?;
        self.print_budgets()
    }

    fn print_accuracy(&self) -> Result<()> {
        print_title("Accuracy and calibration, on the rows of normal operation")?;
        let rows = self.accuracy.iter().map(AccuracyRow::cells);
        output::table(AccuracyRow::HEADER, rows)
    }

    fn print_unlike_peers(&self) -> Result<()> {
        if self.unlike_peers.is_empty() {
            return Ok(());
        }
        print_title("Unlike their peers in the training rows")?;
        let rows = self.unlike_peers.iter().map(|alarm| {
            [
                alarm.turbine.to_string(),
                alarm.component.to_string(),
                alarm.signal.to_string(),
                alarm.unit.show(alarm.size),
            ]
        });
        output::table(["turbine", "component", "signal", "at high load"], rows)
    }

    fn print_failures(&self) -> Result<()> {
        if self.limits.iter().all(|figures| figures.failures == 0) {
            return print_title(
                "No failure is logged in this period; pass a logbook with --events.",
            );
        }
        print_title("Logged failures")?;
        let rows = self.failures.iter().map(|failure| {
            let notice = match failure.notice_days {
                Some(days) => format!("{days:.1}"),
                None => "missed".to_owned(),
            };
            [
                failure.turbine.to_string(),
                cell(failure.component.as_ref()),
                failure.at.format_date(),
                notice,
                failure.text.clone(),
            ]
        });
        let header = ["turbine", "component", "date", "notice (days)", "log"];
        output::table(header, rows)
    }

    fn print_budgets(&self) -> Result<()> {
        print_title("Under other budgets")?;
        let header = [
            "budget",
            "alarms",
            "unexplained a year",
            "precision",
            "recall",
            "mean notice (days)",
            "savings",
            "messages a year",
        ];
        let rows = self.limits.iter().map(|figures| {
            [
                figures.alarm_budget.to_string(),
                figures.alarms.to_string(),
                one_decimal(Some(figures.unexplained_per_turbine_year)),
                cell(figures.precision.map(percent)),
                cell(figures.recall.map(percent)),
                one_decimal(figures.mean_notice_days),
                cell(figures.savings.map(|sum| format!("{sum:.0}"))),
                one_decimal(Some(figures.messages_per_turbine_year)),
            ]
        });
        output::table(header, rows)
    }
}
