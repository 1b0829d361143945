//! Real rows in which one input is spoilt or held constant on purpose. Any alarm must blame that
//! input, and never a component.

use rotorwatch_domain::{Frame, Period, TurbineId};

use super::{column_mut, edp_during, frames, period, select, time};
use crate::{binary::*, checks::*, farm::*};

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
    edp_during(period("2016-07-01", "2017-04-01"), &signals)
}

/// 2014 to train on, and the first quarter of 2015.
fn la_haute_borne() -> Vec<(TurbineId, Frame)> {
    let signals = ["P_avg", "Ws_avg", "Ba_avg", "Ot_avg", "Ya_avg", "Wa_avg"];
    let turbines = frames(&["la-haute-borne/signals-2014-2015.csv.gz"]);
    select(turbines, before(time("2015-04-01")), &signals)
}

#[derive(Debug)]
struct RaisedAlarm {
    turbine: String,
    /// The kind and the signal, such as "sensor_frozen Gen_RPM_Avg".
    description: String,
    size: f64,
}

/// Calls `run` on the rows, and returns the alarms that are raised from `spoilt_from` on. Findings
/// from the comparison with peers, and alarms about the data feed, are left out.
fn run_for_alarms(
    name: &str,
    turbines: &[(TurbineId, Frame)],
    train_until: &str,
    spoilt_from: &str,
) -> Vec<RaisedAlarm> {
    let folder = folder(name);
    write_frames(&folder.join("scada.csv"), turbines);
    let line = format!("run scada.csv --train-until {train_until} --out out");
    rotorwatch(&folder, &line).succeeds();

    read_csv(&folder.join("out/alarms.csv"))
        .iter()
        .filter(|alarm| alarm["kind"] != "unlike_peers" && alarm["component"] != "data_feed")
        .filter(|alarm| time(&alarm["raised_at"]) >= time(spoilt_from))
        .map(|alarm| RaisedAlarm {
            turbine: alarm["turbine"].clone(),
            description: format!("{} {}", alarm["kind"], alarm["signal"]),
            size: cell_number(alarm, "size"),
        })
        .collect()
}

#[track_caller]
fn assert_turbine_has(alarms: &[RaisedAlarm], turbine: &TurbineId, expected: &[&str]) {
    let descriptions: Vec<&str> = alarms
        .iter()
        .filter(|alarm| alarm.turbine == turbine.as_str())
        .map(|alarm| alarm.description.as_str())
        .collect();
    assert_eq!(descriptions, expected, "{alarms:?}");
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_frozen_power_or_speed_reading_is_one_alarm_about_that_reading() {
    let mut turbines = edp();
    let early_february = period("2017-02-01", "2017-02-06");
    let early_march = period("2017-03-01", "2017-03-06");
    column_mut(&mut turbines[0].1, "Grd_Prod_Pwr_Avg", early_february).fill(420.5);
    column_mut(&mut turbines[3].1, "Gen_RPM_Avg", early_march).fill(1262.4);

    let alarms = run_for_alarms("frozen-inputs", &turbines, "2017-01-01", "2017-02-01");

    assert_turbine_has(&alarms, &turbines[0].0, &["sensor_frozen Grd_Prod_Pwr_Avg"]);
    assert_turbine_has(&alarms, &turbines[3].0, &["sensor_frozen Gen_RPM_Avg"]);
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn oil_that_a_heater_holds_at_its_setting_is_not_frozen() {
    const HEATER_SETTING: f32 = 33.0;
    let mut turbines = edp();
    for (_, rows) in &mut turbines {
        for oil in column_mut(rows, "Hyd_Oil_Temp_Avg", Period::ALWAYS) {
            if *oil < HEATER_SETTING {
                *oil = HEATER_SETTING;
            }
        }
    }

    let alarms = run_for_alarms("thermostat", &turbines, "2017-01-01", "2017-01-01");

    for alarm in &alarms {
        assert_lacks(&alarm.description, "sensor_frozen");
    }
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_low_cap_raises_nothing_and_a_reset_encoder_is_a_shifted_sensor() {
    const CAP_KW: f32 = 300.0;
    let mut turbines = la_haute_borne();

    // One turbine is capped for a month, and pitches its blades to shed the rest of the power.
    let (_, capped) = &mut turbines[1];
    let march = period("2015-03-01", "2015-04-01");
    let free_power = column_mut(capped, "P_avg", march).to_vec();
    for (row, power) in free_power.into_iter().enumerate() {
        if power > CAP_KW {
            column_mut(capped, "P_avg", march)[row] = CAP_KW + 2.0 * (row as f32).sin();
            column_mut(capped, "Ba_avg", march)[row] += 2.0 + (power - CAP_KW) / 150.0;
        }
    }

    // Another turbine's yaw encoder is reset, and reads 55° too low from then on.
    let after_reset = Period::between(Some(time("2015-02-10")), None);
    for heading in column_mut(&mut turbines[3].1, "Ya_avg", after_reset) {
        *heading = (*heading + 305.0) % 360.0;
    }

    let alarms = run_for_alarms("cap-and-reset", &turbines, "2015-01-01", "2015-01-01");

    assert_turbine_has(&alarms, &turbines[1].0, &[]);
    assert_turbine_has(&alarms, &turbines[3].0, &["sensor_shifted Ya_avg"]);
    let shift = alarms
        .iter()
        .find(|alarm| alarm.description.ends_with("Ya_avg"))
        .unwrap();
    assert!((shift.size + 55.0).abs() < 6.0, "{shift:?}");
}
