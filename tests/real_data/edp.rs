use super::data;
use crate::binary::*;

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn edp_is_predicted_well_and_its_alarms_are_few_and_early() {
    let found = rotorwatch(&data(), "evaluate edp --train-until 2017-01-01 --seed 1 --fault-kelvin 8").json();
    let accuracy = found["accuracy"].as_array().unwrap();
    let mean = |unit: &str, figure: &str| {
        let own: Vec<f64> = accuracy
            .iter()
            .filter(|signal| signal["unit"] == unit)
            .map(|signal| signal[figure].as_f64().unwrap())
            .collect();
        own.iter().sum::<f64>() / own.len() as f64
    };
    assert_eq!(accuracy.len(), 25);
    assert!(
        mean("°C", "mae") < 1.8 && mean("kW", "rmse") < 39.0,
        "{} K, {} kW",
        mean("°C", "mae"),
        mean("kW", "rmse")
    );
    assert!(["°C", "kW"].iter().all(|unit| (0.93..0.97).contains(&mean(unit, "coverage_95"))));

    let usual = found["limits"].as_array().unwrap().iter().find(|row| row["alarm_budget"] == 2.0).unwrap();
    assert!(
        usual["unexplained_per_turbine_year"].as_f64() <= Some(3.0) && usual["recall"].as_f64() > Some(0.0),
        "{usual}"
    );
    let injected = found["injected"].as_array().unwrap().last().unwrap();
    let [faults, detected, delay] =
        ["faults", "found", "median_delay_days"].map(|figure| injected[figure].as_f64().unwrap());
    assert!(faults > 60.0 && detected >= 0.9 * faults && delay <= 14.0, "{injected}");
}
