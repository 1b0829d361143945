use std::path::Path;

use rotorwatch_domain::{Frame, Period, Span, Timestamp, stats};

use super::{data, frames};
use crate::{binary::*, farm::*};

const FILE: &str = "la-haute-borne/signals-2014-2015.csv.gz";
/// A nacelle is frozen for this many rows.
const TRIAL_ROWS: usize = 144;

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
    assert!(
        predictions.len() == 4
            && predictions.values().all(|power| power.len() > 40_000
                && power.keys().next().unwrap().date().starts_with("2015-01"))
    );
    println!("{} yaw alarms in 4 turbine-years", yaw_alarms(&out).len());
    assert!(yaw_alarms(&out).len() <= 1);
}

/// Freezes the nacelle from `start`, with the vane and the power to match, if the turbine produces throughout and
/// the error passes 20° in the first half. Gives the time at which it does.
fn freeze(rows: &mut Frame, start: usize) -> Option<Timestamp> {
    let trial = start..start + TRIAL_ROWS;
    let read = |name: &str| {
        Some(
            rows.column(&name.parse().unwrap())?
                .get(trial.clone())?
                .to_vec(),
        )
    };
    let power = read("P_avg")?;
    let heading = read("Ya_avg")?;
    let vane = read("Va_avg")?;
    let errors: Vec<f32> = heading
        .iter()
        .zip(&vane)
        .map(|(own, vane)| stats::wrap_degrees(own + vane - heading[0]))
        .collect();
    let passes = errors
        .iter()
        .position(|error| error.abs() > 20.0)
        .filter(|&row| row < TRIAL_ROWS / 2 && power.iter().all(|&power| power > 0.0))?;
    let captured = |degrees: f32| degrees.to_radians().cos().max(0.0).powi(2);
    let power: Vec<f32> = (0..TRIAL_ROWS)
        .map(|row| power[row] * (captured(errors[row]) / captured(vane[row])).min(1.0))
        .collect();
    for (name, values) in [
        ("P_avg", power),
        ("Ya_avg", vec![heading[0]; TRIAL_ROWS]),
        ("Va_avg", errors),
    ] {
        rows.column_mut(&name.parse().unwrap()).unwrap()[trial.clone()].copy_from_slice(&values);
    }
    Some(rows.times()[start + passes])
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_frozen_nacelle_is_reported_within_forty_minutes() {
    let folder = folder("yaw");
    let mut turbines = frames(&[FILE]);
    let mut trials = Vec::new();
    for (index, (turbine, rows)) in turbines.iter_mut().enumerate() {
        let mut start = Period::between("2015-01-02".parse().ok(), None)
            .rows(rows.times())
            .start
            + 500 * index;
        while start < rows.len() {
            let passes = freeze(rows, start);
            trials.extend(passes.map(|passes| (turbine.clone(), rows.times()[start], passes)));
            // Far enough apart that each is an incident of its own.
            start += if passes.is_some() { 11 * 144 } else { 50 };
        }
    }
    write_frames(&folder.join("scada.csv"), &turbines);
    rotorwatch(&folder, "run scada.csv --out out").succeeds();

    let alarms = yaw_alarms(&folder.join("out"));
    let minutes = trials.iter().map(|(turbine, start, passes)| {
        let raised = alarms
            .iter()
            .filter(|alarm| alarm["turbine"] == turbine.as_str())
            .map(|alarm| alarm["raised_at"].parse::<Timestamp>().unwrap());
        let first = raised
            .filter(|&raised| Period::new(*start, *start + Span::DAY).contains(raised))
            .min();
        first.map_or(f32::MAX, |raised| {
            (raised - *passes).as_seconds() as f32 / 60.0
        })
    });
    let minutes: Vec<f32> = minutes.collect();
    let median = stats::median(minutes.iter().copied());
    let found = minutes
        .iter()
        .filter(|&&minutes| minutes < f32::MAX)
        .count();
    println!(
        "{found} of {} trials found, with a median of {median} minutes",
        trials.len()
    );
    assert!(trials.len() >= 100 && found as f64 >= 0.93 * trials.len() as f64 && median <= 40.0);
}
