use proptest::{prelude::*, test_runner::RngSeed};
use rotorwatch_domain::*;

use crate::*;

const COLUMNS: [(&str, Role); 6] = [
    ("power", Role::Power),
    ("wind", Role::WindSpeed),
    ("air", Role::AmbientTemperature),
    ("pitch", Role::Pitch),
    ("setpoint", Role::PowerSetpoint),
    ("oil", Role::Temperature),
];
const ROWS: usize = 60 * 144;

fn time(row: usize) -> Timestamp {
    Timestamp::from_unix(1_600_000_200).unwrap() + Span::ROW * row as i64
}

/// A turbine whose wind swings between 5 and 15 m/s. Its oil temperature moves slowly, and is read
/// in whole degrees.
fn healthy() -> Frame {
    let wind = |row: usize| 10.0 + 5.0 * (row as f32 / 40.0).sin() + 0.1 * (row as f32 * 1.7).sin();
    let values = |row: usize| {
        let power = (1.2 * wind(row).powi(3)).min(2000.0);
        [
            power,
            wind(row),
            10.0 + (row as f32 / 23.0).sin(),
            (wind(row) - 11.9).max(0.0) * 4.0,
            2000.0,
            (55.0 + 2.0 * (row as f32 / 200.0).sin()).round(),
        ]
    };
    let columns = COLUMNS.iter().enumerate().map(|(index, (name, _))| {
        (
            name.parse().unwrap(),
            (0..ROWS).map(|row| values(row)[index]).collect(),
        )
    });
    Frame::new((0..ROWS).map(time).collect(), columns.collect()).unwrap()
}

fn column<'a>(rows: &'a mut Frame, name: &str) -> &'a mut [f32] {
    rows.column_mut(&name.parse().unwrap()).unwrap()
}

fn prepare(rows: Frame, events: Vec<Event>, filters: &[Filter]) -> Result<TrainingTurbine> {
    let signals = COLUMNS.map(|(name, role)| {
        let component = (name == "oil").then(|| "gearbox".parse().unwrap());
        Signal {
            role: Some(role),
            component,
            ..Signal::unknown(name.parse().unwrap())
        }
    });
    let turbines = vec![TurbineHistory {
        id: "A".parse().unwrap(),
        asset: Asset::default(),
        rows,
        events,
        left_out: Vec::new(),
    }];
    let farm = FarmHistory {
        signals: signals.into(),
        turbines,
        recipe: Recipe {
            filters: filters.into(),
            ..Recipe::default()
        },
    };
    Ok(TrainingSet::new(&farm)?.turbines.remove(0))
}

fn prepare_default(rows: Frame) -> TrainingTurbine {
    prepare(rows, Vec::new(), &Recipe::default().filters).unwrap()
}

fn count(turbine: &TrainingTurbine, condition: Condition) -> u64 {
    turbine.row_counts().get(&condition).copied().unwrap_or(0)
}

#[test]
fn healthy_rows_are_all_kept_though_a_sensor_holds_still_for_a_day() {
    let turbine = prepare_default(healthy());
    assert_eq!(turbine.normal_values(&"oil".parse().unwrap()).count(), ROWS);
    assert_eq!(turbine.screen.rated_kw, 2000.0);
}

#[test]
fn each_bad_row_gets_its_reason() {
    let mut rows = healthy();
    column(&mut rows, "power")[10] = -5.0;
    column(&mut rows, "wind")[20] = f32::NAN;
    column(&mut rows, "power")[30] = 99_999.0;
    column(&mut rows, "oil")[40] = 205.0;
    column(&mut rows, "air")[50] = f32::NAN;
    column(&mut rows, "wind")[300..330].fill(12.0);
    for (name, _) in COLUMNS {
        column(&mut rows, name).copy_within(500..501, 501);
    }
    let turbine = prepare_default(rows);
    let conditions = [10, 20, 30, 40, 50, 303, 329, 501].map(|row| turbine.rows.conditions[row]);
    use Condition::*;
    assert_eq!(
        conditions,
        [
            Stopped, Missing, Impossible, Normal, Normal, Normal, Frozen, Frozen
        ]
    );
    assert!(turbine.rows.values(&"oil".parse().unwrap()).unwrap()[40].is_nan());
}

#[test]
fn a_shortfall_is_curtailment_only_with_a_setpoint_pitching_or_flat_power() {
    // Rows 45 to 80 have more than rated wind.
    let curtailed_rows = |change: &dyn Fn(&mut Frame)| {
        let mut rows = healthy();
        column(&mut rows, "power")[45..80]
            .iter_mut()
            .enumerate()
            .for_each(|(row, power)| *power = 1000.0 + 20.0 * (row % 2) as f32);
        column(&mut rows, "pitch")[45..80].fill(0.0);
        change(&mut rows);
        count(&prepare_default(rows), Condition::Curtailed)
    };
    assert_eq!(curtailed_rows(&|_| ()), 0);
    assert_eq!(
        curtailed_rows(&|rows| column(rows, "setpoint")[45..80].fill(1010.0)),
        35
    );
    assert_eq!(
        curtailed_rows(&|rows| column(rows, "pitch")[45..80].fill(15.0)),
        33
    );
    assert_eq!(
        curtailed_rows(&|rows| column(rows, "power")[45..80].fill(1000.0)),
        32
    );
}

fn readings(rows: &FilteredRows, name: &str) -> Vec<Reading> {
    let traces = rows.sensor_traces();
    let trace = traces
        .into_iter()
        .find(|trace| trace.signal.as_str() == name);
    trace.map_or_else(|| vec![Reading::Good; ROWS], |trace| trace.readings)
}

#[test]
fn power_or_pitch_that_holds_still_against_the_wind_is_frozen_until_it_moves() {
    // The wind falls from 10 m/s at row 126 to 5 at row 188, and is above rated from row 267 to
    // 361.
    for (name, value) in [("power", 811.3), ("power", 2000.0), ("pitch", 9.0)] {
        let mut rows = healthy();
        column(&mut rows, name)[130..600].fill(value);
        let filtered = prepare_default(healthy())
            .screen
            .apply(&rows, &mut FilterState::default())
            .unwrap();
        let readings = readings(&filtered, name);
        assert!(
            readings[165..600]
                .iter()
                .all(|&reading| reading == Reading::Frozen),
            "{name} at {value}"
        );
        assert!(
            readings[..130]
                .iter()
                .chain(&readings[620..])
                .all(|&reading| reading == Reading::Good),
            "{name} at {value}"
        );
    }
}

#[test]
fn every_row_on_a_known_cap_is_curtailed_and_an_exact_cap_is_not_frozen() {
    for noise in [0.0, 2.0] {
        let mut rows = healthy();
        let capped: Vec<usize> = (0..1000)
            .filter(|&row| column(&mut rows, "power")[row] > 400.0)
            .collect();
        for &row in &capped {
            column(&mut rows, "pitch")[row] +=
                2.0 + (column(&mut rows, "power")[row] - 400.0) / 130.0;
            column(&mut rows, "power")[row] = 400.0 + noise * (row as f32).sin();
        }
        let turbine = prepare_default(rows);
        let curtailed: Vec<usize> = (0..1000)
            .filter(|&row| turbine.rows.conditions[row] == Condition::Curtailed)
            .collect();
        // It takes an hour to learn the cap, and a free row may happen to lie on it.
        assert!(
            capped[6..].iter().all(|row| curtailed.contains(row))
                && curtailed.len() < capped.len() + 10
        );
        assert_eq!(count(&turbine, Condition::Frozen), 0);
    }
}

#[test]
fn a_sensor_may_rest_at_its_thermostats_setting_for_any_time_but_not_elsewhere() {
    let frozen_rows = |value: f32| {
        let mut rows = healthy();
        for (row, oil) in column(&mut rows, "oil").iter_mut().enumerate() {
            *oil = (55.0 + 9.0 * (row as f32 / 4.0).sin()).round().max(53.0);
        }
        column(&mut rows, "oil")[3000..3600].fill(value);
        readings(&prepare_default(rows).rows, "oil")
            .into_iter()
            .filter(|&reading| reading == Reading::Frozen)
            .count()
    };
    assert!(frozen_rows(53.0) == 0 && frozen_rows(58.0) > 400);
}

#[test]
fn logged_events_exclude_their_rows_and_the_rows_that_led_up_to_them() {
    let event = |kind, component: &str, row: usize, rows: i64| {
        let start = time(row);
        Event {
            turbine: "A".parse().unwrap(),
            kind,
            component: component.parse().ok(),
            start,
            end: Some(start + Span::ROW * rows),
            text: String::new(),
        }
    };
    let events = vec![
        event(EventKind::Warning, "", 0, 5),
        event(EventKind::ForcedOutage, "", 10 * 144, 3),
        event(EventKind::Failure, "gearbox", 50 * 144, 0),
    ];
    let turbine = prepare(healthy(), events.clone(), &Recipe::default().filters).unwrap();
    let counts = [
        Condition::LoggedWarning,
        Condition::LoggedStop,
        Condition::BeforeOutage,
        Condition::NearFailure,
    ]
    .map(|condition| count(&turbine, condition));
    assert_eq!(counts, [5, 3, 7 * 144, 9 * 144 + 1]);
    assert_eq!(
        turbine.normal_rows() - turbine.normal_values(&"oil".parse().unwrap()).count(),
        23 * 144
    );
    assert_eq!(
        count(
            &prepare(healthy(), events, &[]).unwrap(),
            Condition::BeforeOutage
        ),
        0
    );
}

#[test]
fn bangalores_filters_apply_when_asked() {
    let mut rows = healthy();
    column(&mut rows, "power")[1000] = 0.0;
    column(&mut rows, "power")[2070] *= 0.4;
    let turbine = prepare(rows, Vec::new(), &[Filter::Continuity, Filter::Cluster]).unwrap();
    assert_eq!(count(&turbine, Condition::Settling), 10);
    assert_eq!(turbine.rows.conditions[2070], Condition::Outlier);
    assert!(count(&turbine, Condition::Outlier) < ROWS as u64 / 20);
}

#[test]
fn too_little_data_says_how_much_there_was() {
    let error = prepare(healthy().slice(0..500), Vec::new(), &[])
        .err()
        .unwrap();
    assert!(error.message.contains("500 of 500 rows"), "{error}");
}

fn features(filter: &RowFilter, pieces: &[Frame]) -> Vec<u32> {
    let mut state = FilterState::default();
    let mut memory = MovingAverages::default();
    let features = pieces
        .iter()
        .map(|rows| memory.features(&filter.apply(rows, &mut state).unwrap()));
    features
        .flat_map(|features| features.of(TargetGroup::Thermal).to_vec())
        .map(f32::to_bits)
        .collect()
}

#[test]
fn features_are_the_same_whether_or_not_a_stop_has_rows() {
    let filter = prepare_default(healthy()).screen;
    let mut rows = healthy().slice(0..400);
    column(&mut rows, "power")[100..200].fill(-3.0);
    let without = Frame::merge(vec![rows.slice(0..100), rows.slice(200..400)]);
    assert_eq!(features(&filter, &[rows]), features(&filter, &[without]));
}

#[test]
fn memory_halves_at_its_half_life() {
    let mut rows = healthy().slice(0..11);
    column(&mut rows, "power")[1..10].fill(0.0);
    let bits = features(&prepare_default(healthy()).screen, &[rows]);
    // The share of running, at a half-life of nine rows, after ten rows of which the last ran.
    let running = f32::from_bits(bits[TargetGroup::Thermal.width() + 12 + 2 * 6]);
    assert!((running - (0.5_f32.powf(10.0 / 9.0) + 1.0 - 0.5_f32.powf(1.0 / 9.0))).abs() < 1e-6);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn any_values_give_the_same_features_in_any_two_pieces(
        cut in 0..300_usize,
        changes in prop::collection::vec((0..6_usize, 0..300_usize, prop::num::f32::ANY), 0..40),
    ) {
        let filter = prepare_default(healthy()).screen;
        let mut rows = healthy().slice(0..300);
        for (index, row, value) in changes {
            column(&mut rows, COLUMNS[index].0)[row] = value;
        }
        let in_pieces = features(&filter, &[rows.slice(0..cut), rows.slice(cut..300)]);
        prop_assert_eq!(in_pieces, features(&filter, &[rows]));
    }
}
