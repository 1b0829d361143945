//! The published detectors. Each charts one signal's residuals by themselves, in place of the default's charts.

mod control_limits;
mod cusum;
mod mahalanobis;
mod p_value;

use rotorwatch_domain::{AlarmKind, Error, Method, Result, Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Settings, rows::Residual};

pub(crate) const DEFAULT: &str = "default";

/// Fits a rule to one signal's residuals on the training rows. It reads its settings even if there are none.
type Fit = fn(&Method, &Past) -> Result<Rule>;

/// Every other detector, by the name that `--detector` takes.
const DETECTORS: [(&str, Fit); 4] = [
    ("cusum", |method, _| {
        cusum::Tabular::new(method).map(Rule::Cusum)
    }),
    ("mahalanobis", |method, past| {
        mahalanobis::Distance::fit(method, past).map(Rule::Mahalanobis)
    }),
    ("p-value", |method, _| {
        p_value::Fisher::new(method).map(Rule::PValue)
    }),
    ("limits", |method, past| {
        control_limits::Band::fit(method, past).map(Rule::Limits)
    }),
];

/// Absent for the default detector.
pub(crate) fn named(name: &str) -> Result<Option<Fit>> {
    match DETECTORS.iter().find(|(own, _)| *own == name) {
        None if name != DEFAULT => {
            let known = DETECTORS.map(|(name, _)| name).join(", ");
            Err(Error::invalid(format!(
                "unknown detector {name:?}; use one of {DEFAULT}, {known}"
            )))
        }
        found => Ok(found.map(|(_, fit)| *fit)),
    }
}

/// Refuses an unknown detector, and settings that it does not take.
pub fn check_detector(method: &Method) -> Result<()> {
    match named(&method.name)? {
        Some(fit) => fit(method, &Past::default()).map(drop),
        None => Settings::of(method).map(drop),
    }
}

/// One signal's residuals in the training period.
#[derive(Default)]
pub(crate) struct Past {
    pub(crate) all: Vec<Residual>,
    /// Those of rows that the model did not learn from.
    pub(crate) unseen: Vec<Residual>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Rule {
    Cusum(cusum::Tabular),
    Mahalanobis(mahalanobis::Distance),
    PValue(p_value::Fisher),
    Limits(control_limits::Band),
}

impl Rule {
    pub(crate) fn chart(&self) -> &dyn RowChart {
        match self {
            Self::Cusum(chart) => chart,
            Self::Mahalanobis(chart) => chart,
            Self::PValue(chart) => chart,
            Self::Limits(chart) => chart,
        }
    }
}

/// Where a chart stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Point {
    /// As a share of the limit.
    pub(crate) level: f32,
    /// Observed less expected, over the rows that brought it there.
    pub(crate) error: f32,
    /// The first of those rows.
    pub(crate) since: Timestamp,
}

/// What a chart remembers: sums of its own choosing, and the time that they count from.
#[derive(Clone, Debug, Default)]
pub(crate) struct Memory {
    pub(crate) sums: Vec<f32>,
    pub(crate) from: Option<Timestamp>,
}

pub(crate) trait RowChart {
    /// Takes a row, which has no residual outside normal operation. With no answer, the chart holds its last point.
    fn advance(
        &self,
        memory: &mut Memory,
        now: Timestamp,
        residual: Option<Residual>,
    ) -> Option<Point>;

    /// What its alarms are, and how long it must stay within its limit to clear one.
    fn alarms(&self) -> (AlarmKind, Span);
}

#[cfg(test)]
fn levels(
    detector: &str,
    changes: &[(&str, &str)],
    past: &Past,
    rows: &[(i64, f32, f32)],
) -> Vec<f32> {
    let recipe = rotorwatch_domain::Recipe::default()
        .set("detector.name", detector)
        .unwrap();
    let method = changes
        .iter()
        .fold(recipe, |recipe, (key, value)| {
            recipe.set(key, value).unwrap()
        })
        .detector;
    let rule = named(detector).unwrap().unwrap()(&method, past).unwrap();
    let mut memory = Memory::default();
    let points = rows.iter().map(|&(row, observed, expected)| {
        let now = Timestamp::from_unix(600 * row).unwrap();
        rule.chart().advance(
            &mut memory,
            now,
            Some(Residual {
                observed,
                expected,
                std: 1.0,
            }),
        )
    });
    points
        .map(|point| point.map_or(-1.0, |point| (point.level * 1000.0).round() / 1000.0))
        .collect()
}
