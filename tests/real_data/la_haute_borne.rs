//! Yaw alarms on La Haute Borne's export of 2014 and 2015, which has no component temperatures.

use std::path::Path;

use rotorwatch_domain::{Frame, Period, Span, Timestamp, TurbineId, stats};

use super::{data, frames, time};
use crate::{binary::*, farm::*};

const FILE: &str = "la-haute-borne/signals-2014-2015.csv.gz";
const ROWS_PER_DAY: usize = 144;
/// A trial freezes a nacelle for this many rows.
const TRIAL_ROWS: usize = ROWS_PER_DAY;
/// The delay of an alarm is counted from when the yaw error first exceeds this.
const NOTABLE_ERROR_DEGREES: f32 = 20.0;

fn yaw_alarms(out: &Path) -> Vec<Record> {
    read_csv(&out.join("alarms.csv"))
        .into_iter()
        .filter(|alarm| alarm["component"] == "yaw")
        .collect()
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_farm_without_temperatures_runs_unconfigured_with_at_most_one_yaw_alarm() {
    let out = folder("lhb");
    rotorwatch(&data(), &format!("run {FILE} --out"))
        .arg(&out)
        .succeeds();

    let predictions = read_predictions(&out.join("predictions.parquet"));
    assert_eq!(predictions.len(), 4);
    for power in predictions.values() {
        let first_time = power.keys().next().unwrap();
        assert!(power.len() > 40_000);
        assert!(first_time.format_date().starts_with("2015-01"));
    }
    let alarm_count = yaw_alarms(&out).len();
    println!("{alarm_count} yaw alarms in 4 turbine-years");
    assert!(alarm_count <= 1);
}

/// Freezes the nacelle from the row `start`, and changes the vane and the power to match. Returns
/// the time at which the yaw error becomes notable.
///
/// Returns `None` and changes nothing unless the turbine produces throughout the trial, and the
/// error becomes notable in its first half.
fn freeze(rows: &mut Frame, start: usize) -> Option<Timestamp> {
    let trial = start..start + TRIAL_ROWS;
    let read = |name: &str| {
        let column = rows.column(&name.parse().unwrap())?;
        column.get(trial.clone()).map(<[f32]>::to_vec)
    };
    let power = read("P_avg")?;
    let headings = read("Ya_avg")?;
    let vanes = read("Va_avg")?;

    let frozen_heading = headings[0];
    let errors: Vec<f32> = headings
        .iter()
        .zip(&vanes)
        .map(|(heading, vane)| stats::wrap_degrees(heading + vane - frozen_heading))
        .collect();
    let notable_row = errors
        .iter()
        .position(|error| error.abs() > NOTABLE_ERROR_DEGREES)?;
    let produces_throughout = power.iter().all(|&power| power > 0.0);
    if notable_row >= TRIAL_ROWS / 2 || !produces_throughout {
        return None;
    }

    let captured_share = |degrees: f32| degrees.to_radians().cos().max(0.0).powi(2);
    let reduced_power: Vec<f32> = (0..TRIAL_ROWS)
        .map(|row| power[row] * (captured_share(errors[row]) / captured_share(vanes[row])).min(1.0))
        .collect();
    for (name, values) in [
        ("P_avg", reduced_power),
        ("Ya_avg", vec![frozen_heading; TRIAL_ROWS]),
        ("Va_avg", errors),
    ] {
        rows.column_mut(&name.parse().unwrap()).unwrap()[trial.clone()].copy_from_slice(&values);
    }
    Some(rows.times()[start + notable_row])
}

/// One day on which a nacelle was frozen.
struct Trial {
    turbine: TurbineId,
    start: Timestamp,
    notable_from: Timestamp,
}

impl Trial {
    /// The minutes from the notable error to the trial's first alarm, or `f32::MAX` if it has none.
    fn delay_minutes(&self, alarms: &[Record]) -> f32 {
        let period = Period::new(self.start, self.start + Span::DAY);
        let first_raised = alarms
            .iter()
            .filter(|alarm| alarm["turbine"] == self.turbine.as_str())
            .map(|alarm| time(&alarm["raised_at"]))
            .filter(|&raised| period.contains(raised))
            .min();
        match first_raised {
            Some(raised) => (raised - self.notable_from).as_seconds() as f32 / 60.0,
            None => f32::MAX,
        }
    }
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_frozen_nacelle_is_reported_within_forty_minutes() {
    let folder = folder("yaw");
    let mut turbines = frames(&[FILE]);
    let mut trials = Vec::new();
    for (index, (turbine, rows)) in turbines.iter_mut().enumerate() {
        // The turbines' trials are staggered.
        let monitored = Period::between(Some(time("2015-01-02")), None);
        let mut start = monitored.rows(rows.times()).start + 500 * index;
        while start < rows.len() {
            let Some(notable_from) = freeze(rows, start) else {
                start += 50;
                continue;
            };
            trials.push(Trial {
                turbine: turbine.clone(),
                start: rows.times()[start],
                notable_from,
            });
            // Trials are far enough apart that each is a separate incident.
            start += 11 * ROWS_PER_DAY;
        }
    }
    write_frames(&folder.join("scada.csv"), &turbines);

    rotorwatch(&folder, "run scada.csv --out out").succeeds();

    let alarms = yaw_alarms(&folder.join("out"));
    let delays: Vec<f32> = trials
        .iter()
        .map(|trial| trial.delay_minutes(&alarms))
        .collect();
    let median_delay = stats::median(delays.iter().copied());
    let found_count = delays.iter().filter(|&&delay| delay < f32::MAX).count();
    let trial_count = trials.len();
    println!(
        "{found_count} of {trial_count} trials found, with a median of {median_delay} minutes"
    );
    assert!(trial_count >= 100);
    assert!(found_count as f64 >= 0.93 * trial_count as f64);
    assert!(median_delay <= 40.0);
}
