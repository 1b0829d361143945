use std::path::Path;

use super::data;
use crate::{binary::*, farm::folder};

fn compare(name: &str, line: &str) -> Vec<serde_json::Value> {
    let found = rotorwatch(&data(), &format!("compare {line} --out"))
        .arg(folder(name))
        .json();
    found["entrants"].as_array().unwrap().clone()
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn on_kelmarsh_rotor_speed_improves_the_gaussian_process() {
    let files = "kelmarsh/Kelmarsh_1_2021_resaved.csv kelmarsh/Status_Kelmarsh_1_2021.csv";
    let both = compare(
        "pandit",
        &format!("{files} --train-until 2021-05-01 --recipe pandit-wind,pandit --rounds 0"),
    );
    let [wind, speed] = [0, 1].map(|index| both[index]["power_rmse_kw"].as_f64().unwrap());
    assert!(
        (45.0..60.0).contains(&wind) && speed < 0.75 * wind,
        "{wind} kW and {speed} kW"
    );
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_full_kelmarsh_export_has_all_41_of_fiocchis_inputs() {
    let folder = folder("fiocchi");
    let export =
        |turbine| data().join(format!("kelmarsh/Turbine_Data_Kelmarsh_{turbine}_2018.csv"));
    let dataset =
        rotorwatch_scada::Dataset::read(&[export(1)], &Default::default(), &|_, _| ()).unwrap();
    let signals: Vec<_> = dataset
        .summary()
        .columns
        .iter()
        .map(|column| &column.signal)
        .collect();
    let recipe = rotorwatch_domain::Recipe::parse(
        &rotorwatch(Path::new(&folder), "recipes show fiocchi").succeeds(),
    )
    .unwrap();
    let found = recipe.inputs.iter().flat_map(|pick| {
        signals
            .iter()
            .filter(|signal| pick.matches(signal))
            .take(pick.count.unwrap_or(1))
    });
    // The direction's mean, least and most are each a sine and a cosine.
    assert_eq!(found.count() + 3, 41);
}
