use super::*;

fn events(name: &str, log: &str) -> Vec<String> {
    let told = |event: &Event| {
        let end = event.end.map_or("-".to_owned(), |end| end.format("%H:%M"));
        format!(
            "{} {} {} {} {end}",
            event.turbine,
            event.kind,
            event.component.as_ref().map_or("-", Component::as_str),
            event.start.format("%H:%M")
        )
    };
    read(&[("scada.csv", CLEAN), (name, log)]).summary.events.iter().map(told).collect()
}

#[test]
fn a_status_log_has_open_ended_and_repeated_entries() {
    let log = "\
# Turbine: a
Timestamp start,Timestamp end,Duration,Status,Code,Message,IEC category
2021-03-14 01:00:00,2021-03-14 01:30:00,00:30:00,Stop,1,Converter not ready,Forced outage
2021-03-14 01:00:00,2021-03-14 01:30:00,00:30:00,Stop,1,Converter not ready,Forced outage
2021-03-14 02:00:00,-,-,Informational,2,Run-up,Technical Standby
2021-03-14 03:00:00,-,-,Warning,3,Brake pads worn,
2021-03-14 03:30:00,-,-,Informational,4,Mains connection,Full Performance
2021-03-14 04:00:00,-,-,Informational,0,System OK,Full Performance
2021-03-14 05:00:00,2021-03-14 06:00:00,01:00:00,Stop,5,Manual stop,Scheduled Maintenance
";
    assert_eq!(
        events("status.csv", log),
        ["A forced_outage - 01:00 01:30", "A warning - 03:00 04:00", "A maintenance - 05:00 06:00"]
    );
}

#[test]
fn a_series_of_states_lasts_from_each_to_the_next() {
    let log = "wtg,time,state\nB,2021-03-14 01:00,Curtailed\nB,2021-03-14 02:00,Running\n";
    assert_eq!(events("states.csv", log), ["B curtailment - 01:00 02:00"]);
}

#[test]
fn unknown_states_are_reported_and_not_taken_for_failures() {
    let log = "wtg,time,status\nB,2021-03-14 01:00,Grün\nB,2021-03-14 02:00,Gelb\nB,2021-03-14 03:00,Stop\n";
    assert_eq!(events("states.csv", log), ["B stop - 03:00 03:00"]);
    assert!(read(&[("states.csv", log)]).says("2 rows with a status that is not known"));
}

#[test]
fn a_logbook_tells_failures_from_repairs_and_routine() {
    let log = "\
Turbine;Component;Date;Remarks
A;GENERATOR_BEARING;2021-03-14 01:00;Bearings replaced
B;;2021-03-14 02:00;Gearbox pump damaged
B;HYDRAULIC_GROUP;2021-03-14 03:00;Annual inspection
C;GEARBOX;2021-03-14 04:00;Broken
";
    assert_eq!(
        events("log.csv", log),
        [
            "A repair generator_bearing 01:00 -",
            "B failure gearbox 02:00 -",
            "B maintenance hydraulics 03:00 -"
        ]
    );
    assert!(
        read(&[("scada.csv", CLEAN), ("log.csv", log)])
            .says(r#"1 row left out, of turbines that have no signals: "C""#)
    );
}

#[test]
fn an_asset_table_is_matched_by_whichever_name_fits() {
    let table = "Wind farm;Title;Alternative title;Rated power (MW);Latitude;Commissioned\nHill;Hill 1;b;2,05;52,4;15/04/2016\n";
    let read = read(&[("scada.csv", CLEAN), ("assets.csv", table)]);
    let Turbine { id, asset } = &read.summary.assets[0];
    assert_eq!(
        (id.as_str(), asset.rated_power_kw.map(f64::round), asset.latitude),
        ("B", Some(2050.0), Some(52.4))
    );
    assert!(read.says("no row for A"));
}
