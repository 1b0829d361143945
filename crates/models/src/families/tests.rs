use std::ops::ControlFlow;

use rotorwatch_domain::*;
use rotorwatch_prepare::{FarmHistory, TurbineHistory};
use rotorwatch_simulate::Simulation;

use crate::{Artifact, Family, Task, Trained, ensemble::tests::bits};

const POWER: &str = "Power (kW)";

/// Two turbines' forty days to learn from, and the first one's next ten. A third turbine has no rows.
fn farm(recipe: Recipe) -> (FarmHistory, Frame) {
    let start: Timestamp = "2024-03-01".parse().unwrap();
    let mut rows = Simulation {
        turbines: 2,
        start,
        days: 50,
        seed: 3,
        faults: Vec::new(),
    }
    .rows()
    .unwrap();
    let later = rows[0]
        .1
        .during(Period::between(Some(start + Span::days(40)), None));
    rows.push(("idle".parse().unwrap(), Frame::default()));
    let turbines = rows
        .into_iter()
        .enumerate()
        .map(|(index, (id, rows))| TurbineHistory {
            id,
            asset: Asset {
                latitude: Some(0.0),
                longitude: Some(0.004 * index as f64),
                ..Asset::default()
            },
            rows: rows.during(Period::between(None, Some(start + Span::days(40)))),
            events: Vec::new(),
            left_out: Vec::new(),
        });
    (
        FarmHistory {
            signals: rotorwatch_simulate::signals(),
            turbines: turbines.collect(),
            recipe,
        },
        later,
    )
}

fn train(farm: &FarmHistory, simulations: Option<&[u8]>) -> Result<Trained> {
    let family = Family::named(&farm.recipe.model.name)?;
    (family.check)(&farm.recipe)?;
    (family.train)(&Task {
        device: crate::Device::Cpu,
        farm,
        seed: 1,
        simulations,
        parent: None,
        observer: &|_, _| ControlFlow::Continue(()),
    })
}

fn recipe(name: &str, changes: &str) -> Recipe {
    Recipe::parse(&format!("base = '{name}'\n{}", changes.replace("; ", "\n"))).unwrap()
}

/// A family explains its first target, has a fair band around it, and gives the same bits stored and row by row.
fn holds_up(name: &str, changes: &str, explained: f32) -> Trained {
    let (farm, later) = farm(recipe(name, changes));
    let trained = train(&farm, None).unwrap();
    let model = &trained.turbines[0].model;
    let forecast = model.predict(&later, &mut Vec::new()).unwrap();
    let SignalForecast {
        observed,
        mean,
        std,
        ..
    } = &forecast.signals[0];
    let normal = || (0..later.len()).filter(|&row| forecast.conditions[row] == Condition::Normal);
    let centre = stats::mean(normal().map(|row| observed[row]));
    let r2 = 1.0
        - stats::mean(normal().map(|row| (observed[row] - mean[row]).powi(2)))
            / stats::mean(normal().map(|row| (observed[row] - centre).powi(2)));
    let coverage = stats::mean(
        normal().map(|row| f32::from((observed[row] - mean[row]).abs() < 1.96 * std[row])),
    );
    assert!(
        r2 > explained && (0.8..0.999).contains(&coverage),
        "{name}: R² {r2}, coverage {coverage}"
    );

    let artifact = Artifact {
        family: farm.recipe.model.name,
        weights: model.weights().unwrap(),
        limits: ().into(),
    };
    let stored = Artifact::from_bytes(&artifact.to_bytes().unwrap())
        .unwrap()
        .load()
        .unwrap();
    let mut singly = Forecast::default();
    let mut carry = Vec::new();
    (0..later.len()).for_each(|row| {
        singly.append(
            stored
                .predict(&later.slice(row..row + 1), &mut carry)
                .unwrap(),
        )
    });
    assert_eq!(
        crate::last_carried_row(&carry),
        singly.times.last().copied()
    );
    assert!(bits(&singly) == bits(&forecast), "{name}");
    trained
}

#[test]
fn fiocchis_families_hold_up() {
    holds_up("fiocchi-pmlp", "model.epochs = 8", 0.98);
    holds_up("fiocchi-bnn", "model.epochs = 40; model.draws = 4", 0.97);
    holds_up(
        "fiocchi-sparse-gp",
        "model.steps = 80; model.inducing_points = 30",
        0.98,
    );
    for name in ["fiocchi", "fiocchi-prior"] {
        let trained = holds_up(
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
        let trained = holds_up(name, "", if name.ends_with("cnn") { 0.93 } else { 0.97 });
        assert_eq!(
            (
                trained.turbines.len(),
                trained.turbines[0].model.targets().len()
            ),
            (2, 2)
        );
        let notes = trained.notes.join(" ");
        assert!(
            notes.contains("lacks: generator speed, current")
                && notes.contains("idle gets no model"),
            "{notes}"
        );
    }
    holds_up(
        "meyer-lstm",
        "model.hidden = [6, 6]; model.window = 5; model.batch = 64; model.rate = 0.02; model.epochs = 12",
        0.97,
    );
}

#[test]
fn the_other_papers_families_hold_up() {
    holds_up("pandit-pitch", "model.rows = 200", 0.99);
    holds_up(
        "bangalore",
        "model.candidates = 3; model.kept = 2; model.hidden = 5",
        0.85,
    );
    holds_up("schroeder", "model.simulated_epochs = 10", 0.98);
    holds_up("schroeder-autoencoder", "model.simulated_epochs = 20", 0.95);
}

#[test]
fn every_built_in_recipe_suits_its_family() {
    for recipe in Recipe::built_in() {
        assert_eq!(
            (Family::named(&recipe.model.name).unwrap().check)(recipe),
            Ok(()),
            "{}",
            recipe.name
        );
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
        let error = train(&farm(recipe(name, changes)).0, None).err().unwrap();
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
    assert!(
        stats::mean(
            power
                .mean
                .iter()
                .zip(&power.observed)
                .map(|(mean, observed)| (mean - observed).abs())
        ) < 50.0
    );
    assert!(!forecast.conditions.contains(&Condition::Normal));
}
