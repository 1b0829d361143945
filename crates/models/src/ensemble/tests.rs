use std::{ops::ControlFlow, sync::LazyLock};

use rotorwatch_domain::*;
use rotorwatch_prepare::{FarmHistory, TurbineHistory};
use rotorwatch_simulate::Simulation;

use crate::{Artifact, Family, Model, Task, Trained};

const OIL: &str = "Gearbox oil temperature (°C)";
const STATOR: &str = "Stator temperature (°C)";

fn start() -> Timestamp {
    "2024-03-01".parse().unwrap()
}

/// Four turbines. The second lacks an input and a target, the third has two weeks of rows, and the fourth none.
static FARM: LazyLock<(Vec<Frame>, Trained)> = LazyLock::new(|| {
    let cut = start() + Span::days(90);
    let mut turbines = Vec::new();
    let mut later = Vec::new();
    let simulation = Simulation {
        turbines: 4,
        start: start(),
        days: 104,
        seed: 3,
        faults: Vec::new(),
    };
    for (index, (id, mut rows)) in simulation.rows().unwrap().into_iter().enumerate() {
        rows.retain(|name| index != 1 || ![OIL, "Pitch angle (°)"].contains(&name.as_str()));
        later.push(rows.during(Period::between(Some(cut), None)));
        let from = cut - Span::days([90, 90, 14, 0][index]);
        turbines.push(TurbineHistory {
            id,
            asset: Asset::default(),
            rows: rows.during(Period::new(from, cut)),
            events: Vec::new(),
            left_out: Vec::new(),
        });
    }
    let farm = FarmHistory {
        signals: rotorwatch_simulate::signals(),
        turbines,
        recipe: Recipe::default(),
    };
    (
        later,
        (Family::named("default").unwrap().train)(&Task {
            device: crate::Device::Cpu,
            farm: &farm,
            seed: 1,
            simulations: None,
            parent: None,
            observer: &|_, _| ControlFlow::Continue(()),
        })
        .unwrap(),
    )
});

fn model(index: usize) -> &'static dyn Model {
    FARM.1.turbines[index].model.as_ref()
}

pub(crate) fn bits(forecast: &Forecast) -> Vec<u32> {
    forecast
        .signals
        .iter()
        .flat_map(|signal| signal.mean.iter().chain(&signal.std))
        .map(|value| value.to_bits())
        .collect()
}

/// The stator's mean absolute error, and the share of its values in the 95% band.
fn stator_fit(index: usize) -> (f32, f32) {
    let forecast = model(index)
        .predict(&FARM.0[index], &mut Vec::new())
        .unwrap();
    let stator = forecast.signal(&STATOR.parse().unwrap()).unwrap();
    let errors = || {
        (0..stator.mean.len())
            .filter(|&row| !stator.mean[row].is_nan())
            .map(|row| {
                (
                    (stator.observed[row] - stator.mean[row]).abs(),
                    stator.std[row],
                )
            })
    };
    (
        stats::mean(errors().map(|(error, _)| error)),
        stats::mean(errors().map(|(error, std)| f32::from(error < 1.96 * std))),
    )
}

#[test]
fn it_predicts_unseen_weeks_down_to_the_simulated_noise() {
    // The stator swings by 80 K. What no signal explains has a mean size of 0.6 K.
    let (error, coverage) = stator_fit(0);
    assert!(
        error < 1.0 && (0.88..0.995).contains(&coverage),
        "{error} K, {coverage}"
    );
}

#[test]
fn a_turbine_with_few_sensors_or_rows_still_gets_a_model() {
    let has_oil = |index| {
        model(index)
            .targets()
            .iter()
            .any(|signal| signal.name.as_str() == OIL)
    };
    assert_eq!([0, 1, 2, 3].map(has_oil), [true, false, true, true]);
    let errors = [1, 2, 3].map(|index| stator_fit(index).0);
    assert!(
        errors[0] < 1.2 && errors[1] < 1.5 && errors[2] < 4.0,
        "{errors:?}"
    );
    let notes = FARM.1.notes.join(" ");
    assert!(
        notes.contains("WT02 lacks Pitch") && notes.contains("WT04 has only 0 normal rows"),
        "{notes}"
    );
}

#[test]
fn a_pitch_signal_that_fails_later_costs_little() {
    let mut rows = FARM.0[0].clone();
    rows.retain(|name| name.as_str() != "Pitch angle (°)");
    let [with, without] =
        [&FARM.0[0], &rows].map(|rows| model(0).predict(rows, &mut Vec::new()).unwrap());
    let error = |forecast: &Forecast| {
        let power = forecast.signal(&"Power (kW)".parse().unwrap()).unwrap();
        stats::mean(
            power
                .observed
                .iter()
                .zip(&power.mean)
                .map(|(observed, mean)| (observed - mean).abs()),
        )
    };
    assert_eq!(with.conditions, without.conditions);
    assert!(
        error(&without) < 1.5 * error(&with),
        "{} kW against {}",
        error(&without),
        error(&with)
    );
}

#[test]
fn rows_one_by_one_get_the_bits_of_a_batch_also_from_a_stored_model() {
    let rows = FARM.0[0].slice(0..300);
    let artifact = Artifact {
        family: "default".into(),
        weights: model(0).weights().unwrap(),
        limits: serde_json::Value::Null,
    };
    let stored = Artifact::from_bytes(&artifact.to_bytes().unwrap())
        .unwrap()
        .load()
        .unwrap();
    let mut singly = Forecast::default();
    let mut carry = Vec::new();
    (0..rows.len()).for_each(|row| {
        singly.append(
            stored
                .predict(&rows.slice(row..row + 1), &mut carry)
                .unwrap(),
        )
    });
    assert_eq!(
        bits(&singly),
        bits(&model(0).predict(&rows, &mut Vec::new()).unwrap())
    );
    assert!(
        stored
            .predict(&rows, &mut carry)
            .unwrap_err()
            .message
            .contains("carry-over already holds")
    );
    assert_eq!(
        stored
            .predict(&rows, &mut b"junk".to_vec())
            .unwrap_err()
            .code,
        Code::Invalid
    );
}

#[test]
fn a_temperature_explains_neither_itself_nor_its_siblings() {
    let mut heated = FARM.0[0].clone();
    heated
        .column_mut(&OIL.parse().unwrap())
        .unwrap()
        .iter_mut()
        .for_each(|value| *value += 20.0);
    let [healthy, heated] =
        [&FARM.0[0], &heated].map(|rows| model(0).predict(rows, &mut Vec::new()).unwrap());
    let same = |a: &[f32], b: &[f32]| a.iter().zip(b).all(|(a, b)| a.to_bits() == b.to_bits());
    assert!(
        healthy
            .signals
            .iter()
            .zip(&heated.signals)
            .all(|(a, b)| same(&a.mean, &b.mean) && same(&a.trained_std, &b.trained_std))
    );
}

#[test]
fn a_damaged_or_newer_artifact_is_refused() {
    let artifact = Artifact {
        family: "default".into(),
        weights: model(0).weights().unwrap(),
        limits: serde_json::Value::Null,
    };
    let mut bytes = artifact.to_bytes().unwrap();
    assert_eq!(
        Artifact::from_bytes(&bytes[..bytes.len() / 2])
            .unwrap_err()
            .code,
        Code::Corrupt
    );
    let marker = br#"format\":4"#;
    let at = bytes
        .windows(marker.len())
        .position(|window| window == marker)
        .unwrap();
    bytes[at + marker.len() - 1] = b'7';
    assert!(
        Artifact::from_bytes(&bytes)
            .unwrap_err()
            .message
            .contains("format 7")
    );
}
