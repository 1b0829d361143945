//! The CARE score of Gück, Roelofs and Faulstich: coverage, accuracy, reliability and earliness.

use rotorwatch_domain::{Alarm, AlarmStep, Frame, Period, Role, Signal};
use serde::Serialize;

/// An event is detected once flagged rows lead unflagged ones by this many. The lead is kept within 0 and 1,000.
const CRITICAL_ROWS: i32 = 72;
const MOST_ROWS: i32 = 1000;

/// A row of an event's prediction period.
#[derive(Clone, Copy)]
pub struct CareRow {
    pub flagged: bool,
    pub normal_status: bool,
    /// Whether it lies between the event's start and end.
    pub inside: bool,
}

impl CareRow {
    /// One for each row. `steps` are the alarms as they stood at each step of their lives, in order.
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

/// The periods in which a warning or worse stood. Each step is judged by the severity that the alarm had then.
fn flagged_periods(steps: &[Alarm]) -> Vec<Period> {
    let is_cleared = |step: &Alarm| {
        step.history
            .last()
            .is_some_and(|change| change.step == AlarmStep::Cleared)
    };
    let time_of = |step: &Alarm| step.history.last().map(|change| change.at);
    let mut periods = Vec::new();
    for (index, step) in steps.iter().enumerate() {
        if step.is_warning() && !is_cleared(step) {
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
    /// The pointwise F0.5 of an anomaly, or the share of a normal event's rows that were left alone.
    pub pointwise: f64,
    /// Of an anomaly: the flagged share of its rows, with the early ones counting most.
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

/// Of pairs of truth and prediction. Precision counts twice as much as recall.
fn f_half(pairs: impl Iterator<Item = (bool, bool)>) -> f64 {
    let mut hits = 0.0;
    let mut truths = 0.0;
    let mut predictions = 0.0;
    for (truth, predicted) in pairs {
        (hits, truths, predictions) = (
            hits + f64::from(truth && predicted),
            truths + f64::from(truth),
            predictions + f64::from(predicted),
        );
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

impl CareEvent {
    /// Absent if no row lies inside the event.
    pub fn new(anomaly: bool, rows: &[CareRow]) -> Option<Self> {
        let until_end = rows[..=rows.iter().rposition(|row| row.inside)?]
            .iter()
            .filter(|row| row.normal_status);
        let mut leads = until_end.scan(0, |lead, row| {
            *lead = (*lead + if row.flagged { 1 } else { -1 }).clamp(0, MOST_ROWS);
            Some(*lead)
        });
        let normal = || rows.iter().filter(|row| row.normal_status);
        let pointwise = match anomaly {
            true => f_half(normal().map(|row| (row.inside, row.flagged))),
            false => {
                1.0 - normal().filter(|row| row.flagged).count() as f64
                    / normal().count().max(1) as f64
            }
        };
        let inside: Vec<bool> = rows
            .iter()
            .filter(|row| row.inside)
            .map(|row| row.flagged)
            .collect();
        let weight = |index: usize| {
            if 4 * index < inside.len() {
                1.0
            } else {
                4.0 / 3.0 * (1.0 - (4 * index) as f64 / (4 * inside.len() - 1) as f64)
            }
        };
        let weighted = |flagged_only: bool| {
            (0..inside.len())
                .filter(|&index| inside[index] || !flagged_only)
                .fold(0.0, |sum, index| sum + weight(index))
        };
        Some(Self {
            anomaly,
            detected: leads.any(|lead| lead >= CRITICAL_ROWS),
            pointwise,
            earliness: anomaly.then(|| weighted(true) / weighted(false)),
        })
    }
}

impl CareScore {
    /// Absent unless there are events of both labels.
    pub fn new(events: &[CareEvent]) -> Option<Self> {
        let pointwise = |anomaly: bool| {
            Some(mean(
                events
                    .iter()
                    .filter(|event| event.anomaly == anomaly)
                    .map(|event| event.pointwise),
            ))
            .filter(|mean| !mean.is_nan())
        };
        let coverage = pointwise(true)?;
        let accuracy = pointwise(false)?;
        let reliability = f_half(events.iter().map(|event| (event.anomaly, event.detected)));
        let earliness = mean(events.iter().filter_map(|event| event.earliness));
        let score = match events.iter().any(|event| event.detected) {
            false => 0.0,
            true if accuracy <= 0.5 => accuracy,
            true => (coverage + earliness + reliability + 2.0 * accuracy) / 5.0,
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
        for (own, expected) in [score, coverage, accuracy, reliability, earliness]
            .into_iter()
            .zip([
                0.723464380,
                0.664893667,
                0.902482270,
                0.666666667,
                0.480797027,
            ])
        {
            assert!((own - expected).abs() < 1e-8, "{own} is not {expected}");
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
