//! What alarms tell of their course, their past and their cost, and the order in which they are listed.

use std::{fs, path::Path};

use futures::TryStreamExt;
use rotorwatch_domain::{Frame, Period, Span};
use rotorwatch_simulate::{Effect, Fault, Simulation};
use serde_json::{Value, json};

use crate::{binary::*, farm::*};

const PRICED: &str = "[farms.farm]\ntimezone = 'Asia/Tokyo'\nenergy_price = 50\ncurrency = 'EUR'\n";

fn energy_mwh(rows: &Frame) -> f64 {
    let power = rows.column(&"Power (kW)".parse().unwrap()).unwrap();
    power
        .iter()
        .map(|&kw| f64::from(kw.max(0.0)) / 6000.0)
        .sum()
}

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

#[test]
fn fouled_blades_and_a_stuck_nacelle_are_counted_within_a_fifth() {
    let fouling = Fault {
        turbine: 0,
        effect: Effect::PowerLoss(0.1),
        period: Period::new(day(5), day(55)),
        growth: Span::days(30),
    };
    let stuck = Fault {
        turbine: 2,
        effect: Effect::StuckNacelle,
        period: Period::new(day(35), day(37)),
        growth: Span::ROW,
    };
    let healthy = Simulation {
        turbines: 4,
        start: day(-90),
        days: 152,
        seed: 3,
        faults: Vec::new(),
    };
    let faulty_rows = Simulation {
        faults: vec![fouling, stuck],
        ..healthy.clone()
    }
    .rows()
    .unwrap();
    let healthy_rows = healthy.rows().unwrap();
    let folder = folder("stakes-energy");
    write_frames(&folder.join("scada.csv"), &faulty_rows);
    fs::write(folder.join("portfolio.toml"), PRICED).unwrap();
    rotorwatch(
        &folder,
        &format!("run scada.csv {TRAIN} --portfolio portfolio.toml --out out"),
    )
    .succeeds();
    let alarms = read_csv(&folder.join("out/alarms.csv"));
    let server = Server::start(&folder, "all", "--data-dir out/state");

    for (index, component) in [(0, "performance"), (2, "yaw")] {
        let (turbine, rows) = &faulty_rows[index];
        let truth_mwh = energy_mwh(&healthy_rows[index].1) - energy_mwh(rows);
        let is_its = |alarm: &&Record| {
            alarm["turbine"] == turbine.as_str() && alarm["component"] == component
        };
        let sum_of = |column: &str| -> f64 {
            alarms
                .iter()
                .filter(is_its)
                .map(|alarm| alarm[column].parse::<f64>().unwrap())
                .sum()
        };
        let counted_mwh = sum_of("lost_energy_mwh");
        println!("{component}: {counted_mwh:.1} MWh counted, {truth_mwh:.1} MWh lost");
        assert!(
            (counted_mwh / truth_mwh - 1.0).abs() < 0.2,
            "{component}: {counted_mwh} for {truth_mwh}"
        );
        assert!((sum_of("lost_revenue") - 50.0 * counted_mwh).abs() < 2.0);

        let months = server
            .client(&folder, &format!("farms losses --turbine {turbine}"))
            .json();
        let sum_of = |cause: &str| -> f64 {
            months
                .as_array()
                .unwrap()
                .iter()
                .map(|month| number(&month["total"][cause]))
                .sum()
        };
        assert!(
            (sum_of("underperformance_mwh") / truth_mwh - 1.0).abs() < 0.3,
            "{months} for {truth_mwh}"
        );
        let produced_mwh = energy_mwh(&rows.during(Period::between(Some(day(0)), None)));
        assert!((sum_of("produced_mwh") / produced_mwh - 1.0).abs() < 0.001);
    }

    // A replay counts the same again, and a withdrawal takes its months away.
    let losses = server.client(&folder, "farms losses").json();
    server
        .client(&folder, "replay --from 2024-08-10")
        .succeeds();
    assert_eq!(server.client(&folder, "farms losses").json(), losses);
    server
        .client(&folder, "rows withdraw --from 2024-08-01")
        .succeeds();
    assert_eq!(
        server
            .client(&folder, "farms losses")
            .json()
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

/// Waits until the detector has taken in all changes.
async fn catch_up(server: &Server) {
    let progress = server
        .detector()
        .catch_up(&"farm".parse().unwrap())
        .await
        .unwrap();
    progress.try_collect::<Vec<f32>>().await.unwrap();
}

/// The highest stake first, once the detector has caught up.
async fn ranked(server: &Server, folder: &Path, flags: &str) -> Vec<Value> {
    catch_up(server).await;
    server
        .client(folder, &format!("alarms list --ranked {flags}"))
        .json()
        .as_array()
        .unwrap()
        .clone()
}

#[tokio::test]
async fn the_policy_and_the_logbook_change_an_alarms_words_and_rank_but_not_what_was_written_on_it()
{
    let folder = with_state("stakes-policy", &WHOLE);
    let server = Server::start(&folder, "all", "--data-dir state");
    let run = |line: &str| server.client(&folder, line).succeeds();
    let plain = ranked(&server, &folder, "--component gearbox")
        .await
        .remove(0);
    let id = plain["id"].as_str().unwrap();
    assert!(
        plain["stake"]["money"].is_null() && number(&plain["stake"]["mwh"]) >= 100.0,
        "{plain}"
    );
    run(&format!(
        "alarms assign {id} --assignee day-shift --work-order WO-17"
    ));
    run(&format!("alarms comment {id} --text =sampled"));

    let signal = plain["contributions"][0]["signal"].as_str().unwrap();
    // The simulator's own steady state at full load in air of 25 °C, with the fault's 7 K × 1.25. Its turbines differ by 5%.
    let rise = if signal.contains("oil") { 48.0 } else { 60.0 };
    let steady_state = 11.0 + 0.3 * (25.0 - 11.0) + rise + 8.75;
    assert!(
        (number(&plain["full_load"]["temperature"]) - steady_state).abs() < 3.0,
        "{plain}"
    );
    let trip_limit = number(&plain["full_load"]["temperature"]) + 4.0;
    let portfolio = format!(
        "{PRICED}costs = 'costs.csv'\ndisplay_names.{signal:?} = 'Gear heat'\ntrip_limits.{signal:?} = {trip_limit}\n\
         display_names.'Power (kw)' = 'Power'\n"
    );
    fs::write(folder.join("portfolio.toml"), portfolio).unwrap();
    fs::copy(
        Path::new(ROOT).join("examples/costs.csv"),
        folder.join("costs.csv"),
    )
    .unwrap();
    let notes = server
        .client(&folder, "apply portfolio.toml")
        .output()
        .unwrap()
        .stderr;
    assert!(String::from_utf8_lossy(&notes).contains(r#"no signal "Power (kw)""#));
    run("events add repair --turbine WT01 --component gearbox --at 2023-05-02");
    run("events add failure --turbine WT01 --component gearbox --at 2024-07-30");
    run("events add failure --turbine WT03 --component converter --at 2024-07-15");
    run("replay");

    let first = ranked(&server, &folder, "--open").await.remove(0);
    let summary = first["summary"].as_str().unwrap();
    for words in [
        "Gear heat is",
        "4.0 °C below its trip limit",
        "last logged repair was on 2 May 2023",
    ] {
        assert!(summary.contains(words), "{summary}");
    }
    // Near its trip limit, all of the 120,000 less 25,000 EUR are at stake, which buy 1,900 MWh.
    assert_eq!(
        [&first["stake"]["money"], &first["stake"]["mwh"]],
        [&json!(95_000.0), &json!(1900.0)]
    );
    assert!(run("status").contains("WT01 gearbox"));
    assert_eq!(
        ranked(&server, &folder, "--search wo-17 --assigned-to DAY-SHIFT").await,
        std::slice::from_ref(&first)
    );
    assert_eq!(first["comments"][2]["text"], "=sampled");
    assert!(run("alarms list --csv").contains(",day-shift,WO-17"));

    let others = server
        .client(
            &folder,
            &format!("alarms close {id} ffffffff --verdict confirmed"),
        )
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&others.stderr).contains("1 of 2 alarms could not be changed"));
    assert!(server.client(&folder, &format!("alarms show {id}")).json()["stake"].is_null());
    catch_up(&server).await;
    let record = server.client(&folder, "farms record").json();
    assert_eq!(
        [&record["confirmed"], &record["warned"], &record["missed"]],
        [&json!(1); 3]
    );
    assert_eq!(record["failures"][0]["alarm"], id);
}
