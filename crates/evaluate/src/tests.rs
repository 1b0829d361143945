//! Whole evaluations of a toy farm whose errors are known. Each temperature is alternately 1 K
//! above and below its expected value, on top of a small offset that changes from day to day.

use std::{collections::BTreeMap, ops::ControlFlow, sync::Arc};

use rotorwatch_detect::{HeldOut, LiveModel, PredictionAnswer, PredictionRequest, fit_limits};
use rotorwatch_domain::*;

use crate::{logbook::tests::day, *};

const EXPECTED: f32 = 50.0;
const TRAINING_DAYS: i64 = 60;
const DAYS: i64 = 180;

fn signals() -> Vec<Signal> {
    let signal = |name: &str, role, unit, component: &str| Signal {
        name: name.parse().unwrap(),
        role: Some(role),
        statistic: Statistic::Mean,
        unit: Unit::new(unit),
        component: component.parse().ok(),
    };
    vec![
        signal("power", Role::Power, "kW", ""),
        signal("oil", Role::Temperature, "°C", "gearbox"),
        signal("stator", Role::Temperature, "°C", "generator"),
    ]
}

fn rows() -> Frame {
    let times: Vec<Timestamp> = (0..DAYS * 144)
        .map(|row| day(0) + Span::ROW * row)
        .collect();
    let column = |value: fn(usize) -> f32| (0..times.len()).map(value).collect::<Vec<f32>>();
    let power = column(|row| 500.5 + (row % 100) as f32 * 10.0);
    let temperature =
        column(|row| EXPECTED + [1.0, -1.0][row % 2] + [0.25, -0.25, 0.0][row / 144 % 3]);
    let names = signals().into_iter().map(|signal| signal.name);
    Frame::new(
        times,
        names
            .zip([power, temperature.clone(), temperature])
            .collect(),
    )
    .unwrap()
}

/// A model that predicts `EXPECTED` for every row.
#[derive(Clone)]
struct ToyModel {
    targets: Vec<Signal>,
    /// Whether the model marks every row that is 1 K too warm as an outlier.
    rejects_warm_rows: bool,
}

impl ToyModel {
    fn of(targets: &[&str]) -> Self {
        let targets = signals()
            .into_iter()
            .filter(|signal| targets.contains(&signal.name.as_str()));
        Self {
            targets: targets.collect(),
            rejects_warm_rows: false,
        }
    }

    fn forecast(&self, rows: &Frame) -> Forecast {
        let signals = self.targets.iter().map(|target| SignalForecast {
            signal: target.name.clone(),
            observed: rows.column(&target.name).unwrap_or_default().to_vec(),
            mean: vec![EXPECTED; rows.len()],
            std: vec![1.0; rows.len()],
            trained_std: vec![1.0; rows.len()],
        });
        let condition = |time: &Timestamp| match time.unix() / 600 % 2 {
            0 if self.rejects_warm_rows => Condition::Outlier,
            _ => Condition::Normal,
        };
        let conditions = rows.times().iter().map(condition).collect();
        Forecast {
            times: rows.times().to_vec(),
            conditions,
            signals: signals.collect(),
            sensors: Vec::new(),
        }
    }

    fn trained(self, name: &str) -> TrainedSetup {
        let training = rows().during(Period::new(day(0), day(TRAINING_DAYS)));
        let held_out = HeldOut {
            inputs: signals()[..1].to_vec(),
            targets: self.targets.clone(),
            rows: &training,
            forecast: &self.forecast(&training),
            unseen: &vec![true; training.len()],
        };
        let limits = fit_limits(&Recipe::default().detector, &signals(), &[held_out])
            .unwrap()
            .remove(0);
        let model = LiveModel {
            turbine: "A".parse().unwrap(),
            version: Version(1),
            start: day(TRAINING_DAYS),
            limits: Arc::new(limits),
            renames: Default::default(),
        };
        let load = move || {
            Ok(FarmModels {
                models: vec![model.clone()],
                targets: BTreeMap::from([(model.turbine.clone(), self.targets.clone())]),
                predictor: Box::new(self.clone()),
            })
        };
        let setup = Setup {
            name: name.to_owned(),
            recipe: Recipe::default(),
        };
        TrainedSetup {
            setup,
            training_seconds: 0.0,
            bytes_per_turbine: 0,
            load: Box::new(load),
        }
    }
}

impl Predictor for ToyModel {
    fn predict(&self, requests: Vec<PredictionRequest>) -> Result<Vec<PredictionAnswer>> {
        let answer = |request: &PredictionRequest| PredictionAnswer {
            forecast: self.forecast(request.rows),
            carry: Vec::new(),
        };
        Ok(requests.iter().map(answer).collect())
    }
}

fn farm() -> EvaluatedFarm {
    let turbine: TurbineId = "A".parse().unwrap();
    EvaluatedFarm {
        farm: Farm {
            signals: signals(),
            ..Farm::new("farm".parse().unwrap())
        },
        turbines: vec![turbine.clone()],
        events: Vec::new(),
        costs: Vec::new(),
        monitored: Period::new(day(TRAINING_DAYS), day(DAYS)),
        rows: BTreeMap::from([(turbine, rows())]),
    }
}

fn never_stop(_: Progress) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

fn evaluate(spec: &EvaluationSpec, setups: &[TrainedSetup]) -> Vec<SetupResult> {
    Evaluator::new(&farm(), spec, &never_stop)
        .run(setups, &mut Vec::new())
        .unwrap()
}

#[test]
fn large_faults_are_all_found_and_faults_of_no_size_never() {
    let setups = [ToyModel::of(&["oil", "stator"]).trained("both")];
    let with_size = |fault_kelvin| {
        evaluate(
            &EvaluationSpec {
                rounds: 2,
                fault_kelvin,
                ..Default::default()
            },
            &setups,
        )
        .remove(0)
    };
    // Each of two rounds has two slots of 60 days, with one fault for each of two components.
    let large = with_size(20.0);
    assert_eq!((large.faults.faults, large.faults.found), (8, 8));
    let nothing = with_size(0.0);
    assert_eq!(
        (
            nothing.faults.faults,
            nothing.faults.found,
            nothing.faults.mean_days
        ),
        (8, 0, Some(30.0))
    );

    assert_eq!(large.turbine_years, 120.0 / 365.25);
    assert_eq!((large.alarms.alarms, large.budgets.len()), (0, 7));
    let oil = large.accuracy[0].metrics;
    assert_eq!((oil.rows, oil.mae), (120 * 144, 1.0));
}

#[test]
fn the_length_of_the_windows_changes_nothing() {
    let setups = [ToyModel::of(&["oil", "stator"]).trained("both")];
    let spec = EvaluationSpec {
        rounds: 1,
        ..Default::default()
    };
    let farm = farm();
    let in_short_windows = Evaluator::new(&farm, &spec, &never_stop)
        .with_window(Span::hours(101))
        .run(&setups, &mut Vec::new())
        .unwrap();
    assert!(in_short_windows[0].faults.found > 0);
    assert_eq!(in_short_windows, evaluate(&spec, &setups));
}

#[test]
fn a_comparison_counts_what_each_setup_watches_on_the_rows_that_all_take_for_normal() {
    let broken = TrainedSetup {
        load: Box::new(|| Err(Error::corrupt("its weights are damaged"))),
        ..ToyModel::of(&["oil"]).trained("broken")
    };
    let setups = [
        ToyModel::of(&["oil", "stator"]).trained("both"),
        broken,
        ToyModel {
            rejects_warm_rows: true,
            ..ToyModel::of(&["oil"])
        }
        .trained("oil"),
    ];
    let mut notes = Vec::new();
    let spec = EvaluationSpec::comparing(Vec::new());
    let results = Evaluator::new(&farm(), &spec, &never_stop)
        .run(&setups, &mut notes)
        .unwrap();
    assert_eq!(notes, ["broken is left out: its weights are damaged."]);
    assert_eq!(
        Vec::from_iter(results.iter().map(|result| result.faults.faults)),
        [4, 2]
    );
    for result in &results {
        assert_eq!(result.accuracy[0].metrics.rows, 120 * 72);
        assert_eq!(result.accuracy_summary.temperature_mae_k, Some(1.0));
    }
}

#[test]
fn the_observer_can_stop_an_evaluation_and_a_farm_with_no_later_rows_is_refused() {
    let setups = [ToyModel::of(&["oil"]).trained("oil")];
    let stop_halfway = |progress: Progress| match progress.fraction {
        0.5.. => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    let mut farm = farm();
    let comparison = EvaluationSpec::comparing(Vec::new());
    let stopped = Evaluator::new(&farm, &comparison, &stop_halfway).run(&setups, &mut Vec::new());
    assert_eq!(stopped.unwrap_err().message, "the evaluation was stopped");

    farm.rows
        .values_mut()
        .for_each(|rows| *rows = rows.during(Period::new(day(0), day(TRAINING_DAYS))));
    let refused = Evaluator::new(&farm, &EvaluationSpec::default(), &never_stop)
        .run(&setups, &mut Vec::new());
    assert!(
        refused
            .unwrap_err()
            .message
            .starts_with("nothing is left to monitor")
    );
}
