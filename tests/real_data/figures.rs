//! The figures that the README and `docs/results.md` claim, read from those pages and measured
//! again.
//!
//! Training differs in its last bits between processors, which can move an alarm or two. Each
//! figure has a tolerance for that, and fails if it is missing from the page or from the output.

use serde_json::Value;

use super::data;
use crate::{binary::*, checks::*};

const EDP: &str = "edp/signals-2016.csv.gz edp/signals-2017.csv.gz --events edp/failures.csv";

/// The numbers in one cell of a page's table. The row is the one that starts with `label`, and
/// `column` counts from 0 after the label.
fn claimed(page: &str, label: &str, column: usize) -> Vec<f64> {
    let text = read_text(format!("{ROOT}/{page}"));
    let row_start = format!("| {label} |");
    let Some(row) = text.lines().find(|line| line.starts_with(&row_start)) else {
        panic!("{page} has no row {label:?}")
    };
    let cell = row.split('|').nth(column + 2).unwrap();
    let numbers: Vec<f64> = cell
        .split([' ', '%'])
        .filter_map(|word| word.parse().ok())
        .collect();
    assert!(!numbers.is_empty(), "{page} has no figure for {label:?}");
    numbers
}

fn number(object: &Value, key: &str) -> f64 {
    object[key]
        .as_f64()
        .unwrap_or_else(|| panic!("{key} is missing from {object}"))
}

fn list<'a>(object: &'a Value, key: &str) -> &'a [Value] {
    object[key]
        .as_array()
        .unwrap_or_else(|| panic!("{key} is missing"))
}

/// A measured value, to be compared with a row of the tables.
struct Figure<'a> {
    label: &'a str,
    measured: f64,
    tolerance: f64,
}

impl<'a> Figure<'a> {
    fn new(label: &'a str, measured: f64, tolerance: f64) -> Self {
        Self {
            label,
            measured,
            tolerance,
        }
    }
}

/// The mean of an accuracy metric over the signals that have this unit.
fn mean_accuracy(evaluation: &Value, unit: &str, metric: &str) -> f64 {
    let values: Vec<f64> = list(evaluation, "accuracy")
        .iter()
        .filter(|signal| signal["unit"] == unit)
        .map(|signal| number(signal, metric))
        .collect();
    values.iter().sum::<f64>() / values.len() as f64
}

/// A rate of alarms per turbine-year at the default budget, with a tolerance of two alarms.
fn alarm_rate<'a>(label: &'a str, evaluation: &Value, key: &str) -> Figure<'a> {
    let default_budget = list(evaluation, "limits")
        .iter()
        .find(|row| row["alarm_budget"] == 2.0)
        .unwrap();
    let two_alarms = 2.05 / number(evaluation, "turbine_years");
    Figure::new(label, number(default_budget, key), two_alarms)
}

/// The figures that are in the README as well as in `docs/results.md`.
fn headline_figures(evaluation: &Value) -> Vec<Figure<'static>> {
    let all_faults = list(evaluation, "injected").last().unwrap();
    let percent_found = 100.0 * number(all_faults, "found") / number(all_faults, "faults");
    let mean_days = number(all_faults, "mean_days");
    let failures_warned_of = list(evaluation, "failures")
        .iter()
        .filter(|failure| !failure["notice_days"].is_null())
        .count();
    let temperature_error = mean_accuracy(evaluation, "°C", "mae");
    vec![
        Figure::new("Injected faults found", percent_found, 4.0),
        Figure::new("Mean days until found", mean_days, 0.8),
        alarm_rate(
            "Unexplained warnings per turbine-year",
            evaluation,
            "unexplained_per_turbine_year",
        ),
        Figure::new("Logged failures warned of", failures_warned_of as f64, 0.0),
        Figure::new("Temperature error (MAE)", temperature_error, 0.05),
    ]
}

/// The figures that are only in `docs/results.md`.
fn detailed_figures(evaluation: &Value) -> Vec<Figure<'_>> {
    let finding_count = list(evaluation, "unlike_peers").len() as f64;
    let percent_in_band = |unit| 100.0 * mean_accuracy(evaluation, unit, "coverage_95");
    let power_error = mean_accuracy(evaluation, "kW", "rmse");
    let mut figures = vec![
        alarm_rate(
            "Messages per turbine-year",
            evaluation,
            "messages_per_turbine_year",
        ),
        Figure::new("Findings of `unlike_peers`", finding_count, 1.0),
        Figure::new("Temperatures in the 95% band", percent_in_band("°C"), 0.7),
        Figure::new("Power error (RMSE)", power_error, 1.5),
        Figure::new("Power in the 95% band", percent_in_band("kW"), 0.7),
    ];

    let shapes = list(evaluation, "injected_by_shape");
    assert_eq!(shapes.len(), 5);
    for shape in shapes {
        figures.push(Figure::new(
            as_text(&shape["shape"]),
            number(shape, "found"),
            2.0,
        ));
    }
    figures
}

/// Evaluates one case, compares it with its column in `docs/results.md`, and returns the
/// evaluation. `readme_column` is `None` if the README does not show the case.
fn assert_claims_hold(arguments: &str, column: usize, readme_column: Option<usize>) -> Value {
    let line = format!("evaluate {arguments} --seed 1 --rounds 6");
    let evaluation = rotorwatch(&data(), &line).json();

    let headlines = headline_figures(&evaluation);
    for figure in detailed_figures(&evaluation).iter().chain(&headlines) {
        let Figure {
            label, measured, ..
        } = *figure;
        let claim = claimed("docs/results.md", label, column)[0];
        println!("{label}: {measured:.2}");
        assert!(
            (measured - claim).abs() <= figure.tolerance,
            "{label}: {measured:.2}, and the manual says {claim}"
        );
    }

    if let Some(readme_column) = readme_column {
        for Figure { label, .. } in headlines {
            let in_readme = claimed("README.md", label, readme_column);
            let in_results = claimed("docs/results.md", label, column);
            assert_eq!(in_readme, in_results, "{label}");
        }
    }
    evaluation
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn edp_after_a_year_of_training() {
    let evaluation = assert_claims_hold(&format!("{EDP} --train-until 2017-01-01"), 0, Some(0));

    let findings = list(&evaluation, "unlike_peers");
    let is_t01_transformer =
        |finding: &Value| finding["turbine"] == "T01" && finding["component"] == "transformer";
    assert!(findings.iter().any(is_t01_transformer));
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn edp_after_half_a_year_of_training() {
    assert_claims_hold(&format!("{EDP} --train-until 2016-06-15"), 1, None);
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn la_haute_borne_with_its_temperatures() {
    assert_claims_hold(
        "la-haute-borne-thermal --train-until 2017-09-01",
        2,
        Some(1),
    );
}
