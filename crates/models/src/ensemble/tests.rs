use std::sync::LazyLock;

use rotorwatch_domain::*;
use rotorwatch_prepare::{FarmHistory, TurbineHistory};
use rotorwatch_simulate::Simulation;

use crate::{
    Artifact, Model, Trained,
    testing::{bits, predict_row_by_row, store, store_and_load, train},
};

const OIL: &str = "Gearbox oil temperature (°C)";
const STATOR: &str = "Stator temperature (°C)";

fn start() -> Timestamp {
    "2024-03-01".parse().unwrap()
}

struct TrainedFarm {
    /// Each turbine's two weeks after training.
    later_rows: Vec<Frame>,
    trained: Trained,
}

/// Four turbines. The second lacks an input and a target, the third has two weeks of training rows,
/// and the fourth has none.
static FARM: LazyLock<TrainedFarm> = LazyLock::new(|| {
    let cut = start() + Span::days(90);
    let mut turbines = Vec::new();
    let mut later_rows = Vec::new();
    let simulation = Simulation {
        turbines: 4,
        start: start(),
        days: 104,
        seed: 3,
        faults: Vec::new(),
    };
    for (index, (id, mut rows)) in simulation.rows().unwrap().into_iter().enumerate() {
        rows.retain(|name| index != 1 || ![OIL, "Pitch angle (°)"].contains(&name.as_str()));
        later_rows.push(rows.during(Period::between(Some(cut), None)));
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
    TrainedFarm {
        later_rows,
        trained: train(&farm, None).unwrap(),
    }
});

fn model(index: usize) -> &'static dyn Model {
    FARM.trained.turbines[index].model.as_ref()
}

/// The stator's mean absolute error, and the share of its values in the 95% band.
fn stator_fit(index: usize) -> (f32, f32) {
    let forecast = model(index)
        .predict(&FARM.later_rows[index], &mut Vec::new())
        .unwrap();
    let stator = forecast.signal(&STATOR.parse().unwrap()).unwrap();
    let predicted_rows = || (0..stator.mean.len()).filter(|&row| !stator.mean[row].is_nan());
    let error = |row: usize| (stator.observed[row] - stator.mean[row]).abs();
    let is_in_band = |row: usize| error(row) < 1.96 * stator.std[row];

    let mean_error = stats::mean(predicted_rows().map(error));
    let coverage = stats::mean(predicted_rows().map(|row| f32::from(is_in_band(row))));
    (mean_error, coverage)
}

#[test]
fn it_predicts_unseen_weeks_down_to_the_simulated_noise() {
    // The stator's temperature swings by 80 K. The noise that no signal explains has a mean size of
    // 0.6 K.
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
    let notes = FARM.trained.notes.join(" ");
    assert!(
        notes.contains("WT02 lacks Pitch") && notes.contains("WT04 has only 0 normal rows"),
        "{notes}"
    );
}

#[test]
fn a_pitch_signal_that_fails_later_costs_little() {
    let mut rows = FARM.later_rows[0].clone();
    rows.retain(|name| name.as_str() != "Pitch angle (°)");
    let with = model(0)
        .predict(&FARM.later_rows[0], &mut Vec::new())
        .unwrap();
    let without = model(0).predict(&rows, &mut Vec::new()).unwrap();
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
    let rows = FARM.later_rows[0].slice(0..300);
    let stored = store_and_load("default", model(0));
    let mut carry = Vec::new();
    let row_by_row = predict_row_by_row(stored.as_ref(), &rows, &mut carry);
    let batch = model(0).predict(&rows, &mut Vec::new()).unwrap();
    assert_eq!(bits(&row_by_row), bits(&batch));

    let repeated = stored.predict(&rows, &mut carry).unwrap_err();
    assert!(repeated.message.contains("carry-over already holds"));
    let junk = stored.predict(&rows, &mut b"junk".to_vec()).unwrap_err();
    assert_eq!(junk.code, Code::Invalid);
}

#[test]
fn a_temperature_explains_neither_itself_nor_its_siblings() {
    let mut heated_rows = FARM.later_rows[0].clone();
    for value in heated_rows
        .column_mut(&OIL.parse().unwrap())
        .unwrap()
        .iter_mut()
    {
        *value += 20.0;
    }
    let healthy = model(0)
        .predict(&FARM.later_rows[0], &mut Vec::new())
        .unwrap();
    let heated = model(0).predict(&heated_rows, &mut Vec::new()).unwrap();

    let same_bits = |a: &[f32], b: &[f32]| a.iter().zip(b).all(|(a, b)| a.to_bits() == b.to_bits());
    for (healthy, heated) in healthy.signals.iter().zip(&heated.signals) {
        assert!(same_bits(&healthy.mean, &heated.mean));
        assert!(same_bits(&healthy.trained_std, &heated.trained_std));
    }
}

#[test]
fn a_damaged_or_newer_artifact_is_refused() {
    let mut bytes = store("default", model(0));
    let truncated = Artifact::from_bytes(&bytes[..bytes.len() / 2]).unwrap_err();
    assert_eq!(truncated.code, Code::Corrupt);

    let marker = br#"format\":4"#;
    let marker_start = bytes
        .windows(marker.len())
        .position(|window| window == marker)
        .unwrap();
    bytes[marker_start + marker.len() - 1] = b'7';
    let newer = Artifact::from_bytes(&bytes).unwrap_err();
    assert!(newer.message.contains("format 7"));
}
