//! Real rows with one input spoilt or held on purpose. The input is blamed, or nothing is, and never a component.

use rotorwatch_domain::{Frame, Period, Timestamp, TurbineId};

use super::frames;
use crate::{binary::*, farm::*};

pub(super) fn time(date: &str) -> Timestamp {
    date.parse().unwrap()
}

pub(super) fn column<'a>(rows: &'a mut Frame, name: &str, period: Period) -> &'a mut [f32] {
    let range = period.rows(rows.times());
    &mut rows.column_mut(&name.parse().unwrap()).unwrap()[range]
}

fn during(
    mut turbines: Vec<(TurbineId, Frame)>,
    period: Period,
    signals: &[&str],
) -> Vec<(TurbineId, Frame)> {
    for (_, rows) in &mut turbines {
        *rows = rows.during(period);
        rows.retain(|name| signals.contains(&name.as_str()));
    }
    turbines
}

/// Half a year to train on, and the first quarter of 2017.
fn edp() -> Vec<(TurbineId, Frame)> {
    let signals = [
        "Grd_Prod_Pwr_Avg",
        "Amb_WindSpeed_Avg",
        "Amb_Temp_Avg",
        "Blds_PitchAngle_Avg",
        "Gen_RPM_Avg",
        "Gen_Phase2_Temp_Avg",
        "Gear_Bear_Temp_Avg",
        "Hyd_Oil_Temp_Avg",
    ];
    edp_during(
        Period::new(time("2016-07-01"), time("2017-04-01")),
        &signals,
    )
}

pub(super) fn edp_during(period: Period, signals: &[&str]) -> Vec<(TurbineId, Frame)> {
    let mut turbines: Vec<(TurbineId, Frame)> = Vec::new();
    for (turbine, rows) in frames(&["edp/signals-2016.csv.gz", "edp/signals-2017.csv.gz"]) {
        match turbines.iter_mut().find(|(known, _)| *known == turbine) {
            Some((_, earlier)) => *earlier = Frame::merge(vec![earlier.clone(), rows]),
            None => turbines.push((turbine, rows)),
        }
    }
    during(turbines, period, signals)
}

/// 2014, and the first quarter of 2015.
fn la_haute_borne(directions: &[&str]) -> Vec<(TurbineId, Frame)> {
    let signals = [&["P_avg", "Ws_avg", "Ba_avg", "Ot_avg"], directions].concat();
    during(
        frames(&["la-haute-borne/signals-2014-2015.csv.gz"]),
        before(time("2015-04-01")),
        &signals,
    )
}

/// Each alarm that is raised from `spoilt_from` on, but for standing findings and silence, as `turbine kind signal`,
/// and its size.
fn alarms(
    name: &str,
    turbines: &[(TurbineId, Frame)],
    train_until: &str,
    spoilt_from: &str,
) -> Vec<(String, f64)> {
    let folder = folder(name);
    write_frames(&folder.join("scada.csv"), turbines);
    rotorwatch(
        &folder,
        &format!("run scada.csv --train-until {train_until} --out out"),
    )
    .succeeds();
    let alarms = read_csv(&folder.join("out/alarms.csv")).into_iter();
    alarms
        .filter(|alarm| alarm["kind"] != "unlike_peers" && alarm["component"] != "data_feed")
        .filter(|alarm| time(&alarm["raised_at"]) >= time(spoilt_from))
        .map(|alarm| {
            (
                ["turbine", "kind", "signal"]
                    .map(|column| &alarm[column][..])
                    .join(" "),
                alarm["size"].parse().unwrap(),
            )
        })
        .collect()
}

fn on<'a>(turbine: &TurbineId, alarms: &'a [(String, f64)]) -> Vec<&'a str> {
    alarms
        .iter()
        .filter_map(|(told, _)| told.strip_prefix(turbine.as_str()))
        .map(str::trim)
        .collect()
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_frozen_power_or_speed_reading_is_one_alarm_about_that_reading() {
    let mut turbines = edp();
    column(
        &mut turbines[0].1,
        "Grd_Prod_Pwr_Avg",
        Period::new(time("2017-02-01"), time("2017-02-06")),
    )
    .fill(420.5);
    column(
        &mut turbines[3].1,
        "Gen_RPM_Avg",
        Period::new(time("2017-03-01"), time("2017-03-06")),
    )
    .fill(1262.4);
    let alarms = alarms("frozen-inputs", &turbines, "2017-01-01", "2017-02-01");
    assert_eq!(
        on(&turbines[0].0, &alarms),
        ["sensor_frozen Grd_Prod_Pwr_Avg"],
        "{alarms:?}"
    );
    assert_eq!(
        on(&turbines[3].0, &alarms),
        ["sensor_frozen Gen_RPM_Avg"],
        "{alarms:?}"
    );
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn oil_that_a_heater_holds_at_its_setting_is_not_frozen() {
    let mut turbines = edp();
    for (_, rows) in &mut turbines {
        column(rows, "Hyd_Oil_Temp_Avg", Period::ALWAYS)
            .iter_mut()
            .filter(|oil| **oil < 33.0)
            .for_each(|oil| *oil = 33.0);
    }
    let alarms = alarms("thermostat", &turbines, "2017-01-01", "2017-01-01");
    assert!(
        alarms
            .iter()
            .all(|(told, _)| !told.contains("sensor_frozen")),
        "{alarms:?}"
    );
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_low_cap_raises_nothing_and_a_reset_encoder_is_a_shifted_sensor() {
    let mut turbines = la_haute_borne(&["Ya_avg", "Wa_avg"]);
    let march = Period::new(time("2015-03-01"), time("2015-04-01"));
    let free_power = column(&mut turbines[1].1, "P_avg", march).to_vec();
    for (row, &power) in free_power
        .iter()
        .enumerate()
        .filter(|(_, power)| **power > 300.0)
    {
        column(&mut turbines[1].1, "P_avg", march)[row] = 300.0 + 2.0 * (row as f32).sin();
        column(&mut turbines[1].1, "Ba_avg", march)[row] += 2.0 + (power - 300.0) / 150.0;
    }
    let reset = Period::between(Some(time("2015-02-10")), None);
    column(&mut turbines[3].1, "Ya_avg", reset)
        .iter_mut()
        .for_each(|heading| *heading = (*heading + 305.0) % 360.0);

    let alarms = alarms("cap-and-reset", &turbines, "2015-01-01", "2015-01-01");
    assert_eq!(on(&turbines[1].0, &alarms), [""; 0], "{alarms:?}");
    assert_eq!(
        on(&turbines[3].0, &alarms),
        ["sensor_shifted Ya_avg"],
        "{alarms:?}"
    );
    let (_, degrees) = alarms
        .iter()
        .find(|(told, _)| told.ends_with("Ya_avg"))
        .unwrap();
    assert!((degrees + 55.0).abs() < 6.0, "{degrees}");
}
