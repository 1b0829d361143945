//! What columns are taken to mean from their headers alone.

use super::*;

/// Asserts what columns mean. Each line of `cases` is a header, a bar, and what [`Read::meaning`]
/// should give.
fn assert_meanings(cases: &str) -> Read {
    let cases: Vec<(&str, &str)> = cases
        .trim()
        .lines()
        .map(|line| line.trim().split_once(" | ").unwrap())
        .collect();
    let headers: Vec<&str> = cases.iter().map(|(header, _)| *header).collect();
    let text = format!(
        "Time;{}\n2022-05-02 00:00{}\n",
        headers.join(";"),
        ";12.5".repeat(cases.len())
    );
    let read = read(&[("T1.csv", &text)]);
    let wrong = cases
        .iter()
        .filter(|(header, meaning)| read.meaning(header) != *meaning);
    assert_eq!(
        Vec::from_iter(wrong.map(|(header, _)| (header, read.meaning(header)))),
        []
    );
    read
}

#[test]
fn abbreviations_are_known_and_look_alikes_are_not_taken() {
    assert_meanings(
        "Main_bearing_tem | main_bearing
        gbxoiltmp | gearbox
        GenBrgTempNDE | generator_bearing
        Avg_wind_speed_1min | wind_speed
        Converter cabinet ambient temp | converter
        Outdoor_tem | ambient_temperature
        Active power counter | -
        Active power (kWh) | -
        Reactive energy export | -
        Power_lag1 | -
        Gearbox oil temp setpoint | -
        Gearbox temp rolling mean | -
        Wind speed deviation | wind_speed_std
        Pitch battery voltage | voltage
        Pitch demand | -
        Active power | power",
    );
}

#[test]
fn iec_61400_25_nodes_name_the_component() {
    assert_meanings(
        "WTURPower | power
        WNACWindSpeed | wind_speed
        WGENSpeed | generator_speed
        WROTSpeed | rotor_speed
        WNACDirection | nacelle_position
        WROTPitchAngleTravPos | -
        WROTPitchAngle | pitch
        WHDROilTemp | hydraulics
        WGENPhase2Temp | generator
        WTRFPhase3Temp | transformer
        WCNVCoolTemp | converter
        WGENBearNDETemp | generator_bearing
        WTRMBearTemp | gearbox",
    );
}

#[test]
fn siemens_tags_are_known() {
    assert_meanings(
        "wtc_ActPower_mean | power
        wtc_ActPower_max | power_max
        wtc_AcWindSp_mean | wind_speed
        wtc_AmbieTmp_mean | ambient_temperature
        wtc_HSRotTmp_mean | gearbox
        wtc_IMSRotTm_mean | gearbox
        wtc_MainBTmp_mean | main_bearing
        wtc_GenBeRTm_mean | generator_bearing
        wtc_Gen1V1Tm_mean | generator
        wtc_MainSRpm_mean | rotor_speed
        wtc_PitcPosB_mean | pitch",
    );
}

#[test]
fn enercon_headers_are_known() {
    assert_meanings(
        "WEC: ava. Power | power
        WEC: max. Power | power_max
        WEC: ava. windspeed | wind_speed
        WEC: ava. Rotation | rotor_speed
        WEC: ava. available P from wind | possible_power
        CS101 : Front bearing temp. | main_bearing
        CS101 : Rotor temp. 1 | generator",
    );
}

#[test]
fn a_maximum_stands_in_only_where_there_is_no_mean() {
    let read = assert_meanings(
        "Average Active Power 10M (kW) | power
        Max. Ambient Temperature 10M (ºC) | ambient_temperature
        Bearing N.D.E. Temperature max 10M (ºC) | generator_bearing
        Gearbox bearing temperature max 10M (ºC) | gearbox
        Nacelle temperature average 10M (ºC) | nacelle
        Nacelle temperature max 10M (ºC) | temperature_max",
    );
    assert!(read.is_guess("Gearbox bearing temperature max 10M (ºC)"));
    assert_eq!(read.summary.watchlist.unmonitored, []);
}

#[test]
fn five_other_languages_are_known() {
    assert_meanings(
        "Wirkleistung | power
        Blindleistung | reactive_power
        Windgeschwindigkeit | wind_speed
        Außentemperatur | ambient_temperature
        Getriebeöltemperatur | gearbox
        Generatorlagertemperatur | generator_bearing
        Hydrauliköltemperatur | hydraulics
        Gondelposition | nacelle_position
        Rotordrehzahl | rotor_speed",
    );
    assert_meanings(
        "Potencia máxima | power_max
        Potencia promedio | power
        Velocidad del viento desviación | wind_speed_std
        Velocidad del viento promedio | wind_speed
        Temp. aceite hidráulico | hydraulics
        Temp. rodamiento generador | generator_bearing
        Temp. aceite multiplicadora | gearbox",
    );
    assert_meanings(
        "Puissance active | power
        Vitesse du vent | wind_speed
        Température extérieure | ambient_temperature
        Température huile multiplicateur | gearbox
        Température palier génératrice | generator_bearing",
    );
    assert_meanings(
        "Potência ativa | power
        Velocidade do vento | wind_speed
        Temperatura externa | ambient_temperature
        Temperatura do mancal do gerador | generator_bearing
        Temperatura do transformador | transformer",
    );
    assert_meanings(
        "理论功率 | possible_power
        有功功率 | power
        平均风速 | wind_speed
        发电机转速 | generator_speed
        环境温度 | ambient_temperature
        主轴承温度 | main_bearing
        齿轮箱油温 | gearbox",
    );
}

#[test]
fn the_watchlist_says_what_is_monitored_what_is_not_and_what_is_missing() {
    let read = assert_meanings(
        "Power | power
        Wind speed | wind_speed
        Gear oil temp | gearbox
        Gear bearing temp | gearbox
        Stator temp min | temperature_min",
    );
    let watchlist = &read.summary.watchlist;
    let components = watchlist
        .components
        .iter()
        .map(|(component, columns)| (component.as_str(), columns.len()));
    assert_eq!(
        Vec::from_iter(components),
        [("gearbox", 2), ("performance", 1)]
    );
    let missing: Vec<String> = watchlist.missing.iter().map(ToString::to_string).collect();
    assert!(missing[0].starts_with("No outdoor temperature."));
    assert!(missing.last().unwrap().ends_with("Yaw is not monitored."));

    let [unmonitored] = &watchlist.unmonitored[..] else {
        panic!("{watchlist:?}")
    };
    let text = "Time,Stator temp min\n2022-05-02 00:00,60\n";
    let mapped = read_mapped(
        &[("T1.csv", text)],
        &format!("[signals]\n{}", unmonitored.mapping_line),
    )
    .unwrap();
    assert_eq!(mapped.meaning("Stator temp min"), "generator");
}
