//! A small simulated farm with two faults, and the results of `run` on it, which many tests share.

use std::{
    path::{Path, PathBuf},
    sync::LazyLock,
};

use rotorwatch_domain::{Frame, Period, Span, Timestamp, TurbineId};
use rotorwatch_simulate::{Effect, Fault, Simulation};

use crate::binary::{CommandExt, rotorwatch};

/// The flags that train on the rows before day 0.
pub(crate) const TRAIN_FLAGS: &str = "--train-until 2024-07-01 --seed 5";
/// The number of monitored days, from day 0.
pub(crate) const DAYS: i64 = 30;
/// The number of days before day 0.
const TRAINING_DAYS: i64 = 90;

/// The midnight that starts a day. Monitoring starts on day 0.
pub(crate) fn day(number: i64) -> Timestamp {
    "2024-07-01".parse::<Timestamp>().unwrap() + Span::days(number)
}

/// The period between the starts of two days.
pub(crate) fn days(from: i64, until: i64) -> Period {
    Period::new(day(from), day(until))
}

pub(crate) fn before(time: Timestamp) -> Period {
    Period::between(None, Some(time))
}

/// A fault that overheats a component of the turbine at index `turbine`.
pub(crate) fn heat_fault(
    turbine: usize,
    component: &'static str,
    kelvin: f64,
    period: Period,
    growth: Span,
) -> Fault {
    Fault {
        turbine,
        effect: Effect::Heat { component, kelvin },
        period,
        growth,
    }
}

/// The rows of three turbines. WT01's gearbox heats up gradually from day 3, WT02's generator is
/// suddenly hot on days 20 and 21, and WT03 is healthy.
pub(crate) static ROWS: LazyLock<Vec<(TurbineId, Frame)>> = LazyLock::new(|| {
    let gradual_fault = heat_fault(0, "gearbox", 7.0, days(3, DAYS), Span::days(12));
    let sudden_fault = heat_fault(1, "generator", 45.0, days(20, 22), Span::ROW);
    let simulation = Simulation {
        turbines: 3,
        start: day(-TRAINING_DAYS),
        days: TRAINING_DAYS + DAYS,
        seed: 1,
        faults: vec![gradual_fault, sudden_fault],
    };
    simulation.rows().unwrap()
});

/// Each turbine's rows within a period.
pub(crate) fn rows_during(
    turbines: &[(TurbineId, Frame)],
    period: Period,
) -> Vec<(TurbineId, Frame)> {
    turbines
        .iter()
        .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
        .collect()
}

/// Writes turbines that all have the same columns to one CSV file.
pub(crate) fn write_frames(path: &Path, turbines: &[(TurbineId, Frame)]) {
    let mut file = csv::Writer::from_path(path).unwrap();

    let (_, first_rows) = &turbines[0];
    let signals = first_rows.columns().iter().map(|(name, _)| name.as_str());
    let header = ["Turbine", "Time"].into_iter().chain(signals);
    file.write_record(header).unwrap();

    for (turbine, rows) in turbines {
        for (row, time) in rows.times().iter().enumerate() {
            let values: Vec<f32> = rows
                .columns()
                .iter()
                .map(|(_, column)| column[row])
                .collect();
            file.serialize((turbine, time, values)).unwrap();
        }
    }
}

/// Writes the shared farm's rows of a period to a CSV file.
pub(crate) fn write_rows(path: &Path, period: Period) {
    write_frames(path, &rows_during(&ROWS, period));
}

/// Creates an empty folder in `target/tmp`. It is kept after the test, for inspection.
pub(crate) fn folder(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = std::fs::remove_dir_all(&path);
    std::fs::create_dir_all(&path).unwrap();
    path
}

/// Calls `run` on the rows before `end`, in a new folder, and returns the output folder.
pub(crate) fn run_until(name: &str, end: Timestamp) -> PathBuf {
    let folder = folder(name);
    write_rows(&folder.join("scada.csv"), before(end));
    rotorwatch(&folder, &format!("run scada.csv {TRAIN_FLAGS} --out out")).succeeds();
    folder.join("out")
}

/// The output folder of a run on all rows.
pub(crate) static FULL_RUN: LazyLock<PathBuf> = LazyLock::new(|| run_until("whole", day(DAYS)));
/// The output folder of a run on the rows before day 1, when no fault has begun.
pub(crate) static EARLY_RUN: LazyLock<PathBuf> = LazyLock::new(|| run_until("early", day(1)));

/// Copies a folder with all that is in it.
pub(crate) fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &target);
        } else {
            std::fs::copy(entry.path(), target).unwrap();
        }
    }
}

/// The files in a folder and below it, sorted. Empty if the folder cannot be read.
pub(crate) fn files_in(folder: &Path) -> Vec<PathBuf> {
    let Ok(entries) = folder.read_dir() else {
        return Vec::new();
    };
    let mut files = Vec::new();
    for entry in entries.map_while(Result::ok) {
        let path = entry.path();
        if path.is_dir() {
            files.extend(files_in(&path));
        } else {
            files.push(path);
        }
    }
    files.sort();
    files
}

/// Creates a folder whose `state` is a copy of the state in `out`, the output folder of a run.
pub(crate) fn with_state(name: &str, out: &Path) -> PathBuf {
    let folder = folder(name);
    copy_folder(&out.join("state"), &folder.join("state"));
    folder
}
