//! The recipes of published methods, on Kelmarsh's data.

use rotorwatch_domain::Recipe;
use rotorwatch_scada::Dataset;

use super::data;
use crate::{binary::*, checks::*, farm::folder};

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn on_kelmarsh_rotor_speed_improves_the_gaussian_process() {
    let files = "kelmarsh/Kelmarsh_1_2021_resaved.csv kelmarsh/Status_Kelmarsh_1_2021.csv";
    let line = format!(
        "compare {files} --train-until 2021-05-01 --recipe pandit-wind,pandit --rounds 0 --out"
    );

    let comparison = rotorwatch(&data(), &line).arg(folder("pandit")).json();

    let wind_only_rmse = as_number(&comparison["entrants"][0]["power_rmse_kw"]);
    let with_speed_rmse = as_number(&comparison["entrants"][1]["power_rmse_kw"]);
    assert!(
        (45.0..60.0).contains(&wind_only_rmse),
        "{wind_only_rmse} kW"
    );
    assert!(
        with_speed_rmse < 0.75 * wind_only_rmse,
        "{wind_only_rmse} kW and {with_speed_rmse} kW"
    );
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_full_kelmarsh_export_has_all_41_of_fiocchis_inputs() {
    let folder = folder("fiocchi");
    let export = data().join("kelmarsh/Turbine_Data_Kelmarsh_1_2018.csv");
    let dataset = Dataset::read(&[export], &Default::default(), &|_, _| ()).unwrap();
    let recipe_text = rotorwatch(&folder, "recipes show fiocchi").succeeds();
    let recipe = Recipe::parse(&recipe_text).unwrap();

    let columns = &dataset.summary().columns;
    let mut matched_count = 0;
    for pick in &recipe.inputs {
        let matching = columns.iter().filter(|column| pick.matches(&column.signal));
        matched_count += matching.take(pick.count.unwrap_or(1)).count();
    }

    // The mean, the minimum and the maximum of the direction count twice, as a sine and a cosine.
    assert_eq!(matched_count + 3, 41);
}
