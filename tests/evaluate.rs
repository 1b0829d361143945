use std::fmt::Write;

use rotorwatch_domain::{Period, Timestamp};

use crate::{binary::*, farm::*};

#[test]
fn evaluate_agrees_with_run_and_counts_the_money() {
    let folder = folder("evaluate");
    write(&folder.join("scada.csv"), Period::ALWAYS);
    std::fs::write(folder.join("log.csv"), "Turbine,Component,Time,Remarks\nWT01,Gearbox,2024-07-30,Damaged\nWT03,Transformer,2024-07-25,Damaged\n").unwrap();
    std::fs::write(
        folder.join("costs.csv"),
        "Component,Replacement,Repair,Inspection\nGearbox,70000,10000,0\nGenerator,0,0,500\n",
    )
    .unwrap();
    let found = rotorwatch(&folder, &format!("evaluate scada.csv --events log.csv --costs costs.csv {TRAIN} --rounds 1 --fault-kelvin 12 --fault-percent 20")).json();

    let raised: Timestamp = read_csv(&WHOLE.join("alarms.csv"))[0]["raised_at"].parse().unwrap();
    let notice = (day(29) - raised).as_seconds() as f64 / 86_400.0;
    assert_eq!(
        (&found["failures"][1]["notice_days"], found["failures"][0]["notice_days"].is_null()),
        (&notice.into(), true)
    );
    let usual = found["limits"].as_array().unwrap().iter().find(|row| row["alarm_budget"] == 2.0).unwrap();
    assert_eq!([&usual["precision"], &usual["recall"]], [0.5, 0.5]);
    assert!((usual["savings"].as_f64().unwrap() - (1000.0 * notice - 500.0)).abs() < 1e-6);
    let injected = found["injected"].as_array().unwrap().last().unwrap();
    assert!(injected["faults"].as_u64() >= Some(5) && injected["found"].as_u64() >= Some(4), "{injected}");
    let by_shape = found["injected_by_shape"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(by_shape.iter().map(|group| &group["shape"])),
        ["ramp", "cooling", "spells", "step", "power"]
    );
    assert_eq!(
        by_shape.iter().map(|group| group["faults"].as_u64().unwrap()).sum::<u64>(),
        injected["faults"]
    );
    assert!(
        found["accuracy"][0]["signal"] == "Power (kW)" && found["accuracy"][0]["r2"].as_f64() > Some(0.99)
    );
}

#[test]
fn the_care_score_is_taken_on_that_benchmarks_layout() {
    let folder = folder("care");
    std::fs::create_dir(folder.join("datasets")).unwrap();
    let mut descriptions = String::from("sensor_name;statistics_type;description;unit\n");
    let mut header = String::from("time_stamp;asset_id;id;train_test;status_type_id");
    for (index, signal) in rotorwatch_simulate::signals().iter().enumerate() {
        writeln!(
            descriptions,
            "sensor_{index};average;{};{}",
            signal.name.as_str().split(" (").next().unwrap(),
            signal.unit
        )
        .unwrap();
        write!(header, ";sensor_{index}_avg").unwrap();
    }
    for (event, (_, rows)) in [(1, &ROWS[0]), (2, &ROWS[2])] {
        let lines = rows.times().iter().enumerate().map(|(row, &time)| {
            let values: String =
                rows.columns().iter().map(|(_, values)| format!(";{}", values[row])).collect();
            format!(
                "\n{};{event}0;{row};{};0{values}",
                time.format("%Y-%m-%d %H:%M:%S"),
                if time < day(0) { "train" } else { "prediction" }
            )
        });
        std::fs::write(
            folder.join(format!("datasets/{event}.csv")),
            header.clone() + &lines.collect::<String>(),
        )
        .unwrap();
    }
    std::fs::write(folder.join("feature_description.csv"), descriptions).unwrap();
    let period = "2024-07-04 00:00:00;2024-07-30 23:50:00";
    std::fs::write(folder.join("event_info.csv"), format!("event_id;event_label;event_start;event_end\n1;anomaly;{period}\n2;normal;{period}\n3;normal;{period}\n")).unwrap();

    let found = rotorwatch(&folder, "evaluate .").json();
    assert_eq!([&found["events"][0]["detected"], &found["events"][1]["detected"]], [true, false]);
    assert!(
        (0.8..0.97).contains(&found["care"]["score"].as_f64().unwrap())
            && found["notes"][0].as_str().unwrap().contains("Event 3"),
        "{found}"
    );
}
