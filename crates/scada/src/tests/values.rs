//! What columns are taken to mean from their values, on a simulated farm.

use std::sync::LazyLock;

use rotorwatch_simulate::Simulation;

use super::*;

const POWER: &str = "Power (kW)";
const WIND: &str = "Wind speed (m/s)";
const OUTDOOR: &str = "Ambient temperature (°C)";
const OIL: &str = "Gearbox oil temperature (°C)";

static FARM: LazyLock<Vec<(TurbineId, Frame)>> = LazyLock::new(|| {
    Simulation {
        turbines: 2,
        start: time_of(0),
        days: 30,
        seed: 4,
        faults: Vec::new(),
    }
    .rows()
    .unwrap()
});

/// A header, the simulated column that fills it, and a change to that column's values.
type Column<'a> = (&'a str, &'a str, fn(&mut Vec<f32>));

fn unchanged(_: &mut Vec<f32>) {}

/// The simulated farm as CSV. `keys` are the headers of the turbine's and the time's columns.
fn export(keys: &str, columns: &[Column]) -> String {
    let headers: Vec<&str> = columns.iter().map(|&(header, ..)| header).collect();
    let mut text = format!("{keys},{}\n", headers.join(","));
    for (turbine, frame) in FARM.iter() {
        let mut all_values = Vec::new();
        for (_, source, change) in columns {
            let mut values = frame.column(&source.parse().unwrap()).unwrap().to_vec();
            change(&mut values);
            all_values.push(values);
        }
        for (row, time) in frame.times().iter().enumerate() {
            let cells: Vec<String> = all_values
                .iter()
                .map(|values| values[row].to_string())
                .collect();
            text += &format!("{turbine},{time},{}\n", cells.join(","));
        }
    }
    text
}

/// Reads these columns beside a plainly named power and wind speed.
fn read_beside_inputs(columns: &[Column]) -> Read {
    let inputs: [Column; 2] = [(POWER, POWER, unchanged), (WIND, WIND, unchanged)];
    read(&[(
        "a.csv",
        &export("turbine,time", &[&inputs, columns].concat()),
    )])
}

#[test]
fn headers_that_say_nothing_still_give_the_inputs_as_guesses() {
    let signals = rotorwatch_simulate::signals();
    let headers: Vec<String> = (0..signals.len())
        .map(|index| format!("c{}", index + 3))
        .collect();
    let sources = signals.iter().rev().map(|signal| signal.name.as_str());
    let columns: Vec<Column> = headers
        .iter()
        .zip(sources)
        .map(|(header, source)| (header.as_str(), source, unchanged as fn(&mut _)))
        .collect();
    let read = read(&[("a.csv", &export("c1,c2", &columns))]);
    assert_eq!(read.frames.len(), 2);
    for (source, meaning) in [
        (POWER, "power"),
        (WIND, "wind_speed"),
        (OUTDOOR, "ambient_temperature"),
        (OIL, "other"),
    ] {
        let &(header, ..) = columns
            .iter()
            .find(|&&(_, column_source, _)| column_source == source)
            .unwrap();
        assert_eq!(read.meaning(header), meaning, "{source}");
        assert!(read.is_guess(header), "{source}");
    }
    assert!(read.says(r#"turbine = "c1""#));
    assert!(read.says(r#"time = "c2""#));
}

#[test]
fn plain_headers_over_their_own_values_need_no_guess() {
    let signals = rotorwatch_simulate::signals();
    let columns: Vec<Column> = signals
        .iter()
        .map(|signal| {
            (
                signal.name.as_str(),
                signal.name.as_str(),
                unchanged as fn(&mut _),
            )
        })
        .collect();
    let summary = read(&[("a.csv", &export("turbine,time", &columns))]).summary;
    assert_eq!(
        Vec::from_iter(summary.columns.into_iter().map(|column| column.signal)),
        signals
    );
    assert_eq!(summary.watchlist.doubts().count(), 0);
    assert_eq!(summary.watchlist.missing.len(), 0);
}

#[test]
fn a_counter_that_is_named_like_a_signal_is_not_used() {
    let accumulate = |values: &mut Vec<f32>| {
        for row in 1..values.len() {
            values[row] = values[row - 1] + values[row].max(0.0) / 6.0;
        }
    };
    let read = read_beside_inputs(&[("Reactive generation", POWER, accumulate)]);
    assert_eq!(read.meaning("Reactive generation"), "-");
    assert!(read.says("guessed to be a counter"));
}

#[test]
fn a_direction_that_is_centred_on_zero_is_a_vane() {
    let vane = read_beside_inputs(&[("Wind direction", "Yaw error (°)", unchanged)]);
    assert_eq!(vane.meaning("Wind direction"), "vane");
    assert!(vane.is_guess("Wind direction"));
    let compass = read_beside_inputs(&[("Wind direction", "Wind direction (°)", unchanged)]);
    assert_eq!(compass.meaning("Wind direction"), "wind_direction");
}

#[test]
fn an_ambient_temperature_that_warms_with_the_load_is_indoors() {
    let read = read_beside_inputs(&[
        ("Ambient temp", "Stator temperature (°C)", unchanged),
        ("Sensor 12", OUTDOOR, unchanged),
    ]);
    assert_eq!(read.meaning("Ambient temp"), "other");
    assert_eq!(read.meaning("Sensor 12"), "ambient_temperature");
}

#[test]
fn a_lagged_copy_is_not_monitored() {
    let read = read_beside_inputs(&[
        ("Gear oil temp", OIL, unchanged),
        ("Gear oil temp 3", OIL, |values| values.rotate_right(3)),
    ]);
    assert_eq!(read.meaning("Gear oil temp"), "gearbox");
    assert_eq!(read.meaning("Gear oil temp 3"), "-");
    assert!(read.says("30 minutes later"));
}

#[test]
fn a_copy_in_another_unit_is_not_monitored() {
    let in_fahrenheit = |values: &mut Vec<f32>| {
        for value in values {
            *value = *value * 1.8 + 32.0;
        }
    };
    let read = read_beside_inputs(&[
        ("Gear oil temp B", OIL, in_fahrenheit),
        ("Gear oil temp", OIL, unchanged),
    ]);
    assert_eq!(read.meaning("Gear oil temp"), "gearbox");
    assert_eq!(read.meaning("Gear oil temp B"), "-");
}

#[test]
fn values_never_change_what_a_stored_farm_or_a_mapping_says() {
    let text = export(
        "turbine,time",
        &[
            (POWER, POWER, unchanged),
            ("Wind direction", "Yaw error (°)", unchanged),
            ("Gearbox_tem", OIL, unchanged),
        ],
    );
    let stored = |name: &str, role| Signal {
        name: name.parse().unwrap(),
        role,
        statistic: Statistic::Mean,
        unit: Unit::default(),
        component: None,
    };
    let known_signals = vec![
        stored("Wind direction", Some(Role::WindDirection)),
        stored("Gearbox_tem", None),
    ];
    let options = Options {
        known_signals,
        ..Options::default()
    };
    let added = read_texts(&[("a.csv", &text)], &options).unwrap();
    assert_eq!(added.meaning("Wind direction"), "wind_direction");
    assert_eq!(added.meaning("Gearbox_tem"), "-");
    assert!(added.says(r#""Gearbox_tem" looks like a temperature and is not monitored"#));

    let mapped = read_mapped(
        &[("a.csv", &text)],
        "[signals]\n'Wind direction' = { role = 'wind_direction' }",
    )
    .unwrap();
    assert_eq!(mapped.meaning("Wind direction"), "wind_direction");
    assert!(!mapped.is_guess("Wind direction"));
}
