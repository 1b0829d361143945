//! The figures that the README and `docs/results.md` claim, read from those pages and measured again.
//!
//! Training differs in its last bits between processors, which can move an alarm or two. Each figure has a
//! tolerance for that, and fails if it is missing from the page or from the output.

use serde_json::Value;

use super::data;
use crate::binary::*;

const EDP: &str = "edp/signals-2016.csv.gz edp/signals-2017.csv.gz --events edp/failures.csv";

/// The numbers in one cell of the row of a page's table that starts with `label`.
fn claimed(page: &str, label: &str, column: usize) -> Vec<f64> {
    let text = std::fs::read_to_string(format!("{ROOT}/{page}")).unwrap();
    let row = text
        .lines()
        .find(|line| line.starts_with(&format!("| {label} |")));
    let cell = row
        .unwrap_or_else(|| panic!("{page} has no row {label:?}"))
        .split('|')
        .nth(column + 2)
        .unwrap();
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

/// Evaluates one case, and holds it to its column of the tables. `readme_column` is absent if the README has none.
fn assert_claims_hold(arguments: &str, column: usize, readme_column: Option<usize>) -> Value {
    let found = rotorwatch(
        &data(),
        &format!("evaluate {arguments} --seed 1 --rounds 6"),
    )
    .json();
    let mean_accuracy = |unit: &str, figure: &str| {
        let signals = || {
            list(&found, "accuracy")
                .iter()
                .filter(|signal| signal["unit"] == unit)
        };
        signals().map(|signal| number(signal, figure)).sum::<f64>() / signals().count() as f64
    };
    let percent_found = |group: &Value| 100.0 * number(group, "found") / number(group, "faults");
    let all_faults = list(&found, "injected").last().unwrap();
    let usual_budget = list(&found, "limits")
        .iter()
        .find(|row| row["alarm_budget"] == 2.0)
        .unwrap();
    let two_alarms = 2.05 / number(&found, "turbine_years");
    let warned_of = list(&found, "failures")
        .iter()
        .filter(|failure| !failure["notice_days"].is_null());

    // Each is a row's label, the measured figure, and its tolerance.
    let headlines = [
        ("Injected faults found", percent_found(all_faults), 4.0),
        (
            "Mean days until found",
            number(all_faults, "mean_days"),
            0.8,
        ),
        (
            "Unexplained warnings per turbine-year",
            number(usual_budget, "unexplained_per_turbine_year"),
            two_alarms,
        ),
        ("Logged failures warned of", warned_of.count() as f64, 0.0),
        ("Temperature error (MAE)", mean_accuracy("°C", "mae"), 0.05),
    ];
    let mut figures = vec![
        (
            "Messages per turbine-year",
            number(usual_budget, "messages_per_turbine_year"),
            two_alarms,
        ),
        (
            "Findings of `unlike_peers`",
            list(&found, "unlike_peers").len() as f64,
            1.0,
        ),
        (
            "Temperatures in the 95% band",
            100.0 * mean_accuracy("°C", "coverage_95"),
            0.7,
        ),
        ("Power error (RMSE)", mean_accuracy("kW", "rmse"), 1.5),
        (
            "Power in the 95% band",
            100.0 * mean_accuracy("kW", "coverage_95"),
            0.7,
        ),
    ];
    figures.extend(headlines);
    assert_eq!(list(&found, "injected_by_shape").len(), 5);
    for shape in list(&found, "injected_by_shape") {
        figures.push((
            shape["shape"].as_str().unwrap(),
            number(shape, "found"),
            2.0,
        ));
    }
    for (label, measured, tolerance) in figures {
        let claim = claimed("docs/results.md", label, column)[0];
        println!("{label}: {measured:.2}");
        assert!(
            (measured - claim).abs() <= tolerance,
            "{label}: {measured:.2}, and the manual says {claim}"
        );
    }
    for (readme_column, (label, ..)) in readme_column
        .into_iter()
        .flat_map(|column| headlines.map(|row| (column, row)))
    {
        assert_eq!(
            claimed("README.md", label, readme_column),
            claimed("docs/results.md", label, column),
            "{label}"
        );
    }
    found
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn edp_after_a_year_of_training() {
    let found = assert_claims_hold(&format!("{EDP} --train-until 2017-01-01"), 0, Some(0));
    let mut findings = list(&found, "unlike_peers").iter();
    assert!(
        findings
            .any(|finding| finding["turbine"] == "T01" && finding["component"] == "transformer")
    );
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
