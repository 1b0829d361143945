//! Public data sets, in the folder that `ROTORWATCH_DATA` names. `docs/results.md` says where they come from.

mod bad_inputs;
mod figures;
mod files;
mod la_haute_borne;
mod lost_energy;
mod papers;

use std::path::{Path, PathBuf};

use rotorwatch_domain::{Frame, TurbineId};
use rotorwatch_scada::{Dataset, Options};

/// A relative path is taken from the repository's root.
fn data() -> PathBuf {
    let folder = std::env::var_os("ROTORWATCH_DATA")
        .expect("set ROTORWATCH_DATA to the folder of public data");
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(folder)
        .canonicalize()
        .expect("ROTORWATCH_DATA names no folder")
}

fn frames(files: &[&str]) -> Vec<(TurbineId, Frame)> {
    let mut dataset = Dataset::read(
        &Vec::from_iter(files.iter().map(|file| data().join(file))),
        &Options::default(),
        &|_, _| (),
    )
    .unwrap();
    std::iter::from_fn(|| dataset.next_frame().unwrap()).collect()
}
