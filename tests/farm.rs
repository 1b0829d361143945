//! One small simulated farm with two faults, and one `run` on it that several tests share.

use std::{
    path::{Path, PathBuf},
    sync::LazyLock,
};

use rotorwatch_domain::{Frame, Period, Span, Timestamp, TurbineId};
use rotorwatch_simulate::{Effect, Fault, Simulation};

use crate::binary::{Outcome, rotorwatch};

pub(crate) const TRAIN: &str = "--train-until 2024-07-01 --seed 5";
pub(crate) const DAYS: i64 = 30;

/// Days are counted from the start of monitoring.
pub(crate) fn day(number: i64) -> Timestamp {
    "2024-07-01".parse::<Timestamp>().unwrap() + Span::days(number)
}

pub(crate) fn before(time: Timestamp) -> Period {
    Period::between(None, Some(time))
}

pub(crate) fn heat(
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

/// WT01's gearbox heats from day 3 on, and WT02's generator suddenly for the two days from day 20.
pub(crate) static ROWS: LazyLock<Vec<(TurbineId, Frame)>> = LazyLock::new(|| {
    let faults = vec![
        heat(
            0,
            "gearbox",
            7.0,
            Period::new(day(3), day(DAYS)),
            Span::days(12),
        ),
        heat(
            1,
            "generator",
            45.0,
            Period::new(day(20), day(22)),
            Span::ROW,
        ),
    ];
    Simulation {
        turbines: 3,
        start: day(-90),
        days: 90 + DAYS,
        seed: 1,
        faults,
    }
    .rows()
    .unwrap()
});

pub(crate) fn write_frames(path: &Path, turbines: &[(TurbineId, Frame)]) {
    let mut file = csv::Writer::from_path(path).unwrap();
    file.write_record(
        ["Turbine", "Time"].into_iter().chain(
            turbines[0]
                .1
                .columns()
                .iter()
                .map(|(name, _)| name.as_str()),
        ),
    )
    .unwrap();
    for (turbine, rows) in turbines {
        for (row, time) in rows.times().iter().enumerate() {
            file.serialize((
                turbine,
                time,
                rows.columns()
                    .iter()
                    .map(|(_, values)| values[row])
                    .collect::<Vec<_>>(),
            ))
            .unwrap();
        }
    }
}

pub(crate) fn write(path: &Path, period: Period) {
    write_frames(
        path,
        &ROWS
            .iter()
            .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
            .collect::<Vec<_>>(),
    );
}

/// An empty folder of this name, which is left for a look after a failure.
pub(crate) fn folder(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = std::fs::remove_dir_all(&path);
    std::fs::create_dir_all(&path).unwrap();
    path
}

/// Runs on the rows before `end`, in a new folder, and gives the output folder.
pub(crate) fn run_until(name: &str, end: Timestamp) -> PathBuf {
    let folder = folder(name);
    write(&folder.join("scada.csv"), before(end));
    rotorwatch(&folder, &format!("run scada.csv {TRAIN} --out out")).succeeds();
    folder.join("out")
}

/// The output of a run on all rows.
pub(crate) static WHOLE: LazyLock<PathBuf> = LazyLock::new(|| run_until("whole", day(DAYS)));
/// The output of a run on the rows up to day 1, before any fault.
pub(crate) static EARLY: LazyLock<PathBuf> = LazyLock::new(|| run_until("early", day(1)));

pub(crate) fn copy(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        let to = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy(&entry.path(), &to)
        } else {
            _ = std::fs::copy(entry.path(), to).unwrap()
        }
    }
}

/// The files in a folder and below it, in order.
pub(crate) fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = folder
        .read_dir()
        .into_iter()
        .flatten()
        .map_while(Result::ok)
        .map(|entry| entry.path());
    let mut files: Vec<_> = paths
        .flat_map(|path| {
            if path.is_dir() {
                files_in(&path)
            } else {
                vec![path]
            }
        })
        .collect();
    files.sort();
    files
}

/// A new folder with a copy of a run's state, as `state`.
pub(crate) fn with_state(name: &str, out: &Path) -> PathBuf {
    let folder = folder(name);
    copy(&out.join("state"), &folder.join("state"));
    folder
}
