//! Tests on public data sets, in the folder that `ROTORWATCH_DATA` names. `docs/results.md` says
//! where the data sets come from.

mod bad_inputs;
mod figures;
mod files;
mod la_haute_borne;
mod lost_energy;
mod papers;

use std::path::{Path, PathBuf};

use rotorwatch_domain::{Frame, Period, Timestamp, TurbineId};
use rotorwatch_scada::{Dataset, Options};

use crate::binary::ROOT;

/// The folder of public data. A relative path starts at the repository's root.
fn data() -> PathBuf {
    let folder = std::env::var_os("ROTORWATCH_DATA")
        .expect("set ROTORWATCH_DATA to the folder of public data");
    Path::new(ROOT)
        .join(folder)
        .canonicalize()
        .expect("ROTORWATCH_DATA names no folder")
}

fn time(date: &str) -> Timestamp {
    date.parse().unwrap()
}

fn period(from: &str, until: &str) -> Period {
    Period::new(time(from), time(until))
}

/// Reads files of the public data. A turbine that is in several files has several frames.
fn frames(files: &[&str]) -> Vec<(TurbineId, Frame)> {
    let paths: Vec<PathBuf> = files.iter().map(|file| data().join(file)).collect();
    let mut dataset = Dataset::read(&paths, &Options::default(), &|_, _| ()).unwrap();
    std::iter::from_fn(|| dataset.next_frame().unwrap()).collect()
}

/// Keeps only these signals, within this period.
fn select(
    mut turbines: Vec<(TurbineId, Frame)>,
    period: Period,
    signals: &[&str],
) -> Vec<(TurbineId, Frame)> {
    for (_, rows) in &mut turbines {
        *rows = rows.during(period);
        rows.retain(|name| signals.contains(&name.as_str()));
    }
    turbines
}

/// Some signals of EDP's farm, with one frame for each turbine.
fn edp_during(period: Period, signals: &[&str]) -> Vec<(TurbineId, Frame)> {
    let mut turbines: Vec<(TurbineId, Frame)> = Vec::new();
    for (turbine, rows) in frames(&["edp/signals-2016.csv.gz", "edp/signals-2017.csv.gz"]) {
        match turbines.iter_mut().find(|(id, _)| *id == turbine) {
            Some((_, earlier)) => *earlier = Frame::merge(vec![earlier.clone(), rows]),
            None => turbines.push((turbine, rows)),
        }
    }
    select(turbines, period, signals)
}

/// The values of one column within a period.
fn column_mut<'a>(rows: &'a mut Frame, name: &str, period: Period) -> &'a mut [f32] {
    let range = period.rows(rows.times());
    &mut rows.column_mut(&name.parse().unwrap()).unwrap()[range]
}
