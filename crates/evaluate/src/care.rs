//! The CARE score of Gück, Roelofs and Faulstich: coverage, accuracy, reliability and earliness.

use rotorwatch_domain::{Alarm, AlarmStep, Frame, Period, Role, Signal};
use serde::Serialize;

/// An event is detected once the criticality counter reaches this value. The counter rises by one
/// for each flagged row, and falls by one for each other row.
const DETECTION_CRITICALITY: i32 = 72;
/// The criticality counter is kept between 0 and this value.
const MAX_CRITICALITY: i32 = 1000;
/// If the accuracy on normal events is no better than this, it is the whole score.
const CHANCE_ACCURACY: f64 = 0.5;

/// A row of an event's prediction period.
#[derive(Clone, Copy)]
pub struct CareRow {
    pub flagged: bool,
    pub normal_status: bool,
    /// Whether it lies between the event's start and end.
    pub inside: bool,
}

impl CareRow {
    /// Makes a `CareRow` for each of `rows`. `steps` holds a copy of an alarm for each change in
    /// its history, in order.
    pub fn of_rows(rows: &Frame, signals: &[Signal], steps: &[Alarm], event: Period) -> Vec<Self> {
        let flagged = flagged_periods(steps);
        let status_signal = signals.iter().find(|signal| signal.is(Role::Status));
        let statuses = status_signal.and_then(|signal| rows.column(&signal.name));
        let care_rows = rows.times().iter().enumerate().map(|(row, &time)| Self {
            flagged: flagged.iter().any(|period| period.contains(time)),
            normal_status: statuses.is_none_or(|statuses| statuses[row] == 0.0),
            inside: event.contains(time),
        });
        care_rows.collect()
    }
}

/// The periods in which a warning or worse was open. Each step counts with the severity that the
/// alarm had at that step.
fn flagged_periods(steps: &[Alarm]) -> Vec<Period> {
    let is_cleared = |step: &Alarm| {
        step.history
            .last()
            .is_some_and(|change| change.step == AlarmStep::Cleared)
    };
    let time_of = |step: &Alarm| step.history.last().map(|change| change.at);
    let mut periods = Vec::new();
    for (index, step) in steps.iter().enumerate() {
        if step.warns_of_incident() && !is_cleared(step) {
            let clearing = steps[index..]
                .iter()
                .find(|later| later.id == step.id && is_cleared(later));
            periods.push(Period::between(time_of(step), clearing.and_then(time_of)));
        }
    }
    periods
}

/// How a detector did on one labelled event.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct CareEvent {
    pub anomaly: bool,
    pub detected: bool,
    /// For an anomaly, the pointwise F0.5 score. For a normal event, the share of unflagged rows.
    pub pointwise: f64,
    /// The flagged share of an anomaly's rows, with the early ones weighted most. `None` for a
    /// normal event.
    pub earliness: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct CareScore {
    pub score: f64,
    pub coverage: f64,
    pub accuracy: f64,
    pub reliability: f64,
    pub earliness: f64,
}

/// The F0.5 score of pairs of truth and prediction. Precision counts twice as much as recall.
fn f_half(pairs: impl Iterator<Item = (bool, bool)>) -> f64 {
    let mut hits = 0.0;
    let mut truths = 0.0;
    let mut predictions = 0.0;
    for (truth, predicted) in pairs {
        hits += f64::from(truth && predicted);
        truths += f64::from(truth);
        predictions += f64::from(predicted);
    }
    if hits == 0.0 {
        0.0
    } else {
        1.25 * hits / (0.25 * truths + predictions)
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// Whether the criticality counter reaches the detection limit. Rows whose status is not normal
/// are skipped.
fn is_detected(rows: &[CareRow]) -> bool {
    let mut criticality = 0;
    for row in rows.iter().filter(|row| row.normal_status) {
        let change = if row.flagged { 1 } else { -1 };
        criticality = (criticality + change).clamp(0, MAX_CRITICALITY);
        if criticality >= DETECTION_CRITICALITY {
            return true;
        }
    }
    false
}

/// The weighted share of an event's rows that are flagged. The weight is 1 in the first quarter of
/// the event, and then falls linearly towards 0.
fn earliness(rows: &[CareRow]) -> f64 {
    let event_rows = || rows.iter().filter(|row| row.inside);
    let count = event_rows().count();
    let mut flagged_weight = 0.0;
    let mut total_weight = 0.0;
    for (index, row) in event_rows().enumerate() {
        let weight = if 4 * index < count {
            1.0
        } else {
            4.0 / 3.0 * (1.0 - (4 * index) as f64 / (4 * count - 1) as f64)
        };
        total_weight += weight;
        if row.flagged {
            flagged_weight += weight;
        }
    }
    flagged_weight / total_weight
}

impl CareEvent {
    /// `None` if no row lies inside the event.
    pub fn new(anomaly: bool, rows: &[CareRow]) -> Option<Self> {
        let last_inside = rows.iter().rposition(|row| row.inside)?;
        let normal_rows = || rows.iter().filter(|row| row.normal_status);
        let pointwise = if anomaly {
            f_half(normal_rows().map(|row| (row.inside, row.flagged)))
        } else {
            let flagged = normal_rows().filter(|row| row.flagged).count();
            1.0 - flagged as f64 / normal_rows().count().max(1) as f64
        };
        Some(Self {
            anomaly,
            detected: is_detected(&rows[..=last_inside]),
            pointwise,
            earliness: anomaly.then(|| earliness(rows)),
        })
    }
}

impl CareScore {
    /// `None` unless there are both anomalies and normal events.
    pub fn new(events: &[CareEvent]) -> Option<Self> {
        let anomalies = events.iter().filter(|event| event.anomaly);
        let normal_events = events.iter().filter(|event| !event.anomaly);
        let coverage = mean(anomalies.map(|event| event.pointwise));
        let accuracy = mean(normal_events.map(|event| event.pointwise));
        if coverage.is_nan() || accuracy.is_nan() {
            return None;
        }

        let reliability = f_half(events.iter().map(|event| (event.anomaly, event.detected)));
        let earliness = mean(events.iter().filter_map(|event| event.earliness));
        let score = if !events.iter().any(|event| event.detected) {
            0.0
        } else if accuracy <= CHANCE_ACCURACY {
            accuracy
        } else {
            (coverage + earliness + reliability + 2.0 * accuracy) / 5.0
        };
        Some(Self {
            score,
            coverage,
            accuracy,
            reliability,
            earliness,
        })
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::Severity;

    use super::*;
    use crate::logbook::tests::{alarm, cleared, day};

    #[test]
    fn a_warning_flags_the_time_until_it_clears_and_information_flags_none() {
        let warning = alarm("A", "gearbox", Severity::Warning, 2);
        let steps = [
            alarm("A", "yaw", Severity::Info, 1),
            warning.clone(),
            alarm("A", "generator", Severity::Critical, 4),
            cleared(warning, 5),
        ];
        assert_eq!(
            flagged_periods(&steps),
            [
                Period::new(day(2), day(5)),
                Period::between(Some(day(4)), None)
            ]
        );
    }

    fn event(anomaly: bool, flagged: std::ops::Range<usize>) -> CareEvent {
        let row = |i: usize| CareRow {
            flagged: flagged.contains(&i) && !i.is_multiple_of(11),
            normal_status: i % 17 != 3,
            inside: (100..350).contains(&i),
        };
        CareEvent::new(anomaly, &(0..400).map(row).collect::<Vec<_>>()).unwrap()
    }

    #[test]
    fn the_score_matches_energy_fault_detector() {
        // CAREScore of energy-fault-detector 0.8.1, on the same rows.
        let events = [
            (true, 150..380),
            (true, 300..340),
            (true, 40..260),
            (false, 100..200),
            (false, 0..30),
            (false, 0..0),
        ];
        let CareScore {
            score,
            coverage,
            accuracy,
            reliability,
            earliness,
        } = CareScore::new(&events.map(|(anomaly, flagged)| event(anomaly, flagged))).unwrap();
        for (actual, expected) in [
            (score, 0.723464380),
            (coverage, 0.664893667),
            (accuracy, 0.902482270),
            (reliability, 0.666666667),
            (earliness, 0.480797027),
        ] {
            assert!(
                (actual - expected).abs() < 1e-8,
                "{actual} is not {expected}"
            );
        }
    }

    #[test]
    fn flagging_nothing_or_everything_earns_little() {
        assert_eq!(
            CareScore::new(&[event(true, 0..0), event(false, 0..0)])
                .unwrap()
                .score,
            0.0
        );
        let eager = CareScore::new(&[event(true, 0..400), event(false, 0..400)]).unwrap();
        assert!(eager.score == eager.accuracy && eager.score < 0.1);
        assert!(CareScore::new(&[event(true, 0..400)]).is_none());
    }
}
