//! Detectors from published papers. Each one charts a signal's residuals row by row, and replaces
//! the default detector's charts.

mod control_limits;
mod cusum;
mod mahalanobis;
mod p_value;

use rotorwatch_domain::{AlarmKind, Error, Method, Result, Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Settings, rows::Residual};

/// The name of the default detector.
pub(crate) const DEFAULT: &str = "default";

/// Fits a rule to one signal's training residuals. It must check its settings even if there are no
/// residuals, because [`check_detector`] relies on that.
type Fit = fn(&Method, &TrainingResiduals) -> Result<Rule>;

/// The published detectors, by the name that `--detector` takes.
const DETECTORS: [(&str, Fit); 4] = [
    ("cusum", |method, _| {
        cusum::Tabular::new(method).map(Rule::Cusum)
    }),
    ("mahalanobis", |method, training| {
        mahalanobis::Distance::fit(method, training).map(Rule::Mahalanobis)
    }),
    ("p-value", |method, _| {
        p_value::Fisher::new(method).map(Rule::PValue)
    }),
    ("limits", |method, training| {
        control_limits::Band::fit(method, training).map(Rule::Limits)
    }),
];

/// Looks up the function that fits a detector. Returns `None` for the default detector, and an
/// error for an unknown name.
pub(crate) fn named(name: &str) -> Result<Option<Fit>> {
    if name == DEFAULT {
        return Ok(None);
    }
    if let Some((_, fit)) = DETECTORS.iter().find(|(detector, _)| *detector == name) {
        return Ok(Some(*fit));
    }

    let names = DETECTORS.map(|(detector, _)| detector).join(", ");
    Err(Error::invalid(format!(
        "unknown detector {name:?}; use one of {DEFAULT}, {names}"
    )))
}

/// Fails if the detector is unknown, or its settings are invalid.
pub fn check_detector(method: &Method) -> Result<()> {
    match named(&method.name)? {
        Some(fit) => fit(method, &TrainingResiduals::default()).map(drop),
        None => Settings::of(method).map(drop),
    }
}

/// One signal's residuals in the training period.
#[derive(Default)]
pub(crate) struct TrainingResiduals {
    pub(crate) seen_and_unseen: Vec<Residual>,
    /// The residuals of the rows that the model did not learn from.
    pub(crate) unseen: Vec<Residual>,
}

/// A published detector as fitted to one signal. It is stored in the model's artifact.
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

/// A chart's value after a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Point {
    /// The chart's statistic as a share of its limit.
    pub(crate) level: f32,
    /// The mean of observed minus expected, over the rows that produced this level.
    pub(crate) error: f32,
    /// The time of the first row that contributed to this level.
    pub(crate) since: Timestamp,
}

/// A chart's state between rows. Each detector defines the layout of `sums`, and the time that
/// `from` marks.
#[derive(Clone, Debug, Default)]
pub(crate) struct Memory {
    pub(crate) sums: Vec<f32>,
    pub(crate) from: Option<Timestamp>,
}

/// A chart that advances on every row.
pub(crate) trait RowChart {
    /// Adds a row, which has no residual outside normal operation. If this returns `None`, the
    /// chart keeps its last point.
    fn advance(
        &self,
        memory: &mut Memory,
        now: Timestamp,
        residual: Option<Residual>,
    ) -> Option<Point>;

    /// The kind of alarm that the chart raises, and how long the chart must stay within its limit
    /// to clear one.
    fn alarms(&self) -> (AlarmKind, Span);
}

/// Runs a detector with changed settings over rows of `(row number, observed, expected)`. Returns
/// each level to three decimals, or -1 where the chart gave no point.
#[cfg(test)]
fn levels(
    detector: &str,
    changes: &[(&str, &str)],
    training: &TrainingResiduals,
    rows: &[(i64, f32, f32)],
) -> Vec<f32> {
    let mut recipe = rotorwatch_domain::Recipe::default()
        .set("detector.name", detector)
        .unwrap();
    for (key, value) in changes {
        recipe = recipe.set(key, value).unwrap();
    }
    let fit = named(detector).unwrap().unwrap();
    let rule = fit(&recipe.detector, training).unwrap();

    let mut memory = Memory::default();
    let points = rows.iter().map(|&(row, observed, expected)| {
        let now = Timestamp::from_unix(600 * row).unwrap();
        let residual = Residual {
            observed,
            expected,
            std: 1.0,
        };
        rule.chart().advance(&mut memory, now, Some(residual))
    });
    points
        .map(|point| point.map_or(-1.0, |point| (point.level * 1000.0).round() / 1000.0))
        .collect()
}
