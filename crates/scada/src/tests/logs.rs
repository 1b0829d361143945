//! Status logs, logbooks and asset tables.

use super::*;

/// Reads a log beside the signals of [`CLEAN`].
fn read_log(name: &str, log: &str) -> Read {
    read(&[("scada.csv", CLEAN), (name, log)])
}

fn events(name: &str, log: &str) -> Vec<String> {
    describe_events(&read_log(name, log))
}

/// Each event's turbine, kind, component, start and end.
fn describe_events(read: &Read) -> Vec<String> {
    let describe = |event: &Event| {
        let end = event.end.map_or("-".to_owned(), |end| end.format("%H:%M"));
        format!(
            "{} {} {} {} {end}",
            event.turbine,
            event.kind,
            event.component.as_ref().map_or("-", Component::as_str),
            event.start.format("%H:%M")
        )
    };
    read.summary.events.iter().map(describe).collect()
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
        [
            "A forced_outage - 01:00 01:30",
            "A warning - 03:00 04:00",
            "A maintenance - 05:00 06:00"
        ]
    );
}

#[test]
fn a_series_of_states_lasts_from_each_to_the_next() {
    let log = "wtg,time,state\nB,2021-03-14 01:00,Curtailed\nB,2021-03-14 02:00,Running\n";
    assert_eq!(events("states.csv", log), ["B curtailment - 01:00 02:00"]);
}

#[test]
fn unknown_states_are_reported_and_not_taken_for_failures() {
    let log = "\
        wtg,time,status\n\
        B,2021-03-14 01:00,Grün\n\
        B,2021-03-14 02:00,Gelb\n\
        B,2021-03-14 03:00,Stop\n";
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
        read_log("log.csv", log).says(r#"1 row left out, of turbines that have no signals: "C""#)
    );
}

#[test]
fn an_asset_table_is_matched_by_whichever_name_fits() {
    let table = "\
        Wind farm;Title;Alternative title;Rated power (MW);Latitude;Commissioned\n\
        Hill;Hill 1;b;2,05;52,4;15/04/2016\n";
    let read = read_log("assets.csv", table);
    let Turbine { id, asset } = &read.summary.assets[0];
    assert_eq!(id.as_str(), "B");
    assert_eq!(asset.rated_power_kw.map(f64::round), Some(2050.0));
    assert_eq!(asset.latitude, Some(52.4));
    assert!(read.says("no row for A"));
}

#[test]
fn an_optional_fact_that_is_no_number_is_left_out_but_a_rating_is_refused() {
    let table = "turbine,rated_power,hub_height\nA,3450000,87 or 112\n";
    let read = read_log("assets.csv", table);
    let asset = &read.summary.assets[0].asset;
    assert_eq!(asset.rated_power_kw, Some(3450.0));
    assert_eq!(asset.hub_height_m, None);
    assert!(read.says(r#""87 or 112" in hub_height is not a number (line 2)"#));
    assert!(
        error_message("assets.csv", &table.replace("A,3450000", "T1,large"))
            .contains(r#"line 2: "large" in rated_power"#)
    );
}

#[test]
fn a_controllers_messages_are_no_failures_or_repairs() {
    let log = "\
TimeDetected;TimeReset;UnitTitle;Remark
2021-03-14T01:00:12Z;;A;Nacelle fan 2, temp: 41°C
2021-03-14T02:00:47Z;;A;Pitch mode changed
2021-03-14T03:00:05Z;;A;Converter error 17
2021-03-14T04:00:31Z;;A;Run
";
    let read = read_log("log.csv", log);
    assert_eq!(describe_events(&read), ["A stop - 03:00 -"]);
    assert_eq!(read.summary.files[1].kind, FileKind::StatusLog);
    assert!(read.says(r#"under [logs] in a mapping file: "log.csv" = "status_log""#));
}

#[test]
fn a_list_of_stoppages_gives_stops_whatever_their_reasons() {
    let log = "\
WTG,From,To,Cause
B,2021-03-14 01:00,2021-03-14 02:00,Curtailed by grid operator
B,2021-03-14 03:00,2021-03-14 04:00,Waiting for wind
B,2021-03-14 05:00,2021-03-14 05:20,Shadow flicker
B,2021-03-14 06:00,2021-03-14 06:30,Yaw motor fault
";
    let expected = [
        "B curtailment - 01:00 02:00",
        "B standby - 03:00 04:00",
        "B stop - 05:00 05:20",
        "B forced_outage - 06:00 06:30",
    ];
    assert_eq!(events("list.csv", log), expected);
}

#[test]
fn a_column_of_stop_categories_outweighs_the_descriptions() {
    let log = "\
turbine,code,time_on,time_off,stop_cat,description
A,4,2021-03-14 01:00,2021-03-14 01:10,ok,brake test
A,61,2021-03-14 02:00,2021-03-14 03:00,fault_fc,converter not ready
A,12,2021-03-14 04:00,2021-03-14 05:00,curtailed,external demand
";
    assert_eq!(
        events("list.csv", log),
        [
            "A forced_outage - 02:00 03:00",
            "A curtailment - 04:00 05:00"
        ]
    );
}

#[test]
fn a_chinese_alarm_log_is_recognised_in_gb18030() {
    let log = "\
机组编号,故障代码,故障描述,开始时间,结束时间,部件,故障类型
A,2301,发电机轴承温度高,2021/3/14 6:00,2021/3/14 6:40,发电机,故障
A,1107,偏航电机过载,2021/3/14 9:10,2021/3/14 9:30,偏航,故障
";
    let files = [
        ("scada.csv", CLEAN.as_bytes()),
        ("list.csv", &encoding_rs::GB18030.encode(log).0),
    ];
    let read = read_with(&files, &Options::default()).unwrap();
    assert_eq!(
        describe_events(&read),
        [
            "A forced_outage - 06:00 06:40",
            "A forced_outage - 09:10 09:30"
        ]
    );
}

const STATUS_TEXTS: &str = "\
Turbine,Time,Main Status,Status Text,FaultMsg
A,2021-03-14 01:00,8,Maintenance,FALSE
A,2021-03-14 02:00,77,Mode 77,FALSE
A,2021-03-14 03:00,2,Lack of wind : Rotor speed too low,FALSE
A,2021-03-14 04:00,0,Turbine operational,FALSE
A,2021-03-14 05:00,60,Mains failure : Undervoltage L1,TRUE
A,2021-03-14 05:30,0,Turbine in operation,FALSE
";

#[test]
fn an_unknown_status_ends_the_state_before_it() {
    let expected = [
        "A maintenance - 01:00 02:00",
        "A standby - 03:00 04:00",
        "A forced_outage - 05:00 05:30",
    ];
    assert_eq!(events("list.csv", STATUS_TEXTS), expected);
    let with_ends = "\
        turbine,start,end,status\n\
        A,2021-03-14 01:00,,Stop\n\
        A,2021-03-14 02:00,,Blue\n\
        A,2021-03-14 08:00,2021-03-14 09:00,Stop\n";
    assert_eq!(
        events("list.csv", with_ends),
        ["A stop - 01:00 02:00", "A stop - 08:00 09:00"]
    );
}

#[test]
fn each_text_is_listed_and_a_mapping_can_say_otherwise() {
    let files = [("scada.csv", CLEAN), ("list.csv", STATUS_TEXTS)];
    let unmapped = read(&files);
    assert_eq!(unmapped.summary.texts.len(), 6);
    assert_eq!(
        unmapped.summary.texts[0],
        TextSummary {
            text: "Mode 77".into(),
            taken_as: TextMeaning::Unknown,
            rows: 1
        }
    );
    assert!(unmapped.says(r#"under [texts] in a mapping file: "Mode 77" = "normal""#));

    let mapped = read_mapped(
        &files,
        "[texts]\n'mode #' = 'curtailment'\nMaintenance = 'normal'\nTypo = 'stop'",
    )
    .unwrap();
    assert_eq!(describe_events(&mapped)[0], "A curtailment - 02:00 03:00");
    assert!(mapped.says(r#"texts that no log has: "Typo""#));
    assert!(!mapped.says("not known"));
    let error = read_mapped(&files, "[texts]\nx = 'broken'").err().unwrap();
    assert!(error.message.contains("forced_outage"));
}

#[test]
fn a_mapping_names_a_logs_author_and_columns() {
    let log = "turbine,x,y,z\nA,2021-03-14 01:00,2021-03-14 02:00,7\n";
    let mapping = "\
        [logs]\n\
        'x.csv' = 'status_log'\n\
        [log_columns]\n\
        end = 'y'\n\
        state = 'z'\n\
        [texts]\n\
        7 = 'stop'";
    assert_eq!(
        describe_events(&read_mapped(&[("scada.csv", CLEAN), ("x.csv", log)], mapping).unwrap()),
        ["A stop - 01:00 02:00"]
    );

    let short = "turbine,start,end,remark\nA,2021-03-14 01:00,2021-03-14 02:00,Gearbox failure\n";
    assert_eq!(events("x.csv", short), ["A forced_outage - 01:00 02:00"]);
    let as_logbook = read_mapped(
        &[("scada.csv", CLEAN), ("x.csv", short)],
        "[logs]\n'x.csv' = 'logbook'",
    )
    .unwrap();
    assert_eq!(
        describe_events(&as_logbook),
        ["A failure gearbox 01:00 02:00"]
    );
}

#[test]
fn a_duration_stands_in_for_an_end() {
    for (header, cell) in [
        ("Duration", "01:30:00"),
        ("Duration", "0 days 01:30:00"),
        ("Duration (min)", "90"),
        ("duration_h", "1.5"),
    ] {
        let log = format!(
            "turbine,time,{header},status\n\
             A,2021-03-14 01:00,{cell},Stop\n\
             A,2021-03-14 09:00,{cell},Stop\n"
        );
        assert_eq!(
            events("list.csv", &log),
            ["A stop - 01:00 02:30", "A stop - 09:00 10:30"],
            "{header} {cell}"
        );
    }
}

#[test]
fn warnings_with_no_end_and_no_all_clear_do_not_last_for_ever() {
    let log = "turbine,time,severity\nA,2021-03-14 01:00,Warning\nA,2021-03-14 09:00,Warning\n";
    assert_eq!(
        events("list.csv", log),
        ["A warning - 01:00 -", "A warning - 09:00 -"]
    );
}

#[test]
fn more_entries_than_failures_could_be_are_a_controllers() {
    let log = table("turbine,date,component,remark", 200, |row| {
        format!(
            "A,{},Gearbox,Oil level 3",
            time_of(row * row).format_minute()
        )
    });
    let read = read_log("list.csv", &log);
    assert!(read.summary.events.iter().all(|event| !event.is_fault()));
    assert!(read.says("more entries than a turbine has failures"));
}

#[test]
fn an_alarm_log_that_gives_the_wind_is_still_a_log() {
    let log = table("turbine,time,message,wind speed", 6, |row| {
        format!(
            "A,{},Low wind stop,2.{row}",
            time_of(row * row * row).format_minute()
        )
    });
    let read = read_log("list.csv", &log);
    assert_eq!(read.summary.files[1].kind, FileKind::StatusLog);
}

#[test]
fn a_log_that_covers_most_of_the_time_is_named() {
    let signals = table("turbine,time,power", 2, |row| {
        format!("A,{},5", time_of(row * 100 * 144).format_minute())
    });
    let stop = |days: usize| {
        format!(
            "turbine,start,end,status,message\nA,{},{},Stop,Ice\n",
            time_of(0),
            time_of(days * 144)
        )
    };
    assert!(read(&[("a.csv", &signals), ("list.csv", &stop(81))]).says(
        r#"list.csv: its entries keep 80% of its turbines' time out of training, most of all "Ice""#
    ));
    assert!(!read(&[("a.csv", &signals), ("list.csv", &stop(30))]).says("out of training"));
}

#[test]
fn no_single_sign_decides_who_wrote_a_log() {
    let controllers = [
        "turbine,start,end,reason\n\
         A,2021-03-14 01:00,2021-03-14 02:00,Blade inspection\n\
         A,2021-03-14 03:00,2021-03-14 04:00,Low wind\n",
        "turbine,start,end,system,reason\n\
         A,2021-03-14 01:00:07,2021-03-14 01:12:30,Pitch,Timeout axis 2\n",
        "turbine,time,code,component,message\nA,2021-03-14 01:00:07,114,Yaw,Sensor mismatch\n",
    ];
    let people = [
        "turbine,date,description,downtime (h)\nA,2021-03-14,Gearbox failure,400\n",
        "turbine,date,remarks\nA,2021-03-14 01:00:07,Generator failure\n",
        "turbine,date,component,remarks\n\
         A,2021-03-14 01:00,Generator,Turbine stopped due to generator failure\n",
        "turbine,date,component,status,findings\nA,2021-03-14,Gearbox,OK,Gearbox replaced\n",
        "turbine,date,component,Työ\nA,2021-03-14,Gearbox,Gearbox replaced\n",
    ];
    let has_faults = |log: &str| {
        read_log("list.csv", log)
            .summary
            .events
            .iter()
            .any(Event::is_fault)
    };
    assert_eq!(controllers.map(has_faults), [false; 3]);
    assert_eq!(people.map(has_faults), [true; 5]);
    assert_eq!(events("list.csv", people[4]), ["A repair gearbox 00:00 -"]);
}

#[test]
fn an_alarm_lasts_from_the_row_where_it_comes_to_the_row_where_it_goes() {
    let log = "\
turbine,time,alarm,status
A,2021-03-14 01:00,Pitch fault,ON
A,2021-03-14 02:00,Low wind,ON
A,2021-03-14 03:00,Pitch fault,OFF
A,2021-03-14 04:00,Low wind,OFF
";
    assert_eq!(
        events("list.csv", log),
        ["A forced_outage - 01:00 03:00", "A standby - 02:00 04:00"]
    );
}

#[test]
fn an_open_stop_in_a_log_with_no_all_clear_ends_at_the_next_entry() {
    for open_end in ["", "9999-12-31 00:00"] {
        let log = format!(
            "turbine,start,end,status\n\
             A,2021-03-14 01:00,{open_end},Stop\n\
             A,2021-03-14 02:00,2021-03-14 09:00,Warning\n"
        );
        assert_eq!(
            events("list.csv", &log),
            ["A stop - 01:00 02:00", "A warning - 02:00 09:00"]
        );
    }
}
