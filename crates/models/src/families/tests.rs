use rotorwatch_domain::*;
use rotorwatch_prepare::{FarmHistory, TurbineHistory};
use rotorwatch_simulate::Simulation;

use crate::{
    Trained,
    testing::{bits, predict_row_by_row, store_and_load, train},
};

const POWER: &str = "Power (kW)";

/// A farm with forty days of history for two turbines, and a third turbine without rows. The frame
/// holds the first turbine's next ten days.
fn farm(recipe: Recipe) -> (FarmHistory, Frame) {
    let start: Timestamp = "2024-03-01".parse().unwrap();
    let end_of_training = start + Span::days(40);
    let simulation = Simulation {
        turbines: 2,
        start,
        days: 50,
        seed: 3,
        faults: Vec::new(),
    };
    let mut turbine_rows = simulation.rows().unwrap();
    let (_, first_turbine_rows) = &turbine_rows[0];
    let later = first_turbine_rows.during(Period::between(Some(end_of_training), None));
    turbine_rows.push(("idle".parse().unwrap(), Frame::default()));

    let turbines = turbine_rows
        .into_iter()
        .enumerate()
        .map(|(index, (id, rows))| TurbineHistory {
            id,
            asset: Asset {
                latitude: Some(0.0),
                longitude: Some(0.004 * index as f64),
                ..Asset::default()
            },
            rows: rows.during(Period::between(None, Some(end_of_training))),
            events: Vec::new(),
            left_out: Vec::new(),
        });
    let farm = FarmHistory {
        signals: rotorwatch_simulate::signals(),
        turbines: turbines.collect(),
        recipe,
    };
    (farm, later)
}

/// The built-in recipe `name` with `changes`, which are lines of TOML separated by "; ".
fn recipe(name: &str, changes: &str) -> Recipe {
    Recipe::parse(&format!("base = '{name}'\n{}", changes.replace("; ", "\n"))).unwrap()
}

/// Trains a recipe and checks the first turbine's model. It must explain its first target, have a
/// 95% band of about the right width, and give the same bits when stored and fed row by row.
fn train_and_check(name: &str, changes: &str, min_r2: f32) -> Trained {
    let (farm, later) = farm(recipe(name, changes));
    let trained = train(&farm, None).unwrap();
    let model = trained.turbines[0].model.as_ref();
    let forecast = model.predict(&later, &mut Vec::new()).unwrap();

    let SignalForecast {
        observed,
        mean,
        std,
        ..
    } = &forecast.signals[0];
    let normal_rows =
        || (0..later.len()).filter(|&row| forecast.conditions[row] == Condition::Normal);
    let centre = stats::mean(normal_rows().map(|row| observed[row]));
    let variance = stats::mean(normal_rows().map(|row| (observed[row] - centre).powi(2)));
    let squared_error = stats::mean(normal_rows().map(|row| (observed[row] - mean[row]).powi(2)));
    let r2 = 1.0 - squared_error / variance;
    assert!(r2 > min_r2, "{name}: R² {r2}");

    let is_in_band = |row: usize| (observed[row] - mean[row]).abs() < 1.96 * std[row];
    let coverage = stats::mean(normal_rows().map(|row| f32::from(is_in_band(row))));
    assert!(
        (0.8..0.999).contains(&coverage),
        "{name}: coverage {coverage}"
    );

    let stored = store_and_load(&farm.recipe.model.name, model);
    let mut carry = Vec::new();
    let row_by_row = predict_row_by_row(stored.as_ref(), &later, &mut carry);
    assert_eq!(
        crate::last_carried_row(&carry),
        row_by_row.times.last().copied()
    );
    assert!(bits(&row_by_row) == bits(&forecast), "{name}");
    trained
}

#[test]
fn fiocchis_families_hold_up() {
    train_and_check("fiocchi-pmlp", "model.epochs = 8", 0.98);
    train_and_check("fiocchi-bnn", "model.epochs = 40; model.draws = 4", 0.97);
    train_and_check(
        "fiocchi-sparse-gp",
        "model.steps = 80; model.inducing_points = 30",
        0.98,
    );
    for name in ["fiocchi", "fiocchi-prior"] {
        let trained = train_and_check(
            name,
            "model.farm_epochs = 8; model.epochs = 2; model.batch = 64",
            0.98,
        );
        assert!(trained.farm.is_some() && trained.turbines.len() == 3);
    }
}

#[test]
fn meyers_families_hold_up() {
    for name in [
        "meyer-tree",
        "meyer-tree-single",
        "meyer-forest",
        "meyer-knn",
        "meyer-mlp",
        "meyer-cnn",
    ] {
        // Pooling blurs the present row, so the CNN fits worst, as it does in the paper.
        let min_r2 = if name.ends_with("cnn") { 0.93 } else { 0.97 };
        let trained = train_and_check(name, "", min_r2);
        assert_eq!(trained.turbines.len(), 2);
        assert_eq!(trained.turbines[0].model.targets().len(), 2);
        let notes = trained.notes.join(" ");
        assert!(
            notes.contains("lacks: generator speed, current")
                && notes.contains("idle gets no model"),
            "{notes}"
        );
    }
    train_and_check(
        "meyer-lstm",
        "model.hidden = [6, 6]; model.window = 5; model.batch = 64; model.rate = 0.02; \
         model.epochs = 12",
        0.97,
    );
}

#[test]
fn the_other_papers_families_hold_up() {
    train_and_check("pandit-pitch", "model.rows = 200", 0.99);
    train_and_check(
        "bangalore",
        "model.candidates = 3; model.kept = 2; model.hidden = 5",
        0.85,
    );
    train_and_check("schroeder", "model.simulated_epochs = 10", 0.98);
    train_and_check("schroeder-autoencoder", "model.simulated_epochs = 20", 0.95);
}

#[test]
fn every_built_in_recipe_suits_its_family() {
    for recipe in Recipe::built_in() {
        let family = crate::Family::named(&recipe.model.name).unwrap();
        assert_eq!((family.check)(recipe), Ok(()), "{}", recipe.name);
    }
}

#[test]
fn a_recipe_that_cannot_be_followed_says_why() {
    let cases = [
        (
            "meyer-tree",
            "targets = [{ role = 'torque' }]",
            "none of the targets of recipe meyer-tree (torque)",
        ),
        (
            "meyer-tree",
            "inputs = [{ role = 'power' }]",
            "none of the inputs",
        ),
        ("meyer-tree", "inputs = []", "needs a list of inputs"),
        ("meyer-tree", "model.depth = 0", "0 is outside 1 to 64"),
        ("meyer-tree", "model.leaves = 9", "unknown field `leaves`"),
        (
            "default",
            "inputs = [{ role = 'pitch' }]",
            "chooses its own",
        ),
        (
            "schroeder",
            "inputs = [{ role = 'pitch' }]",
            "the simulations have no column pitch",
        ),
    ];
    for (name, changes, cause) in cases {
        let (farm, _) = farm(recipe(name, changes));
        let error = train(&farm, None).err().unwrap();
        assert!(error.message.contains(cause), "{error}");
    }
}

#[test]
fn with_every_layer_frozen_a_network_is_what_the_users_simulations_taught_it() {
    let file: String = (0..2000)
        .map(|row| format!("{},{}\n", row as f32 / 100.0, row / 2))
        .collect();
    let (farm, later) = farm(recipe(
        "schroeder",
        "inputs = [{ role = 'wind_speed' }]; model.frozen = 4",
    ));
    let trained = train(&farm, Some(format!("wind_speed,power\n{file}").as_bytes())).unwrap();
    let forecast = trained.turbines[0]
        .model
        .predict(&later, &mut Vec::new())
        .unwrap();
    let winds = later.column(&"Wind speed (m/s)".parse().unwrap()).unwrap();
    let errors = forecast.signals[0]
        .mean
        .iter()
        .zip(winds)
        .map(|(power, wind)| (power - 50.0 * wind).abs());
    assert!(stats::mean(errors) < 5.0);
}

#[test]
fn a_row_without_an_input_is_answered_and_not_charted() {
    let (farm, mut later) = farm(recipe("pandit-pitch", "model.rows = 200"));
    later.retain(|name| !name.as_str().starts_with("Pitch"));
    let forecast = train(&farm, None).unwrap().turbines[0]
        .model
        .predict(&later, &mut Vec::new())
        .unwrap();
    let power = forecast.signal(&POWER.parse().unwrap()).unwrap();
    let pairs = power.mean.iter().zip(&power.observed);
    let mean_error = stats::mean(pairs.map(|(mean, observed)| (mean - observed).abs()));
    assert!(mean_error < 50.0);
    assert!(!forecast.conditions.contains(&Condition::Normal));
}
