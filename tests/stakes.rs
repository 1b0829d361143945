//! What an alarm says about its history and its cost, and how alarms are ranked by their stakes.

use std::{fs, path::Path};

use rotorwatch_domain::{Frame, Period, Span};
use rotorwatch_simulate::{Effect, Fault, Simulation};
use serde_json::{Value, json};

use crate::{binary::*, checks::*, farm::*};

const PRICED: &str = "[farms.farm]\ntimezone = 'Asia/Tokyo'\nenergy_price = 50\ncurrency = 'EUR'\n";

/// Divides the power of a ten-minute row, in kW, to give its energy in MWh.
const KW_ROWS_PER_MWH: f64 = 6000.0;

fn energy_mwh(rows: &Frame) -> f64 {
    let power = rows.column(&"Power (kW)".parse().unwrap()).unwrap();
    power
        .iter()
        .map(|&kw| f64::from(kw.max(0.0)) / KW_ROWS_PER_MWH)
        .sum()
}

#[test]
fn fouled_blades_and_a_stuck_nacelle_are_counted_within_a_fifth() {
    let fouling = Fault {
        turbine: 0,
        effect: Effect::PowerLoss(0.1),
        period: days(5, 55),
        growth: Span::days(30),
    };
    let stuck = Fault {
        turbine: 2,
        effect: Effect::StuckNacelle,
        period: days(35, 37),
        growth: Span::ROW,
    };
    let healthy = Simulation {
        turbines: 4,
        start: day(-90),
        days: 152,
        seed: 3,
        faults: Vec::new(),
    };
    let faulty = Simulation {
        faults: vec![fouling, stuck],
        ..healthy.clone()
    };
    let faulty_rows = faulty.rows().unwrap();
    let healthy_rows = healthy.rows().unwrap();
    let folder = folder("stakes-energy");
    write_frames(&folder.join("scada.csv"), &faulty_rows);
    fs::write(folder.join("portfolio.toml"), PRICED).unwrap();

    let line = format!("run scada.csv {TRAIN_FLAGS} --portfolio portfolio.toml --out out");
    rotorwatch(&folder, &line).succeeds();
    let alarms = read_csv(&folder.join("out/alarms.csv"));
    let server = Server::start(&folder, "all", "--data-dir out/state");

    for (index, component) in [(0, "performance"), (2, "yaw")] {
        let (turbine, rows) = &faulty_rows[index];
        let truth_mwh = energy_mwh(&healthy_rows[index].1) - energy_mwh(rows);

        let is_about_fault = |alarm: &&Record| {
            alarm["turbine"] == turbine.as_str() && alarm["component"] == component
        };
        let sum_over_alarms = |column: &str| -> f64 {
            alarms
                .iter()
                .filter(is_about_fault)
                .map(|alarm| cell_number(alarm, column))
                .sum()
        };
        let counted_mwh = sum_over_alarms("lost_energy_mwh");
        println!("{component}: {counted_mwh:.1} MWh counted, {truth_mwh:.1} MWh lost");
        assert!(
            (counted_mwh / truth_mwh - 1.0).abs() < 0.2,
            "{component}: {counted_mwh} for {truth_mwh}"
        );
        assert!((sum_over_alarms("lost_revenue") - 50.0 * counted_mwh).abs() < 2.0);

        let months = server
            .command(&folder, &format!("farms losses --turbine {turbine}"))
            .json();
        let sum_over_months = |figure: &str| -> f64 {
            as_list(&months)
                .iter()
                .map(|month| as_number(&month["total"][figure]))
                .sum()
        };
        assert!(
            (sum_over_months("underperformance_mwh") / truth_mwh - 1.0).abs() < 0.3,
            "{months} for {truth_mwh}"
        );
        let produced_mwh = energy_mwh(&rows.during(Period::between(Some(day(0)), None)));
        assert!((sum_over_months("produced_mwh") / produced_mwh - 1.0).abs() < 0.001);
    }

    // A replay counts the same losses, and a withdrawal removes those of its months.
    let losses = server.command(&folder, "farms losses").json();
    server.run(&folder, "replay --from 2024-08-10");
    assert_eq!(server.command(&folder, "farms losses").json(), losses);
    server.run(&folder, "rows withdraw --from 2024-08-01");
    let remaining_months = server.command(&folder, "farms losses").json();
    assert_eq!(as_list(&remaining_months).len(), 1);
}

/// Waits until the detector has caught up, and lists the alarms with the highest stake first.
async fn ranked_alarms(server: &Server, folder: &Path, flags: &str) -> Vec<Value> {
    server.catch_up(&"farm".parse().unwrap()).await;
    let line = format!("alarms list --ranked {flags}");
    as_list(&server.command(folder, &line).json()).to_vec()
}

#[tokio::test]
async fn the_policy_and_the_logbook_change_an_alarms_words_and_rank_but_not_what_was_written_on_it()
{
    let folder = with_state("stakes-policy", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let run = |line: &str| server.run(&folder, line);

    let unpriced = ranked_alarms(&server, &folder, "--component gearbox")
        .await
        .remove(0);
    let id = unpriced["id"].as_str().unwrap();
    assert!(unpriced["stake"]["money"].is_null(), "{unpriced}");
    assert!(as_number(&unpriced["stake"]["mwh"]) >= 100.0, "{unpriced}");

    run(&format!(
        "alarms assign {id} --assignee day-shift --work-order WO-17"
    ));
    run(&format!("alarms comment {id} --text =sampled"));

    let signal = unpriced["contributions"][0]["signal"].as_str().unwrap();
    // The simulator's steady state at full load in air of 25 °C, plus the fault's 7 K × 1.25.
    // Simulated turbines differ from each other by 5%.
    let full_load_rise = if signal.contains("oil") { 48.0 } else { 60.0 };
    let fault_rise = 8.75;
    let steady_state = 11.0 + 0.3 * (25.0 - 11.0) + full_load_rise + fault_rise;
    let full_load_temperature = as_number(&unpriced["full_load"]["temperature"]);
    assert!(
        (full_load_temperature - steady_state).abs() < 3.0,
        "{unpriced}"
    );

    // The policy gets prices, a display name and a trip limit, and one misspelt signal.
    let trip_limit = full_load_temperature + 4.0;
    let portfolio = format!(
        "{PRICED}costs = 'costs.csv'\n\
         display_names.{signal:?} = 'Gear heat'\n\
         trip_limits.{signal:?} = {trip_limit}\n\
         display_names.'Power (kw)' = 'Power'\n"
    );
    fs::write(folder.join("portfolio.toml"), portfolio).unwrap();
    fs::copy(
        Path::new(ROOT).join("examples/costs.csv"),
        folder.join("costs.csv"),
    )
    .unwrap();
    let output = server
        .command(&folder, "apply portfolio.toml")
        .output()
        .unwrap();
    let notes = String::from_utf8_lossy(&output.stderr);
    assert_contains(&notes, r#"no signal "Power (kw)""#);

    run("events add repair --turbine WT01 --component gearbox --at 2023-05-02");
    run("events add failure --turbine WT01 --component gearbox --at 2024-07-30");
    run("events add failure --turbine WT03 --component converter --at 2024-07-15");
    run("replay");

    let top_alarm = ranked_alarms(&server, &folder, "--open").await.remove(0);
    let summary = top_alarm["summary"].as_str().unwrap();
    for words in [
        "Gear heat is",
        "4.0 °C below its trip limit",
        "last logged repair was on 2 May 2023",
    ] {
        assert_contains(summary, words);
    }
    // Near the trip limit the whole difference between a replacement (120,000 EUR) and a repair
    // (25,000 EUR) is at stake. At 50 EUR for each MWh, that is 1,900 MWh.
    assert_eq!(top_alarm["stake"]["money"], json!(95_000.0));
    assert_eq!(top_alarm["stake"]["mwh"], json!(1900.0));

    assert_contains(&run("status"), "WT01 gearbox");

    // The assignment and the comment have survived the replay. A search ignores case.
    let matches = ranked_alarms(&server, &folder, "--search wo-17 --assigned-to DAY-SHIFT").await;
    assert_eq!(matches, std::slice::from_ref(&top_alarm));
    assert_eq!(top_alarm["comments"][2]["text"], "=sampled");
    assert_contains(&run("alarms list --csv"), ",day-shift,WO-17");

    // One of the two ids names no alarm. The other alarm is closed all the same.
    let line = format!("alarms close {id} ffffffff --verdict confirmed");
    let output = server.command(&folder, &line).output().unwrap();
    let error = String::from_utf8_lossy(&output.stderr);
    assert_contains(&error, "1 of 2 alarms could not be changed");
    let closed = server.command(&folder, &format!("alarms show {id}")).json();
    assert!(closed["stake"].is_null());

    server.catch_up(&"farm".parse().unwrap()).await;
    let record = server.command(&folder, "farms record").json();
    assert_eq!(record["confirmed"], 1);
    assert_eq!(record["warned"], 1);
    assert_eq!(record["missed"], 1);
    assert_eq!(record["failures"][0]["alarm"], id);
}
